"""Logarithm, arctangent and exponential of vectors of doubles or expansions, by power series.

The C library's functions take one point at a time, and have no double-double versions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any, TypeVar

import gmpy2

from .lanes import Double, Expansion

Real = TypeVar("Real", Double, Expansion)

_PRECISE = gmpy2.context(precision=256)
LOG_2, PI, ATAN_13_32 = (
    Fraction(*map(int, x.as_integer_ratio()))
    for x in (_PRECISE.const_log2(), _PRECISE.const_pi(), _PRECISE.atan(13 / 32))
)


def smallest(x: Real) -> float:
    """Below this the last limb is denormal, and digits would vanish unseen."""
    return 2.0 ** (x.bits - 1064)


def _series(coefficient: Callable[[int], Fraction], x: Any, largest_x: float, first: int = 0, bits: int = 0) -> Any:
    """sum_k coefficient(first + k) x^k. Terms that are small enough are summed with fewer limbs."""
    bits = bits or x.bits
    enough = bits - x.bits + Double.bits  # terms below 2**-enough do not need the last limb
    stop = next(k for k in range(first + 1, 200) if abs(coefficient(k)) * largest_x**k < 2.0 ** -(enough + 1))
    if isinstance(x, Double):
        square, halves = x * x, [x.like(0), x.like(0)]  # even and odd terms apart halve the latency
        for k in reversed(range(first, stop)):
            halves[(k - first) % 2] = halves[(k - first) % 2].fma(square, coefficient(k))
        return halves[1].fma(x, halves[0])
    value = x.like(_series(coefficient, x.shortened(), largest_x, stop, bits))
    for k in reversed(range(first, stop)):
        value = value.horner_step(x, coefficient(k))
    return value


@cache
def _economised(sign: int, reach: Fraction, bits: int) -> list[Fraction]:
    """sum_k sign^(k + 1) x^k / (2 k + 3) for 0 <= x <= reach, in a third fewer terms (Lanczos).

    The highest power is traded for lower ones by the Chebyshev polynomial of that range, for as long as x times all
    that is dropped stays below a sixteenth of a rounding.
    """
    allowed = Fraction(1, 2 ** (bits + 4)) / reach
    coefficients = [Fraction(sign ** (k + 1), 2 * k + 3) for k in range(bits // 4 + 2)]
    dropped = reach ** len(coefficients)
    for n in reversed(range(len(coefficients))):
        multiple = 2 * coefficients[n] * (-reach / 4) ** n
        if (dropped := dropped + abs(multiple)) > allowed:
            break
        chebyshev = (Fraction(n * math.comb(n + k, 2 * k), n + k) * (-4 / reach) ** k for k in range(n))
        coefficients = [c - multiple * x for c, x in zip(coefficients, chebyshev)]
    return coefficients


def _odd_series(t: Real, sign: int, largest: Fraction) -> Real:
    """atanh(t) for sign = 1 and atan(t) for sign = -1, where |t| is at most the largest."""
    square, coefficients = t * t, _economised(sign, largest**2, t.bits)
    inner = _series(lambda k: coefficients[k] if k < len(coefficients) else Fraction(0), square, float(largest**2))
    return (t * square).fma(inner, t)


def _log(x: Real, near_one: tuple[Real, Real] | None = None) -> Real:
    """log(x) = 2 atanh((x - 1) / (x + 1)). Near 1, a better numerator and denominator of that ratio may be given."""
    exponent = (x.hi * math.sqrt(2)).exponent()
    fraction = x.scaled((-exponent).power_of_two())
    above, below = fraction - 1, fraction + 1
    if near_one is not None:
        above, below = above.where(abs(exponent) > 0, near_one[0]), below.where(abs(exponent) > 0, near_one[1])
    value = x.like(exponent).fma(LOG_2, _odd_series(above / below, 1, Fraction("0.172")).scaled(x.hi.like(2)))
    return value.nan_unless(x.hi < 2.0**1000)


def log(x: Real) -> Real:
    return _log(x).nan_unless(x.hi > smallest(x))


def asinh(sinh: Real, cosh: Real) -> Real:
    return _log(abs(sinh) + cosh, (abs(sinh), cosh + 1)).negated(sinh.hi < 0)


def atan2(y: Real, x: Real) -> Real:
    steep = abs(y.hi) > abs(x.hi)
    small, large = abs(x).where(steep, abs(y)), abs(y).where(steep, abs(x))
    # Turn the first octant by the nearest of three angles, with tangents 0, 13/32 and 1.
    middle, upper = small.hi > large.hi * 0.2, small.hi > large.hi * 0.67
    tangent = x.like(x.hi.like(1).where(upper, x.hi.like(13 / 32).where(middle, 0)))
    angle = x.like(PI / 4).where(upper, x.like(ATAN_13_32).where(middle, 0))
    angle = angle + _odd_series((-tangent).fma(large, small) / tangent.fma(small, large), -1, Fraction("0.21"))
    angle = (PI / 2 - angle).where(steep, angle)
    angle = (PI - angle).where(x.hi < 0, angle)
    return angle.negated(y.hi < 0)


def power_of_two(exponent: Double) -> Double:
    """2**exponent, or the nearest power that is a normal double."""
    return exponent.where(exponent < 1023, 1023).where(exponent > -1022, -1022).power_of_two()


def exp(x: Real) -> Real:
    halvings = x.hi.fma(1 / LOG_2, 0.5).floor()
    leading = Fraction(round(LOG_2 * 2**40), 2**40)  # short, so that its multiples are exact
    rest = x.like(-halvings).fma(LOG_2 - leading, x - halvings * leading)
    value, half = _series(lambda k: Fraction(1, math.factorial(k)), rest, 0.35), (halvings * 0.5).floor()
    return value.scaled(power_of_two(half)).scaled(power_of_two(halvings - half))
