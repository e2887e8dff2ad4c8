"""Polarisation vectors, which serve both as arrays and as part of a numerator's program."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from loopdag.dag.expression import Expression, Op

from .operations import indexed
from .polynomial import Index, Polynomial, Recorded


class Polarisation(Recorded, NDArrayOperatorsMixin):
    """An array of shape (..., 4) that is computed where it is used.

    In `dirac.slash` or beside a polynomial, that is in the numerator's program and in its precision. Indexing and
    `conj` keep it so. Anything else that numpy does with it gives an ordinary array of doubles.
    """

    def __init__(self, expression: Expression) -> None:
        self._expression = expression

    @property
    def shape(self) -> tuple[int, ...]:
        return self._expression.shape

    @cached_property
    def _array(self) -> NDArray[np.complex128]:
        return np.asarray(Polynomial._of(self._expression).at_zero())

    def __array__(self, dtype: np.dtype[np.generic] | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self._array, dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        if ufunc is np.conjugate and method == "__call__" and not options:
            return self.conj()
        # `e *= 2` makes a new array, so an `out` that is this one is dropped.
        options = {name: x for name, x in options.items() if not (isinstance(x, tuple) and any(y is self for y in x))}
        return getattr(ufunc, method)(*(x._array if isinstance(x, Polarisation) else x for x in inputs), **options)

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Index | tuple[Index, ...]) -> Polarisation | NDArray[np.complex128]:
        part = indexed(self._expression, index)
        return Polarisation(part) if part.shape[-1:] == (4,) else np.array(self._array[part.data])[()]

    def conj(self) -> Polarisation:
        """The vectors of the opposite helicities."""
        return Polarisation(self._expression.rearranged(Op.CONJUGATE, self.shape))

    conjugate = conj

    def __repr__(self) -> str:
        return f"Polarisation({np.array2string(self._array, prefix='Polarisation(')})"
