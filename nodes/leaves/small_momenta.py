"""The Taylor series of an integral whose invariants are all small beside its masses, as in a heavy loop.

Lines of nearly equal mass are expanded about one of them, their reference r. With the sum of all x at 1,

    M^2 = sum_i x_i m_r(i)^2 + u,        u = sum_i x_i (m_i^2 - m_r(i)^2) - sum_(i < j) x_i x_j (q_i - q_j)^2.

Each power of u leaves vacuum integrals. Nothing here divides by a momentum.
"""

from __future__ import annotations

from collections import Counter
from fractions import Fraction
from itertools import combinations
from math import factorial, prod

from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import UNIT, ZERO, I, Number, dot, radius, rough, size, where, with_radius
from loopdag.compiler.tape import once_per_tape

from ..feynman import Exponents, Laurent, Polynomial, feynman_form, monomial, multiply, raised_by, simplex_integral
from ..integral import Integral, Lines
from ..kinematics import Kinematics
from ..pattern import MOST_INDEPENDENT_CHORDS
from ..tensor import Tensor
from .moments import harmonic, scaled_log

ORDER = 3  # the highest power of u


def relative_invariant(point: Kinematics, i: int, j: int) -> Number:
    """What this pair of lines can add to u over the rest of M^2. NaN if their masses do not bound it."""
    masses = rough(point.mass2[i].real + point.mass2[j].real)
    return where(masses, size(point.s(i, j)) / masses, not_a_number()) if masses else not_a_number()


def mass_splitting(point: Kinematics, i: int, j: int) -> Number:
    """The same for line i, if line j is its reference."""
    if point.mass2[i] == point.mass2[j]:
        return ZERO
    if not (mass2 := rough(point.mass2[j].real)):
        return not_a_number()
    difference = point.mass2[i] - point.mass2[j]
    return where(mass2, (size(difference.real) + size(difference.imag)) / mass2, not_a_number())


@once_per_tape
def _vacuum(point: Kinematics, powers: tuple[tuple[Number, int], ...], j: int) -> Number:
    """Gamma(eps - j) Integral dx prod_i x_i^(nu_i - 1) / Gamma(nu_i) (sum_i x_i m_i^2)^(j - eps), for (m_i^2, nu_i)."""
    (a, nu), *others = powers = tuple(x for x in powers if x[1])
    if others:
        (b, nu_b), *rest = others
        without_b, without_a = ((a, nu), (b, nu_b - 1), *rest), ((a, nu - 1), (b, nu_b), *rest)
        return (_vacuum(point, without_b, j + 1) - _vacuum(point, without_a, j + 1)) * (1 / (b - a))
    if not a:
        return ZERO
    factor = (harmonic(j) - scaled_log(point, a)) * Fraction((-1) ** j, factorial(j)) if j >= 0 else factorial(-j - 1)
    return a**j * factor / factorial(nu - 1)


def _vacuum_moment(point: Kinematics, masses: list[Number], exponents: Exponents, j: int) -> tuple[Number, int]:
    """Its two factors."""
    powers = Counter[Number]()
    for mass2, exponent in zip(masses, exponents):
        powers[mass2] += exponent + 1
    return _vacuum(point, tuple(powers.items()), j), prod(map(factorial, exponents))


@once_per_tape
def _power_of_u(point: Kinematics, lines: Lines, reference: Lines, power: int) -> Polynomial:
    if power == 0:
        return {monomial(lines): UNIT}
    u = {monomial(lines, i): point.mass2[i] - point.mass2[reference[i]] for i in lines}
    u |= {monomial(lines, i, j): -point.s(i, j) for i, j in combinations(lines, 2)}
    return multiply(_power_of_u(point, lines, reference, power - 1), u)


@once_per_tape
def _ratio(point: Kinematics, lines: Lines, reference: Lines) -> Number:
    """A bound for u over the rest of M^2."""
    splitting = size(*(mass_splitting(point, i, reference[i]) for i in lines))
    return size(*(relative_invariant(point, i, j) for i, j in combinations(lines, 2))) * (1 + splitting) + splitting


def _tail(point: Kinematics, masses: list[Number], exponents: Exponents, j: int, order: int, ratio: Number) -> Number:
    """A bound for all terms past `order`: twice the first, if each is at most half of the one before."""
    if j >= 0:
        scale = (2 * size(*masses)) ** j * simplex_integral(exponents)
    else:
        vacuum, weight = _vacuum_moment(point, [m.real for m in masses], exponents, j)
        scale = (size(vacuum) + radius(vacuum)) * Fraction(weight, factorial(-j - 1))
    first = scale * ratio ** (order + 1) * Fraction(factorial(order - j), factorial(order + 1))
    return where(1 - ratio * (2 * max(-j, 1)), 2 * first, not_a_number())


@once_per_tape
def _moment(point: Kinematics, lines: Lines, exponents: Exponents, j: int, reference: Lines, order: int) -> Laurent:
    masses, terms = [point.mass2[reference[i]] for i in lines], []
    for power in range(order + 1):
        for more, c in _power_of_u(point, lines, reference, power).items():
            vacuum, weight = _vacuum_moment(point, masses, raised_by(exponents, more), j - power)
            terms.append((c, vacuum * Fraction((-1) ** power * weight, factorial(power))))
    value, ratio = dot(terms), _ratio(point, lines, reference)
    error = radius(value) + (_tail(point, masses, exponents, j, order, ratio) if ratio else ZERO)
    return with_radius(value.real, error) + I * value.imag, ZERO, ZERO


def small_momenta(point: Kinematics, integral: Integral, reference: Lines) -> Tensor:
    """For integrals without an IR pole, and with at most one massless line."""
    raised = len(integral.lines) - len(integral.distinct)

    def moment(point: Kinematics, lines: Lines, exponents: Exponents, j: int) -> Laurent:
        # Many lines with small invariants have small chords, and two of those count as one power of u.
        chords = (sum(exponents) - raised) * (len(lines) > MOST_INDEPENDENT_CHORDS)
        return _moment(point, lines, exponents, j, reference, max(ORDER - chords // 2, j, 0))

    return feynman_form(point, integral, moment)
