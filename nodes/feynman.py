"""The Feynman-parameter form of a tensor integral, and its UV pole.

With P = sum_i x_i q_i, M^2 = x Y x / 2, and N lines counted with their powers,

    I^T = (-1)^N sum over the ways to pair up 2k indices of T of
          (-g/2)^k Gamma(eps - j) Integral dx P^(the other indices) (M^2)^(j - eps),      j = 2 + shift + k - N.

This module spells out the indices. A `Moment` does the integral of one monomial in x.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from itertools import product
from math import factorial, prod

from loopdag.compiler.number import UNIT, ZERO, Number, dot, precision, radius, rounded, size
from loopdag.compiler.tape import once_per_tape

from .integral import Integral, Lines
from .kinematics import Kinematics
from .packing import Indices, components
from .tensor import Packed, Tensor

Exponents = tuple[int, ...]
Polynomial = dict[Exponents, Number]
Laurent = tuple[Number, Number, Number]  # finite part, 1/eps and 1/eps^2, without the UV pole
# Gamma(eps - j) Integral dx x^exponents (M^2)^(j - eps), with the factor mu^(2 eps) / r_Gamma
Moment = Callable[[Kinematics, Lines, Exponents, int], Laurent]


def raised_by(exponents: Exponents, more: Exponents) -> Exponents:
    return tuple(a + b for a, b in zip(exponents, more))


def monomial(lines: Lines, *factors: int) -> Exponents:
    return tuple(factors.count(i) for i in lines)


def multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    terms = defaultdict(list)
    for (a, x), (b, y) in product(left.items(), right.items()):
        if x and y:
            terms[raised_by(a, b)].append((x, y))
    return {exponents: dot(pairs) for exponents, pairs in terms.items()}


@once_per_tape
def mass_polynomial(point: Kinematics, lines: Lines, j: int) -> Polynomial:
    """(M^2)^j, homogeneous in x."""
    if j == 0:
        return {monomial(lines): UNIT}
    M2 = {monomial(lines, a, b): point.Y(a, b) if a < b else point.mass2[a] for a in lines for b in lines if a <= b}
    return multiply(mass_polynomial(point, lines, j - 1), M2)


@once_per_tape
def _momentum_polynomial(point: Kinematics, lines: Lines, indices: Indices) -> Polynomial:
    """P^indices. The index -1 stands for the largest component, for error bounds."""
    if not indices:
        return {monomial(lines): UNIT}
    mu = indices[-1]
    P = {monomial(lines, i): size(*point.chords[i]) if mu < 0 else rounded(point.chords[i][mu]) for i in lines}
    return multiply(_momentum_polynomial(point, lines, indices[:-1]), P)


def simplex_integral(exponents: Exponents) -> Fraction:
    return Fraction(prod(map(factorial, exponents)), factorial(sum(exponents) + len(exponents) - 1))


@once_per_tape
def pole_moment(point: Kinematics, lines: Lines, exponents: Exponents, j: int) -> Laurent:
    """The residue of a moment's UV pole, Integral dx x^exponents (-M^2)^j / j!, in place of its finite part."""
    if j < 0:
        return ZERO, ZERO, ZERO
    terms, factor = mass_polynomial(point, lines, j).items(), Fraction((-1) ** j, factorial(j))
    return dot((factor * simplex_integral(raised_by(exponents, e)), c) for e, c in terms), ZERO, ZERO


def _pairings(count: int, pairs: int) -> int:
    return factorial(count) // (factorial(pairs) * 2**pairs * factorial(count - 2 * pairs))


@cache
def _metric_terms(indices: Indices) -> list[tuple[Fraction, int, Indices]]:
    """(the sum of (-g/2)^k over equivalent pairings, k, the indices left over)"""
    counts = [indices.count(mu) for mu in range(4)]
    return [
        (
            Fraction((-1) ** pairs[0] * prod(map(_pairings, counts, pairs)), 2 ** sum(pairs)),
            sum(pairs),
            tuple(mu for mu in range(4) for _ in range(counts[mu] - 2 * pairs[mu])),
        )
        for pairs in product(*(range(count // 2 + 1) for count in counts))
    ]


def feynman_form(point: Kinematics, integral: Integral, moment: Moment) -> Tensor:
    lines, rank = integral.distinct, integral.rank
    raised = tuple(integral.lines.count(i) - 1 for i in lines)
    weight = Fraction((-1) ** len(integral.lines), prod(map(factorial, raised)))

    def moments(indices: Indices, k: int) -> Iterator[tuple[Number, Laurent]]:
        j = 2 + integral.shift + k - len(integral.lines)
        if j >= 0 or moment is not pole_moment:
            for exponents, c in _momentum_polynomial(point, lines, indices).items():
                yield c, moment(point, lines, raised_by(exponents, raised), j)

    @cache
    def integrated(indices: Indices, k: int, order: int) -> Number:
        return dot((c, rounded(series[order])) for c, series in moments(indices, k))

    def part(order: int) -> Packed:
        return tuple(
            dot((weight * g, x) for g, k, rest in _metric_terms(T) if (x := integrated(rest, k, order)))
            for T in components(rank)
        )

    # Each chord, each product and the sums round once. A chord's radius is far below its rounding.
    rounding = (rank + 1) * precision().epsilon
    error = dot(
        (c * (abs(weight) * _pairings(rank, k) / 2**k), size(*series) * rounding + radius(*series))
        for k in range(rank // 2 + 1)
        for c, series in moments((-1,) * (rank - 2 * k), k)
    )
    return Tensor(rank, part(0), part(1), part(2), error)


@once_per_tape
def ultraviolet(point: Kinematics, integral: Integral) -> Tensor:
    """The coefficient of the UV pole, a polynomial in chords and masses for any number of lines."""
    if integral.mass_dimension < 0 or integral.tilde:
        return Tensor.finite_only(integral.rank, [ZERO] * len(components(integral.rank)), ZERO)
    return feynman_form(point, integral, pole_moment)
