"""The compiled interpreter: it walks each program of a chain once for each tile of points."""

from __future__ import annotations

import threading
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from . import chain as named
from . import native
from .chain import CACHE_LINE, Chain, Indices, Reals
from .jit import compiled
from .programs.blocks import PARTIAL_SUMS
from .programs.program import KINDS, LANES, PLAIN, QUAD
from .turns import KEPT_DOUBLES, TOGETHER, fill, inlined, native_loop, next_points

MOVED_TOGETHER = 96  # inputs, whose registers then stay in the L1 cache from one lane to the next
WRITTEN_AHEAD = 32  # results, whose memory is asked for before their turn

Results = tuple[Reals, Indices, Indices, Indices, Indices]
# What is noted of each lane: its group, and its point's place in the table, the results and the workspace.
# The last two list the lanes by the turns that their loop takes, and those turns.
GROUP, ROW, OUT_ROW, CELL, ORDER, COUNTS = NOTED = range(6)

_own = threading.local()


class Workspace(NamedTuple):
    """What programs pass to each other. Each runs for several groups, which differ in these slots."""

    slots: Reals  # (tiles, slots, points of a tile), so that a value of a whole tile is one vector
    loads: Indices  # program after program, and group after group
    stores: Indices  # for each group, the first of its slots
    groups: Indices  # of each program


NO_WORKSPACE = Workspace(np.zeros((1, 0, 1)), np.zeros(0, np.int64), np.zeros(1, np.int64), np.ones(1, np.int64))


@intrinsic
def _execute(typing: Any, code: Any, position: Any, registers: Any, plane: Any, filled: Any, quad: Any) -> Any:
    kinds = set(KINDS) - {QUAD} if quad == types.none else {PLAIN, QUAD}

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from .codegen.instructions import emit_switch

        words, values = (context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 2))
        return emit_switch(builder, builder.gep(words, [arguments[1]]), values, arguments[3], arguments[4], kinds)

    return types.int64(code, types.int64, registers, types.int64, types.int64, quad), generate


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


