"""Telling a Dask array, without the time that importing Dask takes."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import dask.array as da


def dask_array(value: Any) -> da.Array | None:
    """The Dask array that a value is, or that xarray wraps in it; else None."""
    # Whoever holds a Dask array has imported dask.array, which is slow to import.
    if (kind := getattr(sys.modules.get("dask.array"), "Array", None)) is None:
        return None
    labelled = isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))
    if labelled and value.chunks is not None:
        value = value.data
    return value if isinstance(value, kind) else None
