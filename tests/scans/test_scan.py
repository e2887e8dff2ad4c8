"""Scans in this process: what the store holds, going on, and refusing. test_cluster.py has the real processes."""

import io
import json
import shutil
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray
from small_scans import PARTS, PROCESS, SMALL, change_attributes, contents, interrupt, numerator, opened
from typer.testing import CliRunner

import loopdag
from loopdag import k
from loopdag.cli.main import app

pytestmark = pytest.mark.slow


def test_tensors_are_those_of_the_plan(process, store):
    calls = []
    summary = loopdag.scan(process, store, **SMALL, progress=lambda *call: calls.append(call))
    assert calls == [(0, 100), (32, 100), (64, 100), (96, 100), (100, 100)]
    assert (summary.points, summary.resumed, summary.flagged, summary.store) == (100, 0, 0, store)
    scan = opened(store)
    assert scan.finite.dims == ("point", "diagram", "component")
    assert scan.done.all()
    assert not scan.flagged.any()
    wanted = {"loopdag_scan_format": 1, "complete": 1, "seed": 5, "mu2": 2.0, "rtol": 1e-8, "title": "two diagrams"}
    assert wanted.items() <= scan.attrs.items()
    assert json.loads(scan.attrs["diagrams"])[1]["mass2"] == [[2.25, 0], [6.25, 0]]

    momenta, weights = loopdag.rambo(100, 10.0, [1.0, 4.0], beam_mass2=[0, 0.25], seed=5)
    np.testing.assert_allclose(scan.momenta.sel(leg=["a", "b", "x", "y"]), momenta, rtol=0, atol=1e-13)
    np.testing.assert_allclose(scan.weight, weights, rtol=1e-13)
    results = process.plan.run(scan.momenta.values, 2.0)
    assert summary.computed == results.stats.computed
    for name in ("triangle", "bubble"):
        own = scan.sel(diagram=name)
        np.testing.assert_array_equal(own.error, results[name].error)
        for part in PARTS:
            for rank in range(results[name].rank + 1):
                stored = own[part].isel(component=scan["rank"] == rank)
                np.testing.assert_array_equal(stored, getattr(results[name].at_rank(rank), part))
    np.testing.assert_array_equal(scan.finite.sel(component="13")[:, 0], results[0].full().finite[:, 1, 3])
    assert scan.finite.sel(diagram="bubble", component="13").isnull().all()


@pytest.mark.parametrize("scheduler", [None, "processes", ThreadPoolExecutor(2), dask.get])
def test_amplitudes_are_those_of_the_plan(process, store, scheduler):
    def local(momenta, diagram):
        return k.dot(momenta[:, :3]) + diagram.rank

    loopdag.scan(process, store, **SMALL | {"scheduler": scheduler}, numerator=local, axes=["vector"])
    scan = opened(store)
    assert scan.finite.sizes == {"point": 100, "vector": 3}
    amplitude = process.plan.amplitude(scan.momenta.values, numerator, 2.0)
    for name in (*PARTS, "error", "absolute_error"):
        np.testing.assert_array_equal(scan[name], getattr(amplitude, name))


def test_an_interrupted_scan_shows_its_gaps_and_goes_on(process, finished, store):
    with pytest.raises(KeyboardInterrupt):
        loopdag.scan(process, store, **SMALL, progress=interrupt)
    scan, before = opened(store), {path: path.stat().st_mtime_ns for path in store.glob("finite/c/*/0/0")}
    gap = scan.isel(point=slice(64, None))
    assert (scan.attrs["complete"], scan.done.sum(), len(before)) == (0, 64, 2)
    assert all(gap[name].isnull().all() for name in (*PARTS, "momenta", "weight"))
    assert (gap.error == np.inf).all()
    assert gap.flagged.all()

    summary = loopdag.scan(process, store, points=100, seed=5)
    whole = loopdag.scan(process, finished, **SMALL)
    assert (summary.resumed, summary.computed) == (64, whole.computed)
    assert before == {path: path.stat().st_mtime_ns for path in before}
    xarray.testing.assert_equal(opened(store), opened(whole.store))
    complete = contents(store)
    assert loopdag.scan(process, store, **SMALL).resumed == 100
    assert contents(store) == complete


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    (file := tmp_path_factory.mktemp("finished") / "process.toml").write_text(PROCESS)
    return loopdag.scan(file, file.with_name("scan.zarr"), **SMALL).store


