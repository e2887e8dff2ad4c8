"""Passarino-Veltman coefficients as scalar integrals with raised lines in more dimensions.

With the lines (k + k_j)^2 - m_j^2 and k_0 = 0, the coefficient of {g^pairs k_1^e_1 k_2^e_2 ...} is

    (-1/2)^pairs prod_j e_j! I(line j at the power 1 + e_j, in 2 (pairs + sum_j e_j) more dimensions)

after Davydychev, Phys. Lett. B263, 107. That depends on Y alone, so it holds at any Gram determinant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import factorial, prod

from .integral import Integral, Lines


@dataclass(frozen=True)
class Coefficient:
    pairs: int  # of indices 00
    indices: Lines  # the others, sorted, from 1
    derivative: bool = False  # by (k_1)^2, which brings down x_0 x_1 in the Feynman-parameter form
    lines: Lines = ()  # if it belongs to only some lines of a loop, or to them in another order

    @property
    def rank(self) -> int:
        return 2 * self.pairs + len(self.indices)

    @property
    def _raised(self) -> Lines:
        return self.indices + (0, 1) * self.derivative

    @cached_property
    def weight(self) -> float:
        """Exact, being a whole number over a power of two."""
        return (-0.5) ** self.pairs * prod(factorial(self._raised.count(i)) for i in set(self._raised))

    def integral(self, loop: Lines) -> Integral:
        loop = tuple(loop[i] for i in self.lines) or loop
        lines = tuple(sorted([*loop, *(loop[i] for i in self._raised)]))
        return Integral(lines, shift=self.pairs + len(self.indices) + self.derivative)


def of_rank(lines: int, rank: int) -> Iterator[Coefficient]:
    """In the order of their names: 0000, 0011, ..., 1111, ..."""
    for pairs in range(rank // 2, -1, -1):
        for indices in combinations_with_replacement(range(1, lines), rank - 2 * pairs):
            yield Coefficient(pairs, indices)
