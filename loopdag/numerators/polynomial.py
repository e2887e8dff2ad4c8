"""Numerators: polynomials in the loop momentum whose coefficients are arrays."""

from __future__ import annotations

from types import EllipsisType
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.expression import Expression, Op, Powers
from loopdag.nodes.algebra.clifford import EPS, SCALAR, TILDE2

from . import operations

Index = ArrayLike | slice | EllipsisType | None  # along one axis, as in numpy
METRIC = operations.array([1.0, -1, -1, -1])


class Deferring:
    """A Dirac matrix or a spinor. A polynomial leaves the arithmetic between them to it."""

    __array_ufunc__ = None  # and so does numpy


class Recorded:
    """Whatever stands for an array of numbers or polynomials that is not yet computed."""

    _expression: Expression


def expression_of(value: Polynomial | ArrayLike) -> Expression:
    return value._expression if isinstance(value, Recorded) else operations.array(value)


class Polynomial(Recorded):
    """An array of polynomials in the four-dimensional loop momentum k^mu, in ktilde^2 and in eps.

    Start from `loopdag.k`. Polynomials and arrays combine by + - * / ** and @, and broadcast as numpy's do. The
    operations are only noted; `Plan.amplitude` compiles them.
    """

    __array_ufunc__ = None  # numpy then leaves `array * polynomial` to us

    def __init__(self, constant: ArrayLike = 0.0) -> None:
        self._expression = expression_of(constant)

    @staticmethod
    def _of(expression: Expression) -> Polynomial:
        result = object.__new__(Polynomial)
        result._expression = expression
        return result

    @property
    def shape(self) -> tuple[int, ...]:
        return self._expression.shape

    @property
    def degree(self) -> int:
        """The highest power of k^mu."""
        return self._expression.powers.degree

    def at_zero(self) -> NDArray[np.complex128]:
        """Its value at k = 0 and eps = 0, in doubles. That is all of a tree amplitude."""
        from .terms import constant_of  # late, as it brings the compiler

        return constant_of(operations.closed(self._expression, "the polynomial"))[()]

    def __add__(self, other: Polynomial | ArrayLike) -> Polynomial:
        if isinstance(other, Deferring):
            return NotImplemented
        return self._of(operations.added(self._expression, expression_of(other)))

    def __mul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        if isinstance(other, Deferring):
            return NotImplemented
        return self._of(operations.multiplied(self._expression, expression_of(other)))

    def __matmul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        if isinstance(other, Deferring):
            return NotImplemented
        return self._of(operations.matrix_product(self._expression, expression_of(other)))

    def __neg__(self) -> Polynomial:
        return self._of(operations.negative(self._expression))

    def __sub__(self, other: Polynomial | ArrayLike) -> Polynomial:
        if isinstance(other, Deferring):
            return NotImplemented
        return self + -as_polynomial(other)

    def __rsub__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return -self + other

    def __rmatmul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return as_polynomial(other) @ self

    def __truediv__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return self * self._of(operations.reciprocal(expression_of(other)))

    def __rtruediv__(self, other: ArrayLike) -> Polynomial:
        return as_polynomial(other) / self

    def __pow__(self, exponent: int) -> Polynomial:
        if not isinstance(exponent, int | np.integer) or exponent < 0:
            raise ValueError(f"the exponent is {exponent!r}; it must be a whole number, not negative")
        if exponent > operations.HIGHEST_POWER:
            half = self ** (exponent // 2)
            return half * half * self ** (exponent % 2)
        return self ** (exponent - 1) * self if exponent else Polynomial(np.broadcast_to(1.0, self.shape))

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, index: Index | tuple[Index, ...]) -> Polynomial:
        return self._of(operations.indexed(self._expression, index))

    def sum(self, axis: int = -1) -> Polynomial:
        return self._of(operations.summed(self._expression, axis))

    def trace(self) -> Polynomial:
        """Over the last two axes."""
        return self._of(operations.diagonal_sum(self._expression))

    def dot(self, other: Polynomial | ArrayLike) -> Polynomial:
        """The four-dimensional Minkowski product over the last axis, of two vectors with upper indices."""
        other = as_polynomial(other)
        if self.shape[-1:] != (4,) or other.shape[-1:] != (4,):
            raise ValueError(f"dot needs four-vectors of shape (..., 4), not {self.shape} and {other.shape}")
        return (self * (other * self._of(METRIC))).sum()

    def __repr__(self) -> str:
        return f"Polynomial(shape={self.shape}, degree={self.degree})"


class _LoopMomentum(Polynomial):
    """The loop momentum, as a vector of shape (4,): k[0], k.dot(p), (k - q).dot(k - q) + k.tilde2, ..."""

    def __init__(self) -> None:
        self._expression = Expression(Op.K, (), (4,), powers=Powers(even=1, loop=1))

    @property
    def tilde2(self) -> Polynomial:
        """The square of the (-2 eps)-dimensional part: k^2 in d dimensions is k.dot(k) + k.tilde2."""
        return self._of(Expression(Op.TERM, (), (), (SCALAR, TILDE2), powers=Powers(ktilde=2, loop=2)))


k = _LoopMomentum()
eps = Polynomial._of(Expression(Op.TERM, (), (), (SCALAR, EPS), powers=Powers(eps=1)))


def as_polynomial(value: Polynomial | ArrayLike) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial(cast(Any, value))
