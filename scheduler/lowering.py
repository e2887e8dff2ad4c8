"""A traced graph as programs for the kernel: one for the whole graph, or one for each node."""

from __future__ import annotations

import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import kernel, program_cache
from loopdag.compiler.listing import leave_out_unused, listing, needed
from loopdag.compiler.program import Program, arithmetic, assemble
from loopdag.compiler.tape import DOUBLE, Op, Precision, Tape
from loopdag.dag.identity import Node
from loopdag.dag.leaves import LeafJob, trace_leaves
from loopdag.dag.trace import Job, Trace, graph_of, positions, trace
from loopdag.nodes.outcome import PARTS, Outcome

from .values import Rows, Values

Table = NDArray[np.float64]
Slots = list[tuple[int, int]]  # (position on the tape, plane)

WORTH_SHELVING = 10_000  # words of code, which take about 0.1 s to trace


@dataclass(frozen=True)
class Finisher:
    """A program that ends with the integrals asked for, and where each of its results goes in `Values`."""

    program: Program
    block: NDArray[np.int64]
    column: NDArray[np.int64]

    @cached_property
    def blocks(self) -> frozenset[int]:
        return frozenset(self.block.tolist())

    def run(self, table: Table, rows: Rows, values: Values, out_rows: Rows) -> None:
        start = values.starts[self.block] + self.column
        kernel.run(self.program, table, rows, values.buffer, out_rows, start, values.widths[self.block])


def run_plainly(program: Program, table: Table, rows: Rows | None = None) -> Table:
    """The results as columns."""
    rows, width = np.arange(len(table)) if rows is None else rows, len(program.result_at)
    out = np.empty((len(rows), width))
    kernel.run(program, table, rows, out.reshape(-1), np.arange(len(rows)), np.arange(width), np.full(width, width))
    return out


def program_for(tape: Tape, results: Slots, given: Slots | tuple[()] = (), first_column: int = 0) -> Program:
    """`given` stands in the table from `first_column` on."""
    columns = {position: first_column + k for k, (position, plane) in enumerate(given) if plane == 0}
    return assemble(listing(tape, [p for p, _ in results], columns), tape.precision, results, columns)


def _outputs(outcomes: Sequence[Outcome]) -> list[tuple[int, int, int]]:
    """(position, block, column) of all that is not zero by structure."""
    count = len(outcomes)
    found = [(outcome.error, len(PARTS) * count, k) for k, outcome in enumerate(outcomes)]
    for k, outcome in enumerate(outcomes):
        for part, numbers in enumerate(outcome.parts):
            found += [(position, part * count + k, column) for column, position in enumerate(numbers)]
    return [output for output in found if output[0]]


def _lean_trace(job: Job, precision: Precision) -> Trace:
    traced = trace(job, precision)
    leave_out_unused(traced.tape, (p for p, _, _ in _outputs(traced.outcomes)))
    return traced


def finisher(tape: Tape, outcomes: Sequence[Outcome], given: Slots | tuple[()] = (), first_column: int = 0) -> Finisher:
    where, block, column = np.array(_outputs(outcomes), np.int64).reshape(-1, 3).T
    return Finisher(program_for(tape, [(p, 0) for p in where.tolist()], given, first_column), block, column)


def _shelved(key: object, build: Callable[[], tuple[Program, list[Rows]]]) -> tuple[Program, list[Rows]]:
    """A program and some arrays, from an earlier process if they are slow to build."""
    if (content := program_cache.take(repr(key))) is not None:
        with np.load(io.BytesIO(content)) as arrays:
            entries = [x if x.ndim else x.item() for x in arrays.values()]
        count = len(fields(Program))
        return Program(*entries[:count]), entries[count:]
    program, more = build()
    if len(program.code) > WORTH_SHELVING:
        np.savez(file := io.BytesIO(), *astuple(program), *more)
        program_cache.put(repr(key), file.getvalue())
    return program, more


@lru_cache(maxsize=256)
def fused(job: Job, precision: Precision) -> Finisher:
    def build() -> tuple[Program, list[Rows]]:
        traced = _lean_trace(job, precision)
        built = finisher(traced.tape, traced.outcomes)
        return built.program, [built.block, built.column]

    program, places = _shelved((job, precision), build)
    return Finisher(program, *places)


@lru_cache(maxsize=64)
def leaves(job: LeafJob) -> Program:
    def build() -> tuple[Program, list[Rows]]:
        tape, results = trace_leaves(job, DOUBLE)
        return program_for(tape, [(p, 0) for p in results]), []

    return _shelved(job, build)[0]


@dataclass(frozen=True)
class Unfused:
    """Each program reads the point's columns, followed by the results of the nodes that it needs."""

    nodes: dict[Node, tuple[Program, Sequence[Node]]]
    last: Finisher


@lru_cache(maxsize=8)
def unfused(job: Job, precision: Precision) -> Unfused:
    traced, graph = _lean_trace(job, precision), graph_of(job)
    steps = traced.tape.steps
    live = {p for p in needed(steps, (p for p, _, _ in _outputs(traced.outcomes))) if steps[p].op < Op.CONSTANT}

    def slots(value: Any) -> Slots:
        own = sorted(live.intersection(positions(value)))
        return [(p, plane) for p in own for plane in range(arithmetic(steps[p].grade, precision))]

    held = {node: slots(value) for node, value in traced.values.items()}

    def given(nodes: Iterable[Node]) -> Slots:
        return [slot for node in nodes for slot in held[node]]

    width, programs = job.width, dict[Node, tuple[Program, Sequence[Node]]]()
    for node in graph.graph["order"]:
        needs = list(graph.predecessors(node))
        programs[node] = program_for(traced.tape, held[node], given(needs), width), needs
    return Unfused(programs, finisher(traced.tape, traced.outcomes, given(job.targets), width))
