"""A graph with a name for each node, and with the diagrams that need it."""

from __future__ import annotations

import difflib
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import combinations
from operator import or_
from typing import Any, NamedTuple

import networkx as nx

from loopdag.dag.diagrams import Diagrams
from loopdag.dag.graph import ROUTING, identity, private_lines
from loopdag.dag.identity import Minors, Node, Quadrature, as_typed, label, notation, renumbered
from loopdag.inputs.origin import Written
from loopdag.nodes.integral import Integral, Lines

from .symbols import PlanSymbols, SeparateSymbols, Symbols
from .views import GEOMETRY, Card, Edge, View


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
    written: Written | None = None

    @cached_property
    def symbols(self) -> Symbols:
        loops, patterns = (self.graph.graph.get(name, ()) for name in ("loops", "patterns"))
        if self.written:
            return PlanSymbols(loops, self.written)
        is_separate = len(loops) != 1 and len(set().union(*loops)) == sum(map(len, loops))
        return (SeparateSymbols if is_separate else Symbols)(loops, patterns)

    def set_of_lines(self, card: Card) -> Hashable:
        """The same for all that a shift or a reversal of k turns into each other.

        A plan has a raised line only where a diagram holds that line twice, and so there its powers count.
        """
        plan, name = self.diagrams.plan if self.diagrams else None, card.notation
        loop = plan.loops[card.home].lines if plan else self.symbols.loops[card.home]
        lines = [line for k, line in enumerate(loop, 1) if k not in name.scratched]
        if plan is None or plan.sharing is None or not lines:
            return tuple(sorted(lines))
        return plan.sharing.placed(tuple(sorted(lines + [loop[k - 1] for k in name.raised])), shifts=True).form

    @cached_property
    def asked_by(self) -> dict[Node, set[int]]:
        """The diagrams of a plan that end in each of the targets."""
        if self.diagrams is None:
            return {}
        plan, targets, found = self.diagrams.plan, self.graph.graph["targets"], defaultdict[Node, set[int]](set)
        if "order" in self.graph.graph and len(targets) == len(plan.ranks):  # no union, so they stand in their order
            for k, span in enumerate(plan.spans):
                for node in targets[span]:
                    found[node].add(k)
            return dict(found)
        same = identity(plan)
        for k, integrals in enumerate(plan.targets):
            for node in filter(self.graph.__contains__, map(same, integrals)):
                found[node].add(k)
        for node in targets:
            if node not in found:  # its diagram ran on its own, and what follows from that diagram has its scalar
                mine = [self.graph.nodes[node]["diagram"]]
                for k in mine:
                    mine += plan.followers_of.get(k, ()) if node.rank == 0 else ()
                found[node].update(mine)
        return dict(found)

    @cached_property
    def needed_by(self) -> dict[Node, int]:
        """For each node, a bit for each diagram that needs it."""
        bits: dict[Node, int] = {}
        for node in reversed(list(nx.topological_sort(self.graph))):
            own = sum(1 << k for k in self.asked_by.get(node, ()))
            bits[node] = reduce(or_, map(bits.__getitem__, self.graph.succ[node]), own)
        return bits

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
            rule = attributes["rule"]
            card = Card(name, notation(text), lines, GEOMETRY, diagram=diagram, rule=rule, members=(node,), home=home)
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
