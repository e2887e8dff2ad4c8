"""Results whose fields are Dask arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import partial
from itertools import product
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from loopdag.nodes import packing
from loopdag.nodes.outcome import PARTS
from loopdag.plan import Results
from loopdag.scheduler.rescue import LAST_STAGE, STAGES

from .result import Amplitude, Result, Stats

AMPLITUDE_FIELDS = (*PARTS, "absolute_error")
STAGE_NAMES = (*(stage.name for stage in STAGES), LAST_STAGE)
SUMMED = ("points", "computed", "reused", "rescued", "flagged")
LARGEST = ("nodes", "nodes_unshared")


def counts_of(stats: Stats) -> NDArray[np.int64]:
    stages = [stats.stages.get(name, 0) for name in STAGE_NAMES]
    return np.array([*(getattr(stats, name) for name in (*SUMMED, *LARGEST)), *stages], np.int64)


def lazy_stats(counts: da.Array) -> Stats:
    """From the `counts_of` each block, which lie along the last axis."""
    blocks = tuple(range(counts.ndim - 1))
    sums, largest = (counts.sum(axis=blocks), counts.max(axis=blocks)) if blocks else (counts, counts)
    values = {name: (sums if name in SUMMED else largest)[k] for k, name in enumerate((*SUMMED, *LARGEST))}
    return Stats(**values, stages={name: sums[len(values) + k] for k, name in enumerate(STAGE_NAMES)})


def arrays_of(result: Any) -> list[Any]:
    if isinstance(result, Results):
        return [x for own in result for x in arrays_of(own)]
    if isinstance(result, Amplitude):
        return [getattr(result, name) for name in AMPLITUDE_FIELDS]
    return [*(x for row in result._parts for x in row), result._errors]


def rebuilt(like: Any, arrays: Iterator[Any], stats: Stats, lazy: bool = False) -> Any:
    """A result like this one, with other `arrays_of` it."""
    values: dict[str, Any] = {field.name: getattr(like, field.name) for field in fields(like)} | {"stats": stats}
    if "_origin" in values:
        values["_origin"] = None  # the points stay in their blocks
    if isinstance(like, Results):
        values["_results"] = [rebuilt(own, arrays, stats, lazy) for own in like]
        return (LazyResults if lazy else Results)(**values)
    if isinstance(like, Amplitude):
        values |= {name: next(arrays) if lazy else next(arrays)[()] for name in AMPLITUDE_FIELDS}
        return (LazyAmplitude if lazy else Amplitude)(**values)
    values["_parts"] = [[next(arrays) for _ in row] for row in like._parts]
    values["_errors"] = next(arrays)
    return (LazyResult if lazy else Result)(**values)


class _Computable:
    stats: Stats

    def compute(self, **options: Any) -> Any:
        """The same result in numpy arrays, from one run. The keywords are those of `dask.compute`."""
        counts = {name: getattr(self.stats, name) for name in (*SUMMED, *LARGEST)}
        arrays, counts, stages = dask.compute(arrays_of(self), counts, dict(self.stats.stages), **options)
        numbers: dict[str, Any] = {name: int(n) for name, n in counts.items()}
        stats = Stats(**numbers, stages={name: int(n) for name, n in stages.items() if n})
        return rebuilt(self, map(np.asarray, arrays), stats)

    def _repr_html_(self) -> Any:
        """None has a notebook show the plain text: a table of values would compute them."""
        return None


def _along_last_axis(function: Callable[..., Any], array: Any, shape: tuple[int, ...]) -> da.Array:
    """Dask itself can neither index with an array of several axes, nor take a maximum at no points."""
    own = dict(enumerate(shape, array.ndim))
    axes = (*range(array.ndim - 1), *own)
    meta = np.empty((0,) * len(axes), array.dtype)
    return da.blockwise(function, axes, array, range(array.ndim), new_axes=own, concatenate=True, meta=meta)


def _unpacked(packed: NDArray[Any], index: NDArray[np.int64]) -> NDArray[Any]:
    return packed[..., index]


def _worst(errors: NDArray[Any], rank: int) -> Any:
    return errors[..., : rank + 1].max(axis=-1)


class LazyResult(_Computable, Result):
    def _part(self, part: int) -> Any:
        packed = self._parts[self.rank][part]
        if not self._unpacked:
            return packed
        position = packing.positions(self.rank)
        index = np.reshape([position[tuple(sorted(x))] for x in product(range(4), repeat=self.rank)], (4,) * self.rank)
        return _along_last_axis(partial(_unpacked, index=index), packed, (4,) * self.rank)

    @property
    def error(self) -> Any:
        return _along_last_axis(partial(_worst, rank=self.rank), self._errors, ())

    def contract(self, *factors: Any) -> Amplitude:
        from loopdag.inputs.dask_blocks import lazy_contraction

        return lazy_contraction(self, factors)

    def __repr__(self) -> str:
        return f"Result(rank={self.rank}, points={self._errors.shape[:-1]}, lazy)"


def _relative_error(*arrays: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(Amplitude(*arrays, stats=None).error)  # type: ignore[arg-type, misc]


class LazyAmplitude(_Computable, Amplitude):
    @property
    def error(self) -> Any:
        return da.map_blocks(_relative_error, *arrays_of(self), meta=np.empty((0,) * self.finite.ndim))

    def __repr__(self) -> str:
        return f"Amplitude(shape={self.finite.shape}, lazy)"


class LazyResults(_Computable, Results):
    def __repr__(self) -> str:
        return f"Results({len(self)} diagrams, points={self[0].error.shape}, lazy)"
