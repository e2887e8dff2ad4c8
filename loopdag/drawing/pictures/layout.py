"""Places a view: a column for each number of lines and, if its nodes have one rank each, a band for each rank.

Scratching then leads to the next column, and all other edges stay in theirs, as arcs beside it. So edges do not pass
behind nodes, until a graph is so large that its cells must wrap. Lengths are in points, and y grows downwards.
"""

from __future__ import annotations

import math
from bisect import bisect_right, insort
from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from itertools import accumulate, groupby, pairwise
from typing import Any, NamedTuple

from ..views import Edge, View
from .marks import Curve, Point

TALLEST_UNWRAPPED = 48  # rows of nodes that still fit on a page
SHORTEST_WRAP = 20  # the triangles of a hexagon
SWEEPS = 4  # more did not remove further crossings, up to eight lines
ASPECT = 0.9  # columns move apart until the picture is this wide for its height
SPACE = 2.5  # between nodes
CLASS_SPACE = 7.0  # between the dimensions of a cell
BAND_SPACE, FOLDED_BAND_SPACE = 16.0, 26.0  # the latter holds an arrow
SMALLEST_GAP = 100.0  # between columns: room for the arcs of both, and the edges across
WIDEST_ARC = 38.0
FOLD_SPACE, WIDEST_FOLD_SPACE = 6.0, 30.0  # between Feynman diagrams; a short column spreads out
TALLEST_STACK = 30  # of Feynman diagrams; a longer column wraps


class Span(NamedTuple):
    start: float
    stop: float


@dataclass(frozen=True)
class Layout:
    centres: Mapping[Any, Point]
    widths: Mapping[Any, float]
    heights: Mapping[Any, float]
    curves: list[Curve]  # in the order of the view's edges
    columns: Mapping[int, Span]
    bands: Mapping[int, Span]
    width: float
    height: float


Links = Mapping[int, list[tuple[Hashable, Hashable]]]  # from the families with n lines to those with n - 1


def _crossings(links: Links, place: Mapping[Hashable, float]) -> int:
    total = 0
    for pairs in links.values():
        seen: list[float] = []
        for _, lower in sorted((place[a], place[b]) for a, b in pairs):
            total += len(seen) - bisect_right(seen, lower)
            insort(seen, lower)
    return total


def family_order(view: View) -> dict[Hashable, float]:
    """Sweeps of the barycentre heuristic, from the order of the scratched lines, keeping the fewest crossings."""
    cards = view.cards
    layers = defaultdict[int, dict[Hashable, None]](dict)
    for card in sorted(cards.values(), key=lambda card: (len(card.diagram), card.diagram, card.notation.scratched)):
        layers[card.lines][card.lines, card.family] = None
    links = defaultdict[int, list[Any]](list)
    ends = [(cards[edge.user], cards[edge.needed]) for edge in view.edges]
    for a, b in dict.fromkeys(((a.lines, a.family), (b.lines, b.family)) for a, b in ends if a.lines == b.lines + 1):
        links[a[0]].append((a, b))

    place: dict[Hashable, float] = {family: k for layer in layers.values() for k, family in enumerate(layer)}
    best = _crossings(links, place), dict(place)
    for sweep in range(SWEEPS):
        down = sweep % 2 == 0
        for n in sorted(layers, reverse=down):
            neighbours = defaultdict(list)
            for a, b in links.get(n + down, ()):
                neighbours[b if down else a].append(place[a if down else b])
            centre = {family: sum(places) / len(places) for family, places in neighbours.items()}
            order = sorted(layers[n], key=lambda family: (centre.get(family, math.inf), place[family]))
            place |= {family: k for k, family in enumerate(order)}
        if (count := _crossings(links, place)) < best[0]:
            best = count, dict(place)
    return best[1]


