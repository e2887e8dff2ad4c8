"""Calls with Dask arrays, which give lazy results, and with DataArrays. Dask is imported only when its arrays come."""

from __future__ import annotations

import inspect
import sys
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

from loopdag.inputs.arrays import broadcast_shape
from loopdag.inputs.dask_arrays import dask_array
from loopdag.inputs.named_axes import Name, by_name, described, several_labelled

P = ParamSpec("P")
T = TypeVar("T")


def accepts_dask(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def dispatch(*arguments: P.args, **options: P.kwargs) -> T:
        named = options.get("parameters")
        values = (*arguments, *options.values(), *(named.values() if isinstance(named, Mapping) else ()))
        is_lazy = "dask.array" in sys.modules and any(dask_array(x) is not None for x in values)
        if not is_lazy and not several_labelled(values):
            return function(*arguments, **options)
        given = dict[Name, Any](inspect.signature(function).bind(*arguments, **options).arguments.items())
        if isinstance(named, Mapping):  # each counts as an argument
            given |= {("parameters", name): x for name, x in given.pop("parameters").items()}
        return _lazy_call(dispatch, by_name(given)) if is_lazy else _Call(function, [], by_name(given))()

    return dispatch


@dataclass(frozen=True)
class _Call:
    function: Callable[..., Any]
    names: Sequence[Name]
    fixed: dict[Name, Any]

    def __call__(self, *blocks: Any) -> Any:
        given = dict(zip(self.names, blocks)) | self.fixed
        named = {"parameters": own} if (own := _parameters_among(given)) else {}
        return self.function(**{name: x for name, x in given.items() if isinstance(name, str)}, **named)


def _parameters_among(arguments: dict[Name, Any]) -> dict[str, Any]:
    return {name[1]: x for name, x in arguments.items() if isinstance(name, tuple)}


def _amplitude_shape(fixed: dict[Name, Any], varying: dict[Name, Any]) -> tuple[int, ...]:
    """The axes after the points. No real point is known yet, so the numerator is asked at none, or at one of NaN."""
    from loopdag.numerators.function import with_parameters
    from loopdag.numerators.polynomial import as_polynomial

    def shape_at(count: int) -> tuple[int, ...]:
        plan, unknown = fixed["self"], {name: np.ones(count, x.dtype) for name, (x, _) in varying.items()}
        numerator = with_parameters(fixed["numerator"], _parameters_among(fixed | unknown))
        with np.errstate(all="ignore"):
            return as_polynomial(numerator(np.full((count, len(plan.legs), 4), np.nan), plan.diagrams[0])).shape[1:]

    try:
        return shape_at(1)
    except (ArithmeticError, AssertionError, ValueError):
        return shape_at(0)


def _lazy_call(function: Callable[..., Any], arguments: Mapping[Name, Any]) -> Any:
    """The call as one task for each block of points."""
    import dask.array as da

    from loopdag.inputs.dask_blocks import at_no_points, inner_scheduler, split_arguments
    from loopdag.results.lazy import arrays_of, lazy_result, rebuilt
    from loopdag.results.result import Amplitude
    from loopdag.scheduler.cache_folder import store_at

    varying, fixed = split_arguments(arguments)
    if "scheduler" in inspect.signature(function).parameters:
        fixed["scheduler"] = inner_scheduler(fixed.get("scheduler"))
    if fixed.get("cache") is not None:
        fixed["cache"] = store_at(fixed["cache"]).folder  # workers have other working folders
    broadcast_shape({described(name): x.shape[: x.ndim - own] for name, (x, own) in varying.items()})
    call, operands = _Call(function, list(varying), fixed), list(varying.values())
    sample = at_no_points(call, operands)
    if isinstance(sample, np.ndarray):  # chords, which have the shape of their momenta
        momenta, name = operands[0][0], f"chords-{uuid.uuid4().hex}"
        meta = np.empty((0,) * momenta.ndim, object if momenta.dtype.kind in "OU" else float)
        return da.blockwise(call, range(momenta.ndim), momenta, range(momenta.ndim), meta=meta, name=name)
    if isinstance(sample, Amplitude):
        shape = (0, *_amplitude_shape(fixed, varying))
        sample = rebuilt(sample, (np.empty(shape, x.dtype) for x in arrays_of(sample)), sample.stats)
    return lazy_result(function.__name__, call, operands, sample)
