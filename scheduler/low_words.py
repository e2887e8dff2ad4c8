"""Results of two doubles each, for tensors whose sum cancels more digits than one double has."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from loopdag.compiler.programs.program import Program
from loopdag.compiler.tape import DOUBLE, Precision
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.nodes.outcome import ERROR

from . import schedule
from .schedule import Schedule, Step
from .values import Numbers, Rows

ROUNDING = 2.0**-104  # to two words, and of the subtraction below


def _with_low_words(step: Step) -> Step:
    """Each result is followed by the next limb of its register. An error has none, and is written twice."""
    program = step.program
    assert isinstance(program, Program)
    low = np.outer(step.part != ERROR, [0, 1])
    program = replace(
        program,
        result_at=(program.result_at[:, None] + program.plane * low[program.result_number]).ravel(),
        result_number=(2 * program.result_number[:, None] + np.arange(2)).ravel(),
        batches=(program.batches.reshape(-1, 2) * np.array([1, 2])).ravel(),
    )
    column = (2 * step.column[:, None] + low).ravel()
    return replace(step, program=program, integral=step.integral.repeat(2, 1), part=step.part.repeat(2), column=column)


@owned(64)
def schedule_of(plan: Plan, precision: Precision) -> Schedule:
    """The precision must be above that of doubles."""
    ordinary = schedule.schedule_of(plan, precision)
    return replace(ordinary, steps=list(map(_with_low_words, ordinary.steps)))


def lower_errors(errors: Numbers, rows: Rows) -> None:
    """The programs count the rounding to one double."""
    own = errors.take(rows, axis=1)
    errors[:, rows] = np.where(own > 0, own - float(DOUBLE.epsilon) + ROUNDING, own)
