"""Chords, masses and invariants of a point, exactly on the shells that its pattern names."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from loopdag.compiler.functions import floor, real_log, real_sqrt, smaller
from loopdag.compiler.number import (
    UNIT,
    ZERO,
    Number,
    column,
    complex_column,
    ldexp,
    number,
    precision,
    promoted,
    radius,
    size,
    total,
    where,
    with_radius,
)
from loopdag.compiler.tape import DOUBLE, once_per_tape

from .columns import Columns
from .integral import Lines
from .pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, NO_LINE, OFF_SHELL, Pattern
from .projection import Pair, Vector, newton_step, onto_shells, square

LOG2_E = Fraction(1442695, 1000000)
DAMPING, LEAST_WEIGHT = Fraction(1, 2**40), Fraction(1, 2**32)  # of the fit to stated invariants


class Twin(NamedTuple):
    """The lines that stand for all sets that a shift or a reversal of k turns into each other."""

    lines: Lines
    image: Mapping[int, int]  # of each line of the set
    sign: int  # of the differences of the chords


def itself(lines: Lines, with_masses: bool) -> Twin:
    return Twin(lines, {i: i for i in lines}, 1)


@dataclass(frozen=True, eq=False)
class Kinematics:
    """All in units of 2**exponent, near the largest scale, so that results do not depend on the user's unit."""

    pattern: Pattern
    chords: Sequence[Vector]
    mass2: Sequence[Number]
    invariants: Mapping[Pair, Number]  # of the pairs i < j that are first with their chord
    mu2: Number
    exponent: Number
    twin: Callable[[Lines, bool], Twin] = itself  # with the same masses, or with any
    spare_bits: Number = ZERO  # by how many bits the quadrature may fall short of the working precision

    def representative(self, lines: Lines) -> Lines:
        """Of all sets of lines with the same scalar integral."""
        return self.twin(lines, True).lines

    def pair(self, i: int, j: int) -> Pair:
        """The key of the invariant between two lines."""
        i, j = self.pattern.chord[i], self.pattern.chord[j]
        return (i, j) if i < j else (j, i)

    def s(self, i: int, j: int) -> Number:
        """(q_i - q_j)^2"""
        i, j = self.pair(i, j)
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

    @once_per_tape
    def inverse_range(self, i: int, j: int) -> Number:
        """One over the change of (q_i - q_j)^2 that may change an integral by its own size."""
        y, m_i, m_j = self.Y(i, j), self.mass2[i], self.mass2[j]
        if not (m_i and m_j):
            return 1 / size(y)
        return where(-y.real, size(y) / size(y * y - 4 * m_i * m_j), 1 / size(y, m_i, m_j))


def _must_agree(pattern: Pattern, chords: Sequence[Vector], loops: Sequence[Lines]) -> bool:
    """Whether the rules need chords with just these invariants. A point may also be given by its invariants alone."""
    most = max(len({pattern.chord[i] for i in loop}) for loop in loops)
    return most > MOST_INDEPENDENT_CHORDS and any(map(any, chords))


def _damping(stated: Mapping[Pair, Number], on_shell: Mapping[Pair, Number], mass2: list[Number]) -> dict[Pair, Number]:
    """What cannot be met goes to the large invariants. The integral varies with each on the scale of its Y."""
    scales = {(i, j): size(mass2[i] + mass2[j] - s) for (i, j), s in stated.items() if (i, j) not in on_shell}
    largest = size(*stated.values())
    weights = {pair: size(number(LEAST_WEIGHT), smaller(x / largest, 1) ** 2) for pair, x in scales.items()}
    least = 1 / size(UNIT, *(1 / weight for weight in weights.values()))
    return {pair: promoted(weights.get(pair, least)) * DAMPING for pair in stated}


