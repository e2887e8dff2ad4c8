"""What a picture shows of a graph: a card for each node, or for each class of nodes, and the edges between them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from loopdag.dag.identity import INDICES, Node, Notation

GEOMETRY = -1  # in place of a rank


@dataclass(frozen=True)
class Card:
    """What is shown of a node, or of a class of nodes."""

    name: str
    notation: Notation
    lines: int
    rank: int
    shift: int = 0
    family: Hashable = ()  # the set of lines: nodes of one family keep their place from rank to rank
    diagram: str = ""  # empty if there is only one
    rule: str = ""
    unshared: int = 1  # how often a recursion without sharing would compute it
    leaf: bool = False  # a scalar that needs no other integral
    target: bool = False
    members: tuple[Node, ...] = ()
    home: int = 0  # the diagram whose line numbers its name has

    @property
    def shared(self) -> bool:
        return self.unshared > len(self.members)


class Edge(NamedTuple):
    needed: Hashable
    user: Hashable
    kind: str
    uses: int


@dataclass(frozen=True)
class View:
    cards: Mapping[Any, Card]
    edges: Sequence[Edge]
    kind: str = "full"  # as `draw` calls it

    @property
    def folded(self) -> bool:
        return self.kind != "full"

    @property
    def has_geometry(self) -> bool:
        return any(card.rank == GEOMETRY for card in self.cards.values())

    def only(self, keys: Collection[Any]) -> View:
        cards = {key: card for key, card in self.cards.items() if key in keys}
        return View(cards, [edge for edge in self.edges if edge.needed in cards and edge.user in cards])

    def without_geometry(self) -> View:
        return self.only({key for key, card in self.cards.items() if card.rank != GEOMETRY})

    def overview(self) -> View:
        """One card for each number of lines and rank. `uses` then counts the edges between two classes."""
        classes = defaultdict[tuple[int, int], list[Card]](list)
        for card in self.cards.values():
            classes[card.lines, card.rank].append(card)
        place = {key: (card.lines, card.rank) for key, card in self.cards.items()}
        counts = Counter((place[edge.needed], place[edge.user], edge.kind) for edge in self.edges)
        cards = {key: _class_card(*key, members) for key, members in classes.items()}
        return View(cards, [Edge(*ends, count) for ends, count in counts.items()], "overview")


def _class_card(lines: int, rank: int, cards: Sequence[Card]) -> Card:
    symbol = Notation("Q", str(lines)) if rank == GEOMETRY else Notation("I", str(lines), INDICES[:rank])
    return Card(
        f"(n={lines}, geometry)" if rank == GEOMETRY else f"(n={lines}, R={rank})",
        symbol,
        lines,
        rank,
        rule=", ".join(sorted({card.rule for card in cards})),
        unshared=sum(card.unshared for card in cards),
        leaf=any(card.leaf for card in cards),
        target=any(card.target for card in cards),
        members=tuple(node for card in cards for node in card.members),
    )
