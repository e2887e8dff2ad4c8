"""Makes a program of a listing: puts its steps in order, gives each value a register, and spells out the instructions.

A process has millions of operands, so Python's loops here go over steps at most, and numpy takes the operands.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .blocks import PARTIAL_SUMS, Blocks, blocks_of
from .listing import Listing, Words, operands
from .program import BALL, HEADER, KINDS, LANES, LIMB_PLANES, PLAIN, TWINS, Program, arithmetic, opcode, split
from .tape import GUARDED, ONE, ROUGH, WORKING, Op, Precision, Step

WINDOW = 1024  # how many steps early a step may run. A wider window keeps more values alive.
BATCH = 512  # steps, after which the results among them are written and give up their registers
SHORTEST_TWINS = 4  # in terms. Shorter sums are as quick in their own code.
# What the words of an instruction are sorted by. The four kinds of terms of a `Shape` follow, from 0 on.
IN_HEADER, TARGET, BOUND = range(-3, 0)

Integers = NDArray[np.int64]


def _integers(values: Iterable[int]) -> Integers:
    return np.fromiter(values, np.int64)


class _Operands(NamedTuple):
    """Those of all steps, in a row."""

    position: Integers  # on the tape
    step: Integers
    place: Integers  # within its step
    term: Integers  # which count of the step's shape it belongs to, or BOUND


def _tabulated(steps: Sequence[Step], kinds: Integers) -> tuple[Integers, _Operands]:
    """The form of each step, which is its op, its kind and its shape, and the operands without their signs."""
    ops, lengths = _integers([step.op for step in steps]), _integers([len(step.operands) for step in steps])
    signed, step = _integers(chain(*[step.operands for step in steps])), np.repeat(np.arange(len(steps)), lengths)
    place = np.arange(len(step)) - (np.cumsum(lengths) - lengths + (ops == Op.FIXED_POINT))[step]
    is_sum, position, term = (ops == Op.DOT) | (ops == Op.FIXED_POINT), abs(signed), np.where(place < 0, BOUND, 0)
    a = np.flatnonzero(is_sum[step] & (place % 2 == 0))  # the first factors
    single = (kinds[step[a]] >= BALL) & ((position[a] == ONE) | (position[a + 1] == ONE))
    term[a] = term[a + 1] = (signed[a] < 0) + 2 * single
    position[a[single]] *= position[a[single] + 1]
    shapes = np.bincount(4 * step[a] + term[a], minlength=4 * len(steps)).reshape(-1, 4)
    shapes[~is_sum, 0] = lengths[~is_sum]
    kept = np.delete(np.arange(len(step)), a[single] + 1)
    return np.column_stack([ops, kinds, shapes]), _Operands(position[kept], step[kept], place[kept], term[kept])


def _runs(targets: Sequence[int], steps: Sequence[Step], forms: Integers, earliest: Integers) -> Integers:
    """For each step, the first of its run: it joins the first run of its form that comes after its operands.

    A run makes one instruction, whose steps the processor overlaps.
    """
    ready, of_form, runs = dict[int, int](), defaultdict[object, list[int]](list), []
    for k, p, step, form, first in zip(count(), targets, steps, zip(*forms.T.tolist()), earliest.tolist()):
        for x in step.operands:
            if x in ready and ready[x] > first:
                first = ready[x]
        known = of_form[form]
        if not known or known[-1] < first:
            known.append(k)
        runs.append(run := known[bisect_left(known, first)])
        ready[p] = ready[-p] = run + 1
    return _integers(runs)


def _registers(fixed: int, kinds: Integers, born: Integers, dies: Integers) -> Integers:
    """Of each value. The first are `fixed`, and the others take over a register at the step that reads it last.

    Each kind keeps to registers of its own, so that the planes which it does not use stay out of the caches.
    """
    values, pools = np.arange(fixed, len(born)), {kind: list[int]() for kind in KINDS}
    events = np.append(~values, values)[np.argsort(np.append(dies[values], born[values]), kind="stable")]
    register, pool_of, fresh = list(range(len(born))), list(map(pools.__getitem__, kinds.tolist())), count(fixed)
    for x in events.tolist():
        if x < 0:
            pool_of[~x].append(register[~x])
        else:
            register[x] = pool_of[x].pop() if pool_of[x] else next(fresh)
    return _integers(register)


def _second_twins(steps: Sequence[Step], forms: Integers, follows: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The sums that have the first factors of the step before. Each that `follows` it is free to run beside it."""
    (op, kind, added, subtracted, *_), second = forms.T, [False] * len(steps)
    for k in np.flatnonzero(
        follows & (op == Op.DOT) & (kind == PLAIN) & (added + subtracted >= SHORTEST_TWINS)
    ).tolist():
        second[k] = not second[k - 1] and steps[k].operands[::2] == steps[k - 1].operands[::2]
    return np.array(second, bool)


