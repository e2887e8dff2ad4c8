"""The integrals that an amplitude needs: one loop for all diagrams that differ only in the routing of k.

A numerator is the same function of k in any routing. So instead of shifting the tensors, k is shifted in it, and the
numerators of such diagrams are added before they meet the tensors.
"""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

from .diagrams import Diagrams
from .sharing import Chord, combine


class Member(NamedTuple):
    """A diagram whose loop momentum is sign k + shift."""

    diagram: int
    sign: int
    shift: Chord


class Family(NamedTuple):
    """Diagrams with the same lines."""

    members: tuple[Member, ...]
    loops: tuple[int, ...]  # that hold their integrals, for each power of ktilde^2 from 0 on


def _members(diagrams: Diagrams, merge: bool) -> list[list[Member]]:
    """The first of each family has its highest rank, and keeps its routing."""
    plan, found = diagrams.plan, dict[Hashable, list[Member]]()
    assert plan.sharing is not None

    def placed(k: int, shifts: bool) -> tuple[Hashable, int, Chord]:
        assert plan.sharing is not None
        form, sign, lines = plan.sharing.placed(tuple(sorted(plan.loops[k].lines)), shifts)
        return form, sign, diagrams.lines[lines[0]].chord

    for k in sorted(range(len(plan.loops)), key=lambda k: -diagrams.ranks[k]):
        members = found.setdefault(placed(k, True)[0] if merge else k, [])
        first = members[0].diagram if members else k
        shifts = placed(k, False)[0] != placed(first, False)[0]
        (_, sign, chord), (_, their_sign, their_chord) = placed(k, shifts), placed(first, shifts)
        members.append(Member(k, sign * their_sign, combine(chord, their_chord, -sign * their_sign)))
    return sorted(found.values())


def families(
    diagrams: Diagrams, tildes: tuple[tuple[int, ...], ...], merge: bool
) -> tuple[Diagrams, tuple[Family, ...]]:
    """`tildes` has, for each diagram, the rank that goes with each power of ktilde^2."""
    groups, found = _members(diagrams, merge), []
    loops = [diagrams.loops[members[0].diagram] for members in groups]
    ranks = [diagrams.ranks[members[0].diagram] for members in groups]
    powers: list[int] = []
    for number, members in enumerate(groups):
        own, first = [tildes[member.diagram] for member in members], len(loops)
        for power in range(max(map(len, own))):
            loops.append(loops[number])
            ranks.append(max(x[power] for x in own if power < len(x)))
            powers.append(power + 1)
        found.append(Family(tuple(members), (number, *range(first, len(loops)))))
    needed = replace(diagrams, loops=tuple(loops), ranks=tuple(ranks), tildes=tuple(powers), owner=diagrams.plan.owner)
    return diagrams if needed == diagrams else needed, tuple(found)
