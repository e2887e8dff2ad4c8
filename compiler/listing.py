"""The part of a tape that some results need, in the order in which it runs."""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from .tape import GUARDED, ONE, Op, Step, Tape

WINDOW = 1024  # how many steps early a step may run. A wider window keeps more values alive.

Words = Sequence[tuple[int, int]]  # (position on the tape, plane): a limb of a value, or its radius


@dataclass(frozen=True)
class Listing:
    """Positions on a tape, by when they run. `given` holds the values that come from outside."""

    steps: list[Step]
    given: list[int]
    constants: list[int]
    inputs: list[int]
    before: list[int]
    loop: list[int]
    after: list[int]
    block_ends: dict[int, bool]


def operands(step: Step) -> Iterable[int]:
    return () if step.op >= Op.CONSTANT else map(abs, step.operands)


def needed(steps: list[Step], results: Iterable[int], given: Collection[int] = ()) -> set[int]:
    """All that `results` depend on, themselves included, not looking behind what is given."""
    pending, given, constant = set(results), set(given), Op.CONSTANT
    found = pending.copy()
    while pending:  # a whole generation at a time, so that the work on the operands is that of sets
        computed = map(steps.__getitem__, pending - given)
        pending = set(map(abs, chain.from_iterable([x for op, _, x in computed if op < constant]))) - found
        found |= pending
    return found


def leave_out_unused(tape: Tape, results: Iterable[int]) -> set[int]:
    """Error bounds shall not bring back the values that nothing else needs. Returns the steps that are left."""
    sizes = tape.sizes_of_used - {0}
    used = needed(tape.steps, results, given=sizes)
    for p in sizes:
        step = tape.steps[p]
        tape.steps[p] = step._replace(operands=tuple(x for x in step.operands if x in used) or (0,))
    return used


def _shape(step: Step) -> Hashable:
    """Steps of one shape can share an instruction."""
    op, grade, arguments = step
    if op != Op.DOT:
        return op, grade, len(arguments)
    ones = (arguments.count(ONE), arguments.count(-ONE)) if grade == GUARDED else ()
    return op, grade, len(arguments), bisect_left(sorted(arguments), 0), ones  # with the number of subtracted terms


def _in_runs(steps: list[Step], positions: list[int]) -> list[int]:
    """List scheduling: the earliest step that is left takes along all of its shape whose operands are there.

    They then make one instruction, and the processor overlaps them.
    """
    shapes, missing = dict[int, Hashable](), dict[int, int]()  # of the steps in sight that have not run
    users, ready = defaultdict[int, list[int]](list), defaultdict[Hashable, list[int]](list)
    ordered, seen = list[int](), 0
    for time, earliest in enumerate(positions):
        if time < seen and earliest not in shapes:
            continue
        for p in positions[seen : (seen := time + WINDOW)]:
            waits_for = shapes.keys() & map(abs, steps[p].operands)
            shape = shapes[p] = _shape(steps[p])
            missing[p] = len(waits_for)
            for x in waits_for:
                users[x].append(p)
            if not waits_for:
                ready[shape].append(p)
        ordered += (run := sorted(ready.pop(shapes[earliest])))
        for p in run:
            del shapes[p]
            for user in users.pop(p, ()):
                missing[user] -= 1
                if not missing[user]:
                    ready[shapes[user]].append(user)
    return ordered


def listing(tape: Tape, results: Iterable[int], given: Collection[int] = ()) -> Listing:
    steps = tape.steps
    live = sorted(needed(steps, results, given))
    own = [p for p in live if p not in given]
    counters = [p for p in own if steps[p].op == Op.INDEX]
    early = needed(steps, [*counters, *(p for p in own if steps[p].op == Op.SUM)], given)
    if len(counters) > 1:
        raise ValueError("a tape has one loop")
    loop = dict.fromkeys(counters)  # the sums, and whatever lies between them and the counter
    for p in own:
        if p in early and not loop.keys().isdisjoint(operands(steps[p])):
            loop[p] = None

    computed = [p for p in own if steps[p].op < Op.CONSTANT and p not in loop]
    return Listing(
        steps,
        given=[p for p in live if p in given],
        constants=[p for p in own if steps[p].op == Op.CONSTANT],
        inputs=[p for p in own if steps[p].op == Op.INPUT],
        before=_in_runs(steps, [p for p in computed if p in early]),
        loop=_in_runs(steps, list(loop)),
        after=_in_runs(steps, [p for p in computed if p not in early]),
        block_ends=tape.block_ends,
    )
