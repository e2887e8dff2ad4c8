"""Looks into one point after a run: the value of any node, the digits that it loses and the time that it takes.

A fused run keeps none of this, so it is computed again on demand. A plan here is one diagram on its own.
"""

from __future__ import annotations

import math
import time
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from loopdag.compiler import machine
from loopdag.compiler.kernel import Workspace
from loopdag.compiler.machine import Table
from loopdag.compiler.number import Number, ldexp, size
from loopdag.compiler.programs.program import LANES
from loopdag.compiler.tape import DOUBLE, TRIPLE_DOUBLE, Tape
from loopdag.dag.graph import graph_of
from loopdag.dag.identity import Minors, Node
from loopdag.dag.plan import Plan, Tensors
from loopdag.dag.trace import Value, apply_rule, point_of
from loopdag.nodes import kinematics, minors
from loopdag.nodes.feynman import ultraviolet
from loopdag.nodes.integral import Integral
from loopdag.nodes.tensor import Tensor
from loopdag.scheduler.execution import places
from loopdag.scheduler.schedule import link, schedule_of
from loopdag.scheduler.values import Values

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


@lru_cache(maxsize=16)
def _reader(plan: Plan) -> tuple[list[Node], machine.Program]:
    graph, values, integrals, numbers = graph_of(plan), dict[Node, Value](), list[Node](), list[Number]()
    with Tape(DOUBLE).recording() as tape:
        point = point_of(plan)
        for node in graph.graph["order"]:
            value = values[node] = apply_rule(graph.nodes[node]["recipe"], point, values.__getitem__)
            if isinstance(value, Tensor):
                first = ldexp(value.finite[0], point.exponent * node.mass_dimension)
                integrals.append(node)
                largest = size(value.size(), ultraviolet(point, node).size())  # as in the error of a result
                numbers += [first.real, first.imag, value.error, largest]
        return integrals, machine.program_for(tape, numbers)


def readings(plan: Plan, table: Table) -> dict[Node, Reading]:
    integrals, program = _reader(plan)
    re, im, error, largest = machine.columns(program, table).reshape(-1, 4).T
    with np.errstate(all="ignore"):
        lost = np.where(error == 0, 0, np.nan_to_num(np.log10(error / largest) + ALL_DIGITS, nan=ALL_DIGITS))
    return {x: Reading(complex(a, b), float(d)) for x, a, b, d in zip(integrals, re, im, lost.clip(0, ALL_DIGITS))}


def seconds(plan: Plan, table: Table) -> dict[Node, float]:
    """For one point, with each node a program of its own, as `fuse=False` runs it; less the cost of the call."""
    schedule, values, rows = (
        schedule_of(plan, DOUBLE, fuse=False),
        Values.zeros(1, plan.ranks),
        np.zeros(TIMED_POINTS, int),
    )
    slots, found = np.zeros((TIMED_POINTS // LANES, schedule.slots, LANES)), {}
    for node, step in zip(graph_of(plan).graph["order"], schedule.steps):
        linked = link([step])
        out, times = (*places(linked, values, 0), Workspace(slots, *linked.passing)), []
        for some in (rows, rows[:0]) * TIMINGS:
            start = time.perf_counter()
            machine.run(linked.programs, table, some, values.buffer, some, *out)
            times.append(time.perf_counter() - start)
        found[node] = max(min(times[::2]) - min(times[1::2]), 0) / TIMED_POINTS
    return found


def on_its_own(plan: Plan, table: Table, integral: Integral) -> tuple[Plan, Table]:
    """The plan that ends in one integral of the graph, and its table: the columns of the lines that are left."""
    lines, regulated = (
        integral.distinct,
        integral.raised or plan.loops[0].wanted.regulated,
    )  # stating powers keeps it so
    wanted = Tensors(integral.rank, integral.tilde, tuple(map(integral.lines.count, lines)) * regulated, integral.shift)
    own = Plan.of_one_loop(replace(plan.columns, lines=len(lines)), wanted, plan.method)
    return own, table.take(plan.columns.of_lines(lines), axis=1)


def reach(plan: Plan, table: Table) -> Any:
    """The largest component of the chords, to which the tolerance for shells is relative."""
    return max(abs(table[0, plan.columns.chords : plan.columns.invariants]), default=0)


def minors_at(plan: Plan, table: Table, node: Minors) -> dict[str, Any]:
    """The fields of `minors.Gram` or `minors.Cayley`, in the user's units. An axis over lines follows the node's."""

    def nested(value: Any) -> Any:
        if isinstance(value, Number):
            return value
        return [nested(x) for x in (value.values() if isinstance(value, dict) else value)]

    with Tape(TRIPLE_DOUBLE).recording() as tape:
        point = kinematics.read(plan.pattern, plan.columns, [plan.loops[0].lines])
        value = (minors.gram if node.gram else minors.cayley)(point, node.lines)
        names = [field.name for field in fields(value) if field.name in _MASS_DIMENSIONS]
        arrays = {name: np.array(nested(getattr(value, name)), object) for name in names}
        scaled = [ldexp(x, point.exponent * _MASS_DIMENSIONS[name]) for name in names for x in arrays[name].flat]
        program = machine.program_for(tape, [part for x in scaled for part in (x.real, x.imag)])
    numbers = machine.columns(program, table)[0].view(complex)
    pieces = np.split(numbers, np.cumsum([array.size for array in arrays.values()]))
    return {name: piece.reshape(arrays[name].shape)[()] for name, piece in zip(names, pieces)}
