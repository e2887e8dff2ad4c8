"""A finished integral: its four parts in the user's units, and its relative error."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import UNIT, ZERO, Number, Operand, dot, ldexp, number, precision, size, where
from loopdag.compiler.tape import COMPILED, DOUBLE

from .feynman import ultraviolet
from .integral import Integral
from .kinematics import Kinematics
from .tensor import Packed, Tensor

PARTS = ("finite", "pole1", "pole2", "uv")
ERROR = len(PARTS)  # in place of the number of a part

# Bounds are carried for the real and imaginary parts, as sums over terms whose errors are partly
# independent. This factor turns them into a bound on the modulus; `benchmarks/accuracy.py` checks it.
SAFETY = Fraction(3, 2)
# In units of the point's largest scale. Below it, the terms of a value and of its bound may have underflowed.
SMALLEST = Fraction(1, 2**960)


@dataclass(frozen=True)
class Outcome:
    parts: Sequence[Packed]  # for each of PARTS
    error: Number  # over the largest entry; NaN if there is no telling, infinite outside the range of doubles

    def __neg__(self) -> Outcome:
        return Outcome([tuple(-x for x in part) for part in self.parts], self.error)


def outcome(point: Kinematics, integral: Integral, value: Tensor) -> Outcome:
    uv, exponent = ultraviolet(point, integral), point.exponent * integral.mass_dimension
    parts = [value.finite, [ir + x for ir, x in zip(value.ir1, uv.finite)], value.ir2, uv.finite]
    largest = size(*(x for part in parts for x in part))
    error = ZERO
    if largest and precision() in COMPILED:
        error = dot([*_if_finite((value.error + uv.error) * SAFETY / largest), (DOUBLE.epsilon, 1)])
        error = where(dot([*_if_finite(largest), (-SMALLEST, 1)]), error, not_a_number())
        error = where(
            in_range(ldexp(largest, exponent)), error, where(1 - error, size(ldexp(UNIT, number(2000))), error)
        )
    elif largest:  # nothing underflows here, so a zero without error is exact
        error = (value.error + uv.error) * SAFETY / largest
        error = where(dot(_if_finite(error + largest)), error, not_a_number())
        error = where(size(largest, value.error, uv.error), error, where(1 + largest + value.error, 0, error))
    return Outcome([tuple(ldexp(x, exponent) for x in part) for part in parts], error)


def in_range(x: Number) -> Number:
    """Positive if a double holds the positive x with all its digits."""
    return dot([*_if_finite(x), (-Fraction(sys.float_info.min), 1)])


def _if_finite(x: Number) -> list[tuple[Operand, Operand]]:
    """Terms of a sum, which add up to x if it is finite and else to NaN."""
    return [(2, x), (-1, x)]