@intrinsic(prefer_literal=True)
def prefetch(typing: Any, target: Any, at: Any, to_write: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        from .codegen.instructions import prefetch

        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        prefetch(builder, builder.gep(data, [arguments[1]]), to_write.literal_value)
        return context.get_dummy_value()

    return types.none(target, types.int64, to_write), generate


@inlined
def _span(bounds: Indices, array: int) -> slice:
    return slice(bounds[2 * array], bounds[2 * array + 1])


@inlined
def _write(results: Results, first: int, last: int, lanes: Indices, filled: int, registers: Reals) -> None:
    out, start, stride, result_at, result_number = results
    if lanes[GROUP, 0] != lanes[GROUP, filled - 1] or filled < LANES:
        for k in range(np.uint64(first), np.uint64(last)):
            number = np.uint64(result_number[k])
            for lane in range(filled):
                own = start[np.uint64(lanes[GROUP, lane] * len(result_at)) + number]
                out[np.uint64(own + lanes[OUT_ROW, lane] * stride[number])] = registers[np.uint64(result_at[k] + lane)]
        return
    start = start[lanes[GROUP, 0] * len(result_at) :]
    for k in range(first, last):
        # Neighbouring results share their cache lines, so each asks for those of every fourth point.
        number = np.uint64(result_number[np.uint64(min(k + WRITTEN_AHEAD, len(result_at) - 1))])
        for lane in range(0, LANES, 4):
            prefetch(out, start[number] + lanes[OUT_ROW, np.uint64(lane + (k & 3))] * stride[number], True)
        number = np.uint64(result_number[np.uint64(k)])
        at, own, apart = result_at[np.uint64(k)], start[number], stride[number]
        for lane in range(LANES):
            out[np.uint64(own + lanes[OUT_ROW, lane] * apart)] = registers[np.uint64(at + lane)]


def _read_only(dtype: str, dimensions: int = 1) -> str:
    return f"Array({dtype}, {dimensions}, 'C', readonly=True)"


_INDICES, _MATRIX = _read_only("i8"), _read_only("i8", 2)
_CHAIN = f"{_read_only('i4')}, {_read_only('f8')}, {_INDICES}, {_MATRIX}, {_MATRIX}, {_MATRIX}"
_POINTS = f"{_read_only('f8', 2)}, {_INDICES}, f8[::1], {_INDICES}, {_INDICES}, {_INDICES}"
_ARGUMENTS = f"{_CHAIN}, {_POINTS}, f8[:, :, ::1], {_INDICES}, {_INDICES}, {_INDICES}, i8[:, ::1], f8[::1], f8[::1]"


def _walk(
    codes: NDArray[np.int32],
    constants: Reals,
    words: Indices,
    bounds: Indices,
    layouts: Indices,
    loops: Indices,
    table: Reals,
    rows: Indices,
    out: Reals,
    out_rows: Indices,
    result_start: Indices,
    result_stride: Indices,
    slots: Reals,
    loads: Indices,
    stores: Indices,
    groups: Indices,
    lanes: Indices,
    registers: Reals,
    kept: Reals,
    quad: bool | None,
) -> None:
    """The first five arguments are the arrays of a `Chain`. `loops` tells the machine code of each program, if any."""
    _, slot_count, tile = slots.shape
    group, row, cell = lanes[GROUP], lanes[ROW], lanes[CELL]
    for number in range(len(layouts)):
        at, layout = bounds[number], layouts[number]
        code, constant = codes[_span(at, named.CODE)], constants[_span(at, named.CONSTANT)]
        constant_at, loop = words[_span(at, named.CONSTANT_AT)], loops[number]
        input_at, input_column = words[_span(at, named.INPUT_AT)], words[_span(at, named.INPUT_COLUMN)]
        load_at, store_at = words[_span(at, named.LOAD_AT)], words[_span(at, named.STORE_AT)]
        result_at, batches = words[_span(at, named.RESULT_AT)], words[_span(at, named.BATCHES)]
        results = out, result_start, result_stride, result_at, words[_span(at, named.RESULT_NUMBER)]
        places = words[_span(at, named.FIXED_AT)], words[_span(at, named.SUMS)], words[_span(at, named.PARTIAL_AT)]
        loop_start, loop_end = layout[named.LOOP_START], layout[named.LOOP_END]
        index, plane, planes = layout[named.INDEX], layout[named.PLANE], layout[named.PLANES]
        for start in range(0, planes * plane, plane):
            fill(registers, start, layout[named.CLEARED], 0.0)
            fill(registers, start + index, LANES, 0.0)
        for k in range(len(constant)):
            fill(registers, constant_at[k], LANES, constant[k])

        # A lane is one group at one point. Few points of many groups fill the lanes too.
        total, next_group, next_point = groups[number] * len(rows), 0, 0
        for first in range(0, total, LANES):
            filled = min(LANES, total - first)
            for lane in range(LANES):
                group[lane], row[lane], lanes[OUT_ROW, lane] = next_group, rows[next_point], out_rows[next_point]
                cell[lane] = next_point // tile * slot_count * tile + next_point % tile if slot_count else 0
                if first + lane + 1 < total:
                    next_group, next_point = (
                        (next_group, next_point + 1) if next_point + 1 < len(rows) else (next_group + 1, 0)
                    )
            whole = tile == LANES and filled == LANES  # then it is one group, at the points of one tile

            for piece in range(0, len(input_at), MOVED_TOGETHER):
                for lane in range(LANES):
                    point = np.uint64(row[lane])
                    for k in range(np.uint64(piece), np.uint64(min(piece + MOVED_TOGETHER, len(input_at)))):
                        registers[np.uint64(input_at[k] + lane)] = table[point, np.uint64(input_column[k])]
            if whole:
                own = loads[group[0] * len(load_at) :]
                for k in range(np.uint64(len(load_at))):
                    _copy_tile(registers, load_at[k], slots, cell[0] + own[k] * LANES)
            else:
                for lane in range(LANES):
                    own, column = loads[group[lane] * len(load_at) :], np.uint64(cell[lane])
                    for k in range(np.uint64(len(load_at))):
                        registers[np.uint64(load_at[k] + lane)] = slots[0, np.uint64(own[k]), column]

            # A workspace of one tile may exceed all caches. So while a group runs, it asks for the next one's loads.
            coming, asked = loads[(group[0] + 1) * len(load_at) :], 0
            wanted = len(load_at) if whole and len(rows) == LANES and group[0] + 1 < groups[number] else 0
            position, stop, busy, taken, turn, turns, batch = 0, loop_start, filled, 0, 0, 0, -1
            while True:  # before the loop, its turns, and each batch: a second `_execute` would double the compiling
                while position < stop:
                    position += _execute(code, position, registers, plane, busy, quad)
                    while asked < wanted and asked * len(code) < position * wanted:
                        for half in range(0, LANES, CACHE_LINE):
                            prefetch(slots, coming[np.uint64(asked)] * LANES + half, False)
                        asked += 1
                if batch < 0 and loop[0]:
                    native_loop(loop, places, layout, filled, registers, kept)
                    position = loop_end
                elif batch < 0 and loop_start < loop_end and turn >= turns:
                    turn, turns = 0, next_points(places, layout, taken, filled, lanes[ORDER], lanes[COUNTS], registers)
                    busy, taken = PARTIAL_SUMS * min(filled - taken, TOGETHER) if turns else filled, taken + TOGETHER
                if turn < turns:
                    for lane in range(LANES):
                        registers[index + lane] = turn + lane % PARTIAL_SUMS
                    position, stop, turn = loop_start, loop_end, turn + PARTIAL_SUMS
                    continue
                if batch >= 0:
                    done = batches[2 * batch - 1] if batch else 0
                    _write(results, done, batches[2 * batch + 1], lanes, filled, registers)
                batch += 1
                if 2 * batch == len(batches):
                    break
                stop = batches[2 * batch]

            if whole:
                for k in range(len(store_at)):
                    _copy_tile(slots, cell[0] + (stores[group[0]] + k) * LANES, registers, store_at[k])
            else:
                for lane in range(filled):
                    for k in range(len(store_at)):
                        slots[0, stores[group[lane]] + k, cell[lane]] = registers[store_at[k] + lane]

        result_start, result_stride = result_start[groups[number] * len(result_at) :], result_stride[len(result_at) :]
        loads, stores = loads[groups[number] * len(load_at) :], stores[groups[number] :]


# Quad-doubles take longer to compile than all the rest, and few runs need them. The last argument's type tells.
_ordinary_walk, _quad_walk = (
    compiled(f"void({_ARGUMENTS}, {last})", allocates=False)(_walk) for last in ("none", "b1")
)


def _room(name: str, length: int) -> Reals:
    """A thread keeps it, as fresh pages would dominate a small call."""
    if len(getattr(_own, name, ())) < length:
        space = np.zeros(length + CACHE_LINE)
        setattr(_own, name, space[-space.ctypes.data // 8 % CACHE_LINE :][:length])
    return getattr(_own, name)


def run(
    chain: Chain,
    table: Reals,
    rows: Indices,
    out: Reals,
    out_rows: Indices,
    start: Indices,
    stride: Indices,
    workspace: Workspace = NO_WORKSPACE,
) -> None:
    """Run on `table[rows]`. A result at point i goes to `out[start + out_rows[i] * stride]`.

    `start` has each result of each group, and `stride` each result of each program. The workspace has whole tiles of
    LANES points, or a single tile with any number.
    """
    known, lanes = np.zeros((len(chain.programs), 2), np.int64), np.empty((len(NOTED), LANES), np.int64)
    loops = {k: native.loop_of(chain.programs[k], max(len(rows), LANES)) for k in chain.with_blocks}
    for k, loop in loops.items():
        known[k] = loop.address, loop.serial
    walk, quad = (_quad_walk, True) if chain.programs[0].planes == QUAD else (_ordinary_walk, None)
    room = lanes, _room("registers", chain.registers), _room("kept", KEPT_DOUBLES + chain.largest_entry)
    walk(*chain.arrays, known, table, rows, out, out_rows, start, stride, *workspace, *room, quad)
