"""Chords, masses and invariants of a point, exactly on the shells that its pattern names."""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

from .arithmetic.functions import floor, real_log, real_sqrt
from .arithmetic.number import (
    UNIT,
    ZERO,
    I,
    Number,
    column,
    dot,
    ldexp,
    precision,
    promoted,
    radius,
    size,
    total,
    where,
    with_radius,
)
from .arithmetic.tape import once_per_tape
from .columns import Columns
from .pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, NO_LINE, OFF_SHELL, Pattern

Vector = tuple[Number, ...]
Pair = tuple[int, int]
METRIC = (1, -1, -1, -1)
LOG2_E = Fraction(1442695, 1000000)


@dataclass(frozen=True, eq=False)
class Kinematics:
    """All in units of 2**exponent, near the largest scale, so that results do not depend on the user's unit."""

    pattern: Pattern
    chords: Sequence[Vector]
    mass2: Sequence[Number]
    invariants: Mapping[Pair, Number]  # of the pairs i < j that are first with their chord
    mu2: Number
    exponent: Number

    def s(self, i: int, j: int) -> Number:
        """(q_i - q_j)^2"""
        i, j = sorted((self.pattern.chord[i], self.pattern.chord[j]))
        return ZERO if i == j else self.invariants[i, j]

    @once_per_tape
    def Y(self, i: int, j: int) -> Number:
        """The Cayley matrix, m_i^2 + m_j^2 - (q_i - q_j)^2."""
        if i > j:
            return self.Y(j, i)
        if self.pattern.vanishes(i, j):
            return ZERO
        for on_shell, other in ((i, j), (j, i)):
            if self.pattern.shell[i][j] == self.pattern.mass[on_shell]:
                return self.mass2[other]
        return total([self.mass2[i], self.mass2[j], -self.s(i, j)])


def minkowski(p: Vector, k: Vector) -> Number:
    return dot((a if sign > 0 else -a, b) for a, b, sign in zip(p, k, METRIC))


def difference(p: Vector, k: Vector) -> Vector:
    return tuple(a - b for a, b in zip(p, k))


def _square(chords: Sequence[Vector], pair: Pair) -> Number:
    p = difference(chords[pair[0]], chords[pair[1]])
    return minkowski(p, p)


def _solve(matrix: list[list[Number]], right: list[Number]) -> list[Number]:
    """Gaussian elimination for a positive definite matrix, which needs no pivoting."""
    if not right:
        return []
    inverse = 1 / matrix[0][0]
    factors = [row[0] * inverse for row in matrix[1:]]
    rest = _solve(
        [
            [x - factor * y for x, y in zip(row[1:], matrix[0][1:])]
            for row, factor in zip(matrix[1:], factors)
        ],
        [x - factor * right[0] for x, factor in zip(right[1:], factors)],
    )
    return [(right[0] - dot(zip(matrix[0][1:], rest))) * inverse, *rest]


def _newton_step(
    chords: list[Vector], targets: Mapping[Pair, Number], fixed: int, damping: Fraction
) -> list[Vector]:
    """The least move of the chords that gives the target invariants, to first order."""

    def sign(pair: Pair, line: int) -> int:
        return 0 if line == fixed else (line == pair[0]) - (line == pair[1])

    legs = {pair: difference(chords[pair[0]], chords[pair[1]]) for pair in targets}
    overlap = [
        [
            dot(zip(legs[min(a, b)], legs[max(a, b)])) * (shared * (1 + damping * (a == b)))
            if (shared := sum(sign(a, line) * sign(b, line) for line in a))
            else ZERO
            for b in legs
        ]
        for a in legs
    ]
    weights = _solve(overlap, [(target - _square(chords, pair)) / 2 for pair, target in targets.items()])
    moves = [[(w * sign(pair, i), legs[pair]) for pair, w in zip(legs, weights)] for i in range(len(chords))]
    return [
        tuple(
            with_radius(q[mu] + dot((w * METRIC[mu], p[mu]) for w, p in move), ZERO) for mu in range(4)
        )  # any chords will do as the start of the next step, so they are exact
        for q, move in zip(chords, moves)
    ]


