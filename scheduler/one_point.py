"""Scalar targets at one point, with nothing to schedule: the first stage of a batch, without its overhead."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from loopdag.compiler import kernel
from loopdag.compiler.program import Program
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.trace import Job
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.pattern import Pattern
from loopdag.nodes.shells import pattern_of_one

from .lowering import fused
from .values import Rows, Values

ONLY_ROW = np.zeros(1, np.int64)


@lru_cache(maxsize=1024)
def _lowered(generic: Job, pattern: Pattern) -> tuple[Program, Rows]:
    """The program, and where its results go: part by part, and last the errors."""
    finisher = fused(replace(generic, pattern=pattern), DOUBLE)
    starts = Values(1, [0] * len(generic.targets)).starts
    return finisher.program, starts[finisher.block] + finisher.column


def evaluate_one(generic: Job, row: list[float], rtol: float) -> list[list[Any]] | None:
    """Each of PARTS and then the errors, for each coefficient. None if the point needs a rescue or a warning."""
    table, count = np.array([row], float), len(generic.coefficients)
    if (pattern := pattern_of_one(table, generic.columns)) is None:
        return None
    program, places = _lowered(generic, pattern)
    out = np.zeros((2 * len(PARTS) + 1) * count)
    kernel.run(program, table, ONLY_ROW, out, ONLY_ROW, places, places)  # in row 0, no stride matters
    errors = out[-count:].tolist()
    if not all(error <= rtol / (1 + rtol) for error in errors):
        return None
    return [*out[:-count].view(complex).reshape(-1, count).tolist(), [error / (1 - error) for error in errors]]
