"""A batch of points from users' arrays: read wave by wave, run, and reported on."""

from __future__ import annotations

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.columns import Columns
from loopdag.nodes.outcome import PARTS
from loopdag.results.origin import Origin
from loopdag.results.result import AccuracyWarning, CacheWarning, OnShellWarning, Result, Stats
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.values import block_widths

from .arguments import check_memory
from .arrays import exactly

BYTES_A_PRECISE_NUMBER = 200  # of a real mpmath number, before its digits
DIGITS_OF_A_DOUBLE_ERROR = 300  # past this, an error would underflow, and stays an mpmath number


def _frames_inside() -> int:
    """How many of the callers are our own, so that a warning points at the user's line."""
    frame: Any = sys._getframe(1)
    count = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("loopdag."):
        frame, count = frame.f_back, count + 1
    return count


@dataclass
class Batch:
    """Arrays that broadcast to `shape`, each with the columns of the table of points that it fills."""

    shape: tuple[int, ...]
    columns: Columns
    exact: bool
    sources: list[tuple[Any, NDArray[Any], int]] = field(default_factory=list)
    first: int = 0  # the number of its first point in messages, if it is a piece of a longer list

    @staticmethod
    def checked(shape: tuple[int, ...], columns: Columns, ranks: Sequence[int], settings: Settings) -> Batch:
        """An empty batch, if the results of diagrams with these ranks will fit in memory."""
        batch = Batch(shape, columns, exact=settings.digits is not None)
        number = 8 if settings.digits is None else BYTES_A_PRECISE_NUMBER + settings.digits
        point = number * sum(sum(block_widths(range(rank + 1))) for rank in ranks)
        check_memory(f"{batch.count:,} points at rank={max(ranks, default=0)}", batch.count * point)
        return batch

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def add(self, where: Any, array: NDArray[Any] | None, own_axes: int = 0) -> None:
        if array is not None:
            self.sources.append((where, array, own_axes))

    def _rows(self, array: NDArray[Any], own_axes: int, start: int, stop: int) -> NDArray[Any]:
        own = array.shape[array.ndim - own_axes :]
        if array.size == math.prod(own):
            return array.reshape(1, -1)
        whole = np.broadcast_to(array, self.shape + own)
        rows = slice(start, stop) if len(self.shape) == 1 else np.unravel_index(np.arange(start, stop), self.shape)
        return whole[rows].reshape(stop - start, -1)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        shape = (stop - start, self.columns.width)
        table = np.full(shape, Fraction(0), object) if self.exact else np.zeros(shape)
        for where, array, own_axes in self.sources:
            rows = self._rows(array, own_axes, start, stop)
            table[:, where] = exactly(rows) if self.exact else rows
        return table

    def stats(self, report: Report, nodes: tuple[int, int]) -> Stats:
        counts = (report.computed, report.reused, dict(report.stages), len(report.rescued), report.flagged)
        return Stats(self.count, *counts, *nodes)

    def result(self, values: Any, settings: Settings, stats: Stats, graph: Any, origin: Origin | None = None) -> Result:
        ranks = range(len(values.ranks))
        errors = values.errors.reshape(*self.shape, len(ranks))
        if settings.digits and settings.digits <= DIGITS_OF_A_DOUBLE_ERROR:
            errors = errors.astype(float)
        flat = [[values.part(part, rank) for part in range(len(PARTS))] for rank in ranks]
        parts = [[x.reshape(*self.shape, x.shape[-1]) for x in row] for row in flat]
        return Result(ranks[-1], stats, parts, errors, graph, origin)

    def name_of(self, row: int) -> str:
        index = tuple(map(int, np.unravel_index(row, self.shape)))
        return "this point" if not index else f"point {self.first + index[0] if len(index) == 1 else index}"

    def warn(self, report: Report, settings: Settings) -> None:
        stacklevel = _frames_inside()
        if len(near := report.suspicious.rows):
            mend = (
                "give an on-shell invariant as exactly that mass, or as 0"
                if self.columns.has_invariants
                else "if it is meant to be on shell, raise shell_tolerance to the accuracy of the momenta, "
                "or pass invariants="
            )
            warnings.warn(
                f"At {len(near)} of {self.count} points (first at {self.name_of(near[0])}) "
                f"a leg lies very near a mass shell that would change the IR poles; {mend}.",
                OnShellWarning,
                stacklevel,
            )
        if report.cache_fault:
            warnings.warn(f"Results are not being cached in {report.cache_fault}.", CacheWarning, stacklevel)
        if report.flagged:
            goal = f"digits={settings.digits}" if settings.digits else f"rtol={settings.rtol:g}"
            warnings.warn(
                f"{report.flagged} of {self.count} points miss {goal}; see .error. It is infinite where the input "
                "is not finite, the integral is singular, or the value lies outside the range of doubles.",
                AccuracyWarning,
                stacklevel,
            )
