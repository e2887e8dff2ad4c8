"""Calls the user's numerator on a chunk of points, and checks what it returns."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.collector import collector_paused
from loopdag.dag.expression import Expression, Shape
from loopdag.dag.formula import Numerators

from .entries import Entries, Reals
from .operations import closed
from .polynomial import Deferring, expression_of
from .recording import formula_of

# One program takes all helicities of a small loop, so that they share their products.
MOST_LINES_TOGETHER, MOST_ENTRIES_TOGETHER = 4, 8


class ByPoint(NamedTuple):
    """A parameter that changes from point to point."""

    column: int  # of its real part, among the further columns of the table of points; its imaginary part is next
    dtype: np.dtype[Any]

    def at(self, further: Reals) -> NDArray[Any]:
        re, im = further[:, self.column], further[:, self.column + 1]
        values = (re + 1j * im if self.dtype.kind == "c" else re).astype(self.dtype)
        values.flags.writeable = False
        return values


def takes_parameters(function: Callable[..., Any] | None) -> bool:
    return function is not None and _third_argument(function, behind_wrappers=True) is not None


def _third_argument(function: Callable[..., Any], behind_wrappers: bool) -> inspect.Parameter | None:
    """A wrapper with arguments of its own may well supply the third itself."""
    try:
        arguments = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    except (TypeError, ValueError):  # compiled functions may not tell
        arguments = []
    passes_on = not arguments or any(x.kind is x.VAR_POSITIONAL for x in arguments)
    if behind_wrappers and passes_on and (wrapped := getattr(function, "__wrapped__", None)) is not None:
        return _third_argument(wrapped, behind_wrappers)
    arguments = arguments[2:]
    required = [x for x in arguments[:1] if x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD]
    return next((x for x in (*required, *arguments) if x in required or x.name == "parameters"), None)


def with_parameters(function: Callable[..., Any], parameters: Mapping[str, Any]) -> Callable[[Reals, Any], Any]:
    """A default for the parameters stays in force if there are none."""
    third = _third_argument(function, behind_wrappers=bool(parameters))
    if third is None or (third.default is not third.empty and not parameters):
        return function
    if third.kind is third.POSITIONAL_ONLY:
        return lambda momenta, diagram: function(momenta, diagram, parameters)
    return partial(function, **{third.name: parameters})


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


def checked_expressions(
    function: Callable[[Reals, Any], Any], diagrams: Sequence[Any], momenta: Reals
) -> list[Expression]:
    view = momenta.view()
    view.flags.writeable = False
    found = [_checked(function(view, diagram), diagram, len(momenta)) for diagram in diagrams]
    if len(shapes := {x.shape[1:] for x in found}) > 1:
        listed = sorted((len(momenta), *shape) for shape in shapes)
        raise ValueError(f"numerator gives the shapes {listed}; it must give one shape for all diagrams")
    return found


@dataclass(frozen=True)
class NumeratorFunction:
    """A user's `numerator(momenta, diagram)`, as the tasks call it."""

    function: Callable[..., Any]
    diagrams: Sequence[Any]
    parameters: Mapping[str, ByPoint | np.generic]

    @collector_paused()
    def __call__(self, momenta: Reals, squared_masses: Reals, further: Reals) -> Numerators:
        by_point = np.array(momenta.transpose(1, 2, 0), order="C")  # so numpy's inner loops run over the points
        values = {name: x.at(further) if isinstance(x, ByPoint) else x for name, x in self.parameters.items()}
        function, entries = with_parameters(self.function, values), Entries(by_point, squared_masses)
        expressions = checked_expressions(function, self.diagrams, by_point.transpose(2, 0, 1))
        shape: Shape = expressions[0].shape[1:]
        formulas = []
        for x, diagram in zip(expressions, self.diagrams):
            together = len(diagram.legs) <= MOST_LINES_TOGETHER and math.prod(shape) <= MOST_ENTRIES_TOGETHER
            looped = () if together else range(1, len(x.shape))
            formulas.append(formula_of(x, (0 if x.shape[:1] == (len(momenta),) else None, *looped), entries))
        tildes = tuple(tuple(x.powers.ranks_with_tilde()) for x in expressions)
        return Numerators(tuple(formulas), tildes, shape, entries.columns)
