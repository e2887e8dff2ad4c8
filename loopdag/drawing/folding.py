"""Folds the integrals of a view into their sets of lines, and those into topologies."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

from loopdag.dag.identity import Notation
from loopdag.nodes.integral import Integral

from .atlas import Atlas
from .symbols import Leg, Pinched, Propagator, function_name
from .views import Card, Edge, View


@dataclass(frozen=True, kw_only=True)
class Fold(Card):
    """A card that stands for others, and shows the Feynman diagram that they have in common."""

    pinched: Pinched
    parts: tuple[Hashable, ...]  # their keys in the view that was folded
    ranks: frozenset[int]
    asked_by: frozenset[int]  # the diagrams that end in it
    needed_by: frozenset[int]
    copies: int  # how many sets of lines it would stand for, if each diagram had its own
    sets: int = 1
    scalar: Card | None = None  # the scalar integral of that Feynman diagram, if it is among them

    @property
    def function(self) -> Notation:
        """Such as C0, or only C where that scalar is not among them."""
        return function_name(self.pinched, self.scalar.shift) if self.scalar else function_name(self.pinched, None)


def has_usual_name(node: Hashable) -> bool:
    """Whether it is a scalar integral. What stands for a pentagon in more dimensions is only a part of one."""
    return isinstance(node, Integral) and node.rank == node.tilde == 0 and (len(node.distinct) < 5 or node.shift <= 0)


def _folded(view: View, groups: Sequence[Fold], kind: str) -> View:
    """Only the edges between different groups are left, and `uses` counts them."""
    place = {part: k for k, group in enumerate(groups) for part in group.parts}
    counts = Counter[tuple[int, int]]()
    for needed, user, _, uses in view.edges:
        if place[needed] != place[user]:
            counts[place[needed], place[user]] += uses if view.folded else 1
    cards = {k: replace(group, family=k) for k, group in enumerate(groups)}
    return View(cards, [Edge(*ends, "scratch", count) for ends, count in counts.items()], kind)


def _totals(cards: Sequence[Card]) -> dict[str, Any]:
    return {
        "rule": ", ".join(sorted({rule for card in cards for rule in card.rule.split(", ")})),
        "rank": max(card.rank for card in cards),
        "unshared": sum(card.unshared for card in cards),
        "leaf": any(card.leaf for card in cards),
        "target": any(card.target for card in cards),
        "members": tuple(node for card in cards for node in card.members),
    }


def _set_of_lines(atlas: Atlas, parts: Mapping[Integral, Card]) -> Fold:
    """It is drawn and named as its simplest integral, of those asked for if these all have the same powers."""
    asked = {node: card for node, card in parts.items() if card.target}
    among = asked if len({card.notation.raised for card in asked.values()}) == 1 else parts
    simplest = min(among, key=lambda x: (len(x.lines), x.tilde, abs(x.shift), x.rank, parts[x].home))
    card = parts[simplest]
    needed_by = reduce(or_, (atlas.needed_by[node] for node in parts))
    order = sorted(parts, key=lambda x: (-x.rank, -x.tilde, -len(x.lines), -x.shift, parts[x].home, x.lines))
    return Fold(
        card.name,
        card.notation,
        card.lines,
        diagram=card.diagram,
        home=card.home,
        pinched=atlas.symbols.pinched(card.home, card.notation.scratched, card.notation.raised),
        parts=tuple(order),
        ranks=frozenset(node.rank for node in parts),
        asked_by=frozenset(k for node in asked for k in atlas.asked_by.get(node, ())),
        needed_by=frozenset(k for k in range(needed_by.bit_length()) if needed_by >> k & 1),
        copies=max(needed_by.bit_count(), 1),
        scalar=card if has_usual_name(simplest) else None,
        **_totals(list(parts.values())),
    )


def sets_of_lines(atlas: Atlas, integrals: View) -> View:
    """One card for all ranks, dimensions and powers of some lines, whatever the routing of k."""
    groups = defaultdict[Hashable, dict[Integral, Card]](dict)
    for node, card in integrals.cards.items():
        groups[atlas.set_of_lines(card)][node] = card
    return _folded(integrals, [_set_of_lines(atlas, parts) for parts in groups.values()], "lines")


def _legs_around(pinched: Pinched) -> tuple[int, ...]:
    """The number of legs at each vertex, the same for all rotations and reflections."""
    counts = tuple(map(len, pinched.vertices))
    return max((way[k:] + way[:k] for way in (counts, counts[::-1]) for k in range(len(way))), default=())


def _topology(legs: tuple[int, ...], parts: Mapping[Hashable, Fold]) -> Fold:
    cards, lines = list(parts.values()), len(legs)
    vertices = tuple((Leg(turn=k / lines),) * count for k, count in enumerate(legs))
    return Fold(
        f"(n={lines}, legs {'+'.join(map(str, legs))})",
        Notation("I", str(lines)),
        lines,
        pinched=Pinched((Propagator(),) * lines, vertices),
        parts=tuple(parts),
        ranks=frozenset(rank for card in cards for rank in card.ranks),
        asked_by=frozenset(k for card in cards for k in card.asked_by),
        needed_by=frozenset(k for card in cards for k in card.needed_by),
        copies=sum(card.copies for card in cards),
        sets=len(cards),
        **_totals(cards),
    )


def topologies(sets: View) -> View:
    """One card for the sets of lines that differ only in their masses, and in which leg enters where."""
    groups = defaultdict[tuple[int, ...], dict[Hashable, Fold]](dict)
    for key, card in sets.cards.items():
        assert isinstance(card, Fold)
        groups[_legs_around(card.pinched)][key] = card
    return _folded(sets, [_topology(legs, groups[legs]) for legs in sorted(groups, reverse=True)], "topologies")
