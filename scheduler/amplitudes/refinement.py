"""Makes the tensors of some points more accurate than `rtol`, because their sum cancels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopdag.compiler.program import LANES
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, EXTENDED, Precision
from loopdag.dag.expansions import INVARIANT, SPLITTING
from loopdag.dag.graph import Ran

from ..cache.results import ResultCache
from ..chunk import Case, Chunk
from ..execution import evaluate
from ..rescue import EVERY, STAGES, Stage, bits_lacking, rescue
from ..values import Rows, Values

# For results of two words.
WIDE_STAGES = (
    Stage("small_momenta", DOUBLE_DOUBLE, {INVARIANT: 2e-3, SPLITTING: 1e-3}, whole=True),
    *(stage for stage in STAGES if stage.precision != DOUBLE),
)


def _all_in_one_graph(chunk: Chunk, cases: Sequence[Case], missing: Sequence[Case], had: Precision) -> None:
    """Where most diagrams miss, the shared graph in double-doubles is quicker than each of them on its own.

    Less than a tile of points does not repay its tracing.
    """
    plan, count = chunk.plan, len(chunk.table)
    misses, sharing = np.zeros(count), np.zeros(count)
    for case in missing:
        misses[case.rows] += 1
    for case in filter(chunk.is_shared, cases):
        sharing[case.rows] += 1
    inexact = sum(chunk.values.written[0, span].any() for span in plan.spans)
    rows = np.flatnonzero((2 * misses > inexact) & (sharing == len(plan.loops)))
    if not plan.followers and len(rows) >= LANES:
        spare_bits = np.maximum(DOUBLE_DOUBLE.bits - had.bits - bits_lacking(chunk, np.arange(count)), 0)
        chunk.values.clear(EVERY, rows)
        table = np.column_stack([chunk.table, spare_bits])
        chunk.report.computed += evaluate(plan, DOUBLE_DOUBLE, table, rows, chunk.values, chunk.runner)
        chunk.report.stages["double_double"] += len(rows) * len(plan.loops)


def extended(chunk: Chunk) -> Chunk:
    """In place of `run_chunk`, where doubles would be in vain. Its results have two words."""
    count = len(chunk.table)
    chunk = replace(chunk, values=Values.zeros(count, chunk.plan.ranks, words=2))
    shared, rows, others = chunk.by_graph(cases := chunk.all_cases())
    if len(rows):
        chunk.report.ran[Ran(shared)] = None
        table = np.column_stack([chunk.table, np.zeros(count)])  # no bits to spare
        chunk.report.computed += evaluate(shared, EXTENDED, table, rows, chunk.values, chunk.runner)
    chunk.report.stages["double_double"] += sum(len(case.rows) for case in cases)
    chunk.report.rescued.add(rows)
    for case in others:  # the rescue takes these, each with the rules of its own pattern
        chunk.report.ran[Ran(case.plan, case.diagram, shared)] = None
        chunk.values.errors[chunk.plan.spans[case.diagram], case.rows] = np.nan
    rescue(chunk, cases, WIDE_STAGES, EXTENDED)
    chunk.mark_no_value()
    chunk.finish()
    return chunk


def part_of(chunk: Chunk, rows: Rows, words: int) -> Chunk:
    assert chunk.legs is not None
    return Chunk(chunk.plan, chunk.table[rows], chunk.values.taken(rows, words), chunk.settings, chunk.legs.at(rows))


def refined(chunk: Chunk, rows: Rows, rtol: float, words: int, had: Precision) -> Chunk:
    """A new chunk of these rows, which `had` some precision so far. The cache holds values of one word."""
    settings = replace(chunk.settings, rtol=rtol, cache=chunk.settings.cache if words == 1 else None)
    part = replace(part_of(chunk, rows, words), settings=settings)
    cases = [*part.all_cases(), *(case for diagram, _ in part.plan.followers for case in part.cases(diagram))]
    cache = ResultCache(part)
    _all_in_one_graph(part, cases, todo := cache.recall(part.missing(cases)), had)
    rescue(part, cases, STAGES[1:] if words == 1 else WIDE_STAGES, had)
    cache.keep(todo)
    part.finish()
    return part