@pytest.mark.parametrize("name", ["finite/c/1/0/0", "done/c/1", "progress/tally/c/1/0"])
@pytest.mark.parametrize("left", [None, 0, 11])
def test_lost_and_truncated_files_are_made_again(process, finished, store, name, left):
    shutil.copytree(finished, store)
    whole = contents(store)
    (store / name).unlink() if left is None else (store / name).write_bytes(whole[store / name][:left])
    assert loopdag.scan(process, store, **SMALL).resumed == 68
    xarray.open_zarr(store).close()
    assert {p: x for p, x in contents(store).items() if p.name != "zarr.json"}.items() <= whole.items()
    assert contents(store).keys() == whole.keys()


def test_other_settings_are_refused(file, process, store):
    with pytest.raises(KeyboardInterrupt):
        loopdag.scan(process, store, **SMALL, progress=interrupt)
    before = contents(store)
    file.write_text(PROCESS.replace("3.0]", "3.1]"))
    for other, options, message in [
        (process, {"seed": 6}, r"seed \(5 there, 6 here\)"),
        (process, {"points": 101}, "points"),
        (process, {"chunk": 16}, "chunk"),
        (process, {"numerator": numerator}, "the numerator"),
        (replace(process, mu2=3.0), {}, "mu2"),
        (replace(process, rtol=1e-9), {}, "rtol"),
        (replace(process, sqrt_s=11.0), {}, "sqrt_s"),
        (file, {}, "the diagrams"),
    ]:
        with pytest.raises(ValueError, match=f"differs in .*{message}"):
            loopdag.scan(other, store, **SMALL | options)
    assert contents(store) == before
    assert loopdag.scan(replace(process, title="renamed"), store, **SMALL).resumed == 64


