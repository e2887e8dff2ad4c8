"""The whole reduction as a NetworkX graph. An edge runs from what is needed to what needs it."""

from __future__ import annotations

from collections.abc import Iterable

import networkx as nx

from loopdag.nodes.integral import Integral
from loopdag.nodes.ray import ray

from .identity import Node, Quadrature, label
from .reduction import Recipe, Reduction


def _edge_kind(needed: Node, user: Node) -> str:
    if not (isinstance(needed, Integral) and isinstance(user, Integral)):
        return "geometry"
    if needed.shift != user.shift:
        return "shift"
    return "scratch" if needed.lines != user.lines else "lower"


def build(reduction: Reduction, targets: Iterable[Integral]) -> nx.DiGraph:
    """Nodes carry a `label`, the name of their `rule` and its `recipe`; edges carry their `kind`."""
    targets, whole = tuple(targets), reduction.pattern.lines
    graph, order = nx.DiGraph(targets=targets), list[Node]()

    def describe(node: Node, recipe: Recipe) -> None:
        graph.add_node(node, label=label(node, whole), rule=recipe.rule.__name__, recipe=recipe)

    def visit(node: Node) -> None:
        if node in graph or isinstance(node, Quadrature):
            return
        recipe = reduction.recipe(node)
        describe(node, recipe)
        for needed in recipe.nodes():
            visit(needed)
            graph.add_edge(needed, node, kind=_edge_kind(needed, node))
        order.append(node)

    for target in targets:
        visit(target)
    if Quadrature() in graph:
        describe(Quadrature(), Recipe(ray, sorted({leaf.lines for leaf in graph.successors(Quadrature())})))
        order.insert(0, Quadrature())
    graph.graph["order"] = tuple(order)  # topological, and depth first, so that values die early
    return nx.freeze(graph)


def count_integrals(graph: nx.DiGraph) -> tuple[int, int]:
    """How many integrals the graph computes, and how many a recursion without sharing would."""
    tree: dict[Node, int] = {}
    for node in graph.graph["order"]:
        if isinstance(node, Integral):
            tree[node] = 1 + sum(tree.get(needed, 0) for needed in graph.predecessors(node))
    return len(tree), sum(tree[target] for target in graph.graph["targets"])
