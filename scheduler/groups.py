"""Cuts a graph into the groups of nodes that run as one program each."""

from __future__ import annotations

from dataclasses import replace

from loopdag.compiler.tape import COMPILED, Precision
from loopdag.dag.graph import graph_of, leaves_of
from loopdag.dag.identity import Minors, Node, Quadrature
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.dag.trace import Group
from loopdag.nodes.integral import Lines
from loopdag.nodes.pattern import NO_LINE, Pattern

LARGEST_GROUP = 5000  # nodes of a process. More lose in the caches what they gain by sharing their minors.
LARGEST_GROUP_OF_BUBBLES = 64  # and of loops without chords: as groups of one kind they are traced only once


def _alike(pattern: Pattern, loop: Lines) -> Lines:
    """The start and direction around the loop under which the most sets of lines look the same."""

    def look(order: Lines) -> list[tuple[bool, bool, bool, bool, int]]:
        return [
            (
                pattern.chord[i] != pattern.origin,
                m < 0,
                pattern.width[i],
                m == pattern.mass[j],
                min(pattern.shell[i][j], 0),
            )
            for i, j in zip(order, order[1:] + order[:1])
            for m in [pattern.mass[i]]
        ]

    return min((way[k:] + way[:k] for way in (loop, loop[::-1]) for k in range(len(loop))), key=look)


@owned(512)
def in_standard_order(alone: Plan) -> tuple[Plan, tuple[int, ...]]:
    """One plan for the diagrams that differ only in where their loop starts, and the columns of this one's table.

    Tensors do not depend on the order of the lines. Not to know which chord is zero costs less than another trace.
    Loops with fewer chords keep their origin: they are quick to trace, and their odd ranks may vanish by it.
    """
    pattern = replace(alone.pattern, origin=NO_LINE) if len(set(alone.pattern.chord)) > 3 else alone.pattern
    order = _alike(pattern, alone.loops[0].lines)
    return replace(alone, pattern=pattern.restricted(order)), alone.columns.of_lines(order)


def groups_of(plan: Plan, precision: Precision) -> list[Group]:
    """One group, where that is quickest. Else the kinematics, the quadrature with its leaves, and each set of lines.

    The nodes of diagrams that follow from others are left out: they run once their sources are finished.
    """
    graph, every = graph_of(plan), tuple(range(plan.columns.lines))
    later = {node for nodes in graph.graph["followers"].values() for node in nodes}
    nodes = [node for node in graph.graph["order"] if node not in later]
    shares_minors = plan.columns.has_chords and any(len(loop.lines) > 2 for loop in plan.loops)
    largest = LARGEST_GROUP if shares_minors else LARGEST_GROUP_OF_BUBBLES
    if precision in COMPILED and (len(plan.sources) == 1 or len(nodes) <= largest):
        return [Group(every, tuple(nodes))]

    quadrature: tuple[Node, ...] = (Quadrature(), *leaves) if (leaves := leaves_of(graph)) else ()
    early, home, sets = {*plan.precomputed, *quadrature}, dict[Node, Lines](), dict[Lines, list[Node]]()
    for node in (node for node in nodes if node not in early):
        mirror = graph.nodes[node]["recipe"].needs.get("mirror")  # a reversal takes no lines of its own
        home[node] = (
            home[mirror] if mirror else (node.within or node.lines) if isinstance(node, Minors) else node.distinct
        )
        sets.setdefault(home[node], []).append(node)

    def group(lines: Lines, members: list[Node]) -> Group:
        loop = plan.loops[graph.nodes[members[0]]["diagram"]].lines
        order = _alike(plan.pattern, tuple(sorted(lines, key=loop.index)))
        others = {home.get(needed, ()) for node in members for needed in graph.pred[node]} - {lines}
        # The tensors of a set of lines may need the scalars of an equal set.
        return Group(order, tuple(members), (len(lines), any(len(other) == len(lines) for other in others)))

    rest = sorted((group(lines, members) for lines, members in sets.items()), key=lambda group: group.level)
    return [Group(every, plan.precomputed), *[Group(every, quadrature)] * bool(quadrature), *rest]
