"""What a picture shows of a graph: all of it, what one node needs or feeds, or its (n, R) classes."""

from __future__ import annotations

import difflib
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import networkx as nx

from loopdag.dag.diagrams import Line, LineTable
from loopdag.dag.identity import INDICES, Minors, Node, Notation, Quadrature, as_typed, label, notation
from loopdag.nodes.integral import Integral, Lines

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
    folded: bool = False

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
        return View(cards, [Edge(*ends, count) for ends, count in counts.items()], folded=True)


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


def _repetitions(graph: nx.DiGraph) -> Counter[Node]:
    """How often a recursion without sharing would come to each integral."""
    count = Counter(graph.graph["targets"])
    for node in reversed(list(nx.topological_sort(graph))):
        if isinstance(node, Integral):
            count[node] += sum(count[user] * edge["uses"] for user, edge in graph.succ[node].items())
            count[node] = count[node] or 1  # a union of graphs keeps the targets of only one
    return count


class Found(NamedTuple):
    """A node of the graph, and what was asked for: the same but for a shift or reversal of the loop momentum."""

    node: Node
    asked: Node
    diagram: int


@dataclass(frozen=True, eq=False)
class Atlas:
    """A graph, with a name for each node. A plan brings the lines and names of its diagrams."""

    graph: nx.DiGraph
    diagrams: tuple[tuple[Line, ...], ...] = ()
    names: tuple[str, ...] = ()

    @cached_property
    def table(self) -> LineTable:
        """Its representatives are the nodes of the graph, since those are the first that it sees."""
        table = LineTable(self.diagrams)
        for node in self.graph:
            table.identify(node)
        return table

    @cached_property
    def _holders(self) -> dict[Lines, list[int]]:
        """The diagrams that have all lines of each family."""
        loops = [set(lines) for lines in LineTable(self.diagrams).numbers]
        families = {getattr(node, "lines", ()) for node in self.graph}
        return {lines: [k for k, loop in enumerate(loops) if loop.issuperset(lines)] for lines in families}

    def home(self, node: Node) -> int:
        """The diagram whose line numbers name the node."""
        first = self.graph.nodes[node]["diagram"]
        holders = self._holders[getattr(node, "lines", ())]
        return first if first in holders or not holders else holders[0]

    @cached_property
    def view(self) -> View:
        graph, cards, taken = self.graph, dict[Node, Card](), Counter[str]()
        repetitions, targets, loops = _repetitions(graph), set(graph.graph["targets"]), LineTable(self.diagrams).numbers
        for node, attributes in graph.nodes.items():
            home = self.home(node)
            text = label(node, loops[home]) if loops else attributes["label"]
            diagram = self.names[home] if len(self.names) > 1 and not isinstance(node, Quadrature) else ""
            name = f"{diagram}: {text}" if diagram else text
            taken[name] += 1  # in a union, lines that coincide at only some points give two nodes one label
            name += f" ({taken[name]})" * (taken[name] > 1)
            users = graph.succ[node] if isinstance(node, Quadrature) else [node]
            lines = min(len(user.lines) for user in users) - len(notation(text).raised)
            card = Card(name, notation(text), lines, GEOMETRY, 0, (), diagram, attributes["rule"], members=(node,))
            if isinstance(node, Minors):
                card = replace(card, family=node.lines, shift=int(node.gram))
            elif isinstance(node, Integral):
                leaf = node.rank == 0 and not any(isinstance(needed, Integral) for needed in graph.pred[node])
                facts: dict[str, Any] = {"unshared": repetitions[node], "leaf": leaf, "target": node in targets}
                card = replace(card, rank=node.rank, shift=node.shift, family=node.lines, **facts)
            cards[node] = card
        return View(cards, [Edge(a, b, edge["kind"], edge["uses"]) for a, b, edge in graph.edges(data=True)])

    def around(self, needs: Node | None, feeds: Node | None) -> View:
        """What the one needs and the other feeds; given both, the paths between them."""
        keys = set(self.graph)
        if needs is not None:
            keys &= nx.ancestors(self.graph, needs) | {needs}
        if feeds is not None:
            keys &= nx.descendants(self.graph, feeds) | {feeds}
        return self.view.only(keys)

    def _nodes_of(self, diagram: int) -> Iterator[Node]:
        whole = self.table.numbers[diagram]
        shapes = {replace(x, lines=(0,) * len(x.lines)) for x in self.graph if not isinstance(x, Quadrature)}
        for shape in shapes:
            yield from (replace(shape, lines=lines) for lines in combinations(sorted(whole), len(shape.lines)))

    def find(self, wanted: object, argument: str = "node") -> Found:
        """By its name or itself. A node that diagrams share answers to its name in each of them."""
        if isinstance(wanted, Node) and wanted in self.graph:
            return Found(wanted, wanted, self.home(wanted))
        if not isinstance(wanted, str):
            raise TypeError(f"{argument} is {wanted!r:.80}; it must be a node of the graph, or a name such as 'I_3^mu'")
        diagram, colon, text = wanted.rpartition(":")
        typed = as_typed(text)
        if diagram in self.names if colon else len(self.names) == 1:
            k = self.names.index(diagram) if colon else 0
            for asked in self._nodes_of(k):
                if as_typed(label(asked, self.table.numbers[k])) == typed and self.table.identify(asked) in self.graph:
                    return Found(self.table.identify(asked), asked, k)
        for node, card in self.view.cards.items():
            if card.name == wanted or (not card.diagram and as_typed(card.name) == as_typed(wanted)):
                return Found(node, node, self.home(node))
        names = [card.name for card in self.view.cards.values()]
        if len(self.names) > 1 and diagram not in self.names:
            example = f"{self.names[0]}: {text.strip()}"
            raise ValueError(f"{argument} is {wanted!r}; it must start with the name of a diagram, as in {example!r}")
        nearest = ", ".join(map(repr, difflib.get_close_matches(diagram + colon + typed, names, cutoff=0)))
        raise ValueError(f"{argument} is {wanted!r}, which is not in the graph; the nearest names are {nearest}")
