"""Graphs and tapes are millions of small objects, which Python's collector of cycles would visit again and again."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    """The visits take a fifth of the time of a build, and a larger share for a larger plan."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
