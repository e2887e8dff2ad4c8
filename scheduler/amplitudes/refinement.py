"""Makes the tensors of some points more accurate than `rtol`, because their sum cancels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.programs.program import LANES
from loopdag.compiler.tape import DOUBLE_DOUBLE, EXTENDED, Precision

from ..chunk import Case, Chunk
from ..execution import evaluate
from ..rescue import bits_lacking, rescue, stage_name
from ..run import run_chunk
from ..settings import NO_ROWS, Report
from ..values import EVERY, Rows, Values


def _where_wanted(cases: Sequence[Case], wanted: NDArray[np.bool_]) -> list[Case]:
    return [x._replace(rows=rows) for x in cases if len(rows := x.rows[wanted[x.diagram, x.rows]])]


def _all_in_one_graph(chunk: Chunk, cases: Sequence[Case], wanted: NDArray[np.bool_]) -> Rows:
    """Where most diagrams miss, the shared graph in double-doubles is quicker than each of them on its own.

    Less than a tile of points does not repay its tracing. Returns the rows that it has computed.
    """
    plan, count = chunk.plan, len(chunk.table)
    misses, sharing = np.zeros(count), np.zeros(count)
    for case in chunk.missing(_where_wanted(cases, wanted)):
        misses[case.rows] += 1
    for case in filter(chunk.is_shared, cases):
        sharing[case.rows] += 1
    inexact = sum(chunk.values.written[0, span].any() for span in plan.spans)
    if len(rows := np.flatnonzero((2 * misses > inexact) & (sharing == len(plan.loops)))) >= LANES:
        spare_bits = np.maximum(DOUBLE_DOUBLE.bits - chunk.precision.bits - bits_lacking(chunk, np.arange(count)), 0)
        chunk.values.clear(EVERY, rows)
        chunk.report.computed += evaluate(
            plan, DOUBLE_DOUBLE, chunk.table, rows, chunk.values, chunk.runner, 0, spare_bits
        )
        chunk.report.stages[stage_name(DOUBLE_DOUBLE)] += len(rows) * len(plan.loops)
        return rows
    return NO_ROWS


def _in_two_words(chunk: Chunk, rows: Rows, precision: Precision) -> Chunk:
    """A new chunk of these rows, without values. The cache holds only one word."""
    assert chunk.legs is not None
    values, settings = Values.zeros(len(rows), chunk.plan.ranks, words=2), replace(chunk.settings, cache=None)
    return Chunk(chunk.plan, chunk.table[rows], values, settings, precision, chunk.legs.at(rows), chunk.runner)


def part_of(chunk: Chunk, rows: Rows) -> Chunk:
    """The tensors of these rows, with room for two words."""
    part = _in_two_words(chunk, rows, chunk.precision)
    part.values.copy(EVERY, np.arange(len(rows)), chunk.values, EVERY, rows)
    return part


def extended(chunk: Chunk, rows: Rows) -> Chunk:
    """The tensors of these rows anew, with more bits and in two words."""
    return run_chunk(_in_two_words(chunk, rows, EXTENDED))


def refine(chunk: Chunk, rtol: float, wanted: NDArray[np.bool_]) -> Report:
    """Computes tensors of a finished chunk again, where they miss this `rtol` and are `wanted`: (diagrams, points)."""
    chunk, errors, wanted = replace(chunk, report=Report()), chunk.values.errors, wanted.copy()
    strict = replace(chunk, settings=replace(chunk.settings, rtol=rtol))
    np.divide(errors, 1 + errors, out=errors, where=errors < np.inf)  # as they were before `finish`
    cases = chunk.all_cases()
    wanted[:, _all_in_one_graph(strict, cases, wanted)] = True  # that graph has replaced the others too
    rescue(strict, _where_wanted(cases, wanted))
    chunk.finish()
    return chunk.report
