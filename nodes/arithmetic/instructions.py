"""The machine code of each instruction: one LLVM switch, which the kernel calls as a numba intrinsic."""

from __future__ import annotations

from collections.abc import Callable
from math import nan
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from . import elementary, radii
from .lanes import REALS, Double, DoubleDouble, two_sum
from .program import BALL, PAIR, PLAIN, PLANES, opcode
from .tape import DOUBLE_DOUBLE, Op

INDEX = ir.IntType(64)
ROUNDING = 2.0**-DOUBLE_DOUBLE.guarded_bits
HEADER = 4  # the words of an instruction before its operands

MACHINE = radii.Machine(
    where=lambda mask, a, b: Double(mask.builder, None).like(a).where(mask, b), sqrt=lambda x: x.sqrt()
)
SMOOTH: dict[Op, tuple[int, Callable[..., Any]]] = {
    Op.DIVIDE: (2, lambda a, b: (a / b).where(abs(b.hi) > elementary.TINY, nan)),
    Op.SQRT: (1, lambda a: a.sqrt()),
    Op.LOG: (1, elementary.log),
    Op.LOG1P: (1, elementary.log1p),
    Op.ATAN2: (2, elementary.atan2),
    Op.EXP: (1, elementary.exp),
}


class Instruction:
    """Emits the instruction at `words`, in one kind of arithmetic. A value is a list with a Double a plane."""

    def __init__(self, builder: Any, words: Any, registers: Any, plane: Any, kind: int) -> None:
        self.builder, self.words, self.registers, self.plane, self.kind = (
            builder,
            words,
            registers,
            plane,
            kind,
        )
        self.zero = Double(builder, None).like(0)

    def word(self, position: Any) -> Any:
        position = INDEX(position) if isinstance(position, int) else position
        return self.builder.zext(self.builder.load(self.builder.gep(self.words, [position])), INDEX)

    def address(self, position: Any, plane: int) -> Any:
        offset = self.builder.add(self.word(position), self.builder.mul(self.plane, INDEX(plane)))
        return self.builder.bitcast(self.builder.gep(self.registers, [offset]), REALS.as_pointer())

    def load(self, position: Any, plane: int = 0) -> Double:
        return Double(self.builder, self.builder.load(self.address(position, plane), align=64))

    def planes(self, position: Any) -> list[Double]:
        return [self.load(position, plane) for plane in range(self.kind + 1)]

    def fold(self, start: Any, stop: Any, stride: int, state: list[Double], turn: Callable[..., Any]) -> Any:
        """A loop over operands that carries `state` in machine registers."""
        slots = [cgutils.alloca_once_value(self.builder, x.value) for x in state]
        with cgutils.for_range_slice(self.builder, start, stop, INDEX(stride)) as (position, _):
            carried = [Double(self.builder, self.builder.load(slot)) for slot in slots]
            for slot, x in zip(slots, turn(carried, position)):
                self.builder.store(x.value, slot)
        return [Double(self.builder, self.builder.load(slot)) for slot in slots]

    def add_product(self, state: list[Double], position: Any, subtract: bool) -> list[Double]:
        a, b = self.planes(position), self.planes(self.builder.add(position, INDEX(1)))
        if subtract:
            a[:2] = [-x for x in a[:2]]
        if self.kind == PLAIN:
            return [a[0].fma(b[0], state[0])]
        result = DoubleDouble(*state[:2]).plus_product(DoubleDouble(*a[:2]), DoubleDouble(*b[:2]))
        if self.kind == PAIR:
            return [result.hi, result.lo]
        return [result.hi, result.lo, state[2] + radii.of_product((a[0], a[2]), (b[0], b[2]), ROUNDING)]

    def dot(self) -> tuple[list[Double], Any]:
        state, end = [self.zero] * (self.kind + 1), INDEX(HEADER)
        for word, subtract in ((2, False), (3, True)):
            start, end = end, self.builder.add(end, self.builder.shl(self.word(word), INDEX(1)))
            state = self.fold(
                start, end, 2, state, lambda x, at, sign=subtract: self.add_product(x, at, sign)
            )
        if self.kind != PLAIN:
            state[:2] = two_sum(*state[:2])
        return state, end

    def smooth(self, op: Op) -> list[Double]:
        count, function = SMOOTH[op]
        operands = [self.planes(HEADER + k) for k in range(count)]
        if self.kind == PLAIN:
            return [function(*(x[0] for x in operands))]
        result = function(*(DoubleDouble(*x[:2]) for x in operands))
        if self.kind == PAIR:
            return [result.hi, result.lo]
        passed_on = radii.PASSED_ON[op](MACHINE, result.hi, *((x[0], x[2]) for x in operands))
        return [result.hi, result.lo, abs(result.hi).fma(2 * ROUNDING, passed_on)]

    def emit(self, op: Op) -> Any:
        """Returns the length of the instruction."""
        end = self.builder.add(self.word(2), INDEX(HEADER))
        if op == Op.DOT:
            result, end = self.dot()
        elif op in SMOOTH:
            result = self.smooth(op)
        elif op == Op.SELECT:
            positive = self.load(HEADER) > 0
            result = [a.where(positive, b) for a, b in zip(self.planes(HEADER + 1), self.planes(HEADER + 2))]
        elif op == Op.LDEXP:
            result = [elementary.ldexp(x, self.load(HEADER + 1)) for x in self.planes(HEADER)]
        elif op == Op.WITH_RADIUS:
            result = [*self.planes(HEADER)[:2], self.load(HEADER + 1)]
        elif op == Op.PROMOTE:
            result = [self.load(HEADER), self.zero, self.zero]
        elif op == Op.FLOOR:
            result = [self.load(HEADER).floor()]
        else:
            plane = BALL if op == Op.RADIUS else PLAIN
            result = self.fold(
                INDEX(HEADER), end, 1, [self.zero], lambda x, at: [x[0].larger(abs(self.load(at, plane)))]
            )
        for plane, x in enumerate(result):
            self.builder.store(x.value, self.address(1, plane), align=64)
        return end


def _kinds(op: Op) -> range | list[int]:
    if op < Op.WITH_RADIUS:
        return range(PLANES)
    return [BALL if op <= Op.PROMOTE else PLAIN]


def emit_switch(builder: Any, words: Any, registers: Any, plane: Any) -> Any:
    """Code that runs the instruction at `words`, and gives its length."""
    length = cgutils.alloca_once(builder, INDEX)
    done, unknown = builder.append_basic_block("done"), builder.append_basic_block("unknown")
    switch = builder.switch(builder.load(words), unknown)
    for op in (op for op in Op if op < Op.INDEX):
        for kind in _kinds(op):
            block = builder.append_basic_block(f"{op.name}.{kind}")
            switch.add_case(opcode(op, kind), block)
            builder.position_at_end(block)
            builder.store(Instruction(builder, words, registers, plane, kind).emit(op), length)
            builder.branch(done)
    builder.position_at_end(unknown)
    builder.unreachable()
    builder.position_at_end(done)
    return builder.load(length)
