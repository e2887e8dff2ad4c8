"""The part of a tape that some results need, sorted by its place before, in or after the loop."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

from ..tape import Op, Step, Tape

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


def needed(tape: Tape, results: Iterable[int], given: Collection[int] = ()) -> set[int]:
    """All that `results` depend on, themselves included, not looking behind what is given."""
    pending, given = set(results), set(given)
    found = pending.copy()
    while pending:  # a whole generation at a time, so that the work on the operands is that of sets
        pending = set(map(abs, chain(*map(tape.reads.__getitem__, pending - given)))) - found
        found |= pending
    return found


def leave_out_unused(tape: Tape, results: Iterable[int]) -> set[int]:
    """Error bounds shall not bring back the values that nothing else needs. Returns the steps that are left."""
    sizes = tape.sizes_of_used - {0}
    used = needed(tape, results, given=sizes)
    for p in sizes:
        tape.reads[p] = tuple(filter(used.__contains__, tape.reads[p])) or (0,)
        tape.steps[p] = tape.steps[p]._replace(operands=tape.reads[p])
    return used


def listing(tape: Tape, results: Iterable[int], given: Collection[int] = ()) -> Listing:
    steps, live, by_op = tape.steps, needed(tape, results, given), {op: list[int]() for op in Op}
    for p in (own := sorted(live.difference(given))):
        by_op[steps[p].op].append(p)
    if len(by_op[Op.INDEX]) > 1:
        raise ValueError("a tape has one loop")
    early = needed(tape, by_op[Op.INDEX] + by_op[Op.SUM], given)
    loop = set(by_op[Op.INDEX])  # the sums, and whatever lies between them and the counter
    for p in filter(early.__contains__, own):
        if not loop.isdisjoint(map(abs, tape.reads[p])):
            loop.add(p)

    computed = set(own).difference(by_op[Op.CONSTANT], by_op[Op.INPUT], loop)
    return Listing(
        steps,
        given=sorted(live.intersection(given)),
        constants=by_op[Op.CONSTANT],
        inputs=by_op[Op.INPUT],
        before=sorted(computed & early),
        loop=sorted(loop),
        after=sorted(computed - early),
        block_ends=tape.block_ends,
    )
