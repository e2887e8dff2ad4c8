"""What pictures are made of, and how text is set. Lengths are in points, and y grows downwards."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

from matplotlib.font_manager import FontProperties, findfont, get_font

from loopdag.dag.identity import Notation

from ..style import INK, Frame, printable
from ..symbols import Formula

Point = tuple[float, float]
Curve = tuple[Point, Point, Point, Point]  # a cubic Bezier curve, from the user to what it needs

FONT = "DejaVu Sans"  # comes with matplotlib, so it measures the same everywhere
SCRIPT = 0.76  # the size of an index, relative to its symbol


class Text(NamedTuple):
    x: float  # where it starts
    y: float  # its baseline
    text: str
    size: float
    color: str = INK
    face: str = "normal"  # or "italic" or "bold"

    @property
    def width(self) -> float:
        return width_of(self.text, self.size, self.face)


class Box(NamedTuple):
    x: float  # its left
    y: float  # its top
    width: float
    height: float
    fill: str
    radius: float = 0.0
    outline: float = 0.0


class Line(NamedTuple):
    points: tuple[Point, ...]
    width: float
    color: str = INK


class Arrow(NamedTuple):
    curve: Curve
    kind: str  # of edge
    width: float = 0.7
    head: float = 4.5
    alpha: float = 1.0


class Sketch:
    """Marks that belong together, within a rectangle from the origin. One sketch may be placed many times."""

    def __init__(self, marks: Iterable[Mark], width: float, height: float) -> None:
        self.marks, self.width, self.height = tuple(marks), width, height


class Placed(NamedTuple):
    x: float
    y: float
    sketch: Sketch


Mark = Text | Box | Line | Arrow | Placed
NOTHING = Sketch((), 0, 0)


@lru_cache(maxsize=256)
def font_of(face: str, size: float) -> FontProperties:
    weight = "bold" if face == "bold" else "normal"
    return FontProperties(
        family=[FONT], style="oblique" if face == "italic" else "normal", weight=weight, stretch="normal", size=size
    )


@lru_cache(maxsize=4096)
def _advance(character: str, face: str) -> float:
    """In units of the font's size. A character that the font lacks may be as wide as it is high."""
    font = get_font(findfont(font_of(face, 100)))
    if not font.get_char_index(ord(character)):
        return 1.0
    font.set_size(100, 72)
    return font.load_char(ord(character)).linearHoriAdvance / 65536 / 100


def width_of(text: str, size: float, face: str = "normal") -> float:
    return size * sum(_advance(character, face) for character in text)


@lru_cache(maxsize=4096)
def words(text: str, size: float, color: str = INK, face: str = "normal", room: float = 1e4) -> Sketch:
    """Plain text, cut short if it is wider than `room`."""
    text = printable(text)[: int(room)]
    while (width := width_of(text, size, face)) > room:
        text = text[: min(len(text) - 2, int(len(text) * room / width))] + "…"
    return Sketch([Text(0, size, text, size, color, face)], width, 1.3 * size) if text else NOTHING


@lru_cache(maxsize=4096)
def typeset(formula: Formula, size: float, color: str = INK) -> Sketch:
    """A symbol of one letter is slanted, and its two indices stand one above the other."""
    marks, x, small = list[Text](), 0.0, SCRIPT * size
    for symbol, below, above in formula:
        face = "italic" if len(symbol) == 1 and symbol.isalpha() else "normal"
        marks.append(base := Text(x, size, printable(symbol), size, color, face))
        x += base.width
        lower = Text(x, 1.27 * size, below, small, color)
        upper = Text(x + 0.08 * size, 0.56 * size, above, small, color)
        marks += [index for index in (lower, upper) if index.text]
        x = max([x, *(index.x + index.width for index in (lower, upper) if index.text)])
    return Sketch(marks, x, 1.35 * size) if x else NOTHING


def symbol(notation: Notation, size: float, color: str = INK) -> Sketch:
    return typeset((notation,), size, color)


def beside(sketches: Iterable[Sketch], space: float) -> Sketch:
    """From left to right, with their middles level."""
    shown = [sketch for sketch in sketches if sketch.width]
    marks, x, height = list[Mark](), 0.0, max((sketch.height for sketch in shown), default=0)
    for sketch in shown:
        marks.append(Placed(x, (height - sketch.height) / 2, sketch))
        x += sketch.width + space
    return Sketch(marks, x - space, height) if marks else NOTHING


def stacked(sketches: Iterable[Sketch], space: float, centred: bool = False) -> Sketch:
    """From top to bottom."""
    shown = [sketch for sketch in sketches if sketch.width]
    marks, y, width = list[Mark](), 0.0, max((sketch.width for sketch in shown), default=0)
    for sketch in shown:
        marks.append(Placed(centred * (width - sketch.width) / 2, y, sketch))
        y += sketch.height + space
    return Sketch(marks, width, y - space) if marks else NOTHING


def padded(sketch: Sketch, width: float, height: float) -> Sketch:
    """In the middle of a rectangle of at least that size."""
    width, height = max(width, sketch.width), max(height, sketch.height)
    return Sketch([Placed((width - sketch.width) / 2, (height - sketch.height) / 2, sketch)], width, height)


def framed(x: float, y: float, width: float, height: float, frame: Frame) -> Box:
    return Box(x, y, width, height, frame.fill, min(height / 2, 12) if frame.round else 3, 1.7 if frame.thick else 0.5)


def flattened(marks: Iterable[Mark], dx: float = 0, dy: float = 0) -> Iterator[Text | Box | Line | Arrow]:
    """Each mark in its place on the sheet."""
    for mark in marks:
        if isinstance(mark, Placed):
            yield from flattened(mark.sketch.marks, dx + mark.x, dy + mark.y)
        elif isinstance(mark, Line):
            yield mark._replace(points=tuple((x + dx, y + dy) for x, y in mark.points))
        elif isinstance(mark, Arrow):
            a, b, c, d = ((x + dx, y + dy) for x, y in mark.curve)
            yield mark._replace(curve=(a, b, c, d))
        else:
            yield mark._replace(x=mark.x + dx, y=mark.y + dy)
