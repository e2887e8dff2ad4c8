"""A call on Dask arrays, as one task for each block of points."""

from __future__ import annotations

import inspect
import uuid
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from numpy.typing import NDArray

from loopdag.numerators.polynomial import Polynomial, as_polynomial
from loopdag.results.lazy import arrays_of, counts_of, lazy_stats, rebuilt
from loopdag.results.result import Amplitude, Result, Stats
from loopdag.scheduler.cache import store_at
from loopdag.scheduler.tasks import IN_PROCESS

from . import arguments as _arguments
from . import arrays as _arrays
from .dask_arrays import dask_array

# The arguments that run over the points, each with the number of axes that it has at one point.
OWN_AXES = {"chords": 2, "momenta": 2, "invariants": 2, "mass2": 1} | dict.fromkeys(
    ("mu2", "p1", "p2", "p3", "p4", "p12", "p23", "m1", "m2", "m3", "m4"), 0
)


# A Dask array, and the number of its axes that belong to one point.
Operand = tuple[da.Array, int]


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    names: Sequence[str]
    fixed: dict[str, Any]

    def __call__(self, *blocks: Any) -> Any:
        return self.function(**dict(zip(self.names, blocks)), **self.fixed)


@dataclass(frozen=True)
class _Contraction:
    """Takes the arrays of a result, followed by those of its factors."""

    like: Result
    factors: Sequence[Sequence[tuple[int, int]] | None]  # the terms of a polynomial, or None for a vector

    def __call__(self, *blocks: Any) -> Amplitude:
        rest = iter(blocks)
        result = rebuilt(self.like, rest, self.like.stats)
        factors = [
            next(rest) if terms is None else Polynomial._of({key: np.moveaxis(next(rest), -1, 0) for key in terms})
            for terms in self.factors
        ]
        return result.contract(*factors)


def _packed(call: Callable[..., Any], *blocks: Any) -> tuple[Any, ...]:
    """A result as a flat tuple of arrays, whose size a worker can tell."""
    result = call(*blocks)
    return (*arrays_of(result), counts_of(result.stats))


def _item(packed: tuple[Any, ...], position: int, new_axes: int) -> Any:
    return np.asarray(packed[position])[(*[None] * new_axes, ...)]


def _inner_scheduler(scheduler: Any) -> Any:
    """The blocks are the parallelism. Where they run is decided by `compute`."""
    _arguments.check_scheduler(scheduler)
    if scheduler is None or scheduler in IN_PROCESS:
        return scheduler or "synchronous"
    if get_scheduler(scheduler=scheduler) == get_scheduler():
        return "synchronous"
    raise ValueError(
        f"scheduler is {scheduler!r}, but Dask arrays give a lazy result, which runs where it is computed; "
        "leave it out here, and call .compute(scheduler=...) on the result"
    )


def _operand(name: str, array: Any, own: int) -> Operand:
    if not isinstance(array, da.Array):
        # Without a name, since Dask's token does not tell a square array from its transpose.
        array = da.from_array(array, chunks=-1, name=False)
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has blocks of unknown size; call .compute_chunk_sizes() on it first")
    if array.ndim < own:
        raise ValueError(f"{name} has shape {array.shape}; it must have at least {own} axes")
    return array.rechunk(dict.fromkeys(range(array.ndim - own, array.ndim), -1)) if own else array, own


def _split(values: dict[str, Any]) -> tuple[dict[str, Operand], dict[str, Any]]:
    """The arguments that differ between points, and the others."""
    varying, fixed = {}, {}
    for name, value in values.items():
        array, own = dask_array(value), OWN_AXES.get(name)
        if array is None and own is not None and value is not None:
            given = _arrays.as_array(name, value, exact=values.get("digits") is not None)
            array = given if given.ndim > own else None
        if array is None:
            fixed[name] = value
        elif own is None:
            raise TypeError(f"{name} is a Dask array; it is the same for all points, so pass its computed value")
        else:
            varying[name] = _operand(name, array, own)
    return varying, fixed


def _amplitude_shape(plan: Any, numerator: Callable[..., Any]) -> tuple[int, ...]:
    """The axes after the points. No real point is known yet, so the numerator is asked at none, or at one of NaN."""

    def shape_at(count: int) -> tuple[int, ...]:
        with np.errstate(all="ignore"):
            return as_polynomial(numerator(np.full((count, len(plan.legs), 4), np.nan), plan.diagrams[0])).shape[1:]

    try:
        return shape_at(1)
    except (ArithmeticError, AssertionError, ValueError):
        return shape_at(0)


