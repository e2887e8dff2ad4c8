"""The loop of a listing as a few short pieces of arithmetic, each used many times on other operands.

A quadrature repeats one formula for every bubble, triangle and box. Written out, a process would take megabytes of
machine code, which is slow to compile and too long for the processor to fetch in time.
"""

from __future__ import annotations

import hashlib
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

from ..tape import ONE, Op
from .listing import Listing, operands

TURNS = 104  # that a block takes in a row: enough for most points, and no power of two, which would crowd a cache set
PARTIAL_SUMS = 4  # of each sum: turn t adds to number t % 4, so that a vector can hold four turns
# The machine code finds which turns it is to take in its first fixed values. The last name is how many those are.
FIRST_TURN, TURN_COUNT, COUNTING = range(3)


class Source(IntEnum):
    FIXED = 0  # a value that is set before the loop
    KEPT = 1  # the values of a block that recurs, at each turn
    PASSED = 2  # those of any other block
    SUM = 3  # partial sums
    UNIT = 4  # the number 1
    OWN = 5  # an earlier step of the block


# Its number counts the steps of the block if it is OWN, and else the places that each use of the block names.
Operand = tuple[Source, int]


class Line(NamedTuple):
    op: Op
    added: int  # of a sum of products; the others are subtracted
    operands: tuple[Operand, ...]
    target: Operand | None  # of a SUM, or of a value that other blocks need


Block = tuple[Line, ...]
Run = tuple[Block, tuple[tuple[int, ...], ...]]  # a block, and the places of each of its uses


class Blocks(NamedTuple):
    recurring: tuple[Run, ...] = ()
    runs: tuple[Run, ...] = ()  # the others
    fixed: tuple[int, ...] = ()  # positions on the tape
    keyed: int = 0  # how many of those, from the first on, the recurring blocks depend on
    kept: int = 0  # how many values they give
    passed: int = 0  # and how many the others give
    digest: str = ""  # of all runs


def _lines(listing: Listing, positions: list[int], shared: Mapping[int, Source]) -> tuple[Block, list[int]]:
    """With the position on the tape of each of its places."""
    own, places, lines = {p: k for k, p in enumerate(positions)}, dict[int, int](), list[Line]()

    def place(p: int) -> Operand:
        return shared.get(p, Source.FIXED), places.setdefault(p, len(places))

    def operand(p: int) -> Operand:
        return (Source.UNIT, 0) if p == ONE else (Source.OWN, own[p]) if p in own else place(p)

    for p in positions:
        op, _, arguments = listing.steps[p]
        added = 0
        if op in (Op.DOT, Op.SUM):
            pairs = sorted(zip(arguments[::2], arguments[1::2]), key=lambda pair: pair[0] < 0)
            added, arguments = sum(a > 0 for a, _ in pairs), tuple(abs(x) for pair in pairs for x in pair)
        sources = () if op == Op.INDEX else tuple(map(operand, arguments))
        lines.append(Line(op, added, sources, place(p) if p in shared else None))
    return tuple(lines), list(places)


def blocks_of(listing: Listing) -> Blocks:
    """A place is the number of a value among those of its source. Uses of one block stand together where they can."""
    if not listing.loop:
        return Blocks()
    steps, ends = listing.steps, [*listing.block_ends, len(listing.steps)]
    pieces = {ends[k]: list(own) for k, own in groupby(sorted(listing.loop), lambda p: bisect_right(ends, p))}
    owner = {p: end for end, piece in pieces.items() for p in piece}
    shared = {p: Source.SUM for p in listing.loop if steps[p].op == Op.SUM}
    depth, recurs = dict[int, int](), dict[int, bool]()
    for end, piece in pieces.items():
        needs = {x for p in piece for x in operands(steps[p]) if owner.get(x, end) != end}
        shared |= {x: Source.KEPT if recurs[owner[x]] else Source.PASSED for x in sorted(needs)}
        depth[end] = 1 + max((depth[owner[x]] for x in needs), default=0)
        adds_up = any(steps[p].op == Op.SUM for p in piece)
        recurs[end] = listing.block_ends.get(end, False) and not adds_up and all(recurs[owner[x]] for x in needs)

    uses = defaultdict[tuple[bool, int, Block], list[list[int]]](list)
    for end, piece in pieces.items():
        block, places = _lines(listing, piece, shared)
        uses[recurs[end], depth[end], block].append(places)
    numbers = {source: dict[int, int]() for source in Source}
    numbers[Source.SUM] = {p: k for k, p in enumerate(p for p in listing.loop if steps[p].op == Op.SUM)}

    def number(p: int) -> int:
        known = numbers[shared.get(p, Source.FIXED)]
        return known.setdefault(p, len(known))

    def runs(recurring: bool) -> tuple[Run, ...]:
        keys = sorted((key for key in uses if key[0] == recurring), key=lambda key: key[1])
        return tuple((key[2], tuple(tuple(map(number, places)) for places in uses[key])) for key in keys)

    recurring, keyed, others = runs(True), len(numbers[Source.FIXED]), runs(False)
    counts = keyed, len(numbers[Source.KEPT]), len(numbers[Source.PASSED])
    digest = hashlib.sha256(repr((recurring, others)).encode()).hexdigest()
    return Blocks(recurring, others, tuple(numbers[Source.FIXED]), *counts, digest)
