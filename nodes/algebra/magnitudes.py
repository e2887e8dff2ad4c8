"""How large the terms of a numerator are before they cancel, which is what its rounding is relative to.

The operations are those of `elements`, on one positive number for each power of the loop momentum.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import zip_longest
from operator import add

from loopdag.compiler.number import UNIT, ZERO, Number, dot, rough, size

from .clifford import KTILDE, Basis, powers_of


@dataclass(frozen=True)
class Magnitude:
    by_power: Sequence[Number]  # ktilde^2 counts as two powers
    roundings: int = 1  # that one term can have gone through

    def __add__(self, other: Magnitude) -> Magnitude:
        sums = [rough(a + b) for a, b in zip_longest(self.by_power, other.by_power, fillvalue=ZERO)]
        return Magnitude(sums, max(self.roundings, other.roundings) + 1)

    def __mul__(self, other: Magnitude) -> Magnitude:
        a, b = self.by_power, other.by_power
        powers = range(len(a) + len(b) - 1)
        sums = [rough(dot((x, b[n - j]) for j, x in enumerate(a) if 0 <= n - j < len(b))) for n in powers]
        return Magnitude(sums, self.roundings + other.roundings + 1)

    def __neg__(self) -> Magnitude:
        return self


def _times(factor: int, x: Magnitude) -> Magnitude:
    return Magnitude([rough(factor * c) for c in x.by_power], x.roundings)


def _largest(values: Sequence[Magnitude]) -> Magnitude:
    largest = [size(*own) for own in zip_longest(*(x.by_power for x in values), fillvalue=ZERO)]
    return Magnitude(largest, max(x.roundings for x in values))


class Magnitudes:
    """In place of an `Algebra`. Roundings are independent, so four components count as twice the largest."""

    one = gamma5 = Magnitude([rough(UNIT)], 0)

    def number(self, magnitude: Number) -> Magnitude:
        return Magnitude([magnitude])

    def term(self, basis: Basis, monomial: int) -> Magnitude:
        indices, tilde, _ = powers_of(monomial)
        return Magnitude([*[ZERO] * (len(indices) + 2 * tilde + (KTILDE in basis.word)), rough(UNIT)])

    def k(self) -> list[Magnitude]:
        return [Magnitude([ZERO, rough(UNIT)], 0)] * 4

    def gamma(self, index: str) -> Magnitude:
        return _times(2, self.one)

    def slash(self, vector: Sequence[Magnitude], extra: Magnitude, is_polarisation: bool) -> Magnitude:
        return _times(2, _largest(vector))

    def trace(self, x: Magnitude) -> Magnitude:
        return _times(4, x)

    def sandwich(self, bar: Sequence[Magnitude], x: Magnitude, spinor: Sequence[Magnitude]) -> Magnitude:
        return _times(2, reduce(add, bar) * _largest(spinor) * x)  # a modulus may be sqrt(2) times the size
