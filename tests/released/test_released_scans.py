"""Scans that the release wrote: they open, they go on with the same settings, and they refuse others."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray
from released_calls import DATA, FINISHED_SCAN, HALF_SCANS, INPUTS, PROCESS
from released_numerators import Coupling, with_a_result, with_own_names

import loopdag
from loopdag import k, looptools

pytestmark = pytest.mark.slow

PARTS = ("finite", "pole1", "pole2", "uv")
same_bytecode = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="a numerator is known by its bytecode, and Python 3.11 wrote the stores"
)


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # a numerator's file adds its folder
    return lambda name: shutil.copytree(DATA / "scans" / f"{name}.zarr", tmp_path / f"{name}.zarr")


def opened(store):
    return xarray.open_zarr(store).load()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same_scan(got, want):
    assert got.attrs["complete"] == 1
    assert {name: (x.dims, x.dtype) for name, x in got.items()} == {name: (x.dims, x.dtype) for name, x in want.items()}
    xarray.testing.assert_equal(got[["done", "flagged"]], want[["done", "flagged"]])
    assert not got.flagged.any()
    # Generated points differ between machines in their last digit, which the errors do not cover.
    xarray.testing.assert_allclose(got[["momenta", "weight"]], want[["momenta", "weight"]], rtol=0, atol=1e-13)
    moved = float(abs(got.momenta - want.momenta).max())
    if "absolute_error" in want:
        bound = got.absolute_error + want.absolute_error
    else:
        bound = (got.error + want.error) * abs(want[list(PARTS)].to_array()).max(["variable", "component"])
    for part in PARTS:
        xarray.testing.assert_equal(got[part].isnull(), want[part].isnull())
        assert (abs(got[part] - want[part]).fillna(0) <= bound + 100 * moved * abs(want[part]).max()).all()


def test_a_finished_scan_opens_and_is_left_as_it_is(copy, tmp_path):
    store = copy("finished")
    before = contents(store)
    summary = loopdag.scan(PROCESS, store, **FINISHED_SCAN)
    assert (summary.points, summary.resumed, summary.flagged) == (3, 3, 0)
    assert contents(store) == before
    assert_same_scan(opened(store), opened(loopdag.scan(PROCESS, tmp_path / "new.zarr", **FINISHED_SCAN).store))


def test_a_finished_scan_is_extended(copy, tmp_path):
    store, options = copy("finished"), FINISHED_SCAN | {"points": 5}
    old = opened(store)
    assert loopdag.scan(PROCESS, store, **options).resumed == 3
    xarray.testing.assert_equal(opened(store).isel(point=slice(3)), old)
    assert_same_scan(opened(store), opened(loopdag.scan(PROCESS, tmp_path / "new.zarr", **options).store))
    assert opened(store).attrs["loopdag_scan_format"] == 1


def test_a_lost_chunk_of_tensors_is_made_again(copy):
    store = copy("finished")
    whole = opened(store)
    (store / "finite/c/1/0/0").unlink()
    assert loopdag.scan(PROCESS, store, **FINISHED_SCAN).resumed == 2
    assert_same_scan(opened(store), whole)


@same_bytecode
@pytest.mark.parametrize("name", HALF_SCANS)
def test_a_half_finished_scan_is_finished(copy, tmp_path, name):
    store, options = copy(name), HALF_SCANS[name]
    half = opened(store)
    assert (half.attrs["complete"], half.done.sum()) == (0, 2)
    assert loopdag.scan(PROCESS, store, **options).resumed == 2
    xarray.testing.assert_equal(opened(store).isel(point=[0, 1]), half.isel(point=[0, 1]))
    assert_same_scan(opened(store), opened(loopdag.scan(PROCESS, tmp_path / "whole.zarr", **options).store))
    assert loopdag.scan(PROCESS, store, **options).resumed == half.sizes["point"]


def assert_refused(store, options, message="differs in the numerator"):
    before = contents(store)
    with pytest.raises(ValueError, match=message):
        loopdag.scan(PROCESS, store, **options)
    assert contents(store) == before


@same_bytecode
@pytest.mark.parametrize(
    "change",
    [
        {"function": looptools.B0},
        {"coefficient": looptools.DB1},
        {"class": dict},
        {"method": k.sum},
        {"polynomial": k.dot(k) + k.tilde2 - 5},
        {"subclass": Coupling(3.0)},
        {"diagram": replace(loopdag.load_process(PROCESS).plan.diagrams[0], rank=1)},
        {"process": replace(loopdag.load_process(PROCESS), mu2=3.0)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_that_only_the_fingerprint_shows_is_refused(copy, change):
    assert_refused(copy("own_names"), HALF_SCANS["own_names"] | {"numerator": with_own_names(PROCESS, **change)})


@same_bytecode
def test_another_file_is_refused(copy, tmp_path):
    store, options = copy("from_a_file"), HALF_SCANS["from_a_file"] | {"numerator": f"{tmp_path / 'traces.py'}:trace"}
    (tmp_path / "traces.py").write_bytes((INPUTS / "traces.py").read_bytes() + b"# edited\n")
    assert_refused(store, options)
    shutil.copy(INPUTS / "traces.py", tmp_path)
    assert loopdag.scan(PROCESS, store, **options).resumed == 2


def test_another_result_or_another_function_of_it_is_refused(copy):
    store, bubble = copy("a_result"), loopdag.B0(3, 1, 2)
    for numerator in (with_a_result(3.001), lambda momenta, diagram: np.conj(bubble.finite) * k[0]):
        assert_refused(store, HALF_SCANS["a_result"] | {"numerator": numerator})


def test_other_settings_are_refused(copy):
    store = copy("finished")
    assert_refused(store, FINISHED_SCAN | {"seed": 6}, r"differs in seed \(5 there, 6 here\)\.")
    assert_refused(store, FINISHED_SCAN | {"numerator": with_a_result()}, "the numerator")
