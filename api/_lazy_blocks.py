"""A call on Dask arrays, as one task for each block of points."""

from __future__ import annotations

import inspect
import os
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from numpy.typing import NDArray

from loopdag.scheduler.tasks import IN_PROCESS

from . import _arguments, _arrays
from ._lazy import dask_array
from ._lazy_results import arrays_of, counts_of, lazy_stats, rebuilt
from ._polynomial import as_polynomial
from ._result import Amplitude

# The arguments that run over the points, each with the number of axes that it has at one point.
OWN_AXES = {"chords": 2, "momenta": 2, "invariants": 2, "mass2": 1} | dict.fromkeys(
    ("mu2", "p1", "p2", "p3", "p4", "p12", "p23", "m1", "m2", "m3", "m4"), 0
)


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    names: Sequence[str]
    fixed: dict[str, Any]

    def __call__(self, *blocks: Any) -> Any:
        return self.function(**dict(zip(self.names, blocks)), **self.fixed)

    def packed(self, *blocks: Any) -> tuple[Any, ...]:
        """As a flat tuple of arrays, whose size a worker can tell."""
        result = self(*blocks)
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


def _split(values: dict[str, Any]) -> tuple[dict[str, da.Array], dict[str, Any]]:
    """The arguments that differ between points, and the others."""
    varying, fixed = {}, {}
    for name, value in values.items():
        array, own = dask_array(value), OWN_AXES.get(name)
        if array is None and own is not None and value is not None:
            given = _arrays.as_array(name, value, exact=values.get("digits") is not None)
            # Without a name, since Dask's token does not tell a square array from its transpose.
            array = da.from_array(given, chunks=-1, name=False) if given.ndim > own else None
        if array is None:
            fixed[name] = value
        elif own is None:
            raise TypeError(f"{name} is a Dask array; it is the same for all points, so pass its computed value")
        elif np.isnan(array.shape).any():
            raise ValueError(f"{name} has blocks of unknown size; call .compute_chunk_sizes() on it first")
        elif array.ndim < own:
            raise ValueError(f"{name} has shape {array.shape}; it must have at least {own} axes")
        else:
            varying[name] = array.rechunk(dict.fromkeys(range(array.ndim - own, array.ndim), -1)) if own else array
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


def _sample(call: _Call, varying: dict[str, da.Array]) -> Any:
    """The result at no points. Making it checks all that does not depend on their numbers."""
    sample = call(*(np.empty((0, *x.shape[x.ndim - OWN_AXES[name] :]), x.dtype) for name, x in varying.items()))
    if isinstance(sample, Amplitude):
        shape = (0, *_amplitude_shape(call.fixed["self"], call.fixed["numerator"]))
        return rebuilt(sample, (np.empty(shape, x.dtype) for x in arrays_of(sample)), sample.stats)
    return sample


def lazy_call(function: Callable[..., Any], arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    signature = inspect.signature(function)
    varying, fixed = _split(signature.bind(*arguments, **options).arguments)
    if "scheduler" in signature.parameters:
        fixed["scheduler"] = _inner_scheduler(fixed.get("scheduler"))
    if isinstance(fixed.get("cache"), str | os.PathLike):
        fixed["cache"] = os.path.abspath(fixed["cache"])  # workers have other working folders
    shapes = {name: x.shape[: x.ndim - OWN_AXES[name]] for name, x in varying.items()}
    shape, call = _arrays.broadcast_shape(shapes), _Call(function, list(varying), fixed)
    sample, axes = _sample(call, varying), [f"point{k}" for k in range(len(shape))]
    indexed: list[Any] = []
    for name, x in varying.items():
        indexed += [x, (*axes[len(axes) - len(shapes[name]) :], *(f"{name}{k}" for k in range(OWN_AXES[name])))]
    label, token = function.__name__, uuid.uuid4().hex  # a cluster answers a key that it holds with the old value

    if isinstance(sample, np.ndarray):  # chords, which have the shape of their momenta
        meta = np.empty((0,) * len(indexed[1]), object if indexed[0].dtype.kind in "OU" else float)
        return da.blockwise(call, indexed[1], *indexed, meta=meta, name=f"{label}-{token}")

    meta = np.empty((0,) * len(axes), object)
    blocks = da.blockwise(call.packed, axes, *indexed, concatenate=True, meta=meta, name=f"{label}-{token}")

    def field(position: int, empty: NDArray[Any], once_a_block: bool = False) -> da.Array:
        own = {f"own{k}": size for k, size in enumerate(empty.shape[1:])}
        return da.blockwise(
            _item, (*axes, *own), blocks, axes, position, None, len(axes) * once_a_block, None,
            new_axes=own,
            adjust_chunks=dict.fromkeys(axes, 1) if once_a_block else None,
            meta=np.empty((0,) * (len(axes) + len(own)), empty.dtype),
            name=f"{label}_values-{token}{position:04x}",
        )  # fmt: skip

    arrays = [field(position, empty) for position, empty in enumerate(arrays_of(sample))]
    counts = field(len(arrays), counts_of(sample.stats)[None][:0], once_a_block=True)
    return rebuilt(sample, iter(arrays), lazy_stats(counts), lazy=True)
