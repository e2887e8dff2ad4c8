"""The value of an integral, and the four ways in which a rule combines such values, with their error."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

from loopdag.compiler.number import (
    ZERO,
    Number,
    Operand,
    dot,
    number,
    precision,
    radius,
    rounded,
    size,
    size_of_used,
    sum_bound,
)
from loopdag.compiler.tape import DOUBLE, ROUGH, once_per_tape

from .minors import Matrix
from .packing import components, removals, splittings
from .projection import Vector

Packed = tuple[Number, ...]
Key = TypeVar("Key")

# A term's factor is rounded, and so is each partial sum that holds it. The latter are independent, and count as two.
ROUNDINGS_A_TERM = 3


@dataclass(frozen=True, eq=False)
class Tensor:
    """Packed components of a Laurent series in eps, without its UV pole, which has a formula of its own."""

    rank: int
    finite: Packed
    ir1: Packed  # the IR part of the coefficient of 1/eps
    ir2: Packed
    error: Number  # a bound for every entry

    @staticmethod
    def finite_only(rank: int, finite: Iterable[Number], error: Number) -> Tensor:
        zeros = (ZERO,) * len(components(rank))
        return Tensor(rank, tuple(finite), zeros, zeros, error)

    @property
    def parts(self) -> tuple[Packed, Packed, Packed]:
        return self.finite, self.ir1, self.ir2

    def __neg__(self) -> Tensor:
        finite, ir1, ir2 = (tuple(-x for x in part) for part in self.parts)
        return Tensor(self.rank, finite, ir1, ir2, self.error)

    def is_in_doubles(self) -> bool:
        """Whatever the precision. Then so is every sum that it enters."""
        return any(x and x.grade == ROUGH for x in self.finite)

    @once_per_tape
    def size(self) -> Number:
        return size_of_used(*self.finite, *self.ir1, *self.ir2)


@dataclass(frozen=True, eq=False)
class Received(Tensor):
    """From another group of nodes, which has found its size once for all that use it."""

    largest: Number

    def size(self) -> Number:
        return self.largest


@once_per_tape
def size_and_slack(*values: Number) -> tuple[Number, Number]:
    """The size of guarded values, and their error once they are rounded and multiplied."""
    largest = size(*values)
    return largest, largest * (ROUNDINGS_A_TERM * precision().epsilon) + radius(*values)


def closed_form(finite: Number, ir1: Number = ZERO, ir2: Number = ZERO) -> Tensor:
    """A scalar from guarded arithmetic."""
    error = size(finite, ir1, ir2) * precision().epsilon + radius(finite, ir1, ir2)
    return Tensor(0, (rounded(finite),), (rounded(ir1),), (rounded(ir2),), error)


class Term(NamedTuple):
    """A tensor with a coefficient. `products[k]` lists the keys of the factors, and the components, that add to k."""

    tensor: Tensor
    rank: int
    factors: Mapping[Any, Number]
    products: Sequence[Sequence[tuple[Hashable, int]]]
    size: Number
    slack: Number

    def __neg__(self) -> Term:
        return self._replace(factors={key: -factor for key, factor in self.factors.items()})


def times(factor: Operand, tensor: Tensor) -> Term:
    """factor I^T"""
    c = number(factor)
    return Term(tensor, tensor.rank, {0: rounded(c)}, [[(0, k)] for k in range(len(tensor.finite))], *size_and_slack(c))


def along(vector: Vector, tensor: Tensor, error: Number = ZERO) -> Term:
    """vector^mu I^T. A vector without guard digits brings its `error`."""
    products = [[(mu, T)] for mu, T, _ in splittings(tensor.rank + 1)]
    largest, slack = size_and_slack(*vector)
    return Term(tensor, tensor.rank + 1, dict(enumerate(map(rounded, vector))), products, largest, slack + error)


def symmetrised(vector: Vector, tensor: Tensor) -> Term:
    """sum_j vector^(T_j) I^(T without T_j)"""
    rank = tensor.rank + 1
    products = [[((nu, count), k) for nu, count, k in removals(T)] for T in components(rank)]
    factors = {(nu, count): _multiple(vector[nu], count) for nu, count in _keys(products)}
    largest, slack = size_and_slack(*vector)
    return Term(tensor, rank, factors, products, largest * rank, slack * rank)


def paired(matrix: Matrix, tensor: Tensor) -> Term:
    """sum_j matrix^(T_j mu) I^(T without T_j)"""
    rank = tensor.rank + 2
    products = [[((nu, mu, count), k) for nu, count, k in rest] for mu, _, rest in splittings(rank)]
    factors = {(nu, mu, count): _multiple(matrix[nu][mu], count) for nu, mu, count in _keys(products)}
    largest, slack = size_and_slack(*(x for row in matrix for x in row))
    return Term(tensor, rank, factors, products, largest * (rank - 1), slack * (rank - 1))


def _keys(products: Sequence[Sequence[tuple[Key, int]]]) -> Iterable[Key]:
    return {key: None for row in products for key, _ in row}


@once_per_tape
def _multiple(x: Number, count: int) -> Number:
    return rounded(x) * count


def add(terms: Sequence[Term], poles: bool) -> Tensor:
    """The sum of the terms. With `poles` false, their IR poles are known to cancel and are not computed."""
    rank, count = terms[0].rank, len(terms[0].products)
    bound = sum_bound((t.size, t.tensor.size()) for t in terms)

    def part(order: int) -> Packed:
        present = [(t.factors, t.products, values) for t in terms if any(values := t.tensor.parts[order])]
        if not present or (order and not poles):
            return (ZERO,) * count
        return tuple(
            dot([(factors[key], values[i]) for factors, products, values in present for key, i in products[k]], bound)
            for k in range(count)
        )

    error = dot(pair for t in terms for pair in ((t.size, t.tensor.error), (t.slack, t.tensor.size())))
    if precision() != DOUBLE and any(t.tensor.is_in_doubles() for t in terms):
        error += dot((t.size, t.tensor.size()) for t in terms) * ((ROUNDINGS_A_TERM + 1) * DOUBLE.epsilon)
    return Tensor(rank, part(0), part(1), part(2), error)


def epsilon_times(tensor: Tensor, ultraviolet: Tensor | None = None) -> Tensor:
    """eps times an integral: its poles move up by one order. This is the source of all rational terms."""
    zeros = (ZERO,) * len(tensor.finite)
    finite, error = tensor.ir1, tensor.error if any(tensor.ir1) else ZERO
    if ultraviolet is not None:
        finite, error = tuple(a + b for a, b in zip(finite, ultraviolet.finite)), error + ultraviolet.error
    return Tensor(tensor.rank, finite, tensor.ir2, zeros, error)


def linear_in_epsilon(constant: int, tensor: Tensor, ultraviolet: Tensor) -> Tensor:
    """(constant - 2 eps) times an integral."""
    return add([times(constant, tensor), times(-2, epsilon_times(tensor, ultraviolet))], poles=True)


def divided_in_epsilon(tensor: Tensor, constant: int, ultraviolet: Tensor) -> Tensor:
    """tensor / (constant - 2 eps), given the UV pole of the result."""
    once = epsilon_times(tensor)
    series = [(Fraction(1, constant), tensor), (Fraction(2, constant), ultraviolet)]
    series += [(Fraction(2, constant**2), once), (Fraction(4, constant**3), epsilon_times(once))]
    return add([times(factor, x) for factor, x in series], poles=True)