def _consistent(
    pattern: Pattern,
    loops: Sequence[Lines],
    chords: list[Vector],
    mass2: list[Number],
    stated: Mapping[Pair, Number],
    pinned: Lines = (),
) -> tuple[list[Vector], dict[Pair, Number]]:
    """Invariants that are on shell, else as stated, else those of the chords; and chords that fit them."""
    pairs = sorted({pair for loop in loops for pair in combinations(sorted({pattern.chord[i] for i in loop}), 2)})
    shells = {pair: pattern.shell[pair[0]][pair[1]] for pair in pairs}
    on_shell = {pair: ZERO if m == MASSLESS else mass2[m] for pair, m in shells.items() if m != OFF_SHELL}
    of_chords = ZERO
    fixed = {pattern.chord[i] for i in pinned} or {0 if pattern.origin == NO_LINE else pattern.origin}
    if _must_agree(pattern, chords, loops):
        # Six chords cannot have any fifteen invariants, so the stated ones are met by damped least squares.
        for _ in range(2 if stated else 0):
            targets = {pair: stated[pair] for pair in pairs}
            chords = newton_step(chords, targets, fixed, _damping(targets, on_shell, mass2))
        chords, stated = onto_shells(chords, on_shell, fixed), {}
        of_chords = 16 * radius(*(x for q in chords for x in q)) if on_shell else ZERO
    elif not stated and len(fixed) < len(set(pattern.chord)) <= MOST_INDEPENDENT_CHORDS and pattern.needs_projection:
        # The square of a sum of rounded legs is far less accurate than the angle between them.
        legs = (sorted(pattern.chord[k] for k in (i - 1, i)) for i in range(len(chords)))
        targets = {(i, j): on_shell[i, j] for i, j in legs if (i, j) in on_shell}
        chords = onto_shells(chords, targets, fixed, quickly=precision() == DOUBLE)
        of_chords = 16 * radius(*(x for q in chords for x in q))
    known = {**stated, **on_shell}
    # Rounding an invariant moves the point, by next to nothing, but the same point enters every minor: it is
    # not an error that the recursion amplifies. So it keeps only the radius that the chords give it.
    invariants = {
        pair: known[pair] if pair in known else with_radius(square(chords, pair), of_chords) for pair in pairs
    }
    return [chords[first] for first in pattern.chord], invariants


def vector_at(first_column: int) -> Vector:
    return tuple(column(first_column + mu) for mu in range(4))


def read(pattern: Pattern, columns: Columns, loops: Sequence[Lines], pinned: Lines = ()) -> Kinematics:
    """The kinematics in a row of the table of points, with the invariants of the lines that meet in a loop.

    The chords of `pinned` lines are on shell already.
    """
    mass2 = [
        ZERO if m == MASSLESS else (complex_column if width else column)(columns.masses + 2 * m)
        for m, width in zip(pattern.mass, pattern.width)
    ]
    chords = [
        vector_at(columns.chords + 4 * i) if columns.has_chords and i != pattern.origin else (ZERO,) * 4
        for i in pattern.chord
    ]
    if columns.has_low_words and any(map(any, chords)):  # with no chord but zero, there is nothing to move
        low_words = [vector_at(columns.low_words + 4 * i) for i in pattern.chord]
        chords = [tuple(with_radius(x + dx, ZERO) for x, dx in zip(*pair)) for pair in zip(chords, low_words)]
    pairs = (pair for loop in loops if columns.has_invariants for pair in combinations(sorted(set(loop)), 2))
    stated = {(i, j): column(columns.invariant(j, i)) for i, j in pairs}

    largest = size(*(x for q in chords for x in q), real_sqrt(size(*mass2, *stated.values())))
    exponent = where(largest, floor(real_log(largest) * LOG2_E), 0)
    chords = [tuple(ldexp(x, -exponent) for x in q) for q in chords]
    mass2 = [ldexp(m, -2 * exponent) for m in mass2]
    stated = {pair: ldexp(s, -2 * exponent) for pair, s in stated.items()}
    chords, invariants = _consistent(pattern, loops, chords, mass2, stated, pinned)
    return Kinematics(pattern, chords, mass2, invariants, ldexp(column(columns.mu2), -2 * exponent), exponent)


def with_twins(point: Kinematics, twin: Callable[[Lines, bool], Twin]) -> Kinematics:
    """Twins share their minors, so they must have the very same invariants. One that is on shell is exact."""
    first = {pair: twin(pair, False).lines for pair in point.invariants}
    exact = {first[i, j]: s for (i, j), s in point.invariants.items() if point.pattern.shell[i][j] != OFF_SHELL}
    invariants = {pair: exact[lines] if lines in exact else point.s(*lines) for pair, lines in first.items()}
    return replace(point, invariants=invariants, twin=twin)


def displaced(point: Kinematics, distance: Number, seed: int) -> Kinematics:
    """A point nearby, with the same zeros in Y and no other coincidence: a step in the limit to `point`."""
    draw = random.Random(seed)
    pattern, loops = point.pattern.displaced(), [tuple(range(len(point.chords)))]

    def step(scale: Number) -> Number:
        return scale * distance * Fraction(draw.choice((-1, 1)) * draw.randrange(2**20, 2**21), 2**21)

    masses = [m + step(m) for m in point.mass2]
    mass2 = [ZERO if m == MASSLESS else masses[m] for m in pattern.mass]
    chords, stated = list(point.chords), {}
    if _must_agree(pattern, chords, loops):
        reach = size(*(x for q in chords for x in q))
        reach = promoted(where(reach, reach, UNIT))
        chords = [q if i == pattern.origin else tuple(x + step(reach) for x in q) for i, q in enumerate(chords)]
    else:
        for i, j in combinations(range(len(chords)), 2):
            stated[i, j] = point.s(i, j) + step(promoted(size(point.Y(i, j))))
    chords, invariants = _consistent(pattern, loops, chords, mass2, stated)
    return Kinematics(pattern, chords, mass2, invariants, point.mu2, point.exponent)
