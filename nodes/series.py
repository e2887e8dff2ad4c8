"""Laurent series in eps that know up to which order they are right. An integral is known up to its finite part.

A term is a fraction for as long as it is exact, so that D - 4 has no constant term.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from loopdag.compiler.number import Number, number

Term = Number | Fraction
DEPTH = 6  # orders that are kept after the leading one: enough for a double pole over (D - 4)^4
LONGEST_FRACTION = 4096  # bits; a longer one becomes a rounded number
ZERO, ONE = Fraction(0), Fraction(1)


def _bounded(x: Term) -> Term:
    return number(x) if isinstance(x, Fraction) and x.denominator.bit_length() > LONGEST_FRACTION else x


@dataclass(frozen=True)
class Series:
    terms: Mapping[int, Term]  # by the power of eps, without those that vanish
    known: float = math.inf  # the last order that is right
    uv: Term = ZERO  # the UV part of the coefficient of 1/eps

    @staticmethod
    def of(terms: Mapping[int, Term], known: float = math.inf, uv: Term = ZERO) -> Series:
        orders = sorted(k for k, x in terms.items() if x and k <= known)
        if orders and orders[-1] > orders[0] + DEPTH:
            known = orders[0] + DEPTH
        return Series({k: _bounded(terms[k]) for k in orders if k <= known}, known, uv)

    @property
    def lowest(self) -> float:
        """No lower order is there."""
        return min(self.terms, default=self.known + 1)

    @property
    def is_constant(self) -> bool:
        return self.known == math.inf and self.terms.keys() <= {0}

    def __getitem__(self, order: int) -> Term:
        return self.terms.get(order, ZERO)

    def __add__(self, other: Series) -> Series:
        terms = {k: self[k] + other[k] for k in self.terms.keys() | other.terms.keys()}
        return Series.of(terms, min(self.known, other.known), self.uv + other.uv)

    def __mul__(self, other: Series) -> Series:
        known, terms = min(self.known + other.lowest, other.known + self.lowest), dict[int, Term]()
        for j, a in self.terms.items():
            terms |= {j + k: terms.get(j + k, ZERO) + a * b for k, b in other.terms.items() if j + k <= known}
        return Series.of(terms, known, self.uv * other[0] + self[0] * other.uv)

    def composed(self, derivative: Callable[[int], Term]) -> Series:
        """f of a series without a pole, where `derivative(n)` is the n-th of f at the constant term, over n!."""
        rest = Series.of({k: x for k, x in self.terms.items() if k}, min(self.known, DEPTH))
        if self.is_constant:
            return constant(derivative(0))
        value = constant(derivative(int(rest.known)))
        for n in reversed(range(int(rest.known))):
            value = value * rest + constant(derivative(n))
        return Series.of(value.terms, rest.known)

    def inverse(self) -> Series:
        """It must have a leading term. A pole that arises here is a counterterm's, and counts as ultraviolet."""
        order = min(self.terms)
        shifted, leading = Series.of({k - order: x for k, x in self.terms.items()}, self.known - order), 1 / self[order]
        series = shifted.composed(lambda n: (-1) ** n * leading ** (n + 1))
        return Series.of({k - order: x for k, x in series.terms.items()}, series.known - order, series[order - 1])


def constant(x: Term) -> Series:
    return Series.of({0: x})