def _stacks(view: View) -> dict[tuple[int, int], list[list[Any]]]:
    """For each cell, its stacks of nodes, side by side. A small graph has one stack a cell."""
    cards, place, cells = view.cards, family_order(view), defaultdict(list)
    for key in sorted(cards, key=lambda key: (-cards[key].shift, place[cards[key].lines, cards[key].family])):
        cells[cards[key].lines, cards[key].rank].append(key)
    rows = {rank: max(len(keys) for (_, r), keys in cells.items() if r == rank) for _, rank in cells}
    if sum(rows.values()) <= TALLEST_UNWRAPPED:
        return {cell: [keys] for cell, keys in cells.items()}
    limit = max(SHORTEST_WRAP, math.ceil(2 * math.sqrt(max(rows.values()))))
    stacks = {}
    for cell, keys in cells.items():
        classes = [list(group) for _, group in groupby(keys, lambda key: cards[key].shift)]
        classes = [keys] if len(keys) <= limit else classes
        stacks[cell] = [group[k : k + limit] for group in classes for k in range(0, len(group), limit)]
    return stacks


def _spans(sizes: Mapping[int, float], space: float, first: float) -> dict[int, Span]:
    """From the largest number to the smallest."""
    order = sorted(sizes, reverse=True)
    starts = accumulate((sizes[k] + space for k in order), initial=first)
    return {k: Span(start, start + sizes[k]) for k, start in zip(order, starts)}


def arc(start: Point, stop: Point, side: int, widest: float = WIDEST_ARC) -> Curve:
    """Beside a column: on its right if `side` is 1, and on its left if it is -1."""
    (x0, y0), (x1, y1) = start, stop
    bulge = side * min(widest, 8 + 2.2 * math.sqrt(abs(y1 - y0)))
    return start, (x0 + bulge, y0), (x1 + bulge, y1), stop


def _curve(view: View, edge: Edge, centres: Mapping[Any, Point], widths: Mapping[Any, float], height: float) -> Curve:
    (x0, y0), (x1, y1) = centres[edge.user], centres[edge.needed]
    half0, half1 = widths[edge.user] / 2, widths[edge.needed] / 2
    if view.cards[edge.user].lines != view.cards[edge.needed].lines:
        x0, x1 = x0 + half0, x1 - half1
        if view.folded and edge.kind == "shift":  # beside the edge that only scratches
            y0, y1 = y0 + height / 6, y1 + height / 6
        pull = (x1 - x0) / 4
        return (x0, y0), (x0 + pull, y0), (x1 - pull, y1), (x1, y1)
    if view.folded and edge.kind == "lower":
        y0, y1 = y0 + height / 2, y1 - height / 2
        return (x0, y0), (x0, (y0 + y1) / 2), (x1, (y0 + y1) / 2), (x1, y1)
    side = 1 if edge.kind == "shift" else -1
    if view.folded:  # leave low and arrive high, so that arcs in a row stay apart; a class can also need itself
        y0, y1 = y0 + height / 3, y1 - height / 3
    return arc((x0 + side * half0, y0), (x1 + side * half1, y1), side)


