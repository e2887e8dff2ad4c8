"""A scene as DOT or GraphML, for other programs. Edges run as in the graph: from what is needed to its user."""

from __future__ import annotations

import io
from typing import Any

import networkx as nx

from .folding import Fold
from .scene import Scene
from .style import STROKES, printable
from .views import GEOMETRY

FORMAT = 1  # of the attributes in GraphML


def _quoted(*lines: str) -> str:
    """Graphviz reads backslashes and character entities even between quotes."""
    escaped = (printable(line).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines)
    return '"' + "\\n".join(filter(None, escaped)) + '"'


def dot_of(scene: Scene) -> str:
    number = {key: k for k, key in enumerate(scene.view.cards)}
    lines = [
        "digraph loopdag {",
        f"  graph [label={_quoted(scene.title, scene.subtitle)}, labelloc=t, rankdir=RL];",
        "  node [shape=box];",
        "  edge [dir=back];",
    ]
    for key, card in scene.view.cards.items():
        usual, frame = scene.typed_name(key) if card.leaf or isinstance(card, Fold) else "", scene.frame(key)
        lines.append(
            f"  n{number[key]} [label={_quoted(card.name, usual, *scene.notes(key))}, tooltip={_quoted(card.rule)}, "
            f'style="filled{",rounded" * frame.round}", fillcolor="{frame.fill}", fontcolor="{scene.ink(key)}", '
            f"penwidth={2.5 if frame.thick else 1}];"
        )
    for needed, user, kind, _ in scene.view.edges:
        stroke = STROKES[kind]
        lines.append(
            f'  n{number[needed]} -> n{number[user]} [class={kind}, color="{stroke.color}", style={stroke.dashes}];'
        )
    return "\n".join([*lines, "}", ""])


def graphml_of(scene: Scene) -> bytes:
    """Nodes are called by their names, so `Plan.node` leads back to those of the graph."""
    cards, graph = scene.view.cards, nx.DiGraph(format=FORMAT, title=printable(scene.title))
    names: dict[Any, str] = {}
    for key, card in cards.items():
        names[key] = printable(card.name)
        while names[key] in graph:  # diagrams whose names differ only in control characters
            names[key] += "'"
        facts: dict[str, Any] = {"lines": card.lines, "rule": card.rule, "geometry": card.rank == GEOMETRY}
        if card.rank != GEOMETRY:
            facts |= {"rank": card.rank, "unshared": card.unshared, "leaf": card.leaf, "target": card.target}
            facts |= {} if scene.view.folded else {"shift": card.shift}
        if scene.view.folded:
            facts["count"] = len(card.members)
        if isinstance(card, Fold):
            facts |= {"sets": card.sets, "diagrams": max(len(card.needed_by), 1)}
        if scene.paint and key in scene.paint.values:
            facts[scene.paint.attribute] = scene.paint.values[key]
        graph.add_node(names[key], label=names[key].rpartition(": ")[2], **facts)
    if len({edge[:2] for edge in scene.view.edges}) < len(scene.view.edges):
        graph = nx.MultiDiGraph(graph)  # two classes can be joined by two kinds of edge
    for needed, user, kind, uses in scene.view.edges:
        graph.add_edge(names[needed], names[user], kind=kind, uses=uses)
    buffer = io.BytesIO()
    nx.write_graphml_xml(graph, buffer)
    return buffer.getvalue()
