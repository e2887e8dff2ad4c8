"""This checkout against a release: speed, peak memory and start-up time of the same calls.

    python benchmarks/against_release.py RELEASE/.venv/bin/python [--only hexagon cache] [--processes LIST.json ...]

Every turn of a job is a new process for each side. The two share one core, alternate call by call, and use public
names alone. A ratio above 1 means that this checkout is slower or larger. The ± is the standard error over the turns.

Run it with a Python in which this checkout is installed just as the release is: not editable, and with the same other
packages. Where scipy is installed, numba imports it, which takes memory and time.

`--processes` takes the files of `process_lists/`, or others like them.
"""

import argparse
import json
import math
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, reduce
from itertools import count, permutations
from operator import mul
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from timing import machine, print_row, seconds, use_one_core

if TYPE_CHECKING:
    import numpy as np

# Jobs import loopdag and numpy themselves, so that the start-up jobs can time that.
Work = Callable[[], object]
MEASURED_SECONDS = 3.0  # in each turn, of both sides together, and at least two calls of each
# loopdag compiles a loop once it has run 15,000 points, and later processes load it. The warm-up goes that far.
WARM_UP_POINTS, WARM_UP_SECONDS = 16_000, 3.0


class Job(NamedTuple):
    prepare: Callable[[int], Work]  # makes the input for so many points, and returns the call to time
    points: int
    once: bool = False  # time the first call of the process, and no other


def integral(family: str, rank: int, points: int, **options: object) -> Work:
    import families

    import loopdag

    p = families.points(family, points)
    return partial(loopdag.integral, p.chords[0] if points == 1 else p.chords, p.mass2, rank, p.mu2, **options)


def _invariants(lines: int, points: int) -> "list[float | np.ndarray]":
    """Arguments in the order of LoopTools, with massless legs and massive lines."""
    import numpy as np

    s = 5.0 if points == 1 else np.linspace(5, 500, points)
    return {1: [s], 2: [s, 1, 2], 3: [0, 0, s, 1, 1, 1], 4: [0, 0, 0, 0, s, -s / 3, 1, 1, 1, 1]}[lines]


def scalar(lines: int, points: int) -> Work:
    import loopdag

    return partial(getattr(loopdag, "ABCD"[lines - 1] + "0"), *_invariants(lines, points))


def coefficients(function: str, names: tuple[str, ...], points: int) -> Work:
    from loopdag import looptools

    return partial(getattr(looptools, function), *names, *_invariants(1 + "ABCD".index(function[0]), points))


def six_photons(amplitude: bool, points: int) -> Work:
    """The numerator is a product of six factors k.p, which every release can write."""
    import loopdag

    def numerator(momenta: "np.ndarray", diagram: loopdag.Diagram) -> loopdag.Polynomial:
        return reduce(mul, (loopdag.k.dot(momenta[:, leg]) + place for place, leg in enumerate(diagram.legs)))

    diagrams = [loopdag.Diagram((0, *rest), [173.0**2] * 6, 6) for rest in permutations(range(1, 6))]
    plan = loopdag.Plan(dict.fromkeys(range(6), 0.0), diagrams)
    momenta = loopdag.rambo(points, 1000.0, [0.0] * 4, seed=1)[0]
    return partial(plan.amplitude, momenta, numerator, rtol=1e-6) if amplitude else partial(plan.run, momenta)


def process_list(path: Path, points: int) -> Work:
    from recorded import Process

    process = Process.read(path)
    return partial(process.plan().run, process.momenta(points), process.mu2)


def cached(prepare: Callable[[int], Callable[..., object]], write: bool, points: int) -> Work:
    """The folders lie in the working folder. To time reading, all calls share one, which the first call fills."""
    work, numbers = prepare(points), count()
    return lambda: work(cache=f"cache_{next(numbers) if write else 0}")


def start_up(prepare: Callable[[int], Work] | None, points: int) -> Work:
    return lambda: prepare(points)() if prepare else __import__("loopdag").integral


def jobs(process_lists: list[Path]) -> dict[str, Job]:
    found = {}
    for family, rank, points in [
        ("box_massless", 4, 100_000),
        ("box_hh", 2, 20_000),
        ("pentagon_tth", 4, 10_000),
        ("hexagon_massless", 6, 5_000),
        ("hexagon_4f_complex", 4, 5_000),
    ]:
        found[f"integral {family} rank {rank}"] = Job(partial(integral, family, rank), points)
    hexagon, box = partial(integral, "hexagon_top_loop", 6), partial(integral, "box_hh", 2)
    found["integral box_hh rank 2, one point"] = Job(box, 1)
    found["integral hexagon_top_loop rank 6, one point"] = Job(hexagon, 1)
    for lines, points in [(1, 500_000), (2, 200_000), (3, 50_000), (4, 20_000)]:
        found[f"scalar {'ABCD'[lines - 1]}0"] = Job(partial(scalar, lines), points)
    found["scalar C0, one point"] = Job(partial(scalar, 3), 1)
    for function, names in [("B0i", ("bb00",)), ("C0i", ("cc12",)), ("Dget", ())]:
        found[f"looptools {function}"] = Job(partial(coefficients, function, names), 10_000)
        found[f"looptools {function}, one point"] = Job(partial(coefficients, function, names), 1)
    found["six photons, run"] = Job(partial(six_photons, False), 128)
    found["six photons, amplitude"] = Job(partial(six_photons, True), 8)
    for path in process_lists:
        found[f"process {path.stem}"] = Job(partial(process_list, path), 1000)
    precise = partial(box, digits=30)
    found["digits=30 box_hh rank 2"] = Job(precise, 4)
    for name, prepare, points in [("hexagon", hexagon, 2048), ("box in 30 digits", precise, 4)]:
        found[f"cache write, {name}"] = Job(partial(cached, prepare, True), points)
        found[f"cache read, {name}"] = Job(partial(cached, prepare, False), points)
    for name, first in [("import", None), ("first C0", partial(scalar, 3)), ("first hexagon", hexagon)]:
        found[f"start-up, {name}"] = Job(partial(start_up, first), 1, once=True)
    return found


