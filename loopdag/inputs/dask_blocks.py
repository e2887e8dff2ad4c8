"""Dask arrays as blocks of points, and a function of arrays as one task for each block."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.array as da
import numpy as np
from dask.base import get_scheduler
from numpy.typing import NDArray

from loopdag.scheduler.tasks import IN_PROCESS

from .arguments import Scheduler, check_scheduler
from .arrays import as_array
from .dask_arrays import dask_array
from .named_axes import OWN_AXES, Name, described

# The arguments that run over the points, each with the number of axes that it has at one point.
BY_POINT = OWN_AXES | dict.fromkeys(("mu2", "p1", "p2", "p3", "p4", "p12", "p23", "m1", "m2", "m3", "m4"), 0)

T = TypeVar("T")
# A Dask array, and the number of its axes that belong to one point.
Operand = tuple[da.Array, int]


def _item(packed: tuple[Any, ...], position: int, new_axes: int) -> Any:
    return np.asarray(packed[position])[(*[None] * new_axes, ...)]


def inner_scheduler(scheduler: Scheduler | None) -> str:
    """The blocks are the parallelism. Where they run is decided by `compute`."""
    check_scheduler(scheduler)
    if isinstance(scheduler, str) and scheduler in IN_PROCESS:
        return scheduler
    if scheduler is None or get_scheduler(scheduler=scheduler) == get_scheduler():
        return "synchronous"
    raise ValueError(
        f"scheduler is {scheduler!r}, but Dask arrays give a lazy result, which runs where it is computed; "
        "leave it out here, and call .compute(scheduler=...) on the result"
    )


def operand(name: str, array: Any, own: int) -> Operand:
    if not isinstance(array, da.Array):
        # Without a name, since Dask's token does not tell a square array from its transpose.
        array = da.from_array(array, chunks=-1, name=False)
    if np.isnan(array.shape).any():
        raise ValueError(f"{name} has blocks of unknown size; call .compute_chunk_sizes() on it first")
    if array.ndim < own:
        raise ValueError(f"{name} has shape {array.shape}; it must have at least {own} axes")
    return array.rechunk(dict.fromkeys(range(array.ndim - own, array.ndim), -1)) if own else array, own


def split_arguments(values: Mapping[Name, Any]) -> tuple[dict[Name, Operand], dict[Name, Any]]:
    """The arguments that differ between points, and the others."""
    varying, fixed = dict[Name, Operand](), dict[Name, Any]()
    for key, value in values.items():
        array: da.Array | NDArray[Any] | None
        name, array, own = described(key), dask_array(value), BY_POINT.get(key) if isinstance(key, str) else 0
        if array is None and own is not None and value is not None:
            given = as_array(name, value, exact=values.get("digits") is not None)
            array = given if given.ndim > own else None
        if array is None:
            fixed[key] = value
        elif own is None:
            raise TypeError(f"{name} is a Dask array; it is the same for all points, so pass its computed value")
        else:
            varying[key] = operand(name, array, own)
    return varying, fixed


def at_no_points(call: Callable[..., T], operands: Iterable[Operand]) -> T:
    """The result at no points. Making it checks all that does not depend on their numbers."""
    return call(*(np.empty((0, *x.shape[x.ndim - own :]), x.dtype) for x, own in operands))


def mapped(
    label: str,
    call: Callable[..., tuple[NDArray[Any], ...]],
    operands: Sequence[Operand],
    empties: Sequence[NDArray[Any]],
    counts: NDArray[np.int64],
) -> tuple[list[da.Array], da.Array]:
    """One call for each block, which returns arrays over its points and then one row of counts.

    `empties` and `counts` are what it returns at no points.
    """
    axes = [f"point{k}" for k in range(max(x.ndim - own for x, own in operands))]
    indexed: list[Any] = []
    for number, (x, own) in enumerate(operands):
        indexed += [x, (*axes[len(axes) - x.ndim + own :], *(f"own{number}_{k}" for k in range(own)))]
    token = uuid.uuid4().hex  # a cluster answers a key that it holds with the old value
    meta = np.empty((0,) * len(axes), object)
    blocks = da.blockwise(call, axes, *indexed, concatenate=True, meta=meta, name=f"{label}-{token}")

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

    arrays = [field(position, empty) for position, empty in enumerate(empties)]
    return arrays, field(len(arrays), counts[None], once_a_block=True)
