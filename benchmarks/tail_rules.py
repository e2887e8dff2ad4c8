"""Derives the Gauss rules for the ends of the quadrature, and prints their part of `compiler/tail_rules.py`.

The trapezoid rule in t = log u has infinitely many samples on its way to u = 0. A rule with n nodes stands for all of
them from u = 1 downwards. Its integrands have no singularity within |u| < 1, except at 0. Of many such
integrands, pivoted elimination picks the 2 n that tell the most, and Newton's method makes the rule exact for those
(after Bremer, Gimbutas and Rokhlin, SIAM J. Sci. Comput. 32 (2010) 1761). n grows until it is good for all the others.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import count, product
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpc, mpfr

from loopdag.compiler.tail_rules import ANY_ANGLE, STEP_UNIT
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE
from loopdag.nodes.leaves.ray import DIRECTIONS

Rule = tuple[np.ndarray, np.ndarray]  # nodes and weights

TRIES = 4  # for each n, with other pivots
BITS = 400  # the equations lose about as many bits as the rule has, and a difference quotient halves the rest
exp, sqrt, real, imag = (np.frompyfunc(f, 1, 1) for f in (gmpy2.exp, gmpy2.sqrt, lambda z: z.real, lambda z: z.imag))
DISTANCES = (np.arange(20) / 8) ** 2  # log|u| of the singularities, which crowd where they come nearest


def step_for(digits: float, angle: float) -> float:
    """As `ray` takes it for singularities on the real axis. The digits are those of base e."""
    return 2 * math.pi * angle / (digits + 2 * math.log(digits) - 1)


class Integrand(NamedTuple):
    """A function of u / z, with the factor du / dt, over the error that the rule may make of it."""

    log_z: mpc
    shape: Callable[[np.ndarray, np.ndarray], np.ndarray]  # of u / z and its logarithm
    factor: int  # which of u, u log u and sqrt(u)
    digits: float  # to the base e
    part: Callable[[np.ndarray], np.ndarray]


def border(angle: float) -> list[mpc]:
    """log z along the edge of the region where |z| >= 1 keeps this angle from the ray. The error is largest there."""
    return [*(mpc(x, angle) for x in DISTANCES), *(mpc(0, x) for x in np.linspace(angle, math.pi, 9)[1:])]


def integrands(step: float, branched: bool) -> Iterator[Integrand]:
    """Poles and branch points, at the least angle that the step allows them for some number of digits."""
    pole, triple_pole = (lambda x, _: 1 / (1 - x)), (lambda x, _: 1 / ((1 - x) * (1 - x) * (1 - x)))
    branch_point, on_next_sheet = (lambda x, _: 1 / sqrt(1 - x)), (lambda x, log_x: log_x / (x - 1))
    least = DOUBLE.bits * math.log(2)
    most = max(x for x in np.arange(least, 100, 0.01) if step_for(x, math.pi / 2) >= step)
    for digits, part in product(sorted({least, (least + most) / 2, most}), (real, imag)):
        of_axis, of_box = border(step / step_for(digits, 1)), border(step * digits / (2 * math.pi))
        cases = [*product(of_axis, (pole, triple_pole)), *product(of_box, [branch_point])]
        if digits > DOUBLE_DOUBLE.bits * math.log(2):  # the rules of the shortest step
            cases += [(z + ANY_ANGLE, pole) for z in border(0.01)]
        yield from (Integrand(*case, k, digits, part) for case in cases for k in range(3 if branched else 1))
        yield from (Integrand(z, on_next_sheet, 0, digits, part) for z in border(0.1) * branched)


def values_of(functions: Sequence[Integrand], t: np.ndarray) -> np.ndarray:
    u = exp(t)
    factors, powers = (u, u * t, sqrt(u)), (1, 1, 0.5)
    return np.array(
        [
            part(shape(u * exp(-log_z), t - log_z)) * factors[k] * exp(digits - log_z.real * powers[k])
            for log_z, shape, k, digits, part in functions
        ]
    )


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    rows = np.column_stack([matrix, right])
    for k in range(len(rows)):
        pivot = k + np.argmax(abs(rows[k:, k]))
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] /= rows[k, k]
        others = np.arange(len(rows)) != k
        rows[others, k:] -= np.outer(rows[others, k], rows[k, k:])
    return rows[:, -1]


def most_telling(values: np.ndarray, count: int) -> list[int]:
    """The first rows that elimination with complete pivoting takes."""
    rows = []
    for _ in range(count):
        row, column = np.unravel_index(np.argmax(abs(values)), values.shape)
        values = values - np.outer(values[:, column] / values[row, column], values[row])
        rows.append(int(row))
    return rows


def exact_for(chosen: Sequence[Integrand], sums: np.ndarray, t: np.ndarray, weights: np.ndarray) -> Rule:
    """Moves a rule towards these sums, in strides that Newton's method can follow, and as far as it gets."""
    first, reached, stride, tiny = values_of(chosen, t) @ weights, mpfr(0), mpfr(2) ** -10, mpfr(2) ** (-BITS // 2)
    while reached < 1 and stride > 2**-20:
        goal, x, w = min(reached + stride, 1), t, weights
        tolerance = 1e-40 if goal == 1 else 1e-4
        for _ in range(14):
            values = values_of(chosen, x)
            slopes = np.hstack([values * w, (values_of(chosen, x + tiny) - values) * (w / tiny)])
            change = solve(slopes, first + (sums - first) * goal - values @ w)
            w, x, left = w * (1 + change[: len(x)]), x + change[len(x) :], max(abs(change))
            if not tolerance < left < 1:
                break
        t, weights, reached, stride = (
            (x, w, goal, 2 * stride) if left <= tolerance else (t, weights, reached, stride / 4)
        )
    return t, weights


def rule(step: float, branched: bool) -> Rule:
    """The nodes over the samples that they stand in for, and the weights over the step."""
    functions = list(integrands(step, branched))
    trapezoid = -mpfr(step) * np.arange(int(12 * (1 + branched) / step**2)).astype(object)
    values = values_of(functions, trapezoid)
    sums, some = values.sum(axis=1) * step, np.unique(np.geomspace(30, len(trapezoid) + 29, 70).astype(int) - 30)
    for n in count(int((3.3 if branched else 2.1) / step)):
        for seed in range(TRIES):
            rows = most_telling(values[:, some] * 4 ** np.random.default_rng(seed).random((len(values), 1)), 2 * n)
            t = trapezoid[:n] + (6 if branched else 2) * np.log1p(-((np.arange(n) / (n - 0.3)) ** 4))
            t, weights = exact_for([functions[k] for k in rows], sums[rows], t, -np.diff(t, prepend=step))
            error = max(abs(values_of(functions, t) @ weights - sums))
            if error <= 1:
                return exp(t - trapezoid[:n]), weights / step
            if 20 < error < 1e9:  # Newton's method has arrived, and other pivots will not help
                break
    raise AssertionError


def main() -> None:
    gmpy2.get_context().precision = BITS
    for angle in sorted({math.atan2(b, abs(a)) for a, b in DIRECTIONS}, reverse=True):
        units = math.floor(step_for(DOUBLE.bits * math.log(2), angle) / STEP_UNIT)
        for branched in (False, True):
            print(f'    ({units}, {branched}): """')
            places = int(4.6 / (units * STEP_UNIT))
            for factor, weight in zip(*rule(float(units * STEP_UNIT), branched)):
                print(f"        {factor:.{places}e} {weight:.{places}e}", flush=True)
            print('    """,')


if __name__ == "__main__":
    main()
