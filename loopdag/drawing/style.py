"""How nodes and edges look, the same in every format.

Colours are Okabe and Ito's, which the colour-blind tell apart. For print, nothing rests on colour alone: edges
differ in their dashes, nodes in their outline, and scales run from light to dark.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .views import GEOMETRY, Card


class Stroke(NamedTuple):
    meaning: str
    color: str
    dashes: str  # as Graphviz calls them


STROKES = {
    "scratch": Stroke("scratch a line", "#0072b2", "solid"),
    "lower": Stroke("lower the rank", "#d55e00", "dashed"),
    "shift": Stroke("shift the dimension", "#009e73", "dotted"),
    "routing": Stroke("shift or reverse k", "#cc79a7", "dashed"),
    "geometry": Stroke("geometry", "#999999", "solid"),
}
INK, FAINT_INK, PAPER, BAND = "#1a1a1a", "#444444", "#ffffff", "#f4f4f4"
SHARED, LEAF, MINORS = "#d3ebf9", "#f7e96b", "#e2e2e2"
SCALE = ("#fffbe0", "#fee391", "#fec44f", "#fb9a29", "#e1640e", "#b23f03", "#7a2605", "#401203")

SHARING = {1: PAPER, 2: "#eaf4fc", 4: "#d3e8f8", 8: "#b9daf3", 16: "#9ccaee"}  # from so many diagrams on
# One for each diagram of a small plan. They carry a number too, so they need not be told apart.
BADGES = ("#0072b2", "#d55e00", "#00805e", "#b3538a", "#9a6a00", "#5b4fa8", "#2b7f9e", "#555555")
MOST_BADGES = 12
LONGEST_LIST = 16  # of the integrals in an open set of lines, with arrows between them; more stand side by side
LONGEST_TAG = 10  # characters of a diagram's name in a node


@dataclass(frozen=True)
class Paint:
    """Colours from a run."""

    meaning: str
    steps: Sequence[tuple[str, str]]  # of the legend: a colour, and what it stands for
    fills: Mapping[Any, str]
    notes: Mapping[Any, str]
    values: Mapping[Any, Any]
    quantity: str
    attribute: str  # the name of the values in GraphML
    details: Mapping[Any, str] = field(default_factory=dict)


class Frame(NamedTuple):
    """How the outline of a node looks."""

    fill: str
    round: bool = False
    thick: bool = False


def tag(card: Card) -> str:
    """What stands before the name of a node in a plan with several diagrams."""
    name = printable(card.diagram)
    return (name if len(name) <= LONGEST_TAG else f"{name[: LONGEST_TAG - 5]}…{name[-4:]}") + ":" * bool(name)


def printable(text: str) -> str:
    """Control characters have no glyph, and XML cannot hold them."""
    return "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def band_name(rank: int) -> str:
    return "geometry" if rank == GEOMETRY else f"rank {rank}"