def _sample(call: Callable[..., Any], operands: Iterable[Operand]) -> Any:
    """The result at no points. Making it checks all that does not depend on their numbers."""
    return call(*(np.empty((0, *x.shape[x.ndim - own :]), x.dtype) for x, own in operands))


def _mapped(label: str, call: Callable[..., Any], operands: Sequence[Operand], sample: Any) -> Any:
    """The lazy result of one call for each block. `sample` is the result at no points."""
    axes = [f"point{k}" for k in range(max(x.ndim - own for x, own in operands))]
    indexed: list[Any] = []
    for number, (x, own) in enumerate(operands):
        indexed += [x, (*axes[len(axes) - x.ndim + own :], *(f"own{number}_{k}" for k in range(own)))]
    token = uuid.uuid4().hex  # a cluster answers a key that it holds with the old value
    meta = np.empty((0,) * len(axes), object)
    blocks = da.blockwise(partial(_packed, call), axes, *indexed, concatenate=True, meta=meta, name=f"{label}-{token}")

    def field(position: int, empty: NDArray[Any], once_a_block: bool = False) -> da.Array:
        own = {f"own{k}": size for k, size in enumerate(empty.shape[1:])}
        return da.blockwise(
            partial(_item, position=position, new_axes=len(axes) if once_a_block else 0),
            (*axes, *own),
            blocks,
            axes,
            new_axes=own,
            adjust_chunks=dict.fromkeys(axes, 1) if once_a_block else None,
            meta=np.empty((0,) * (len(axes) + len(own)), empty.dtype),
            name=f"{label}_values-{uuid.uuid4().hex}",
        )

    arrays = [field(position, empty) for position, empty in enumerate(arrays_of(sample))]
    counts = field(len(arrays), counts_of(sample.stats)[None], once_a_block=True)
    return rebuilt(sample, iter(arrays), lazy_stats(counts), lazy=True)


def lazy_call(function: Callable[..., Any], arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    varying, fixed = _split(signature.bind(*arguments, **options).arguments)
    if "scheduler" in signature.parameters:
        fixed["scheduler"] = _inner_scheduler(fixed.get("scheduler"))
    if fixed.get("cache") is not None:
        fixed["cache"] = store_at(fixed["cache"]).folder  # workers have other working folders
    _arrays.broadcast_shape({name: x.shape[: x.ndim - own] for name, (x, own) in varying.items()})
    call, operands = _Call(function, list(varying), fixed), list(varying.values())
    sample = _sample(call, operands)
    if isinstance(sample, np.ndarray):  # chords, which have the shape of their momenta
        momenta, name = operands[0][0], f"chords-{uuid.uuid4().hex}"
        meta = np.empty((0,) * momenta.ndim, object if momenta.dtype.kind in "OU" else float)
        return da.blockwise(call, range(momenta.ndim), momenta, range(momenta.ndim), meta=meta, name=name)
    if isinstance(sample, Amplitude):
        shape = (0, *_amplitude_shape(fixed["self"], fixed["numerator"]))
        sample = rebuilt(sample, (np.empty(shape, x.dtype) for x in arrays_of(sample)), sample.stats)
    return _mapped(function.__name__, call, operands, sample)


def lazy_contraction(result: Result, factors: Sequence[Any]) -> Amplitude:
    operands, terms = [(x, 1) for x in arrays_of(result)], list[Any]()
    for factor in factors:
        if isinstance(factor, Polynomial):
            terms.append(list(factor._terms))
            arrays = [np.moveaxis(c, 0, -1) for c in factor._terms.values()]
        else:
            terms.append(None)
            arrays = [_arrays.as_array("a vector", factor, False) if (lazy := dask_array(factor)) is None else lazy]
        operands += [_operand("a vector", x, 1) for x in arrays]
    shapes = {f"factor {k + 1}": f.shape if t else np.shape(f)[:-1] for k, (f, t) in enumerate(zip(factors, terms))}
    _arrays.broadcast_shape({"the result": result._errors.shape[:-1]} | shapes)
    # Tasks must not hold the lazy result itself, with all its graph.
    empty = (np.empty((0, x.shape[-1]), x.dtype) for x in arrays_of(result))
    call = _Contraction(rebuilt(result, empty, Stats(0, 0, 0, {}, 0, 0, 0, 0)), terms)
    return replace(_mapped("contract", call, operands, _sample(call, operands)), stats=result.stats)
