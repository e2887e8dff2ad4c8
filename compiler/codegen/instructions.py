"""The machine code of each instruction: one LLVM switch, which the kernel calls as a numba intrinsic."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial, reduce
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from .. import radii, tail_rules
from ..chain import CACHE_LINE
from ..processor import vector_width
from ..programs.program import (
    ARITHMETIC,
    BALL,
    HEADER,
    INSTRUCTIONS,
    LANES,
    LIMB_PLANES,
    PAIR,
    PLAIN,
    RADIUS_PLANE,
    TWINS,
    Shape,
    split,
)
from ..tape import Op
from . import elementary
from .lanes import Double, Expansion

Turn = Callable[[list[Double], Any], list[Double]]

INDEX = ir.IntType(64)
ROUNDING = {guarded: 2.0**-precision.guarded_bits for precision, (_, guarded) in ARITHMETIC.items()}

MACHINE = radii.Machine(
    where=lambda mask, a, b: Double.zero(mask.builder, mask.value.type.count).like(a).where(mask, b),
    sqrt=Double.sqrt,
    fma=Double.fma,
)
SMOOTH: dict[Op, tuple[int, Callable[..., Any]]] = {
    Op.DIVIDE: (2, lambda a, b: (a / b).nan_unless(abs(b.hi) > elementary.smallest(b))),
    Op.SQRT: (1, lambda a: a.sqrt()),
    Op.LOG: (1, elementary.log),
    Op.ASINH: (2, elementary.asinh),
    Op.ATAN2: (2, elementary.atan2),
    Op.EXP: (1, elementary.exp),
}


def word(builder: Any, words: Any, position: Any) -> Any:
    position = INDEX(position) if isinstance(position, int) else position
    return builder.zext(builder.load(builder.gep(words, [position])), INDEX)


@contextmanager
def rolled_loop(builder: Any, start: Any, stop: Any, stride: Any) -> Iterator[Any]:
    """A loop that stays rolled. Ours are short, and would spend their time choosing among unrolled copies."""
    with cgutils.for_range_slice(builder, start, stop, stride) as (position, _):
        yield position
        last_block = builder.block
    hint = builder.module.add_metadata([f"loop {len(builder.module.metadata)}"])
    hint.operands = (hint, builder.module.add_metadata(["llvm.loop.unroll.disable"]))
    last_block.terminator.set_metadata("llvm.loop", hint)


def _number(planes: list[Double]) -> Any:
    return planes[0] if len(planes) == PLAIN else Expansion(tuple(planes[k] for k in LIMB_PLANES if k < len(planes)))


def _planes(x: Expansion, radius: Double | None) -> list[Double]:
    return [*x.limbs[:RADIUS_PLANE], *([] if radius is None else [radius]), *x.limbs[RADIUS_PLANE:]]


def _ball(planes: list[Double]) -> radii.Ball:
    return planes[0], planes[RADIUS_PLANE]


class Step:
    """Emits the arithmetic of one step. A value is a list with one Double for each plane.

    `load(k, plane)` gives the k-th operand. Counts of operands are Python's integers, or known only at run time.
    """

    def __init__(self, builder: Any, kind: int, load: Callable[[Any, int], Double], lanes: int) -> None:
        self.builder, self.kind, self.load = builder, kind, load
        self.zero = Double.zero(builder, lanes)

    def operand(self, k: Any) -> list[Double]:
        return [self.load(k, plane) for plane in range(self.kind)]

    def fold(self, state: list[Double], *runs: tuple[Any, Turn]) -> list[Double]:
        """state = turn(state, k) for all k below the count of each run, in machine registers."""
        if all(isinstance(count, int) for count, _ in runs):
            for count, turn in runs:
                state = reduce(turn, range(count), state)
            return state
        builder, starts = self.builder, [INDEX(0)] * len(runs)
        slots = [cgutils.alloca_once_value(builder, x.value) for x in state]

        def carried() -> list[Double]:
            return [Double(builder, builder.load(slot)) for slot in slots]

        def keep(values: list[Double]) -> None:
            for slot, x in zip(slots, values):
                builder.store(x.value, slot)

        if self.kind == BALL:  # the first term meets only zeros, and takes half the work in code of its own
            earlier = INDEX(0)
            for k, (count, turn) in enumerate(runs):
                first = builder.and_(cgutils.is_null(builder, earlier), cgutils.is_not_null(builder, count))
                with builder.if_then(first):
                    keep(turn(state, 0))
                starts[k], earlier = builder.zext(first, INDEX), builder.add(earlier, count)
        for start, (count, turn) in zip(starts, runs):
            with rolled_loop(builder, start, count, INDEX(1)) as k:
                keep(turn(carried(), k))
        return carried()

    def plus(self, *indices: Any) -> Any:
        if all(isinstance(k, int) for k in indices):
            return sum(indices)
        return reduce(self.builder.add, [INDEX(k) if isinstance(k, int) else k for k in indices])

    def add_product(self, state: list[Double], k: Any, skipped: Any, subtract: bool) -> list[Double]:
        a, b = (self.operand(self.plus(k, k, skipped, skipped, second)) for second in (0, 1))
        factor = -_number(a) if subtract else _number(a)
        if self.kind == PLAIN:
            return [factor.fma(b[0], state[0])]
        radius = None
        if self.kind in ROUNDING:
            radius = radii.plus_product(MACHINE, state[RADIUS_PLANE], _ball(a), _ball(b), ROUNDING[self.kind])
        return _planes(_number(state).plus_product(factor.limbs, _number(b).limbs), radius)

    def add_number(self, state: list[Double], k: Any, skipped: Any, subtract: bool) -> list[Double]:
        a = self.operand(self.plus(k, skipped))
        radius = radii.plus(MACHINE, state[RADIUS_PLANE], _ball(a), ROUNDING[self.kind])
        return _planes(_number(state).plus_number(-_number(a) if subtract else _number(a)), radius)

    def dot(self, added: Any, subtracted: Any, plus: Any = 0, minus: Any = 0) -> list[Double]:
        runs = [
            (added, partial(self.add_product, skipped=0, subtract=False)),
            (subtracted, partial(self.add_product, skipped=added, subtract=True)),
        ]
        if self.kind in ROUNDING:
            factors = self.plus(added, added, subtracted, subtracted)
            runs += [
                (plus, partial(self.add_number, skipped=factors, subtract=False)),
                (minus, partial(self.add_number, skipped=self.plus(factors, plus), subtract=True)),
            ]
        state = self.fold([self.zero] * self.kind, *runs)
        if self.kind == PLAIN:
            return state
        return _planes(_number(state).normalised(), state[RADIUS_PLANE] if self.kind in ROUNDING else None)

    def twins(self, added: Any, subtracted: Any) -> list[Double]:
        """Two sums of doubles, whose first operand is the second target."""

        def turn(sums: list[Double], k: Any, skipped: Any, subtract: bool) -> list[Double]:
            factor, *operands = (self.load(self.plus(*[k, skipped] * 3, place), 0) for place in (1, 2, 3))
            return [(-factor if subtract else factor).fma(x, total) for x, total in zip(operands, sums)]

        return self.fold(
            [self.zero] * 2,
            (added, partial(turn, skipped=0, subtract=False)),
            (subtracted, partial(turn, skipped=added, subtract=True)),
        )

    def fixed_point(self, added: Any, subtracted: Any) -> list[Double]:
        """The upper limb starts from the bound and stays near it, so its changes are exact differences (Sterbenz)."""

        def turn(state: list[Double], k: Any, skipped: Any, subtract: bool) -> list[Double]:
            (a, a_low), (b, b_low) = (self.operand(self.plus(*[k, skipped] * 2, place)) for place in (1, 2))
            (upper, lower), (a, a_low) = state, (-a, -a_low) if subtract else (a, a_low)
            total = a.fma(b, upper)
            return [total, lower + a_low.fma(b, a.fma(b_low, a.fma(b, upper - total)))]

        upper, lower = self.fold(
            [self.load(0, 0), self.zero],
            (added, partial(turn, skipped=0, subtract=False)),
            (subtracted, partial(turn, skipped=added, subtract=True)),
        )
        return _planes(Expansion((upper - self.load(0, 0), lower)).normalised(), None)

    def smooth(self, op: Op) -> list[Double]:
        count, function = SMOOTH[op]
        operands = [self.operand(k) for k in range(count)]
        result, radius = function(*map(_number, operands)), None
        if self.kind in ROUNDING:
            passed_on = radii.PASSED_ON[op](MACHINE, result.hi, *map(_ball, operands))
            radius = abs(result.hi).fma(2 * ROUNDING[self.kind], passed_on)
        return [result] if self.kind == PLAIN else _planes(result, radius)

    def tail_rule(self) -> list[Double]:
        """The table is part of the code, with two limbs for each entry. A place outside it gives the first entry."""
        builder, entries, place = self.builder, tail_rules.entries(), self.load(0, 0)
        if (table := builder.module.globals.get("tail_rules")) is None:
            limbs = [limb for x in entries for limb in split(x, PAIR)]
            table = cgutils.global_constant(builder, "tail_rules", ir.ArrayType(ir.DoubleType(), len(limbs))(limbs))
        first, planes = place.where((place > 0) & (place < len(entries)), 0) * PAIR, [self.zero.value] * self.kind
        for lane, plane in product(map(INDEX, range(place.value.type.count)), range(self.kind)):
            at = self.plus(builder.fptosi(builder.extract_element(first.value, lane), INDEX), plane)
            planes[plane] = builder.insert_element(
                planes[plane], builder.load(builder.gep(table, [INDEX(0), at])), lane
            )
        return [Double(builder, x) for x in planes]

    def emit(self, op: Op, *shape: Any) -> list[Double]:
        if op == Op.DOT:
            return self.dot(*shape)
        if op == Op.FIXED_POINT:
            return self.fixed_point(*shape[:2])
        if op in SMOOTH:
            return self.smooth(op)
        if op == Op.SELECT:
            positive = self.load(0, 0) > 0
            return [x.where(positive, y) for x, y in zip(self.operand(1), self.operand(2))]
        if op == Op.SCALE:
            return [x * self.load(1, 0) * self.load(2, 0) for x in self.operand(0)]
        if op == Op.POWER_OF_TWO:
            return [elementary.power_of_two(self.load(0, 0))]
        if op == Op.WITH_RADIUS:
            return _planes(_number(self.operand(0)), self.load(1, 0))
        if op == Op.PROMOTE:
            return [self.load(0, 0), *[self.zero] * (self.kind - 1)]
        if op == Op.TAIL_RULE:
            return self.tail_rule()
        if op == Op.FLOOR:
            return [self.load(0, 0).floor()]
        plane = RADIUS_PLANE if op == Op.RADIUS else 0

        def larger(state: list[Double], k: Any) -> list[Double]:
            return [state[0].larger(abs(self.load(self.plus(k, 1), plane)))]

        return self.fold([abs(self.load(0, plane))], (self.plus(shape[0], -1), larger))


def register(builder: Any, registers: Any, offset: Any, lanes: int) -> Any:
    return builder.bitcast(builder.gep(registers, [offset]), ir.VectorType(ir.DoubleType(), lanes).as_pointer())


def prefetch(builder: Any, pointer: Any, to_write: bool = True) -> None:
    """What is to be written goes into the nearest cache, and what is to be read later into the second."""
    hint = ir.IntType(32)
    hints = hint(int(to_write)), hint(3 if to_write else 2), hint(1)  # the last: it is not code
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    function = ir.FunctionType(ir.VoidType(), [address.type, hint, hint, hint])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch", [address.type], function), [address, *hints])


def _emit_step(
    builder: Any,
    words: Any,
    registers: Any,
    plane_length: Any,
    filled: Any,
    instruction: tuple[Op, int, Shape | None],
    counts: list[Any],
) -> None:
    """The step [target, operands...] at `words`, for at least the lanes that are filled.

    Numbers of several planes go two vectors at a time, as a whole tile would not fit the processor's registers.
    A sum in fixed point needs fewer of those.
    """
    op, kind, shape = instruction
    if op == Op.PREFETCH:
        for lane in range(0, LANES, CACHE_LINE):
            prefetch(builder, builder.gep(registers, [builder.add(word(builder, words, 0), INDEX(lane))]))
        return
    lanes = LANES if kind == PLAIN or op == Op.FIXED_POINT else 2 * vector_width()
    parts = rolled_loop(builder, INDEX(0), filled, INDEX(lanes)) if lanes < LANES else nullcontext(INDEX(0))
    with parts as first:
        own = builder.gep(registers, [first])

        def address(k: Any, plane: int) -> Any:
            at = word(builder, builder.gep(words, [INDEX(1)]), k)
            return register(builder, own, builder.add(at, builder.mul(plane_length, INDEX(plane))), lanes)

        targets = [address(-1, 0), address(0, 0)] if shape == TWINS else [address(-1, plane) for plane in range(kind)]
        step = Step(builder, kind, lambda k, plane: Double(builder, builder.load(address(k, plane), align=64)), lanes)
        values = step.twins(*counts[:2]) if shape == TWINS else step.emit(op, *(shape or counts))
        for x, target in zip(values, targets):
            builder.store(x.value, target, align=64)


def emit_switch(builder: Any, words: Any, registers: Any, plane: Any, filled: Any, kinds: Collection[int]) -> Any:
    """Code that runs the instruction at `words`, which is of one of these kinds, and gives its length."""
    length = cgutils.alloca_once(builder, INDEX)
    done, unknown = builder.append_basic_block("done"), builder.append_basic_block("unknown")
    switch = builder.switch(builder.load(words), unknown)
    for opcode, (op, kind, shape) in enumerate(INSTRUCTIONS):
        if kind not in kinds:
            continue
        block = builder.append_basic_block(op.name)
        switch.add_case(opcode, block)
        builder.position_at_end(block)
        repeats, *counts = (word(builder, words, k) for k in range(1, HEADER))
        operands = [*counts, *counts[:2]] if op in (Op.DOT, Op.FIXED_POINT) else counts[:1]  # a product has two
        operands += [*counts[:2], INDEX(1)] if shape == TWINS else [INDEX(1)] if op == Op.FIXED_POINT else []
        stride = reduce(builder.add, operands, INDEX(1))
        end = builder.add(builder.mul(repeats, stride), INDEX(HEADER))
        with rolled_loop(builder, INDEX(HEADER), end, stride) as position:
            _emit_step(builder, builder.gep(words, [position]), registers, plane, filled, (op, kind, shape), counts)
        builder.store(end, length)
        builder.branch(done)
    builder.position_at_end(unknown)
    builder.unreachable()
    builder.position_at_end(done)
    return builder.load(length)
