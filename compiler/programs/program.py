"""A program is a table of integers for the compiled kernel. These are its instructions and its registers."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..tape import DOUBLE, DOUBLE_DOUBLE, EXTENDED, GUARDED, QUAD_DOUBLE, ROUGH, TRIPLE_DOUBLE, Op, Precision
from .blocks import Blocks

# Points in a register: two AVX-512 vectors or four of AVX2. More would push a hexagon out of the L2 cache.
LANES = 16

# A register is a row in each of several planes. These hold the limbs of a number, and its radius.
LIMB_PLANES, RADIUS_PLANE = (0, 1, 3, 4), 2
# The kinds of arithmetic are numbered by the planes that they use. The last three carry a radius.
PLAIN, PAIR, BALL, TRIPLE, QUAD = KINDS = (1, 2, 3, 4, 5)
# Of working and of guarded steps.
ARITHMETIC = {
    DOUBLE: (PLAIN, BALL),
    EXTENDED: (PAIR, BALL),
    DOUBLE_DOUBLE: (PAIR, TRIPLE),
    TRIPLE_DOUBLE: (TRIPLE, TRIPLE),
    QUAD_DOUBLE: (QUAD, QUAD),
}

HEADER = 6  # the words of an instruction before its first target

# Of a sum: the products that it adds and subtracts, and then the single numbers. Only arithmetic with a radius tells
# those from products with 1, as it saves a third of their work. Other instructions just count their operands.
Shape = tuple[int, ...]
# The sums that have code of their own. Others take a loop.
SHORT_SUMS = [
    (kind, shape)
    for kind, longest in ((PLAIN, 4), (PAIR, 3), (BALL, 2))
    for shape in product(range(longest + 1), repeat=4)
    if 0 < sum(shape) <= longest and (kind >= BALL or not any(shape[2:]))
]
# In place of a shape: two sums with the same first factors, such as both parts of a tensor with real coefficients. They
# load each factor once, and stand as [target, second target, (factor, operand, second operand)...]. Only sums of
# doubles gain by that: longer numbers wait for their arithmetic, and not for their operands.
TWINS: Shape = ()
INSTRUCTIONS: list[tuple[Op, int, Shape | None]] = [
    *((op, kind, None) for op in Op if op < Op.WITH_RADIUS for kind in KINDS),
    *((op, kind, None) for op in (Op.WITH_RADIUS, Op.PROMOTE) for kind in (BALL, TRIPLE, QUAD)),
    *((op, PLAIN, None) for op in (Op.FLOOR, Op.POWER_OF_TWO, Op.LARGEST, Op.RADIUS)),
    *((Op.DOT, kind, shape) for kind, shape in SHORT_SUMS),
    (Op.DOT, PLAIN, TWINS),
    (Op.FIXED_POINT, PAIR, None),
    *((Op.TAIL_RULE, kind, None) for kind in (PLAIN, PAIR)),
    (Op.PREFETCH, PLAIN, None),
]
_OPCODES = {instruction: opcode for opcode, instruction in enumerate(INSTRUCTIONS)}


def opcode(op: Op, kind: int, shape: Shape) -> int:
    return _OPCODES.get((op, kind, shape), _OPCODES[op, kind, None])


@dataclass(frozen=True)
class Program:
    """An instruction is [opcode, repeats, shape...], and then [target, operands...] for each of its repeats.

    Registers are offsets in doubles. The loop is `code[loop_start:loop_end]`; `count` and `index` are its registers.
    It reads what is `fixed_at` some places, and adds to its `sums`. Each of those ends as partial sums in consecutive
    registers, which the code after the loop adds up. Inputs come from the table of points and results go to the user.
    What programs pass to each other is stored in a workspace, and loaded from it.
    """

    code: NDArray[np.int32]
    loop_start: int
    loop_end: int
    count: int
    index: int
    sums: NDArray[np.int64]  # each of their planes
    partial_at: NDArray[np.int64]  # for each of those, the first partial sum
    plane: int  # the length of one plane
    planes: int
    cleared: int  # the length of each plane that holds constants and inputs, whose other planes must be zero
    blocks: Blocks  # the loop once more, for machine code, if it is all in doubles
    fixed_at: NDArray[np.int64]
    constant_at: NDArray[np.int64]
    constant: NDArray[np.float64]
    input_at: NDArray[np.int64]
    input_column: NDArray[np.int64]
    batches: NDArray[np.int64]  # for each, where its code ends and where its results end
    result_at: NDArray[np.int64]  # in the order of the batches
    result_number: NDArray[np.int64]
    load_at: NDArray[np.int64]
    store_at: NDArray[np.int64]


def arithmetic(grade: int, precision: Precision) -> int:
    return PLAIN if grade == ROUGH else ARITHMETIC[precision][grade == GUARDED]


def split(value: Fraction, count: int) -> list[float]:
    """Doubles that add up to a fraction, the largest first."""
    limbs: list[float] = []
    for _ in range(count):
        limbs.append(float(value))
        value -= Fraction(limbs[-1])
    return limbs