def _onto_shells(chords: list[Vector], targets: Mapping[Pair, Number], fixed: int) -> list[Vector]:
    """Chords with the target invariants. What is left undone, beyond rounding, becomes their radius."""
    if not targets:
        return chords
    bits = precision().bits
    for _ in range((bits // 26).bit_length()):  # each step doubles the digits, starting from 26 bits or more
        chords = _newton_step(chords, targets, fixed, Fraction(1, 2 ** (3 * bits // 4 + 8)))
    left = size(
        *(
            (_square(chords, (i, j)) - target) / size(*difference(chords[i], chords[j]))
            for (i, j), target in targets.items()
        )
    )
    left = where(left - Fraction(16, 2 ** precision().guarded_bits), left, 0)
    return [tuple(with_radius(x, left) for x in q) for q in chords]


def _consistent(
    pattern: Pattern, chords: list[Vector], mass2: list[Number], stated: Mapping[Pair, Number]
) -> tuple[list[Vector], dict[Pair, Number]]:
    """Invariants that are on shell, else as stated, else those of the chords; and chords that fit them."""
    pairs = list(combinations(sorted(set(pattern.chord)), 2))
    shells = {pair: pattern.shell[pair[0]][pair[1]] for pair in pairs}
    on_shell = {pair: ZERO if m == MASSLESS else mass2[m] for pair, m in shells.items() if m != OFF_SHELL}
    if len(set(pattern.chord)) > MOST_INDEPENDENT_CHORDS:
        fixed = 0 if pattern.origin == NO_LINE else pattern.origin
        # Six chords cannot have any fifteen invariants, so the stated ones are met by damped least squares.
        for _ in range(2 if stated else 0):
            chords = _newton_step(chords, {pair: stated[pair] for pair in pairs}, fixed, Fraction(1, 2**40))
        chords, stated = _onto_shells(chords, on_shell, fixed), {}
    known = {**stated, **on_shell}
    # Rounding an invariant moves the point, by next to nothing, but the same point enters every minor: it is
    # not an error that the recursion amplifies. So it keeps only the radius that the chords give it.
    of_chords = (
        16 * radius(*(x for q in chords for x in q))
        if len(set(pattern.chord)) > MOST_INDEPENDENT_CHORDS
        else ZERO
    )
    invariants = {
        pair: known[pair] if pair in known else with_radius(_square(chords, pair), of_chords)
        for pair in pairs
    }
    return [chords[first] for first in pattern.chord], invariants


def read(pattern: Pattern, columns: Columns) -> Kinematics:
    """The kinematics in a row of the table of points."""
    n = columns.lines
    mass2 = [
        ZERO
        if m == MASSLESS
        else column(columns.masses + 2 * m) + I * column(columns.masses + 2 * m + 1) * int(width)
        for m, width in zip(pattern.mass, pattern.width)
    ]
    chords = [
        tuple(column(columns.chords + 4 * i + mu) for mu in range(4))
        if columns.has_chords and i != pattern.origin
        else (ZERO,) * 4
        for i in pattern.chord
    ]
    pairs = combinations(range(n), 2) if columns.has_invariants else ()
    stated = {(i, j): column(columns.invariants + n * j + i) for i, j in pairs}

    largest = size(*(x for q in chords for x in q), real_sqrt(size(*mass2, *stated.values())))
    exponent = where(largest, floor(real_log(largest) * LOG2_E), 0)
    chords = [tuple(ldexp(x, -exponent) for x in q) for q in chords]
    mass2 = [ldexp(m, -2 * exponent) for m in mass2]
    stated = {pair: ldexp(s, -2 * exponent) for pair, s in stated.items()}
    chords, invariants = _consistent(pattern, chords, mass2, stated)
    return Kinematics(pattern, chords, mass2, invariants, ldexp(column(columns.mu2), -2 * exponent), exponent)


def moved(point: Kinematics, distance: Number, seed: int) -> Kinematics:
    """A point nearby, with the same zeros in Y and no other coincidence: a step in the limit to `point`."""
    draw = random.Random(seed)
    pattern = point.pattern.moved()

    def step(scale: Number) -> Number:
        return scale * distance * Fraction(draw.choice((-1, 1)) * draw.randrange(2**20, 2**21), 2**21)

    masses = [m + step(m) for m in point.mass2]
    mass2 = [ZERO if m == MASSLESS else masses[m] for m in pattern.mass]
    chords, stated = list(point.chords), {}
    if len(set(pattern.chord)) > MOST_INDEPENDENT_CHORDS:
        reach = size(*(x for q in chords for x in q))
        reach = promoted(where(reach, reach, UNIT))
        chords = [
            q if i == pattern.origin else tuple(x + step(reach) for x in q) for i, q in enumerate(chords)
        ]
    else:
        for i, j in combinations(range(len(chords)), 2):
            stated[i, j] = point.s(i, j) + step(promoted(size(point.Y(i, j))))
    chords, invariants = _consistent(pattern, chords, mass2, stated)
    return Kinematics(pattern, chords, mass2, invariants, point.mu2, point.exponent)
