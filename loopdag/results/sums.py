"""Sums, differences and multiples of results, with their errors."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from loopdag.inputs.arrays import as_array, broadcast_shape, complex_parts
from loopdag.inputs.dask_arrays import dask_array
from loopdag.scheduler.values import as_mpmath

from .bounds import absolute_bound, largest, relative_bound
from .precision import exact_numbers, is_precise, precisely

ROUNDING = 2.0**-51  # of a complex product or quotient, or of a sum

# The four parts as (..., components), and their absolute error as (..., 1).
Ball = Sequence[Any]


def _size(*parts: Any) -> Any:
    return largest(*parts).max(axis=-1, keepdims=True)


@precisely
def absolute(relative: Any, *parts: Any) -> Any:
    return absolute_bound(relative, _size(*parts))


@precisely
def relative(error: Any, *parts: Any) -> Any:
    return relative_bound(error, _size(*parts))


@precisely
def _with_rounding(error: Any, *parts: Any) -> Any:
    if is_precise(parts[0]):
        return np.where(error == error, error, np.inf)
    size = _size(*parts)
    return np.where((size < np.inf) & (error == error), error + ROUNDING * size + 2.0**-1070 * (error > 0), np.inf)


def _sum(a: Ball, b: Ball) -> Ball:
    *parts, error = (precisely(np.add)(x, y) for x, y in zip(a, b))
    return [*parts, _with_rounding(error, *parts)]


def _scaled(ball: Ball, operation: Callable[..., Any], factor: Any) -> Ball:
    parts = [precisely(operation)(x, factor) for x in ball[:-1]]
    return [*parts, _with_rounding(precisely(lambda x, y: operation(x, abs(y)))(ball[-1], factor), *parts)]


class Linear:
    """For `Result` and `Amplitude`. Numbers count as exact, and arrays of them broadcast against the points."""

    __array_ufunc__ = None  # so that an array on the left leaves the product to us

    def _balls(self) -> list[Ball]:
        """One for each rank."""
        raise NotImplementedError

    def _of_balls(self, balls: Sequence[Ball]) -> Self:
        raise NotImplementedError

    def _numbers(self, given: object, finite: Any) -> Any:
        """As (..., 1), to go with `finite`. None if it is something else, which may know the operation itself."""
        if isinstance(given, Linear) or not (isinstance(given, numbers.Number | list) or hasattr(given, "__array__")):
            return None
        array: Any = dask_array(given)
        if array is None:
            re, im = complex_parts("the number", as_array("the number", given, is_precise(finite)), is_precise(finite))
            array = as_mpmath(*exact_numbers(re, im)) if is_precise(finite) else re if im is None else re + 1j * im
        elif dask_array(finite) is None:
            raise TypeError("the number is a Dask array, and the result is not lazy; compute the number first")
        broadcast_shape({"the result": finite.shape[:-1], "the number": np.shape(array)})
        return np.asanyarray(array)[..., None] if dask_array(array) is None else array[..., None]

    def _apply(self, operation: Callable[..., Any], factor: object) -> Self:
        balls = self._balls()
        if (array := self._numbers(factor, balls[0][0])) is None:
            return NotImplemented
        with np.errstate(all="ignore"):
            return self._of_balls([_scaled(ball, operation, array) for ball in balls])

    def __mul__(self, factor: ArrayLike) -> Self:
        return self._apply(np.multiply, factor)

    def __truediv__(self, divisor: ArrayLike) -> Self:
        return self._apply(np.divide, divisor)

    def __neg__(self) -> Self:
        return self._of_balls([[*map(precisely(np.negative), parts), error] for *parts, error in self._balls()])

    def __add__(self, other: Self | ArrayLike) -> Self:
        """A number adds to the finite part of a scalar. Zero adds to anything, so `sum` works."""
        if isinstance(other, int) and other == 0:
            return self
        ours = self._balls()
        if isinstance(other, Linear):
            theirs = other._balls()
        elif (x := self._numbers(other, ours[0][0])) is not None:
            theirs = [[x, *[precisely(np.multiply)(x, 0)] * 3, np.zeros(1)]]
        else:
            return NotImplemented
        if len(ours) != len(theirs):
            raise ValueError(f"the terms have the ranks {len(ours) - 1} and {len(theirs) - 1}; use at_rank or contract")
        a, b = ours[0][0], theirs[0][0]
        if is_precise(a) != is_precise(b):
            raise TypeError("one term has digits= and the other has not; compute both alike")
        if dask_array(b) is not None and dask_array(a) is None:
            return other + self
        broadcast_shape({"the first term": a.shape[:-1], "the second": b.shape[:-1]})
        with np.errstate(all="ignore"):
            return self._of_balls(list(map(_sum, ours, theirs)))

    def __sub__(self, other: Self | ArrayLike) -> Self:
        return -(-self + other)

    def __rsub__(self, other: ArrayLike) -> Self:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__
