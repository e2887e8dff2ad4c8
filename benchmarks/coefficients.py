"""The Passarino-Veltman coefficients against COLLIER's: agreement, and speed on one core.

    python benchmarks/coefficients.py agreement PREFIX    all coefficients up to rank n, for n <= 4
    python benchmarks/coefficients.py speed PREFIX        Dget against D_cll, and single calls
    python benchmarks/coefficients.py sample PREFIX       rewrites the values that the tests hold

PREFIX holds an installed COLLIER. Each family gives the sub-diagrams of n lines in a row, from each line on.
"""

import argparse
import ctypes
import json
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import families
import numpy as np
from collier import Collier
from timing import warm_seconds

from loopdag import looptools

GET = {1: looptools.Aget, 2: looptools.Bget, 3: looptools.Cget, 4: looptools.Dget}
PAIRS = {1: [], 2: [(0, 1)], 3: [(0, 1), (1, 2), (0, 2)], 4: [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2), (1, 3)]}
PARTS = ("finite", "pole1", "pole2", "uv")
SAMPLE = Path(__file__).resolve().parents[1] / "tests" / "data" / "collier_coefficients.json"
SAMPLE_FAMILIES = ("box_massless", "box_tt", "box_ww_complex", "box_bhabha", "pentagon_tth")


def arguments(points: families.Points, lines: list[int]) -> tuple[list[np.ndarray], np.ndarray]:
    s = points.invariants()
    return [np.ascontiguousarray(s[:, lines[i], lines[j]]) for i, j in PAIRS[len(lines)]], points.mass2[lines]


def sub_diagrams(points: families.Points, n: int) -> Iterator[list[int]]:
    """Lines in a row; and for bubbles and triangles also with a line skipped, which puts a leg off shell."""
    for first in range(points.lines if n < points.lines else 1):
        yield [(first + k) % points.lines for k in range(n)]
    if n in (2, 3):
        yield [0, *range(2, n + 1)]


