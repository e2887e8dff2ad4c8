"""A listing as a table of integers for the compiled kernel, with registers reused once their value is dead."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import chain, pairwise, product

import numpy as np
from numpy.typing import NDArray

from .blocks import PARTIAL_SUMS, Blocks, blocks_of
from .listing import Listing, Words, operands
from .tape import (
    DOUBLE,
    DOUBLE_DOUBLE,
    EXTENDED,
    GUARDED,
    ONE,
    QUAD_DOUBLE,
    ROUGH,
    TRIPLE_DOUBLE,
    WORKING,
    Op,
    Precision,
    Step,
)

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


BATCH = 512  # steps, after which the results among them are written and give up their registers
HEADER = 6  # the words of an instruction before its first target

# Of a sum: the products that it adds and subtracts, and then the single numbers. Only arithmetic with a radius tells
# those from products with 1, as it saves a third of their work. Other instructions just count their operands.
Shape = tuple[int, ...]
Steps = Sequence[Step] | Mapping[int, Step]  # by their positions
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
SHORTEST_TWINS = 4  # in terms. Shorter sums are as quick in their own code.
INSTRUCTIONS: list[tuple[Op, int, Shape | None]] = [
    *((op, kind, None) for op in Op if op < Op.WITH_RADIUS for kind in KINDS),
    *((op, kind, None) for op in (Op.WITH_RADIUS, Op.PROMOTE) for kind in (BALL, TRIPLE, QUAD)),
    *((op, PLAIN, None) for op in (Op.FLOOR, Op.POWER_OF_TWO, Op.LARGEST, Op.RADIUS)),
    *((Op.DOT, kind, shape) for kind, shape in SHORT_SUMS),
    (Op.DOT, PLAIN, TWINS),
    (Op.FIXED_POINT, PAIR, None),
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


def _allocate(listing: Listing, held: Mapping[int, int], kinds: Mapping[int, int]) -> tuple[dict[int, int], int]:
    """The register of every value, and how many there are. Some are `held` for so many steps after the loop."""
    steps, order = listing.steps, [*listing.before, *listing.loop, *listing.after]
    last_use = {abs(x): time for time, p in enumerate(order) for x in steps[p].operands}
    loop_end, in_loop = len(order) - len(listing.after), set(listing.loop)
    for p in listing.loop:
        for x in operands(steps[p]):
            if x not in in_loop or steps[x].op == Op.INDEX:
                last_use[x] = max(last_use[x], loop_end)
    for p, length in held.items():
        last_use[p] = max(last_use.get(p, 0), loop_end + length)
    # Sums and the counter live across turns of the loop, so they cannot take a register that it frees.
    carried = [p for p in listing.loop if steps[p].op in (Op.SUM, Op.INDEX)]
    fixed = dict.fromkeys([0, ONE, *listing.constants, *listing.inputs, *listing.given, *carried])
    dying: dict[int, list[int]] = {}
    for x in last_use.keys() - fixed.keys():
        dying.setdefault(last_use[x], []).append(x)

    register = {p: k for k, p in enumerate(fixed)}
    # Each kind keeps to registers of its own, so that the planes which it does not use stay out of the caches.
    count, pools = len(register), {kind: list[int]() for kind in KINDS}
    for time, p in enumerate(order):
        for x in dying.get(time, ()):
            pools[kinds[steps[x].grade]].append(register[x])
        if p in fixed:
            continue
        free = pools[kinds[steps[p].grade]]
        if not free:
            free.append(count)
            count += 1
        register[p] = free.pop()
    return register, count


def _terms(pairs: tuple[int, ...], kind: int) -> tuple[Shape, tuple[int, ...]]:
    """The shape of a sum, and its operands in that order."""
    if min(pairs) > (ONE if kind >= BALL else 0):  # most are in order already
        return (len(pairs) // 2, 0, 0, 0), pairs
    terms: tuple[list[int], ...] = [], [], [], []
    for a, b in zip(pairs[::2], pairs[1::2]):
        if kind >= BALL and ONE in (a, -a, b):
            terms[2 + (a < 0)].append(abs(a) * b)
        else:
            terms[a < 0].extend((abs(a), b))
    added, subtracted, plus, minus = terms
    return (len(added) // 2, len(subtracted) // 2, len(plus), len(minus)), (*added, *subtracted, *plus, *minus)


def _are_twins(steps: Steps, p: int, q: int) -> bool:
    if not q:
        return False
    (op, grade, first), (its_op, its_grade, second) = steps[p], steps[q]
    return op == its_op == Op.DOT and grade == its_grade and first[::2] == second[::2] and p not in second


def _terms_of_twins(first: tuple[int, ...], second: tuple[int, ...]) -> tuple[Shape, tuple[int, ...]]:
    """Each sum keeps the order that `_terms` gives it, and so its bits."""
    added, subtracted = terms = list[int](), list[int]()
    for a, b, c in zip(first[::2], first[1::2], second[1::2]):
        terms[a < 0].extend((abs(a), b, c))
    return (len(added) // 3, len(subtracted) // 3, 0, 0), (*added, *subtracted)


def assemble(listing: Listing, precision: Precision, results: Words, loads: Words = (), stores: Words = ()) -> Program:
    steps = listing.steps
    batch = defaultdict(int, {p: k // BATCH for k, p in enumerate(listing.after)})
    held = {p: (batch[p] + 1) * BATCH for p, _ in results} | {p: len(listing.after) for p, _ in stores}
    kinds = {grade: arithmetic(grade, precision) for grade in (ROUGH, WORKING, GUARDED)}
    register, count = _allocate(listing, held, kinds)
    sums = [p for p in listing.loop if steps[p].op == Op.SUM]
    partial = {p: range(len(steps) + k * PARTIAL_SUMS, len(steps) + (k + 1) * PARTIAL_SUMS) for k, p in enumerate(sums)}
    register |= {p: k for k, p in enumerate(chain(*partial.values()), count)}  # at positions beyond the tape
    totals = {p: Step(Op.DOT, steps[p].grade, tuple(chain(*((x, ONE) for x in own)))) for p, own in partial.items()}
    at = {p: k * LANES for p, k in register.items()}
    plane = ((count + len(sums) * PARTIAL_SUMS) | 1) * LANES  # odd, or a register's planes would meet in one cache set

    def encode(positions: Sequence[int], steps: Steps = steps) -> list[int]:
        code: list[int] = []
        header, previous, twin = 0, None, 0
        for p, following in pairwise([*positions, 0]):
            op, grade, arguments = steps[p]
            if op == Op.INDEX or p == twin:
                continue
            twins = len(arguments) >= 2 * SHORTEST_TWINS and kinds[grade] == PLAIN and _are_twins(steps, p, following)
            if twins:
                shape, arguments = _terms_of_twins(arguments, steps[following].operands)
                twin, arguments = following, (following, *arguments)
            elif op in (Op.DOT, Op.SUM):
                shape, arguments = _terms((p, ONE, *arguments) if op == Op.SUM else arguments, kinds[grade])
                op = Op.DOT
            elif op == Op.FIXED_POINT:
                shape, factors = _terms(arguments[1:], PAIR)
                arguments = arguments[0], *factors
            else:
                shape = len(arguments), 0, 0, 0
            if (op, grade, shape, twins) != previous:
                header, previous = len(code), (op, grade, shape, twins)
                code += (opcode(op, kinds[grade], TWINS if twins else shape), 0, *shape)
            code[header + 1] += 1
            code.append(at[p])
            code += map(at.__getitem__, arguments)
        return code

    before, loop = encode(listing.before), encode(listing.loop)
    after = [encode(listing.after[start : start + BATCH]) for start in range(0, len(listing.after) or 1, BATCH)]
    after[0] = encode(sums, totals) + after[0]
    written_in = np.array([batch[p] for p, _ in results], np.int64)
    lengths = np.column_stack([list(map(len, after)), np.bincount(written_in, minlength=len(after))])
    numbers = np.argsort(written_in, kind="stable")
    index = next((p for p in listing.loop if steps[p].op == Op.INDEX), 0)
    planes = kinds[GUARDED]
    of_loop = max((kinds[steps[p].grade] for p in listing.loop), default=PLAIN)
    blocks = blocks_of(listing) if of_loop == PLAIN else Blocks()
    fixed = blocks.fixed or sorted({x for p in listing.loop for x in operands(steps[p])}.difference(listing.loop))
    constants = [
        (at[p] + k * plane, part)
        for p in {ONE, *listing.constants}
        for k, part in zip(LIMB_PLANES, split(Fraction(steps[p].operands[0]), planes - 1))
    ]

    def places(words: Words) -> NDArray[np.int64]:
        return np.array([at[p] + k * plane for p, k in words], np.int64)

    def in_loop(values: Sequence[int]) -> Words:
        return [(p, k) for p in values for k in range(min(kinds[steps[p].grade], of_loop))]

    return Program(
        code=np.fromiter(chain(before, loop, *after), np.int32),
        loop_start=len(before),
        loop_end=len(before) + len(loop),
        count=at[steps[index].operands[0]],
        index=at[index],
        sums=places(in_loop(sums)),
        partial_at=places([(partial[p][0], k) for p, k in in_loop(sums)]),
        plane=plane,
        planes=planes,
        cleared=LANES * len({0, ONE, *listing.constants, *listing.inputs}),
        blocks=blocks,
        fixed_at=places(in_loop(fixed)),
        constant_at=np.array([where for where, _ in constants], np.int64),
        constant=np.array([value for _, value in constants]),
        input_at=places([(p, 0) for p in listing.inputs]),
        input_column=np.array([steps[p].operands[0] for p in listing.inputs], np.int64),
        batches=np.add(np.cumsum(lengths, axis=0), (len(before) + len(loop), 0)).ravel(),
        result_at=places(results)[numbers],
        result_number=numbers,
        load_at=places(loads),
        store_at=places(stores),
    )
