"""Dask tasks over chunks of points."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopdag.compiler.program import LANES, Program
from loopdag.compiler.tape import DOUBLE, Precision
from loopdag.dag.trace import Job, graph_of

from . import lowering
from .lowering import Finisher, Table
from .values import Rows, Values

IN_PROCESS = ("synchronous", "sync", "single-threaded", "threads", "threading")
PROCESSES = ("processes", "multiprocessing")

CHUNKS_A_WORKER = 4  # so that none waits long for the last chunk
SMALLEST_TASK = 3e7  # words of code times points: about 2 ms, far above what Dask spends on a task
SAMPLES = 80  # typical turns of a program's loop
UNFUSED_CHUNK = 512  # all nodes of a hexagon hold 150 kB a point


@dataclass(frozen=True)
class Runner:
    """A Dask scheduler. One that shares our memory can write results where they belong."""

    scheduler: Any
    workers: int
    shares_memory: bool
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def wave(self) -> int:
        """Tasks to hand over at once. A cluster spreads them evenly only if there are more than two a thread."""
        if not self.shares_memory:
            return CHUNKS_A_WORKER * self.workers
        return 1 if self.workers == 1 else 2 * self.workers

    def compute(self, tasks: Sequence[Any], keys: Sequence[Any]) -> Sequence[Any]:
        from dask.base import get_scheduler

        get: Any = get_scheduler(scheduler=self.scheduler)
        return get({task.key: task for task in tasks}, list(keys), **self.options)

    def map(self, name: str, function: Callable[..., Any], common: Any, items: Sequence[Any]) -> Sequence[Any]:
        """function(common, item) for each item. `common` travels to a worker once."""
        if len(items) == 1 and self.shares_memory and not self.options:
            return [function(common, items[0])]  # nothing to schedule
        from dask.task_spec import DataNode, Task

        token = uuid.uuid4().hex  # a cluster answers a key that it already holds with the old value
        shared = DataNode(f"{name}-program-{token}", common)
        tasks = [Task((f"{name}-{token}", k), function, shared.ref(), DataNode(None, x)) for k, x in enumerate(items)]
        return self.compute([shared, *tasks], [task.key for task in tasks])


def in_waves(
    runner: Runner,
    name: str,
    task: Callable[..., Any],
    common: Any,
    read: Callable[[int, int], Any],
    count: int,
    length: int,
) -> Iterator[tuple[Rows, Any]]:
    """task(common, read(start, stop)) for chunks of `length` points, a few at a time, with the rows of each."""
    starts, together = range(0, count, length), runner.wave
    for first in range(0, len(starts), together):
        spans = [(start, min(start + length, count)) for start in starts[first : first + together]]
        results = runner.map(name, task, common, [read(*span) for span in spans])
        yield from ((np.arange(*span), result) for span, result in zip(spans, results))


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def runner_for(scheduler: Any) -> Iterator[Runner]:
    if scheduler is None or scheduler in IN_PROCESS:
        threads = scheduler is None or scheduler.startswith("thread")
        yield Runner(scheduler or "threads", cores() if threads else 1, shares_memory=True)
    elif scheduler in PROCESSES:
        from concurrent.futures import ProcessPoolExecutor

        from dask.multiprocessing import get_context

        with ProcessPoolExecutor(cores(), mp_context=get_context()) as pool:  # one pool for all stages
            yield Runner(scheduler, cores(), shares_memory=False, options={"pool": pool, "chunksize": 1})
    else:
        threads = sum(scheduler.nthreads().values()) if hasattr(scheduler, "nthreads") else cores()
        yield Runner(scheduler, max(threads, 1), shares_memory=False)


def _chunks(count: int, length: int) -> list[slice]:
    length = -(-length // LANES) * LANES
    return [slice(start, start + length) for start in range(0, count, length)]


def _chunk_length(program: Program, count: int, workers: int) -> int:
    cost = 1 + len(program.code) + SAMPLES * (program.loop_end - program.loop_start)
    return count if workers == 1 else max(-(-count // (CHUNKS_A_WORKER * workers)), int(SMALLEST_TASK / cost), 1)


def _in_place(common: tuple[Finisher, Table, Rows, Values, Rows], chunk: slice) -> None:
    finisher, table, rows, values, out_rows = common
    finisher.run(table, rows[chunk], values, out_rows[chunk])


def _and_return(common: tuple[Finisher, Sequence[int]], *tables: Table) -> dict[int, Table]:
    (finisher, ranks), table = common, np.hstack(tables)
    values, rows = Values(len(table), ranks), np.arange(len(table))
    finisher.run(table, rows, values, rows)
    return {k: values.block(k) for k in finisher.blocks}


def _node(program: Program, *tables: Table) -> Table:
    return lowering.run_plainly(program, np.hstack(tables))


def run_fused(
    runner: Runner, job: Job, precision: Precision, table: Table, rows: Rows, values: Values, out_rows: Rows
) -> None:
    """One task a chunk. The `rows` of the table give the `out_rows` of the values."""
    finisher = lowering.fused(job, precision)
    chunks = _chunks(len(rows), _chunk_length(finisher.program, len(rows), runner.workers))
    name = f"integrals_{len(job.pattern.lines)}_rank_{job.rank}" + ("" if precision == DOUBLE else "_rescue")
    if runner.shares_memory:
        values.written |= finisher.blocks
        runner.map(name, _in_place, (finisher, table, rows, values, out_rows), chunks)
        return
    results = runner.map(name, _and_return, (finisher, values.ranks), [table[rows[chunk]] for chunk in chunks])
    for chunk, blocks in zip(chunks, results):
        values.put(out_rows[chunk], blocks)


def run_unfused(
    runner: Runner, job: Job, precision: Precision, table: Table, rows: Rows, values: Values, out_rows: Rows
) -> None:
    """One task for each node and chunk, named by the node's label."""
    from dask.task_spec import DataNode, Task, TaskRef

    programs, graph = lowering.unfused(job, precision), graph_of(job)
    for chunk in _chunks(len(rows), UNFUSED_CHUNK):  # the nodes are the parallelism; one chunk at a time bounds memory
        token = uuid.uuid4().hex
        points = DataNode(f"points-{token}", table[rows[chunk]])
        keys = {node: (f"{graph.nodes[node]['label']}-{token}", k) for k, node in enumerate(programs.nodes)}
        tasks = [
            Task(keys[node], _node, program, points.ref(), *(TaskRef(keys[x]) for x in needs))
            for node, (program, needs) in programs.nodes.items()
        ]
        common = DataNode(None, (programs.last, values.ranks))
        last = Task(f"result-{token}", _and_return, common, points.ref(), *(TaskRef(keys[x]) for x in job.targets))
        values.put(out_rows[chunk], runner.compute([points, *tasks, last], [last.key])[0])
