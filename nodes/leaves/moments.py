"""Feynman-parameter integrals in closed form: all with two lines, and those where M^2 is a monomial.

None of them divides by p^2, so light-like legs need no care.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from math import ceil, comb, factorial

from loopdag.compiler.functions import either_sqrt, horner, log, real_horner, real_log
from loopdag.compiler.number import UNIT, ZERO, Number, dot, precision, rough, squared_modulus, total, where
from loopdag.compiler.tape import once_per_tape

from ..feynman import Exponents, Laurent, mass_polynomial, pole_moment, raised_by, simplex_integral
from ..integral import Lines
from ..kinematics import Kinematics
from ..minors import cayley_determinant
from ..pattern import Pattern


def has_closed_form(pattern: Pattern, lines: Lines) -> bool:
    """Beyond bubbles, these are the sets on which () and (0|0) both vanish by structure."""
    entries = pattern.entries(lines)
    return len(lines) <= 2 or pattern.is_uniform(lines) or (len(entries) == 1 and len(set(entries[0])) == 1)


def harmonic(n: int) -> Fraction:
    return sum((Fraction(1, k) for k in range(1, n + 1)), Fraction(0))


@once_per_tape
def scaled_log(point: Kinematics, x: Number) -> Number:
    """log((x - i0) / mu^2)"""
    return log(x) - real_log(point.mu2)


@once_per_tape
def moment(point: Kinematics, lines: Lines, exponents: Exponents, j: int) -> Laurent:
    entries = point.pattern.entries(lines)
    if not entries:  # scaleless: zero, as an IR pole cancels the UV pole
        return ZERO, -pole_moment(point, lines, exponents, j)[0], ZERO
    if point.pattern.is_uniform(lines):
        return _of_monomial(point, point.mass2[lines[0]], (0,) * len(lines), exponents, j)
    if len(entries) == 1:
        a, b = entries[0]
        powers = tuple(entries[0].count(i) for i in lines)
        return _of_monomial(point, point.mass2[a] if a == b else point.Y(a, b), powers, exponents, j)
    if len(lines) == 3:
        return _of_soft_triangle(point, lines, exponents, j)
    if not point.mass2[lines[1]]:
        return _of_bubble(point, lines[::-1], exponents[::-1], j)
    return _of_bubble(point, lines, exponents, j)


def _gamma_ratio(above: list[tuple[int, int]], below: tuple[int, int]) -> list[Fraction]:
    """A ratio of Gamma(n + k eps) / Gamma(1 + k eps), given as (n, k): its finite part and two poles."""
    order, series = 0, [Fraction(1), Fraction(0), Fraction(0)]
    for (n, k), side in [*((x, 1) for x in above), (below, -1)]:
        for m, power in [*((m, side) for m in range(1, n)), *((m, -side) for m in range(n, 1))]:
            order += power * (m == 0)
            factor, slope = (Fraction(m), Fraction(k, m)) if m else (Fraction(k), Fraction(0))
            terms = [Fraction(1), power * slope, slope**2 * (power < 0)]
            series = [factor**power * sum(series[i] * terms[d - i] for i in range(d + 1)) for d in range(3)]
    return [series[-order - pole] if 0 <= -order - pole < 3 else Fraction(0) for pole in range(3)]


def _of_monomial(point: Kinematics, c: Number, powers: Exponents, exponents: Exponents, j: int) -> Laurent:
    """M^2 = c x^powers gives Dirichlet's integral. Its Gamma(1 + k eps) cancel r_Gamma as far as needed."""
    above = [(e + 1 + power * j, -power) for e, power in zip(exponents, powers)]
    below = (sum(n for n, _ in above), sum(k for _, k in above))
    finite, pole1, pole2 = _gamma_ratio([(-j, 1), *above], below)
    L, scale = scaled_log(point, c), c**j
    value = scale * (finite - L * pole1 + L * L * (pole2 / 2))
    return (value, ZERO, ZERO) if j >= 0 else (value, scale * (pole1 - L * pole2), scale * pole2)


