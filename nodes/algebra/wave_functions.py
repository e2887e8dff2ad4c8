"""Polarisation vectors and spinors of definite helicity.

Each takes the momentum twice: exactly on its shell, and as the user gave it. The two differ by rounding. The second
fixes the phase, as the first may have gained a transverse part that is all rounding, with any azimuth.
A momentum of negative energy stands for its reverse.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

from loopdag.compiler.functions import real_sqrt, sqrt
from loopdag.compiler.number import UNIT, ZERO, I, Number, dot, number, size, squared_modulus, where, with_radius
from loopdag.compiler.tape import once_per_tape

from ..projection import Vector

Pair = tuple[Number, Number]  # a two-component spinor
HALF = Fraction(1, 2)


@once_per_tape
def _physical(p: Vector) -> Vector:
    """It counts as exact: a wave function of a momentum that is a little off is still one of that momentum."""
    return tuple(with_radius(where(-p[0], -x, x), ZERO) for x in p)


def _length(v: Sequence[Number]) -> Number:
    return real_sqrt(dot(zip(v, v)))


def _unit(v: Sequence[Number], otherwise: Sequence[Number]) -> list[Number]:
    inverse = 1 / _length(v)
    return [where(size(*v), x * inverse, y) for x, y in zip(v, otherwise)]


@once_per_tape
def _frame(p: Vector, given: Vector) -> tuple[Vector, Vector]:
    """e1 / sqrt(2) and e2 / sqrt(2), where e1, e2 and the direction of flight are right-handed and orthonormal."""
    n = _unit(_physical(p)[1:], (ZERO, ZERO, UNIT))
    cosine, sine = _unit(_physical(given)[1:3], (UNIT, ZERO))
    along = n[1] * cosine - n[0] * sine
    e2 = [x - along * y for x, y in zip((-sine, cosine, ZERO), n)]
    scale = real_sqrt(number(HALF) / dot(zip(e2, e2)))
    e2 = [x * scale for x in e2]
    e1 = [e2[j] * n[k] - e2[k] * n[j] for j, k in ((1, 2), (2, 0), (0, 1))]
    return (ZERO, *e1), (ZERO, *e2)


def polarisation(p: Vector, given: Vector, helicity: Number) -> list[Number]:
    """(e1 + i h e2) / sqrt(2)"""
    return [x + I * (helicity * y) for x, y in zip(*_frame(p, given))]


def outer_products(e: Sequence[Number]) -> list[tuple[list[Number], list[Number]]]:
    """The slash of a polarisation as two products of a column and a row.

    As e^2 = 0, its block sigma . e = [[a, b], [c, -a]] has rank 1, and the other block is the negative of that. The
    larger of b and c is about as large as a or larger, since a^2 = -b c.
    """
    a, b, c = e[3], e[1] - I * e[2], e[1] + I * e[2]
    by_b = size(b) - size(c)
    ratio = a / where(by_b, b, c)
    column, row = (where(by_b, b, a), where(by_b, -a, c)), (where(by_b, ratio, 1), where(by_b, 1, -ratio))
    return [([ZERO, ZERO, *column], [*row, ZERO, ZERO]), ([*column, ZERO, ZERO], [ZERO, ZERO, -row[0], -row[1]])]


def _sigma(v: Sequence[Number], chi: Pair) -> Pair:
    """sigma . v chi"""
    return v[2] * chi[0] + (v[0] - I * v[1]) * chi[1], (v[0] + I * v[1]) * chi[0] - v[2] * chi[1]


@once_per_tape
def _spin_up(p: Vector, given: Vector) -> Pair:
    """(cos(theta / 2), exp(i phi) sin(theta / 2)), and (1, 0) at rest."""
    _, x, y, z = _physical(given)
    cosine, sine = _unit((x, y), (UNIT, ZERO))
    length, transverse = _length((x, y, z)), x * cosine + y * sine
    chi = where(z, length + z, transverse), where(z, transverse, length - z) * (cosine + I * sine)
    # Projecting on the exact direction keeps the phase.
    up, down = (a + b for a, b in zip(chi, _sigma(_unit(_physical(p)[1:], (ZERO, ZERO, UNIT)), chi)))
    scale, moves = 1 / real_sqrt(squared_modulus(up) + squared_modulus(down)), size(x, y, z)
    return where(moves, up * scale, 1), where(moves, down * scale, 0)


def _boosted(p: Vector, given: Vector, mass: Number, spin: Number) -> tuple[Pair, Pair]:
    """sqrt(p . sigma) chi and sqrt(p . sigmabar) chi, where chi has this spin along the direction of flight."""
    (up, down), (energy, *flight) = _spin_up(p, given), _physical(p)
    chi = where(spin, up, -down.conjugate()), where(spin, down, up.conjugate())
    if not mass:
        full = real_sqrt(2 * energy) * chi[0], real_sqrt(2 * energy) * chi[1]
        left, right = ([where(side * spin, x, 0) for x in full] for side in (-1, 1))
    else:
        scale, pairs = 1 / sqrt(2 * (energy + mass)), list(zip(chi, _sigma(flight, chi)))
        left, right = ([((energy + mass) * x + side * y) * scale for x, y in pairs] for side in (-1, 1))
    return (left[0], left[1]), (right[0], right[1])


def u(p: Vector, given: Vector, mass: Number, helicity: Number) -> list[Number]:
    left, right = _boosted(p, given, mass, helicity)
    return [*left, *right]


def v(p: Vector, given: Vector, mass: Number, helicity: Number) -> list[Number]:
    left, right = _boosted(p, given, mass, -helicity)
    return [*(-helicity * x for x in left), *(helicity * x for x in right)]


def _barred(spinor: list[Number]) -> list[Number]:
    return [x.conjugate() for x in spinor[2:] + spinor[:2]]


def ubar(p: Vector, given: Vector, mass: Number, helicity: Number) -> list[Number]:
    return _barred(u(p, given, mass, helicity))


def vbar(p: Vector, given: Vector, mass: Number, helicity: Number) -> list[Number]:
    return _barred(v(p, given, mass, helicity))


WAVE_FUNCTIONS: dict[str, Callable[..., list[Number]]] = {x.__name__: x for x in (polarisation, u, v, ubar, vbar)}