def test_a_store_of_another_version_goes_on(process, store, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        loopdag.scan(process, store, **SMALL, numerator=numerator, progress=interrupt)
    assert opened(store).attrs["loopdag_version"] == loopdag.__version__
    change_attributes(store, loopdag_version="0.0.1", unknown_remark="of that version")
    assert loopdag.scan(process, store, **SMALL, numerator=numerator).resumed == 64
    whole = loopdag.scan(process, tmp_path / "whole.zarr", **SMALL, numerator=numerator)
    xarray.testing.assert_equal(opened(store), opened(whole.store))
    assert opened(store).attrs["loopdag_version"] == "0.0.1"


def test_an_unknown_format_of_the_fingerprint_is_refused(process, store):
    loopdag.scan(process, store, **SMALL, numerator=numerator)
    change_attributes(store, numerator_fingerprint_format=3)
    before = contents(store)
    with pytest.raises(ValueError, match="fingerprint of format 3"):
        loopdag.scan(process, store, **SMALL, numerator=numerator)
    assert contents(store) == before


def test_what_is_no_scan_is_left_alone(process, finished, store, tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "thesis.tex").write_text("mine")
    xarray.Dataset({"x": 1}).to_zarr(tmp_path / "foreign.zarr", consolidated=False)
    shutil.copytree(finished, store)
    metadata = store / "zarr.json"
    metadata.write_text(metadata.read_text().replace('"loopdag_scan_format": 1', '"loopdag_scan_format": 2'))
    before = contents(tmp_path)
    for name in ("notes", "notes/thesis.tex", "foreign.zarr", "scan.zarr"):
        with pytest.raises(ValueError, match=r"is not the store of a scan|has format 2"):
            loopdag.scan(process, tmp_path / name, **SMALL)
    assert contents(tmp_path) == before
    (tmp_path / "empty").mkdir()
    assert loopdag.scan(process, tmp_path / "empty", **SMALL).points == 100


def test_a_task_does_not_write_into_a_later_store(process, store, tmp_path):
    def swap(finished, points):
        if finished:
            store.rename(tmp_path / "old")
            loopdag.scan(process, store, **SMALL | {"seed": 6})
            later.update(contents(store))

    later = {}
    with pytest.raises(OSError, match="removed or replaced"):
        loopdag.scan(process, store, **SMALL, progress=swap)
    assert contents(store) == later


def test_a_cache_that_is_a_file_is_refused_before_the_store_is_made(file, store):
    with pytest.raises(ValueError, match="no folder"):
        loopdag.scan(file, store, **SMALL, cache=file)
    assert not store.exists()


def test_points_from_a_file(process, store, tmp_path):
    momenta = loopdag.rambo(70, 10.0, [1.0, 4.0], beam_mass2=[0, 0.25], seed=2)[0][:, [2, 0, 3, 1]]
    np.save(points := tmp_path / "points.npy", momenta)
    assert loopdag.scan(process, store, momenta=points, chunk=32).points == 70
    scan = opened(store)
    assert "weight" not in scan
    np.testing.assert_array_equal(scan.momenta, loopdag.read_momenta(points, process).momenta)
    np.testing.assert_allclose(scan.momenta, momenta, rtol=0, atol=1e-13)
    points = points.rename(tmp_path / "moved.npy")
    assert loopdag.scan(process, store, momenta=points).resumed == 70
    assert loopdag.scan(process, tmp_path / "some.zarr", momenta=points, points=9).points == 9
    with pytest.raises(ValueError, match="holds only 70"):
        loopdag.scan(process, tmp_path / "more.zarr", momenta=points, points=71)
    np.save(points, momenta[[*range(68), 69, 68]])
    with pytest.raises(ValueError, match="content of their file"):
        loopdag.scan(process, store, momenta=points)


def test_events_keep_their_weights(process, store, tmp_path):
    momenta, weights = loopdag.rambo(40, 10.0, [1.0, 4.0], beam_mass2=[0, 0.25], seed=2)
    lines = ['<LesHouchesEvents version="3.0">', "<init>", "1 2 5 5 0 0 0 0 3 1", "1 0 1 1", "</init>"]
    for point, weight in zip(momenta, weights * np.arange(1, 41)):
        lines += ["<event>", f"4 1 {weight:.10e} 10 0.0078 0.118"]
        for code, (sign, mass, p) in enumerate(zip([1, 1, -1, -1], [0, 0.5, 1, 2], point), 1):
            numbers = " ".join(f"{sign * x:.10e}" for x in p[[1, 2, 3, 0]])
            lines.append(f"{code} {-sign} 0 0 0 0 {numbers} {mass} 0 9")
        lines.append("</event>")
    (tmp_path / "events.lhe").write_text("\n".join([*lines, "</LesHouchesEvents>", ""]))
    summary = loopdag.scan(process, store, momenta=tmp_path / "events.lhe", chunk=16)
    scan = opened(store)
    assert 0 < summary.moved < 1e-9
    np.testing.assert_allclose(scan.weight, weights * np.arange(1, 41), rtol=1e-10)
    np.testing.assert_allclose(scan.momenta.sel(leg=["a", "b", "x", "y"]), momenta, rtol=0, atol=1e-8)


def test_flagged_points_are_counted_and_warned_of_once(process, store):
    def spoiled(momenta, diagram):
        return np.where(momenta[:, 0, 3] > 0, np.nan, 1.0)

    with pytest.warns(loopdag.AccuracyWarning) as caught:
        summary = loopdag.scan(process, store, **SMALL | {"scheduler": "threads"}, numerator=spoiled)
    scan = opened(store)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(scan.flagged, scan.momenta[:, 0, 3] > 0)
    assert 0 < summary.flagged == scan.flagged.sum() < 100


def test_the_cache_is_passed_on(process, store, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    cold = loopdag.scan(process, store, **SMALL, cache=tmp_path / "cache")
    warm = loopdag.scan(process, "~/again.zarr", **SMALL, cache="~/cache")
    assert cold.reused == 0 < warm.reused and warm.store == tmp_path / "again.zarr"
    xarray.testing.assert_allclose(opened(store).finite, opened(warm.store).finite, rtol=1e-8)


def test_a_numerator_whose_data_changed_is_refused(process, store, tmp_path):
    def from_table(momenta, diagram):
        return float((tmp_path / "coupling").read_text()) * k[0]

    (tmp_path / "coupling").write_text("0.118")
    loopdag.scan(process, store, **SMALL, numerator=from_table)
    assert loopdag.scan(process, store, **SMALL, numerator=from_table).resumed == 100
    (tmp_path / "coupling").write_text("0.118001")
    with pytest.raises(ValueError, match="differs in the numerator"):
        loopdag.scan(process, store, **SMALL, numerator=from_table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": None}, "there are no points"),
        ({"points": 0}, "points is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"chunk": 0}, "chunk is 0"),
        ({"points": 10**12, "chunk": None}, "^points is 1,000,000,000,000, but a store holds at most"),
        ({"points": 10**13}, "^points is 10000000000000"),
        ({"select": True}, "select is given, but it applies to the events of a file"),
        ({"incoming": ["a", "c"]}, r"incoming is \['a', 'c'\]"),
        ({"mu2": -1}, "mu2 is -1"),
        ({"seed": None, "momenta": np.ones((100, 3, 4))}, r"momenta has shape \(100, 3, 4\)"),
        ({"seed": None, "momenta": np.ones((100, 4, 4))}, "momenta at point 0 sum to"),
        ({"seed": None, "momenta": np.ones((100, 4, 4)) * [[1], [-1], [1], [-1]]}, "does not give the leg 'x'"),
        ({"points": 10**11, "chunk": 10**11}, "GB of memory"),
        ({"momenta": "points.npy"}, "only one of seed and momenta"),
        ({"atol": 1e-9}, "give a numerator too"),
        ({"numerator": 3}, "numerator is 3"),
        ({"numerator": "traces.py"}, "a file and a function"),
        ({"numerator": "missing.py:trace"}, "there is no file"),
        ({"numerator": lambda p, d: k[0] ** 3}, "degree 3"),
        ({"numerator": numerator, "axes": ["point"]}, "axes is"),
        ({"numerator": numerator, "axes": ["a", "b"]}, "axes is"),
        ({"scheduler": "cluster"}, "scheduler is 'cluster'"),
        ({"progress": True}, "progress is True"),
    ],
)
def test_bad_input_leaves_no_store(process, store, options, message):
    with pytest.raises((OSError, TypeError, ValueError), match=message):
        loopdag.scan(process, store, **SMALL | options)
    assert [path.name for path in store.parent.iterdir()] == ["process.toml"]


def test_points_are_generated_only_for_collisions(process, store):
    for change, message in [({"sqrt_s": None}, "no sqrt_s"), ({"incoming": (True, False, False, False)}, "1 -> 3")]:
        with pytest.raises(ValueError, match=message):
            loopdag.scan(replace(process, **change), store, points=10)


def test_the_command(file, process, store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "from loopdag import k\ndef trace(p, diagram):\n    return k.dot(p[:, :3]) + diagram.rank\n"
    Path("traces.py").write_text(source)
    command = ["scan", file.name, store.name, "--points", "100", "--numerator", "traces.py:trace", "--axis", "vector"]
    run = CliRunner().invoke(app, command)
    assert run.exit_code == 0, run.output
    assert [line.split()[0] for line in run.stdout.splitlines()] == ["store", "points", "rate", "rescued", "flagged"]
    assert "100 of 100 points" in run.stderr
    scan = opened(store)
    assert scan.attrs["numerator"] == "traces.py:trace"
    np.testing.assert_array_equal(scan.finite, process.plan.amplitude(scan.momenta.values, numerator, 2.0).finite)
    assert "100 from earlier runs" in CliRunner().invoke(app, command).stdout

    Path("traces.py").write_text(source.replace("+", "-"))
    for arguments, message in [
        (command, "differs in the numerator"),
        ([*command, "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "only one of them"),
        ([*command[:3], "--points", str(10**12)], "error: --points is 1,000,000,000,000, but"),
        ([*command[:-3], "traces.py:other"], "defines no function other"),
    ]:
        run = CliRunner().invoke(app, arguments)
        assert (run.exit_code, message in run.stderr) == (1, True), run.output


def test_a_plan_is_scanned_as_its_process_file(process, store, tmp_path):
    loopdag.scan(process.plan, store, **SMALL, sqrt_s=10, mu2=2, incoming=["b", "a"])
    assert loopdag.scan(process, store, **SMALL).resumed == 100
    with pytest.raises(ValueError, match=r"no sqrt_s.*sqrt_s="):
        loopdag.scan(process.plan, tmp_path / "other.zarr", **SMALL)


@pytest.mark.parametrize("kind", ["array", "file", "file of a collision"])
def test_a_plan_takes_momenta_as_its_run_does(process, store, tmp_path, kind):
    plan, momenta = process.plan, loopdag.rambo(40, 10.0, [1.0, 4.0], beam_mass2=[0, 0.25], seed=2)[0]
    if kind == "file of a collision":
        plan = loopdag.Plan({name: plan.legs[name] for name in "abxy"}, plan.diagrams[1:])
        np.save(tmp_path / "points.npy", momenta * np.sign(momenta[..., :1]))
    else:  # the first legs are not the beams, and no sign may change
        np.save(tmp_path / "points.npy", momenta := momenta[:, [2, 0, 3, 1]])
    source = momenta if kind == "array" else tmp_path / "points.npy"
    loopdag.scan(plan, store, momenta=source, chunk=32, scheduler=dask.get)
    scan = opened(store)
    np.testing.assert_array_equal(scan.momenta, momenta)
    np.testing.assert_array_equal(
        scan.finite.sel(diagram="bubble", component=list("0123")), plan.run(momenta)["bubble"].finite
    )


def test_the_working_directory_stays(file, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    run = CliRunner().invoke(app, ["scan", str(file), ".", "--points", "5"])
    assert run.exit_code == 0, run.output
    assert opened(".").done.sum() == 5 and not list(Path().glob(".*"))


def test_a_cluster_without_workers_is_named(process, store):
    from distributed import Client, LocalCluster

    def start_one(message, *_):
        said.append(str(message))
        cluster.scale(1)

    said, loopback = [], {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("always", ".* has no workers")
        warnings.showwarning = start_one
        momenta = loopdag.rambo(5, 10.0, [1.0, 4.0], beam_mass2=[0, 0.25], seed=2)[0][:, [2, 0, 3, 1]]
        assert loopdag.scan(process, store, momenta=momenta, scheduler=client).points == 5
        assert said == [f"{cluster.scheduler_address} has no workers yet; waiting for some"]


def test_a_terminal_shows_progress_and_ctrl_c_ends_a_long_chunk(process, store, monkeypatch):
    def endless(momenta, diagram):
        if len(momenta) == 32:
            while "0 of 100 points" not in sys.stderr.getvalue() and time.monotonic() < deadline:
                time.sleep(0.01)
            if first.acquire(blocking=False):
                signal.raise_signal(signal.SIGINT)
            while time.monotonic() < deadline:
                time.sleep(0.01)
        return 1.0

    monkeypatch.setattr("loopdag.scans.fingerprint.fingerprint", lambda *_: "")
    monkeypatch.setattr("loopdag.scheduler.progress.DELAY", 0)
    monkeypatch.setattr(sys, "stderr", type("Terminal", (io.StringIO,), {"isatty": lambda _: True})())
    deadline, first = time.monotonic() + 60, threading.Lock()
    with pytest.raises(KeyboardInterrupt):
        loopdag.scan(process, store, **SMALL | {"scheduler": None}, numerator=endless)
    assert time.monotonic() < deadline
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("loopdag_")]