@dataclass(frozen=True)
class Factor:
    """u = 1 - z x, which is w at x = 1."""

    z: Number
    w: Number
    log_w: Number


@once_per_tape
def factorise(point: Kinematics, lines: Lines) -> tuple[Number, tuple[Factor, ...]]:
    """M^2 = scale * prod(1 - z x), x belonging to the second line; times x if the first line is massless.

    Where a factor changes sign, M^2 - i0 gives its logarithm the side of the slope of M^2.
    """
    m0, m1, y, p2 = point.mass2[lines[0]], point.mass2[lines[1]], point.Y(*lines), point.s(*lines)
    if not (m0 and p2):
        scale = m0 or y
        w = m1 / scale
        return scale, (Factor(1 - w, w, scaled_log(point, m1) - scaled_log(point, scale)),)

    kappa = either_sqrt(-cayley_determinant(point, lines))

    def roots(middle: Number, product: Number) -> tuple[Number, Number]:
        """(middle + kappa, middle - kappa) / (2 m0), the smaller one from their product."""
        aligned = (rough(middle) * kappa.conjugate()).real
        larger = (middle + where(aligned, kappa, -kappa)) / (2 * m0)
        smaller = product / (m0 * larger)
        return where(aligned, larger, smaller), where(aligned, smaller, larger)

    (z1, z2), (w2, w1) = roots(2 * m0 - y, p2), roots(y, m1)
    log_w1 = log(w1, -1)
    log_w2 = -log_w1 if m0 == m1 else log(w2, +1)  # w1 w2 = m1 / m0
    return m0, (Factor(z1, w1, log_w1), Factor(z2, w2, log_w2))


ORDERS_A_BLOCK = 4  # the integrals R_a come in blocks, so that ranks and dimensions of a bubble share them


