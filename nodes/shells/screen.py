"""Finds the diagrams of a process about which the on-shell check can have anything to say, which are seldom any.

`snapping` gives a loop another pattern, or a flag, only where two chords nearly coincide, or where the invariant
between two lines is close to zero, to the mass of either line, or to their threshold. Diagrams have most of their
invariants in common. So each is compared with these values once, in a wider window than any diagram has for it.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled

from ..columns import Columns
from ..integral import Lines
from .classify import Limits, Routing
from .snapping import NEAR_LEG, NEAR_SUM, ROUNDING, STATED_LEG, Matrix, Row

Indices = NDArray[np.int64]

WIDER = 4  # `snapping` knows the distance from a threshold within a factor of two, and rounds in other ways
RANGE = 1e50  # of the chords, and of the masses over them: within it, no square or product leaves that of doubles
IN_RANGE = 0  # the number of the check that a point is finite and within that range


def _critical_values(a: complex, b: complex, stated: float | None) -> Iterator[tuple[float, float]]:
    """Of the invariant between two lines with these squared masses, each with the size of its terms.

    A stated invariant may be on a shell, and only a Coulomb threshold matters to it.
    """
    yield math.inf, 0.0  # no invariant is near it, so this check fails only where the chords coincide
    yield from ((m.real, abs(m)) for m in (0j, a, b) if not m.imag and m != stated)
    if stated is None or (a and b):
        root = math.sqrt(abs(a.real)) * math.sqrt(abs(b.real)) * ((a.real < 0) == (b.real < 0))
        yield a.real + b.real + 2 * root, abs(a.real) + abs(b.real)


@lru_cache(maxsize=64)
def _windows(limits: Limits, all_stated: bool) -> Row:
    """For a stated leg, another leg and a sum, in the units of `snapping`; then that for chords to coincide."""
    near = max(limits.leg, limits.sum, limits.blur, 1 / NEAR_SUM)
    snap = max((limits.with_stated_legs() if all_stated else limits).sum, 1 / ROUNDING)
    return WIDER * np.array([snap, max(near, 1 / NEAR_LEG), near, max(snap, 1 / NEAR_SUM)])


@compiled("void(f8[:, ::1], i8, i8, f8, f8[::1], i8[:, ::1], f8[::1], f8[:, ::1], b1[::1])", allocates=False)
def _check(
    table: Matrix,
    start: int,
    stop: int,
    least: float,
    windows: Row,
    sums: Indices,
    stated: Row,
    checks: Matrix,
    failed: NDArray[np.bool_],
) -> None:
    """The chords are the columns from `start` to `stop`. The arrays are those of `Screen`."""
    for point in range(len(table)):
        reach, in_range = 0.0, abs(table[point, 0]) < math.inf
        for column in range(start, stop):
            size = abs(table[point, column])
            reach, in_range = size if size > reach else reach, in_range & (size < RANGE)
        failed[IN_RANGE] |= not (in_range and reach > least)
        for k in range(len(sums)):
            apart = square = 0.0
            for mu in range(4):
                p = table[point, sums[k, 0] + mu] - table[point, sums[k, 1] + mu]
                apart, square = abs(p) if abs(p) > apart else apart, square + (p * p if mu == 0 else -p * p)
            square = stated[k] if sums[k, 2] == STATED_LEG else square
            window = windows[sums[k, 2]] * apart * reach if apart > windows[-1] * reach else math.inf
            for c in range(sums[k, 3], sums[k, 4]):
                if not abs(square - checks[c, 0]) > window + checks[c, 1]:
                    failed[c] = True


class Screen(NamedTuple):
    """The checks of all diagrams of a process, each once."""

    columns: Columns
    least: float  # of the largest chord
    all_stated: bool
    sums: Indices  # for each sum of legs: the columns of two chords that differ by it, its kind, its range of checks
    stated: Row  # its square, if it is a stated leg
    checks: Matrix  # a critical value, and a margin for its rounding
    concerns: list[set[int]]  # for each check, the diagrams that have it

    @staticmethod
    def of(columns: Columns, mass2: Sequence[complex], loops: Sequence[Lines], routings: Sequence[Routing]) -> Screen:
        pairs: dict[int, tuple[int, int, int, float]] = {}  # by the legs on one side
        users = defaultdict[int, defaultdict[tuple[float, float], set[int]]](lambda: defaultdict(set))
        every_leg = (1 << routings[0].leg_masses.shape[1]) - 1
        for diagram, (lines, routing) in enumerate(zip(loops, routings)):
            for (i, a), (j, b) in combinations(enumerate(lines), 2):
                members, kind, square = (x.item(i, j) for x in (routing.members, routing.kinds, routing.stated[0]))
                side = min(members, every_leg - members)
                pairs.setdefault(side, (columns.chords + 4 * a, columns.chords + 4 * b, kind, square))
                for value, size in _critical_values(mass2[a], mass2[b], square if kind == STATED_LEG else None):
                    users[side][value, WIDER * size / NEAR_SUM].add(diagram)
        sums, checks, concerns = [], [(0.0, 0.0)], [set(range(len(loops)))]
        for side, (a, b, kind, _) in pairs.items():
            sums.append((a, b, kind, len(checks), len(checks) + len(users[side])))
            checks += users[side]
            concerns += users[side].values()
        heaviest = max(abs(m.real) for m in (*mass2, *routings[0].leg_masses[0]))
        return Screen(
            columns,
            max(1, math.sqrt(heaviest)) / RANGE,
            routings[0].all_stated,
            np.array(sums, np.int64).reshape(-1, 5),
            np.array([square for *_, square in pairs.values()], float),
            np.array(checks),
            concerns,
        )

    def suspects(self, table: Matrix, limits: Limits) -> set[int]:
        """Any other diagram has, at all these points, the pattern that the stated masses give it, and no flag."""
        windows = _windows(limits, self.all_stated)
        failed, chords = np.zeros(len(self.checks), bool), (self.columns.chords, self.columns.invariants)
        _check(table, *chords, self.least, windows, self.sums, self.stated, self.checks, failed)
        return {diagram for check in failed.nonzero()[0].tolist() for diagram in self.concerns[check]}
