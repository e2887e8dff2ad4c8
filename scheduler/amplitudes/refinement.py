"""Makes the tensors of some points more accurate than `rtol`, because their sum cancels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE
from loopdag.dag.expansions import INVARIANT, SPLITTING

from ..cache.results import ResultCache
from ..chunk import Case, Chunk
from ..execution import evaluate
from ..rescue import EVERY, STAGES, Stage, bits_lacking, rescue
from ..values import Rows

# For results of two words.
WIDE_STAGES = (
    Stage("small_momenta", DOUBLE_DOUBLE, {INVARIANT: 2e-3, SPLITTING: 1e-3}, whole=True),
    *(stage for stage in STAGES if stage.precision != DOUBLE),
)


def _all_in_one_graph(chunk: Chunk, cases: Sequence[Case], missing: Sequence[Case]) -> None:
    """Where most diagrams miss, the shared graph in double-doubles is quicker than each of them on its own."""
    plan, count = chunk.plan, len(chunk.table)
    misses, sharing = np.zeros(count), np.zeros(count)
    for case in missing:
        misses[case.rows] += 1
    for case in filter(chunk.is_shared, cases):
        sharing[case.rows] += 1
    inexact = sum(chunk.values.written[0, span].any() for span in plan.spans)
    if not plan.followers and len(rows := np.flatnonzero((2 * misses > inexact) & (sharing == len(plan.loops)))):
        spare_bits = np.maximum(DOUBLE_DOUBLE.bits - DOUBLE.bits - bits_lacking(chunk, np.arange(count)), 0)
        chunk.values.clear(EVERY, rows)
        table = np.column_stack([chunk.table, spare_bits])
        chunk.report.computed += evaluate(plan, DOUBLE_DOUBLE, table, rows, chunk.values, chunk.runner)
        chunk.report.stages["double_double"] += len(rows) * len(plan.loops)


def refined(chunk: Chunk, rows: Rows, rtol: float, words: int) -> Chunk:
    """A new chunk of these rows. The cache holds values of one word."""
    assert chunk.legs is not None
    settings = replace(chunk.settings, rtol=rtol, cache=chunk.settings.cache if words == 1 else None)
    part = Chunk(chunk.plan, chunk.table[rows], chunk.values.taken(rows, words), settings, chunk.legs.at(rows))
    cases = [*part.all_cases(), *(case for diagram, _ in part.plan.followers for case in part.cases(diagram))]
    cache = ResultCache(part)
    _all_in_one_graph(part, cases, todo := cache.recall(part.missing(cases)))
    rescue(part, cases, STAGES[1:] if words == 1 else WIDE_STAGES)
    cache.keep(todo)
    part.finish()
    return part
