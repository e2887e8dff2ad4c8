"""The one decorator that compiles, with a disk cache that cannot hand back stale or foreign code."""

from __future__ import annotations

import inspect
import logging
import threading
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

from .program_cache import fingerprint

OPTIONS = {"nogil": True, "error_model": "numpy"}
CHECKED_NUMBA = ((0, 61), (0, 68))  # the first and last version on which `_load_quickly` was tried

_compiling = threading.Lock()


def compiled(signature: str, allocates: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on the first call, without the GIL. The result is a plain function, so tasks can pickle it.

    One that makes no arrays need not count the references to them, which is much of the time of short helpers.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = None

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal dispatcher
            with _compiling:
                if dispatcher is None:
                    dispatcher = _compile(function, signature, OPTIONS | {"_nrt": allocates})
            return dispatcher(*arguments)

        return call

    return decorate


@cache
def _announce() -> None:
    logging.getLogger("loopdag").warning("loopdag is compiling its kernels for this machine: once, in under a minute.")


def _load_quickly(dispatcher: Any, signature: str) -> None:
    """numba's own loader first imports its whole compiler and every plug-in, which takes a second and 100 MB."""
    from numba import version_info
    from numba.core import compiler_lock, runtime

    if CHECKED_NUMBA[0] <= version_info.short <= CHECKED_NUMBA[1]:
        with compiler_lock.global_compiler_lock:
            runtime.rtsys.initialize(dispatcher.targetctx)
            if (found := dispatcher._cache._load_overload(signature, dispatcher.targetctx)) is not None:
                dispatcher.add_overload(found)


def _compile(function: Callable[..., Any], signature: str, options: dict[str, Any]) -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            _announce()

        on_end = on_start

    # The name goes into those of the cache's files. numba itself watches only the function's own file, and its
    # index, which all processors share, has no lock.
    source = fingerprint(Path(inspect.getfile(function)).parent)
    function.__qualname__ = f"{function.__name__}_{source}_{zlib.crc32(signature.encode()):x}"
    with event.install_listener("numba:compile", Announcer()):
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
            _load_quickly(dispatcher, signature)
            dispatcher.compile(signature)
        except Exception:  # no writable folder, or a damaged entry; a fault of our own raises again below
            dispatcher = numba.njit(signature, **options)(function)
    dispatcher.disable_compile()
    return dispatcher
