"""A diagram's values from those of another that differs by a shift of the loop momentum."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import count

import numpy as np

from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import ZERO, Number, column, rounded, size, where
from loopdag.compiler.tape import DOUBLE, Tape
from loopdag.nodes.kinematics import vector_at
from loopdag.nodes.outcome import PARTS, Outcome
from loopdag.nodes.packing import components
from loopdag.nodes.tensor import Packed
from loopdag.nodes.translation import translated, translated_error

from .lowering import Finisher, Table, finisher
from .values import Values

Written = tuple[tuple[int, int], ...]  # (part, rank)


@lru_cache(maxsize=64)
def _translator(written: Written, top: int, sign: int) -> Finisher:
    """It reads the shift, the error of each rank, and then the blocks that are written."""
    with Tape(DOUBLE).recording() as tape:
        d, ranks, columns = tuple(map(rounded, vector_at(0))), range(top + 1), map(column, count(4))
        errors = [size(next(columns)) for _ in ranks]
        old: list[list[Packed]] = [[(ZERO,) * len(components(rank)) for rank in ranks] for _ in PARTS]
        for part, rank in written:
            old[part][rank] = tuple(rounded(Number(next(columns).re, next(columns).re)) for _ in components(rank))
        new = [translated(tensors, sign, d) for tensors in old]
        old_sizes, new_sizes = ([size(*(x for part in parts for x in part[r])) for r in ranks] for parts in (old, new))

        def outcome(rank: int) -> Outcome:
            largest, lower = new_sizes[rank], slice(rank + 1)
            error = translated_error(old_sizes[lower], errors[lower], d) / largest if largest else not_a_number()
            # No telling where an error is not small, or a value lies outside the range of doubles.
            in_range = where(largest - Fraction(sys.float_info.min), 2 * largest - largest, 0)
            error = where(
                where(Fraction(1, 2) - size(error, *errors), in_range, 0), error / (1 - error), not_a_number()
            )
            parts = [[tape.unsigned(y, x.grade) for x in part[rank] for y in (x.re, x.im)] for part in new]
            return Outcome(parts, error.re)

        return finisher(tape, [outcome(rank) for rank in ranks])


def translate(source: Values, first_rows: Sequence[int], sign: int, shifts: Table, top: int) -> Values:
    """All ranks up to `top` for k -> sign k + shift. `shifts` is (diagrams, points, 4), and so are the new rows."""
    blocks = {divmod(k, len(source.ranks)): k for k in sorted(source.written)}
    written = tuple((part, rank) for part, rank in blocks if part < len(PARTS) and rank <= top)
    inputs = [source.errors[:, : top + 1], *(source.block(blocks[x]) for x in written)]
    program, rows = _translator(written, top, sign), np.arange(shifts.shape[1])
    values = Values(len(shifts) * len(rows), range(top + 1))
    for k, (first, shift) in enumerate(zip(first_rows, shifts)):
        table = np.concatenate([shift, *(x[first : first + len(rows)] for x in inputs)], axis=1)
        program.run(table, rows, values, rows + k * len(rows))
    values.written |= program.blocks
    return values
