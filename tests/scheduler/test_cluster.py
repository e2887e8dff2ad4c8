"""Real scheduler and worker processes, all on loopback: the same bits as a local run, whatever is killed."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import dask.array as da
import numpy as np
import psutil
import pytest
import xarray
from dask.utils import key_split
from distributed import Client, get_task_stream

import loopdag
from loopdag import k

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs signals and process groups")]

EXAMPLES = Path(__file__).parents[2] / "examples"
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
COMMAND_LINE = "from loopdag.cli.main import app; app()"
PATIENCE = 120  # seconds after which a test that hangs is given up
FIELDS = ("finite", "pole1", "pole2", "uv", "error")
POINTS, CHUNK = 600, 50
PROCESS = """
sqrt_s = 10.0
leg = [
    {name = "a", mass = 0.0, incoming = true},
    {name = "b", mass = 0.0, incoming = true},
    {name = "x", mass = 1.0},
    {name = "y", mass = 2.0},
]
diagram = [{legs = [["a", "x"], "b", "y"], mass = [1.5, 2.5, 3.0], rank = 2}]
"""
# While the folder `gate` exists, tasks stop once some chunks are stored, and leave the id of their process in it.
# So a signal always comes in mid-scan and in mid-task.
NUMERATOR = f"""
import os, time
from pathlib import Path
from loopdag import k

def numerator(momenta, diagram):
    gate = Path(__file__).with_name("gate")
    if gate.exists() and len(momenta) == {CHUNK} and len(list(gate.parent.glob("scan.zarr/done/c/*"))) >= 3:
        (gate / str(os.getpid())).touch()
        while gate.exists():
            time.sleep(0.02)
    return k.dot(momenta[:, 2:]) * k[3] + 1
"""


def wait_for(condition):
    end = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)
    return found


@contextmanager
def started(*arguments, **options):
    """In a process group of its own, which ends with the block."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    contact = ["--scheduler-file", folder / "scheduler.json", *LOOPBACK]
    with ExitStack() as stack:

        def add_worker():
            command = ["-m", "dask", "worker", "--nthreads", 1, "--no-nanny", "--local-directory", folder, *contact]
            process = stack.enter_context(started(*command, cwd=folder))
            workers[process.pid] = process

        workers = {}
        stack.enter_context(started("-m", "dask", "scheduler", "--port", 0, *contact, cwd=folder))
        add_worker()
        add_worker()
        wait_for(contact[1].exists)
        client = stack.enter_context(Client(scheduler_file=str(contact[1]), set_as_default=False))
        client.wait_for_workers(2, timeout=PATIENCE)
        yield SimpleNamespace(client=client, workers=workers, add_worker=add_worker)


