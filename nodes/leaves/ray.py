"""The quadrature that all triangles and boxes of a graph share.

The mass shift lambda runs from 0 to infinity along a ray in the lower half plane, which is the i0
prescription. The ray keeps an angle from all singularities, and its samples span their scales.

With real masses all singularities lie on the real axis, and the smallest often on one side of 0 only: those of a light
fermion do. The other side is then free up to some 4 c, and the path may bend towards it. The map

    lambda = mu^2 / (mu - c)

takes the lower half plane of mu to all of lambda's, cut from 0 along the one side and from 4 c along the other.
So a ray in mu has the same channel, but crosses the scales below c in half as many steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import combinations

from loopdag.compiler.functions import HALF, atan2, exp, floor, real_log, real_sqrt, smaller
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
from loopdag.compiler.tape import DOUBLE, end_of_block, once_per_tape

from ..integral import Lines
from ..kinematics import Kinematics
from ..minors import cayley_determinant, gram_determinant
from .spacing import DoubleExponential, GaussTails, double_exponential, gauss_tails, has_tail_rules

# The directions that the ray may take, as (cos, -sin): Pythagorean, so that they are exact unit vectors.
TRIANGLES = ((15, 112, 113), (16, 63, 65), (5, 12, 13), (8, 15, 17), (3, 4, 5), (20, 21, 29))
DIRECTIONS = [(Fraction(0), Fraction(1)), *((Fraction(x, c), Fraction(b, c)) for a, b, c in TRIANGLES for x in (a, -a))]
FREE_SIDE = 5  # times c is free of singularities. One at 4 c itself would be twice as sharp in mu.
# A box's branch point beyond 1 / epsilon times this does not matter. It adds log(B) times B to the integral.
FAR = 32


@dataclass(frozen=True)
class Ray:
    direction: Number
    bend: Number  # c, or 0
    epsilon: Number  # the relative accuracy that the samples are made for
    largest: Number  # of the scales
    spacing: GaussTails | DoubleExponential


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
    pays = nearest - bent
    return where(pays, where(left - right, c, -c), 0), where(pays, bent, nearest)


def _modulus(*values: Number) -> Number:
    """No less than the largest of their moduli."""
    return size(*(size(z.real) + size(z.imag) for z in values))


def ray(point: Kinematics, leaves: Sequence[Lines], in_doubles: bool = False) -> Ray:
    """The samples for these triangles and boxes. If they are in doubles, so is all that is computed from them."""
    spare_bits = number(precision().bits - DOUBLE.bits) if in_doubles else point.spare_bits
    subsets = sorted(
        {point.representative(s) for lines in leaves for n in range(2, len(lines) + 1) for s in combinations(lines, n)}
    )
    every_mass = [point.mass2[i] for i in sorted({i for lines in leaves for i in lines})]
    masses = [m for m in every_mass if m]
    # A true singularity lies at lambda = -M^2(x). In a triangle that is largest at a corner or in the middle.
    heaviest = _modulus(*masses)
    largest = bound = size(heaviest, (heaviest + _modulus(*(point.Y(*s) for s in subsets if len(s) == 2))) / 3)
    inverse_scales, branch_points, lowest_power = [(1 / size(m), -rough(m)) for m in masses], [], UNIT
    branched = not all(every_mass)
    for lines in subsets:
        cayley, gram = cayley_determinant(point, lines), gram_determinant(point, lines)
        if not gram:
            continue
        resolved = size(cayley) - radius(cayley)
        if cayley or len(lines) == 2:  # a threshold at lambda = 0 gives lambda^(-1/2), which takes a longer tail
            lowest_power = where(resolved, lowest_power, HALF)
        if not cayley:
            branched = True
            continue
        # A table cannot tell whether the integral converges, so its samples must go as deep as the rounding.
        distance = size(cayley, radius(cayley)) if has_tail_rules() else where(resolved, size(cayley), 0)
        inverse = where(distance, 2 * size(gram) / distance, 0)
        inverse_scales.append((inverse, where(rough(cayley.real), 1, -1) * where(gram, 1, -1)))
        if len(lines) == 4:  # a box also has the branch point of its weight
            scale = _modulus(cayley) / (2 * size(gram))
            largest = size(largest, where(bound * (FAR / precision().epsilon) - scale, scale, 0))
            if cayley.im:
                branch_points.append(rough(cayley) * gram)

    digits = rough(precision().bits - spare_bits) * Fraction(math.log(2))
    direction, step, cosine = _direction(branch_points, digits)
    bend, nearest = ZERO, size(1 / bound, *(x for x, _ in inverse_scales))
    if not any(m.im for m in masses):
        bend, nearest = _bend(inverse_scales, bound)
    lo, hi = -real_log(nearest), real_log(largest + size(bend))
    spacing = (
        gauss_tails(lo, hi, step, branched)
        if has_tail_rules()
        else double_exponential(lo, hi, step, digits, cosine, lowest_power * where(size(bend), 2, 1))
    )
    if in_doubles:
        spacing = replace(spacing, count=rough(spacing.count))
    epsilon = ldexp(rough(UNIT * precision().epsilon), spare_bits)
    return Ray(direction, bend and rounded(promoted(bend)), epsilon, largest, spacing)


@dataclass(frozen=True)
class Sample:
    shift: Number  # lambda
    along: Number  # lambda over the direction of the ray, which is real unless the path is bent
    weight: Number  # dlambda over that direction
    length: Number  # |dlambda|
    measure: Number  # |4 lambda dlambda|
    phase: Number  # that of `along` times `weight`
    cut_off: Number  # the share of this sample that the spacing leaves out beyond it
    epsilon: Number


@once_per_tape
def sample(ray: Ray) -> Sample:
    index, last = counter(ray.spacing.count), ray.spacing.count - 1
    modulus, spacing, cut_off = ray.spacing.node(smaller(index, last))
    length, turn, heading = where(index - last, 0, modulus * spacing), UNIT, UNIT
    if a := ray.bend / modulus:  # lambda = mu / (1 - i a), and dlambda = dmu (1 - 2 i a) / (1 - i a)^2
        square, stretch = a * a + 1, real_sqrt(4 * a * a + 1)
        modulus, length, turn = modulus / real_sqrt(square), length * stretch / square, (1 + I * a) / real_sqrt(square)
        heading = turn * turn * (1 - 2 * I * a) / stretch
    along = modulus * turn
    of_box = 4 * modulus * length, turn * heading
    at = Sample(along * ray.direction, along, length * heading, length, *of_box, cut_off, ray.epsilon)
    end_of_block(recurs=True)
    return at
