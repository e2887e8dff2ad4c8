"""The part of a tape that some results need, in the order in which it runs."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from .tape import Op, Step, Tape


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


def operands(step: Step) -> Iterable[int]:
    return () if step.op >= Op.CONSTANT else map(abs, step.operands)


def needed(steps: list[Step], results: Iterable[int], given: Collection[int] = ()) -> set[int]:
    """All that `results` depend on, themselves included, not looking behind what is given."""
    found = set(results)
    pending = list(found)
    while pending:
        position = pending.pop()
        if position not in given:
            new = set(operands(steps[position])) - found
            found |= new
            pending += new
    return found


def listing(tape: Tape, results: Iterable[int], given: Collection[int] = ()) -> Listing:
    steps = tape.steps
    live = sorted(needed(steps, results, given))
    own = [p for p in live if p not in given]
    sums = [p for p in own if steps[p].op == Op.SUM]
    early = needed(steps, sums, given)

    # The loop holds the sums and whatever depends on the counter. It is ordered by depth, so that steps in a
    # row are independent and of one kind, and the processor can overlap them.
    depth: dict[int, int] = {}
    for p in own:
        if p in early:
            below = [depth[x] for x in operands(steps[p]) if x in depth]
            if below or steps[p].op == Op.INDEX:
                depth[p] = max(below, default=0) + 1
    loop = sorted(depth, key=lambda p: (depth[p], steps[p].op, steps[p].grade, len(steps[p].operands)))
    if sum(steps[p].op == Op.INDEX for p in loop) > 1:
        raise ValueError("a tape has one loop")

    computed = [p for p in own if steps[p].op < Op.CONSTANT and p not in depth]
    return Listing(
        steps,
        given=[p for p in live if p in given],
        constants=[p for p in own if steps[p].op == Op.CONSTANT],
        inputs=[p for p in own if steps[p].op == Op.INPUT],
        before=[p for p in computed if p in early],
        loop=loop,
        after=[p for p in computed if p not in early],
    )
