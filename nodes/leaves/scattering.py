"""The most common leaves of on-shell scattering, which are a few logarithms: far quicker than a quadrature.

The boxes are among those that Ellis and Zanderighi collected (JHEP 02 (2008) 002). Each is known by the entries
of Y that do not vanish. L stands for log((y - i0) / mu^2).
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import permutations

from loopdag.compiler.functions import dilog_of_one_minus, log, pi, real_sqrt
from loopdag.compiler.number import ZERO, Number, number

from ..feynman import Laurent
from ..integral import Integral, Lines
from ..kinematics import Kinematics
from ..minors import cayley_determinant
from ..pattern import MASSLESS, Pattern
from ..tensor import Tensor, closed_form
from .divergent import velocity_variable
from .moments import factorise, scaled_log


def _gluon_pair(point: Kinematics, i: int, j: int, k: int) -> Laurent:
    """The finite triangle in which the massless lines i and j meet a line k between two legs on its shell."""
    m2, y = point.mass2[k], point.Y(i, j)
    x, log_x, kappa = velocity_variable(2 * m2 + y, m2, y * (y + 4 * m2))
    return -(2 * dilog_of_one_minus(1 - x, log(1 - x)) + log_x * log_x / 2 + 2 * pi() ** 2 / 3) / kappa, ZERO, ZERO


def _squared_log(point: Kinematics, i: int, j: int) -> Number:
    """log(w)^2, where w + 1/w = 2 - s / m^2. The bubble of these two lines has the same logarithm."""
    return factorise(point, (min(i, j), max(i, j)))[1][0].log_w ** 2


def _closed_loop(point: Kinematics, i: int, j: int, k: int) -> Laurent:
    """Three lines of one real mass, with a light-like leg between i and j, as in gg -> H."""
    s, t = point.s(i, k), point.s(j, k)
    return (_squared_log(point, i, k) - _squared_log(point, j, k)) / (2 * (s - t)), ZERO, ZERO


def _massless_box(point: Kinematics, i: int, j: int, k: int, l: int) -> Laurent:
    """Only the leg between lines i and j may be off shell."""
    s, t, leg = point.Y(i, k), point.Y(j, l), point.Y(i, j)
    Ls, Lt = scaled_log(point, s), scaled_log(point, t)
    series = 2 * Ls * Lt - pi() ** 2, -2 * (Ls + Lt), number(4)
    if leg:
        L = scaled_log(point, leg)
        dilogs = dilog_of_one_minus(leg / s, L - Ls) + dilog_of_one_minus(leg / t, L - Lt)
        series = 2 * (Ls * Lt - dilogs) - L * L - pi() ** 2 / 3, 2 * (L - Ls - Lt), number(2)
    return series[0] / (s * t), series[1] / (s * t), series[2] / (s * t)


def _heavy_pair_box(point: Kinematics, i: int, j: int, k: int, l: int) -> Laurent:
    """Only line l has a mass, as in gg -> t tbar."""
    s, t = point.Y(i, k), point.Y(j, l)
    Ls, Lt = scaled_log(point, s), 2 * scaled_log(point, t) - scaled_log(point, point.mass2[l])
    inverse = 1 / (s * t)
    return (Ls * Lt - pi() ** 2 / 2) * inverse, -(Ls + Lt) * inverse, 2 * inverse


def _two_photon_box(point: Kinematics, i: int, j: int, k: int, l: int) -> Laurent:
    """The massive lines j and l exchange the massless i and k, as in Bhabha scattering."""
    masses = real_sqrt(point.mass2[j]) * real_sqrt(point.mass2[l])
    _, log_x, kappa = velocity_variable(point.Y(j, l), masses, -cayley_determinant(point, tuple(sorted((j, l)))))
    pole = 2 * log_x / (kappa * point.Y(i, k))
    return -pole * scaled_log(point, point.Y(i, k)), pole, ZERO


# The places of the formula's arguments at which Y is not zero.
FORMULAS: dict[tuple[int, frozenset[str]], Callable[..., Laurent]] = {
    (3, frozenset({"01", "22"})): _gluon_pair,
    (4, frozenset({"02", "13"})): _massless_box,
    (4, frozenset({"02", "13", "01"})): _massless_box,
    (4, frozenset({"02", "13", "33"})): _heavy_pair_box,
    (4, frozenset({"02", "13", "11", "33"})): _two_photon_box,
}


@lru_cache(maxsize=4096)
def formula_for(pattern: Pattern, lines: Lines) -> tuple[Callable[..., Laurent], Lines] | None:
    """With the order in which it takes the lines."""
    for i, j, k in permutations(lines) if len(lines) == 3 else ():
        if pattern.is_uniform((i, j)) and pattern.mass[i] == pattern.mass[k] != MASSLESS and not pattern.width[k]:
            return _closed_loop, (i, j, k)
    return pattern.matching(FORMULAS, lines)


def on_shell_leaf(point: Kinematics, integral: Integral) -> Tensor:
    """C0 or D0 of massless, heavy-pair or Bhabha-like scattering, or C0 of a closed loop with a light-like leg."""
    formula, order = formula_for(point.pattern, integral.lines)  # type: ignore[misc]
    return closed_form(*formula(point, *order))
