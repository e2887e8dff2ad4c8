"""The tensors of a diagram from those of another with the same lines, whose loop momentum is routed differently."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import comb

from loopdag.compiler.number import Number, dot, precision, size

from .packing import Indices, components
from .projection import Vector
from .tensor import Packed

ROUNDINGS = 12  # in the sums over the four directions; each power of d adds one
UNDERFLOW = Fraction(1, 2**1020)  # what a power of d may lose, as all this is in the user's units
SQRT_2 = Fraction(1415, 1000)  # a modulus is at most this times its larger part


def _shifted(values: dict[Indices, Number], mu: int, d: Number) -> dict[Indices, Number]:
    """The binomial theorem, for k^mu -> k^mu + d."""

    def component(T: Indices) -> Number:
        count, before = T.count(mu), sum(nu < mu for nu in T)
        return dot((comb(count, j) * d**j, values[T[:before] + T[before + j :]]) for j in range(count + 1))

    return {T: component(T) for T in values}


def translated(tensors: Sequence[Packed], sign: int, d: Vector) -> list[Packed]:
    """The integrals of (sign k + d)^T for all ranks, given those of k^T."""
    values = {T: x * sign**rank for rank, packed in enumerate(tensors) for T, x in zip(components(rank), packed)}
    for mu in range(4):
        values = _shifted(values, mu, d[mu])
    return [tuple(values[T] for T in components(rank)) for rank in range(len(tensors))]


def translated_error(sizes: Sequence[Number], errors: Sequence[Number], d: Vector) -> Number:
    """The absolute error at the highest rank, given the `size` and the relative error of each rank up to it."""
    rank = len(sizes) - 1
    rounding = (ROUNDINGS + rank) * precision().epsilon
    return SQRT_2 * dot(
        (comb(rank, j) * largest, size(*d) ** j * (error / (1 - error) + rounding) + UNDERFLOW)
        for j, (largest, error) in enumerate(zip(sizes[::-1], errors[::-1]))
    )
