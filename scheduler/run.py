"""The one function that every entry point calls, and what it does with each chunk of points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import precision_of
from loopdag.compiler.tape import DOUBLE
from loopdag.dag import mismatch
from loopdag.dag.diagrams import Diagrams
from loopdag.dag.graph import Ran
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.dag.table import on_shell, table_of
from loopdag.nodes.columns import Columns
from loopdag.nodes.shells.flags import ShellFlag

from .cache.results import POINTS, PRECISE_POINTS, ResultCache
from .chunk import Case, Chunk
from .execution import evaluate
from .followers import follow
from .precise import first_bits
from .rescue import STAGES, rescue, stage_name
from .settings import Report, Settings
from .tasks import HERE, Runner, runner_for, spans
from .values import Blocks, Rows, Values, numbers_a_point, untouched_zeros

Request = Plan | Diagrams  # one loop with its table of points, or diagrams with the momenta of their legs
Read = Callable[[int, int], Table]  # the points from a start to a stop
Item = tuple[int, Table, Values | None]  # of a chunk: its start, its points, and where its results belong

# A batch runs in chunks, so that the memory beside the result does not grow with it.
LONGEST_CHUNK = 1 << 16
REMOTE_BYTES = 1 << 26  # of the results of a chunk, where they are copied back from other processes
PRECISE_CHUNK = 256
PROCESS_BYTES, PROCESS_CHUNK = 1 << 27, 2048  # the most that the tensors of all diagrams take, and the most points


class Work(NamedTuple):
    """What a call asks of each chunk of its points."""

    name: str
    task: Callable[[tuple[Any, Settings, Runner], Item], tuple[Any, Report]]
    request: Any
    length: Callable[[Runner], int]  # of a chunk
    as_tasks: bool  # whether each chunk is one task, if there are enough of them
    put: Callable[[Any, slice], None]  # keeps the answer of a chunk
    room: Callable[[int, int], Values] | None = None  # for tasks that share our memory to write into


def run_work(work: Work, read: Read, count: int, settings: Settings, scheduler: Any) -> Report:
    """With enough chunks, each is one task. Else they run in turn, and their parts are the tasks."""
    report, exact = Report(), settings.digits is not None
    settings = settings if settings.points == count else replace(settings, points=count)
    is_one_task = count == 1 and scheduler is None and settings.fuse  # which does not repay a pool of threads
    with runner_for(HERE if is_one_task else scheduler, settings.fuse) as runner:
        chunks = spans(count, work.length(runner))
        enough = work.as_tasks and runner.fuse and 2 * len(chunks) > max(runner.workers, 2)
        keeps_tensors = not (work.room or exact or runner.shares_memory)  # sending them takes longer than making them
        whole = keeps_tensors or (enough and not (exact and runner.shares_memory))
        outer, inner = (runner, HERE) if whole else (HERE, runner)

        def item(start: int, stop: int) -> Item:
            return start, read(start, stop), work.room(start, stop) if work.room and outer.shares_memory else None

        for rows, (answer, part) in outer.in_waves(work.name, work.task, (work.request, settings, inner), item, chunks):
            work.put(answer, rows)
            report.absorb(part, rows.start)
    return report


def run(request: Request, read: Read, count: int, settings: Settings, scheduler: Any) -> tuple[Values, Report]:
    """All integrals of a request at `count` points."""
    plan, name = (request, "cached") if isinstance(request, Plan) else (request.plan, "plan")
    unlikely = b"" if plan is request else _absent_poles(plan)
    zeros = untouched_zeros if settings.cache else np.zeros  # the entries of a cache take memory too
    values = Values.zeros(count, plan.ranks, bool(settings.digits), unlikely, doubles=zeros)
    length, as_tasks = partial(chunk_length, request, settings), plan is not request or bool(settings.cache)
    work = Work(name, _tensors, request, length, as_tasks, values.accept, values.rows)
    return values, run_work(work, read, count, settings, scheduler)


@owned(16)
def _absent_poles(plan: Plan) -> bytes:
    """For each of PARTS and each integral, whether it vanishes at a point without coincidences."""
    infrared = [alone.pattern.has_infrared_pole(x) for alone in plan.alone for x in alone.targets[0]]
    ir, uv = np.array([infrared, [x.mass_dimension >= 0 for integrals in plan.targets for x in integrals]])
    return (~np.array([np.ones_like(uv), ir | uv, ir, uv])).tobytes()


@owned(16)
def _bytes_a_point(plan: Plan) -> int:
    own = (loop for loop in plan.loops if not loop.follows or loop.follows.same_line)
    return sum(8 * numbers_a_point(tuple(range(loop.wanted.rank + 1))) for loop in own)


def process_chunk(diagrams: Diagrams) -> int:
    return min(1 << (max(PROCESS_BYTES // _bytes_a_point(diagrams.plan), 16).bit_length() - 1), PROCESS_CHUNK)


def chunk_length(request: Request, settings: Settings, runner: Runner) -> int:
    """Where the bits or the keys of the cache depend on it, it does not depend on the runner."""
    if isinstance(request, Diagrams):
        return 1 if settings.digits else process_chunk(request)
    if settings.cache and settings.digits:
        return PRECISE_POINTS if runner.shares_memory or settings.has_format_1 else 1
    if settings.cache or settings.digits:
        return POINTS if settings.cache else PRECISE_CHUNK
    return min(LONGEST_CHUNK, REMOTE_BYTES // (1 if runner.shares_memory else 8 * numbers_a_point(request.ranks)))


def _tensors(common: tuple[Request, Settings, Runner], item: Item) -> tuple[Values | Blocks, Report]:
    (request, settings, runner), (start, points, values) = common, item
    chunk = new_chunk(request, points, settings, values)
    chunk.runner, chunk.start = runner, start
    run_chunk(chunk)
    return chunk.values if values else chunk.values.blocks(), chunk.report


def new_chunk(request: Request, points: Table, settings: Settings, values: Values | None = None) -> Chunk:
    if isinstance(request, Plan):
        values = values or Values.zeros(len(points), request.ranks, points.dtype == object)
        precision = precision_of(first_bits(settings.accuracy)) if settings.digits else DOUBLE
        return Chunk(request, points, values, settings, precision)
    legs = on_shell(request, points, settings.limits, first_bits(settings.accuracy))
    chunk = new_chunk(legs.diagrams.plan, table_of(legs, points[:, Columns.mu2]), settings, values)
    chunk.legs = legs
    if legs.doubtful.any():
        chunk.report.findings[ShellFlag.DOUBTFUL].add(np.flatnonzero(legs.doubtful))
    return chunk


def run_chunk(chunk: Chunk) -> Chunk:
    """Reduces the diagrams, rescues them where they miss, and makes those that follow from them."""
    cases, cache = chunk.all_cases(), ResultCache(chunk)
    chunk.report.ran = dict.fromkeys(_graphs(chunk, cases))
    if chunk.settings.has_format_1:
        from .cache import format1  # late, as few runs need it

        cache.older = format1.entries(cache, cases)

    for some in cache.found_together(cases):
        if todo := cache.recall(some):
            _reduce(chunk, todo, cache)
            rescue(chunk, todo)
            _add_mismatch(chunk, todo)
            cache.keep(todo)
    for diagram, rows in chunk.no_value:
        chunk.values.errors[chunk.plan.spans[diagram], rows] = np.nan

    for generation in chunk.generations:
        lost: list[Case] = []
        for diagram, follows in generation:
            cache.count_follower(diagram, follows.source, follow(chunk, diagram, follows))
            if follows.same_line and (missed := chunk.missed(chunk.plan.spans[diagram])).any():
                lost += cache.recall(chunk.cases(diagram, np.flatnonzero(missed)))  # the shift cancels too much there
        rescue(chunk, lost, STAGES)
        cache.keep(lost)
    chunk.finish()
    return chunk


def _reduce(chunk: Chunk, cases: Sequence[Case], cache: ResultCache) -> None:
    """The first stage: all diagrams in one graph, and then on its own each that has another pattern."""

    def reduce(plan: Plan, table: Table, rows: Rows, first: int) -> None:
        if cache.store:
            from .cache.leaves import with_leaves

            plan, table = with_leaves(cache, plan, table, rows)
        chunk.report.computed += evaluate(plan, chunk.precision, table, rows, chunk.values, chunk.runner, first)

    shared, rows, others = chunk.by_graph(cases)
    if len(rows):
        reduce(shared, chunk.table, rows, 0)
    for case in others:
        if len(rows):
            chunk.values.clear(chunk.plan.spans[case.diagram], case.rows)
        reduce(case.plan, chunk.table_of(case.diagram), case.rows, chunk.plan.spans[case.diagram].start)
    chunk.report.stages[stage_name(chunk.precision)] += sum(len(case.rows) for case in cases)


def _add_mismatch(chunk: Chunk, cases: Sequence[Case]) -> None:
    """Stated invariants may have been moved."""
    for diagram, plan, rows in cases if chunk.plan.columns.has_invariants else ():
        errors = chunk.values.errors[chunk.plan.spans[diagram]]
        if plan.has_fifteen_invariants:
            moved = mismatch.of_four_dimensions(plan, chunk.table_of(diagram, rows), chunk.precision)
            errors[:, rows] += moved * (errors[:, rows] != 0)
        elif mismatch.is_fitted(plan) and not chunk.settings.digits:
            errors[:, rows] += mismatch.of_fit(plan, chunk.table[rows])


def _graphs(chunk: Chunk, cases: Sequence[Case]) -> Iterator[Ran]:
    if chunk.plan.sharing is None:
        yield from (Ran(case.plan) for case in cases)
        return
    shared, _, others = chunk.by_graph(cases)
    yield from [Ran(shared)] * bool(shared.sources)
    yield from (Ran(case.plan, case.diagram, shared) for case in others)
