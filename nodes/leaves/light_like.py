"""The finite triangle with a light-like leg, for any masses.

Let the leg join lines i and j. M^2 is linear along it, so one integral is left, over the logarithms of two bubbles:

    C0 = -Integral dy [log M_kj^2(y) - log M_ki^2(y)] / [(s_kj - s_ki) (y - y0)],      M_kj^2(y0) = M_ki^2(y0).

Each linear factor of a bubble gives two dilogarithms ('t Hooft and Veltman, Nucl. Phys. B 153 (1979) 365). That takes
longer than the quadrature, but has guard digits for the recursion to lose where s_kj is near s_ki.
"""

from __future__ import annotations

from collections import Counter
from itertools import permutations

from loopdag.compiler.functions import HALF, dilog_of_one_minus, floor, log, pi
from loopdag.compiler.number import UNIT, ZERO, I, Number, dot, promoted, size, where

from ..integral import Integral, Lines
from ..kinematics import Kinematics
from ..pattern import MASSLESS, Pattern
from ..tensor import Tensor, closed_form
from .moments import factorise, scaled_log

Value = tuple[Number, Number]  # with its logarithm
Linear = tuple[Value, Value]  # at y = 0 and at y = 1
ONE, ROOT = (UNIT, ZERO), (ZERO, ZERO)  # the logarithm at a root drops out


def order_of(pattern: Pattern, lines: Lines) -> Lines | None:
    """The lines i, j and k, if they are such a triangle."""
    orders = permutations(lines) if len(lines) == 3 else ()
    return next((x for x in orders if pattern.shell[x[0]][x[1]] == MASSLESS), None)


def _bubble(point: Kinematics, k: int, i: int) -> tuple[Number, list[Linear]]:
    """log M^2 is this constant plus the logarithms of these factors. y belongs to line i."""
    m_k, m_i, y = point.mass2[k], point.mass2[i], point.Y(k, i)
    if point.pattern.is_uniform((k, i)):
        return scaled_log(point, m_k), []
    if not (m_k or m_i):
        return scaled_log(point, y), [(ROOT, ONE), (ONE, ROOT)]
    if not m_i or (m_k and k > i):  # in the order of the bubble itself, so that they share their steps
        constant, factors = _bubble(point, i, k)
        return constant, [(end, start) for start, end in factors]
    if not (m_k or y):
        return scaled_log(point, m_i), [(ROOT, ONE)] * 2
    scale, roots = factorise(point, (k, i))
    return scaled_log(point, scale), [(ONE, (u.w, u.log_w)) for u in roots] + [(ROOT, ONE)] * (not m_k)


def _turns(logarithm: Number) -> Number:
    """The nearest multiple of 2 pi i."""
    return logarithm.imag and I * promoted(floor(logarithm.imag / (2 * pi()) + HALF)) * (2 * pi())


def _times_log(turns: Number, z: Number) -> Number:
    return turns and where(size(turns), turns * log(z), 0)


def _of_factor(u: Linear, y0: Number) -> tuple[Number, Number]:
    """Integral dy [log u(y) - log u(y0)] / (y - y0), and log u(y0).

    With w = u / u(y0), a primitive is -Li2(1 - w) + (log u - log u(y0) - log w) log(1 - w). It is continuous, as the
    bracket vanishes where w > 1.
    """
    (start, log_start), (end, log_end) = u
    at_pole = start * (1 - y0) + end * y0
    log_at_pole = log_end if y0 == UNIT else log(at_pole, where((log_start + log_end).imag, 1, -1))

    def primitive(value: Number, log_value: Number) -> Number:
        if not value or value == at_pole:
            return ZERO if value else -(pi() ** 2) / 6
        w, log_w = value / at_pole, log_value - log_at_pole
        return _times_log(_turns(log_w), 1 - w) - dilog_of_one_minus(w, log_w - _turns(log_w))

    return primitive(end, log_end) - primitive(start, log_start), log_at_pole


def light_like_triangle(point: Kinematics, integral: Integral) -> Tensor:
    i, j, k = order_of(point.pattern, integral.lines)  # type: ignore[misc]
    (constant_i, of_i), (constant_j, of_j) = _bubble(point, k, i), _bubble(point, k, j)
    gap = point.s(k, j) - point.s(k, i)
    y0 = 1 - (point.mass2[j] - point.mass2[i]) / gap
    powers = Counter(of_j)
    powers.subtract(of_i)
    terms = [(n, *_of_factor(u, y0)) for u, n in powers.items() if n]
    at_pole = constant_j - constant_i + dot((n, L) for n, _, L in terms)  # a multiple of 2 pi i
    rest = ZERO if y0 == UNIT else _times_log(_turns(at_pole), 1 - 1 / y0)
    return closed_form(-(dot((n, x) for n, x, _ in terms) + rest) / gap)
