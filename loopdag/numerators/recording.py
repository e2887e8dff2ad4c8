"""Turns an expression into a formula: it follows the axis of the points down to the arrays, and names their entries."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from loopdag.dag.expression import Expression, Op, Shape, in_order
from loopdag.dag.formula import Formula, Step

from .entries import Entries
from .terms import as_one_array

# For the points, and for each further axis of the amplitude that a program takes one entry at a time: the axis of
# an expression that runs along with it, or None.
Axes = tuple[int | None, ...]
# An expression without its arrays. A node has its operation, its operands, its shape, `numeric` and its data.
Outline = tuple[tuple[Op, tuple[int, ...], Shape, bool, Hashable], ...]
Placed = tuple[int, Axes]  # a node of an outline

ARRAYS = (Op.ARRAY, Op.GIVEN)
MOST_ENTRIES = 2048  # at one point. A sum over more is quicker in numpy than it is to trace.
NO_AXIS, MIXED = -1, -2
# How many last axes an operation does not broadcast over: of its result, and of its first operands.
CORE_AXES = {
    Op.MATMUL: (2, 2, 2),
    Op.DIAGONAL_SUM: (0, 2),
    Op.TERMS: (0, 1),
    Op.SLASH: (0, 1),
    Op.SANDWICH: (0, 1, 0, 1),
    Op.WAVE_FUNCTION: (1, 1, 1),
}


def _spelt_out(index: tuple[Any, ...], axes: int) -> tuple[Any, ...] | None:
    """With a part for each axis, or None for an index with arrays in it."""
    if not all(x is None or x is ... or isinstance(x, slice | int | np.integer) for x in index):
        return None
    if any(isinstance(x, bool) for x in index):
        return None
    index = index if ... in index else (*index, ...)
    at, named = index.index(...), sum(x is not None for x in index) - 1
    return (*index[:at], *[slice(None)] * (axes - named), *index[at + 1 :])


def _hashable(x: Expression) -> Hashable:
    """What an operation has besides its operands. An array, or an index with arrays in it, is None."""
    if x.data is None or x.op in ARRAYS:
        return None
    if x.op is not Op.INDEX:
        return x.data
    index = _spelt_out(x.data, len(x.operands[0].shape))
    return index and tuple((part.start, part.stop, part.step) if isinstance(part, slice) else part for part in index)


def _origins(op: Op, data: Any, own: int, theirs: int, place: int) -> list[int]:
    """For each of the `own` axes of a result, that among the axes of an operand which it runs along with."""
    if op is Op.INDEX:
        axes, found = iter(range(theirs)), []
        for part in data:
            axis = NO_AXIS if part is None else next(axes)
            if part is None or isinstance(part, tuple):
                found.append(axis if part in (None, (None, None, None)) else MIXED)
        return found
    if op is Op.SUM:
        return [axis + (axis >= data) for axis in range(own)]
    own_last, *their_last = CORE_AXES.get(op, (0,))
    shift = theirs - sum(their_last[place : place + 1]) - (own - own_last)
    return [max(axis + shift, NO_AXIS) for axis in range(own - own_last)] + [MIXED] * own_last


def _axes_of_operands(op: Op, data: Hashable, shape: Shape, axes: Axes, *operands: Shape) -> list[Axes] | None:
    """None if the operation mixes the points or the looped entries, or is too large for a program."""
    if (op is Op.INDEX and data is None) or (op is Op.K and any(axis is not None for axis in axes)):
        return None
    found = []
    for place, theirs in enumerate(operands):
        origins = _origins(op, data, len(shape), len(theirs), place)
        if any(origins[axis] == MIXED and shape[axis] != 1 for axis in axes if axis is not None):
            return None
        along = {axis: origin for axis, origin in enumerate(origins) if origin >= 0 and theirs[origin] == shape[axis]}
        found.append(tuple(None if axis is None else along.get(axis) for axis in axes))
        if op is not Op.TERMS and math.prod(n for k, n in enumerate(theirs) if k not in found[-1]) > MOST_ENTRIES:
            return None
    return found


class Layout(NamedTuple):
    """A formula without the entries of its arrays. It holds for all expressions with one outline."""

    steps: list[Step]
    arrays: list[tuple[int, int, int | None]]  # the step, the node of the outline, and its axis of the points
    refused: set[int]  # nodes that no program can take


@lru_cache(maxsize=256)
def _layout(outline: Outline, axes: Axes) -> Layout:
    taken, layout = dict[Placed, list[Placed]](), Layout([], [], set())

    def operands(placed: Placed) -> list[Placed]:
        op, nodes, shape, _, data = outline[placed[0]]
        found = _axes_of_operands(op, data, shape, placed[1], *[outline[node][2] for node in nodes])
        if found is None:
            layout.refused.add(placed[0])
        return taken.setdefault(placed, list(zip(nodes, found or ())))

    numbers = dict[Placed, int]()
    for placed in in_order((len(outline) - 1, axes), operands):
        node, (points, *looped) = placed
        op, _, shape, numeric, data = outline[node]
        shape = shape if points is None else (*shape[:points], 1, *shape[points + 1 :])
        numbers[placed] = len(numbers)
        layout.steps.append(Step(op, tuple(numbers[own] for own in taken[placed]), shape, tuple(looped), numeric, data))
        if op in ARRAYS:
            layout.arrays.append((numbers[placed], node, points))
    return layout


def _outline(root: Expression, replaced: Mapping[Expression, Expression]) -> tuple[Outline, list[Expression]]:
    order = list(in_order(root, (lambda x: replaced.get(x, x).operands) if replaced else attrgetter("operands")))
    number, nodes = dict(zip(order, range(len(order)))).__getitem__, map(replaced.get, order, order)
    return tuple([(x.op, tuple(map(number, x.operands)), x.shape, x.numeric, _hashable(x)) for x in nodes]), order


def formula_of(root: Expression, axes: Axes, entries: Entries) -> Formula:
    """What no program can take is carried out in numpy."""
    replaced = dict[Expression, Expression]()
    while True:
        outline, nodes = _outline(root, replaced)
        if not (layout := _layout(outline, axes)).refused:
            break
        replaced |= {nodes[k]: as_one_array(nodes[k]) for k in layout.refused}
    steps = layout.steps.copy()
    for k, node, points in layout.arrays:
        x = replaced.get(nodes[node], nodes[node])
        steps[k] = Step(*steps[k][:-1], entries.of(x.data, points, given=x.op is Op.GIVEN))
    return tuple(steps)
