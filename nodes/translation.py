"""The tensors of a diagram from those of another with the same lines, whose loop momentum is routed differently."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import comb

from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import UNIT, Number, dot, precision, size, where
from loopdag.compiler.tape import COMPILED

from .outcome import Outcome, in_range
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


def _translated(tensors: Sequence[Packed], sign: int, d: Vector) -> list[Packed]:
    """The integrals of (sign k + d)^T for all ranks, given those of k^T."""
    values = {T: x * sign**rank for rank, packed in enumerate(tensors) for T, x in zip(components(rank), packed)}
    for mu in range(4):
        values = _shifted(values, mu, d[mu])
    return [tuple(values[T] for T in components(rank)) for rank in range(len(tensors))]


def _error(sizes: Sequence[Number], errors: Sequence[Number], d: Vector) -> Number:
    """The absolute error at the highest rank, given the `size` and the relative error of each rank up to it."""
    rank = len(sizes) - 1
    rounding, underflow = (ROUNDINGS + rank) * precision().epsilon, UNDERFLOW * (precision() in COMPILED)
    return SQRT_2 * dot(
        (comb(rank, j) * largest, size(*d) ** j * (error / (1 - error) + rounding) + underflow)
        for j, (largest, error) in enumerate(zip(sizes[::-1], errors[::-1]))
    )


def translation(sources: Sequence[Outcome], sign: int, d: Vector) -> Outcome:
    """The integral of (sign k + d)^T, from the finished integrals of k^T for all ranks up to that of T."""
    parts = [_translated(tensors, sign, d)[-1] for tensors in zip(*(source.parts for source in sources))]
    *sizes, largest = (size(*(x for part in own for x in part)) for own in (*(s.parts for s in sources), parts))
    errors = [source.error for source in sources]
    error = _error(sizes, errors, d) / largest if largest else not_a_number()
    # There is no telling where an error is not small, or a value lies outside the range of doubles.
    telling = where(Fraction(1, 2) - size(error, *errors), in_range(largest) if precision() in COMPILED else UNIT, 0)
    return Outcome(parts, where(telling, error / (1 - error), not_a_number()))
