"""Many independent tasks as a stream: a scheduler holds a bounded number of them, however long the scan is."""

from __future__ import annotations

import pickle
import uuid
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future
from functools import lru_cache, partial
from itertools import islice, starmap
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, TypeAlias, TypeVar, cast

from loopdag.inputs.arguments import Scheduler
from loopdag.scheduler.pools import Threads, cores, processes
from loopdag.scheduler.tasks import IN_PROCESS, PROCESSES, THREADS, runner_for

if TYPE_CHECKING:
    import distributed

TASKS_A_THREAD = 4  # one runs, and the others hide the way to the client and back
BACKLOG = 256  # tasks on a cluster of any size: an adaptive one grows only if it sees work waiting
BACKLOG_BYTES = 1 << 26  # each of them carries the job
PATIENCE = 1.0  # seconds between looks at the size of the cluster, and at whether Ctrl-C was pressed

T = TypeVar("T")  # what a job returns for one number
Given = TypeVar("Given")  # what it gets beside the number
AnyFuture: TypeAlias = "Future[T] | distributed.Future"


@lru_cache(maxsize=2)
def _unpacked(packed: bytes) -> Callable[[int, object], object]:
    return pickle.loads(packed)


def _run_packed(packed: bytes, task: tuple[int, object]) -> object:
    return _unpacked(packed)(*task)


def _packed(job: object) -> bytes:
    """As bytes, which a Dask scheduler passes on without importing the user's modules.

    They go with every task: as a dependency they would draw all tasks to the workers that hold it already.
    """
    import cloudpickle  # type: ignore[import-untyped]

    try:
        return bytes(cloudpickle.dumps(job))
    except (TypeError, pickle.PicklingError) as fault:
        raise TypeError(f"numerator cannot be sent to other processes ({fault}); let it hold plain data") from None


def _stream(
    submit: Callable[[tuple[int, Given]], AnyFuture[T]], waiting: Iterator[tuple[int, Given]], room: Callable[[], int]
) -> Iterator[T]:
    running: set[AnyFuture[T]] = set()
    ended: SimpleQueue[AnyFuture[T]] = SimpleQueue()
    try:
        while True:
            for task in islice(waiting, max(room() - len(running), 0)):
                running.add(future := submit(task))
                future.add_done_callback(ended.put)
            if not running:
                return
            try:
                future = ended.get(timeout=PATIENCE)
            except Empty:
                continue
            running.remove(future)
            yield future.result()
    finally:
        for future in running:
            # On a cluster, cancelling takes a round trip for each task and a scheduler that is still there.
            future.cancel() if isinstance(future, Future) else future.release()


def _on_cluster(
    client: distributed.Client, name: str, job: Callable[[int, Given], T], tasks: Iterator[tuple[int, Given]]
) -> Iterator[T]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    packed, token = _packed(job), uuid.uuid4().hex  # a cluster answers a key that it holds with the old value
    backlog = max(min(BACKLOG, BACKLOG_BYTES // len(packed)), 1)

    had_workers = True

    def submit(task: tuple[int, Given]) -> distributed.Future:
        return client.submit(_run_packed, packed, task, key=(f"{name}-{token}", task[0]))

    def room() -> int:
        nonlocal had_workers
        if not (threads := sum(client.nthreads().values())) and had_workers:
            address = getattr(client.scheduler, "address", "the cluster")
            warnings.warn(f"{address} has no workers yet; waiting for some", stacklevel=6)
        had_workers = bool(threads)
        return max(backlog, TASKS_A_THREAD * threads)

    try:
        yield from _stream(submit, tasks, room)
    except KilledWorker as fault:
        raise ChildProcessError(
            f"several workers died while they ran chunk {fault.task[1]}; if they ran out of memory, "  # type: ignore[index]
            "give them more, or scan into a new store with a smaller chunk"
        ) from None
    except CancelledError as fault:
        reason = getattr(fault, "reason", None) or "cancelled"
        raise ConnectionError(f"the cluster dropped the scan ({reason}); run it again to go on") from None


def as_finished(
    scheduler: Scheduler | None, name: str, job: Callable[[int, Given], T], tasks: Iterator[tuple[int, Given]]
) -> Generator[T]:
    """job(*task) for all tasks, in the order in which they end. Closing the generator drops the rest."""
    room = partial(int, TASKS_A_THREAD * cores())
    if hasattr(scheduler, "nthreads"):
        yield from _on_cluster(cast("distributed.Client", scheduler), name, job, tasks)
    elif isinstance(scheduler, Executor):
        run = cast(Callable[[tuple[int, Given]], T], partial(_run_packed, _packed(job)))
        yield from _stream(lambda task: scheduler.submit(run, task), tasks, room)
    elif scheduler in PROCESSES:
        with processes(cores()) as pool:
            yield from as_finished(pool, name, job, tasks)
    elif scheduler is None or scheduler in THREADS:
        with Threads(cores()) as threads:
            yield from _stream(lambda task: threads.submit(job, *task), tasks, room)
    elif scheduler in IN_PROCESS:
        yield from starmap(job, tasks)
    else:  # a Dask `get`, which knows only whole graphs
        with runner_for(scheduler) as runner:
            while some := list(islice(tasks, room())):
                yield from cast(list[T], runner.map(name, _run_packed, _packed(job), some))
