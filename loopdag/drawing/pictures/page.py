"""A scene as one HTML file that works offline. It holds all that can be opened: sets of lines, and their integrals."""

from __future__ import annotations

import inspect
import json
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from loopdag.nodes import dependence, minors, rules, translation
from loopdag.nodes.leaves import divergent, mass_shift, massless, ray, scattering, small_momenta

from .. import style
from ..folding import Fold
from ..scene import Scene
from ..style import INK, STROKES
from ..symbols import SHAPES
from ..views import GEOMETRY
from .layout import column_order
from .marks import Arrow, Box, Line, Mark, Placed, Sketch, Text, framed
from .sheet import layout_of, legend_of
from .tiles import Tile, contents_of, diagram_of, tiles_of

_FOLDER = Path(__file__).parent
LEGEND_WIDTH = 290.0  # in points; the panel shows it a little larger
MOST_NAMES = 12  # of the diagrams that need a node
KINDS = list(STROKES)

Record = dict[str, Any]


def _explanation(rule: str) -> str:
    """The docstring of a rule holds its formula."""
    modules = (rules, dependence, minors, translation, mass_shift, massless, divergent, scattering, small_momenta, ray)
    functions = (getattr(module, rule, None) for module in modules)
    return next((inspect.getdoc(f) or "" for f in functions if inspect.isfunction(f)), "")


def _path(points: Sequence[tuple[float, float]]) -> list[float]:
    return [round(x, 1) for point in points for x in point]


