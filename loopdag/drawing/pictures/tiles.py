"""What stands inside each node: its Feynman diagram, its names and its small print."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from .. import style
from ..folding import Fold
from ..scene import Scene
from ..style import BADGES, FAINT_INK, LEAF, PAPER
from ..symbols import Formula, Pinched, shapes
from .feynman import ICON, LARGE, feynman_diagram
from .layout import arc
from .marks import NOTHING, Arrow, Box, Mark, Placed, Sketch, beside, framed, padded, stacked, symbol, typeset, words

# Font sizes and lengths, in points.
SYMBOL, NAME, SMALL_NAME, NOTE = 11.0, 10.0, 8.0, 7.5
CLASS_SYMBOL, CLASS_NOTE = 14.0, 9.0
NODE_HEIGHT, PART_HEIGHT, CLASS_HEIGHT = 27.0, 20.0, 52.0
PADDING, BADGE = 6.0, 11.0
ICON_WIDTH = 27.0
ARCS = 30.0  # on either side of the integrals in an open set of lines
LONGEST_HEADING = 150.0


class Tile(NamedTuple):
    """The contents of a node, whose frame may be wider."""

    body: Sketch
    height: float
    note: Sketch = NOTHING  # at the right
    centred: bool = False

    @property
    def width(self) -> float:
        return self.body.width + self.note.width + PADDING * (2 + bool(self.note.width))

    def marks(self, width: float) -> list[Mark]:
        left = (width - self.body.width) / 2 if self.centred else PADDING
        places = ((left, self.body), (width - PADDING - self.note.width, self.note))
        return [Placed(x, (self.height - sketch.height) / 2, sketch) for x, sketch in places if sketch.width]


def _inks(scene: Scene, key: Hashable) -> tuple[str, str]:
    """For the names, and for the small print."""
    ink = scene.ink(key)
    return ink, ink if scene.paint else FAINT_INK


def _rows(rows: list[Formula], size: float, ink: str) -> Sketch:
    """The masses are indented to where the invariants start."""
    first, *others = (typeset(row, size, ink) for row in rows)
    indent = Sketch((), typeset(rows[0][:2], size).width if not rows[0][0].above else size, 0)
    return stacked([first, *(beside([indent, row], 0) for row in others)], 0.1 * size)


def _node(scene: Scene, key: Hashable) -> Tile:
    card, pinched, (ink, faint) = scene.view.cards[key], scene.pinched(key), _inks(scene, key)
    pieces = [words(style.tag(card), NOTE, faint), symbol(card.notation, SYMBOL, ink)]
    if pinched:
        pieces.insert(0, padded(feynman_diagram(pinched.unlabelled(), ICON, ink), ICON_WIDTH, 0))
    if card.leaf and (name := scene.usual_name(key)):
        pieces += [words("=", SMALL_NAME, ink), _rows(name, SMALL_NAME, ink)]
    body = beside(pieces, 4)
    return Tile(body, max(NODE_HEIGHT, body.height + 2), words(scene.notes(key)[0], NOTE, faint))


def _part(scene: Scene, key: Hashable) -> Tile:
    """An integral within its set of lines, which shows the diagram and the arguments already."""
    card, (ink, faint) = scene.view.cards[key], _inks(scene, key)
    pieces = [words(style.tag(card), NOTE, faint), symbol(card.notation, SYMBOL, ink)]
    if card.leaf and not card.notation.raised and (name := scene.usual_name(key)):
        pieces += [words("=", NAME, ink), symbol(name[0][0], NAME, ink)]
    return Tile(beside(pieces, 4), PART_HEIGHT, words(scene.notes(key)[0], NOTE, faint))


def _class(scene: Scene, key: Hashable) -> Tile:
    ink, (count, note) = scene.ink(key), scene.notes(key)
    name = symbol(scene.view.cards[key].notation, CLASS_SYMBOL, ink)
    rows = [name, words(count, CLASS_NOTE, ink, "bold"), words(note, CLASS_NOTE - 0.5, ink)]
    return Tile(stacked(rows, 0.5, centred=True), CLASS_HEIGHT, centred=True)


def badge(diagram: int, filled: bool = True) -> Sketch:
    """The sign of one diagram of a small plan: its position, as `results[k]` counts, on its colour."""
    if not filled:
        return Sketch([Box(BADGE / 2 - 1, BADGE / 2 - 1, 2, 2, "#999999", 1)], BADGE, BADGE)
    number = padded(words(str(diagram), 7, PAPER, "bold"), BADGE, BADGE)
    return Sketch([Box(0, 0, BADGE, BADGE, BADGES[diagram % len(BADGES)], 3), Placed(0, 0, number)], BADGE, BADGE)


def _with_masses(pinched: Pinched) -> Pinched:
    """Where all lines have one mass, the name says so, and the diagram is clearer without it."""
    if len({line.label for line in pinched.lines}) > 1 or len(pinched.lines) > 4:
        return pinched
    return pinched._replace(lines=pinched.unlabelled().lines)


def diagram_of(scene: Scene, key: Hashable, ink: str) -> Sketch:
    """The Feynman diagram of a node with its labels, if it has one."""
    pinched = scene.pinched(key)
    return feynman_diagram(_with_masses(pinched), LARGE, ink) if pinched else NOTHING


def _set_text(scene: Scene, key: Hashable, card: Fold) -> list[Sketch]:
    ink, faint = _inks(scene, key)
    asked = [scene.diagrams[k] for k in sorted(card.asked_by)] if scene.diagrams else []
    heading = "diagram" + "s" * (len(asked) > 1) + " " if all(name.isdigit() for name in asked) else ""
    name = _rows(scene.usual_name(key), NAME, ink)
    if card.scalar and card.scalar.leaf and not scene.paint:
        name = padded(name, name.width + 8, name.height + 3)
        name = Sketch([Box(0, 0, name.width, name.height, LEAF, 5), *name.marks], name.width, name.height)
    own_name = [words(style.tag(card), NOTE, faint), symbol(card.notation, NAME, faint)]
    first, *notes = (words(note, NOTE, faint) for note in scene.notes(key))
    badges = (badge(k, k in card.needed_by) for k in range(len(scene.diagrams) * scene.has_badges))
    return [
        words(heading + ", ".join(asked), 9, ink, "bold", LONGEST_HEADING) if asked else NOTHING,
        name,
        beside([beside(own_name, 2), first], 5),
        *notes,
        beside(badges, 1.5),
    ]


def _topology_text(scene: Scene, key: Hashable, card: Fold) -> list[Sketch]:
    ink, (contents, *notes) = scene.ink(key), scene.notes(key)
    asked = f"{style.counted(len(card.asked_by), 'diagram')} asked for" * bool(scene.diagrams and card.asked_by)
    rows = [*notes, *contents.rsplit(", ", 1), asked]
    return [words(shapes(card.lines, card.sets), 11, ink, "bold"), *(words(row, 8.5, ink) for row in rows)]


def tiles_of(scene: Scene) -> dict[Hashable, Tile]:
    cards = scene.view.cards
    if scene.finer is None:
        return {key: (_class if scene.view.folded else _node)(scene, key) for key in cards}
    diagrams = {key: diagram_of(scene, key, scene.ink(key)) for key in cards}
    room: dict[int, float] = {}  # for the diagrams of a column, so that the names beside them line up
    for key, card in cards.items():
        room[card.lines] = max(room.get(card.lines, 0), diagrams[key].width)
    text, tiles = _set_text if scene.view.kind == "lines" else _topology_text, {}
    for key, card in cards.items():
        assert isinstance(card, Fold)
        body = beside([padded(diagrams[key], room[card.lines], 0), stacked(text(scene, key, card), 2)], 8)
        tiles[key] = Tile(body, body.height + 10)
    return tiles


class Part(NamedTuple):
    x: float
    y: float
    width: float
    tile: Tile


class Contents(NamedTuple):
    """The integrals of an open set of lines, which stand below its diagram."""

    parts: dict[Hashable, Part]
    arrows: list[Arrow]
    width: float
    height: float


def contents_of(scene: Scene, key: Hashable) -> Contents:
    card, finer = scene.view.cards[key], scene.finer
    assert isinstance(card, Fold) and finer is not None
    tiles = {part: _part(finer, part) for part in card.parts}
    width, step = max(tile.width for tile in tiles.values()), PART_HEIGHT + 3
    stacks = 1 if len(tiles) <= style.LONGEST_LIST else math.ceil(math.sqrt(len(tiles)) / 3)
    rows, margin = math.ceil(len(tiles) / stacks), ARCS if stacks == 1 else PADDING
    parts = {
        part: Part(margin + k // rows * (width + 4), 2 + k % rows * step, width, tile)
        for k, (part, tile) in enumerate(tiles.items())
    }
    arrows = []
    for needed, user, kind, _ in scene.inner_edges(key):
        side, (start, stop) = (
            1 if kind in ("shift", "scratch") else -1,
            (parts[x].y + PART_HEIGHT / 2 for x in (user, needed)),
        )
        x = margin + width * (side > 0)
        arrows.append(Arrow(arc((x, start), (x, stop), side, ARCS), kind))
    return Contents(parts, arrows, 2 * margin + stacks * (width + 4) - 4, rows * step + PADDING)


def node_marks(scene: Scene, key: Hashable, tile: Tile, width: float, contents: Contents | None = None) -> Sketch:
    """A whole node in its frame. An open one has its integrals on white, so that their own colours show."""
    height, marks = tile.height + (contents.height + 6 if contents else 0), tile.marks(width)
    if contents and scene.finer:
        inside: list[Mark] = [*contents.arrows]
        for part, (x, y, own, part_tile) in contents.parts.items():
            inside.append(Placed(x, y, node_marks(scene.finer, part, part_tile, own)))
        marks.append(Box(3, tile.height, width - 6, contents.height + 3, PAPER, 2))
        marks.append(Placed((width - contents.width) / 2, tile.height + 3, Sketch(inside, contents.width, height)))
    return Sketch([framed(0, 0, width, height, scene.frame(key)), *marks], width, height)
