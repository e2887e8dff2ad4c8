"""The one decorator that compiles, with a disk cache that cannot hand back stale or foreign code."""

from __future__ import annotations

import hashlib
import inspect
import threading
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

_compiling = threading.Lock()


def _fingerprint(function: Callable[..., Any]) -> str:
    """numba watches only the function's own file, and its index, shared by all processors, has no lock."""
    from llvmlite import binding
    from numba import config

    digest = hashlib.sha256(f"{binding.get_host_cpu_name()} {config.CPU_NAME} {config.CPU_FEATURES}".encode())
    for path in sorted(Path(inspect.getfile(function)).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def compiled(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on the first call, without the GIL. The result is a plain function, so tasks can pickle it."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = None

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal dispatcher
            with _compiling:
                if dispatcher is None:
                    dispatcher = _compile(function, signature)
            return dispatcher(*arguments)

        return call

    return decorate


def _compile(function: Callable[..., Any], signature: str) -> Any:
    import numba

    function.__qualname__ = f"{function.__name__}_{_fingerprint(function)}"  # names the cache's files
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(signature, cache=True, **options)(function)
    except Exception:  # no writable folder, or a damaged entry; a fault of our own raises again below
        return numba.njit(signature, **options)(function)
