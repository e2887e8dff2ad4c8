"""The whole reduction as a NetworkX graph. An edge runs from what is needed to what needs it.

Nodes carry a `label`, the `diagram` whose line numbers the label uses, the name of their `rule` and its `recipe`.
Edges carry their `kind`, and how often the rule `uses` them. The graph itself has:

    targets    the node of each integral that the plan asks for
    order      all nodes, each after what it needs; depth first, so that values die early
    followers  for each diagram that follows from another, its nodes: they need the finished values of that other
    loops      the lines of each diagram, in the order of its loop
    patterns   those of the points that the graph is for
"""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import networkx as nx

from loopdag.compiler import program_cache
from loopdag.nodes import rules, translation
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.leaves.massless import massless_leaf
from loopdag.nodes.leaves.ray import ray

from .collector import collector_paused
from .identity import MOST_LINES, Node, Quadrature, label, renumbered
from .ownership import SMALL_PLAN, owned
from .plan import Follows, Plan
from .reduction import Recipe, Reduction
from .sharing import subsets

ROUTING = "routing"  # the kind of an edge between integrals that differ by a shift or reversal of k


def _edge_kind(needed: Node, user: Node) -> str:
    if not (isinstance(needed, Integral) and isinstance(user, Integral)):
        return "geometry"
    if needed.shift != user.shift:
        return "shift"
    return "scratch" if needed.lines != user.lines else "lower"


def _reduction(plan: Plan) -> Reduction:
    pattern, wanted = plan.pattern.displaced() if plan.direction else plan.pattern, plan.loops[0].wanted
    box_rank = wanted.rank - max(len(plan.loops[0].lines) - 4, 0)  # each index can raise the dimension once
    last_shift = max(box_rank + max(x.shift + x.tilde for x in plan.targets[0]), 1) + plan.expansion.terms
    precomputed = {leaf: plan.columns.width + 3 * k for k, leaf in enumerate(plan.precomputed)}
    doubled = plan.columns.lines == 6 and not plan.columns.has_chords and len(set(pattern.lines)) == 5
    return Reduction(pattern, plan.method, plan.expansion, last_shift, precomputed, wanted.regulated, doubled)


def identity(plan: Plan) -> Callable[[Node], Node]:
    """Gives the one node that stands for all equal ones."""
    return cache(plan.sharing.identify) if plan.sharing else lambda node: node


class _Builder:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.reduction, self.identify = plan, _reduction(plan), identity(plan)
        self.graph, self.order = nx.DiGraph(), list[Node]()
        self.loops = plan.loop_lines
        # The first diagram that has each set of lines.
        self.first = {lines: k for k in reversed(range(len(self.loops))) for lines in subsets(self.loops[k])}

    def add(self, node: Node, recipe: Recipe) -> None:
        diagram = self.first.get(tuple(dict.fromkeys(getattr(node, "lines", ()))), 0)
        name = label(node, self.loops[diagram])
        self.graph.add_node(node, label=name, diagram=diagram, rule=recipe.rule.__name__, recipe=recipe)

    def visit(self, asked: Node) -> Node:
        node = self.identify(asked)
        if node in self.graph or isinstance(node, Quadrature):
            return node
        mirror = self.plan.sharing and self.plan.sharing.mirror(node)
        recipe = Recipe(rules.reversal, node, {"mirror": mirror}) if mirror else self.reduction.recipe(node)
        self.add(node, recipe)
        for needed in recipe.nodes():
            source = self.visit(needed)
            uses = self.graph.get_edge_data(source, node, {"uses": 0})["uses"] + 1
            self.graph.add_edge(source, node, kind=ROUTING if mirror else _edge_kind(needed, node), uses=uses)
        self.order.append(node)
        return node

    def follow(self, diagram: int, follows: Follows, sources: list[Node]) -> list[Node]:
        """The nodes that this diagram adds. Its scalar, and under a reversal its even ranks, are its source's."""
        added = []
        for rank, integral in enumerate(self.plan.targets[diagram]):
            if (node := self.identify(integral)) not in self.graph and node != sources[rank]:
                needs = sources[: rank + 1] if follows.same_line else [sources[rank]]
                rule = translation.translation if follows.same_line else rules.reversal
                self.add(node, Recipe(rule, node, {"sources": dict(enumerate(needs))}))
                self.graph.add_edges_from(((source, node) for source in needs), kind=ROUTING, uses=1)
                added.append(node)
        self.order += added
        return added

    def build(self) -> nx.DiGraph:
        plan, followers = self.plan, dict[int, tuple[Node, ...]]()
        targets = {k: [self.visit(integral) for integral in plan.targets[k]] for k in plan.sources}
        if Quadrature() in self.graph:
            leaves = sorted({leaf.lines for leaf in leaves_of(self.graph)})
            self.add(Quadrature(), Recipe(ray, leaves, {"in_doubles": plan.expansion.light_like}))
            self.order.insert(0, Quadrature())
        for k, follows in plan.followers:
            if follows.source in targets:
                followers[k] = tuple(self.follow(k, follows, targets[follows.source]))
                targets[k] = list(map(self.identify, plan.targets[k]))
        every = tuple(node for k in sorted(targets) for node in targets[k])
        self.graph.graph.update(targets=every, order=tuple(self.order), followers=followers)
        self.graph.graph.update(loops=tuple(loop.lines for loop in plan.loops), patterns=(plan.pattern,))
        return nx.freeze(self.graph)


@owned(512)
@collector_paused()
def graph_of(plan: Plan) -> nx.DiGraph:
    return _Builder(plan).build()


