"""A whole picture as one sketch: the titles, the graph and the legend."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping

from .. import style
from ..scene import Scene
from ..style import BAND, FAINT_INK, INK, STROKES, Frame
from .layout import Layout, in_columns, on_a_grid
from .marks import NOTHING, Arrow, Box, Mark, Placed, Sketch, beside, framed, stacked, typeset, words
from .tiles import Contents, Tile, badge, contents_of, node_marks, tiles_of

MARGIN, BAND_NAMES, HEADINGS = 14.0, 52.0, 20.0  # around the sheet, left of the graph, and above it
LEAST_WIDTH = 470.0  # for the legend
LEGEND_FONT = 9.0


def layout_of(scene: Scene, tiles: Mapping[Hashable, Tile], contents: Mapping[Hashable, Contents]) -> Layout:
    widths, heights = (
        {key: tile.width for key, tile in tiles.items()},
        {key: tile.height for key, tile in tiles.items()},
    )
    if scene.finer is None:
        return on_a_grid(scene.view, widths, max(heights.values()), LEAST_WIDTH)
    for key, own in contents.items():
        widths[key], heights[key] = max(widths[key], own.width + 6), heights[key] + own.height + 6
    return in_columns(scene.view, widths, heights, LEAST_WIDTH)


def arrows_of(scene: Scene, layout: Layout) -> list[Arrow]:
    edges, is_overview = scene.view.edges, scene.view.kind == "overview"
    alpha = 1.0 if is_overview else min(max(9 / math.sqrt(len(edges) + 1), 0.25), 0.9)  # a crowd must stay light
    width, head = (0.9, 6.0) if scene.view.folded else (0.7, 4.5)
    return [
        Arrow(curve, edge.kind, width + 0.4 * math.log10(edge.uses) * is_overview, head, alpha)
        for edge, curve in zip(edges, layout.curves)
    ]


def backdrop(scene: Scene, layout: Layout) -> list[Mark]:
    """The headings of the columns above the graph, and the bands with their names on its left."""
    marks = list[Mark]()
    for n, column in layout.columns.items():
        heading = words(scene.heading(n), 11, INK, "bold")
        marks.append(Placed((sum(column) - heading.width) / 2, -HEADINGS, heading))
    for k, (rank, (start, stop)) in enumerate(layout.bands.items()):
        name = words(style.band_name(rank), 9, INK, "bold")
        marks += [Box(-BAND_NAMES, start, layout.width + BAND_NAMES, stop - start, BAND)] * (k % 2 == 0)
        marks.append(Placed(4 - BAND_NAMES, (start + stop - name.height) / 2, name))
    return marks


def _graph(scene: Scene) -> Sketch:
    tiles, contents = tiles_of(scene), {key: contents_of(scene, key) for key in scene.expanded}
    layout = layout_of(scene, tiles, contents)
    marks = [*backdrop(scene, layout), *arrows_of(scene, layout)]
    for key, tile in tiles.items():
        (x, y), width, height = layout.centres[key], layout.widths[key], layout.heights[key]
        node = node_marks(
            scene, key, tile if key in contents else tile._replace(height=height), width, contents.get(key)
        )
        marks.append(Placed(x - width / 2, y - height / 2, node))
    left = BAND_NAMES * bool(layout.bands)
    return Sketch([Placed(left, HEADINGS, Sketch(marks, 0, 0))], left + layout.width, HEADINGS + layout.height)


def _flowed(entries: Iterable[Sketch], room: float, space: float) -> Sketch:
    """Side by side, in rows that wrap."""
    rows: list[list[Sketch]] = [[]]
    for entry in entries:
        if rows[-1] and sum(x.width + space for x in rows[-1]) + entry.width > room:
            rows.append([])
        rows[-1].append(entry)
    return stacked((beside(row, space) for row in rows), 3)


def _sentence(text: str, room: float, color: str) -> Sketch:
    whole = words(text, LEGEND_FONT, color)
    return whole if whole.width <= room else _flowed((words(x, LEGEND_FONT, color) for x in text.split()), room, 3)


def legend_of(scene: Scene, room: float) -> Sketch:
    def entry(sample: Sketch, meaning: str) -> Sketch:
        return beside([sample, words(meaning, LEGEND_FONT, room=min(room - 40, 250))], 4)

    def frame(look: Frame, width: float) -> Sketch:
        return Sketch([framed(0, 0, width, 11, look)], width, 11)

    def arrow(kind: str) -> Sketch:
        return Sketch([Arrow(((0, 5), (1, 5), (2, 5), (26, 5)), kind, 1.2, 5)], 26, 10)

    marks = [entry(arrow(kind), stroke.meaning) for kind, stroke in STROKES.items() if stroke in scene.kinds()]
    marks += [entry(frame(look, 24), meaning) for meaning, look in scene.samples()]
    meaning, steps = scene.scale()
    scale = [_sentence(meaning + ":", room, INK), *(entry(frame(Frame(fill), 11), text) for fill, text in steps)]
    names = scene.diagrams if scene.has_badges else ()
    badges = [entry(badge(k), name * (name != str(k))) for k, name in enumerate(names)]
    definitions = (typeset(formula, LEGEND_FONT) for formula in scene.definitions())
    rows = [
        _flowed(marks, room, 16),
        _flowed([words("Needed by the diagram:", LEGEND_FONT), *badges], room, 9) if badges else NOTHING,
        _flowed(scale, room, 9) if steps else NOTHING,
        _flowed(definitions, room, 16),
        stacked((_sentence(hint, room, FAINT_INK) for hint in scene.hints()), 2),
    ]
    return stacked(rows, 6)


def sheet_of(scene: Scene) -> Sketch:
    graph = _graph(scene)
    titles = [words(scene.title, 14, INK, "bold", graph.width), words(scene.subtitle, 10, FAINT_INK, room=graph.width)]
    sheet = stacked([stacked(titles, 1), graph, legend_of(scene, graph.width)], 12)
    return Sketch([Placed(MARGIN, MARGIN - 4, sheet)], sheet.width + 2 * MARGIN, sheet.height + 2 * MARGIN - 4)
