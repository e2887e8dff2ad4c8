"""One way to build and run a program, on the compiled kernel or in multiprecision."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from . import kernel, multiprecision, program
from .kernel import NO_WORKSPACE, Indices, Workspace
from .listing import Listing, Words, listing
from .number import Number
from .tape import COMPILED, GUARDED, Precision, Tape

Program = program.Program | multiprecision.Program
# Doubles for the kernel. In multiprecision it holds objects: fractions in a table of points, else MPFR numbers.
Table = NDArray[np.float64]


def planes(grade: int, precision: Precision) -> int:
    """How many words a value of this grade has."""
    return program.arithmetic(grade, precision) if precision in COMPILED else 1 + (grade == GUARDED)


def assemble(steps: Listing, precision: Precision, results: Words, loads: Words = (), stores: Words = ()) -> Program:
    build = program.assemble if precision in COMPILED else multiprecision.Program
    return build(steps, precision, results, loads, stores)


def program_for(tape: Tape, reals: Sequence[Number]) -> Program:
    """A program that reads the table of points and gives these real numbers."""
    results = [tape.unsigned(x.re, x.grade) for x in reals]
    return assemble(listing(tape, results), tape.precision, [(p, 0) for p in results])


def stores(code: Program) -> int:
    """How many slots each of its groups writes."""
    return len(code.store_at if isinstance(code, program.Program) else code.stores)


def run(
    code: Program,
    table: Table,
    rows: Indices,
    out: Table,
    out_rows: Indices,
    start: Indices,
    stride: Indices,
    workspace: Workspace = NO_WORKSPACE,
) -> None:
    """The arguments are those of `kernel.run`."""
    if isinstance(code, program.Program):
        kernel.run(code, table, rows, out, out_rows, start, stride, workspace)
        return
    for k, (row, out_row) in enumerate(zip(rows, out_rows)):
        tile, lane = divmod(k, workspace.slots.shape[2]) if workspace.slots.size else (0, 0)
        slots = workspace.slots[tile, :, lane]
        for first, loads, at in zip(start, workspace.loads, workspace.stores):
            out[first + out_row * stride], slots[at : at + len(code.stores)] = multiprecision.run(
                code, table[row], slots[loads]
            )


def columns(code: Program, table: Table, rows: Indices | None = None, workspace: Workspace = NO_WORKSPACE) -> Table:
    """The results of one group, a column each."""
    rows = np.arange(len(table)) if rows is None else rows
    if isinstance(code, program.Program):
        out = np.empty((len(rows), len(code.result_at)))
    else:
        out = np.full((len(rows), len(code.results)), mpfr(0), object)
    width = out.shape[1]
    run(
        code,
        table,
        rows,
        out.reshape(-1),
        np.arange(len(rows)),
        np.arange(width)[None],
        np.full(width, width),
        workspace,
    )
    return out
