"""Long calls at a terminal, Ctrl-C, and forks. Each limit on time only ends a test that would hang."""

import contextlib
import os
import pty
import re
import select
import signal
import subprocess
import sys
import threading
import time

import pytest

import loopdag
from loopdag.scheduler import progress
from loopdag.scheduler.pools import Threads

HANGS = 120  # seconds. Each call that is interrupted here would take hours.

CALLS = """
import sys
import numpy as np
import loopdag
from loopdag.scheduler import progress

progress.DELAY = 0.2
s, plan = np.linspace(50, 60, 2000), loopdag.Plan.generic(4, 0)


def endless(momenta, diagram):
    while True:
        print(end="busy", flush=True)
        sum(range(10**6))


def points(count):
    return loopdag.rambo(count, 10.0, [0.0, 0.0], seed=1)[0]


if __name__ == "__main__":
    loopdag.%s
"""


def read_until(terminal, pattern):
    seen, end = "", time.monotonic() + HANGS
    while not re.search(pattern, seen) and select.select([terminal], [], [], max(end - time.monotonic(), 0))[0]:
        try:
            seen += os.read(terminal, 4096).decode()
        except OSError:  # all its writers have ended
            break
    return seen


@pytest.mark.slow
@pytest.mark.parametrize(
    ("call", "shown"),
    [
        ("D0(1, 2, 3, 4, s, -7, 5, 6, 7, 8, digits=1000)", "loopdag: 0 of 2,000 points, "),
        ("Plan.amplitude(plan, points(20_000), endless)", r"busy(.|\s)* of 20,000 points"),
        ("Plan.amplitude(plan, points(20_000), endless, scheduler='processes')", r"busy(.|\s)* of 20,000 points"),
    ],
    ids=["digits", "threads", "processes"],
)
def test_a_long_call_shows_progress_and_one_interrupt_ends_it(tmp_path, call, shown):
    """The signal goes to the first process alone, as from a notebook."""
    (script := tmp_path / "script.py").write_text(CALLS % call)
    ours, theirs = pty.openpty()
    with subprocess.Popen([sys.executable, script], stdout=theirs, stderr=theirs, start_new_session=True) as process:
        os.close(theirs)
        try:
            assert re.search(shown, read_until(ours, shown))
            process.send_signal(signal.SIGINT)
            assert read_until(ours, "(?!)").count("KeyboardInterrupt") == 1
            assert process.wait(HANGS) == -signal.SIGINT
        finally:
            os.close(ours)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@pytest.fixture
def terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_is_watched", lambda: threading.current_thread() is threading.main_thread())
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0.001)
    return lambda: capsys.readouterr().err


@pytest.mark.slow
def test_the_points_count_up_and_the_line_is_wiped(terminal):
    loopdag.B0(range(300), 1, 2, digits=100)
    *lines, blank, rest = terminal().split("\r")
    counts = [int(found[1]) for line in lines if (found := re.match(r"loopdag: (\d+) of 300 points, \d+ s", line))]
    assert counts == sorted(counts) and len(set(counts)) > 2
    assert blank == " " * len(lines[-1].rstrip()) and not rest


@pytest.mark.slow
def test_drawing_shows_that_it_works(terminal, tmp_path):
    loopdag.Plan.generic(3, 1).draw(tmp_path / "triangle.svg")
    assert "loopdag: working, " in terminal()


def test_building_a_graph_shows_that_it_works(terminal, afresh):
    assert loopdag.Plan.generic(6, 5).nodes
    assert "loopdag: working, " in terminal()


@pytest.mark.slow
def test_nothing_is_written_without_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "INTERVAL", 0.001)
    loopdag.B0(range(100), 1, 2, digits=100)
    assert capsys.readouterr().err == ""


FORKS = """
import multiprocessing, threading, time
import dask.array as da
import numpy as np
import loopdag
from loopdag.compiler.building import BUILDING


def values(_=None):
    s = np.linspace(50, 60, 20_000)
    at_once, lazy = (loopdag.C0(1, 2, x, 4, 5, 6).finite for x in (s, da.from_array(s, 10_000)))
    return np.array([at_once, lazy.compute()])


def build(started):
    with BUILDING:
        started.set(), time.sleep(0.1)


want = values()
threading.Thread(target=build, args=[started := threading.Event()]).start()
started.wait()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(np.array_equal(pool.apply_async(values).get(%d), want))
"""


@pytest.mark.slow
def test_a_forked_child_gives_the_same_values_after_threads_have_run():
    ran = subprocess.run([sys.executable, "-c", FORKS % HANGS], capture_output=True, text=True)
    assert ran.stdout == "True\n", ran.stderr


def test_an_interrupt_while_a_thread_starts_still_ends_its_task(monkeypatch):
    """The pool has then not yet noted that thread."""
    running, ended, start, end = threading.Event(), [], threading.Thread.start, time.monotonic() + 10

    def task():
        try:
            running.set()
            while time.monotonic() < end:
                time.sleep(0.001)
        except KeyboardInterrupt:
            ended.append(threading.current_thread())

    def interrupted(thread):
        start(thread)
        running.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(threading.Thread, "start", interrupted)
    with pytest.raises(KeyboardInterrupt), Threads(2) as threads:
        threads.submit(task)
    assert len(ended) == 1 and not ended[0].is_alive()
