"""Massless lines: the triangle with three off-shell legs, and the six-dimensional boxes with two.

These are the functions of Bern, Dixon and Kosower (Nucl. Phys. B 412 (1994) 751). Each is a quotient whose numerator
vanishes with the Gram determinant, and the guard digits take that loss. So they stand in the graph just where the
quadrature would. L stands for log((y - i0) / mu^2), of an entry y of Y.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from loopdag.compiler.functions import HALF, absolute, dilog_of_one_minus, either_sqrt, log, real_log
from loopdag.compiler.number import I, Number, dot, rough, size, total, where
from loopdag.compiler.tape import once_per_tape

from ..integral import Integral, Lines
from ..kinematics import Kinematics
from ..pattern import Pattern
from ..tensor import Tensor, closed_form
from .moments import scaled_log

Entry = tuple[Number, Number]  # y and L


def _entry(point: Kinematics, i: int, j: int) -> Entry:
    return point.Y(i, j), scaled_log(point, point.Y(i, j))


def _dilog_of_ratio(above: Entry, below: Entry) -> Number:
    """Li2(1 - y / y')"""
    return dilog_of_one_minus(above[0] / below[0], above[1] - below[1])


def _dilog_on_any_sheet(w: Number, log_w: Number) -> Number:
    """Li2(1 - w) for a real w that is a product of two ratios. If both turn by pi, its logarithm is off by 2 pi i."""
    turn = where(w, log_w.imag, 0)
    step = where(rough(w) - 1, turn * turn * HALF, 0) - I * turn * real_log(absolute(1 - w))
    return dilog_of_one_minus(w, log_w - I * turn) + where(size(turn) - 1, step, 0)


def _in_order(first: Entry, second: Entry, sign: Number) -> tuple[Entry, Entry]:
    """By rising sign * y."""
    swap = rough(first[0] - second[0]) * sign
    (x, x_log), (y, y_log) = first, second
    return (where(swap, y, x), where(swap, y_log, x_log)), (where(swap, x, y), where(swap, x_log, y_log))


@once_per_tape
def _triangle(point: Kinematics, i: int, j: int, k: int) -> Number:
    """C0 = -[2 Li2(z) - 2 Li2(z') + log(u) log((1 - z) / (1 - z'))] / (c (z - z'))

    The entries are a, b and c, with z z' = u = a / c and (1 - z)(1 - z') = v = b / c. They are sorted so that
    0 < v <= 1 and u <= 1. Then z and z' are conjugate or both below 1, and only log(u) can meet a cut.
    """
    a, b, c = _entry(point, i, j), _entry(point, j, k), _entry(point, i, k)
    majority = rough(total(where(y, 1, -1) for y, _ in (a, b, c)))
    a, b = _in_order(a, b, majority)
    b, c = _in_order(b, c, majority)
    a, b = _in_order(a, b, majority)
    u, v, log_u, log_v = a[0] / c[0], b[0] / c[0], a[1] - c[1], b[1].real - c[1].real
    middle = 1 - u + v
    root = either_sqrt(dot([(middle, middle), (v, -4)]))  # z - z'
    w = (middle + root) * HALF  # 1 - z'
    log_w = log(w)
    dilogs = dilog_of_one_minus(v / w, log_v - log_w) - dilog_of_one_minus(w, log_w)
    return -dot([(dilogs, 2), (log_u, log_v - 2 * log_w)]) / (root * c[0])


def _easy_box(point: Kinematics, i: int, j: int, k: int, l: int) -> Number:
    """The off-shell legs a and b are opposite."""
    s, t, a, b = (_entry(point, *pair) for pair in ((i, k), (j, l), (i, j), (k, l)))
    dilogs = total(_dilog_of_ratio(leg, x) for leg in (a, b) for x in (s, t))
    product = _dilog_on_any_sheet(a[0] * b[0] / (s[0] * t[0]), (a[1] + b[1]) - (s[1] + t[1]))
    return (dilogs - product + (s[1] - t[1]) ** 2 * HALF) / (s[0] + t[0] - a[0] - b[0])


def _hard_box(point: Kinematics, i: int, j: int, k: int, l: int) -> Number:
    """The off-shell legs a and b are adjacent, on either side of line j, and s is the square of their sum."""
    s, t, a, b = (_entry(point, *pair) for pair in ((i, k), (j, l), (i, j), (j, k)))
    logs = dot([(s[1] - t[1], s[1] - t[1]), (a[1] - s[1], s[1] - b[1])]) * HALF
    weight = dot([(s[0] - a[0] - b[0], t[0] * HALF), (a[0], b[0])])
    dilogs = _dilog_of_ratio(a, t) + _dilog_of_ratio(b, t)
    above = dot([(t[0], dilogs + logs), (weight, -_triangle(point, *sorted((i, j, k))))])
    return above / dot([(s[0], t[0]), (t[0] - a[0], t[0] - b[0])])


# The places of the formula's arguments at which Y is not zero.
FORMULAS: dict[tuple[int, frozenset[str]], Callable[..., Number]] = {
    (3, frozenset({"01", "12", "02"})): _triangle,
    (4, frozenset({"02", "13", "01", "23"})): _easy_box,
    (4, frozenset({"02", "13", "01", "12"})): _hard_box,
}


@lru_cache(maxsize=4096)
def formula_for(pattern: Pattern, lines: Lines) -> tuple[Callable[..., Number], Lines] | None:
    """With the order in which it takes the lines."""
    return pattern.matching(FORMULAS, lines)


def massless_leaf(point: Kinematics, integral: Integral) -> Tensor:
    """C0 with three off-shell legs, or the six-dimensional D0 with two, of massless lines."""
    formula, order = formula_for(point.pattern, integral.lines)  # type: ignore[misc]
    return closed_form(formula(point, *order))
