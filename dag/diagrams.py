"""Diagrams over the same external legs as one plan, and which of them follow from others."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from itertools import accumulate, combinations, product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Lines
from loopdag.nodes.pattern import MASSLESS, NO_LINE, Pattern, SparseShells
from loopdag.nodes.shells.classify import Routing
from loopdag.nodes.shells.screen import Screen
from loopdag.nodes.shells.snapping import LEG, STATED_LEG, SUM

from .collector import collector_paused
from .ownership import NO_OWNER, Owner, owner_of
from .plan import Follows, Loop, Plan, Tensors
from .sharing import Chord, Sharing, combine

FEWEST_LINES_TO_TRANSLATE = 5  # a box with its leaves at hand is as quick to compute
RECEIVED_PLANS_KEPT = 32  # by a worker, which cannot tell when the sender lets go of them


class Varying(NamedTuple):
    """A squared mass that comes with each point. The table of points has two more columns for each, after the legs."""

    number: int
    imag: bool  # whether it has a width


Mass2 = complex | Varying
LegMasses = tuple[float | Varying | None, ...]  # squared; None for a leg that is off shell


class Line(NamedTuple):
    chord: Chord
    mass2: Mass2


class MassTable(NamedTuple):
    """Some squared masses, ready to be read for any points."""

    fixed: NDArray[np.float64]  # (masses, 2), with zero for those that vary
    varying: list[tuple[int, int]]  # the place of each of those, and its number

    @staticmethod
    def of(masses: Sequence[Mass2]) -> MassTable:
        fixed = np.array([0 if isinstance(m, Varying) else m for m in masses], complex).view(float).reshape(-1, 2)
        return MassTable(fixed, [(k, m.number) for k, m in enumerate(masses) if isinstance(m, Varying)])


def loop_lines(legs: int, vertices: Sequence[Sequence[int]], mass2: Sequence[Mass2]) -> tuple[Line, ...]:
    """The legs of vertex j enter between lines j and j + 1."""
    entering = [tuple(int(leg in vertex) for leg in range(legs)) for vertex in vertices[:-1]]
    chords = accumulate(entering, lambda a, b: combine(a, b, 1), initial=(0,) * legs)
    return tuple(map(Line, chords, mass2))


def leg_squares(leg_masses: LegMasses) -> dict[Chord, float | Varying | None]:
    """The stated square of each difference of chords that is one leg, or none."""
    zero, squares = (0,) * len(leg_masses), dict[Chord, float | Varying | None]()
    for leg, mass2 in enumerate(leg_masses):
        for sign in (1, -1):
            squares[combine(zero, tuple(int(k == leg) for k in range(len(zero))), sign)] = mass2
    return squares | {zero: 0.0}


Key = TypeVar("Key")


def _first_places(items: Sequence[Key]) -> dict[Key, int]:
    return {item: k for k, item in reversed(list(enumerate(items)))}


def _pattern(lines: Sequence[Line], leg_masses: LegMasses) -> Pattern:
    """The pattern that these lines have at a point without coincidences."""
    with_chord, with_mass = _first_places([x.chord for x in lines]), _first_places([x.mass2 for x in lines])
    chord, known, squares = tuple(with_chord[x.chord] for x in lines), set(lines), leg_squares(leg_masses)

    def on_shell() -> Iterator[tuple[int, int, int]]:
        for (a, i), (leg, square) in product(with_chord.items(), squares.items()):
            if square is not None and (b := combine(a, leg, 1)) in with_chord:
                if square == 0:
                    yield i, with_chord[b], MASSLESS
                elif (a, square) in known or (b, square) in known:
                    yield i, with_chord[b], with_mass[square]

    return Pattern(
        chord,
        tuple(with_mass[x.mass2] if x.mass2 else MASSLESS for x in lines),
        tuple(bool(x.mass2.imag) for x in lines),
        SparseShells(chord, tuple(sorted(on_shell()))),
        with_chord.get((0,) * len(leg_masses), NO_LINE),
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
    tildes: tuple[int, ...] = ()  # of the last loops, which have these powers of ktilde^2 in their numerators
    owner: int = field(default=NO_OWNER, compare=False, repr=False)  # set if it is derived from other diagrams

    def __reduce__(self) -> tuple[Callable[..., Diagrams], tuple[object, ...]]:
        return _received, (self.loops, self.ranks, self.leg_masses, self.method, self.tildes)

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        """Each once. A plan numbers them in this order."""
        return tuple(dict.fromkeys(line for loop in self.loops for line in loop))

    @property
    def plan(self) -> Plan:
        return self._plan_and_owner[0]

    @cached_property
    def _plan_and_owner(self) -> tuple[Plan, Owner]:
        plan = _plan(self)
        owner = owner_of(plan.owner, len(plan.loops))
        return plan.interned(), owner

    @cached_property
    def coefficients(self) -> NDArray[np.float64]:
        """(lines, legs): of the legs in each chord."""
        return np.array([line.chord for line in self.lines], float)

    @cached_property
    def masses(self) -> tuple[Mass2, ...]:
        """All squared masses of lines and legs but zero, each once."""
        return tuple(dict.fromkeys(m for m in (*(line.mass2 for line in self.lines), *self.leg_masses) if m))

    @cached_property
    def line_masses(self) -> MassTable:
        return MassTable.of([line.mass2 for line in self.lines])

    @cached_property
    def routings(self) -> list[Routing]:
        """For each diagram, but without the momenta, and with zero for the masses of legs that vary."""
        return _routings(self)

    @cached_property
    def screen(self) -> Screen | None:
        """Its windows are made for fixed masses."""
        if any(isinstance(m, Varying) for m in self.masses):
            return None
        loops, mass2 = [loop.lines for loop in self.plan.loops], self.line_masses.fixed.view(complex)[:, 0].tolist()
        return Screen.of(self.plan.columns, mass2, loops, self.routings)

    @cached_property
    def _with_leg_masses(self) -> dict[LegMasses, Diagrams]:
        return {}

    def with_leg_masses(self, masses: LegMasses) -> Diagrams:
        if masses not in self._with_leg_masses:
            self._with_leg_masses[masses] = replace(self, leg_masses=masses, owner=self.plan.owner)
        return self._with_leg_masses[masses]


@lru_cache(maxsize=RECEIVED_PLANS_KEPT)
def _received(*fields: Any) -> Diagrams:
    """Every task brings the diagrams anew, and finds what earlier ones have built."""
    return Diagrams(*fields)


@collector_paused()
def _plan(diagrams: Diagrams) -> Plan:
    number = {line: k for k, line in enumerate(diagrams.lines)}
    loops, ranks = [tuple(number[line] for line in loop) for loop in diagrams.loops], diagrams.ranks
    pattern, chords = _pattern(diagrams.lines, diagrams.leg_masses), tuple(line.chord for line in diagrams.lines)
    plain = len(loops) - len(diagrams.tildes)
    order = sorted(range(plain), key=lambda k: (-len(loops[k]), -ranks[k]))
    follows = _followers(Sharing(chords, pattern.mass, ()), loops, ranks, order)
    order.sort(key=follows.__contains__)
    wanted = map(Tensors, ranks, (0,) * plain + diagrams.tildes)
    return Plan(
        Columns(len(chords), has_low_words=True),
        pattern,
        tuple(Loop(lines, tensors, follows.get(k)) for k, (lines, tensors) in enumerate(zip(loops, wanted))),
        diagrams.method,
        Sharing(chords, pattern.mass, tuple(loops[k] for k in order)),
        owner=diagrams.owner or hash((chords, pattern, tuple(loops), ranks)),  # whole numbers hash alike everywhere
    )


def _routings(diagrams: Diagrams) -> list[Routing]:
    masses, squares = diagrams.leg_masses, leg_squares(diagrams.leg_masses)
    legs = np.zeros((0, len(masses), 4)), MassTable.of([m or 0.0 for m in masses]).fixed[None, :, 0].copy()

    @cache
    def routing(*chords: Chord) -> Routing:
        kinds, stated, members = (np.zeros((len(chords),) * 2, dtype) for dtype in (np.int8, float, np.int64))
        for i, j in combinations(range(len(chords)), 2):
            between = combine(chords[j], chords[i], -1)
            kinds[i, j] = SUM if between not in squares else LEG if squares[between] is None else STATED_LEG
            stated[i, j] = 0 if isinstance(square := squares.get(between), Varying) else square or 0
            members[i, j] = _bits(x == max(between) for x in between)
        return Routing(kinds, stated[None], members, *legs, _bits(m is not None for m in masses))

    return [routing(*(line.chord for line in loop)) for loop in diagrams.loops]


def _bits(flags: Iterable[bool]) -> int:
    return sum(flag << k for k, flag in enumerate(flags))
