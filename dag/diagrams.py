"""Diagrams over the same external legs as one plan, and which of them follow from others."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Lines
from loopdag.nodes.pattern import MASSLESS, NO_LINE, OFF_SHELL, Pattern
from loopdag.nodes.shells.classify import Routing
from loopdag.nodes.shells.snapping import LEG, STATED_LEG, SUM

from .plan import Follows, Loop, Plan, Tensors
from .sharing import Chord, Sharing, combine

LegMasses = tuple[float | None, ...]  # squared; None for a leg that is off shell

FEWEST_LINES_TO_TRANSLATE = 5  # a box with its leaves at hand is as quick to compute


class Line(NamedTuple):
    chord: Chord
    mass2: complex


def loop_lines(legs: int, vertices: Sequence[Sequence[int]], mass2: Sequence[complex]) -> tuple[Line, ...]:
    """The legs of vertex j enter between lines j and j + 1."""
    entering = [tuple(int(leg in vertex) for leg in range(legs)) for vertex in vertices[:-1]]
    chords = accumulate(entering, lambda a, b: combine(a, b, 1), initial=(0,) * legs)
    return tuple(map(Line, chords, mass2))


def leg_squares(leg_masses: LegMasses) -> dict[Chord, float | None]:
    """The stated square of each difference of chords that is one leg, or none."""
    zero, squares = (0,) * len(leg_masses), dict[Chord, float | None]()
    for leg, mass2 in enumerate(leg_masses):
        for sign in (1, -1):
            squares[combine(zero, tuple(int(k == leg) for k in range(len(zero))), sign)] = mass2
    return squares | {zero: 0.0}


def _pattern(lines: Sequence[Line], leg_masses: LegMasses) -> Pattern:
    """The pattern that these lines have at a point without coincidences."""
    chords, masses, known = [line.chord for line in lines], [line.mass2 for line in lines], set(lines)
    zero, squares = (0,) * len(leg_masses), leg_squares(leg_masses)

    def shell(a: Chord, b: Chord) -> int:
        square = squares.get(combine(a, b, -1))
        if square == 0:
            return MASSLESS
        return masses.index(square) if square and ((a, square) in known or (b, square) in known) else OFF_SHELL

    shells = {a: {b: shell(a, b) for b in set(chords)} for a in set(chords)}
    return Pattern(
        tuple(map(chords.index, chords)),
        tuple(masses.index(m) if m else MASSLESS for m in masses),
        tuple(m.imag != 0 for m in masses),
        tuple(tuple(shells[a][b] for b in chords) for a in chords),
        chords.index(zero) if zero in chords else NO_LINE,
    )


def _followers(sharing: Sharing, loops: Sequence[Lines], ranks: Sequence[int], order: list[int]) -> dict[int, Follows]:
    """The loops that are an earlier one but for the routing of k. `order` has the most lines and highest rank first."""
    same, mirrored, shifted = dict[Lines, int](), dict[Hashable, int](), dict[Hashable, int]()
    inside, found = set[Hashable](), dict[int, Follows]()  # `inside`: the forms whose tensors a larger loop needs
    for k in order:
        lines = tuple(sorted(loops[k]))
        mirror, placed = sharing.placed(lines, shifts=False), sharing.placed(lines, shifts=True)
        if (source := same.get(lines, mirrored.get(mirror.form))) is not None:
            found[k] = Follows(source, mirror.sign * sharing.placed(tuple(sorted(loops[source])), shifts=False).sign)
        elif len(lines) >= FEWEST_LINES_TO_TRANSLATE and placed.form in shifted and mirror.form not in inside:
            theirs = sharing.placed(tuple(sorted(loops[shifted[placed.form]])), shifts=True)
            found[k] = Follows(shifted[placed.form], placed.sign * theirs.sign, (placed.lines[0], theirs.lines[0]))
        else:
            shifted.setdefault(placed.form, k)
            for n in range(max(FEWEST_LINES_TO_TRANSLATE, len(lines) - ranks[k] + 1), len(lines)):
                inside |= {sharing.placed(subset, shifts=False).form for subset in combinations(lines, n)}
        same.setdefault(lines, k)
        mirrored.setdefault(mirror.form, k)
    return found


@dataclass(frozen=True)
class Diagrams:
    """The lines of each diagram, with their masses: a plan, and what turns momenta into its table of points."""

    loops: tuple[tuple[Line, ...], ...]
    ranks: tuple[int, ...]
    leg_masses: LegMasses
    method: str

    def __reduce__(self) -> tuple[type[Diagrams], tuple[object, ...]]:
        return Diagrams, (self.loops, self.ranks, self.leg_masses, self.method)

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """Each once. A plan numbers them in this order."""
        return tuple(dict.fromkeys(line for loop in self.loops for line in loop))

    @cached_property
    def plan(self) -> Plan:
        return _plan(self)


@lru_cache(maxsize=16)
def _plan(diagrams: Diagrams) -> Plan:
    number = {line: k for k, line in enumerate(diagrams.lines)}
    loops, ranks = [tuple(number[line] for line in loop) for loop in diagrams.loops], diagrams.ranks
    pattern, chords = _pattern(diagrams.lines, diagrams.leg_masses), tuple(line.chord for line in diagrams.lines)
    order = sorted(range(len(loops)), key=lambda k: (-len(loops[k]), -ranks[k]))
    follows = _followers(Sharing(chords, pattern.mass, ()), loops, ranks, order)
    order.sort(key=follows.__contains__)
    return Plan(
        Columns(len(chords), has_low_words=True),
        pattern,
        tuple(Loop(lines, Tensors(rank), follows.get(k)) for k, (lines, rank) in enumerate(zip(loops, ranks))),
        diagrams.method,
        Sharing(chords, pattern.mass, tuple(loops[k] for k in order)),
    )


@lru_cache(maxsize=16)
def routings(diagrams: Diagrams) -> list[Routing]:
    """For each diagram, but without the momenta."""
    masses, squares = diagrams.leg_masses, leg_squares(diagrams.leg_masses)
    legs = np.zeros((0, len(masses), 4)), np.array([m or 0.0 for m in masses], float)

    def routing(lines: Sequence[Line]) -> Routing:
        kinds, stated, members = (np.zeros((len(lines), len(lines)), dtype) for dtype in (np.int8, float, np.int64))
        for i, j in combinations(range(len(lines)), 2):
            between = combine(lines[j].chord, lines[i].chord, -1)
            kinds[i, j] = SUM if between not in squares else LEG if squares[between] is None else STATED_LEG
            stated[i, j], members[i, j] = squares.get(between) or 0, _bits(x == max(between) for x in between)
        return Routing(kinds, stated, members, *legs, _bits(m is not None for m in masses))

    return list(map(routing, diagrams.loops))


def _bits(flags: Iterable[bool]) -> int:
    return sum(flag << k for k, flag in enumerate(flags))
