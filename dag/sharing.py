"""Which sub-integrals of many diagrams over the same legs are equal.

A chord is a sum of legs, written as a tuple of whole coefficients. Momentum conservation lets us add the same
number to all of them, so the last is kept at zero.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.kinematics import Twin

from .identity import Node

Chord = tuple[int, ...]


def combine(a: Chord, b: Chord, sign: int) -> Chord:
    """a + sign b"""
    last = a[-1] + sign * b[-1]
    return tuple([x + sign * y - last for x, y in zip(a, b)])


def subsets(loop: Lines) -> Iterator[Lines]:
    """Each is sorted. The largest come first."""
    lines = sorted(set(loop))
    return (some for count in range(len(lines), 0, -1) for some in combinations(lines, count))


class Placed(NamedTuple):
    """Some lines after k -> sign (k - origin), with the sign and origin that give all equal sets one form."""

    form: Hashable
    sign: int
    lines: Lines  # in the order of the form


Placing = tuple[tuple[Chord, ...], int, tuple[int, ...]]  # the moved chords in order, the sign, and where each was


def _placing(chords: tuple[Chord, ...], masses: tuple[int, ...], shifts: bool) -> Placing:
    """The origin and sign under which the lines sort first. Of the masses only their order counts."""
    choices = []
    for origin in chords if shifts else [(0,) * len(chords[0])]:
        for sign in (1, -1):
            moved = [combine(q, origin, -1) if sign > 0 else combine(origin, q, -1) for q in chords]
            lines, order = zip(*sorted(zip(zip(moved, masses), range(len(chords)))))
            choices.append((lines, -sign, order))
    lines, minus_sign, order = min(choices)
    return tuple(q for q, _ in lines), -minus_sign, order


@dataclass(frozen=True)
class Sharing:
    """Of equal sets of lines, the one in the earliest loop stands for all.

    A scalar does not change under a shift or a reversal of k. A tensor changes its sign under a reversal if its
    rank is odd, and a shift would mix its ranks.
    """

    chords: tuple[Chord, ...]
    masses: tuple[int, ...]  # equal for lines of equal mass
    loops: tuple[Lines, ...]

    def __reduce__(self) -> tuple[type[Sharing], tuple[object, ...]]:
        return Sharing, (self.chords, self.masses, self.loops)

    @cached_property
    def _placed(self) -> dict[tuple[Lines, bool], Placed]:
        return {}

    @cached_property
    def _placing(self) -> Callable[[tuple[Chord, ...], tuple[int, ...], bool], Placing]:
        return cache(_placing)

    def placed(self, lines: Lines, shifts: bool) -> Placed:
        """With `shifts` false, only reversals count."""
        if (lines, shifts) not in self._placed:
            masses = [self.masses[i] for i in lines]
            chords, ranking = tuple(self.chords[i] for i in lines), tuple(map(sorted(masses).index, masses))
            moved, sign, order = self._placing(chords, ranking, shifts)
            form = moved, tuple(masses[k] for k in order), shifts
            self._placed[lines, shifts] = Placed(form, sign, tuple(lines[k] for k in order))
        return self._placed[lines, shifts]

    @cached_property
    def _first(self) -> dict[Hashable, Placed]:
        sets = dict.fromkeys(lines for loop in self.loops for lines in subsets(loop))
        first: dict[Hashable, Placed] = {}
        for placed in (self.placed(lines, shifts) for lines in sets for shifts in (True, False)):
            first.setdefault(placed.form, placed)
        return first

    def _image(self, lines: Lines, shifts: bool) -> tuple[Lines, int]:
        """The lines that stand for these, each with its power, and the sign between the two loop momenta."""
        own = self.placed(tuple(dict.fromkeys(lines)), shifts)
        first = self._first.get(own.form, own)
        image = dict(zip(own.lines, first.lines))
        return tuple(sorted(image[i] for i in lines)), own.sign * first.sign

    @cached_property
    def _massless(self) -> Sharing:
        return replace(self, masses=(0,) * len(self.masses))

    def twin(self, lines: Lines, with_masses: bool) -> Twin:
        """The set that stands for these distinct lines after a shift or a reversal of k."""
        sharing = self if with_masses else self._massless
        own = sharing.placed(lines, shifts=True)
        first = sharing._first.get(own.form, own)
        return Twin(tuple(sorted(first.lines)), dict(zip(own.lines, first.lines)), own.sign * first.sign)

    def mirror(self, node: Node) -> Integral | None:
        """The tensor whose negative this node is, if it is not the first of the two."""
        if not isinstance(node, Integral) or node.rank % 2 == 0 or not node.lines:
            return None
        lines, sign = self._image(node.lines, shifts=False)
        return replace(node, lines=lines) if sign < 0 else None

    def identify(self, node: Node) -> Node:
        """The one node that stands for all that are equal to this."""
        if not isinstance(node, Integral) or node.rank % 2 or not node.lines:
            return node
        lines, _ = self._image(node.lines, shifts=node.rank == 0)
        return node if lines == node.lines else replace(node, lines=lines)
