"""The quadrature that all triangles and boxes of a graph share.

The mass shift lambda runs from 0 to infinity along a ray in the lower half plane, which is the i0
prescription. All singularities have lo < log|lambda| < hi, and keep an `angle` from the ray. In the plane of
log(lambda) that leaves a channel, which opens into a half plane at each end. The Schwarz-Christoffel map

    d log|lambda| / d tau = sqrt(1 + exp(2 (tau - hi))) + sqrt(1 + exp(2 (lo - tau))) - 1

lays a strip into that region. So the integrands fall double exponentially outside lo < tau < hi, and the
trapezoid rule in tau still converges like exp(-2 pi angle / step).

With real masses all singularities lie on the real axis, and the smallest often on one side of 0 only: those of a light
fermion do. The other side is then free up to some 4 c, and the path may bend towards it. The map

    lambda = mu^2 / (mu - c)

takes the lower half plane of mu to all of lambda's, cut from 0 along the one side and from 4 c along the other.
So a ray in mu has the same channel, but crosses the scales below c in half as many steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

from loopdag.compiler.functions import HALF, atan2, exp, floor, not_a_number, real_log, real_sqrt, smaller
from loopdag.compiler.number import (
    UNIT,
    ZERO,
    I,
    Number,
    counter,
    dot,
    ldexp,
    number,
    precision,
    promoted,
    radius,
    rough,
    rounded,
    size,
    squared_modulus,
    where,
)
from loopdag.compiler.tape import end_of_block, once_per_tape

from ..integral import Lines
from ..kinematics import Kinematics
from ..minors import cayley_determinant, gram_determinant

# lo and hi lie this far outside the logarithms of all scales. The corners of the map are 1 - log 2 inside them.
MARGIN = Fraction(7, 10)
GRID = Fraction(1, 2)  # of lo and hi
TAIL = 3  # the ends are cut off where exp(-TAIL) epsilon is left, for the sake of logarithms
# The directions that the ray may take, as (cos, -sin): Pythagorean, so that they are exact unit vectors.
TRIANGLES = ((15, 112, 113), (16, 63, 65), (5, 12, 13), (8, 15, 17), (3, 4, 5), (20, 21, 29))
DIRECTIONS = [(Fraction(0), Fraction(1)), *((Fraction(x, c), Fraction(b, c)) for a, b, c in TRIANGLES for x in (a, -a))]
FREE_SIDE = 5  # times c is free of singularities. One at 4 c itself would be twice as sharp in mu.
MOST_SAMPLES_A_BIT = 64  # an ordinary point takes 1; past this, another precision does better


@dataclass(frozen=True)
class Ray:
    direction: Number
    bend: Number  # c, or 0
    epsilon: Number  # the relative accuracy that the samples are made for
    cut_off: Number  # |lambda / dlambda| at the ends: what lies beyond is at most this share of the sample there
    first: Number  # tau of the first sample
    step: Number
    count: Number
    exp_lo: Number
    exp_minus_hi: Number


def _unit(z: Number) -> Number:
    """z / |z|. One that has no direction counts as far from every ray, and so hides no other."""
    unit = z / real_sqrt(squared_modulus(z))
    return where(2 - size(unit), unit, I)


def _direction(branch_points: Sequence[Number], digits: Number) -> tuple[Number, Number, Number]:
    """The candidate that allows the longest step, that step, and the cosine of its least angle to a singularity.

    Singularities on the real axis cluster, as with equal masses, and act like a triple pole, which costs a factor
    1 / step^2. The branch point of a box is on its own.
    """
    units, choices = list(map(_unit, branch_points)), []
    of_axis = 1 / (digits + 2 * real_log(digits) - 1)
    for a, b in DIRECTIONS if units else DIRECTIONS[:1]:
        step, cosine = of_axis * Fraction(math.atan2(b, abs(a))), ZERO
        if units:
            cosine = smaller(size(*(dot([(z.real, a), (z.imag, -b), (1, 1)]) for z in units)) - 1, 1)
            step = smaller(step, atan2(real_sqrt(1 - cosine * cosine), cosine) / digits)
        choices.append((a - I * b, step * Fraction(2 * math.pi), size(where(cosine, cosine, 0), number(a))))
    best = choices[0]
    for other in choices[1:]:
        direction, step, cosine = (where(other[1] - best[1], x, y) for x, y in zip(other, best))
        best = direction, step, cosine
    return best


def _bend(inverse_scales: Sequence[tuple[Number, Number]], bound: Number) -> tuple[Number, Number]:
    """c, and one over the smallest scale in mu. Each inverse scale comes with the sign of its singularity."""
    left, right = (size(1 / bound, *(where(side * sign, x, 0) for x, sign in inverse_scales)) for side in (-1, 1))
    nearest, c = size(left, right), exp(floor(-real_log(smaller(left, right) * FREE_SIDE)))
    bent = (1 + real_sqrt(1 + 4 * c * nearest)) / (2 * c)
    pays = nearest * Fraction(3, 2) - bent  # the lower tail is shorter too, by log(2)
    return where(pays, where(left - right, c, -c), 0), where(pays, bent, nearest)


def ray(point: Kinematics, leaves: Sequence[Lines]) -> Ray:
    """The samples for these triangles and boxes."""
    subsets = sorted(
        {point.representative(s) for lines in leaves for n in range(2, len(lines) + 1) for s in combinations(lines, n)}
    )
    masses = [point.mass2[i] for i in sorted({i for lines in leaves for i in lines}) if point.mass2[i]]
    # A true singularity lies at lambda = -M^2(x). In a triangle that is largest at a corner or in the middle.
    heaviest = size(*masses)
    largest = bound = size(heaviest, (heaviest + size(*(point.Y(*s) for s in subsets if len(s) == 2))) / 3)
    inverse_scales, branch_points, lower_tail = [(1 / size(m), -rough(m)) for m in masses], [], UNIT
    for lines in subsets:
        cayley, gram = cayley_determinant(point, lines), gram_determinant(point, lines)
        if not gram:
            continue
        resolved = size(cayley) - radius(cayley)
        if cayley or len(lines) == 2:  # a threshold at lambda = 0 gives lambda^(-1/2), which takes a longer tail
            lower_tail = where(resolved, lower_tail, 2)
        if not cayley:
            continue
        inverse, towards = 2 * size(gram) / size(cayley), rough(cayley) * where(gram, 1, -1)
        inverse_scales.append((where(resolved, inverse, 0), towards))
        if len(lines) == 4:  # a box also has the branch point of its weight, unless that is too far to matter
            largest = size(largest, where(inverse * bound - precision().epsilon, 1 / inverse, 0))
            if cayley.im:
                branch_points.append(rough(cayley) * gram)

    digits = rough(precision().bits - point.spare_bits) * Fraction(math.log(2))
    direction, step, cosine = _direction(branch_points, digits)
    bend, nearest = ZERO, size(1 / bound, *(x for x, _ in inverse_scales))
    if not any(m.im for m in masses):
        bend, nearest = _bend(inverse_scales, bound)
    # The map is made for a right angle. At a smaller one its channel widens too early, by exp(-2 margin) of the digits.
    margin = MARGIN + cosine * (real_log(digits) * Fraction(7, 10) - Fraction(3, 2))
    lo, hi = -_on_grid(real_log(nearest) + margin), _on_grid(real_log(largest) + margin)
    step, first = _short(step), _short(lo - real_log((digits + TAIL) * lower_tail * where(size(bend), HALF, 1)))
    count = floor((hi + real_log(digits + TAIL) - first) / step) + 2
    affordable = MOST_SAMPLES_A_BIT * precision().bits - count
    first, count = where(affordable, first, not_a_number()), where(affordable, count, 1)
    exact = (rounded(promoted(x)) for x in (first, step, count, exp(lo), exp(-hi)))
    epsilon = ldexp(rough(UNIT * precision().epsilon), point.spare_bits)
    return Ray(direction, bend and rounded(promoted(bend)), epsilon, 1 / (step * (digits + TAIL)), *exact)


def _on_grid(x: Number) -> Number:
    """Rounded up, so that many points have one ray, and share its samples and the bubbles of their on-shell legs."""
    return -floor(-x / GRID) * GRID


def _short(x: Number) -> Number:
    """Rounded down to a short dyadic number, so that every tau is exact."""
    return floor(rough(x) * 2**20) / 2**20


@dataclass(frozen=True)
class Sample:
    shift: Number  # lambda
    along: Number  # lambda over the direction of the ray, which is real unless the path is bent
    weight: Number  # dlambda over that direction
    length: Number  # |dlambda|
    measure: Number  # |4 lambda dlambda|
    phase: Number  # that of `along` times `weight`
    cut_off: Number  # that of the ray at both its ends, else 0
    epsilon: Number


@once_per_tape
def sample(ray: Ray) -> Sample:
    index, last = counter(ray.count), ray.count - 1
    growth = exp(ray.first + smaller(index, last) * ray.step)
    upper, lower = (real_sqrt(x * x + 1) for x in (growth * ray.exp_minus_hi, ray.exp_lo / growth))
    modulus = growth * exp(upper - lower) * ((1 + lower) / (1 + upper))
    length, turn, heading = where(index - last, 0, modulus * ray.step * (upper + lower - 1)), UNIT, UNIT
    if a := ray.bend / modulus:  # lambda = mu / (1 - i a), and dlambda = dmu (1 - 2 i a) / (1 - i a)^2
        square, stretch = a * a + 1, real_sqrt(4 * a * a + 1)
        modulus, length, turn = modulus / real_sqrt(square), length * stretch / square, (1 + I * a) / real_sqrt(square)
        heading = turn * turn * (1 - 2 * I * a) / stretch
    along, cut_off = modulus * turn, where(size(rough(index) * (last - index)), 0, ray.cut_off)
    of_box = 4 * modulus * length, turn * heading
    at = Sample(along * ray.direction, along, length * heading, length, *of_box, cut_off, ray.epsilon)
    end_of_block(recurs=True)
    return at