@once_per_tape
def _block(u: Factor, top: int) -> list[Number]:
    """R_a = Integral dx x^a / u for a <= top: upwards from the logarithm, or downwards from a series in z.

    Upwards loses a factor |z| a step. That is allowed to use up the guard digits and 8 bits more.
    """
    bits, guarded_bits = precision().bits, precision().guarded_bits
    spare = max(guarded_bits - bits - 8, bits // 8)
    halvings = Fraction(max(round(16 * spare / (top + 1)), 4), 16)
    small = Fraction(2 ** -float(2 * halvings)) - squared_modulus(rough(u.z))
    length = ceil((bits + 8) / halvings)
    z = where(small, u.z, 0)
    polynomial = real_horner if halvings >= 2 else horner  # the radius of the first grows unless |z| < 0.4
    down = [polynomial([Fraction(1, top + 1 + k) for k in range(length)], z)]
    inverse = 1 / u.z
    up = [-u.log_w * inverse]
    for a in range(1, top + 1):
        up.append((up[-1] - Fraction(1, a)) * inverse)
        down.append(down[-1] * z + Fraction(1, top + 1 - a))
    return [where(small, series, closed) for series, closed in zip(down[::-1], up)]


@once_per_tape
def _inverse_power(u: Factor, a: int, k: int) -> Number:
    """Integral dx x^a / u^k. For a < 0, what is left when the divergent powers of x are dropped."""
    if k == 0:
        return ZERO if a == -1 else UNIT / (a + 1)
    if a < 0:
        return _inverse_power(u, a, k - 1) + u.z * _inverse_power(u, a + 1, k)
    if k == 1:
        return _block(u, a // ORDERS_A_BLOCK * ORDERS_A_BLOCK + ORDERS_A_BLOCK - 1)[a]
    return (u.w ** (1 - k) + _inverse_power(u, a, k - 1) * (k - 2 - a)) / (k - 1)


@once_per_tape
def _inverse_powers(u: Factor, v: Factor, a: int, k: int, l: int) -> Number:
    """Integral dx x^a / (u^k v^l), by partial fractions."""
    if not (k and l):
        return _inverse_power(u if k else v, a, k + l)
    return (u.z * _inverse_powers(u, v, a, k, l - 1) - v.z * _inverse_powers(u, v, a, k - 1, l)) / (u.z - v.z)


@once_per_tape
def _log_of_product(constant: Number, factors: tuple[Factor, ...], with_x: bool, e0: int, a: int) -> Number:
    """Integral dx (1 - x)^e0 x^a [constant + the sum of all log u, and of log x if `with_x`]"""
    if e0:
        lower, higher = (_log_of_product(constant, factors, with_x, e0 - 1, power) for power in (a, a + 1))
        return lower - higher
    at_one = total([constant, *(u.log_w for u in factors)])
    by_parts = [(u.z, _inverse_power(u, a + 1, 1)) for u in factors]
    return dot([*by_parts, (at_one, 1), (Fraction(-with_x, a + 1), 1)]) / (a + 1)


@once_per_tape
def _log_moment(point: Kinematics, lines: Lines, exponents: Exponents) -> Number:
    """Integral dx (1 - x)^e0 x^e1 log(M^2 / mu^2)

    With equal masses, M^2 = m^2 u(x) u(1 - x) / w, so one factor u will do.
    """
    (m0, m1), (scale, factors) = (point.mass2[i] for i in lines), factorise(point, lines)
    if m0 != m1:
        return _log_of_product(scaled_log(point, scale), factors, not m0, *exponents)
    half = (scaled_log(point, scale) - factors[0].log_w) / 2
    return total(_log_of_product(half, factors[:1], False, *own) for own in sorted((exponents, exponents[::-1])))


def _of_soft_triangle(point: Kinematics, lines: Lines, exponents: Exponents, j: int) -> Laurent:
    """For j >= 0, where M^2 is that of the two massive lines alone. It holds on their threshold too."""
    powers = dict(zip(lines, exponents))
    a, two = next(powers[i] for i in lines if not point.mass2[i]), tuple(i for i in lines if point.mass2[i])
    own = tuple(powers[i] for i in two)
    n = sum(own) + 2 + 2 * j  # the sum of the two x gives the Beta function of a + 1 and n - 2 eps
    finite, pole = _of_bubble(point, two, own, j)[0], pole_moment(point, two, own, j)[0]
    return (finite + pole * (2 * (harmonic(n + a) - harmonic(n - 1)))) * simplex_integral((a, n - 1)), ZERO, ZERO


def _of_bubble(point: Kinematics, lines: Lines, exponents: Exponents, j: int) -> Laurent:
    """Two lines, of which only the first may be massless."""
    if j >= 0:
        terms = mass_polynomial(point, lines, j).items()
        logs = dot((c, _log_moment(point, lines, raised_by(exponents, e))) for e, c in terms)
        pole = pole_moment(point, lines, exponents, j)[0]
        return pole * harmonic(j) - logs * Fraction((-1) ** j, factorial(j)), ZERO, ZERO

    k, (scale, factors) = -j, factorise(point, lines)
    u, finite, pole = factors[0], ZERO, ZERO
    for i in range(exponents[0] + 1):
        sign = (-1) ** i * comb(exponents[0], i)
        a = exponents[1] + i - (0 if point.mass2[lines[0]] else k)
        finite += sign * (_inverse_powers(*factors, a, k, k) if len(factors) == 2 else _inverse_power(u, a, k))
        if a < 0:  # the term x^(-1 - eps) in the expansion of x^(a - eps) / u^(k + eps)
            residue = u.z ** (-1 - a) * (-sign * comb(k - 2 - a, k - 1))
            finite += residue * (harmonic(k - 2 - a) - scaled_log(point, scale))
            pole += residue
    factor = scale**-k * factorial(k - 1)
    return finite * factor, pole * factor, ZERO
