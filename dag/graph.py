"""The whole reduction as a NetworkX graph. An edge runs from what is needed to what needs it."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import networkx as nx

from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.ray import ray

from .identity import Node, Quadrature, label
from .reduction import Recipe, Reduction


def _edge_kind(needed: Node, user: Node) -> str:
    if not (isinstance(needed, Integral) and isinstance(user, Integral)):
        return "geometry"
    if needed.shift != user.shift:
        return "shift"
    return "scratch" if needed.lines != user.lines else "lower"


def build(
    reduction: Reduction,
    diagrams: Iterable[tuple[Lines, Iterable[Integral]]],
    identify: Callable[[Any], Any] = lambda node: node,
) -> nx.DiGraph:
    """The graph for some integrals of each diagram, which is given by its lines in the order of the loop.

    Nodes carry a `label`, the `diagram` whose line numbers the label uses, the name of their `rule` and its
    `recipe`. Edges carry their `kind`. `identify` gives the one node that stands for all equal ones.
    """
    graph, order = nx.DiGraph(), list[Node]()
    wholes, wanted = zip(*diagrams)

    def describe(node: Node, recipe: Recipe) -> None:
        lines = set(getattr(node, "lines", ()))
        diagram = next((k for k, whole in enumerate(wholes) if lines.issubset(whole)), 0)
        name = label(node, wholes[diagram])
        graph.add_node(node, label=name, diagram=diagram, rule=recipe.rule.__name__, recipe=recipe)

    def visit(asked: Node) -> Node:
        node = identify(asked)
        if node in graph or isinstance(node, Quadrature):
            return node
        recipe = reduction.recipe(node)
        describe(node, recipe)
        for needed in recipe.nodes():
            source = visit(needed)
            uses = graph.get_edge_data(source, node, {"uses": 0})["uses"] + 1
            graph.add_edge(source, node, kind=_edge_kind(needed, node), uses=uses)
        order.append(node)
        return node

    targets = [visit(integral) for integrals in wanted for integral in integrals]
    if Quadrature() in graph:
        describe(Quadrature(), Recipe(ray, sorted({leaf.lines for leaf in leaves_of(graph)})))
        order.insert(0, Quadrature())
    # The order is topological, and depth first, so that values die early.
    graph.graph.update(targets=tuple(targets), order=tuple(order))
    return nx.freeze(graph)


def leaves_of(graph: nx.DiGraph) -> tuple[Integral, ...]:
    """The scalars that take a quadrature: the costly ones, which are worth sharing between tasks."""
    return tuple(sorted(graph.successors(Quadrature()))) if Quadrature() in graph else ()


def count_integrals(graph: nx.DiGraph) -> tuple[int, int]:
    """How many integrals the graph computes, and how many a recursion without sharing would."""
    tree: dict[Node, int] = {}
    for node in graph.graph["order"]:
        if isinstance(node, Integral):
            tree[node] = 1 + sum(tree.get(needed, 0) * uses for needed, _, uses in graph.in_edges(node, "uses"))
    return len(tree), sum(tree[target] for target in graph.graph["targets"])
