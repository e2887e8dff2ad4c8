"""The threads and processes of one call. They start with it and end with it, at once if it is interrupted."""

from __future__ import annotations

import contextvars
import ctypes
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

AGAIN_AFTER = 1.0  # seconds. Python drops an exception that arrives within a callback from C or a `__del__`.

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads(ThreadPoolExecutor):
    """Python gives Ctrl-C to the main thread alone, and waits at its exit for the others. This passes it on.

    An interrupt may come between any two steps, even while the pool starts a thread or just after a lock is taken.
    So each thread signs in by itself, and there is no lock.
    """

    def __init__(self, workers: int) -> None:
        super().__init__(workers, "loopdag")
        self._busy, self._stopped = set[threading.Thread](), False

    def _run(self, task: Callable[[], T]) -> T:
        try:
            self._busy.add(threading.current_thread())
            if self._stopped:
                raise KeyboardInterrupt
            return task()
        finally:
            self._busy.discard(threading.current_thread())

    def submit(self, function: Callable[..., T], /, *arguments: Any, **options: Any) -> Future[T]:
        """Like Dask's own threads, a task sees its caller's context, such as numpy's `errstate`."""
        return super().submit(self._run, partial(contextvars.copy_context().run, function, *arguments, **options))

    def __exit__(self, fault: type[BaseException] | None, *_: object) -> None:
        self._stopped = fault is not None
        self.shutdown(wait=not self._stopped, cancel_futures=self._stopped)
        while busy := [thread for thread in self._busy.copy() if thread.is_alive()]:
            for thread in busy:
                interrupt = ctypes.c_ulong(thread.ident or 0), ctypes.py_object(KeyboardInterrupt)
                if thread in self._busy:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(*interrupt)
            for thread in busy:
                thread.join(AGAIN_AFTER)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def processes(workers: int) -> Iterator[Executor]:
    """A terminal sends Ctrl-C to all processes, and a notebook to one. So these ignore it, and are ended by us."""
    from concurrent.futures import ProcessPoolExecutor

    from dask.multiprocessing import get_context

    with ProcessPoolExecutor(workers, get_context(), _ignore_interrupts) as pool:
        try:
            yield pool
        except BaseException:
            for process in list(pool._processes.values()):  # Python 3.14 has `terminate_workers` for it
                process.terminate()
            pool.shutdown(cancel_futures=True)
            raise


def _forget_threads_of_dask() -> None:
    """Dask arrays run on a pool that Dask keeps. A forked child would wait for its threads, which it does not have."""
    if threaded := sys.modules.get("dask.threaded"):
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        vars(threaded).get("pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_threads_of_dask)
