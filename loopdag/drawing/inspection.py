"""Looks into one point after a run: the value of any node, the digits that it loses and the time that it takes.

A fused run keeps none of this, so it is computed again on demand. Lines are numbered as in the job.
"""

from __future__ import annotations

import math
import time
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.number import Number, ldexp
from loopdag.compiler.program import Program
from loopdag.compiler.tape import DOUBLE, TRIPLE_DOUBLE, Tape
from loopdag.dag.identity import Minors, Node
from loopdag.dag.trace import Job, apply_rules, graph_of
from loopdag.nodes import kinematics, minors
from loopdag.nodes.integral import Integral
from loopdag.nodes.pattern import Pattern
from loopdag.scheduler.lowering import Table, program_for, run_plainly, unfused

ALL_DIGITS = -math.log10(DOUBLE.epsilon)
TIMED_POINTS = 128  # enough for the arithmetic to outweigh the call
TIMINGS = 3  # the shortest counts

# The power of a mass that each of the minors carries.
_MASS_DIMENSIONS = {"corner": 2, "border": 0, "inner": -2, "Q0": 1, "Q": -1, "G": 0}
_MASS_DIMENSIONS |= {"b": -2, "B": -2, "a": -1, "Qbar": -1, "Gbar": 0}


class Reading(NamedTuple):
    """An integral in plain doubles, before any rescue."""

    first: complex  # the finite part of its first component
    digits_lost: float  # by its error bound


def _program(tape: Tape, numbers: list[Number]) -> Program:
    return program_for(tape, [(tape.unsigned(x.re, x.grade), 0) for x in numbers])


@lru_cache(maxsize=16)
def _reader(job: Job) -> tuple[list[Integral], Program]:
    with Tape(DOUBLE).recording() as tape:
        point = kinematics.read(job.pattern, job.columns)
        values = {x: value for x, value in apply_rules(graph_of(job), point).items() if isinstance(x, Integral)}
        numbers: list[Number] = []
        for integral, value in values.items():
            first = ldexp(value.finite[0], point.exponent * integral.mass_dimension)
            numbers += [first.real, first.imag, value.error, value.size()]
        return list(values), _program(tape, numbers)


def readings(job: Job, table: Table) -> dict[Node, Reading]:
    integrals, program = _reader(job)
    re, im, error, size = run_plainly(program, table).reshape(-1, 4).T
    with np.errstate(all="ignore"):
        lost = np.where(error == 0, 0, np.nan_to_num(np.log10(error / size) + ALL_DIGITS, nan=ALL_DIGITS))
    return {x: Reading(complex(a, b), float(d)) for x, a, b, d in zip(integrals, re, im, lost.clip(0, ALL_DIGITS))}


def _shortest(program: Program, table: Table) -> float:
    times = []
    for _ in range(TIMINGS):
        start = time.perf_counter()
        run_plainly(program, table)
        times.append(time.perf_counter() - start)
    return min(times)


def seconds(job: Job, table: Table) -> dict[Node, float]:
    """For one point, with each node a program of its own, as `fuse=False` runs it; less the cost of the call."""
    results, found = dict[Node, Table](), {}
    for node, (program, needs) in unfused(job, DOUBLE).nodes.items():
        row = np.hstack([table, *(results[needed] for needed in needs)])
        results[node] = run_plainly(program, row)
        rows = np.repeat(row, TIMED_POINTS, axis=0)
        found[node] = max(_shortest(program, rows) - _shortest(program, rows[:0]), 0) / TIMED_POINTS
    return found


def on_its_own(job: Job, table: NDArray[Any], integral: Integral) -> tuple[Job, NDArray[Any]]:
    """The generic job that ends in one integral of the graph, and its table: the columns of the lines that are left."""
    old, lines = job.columns, integral.distinct
    kept = [old.mu2, *(old.masses + 2 * i + part for i in lines for part in range(2))]
    kept += [old.chords + 4 * i + mu for i in lines for mu in range(4)] * old.has_chords
    kept += [old.invariants + old.lines * i + j for i in lines for j in lines] * old.has_invariants
    kept += [old.tails + 4 * i + mu for i in lines for mu in range(4)] * old.has_tails
    columns, pattern = replace(old, lines=len(lines)), Pattern.generic(len(lines))
    regulated = integral.raised or job.powers or job.shift or job.coefficients  # stating powers keeps it so
    powers = tuple(map(integral.lines.count, lines)) if regulated else ()
    own = Job(columns, pattern, integral.rank, job.method, integral.tilde, powers=powers, shift=integral.shift)
    return own, np.ascontiguousarray(table[:, kept])


def reach(job: Job, table: NDArray[Any]) -> Any:
    """The largest component of the chords, to which the tolerance for shells is relative."""
    return max(abs(table[0, job.columns.chords : job.columns.invariants]), default=0)


def minors_at(job: Job, table: Table, node: Minors) -> dict[str, Any]:
    """The fields of `minors.Gram` or `minors.Cayley`, in the user's units. An axis over lines follows the node's."""

    def nested(value: Any) -> Any:
        if isinstance(value, Number):
            return value
        return [nested(x) for x in (value.values() if isinstance(value, dict) else value)]

    with Tape(TRIPLE_DOUBLE).recording() as tape:
        point = kinematics.read(job.pattern, job.columns)
        value = (minors.gram if node.gram else minors.cayley)(point, node.lines)
        names = [field.name for field in fields(value) if field.name in _MASS_DIMENSIONS]
        arrays = {name: np.array(nested(getattr(value, name)), object) for name in names}
        scaled = [ldexp(x, point.exponent * _MASS_DIMENSIONS[name]) for name in names for x in arrays[name].flat]
        program = _program(tape, [part for x in scaled for part in (x.real, x.imag)])
    numbers = run_plainly(program, table)[0].view(complex)
    pieces = np.split(numbers, np.cumsum([array.size for array in arrays.values()]))
    return {name: piece.reshape(arrays[name].shape)[()] for name, piece in zip(names, pieces)}
