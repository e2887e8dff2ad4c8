"""Finds the triangles and boxes of a point whose Gram determinant is small enough to expand in."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from loopdag.compiler.program import Program
from loopdag.compiler.tape import DOUBLE, Tape
from loopdag.dag.identity import Minors
from loopdag.dag.trace import Job, graph_of
from loopdag.nodes import kinematics
from loopdag.nodes.integral import Lines
from loopdag.nodes.minors import cayley_determinant, flatness
from loopdag.nodes.shells import equal_rows

from .lowering import Table, program_for, run_plainly
from .values import Rows


@lru_cache(maxsize=256)
def _gauge(job: Job) -> tuple[list[Lines], Program]:
    graph = graph_of(job)
    candidates = {node.lines for node in graph if isinstance(node, Minors) and len(node.lines) <= 4}
    candidates |= {node.lines for node, rule in graph.nodes(data="rule") if rule in ("triangle", "on_shell_leaf")}
    with Tape(DOUBLE).recording() as tape:
        point = kinematics.read(job.pattern, job.columns)
        sets = [lines for lines in sorted(candidates) if cayley_determinant(point, lines)]
        return sets, program_for(tape, [(flatness(point, lines).re, 0) for lines in sets])


def flat_sets(job: Job, table: Table, rows: Rows, threshold: float) -> Iterator[tuple[frozenset[Lines], Rows]]:
    """The rows that have any such sets of lines, grouped by them."""
    sets, program = _gauge(job)
    flat = run_plainly(program, table, rows) < threshold
    for flags, members in equal_rows(flat, np.flatnonzero(flat.any(axis=1))):
        yield frozenset(lines for lines, flag in zip(sets, flags) if flag), rows[members]
