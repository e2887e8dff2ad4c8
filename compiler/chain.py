"""Programs that run one after the other, joined into a few arrays, so that one call of the kernel runs them all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .blocks import TURNS
from .processor import vector_width
from .program import Program

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

# The arrays of a program. The chain has one array for all code, one for all constants, and one for the other words.
PLACES = ("constant_at", "input_at", "input_column", "load_at", "store_at")
JOINED = (("code",), ("constant",), (*PLACES, "sums", "fixed_at", "batches", "result_at", "result_number"))
CODE, CONSTANT, CONSTANT_AT, INPUT_AT, INPUT_COLUMN, LOAD_AT, STORE_AT = range(7)
SUMS, FIXED_AT, BATCHES, RESULT_AT, RESULT_NUMBER = range(7, 12)
# Its single numbers.
LAYOUT = ("loop_start", "loop_end", "count", "index", "plane", "planes", "cleared")
LOOP_START, LOOP_END, COUNT, INDEX, PLANE, PLANES, CLEARED = range(len(LAYOUT))


def _joined(programs: Sequence[Program], names: Sequence[str]) -> tuple[NDArray[np.generic], Indices]:
    """With the start and the end of each array of each program."""
    arrays = [getattr(program, name) for program in programs for name in names]
    ends = np.cumsum(lengths := list(map(len, arrays)))
    return np.concatenate(arrays), np.column_stack([ends - lengths, ends]).reshape(len(programs), -1)


class Chain:
    def __init__(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        self.with_blocks = [k for k, p in enumerate(programs) if p.blocks.runs]
        self.registers = max(
            p.planes * p.plane + (p.blocks.passed * TURNS + len(p.fixed_at) + 1) * vector_width() for p in programs
        )
        arrays, bounds = zip(*(_joined(programs, names) for names in JOINED))
        layouts = np.array([[getattr(p, name) for name in LAYOUT] for p in programs], np.int64)
        self.arrays = (*arrays, np.hstack(bounds), layouts)
