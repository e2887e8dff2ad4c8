"""Calls the user's numerator on a chunk of points, and turns what it returns into a formula and its numbers."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.collector import collector_paused
from loopdag.dag.expression import Expression, Op, Shape, in_order
from loopdag.dag.formula import Formula, Numerators, Step

from .entries import Entries, Reals
from .operations import closed
from .polynomial import Deferring, expression_of
from .terms import as_one_array

# For the points, and for each further axis of the amplitude that a program takes one entry at a time: the axis of
# an expression that runs along with it, or None.
Axes = tuple[int | None, ...]
Placed = tuple[Expression, Axes]

# One program takes all helicities of a small loop, so that they share their products.
MOST_LINES_TOGETHER, MOST_ENTRIES_TOGETHER = 4, 8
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
    """What an operation has besides its operands. An index with arrays in it is None."""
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


@lru_cache(maxsize=4096)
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


def _formula(root: Expression, axes: Axes, entries: Entries) -> Formula:
    taken: dict[Placed, tuple[Expression, Hashable, list[Placed]]] = {}

    def operands(placed: Placed, x: Expression | None = None) -> list[Placed]:
        x = x or placed[0]
        data = None if x.op in (Op.ARRAY, Op.GIVEN) else _hashable(x)
        found = _axes_of_operands(x.op, data, x.shape, placed[1], *[own.shape for own in x.operands])
        if found is None:
            return operands(placed, as_one_array(x))
        taken[placed] = x, data, list(zip(x.operands, found))
        return taken[placed][2]

    numbers, steps = dict[Placed, int](), list[Step]()
    for placed in in_order((root, axes), operands):
        (x, data, found), points = taken[placed], placed[1][0]
        shape = x.shape if points is None else (*x.shape[:points], 1, *x.shape[points + 1 :])
        data = entries.of(x.data, points) if x.op in (Op.ARRAY, Op.GIVEN) else data
        numbers[placed] = len(steps)
        steps.append(Step(x.op, tuple([numbers[own] for own in found]), shape, placed[1][1:], x.numeric, data))
    return tuple(steps)


@dataclass(frozen=True)
class NumeratorFunction:
    """A user's `numerator(momenta, diagram)`, as the tasks call it."""

    function: Callable[..., Any]
    diagrams: Sequence[Any]

    def expressions(self, momenta: Reals) -> list[Expression]:
        """One for each diagram."""
        view = momenta.view()
        view.flags.writeable = False
        found = [self._checked(self.function(view, diagram), diagram, len(momenta)) for diagram in self.diagrams]
        if len(shapes := {x.shape[1:] for x in found}) > 1:
            listed = sorted((len(momenta), *shape) for shape in shapes)
            raise ValueError(f"numerator gives the shapes {listed}; it must give one shape for all diagrams")
        return found

    @staticmethod
    def _checked(value: Any, diagram: Any, count: int) -> Expression:
        where = f"for the diagram {diagram.name!r}"
        if isinstance(value, Deferring):
            raise TypeError(
                f"numerator gives a {type(value).__name__} {where}; close the fermion line with dirac.trace, "
                "or between a barred spinor and a spinor"
            )
        x = closed(expression_of(value), f"numerator {where}")
        if x.powers.degree > diagram.rank:
            raise ValueError(
                f"numerator has degree {x.powers.degree} {where}, whose rank is {diagram.rank}; raise that rank"
            )
        if x.shape[:1] not in ((), (1,), (count,)):
            raise ValueError(f"numerator has shape {x.shape} for {count} points; its first axis must be the points")
        return x

    @collector_paused()
    def __call__(self, momenta: Reals, squared_masses: Sequence[complex | NDArray[Any]]) -> Numerators:
        by_point = np.array(momenta.transpose(1, 2, 0), order="C")  # so numpy's inner loops run over the points
        expressions, entries = self.expressions(by_point.transpose(2, 0, 1)), Entries(by_point, squared_masses)
        shape: Shape = expressions[0].shape[1:]
        formulas = []
        for x, diagram in zip(expressions, self.diagrams):
            together = len(diagram.legs) <= MOST_LINES_TOGETHER and math.prod(shape) <= MOST_ENTRIES_TOGETHER
            looped = () if together else range(1, len(x.shape))
            formulas.append(_formula(x, (0 if x.shape[:1] == (len(momenta),) else None, *looped), entries))
        tildes = tuple(tuple(x.powers.ranks_with_tilde()) for x in expressions)
        return Numerators(tuple(formulas), tildes, shape, entries.columns, entries.rounded)
