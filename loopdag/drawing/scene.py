"""A scene: a view with the colours and the words of its nodes and of its legend, the same in every format."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from loopdag.nodes.integral import Integral

from .folding import Fold, has_usual_name
from .style import (
    INK,
    LEAF,
    LONGEST_LIST,
    MINORS,
    MOST_BADGES,
    PAPER,
    SCALE,
    SHARED,
    SHARING,
    STROKES,
    Frame,
    Paint,
    Stroke,
    counted,
)
from .symbols import Formula, Pinched, Symbols, function_name, plain, shapes, with_arguments
from .views import GEOMETRY, Edge, View

ARROWS = "An arrow points from an integral to one that it is reduced to."
NOTATION = "Upper indices: Lorentz indices, [d±] for two more or fewer dimensions, then the scratched lines."
COPIES = "In place of: how many there would be if the diagrams shared none."
READING = {
    "full": [ARROWS],
    "overview": [
        ARROWS,
        "A box holds its integrals in all dimensions. Unshared: how many a recursion without sharing computes.",
    ],
    "lines": ["A node holds all integrals with its lines. Upper indices of I name the scratched lines."],
    "topologies": ["A node holds all sets of lines with its shape, whatever their masses and the order of the legs."],
}


@dataclass(frozen=True)
class Scene:
    """All that a format needs."""

    view: View
    title: str
    subtitle: str
    symbols: Symbols
    diagrams: tuple[str, ...] = ()  # their names, if there are several
    paint: Paint | None = None
    finer: Scene | None = None  # what the folds of the view consist of
    expanded: frozenset[Hashable] = frozenset()  # the sets of lines that show their integrals

    @property
    def has_badges(self) -> bool:
        return self.view.kind == "lines" and 0 < len(self.diagrams) <= MOST_BADGES

    def fill(self, key: Hashable) -> str:
        card = self.view.cards[key]
        if self.paint:
            return self.paint.fills.get(key, PAPER)
        if isinstance(card, Fold):
            return SHARING[max(step for step in SHARING if step * card.sets <= card.copies)]
        return MINORS if card.rank == GEOMETRY else LEAF if card.leaf else SHARED if card.shared else PAPER

    def frame(self, key: Hashable) -> Frame:
        card = self.view.cards[key]
        return Frame(self.fill(key), card.leaf and not isinstance(card, Fold), card.target)

    def ink(self, key: Hashable) -> str:
        return PAPER if self.fill(key) in SCALE[-3:] else INK

    def pinched(self, key: Hashable) -> Pinched | None:
        """The Feynman diagram of a card, if it has one."""
        card = self.view.cards[key]
        if isinstance(card, Fold):
            return card.pinched
        if not isinstance(key, Integral):
            return None
        return self.symbols.pinched(card.home, card.notation.scratched, card.notation.raised)

    def usual_name(self, key: Hashable) -> list[Formula]:
        """The rows of the name of a scalar integral or a set of lines. Other cards have none."""
        card = self.view.cards[key]
        if isinstance(card, Fold):
            return with_arguments(card.function, card.pinched) if self.view.kind == "lines" else []
        pinched = self.pinched(key) if has_usual_name(key) else None
        return with_arguments(function_name(pinched, card.shift), pinched) if pinched else []

    def typed_name(self, key: Hashable) -> str:
        return " ".join(map(plain, self.usual_name(key)))

    def notes(self, key: Hashable) -> list[str]:
        """The small print: one line in a node, and more in what stands for several."""
        card = self.view.cards[key]
        painted = self.paint.notes.get(key, "") if self.paint else None
        if isinstance(card, Fold):
            return [
                f"{ranks(card.ranks)}, {counted(len(card.members), 'integral')}",
                *self._sharing(card),
                painted or "",
            ]
        if not self.view.folded:
            return [f"\N{MULTIPLICATION SIGN}{card.unshared:,}" * card.shared if painted is None else painted]
        unshared = f"{card.unshared:,} unshared" * (card.rank != GEOMETRY)
        return [counted(len(card.members), "node"), unshared if painted is None else painted]

    def _sharing(self, card: Fold) -> list[str]:
        if not self.diagrams or self.has_badges:
            return []
        if self.view.kind == "lines":
            return [f"needed by {counted(card.copies, 'diagram')}"]
        return [f"in place of {card.copies:,}"] * (card.copies > card.sets)

    def heading(self, lines: int) -> str:
        """Of the column with that many lines."""
        folds = [card for card in self.view.cards.values() if isinstance(card, Fold) and card.lines == lines]
        return shapes(lines, sum(card.sets for card in folds)) if folds else counted(lines, "line")

    def kinds(self) -> list[Stroke]:
        present = {edge.kind for edge in self.view.edges}
        for key in self.expanded if self.finer else ():
            present |= {edge.kind for edge in self.inner_edges(key)}
        return [stroke for kind, stroke in STROKES.items() if kind in present]

    @cached_property
    def _inner_edges(self) -> dict[Hashable, list[Edge]]:
        place = {part: key for key, card in self.view.cards.items() for part in getattr(card, "parts", ())}
        found: dict[Hashable, list[Edge]] = {key: [] for key in self.view.cards}
        for edge in self.finer.view.edges if self.finer else ():
            if place[edge.needed] == place[edge.user]:
                found[place[edge.user]].append(edge)
        return found

    def inner_edges(self, key: Hashable) -> list[Edge]:
        """Those between the integrals of a set of lines, if there are few enough of these to follow them."""
        return self._inner_edges[key] if len(self.view.cards[key].members) <= LONGEST_LIST else []

    def samples(self) -> list[tuple[str, Frame]]:
        """The nodes of the legend, each with its meaning."""
        cards, folded = self.view.cards.values(), self.view.folded
        entries = [(any(card.target for card in cards), "asked for", Frame(PAPER, thick=True))]
        if self.finer is None:
            leaf = "holds scalar leaves" if folded else "scalar leaf"
            shared = "shared" if folded else "shared: \N{MULTIPLICATION SIGN}k stands for k copies"
            entries += [
                (any(card.leaf for card in cards), leaf, Frame(PAPER if self.paint else LEAF, round=True)),
                (not self.paint and any(card.shared for card in cards), shared, Frame(SHARED)),
                (not self.paint and self.view.has_geometry, "geometry", Frame(MINORS)),
            ]
        elif self.view.kind == "lines":
            leaves = any(isinstance(card, Fold) and card.scalar and card.scalar.leaf for card in cards)
            entries.append((leaves and not self.paint, "scalar leaf", Frame(LEAF, round=True)))
        found = [(meaning, frame) for present, meaning, frame in entries if present]
        return list(dict(found + (self.finer.samples() if self.finer and self.expanded else [])).items())

    def scale(self) -> tuple[str, Sequence[tuple[str, str]]]:
        """What the colours of the nodes measure, and each colour with its meaning."""
        if self.paint:
            return self.paint.meaning, self.paint.steps
        if not self.diagrams or self.finer is None:
            return "", []
        darkest = max(list(SHARING.values()).index(self.fill(key)) for key in self.view.cards)
        mean, lightest = (", on average", "< 2") if self.view.kind == "topologies" else ("", "1")
        steps = [(fill, f"≥ {count}" if count > 1 else lightest) for count, fill in SHARING.items()]
        return f"Diagrams that need a set of lines{mean}", steps[: darkest + 1]

    def definitions(self) -> list[Formula]:
        """Of the symbols in the nodes."""
        if self.view.kind not in ("lines", "full"):
            return []
        named = (key for key, card in self.view.cards.items() if self.view.folded or card.leaf)
        shown = list(filter(None, map(self.pinched, named)))
        return self.symbols.definitions(shown) if shown else []

    def hints(self) -> list[str]:
        """How to read the picture."""
        shown = list(filter(None, map(self.pinched, self.view.cards)))
        lines = [line for pinched in shown for line in pinched.lines]
        legs = [leg for pinched in shown for vertex in pinched.vertices for leg in vertex]
        thin = "A thin line is massless. " * (any(x.massless for x in lines) or any(x.massless for x in legs))
        dots = "A dot is one more power of its line." * any(line.power > 1 for line in lines)
        upper = [NOTATION] * (self.view.kind == "full" or bool(self.expanded))
        copies = [COPIES] * (self.view.kind == "topologies" and bool(self.diagrams))
        return list(filter(None, [*READING[self.view.kind], *copies, (thin + dots).strip(), *upper]))


def ranks(some: Collection[int]) -> str:
    low, high = min(some), max(some)
    if low == high:
        return f"rank {low}"
    return f"ranks {low}\N{EN DASH}{high}" if len(some) > high - low else f"ranks {', '.join(map(str, sorted(some)))}"