def _encoded(
    forms: Integers, pieces: Integers, second: NDArray[np.bool_], targets: Integers, given: _Operands
) -> tuple[NDArray[np.int32], Integers]:
    """The code of steps that are in order and name registers, and the step of each word. A new piece gets a header."""
    own, has_twin = np.flatnonzero(~second), np.append(second[1:], False)
    marks = np.column_stack([forms, has_twin[: len(forms)], pieces])[own]
    starts = np.flatnonzero(np.diff(marks, axis=0, prepend=-1).any(axis=1))
    opcodes = [
        opcode(op, kind, TWINS if twins else tuple(shape)) for op, kind, *shape, twins, _ in marks[starts].tolist()
    ]
    headers = np.column_stack([_integers(opcodes), np.diff(starts, append=len(own)), marks[starts, 2:HEADER]])
    position, step, place, term = (x[~second[given.step] | (given.place % 2 == 1)] for x in given)
    words, at, sort, within = zip(
        (headers.ravel(), own[starts].repeat(HEADER), np.full(headers.size, IN_HEADER), np.zeros(headers.size, int)),
        (targets, np.arange(len(forms)) - second, np.full(len(forms), TARGET), second),
        (position, step - second[step], term, 2 * (place + 1) + second[step]),
    )
    steps = np.concatenate(at)
    order = np.argsort((8 * steps + np.concatenate(sort) << 32) + np.concatenate(within), kind="stable")
    return np.concatenate(words)[order].astype(np.int32), steps


