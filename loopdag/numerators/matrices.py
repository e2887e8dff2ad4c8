"""Dirac matrices and spinors, as users multiply them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Self, overload

import numpy as np
from numpy.typing import ArrayLike

from loopdag.dag.expression import Expression, Op, in_order

from . import operations
from .operations import added, broadcast, indexed, multiplied, negative, reciprocal
from .polynomial import Deferring, Index, Polynomial, expression_of

Scalar = Polynomial | ArrayLike
UNIT = operations.array(1)


def _scalar(value: Scalar, symbol: str) -> Expression:
    if isinstance(value, Deferring):
        raise TypeError(f"{symbol} takes a number, an array or a polynomial; multiply matrices and spinors with @")
    return expression_of(value)


class Matrix(Deferring):
    """An array of Dirac matrices, whose entries are polynomials in the loop momentum.

    `@` multiplies matrices. In a sum or a product, a number, an array or a polynomial stands for that multiple of
    `dirac.one`. The shape is that of the array alone: the four rows and columns are not among its axes.
    """

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    @property
    def shape(self) -> tuple[int, ...]:
        return self._expression.shape

    def __add__(self, other: Matrix | Scalar) -> Matrix:
        return Matrix(added(self._expression, as_matrix(other)._expression))

    def __sub__(self, other: Matrix | Scalar) -> Matrix:
        return self + -as_matrix(other)

    def __rsub__(self, other: Scalar) -> Matrix:
        return -self + other

    def __neg__(self) -> Matrix:
        return Matrix(negative(self._expression))

    def __mul__(self, other: Scalar) -> Matrix:
        return Matrix(multiplied(self._expression, _scalar(other, "*")))

    def __truediv__(self, other: Scalar) -> Matrix:
        return Matrix(multiplied(self._expression, reciprocal(_scalar(other, "/"))))

    @overload
    def __matmul__(self, other: Matrix) -> Matrix: ...
    @overload
    def __matmul__(self, other: Spinor) -> Spinor: ...
    def __matmul__(self, other: Matrix | Spinor) -> Matrix | Spinor:
        if isinstance(other, Spinor):
            return Spinor([(self @ matrix, wave) for matrix, wave in other._terms])
        if not isinstance(other, Matrix):
            raise TypeError(
                f"@ takes a Dirac matrix or a spinor u or v on its right, not {other!r:.60}; for a factor use *"
            )
        return Matrix(multiplied(self._expression, other._expression))

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, index: Index | tuple[Index, ...]) -> Matrix:
        return Matrix(indexed(self._expression, index))

    def sum(self, axis: int = -1) -> Matrix:
        return Matrix(operations.summed(self._expression, axis))

    def __repr__(self) -> str:
        return f"Matrix(shape={self.shape}, degree={self._expression.powers.degree})"


def as_matrix(value: Matrix | Scalar) -> Matrix:
    return value if isinstance(value, Matrix) else Matrix(_scalar(value, "a sum with a Dirac matrix"))


class _End(Deferring):
    """An end of a fermion line: a sum of wave functions, each with the matrices that stand beside it."""

    def __init__(self, terms: Sequence[tuple[Matrix, Expression]]) -> None:
        self._terms = terms
        self.shape = broadcast(*(shape for matrix, wave in terms for shape in (matrix.shape, wave.shape[:-1])))

    def __add__(self, other: Self) -> Self:
        return type(self)([*self._terms, *other._terms]) if type(other) is type(self) else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, other: Scalar) -> Self:
        return type(self)([(matrix * other, wave) for matrix, wave in self._terms])

    def __truediv__(self, other: Scalar) -> Self:
        return type(self)([(matrix / other, wave) for matrix, wave in self._terms])

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


class Spinor(_End):
    """An array of columns u or v. It stands at the right end of a product."""


class BarredSpinor(_End):
    """An array of rows ubar or vbar. It stands at the left end of a product, which a spinor makes a polynomial."""

    @overload
    def __matmul__(self, other: Matrix) -> BarredSpinor: ...
    @overload
    def __matmul__(self, other: Spinor) -> Polynomial: ...
    def __matmul__(self, other: Matrix | Spinor) -> BarredSpinor | Polynomial:
        if not isinstance(other, Spinor):
            return BarredSpinor([(matrix @ other, wave) for matrix, wave in self._terms])
        terms = (_sandwich(bar, (a @ b)._expression, wave) for a, bar in self._terms for b, wave in other._terms)
        return Polynomial._of(reduce(added, terms))


def _sandwich(bar: Expression, matrix: Expression, spinor: Expression) -> Expression:
    shape = broadcast(bar.shape[:-1], matrix.shape, spinor.shape[:-1])
    return operations.scalar_part(Op.SANDWICH, (bar, matrix, spinor), matrix, shape)


def _keeps_last_axis(x: Expression) -> bool:
    """Whether an index or a sum leaves the components of the vector as they are."""
    shape = x.operands[0].shape
    if x.op is Op.SUM:
        return x.data < len(shape) - 1
    mu = np.broadcast_to(np.arange(4, dtype=np.int8), shape)[x.data]
    return x.shape[-1:] == (4,) and bool((mu == np.arange(4)).all())


def multiple_of_ktilde(vector: Expression) -> Expression | None:
    """The factor with which k itself stands in a vector."""
    if not vector.powers.loop:
        return None

    def vectors(x: Expression) -> list[Expression]:
        return [own for own in x.operands if own.powers.loop and own.shape[-1:] == (4,) and _acts_on_vectors(x)]

    found: dict[Expression, Expression | None] = {}  # each with a last axis of length 1
    for x in in_order(vector, vectors):
        parts = [(own, factor) for own in vectors(x) if (factor := found[own]) is not None]
        found[x] = _UNIT_COLUMN if x.op is Op.K else _combined(x, parts) if parts else None
    return UNIT if (factor := found[vector]) is _UNIT_COLUMN else factor and indexed(factor, (..., 0))


_UNIT_COLUMN = operations.array([1])


def _acts_on_vectors(x: Expression) -> bool:
    """Single components and scalar products of k are four-dimensional, and so is whatever is made of them."""
    return _keeps_last_axis(x) if x.op in (Op.INDEX, Op.SUM) else x.op in (Op.ADD, Op.NEGATIVE, Op.MULTIPLY)


def _combined(x: Expression, parts: list[tuple[Expression, Expression]]) -> Expression:
    own, factor = parts[0]
    if x.op is Op.ADD:
        return reduce(added, (factor for _, factor in parts))
    if x.op is Op.NEGATIVE:
        return negative(factor)
    if x.op is Op.MULTIPLY:
        other = x.operands[own is x.operands[0]]
        if other.shape[-1:] == (4,):
            raise ValueError(
                "slash got k times a vector, component by component, which has no meaning in the extra dimensions; "
                "give a scalar factor a last axis of length 1, as in factor[..., None] * k"
            )
        return multiplied(factor, other)
    whole = multiplied(factor, operations.array(np.broadcast_to(1, own.shape)))
    return indexed(whole.rearranged(x.op, x.shape, x.data), (..., slice(1)))
