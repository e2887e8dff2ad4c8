"""Complex elementary functions and the dilogarithm, without branches, for recorded numbers."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from math import comb, factorial

from .number import UNIT, ZERO, I, Number, Operand, apply, dot, number, precision, rough, size, squared_modulus, where
from .tape import Op

HALF = Fraction(1, 2)


def pi() -> Number:
    return 4 * atan2(UNIT, UNIT)


def not_a_number() -> Number:
    return real_sqrt(-UNIT)


def absolute(x: Number) -> Number:
    """|x| of a real number, with all its digits; `size` is the rough one."""
    return where(x, x, -x)


def smaller(x: Number, y: Operand) -> Number:
    return where(x - y, y, x)


def floor(x: Number) -> Number:
    return apply(Op.FLOOR, rough(x))


def real_sqrt(x: Number) -> Number:
    return apply(Op.SQRT, x)


def real_log(x: Number) -> Number:
    return apply(Op.LOG, x)


def asinh(sinh: Number, cosh: Number) -> Number:
    """The real number with this hyperbolic sine. Its cosine saves a square root."""
    return apply(Op.ASINH, sinh, cosh)


def exp(x: Number) -> Number:
    return apply(Op.EXP, x)


def atan2(y: Number, x: Number) -> Number:
    return apply(Op.ATAN2, y, x)


def tail_rule_entry(place: Number, grade: int) -> Number:
    """One of `tail_rules.entries`, as a double or a double-double."""
    return apply(Op.TAIL_RULE, place, grade=grade)


def either_sqrt(z: Number) -> Number:
    """One of the two square roots; the principal one where Re z > 0. For real z, the positive or upper."""
    if not z.im:
        root = real_sqrt(absolute(z)) if z else ZERO
        return where(z, root, I * root)
    return sqrt_of_twice(z * HALF)


def sqrt_of_twice(z: Number) -> Number:
    """`either_sqrt` of 2 z. It needs no factor, which a loop can then take into its constants."""
    if not z.im:
        return either_sqrt(2 * z)
    larger = real_sqrt(real_sqrt(squared_modulus(z)) + absolute(z.real))
    other = z.imag / larger
    return where(z.real, larger + I * other, other + I * larger)


def sqrt(z: Number) -> Number:
    """The principal square root."""
    root = either_sqrt(z)
    return where(z.real, root, where(-z.imag, -root, root))


def log(z: Number, side: Operand = -1) -> Number:
    """The principal logarithm. On the negative axis, z lies on the `side` of it: -1 is z - i0."""
    on_axis = where(z.real, 0, side * pi())
    if not z.im:
        return real_log(absolute(z)) + I * on_axis
    return real_log(squared_modulus(z)) * HALF + I * where(size(z.imag), atan2(z.imag, z.real), on_axis)


def horner(coefficients: Sequence[Fraction], z: Number) -> Number:
    """The polynomial with these coefficients, from the constant upwards."""
    value = ZERO
    for coefficient in reversed(coefficients):
        value = value * z + number(coefficient)
    return value


def real_horner(coefficients: Sequence[Fraction], z: Number) -> Number:
    """`horner` in real arithmetic: p(z) is the remainder of p over (x - z)(x - conj z), at x = z.

    The radius may grow by 2.5 |z| a term, so this is for series that converge much faster than that.
    """
    if not z.im:
        return horner(coefficients, z)
    trace, norm, last, before = z.real + z.real, squared_modulus(z), ZERO, ZERO
    for coefficient in reversed(coefficients[1:]):
        last, before = dot([(trace, last), (-norm, before), (coefficient, UNIT)]), last
    return dot([(z, last), (-norm, before), (coefficients[0], UNIT)])


@cache
def _bernoulli(n: int) -> Fraction:
    if n < 2:
        return Fraction(1) if n == 0 else -HALF
    return -sum((comb(n + 1, k) * _bernoulli(k) for k in (1, *range(0, n, 2))), Fraction(0)) / (n + 1)


def dilog_of_one_minus(w: Number, log_w: Number) -> Number:
    """Li2(1 - w). The logarithm of w says on which side of the cut a negative w lies.

    Inversion and reflection bring u = -log(1 - z) within |u| < 1.3, where Li2(z) = sum B_n u^(n+1)/(n+1)!
    gains 4.5 bits with every even n. For a real w, u is real and within log(2), and the gain is 6.3 bits.
    """
    outside = squared_modulus(rough(w)) - 1
    w, log_inside = where(outside, 1 / w, w), where(outside, -log_w, log_w)
    direct = rough(w).real - HALF
    log_rest = log(1 - w)
    u = -where(direct, log_inside, log_rest)
    u, terms = (u, precision().guarded_bits * 2 // 9 + 2) if w.im else (u.real, precision().guarded_bits // 6 + 2)
    coefficients = [_bernoulli(2 * k) / factorial(2 * k + 1) for k in range(terms)]
    series = u * real_horner(coefficients, u * u) - u * u / 4
    inside = where(direct, series, pi() ** 2 / 6 - log_inside * log_rest - series)
    return where(outside, -inside - log_w * log_w / 2, inside)