def assemble(listing: Listing, precision: Precision, results: Words, loads: Words = (), stores: Words = ()) -> Program:
    tape, kind_of = listing.steps, _integers(arithmetic(grade, precision) for grade in (ROUGH, WORKING, GUARDED))
    index = next((p for p in listing.loop if tape[p].op == Op.INDEX), 0)
    loop, sums = [p for p in listing.loop if p != index], [p for p in listing.loop if tape[p].op == Op.SUM]
    # A sum adds to itself in the loop, and is then the total of its partial sums, at positions beyond the tape.
    partial = {p: range(len(tape) + k * PARTIAL_SUMS, len(tape) + (k + 1) * PARTIAL_SUMS) for k, p in enumerate(sums)}
    turn = [Step(Op.DOT, tape[p].grade, (p, ONE, *tape[p].operands)) if p in partial else tape[p] for p in loop]
    totals = [Step(Op.DOT, tape[p].grade, tuple(chain(*((x, ONE) for x in partial[p])))) for p in sums]
    steps = [*map(tape.__getitem__, listing.before), *turn, *totals, *map(tape.__getitem__, listing.after)]
    targets, loop_start = [*listing.before, *loop, *sums, *listing.after], len(listing.before)
    times, loop_end = np.arange(len(steps)), loop_start + len(loop)

    forms, given = _tabulated(steps, kind_of[_integers([step.grade for step in steps])])
    pieces = np.where(times < loop_end, times >= loop_start, 2 + (times - loop_end) // BATCH)
    section = np.array([0, loop_start, loop_end])[np.minimum(pieces, 2)]
    order = np.argsort(runs := _runs(targets, steps, forms, np.maximum(section, times - WINDOW + 1)), kind="stable")
    forms, written, given = forms[order], _integers(targets)[order], given._replace(step=np.argsort(order)[given.step])
    follows = (np.diff(runs[order], prepend=-1) == 0) & (np.diff(pieces, prepend=-1) == 0)
    second = _second_twins(list(map(steps.__getitem__, order.tolist())), forms, follows)

    # Sums and the counter live across turns of the loop, so they cannot take a register that it frees.
    cleared = dict.fromkeys([0, ONE, *listing.constants, *listing.inputs])
    fixed = _integers(dict.fromkeys([*cleared, *listing.given, index, *sums, *chain(*partial.values())]))
    values = np.append(fixed, written[own := ~np.isin(written, fixed)])
    by_position = np.argsort(values)

    def value(positions: Integers) -> Integers:
        return by_position[np.searchsorted(values[by_position], positions)]

    def value_of(words: Words) -> Integers:
        return value(_integers([p for p, _ in words]))

    born, dies = np.full((2, len(values)), -1)
    np.maximum.at(born, value(written), times)
    read, batch = value(given.position), np.maximum(born[value_of(results)] - loop_end, 0) // BATCH
    in_every_turn = (pieces[given.step] == 1) & (born[read] < loop_start)
    np.maximum.at(dies, read, np.where(in_every_turn, loop_end, given.step))
    np.maximum.at(dies, value_of([(tape[index].operands[0], 0)]), loop_end)
    np.maximum.at(dies, value_of(results), loop_end + (batch + 1) * BATCH)
    dies[np.append(value_of(stores), np.flatnonzero(dies < 0))] = len(steps)
    at = LANES * _registers(len(fixed), np.append(np.full(len(fixed), PLAIN), forms[own, 1]), born, dies)
    plane = (int(at.max()) // LANES + 1 | 1) * LANES  # odd, or a register's planes would meet in one cache set

    code, step_of_word = _encoded(forms, pieces, second, at[value(written)], given._replace(position=at[read]))
    ends = np.cumsum(np.bincount(pieces[step_of_word], minlength=pieces.max(initial=2) + 1))
    numbers, planes = np.argsort(batch, kind="stable"), int(kind_of[GUARDED])
    of_loop = int(forms[loop_start:loop_end, 1].max(initial=PLAIN))
    blocks = blocks_of(listing) if of_loop == PLAIN else Blocks()
    outside = blocks.fixed or sorted({x for p in listing.loop for x in operands(tape[p])}.difference(listing.loop))
    limbs = {p: split(Fraction(tape[p].operands[0]), planes - 1) for p in {ONE, *listing.constants}}

    def places(words: Words) -> Integers:
        return at[value_of(words)] + plane * _integers([k for _, k in words])

    def in_loop(positions: Sequence[int]) -> Words:
        return [(p, k) for p in positions for k in range(min(kind_of[tape[p].grade], of_loop))]

    count_at, index_at = places([(tape[index].operands[0], 0), (index, 0)]).tolist()
    return Program(
        code=code,
        loop_start=int(ends[0]),
        loop_end=int(ends[1]),
        count=count_at,
        index=index_at,
        sums=places(in_loop(sums)),
        partial_at=places([(partial[p][0], k) for p, k in in_loop(sums)]),
        plane=plane,
        planes=planes,
        cleared=LANES * len(cleared),
        blocks=blocks,
        fixed_at=places(in_loop(outside)),
        constant_at=places([(p, k) for p in limbs for k in LIMB_PLANES[: planes - 1]]),
        constant=np.array([*chain(*limbs.values())]),
        input_at=places([(p, 0) for p in listing.inputs]),
        input_column=_integers([tape[p].operands[0] for p in listing.inputs]),
        batches=np.column_stack([ends[2:], np.cumsum(np.bincount(batch, minlength=len(ends) - 2))]).ravel(),
        result_at=places(results)[numbers],
        result_number=numbers,
        load_at=places(loads),
        store_at=places(stores),
    )
