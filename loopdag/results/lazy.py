"""Results whose fields are Dask arrays. Every plan imports this module, so it imports Dask only on use."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.expression import Powers
from loopdag.inputs.arrays import as_array, broadcast_shape
from loopdag.inputs.dask_arrays import dask_array
from loopdag.nodes import packing
from loopdag.nodes.outcome import PARTS
from loopdag.numerators.operations import closed
from loopdag.numerators.polynomial import Polynomial
from loopdag.numerators.terms import stacked_terms, with_terms
from loopdag.scheduler import progress
from loopdag.scheduler.rescue import LAST_STAGE, STAGES
from loopdag.scheduler.tasks import runner_for

from .report import Stats
from .result import Amplitude, Computable, Result, relative_error

if TYPE_CHECKING:
    import dask.array as da

    from loopdag.inputs.dask_blocks import Operand

AMPLITUDE_FIELDS = (*PARTS, "absolute_error")
STAGE_NAMES = (*dict.fromkeys(stage.name for stage in STAGES), LAST_STAGE)
SUMMED = ("points", "computed", "reused", "rescued", "flagged")
LARGEST = ("nodes", "nodes_unshared")


class SeveralResults(Protocol):
    """The `Results` of a plan."""

    @property
    def stats(self) -> Stats: ...
    def __iter__(self) -> Iterator[Result]: ...
    def _holding(self, results: Sequence[Result], stats: Stats, lazy: bool) -> Self: ...


Returned = Result | Amplitude | SeveralResults
R = TypeVar("R", bound=Returned)


def counts_of(stats: Stats) -> NDArray[np.int64]:
    stages = [stats.stages.get(name, 0) for name in STAGE_NAMES]
    return np.array([*(getattr(stats, name) for name in (*SUMMED, *LARGEST)), *stages], np.int64)


def lazy_stats(counts: da.Array) -> Stats:
    """From the `counts_of` each block, which lie along the last axis."""
    blocks = tuple(range(counts.ndim - 1))
    sums, largest = (counts.sum(axis=blocks), counts.max(axis=blocks)) if blocks else (counts, counts)
    values = {name: (sums if name in SUMMED else largest)[k] for k, name in enumerate((*SUMMED, *LARGEST))}
    return Stats(**values, stages={name: sums[len(values) + k] for k, name in enumerate(STAGE_NAMES)})


def arrays_of(result: Returned) -> list[Any]:
    """These are numpy arrays or Dask arrays."""
    if isinstance(result, Amplitude):
        return [getattr(result, name) for name in AMPLITUDE_FIELDS]
    if isinstance(result, Result):
        return [*(x for row in result._parts for x in row), result._errors]
    return [x for own in result for x in arrays_of(own)]


def rebuilt(like: R, arrays: Iterator[Any], stats: Stats, lazy: bool = False) -> R:
    """A result like this one, with other `arrays_of` it."""
    if not isinstance(like, Result | Amplitude):
        return cast(R, like._holding([rebuilt(own, arrays, stats, lazy) for own in like], stats, lazy))
    values: dict[str, Any] = {field.name: getattr(like, field.name) for field in fields(like)} | {"stats": stats}
    if isinstance(like, Amplitude):
        values |= {name: next(arrays) if lazy else next(arrays)[()] for name in AMPLITUDE_FIELDS}
        return cast(R, (LazyAmplitude if lazy else Amplitude)(**values))
    values["_parts"] = [[next(arrays) for _ in row] for row in like._parts]
    values["_errors"] = next(arrays)
    values["_origin"] = None  # the points stay in their blocks
    return cast(R, (LazyResult if lazy else Result)(**values))


def _packed(call: Callable[..., Returned], *blocks: Any) -> tuple[Any, ...]:
    """A result as a flat tuple of arrays, whose size a worker can tell."""
    result = call(*blocks)
    return (*arrays_of(result), counts_of(result.stats))


def lazy_result(label: str, call: Callable[..., R], operands: Sequence[Operand], sample: R) -> R:
    """Of one call for each block. `sample` is the result at no points."""
    from loopdag.inputs.dask_blocks import mapped

    arrays, counts = mapped(label, partial(_packed, call), operands, arrays_of(sample), counts_of(sample.stats))
    return rebuilt(sample, iter(arrays), lazy_stats(counts), lazy=True)


@dataclass(frozen=True)
class _Contraction:
    """Takes the arrays of a result, followed by those of its factors."""

    like: Result
    factors: Sequence[tuple[Hashable, Powers] | None]  # what the terms of a polynomial are, or None for a vector

    def __call__(self, *blocks: Any) -> Amplitude:
        rest = iter(blocks)
        result = rebuilt(self.like, rest, self.like.stats)
        factors = [
            x if terms is None else Polynomial._of(with_terms(x, *terms)) for terms, x in zip(self.factors, rest)
        ]
        return result.contract(*factors)


def _lazy_contraction(result: Result, factors: Sequence[Any]) -> Amplitude:
    from loopdag.inputs.dask_blocks import at_no_points, operand

    operands, terms = [(x, 1) for x in arrays_of(result)], list[Any]()
    array: NDArray[Any] | da.Array
    for factor in factors:
        if isinstance(factor, Polynomial):
            array, keys = stacked_terms(closed(factor._expression, "the numerator"))
            terms.append((keys, factor._expression.powers))
        else:
            terms.append(None)
            array = as_array("a vector", factor, False) if (lazy := dask_array(factor)) is None else lazy
        operands.append(operand("a vector", array, 1))
    shapes = {f"factor {k + 1}": f.shape if t else np.shape(f)[:-1] for k, (f, t) in enumerate(zip(factors, terms))}
    broadcast_shape({"the result": result._errors.shape[:-1]} | shapes)
    # Tasks must not hold the lazy result itself, with all its graph.
    empty = (np.empty((0, x.shape[-1]), x.dtype) for x in arrays_of(result))
    call = _Contraction(rebuilt(result, empty, Stats(0, 0, 0, {}, 0, 0, 0, 0)), terms)
    return replace(lazy_result("contract", call, operands, at_no_points(call, operands)), stats=result.stats)


class Lazy(Computable):
    """Stands before the class of a result, to make that of its lazy form."""

    def compute(self: Any, **options: Any) -> Any:
        """The same result in numpy arrays, from one run. The keywords are those of `dask.compute`."""
        import dask.threaded
        from dask.array import Array
        from dask.base import get_scheduler

        counts = {name: getattr(self.stats, name) for name in (*SUMMED, *LARGEST)}
        on_threads = get_scheduler(scheduler=options.get("scheduler"), cls=Array) is dask.threaded.get
        with progress.shown(), runner_for("threads") as runner:  # our own threads end at Ctrl-C, and Dask's do not
            if on_threads and "num_workers" not in options:
                options = runner.options | options
            arrays, counts, stages = dask.compute(arrays_of(self), counts, dict(self.stats.stages), **options)
        numbers: dict[str, Any] = {name: int(n) for name, n in counts.items()}
        stats = Stats(**numbers, stages={name: int(n) for name, n in stages.items() if n})
        return rebuilt(self, map(np.asarray, arrays), stats)

    def _repr_html_(self) -> str | None:
        """None has a notebook show the plain text: a table of values would compute them."""
        return None


def _along_last_axis(function: Callable[..., Any], array: Any, shape: tuple[int, ...]) -> da.Array:
    """Dask itself can neither index with an array of several axes, nor take a maximum at no points."""
    import dask.array as da

    own = dict(enumerate(shape, array.ndim))
    axes = (*range(array.ndim - 1), *own)
    meta = np.empty((0,) * len(axes), array.dtype)
    return da.blockwise(function, axes, array, range(array.ndim), new_axes=own, concatenate=True, meta=meta)


def _unpacked(packed: NDArray[Any], index: NDArray[np.int64]) -> NDArray[Any]:
    return packed[..., index]


def _worst(errors: NDArray[Any], rank: int) -> Any:
    return errors[..., : rank + 1].max(axis=-1)


class LazyResult(Lazy, Result):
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

    def contract(self, *factors: Polynomial | ArrayLike) -> Amplitude:
        return _lazy_contraction(self, factors)

    def __repr__(self) -> str:
        return f"Result(rank={self.rank}, points={self._errors.shape[:-1]}, lazy)"


def _relative_error(*arrays: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(relative_error(*arrays))


class LazyAmplitude(Lazy, Amplitude):
    @property
    def error(self) -> Any:
        import dask.array as da

        return da.map_blocks(_relative_error, *arrays_of(self), meta=np.empty((0,) * self.finite.ndim))

    def __repr__(self) -> str:
        return f"Amplitude(shape={self.finite.shape}, lazy)"
