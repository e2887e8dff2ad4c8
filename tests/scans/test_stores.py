"""Stores that grow, that are left half made, and whose metadata are damaged."""

import json
import os
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray
from small_scans import contents, opened

import loopdag
from loopdag import k
from loopdag.scans.store import Store

pytestmark = pytest.mark.slow

PLAN = loopdag.Plan(dict.fromkeys("abcd", 0.0), [loopdag.Diagram([["a", "c"], ["b", "d"]], ["m2", 2.0], 1)])
MASSES = np.linspace(1, 2, 40)


def scan(store, points, plan=PLAN, **options):
    source = {} if "momenta" in options else {"sqrt_s": 10.0}
    defaults = {"parameters": {"m2": MASSES[:points]}, "scheduler": "synchronous", **source}
    return loopdag.scan(plan, store, points=points, **defaults | options)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Finished stores of five points, by their chunk."""
    folder = tmp_path_factory.mktemp("stores")
    return {chunk: scan(folder / str(chunk), 5, chunk=chunk).store for chunk in (4, None)}


@pytest.fixture(scope="module")
def wanted(made, tmp_path_factory):
    """The first points as they were stored, and then those of a scan in one go."""
    whole = opened(scan(tmp_path_factory.mktemp("stores"), 11).store)
    return {chunk: (opened(store), whole) for chunk, store in made.items()}


def assert_extended(store, summary, old, whole):
    new = opened(store)
    xarray.testing.assert_equal(new.isel(point=slice(5)), old)
    xarray.testing.assert_allclose(new.drop_vars("error"), whole.drop_vars("error"), rtol=1e-10)
    assert (new.attrs["points"], new.attrs["complete"], summary.points) == (11, 1, 11)
    assert json.loads((store / "done/zarr.json").read_text())["shape"] == [11]
    assert not list(store.rglob("*.npz"))


@pytest.fixture
def computed(monkeypatch):
    """The numbers of points that scans hand to their plan."""
    counts, call = [], loopdag.Plan._call
    monkeypatch.setattr(loopdag.Plan, "_call", lambda plan, p, *rest: counts.append(len(p)) or call(plan, p, *rest))
    return counts


@pytest.mark.parametrize(("chunk", "counts"), [(4, [3, 3]), (None, [6])])
def test_only_the_new_points_are_computed(made, wanted, store, computed, chunk, counts):
    calls = []
    shutil.copytree(made[chunk], store)
    summary = scan(store, 11, progress=lambda *call: calls.append(call))
    assert (computed, summary.resumed, calls[0], calls[-1]) == (counts, 5, (5, 11), (11, 11))
    assert_extended(store, summary, *wanted[chunk])


def fail_at(monkeypatch, owner, name, call):
    """Ctrl-C, just before that call of a function."""
    function, calls = getattr(owner, name), iter(range(1, 10**6))

    def failing(*arguments, **options):
        if threading.current_thread() is threading.main_thread() and next(calls) == call:  # Zarr has its own
            raise KeyboardInterrupt
        return function(*arguments, **options)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [(os, "fsync", 2), (os, "fsync", 5), (Path, "unlink", 20), (Store, "_size", 3), (Store, "_size", 4)],
    ids=["before the change", "among the arrays", "among the files", "old points", "new points"],
)
def test_an_interrupted_extension_loses_nothing(made, wanted, store, computed, owner, name, call):
    shutil.copytree(made[None], store)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_at(patch, owner, name, call)
        scan(store, 11)
    summary = scan(store, 11)
    assert summary.resumed == 5 and set(computed) == {6}
    assert_extended(store, summary, *wanted[None])


def test_another_scan_does_not_extend_a_store(made, store):
    before = contents(shutil.copytree(made[4], store))
    for points, options, message in [
        (11, {"seed": 1}, r"differs in seed \(0 there, 1 here\)\."),
        (11, {"chunk": 3}, "differs in chunk"),
        (11, {"parameters": {"m2": MASSES[1:12]}}, "differs in the parameters"),
        (4, {"parameters": {"m2": MASSES[:4]}}, r"points \(5 there, 4 here\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            scan(store, points, **options)
    assert contents(store) == before


def test_a_file_that_has_grown_extends_a_scan_of_amplitudes(store, tmp_path):
    def numerator(momenta, diagram):
        return k.dot(momenta[:, 0])

    (momenta, weights), path = loopdag.rambo(11, 10.0, [0, 0], seed=1), tmp_path / "points.npz"
    np.savez(path, momenta=momenta[:3], weight=weights[:3])
    scan(store, 3, momenta=path, numerator=numerator)
    for other in ({"momenta": momenta[::-1], "weight": weights}, {"momenta": momenta, "weight": 2 * weights}):
        np.savez(path, **other)
        with pytest.raises(ValueError, match="content of their file"):
            scan(store, 11, momenta=path, numerator=numerator)
    np.savez(path, momenta=momenta, weight=weights)
    assert [scan(store, 11, momenta=path, numerator=numerator).resumed for _ in range(2)] == [3, 11]
    want = PLAN.amplitude(momenta, numerator, parameters={"m2": MASSES[:11]}).finite
    np.testing.assert_allclose(opened(store).finite, want, rtol=1e-10)


@pytest.mark.parametrize(("owner", "name", "call"), [(os, "link", 1), (Path, "rename", 3)])
def test_a_store_that_was_left_half_made_is_finished(wanted, store, owner, name, call):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        fail_at(patch, owner, name, call)
        scan(store, 5)
    xarray.testing.assert_equal(opened(scan(store, 5).store), wanted[None][0])


def without(*keys):
    def change(text):
        inner = content = json.loads(text)
        for key in keys[:-1]:
            inner = inner[key]
        del inner[keys[-1]]
        return json.dumps(content)

    return change


DAMAGE = [
    ("zarr.json", lambda text: text[:100], "is cut short"),
    ("zarr.json", lambda text: "", "is cut short"),
    ("zarr.json", without("attributes"), "lacks the key 'attributes'"),
    ("zarr.json", without("consolidated_metadata", "metadata", "uv", "shape"), "lacks the key 'shape'"),
    *(("zarr.json", without("attributes", x), f"lacks the attribute '{x}'") for x in ("identity", "chunk", "seed")),
    ("zarr.json", lambda text: text.replace('"points": 5', '"points": "5"'), "has '5' for the attribute 'points'"),
    ("finite/zarr.json", lambda text: text[:-9], "is cut short"),
    ("leg/zarr.json", without("shape"), "lacks the key 'shape'"),
    ("done/zarr.json", without("chunk_grid", "name"), "(lacks the key|is not valid)"),
    ("progress/zarr.json", lambda text: "[]", "lacks the key"),
    ("progress/tally/zarr.json", without("codecs"), "lacks the key 'codecs'"),
]


def test_damaged_metadata_are_named(made, store):
    shutil.copytree(made[None], store)
    for name, change, message in DAMAGE:
        whole = (store / name).read_text()
        (store / name).write_text(change(whole))
        before = contents(store)
        with pytest.raises(
            ValueError, match=f"the store {re.escape(str(store))} is damaged: its file {name} {message}"
        ):
            scan(store, 11)
        assert contents(store) == before
        (store / name).write_text(whole)
