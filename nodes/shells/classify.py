"""Sorts the points of a table by their pattern."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq
from numpy.typing import NDArray

from loopdag.compiler.multiprecision import each

from ..columns import Columns
from ..pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, OFF_SHELL, Pattern
from .leg_sums import MASS2
from .snapping import LEG, MASSES, NEAR_LEG, NOT_FINITE, ROUNDING, SHELLS, SUM, Code, Matrix, snap

# Legs that are differences of rounded chords miss their shells by less than this: once in 1e6 points, by 90 % of it.
ROUNDED_LEG = 2e-15
LOOSE_TOLERANCE = 1e-13  # whoever asks for more has said that the momenta are coarse
# The rounding of momenta is reported once it limits the result, which it does at most points below the second figure.
ROUNDED_MOMENTUM, SMALLEST_BLUR = 2.0**-53, 1e-12
CHANCE = 1e-4  # a batch has about 30 times this chance to bring a sum of legs within CHANCE / points of a shell


class Limits(NamedTuple):
    """What the on-shell check allows, in the order of `snapping.LEG_LIMIT` and the following."""

    leg: float
    sum: float
    doubt: float
    chance: float
    blur: float

    @staticmethod
    def of(tolerance: float, rtol: float | None, points: int = 1) -> Limits:
        """Without `rtol` the momenta are exact. The more points a batch has, the rarer are the cases that it meets."""
        points = max(points, 1)
        doubt = ROUNDED_LEG * (1 + math.log10(points) / 6) if tolerance < LOOSE_TOLERANCE else 1.0
        blur = ROUNDED_MOMENTUM / max(rtol, SMALLEST_BLUR) if rtol else 0.0
        return Limits(tolerance, tolerance, doubt, min(1 / NEAR_LEG, CHANCE / points), blur)

    def with_stated_legs(self) -> Limits:
        """If all legs have stated masses, nothing is guessed."""
        return self._replace(sum=min(self.sum, 1 / ROUNDING))


EXACT = Limits.of(0.0, None)


class Routing(NamedTuple):
    """How the legs of a process enter a loop. For each pair of lines i < j:"""

    kinds: Code  # what the difference of their chords is
    stated: Matrix  # its square, for a leg with a stated mass. A first axis is for the points, or of length 1.
    members: NDArray[np.int64]  # a bit for each leg in it
    momenta: Matrix  # (points, legs, 4); none for a loop on its own, whose legs lie between its lines
    leg_masses: Matrix  # with the same first axis
    stated_legs: int  # a bit for each leg that has one

    @staticmethod
    @lru_cache
    def of_loop(n: int, sums: int = SUM) -> Routing:
        i, j = np.indices((n, n))
        kinds = np.where((j - i == 1) | (j - i == n - 1), LEG, sums).astype(np.int8)
        return Routing(kinds, np.zeros((1, n, n)), (1 << j) - (1 << i), np.zeros((0, n, 4)), np.zeros((1, n)), 0)

    @property
    def all_stated(self) -> bool:
        return self.stated_legs + 1 == 1 << self.leg_masses.shape[1]

    def at(self, rows: NDArray[np.int64] | slice) -> Routing:
        own = rows if len(self.stated) > 1 else slice(None)
        return self._replace(momenta=self.momenta[rows], stated=self.stated[own], leg_masses=self.leg_masses[own])


def _codes(table: Matrix, columns: Columns, limits: Limits, routing: Routing) -> tuple[Code, NDArray[np.uint8]]:
    n, blocks = columns.lines, (columns.chords * columns.has_chords, columns.invariants * columns.has_invariants)
    limits = limits.with_stated_legs() if routing.all_stated else limits
    codes, flags = np.zeros((len(table), SHELLS + n, n), np.int8), np.zeros(len(table), np.uint8)
    room = np.zeros((MASSES + 1, n, n), table.dtype), np.zeros((routing.leg_masses.shape[1], MASS2 + 1), table.dtype)
    if table.dtype == object:
        exact = partial(each, lambda x: mpq(x) if x == x else x)  # ten times as quick as Python's fractions
        routing = routing._replace(stated=exact(routing.stated), leg_masses=exact(routing.leg_masses))
        snap.__wrapped__(exact(table), n, *blocks, exact(np.array(limits)), *routing, codes, flags, *room)  # type: ignore[attr-defined]
    else:
        snap(table, n, *blocks, np.array(limits), *routing, codes, flags, *room)
    return codes, flags


@lru_cache(maxsize=1024)
def _decode(code: bytes, n: int) -> Pattern:
    chord, mass, width, (origin, *_), bits, *shell = np.frombuffer(code, np.int8).reshape(-1, n).tolist()
    if len(set(chord)) > MOST_INDEPENDENT_CHORDS:
        # Chords have to be moved onto these shells, and three light-like sides would force legs to be exactly
        # parallel: a move by the square root of the tolerance. Free a side that has no bearing on the poles.
        for triangle in combinations(sorted(set(chord)), 3):
            sides = sorted(combinations(triangle, 2), key=lambda side: side[1] - side[0] in (1, n - 1))
            harmless = [side for side in sides if any(mass[k] != MASSLESS for k in side)]
            if harmless and all(shell[i][j] == MASSLESS for i, j in sides):
                for i, j in combinations(range(n), 2):
                    if {chord[i], chord[j]} == set(harmless[0]):
                        shell[i][j] = shell[j][i] = OFF_SHELL
    coulomb = tuple((i, j) for i, j in combinations(range(n), 2) if bits[j] >> i & 1)
    return Pattern(tuple(chord), tuple(mass), tuple(map(bool, width)), tuple(map(tuple, shell)), origin, coulomb)


def classify(
    table: Matrix, columns: Columns, limits: Limits, routing: Routing | None = None
) -> tuple[dict[Pattern, NDArray[np.int64]], NDArray[np.uint8]]:
    """The rows of each pattern, and the flags of each row. Rows that are not finite are in no pattern.

    A table of objects holds fractions, and is classified exactly, by the same code without compilation.
    """
    n, (codes, flags) = columns.lines, _codes(table, columns, limits, routing or Routing.of_loop(columns.lines))
    groups: dict[Pattern, NDArray[np.int64]] = {}
    for code, rows in equal_rows(codes.reshape(-1, (SHELLS + n) * n), np.flatnonzero(flags & NOT_FINITE == 0)):
        pattern = _decode(code.tobytes(), n)
        groups[pattern] = np.concatenate([groups[pattern], rows]) if pattern in groups else rows
    return groups, flags


def pattern_of_one(table: NDArray[np.float64], columns: Columns) -> Pattern | None:
    """`classify` for one row of doubles with invariants and no chords, but quick. None if there is any flag."""
    codes, flags = _codes(table, columns, EXACT, Routing.of_loop(columns.lines))
    return None if flags[0] else _decode(codes.tobytes(), columns.lines)


def equal_rows(codes: NDArray[Any], rows: NDArray[np.int64]) -> Iterator[tuple[NDArray[Any], NDArray[np.int64]]]:
    """Each distinct code among `codes[rows]`, with the rows that have it."""
    if len(rows) and (codes[1:] == codes[:-1]).all():
        yield codes[rows[0]], rows
    elif len(rows):
        keys = np.ascontiguousarray(codes[rows]).view(f"V{codes[0].nbytes}").ravel()
        order = np.argsort(keys, kind="stable")
        for group in np.split(rows[order], np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
            yield codes[group[0]], group
