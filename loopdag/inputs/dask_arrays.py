"""Dask arrays in, lazy Dask arrays out."""

import sys
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def dask_array(value: Any) -> Any:
    """The Dask array that a value is, or that xarray wraps in it; else None."""
    # Whoever holds a Dask array has imported dask.array, which is slow to import.
    if (kind := getattr(sys.modules.get("dask.array"), "Array", None)) is None:
        return None
    labelled = isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))
    if labelled and value.chunks is not None:
        value = value.data
    return value if isinstance(value, kind) else None


def accepts_dask(function: Function) -> Function:
    @wraps(function)
    def dispatch(*arguments: Any, **options: Any) -> Any:
        if any(dask_array(x) is not None for x in (*arguments, *options.values())):
            from .dask_blocks import lazy_call

            return lazy_call(dispatch, arguments, options)
        return function(*arguments, **options)

    return cast(Function, dispatch)
