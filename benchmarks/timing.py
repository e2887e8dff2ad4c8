"""What the timing scripts share."""

import os
import platform
import time
from collections.abc import Callable
from pathlib import Path


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The mean of some runs."""
    start = time.perf_counter()
    for _ in range(repeats):
        work()
    return (time.perf_counter() - start) / repeats


def warm_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The same after one run that traces and compiles."""
    work()
    return seconds(work, repeats)


def use_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def machine() -> str:
    from loopdag.compiler.processor import vector_width  # late, as some scripts time the import

    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    name = names[0].split(": ")[1] if names else platform.processor()
    return f"{name}, vectors of {vector_width()} doubles, Python {platform.python_version()}"


def print_row(*cells: object, header: bool = False) -> None:
    """A row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |" + ("\n" + "|---" * len(cells) + "|") * header, flush=True)
