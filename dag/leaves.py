"""The leaves alone, as a program of their own: the part of a graph that diagrams and processes share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import networkx as nx

from loopdag.compiler.number import ZERO, Number, column, ldexp, size
from loopdag.compiler.tape import COMPILED, Precision, Tape
from loopdag.nodes import kinematics
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.pattern import Pattern
from loopdag.nodes.projection import difference, onto_shells

from .diagrams import LineTable
from .graph import build
from .reduction import Reduction
from .trace import apply_rules

Results = tuple[Tape, list[int]]
UNDERFLOW = Fraction(1, 2**1070)  # what a double may lose however small it is


@dataclass(frozen=True)
class LeafJob:
    columns: Columns
    pattern: Pattern
    leaves: tuple[Integral, ...]
    pinned: Lines = ()
    table: LineTable | None = None  # of a plan, whose triangles and bubbles are shared under shifts


@lru_cache(maxsize=64)
def leaf_graph(job: LeafJob) -> nx.DiGraph:
    return build(Reduction(job.pattern), [((), job.leaves)])


def _placed(tape: Tape, numbers: list[Number]) -> Results:
    return tape, [tape.unsigned(x.re, x.grade) for x in numbers]


def trace_leaves(job: LeafJob, precision: Precision) -> Results:
    """The tails of all chords, and then the three columns of each leaf, as `rules.supplied` reads them."""
    with Tape(precision).recording() as tape:
        point = kinematics.read(job.pattern, job.columns, job.pinned)
        if job.table:
            point = replace(point, representative=job.table.representative)
        values, numbers = apply_rules(leaf_graph(job), point), list[Number]()
        for i, chord in enumerate(point.chords):
            on_shell = tuple(ldexp(x, point.exponent) for x in chord)
            numbers += difference(on_shell, kinematics.vector_at(job.columns.chords + 4 * i)) * job.columns.has_chords
        for leaf in job.leaves:
            value, unit = values[leaf], point.exponent * leaf.mass_dimension
            finite = ldexp(value.finite[0], unit)
            numbers += [
                finite.real,
                finite.imag,
                size(ldexp(value.error, unit), ZERO + UNDERFLOW * (precision in COMPILED)),
            ]
        return _placed(tape, numbers)


def trace_leg_tails(on_shell: tuple[bool, ...], precision: Precision) -> Results:
    """Columns: the chords of a ring of legs, then each leg's squared mass. Results: the tails of the chords."""
    n = len(on_shell)
    with Tape(precision).recording() as tape:
        chords = [kinematics.vector_at(4 * i) for i in range(n)]
        targets = {(j, (j + 1) % n): column(4 * n + j) for j in range(n if n > 2 else n - 1) if on_shell[j]}
        moved = onto_shells(chords, targets, fixed={0})
        return _placed(tape, [x for new, old in zip(moved, chords) for x in difference(new, old)])
