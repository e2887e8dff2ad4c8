"""Runs a schedule: as Dask tasks over slices of the points, or with its groups as the tasks."""

from __future__ import annotations

import uuid
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from loopdag.compiler import machine, multiprecision
from loopdag.compiler.kernel import NO_WORKSPACE, Workspace
from loopdag.compiler.machine import Table
from loopdag.compiler.programs.program import LANES
from loopdag.compiler.tape import COMPILED, Precision
from loopdag.dag.plan import Plan

from . import low_words, progress
from .schedule import Linked, Schedule, link, schedule_of
from .tasks import CHUNKS_A_WORKER, Runner, spans
from .values import Blocks, Rows, Values

if TYPE_CHECKING:
    from dask.task_spec import DataNode, Task

SMALLEST_TASK = 3e7  # words of code times points: about 2 ms, far above what Dask spends on a task
LONGEST_PASS = 2e8  # in the same unit. The kernel cannot be interrupted, and in quad-doubles this takes a second.
WORKSPACE_BYTES = 1 << 24  # so that it stays in the L3 cache
SHARES_A_WORKER = 12  # of a quadrature in multiprecision
UNFUSED_BYTES = 1 << 28  # of all slots of the points that are handed to Dask together


def evaluate(
    plan: Plan,
    precision: Precision,
    table: Table,
    rows: Rows,
    values: Values,
    runner: Runner,
    first: int = 0,
    spare_bits: Table | None = None,
) -> int:
    """The pipeline: plan, graph, schedule, tasks, kernels, values. Returns how many node values were computed.

    The `rows` of the table give the same rows of the values, from the integral `first` on. Above doubles, the
    quadrature of each row may fall short of a compiled precision by its `spare_bits`.
    """
    if precision in COMPILED[1:]:
        table = np.column_stack([table, np.zeros(len(table)) if spare_bits is None else spare_bits])
    if values.words == 1:
        return execute(schedule_of(plan, precision, runner.fuse), table, rows, values, runner, first)
    computed = execute(low_words.schedule_of(plan, precision), table, rows, values, runner, first)
    low_words.lower_errors(values.errors[first : first + len(plan.ranks)], rows)
    return computed


