"""One way to build and run a program, on the compiled kernel or in multiprecision."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from . import kernel, multiprecision
from .chain import Chain, Indices
from .kernel import NO_WORKSPACE, Workspace
from .number import Number
from .programs import assembly, program
from .programs.listing import Listing, Words, listing
from .tape import COMPILED, GUARDED, Precision, Tape

Program = program.Program | multiprecision.Program
# Doubles for the kernel. In multiprecision it holds objects: fractions in a table of points, else MPFR numbers.
Table = NDArray[np.float64]
Programs = Chain | tuple[multiprecision.Program, ...]  # that run one after the other


def planes(grade: int, precision: Precision) -> int:
    """How many words a value of this grade has."""
    return program.arithmetic(grade, precision) if precision in COMPILED else 1 + (grade == GUARDED)


def assemble(steps: Listing, precision: Precision, results: Words, loads: Words = (), stores: Words = ()) -> Program:
    build = assembly.assemble if precision in COMPILED else multiprecision.Program
    return build(steps, precision, results, loads, stores)


def program_for(tape: Tape, reals: Sequence[Number]) -> Program:
    """A program that reads the table of points and gives these real numbers."""
    results = [tape.unsigned(x.re, x.grade) for x in reals]
    return assemble(listing(tape, results), tape.precision, [(p, 0) for p in results])


def stores(code: Program) -> int:
    """How many slots each of its groups writes."""
    return len(code.store_at if isinstance(code, program.Program) else code.stores)


def chained(programs: Sequence[Program]) -> Programs:
    precise = tuple(code for code in programs if isinstance(code, multiprecision.Program))
    return precise or Chain([code for code in programs if isinstance(code, program.Program)])


def run(
    programs: Programs,
    table: Table,
    rows: Indices,
    out: Table,
    out_rows: Indices,
    start: Indices,
    stride: Indices,
    workspace: Workspace = NO_WORKSPACE,
) -> None:
    """The arguments are those of `kernel.run`."""
    if isinstance(programs, Chain):
        kernel.run(programs, table, rows, out, out_rows, start, stride, workspace)
        return
    loads, stores = workspace.loads, iter(workspace.stores)
    for code, groups in zip(programs, workspace.groups):
        strides, stride = np.split(stride, [len(code.results)])
        for at in islice(stores, groups):
            (first, start), (own, loads) = np.split(start, [len(code.results)]), np.split(loads, [len(code.loads)])
            for k, (row, out_row) in enumerate(zip(rows, out_rows)):
                tile, lane = divmod(k, workspace.slots.shape[2]) if workspace.slots.size else (0, 0)
                slots = workspace.slots[tile, :, lane]
                out[first + out_row * strides], slots[at : at + len(code.stores)] = multiprecision.run(
                    code, table[row], list(slots[own])
                )


def columns(code: Program, table: Table, rows: Indices | None = None, workspace: Workspace = NO_WORKSPACE) -> Table:
    """The results of one group, a column each."""
    rows = np.arange(len(table)) if rows is None else rows
    if isinstance(code, program.Program):
        out = np.empty((len(rows), len(code.result_at)))
    else:
        out = np.full((len(rows), len(code.results)), mpfr(0), object)
    places = np.arange(len(rows)), np.arange(out.shape[1]), np.full(out.shape[1], out.shape[1])
    run(chained([code]), table, rows, out.reshape(-1), *places, workspace)
    return out
