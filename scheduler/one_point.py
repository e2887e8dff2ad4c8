"""Scalars at one point, with nothing to hand to Dask: the compiled stages, without a batch around them."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np

from loopdag.compiler import kernel
from loopdag.compiler.chain import Chain
from loopdag.compiler.machine import Table
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.graph import undefined_targets
from loopdag.dag.plan import Plan
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.pattern import Pattern
from loopdag.nodes.shells.classify import pattern_of_one

from .chunk import Chunk
from .execution import places
from .rescue import STAGES, in_compiled_stages
from .schedule import schedule_of
from .settings import Settings
from .values import Rows, Values

ONLY_ROW = np.zeros(1, np.int64)


@lru_cache(maxsize=1024)
def _only_step(plan: Plan, pattern: Pattern) -> tuple[Chain, Rows, Rows, list[int]]:
    """Its program, where its results go, and for each integral the one that is written for it."""
    schedule = schedule_of(plan.with_pattern(pattern), DOUBLE)
    linked, written = schedule.linked, {k: numbers[0] for numbers in schedule.copies for k in numbers}
    assert isinstance(linked.programs, Chain)
    bound = places(linked, Values.zeros(1, plan.ranks), 0)
    return linked.programs, *bound, [written.get(k, k) for k in range(len(plan.ranks))]


def _rescued(plan: Plan, table: Table, buffer: Table, rtol: float) -> bool:
    if undefined_targets(plan):
        return False
    values = replace(Values.zeros(1, plan.ranks), buffer=buffer, errors=buffer[-len(plan.ranks) :, None])
    values.written[schedule_of(plan, DOUBLE).blocks] = True
    in_compiled_stages(chunk := Chunk(plan, table, values, Settings(rtol)), STAGES[1:])
    return bool((values.errors <= float(chunk.settings.goal)).all())


def evaluate_one(plan: Plan, row: list[float], rtol: float, part: int) -> list[complex] | None:
    """One of PARTS for each integral, or after them its error. None if it needs a warning or multiprecision."""
    table, count = np.array([row], float), len(plan.ranks)
    if (pattern := pattern_of_one(table, plan.columns)) is None:
        return None
    program, start, stride, written = _only_step(plan, pattern)
    out = np.zeros((2 * len(PARTS) + 1) * count)
    kernel.run(program, table, ONLY_ROW, out, ONLY_ROW, start, stride)
    errors, goal = out[-count:].tolist(), rtol / (1 + rtol)
    if not all(error <= goal for error in errors):
        if not _rescued(plan.with_pattern(pattern), table, out, rtol):
            return None
        errors = out[-count:].tolist()
    found = (
        [e / (1 - e) for e in errors]
        if part == len(PARTS)
        else out[2 * part * count :][: 2 * count].view(complex).tolist()
    )
    return [found[k] for k in written]
