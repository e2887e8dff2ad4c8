"""One point in as many bits as it takes, and as a limit where the recursion divides by an exact zero."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import gmpy2
import numpy as np
from gmpy2 import mpfr

from loopdag.compiler.multiprecision import precision_of
from loopdag.dag.graph import undefined_targets
from loopdag.dag.plan import Plan
from loopdag.nodes.outcome import PARTS

from .execution import evaluate
from .tasks import Runner
from .values import Values

SPARE_BITS = 32  # what an ordinary point may lose at the first attempt
MOST_BITS_LOST = 4096
ZERO_BITS = 200  # an integral is zero if it is still lost in rounding this far below the accuracy asked for
LIMIT_ATTEMPTS = 3
# The second step of a limit is 2**-NEARER of the first. Even at a threshold, where values approach their limit like a
# square root, the second is then off by less than a sixteenth of the gap between the two.
NEARER = 12


def _coarse(bits: int) -> int:
    """Rounded up to one of few precisions, so that points share a tape."""
    step = 1 << max(bits.bit_length() - 3, 5)
    return -(-bits // step) * step


def first_bits(accuracy: int) -> int:
    return _coarse(max(accuracy, 100) + SPARE_BITS)


@dataclass(frozen=True)
class Value:
    """One integral: for each part, real and imaginary parts in turn. The error is relative, or NaN."""

    parts: list[list[mpfr]]
    error: mpfr

    @property
    def size(self) -> mpfr:
        return max(abs(x) for part in self.parts for x in part)

    def zero(self) -> Value:
        return Value([[mpfr(0)] * len(part) for part in self.parts], mpfr(0))


def values_at(values: Values, row: int) -> list[Value]:
    every = range(len(values.ranks))
    parts = [[values.block(part, k)[row].tolist() for part in range(len(PARTS))] for k in every]
    return [Value([[x or mpfr(0) for x in part] for part in parts[k]], mpfr(values.errors[k, row])) for k in every]


@dataclass
class Solver:
    """Finds the integrals of a plan of one loop at one point, with a relative error of 2**-accuracy if it can."""

    plan: Plan
    point: list[Fraction]
    accuracy: int
    runner: Runner
    computed: int = 0

    def _evaluate(self, bits: int, direction: int, distance: int) -> list[Value]:
        """With a direction, the point is displaced by 2**-distance."""
        plan, table = replace(self.plan, direction=direction), np.array([[*self.point, Fraction(1, 2**distance)]])
        values = Values.zeros(1, plan.ranks, exact=True)
        self.computed += evaluate(plan, precision_of(bits), table, np.arange(1), values, self.runner)
        return self._defined(values_at(values, 0))

    def _defined(self, values: list[Value]) -> list[Value]:
        """Integrals that do not exist count as exact zeros, so that they keep no search going."""
        return [value.zero() if k in undefined_targets(self.plan) else value for k, value in enumerate(values)]

    def _natural_sizes(self) -> list[mpfr]:
        """What dimensional analysis expects of each integral."""
        columns, point = self.plan.columns, self.point
        squares = [*point[columns.masses : columns.chords], *point[columns.invariants : columns.low_words]]
        squares += [x * x for x in point[columns.chords : columns.invariants]]
        largest = max(map(abs, squares)) or Fraction(1)
        unit = gmpy2.sqrt(mpfr(gmpy2.mpq(largest.numerator, largest.denominator)))
        return [unit**target.mass_dimension for target in self.plan.targets[0]]

    def _converged(
        self, accuracy: int, bits: int, direction: int = 0, distance: int = 0, values: list[Value] | None = None
    ) -> tuple[list[Value], int]:
        """Raise the precision until the error is below 2**-accuracy, for as long as that helps."""
        goal, natural, before = gmpy2.exp2(-accuracy), self._natural_sizes(), None
        while True:
            bits = _coarse(bits)
            values, absolute = values or self._evaluate(bits, direction, distance), []
            for k, value in enumerate(values):
                absolute.append(value.error * value.size)
                if value.error > 1 and absolute[k] < natural[k] * gmpy2.exp2(-accuracy - ZERO_BITS):
                    values[k] = value.zero()
            missing = [k for k, value in enumerate(values) if not value.error <= goal]
            # An error that is not finite, or does not fall with the precision, is not one of rounding.
            curable = [k for k in missing if absolute[k] < (mpfr("inf") if before is None else before[k] / 2**16)]
            if not curable or len(curable) < len(missing) or bits > accuracy + MOST_BITS_LOST:
                return values, bits
            # A value that is all error says nothing of its size. Then go by what is natural, and past that, double.
            losses = [values[k].error if values[k].error < 1 else absolute[k] / natural[k] for k in curable]
            lacking = [int(gmpy2.log2(loss / goal)) + SPARE_BITS if loss > goal else bits for loss in losses]
            bits, before, values = bits + min(max(lacking), 2 * bits), absolute, None

    def _limit(self, accuracy: int, bits: int) -> list[Value]:
        """Approach the point from two directions, at two distances. The limit exists if the values agree."""
        natural, distance, worst_before = self._natural_sizes(), max(accuracy, 30) + 4, mpfr("inf")
        for attempt in range(LIMIT_ATTEMPTS):
            far, bits = self._converged(accuracy + 4, bits, direction=1, distance=distance)
            near, bits = self._converged(accuracy + 4, bits, direction=2, distance=distance + NEARER)
            values = []
            for a, b, scale in zip(far, near, natural):
                gap = max(abs(x - y) for p, q in zip(a.parts, b.parts) for x, y in zip(p, q))
                if not b.size or (attempt and b.size < min(a.size / 2**4, scale * gmpy2.exp2(-distance))):
                    values.append(b.zero() if b.error < 1 else b)
                else:
                    values.append(Value(b.parts, gap / b.size / 16 + a.error + b.error))
            worst = max(value.error if value.error == value.error else mpfr("inf") for value in values)
            if worst <= gmpy2.exp2(-accuracy) or not worst < worst_before / 2**8:
                break
            worst_before, distance, bits = worst, 2 * distance, 3 * bits // 2
        # Values that do not settle belong to a singularity, however near each other they lie.
        settled = gmpy2.exp2(-min(accuracy, 20))
        return [value if value.error <= settled else replace(value, error=mpfr("nan")) for value in values]

    def solve(self, first: list[Value] | None = None) -> list[Value]:
        """`first` holds the values at `first_bits`, if they are known."""
        with gmpy2.context(precision=64):
            goal = gmpy2.exp2(-self.accuracy)
            first = first and self._defined(first)
            first = first if first and all(gmpy2.is_finite(value.error) for value in first) else None
            values, _ = self._converged(self.accuracy, first_bits(self.accuracy), values=first)
            if all(value.error <= goal for value in values):
                return values
            limits = self._limit(self.accuracy, first_bits(self.accuracy) + self.accuracy)
            return [value if value.error <= goal else limit for value, limit in zip(values, limits)]
