"""The compiled interpreter: it walks a program once for each tile of points."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from . import native
from .jit import compiled
from .native import WIDTH
from .program import LANES, Program

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

MOVED_TOGETHER = 96  # inputs or results, whose registers then stay in the L1 cache from one lane to the next
SORTING_PAYS = 1500  # words of code in the loop: from boxes with complex masses on
SORTED_TOGETHER = 1024  # points; more would scatter the results beyond the cache

_last = threading.local()


@intrinsic
def _execute(typing: Any, code: Any, position: Any, registers: Any, plane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from .instructions import emit_switch

        words, values = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 2))
        return emit_switch(builder, builder.gep(words, [arguments[1]]), values, arguments[3])

    return types.int64(code, types.int64, registers, types.int64), generate


@intrinsic
def _call(typing: Any, address: Any, registers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        builder.call(
            builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [values.type]).as_pointer()), [values]
        )
        return context.get_dummy_value()

    return types.none(types.int64, registers), generate


@register_jitable
def _turns(registers: Reals, first: int, lanes: int) -> int:
    """As many as the most demanding of these points needs."""
    most = 1.0
    for count in registers[first : first + lanes]:
        if count > most:
            most = count
    return int(most)


def _read_only(dtype: str, dimensions: int = 1) -> str:
    return f"Array({dtype}, {dimensions}, 'C', readonly=True)"


@compiled(
    f"void({_read_only('i4')}, UniTuple(i8, 6), {', '.join([_read_only('i8')] * 6)},"
    f" {_read_only('f8', 2)}, {_read_only('i8')}, f8[::1], {_read_only('i8')}, f8[::1])"
)
def _walk(
    code: NDArray[np.int32],
    layout: tuple[int, int, int, int, int, int],
    sums: Indices,
    input_at: Indices,
    input_column: Indices,
    result_at: Indices,
    result_start: Indices,
    result_stride: Indices,
    table: Reals,
    rows: Indices,
    out: Reals,
    out_rows: Indices,
    registers: Reals,
) -> None:
    loop_start, loop_end, count, index, plane, native_loop = layout
    for first in range(0, len(rows), LANES):
        filled = min(LANES, len(rows) - first)
        for piece in range(0, len(input_at), MOVED_TOGETHER):
            for lane in range(LANES):
                row = rows[first + min(lane, filled - 1)]
                for k in range(np.uint64(piece), np.uint64(min(piece + MOVED_TOGETHER, len(input_at)))):
                    registers[np.uint64(input_at[k] + lane)] = table[np.uint64(row), np.uint64(input_column[k])]
        for at in sums:
            for start in range(at, len(registers), plane):
                registers[start : start + LANES] = 0.0

        position, stop, turn, turns = 0, loop_start, -1, 0
        while True:  # before the loop, each turn, and after it: a second `_execute` would double the compiling
            while position < stop:
                position += _execute(code, position, registers, plane)
            if turn < 0 and native_loop:
                for lane in range(0, filled, WIDTH):
                    for own_turn in range(_turns(registers, count + lane, WIDTH)):
                        registers[index + lane : index + lane + WIDTH] = own_turn
                        _call(native_loop, registers[lane:])
                position = loop_end
            elif turn < 0:
                turns = _turns(registers, count, LANES)
            turn += 1
            if turn < turns:
                registers[index : index + LANES] = turn
                position, stop = loop_start, loop_end
            elif stop < len(code):
                stop = len(code)
            else:
                break

        for piece in range(0, len(result_at), MOVED_TOGETHER):
            for lane in range(filled):
                row = out_rows[first + lane]
                for k in range(np.uint64(piece), np.uint64(min(piece + MOVED_TOGETHER, len(result_at)))):
                    value = registers[np.uint64(result_at[k] + lane)]
                    out[np.uint64(result_start[k] + row * result_stride[k])] = value


def _registers(program: Program) -> Reals:
    """With the constants in place. A thread keeps its last registers, as fresh pages would dominate a small call."""
    if getattr(_last, "program", None) is not program:
        space = np.zeros(program.planes * program.plane + 8)
        registers = space[-space.ctypes.data % 64 // 8 :][: len(space) - 8]  # aligned to a cache line
        registers[program.constant_at[:, None] + np.arange(LANES)] = program.constant[:, None]
        _last.program, _last.registers = program, registers
    return _last.registers


def _by_turns(program: Program, table: Reals, rows: Indices) -> Indices:
    """A tile turns as often as its most demanding point. So ask first, and put like points together."""
    turns, every, zero = np.empty(len(rows)), np.arange(len(rows)), np.zeros(1, np.int64)
    layout = (program.counted, program.counted, 0, program.index, program.plane, 0)
    places = (zero[:0], program.input_at, program.input_column, zero + program.count, zero, zero + 1)
    _walk(program.code[: program.counted], layout, *places, table, rows, turns, every, _registers(program))
    return np.lexsort((turns, every // SORTED_TOGETHER))


def run(
    program: Program, table: Reals, rows: Indices, out: Reals, out_rows: Indices, start: Indices, stride: Indices
) -> None:
    """Run on `table[rows]`. Result k of the i-th point goes to `out[start[k] + out_rows[i] * stride[k]]`."""
    loop = native.loop_of(program, max(len(rows), LANES))  # a single point costs a whole tile
    if len(rows) > LANES and program.loop_end - program.loop_start > SORTING_PAYS:
        order = _by_turns(program, table, rows)
        rows, out_rows = rows[order], out_rows[order]
    layout = (program.loop_start, program.loop_end, program.count, program.index, program.plane, loop.address)
    places = (program.sums, program.input_at, program.input_column, program.result_at, start, stride)
    _walk(program.code, layout, *places, table, rows, out, out_rows, _registers(program))
