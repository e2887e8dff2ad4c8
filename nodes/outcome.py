"""A finished integral: its four parts in the user's units, and its relative error."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from fractions import Fraction

from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import UNIT, ZERO, Number, ldexp, number, precision, size, where
from loopdag.compiler.tape import COMPILED, DOUBLE, current_tape

from .feynman import ultraviolet
from .integral import Integral
from .kinematics import Kinematics
from .tensor import Tensor

PARTS = ("finite", "pole1", "pole2", "uv")

# Bounds are carried for the real and imaginary parts, as sums over terms whose errors are partly
# independent. This factor turns them into a bound on the modulus; `benchmarks/accuracy.py` checks it.
SAFETY = Fraction(3, 2)


@dataclass(frozen=True)
class Outcome:
    """Positions on the tape. Position 0 is a zero that nobody needs to compute or store."""

    parts: list[list[int]]  # for each of PARTS, the real and imaginary part of each component
    error: int  # over the largest entry; NaN if there is no telling, infinite outside the range of doubles


def outcome(point: Kinematics, integral: Integral, value: Tensor) -> Outcome:
    uv, exponent = ultraviolet(point, integral), point.exponent * integral.mass_dimension
    parts = [value.finite, [ir + x for ir, x in zip(value.ir1, uv.finite)], value.ir2, uv.finite]
    largest = size(*(x for part in parts for x in part))
    error = ZERO
    if largest:
        error = (value.error + uv.error) * SAFETY / largest + DOUBLE.epsilon * (precision() in COMPILED)
        error = where(_finite(error + largest), error, not_a_number())
    if largest and precision() not in COMPILED:  # nothing underflows here, so a zero without error is exact
        error = where(size(largest, value.error, uv.error), error, where(1 + largest + value.error, 0, error))
    elif largest:
        scaled = ldexp(largest, exponent)
        in_range = where(scaled - Fraction(sys.float_info.min), _finite(scaled), 0)
        error = where(in_range, error, where(1 - error, size(ldexp(UNIT, number(2000))), error))

    def place(x: Number) -> int:
        return ldexp(Number(current_tape().unsigned(x.re, x.grade), 0, x.grade), exponent).re

    placed = [[place(y) for x in part for y in (x.real, x.imag)] for part in parts]
    return Outcome(placed, error.re)


def _finite(x: Number) -> Number:
    """Positive if the positive x is finite."""
    return 2 * x - x
