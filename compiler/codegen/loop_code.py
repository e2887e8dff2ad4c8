"""The blocks of a loop as LLVM code for one point. A vector holds consecutive turns, whose steps are independent."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise, starmap
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..programs.blocks import COUNTING, FIRST_TURN, PARTIAL_SUMS, TURN_COUNT, TURNS, Block, Blocks, Operand, Run, Source
from ..programs.program import PLAIN
from ..tape import Op
from .instructions import INDEX, Step, register, rolled_loop, word
from .lanes import Double

REALS, WORD = ir.DoubleType().as_pointer(), ir.IntType(32)
# The arrays that every function gets, and the doubles that one value takes in each.
LENGTHS = {Source.FIXED: 1, Source.KEPT: TURNS, Source.PASSED: TURNS, Source.SUM: PARTIAL_SUMS}
FIRST = {Source.FIXED: COUNTING}  # where the values start, if not at 0
# In cycles of the processor, roughly. All other steps take 4.
LATENCIES = {Op.DIVIDE: 16, Op.SQRT: 20, Op.EXP: 60, Op.LOG: 70, Op.ASINH: 70, Op.ATAN2: 80}
LONGEST_CHAIN = 40


def _picked(x: Double, lanes: Sequence[int]) -> Double:
    if lanes == range(x.value.type.count):
        return x
    picks = ir.VectorType(WORD, len(lanes))(list(lanes))
    return Double(x.builder, x.builder.shuffle_vector(x.value, x.value, picks))


def _spread(builder: Any, real: Any, width: int) -> Double:
    vector = builder.insert_element(ir.VectorType(real.type, width)(None), real, WORD(0))
    return _picked(Double(builder, vector), [0] * width)


def _operand(given: list[Double], k: int, plane: int) -> Double:
    return given[k]


def _added_up(total: Double, factors: list[Double], added: int) -> Double:
    """Turn after turn, as the interpreter adds them."""
    for first in range(0, factors[0].value.type.count, PARTIAL_SUMS):
        own = [_picked(x, range(first, first + PARTIAL_SUMS)) for x in factors]
        for k, (a, b) in enumerate(zip(own[::2], own[1::2])):
            total = (a if k < added else -a).fma(b, total)
    return total


def _stages(block: Block) -> list[range]:
    """The lines of each. The processor overlaps the turns of a stage only if its longest chain of steps is short."""
    starts, done = [0], dict[Operand, int]()
    for k, line in enumerate(block):
        ready, latency = max((done.get(x, 0) for x in line.operands), default=0), LATENCIES.get(line.op, 4)
        if done and ready + latency > LONGEST_CHAIN:
            starts, done, ready = [*starts, k], {}, 0
        done[Source.OWN, k] = ready + latency
    return list(starmap(range, pairwise([*starts, len(block)])))


class _Use:
    """The code for one use of a block. `number` tells which value stands in each of its places."""

    def __init__(self, builder: Any, block: Block, arrays: Sequence[Any], number: Callable[[int], Any]) -> None:
        self.builder, self.block, self.arrays, self.number = builder, block, arrays, number
        self.stages, self.on_stack = _stages(block), dict[int, Any]()
        for stage in self.stages:
            for source, k in (x for line in stage for x in block[line].operands):
                if source == Source.OWN and not (k in stage or k in self.on_stack or block[k].target):
                    self.on_stack[k] = cgutils.alloca_once(builder, ir.DoubleType(), TURNS)
                    self.on_stack[k].align = 64

    def address(self, source: Source, k: int) -> Any:
        """None for a step that only its own stage needs."""
        if source == Source.OWN:
            return self.address(*target) if (target := self.block[k].target) else self.on_stack.get(k)
        offset = self.builder.mul(self.number(k), INDEX(LENGTHS[source]))
        return self.builder.gep(self.arrays[source], [self.builder.add(offset, INDEX(FIRST.get(source, 0)))])

    def emit(self, stage: range, width: int) -> None:
        """All turns of a stage."""
        builder, lines = self.builder, {(Source.OWN, k): self.block[k] for k in stage}
        named = dict.fromkeys(x for own, line in lines.items() for x in (*line.operands, own) if x[0] != Source.UNIT)
        at = {x: self.address(*x) for x in named}
        values: dict[Operand, Double] = {(Source.UNIT, 0): Double.zero(builder, width).like(1)}
        values |= {x: _spread(builder, builder.load(at[x]), width) for x in named if x[0] == Source.FIXED}
        sums = {x: register(builder, at[x], INDEX(0), PARTIAL_SUMS) for x in lines if lines[x].op == Op.SUM}
        earlier = {x: builder.load(pointer, align=32) for x, pointer in sums.items()}
        fixed = self.arrays[Source.FIXED]
        first, count = (builder.load(builder.gep(fixed, [INDEX(k)])) for k in (FIRST_TURN, TURN_COUNT))
        count, before, body = builder.fptosi(count, INDEX), builder.block, builder.append_basic_block()
        builder.branch(body)

        builder.position_at_end(body)
        turn, totals = builder.phi(INDEX), {x: builder.phi(total.type) for x, total in earlier.items()}
        for own, (op, added, sources, _) in lines.items():
            for x in (x for x in sources if x not in values):
                values[x] = Double(builder, builder.load(register(builder, at[x], turn, width), align=32))
            given = [values[x] for x in sources]
            if op == Op.SUM:
                values[own] = _added_up(Double(builder, totals[own]), given, added)
                continue
            if op == Op.INDEX:
                counter = _spread(builder, builder.fadd(first, builder.sitofp(turn, first.type)), width)
                values[own] = counter + Double(builder, counter.value.type(list(map(float, range(width)))))
            else:
                shape = (added, len(given) // 2 - added) if op == Op.DOT else (len(given), 0)
                (values[own],) = Step(builder, PLAIN, partial(_operand, given), width).emit(op, *shape)
            if at[own] is not None:
                builder.store(values[own].value, register(builder, at[own], turn, width), align=32)
        following, after = builder.add(turn, INDEX(width)), builder.append_basic_block()
        carried = [(turn, INDEX(0), following), *((totals[x], earlier[x], values[x].value) for x in sums)]
        for phi, at_first, later in carried:
            phi.add_incoming(at_first, before)
            phi.add_incoming(later, body)
        builder.cbranch(builder.icmp_signed("<", following, count), body, after)

        builder.position_at_end(after)
        for x, pointer in sums.items():
            builder.store(values[x].value, pointer, align=32)


def _function(module: Any, name: str, *more: Any) -> tuple[Any, Any]:
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [*[REALS] * len(LENGTHS), *more]), name)
    function.attributes.alignstack = 64  # or what is spilled may straddle cache lines
    return function, ir.IRBuilder(function.append_basic_block())


def _block_function(module: Any, block: Block, stride: int, width: int) -> Any:
    function, builder = _function(module, module.get_unique_name("block"), WORD.as_pointer(), INDEX)
    function.linkage = "internal"
    *arrays, places, length = function.args
    with rolled_loop(builder, INDEX(0), length, INDEX(stride)) as at:
        use = _Use(builder, block, arrays, partial(word, builder, builder.gep(places, [at])))
        for stage in use.stages:
            use.emit(stage, width)
    builder.ret_void()
    return function


def module(blocks: Blocks, width: int) -> Any:
    """void loop(double *fixed, double *kept, double *passed, double *sums, int64 known)

    If the kept values are `known`, it leaves out the blocks that recur.
    """
    code, functions = ir.Module(), dict[Block, Any]()
    loop, builder = _function(code, "loop", INDEX)
    *arrays, known = loop.args

    def call(runs: Sequence[Run]) -> None:
        for block, uses in runs:
            words = [place for places in uses for place in places]
            table = ir.GlobalVariable(code, ir.ArrayType(WORD, len(words)), code.get_unique_name("places"))
            table.initializer, table.global_constant, table.linkage = table.value_type(words), True, "internal"
            if block not in functions:
                functions[block] = _block_function(code, block, len(uses[0]), width)
            builder.call(functions[block], [*arrays, builder.gep(table, [INDEX(0)] * 2), INDEX(len(words))])

    with builder.if_then(builder.icmp_signed("==", known, INDEX(0))):
        call(blocks.recurring)
    call(blocks.runs)
    builder.ret_void()
    return code
