"""Checks of the arguments that are not arrays of points. An error names the argument, its value and the mend."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Protocol

from loopdag.dag.reduction import METHODS
from loopdag.scheduler.settings import Settings
from loopdag.scheduler.tasks import IN_PROCESS, PROCESSES

from .scalars import real_number, whole_number

MOST_DIGITS = 1000
SMALLEST_RTOL, LARGEST_RTOL = 1e-14, 0.1
# Sums of rounded momenta miss their shell by up to 1e-15; an electron's m^2 at 1 TeV a beam is 1.3e-13.
SHELL_TOLERANCE = 3e-14
LARGEST_SHELL_TOLERANCE = 1e-3


class Client(Protocol):
    """A `dask.distributed.Client`. That package is optional, so its own class cannot stand in a signature."""

    def nthreads(self) -> Mapping[str, int]: ...


# The name of one of Dask's schedulers, a client, an executor, or a function such as `dask.get`.
Scheduler = str | Client | Executor | Callable[..., object]
Folder = str | os.PathLike[str]  # a `loopdag.Cache` is one too


def highest_rank(lines: int) -> int:
    return max(lines + 2, 8)


def checked_rank(rank: object, lines: int, name: str = "rank") -> int:
    return whole_number(name, rank, 0, highest_rank(lines), f" for {lines} lines")


def checked_method(method: object) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method is {method!r}; it must be one of {', '.join(map(repr, METHODS))}")
    return method


def checked_settings(
    rtol: object, digits: object, shell_tolerance: object = 0.0, rescue: object = True, fuse: object = True
) -> Settings:
    return Settings(
        rtol=real_number("rtol", rtol, SMALLEST_RTOL, LARGEST_RTOL, "; for more accuracy pass digits="),
        digits=None if digits is None else whole_number("digits", digits, 1, MOST_DIGITS),
        shell_tolerance=real_number("shell_tolerance", shell_tolerance, 0, LARGEST_SHELL_TOLERANCE),
        rescue=bool(rescue),
        fuse=bool(fuse),
    )


def check_scheduler(scheduler: object) -> None:
    wanted = '"synchronous", "threads", "processes" or a dask.distributed.Client'
    if isinstance(scheduler, str):
        if scheduler not in (*IN_PROCESS, *PROCESSES):
            raise ValueError(f"scheduler is {scheduler!r}; it must be {wanted}")
    elif not (
        scheduler is None or callable(scheduler) or isinstance(scheduler, Executor) or hasattr(scheduler, "nthreads")
    ):
        raise TypeError(f"scheduler is {scheduler!r}; it must be {wanted}")
