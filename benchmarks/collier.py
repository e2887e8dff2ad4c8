"""COLLIER (Denner, Dittmaier and Hofer) as a black box, in loopdag's conventions."""

import ctypes
import subprocess
import tempfile
import time
from collections.abc import Sequence
from itertools import accumulate, islice
from pathlib import Path

import numpy as np
from families import Points

import loopdag

MOST_LINES, HIGHEST_RANK = 6, 6


def _pointer(array: np.ndarray) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _pairs(n: int) -> list[tuple[int, int]]:
    """Of lines, in the order of COLLIER's invariants."""
    return [(j, (j + gap) % n) for gap in range(1, n // 2 + 1) for j in range(n if 2 * gap < n else gap)]


def _sums_of_legs(momenta: np.ndarray, mass2: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """The momentum and the invariant of each set of legs, numbered by its bits.

    COLLIER's cache and its IR cases compare numbers exactly. So a set and its complement get one invariant, and a
    single leg gets its exact mass.
    """
    n = len(mass2)
    sets = np.arange(1 << n)
    sums = (sets[:, None] >> np.arange(n) & 1) @ momenta
    sums[:, 1 << n - 1 :] = -sums[:, (1 << n - 1) - 1 :: -1]
    squares = sums**2 @ np.array([1.0, -1, -1, -1])
    for leg, m in enumerate(mass2):
        squares[:, 1 << leg] = squares[:, sets[-1] - (1 << leg)] = m
    return sums, squares


class Collier:
    def __init__(self, prefix: Path) -> None:
        """`prefix` holds libcollier and collier.mod, in any subfolders. Our caller is compiled against them."""
        found = [next(prefix.resolve().rglob(name), None) for name in ("libcollier.*", "collier.mod")]
        if None in found:
            raise SystemExit(f"{prefix} must hold an installed COLLIER: libcollier.so and collier.mod")
        library, module = found
        with tempfile.TemporaryDirectory() as folder:
            caller = Path(__file__).resolve().with_name("collier_caller.f90")
            command = ["gfortran", "-O2", "-shared", "-fPIC", f"-I{module.parent}", caller, library]
            subprocess.run([*command, f"-Wl,-rpath,{library.parent}", "-o", "caller.so"], cwd=folder, check=True)
            self.caller = ctypes.CDLL(f"{folder}/caller.so")
        self.caller.start(MOST_LINES, HIGHEST_RANK)

    def set_regulators(self, mu2: float, uv: float = 0, ir1: float = 0, ir2: float = 0) -> None:
        self.caller.set_regulators(*map(ctypes.c_double, (mu2, uv, ir1, ir2)))

    def start_cache(self) -> None:
        """Afresh. It learns from the next two events what to keep, and stays on."""
        self.caller.start_cache(MOST_LINES)

    def tensors(
        self, points: Points, rank: int, invariants: np.ndarray | None = None
    ) -> tuple[list[np.ndarray], np.ndarray, float]:
        """Finite parts rank by rank, their estimated absolute errors, and the seconds spent in `TNten_cll`.

        Its finite part is ours less pi^2/6 times the double pole.
        """
        n, count = points.lines, len(points.chords)
        s = points.invariants() if invariants is None else invariants
        invariants = np.ascontiguousarray(np.stack([s[:, i, j] for i, j in _pairs(n)], axis=-1), complex)
        momenta = np.ascontiguousarray(-points.chords[:, 1:], complex)
        mass2 = points.mass2.astype(complex)
        ends = np.cumsum([len(loopdag.components(k)) for k in range(rank + 1)])
        values, errors = np.empty((count, ends[-1]), complex), np.empty((count, rank + 1))
        self.set_regulators(points.mu2)
        start = time.perf_counter()
        arrays = map(_pointer, (momenta, invariants, mass2, values, errors))
        self.caller.tensors(count, n, rank, int(ends[-1]), *arrays)
        return np.split(values, ends[:-1], axis=1), errors, time.perf_counter() - start

    def events(self, plan: loopdag.Plan, momenta: np.ndarray, mu2: float) -> tuple[list[list[np.ndarray]], float]:
        """The finite parts of each diagram and rank, and the seconds spent. Start the cache first."""
        sums, squares = _sums_of_legs(momenta, list(plan.legs.values()))
        chords, between = list[int](), list[int]()
        for diagram in plan.diagrams:
            entering = [sum(1 << leg for leg in np.atleast_1d(vertex)) for vertex in diagram.legs]
            own = list(accumulate(entering[:-1], initial=0))
            chords += own[1:]
            between += [own[i] ^ own[j] for i, j in _pairs(len(own))]
        lines, ranks = np.array([(len(d.legs), d.rank) for d in plan.diagrams], np.int32).T.copy()
        ends = np.cumsum([len(loopdag.components(k)) for rank in ranks for k in range(rank + 1)])
        mass2 = [m for diagram in plan.diagrams for m in diagram.mass2]
        arrays = [np.ascontiguousarray(x, complex) for x in (-sums[:, chords], squares[:, between], mass2)]
        values = np.ones((len(momenta), ends[-1]), complex)
        self.set_regulators(mu2)
        start = time.perf_counter()
        self.caller.events(len(momenta), len(lines), *map(_pointer, (lines, ranks, *arrays, values)))
        elapsed, blocks = time.perf_counter() - start, iter(np.split(values, ends[:-1], axis=1))
        return [list(islice(blocks, rank + 1)) for rank in ranks], elapsed


def distance(finite: list[np.ndarray], result: loopdag.Result) -> np.ndarray:
    """How far COLLIER's finite parts lie from ours, over our largest entry: the worst rank of each point."""
    worst = 0
    for rank, theirs in enumerate(finite):
        ours = result.at_rank(rank)
        largest = np.max([abs(x).max(axis=-1) for x in (ours.finite, ours.pole1, ours.pole2)], axis=0)
        worst = np.maximum(worst, abs(theirs + np.pi**2 / 6 * ours.pole2 - ours.finite).max(axis=-1) / largest)
    return worst
