"""The part of the kernel that takes the points of a tile through the loop, each for as many turns as it needs.

The interpreter takes four points at four turns each, and the machine code takes one point. Both leave the same
partial sums, and so give the same bits.

The machine code keeps the values of the blocks that recur in a hash table, under all that they depend on. So a point
that finds them there gets the very bits that it would have computed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from . import chain as named
from .chain import CACHE_LINE, Indices, Reals, room_of_point, whole_lines
from .programs.blocks import COUNTING, FIRST_TURN, PARTIAL_SUMS, TURN_COUNT, TURNS
from .programs.program import LANES

Places = tuple[Indices, Indices, Indices]  # a program's `fixed_at`, `sums` and `partial_at`

TOGETHER = LANES // PARTIAL_SUMS  # points in the interpreter
KEPT_DOUBLES = 1 << 17  # the room of that table. A run touches only the entries that it needs.
HASH_BITS = 10
# The table starts with the loop that it serves, the place for the next entry, and that of the entry for each hash.
SERIAL, NEXT_ENTRY, FIRST_ENTRY = 0, 1, CACHE_LINE + 2**HASH_BITS
SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio

inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False)


@intrinsic
def _call(typing: Any, address: Any, fixed: Any, kept: Any, passed: Any, sums: Any, known: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in range(1, 5)]
        function = ir.FunctionType(ir.VoidType(), [x.type for x in (*given, arguments[5])])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), [*given, arguments[5]])
        return context.get_dummy_value()

    return types.none(types.int64, fixed, kept, passed, sums, types.int64), generate


@intrinsic
def _bits(typing: Any, real: Any) -> Any:
    return types.uint64(types.float64), lambda _, builder, __, arguments: builder.bitcast(arguments[0], ir.IntType(64))


@inlined
def fill(registers: Reals, start: int, count: int, value: float) -> None:
    for k in range(np.uint64(start), np.uint64(start + count)):
        registers[k] = value


@inlined
def _turns(registers: Reals, layout: Indices, lane: int) -> int:
    count = registers[layout[named.COUNT] + lane]
    return int(count) if count > 1 else 1


@inlined
def next_points(
    places: Places, layout: Indices, taken: int, filled: int, order: Indices, counts: Indices, registers: Reals
) -> int:
    """Puts the next points into the lanes of the interpreter, and returns their turns: 0 once all are `taken`.

    The points that need the most turns come first, so that those which run together need about as many.
    """
    fixed_at, sums, partial_at = places
    saved = registers[layout[named.PLANE] * layout[named.PLANES] :]
    for lane in range(0 if taken else filled):
        at, count = lane, _turns(registers, layout, lane)
        while at and counts[at - 1] < count:
            order[at], counts[at], at = order[at - 1], counts[at - 1], at - 1
        order[at], counts[at] = lane, count
    for k in range(0 if taken else len(fixed_at)):
        for lane in range(LANES):
            saved[np.uint64(k * LANES + lane)] = registers[np.uint64(fixed_at[k] + lane)]
    for k in range(len(sums)):
        for lane in range(min(LANES, PARTIAL_SUMS * (filled - taken + TOGETHER)) if taken else 0):
            point, part = order[taken - TOGETHER + lane // PARTIAL_SUMS], lane % PARTIAL_SUMS
            registers[np.uint64(partial_at[k] + part * LANES + point)] = registers[np.uint64(sums[k] + lane)]
        fill(registers, sums[k], LANES, 0.0)
    for lane in range(LANES):
        point = order[min(taken + lane // PARTIAL_SUMS, filled - 1)] if taken < filled else lane
        for k in range(len(fixed_at)):
            registers[np.uint64(fixed_at[k] + lane)] = saved[np.uint64(k * LANES + point)]
    return counts[taken] if taken < filled else 0


@inlined
def _entry(table: Reals, key: Reals, serial: int, values: int) -> tuple[Reals, bool]:
    """The room for the values of a key, and whether they are there."""
    if table[SERIAL] != serial:
        fill(table, 0, FIRST_ENTRY, 0.0)
        table[SERIAL], table[NEXT_ENTRY] = serial, FIRST_ENTRY
    code = np.uint64(0)
    for k in range(len(key)):
        code += (_bits(key[k]) ^ _bits(key[k]) >> np.uint64(32)) * np.uint64(2 * k + 1)
    place = CACHE_LINE + np.int64(code * SCRAMBLE >> np.uint64(64 - HASH_BITS))
    at, difference = int(table[place]), np.uint64(table[place] == 0)
    for k in range(len(key)):
        difference |= _bits(table[np.uint64(at + k)]) ^ _bits(key[k])
    if difference:  # it takes the room of the oldest entry
        length = whole_lines(len(key)) + values
        at = int(table[NEXT_ENTRY]) if table[NEXT_ENTRY] + length <= len(table) else FIRST_ENTRY
        table[place], table[NEXT_ENTRY] = at, at + length
        for k in range(len(key)):
            table[at + k] = key[k]
    return table[at + whole_lines(len(key)) :], difference == 0


@inlined
def native_loop(loop: Indices, places: Places, layout: Indices, filled: int, registers: Reals, table: Reals) -> None:
    """`loop` holds the address of the machine code and its serial number."""
    (fixed_at, _, partial_at), rooms = places, registers[layout[named.PLANE] * layout[named.PLANES] :]
    sums_at, room = room_of_point(len(fixed_at), len(partial_at))
    for k in range(len(fixed_at)):
        for lane in range(filled):
            rooms[np.uint64(lane * room + COUNTING + k)] = registers[np.uint64(fixed_at[k] + lane)]
    for lane in range(filled):
        fixed, sums, count = rooms[lane * room :], rooms[lane * room + sums_at :], _turns(registers, layout, lane)
        fill(sums, 0, PARTIAL_SUMS * len(partial_at), 0.0)
        length = whole_lines(-(-count // -(-count // TURNS)))  # of about equal rows, in whole vectors
        for first in range(0, count, length):
            fixed[FIRST_TURN], fixed[TURN_COUNT] = first, min(count - first, length)
            kept, known = _entry(table, fixed[: COUNTING + layout[named.KEYED]], loop[1], layout[named.KEPT] * TURNS)
            _call(loop[0], fixed, kept, rooms[LANES * room :], sums, known)
    for k in range(len(partial_at)):
        for lane in range(filled):
            for part in range(PARTIAL_SUMS):
                total = rooms[np.uint64(lane * room + sums_at + PARTIAL_SUMS * k + part)]
                registers[np.uint64(partial_at[k] + part * LANES + lane)] = total
