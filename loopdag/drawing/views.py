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

from loopdag.dag.diagrams import Diagrams
from loopdag.dag.graph import ROUTING, private_lines
from loopdag.dag.identity import INDICES, Minors, Node, Notation, Quadrature, as_typed, label, notation, renumbered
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
    count, passed = Counter(graph.graph["targets"]), Counter[Node]()  # `passed`: in place of a shift or reversal of it
    for node in reversed(list(nx.topological_sort(graph))):
        for user, edge in graph.succ[node].items() if isinstance(node, Integral) else ():
            if edge["kind"] != ROUTING:
                count[node] += (count[user] + passed[user]) * edge["uses"]
            elif user.rank == node.rank:
                passed[node] += count[user] + passed[user]
    return count


class Found(NamedTuple):
    """A node of the graph, and the same with its lines numbered within the diagram that it was asked of."""

    node: Node
    own: Node
    diagram: int


@dataclass(frozen=True, eq=False)
class Atlas:
    """A graph, with a name for each node. A plan brings the lines and names of its diagrams."""

    graph: nx.DiGraph
    diagrams: Diagrams | None = None
    names: tuple[str, ...] = ()

    def node_of(self, own: Node, diagram: int) -> Node:
        """The node of the graph for one whose lines are numbered within a diagram."""
        if self.diagrams is None or (plan := self.diagrams.plan).sharing is None:
            return own
        shared = plan.sharing.identify(renumbered(own, plan.loops[diagram].lines))
        private = Quadrature(diagram) if own == Quadrature() else renumbered(own, private_lines(plan, diagram))
        return private if private in self.graph and shared not in self.graph else shared

    def found(self, node: Node) -> Found:
        diagram = self.graph.nodes[node]["diagram"]
        if self.diagrams is None:
            return Found(node, node, diagram)
        loops = (self.diagrams.plan.loops[diagram].lines, private_lines(self.diagrams.plan, diagram))
        return Found(node, renumbered(node, {i: loop.index(i) for loop in loops for i in loop}), diagram)

    @cached_property
    def view(self) -> View:
        graph, cards, taken = self.graph, dict[Node, Card](), Counter[str]()
        repetitions, targets = _repetitions(graph), set(graph.graph["targets"])
        for node, attributes in graph.nodes.items():
            home, text = attributes["diagram"], attributes["label"]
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

    def _nodes_of(self, loop: Lines) -> Iterator[Node]:
        """Those that a diagram may have, with its lines numbered from 0."""
        place = {line: loop.index(line) for line in loop}
        shapes = {replace(x, lines=(0,) * len(x.lines)) for x in self.graph if not isinstance(x, Quadrature)}
        for shape in (shape for shape in shapes if not getattr(shape, "within", ())):
            subsets = combinations(sorted(map(place.__getitem__, loop)), len(shape.lines))
            yield from (replace(shape, lines=lines) for lines in subsets)

    def find(self, wanted: object, argument: str = "node") -> Found:
        """By its name or itself. A node that diagrams share answers to its name in each of them."""
        if isinstance(wanted, Node) and wanted in self.graph:
            return self.found(wanted)
        if not isinstance(wanted, str):
            raise TypeError(f"{argument} is {wanted!r:.80}; it must be a node of the graph, or a name such as 'I_3^mu'")
        diagram, colon, text = wanted.rpartition(":")
        typed = as_typed(text)
        if self.diagrams and (diagram in self.names if colon else len(self.names) == 1):
            k = self.names.index(diagram) if colon else 0
            loop = self.diagrams.plan.loops[k].lines
            for own in self._nodes_of(loop):
                if as_typed(label(own, tuple(map(loop.index, loop)))) != typed:
                    continue
                node, sharing = self.node_of(own, k), self.diagrams.plan.sharing
                for stand_in in (node, sharing and sharing.mirror(node)):  # the graph may hold only its negative
                    if stand_in and stand_in in self.graph:
                        return Found(stand_in, own, k)
        for node, card in self.view.cards.items():
            if card.name == wanted or (not card.diagram and as_typed(card.name) == as_typed(wanted)):
                return self.found(node)
        names = [card.name for card in self.view.cards.values()]
        if len(self.names) > 1 and diagram not in self.names:
            example = f"{self.names[0]}: {text.strip()}"
            raise ValueError(f"{argument} is {wanted!r}; it must start with the name of a diagram, as in {example!r}")
        nearest = ", ".join(map(repr, difflib.get_close_matches(diagram + colon + typed, names, cutoff=0)))
        raise ValueError(f"{argument} is {wanted!r}, which is not in the graph; the nearest names are {nearest}")
