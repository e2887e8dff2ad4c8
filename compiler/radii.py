"""How a guarded step passes the errors of its operands on, for the compiled and the multiprecision machine.

Each function takes the machine's own functions, the result, and a (value, radius) for each operand. The
machine adds the step's own rounding. An operand that may lie on a singularity gives an infinite radius.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

from .tape import Op

Ball = tuple[Any, Any]


class Machine(NamedTuple):
    where: Callable[[Any, Any, Any], Any]
    sqrt: Callable[[Any], Any]
    fma: Callable[[Any, Any, Any], Any]


def plus_product(m: Machine, radius: Any, a: Ball, b: Ball, rounding: Any) -> Any:
    """The radius of a sum of products after one more term, rounding included."""
    return m.fma(abs(a[0]), m.fma(abs(b[0]), rounding, b[1]), m.fma(a[1], abs(b[0]) + b[1], radius))


def plus(m: Machine, radius: Any, a: Ball, rounding: Any) -> Any:
    """The same for b = 1."""
    return m.fma(abs(a[0]), rounding, a[1] + radius)


def _over(m: Machine, error: Any, distance: Any, uncertainty: Any) -> Any:
    return m.where(distance > uncertainty, error / (distance - uncertainty), inf)


def _of_sqrt(m: Machine, root: Any, a: Ball) -> Any:
    return m.where(a[0] > a[1], a[1] / root, m.sqrt(a[1]))


def _of_atan2(m: Machine, angle: Any, y: Ball, x: Ball) -> Any:
    smooth = _over(m, x[1] + y[1], (abs(x[0]) + abs(y[0])) * 0.7, x[1] + y[1])
    return m.where((x[0] < 0) & (abs(y[0]) < y[1]), inf, smooth)  # the side of the cut is unknown


PASSED_ON: dict[Op, Callable[..., Any]] = {
    Op.DIVIDE: lambda m, quotient, a, b: _over(m, a[1] + abs(quotient) * b[1], abs(b[0]), b[1]),
    Op.SQRT: _of_sqrt,
    Op.LOG: lambda m, _, a: _over(m, a[1], a[0], a[1]),
    Op.ASINH: lambda m, _, a, b: _over(m, a[1] + b[1] * abs(a[0]) / b[0], b[0], a[1] + b[1]),
    Op.ATAN2: _of_atan2,
    Op.EXP: lambda m, value, a: _over(m, value * a[1], 1, a[1]),
}
