"""Turns a graph into arithmetic: every node's rule is called once, and records its steps on one tape."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import networkx as nx

from loopdag.compiler.number import Number, column
from loopdag.compiler.tape import Precision, Tape
from loopdag.nodes import kinematics, rules
from loopdag.nodes.coefficients import Coefficient
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral
from loopdag.nodes.outcome import Outcome, outcome
from loopdag.nodes.pattern import Pattern
from loopdag.nodes.tensor import Tensor

from .graph import build, count_integrals
from .identity import Node
from .reduction import Reduction


@dataclass(frozen=True)
class Job:
    """All ranks up to `rank` of one diagram, for the points of one pattern."""

    columns: Columns
    pattern: Pattern
    rank: int
    method: str = "default"
    tilde: int = 0
    flat: frozenset[tuple[int, ...]] = frozenset()
    series_length: int = 0  # terms in B for the flat sets
    move: int = 0  # if not 0, the seed of a move away from the point; its size is in one more column
    supplied: tuple[Integral, ...] = ()  # leaves that stand in three more columns each; the chords are on shell
    powers: tuple[int, ...] = ()  # of each line, if any is raised
    shift: int = 0
    coefficients: tuple[Coefficient, ...] = ()  # if any, their integrals are the targets, without the weights
    sparing: bool = False  # whether one more column holds the bits that the quadrature may spare

    @property
    def width(self) -> int:
        """Of the table that it reads."""
        return self.columns.width + 3 * len(self.supplied) + bool(self.move) + self.sparing

    @property
    def targets(self) -> list[Integral]:
        if self.coefficients:
            return [coefficient.integral(self.pattern) for coefficient in self.coefficients]
        raised = [self.pattern.line(i) for i, power in enumerate(self.powers) for _ in range(power - 1)]
        lines = tuple(sorted([*self.pattern.lines, *raised]))
        return [Integral(lines, rank, self.shift, self.tilde) for rank in range(self.rank + 1)]


@lru_cache(maxsize=256)
def graph_of(job: Job) -> nx.DiGraph:
    pattern = job.pattern.moved() if job.move else job.pattern
    box_rank = job.rank - max(len(pattern.lines) - 4, 0)  # each index can raise the dimension once
    supplied = {leaf: job.columns.width + 3 * k for k, leaf in enumerate(job.supplied)}
    highest_shift = max(box_rank + max(target.shift + target.tilde for target in job.targets), 1)
    regulated = bool(job.powers or job.shift or job.coefficients)
    reduction = Reduction(pattern, job.method, job.flat, highest_shift + job.series_length, supplied, regulated)
    return build(reduction, [(tuple(map(pattern.line, range(job.columns.lines))), job.targets)])


def united_graph(jobs: tuple[Job, ...]) -> nx.DiGraph:
    return graph_of(jobs[0]) if len(jobs) == 1 else nx.freeze(nx.compose_all([graph_of(job) for job in jobs]))


@lru_cache(maxsize=256)
def integral_counts(jobs: tuple[Job, ...]) -> tuple[int, int]:
    """With and without sharing, for the largest of the graphs."""
    return max(count_integrals(graph_of(job)) for job in jobs)


@dataclass(frozen=True)
class Trace:
    tape: Tape
    values: Mapping[Node, Any]
    outcomes: list[Outcome]


def _substitute(need: Any, values: Mapping[Node, Any]) -> Any:
    if isinstance(need, dict):
        return {key: values[node] for key, node in need.items()}
    return values[need] if isinstance(need, Node) else need


def apply_rules(graph: nx.DiGraph, point: kinematics.Kinematics) -> dict[Node, Any]:
    values: dict[Node, Any] = {}
    for node in graph.graph["order"]:
        recipe = graph.nodes[node]["recipe"]
        needs = {name: _substitute(need, values) for name, need in recipe.needs.items()}
        values[node] = recipe.rule(point, recipe.subject, **needs)
    return values


def _coefficient(point: kinematics.Kinematics, target: Integral, value: Tensor) -> Outcome:
    """A diagram on a Landau singularity keeps only those coefficients that are no worse than logarithmic."""
    if not (point.pattern.exists(Integral(point.pattern.lines)) or point.pattern.exists(target)):
        value = rules.undefined(point, target)
    return outcome(point, target, value)


def trace(job: Job, precision: Precision) -> Trace:
    with Tape(precision).recording() as tape:
        point = kinematics.read(job.pattern, job.columns, pinned=job.pattern.lines if job.supplied else ())
        if job.move:
            point = kinematics.moved(point, column(job.columns.width), job.move)
        if job.sparing:
            point = replace(point, spare_bits=column(job.columns.width))
        values = apply_rules(graph_of(job), point)
        if job.coefficients:
            return Trace(tape, values, [_coefficient(point, I, values[I]) for I in job.targets])
        return Trace(tape, values, [outcome(point, target, values[target]) for target in job.targets])


def positions(value: Any) -> Iterator[int]:
    """Where on the tape the numbers of a node's value stand."""
    if isinstance(value, Number):
        yield from (abs(value.re), abs(value.im))
    elif is_dataclass(value):
        yield from positions([getattr(value, field.name) for field in fields(value)])
    elif not isinstance(value, int | Fraction):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from positions(item)