class _Sketchbook:
    """Numbers lists of marks, so that the page holds each only once."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[tuple[object, ...], ...], int] = {}
        self.of_sketch = cache(lambda sketch: self.number(sketch.marks))

    def _row(self, mark: Mark) -> tuple[object, ...]:
        match mark:
            case Placed(x, y, sketch):
                return "placed", round(x, 1), round(y, 1), self.of_sketch(sketch)
            case Text(x, y, text, size, color, face):
                return "text", round(x, 1), round(y, 1), text, round(size, 1), color, face, round(mark.width, 1)
            case Box(x, y, width, height, fill, radius, outline):
                return "box", *_path([(x, y), (width, height)]), fill, round(radius, 1), outline
            case Line(points, width, color):
                return "line", round(width, 2), color, *_path(points)
            case Arrow(curve, kind):
                return "arrow", KINDS.index(kind), *_path(curve)

    def number(self, marks: Sequence[Mark]) -> int:
        return self.numbers.setdefault(tuple(map(self._row, marks)), len(self.numbers))

    def sized(self, sketch: Sketch) -> tuple[int, float, float]:
        return self.of_sketch(sketch), round(sketch.width, 1), round(sketch.height, 1)


def _named(scene: Scene, verb: str, diagrams: frozenset[int]) -> list[str]:
    if not (scene.diagrams and diagrams):
        return []
    names = ", ".join(scene.diagrams[k] for k in sorted(diagrams)[:MOST_NAMES]) + ", …" * (len(diagrams) > MOST_NAMES)
    return [f"{verb} by {style.counted(len(diagrams), 'diagram')}: {names}"]


def _facts(scene: Scene, key: Hashable) -> list[str]:
    card, paint = scene.view.cards[key], scene.paint
    facts = [style.counted(len(card.members), "node")] * (scene.view.kind == "overview")
    if isinstance(card, Fold):
        facts += [scene.notes(key)[0], *_named(scene, "asked for", card.asked_by)]
        facts += _named(scene, "needed", card.needed_by)
    elif card.rank != GEOMETRY:
        facts.append(f"{style.counted(card.lines, 'line')}, rank {card.rank}")
        if not scene.view.folded:
            facts[-1] += f", {4 + 2 * card.shift} \N{MINUS SIGN} 2ε dimensions"
        facts += [f"computed {card.unshared:,} times without sharing"] * card.shared
    if paint and (note := paint.notes.get(key)):
        facts.append(f"{paint.quantity}: {note}")
    if paint and key in paint.details:
        facts.append(paint.details[key])
    return facts


def _node(scene: Scene, key: Hashable, tile: Tile, width: float, book: _Sketchbook) -> Record:
    card, box = scene.view.cards[key], framed(0, 0, width, tile.height, scene.frame(key))
    return {
        "name": card.name,
        "usual": scene.typed_name(key),
        "kind": scene.view.kind,
        "lines": card.lines,
        "target": card.target,
        "size": _path([(width, tile.height)]),
        "frame": [box.fill, box.radius, box.outline],
        "ink": scene.ink(key),
        "marks": book.number(tile.marks(width)),
        "rules": [] if isinstance(card, Fold) else card.rule.split(", "),
        "facts": _facts(scene, key),
    }


def _grid(scene: Scene, book: _Sketchbook) -> Record:
    """A view of nodes or classes has its places already."""
    tiles, number = tiles_of(scene), {key: k for k, key in enumerate(scene.view.cards)}
    layout, nodes = layout_of(scene, tiles, {}), []
    for key, tile in tiles.items():
        (x, y), width, height = layout.centres[key], layout.widths[key], layout.heights[key]
        nodes.append(_node(scene, key, tile._replace(height=height), width, book))
        nodes[-1]["at"] = _path([(x - width / 2, y - height / 2)])
        if (diagram := diagram_of(scene, key, INK)).width:
            nodes[-1]["diagram"] = book.sized(diagram)
    edges = [
        [number[edge.needed], number[edge.user], KINDS.index(edge.kind), *(round(x) for p in curve for x in p)]
        for edge, curve in zip(scene.view.edges, layout.curves)
    ]
    grid = {
        "columns": [[scene.heading(n), sum(span) / 2] for n, span in layout.columns.items()],
        "bands": [[style.band_name(rank), *span] for rank, span in layout.bands.items()],
        "size": [layout.width, layout.height],
    }
    return {"nodes": nodes, "edges": edges, "grid": grid}


def _levels(scene: Scene | None) -> Iterator[Scene]:
    while scene:
        yield scene
        scene = scene.finer


def _folds(top: Scene, book: _Sketchbook) -> Record:
    """The page stacks these itself, as they grow when they are opened. Each level is in the order of its columns."""
    *folded, integrals = levels = list(_levels(top))
    orders = [[key for keys in column_order(scene.view).values() for key in keys] for scene in folded]
    keys = [(depth, key) for depth, order in enumerate([*orders, list(integrals.view.cards)]) for key in order]
    number, nodes = {key: k for k, key in enumerate(keys)}, dict[int, Record]()
    for depth, scene in enumerate(folded):
        for key, tile in tiles_of(scene).items():
            card, node = scene.view.cards[key], _node(scene, key, tile, tile.width, book)
            assert isinstance(card, Fold)
            nodes[number[depth, key]] = node
            node |= {"diagram": book.sized(diagram_of(scene, key, INK)), "sets": card.sets}
            node["parts"] = [number[depth + 1, part] for part in card.parts]
            if scene.finer is integrals:
                parts, arrows, width, height = contents_of(scene, key)
                node |= {"contents": book.sized(Sketch(arrows, width, height)), "open": key in scene.expanded}
                for part, (x, y, width, own) in parts.items():
                    node = nodes[number[depth + 1, part]] = _node(integrals, part, own, width, book)
                    node["at"] = _path([(x, y)])
                    if card.notation.raised or integrals.view.cards[part].notation.raised:  # else it is its set's
                        node["diagram"] = book.sized(diagram_of(integrals, part, INK))
    edges = [
        [number[depth, edge.needed], number[depth, edge.user], KINDS.index(edge.kind)]
        for depth, scene in enumerate(levels)
        for edge in scene.view.edges
    ]
    return {"nodes": [nodes[k] for k in range(len(nodes))], "edges": edges}


def _data(scene: Scene) -> Record:
    book, legends = _Sketchbook(), {}
    data = _folds(scene, book) if scene.finer else _grid(scene, book)
    for level in _levels(scene):
        if level is scene or level.finer:  # the legend of the sets of lines also explains what they open to
            opened = frozenset(level.view.cards if level.view.kind == "lines" else ())
            legends[level.view.kind] = book.sized(legend_of(replace(level, expanded=opened), LEGEND_WIDTH))
    names = sorted({rule for node in data["nodes"] for rule in node["rules"]})
    return data | {
        "kind": scene.view.kind,
        "legends": legends,
        "strokes": [stroke._asdict() for stroke in STROKES.values()],
        "rules": {rule: _explanation(rule) for rule in names},
        "shapes": SHAPES,
        "sketches": list(book.numbers),
    }


def page_of(scene: Scene) -> str:
    # Without "<", no name can end the script element that holds the data.
    data = json.dumps(_data(scene), separators=(",", ":")).replace("<", "\\u003c")
    return Template((_FOLDER / "page.html").read_text(encoding="utf-8")).substitute(
        title=escape(style.printable(scene.title)),
        subtitle=escape(style.printable(scene.subtitle)),
        data=data,
        script="".join((_FOLDER / name).read_text(encoding="utf-8") for name in ("canvas.js", "page.js")),
    )
