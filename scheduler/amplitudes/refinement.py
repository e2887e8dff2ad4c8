"""Makes the tensors of some points more accurate than `rtol`, because their sum cancels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopdag.compiler.program import LANES
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, EXTENDED, Precision
from loopdag.dag.expansions import INVARIANT, SPLITTING
from loopdag.dag.graph import Ran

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


def _cases_of_followers(chunk: Chunk) -> list[Case]:
    """A shift of k would cost them digits, so they are computed on their own."""
    return [case for diagram, _ in chunk.plan.followers for case in chunk.cases(diagram)]


def part_of(chunk: Chunk, rows: Rows) -> Chunk:
    """A new chunk of these rows, with room for two words."""
    assert chunk.legs is not None
    return Chunk(chunk.plan, chunk.table[rows], chunk.values.taken(rows, 2), chunk.settings, chunk.legs.at(rows))


def extended(chunk: Chunk) -> Chunk:
    """All tensors anew, as `run_chunk` would give them, but with more bits and in two words."""
    count = len(chunk.table)
    chunk = replace(chunk, values=Values.zeros(count, chunk.plan.ranks, words=2))
    (shared, rows, others), followers = chunk.by_graph(cases := chunk.all_cases()), _cases_of_followers(chunk)
    if len(rows):
        chunk.report.ran[Ran(shared)] = None
        table = np.column_stack([chunk.table, np.zeros(count)])  # no bits to spare
        chunk.report.computed += evaluate(shared, EXTENDED, table, rows, chunk.values, chunk.runner)
        chunk.report.stages["double_double"] += sum(len(case.rows) for case in cases if chunk.is_shared(case))
    for case in (*others, *followers):  # the rescue takes these, each with the rules of its own pattern
        chunk.report.ran[Ran(case.plan, case.diagram, shared)] = None
        chunk.values.errors[chunk.plan.spans[case.diagram], case.rows] = np.nan
    rescue(chunk, [*cases, *followers], WIDE_STAGES, EXTENDED)
    chunk.mark_no_value()
    chunk.finish()
    return chunk


def refined(chunk: Chunk, rtol: float, had: Precision) -> Chunk:
    """Its values have two words, and `had` some precision so far."""
    chunk = replace(chunk, settings=replace(chunk.settings, rtol=rtol))
    cases = [*chunk.all_cases(), *_cases_of_followers(chunk)]
    _all_in_one_graph(chunk, cases, chunk.missing(cases), had)
    rescue(chunk, cases, WIDE_STAGES, had)
    chunk.finish()
    return chunk
