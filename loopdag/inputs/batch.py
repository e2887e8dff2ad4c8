"""A batch of points from users' arrays: checked for size, and read chunk by chunk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.columns import Columns
from loopdag.scheduler.settings import Settings
from loopdag.scheduler.values import numbers_a_point

from .arrays import Parts, exactly
from .memory import check_memory

BYTES_A_PRECISE_NUMBER = 200  # of a real mpmath number, before its digits


@lru_cache(maxsize=64)
def _size(ranks: tuple[int, ...]) -> tuple[int, int]:
    """The real numbers of a point in the results of diagrams with these ranks, and the highest rank."""
    return sum(numbers_a_point(tuple(range(rank + 1))) for rank in ranks), max(ranks, default=0)


@dataclass
class Batch:
    """Arrays that broadcast to `shape`, each with the columns of the table of points that it fills."""

    shape: tuple[int, ...]
    columns: Columns
    exact: bool
    sources: list[tuple[slice | list[int], NDArray[Any], int]] = field(default_factory=list)
    further: int = 0  # columns after these, for masses and parameters that change from point to point
    first: int = 0  # the number of its first point in messages, if it is a piece of a longer list

    @staticmethod
    def checked(shape: tuple[int, ...], columns: Columns, ranks: Sequence[int], settings: Settings) -> Batch:
        """An empty batch, if the results of diagrams with these ranks will fit in memory."""
        batch = Batch(shape, columns, exact=settings.digits is not None)
        number = 8 if settings.digits is None else BYTES_A_PRECISE_NUMBER + settings.digits
        numbers, rank = _size(tuple(ranks))
        check_memory(f"{batch.count:,} points at rank={rank}", batch.count * numbers * number)
        return batch

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def add(self, where: slice | list[int], array: NDArray[Any] | None, own_axes: int = 0) -> None:
        if array is not None:
            self.sources.append((where, array, own_axes))

    def add_further(self, parts: Parts) -> int:
        """A complex number of each point. Returns its first column among the further ones."""
        for k, part in enumerate(parts):
            self.add([self.columns.width + self.further + k], part)
        self.further += 2
        return self.further - 2

    def _rows(self, array: NDArray[Any], own_axes: int, start: int, stop: int) -> NDArray[Any]:
        own = array.shape[array.ndim - own_axes :]
        if array.size == math.prod(own):
            return array.reshape(1, -1)
        whole = array if array.shape == self.shape + own else np.broadcast_to(array, self.shape + own)
        rows = slice(start, stop) if len(self.shape) == 1 else np.unravel_index(np.arange(start, stop), self.shape)
        return whole[rows].reshape(stop - start, -1)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        shape = (stop - start, self.columns.width + self.further)
        table = np.full(shape, Fraction(0), object) if self.exact else np.zeros(shape)
        for where, array, own_axes in self.sources:
            rows = self._rows(array, own_axes, start, stop)
            rows = exactly(rows) if self.exact else rows
            for columns in [where] if isinstance(where, slice) else (slice(k, k + 1) for k in where):
                table[:, columns] = rows  # a slice is several times as quick as a list
        return table

    def name_of(self, row: int) -> str:
        index = tuple(map(int, np.unravel_index(row, self.shape)))
        return "this point" if not index else f"point {self.first + index[0] if len(index) == 1 else index}"
