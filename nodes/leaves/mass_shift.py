"""The finite triangles and the six-dimensional boxes, as one integral over elementary functions.

Add lambda to every squared mass. The derivative by lambda lowers the dimension by two, and in two dimensions
a triangle is a sum of bubbles, which are logarithms. Nothing here divides by a Gram determinant, and on the
ray all roots and logarithms are principal. Every integrand comes with a bound on its rounding error.
"""

from __future__ import annotations

from loopdag.compiler.functions import (
    HALF,
    absolute,
    asinh,
    atan2,
    not_a_number,
    real_sqrt,
    smaller,
    sqrt,
    sqrt_of_twice,
)
from loopdag.compiler.number import (
    I,
    Number,
    dot,
    number,
    precision,
    radius,
    rough,
    rounded,
    size,
    squared_modulus,
    summed,
    where,
)
from loopdag.compiler.tape import COMPILED, end_of_block, once_per_tape

from ..integral import Integral, Lines, scratch
from ..kinematics import Kinematics
from ..minors import border_minor, cayley_determinant, cayley_weights, gram_determinant
from ..pattern import OFF_SHELL
from ..tensor import Tensor
from .ray import Ray, Sample, sample

Estimate = tuple[Number, Number]  # a value and its error

# Errors in units of epsilon: of a sample of B2, the step size included, and the least for adding up the samples.
# They are measured, not proven: `test_bounds_of_the_leaves` and benchmarks/accuracy.py check them.
BUBBLE_ROUNDING, SUM_ROUNDING = 5, 8
# Of B times the largest scale. Beyond it, |w|^5 overflows at samples that count, and their weight passes for zero.
WIDEST_SPAN = 2**330


def _estimate(value: Number, error: Number, recurs: bool = False) -> Estimate:
    end_of_block(recurs)
    return value, error


def _amplification(c: Number, at: Sample) -> Number:
    """By how much the factor c multiplies an error of at least epsilon, its own radius included."""
    return size(c) + radius(c) * (1 / at.epsilon)


@once_per_tape
def _inverse(m2: Number, at: Sample) -> Number:
    value = 1 / (rounded(m2) + at.shift)
    end_of_block(recurs=True)
    return value


@once_per_tape
def _inverse_root(m2: Number, at: Sample) -> Number:
    value = 1 / sqrt(rounded(m2) + at.shift)
    end_of_block(recurs=True)
    return value


@once_per_tape
def bubble_2d(point: Kinematics, lines: Lines, at: Sample) -> Estimate:
    """B2 = Integral dx / (M^2 + lambda) = 2 L / kappa, with kappa^2 = -(0|0) of the shifted masses.

    L is given by cosh L = (Y_12 + 2 lambda) / (2 r) and sinh L = kappa / (2 r), where r^2 is the product of
    the shifted squared masses. Taking Re L and Im L from both avoids every cancellation, at either sign of
    kappa: sinh(2 Re L) = 2 Re(cosh L conj(sinh L)) and tan(Im L) = Im(sinh L) / Re(cosh L).
    """
    m1, m2 = (point.mass2[i] for i in sorted(lines, key=point.pattern.mass.__getitem__))  # so that mirror images merge
    rounding, on_shell = BUBBLE_ROUNDING * at.epsilon, point.pattern.shell[lines[0]][lines[1]] != OFF_SHELL
    inverse_r = _inverse(m1, at) if m1 == m2 else _inverse_root(m1, at) * _inverse_root(m2, at)
    if point.pattern.is_uniform(lines):
        return _estimate(inverse_r, size(inverse_r) * rounding, on_shell)

    at_zero = -cayley_determinant(point, lines) / 8
    square = dot([(at_zero, 1), (-rounded(point.s(*lines)) / 2, at.shift)])  # kappa^2 / 8
    half_kappa = sqrt_of_twice(square)
    cosh, sinh = dot([(rounded(point.Y(*lines)) / 2, 1), (at.shift, 1)]) * inverse_r, half_kappa * inverse_r
    overlap = dot([(cosh.real, sinh.real), (cosh.imag, sinh.imag)])
    twice_real = asinh(overlap + overlap, dot((x, x) for x in (cosh.real, cosh.imag, sinh.real, sinh.imag)))
    angle = atan2(sinh.imag, cosh.real)
    modulus = real_sqrt(squared_modulus(square)) if square.im else absolute(square)  # as in its root
    inverse = HALF**2 / modulus  # 2 / |kappa|^2
    value = (twice_real + I * (angle + angle)) * (half_kappa.conjugate() * inverse)
    return _estimate(value, size(value) * smaller(4 * radius(at_zero) * inverse + rounding, 1), on_shell)


