"""Makes a program of a listing: puts its steps in order, gives each value a register, and spells out the instructions.

A process has millions of operands, so Python's loops here go over steps at most, and numpy takes the operands.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import chain, count

import numpy as np

from ..tape import GUARDED, ONE, ROUGH, WORKING, Op, Precision, Step
from .blocks import PARTIAL_SUMS, Blocks, blocks_of
from .listing import Listing, Words, operands
from .ordering import BATCH, FIRST_BATCH, LOOP, Integers, Ordered, integers, ordered
from .program import (
    HEADER,
    KINDS,
    LANES,
    LIMB_PLANES,
    PLAIN,
    RADIUS_PLANE,
    TWINS,
    Program,
    arithmetic,
    opcode,
    split,
)

# Large programs ask for their registers ahead of time. Smaller ones stay near the L2 cache, and would lose by that.
FEWEST_TO_FETCH = 8192  # registers
FORGOTTEN_AFTER = 30_000  # uses of other registers, by which time one has probably left that cache
FETCHED_TOGETHER, FETCHED_AHEAD = 16, 32
# What the words of an instruction are sorted by. Its operands follow, by their terms.
FETCH, IN_HEADER, TARGET = range(-4, -1)


class _Values:
    """Numbers the values of a program. The first are `fixed`: they keep their register throughout."""

    def __init__(self, fixed: Sequence[int], steps: Ordered) -> None:
        own = ~np.isin(steps.target, fixed)
        self.fixed, positions = len(fixed), np.append(fixed, steps.target[own])
        self.kinds = np.append(np.full(len(fixed), PLAIN), steps.kind[own])
        self._numbers, self._positions = np.argsort(positions), np.sort(positions)
        self.written, self.read = self.at(steps.target), self.at(steps.operands.position)
        self.born, self.dies = np.full((2, len(positions)), -1)
        np.maximum.at(self.born, self.written, np.arange(len(steps.target)))
        in_every_turn = (steps.piece[steps.operands.step] == LOOP) & (self.born[self.read] < steps.loop_start)
        self.hold(self.read, np.where(in_every_turn, steps.loop_end, steps.operands.step))

    def at(self, positions: Integers) -> Integers:
        return self._numbers[np.searchsorted(self._positions, positions)]

    def of(self, words: Words) -> Integers:
        return self.at(integers([p for p, _ in words]))

    def hold(self, values: Integers, until: Integers | int) -> None:
        np.maximum.at(self.dies, values, until)

    def registers(self) -> Integers:
        """A value takes over the register of one that has died, at the latest in the very step that makes it.

        Each kind keeps to registers of its own, so that the planes which it does not use stay out of the caches.
        """
        values, pools = np.arange(self.fixed, len(self.born)), {kind: list[int]() for kind in KINDS}
        times = np.append(np.maximum(self.dies, self.born + 1)[values], self.born[values])
        register, pool_of = list(range(len(self.born))), list(map(pools.__getitem__, self.kinds.tolist()))
        fresh = count(self.fixed)
        for x in np.append(~values, values)[np.argsort(times, kind="stable")].tolist():
            if x < 0:
                pool_of[~x].append(register[~x])
            else:
                register[x] = pool_of[x].pop() if pool_of[x] else next(fresh)
        return integers(register)


def _fetches(steps: Ordered, targets: Integers, sources: Integers, plane: int) -> tuple[Integers, Integers]:
    """The places that are far from the processor when a step needs them, and the earlier steps that ask for them."""
    if plane < FEWEST_TO_FETCH * LANES:
        return integers([]), integers([])
    reader = steps.operands.step
    step = np.append(reader, np.arange(len(targets)))
    first = np.append(sources + plane * RADIUS_PLANE * (steps.op[reader] == Op.RADIUS), targets)
    order = np.argsort(step, kind="stable")
    step, first = step[order], first[order]
    planes = steps.kind[step]
    step, place = step.repeat(planes), first.repeat(planes)
    place += plane * (np.arange(len(step)) - (np.cumsum(planes) - planes).repeat(planes))
    uses = np.argsort(place, kind="stable")
    waited = np.where(np.diff(place[uses], prepend=-1), uses + len(uses) // 2, np.diff(uses, prepend=0))
    far = np.sort(uses[waited > FORGOTTEN_AFTER])
    far = far[steps.piece[step[far]] != LOOP]  # which has its own memory once it is machine code
    asker = step[far[np.maximum(np.arange(len(far)) // FETCHED_TOGETHER * FETCHED_TOGETHER - FETCHED_AHEAD, 0)]]
    return place[far], asker - steps.second[asker]


def _encoded(steps: Ordered, targets: Integers, sources: Integers, plane: int) -> tuple[Integers, Integers]:
    """The code, given the registers of all targets and operands, and where each of its pieces ends."""
    second, (fetched, asker) = steps.second, _fetches(steps, targets, sources, plane)
    own, (askers, counts) = np.flatnonzero(~second), np.unique(asker, return_counts=True)
    has_twin, interrupted = np.roll(second, -1), np.searchsorted(askers, np.arange(len(second)), side="right")
    marks = np.column_stack([steps.op, steps.kind, steps.shape, has_twin, steps.piece, interrupted])[own]
    starts = np.flatnonzero(np.diff(marks, axis=0, prepend=-1).any(axis=1))
    opcodes = [opcode(op, kind, TWINS if x else tuple(shape)) for op, kind, *shape, x, _, _ in marks[starts].tolist()]
    headers = np.column_stack([integers(opcodes), np.diff(starts, append=len(own)), steps.shape[own[starts]]])
    of_fetches = np.zeros((len(askers), HEADER), np.int64)
    of_fetches[:, 0], of_fetches[:, 1] = opcode(Op.PREFETCH, PLAIN, ()), counts
    _, step, place, term = steps.operands
    kept = ~second[step] | (place % 2 == 1)  # twins name their first factors once
    rows = (  # words, their step, and their order within it
        (of_fetches.ravel(), askers.repeat(HEADER), FETCH, 0),
        (fetched, asker, FETCH, 1),
        (headers.ravel(), own[starts].repeat(HEADER), IN_HEADER, 0),
        (targets, np.arange(len(second)) - second, TARGET, second),
        (sources[kept], (step - second[step])[kept], term[kept], (2 * (place + 1) + second[step])[kept]),
    )
    order = np.argsort(np.concatenate([((8 * at + sort) << 32) + k for _, at, sort, k in rows]), kind="stable")
    pieces = steps.piece[np.concatenate([at for _, at, _, _ in rows])]
    return np.concatenate([words for words, *_ in rows])[order], np.cumsum(
        np.bincount(pieces, minlength=FIRST_BATCH + 1)
    )


def assemble(listing: Listing, precision: Precision, results: Words, loads: Words = (), stores: Words = ()) -> Program:
    tape, kinds = listing.steps, integers(arithmetic(grade, precision) for grade in (ROUGH, WORKING, GUARDED))
    index = next((p for p in listing.loop if tape[p].op == Op.INDEX), 0)
    sums, turns = [p for p in listing.loop if tape[p].op == Op.SUM], tape[index].operands[0]
    # A sum adds to itself in the loop, and is then the total of its partial sums, at positions beyond the tape.
    partial = {p: range(len(tape) + k * PARTIAL_SUMS, len(tape) + (k + 1) * PARTIAL_SUMS) for k, p in enumerate(sums)}
    before, loop = {p: tape[p] for p in listing.before}, {p: tape[p] for p in listing.loop if p != index}
    loop |= {p: Step(Op.DOT, tape[p].grade, (p, ONE, *tape[p].operands)) for p in sums}
    totals = {p: Step(Op.DOT, tape[p].grade, tuple(chain(*((x, ONE) for x in partial[p])))) for p in sums}
    steps = ordered(before, loop, totals | {p: tape[p] for p in listing.after}, kinds)

    # Sums and the counter live across turns of the loop, so they cannot take a register that it frees.
    cleared = dict.fromkeys([0, ONE, *listing.constants, *listing.inputs])
    values = _Values([*dict.fromkeys([*cleared, *listing.given, index, *sums, *chain(*partial.values())])], steps)
    batch = np.maximum(values.born[values.of(results)] - steps.loop_end, 0) // BATCH
    values.hold(values.of(results), steps.loop_end + (batch + 1) * BATCH)
    values.hold(values.of(stores), len(steps.target))
    values.hold(values.of([(turns, 0)]), steps.loop_end)
    at = values.registers() * LANES
    plane = (int(at.max()) // LANES + 1 | 1) * LANES  # odd, or a register's planes would meet in one cache set
    code, ends = _encoded(steps, at[values.written], at[values.read], plane)

    numbers, planes = np.argsort(batch, kind="stable"), int(kinds[GUARDED])
    written = np.cumsum(np.bincount(batch, minlength=len(ends) - FIRST_BATCH))
    of_loop = int(steps.kind[steps.piece == LOOP].max(initial=PLAIN))
    blocks = blocks_of(listing) if of_loop == PLAIN else Blocks()
    fixed = blocks.fixed or sorted({x for p in listing.loop for x in operands(tape[p])}.difference(listing.loop))
    limbs = {p: split(Fraction(tape[p].operands[0]), planes - 1) for p in {ONE, *listing.constants}}

    def places(words: Words) -> Integers:
        return at[values.of(words)] + plane * integers([k for _, k in words])

    def in_loop(positions: Sequence[int]) -> Words:
        return [(p, k) for p in positions for k in range(min(kinds[tape[p].grade], of_loop))]

    return Program(
        code=code.astype(np.int32),
        loop_start=int(ends[LOOP - 1]),
        loop_end=int(ends[LOOP]),
        count=places([(turns, 0)]).item(),
        index=places([(index, 0)]).item(),
        sums=places(in_loop(sums)),
        partial_at=places([(partial[p][0], k) for p, k in in_loop(sums)]),
        plane=plane,
        planes=planes,
        cleared=LANES * len(cleared),
        blocks=blocks,
        fixed_at=places(in_loop(fixed)),
        constant_at=places([(p, k) for p in limbs for k in LIMB_PLANES[: planes - 1]]),
        constant=np.array([*chain(*limbs.values())]),
        input_at=places([(p, 0) for p in listing.inputs]),
        input_column=integers([tape[p].operands[0] for p in listing.inputs]),
        batches=np.column_stack([ends[FIRST_BATCH:], written]).ravel(),
        result_at=places(results)[numbers],
        result_number=numbers,
        load_at=places(loads),
        store_at=places(stores),
    )
