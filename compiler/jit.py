"""The one decorator that compiles, with a disk cache that cannot hand back stale, damaged or foreign code."""

from __future__ import annotations

import contextlib
import inspect
import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache, wraps
from pathlib import Path
from typing import Any

from . import program_cache
from .building import BUILDING, keeping_interrupts

OPTIONS = {"nogil": True, "error_model": "numpy"}
CHECKED_NUMBA = ((0, 61), (0, 68))  # the first and last version on which `_load` was tried without a refresh


def compiled(signature: str, allocates: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile on the first call, without the GIL. The result is a plain function, so tasks can pickle it.

    One that makes no arrays need not count the references to them, which is much of the time of short helpers.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        dispatcher = None

        @wraps(function)
        def call(*arguments: Any) -> Any:
            nonlocal dispatcher
            if dispatcher is None:
                with BUILDING:
                    dispatcher = dispatcher or _dispatcher(function, signature, OPTIONS | {"_nrt": allocates})
            return dispatcher(*arguments)

        return call

    return decorate


@cache
def _announce() -> None:
    logging.getLogger("loopdag").warning("loopdag is compiling its kernels for this machine: once, in under a minute.")


def _load(dispatcher: Any, content: bytes) -> None:
    """A refresh imports numba's whole compiler and every plug-in, which takes a second and 100 MB."""
    from numba import version_info
    from numba.core import compiler, compiler_lock, runtime

    with compiler_lock.global_compiler_lock:
        if not CHECKED_NUMBA[0] <= version_info.short <= CHECKED_NUMBA[1]:
            dispatcher.targetctx.refresh()
        if dispatcher.targetoptions["_nrt"]:  # numba's runtime for arrays takes 10 MB to compile
            runtime.rtsys.initialize(dispatcher.targetctx)
        dispatcher.add_overload(compiler.CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(content)))


def _machine_code(dispatcher: Any) -> bytes:
    from numba.core import serialize

    (result,) = dispatcher.overloads.values()
    if result.library.has_dynamic_globals:
        raise ValueError("the code holds addresses of this process")
    return serialize.dumps(result._reduce())


def _dispatcher(function: Callable[..., Any], signature: str, options: dict[str, Any]) -> Any:
    """numba's own cache will not do: it watches one source file, has no checksum, and trusts any folder."""
    import numba

    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but loopdag's kernels are machine code and cannot run as plain Python; "
            "unset NUMBA_DISABLE_JIT"
        )
    source = program_cache.fingerprint(Path(inspect.getfile(function)).parent)
    name = function.__qualname__ = f"{function.__name__}_{source}_{zlib.crc32(signature.encode()):x}"  # of its symbol
    key = f"{name} {numba.__version__} {sys.implementation.cache_tag} {options}"
    dispatcher, folder = numba.njit(**options)(function), program_cache.kernel_folder()
    # Both directions use numba's internals. If a later version changes them, each process compiles.
    if (content := program_cache.read(folder, key)) is not None:
        with contextlib.suppress(Exception):
            _load(dispatcher, content)
    if not dispatcher.overloads:
        _announce()
        with keeping_interrupts():
            dispatcher.compile(signature)
        with contextlib.suppress(Exception):
            program_cache.write(folder, key, _machine_code(dispatcher))
    dispatcher.disable_compile()
    return dispatcher