@once_per_tape
def triangle_2d(point: Kinematics, lines: Lines, at: Sample) -> Estimate:
    """C2 = sum_t (0|t) B2^t / ((0|0) - 2 lambda ())"""
    cayley, gram = cayley_determinant(point, lines), -2 * gram_determinant(point, lines)
    terms = [
        (c, *bubble_2d(point, point.representative(scratch(lines, t)), at))
        for t in lines
        if (c := border_minor(point, lines, t))
    ]
    inverse = 1 / dot([(cayley, 1), (gram, at.shift)])
    value = dot((c, B2) for c, B2, _ in terms) * inverse if terms else not_a_number()
    of_denominator = dot([(radius(cayley), 1), (radius(gram), size(at.shift))])
    errors = [(_amplification(c, at), error) for c, _, error in terms]
    error = dot([*errors, (size(value), of_denominator)]) * size(inverse)
    _integrated(value, error, at)  # within this block, in case the triangle is a leaf itself
    return _estimate(value, error)


@once_per_tape
def _integrated(value: Number, error: Number, at: Sample) -> Estimate:
    """Along the ray, but for the factor of its direction."""
    return summed([(value, at.weight)]), summed([(dot([(error, 1), (size(value), at.cut_off)]), at.length)])


def _leaf(total: Number, bound: Number, ray: Ray) -> Tensor:
    end_of_block()
    of_sum = size(number(SUM_ROUNDING), real_sqrt(rough(ray.spacing.count))) * ray.epsilon  # a random walk
    return Tensor.finite_only(0, [total], bound + size(total) * of_sum)


def triangle(point: Kinematics, integral: Integral, ray: Ray) -> Tensor:
    """C0 = Integral dlambda C2"""
    at = sample(ray)
    total, bound = _integrated(*triangle_2d(point, integral.lines, at), at)
    cayley = cayley_determinant(point, integral.lines)  # if that underflows, the samples miss its scale
    bound = where(size(cayley, radius(cayley)), bound, not_a_number())
    return _leaf(total * ray.direction, bound, ray)


def _weight(B: Number, at: Sample, ray: Ray) -> Number:
    """|2 lambda dlambda| / (w + w^2), where w^2 = 1 + 2 B lambda, in a single division.

    Along the path w^2 stays on one side of the real axis. Let z = x + i y be 4 w^2 or its mirror image, so that y >= 0.
    With t^2 = |z| + y the root has no signs to choose: 4 t w = t^2 + x + i (t^2 - x).
    """
    slope = 8 * B * ray.direction  # which is imaginary if the path is bent
    x = dot([(4, 1), (slope.real, at.along.real), (-slope.imag, at.along.imag)])
    z = x + I * (absolute(slope.imag) * at.along.real)
    r = real_sqrt(squared_modulus(z))
    t = real_sqrt(t2 := r + z.imag)
    root = t2 + x + I * (t2 - x)
    total = dot([(root, 1), (t, z)])  # 4 t (w + w^2)
    factor = at.measure / (r * dot([(root.real, 1), (t, dot([(2, 1), (HALF, r)]))]))  # over 8 t |w + w^2|^2
    return total.real * factor - I * (total.imag * (where(slope.imag, 1, -1) * factor))


def box(point: Kinematics, integral: Integral, ray: Ray) -> Tensor:
    """In six dimensions, D0 = Integral dlambda 2 lambda S / (w + w^2)

    Here S = sum_s b_s C2^s and w = sqrt(1 + 2 B lambda).
    """
    at, (weights, B) = sample(ray), cayley_weights(point, integral.lines)
    terms = [
        (b, *triangle_2d(point, point.representative(scratch(integral.lines, s)), at)) for s, b in weights.items() if b
    ]
    S, error = dot((b, C2) for b, C2, _ in terms), dot((_amplification(b, at), rough(error)) for b, _, error in terms)
    weight = _weight(B, at, ray)
    term = S * weight
    total, bound = summed([(term, at.phase)]), summed([(error, size(weight)), (size(term), at.cut_off)])
    if precision() in COMPILED:
        bound = where(WIDEST_SPAN / ray.largest - size(B), bound, not_a_number())
    return _leaf(total * ray.direction**2, bound, ray)
