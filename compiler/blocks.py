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

from .listing import Listing, operands
from .tape import ONE, Op

TURNS = 4  # that a block takes at once: the processor fills the wait for one turn's roots and quotients with the others


class Source(IntEnum):
    UNIT = 0  # the number 1
    OWN = 1  # an earlier step of the block
    FIXED = 2  # a value that is set before the loop
    PASSED = 3  # a value that another block has computed in this turn


# Its number counts the steps of the block if it is OWN, and else the places that each use of the block names.
Operand = tuple[Source, int]


class Line(NamedTuple):
    op: Op
    added: int  # of a sum of products; the others are subtracted
    operands: tuple[Operand, ...]
    target: int | None  # the place of a SUM, or of a value that is passed on


Block = tuple[Line, ...]


class Blocks(NamedTuple):
    runs: tuple[tuple[Block, tuple[tuple[int, ...], ...]], ...] = ()  # a block, and the places of each of its uses
    passed: int = 0  # how many values are passed on. The first is the counter.
    fixed: tuple[int, ...] = ()  # the positions on the tape of the sums, and then of what is set before the loop
    digest: str = ""  # of the runs


def _lines(listing: Listing, positions: list[int], passed: Mapping[int, int]) -> tuple[Block, list[int]]:
    """With the position on the tape of each of its places."""
    own, places, lines = {p: k for k, p in enumerate(positions)}, dict[int, int](), list[Line]()

    def operand(p: int) -> Operand:
        if p == ONE or p in own:
            return (Source.UNIT, 0) if p == ONE else (Source.OWN, own[p])
        return Source.PASSED if p in passed else Source.FIXED, places.setdefault(p, len(places))

    for p in positions:
        op, _, arguments = listing.steps[p]
        added = 0
        if op in (Op.DOT, Op.SUM):
            pairs = sorted(zip(arguments[::2], arguments[1::2]), key=lambda pair: pair[0] < 0)
            added, arguments = sum(a > 0 for a, _ in pairs), tuple(abs(x) for pair in pairs for x in pair)
        sources = tuple(map(operand, arguments))
        lines.append(
            Line(op, added, sources, places.setdefault(p, len(places)) if op == Op.SUM or p in passed else None)
        )
    return tuple(lines), list(places)


def blocks_of(listing: Listing) -> Blocks:
    """A place is the number of a fixed value or of a passed one. Uses of one block stand together where they can."""
    if not listing.loop:
        return Blocks()
    counter, *body = sorted(listing.loop)
    pieces = [list(piece) for _, piece in groupby(body, lambda p: bisect_right(listing.block_ends, p))]
    owner = {counter: -1} | {p: k for k, piece in enumerate(pieces) for p in piece}
    needs = [
        {x for p in piece for x in operands(listing.steps[p]) if owner.get(x, k) != k} for k, piece in enumerate(pieces)
    ]
    passed = {p: k for k, p in enumerate(sorted(set().union([counter], *needs)))}
    depth, runs = {-1: 0}, defaultdict[tuple[int, Block], list[list[int]]](list)
    for k, piece in enumerate(pieces):
        depth[k] = 1 + max((depth[owner[x]] for x in needs[k]), default=0)
        block, places = _lines(listing, piece, passed)
        runs[depth[k], block].append(places)
    fixed = {p: k for k, p in enumerate(p for p in listing.loop if listing.steps[p].op == Op.SUM)}

    def numbered(places: list[int]) -> tuple[int, ...]:
        return tuple(passed[p] if p in passed else fixed.setdefault(p, len(fixed)) for p in places)

    in_order = sorted(runs, key=lambda key: key[0])
    ordered = tuple((block, tuple(map(numbered, runs[level, block]))) for level, block in in_order)
    return Blocks(ordered, len(passed), tuple(fixed), hashlib.sha256(repr(ordered).encode()).hexdigest())
