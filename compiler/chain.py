"""Programs that run one after the other, joined into a few arrays, so that one call of the kernel runs them all."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from .programs.blocks import COUNTING, PARTIAL_SUMS, TURNS
from .programs.program import LANES, Program

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

# The arrays of a program. The chain has one array for all code, one for all constants, and one for the other words.
PLACES = ("constant_at", "input_at", "input_column", "load_at", "store_at")
OF_LOOP = ("sums", "partial_at", "fixed_at")
JOINED = (("code",), ("constant",), (*PLACES, *OF_LOOP, "batches", "result_at", "result_number"))
CODE, CONSTANT, CONSTANT_AT, INPUT_AT, INPUT_COLUMN, LOAD_AT, STORE_AT = range(7)
SUMS, PARTIAL_AT, FIXED_AT, BATCHES, RESULT_AT, RESULT_NUMBER = range(7, 13)
# Its single numbers.
LAYOUT = ("loop_start", "loop_end", "count", "index", "plane", "planes", "cleared", "blocks.keyed", "blocks.kept")
LOOP_START, LOOP_END, COUNT, INDEX, PLANE, PLANES, CLEARED, KEYED, KEPT = range(len(LAYOUT))

CACHE_LINE = 8  # doubles


@register_jitable
def whole_lines(doubles: int) -> int:
    return doubles + -doubles % CACHE_LINE


@register_jitable
def room_of_point(fixed: int, sums: int) -> tuple[int, int]:
    """For the machine code of a loop: where its partial sums start after the fixed values, and where they end."""
    return whole_lines(COUNTING + fixed), whole_lines(COUNTING + fixed) + whole_lines(PARTIAL_SUMS * sums)


def _registers(program: Program) -> int:
    """After the planes comes the room for the loop: that of each lane, and what its blocks pass to each other."""
    _, room = room_of_point(len(program.fixed_at), len(program.sums))
    return program.planes * program.plane + LANES * room + TURNS * program.blocks.passed


def _joined(programs: Sequence[Program], names: Sequence[str]) -> tuple[NDArray[np.generic], Indices]:
    """With the start and the end of each array of each program."""
    arrays = [getattr(program, name) for program in programs for name in names]
    ends = np.cumsum(lengths := list(map(len, arrays)))
    return np.concatenate(arrays), np.column_stack([ends - lengths, ends]).reshape(len(programs), -1)


class Chain:
    def __init__(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        self.with_blocks = [k for k, p in enumerate(programs) if p.blocks.runs]
        self.registers = max(map(_registers, programs))
        self.largest_entry = max(p.blocks.kept * TURNS + p.blocks.keyed for p in programs)
        arrays, bounds = zip(*(_joined(programs, names) for names in JOINED))
        layouts = np.array(list(map(attrgetter(*LAYOUT), programs)), np.int64)
        self.arrays = (*arrays, np.hstack(bounds), layouts)