def call(collier: Collier, momenta: list, mass2: np.ndarray, rank: int, derivative: bool = False) -> tuple:
    """COLLIER's array for each point with its axes reversed, its error for each rank, and the seconds taken."""
    n, count = len(mass2), len(momenta[0]) if momenta else 1
    invariants, masses = np.zeros((count, 10), complex), np.zeros(5, complex)
    invariants[:, : len(momenta)], masses[:n] = np.transpose(momenta), mass2
    values, errors = np.empty((count, *[rank + 1] * (n - 1), rank // 2 + 1), complex), np.empty((count, rank + 1))
    values[...] = errors[...] = 0  # so that the time has no page faults in it
    pointers = [ctypes.c_void_p(x.ctypes.data) for x in (invariants, masses, values, errors)]
    start = time.perf_counter()
    collier.caller.coefficients(count, -n if derivative else n, rank, values[0].size, *pointers)
    return values, errors, time.perf_counter() - start


def theirs(collier: Collier, names: list[str], momenta: list, mass2: np.ndarray, mu2: float) -> dict[str, tuple]:
    """For each name the four parts in our normalisation, and the estimated absolute error."""
    n, found = len(mass2), {}
    for derivative in {name.startswith("dbb") for name in names}:
        runs = []
        for regulators in ((0, 0, 0), (1, 1, 0), (0, 0, 1), (1, 0, 0)):
            collier.set_regulators(mu2, *regulators)
            runs.append(call(collier, momenta, mass2, n, derivative))
        errors = np.max([run[1] for run in runs], axis=0)
        for name in (name for name in names if name.startswith("dbb") == derivative):
            digits = name.lstrip("abcd")
            counts = [digits.count("0") // 2, *(digits.count(str(i)) for i in range(1, n))]
            finite, *with_poles = (run[0][(..., *counts[::-1])] for run in runs)
            pole1, pole2, uv = (x - finite for x in with_poles)
            found[name] = (
                np.array([finite + np.pi**2 / 6 * pole2, pole1, pole2, uv]),
                errors[:, sum(counts) + counts[0]],
            )
    return found


def ours(momenta: list, mass2: np.ndarray, mu2: float) -> dict[str, tuple]:
    """For each name the four parts, and the bound on their absolute error."""
    n = len(mass2)
    *runs, errors = (GET[n](*momenta, *mass2, rank=n, mu2=mu2, part=part) for part in (*PARTS, "error"))
    parts = {name: np.array([np.atleast_1d(run[name]) for run in runs], complex) for name in errors}
    return {name: (x, abs(x).max(axis=0) * np.array(errors[name], float)) for name, x in parts.items()}


def agreement(collier: Collier, names: list[str], count: int) -> None:
    print(f"{'family':26}{'values':>10}{'exceptions':>12}{'at points':>11}{'ours wrong':>12}{'COLLIER off by':>16}")
    faults = 0
    for family in names:
        points, compared, exceptions, settled, wrong, worst = families.points(family, count), 0, 0, 0, 0, 0.0
        for lines in (lines for n in GET for lines in sub_diagrams(points, n)):
            momenta, mass2 = arguments(points, lines)
            if all((p == p[0]).all() for p in momenta):
                momenta = [p[:1] for p in momenta]
            mine = ours(momenta, mass2, points.mu2)
            other = theirs(collier, list(mine), momenta, mass2, points.mu2)
            apart = {x: ~(abs(mine[x][0] - other[x][0]) <= mine[x][1] + 10 * other[x][1]) for x in mine}
            compared += sum(x[0].size for x in apart.values())
            exceptions += sum(x.any(axis=0).sum() for x in apart.values())
            disputed = np.any(list(apart.values()), axis=0)  # by part and point
            settled += disputed.any(axis=0).sum()
            for k in np.flatnonzero(disputed.any(axis=1)):
                rows, n = np.flatnonzero(disputed[k]), len(lines)
                truths = GET[n](*(p[rows] for p in momenta), *mass2, rank=n, mu2=points.mu2, part=PARTS[k], digits=30)
                for name, precise in truths.items():
                    truth, largest = np.array(precise, complex), abs(mine[name][0][:, rows]).max(axis=0)
                    rounding = np.finfo(float).eps * largest  # of the 30 digits to doubles
                    wrong += (~(abs(mine[name][0][k, rows] - truth) <= mine[name][1][rows] + rounding)).sum()
                    off = abs(other[name][0][k, rows] - truth) / np.where(largest, largest, np.inf)
                    worst = max(worst, off[apart[name][k, rows]].max(initial=0))
        print(f"{family:26}{compared:10}{exceptions:12}{settled:11}{wrong:12}{worst:16.1e}", flush=True)
        faults += wrong
    if faults:
        raise SystemExit(f"{faults} values lie outside their bound")


def speed(collier: Collier, names: list[str], count: int) -> None:
    print(f"{'microseconds a point':26}{'Dget':>8}{'D_cll':>8}{'ratio':>8}")
    for family in names:
        points = families.points(family, count)
        momenta, mass2 = arguments(points, [0, 1, 2, 3])

        def run(momenta: list = momenta, mass2: np.ndarray = mass2, mu2: float = points.mu2) -> None:
            looptools.Dget(*momenta, *mass2, rank=4, mu2=mu2, scheduler="synchronous")

        mine = warm_seconds(run, 3) / count
        collier.set_regulators(points.mu2)
        few = [p[:5000] for p in momenta]
        other = np.mean([call(collier, few, mass2, 4)[2] for _ in range(3)]) / len(few[0])
        print(f"{family:26}{1e6 * mine:8.2f}{1e6 * other:8.2f}{other / mine:8.1f}", flush=True)
    for text in (
        'B0i("bb0", 3.0, 1.0, 2.0)',
        'B0i("bb00", 3.0, 1.0, 2.0)',
        'C0i("cc12", 0.0, 400.0, 0.0, 29929.0, 29929.0, 29929.0)',
        'C0i("cc1122", 10.0, -20.0, 30.0, 1.0, 2.0 - 0.1j, 3.0)',
        "Dget(0, 0, 0, 0, 1e-6, -3e-7, 1, 1, 1, 1)",
    ):
        seconds = timeit.timeit(text, setup=f"for _ in range(1000): {text}", number=1000, globals=vars(looptools))
        print(f"{text:58}{1e3 * seconds:6.0f}")


def sample(collier: Collier, names: list[str], count: int) -> None:
    records = []
    for family in SAMPLE_FAMILIES:
        points = families.points(family, 1)
        for lines in ([1], [0, 1], [0, 2], [0, 1, 2], [0, 1, 2, 3]):
            momenta, mass2 = arguments(points, lines)
            found = theirs(collier, list(ours(momenta, mass2, points.mu2)), momenta, mass2, points.mu2)
            values = {x: [[[z.real, z.imag] for z in parts[:, 0]], error[0]] for x, (parts, error) in found.items()}
            point = {"momenta": [p[0] for p in momenta], "mass2": [[m.real, m.imag] for m in mass2.astype(complex)]}
            records.append(json.dumps({"family": family, **point, "mu2": points.mu2, "values": values}))
    about = "COLLIER's finite, pole1, pole2 and uv in loopdag's normalisation, and its error estimate"
    SAMPLE.write_text(f'{{"version": 1, "about": "{about}", "records": [\n' + ",\n".join(records) + "\n]}\n")


if __name__ == "__main__":
    tasks = {"agreement": agreement, "speed": speed, "sample": sample}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tasks)
    parser.add_argument("prefix", type=Path)
    parser.add_argument("--points", type=int, help="a family; 1,000 for agreement and 50,000 for speed by default")
    parser.add_argument("--families", nargs="+", choices=families.FAMILIES, metavar="NAME", help="by default the boxes")
    given = parser.parse_args()
    chosen = given.families or [name for name in families.FAMILIES if name.startswith("box")]
    peer = Collier(given.prefix)
    tasks[given.task](peer, chosen, given.points or (50_000 if given.task == "speed" else 1000))
