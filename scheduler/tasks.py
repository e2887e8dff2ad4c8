"""The Dask scheduler of a run, and how to hand it tasks."""

from __future__ import annotations

import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import gmpy2

from . import progress
from .pools import Threads, cores, processes

if TYPE_CHECKING:
    from dask.task_spec import DataNode, Task

THREADS = ("threads", "threading")
IN_PROCESS = ("synchronous", "sync", "single-threaded", *THREADS)
PROCESSES = ("processes", "multiprocessing")

CHUNKS_A_WORKER = 4  # so that none waits long for the last chunk

Common = TypeVar("Common")
Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Runner:
    """A Dask scheduler. One that shares our memory can write results where they belong."""

    scheduler: Any
    workers: int
    shares_memory: bool
    fuse: bool = True  # if false, each node of a graph is a task
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def wave(self) -> int:
        """Tasks to hand over at once. A cluster spreads them evenly only if there are more than two a thread."""
        if not self.shares_memory:
            return CHUNKS_A_WORKER * self.workers
        return 1 if self.workers == 1 else 2 * self.workers

    def compute(self, tasks: Sequence[Task | DataNode], keys: Sequence[object]) -> Sequence[Any]:
        from dask.base import get_scheduler

        get: Any = get_scheduler(scheduler=self.scheduler)
        return get({task.key: task for task in tasks}, list(keys), **self.options)

    def map(
        self, name: str, function: Callable[[Common, Item], Answer], common: Common, items: Sequence[Item]
    ) -> Sequence[Answer]:
        """function(common, item) for each item. `common` travels to a worker once."""
        if len(items) == 1 and self.shares_memory:
            return [function(common, items[0])]  # nothing to schedule
        from dask.task_spec import DataNode, Task

        token = uuid.uuid4().hex  # a cluster answers a key that it already holds with the old value
        shared = DataNode(f"{name}-program-{token}", common)
        tasks = [Task((f"{name}-{token}", k), function, shared.ref(), DataNode(None, x)) for k, x in enumerate(items)]
        return self.compute([shared, *tasks], [task.key for task in tasks])

    def in_waves(
        self,
        name: str,
        task: Callable[[Common, Item], Answer],
        common: Common,
        read: Callable[[int, int], Item],
        spans: Sequence[tuple[int, int]],
    ) -> Iterator[tuple[slice, Answer]]:
        """task(common, read(start, stop)) for each span of points, a few at a time, so that memory stays bounded."""
        with progress.shown(spans[-1][1] if spans else 0) as shown:
            for first in range(0, len(spans), self.wave):
                some = spans[first : first + self.wave]
                shown.wave(some[0][0], some[-1][1])
                answers = self.map(name, task, common, [read(*span) for span in some])
                yield from ((slice(*span), answer) for span, answer in zip(some, answers))


HERE = Runner("synchronous", 1, shares_memory=True)  # within a task


def spans(count: int, length: int) -> list[tuple[int, int]]:
    return [(start, min(start + length, count)) for start in range(0, count, length)]


@contextmanager
def runner_for(scheduler: Any, fuse: bool = True) -> Iterator[Runner]:
    """One pool serves all stages of a call. Its workers start with the first task.

    Within it MPFR has its default settings, as on a worker, whatever the user has set.
    """
    with gmpy2.context():
        if isinstance(scheduler, Runner):  # of a call that makes several runs
            yield scheduler
        elif scheduler is None or scheduler in THREADS:
            configured = getattr(sys.modules.get("dask.config"), "config", {})  # Dask is slower to import than a call
            with Threads(workers := configured.get("num_workers") or cores()) as threads:
                yield Runner("threads", workers, True, fuse, {"pool": configured.get("pool") or threads})
        elif scheduler in IN_PROCESS:
            yield Runner(scheduler, 1, True, fuse)
        elif scheduler in PROCESSES:
            with processes(cores()) as pool:
                yield Runner(scheduler, cores(), False, fuse, {"pool": pool, "chunksize": 1})
        else:
            workers = sum(scheduler.nthreads().values()) if hasattr(scheduler, "nthreads") else cores()
            yield Runner(scheduler, max(workers, 1), False, fuse)
