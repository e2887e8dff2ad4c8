"""Dask arrays in, lazy Dask arrays out."""

from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


def accepts_dask(function: Function) -> Function:
    return function