def execute(schedule: Schedule, table: Table, rows: Rows, values: Values, runner: Runner, first: int = 0) -> int:
    exact, (part, integral) = table.dtype == object, schedule.blocks
    values.written[part, first + integral] = True
    if not runner.fuse or (exact and not runner.shares_memory and len(rows) < runner.workers):
        length = 1 if exact else max(UNFUSED_BYTES // (8 * schedule.slots + 1), LANES)
        some = [rows[start:stop] for start, stop in spans(len(rows), length)]
        computed = sum(_groups_as_tasks(schedule, table, own, values, runner, first) for own in some)
    elif runner.shares_memory:
        some = _slices(schedule, rows, 1 if exact else runner.workers, exact)  # multiprecision holds the GIL
        computed = sum(runner.map(schedule.name, _in_place, (schedule, table, values, first), some))
    else:
        some, computed = _slices(schedule, rows, runner.workers, exact), 0
        ranks = values.ranks[first : first + integral.max(initial=0) + 1]
        for own, (blocks, count) in zip(
            some, runner.map(schedule.name, _remote, (schedule, ranks), [table[x] for x in some])
        ):
            values.put(blocks, own, first)
            computed += count
    for numbers in schedule.copies:
        source, *others = (slice(first + k, first + k + 1) for k in numbers)
        for other in others:
            values.copy(other, rows, values, source, rows)
    return computed


def _slices(schedule: Schedule, rows: Rows, workers: int, exact: bool) -> list[Rows]:
    if workers == 1:
        return [rows]
    length = -(-len(rows) // (CHUNKS_A_WORKER * workers))
    if not exact:
        length = -(-max(length, int(SMALLEST_TASK / (schedule.cost + 1))) // LANES) * LANES
    return [rows[start:stop] for start, stop in spans(len(rows), length)]


def passes(
    table: Table, rows: Rows, slots: int, room: int = WORKSPACE_BYTES, cost: int = 0
) -> Iterator[tuple[Rows, Table]]:
    """Some of the rows at a time, with their workspace: (tiles, slots, lanes).

    A pass has as many whole tiles as there is room for. The rest is a tile of its own, which groups then fill.
    Its values move one by one, so more than half a tile is quicker with its last row repeated.
    """
    if slots and table.dtype != object and 2 * (len(rows) % LANES) > LANES:
        rows = np.append(rows, [rows[-1]] * (-len(rows) % LANES))
    tiles = max(int(min(room / (8 * slots + 1), LONGEST_PASS / (cost + 1))) // LANES, 1)
    length = 1 if table.dtype == object else tiles * LANES
    whole = len(rows) - len(rows) % LANES if slots else len(rows)
    space = np.empty(slots * min(length, len(rows)), table.dtype)
    for part in (rows[:whole], rows[whole:]):
        for start, stop in spans(len(part), length):
            count = stop - start
            width = min(count, LANES) if slots else 1
            yield part[start:stop], space[: slots * count].reshape(count // width, slots, width)


def places(linked: Linked, values: Values, first: int) -> tuple[Rows, Rows]:
    """Where the results of each group start in the buffer, and how far apart the points stand."""
    part, integral, column = linked.results
    block = part * len(values.ranks) + first + integral
    return values.starts.take(block) + column, values.widths.take(block[linked.first_group])


def _in_place(common: tuple[Schedule, Table, Values, int], rows: Rows) -> int:
    """The task in which all steps of a schedule are fused."""
    schedule, table, values, first = common
    bound = places(linked := schedule.linked, values, first)
    for some, slots in passes(table, rows, schedule.slots, cost=schedule.cost):
        machine.run(linked.programs, table, some, values.buffer, some, *bound, Workspace(slots, *linked.passing))
        progress.advance(len(some))
    return linked.nodes * len(rows)


def _remote(common: tuple[Schedule, tuple[int, ...]], table: Table) -> tuple[Blocks, int]:
    schedule, ranks = common
    values = Values.zeros(len(table), ranks, table.dtype == object)
    values.written[...], values.written[schedule.blocks] = False, True
    return values.blocks(), _in_place((schedule, table, values, 0), np.arange(len(table)))


def _loaded(table: Table, picks: list[Rows], *stored: tuple[Table, Table]) -> Table:
    """(loads, points). The last of the `picks` puts them in the order of the program."""
    pieces = [np.empty((0, len(table)), table.dtype), *(slots[pick] for (_, slots), pick in zip(stored, picks))]
    return np.concatenate(pieces)[picks[-1]]


def _group(code: machine.Program, table: Table, picks: list[Rows], *stored: tuple[Table, Table]) -> tuple[Table, Table]:
    """The task of one group: its results (points, results), and what it stores (slots, points)."""
    loaded = _loaded(table, picks, *stored)
    slots = np.concatenate([loaded, np.empty((machine.stores(code), len(table)), table.dtype)])
    workspace = Workspace(slots[None], np.arange(len(loaded)), np.array([len(loaded)]), NO_WORKSPACE.groups)
    return machine.columns(code, table, workspace=workspace), slots[len(loaded) :].copy()


Begun = tuple[multiprecision.Program, multiprecision.State]


def _before_loop(code: multiprecision.Program, table: Table, picks: list[Rows], *stored: tuple[Table, Table]) -> Begun:
    return code, multiprecision.begin(code, table[0], _loaded(table, picks, *stored)[:, 0].tolist())


def _turns(begun: Begun, share: int, shares: int) -> dict[int, object]:
    return multiprecision.turns(*begun, share, shares)


def _after_loop(begun: Begun, *shares: dict[int, object]) -> tuple[Table, Table]:
    results, stores = multiprecision.end(*begun, *shares)
    return np.array([results], object), np.array(stores, object)[:, None]


def _results(answer: tuple[Table, Table]) -> Table:
    return answer[0]


def _tasks_of_group(key: object, code: DataNode, inputs: list[object], shares: int, name: str) -> Iterator[Task]:
    """The quadrature is most of the work in multiprecision, so the workers share its samples.

    A cluster spreads tasks evenly if many of them have one name and one input. Else it keeps them beside their inputs.
    """
    from dask.task_spec import Task

    if shares == 1 or not isinstance(code.value, multiprecision.Program) or not code.value.listing.loop:
        yield Task(key, _group, code.ref(), *inputs)
        return
    before = Task((f"quadrature-begin-{name}", 0), _before_loop, code.ref(), *inputs)
    turns = [Task((f"quadrature-{name}", k), _turns, before.ref(), k, shares) for k in range(shares)]
    yield from (before, *turns, Task(key, _after_loop, before.ref(), *(x.ref() for x in turns)))


def _groups_as_tasks(schedule: Schedule, table: Table, rows: Rows, values: Values, runner: Runner, first: int) -> int:
    """Dask gets the edges between the groups. A task is named by the label of its last node."""
    from dask.task_spec import DataNode, Task, TaskRef

    token = uuid.uuid4().hex  # a cluster answers a key that it already holds with the old value
    points, keys = DataNode(f"points-{token}", table[rows]), list[str | tuple[str, int]]()
    tasks, firsts = list[Task | DataNode]([points]), np.concatenate([step.stores for step in schedule.steps])
    finishing, unused = dict[object, tuple[Rows, Rows]](), set[object]()
    for number, step in enumerate(schedule.steps):
        tasks.append(code := DataNode(f"program-{number}-{token}", step.program))
        starts, stride = places(link([step]), values, first)
        for labels, loads, start in zip(step.labels, step.loads, starts.reshape(step.integral.shape)):
            name, owner = f"{len(keys)}-{token}", np.searchsorted(firsts, loads, side="right") - 1
            key = (f"{labels[-1]}-{token}", len(keys)) if labels else f"{schedule.name}-{name}"
            sources = np.unique(owner).tolist()
            picks = [loads[owner == k] - firsts[k] for k in sources] + [np.argsort(np.argsort(owner, kind="stable"))]
            inputs = [points.ref(), DataNode(None, picks), *(TaskRef(keys[k]) for k in sources)]
            tasks += _tasks_of_group(key, code, inputs, SHARES_A_WORKER * runner.workers if runner.fuse else 1, name)
            unused.difference_update(keys[k] for k in sources)
            keys.append(key)
            unused.add(key)
            if len(start):
                tasks.append(Task(f"result-{name}", _results, TaskRef(key)))
                finishing[tasks[-1].key] = start, stride
    for (start, stride), results in zip(finishing.values(), runner.compute(tasks, [*finishing, *unused])):
        values.buffer[start + rows[:, None] * stride] = results
    return sum(step.nodes for step in schedule.steps) * len(rows)
