"""Some consecutive points of a batch while they run, and the patterns that their diagrams have."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import precision_of
from loopdag.compiler.tape import DOUBLE, Precision
from loopdag.dag.graph import undefined_targets
from loopdag.dag.plan import Plan
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.shells.classify import Routing, classify
from loopdag.nodes.shells.flags import ShellFlag

from .precise import first_bits
from .settings import Report, Settings
from .tables import OnShell
from .tasks import HERE, Runner
from .values import Rows, Values


class ContradictoryInvariants(ValueError):
    def __init__(self, point: int) -> None:
        super().__init__(point)
        self.point = point


class Case(NamedTuple):
    """One diagram at the points where it has one pattern, and its plan on its own."""

    diagram: int
    plan: Plan
    rows: Rows


@dataclass
class Chunk:
    plan: Plan
    table: Table
    values: Values
    settings: Settings
    legs: OnShell | None = None  # of a process
    routings: Sequence[Routing] = ()  # of its legs through each diagram
    runner: Runner = HERE
    start: int = 0  # the number of its first point
    report: Report = field(default_factory=Report)
    no_value: list[tuple[int, Rows]] = field(default_factory=list)  # diagrams, and their points that are not finite
    hopeless: tuple[int, ...] = ()  # integrals that have no value at any of its points

    @property
    def precision(self) -> Precision:
        """Of the first stage."""
        return precision_of(first_bits(self.settings.accuracy)) if self.settings.digits else DOUBLE

    def table_of(self, diagram: int, rows: Rows | slice = slice(None)) -> Table:
        """The table of one diagram on its own."""
        if self.plan.sharing is None:
            return self.table[rows]
        return self.table[rows].take(self.plan.columns.of_lines(self.plan.loops[diagram].lines), axis=1)

    def cases(self, diagram: int, rows: Rows | slice = slice(None)) -> list[Case]:
        plan, numbers = self.plan.alone[diagram], np.arange(len(self.table))[rows]
        routing = self.routings[diagram].at(rows) if self.routings else None
        patterns, flags = classify(self.table_of(diagram, rows), plan.columns, self.settings.limits, routing)
        for flag in ShellFlag(int(np.bitwise_or.reduce(flags))) if flags.any() else ():
            found = numbers[flags & flag != 0]
            if flag == ShellFlag.CONTRADICTORY:
                raise ContradictoryInvariants(self.start + int(found[0]))
            if flag == ShellFlag.NOT_FINITE:
                self.no_value.append((diagram, found))
            self.report.findings[flag].add(found)
        cases = [Case(diagram, plan.with_pattern(pattern), numbers[own]) for pattern, own in patterns.items()]
        for case in (case for case in cases if case.plan.pattern.coulomb and undefined_targets(case.plan)):
            self.report.coulomb.add(case.rows)
        return cases

    def is_shared(self, case: Case) -> bool:
        """Whether the graph of the whole plan holds for it. At a coincidence, a diagram needs other rules."""
        return self.plan.sharing is not None and case.plan is self.plan.alone[case.diagram]

    def missed(self, integrals: slice = slice(None)) -> NDArray[np.bool_]:
        """(integral, point). An infinite error is final: the value lies outside the range of doubles."""
        errors = self.values.errors[integrals]
        with np.errstate(invalid="ignore"):
            missed = ~((errors <= self.settings.goal) | (errors == np.inf))
        if self.hopeless:
            missed[list(self.hopeless)] = False
        return missed

    def missing(self, cases: Iterable[Case]) -> list[Case]:
        """The part of each case that misses the accuracy asked for."""
        missed, found = self.missed(), []
        some = missed.max(axis=1).tolist()
        for case in (case for case in cases if any(some[self.plan.spans[case.diagram]])):
            own = np.delete(missed[self.plan.spans[case.diagram], case.rows], undefined_targets(case.plan), axis=0)
            if len(rows := case.rows[own.any(axis=0)]):
                found.append(case._replace(rows=rows))
        return found

    def mark_no_value(self) -> None:
        for diagram, rows in self.no_value:
            self.values.errors[self.plan.spans[diagram], rows] = np.nan

    def finish(self) -> None:
        """So far errors are relative to the computed values. From here on they are relative to the true ones."""
        errors = self.values.errors
        with np.errstate(invalid="ignore"):
            missed = ~(errors <= self.settings.goal)
            for k in np.flatnonzero(missed.any(axis=1)).tolist():
                if len(rows := np.flatnonzero(~((errors[k] < 1) | (errors[k] == np.inf)))):
                    self.values.put({(part, k): np.array(np.nan) for part in range(len(PARTS))}, rows)
                    errors[k, rows] = np.inf
            np.divide(errors, 1 - errors, out=errors, where=errors < 1)
        self.report.flagged = int(missed.any(axis=0).sum())
