"""Programs that run one after the other, joined into a few arrays, so that one call of the kernel runs them all."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .blocks import TURNS
from .processor import vector_width
from .program import Program

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]
Arrays = list[list[NDArray[Any]]]  # of each program


class Chain:
    """`arrays` are all code, all constants and all other words; then each program's bounds in them, and its layout."""

    def __init__(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        self.with_blocks = [k for k, p in enumerate(programs) if p.blocks.runs]
        self.registers = max(
            p.planes * p.plane + (p.blocks.passed * TURNS + len(p.fixed_at)) * vector_width() for p in programs
        )
        parts: tuple[Arrays, ...] = (
            [[p.code] for p in programs],
            [[p.constant] for p in programs],
            [
                [
                    p.constant_at,
                    p.sums,
                    p.input_at,
                    p.input_column,
                    p.result_at,
                    p.load_at,
                    p.store_at,
                    p.fixed_at,
                    p.batches,
                    p.result_number,
                ]
                for p in programs
            ],
        )
        joined = [np.concatenate([x for own in part for x in own]) for part in parts]
        layouts = [(p.loop_start, p.loop_end, p.count, p.index, p.plane, p.planes, p.cleared) for p in programs]
        self.arrays = (*joined, np.hstack([_bounds(part) for part in parts]), np.array(layouts, np.int64))


def _bounds(part: Arrays) -> Indices:
    """For each program, where its first array starts and where each ends."""
    lengths = np.array([[0, *map(len, own)] for own in part], np.int64)
    return np.cumsum(lengths).reshape(lengths.shape)
