"""The steps of a program as arrays, in the order in which they run."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..tape import ONE, Op, Step
from .program import BALL, PLAIN

WINDOW = 1024  # how many steps early a step may run. A wider window keeps more values alive.
BATCH = 512  # steps, after which the results among them are written and give up their registers
SHORTEST_TWINS = 4  # in terms. Shorter sums are as quick in their own code.
BEFORE, LOOP, FIRST_BATCH = range(3)  # the pieces of a program
BOUND = -1  # in place of a term: the first operand of FIXED_POINT

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def integers(values: Iterable[int]) -> Integers:
    return np.fromiter(values, np.int64)


class Operands(NamedTuple):
    """Those of all steps, in a row and without their signs."""

    position: Integers  # on the tape
    step: Integers
    place: Integers  # within its step
    term: Integers  # which count of the step's shape it belongs to


class Ordered(NamedTuple):
    target: Integers  # a position on the tape
    op: Integers
    kind: Integers
    shape: Integers  # (steps, 4)
    piece: Integers
    second: Flags  # whether it is the twin of the step before
    operands: Operands
    loop_start: int
    loop_end: int


def _shapes(steps: Sequence[Step], ops: Integers, kinds: Integers) -> tuple[Integers, Operands]:
    lengths, signed = integers([len(x.operands) for x in steps]), integers(chain(*[x.operands for x in steps]))
    step, is_sum = np.arange(len(steps)).repeat(lengths), (ops == Op.DOT) | (ops == Op.FIXED_POINT)
    place = np.arange(len(step)) - (np.cumsum(lengths) - lengths + (ops == Op.FIXED_POINT))[step]
    position, term = abs(signed), np.where(place < 0, BOUND, 0)
    a = np.flatnonzero(is_sum[step] & (place % 2 == 0))  # the first factors
    single = (kinds[step[a]] >= BALL) & ((position[a] == ONE) | (position[a + 1] == ONE))
    term[a] = term[a + 1] = (signed[a] < 0) + 2 * single
    position[a[single]] *= position[a[single] + 1]
    shapes = np.bincount(4 * step[a] + term[a], minlength=4 * len(steps)).reshape(-1, 4)
    shapes[~is_sum, 0] = lengths[~is_sum]
    kept = np.delete(np.arange(len(step)), a[single] + 1)
    return shapes, Operands(position[kept], step[kept], place[kept], term[kept])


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
    return integers(runs)


def _second_twins(steps: Sequence[Step], candidates: Flags) -> Flags:
    second = [False] * len(steps)
    for k in np.flatnonzero(candidates).tolist():
        second[k] = not second[k - 1] and steps[k].operands[::2] == steps[k - 1].operands[::2]
    return np.array(second, bool)


def ordered(
    before: Mapping[int, Step], loop: Mapping[int, Step], after: Mapping[int, Step], of_grade: Integers
) -> Ordered:
    """The steps come by their targets. Their kind of arithmetic is that `of_grade`."""
    targets, steps = [*before, *loop, *after], [*before.values(), *loop.values(), *after.values()]
    ops, kinds = integers([step.op for step in steps]), of_grade[integers([step.grade for step in steps])]
    shapes, operands = _shapes(steps, ops, kinds)
    times, loop_start, loop_end = np.arange(len(steps)), len(before), len(before) + len(loop)
    pieces = np.where(times < loop_end, times >= loop_start, FIRST_BATCH + (times - loop_end) // BATCH)
    earliest = np.maximum(times - WINDOW + 1, np.array([0, loop_start, loop_end])[np.minimum(pieces, FIRST_BATCH)])
    runs = _runs(targets, steps, np.column_stack([ops, kinds, shapes]), earliest)
    order = np.argsort(runs, kind="stable")
    ops, kinds, shapes, operands = (
        ops[order],
        kinds[order],
        shapes[order],
        operands._replace(step=np.argsort(order)[operands.step]),
    )
    side_by_side = (np.diff(runs[order], prepend=-1) == 0) & (np.diff(pieces, prepend=-1) == 0)
    long_sum = (ops == Op.DOT) & (kinds == PLAIN) & (shapes.sum(axis=1) >= SHORTEST_TWINS)
    second = _second_twins(list(map(steps.__getitem__, order.tolist())), side_by_side & long_sum)
    return Ordered(integers(targets)[order], ops, kinds, shapes, pieces, second, operands, loop_start, loop_end)
