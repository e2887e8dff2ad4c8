"""A scene as one HTML file that works offline. plotly.js is taken from the plotly package and put inline."""

from __future__ import annotations

import inspect
import json
from collections.abc import Hashable
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from plotly.offline import get_plotlyjs  # type: ignore[import-untyped]

from loopdag.nodes import dependence, minors, rules
from loopdag.nodes.leaves import divergent, mass_shift, ray, scattering, small_momenta

from . import style
from .style import STROKES, Scene
from .views import GEOMETRY

_FOLDER = Path(__file__).parent


def _explanation(rule: str) -> str:
    """The docstring of a rule holds its formula."""
    modules = (rules, dependence, minors, mass_shift, divergent, scattering, small_momenta, ray)
    functions = (getattr(module, rule, None) for module in modules)
    return next((inspect.getdoc(f) or "" for f in functions if inspect.isfunction(f)), "")


def _node(scene: Scene, key: Hashable) -> dict[str, Any]:
    card, paint = scene.view.cards[key], scene.paint
    facts = [style.counted(len(card.members), "node")] * scene.view.folded
    if card.rank != GEOMETRY:
        facts.append(f"{style.counted(card.lines, 'line')}, rank {card.rank}")
        if not scene.view.folded:
            facts[-1] += f", {4 + 2 * card.shift} \N{MINUS SIGN} 2ε dimensions"
        facts += [f"computed {card.unshared:,} times without sharing"] * card.shared
    if paint and (note := paint.notes.get(key)):
        facts.append(f"{paint.quantity}: {note}")
    if paint and key in paint.details:
        facts.append(paint.details[key])
    return {
        "name": card.name,
        "notation": card.notation,
        "tag": style.tag(card),
        "notes": scene.notes(key),
        "fill": scene.fill(key),
        "ink": scene.ink(key),
        "leaf": card.leaf,
        "target": card.target,
        "rules": card.rule.split(", "),
        "facts": facts,
        "loop": card.lines if scene.view.folded else scene.loops.get(card.diagram, 0) * bool(card.family),
        "scratched": card.notation.scratched,
        "raised": card.notation.raised,
    }


def _data(scene: Scene) -> dict[str, Any]:
    layout, view = scene.layout(), scene.view
    number, kinds = {key: k for k, key in enumerate(view.cards)}, list(STROKES)
    nodes = [_node(scene, key) | {"at": layout.centres[key], "width": layout.widths[key]} for key in view.cards]
    return {
        "nodes": nodes,
        "edges": [
            [number[edge.needed], number[edge.user], kinds.index(edge.kind), *(round(x) for p in curve for x in p)]
            for edge, curve in zip(view.edges, layout.curves)
        ],
        "strokes": [stroke._asdict() | {"shown": stroke in scene.kinds()} for stroke in STROKES.values()],
        "samples": scene.samples(),
        "paint": scene.paint and {"meaning": scene.paint.meaning, "steps": scene.paint.steps},
        "hints": [style.READING, style.CLASSES if view.folded else style.NOTATION],
        "rules": {
            rule: _explanation(rule)
            for rule in sorted({rule for card in view.cards.values() for rule in card.rule.split(", ")})
        },
        "columns": [[style.counted(n, "line"), *span] for n, span in layout.columns.items()],
        "bands": [[style.band_name(rank), *span] for rank, span in layout.bands.items()],
        "size": [layout.width, layout.height],
        "nodeHeight": layout.node_height,
        "folded": view.folded,
    }


def page_of(scene: Scene) -> str:
    # Without "<", no name can end the script element that holds the data.
    data = json.dumps(_data(scene), separators=(",", ":")).replace("<", "\\u003c")
    return Template((_FOLDER / "page.html").read_text(encoding="utf-8")).substitute(
        title=escape(style.printable(scene.title)),
        subtitle=escape(style.printable(scene.subtitle)),
        data=data,
        library=get_plotlyjs(),
        script=(_FOLDER / "page.js").read_text(encoding="utf-8"),
    )
