"""Leaves from the cache, for a higher rank or another diagram with some of the same lines.

The leaves of a graph are a plan of their own, with ordinary entries. But they belong to chords that were moved onto
their shells together, and the recursion amplifies even a mismatch in the last digit. So in doubles the cache holds
those moves too. A diagram adopts the moves of the largest set of its lines that the cache knows, and fits the rest to
them, unless that would change its values. With `digits=` it adopts none, as that would be another point.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations

import numpy as np

from loopdag.compiler import machine
from loopdag.compiler.machine import Table
from loopdag.compiler.number import ldexp
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, Precision, Tape
from loopdag.dag import mismatch
from loopdag.dag.graph import costly_leaves, graph_of
from loopdag.dag.plan import Loop, Plan, Tensors
from loopdag.dag.table import fractions
from loopdag.nodes import kinematics
from loopdag.nodes.integral import Lines
from loopdag.nodes.outcome import ERROR
from loopdag.nodes.projection import difference

from ..cache_folder import Entry, digest
from ..execution import evaluate
from ..values import Rows, Values
from .keys import Keys
from .results import Entries, ResultCache

HARMLESS = 0.01  # of rtol


def subsets(plan: Plan) -> Iterator[Lines]:
    """Those that can hold a leaf, the largest first."""
    every = range(plan.columns.lines)
    return (lines for count in range(len(every), 2, -1) for lines in combinations(every, count))


def has_own_leaves(plan: Plan) -> bool:
    """Whether a loop on its own has leaves that other loops can have too."""
    columns = plan.columns
    return not (columns.has_invariants or columns.has_low_words) and len(set(plan.pattern.chord)) == columns.lines


def with_low_words(plan: Plan) -> Plan:
    return replace(plan, columns=replace(plan.columns, has_low_words=True))


def key_of_moves(keys: Keys, lines: Lines) -> str:
    return digest("low words", keys.lines(lines, 1))


@lru_cache(maxsize=64)
def _projection(plan: Plan, pinned: Lines, precision: Precision) -> machine.Program:
    columns = with_low_words(plan).columns
    if precision == DOUBLE and not plan.pattern.has_dependent_invariants:
        precision = DOUBLE_DOUBLE  # in doubles it takes one step, and coarse momenta need more
    with Tape(precision).recording() as tape:
        point = kinematics.read(plan.pattern, columns, [plan.loops[0].lines], pinned)
        moved = [tuple(ldexp(x, point.exponent) for x in chord) for chord in point.chords]
        moves = [difference(chord, kinematics.vector_at(columns.chords + 4 * i)) for i, chord in enumerate(moved)]
        return machine.program_for(tape, [x for move in moves for x in move])


def _fitted(plan: Plan, table: Table, known: dict[int, Table], precision: Precision) -> Table:
    """The moves of all chords, given some."""
    every = range(plan.columns.lines)
    moves = np.hstack([known.get(i, 0 * table[:, :4]) for i in every])
    if plan.pattern.needs_projection and len(known) < len(every):
        moves = machine.columns(_projection(plan, tuple(known), precision), np.hstack([table, moves]))
    return np.hstack([known.get(i, moves[:, 4 * i : 4 * i + 4]) for i in every])


def _low_words(cache: ResultCache, plan: Plan, table: Table) -> Table:
    keys, precision = Keys(plan, table), cache.chunk.precision
    if table.dtype == object:
        with np.errstate(invalid="ignore"):
            moves = _fitted(plan, table, {}, precision)
            return fractions(np.where(abs(moves) < np.inf, moves, 0))
    for lines in subsets(plan):
        entry = cache.read(key_of_moves(keys, lines))
        if entry is not None and (entry := cache.read(entry.facts) if entry.facts else entry) is not None:
            moves = _fitted(plan, table, {i: entry.arrays[keys.chord(i, 1)] for i in lines}, precision)
            if mismatch.of_moves(plan, np.hstack([table, moves])).max() <= cache.chunk.settings.rtol * HARMLESS:
                break
    else:
        moves, lines = _fitted(plan, table, {}, precision), ()
    if moves.any() and plan.pattern.needs_projection and len(lines) < plan.columns.lines:
        whole, *smaller = (key_of_moves(keys, lines) for lines in subsets(plan))
        arrays = {keys.chord(i, 1): moves[:, 4 * i : 4 * i + 4] for i in range(plan.columns.lines)}
        for key, entry in [(whole, Entry(None, arrays)), *((key, Entry(whole, {})) for key in smaller)]:
            cache.write(key, entry)
    return moves


def with_leaves(cache: ResultCache, plan: Plan, table: Table, rows: Rows) -> tuple[Plan, Table]:
    """The plan that takes its leaves as precomputed, and its table, which holds them at these rows."""
    of_legs = plan.sharing and plan.columns.has_chords
    if not ((of_legs or has_own_leaves(plan)) and (leaves := costly_leaves(graph_of(plan)))):
        return plan, table
    if plan.sharing and table.dtype != object:
        rows = np.arange(len(table))  # whichever rows this plan needs, so that other plans find the entries
    chunk, own = cache.chunk, table[rows]
    if plan.sharing is None:
        plan, own = with_low_words(plan), np.hstack([own, _low_words(cache, plan, own)])
    entries, values = Entries(cache, plan, own, rows), Values.zeros(len(rows), (0,) * len(leaves), own.dtype == object)
    missing = []
    for k, leaf in enumerate(leaves):
        if blocks := entries.read(leaf, lambda entry: entry.facts["bits"] >= chunk.precision.bits):
            values.put(blocks, slice(None), k)
            chunk.report.reused += len(rows)
            chunk.report.reused_nodes.add(leaf)
        else:
            missing.append(k)
    if missing:
        loops = tuple(Loop(leaf.lines, Tensors(0, shift=leaf.shift)) for leaf in leaves)
        rest = replace(plan, loops=loops, skipped=frozenset(), pinned=True).only(set(missing))
        chunk.report.computed += evaluate(rest, chunk.precision, own, np.arange(len(rows)), values, chunk.runner)
    for k in missing:
        for key, entry in entries.split(leaves[k], values.blocks(slice(k, k + 1)), tried=0):
            cache.write(key, entry)
    own = np.hstack([own, *(values.block(part, k) for k in range(len(leaves)) for part in (0, ERROR))])
    wide = np.zeros((len(table), own.shape[1]), own.dtype)
    wide[rows] = own
    return replace(plan, precomputed=leaves, pinned=True), wide
