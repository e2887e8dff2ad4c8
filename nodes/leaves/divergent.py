"""The IR-divergent scalar triangles in closed form."""

from __future__ import annotations

from itertools import permutations

from loopdag.compiler.functions import dilog_of_one_minus, either_sqrt, log, pi, real_log, real_sqrt
from loopdag.compiler.number import UNIT, ZERO, Number, where

from ..feynman import Laurent
from ..integral import Integral
from ..kinematics import Kinematics
from ..minors import cayley_determinant
from ..tensor import Tensor, closed_form
from .moments import scaled_log


def _end_point(point: Kinematics, y: Number, m2: Number) -> Laurent:
    """Gamma(1 + eps) / (eps r_Gamma) Integral dx x^(-1 - eps) ((1 - x) y + x m^2)^(-eps)"""
    if not (y or m2):
        return ZERO, ZERO, ZERO
    L = scaled_log(point, y or m2)
    if not y:
        return -L * L / 4 - pi() ** 2 / 12, L / 2, -UNIT / 2
    dilog = dilog_of_one_minus(m2 / y, scaled_log(point, m2) - L) - pi() ** 2 / 6 if m2 else ZERO
    return dilog - L * L / 2, L, -UNIT


def _collinear(point: Kinematics, i: int, j: int, k: int) -> Tensor:
    """Lines i and j are massless and light-like apart: M^2 = x_k (x_i Y_ik + x_j Y_jk + x_k m_k^2)."""
    first, second = (_end_point(point, point.Y(end, k), point.mass2[k]) for end in (i, j))
    inverse = 1 / (point.s(j, k) - point.s(i, k))
    return closed_form(*((a - b) * inverse for a, b in zip(first, second)))


def velocity_variable(y: Number, masses: Number, kappa2: Number) -> tuple[Number, Number, Number]:
    """x, log x and kappa = masses (1/x - x), from x + 1/x = y / masses and kappa2 = y^2 - 4 masses^2.

    x lies within the unit circle, in the upper half plane.
    """
    root = either_sqrt(kappa2)
    kappa = where(y, root.real, -root.real) + (root.conjugate() - root.real)
    x = 2 * masses / (y + kappa)
    return x, log(x, +1), kappa


def _soft(point: Kinematics, i: int, j: int) -> Tensor:
    """A massless line between the on-shell lines i and j (Beenakker and Denner, Nucl. Phys. B338, 349)."""
    m_i, m_j = real_sqrt(point.mass2[i]), real_sqrt(point.mass2[j])
    x, log_x, kappa = velocity_variable(point.Y(i, j), m_i * m_j, -cayley_determinant(point, (i, j)))
    # With equal masses the last two dilogarithms are one.
    ratio, inverse, log_ratio = (UNIT, UNIT, ZERO) if m_i == m_j else (m_i / m_j, m_j / m_i, real_log(m_i / m_j))
    x2 = x * x
    dilogs = (
        dilog_of_one_minus(1 - x2, log(1 - x2))
        + dilog_of_one_minus(x * ratio, log_x + log_ratio)
        + dilog_of_one_minus(x * inverse, log_x - log_ratio)
    )
    logs = log_x * (2 * log(1 - x2) - log_x / 2 + scaled_log(point, m_i * m_j)) + log_ratio * log_ratio / 2
    return closed_form((logs + dilogs - pi() ** 2 / 6) / kappa, -log_x / kappa)


def divergent_triangle(point: Kinematics, integral: Integral) -> Tensor:
    """C0 with a soft or collinear divergence, from logarithms and dilogarithms."""
    vanishes = point.pattern.vanishes
    for i, j, k in permutations(integral.lines):
        if vanishes(i, i) and vanishes(i, j) and vanishes(j, j):
            return _collinear(point, i, j, k)
    i, j = (k for k in integral.lines if point.mass2[k])
    return _soft(point, i, j)
