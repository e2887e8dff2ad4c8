"""How nodes and edges look, the same in every format.

Colours are Okabe and Ito's, which the colour-blind tell apart. For print, nothing rests on colour alone: edges
differ in their dashes, nodes in their outline, and scales run from light to dark.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .layout import Layout, lay_out
from .views import GEOMETRY, Card, View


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
INK, FAINT_INK, PAPER, BAND = "#1a1a1a", "#555555", "#ffffff", "#f4f4f4"
SHARED, LEAF, MINORS = "#d3ebf9", "#f7e96b", "#e2e2e2"
SCALE = ("#fffbe0", "#fee391", "#fec44f", "#fb9a29", "#e1640e", "#b23f03", "#7a2605", "#401203")

# Font sizes and the heights of nodes, in points.
SYMBOL, SCRIPT, NOTE = 11.0, 8.0, 7.0
CLASS_SYMBOL, CLASS_SCRIPT, CLASS_NOTE = 14.0, 9.5, 9.0
NODE_HEIGHT, CLASS_HEIGHT = 19.0, 52.0
CHARACTER = 0.64  # of the font size: a digit or Greek letter of DejaVu Sans, which is wider than most
PADDING = 6.0
LONGEST_TAG = 10  # characters of a diagram's name in a node
LEAST_WIDTH = 470.0  # for the legend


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


@dataclass(frozen=True)
class Scene:
    """All that a format needs."""

    view: View
    title: str
    subtitle: str
    loops: Mapping[str, int]  # the number of lines of each diagram, by its name on the cards
    paint: Paint | None = None

    def fill(self, key: Hashable) -> str:
        card = self.view.cards[key]
        if self.paint:
            return self.paint.fills.get(key, PAPER)
        return MINORS if card.rank == GEOMETRY else LEAF if card.leaf else SHARED if card.shared else PAPER

    def ink(self, key: Hashable) -> str:
        return PAPER if self.fill(key) in SCALE[-3:] else INK

    def notes(self, key: Hashable) -> list[str]:
        """The small print: one line in a node, two in a class."""
        card = self.view.cards[key]
        painted = self.paint.notes.get(key, "") if self.paint else None
        if not self.view.folded:
            return [f"\N{MULTIPLICATION SIGN}{card.unshared:,}" * card.shared if painted is None else painted]
        unshared = f"{card.unshared:,} unshared" * (card.rank != GEOMETRY)
        return [counted(len(card.members), "node"), unshared if painted is None else painted]

    def kinds(self) -> list[Stroke]:
        present = {edge.kind for edge in self.view.edges}
        return [stroke for kind, stroke in STROKES.items() if kind in present]

    def samples(self) -> list[tuple[str, str, bool, bool]]:
        """The nodes of the legend: their meaning, fill, and whether they are leaves and targets."""
        cards, folded = self.view.cards.values(), self.view.folded
        leaf = "holds scalar leaves" if folded else "scalar leaf"
        shared = "shared" if folded else "shared: \N{MULTIPLICATION SIGN}k stands for k copies"
        entries = [
            (any(card.target for card in cards), ("asked for", PAPER, False, True)),
            (any(card.leaf for card in cards), (leaf, PAPER if self.paint else LEAF, True, False)),
            (not self.paint and any(card.shared for card in cards), (shared, SHARED, False, False)),
            (not self.paint and any(card.rank == GEOMETRY for card in cards), ("geometry", MINORS, False, False)),
        ]
        return [entry for present, entry in entries if present]

    def layout(self) -> Layout:
        widths = {key: self._width(key, card) for key, card in self.view.cards.items()}
        return lay_out(self.view, widths, CLASS_HEIGHT if self.view.folded else NODE_HEIGHT, LEAST_WIDTH)

    def _width(self, key: Hashable, card: Card) -> float:
        symbol, below, above = map(len, card.notation)
        note, script = max(map(len, self.notes(key))), max(below, above)
        if self.view.folded:
            return 2 * PADDING + CHARACTER * max(CLASS_SYMBOL * symbol + CLASS_SCRIPT * script, CLASS_NOTE * note)
        text = CHARACTER * (SYMBOL * symbol + SCRIPT * script + NOTE * (note + 1))
        return 2 * PADDING + text + tag_width(card)


def tag(card: Card) -> str:
    name = printable(card.diagram)
    return name if len(name) <= LONGEST_TAG else f"{name[: LONGEST_TAG - 5]}…{name[-4:]}"


def tag_width(card: Card) -> float:
    """Users' text may be all wide letters."""
    widths = (CHARACTER if c.isdigit() or ("a" <= c <= "z" and c not in "mw") else 1 for c in tag(card))
    return NOTE * sum(widths) + PADDING / 2 * bool(card.diagram)


def printable(text: str) -> str:
    """Control characters have no glyph, and XML cannot hold them."""
    return "".join(c if c.isprintable() else " " for c in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def band_name(rank: int) -> str:
    return "geometry" if rank == GEOMETRY else f"rank {rank}"


READING = "An arrow points from an integral to one that it is reduced to."
NOTATION = "Upper indices: Lorentz indices, [d+] for two more dimensions, then the scratched lines."
CLASSES = "A box holds its integrals in all dimensions. Unshared: how many a recursion without sharing computes."
