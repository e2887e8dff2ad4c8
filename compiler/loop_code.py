"""The blocks of a loop as LLVM code. A value holds some points at several turns, whose steps are independent."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir

from .blocks import TURNS, Block, Blocks, Source
from .instructions import INDEX, Step, register, rolled_loop, word
from .lanes import Double
from .program import PLAIN
from .tape import Op

REALS, WORD = ir.DoubleType().as_pointer(), ir.IntType(32)


def _picked(x: Double, lanes: list[int]) -> Double:
    return Double(x.builder, x.builder.shuffle_vector(x.value, x.value, ir.VectorType(WORD, len(lanes))(lanes)))


def _operand(given: list[Double], k: int, plane: int) -> Double:
    return given[k]


def _emit_block(builder: Any, block: Block, fixed: Any, passed: Any, number: Callable[[int], Any], width: int) -> None:
    """`number` tells which fixed or passed value stands in each place."""
    lanes, values = width * TURNS, list[Double]()

    def in_fixed(place: int) -> Any:
        return register(builder, fixed, builder.mul(number(place), INDEX(width)), width)

    def in_passed(place: int) -> Any:
        return register(builder, passed, builder.mul(number(place), INDEX(lanes)), lanes)

    def value(source: Source, k: int) -> Double:
        if source == Source.FIXED:
            return _picked(Double(builder, builder.load(in_fixed(k), align=32)), list(range(width)) * TURNS)
        if source == Source.PASSED:
            return Double(builder, builder.load(in_passed(k), align=32))
        return values[k] if source == Source.OWN else Double.zero(builder, lanes).like(1)

    for op, added, sources, target in block:
        given = [value(*source) for source in sources]
        if op == Op.SUM and target is not None:  # turn after turn, as the interpreter adds them
            total = Double(builder, builder.load(address := in_fixed(target), align=32))
            for first in range(0, lanes, width):
                own = [_picked(x, list(range(first, first + width))) for x in given]
                for k, (a, b) in enumerate(zip(own[::2], own[1::2])):
                    total = (a if k < added else -a).fma(b, total)
            builder.store(total.value, address, align=32)
            values.append(total)
            continue
        shape = (added, len(given) // 2 - added) if op == Op.DOT else (len(given), 0)
        values += Step(builder, PLAIN, partial(_operand, given), lanes).emit(op, *shape)
        if target is not None:
            builder.store(values[-1].value, in_passed(target), align=32)


def _function(module: Any, name: str, *more: Any) -> tuple[Any, Any]:
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [REALS, REALS, *more]), name)
    function.attributes.alignstack = 64  # or what is spilled may straddle cache lines
    return function, ir.IRBuilder(function.append_basic_block())


def _block_function(module: Any, block: Block, stride: int, width: int) -> Any:
    function, builder = _function(module, module.get_unique_name("block"), WORD.as_pointer(), INDEX)
    function.linkage = "internal"
    fixed, passed, places, length = function.args
    with rolled_loop(builder, INDEX(0), length, INDEX(stride)) as at:
        _emit_block(builder, block, fixed, passed, partial(word, builder, builder.gep(places, [at])), width)
    builder.ret_void()
    return function


def module(blocks: Blocks, width: int) -> Any:
    """void loop(double *fixed, double *passed, int64 turns), for `width` points.

    The last of the fixed values is the turn at which each point starts.
    """
    code, functions = ir.Module(), dict[Block, Any]()
    words = [place for _, uses in blocks.runs if len(uses) > 1 for places in uses for place in places]
    table = ir.GlobalVariable(code, ir.ArrayType(WORD, len(words)), "places")
    table.initializer, table.global_constant, table.linkage = table.value_type(words), True, "internal"
    loop, builder = _function(code, "loop", INDEX)
    fixed, passed, turns = loop.args
    lanes, start = ir.VectorType(ir.DoubleType(), width * TURNS), 0
    with rolled_loop(builder, INDEX(0), turns, INDEX(TURNS)) as turn:
        first = builder.insert_element(lanes(None), builder.sitofp(turn, ir.DoubleType()), WORD(0))
        ahead = Double(builder, lanes([float(k // width) for k in range(lanes.count)]))
        begun = builder.load(register(builder, fixed, INDEX(len(blocks.fixed) * width), width), align=32)
        counter = _picked(Double(builder, first), [0] * lanes.count) + ahead
        counter += _picked(Double(builder, begun), list(range(width)) * TURNS)
        builder.store(counter.value, register(builder, passed, INDEX(0), lanes.count), align=32)
        for block, uses in blocks.runs:
            if len(uses) == 1:  # the few formulas of a single triangle would wait on the calls between them
                _emit_block(builder, block, fixed, passed, list(map(INDEX, uses[0])).__getitem__, width)
                continue
            if block not in functions:
                functions[block] = _block_function(code, block, len(uses[0]), width)
            length = len(uses) * len(uses[0])
            builder.call(functions[block], [fixed, passed, builder.gep(table, [INDEX(0), INDEX(start)]), INDEX(length)])
            start += length
    builder.ret_void()
    return code
