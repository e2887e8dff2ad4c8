"""Numerators: polynomials in the loop momentum whose coefficients are arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.nodes.packing import components, positions

# The terms with ktilde^(2 tilde) and `rank` factors of k, packed as the tensors are: (components, ...).
Terms = dict[tuple[int, int], NDArray[Any]]
Index = ArrayLike | slice | EllipsisType | None  # along one axis, as in numpy
METRIC = np.array([1.0, -1, -1, -1])


@cache
def _product_positions(rank: int, factor: tuple[int, ...]) -> list[int]:
    return [positions(rank + len(factor))[tuple(sorted(indices + factor))] for indices in components(rank)]


def _padded(c: NDArray[Any], axes: int) -> NDArray[Any]:
    """With at least `axes` axes after that of the components, so that those broadcast as in numpy."""
    return c.reshape(len(c), *[1] * (axes + 1 - c.ndim), *c.shape[1:])


class Polynomial:
    """An array of polynomials in the four-dimensional loop momentum k^mu and in ktilde^2.

    Start from `loopdag.k`. Polynomials and arrays combine by + - * / ** and @, and broadcast as numpy's do.
    """

    __array_ufunc__ = None  # numpy then leaves `array * polynomial` to us

    def __init__(self, constant: ArrayLike = 0.0) -> None:
        value = np.asarray(constant)
        if value.dtype.kind not in "iufc":
            raise TypeError(f"a numerator must be made of numbers, arrays and polynomials, not of {constant!r}")
        self._terms: Terms = {(0, 0): value[None]}

    @staticmethod
    def _of(terms: Terms) -> Polynomial:
        result = Polynomial()
        result._terms = terms
        return result

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(c.shape[1:] for c in self._terms.values()))

    @property
    def degree(self) -> int:
        """The highest power of k^mu."""
        return max(rank for _, rank in self._terms)

    def _whole(self) -> Terms:
        shape = self.shape
        return {key: np.broadcast_to(_padded(c, len(shape)), (len(c), *shape)) for key, c in self._terms.items()}

    def _map(self, function: Callable[[NDArray[Any]], NDArray[Any]]) -> Polynomial:
        return self._of({key: function(c) for key, c in self._whole().items()})

    @staticmethod
    def _summed(terms: Iterable[tuple[tuple[int, int], NDArray[Any]]]) -> Polynomial:
        total: Terms = {}
        for key, c in terms:
            axes = max(c.ndim, total[key].ndim) - 1 if key in total else 0
            total[key] = _padded(total[key], axes) + _padded(c, axes) if key in total else c
        return Polynomial._of(total)

    def _product(self, other: Polynomial | ArrayLike, multiply: Callable[..., Any]) -> Polynomial:
        other = as_polynomial(other)
        axes, total = max(len(self.shape), len(other.shape)), dict[tuple[int, int], NDArray[Any]]()
        for (tilde_a, rank_a), a in self._whole().items():
            for (tilde_b, rank_b), b in other._whole().items():
                a, b, key = _padded(a, axes), _padded(b, axes), (tilde_a + tilde_b, rank_a + rank_b)
                for j, indices in enumerate(components(min(rank_a, rank_b))):
                    term = multiply(a, b[j]) if rank_b <= rank_a else multiply(a[j], b)
                    if key not in total:
                        total[key] = np.zeros((len(components(key[1])), *term.shape[1:]), complex)
                    total[key][_product_positions(max(rank_a, rank_b), indices)] += term
        return self._of(total)

    def __add__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return self._summed([*self._terms.items(), *as_polynomial(other)._terms.items()])

    def __mul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return self._product(other, np.multiply)

    def __matmul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        other = as_polynomial(other)
        if min(len(self.shape), len(other.shape)) < 2:
            raise ValueError(f"@ needs matrices, not the shapes {self.shape} and {other.shape}; use * or k.dot")
        return self._product(other, np.matmul)

    def __neg__(self) -> Polynomial:
        return self._of({key: -c for key, c in self._terms.items()})

    def __sub__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return self + -as_polynomial(other)

    def __rsub__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return -self + other

    def __rmatmul__(self, other: Polynomial | ArrayLike) -> Polynomial:
        return as_polynomial(other) @ self

    def __truediv__(self, other: ArrayLike) -> Polynomial:
        return self * (1 / np.asarray(other))

    def __pow__(self, exponent: int) -> Polynomial:
        if not isinstance(exponent, int | np.integer) or exponent < 0:
            raise ValueError(f"the exponent is {exponent!r}; it must be a whole number, not negative")
        return self ** (exponent - 1) * self if exponent else Polynomial(np.ones(self.shape))

    __radd__ = __add__
    __rmul__ = __mul__

    def __getitem__(self, index: Index | tuple[Index, ...]) -> Polynomial:
        indices: tuple[Any, ...] = index if isinstance(index, tuple) else (index,)
        return self._map(lambda c: np.stack([x[indices] for x in c]))

    def sum(self, axis: int = -1) -> Polynomial:
        return self._map(lambda c: c.sum(axis=axis if axis < 0 else axis + 1))

    def trace(self) -> Polynomial:
        """Over the last two axes."""
        return self._map(lambda c: np.trace(c, axis1=-2, axis2=-1))

    def dot(self, other: Polynomial | ArrayLike) -> Polynomial:
        """The Minkowski product over the last axis, of two vectors with upper indices."""
        other = as_polynomial(other)
        if self.shape[-1:] != (4,) or other.shape[-1:] != (4,):
            raise ValueError(f"dot needs four-vectors of shape (..., 4), not {self.shape} and {other.shape}")
        return (self * (other * METRIC)).sum()

    def __repr__(self) -> str:
        return f"Polynomial(shape={self.shape}, degree={self.degree})"


class _LoopMomentum(Polynomial):
    """The loop momentum, as a vector of shape (4,): k[0], k.dot(p), (k - q).dot(k - q) + k.tilde2, ..."""

    def __init__(self) -> None:
        self._terms = {(0, 1): np.eye(4)}

    @property
    def tilde2(self) -> Polynomial:
        """The square of the (-2 eps)-dimensional part: k^2 in d dimensions is k.dot(k) + k.tilde2."""
        return self._of({(1, 0): np.ones(1)})


k = _LoopMomentum()


def as_polynomial(value: Polynomial | ArrayLike) -> Polynomial:
    return value if isinstance(value, Polynomial) else Polynomial(value)


def coefficients(polynomial: Polynomial, shape: tuple[int, ...]) -> dict[int, list[NDArray[np.complex128]]]:
    """For each power of ktilde^2, 0 among them, and all ranks up to its highest: (*shape, components)."""
    terms = {(0, 0): np.zeros(1)} | polynomial._terms
    result: dict[int, list[NDArray[np.complex128]]] = {}
    for tilde in sorted({tilde for tilde, _ in terms}):
        ranks = range(1 + max(rank for power, rank in terms if power == tilde))
        packed = [terms.get((tilde, rank), np.zeros(len(components(rank)))) for rank in ranks]
        result[tilde] = [np.broadcast_to(np.moveaxis(c, 0, -1).astype(complex), (*shape, len(c))) for c in packed]
    return result
