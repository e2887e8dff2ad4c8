"""A record of real arithmetic in which equal steps are one step and zeros take none."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import lru_cache, partial, wraps
from typing import Any, NamedTuple, TypeVar, cast


@dataclass(frozen=True)
class Precision:
    """The good bits of a working step and of a guarded one."""

    bits: int
    guarded_bits: int

    @property
    def epsilon(self) -> Fraction:
        return _power_of_half(self.bits)


@lru_cache
def _power_of_half(exponent: int) -> Fraction:
    return Fraction(1, 2**exponent)


DOUBLE = Precision(53, 102)
# The quadrature and the tensors need not aim at all that their arithmetic has: the minors lose some digits in any case.
EXTENDED = Precision(80, 102)  # double-doubles for all steps, so the minors cost no more than beside doubles
DOUBLE_DOUBLE = Precision(99, 151)
TRIPLE_DOUBLE = Precision(147, 151)
QUAD_DOUBLE = Precision(195, 200)
COMPILED = (DOUBLE, EXTENDED, DOUBLE_DOUBLE, TRIPLE_DOUBLE, QUAD_DOUBLE)

# How carefully a step is done. A result has the lowest grade among its operands.
ROUGH = 0  # error bounds and decisions: doubles are enough
WORKING = 1  # quadrature and tensor components
GUARDED = 2  # minors and closed forms: extra digits, and a running bound on the rounding, the radius


class Op(IntEnum):
    """The steps. DOT and SUM hold pairs (a, b) in a row, where a negative a subtracts the product."""

    DOT = 0  # sum of a * b
    DIVIDE = 1
    SQRT = 2
    LOG = 3
    ASINH = 4  # of a, given b = sqrt(1 + a^2)
    ATAN2 = 5
    EXP = 6
    SELECT = 7  # b if a > 0 else c
    SCALE = 8  # a * b * c, where b and c are powers of two
    WITH_RADIUS = 9  # a, with radius b
    PROMOTE = 10  # a rough number, from now on taken as exact
    FLOOR = 11
    POWER_OF_TWO = 12  # 2**a for a whole a; the compiled machine keeps it within the normal doubles
    LARGEST = 13  # largest absolute value; NaN wins
    RADIUS = 14  # largest radius
    FIXED_POINT = 15  # a DOT of the operands after the first, which is at least three times the sum of all |a * b|
    TAIL_RULE = 16  # entry a of `tail_rules.entries`
    INDEX = 17  # 0, 1, ..., a - 1: the counter of the tape's one loop
    SUM = 18  # a DOT, summed over the loop
    CONSTANT = 19  # holds a rational number
    INPUT = 20  # holds a column of the table of points
    PREFETCH = 21  # on no tape: a program asks for the memory of a register that it will soon use


class Step(NamedTuple):
    op: Op
    grade: int
    operands: tuple[Any, ...]


# Tracing spends its time in the lines that use these: Step(...) and Op.DOT each take a call of Python's.
_new_step = partial(tuple.__new__, Step)
_DOT, _FROM_OUTSIDE = Op.DOT, {Op.CONSTANT, Op.INPUT}

# A sum in fixed point takes six operations a term in place of ten, but n terms may lose n^2 / 2 units in the 106th bit
# of its bound. EXTENDED has the bits to spare for that.
FIXED_POINT_TERMS = range(3, 1000)

ONE = 1  # the position of the constant 1; position 0 is the constant 0


class Tape:
    """Steps in the order of their recording. A value is a position on the tape, negated for its negative."""

    def __init__(self, precision: Precision) -> None:
        self.precision = precision
        self.steps: list[Step] = []
        self.reads: list[tuple[int, ...]] = []  # of each step, the operands that are positions
        self.sizes_of_used: set[int] = set()  # LARGEST steps that need not keep their operands alive
        self.block_ends: dict[int, bool] = {}  # each with whether its block recurs; see `end_of_block`
        self.memo: dict[Hashable, Any] = {}
        self._positions: dict[tuple[Any, ...], int] = {}
        self._constants: dict[tuple[int, int], int] = {}
        for value in (0, 1):
            self.constant(value)

    def record(self, op: Op, grade: int, operands: tuple[Any, ...]) -> int:
        step, new = _new_step((op, grade, operands)), len(self.steps)
        position = self._positions.setdefault(step, new)
        if position == new:
            self.steps.append(step)
            self.reads.append(() if op in _FROM_OUTSIDE else operands)
        return position

    def constant(self, value: int | Fraction) -> int:
        """Known by its two integers, as fractions are slow to hash and to compare."""
        key = value.numerator, value.denominator
        if key not in self._constants:
            position = self.record(Op.CONSTANT, GUARDED, (abs(value),))
            self._constants[key] = -position if key[0] < 0 else position
        return self._constants[key]

    def dot(self, pairs: list[int], grade: int, bound: int = 0) -> int:
        """The sum of products of `pairs`, in which no factor is zero and every second one is positive.

        A `bound` is the first operand of FIXED_POINT.
        """
        length = len(pairs)
        if length == 2:
            return self.product(pairs[0], pairs[1], grade)
        if not length or (length == 4 and pairs[0] == -pairs[2] and pairs[1] == pairs[3]):
            return 0
        if bound and grade == WORKING and self.precision == EXTENDED and length // 2 in FIXED_POINT_TERMS:
            return self.record(Op.FIXED_POINT, grade, (bound, *pairs))
        return self.record(_DOT, grade, tuple(pairs))

    def product(self, a: int, b: int, grade: int) -> int:
        x, y = abs(a), abs(b)
        if x <= ONE or y <= ONE:  # the positions of 0 and 1 are their values
            return a * b
        position = self.record(_DOT, grade, (x, y) if x < y else (y, x))
        return position if (a < 0) == (b < 0) else -position

    def unsigned(self, value: int, grade: int) -> int:
        """The position of a step that holds `value` itself, not its negative."""
        return value if value >= 0 else self.record(_DOT, grade, (value, ONE))

    @contextmanager
    def recording(self) -> Iterator[Tape]:
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)
            self.memo.clear()


_current: ContextVar[Tape] = ContextVar("tape")
current_tape = _current.get


def end_of_block(recurs: bool = False) -> None:
    """The loop's steps since the last call are one use of a formula. All its uses then share their machine code.

    A block `recurs` if many points give it the very same operands. Its values are then kept for later points.
    """
    tape = current_tape()
    tape.block_ends.setdefault(len(tape.steps), recurs)


Formula = TypeVar("Formula", bound=Callable[..., Any])


def once_per_tape(formula: Formula) -> Formula:
    """Remember a formula's results. The tape would merge a repetition anyway; this saves recording it."""

    @wraps(formula)
    def remembered(*arguments: Hashable) -> Any:
        memo, key = current_tape().memo, (formula, arguments)
        try:
            return memo[key]
        except KeyError:
            pass
        value = memo[key] = formula(*arguments)
        return value

    return cast(Formula, remembered)