def on_a_grid(view: View, needed_widths: Mapping[Any, float], node_height: float, least_width: float = 0) -> Layout:
    """All nodes of a column get the width of its widest."""
    cards, stacks = view.cards, _stacks(view)
    node_width = {n: max(w for key, w in needed_widths.items() if cards[key].lines == n) for n, _ in stacks}

    def offsets(stack: list[Any]) -> list[float]:
        steps = (node_height + SPACE + CLASS_SPACE * (cards[a].shift != cards[b].shift) for a, b in pairwise(stack))
        return list(accumulate(steps, initial=0.0))

    column_size, band_size = defaultdict[int, float](float), defaultdict[int, float](float)
    for (n, rank), cell in stacks.items():
        column_size[n] = max(column_size[n], len(cell) * (node_width[n] + CLASS_SPACE) - CLASS_SPACE)
        band_size[rank] = max(band_size[rank], *(offsets(stack)[-1] + node_height for stack in cell))
    space = FOLDED_BAND_SPACE if view.folded else BAND_SPACE
    bands = _spans(band_size, space, space / 2)
    height = max(band.stop for band in bands.values()) + space / 2

    taken, gaps = sum(column_size.values()) + 2 * WIDEST_ARC, len(column_size) - 1
    smallest = SMALLEST_GAP * (0.6 if view.folded else 1)  # classes have few edges
    width = max(least_width, taken + gaps * smallest, ASPECT * height * bool(gaps))
    gap = min((width - taken) / max(gaps, 1), max(2 * SMALLEST_GAP, height / 4))
    columns = _spans(column_size, gap, WIDEST_ARC + (width - taken - gaps * gap) / 2)

    centres: dict[Any, Point] = {}
    for (n, rank), cell in stacks.items():
        for k, stack in enumerate(cell):
            x = sum(columns[n]) / 2 + (k - (len(cell) - 1) / 2) * (node_width[n] + CLASS_SPACE)
            top = bands[rank].start + node_height / 2  # edges come from above, and are shortest this way
            centres |= {key: (x, top + y) for key, y in zip(stack, offsets(stack))}
    widths = {key: node_width[card.lines] for key, card in cards.items()}
    curves = [_curve(view, edge, centres, widths, node_height) for edge in view.edges]
    bands = {rank: Span(start - space / 2, stop + space / 2) for rank, (start, stop) in bands.items()}
    return Layout(centres, widths, dict.fromkeys(cards, node_height), curves, columns, bands, width, height)


def column_order(view: View) -> dict[int, list[Any]]:
    """The nodes of each column from top to bottom, for a view in which each is a family of its own."""
    place, columns = family_order(view), defaultdict(list)
    for key, card in sorted(view.cards.items(), key=lambda x: (-x[1].lines, place[x[1].lines, x[1].family])):
        columns[card.lines].append(key)
    return dict(columns)


def in_columns(
    view: View, needed_widths: Mapping[Any, float], heights: Mapping[Any, float], least_width: float
) -> Layout:
    """For nodes of any height. Each column is centred on the tallest."""
    order, stacks = column_order(view), {}
    for n, keys in order.items():
        rows = math.ceil(len(keys) / math.ceil(len(keys) / TALLEST_STACK))
        stacks[n] = [keys[k : k + rows] for k in range(0, len(keys), rows)]
    node_width = {n: max(needed_widths[key] for key in keys) for n, keys in order.items()}
    sizes = {n: len(stacks[n]) * (node_width[n] + FOLD_SPACE) - FOLD_SPACE for n in order}
    height = max(sum(heights[key] + FOLD_SPACE for key in stack) for own in stacks.values() for stack in own)
    gap = min(max(height / 9, 0.6 * SMALLEST_GAP), 1.5 * SMALLEST_GAP)
    taken = sum(sizes.values()) + gap * (len(sizes) - 1)
    has_arcs = any(view.cards[edge.user].lines == view.cards[edge.needed].lines for edge in view.edges)
    width = max(least_width, taken + 2 * WIDEST_ARC * has_arcs)
    columns, centres = _spans(sizes, gap, (width - taken) / 2), dict[Any, Point]()
    for n, own in stacks.items():
        for k, stack in enumerate(own):
            x, filled = columns[n].start + k * (node_width[n] + FOLD_SPACE), sum(heights[key] for key in stack)
            space = min((height - filled) / len(stack), WIDEST_FOLD_SPACE)
            y = (height - filled - space * (len(stack) - 1)) / 2
            for key in stack:
                centres[key] = x + node_width[n] / 2, y + heights[key] / 2
                y += heights[key] + space
    widths = {key: node_width[card.lines] for key, card in view.cards.items()}
    curves = [_curve(view, edge, centres, widths, 0) for edge in view.edges]
    return Layout(centres, widths, heights, curves, columns, {}, width, height)
