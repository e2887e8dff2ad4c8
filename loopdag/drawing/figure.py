"""A scene as a matplotlib figure. One unit of its axes is one point, so text and boxes keep their proportions."""

from __future__ import annotations

import io
import math
from functools import lru_cache
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection, PathCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyBboxPatch, Rectangle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from . import style
from .layout import Curve, Layout
from .style import FAINT_INK, INK, STROKES, Scene, Stroke
from .views import Card

POINTS_AN_INCH = 72
FONT = "DejaVu Sans"  # comes with matplotlib, so it measures the same everywhere
LEFT, TOP, MARGIN = 56.0, 66.0, 12.0  # around the graph: the names of the bands, and the titles
LEGEND_ROW, LEGEND_FONT = 18.0, 9.0
DASHES = {"solid": "solid", "dashed": (0, (4, 2)), "dotted": (0, (1.2, 1.2))}
CUBIC = [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4]
DOTS_AN_INCH, MOST_PIXELS = 150, 3e7
# The user's own settings could crop the page or send labels through TeX. The salt makes SVG files repeatable.
SETTINGS: Any = ["default", {"svg.hashsalt": "loopdag", "pdf.fonttype": 42, "text.hinting": "no_hinting"}]


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain figure only once pyplot has been used."""
        return rendered(self, ".png", 100)


@lru_cache(maxsize=4096)
def _width(text: str, size: float, weight: str = "normal") -> float:
    font = FontProperties(family=[FONT], size=size, weight=weight)
    return text_to_path.get_text_width_height_descent(text, font, False)[0]


def _text(axes: Axes, x: float, y: float, text: str, size: float, color: str = INK, **options: Any) -> None:
    if text:
        axes.text(x, y, text, size=size, color=color, family=FONT, parse_math=False, usetex=False, **options)


def _fitted(text: str, size: float, room: float, weight: str = "normal") -> str:
    text = style.printable(text)[: int(room)]
    while (width := _width(text, size, weight)) > room:
        text = text[: min(len(text) - 2, int(len(text) * room / width))] + "…"
    return text


def _box(x: float, y: float, width: float, height: float, fill: str, leaf: bool, target: bool) -> FancyBboxPatch:
    rounding = min(height / 2, 14) if leaf else 1.5
    return FancyBboxPatch(
        (x - width / 2, y - height / 2),
        width,
        height,
        f"round,pad=0,rounding_size={rounding}",
        facecolor=fill,
        edgecolor=INK,
        linewidth=1.7 if target else 0.55,
    )


def _arrows(axes: Axes, curves: list[Curve], stroke: Stroke, widths: Any, alpha: float, head: float) -> None:
    paths = [Path(curve, CUBIC) for curve in curves]
    lines: dict[str, Any] = {"linewidths": widths, "linestyles": [DASHES[stroke.dashes]], "alpha": alpha}
    axes.add_collection(PathCollection(paths, facecolors="none", edgecolors=stroke.color, zorder=2, **lines), False)
    ends = np.unique(np.array([(curve[3], np.sign(np.subtract(curve[3], curve[2]))) for curve in curves]), axis=0)
    tip, along = ends[:, 0], ends[:, 1] * head
    across = along[:, ::-1] * [0.38, -0.38]
    heads = np.stack([tip, tip - along + across, tip - along - across], axis=1)
    axes.add_collection(PolyCollection(list(heads), facecolors=stroke.color, linewidths=0, zorder=2.5), False)


def _edges(axes: Axes, scene: Scene, layout: Layout) -> None:
    edges, folded = scene.view.edges, scene.view.folded
    alpha = 1.0 if folded else float(np.clip(12 / math.sqrt(len(edges) + 1), 0.25, 0.9))  # a crowd must stay light
    for kind, stroke in reversed(STROKES.items()):
        if chosen := [k for k, edge in enumerate(edges) if edge.kind == kind]:
            widths = [0.8 + 0.4 * math.log10(edges[k].uses) if folded else 0.7 for k in chosen]
            widths = [width * (1.35 if stroke.dashes == "dotted" else 1) for width in widths]
            _arrows(axes, [layout.curves[k] for k in chosen], stroke, widths, alpha, 7 if folded else 4.5)


def _symbol(axes: Axes, x: float, y: float, card: Card, size: float, script: float, ink: str) -> None:
    symbol, below, above = card.notation
    _text(axes, x, y + 0.36 * size, symbol, size, ink, style="italic" if below else "normal")
    x += _width(symbol, size) + 1.2
    _text(axes, x, y + 0.68 * size, below, script - 1, ink)
    _text(axes, x + 0.6, y - 0.14 * size, above, script, ink)


def _nodes(axes: Axes, scene: Scene, layout: Layout) -> None:
    boxes = []
    for key, card in scene.view.cards.items():
        (x, y), width, ink, notes = layout.centres[key], layout.widths[key], scene.ink(key), scene.notes(key)
        boxes.append(_box(x, y, width, layout.node_height, scene.fill(key), card.leaf, card.target))
        if scene.view.folded:
            symbol, below, above = card.notation
            length = _width(symbol, style.CLASS_SYMBOL) + _width(max(below, above, key=len), style.CLASS_SCRIPT)
            _symbol(axes, x - length / 2, y - 12, card, style.CLASS_SYMBOL, style.CLASS_SCRIPT, ink)
            _text(axes, x, y + 8.5, notes[0], style.CLASS_NOTE, ink, ha="center", weight="bold")
            _text(axes, x, y + 20, notes[1], style.CLASS_NOTE - 0.5, ink, ha="center")
            continue
        left, faint = x - width / 2 + style.PADDING, INK if scene.paint else FAINT_INK
        faint = faint if ink == INK else ink
        _text(axes, left, y + 2.5, style.tag(card), style.NOTE, faint)
        _symbol(axes, left + style.tag_width(card), y, card, style.SYMBOL, style.SCRIPT, ink)
        _text(axes, x + width / 2 - style.PADDING + 1, y + 2.5, notes[0], style.NOTE, faint, ha="right")
    axes.add_collection(PatchCollection(boxes, match_original=True, zorder=2.8), False)


def _grid(axes: Axes, scene: Scene, layout: Layout) -> None:
    room, left = layout.width + LEFT - MARGIN, MARGIN - LEFT
    _text(axes, left, 22 - TOP, _fitted(scene.title, 13, room, "bold"), 13, weight="bold")
    _text(axes, left, 38 - TOP, _fitted(scene.subtitle, 10, room), 10, FAINT_INK)
    for n, column in layout.columns.items():
        _text(axes, sum(column) / 2, -6, style.counted(n, "line"), 10, ha="center", weight="bold")
    for k, (rank, (start, stop)) in enumerate(layout.bands.items()):
        if k % 2 == 0:
            axes.add_patch(Rectangle((left, start), room, stop - start, facecolor=style.BAND, linewidth=0))
        _text(axes, left + 4, (start + stop) / 2, style.band_name(rank), 9, va="center", weight="bold")


def _legend(axes: Axes, scene: Scene, layout: Layout) -> float:
    """Below the graph, in rows that wrap. Returns where it ends."""
    left, y = MARGIN - LEFT, layout.height + 2
    steps = [(name, fill, False, False) for fill, name in scene.paint.steps] if scene.paint else []
    rows: list[Any] = [scene.kinds(), scene.samples(), scene.paint.meaning if scene.paint else "", steps]
    for row in filter(None, [*rows, style.READING, style.CLASSES if scene.view.folded else style.NOTATION]):
        x, y = left, y + (LEGEND_ROW - 4 if isinstance(row, str) else LEGEND_ROW)
        if isinstance(row, str):
            _text(axes, x, y + 5, row, LEGEND_FONT, INK if row is rows[2] else FAINT_INK)
            continue
        for entry in row:
            sample = 10 if row is steps else 26
            length = sample + 4 + _width(entry[0], LEGEND_FONT)
            if x + length > layout.width:
                x, y = left, y + LEGEND_ROW
            if isinstance(entry, Stroke):
                _arrows(axes, [((x, y), (x + 1, y), (x + 2, y), (x + sample, y))], entry, 1.2, 1, 5)
            else:
                axes.add_patch(_box(x + sample / 2, y, sample, 11, *entry[1:]))
            _text(axes, x + sample + 4, y + 3, entry[0], LEGEND_FONT)
            x += length + (9 if row is steps else 16)
    return y + LEGEND_ROW


def figure_of(scene: Scene) -> Figure:
    layout = scene.layout()
    with matplotlib.style.context(SETTINGS):
        figure = _Picture()
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_axis_off()
        _grid(axes, scene, layout)
        _edges(axes, scene, layout)
        _nodes(axes, scene, layout)
        bottom, right = _legend(axes, scene, layout), layout.width + MARGIN
    axes.set(xlim=(-LEFT, right), ylim=(bottom, -TOP))
    figure.set_size_inches((LEFT + right) / POINTS_AN_INCH, (TOP + bottom) / POINTS_AN_INCH)
    return figure


def rendered(figure: Figure, suffix: str, dots_an_inch: float = DOTS_AN_INCH) -> bytes:
    dots = min(dots_an_inch, math.sqrt(MOST_PIXELS / np.prod(figure.get_size_inches())))
    undated: dict[str, Any] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    with matplotlib.style.context(SETTINGS):
        figure.savefig(buffer, format=suffix[1:], dpi=dots, metadata=undated.get(suffix))
    return buffer.getvalue()
