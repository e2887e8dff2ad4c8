"""A scene as a matplotlib figure. One unit of its axes is one point, so text and boxes keep their proportions."""

from __future__ import annotations

import io
import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import compress, groupby
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import BoxStyle
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D

from ..scene import Scene
from ..style import INK, STROKES
from .marks import Arrow, Box, Line, Text, flattened, font_of
from .sheet import sheet_of

POINTS_AN_INCH = 72
DASHES = {"solid": "solid", "dashed": (0, (4, 2)), "dotted": (0, (1.2, 1.2))}
CUBIC = [Path.MOVETO, Path.CURVE4, Path.CURVE4, Path.CURVE4]
DOTS_AN_INCH, MOST_PIXELS = 160, 3e7
FEWEST_REPEATS = 4  # of a text in an SVG file, from which it is laid out once and repeated as a marker
# The user's own settings could crop the page or change the fonts. The salt makes SVG files repeatable.
SETTINGS: Any = ["default", {"svg.hashsalt": "loopdag", "pdf.fonttype": 42, "text.hinting": "no_hinting"}]


class _Picture(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a plain figure only once pyplot has been used."""
        return rendered(self, ".png", 100)


class _Lettering(Artist):
    """All text of a picture, never read as math. An artist for each of its thousands of indices would take seconds."""

    def __init__(self, texts: Sequence[Text]) -> None:
        super().__init__()
        self.texts = texts
        self.set_zorder(4)

    def draw(self, renderer: RendererBase) -> None:
        places = self.get_transform().transform([(text.x, text.y) for text in self.texts])
        # A figure that was resized keeps its proportions.
        origin, unit = self.get_transform().transform([(0, 0), (1, 1)])
        scale = round(float(abs(unit - origin).min() / np.asarray(renderer.points_to_pixels(1.0))), 3)
        pen, left = renderer.new_gc(), np.ones(len(places), bool)
        if self.figure.canvas.get_default_filetype() == "svg" and matplotlib.rcParams["svg.fonttype"] == "path":
            pen.set_linewidth(0)
            for text, own in self._repeated():
                vertices, codes = text_to_path.get_text_path(font_of(text.face, text.size), text.text)
                outline = Path(vertices, codes)
                shrunk = Affine2D().scale(scale * text.size / text_to_path.FONT_SCALE)
                renderer.draw_markers(pen, outline, shrunk, Path(places[own]), Affine2D(), to_rgba(text.color))
                left[own] = False
        if renderer.flipy():
            places[:, 1] = renderer.get_canvas_width_height()[1] - places[:, 1]
        for text, (x, y) in compress(zip(self.texts, places), left):
            pen.set_foreground(text.color)
            renderer.draw_text(pen, x, y, text.text, font_of(text.face, scale * text.size), 0)
        pen.restore()

    def _repeated(self) -> list[tuple[Text, list[int]]]:
        """Each with the numbers of all that look the same."""
        equal = defaultdict[Hashable, list[int]](list)
        for k, text in enumerate(self.texts):
            equal[text.text, text.face, text.size, text.color] += [k] * bool(text.text.strip())
        return [(self.texts[own[0]], own) for own in equal.values() if len(own) >= FEWEST_REPEATS]


def _outline(box: Box) -> Path:
    if box.width == box.height == 2 * box.radius:
        return Path.circle((box.x + box.radius, box.y + box.radius), box.radius)
    return BoxStyle.Round(0, box.radius or None)(box.x, box.y, box.width, box.height, 1)


def _boxes(axes: Axes, boxes: Sequence[Box]) -> None:
    paths = list(map(_outline, boxes))
    looks: dict[str, Any] = {"facecolors": [x.fill for x in boxes], "linewidths": [x.outline for x in boxes]}
    axes.add_collection(PathCollection(paths, edgecolors=INK, zorder=2, **looks), False)


def _lines(axes: Axes, lines: Sequence[Line]) -> None:
    looks: dict[str, Any] = {"colors": [x.color for x in lines], "linewidths": [x.width for x in lines]}
    axes.add_collection(
        LineCollection([x.points for x in lines], capstyle="round", zorder=3, snap=False, **looks), False
    )


def _arrows(axes: Axes, arrows: Sequence[Arrow]) -> None:
    for kind, stroke in reversed(STROKES.items()):
        if not (own := [arrow for arrow in arrows if arrow.kind == kind]):
            continue
        looks: dict[str, Any] = {
            "linewidths": [arrow.width * (1.35 if stroke.dashes == "dotted" else 1) for arrow in own],
            "linestyles": [DASHES[stroke.dashes]],
            "edgecolors": [(stroke.color, arrow.alpha) for arrow in own],
        }
        paths = [Path(arrow.curve, CUBIC) for arrow in own]
        axes.add_collection(PathCollection(paths, facecolors="none", zorder=2, **looks), False)
        ends = np.unique([(x.curve[3], x.head * np.sign(np.subtract(x.curve[3], x.curve[2]))) for x in own], axis=0)
        tip, along = ends[:, 0], ends[:, 1]
        across = along[:, ::-1] * [0.38, -0.38]
        heads = np.stack([tip, tip - along + across, tip - along - across], axis=1)
        axes.add_collection(PolyCollection(list(heads), facecolors=stroke.color, linewidths=0, zorder=2), False)


def figure_of(scene: Scene) -> Figure:
    sheet = sheet_of(scene)
    marks = list(flattened(sheet.marks))
    with matplotlib.style.context(SETTINGS):
        figure = _Picture((sheet.width / POINTS_AN_INCH, sheet.height / POINTS_AN_INCH))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, sheet.width), ylim=(sheet.height, 0), aspect="equal")
        axes.set_axis_off()
        shapes = (mark for mark in marks if isinstance(mark, Box | Arrow))
        for kind, some in groupby(shapes, type):  # in their order, as the later ones cover the earlier
            own: list[Any] = list(some)
            (_boxes if kind is Box else _arrows)(axes, own)
        _lines(axes, [mark for mark in marks if isinstance(mark, Line)])
        axes.add_artist(_Lettering([mark for mark in marks if isinstance(mark, Text)]))
    return figure


def rendered(figure: Figure, suffix: str, dots_an_inch: float = DOTS_AN_INCH) -> bytes:
    dots = min(dots_an_inch, math.sqrt(MOST_PIXELS / np.prod(figure.get_size_inches())))
    undated: dict[str, Any] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
    buffer = io.BytesIO()
    with matplotlib.style.context(SETTINGS):
        figure.savefig(buffer, format=suffix[1:], dpi=dots, metadata=undated.get(suffix))
    return buffer.getvalue()