def target_numbers(plan: Plan) -> dict[Node, list[int]]:
    """The nodes that the reduced loops end in, each with the numbers of the plan's integrals that it is."""
    identify, numbers = identity(plan), dict[Node, list[int]]()
    for k in plan.sources:
        for number, integral in enumerate(plan.targets[k], plan.spans[k].start):
            numbers.setdefault(identify(integral), []).append(number)
    return numbers


@owned(512)
def undefined_targets(plan: Plan) -> tuple[int, ...]:
    """The numbers of the integrals of one loop that have no value at any point of this pattern."""
    reduction, (targets,) = _reduction(plan), plan.targets
    return tuple(k for k, integral in enumerate(targets) if reduction.recipe(integral).rule is rules.undefined)


def leaves_of(graph: nx.DiGraph) -> tuple[Integral, ...]:
    """The scalars that take a quadrature."""
    return tuple(sorted(graph.successors(Quadrature()))) if Quadrature() in graph else ()


def costly_leaves(graph: nx.DiGraph) -> tuple[Integral, ...]:
    """Those that are worth keeping in a cache: the quadrature's, and the closed forms that stand in its place."""
    if "costly" not in graph.graph:
        closed = (node for node, recipe in graph.nodes(data="recipe") if recipe.rule is massless_leaf)
        graph.graph["costly"] = tuple(sorted((*leaves_of(graph), *closed)))
    return graph.graph["costly"]


def count_integrals(graph: nx.DiGraph) -> tuple[int, int]:
    """How many integrals the graph computes, and how many a recursion without sharing would."""
    if "counts" not in graph.graph:
        tree: dict[Node, int] = {}
        for node in (node for node in graph.graph["order"] if isinstance(node, Integral)):
            edges = graph.pred[node].items()
            rerouted = [tree[source] for source, edge in edges if edge["kind"] == ROUTING]
            tree[node] = max(rerouted, default=1 + sum(tree.get(source, 0) * edge["uses"] for source, edge in edges))
        graph.graph["counts"] = len(tree), sum(tree[target] for target in graph.graph["targets"])
    return graph.graph["counts"]


class Ran(NamedTuple):
    """A plan that ran at some points. If it is one diagram of a larger plan, at another pattern, which and of what."""

    plan: Plan
    diagram: int | None = None
    whole: Plan | None = None


def private_lines(whole: Plan, diagram: int) -> Lines:
    """A diagram at another pattern shares nothing, and so its lines get numbers of their own."""
    first = whole.columns.lines + MOST_LINES * diagram
    return tuple(range(first, first + len(whole.loops[diagram].lines)))


def _renumbered_graph(own: nx.DiGraph, diagram: int, lines: Lines) -> nx.DiGraph:
    names: Mapping[Node, Node] = {node: renumbered(node, lines) for node in own} | {Quadrature(): Quadrature(diagram)}
    graph = nx.relabel_nodes(own, names)
    nx.set_node_attributes(graph, diagram, "diagram")
    graph.graph = {"targets": tuple(names[node] for node in own.graph["targets"])}
    return graph


def _private_graph(plan: Plan, diagram: int, whole: Plan) -> nx.DiGraph:
    graph = _renumbered_graph(graph_of(plan), diagram, private_lines(whole, diagram))
    if diagram in whole.skipped:  # then what follows from it is not in the graph of the others
        full, mine = graph_of(whole.unskipped), list(whole.followers_of.get(diagram, ()))
        sources = dict(zip(map(identity(whole), whole.targets[diagram]), graph.graph["targets"]))
        for k in mine:
            mine += whole.followers_of.get(k, ())
            for node in full.graph["followers"][k]:
                graph.add_node(node, **full.nodes[node])
                graph.add_edges_from((sources.get(x, x), node, edge) for x, edge in full.pred[node].items())
    return graph


@owned(16)
def _united(_: Plan, runs: tuple[Ran, ...]) -> nx.DiGraph:
    graphs = [
        graph_of(plan) if diagram is None or whole is None else _private_graph(plan, diagram, whole)
        for plan, diagram, whole in runs
    ]
    united, plans = _union(graphs), [whole or plan for plan, _, whole in runs]
    united.graph.update(loops=tuple(x.lines for x in plans[0].loops), patterns=tuple({x.pattern for x in plans}))
    return united


def _union(graphs: list[nx.DiGraph]) -> nx.DiGraph:
    united = nx.compose_all(graphs) if graphs else nx.DiGraph()
    united.graph = {"targets": tuple(dict.fromkeys(node for graph in graphs for node in graph.graph["targets"]))}
    return nx.freeze(united)


@owned(512)
def _counts(plan: Plan) -> tuple[int, int]:
    """A later process finds the schedule of a long list on disk, and would build its graph for these alone."""
    if not plan.is_process or len(plan.loops) <= SMALL_PLAN:
        return count_integrals(graph_of(plan))
    if (content := program_cache.take(key := f"counts {plan!r}")) is None:
        program_cache.put(key, content := pickle.dumps(count_integrals(graph_of(plan))))
    return pickle.loads(content)


def counts_that_ran(runs: tuple[Ran, ...]) -> tuple[int, int]:
    """`count_integrals` for the largest of the graphs, and for the diagrams that ran beside it."""
    largest: dict[int | None, tuple[int, int]] = {}
    for plan, diagram, _ in runs:
        largest[diagram] = max(largest.get(diagram, (0, 0)), _counts(plan))
    return sum(nodes for nodes, _ in largest.values()), sum(unshared for _, unshared in largest.values())


def graph_that_ran(runs: tuple[Ran, ...]) -> nx.DiGraph:
    """Points of different patterns have different graphs: their union."""
    if not runs:
        return _union([])
    plan, _, whole = runs[0]
    return graph_of(plan) if len(runs) == 1 and whole is None else _united(whole or plan, runs)
