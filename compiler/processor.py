"""The processor that code is compiled for: this machine's, unless numba is told another."""

from __future__ import annotations

from functools import cache

from numba.core import codegen, config


def features() -> str:
    return codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES


@cache
def vector_width() -> int:
    """The doubles that count as one vector. Narrower processors take it in parts."""
    return 8 if "+avx512f" in features() else 4
