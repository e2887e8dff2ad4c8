"""Runs a diagram again, with more care, at the points where it misses the accuracy asked for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from types import MappingProxyType
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.compiler.tape import COMPILED, DOUBLE, DOUBLE_DOUBLE, EXTENDED, QUAD_DOUBLE, TRIPLE_DOUBLE, Precision
from loopdag.dag.expansions import (
    DEPENDENCE,
    GRAM,
    INVARIANT,
    SPLITTING,
    Thresholds,
    expansions,
    has_light_like_tensors,
)
from loopdag.dag.graph import undefined_targets
from loopdag.dag.identity import MOST_LINES
from loopdag.dag.plan import Expansion, Plan

from .chunk import Case, Chunk
from .execution import evaluate
from .groups import in_standard_order
from .precise import Solver, Value, values_at
from .tasks import HERE, Runner, spans
from .values import EVERY, Rows, Values


class Stage(NamedTuple):
    """With thresholds, it takes only the points at which something of the first kind lies below its threshold."""

    name: str
    precision: Precision
    thresholds: Thresholds = MappingProxyType({})
    terms: int = 0  # of the series at a small Gram determinant
    whole: bool = False  # whether all invariants of a loop must be small
    lines: range = range(MOST_LINES + 1)  # of the loops that it is for
    least_error: float = 0.0
    light_like: bool = False  # whether its bits are for triangles with such a leg; the quadrature stays in doubles


FEW, MANY = range(5), range(5, MOST_LINES + 1)
DEPENDENT = {DEPENDENCE: 1e-11}
# Other rules need a new program for each choice of lines, and a large loop has many choices. So more digits come
# first, except where no number of digits helps, or where the choices are few.
STAGES = (
    Stage("double", DOUBLE),
    Stage("small_momenta", DOUBLE, {INVARIANT: 2e-3, SPLITTING: 1e-3}, whole=True),
    Stage("dependent_lines", DOUBLE, DEPENDENT, least_error=0.1),
    Stage("without_gram", DOUBLE, {GRAM: 1e-9}, 2, lines=FEW),  # the series leaves 1e-18
    Stage("without_gram", DOUBLE, {GRAM: 1e-15} | DEPENDENT, 2, lines=MANY, least_error=0.1),
    Stage("light_like", EXTENDED, light_like=True),
    Stage("double_double", DOUBLE_DOUBLE),
    Stage("dependent_lines", DOUBLE_DOUBLE, DEPENDENT, least_error=0.1),
    Stage("without_gram", DOUBLE_DOUBLE, {GRAM: 1e-9}, 2, lines=FEW),
    Stage("triple_double", TRIPLE_DOUBLE),
    Stage("without_gram", DOUBLE_DOUBLE, {GRAM: 1e-9} | DEPENDENT, 2, lines=MANY),
    Stage("quad_double", QUAD_DOUBLE),
    Stage("dependent_lines", QUAD_DOUBLE, DEPENDENT),
    Stage("small_momenta", QUAD_DOUBLE, {INVARIANT: 1e-6, SPLITTING: 1e-6}),
    Stage("without_gram", QUAD_DOUBLE, {GRAM: 1e-5, INVARIANT: 1e-6, SPLITTING: 1e-6} | DEPENDENT, 5),
)
WIDE_STAGES = (  # for results of two words
    STAGES[1]._replace(precision=DOUBLE_DOUBLE),
    *(stage for stage in STAGES if stage.precision.bits > EXTENDED.bits),
)
LAST_STAGE = "multiprecision"
EXTRA_BITS = 6  # beyond those that a point lacks: they cost little, and what is derived from it keeps a margin
TELLING_ERROR = 0.5  # a larger one is relative to a value that may be mostly error
BEYOND_DOUBLES = 1e-13  # an error that boxes in doubles seldom keep to
FEWEST_POINTS_TO_SEND = 64  # to other processes, in a compiled stage: fewer are done before a task would start


def stage_name(precision: Precision) -> str:
    enough = (x.name for x in STAGES if x.precision.bits >= precision.bits and not x.light_like)
    return next(enough) if precision in COMPILED else LAST_STAGE


def rescue(chunk: Chunk, cases: Sequence[Case], stages: Sequence[Stage] = ()) -> None:
    """Diagrams of one pattern and rank are rescued together, so that their few points fill the lanes."""
    stages = stages or (STAGES[1:] if chunk.values.words == 1 else WIDE_STAGES)
    batches: dict[Plan, list[tuple[Case, Table]]] = {}
    for case in chunk.missing(cases) if chunk.settings.rescue or chunk.settings.digits else ():
        plan, columns = in_standard_order(case.plan) if chunk.plan.is_process else (case.plan, slice(None))
        batches.setdefault(plan, []).append((case, chunk.table_of(case.diagram, case.rows)[:, columns]))
        chunk.report.rescued.add(case.rows)
    for plan, batch in batches.items():
        members, table = [case for case, _ in batch], np.ascontiguousarray(np.vstack([own for _, own in batch]))
        values = Values.zeros(len(table), plan.ranks, table.dtype == object, words=chunk.values.words)
        hard = replace(chunk, plan=plan, table=table, values=values)
        ends = np.cumsum([len(case.rows) for case in members]).tolist()
        places = [
            (chunk.plan.spans[c.diagram], c.rows, np.arange(end - len(c.rows), end)) for c, end in zip(members, ends)
        ]
        for integrals, rows, own in places:
            hard.values.copy(EVERY, own, chunk.values, integrals, rows)
        _in_multiprecision(hard, np.arange(len(table)) if chunk.settings.digits else in_compiled_stages(hard, stages))
        for integrals, rows, own in places:
            chunk.values.copy(integrals, rows, hard.values, EVERY, own)


def _plans(hard: Chunk, stage: Stage, rows: Rows) -> Iterator[tuple[Plan, Rows]]:
    if stage.light_like:
        enough = bits_lacking(hard, rows) <= stage.precision.bits - DOUBLE.bits + EXTRA_BITS
        if enough.any() and hard.settings.goal > BEYOND_DOUBLES and has_light_like_tensors(hard.plan):
            yield replace(hard.plan, expansion=Expansion(light_like=True)), rows[enough]
    elif not stage.thresholds:
        yield hard.plan, rows
    elif hard.plan.columns.lines in stage.lines:
        if stage.least_error:
            rows = rows[~(hard.values.errors.max(axis=0)[rows] < stage.least_error)]
        for expansion, members in expansions(hard.plan, hard.table, rows, stage.thresholds, stage.terms, stage.whole):
            yield replace(hard.plan, expansion=expansion), members


def bits_lacking(chunk: Chunk, rows: Rows) -> NDArray[np.float64]:
    errors, goal = chunk.values.errors.max(axis=0)[rows], float(chunk.settings.goal)
    return np.where(errors < TELLING_ERROR, np.ceil(np.log2(np.clip(errors, goal, 1) / goal)) + EXTRA_BITS, np.inf)


def in_compiled_stages(hard: Chunk, stages: Sequence[Stage]) -> Rows:
    """An error says how many bits a point needs, and its next quadrature takes no more samples than that."""
    rows = np.arange(len(hard.table))
    needed, spare_bits = hard.precision.bits + bits_lacking(hard, rows), np.zeros(len(rows))
    for stage in stages:
        if not (plans := list(_plans(hard, stage, rows))):
            continue
        bits = np.minimum(np.inf if stage.thresholds else needed[rows], stage.precision.bits)
        spare_bits[rows] = stage.precision.bits - bits
        for plan, members in plans:
            runner = HERE if hard.runner.fuse and len(members) < FEWEST_POINTS_TO_SEND else hard.runner
            hard.values.clear(EVERY, members)
            hard.report.computed += evaluate(
                plan, stage.precision, hard.table, members, hard.values, runner, 0, spare_bits
            )
            hard.report.stages[stage.name] += len(members)
        if not len(rows := rows[still := hard.missed(EVERY, undefined_targets(hard.plan))[rows]]):
            break
        if not (stage.thresholds or stage.light_like):
            needed[rows] = bits[still] + bits_lacking(hard, rows)
    return rows


def _solve(
    common: tuple[Plan, int, Runner], item: tuple[list[Fraction], list[Value] | None]
) -> tuple[list[Value], int]:
    (plan, accuracy, runner), (point, first) = common, item
    solver = Solver(plan, point, accuracy, runner)
    return solver.solve(first), solver.computed


def _in_multiprecision(hard: Chunk, rows: Rows) -> None:
    """A task is a point. If these are too few for the workers, the groups of each point are the tasks."""
    runner, exact = hard.runner, hard.settings.digits is not None

    def read(start: int, _: int) -> tuple[list[Fraction], list[Value] | None]:
        return list(map(Fraction, hard.table[rows[start]])), values_at(hard.values, rows[start]) if exact else None

    by_point = runner.fuse and not runner.shares_memory and len(rows) >= runner.workers
    outer, common = runner if by_point else HERE, (hard.plan, hard.settings.accuracy, HERE if by_point else runner)
    for at, (integrals, computed) in outer.in_waves(LAST_STAGE, _solve, common, read, spans(len(rows), 1)):
        hard.report.computed += computed
        for k, value in enumerate(integrals):
            if k not in undefined_targets(hard.plan):
                _put(hard.values, rows[at], k, value, exact)
    if len(rows) and not exact:
        hard.report.stages[LAST_STAGE] += len(rows)


def _words(x: mpfr, count: int) -> list[float]:
    return [float(x), float(gmpy2.context().sub(x, float(x)))][:count]


def _put(values: Values, rows: Rows, integral: int, value: Value, exact: bool) -> None:
    for part, numbers in enumerate(value.parts):
        if any(numbers) or values.written[part, integral]:
            words = numbers if exact else [word for x in numbers for word in _words(x, values.words)]
            values.put({(part, integral): np.array(words)}, rows)
    error = value.error
    if not exact and error == error:
        in_range = not value.size or np.finfo(float).tiny <= float(value.size) < np.inf
        error = float(error) + 2.0 ** (-52 * values.words) * bool(value.size) if in_range else np.inf
    values.errors[integral, rows] = error
