"""Sketches a one-loop Feynman diagram. The legs go round clockwise, and a box has its first at the lower left.

Positions are complex numbers here, with the imaginary axis pointing down.
"""

from __future__ import annotations

import cmath
import math
from functools import lru_cache
from typing import NamedTuple

from loopdag.dag.identity import Notation

from ..symbols import Pinched
from .marks import NOTHING, Box, Line, Mark, Placed, Sketch, symbol

FANS = (0, 0, 48, 104, 132, 156)  # the degrees that the legs of a vertex span, by their number
TRIANGLE_FAN = 92  # for two legs, which must not look as if the triangle's lines crossed and went on
ARC_STEPS = 20
THICKNESS = {False: 1.0, None: 0.7, True: 0.4}  # by whether a line is massless


class Size(NamedTuple):
    radius: float  # of a box
    leg: float
    pen: float  # the width of a massive line
    font: float


LARGE, ICON = Size(17.0, 11.0, 1.7, 8.0), Size(6.5, 4.5, 1.1, 0.0)
RADII = {1: 0.7, 2: 0.8, 3: 1.0, 4: 1.0, 5: 1.1, 6: 1.25, 7: 1.4, 8: 1.55}  # more lines need more room for labels


def _corners(pinched: Pinched) -> list[complex]:
    """The direction of each vertex. Of the upright positions, this is the one that moves the legs least."""
    count = len(pinched.lines)
    upright = {1: [90], 2: [180, 0], 3: [180, *range(0, 360, 60)]}.get(count)
    degrees = upright or [90 + 180 / count + 360 * k / count for k in range(count)]
    choices = [[cmath.rect(1, math.radians(first + 360 * k / count)) for k in range(count)] for first in degrees]

    def agreement(corners: list[complex]) -> float:
        turns = ((corner, leg.turn) for corner, legs in zip(corners, pinched.vertices) for leg in legs)
        return round(sum((corner / cmath.rect(1, math.tau * (turn + 0.4))).real for corner, turn in turns), 6)

    return max(choices, key=agreement)


def _along(start: complex, stop: complex, count: int, part: float) -> complex:
    """A point on the line between two vertices. Tadpoles and bubbles are round."""
    return start + (stop - start) * part if count > 2 else start * cmath.rect(1, math.tau * part / count)


class _Pen:
    """Collects marks, and keeps each label clear of those before it."""

    def __init__(self, size: Size, ink: str) -> None:
        self.size, self.ink = size, ink
        self.marks, self.labels, self.reach = list[Mark](), list[tuple[complex, complex]](), list[complex]()

    def line(self, points: list[complex], massless: bool | None) -> None:
        self.marks.append(Line(tuple((z.real, z.imag) for z in points), self.size.pen * THICKNESS[massless], self.ink))
        self.reach += points

    def dot(self, at: complex, radius: float) -> None:
        self.marks.append(Box(at.real - radius, at.imag - radius, 2 * radius, 2 * radius, self.ink, radius))

    def label(self, notation: Notation, at: complex, outwards: complex, size: float) -> None:
        if not notation.symbol:
            return
        sketch = symbol(notation, size, self.ink)
        half = complex(sketch.width / 2 + 1.2, 0.56 * size)
        to_edge = min(half.real / (abs(outwards.real) + 1e-9), half.imag / (abs(outwards.imag) + 1e-9))
        centre = at + outwards * (to_edge + 1.6 + 2 * abs(outwards.real * outwards.imag))
        while any(
            abs((centre - other).real) < (half + theirs).real and abs((centre - other).imag) < (half + theirs).imag
            for other, theirs in self.labels
        ):
            centre += outwards
        self.labels.append((centre, half))
        self.marks.append(Placed(centre.real - sketch.width / 2, centre.imag - 0.8 * size, sketch))
        self.reach += [centre - half, centre + half]

    def sketch(self) -> Sketch:
        xs, ys = [z.real for z in self.reach], [z.imag for z in self.reach]
        width, height = max(xs) - min(xs), max(ys) - min(ys)
        return Sketch([Placed(-min(xs), -min(ys), Sketch(self.marks, width, height))], width, height)


@lru_cache(maxsize=4096)
def feynman_diagram(pinched: Pinched, size: Size, ink: str) -> Sketch:
    """Massless lines and legs are thin, and a dot is one more power of its line."""
    if not (count := len(pinched.lines)):
        return NOTHING
    pen, corners, radius = _Pen(size, ink), _corners(pinched), size.radius * RADII[count]
    steps = 1 if count > 2 else 2 * ARC_STEPS // count
    for k, line in enumerate(pinched.lines):
        start, stop = radius * corners[k - 1], radius * corners[k]
        pen.line([_along(start, stop, count, step / steps) for step in range(steps + 1)], line.massless)
        for dot in range(1, line.power):
            pen.dot(_along(start, stop, count, dot / line.power), 1.7 * size.pen)
        middle = _along(start, stop, count, 0.5)
        outwards = middle / abs(middle)
        pen.label(line.label, middle + outwards * size.pen * (line.power > 1), outwards, size.font - 0.5)
    for corner, legs in zip(corners, pinched.vertices):
        fan = TRIANGLE_FAN if (count, len(legs)) == (3, 2) else FANS[min(len(legs), len(FANS) - 1)]
        between = math.radians(fan) / max(len(legs) - 1, 1)
        pen.dot(radius * corner, 0.95 * size.pen)
        for k, leg in enumerate(legs):
            outwards = corner * cmath.rect(1, between * (k - (len(legs) - 1) / 2))
            end = radius * corner + outwards * size.leg * (1 + 0.15 * max(len(legs) - 2, 0))
            pen.line([radius * corner, end], leg.massless)
            pen.label(leg.label, end, outwards, size.font)
    return pen.sketch()