class Turn(NamedTuple):
    seconds: float  # of one call
    megabytes: float  # the peak of the process's resident memory


def serve(job: Job) -> None:
    """In the process of one side: a call for each line that comes in."""
    use_one_core()
    work = job.prepare(job.points)
    print(flush=True)
    for _ in sys.stdin:
        elapsed = seconds(work)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        print(json.dumps(Turn(elapsed, peak / 1e6)), flush=True)


@contextmanager
def side(python: Path, name: str, process_lists: list[Path]) -> Iterator[Callable[[], Turn]]:
    """Makes one call when asked. It runs in an empty folder, so that it imports the loopdag that is installed in it."""
    command = [python, Path(__file__).resolve(), python, "--serve", name, "--processes", *process_lists]
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process,
    ):

        def answer() -> str:
            if not (process.stdout and (line := process.stdout.readline())):
                raise SystemExit(f"{name!r} failed under {python}")
            return line

        def call() -> Turn:
            print(file=process.stdin, flush=True)
            return Turn(*json.loads(answer()))

        answer()  # its input is ready
        yield call


def warm_up(call: Callable[[], Turn], job: Job) -> None:
    """Fills the program cache, whose building would count as memory and as start-up time."""
    call()
    done, end = job.points, time.perf_counter() + (0 if job.once else WARM_UP_SECONDS)
    while done < WARM_UP_POINTS and time.perf_counter() < end:
        call()
        done += job.points


def turn(calls: list[Callable[[], Turn]], job: Job) -> list[Turn]:
    """The sides alternate call by call, so that both meet the same changes in the machine's speed."""
    measured = [[call()] for call in calls]
    if not job.once:  # the first call has built the programs
        measured, end = [[] for _ in calls], time.perf_counter() + MEASURED_SECONDS
        while not measured[0] or time.perf_counter() < end:
            for k in (0, 1, 1, 0):
                measured[k].append(calls[k]())
    return [Turn(statistics.fmean(call.seconds for call in own), own[-1].megabytes) for own in measured]


def _duration(time: float) -> str:
    size, unit = next(((size, unit) for size, unit in [(1, "s"), (1e-3, "ms")] if time >= size), (1e-6, "µs"))
    return f"{time / size:.3g} {unit}"


def compare(release: Path, name: str, job: Job, turns: int, process_lists: list[Path]) -> None:
    old, new = list[Turn](), list[Turn]()
    sides = [(release, old), (Path(sys.executable), new)]
    for python, _ in sides:
        with side(python, name, process_lists) as call:
            warm_up(call, job)
    for _ in range(turns):
        with side(sides[0][0], name, process_lists) as first, side(sides[1][0], name, process_lists) as second:
            for (_, measured), result in zip(sides, turn([first, second], job)):
                measured.append(result)
        sides.reverse()
    before, now = (Turn(*map(statistics.fmean, zip(*measured))) for measured in (old, new))
    ratios = [b.seconds / a.seconds for a, b in zip(old, new)]
    spread = f" ± {statistics.stdev(ratios) / math.sqrt(turns):.2f}" if turns > 1 else ""
    times = (_duration(own.seconds / job.points) for own in (before, now))
    memory = (f"{before.megabytes:.0f}", f"{now.megabytes:.0f}", f"{now.megabytes / before.megabytes:.2f}")
    print_row(name, f"{job.points:,}", *times, f"{now.seconds / before.seconds:.2f}{spread}", *memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, help="a Python that has a release of loopdag installed")
    parser.add_argument(
        "--only", nargs="+", default=[""], metavar="TEXT", help="the jobs with one of these in the name"
    )
    parser.add_argument("--processes", nargs="*", type=Path, default=[], metavar="JSON", help="process lists to run")
    parser.add_argument("--turns", type=int, default=2, help="of each job under each Python (default: 2)")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args()
    release, process_lists = options.release.absolute(), [path.resolve() for path in options.processes]
    every = jobs(process_lists)
    if options.serve:
        serve(every[options.serve])
        return
    if missing := [str(path) for path in (release, *process_lists) if not path.is_file()]:
        parser.error(f"there is no file {missing[0]}")
    if options.turns < 1:
        parser.error(f"--turns is {options.turns}; it must be at least 1")
    if not (chosen := {name: job for name, job in every.items() if any(text in name for text in options.only)}):
        parser.error("--only matches none of the jobs:\n  " + "\n  ".join(every))
    print(f"{machine()}; one core, means of {options.turns} turns\n")
    print_row("job", "points", "release, a point", "now", "ratio", "release, peak MB", "now", "ratio", header=True)
    for name, job in chosen.items():
        compare(release, name, job, options.turns, process_lists)


if __name__ == "__main__":
    main()
