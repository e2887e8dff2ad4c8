"""The quadrature that all triangles and boxes of a graph share.

The mass shift lambda runs from 0 to infinity along a ray in the lower half plane, which is the i0
prescription. With |lambda| = exp(tau + exp(tau - hi) - exp(lo - tau)), the integrands fall double
exponentially outside lo < tau < hi, and the trapezoid rule in tau converges like exp(-2 pi angle / step),
where `angle` separates the ray from the nearest singularity.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

from .arithmetic.functions import atan2, exp, floor, not_a_number, real_log, real_sqrt, smaller
from .arithmetic.number import (
    ZERO,
    I,
    Number,
    counter,
    precision,
    promoted,
    radius,
    rough,
    rounded,
    size,
    squared_modulus,
    where,
)
from .arithmetic.tape import once_per_tape
from .integral import Lines
from .kinematics import Kinematics
from .minors import cayley_determinant, gram_determinant

MARGIN = 3  # lo and hi lie this far outside the logarithms of all scales
# The two tails narrow the strip of convergence by up to 2 exp(-MARGIN) of its pi / 2, which leaves 0.94. The rest
# is for singularities that cluster, as with equal masses, and act like a multiple pole.
STRIP = 0.9
# The directions that the ray may take, as (cos, -sin): Pythagorean, so that they are exact unit vectors.
DIRECTIONS = [(Fraction(a, c), Fraction(b, c)) for a, b, c in ((5, 12, 13), (-5, 12, 13), (20, 21, 29), (-20, 21, 29))]
MOST_SAMPLES_A_BIT = 64  # an ordinary point takes 2; past this, another precision does better


@dataclass(frozen=True)
class Ray:
    direction: Number
    first: Number  # tau of the first sample
    step: Number
    count: Number
    exp_lo: Number
    exp_minus_hi: Number


def _direction(branch_points: Sequence[Number]) -> tuple[Number, Number]:
    """The candidate farthest from the real axis and from all branch points, and the cosine of that angle."""
    units = [z / real_sqrt(squared_modulus(z)) for z in branch_points]
    best, best_cosine = -I, ZERO
    for k, (a, b) in enumerate([(Fraction(0), Fraction(1)), *DIRECTIONS] if units else []):
        cosine = ZERO + abs(a)
        for unit in units:
            towards = unit.real * a - unit.imag * b
            cosine = where(towards - cosine, towards, cosine)
        better = best_cosine - cosine
        best, best_cosine = (where(better, a - I * b, best), smaller(best_cosine, cosine)) if k else (best, cosine)
    return best, best_cosine


def ray(point: Kinematics, leaves: Sequence[Lines]) -> Ray:
    """The samples for these triangles and boxes."""
    subsets = sorted(
        {point.representative(s) for lines in leaves for n in range(2, len(lines) + 1) for s in combinations(lines, n)}
    )
    masses = [size(point.mass2[i]) for i in sorted({i for lines in leaves for i in lines}) if point.mass2[i]]
    # A true singularity lies at lambda = -M^2(x), so within the size of Y.
    largest = bound = size(*masses, *(point.Y(*s) for s in subsets if len(s) == 2))
    inverse_scales, branch_points = [1 / x for x in (bound, *masses)], []
    for lines in subsets:
        cayley, gram = cayley_determinant(point, lines), gram_determinant(point, lines)
        if not (cayley and gram):
            continue
        inverse = 2 * size(gram) / size(cayley)
        inverse_scales.append(where(size(cayley) - radius(cayley), inverse, 0))
        if len(lines) == 4:  # a box also has the branch point of its weight, unless that is too far to matter
            largest = size(largest, where(inverse * bound - precision().epsilon, 1 / inverse, 0))
            if cayley.im:
                branch_points.append(rough(cayley) * gram)
    lo, hi = -real_log(size(*inverse_scales)) - MARGIN, real_log(largest) + MARGIN

    direction, cosine = _direction(branch_points)
    angle = atan2(real_sqrt(1 - cosine * cosine), cosine)
    digits = precision().bits * math.log(2)
    # The step is a short dyadic number, so that every tau is exact.
    step = floor(rough(angle) * Fraction(2**20 * 2 * math.pi * STRIP / (digits + 1))) / 2**20
    # Near lambda = 0 an integrand may grow like lambda^(-1/2), which takes a longer tail.
    first = floor((lo - Fraction(math.log(2 * digits))) / step) * step
    count = floor((hi + Fraction(math.log(digits)) - first) / step) + 2
    affordable = MOST_SAMPLES_A_BIT * precision().bits - count
    first, count = where(affordable, first, not_a_number()), where(affordable, count, 1)
    return Ray(direction, *(rounded(promoted(x)) for x in (first, step, count, exp(lo), exp(-hi))))


@dataclass(frozen=True)
class Sample:
    shift: Number  # lambda
    weight: Number
    size: Number  # |weight|
    end: Number  # |weight| at both ends of the ray, else 0: what is left there bounds what is cut off


@once_per_tape
def sample(ray: Ray) -> Sample:
    index, last = counter(ray.count), ray.count - 1
    growth = exp(ray.first + smaller(index, last) * ray.step)
    upper, lower = growth * ray.exp_minus_hi, ray.exp_lo / growth
    modulus = growth * exp(upper - lower)
    weight = where(index - last, 0, modulus * ray.step * (upper + lower + 1))
    end = where(rough(index) * (last - index), 0, rough(weight))
    return Sample(modulus * ray.direction, weight * ray.direction, rough(weight), end)
