"""The compiled interpreter: it walks a program once for each tile of points."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from . import native
from .jit import compiled
from .native import WIDTH
from .program import KINDS, LANES, PLAIN, QUAD, Program

Indices = NDArray[np.int64]
Reals = NDArray[np.float64]

MOVED_TOGETHER = 96  # inputs or results, whose registers then stay in the L1 cache from one lane to the next
SORTING_PAYS = 1500  # words of code in the loop: from boxes with complex masses on
SORTED_TOGETHER = 1024  # points; more would scatter the results beyond the cache

_own = threading.local()


class Workspace(NamedTuple):
    """What programs pass to each other. One call runs a program for several groups, which differ in these slots."""

    slots: Reals  # (tiles, slots, points of a tile), so that a value of a whole tile is one vector
    loads: Indices  # (groups, loads)
    stores: Indices  # for each group, the first of its slots


NO_WORKSPACE = Workspace(np.zeros((1, 0, 1)), np.zeros((1, 0), np.int64), np.zeros(1, np.int64))


@intrinsic
def _execute(typing: Any, code: Any, position: Any, registers: Any, plane: Any, quad: Any) -> Any:
    kinds = set(KINDS) - {QUAD} if quad == types.none else {PLAIN, QUAD}

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from .instructions import emit_switch

        words, values = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 2))
        return emit_switch(builder, builder.gep(words, [arguments[1]]), values, arguments[3], kinds)

    return types.int64(code, types.int64, registers, types.int64, quad), generate


@intrinsic
def _call(typing: Any, address: Any, registers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = context.make_array(signature.args[1])(context, builder, arguments[1]).data
        builder.call(
            builder.inttoptr(arguments[0], ir.FunctionType(ir.VoidType(), [values.type]).as_pointer()), [values]
        )
        return context.get_dummy_value()

    return types.none(types.int64, registers), generate


@intrinsic
def _copy_tile(typing: Any, target: Any, to: Any, source: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def vector(k: int) -> Any:
            data = context.make_array(signature.args[k])(context, builder, arguments[k]).data
            pointer = ir.VectorType(ir.DoubleType(), LANES).as_pointer()
            return builder.bitcast(builder.gep(data, [arguments[k + 1]]), pointer)

        builder.store(builder.load(vector(2), align=8), vector(0), align=8)
        return context.get_dummy_value()

    return types.none(target, types.int64, source, types.int64), generate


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


_INDICES, _MATRIX = _read_only("i8"), _read_only("i8", 2)
_ARGUMENTS = (
    f"{_read_only('i4')}, UniTuple(i8, 8), {_read_only('f8')}, {', '.join([_INDICES] * 7)}, {_read_only('f8', 2)},"
    f" {_INDICES}, f8[::1], {_INDICES}, {_MATRIX}, {_INDICES},"
    f" f8[:, :, ::1], {_MATRIX}, {_INDICES}, {_INDICES}, f8[::1]"
)


def _walk(
    code: NDArray[np.int32],
    layout: tuple[int, int, int, int, int, int, int, int],
    constant: Reals,
    constant_at: Indices,
    sums: Indices,
    input_at: Indices,
    input_column: Indices,
    result_at: Indices,
    load_at: Indices,
    store_at: Indices,
    table: Reals,
    rows: Indices,
    out: Reals,
    out_rows: Indices,
    result_start: Indices,
    result_stride: Indices,
    slots: Reals,
    loads: Indices,
    stores: Indices,
    order: Indices,
    registers: Reals,
    quad: bool | None,
) -> None:
    loop_start, loop_end, count, index, plane, planes, cleared, native_loop = layout
    for start in range(0, planes * plane, plane):
        registers[start : start + cleared] = 0.0
        registers[start + index : start + index + LANES] = 0.0
    for k in range(len(constant)):
        registers[constant_at[k] : constant_at[k] + LANES] = constant[k]

    # A lane is one group at one point. Few points of many groups fill the lanes too.
    work, (_, slot_count, width) = slots.reshape(-1), slots.shape
    lanes = np.empty((3, LANES), np.int64)
    group, point, cell = lanes[0], lanes[1], lanes[2]
    total, next_group, next_point = len(stores) * len(rows), 0, 0
    for first in range(0, total, LANES):
        filled, whole = min(LANES, total - first), True
        for lane in range(LANES):
            group[lane], point[lane] = next_group, order[next_point] if len(order) else next_point
            if first + lane + 1 < total:
                next_group, next_point = (
                    (next_group, next_point + 1) if next_point + 1 < len(rows) else (next_group + 1, 0)
                )
        for lane in range(LANES if slot_count else 0):
            cell[lane] = point[lane] // width * slot_count * width + point[lane] % width
            whole &= group[lane] == group[0] and cell[lane] == cell[0] + lane

        for piece in range(0, len(input_at), MOVED_TOGETHER):
            for lane in range(LANES):
                row = rows[point[lane]]
                for k in range(np.uint64(piece), np.uint64(min(piece + MOVED_TOGETHER, len(input_at)))):
                    registers[np.uint64(input_at[k] + lane)] = table[np.uint64(row), np.uint64(input_column[k])]
        for k in range(len(load_at)):
            if whole:
                _copy_tile(registers, load_at[k], work, cell[0] + loads[group[0], k] * width)
            else:
                for lane in range(LANES):
                    registers[load_at[k] + lane] = work[cell[lane] + loads[group[lane], k] * width]
        for at in sums:
            for start in range(at, planes * plane, plane):
                registers[start : start + LANES] = 0.0

        position, stop, turn, turns = 0, loop_start, -1, 0
        while True:  # before the loop, each turn, and after it: a second `_execute` would double the compiling
            while position < stop:
                position += _execute(code, position, registers, plane, quad)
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

        for k in range(len(store_at)):
            if whole:
                _copy_tile(work, cell[0] + (stores[group[0]] + k) * width, registers, store_at[k])
            else:
                for lane in range(filled):
                    work[cell[lane] + (stores[group[lane]] + k) * width] = registers[store_at[k] + lane]
        for piece in range(0, len(result_at), MOVED_TOGETHER):
            for lane in range(filled):
                row, starts = out_rows[point[lane]], np.uint64(group[lane])
                for k in range(np.uint64(piece), np.uint64(min(piece + MOVED_TOGETHER, len(result_at)))):
                    value = registers[np.uint64(result_at[k] + lane)]
                    out[np.uint64(result_start[starts, k] + row * result_stride[k])] = value


# Quad-doubles take longer to compile than all the rest, and few runs need them. The last argument's type tells.
_ordinary_walk, _quad_walk = (compiled(f"void({_ARGUMENTS}, {last})")(_walk) for last in ("none", "b1"))


def _walk_program(p: Program, *arguments: object) -> None:
    walk, quad = (_quad_walk, True) if p.planes == QUAD else (_ordinary_walk, None)
    walk(*arguments, _registers(p), quad)


def _registers(program: Program) -> Reals:
    """A thread keeps its registers, as fresh pages would dominate a small call."""
    length = program.planes * program.plane
    if len(getattr(_own, "registers", ())) < length:
        space = np.zeros(length + 8)
        _own.registers = space[-space.ctypes.data % 64 // 8 :][:length]  # aligned to a cache line
    return _own.registers


_NONE = np.zeros(0, np.int64)


def _by_turns(p: Program, table: Reals, rows: Indices, workspace: Workspace) -> Indices:
    """A tile turns as often as its most demanding point. So ask first, and put like points together."""
    turns, every, zero = np.empty(len(rows)), np.arange(len(rows)), np.zeros(1, np.int64)
    layout = (p.counted, p.counted, 0, p.index, p.plane, p.planes, p.cleared, 0)
    places = (p.constant, p.constant_at, _NONE, p.input_at, p.input_column, zero + p.count, p.load_at, _NONE)
    out, first_group = (turns, every, zero[None], zero + 1), (workspace.slots, workspace.loads[:1], zero)
    _walk_program(p, p.code[: p.counted], layout, *places, table, rows, *out, *first_group, _NONE)
    return np.lexsort((turns, every // SORTED_TOGETHER))


def run(
    p: Program,
    table: Reals,
    rows: Indices,
    out: Reals,
    out_rows: Indices,
    start: Indices,
    stride: Indices,
    workspace: Workspace = NO_WORKSPACE,
) -> None:
    """Run on `table[rows]`. Result k of group g at point i goes to `out[start[g, k] + out_rows[i] * stride[k]]`."""
    loop = native.loop_of(p, max(len(rows), LANES))  # a single point costs a whole tile
    sort = len(rows) > LANES and p.loop_end - p.loop_start > SORTING_PAYS
    order = _by_turns(p, table, rows, workspace) if sort else _NONE
    layout = (p.loop_start, p.loop_end, p.count, p.index, p.plane, p.planes, p.cleared, loop.address)
    places = (p.constant, p.constant_at, p.sums, p.input_at, p.input_column, p.result_at, p.load_at, p.store_at)
    _walk_program(p, p.code, layout, *places, table, rows, out, out_rows, start, stride, *workspace, order)