class Scan:
    """The files of a scan, and the command that runs it."""

    def __init__(self, folder):
        self.folder, self.gate, self.store = folder, folder / "gate", folder / "scan.zarr"
        (folder / "process.toml").write_text(PROCESS)
        (folder / "traces.py").write_text(NUMERATOR)
        numerator, plain = f"{folder}/traces.py:numerator", folder / "undisturbed.zarr"
        loopdag.scan(folder / "process.toml", plain, points=POINTS, chunk=CHUNK, numerator=numerator)
        self.undisturbed = xarray.open_zarr(plain).load()
        self.gate.mkdir()

    def command(self, *options):
        arguments = ["process.toml", "scan.zarr", "--points", POINTS, "--chunk", CHUNK, *options]
        program = ["-c", COMMAND_LINE, "scan", "--numerator", "traces.py:numerator"]
        return started(*program, *arguments, cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    def held(self, count):
        """The ids of the processes that wait at the gate, once there are so many."""
        wait_for(lambda: len(list(self.gate.iterdir())) >= count)
        return [int(path.name) for path in self.gate.iterdir()]

    def release(self):
        self.gate.rename(self.folder / "open")

    def assert_partial(self):
        scan = xarray.open_zarr(self.store).load()
        done = scan.done.values
        assert not scan.attrs["complete"]
        assert 3 * CHUNK <= done.sum() < POINTS
        xarray.testing.assert_equal(scan.isel(point=done), self.undisturbed.isel(point=done))
        assert scan.finite[~done].isnull().all()
        assert (scan.error[~done] == np.inf).all()
        return int(done.sum())

    def assert_finishes(self, process):
        out, err = process.communicate(timeout=PATIENCE)
        assert process.returncode == 0, err
        scan = xarray.open_zarr(self.store).load()
        assert scan.attrs["complete"]
        assert scan.done.all()
        xarray.testing.assert_equal(scan, self.undisturbed)
        return out


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    scan = Scan(tmp_path)
    yield scan
    if scan.gate.exists():
        scan.release()


def assert_same_bits(found, wanted):
    for name in FIELDS:
        assert np.asarray(getattr(found, name)).tobytes() == np.asarray(getattr(wanted, name)).tobytes(), name


def test_integrals_have_the_same_bits(cluster):
    q, mass2 = loopdag.chords(loopdag.rambo(3000, 10.0, [1.0, 2.0], seed=1)[0])[:, 1:], [1.0, 2.0, 3.0 - 0.1j]
    q[:20, 2] = 0.3 * q[:20, 0] + 0.7 * q[:20, 1] + 1e-5  # nearly on one line, for the rescue
    local = loopdag.integral(q, mass2, 3, scheduler="synchronous")
    remote = loopdag.integral(q, mass2, 3, scheduler=cluster.client)
    assert remote.stats == local.stats
    assert local.stats.rescued > 0
    assert_same_bits(remote, local)
    lazy = loopdag.integral(da.from_array(q, chunks=(700, 3, 4)), mass2, 3)
    assert_same_bits(lazy.compute(scheduler=cluster.client), local)
    precise = [loopdag.B0([1, 7], 2, 3, digits=30, scheduler=where).finite for where in (None, cluster.client)]
    assert list(precise[0]) == list(precise[1])


def test_plans_have_the_same_bits(cluster):
    plan = loopdag.Plan(4, [loopdag.Diagram(legs, [1, 2, 3], 2) for legs in ([[0, 1], 2, 3], [[0, 2], 1, 3])])
    momenta = loopdag.rambo(10_000, 10.0, [1.0, 2.0], seed=1)[0]
    for remote, local in zip(plan.run(momenta, scheduler=cluster.client), plan.run(momenta)):
        assert_same_bits(remote, local)
    for leg in (2, 3):  # a cluster must not answer the second with the first

        def numerator(p, diagram, leg=leg):
            return k.dot(p[:, leg])

        remote = plan.amplitude(momenta, numerator, scheduler=cluster.client)
        assert_same_bits(remote, plan.amplitude(momenta, numerator))


def rank_6_hexagon(**options):
    q = loopdag.chords(loopdag.rambo(1, 10.0, [0.0] * 4, seed=1)[0])[0]
    return loopdag.integral(q, [3.0] * 6, 6, digits=50, **options)


def hexagon_amplitude(**options):
    plan = loopdag.Plan(6, [loopdag.Diagram(range(6), [3.0] * 6, 1)])
    return plan.amplitude(loopdag.rambo(1, 10.0, [0.0] * 4, seed=1)[0][0], lambda *_: k[0], digits=50, **options)


@pytest.mark.parametrize(("call", "share"), [(rank_6_hexagon, 1 / 3), (hexagon_amplitude, 0)])
def test_two_workers_share_one_point_with_many_digits(cluster, call, share, tmp_path):
    """The work is counted in steps of arithmetic, on the workers themselves.

    A task goes to whichever worker is free, so a worker on a busy core gets fewer. Here both are equally quick: one
    that leads by a tenth of the work waits for the other, until that has done its share.
    """
    pids, counts = list(cluster.workers), np.memmap(tmp_path / "steps", np.int64, "w+", shape=3)

    def start_counting(path, total):
        from loopdag.compiler.multiprecision import _Machine

        def run(machine, steps):
            done[own] += len(steps := list(steps))
            while own < 2 and done[own] > done[1 - own] + total / 10 and done[1 - own] <= total * share:
                assert time.monotonic() < end, "the other worker gets no work"
                time.sleep(0.01)
            run.original(machine, steps)

        done, end = np.memmap(path, np.int64, "r+"), time.monotonic() + PATIENCE
        own, run.original, _Machine.run = [*pids, os.getpid()].index(os.getpid()), _Machine.run, run

    def stop_counting():
        from loopdag.compiler.multiprecision import _Machine

        _Machine.run = _Machine.run.original

    with ExitStack() as stack:
        start_counting(counts.filename, 0)
        stack.callback(stop_counting)
        local = call()
        cluster.client.run(start_counting, counts.filename, total := int(counts[2]))
        stack.callback(cluster.client.run, stop_counting)
        remote = call(scheduler=cluster.client)
    assert counts[:2].min() > total * share
    assert remote.stats == local.stats
    assert remote.error <= 1e-50
    assert np.all(remote.finite == local.finite)


def test_task_names_are_readable(cluster, scan):
    client, q = cluster.client, loopdag.chords(loopdag.rambo(4, 10.0, [1.0, 2.0], seed=1)[0])[:, ::2]
    process = loopdag.load_process(scan.folder / "process.toml")
    with get_task_stream(client) as stream:
        loopdag.integral(q, [1, 2], 1, scheduler=client)
        unfused = loopdag.integral(q, [1, 2], 1, scheduler=client, fuse=False)
        loopdag.scan(process, scan.store, points=10, scheduler=client)
        loopdag.B0(da.ones(4, chunks=2), 1, 2).compute(scheduler=client)
    names = {key_split(task["key"]) for task in stream.data}
    assert {"integrals_2_rank_1", "scan_tensors", "B0"} <= names
    assert {label for _, label in unfused.graph.nodes(data="label")} <= names
    assert_same_bits(unfused, loopdag.integral(q, [1, 2], 1))


def test_an_error_on_a_worker_reaches_the_user(cluster, scan):
    def numerator(momenta, diagram):
        if len(momenta) == 20:
            raise ValueError("the last chunk is shorter")
        return 1

    options = {"points": 120, "chunk": 50, "numerator": numerator, "scheduler": cluster.client}
    with pytest.raises(ValueError, match="the last chunk is shorter"):
        loopdag.scan(scan.folder / "process.toml", scan.store, **options)
    assert not xarray.open_zarr(scan.store).done[100:].any()
    wait_for(lambda: not any(cluster.client.has_what().values()))


def test_a_scan_that_is_killed_goes_on(cluster, scan):
    address = ("--scheduler", cluster.client.scheduler.address)
    with scan.command(*address) as process:
        scan.held(2)
        process.kill()
    finished = scan.assert_partial()
    with scan.command(*address) as process:
        assert process.stderr.readline().startswith(f"{finished} of {POINTS} points")
        scan.release()  # the tasks of the dead scan write now as well
        assert f"({finished} from earlier runs)" in scan.assert_finishes(process)


def test_a_worker_is_killed_in_mid_scan(cluster, scan):
    with scan.command("--scheduler", cluster.client.scheduler.address) as process:
        victim = cluster.workers.pop(scan.held(2)[0])
        victim.kill()
        victim.wait()
        scan.assert_partial()
        scan.release()
        assert "earlier runs" not in scan.assert_finishes(process)
    assert len(cluster.client.nthreads()) == 1
    cluster.add_worker()  # any test may come next
    cluster.client.wait_for_workers(2, timeout=PATIENCE)


def test_a_local_cluster_is_on_loopback_and_ends_with_ctrl_c(scan):
    with scan.command("--workers", 2) as process:
        workers = scan.held(2)
        family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
        assert set(workers) <= {member.pid for member in family}
        assert {link.laddr.ip for member in family for link in member.net_connections()} == {"127.0.0.1"}
        assert "MALLOC_TRIM_THRESHOLD_" not in psutil.Process(workers[0]).environ()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        _, err = process.communicate(timeout=PATIENCE)
        assert process.returncode == 130
        assert "the same command goes on" in err
        assert "Traceback" not in err
        wait_for(lambda: not any(map(psutil.pid_exists, workers)))
    finished = scan.assert_partial()
    scan.release()
    with scan.command() as process:
        assert f"({finished} from earlier runs)" in scan.assert_finishes(process)


def test_the_example(tmp_path):
    with started(EXAMPLES / "cluster_scan.py", tmp_path / "scan.zarr", stdout=subprocess.PIPE, text=True) as process:
        out, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    scan = xarray.open_zarr(tmp_path / "scan.zarr").load()
    assert not scan.flagged.any()
    assert abs(scan.pole1).max() < 1e-10 * abs(scan.finite).max()
    # Bose symmetry and parity: the four amplitudes with one helicity unlike the others have one size.
    sizes = abs(scan.finite.isel(helicity=[1, 2, 4, 7])).values
    np.testing.assert_allclose(sizes, np.broadcast_to(sizes[:, :1], sizes.shape), rtol=2e-8, atol=2e-8)
    assert "sigma m^2 / alpha^4" in out
