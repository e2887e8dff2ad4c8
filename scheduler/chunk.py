"""Some consecutive points of a batch while they run, and the patterns that their diagrams have."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.compiler.tape import DOUBLE, Precision
from loopdag.dag.graph import undefined_targets
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Follows, Plan
from loopdag.dag.table import OnShell
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.shells.classify import classify
from loopdag.nodes.shells.flags import ShellFlag

from .settings import NO_ROWS, Report, Settings
from .tasks import HERE, Runner, spans
from .values import Rows, Values

NUMBERS_IN_CACHE = 1 << 14  # of the processor


class ContradictoryInvariants(ValueError):
    def __init__(self, point: int) -> None:
        super().__init__(point)
        self.point = point


class Case(NamedTuple):
    """One diagram at the points where it has one pattern, and its plan on its own."""

    diagram: int
    plan: Plan
    rows: Rows


@owned(16)
def _usual_cases(plan: Plan, count: int) -> tuple[Case, ...]:
    """Each source with the plan's own pattern at all points. They may be those of an equal plan."""
    rows = np.arange(count)
    return tuple(Case(diagram, plan.alone[diagram], rows) for diagram in plan.sources)


@owned(64)
def _diagram_numbers(plan: Plan) -> Rows:
    """Of each integral."""
    return np.repeat(np.arange(len(plan.loops)), [span.stop - span.start for span in plan.spans])


@dataclass
class Chunk:
    plan: Plan
    table: Table
    values: Values
    settings: Settings
    precision: Precision = DOUBLE  # of the first stage
    legs: OnShell | None = None  # of a process
    runner: Runner = HERE
    start: int = 0  # the number of its first point
    report: Report = field(default_factory=Report)
    no_value: list[tuple[int, Rows]] = field(default_factory=list)  # diagrams, and their points that are not finite

    @property
    def generations(self) -> list[list[tuple[int, Follows]]]:
        """The diagrams that follow from others. In two words none does, as a shift of k would cost the digits."""
        return self.plan.generations if self.values.words == 1 else []

    def table_of(self, diagram: int, rows: Rows | slice = slice(None)) -> Table:
        """The table of one diagram on its own."""
        if self.plan.sharing is None:
            return self.table[rows]
        return self.table[rows].take(self.plan.columns.of_lines(self.plan.loops[diagram].lines), axis=1)

    def cases(self, diagram: int, rows: Rows | slice = slice(None)) -> list[Case]:
        plan, numbers = self.plan.alone[diagram], np.arange(len(self.table))[rows]
        routing = self.legs.routing(diagram).at(rows) if self.legs else None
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

    def all_cases(self) -> Sequence[Case]:
        """Of all diagrams but the `generations`."""
        if self.generations or not self.plan.followers:
            return self._cases_of_sources()
        return [*self._cases_of_sources(), *(x for diagram, _ in self.plan.followers for x in self.cases(diagram))]

    def _cases_of_sources(self) -> Sequence[Case]:
        """Of a process, only those that its screen suspects are classified."""
        if not self.legs or self.settings.digits or not (screen := self.legs.diagrams.screen):
            return [case for diagram in self.plan.sources for case in self.cases(diagram)]
        usual = _usual_cases(self.plan, len(self.table))
        if not (suspects := screen.suspects(self.table, self.settings.limits)):
            return usual
        return [x for case in usual for x in (self.cases(case.diagram) if case.diagram in suspects else [case])]

    def is_shared(self, case: Case) -> bool:
        """Whether the graph of the whole plan holds for it. At a coincidence, a diagram needs other rules."""
        own, follows = self.plan.alone[case.diagram], self.plan.loops[case.diagram].follows
        takes_part = self.plan.sharing is not None and not follows and case.diagram not in self.plan.apart
        return takes_part and (case.plan is own or case.plan == own)

    def by_graph(self, cases: Sequence[Case]) -> tuple[Plan, Rows, Sequence[Case]]:
        """The plan of the diagrams that share its graph, the rows at which any does, and the other cases."""
        if self.plan.sharing is None:
            return self.plan, NO_ROWS, cases
        if self.legs and cases is (usual := _usual_cases(self.plan, len(self.table))):
            return self.plan, usual[0].rows, []
        shared, wanted = [case for case in cases if self.is_shared(case)], np.zeros(len(self.table), bool)
        for case in shared:
            wanted[case.rows if len(case.rows) < len(wanted) else slice(None)] = True
        plan = self.plan.only({case.diagram for case in shared})
        return plan, np.flatnonzero(wanted), [case for case in cases if not self.is_shared(case)]

    def missed(self, integrals: slice, hopeless: tuple[int, ...] = ()) -> NDArray[np.bool_]:
        """The points at which any of these integrals misses, other than the hopeless ones.

        An infinite error is final: the value lies outside the range of doubles.
        """
        errors = self.values.errors[integrals]
        with np.errstate(invalid="ignore"):
            met = (errors <= self.settings.goal) | (errors == np.inf)
        if hopeless:
            met[list(hopeless)] = True
        return ~met.all(axis=0)

    def missing(self, cases: Iterable[Case]) -> list[Case]:
        """The part of each case that misses the accuracy asked for."""
        with np.errstate(invalid="ignore"):
            if (met := self.values.errors <= self.settings.goal).all():
                return []
        diagrams, found = set(_diagram_numbers(self.plan)[~met.all(axis=1)].tolist()), []
        for case in (case for case in cases if case.diagram in diagrams):
            missed = self.missed(self.plan.spans[case.diagram], undefined_targets(case.plan))
            if len(rows := case.rows[missed[case.rows]]):
                found.append(case._replace(rows=rows))
        return found

    def finish(self) -> None:
        """So far errors are relative to the computed values. From here on they are relative to the true ones."""
        flagged, count = np.zeros(len(self.table), bool), max(NUMBERS_IN_CACHE // len(self.table), 1)
        with np.errstate(invalid="ignore"):
            for first, stop in spans(len(self.values.errors), count):
                errors = self.values.errors[first:stop]
                if (met := errors <= self.settings.goal).all():
                    errors /= 1 - errors
                    continue
                flagged |= ~met.all(axis=0)
                for k in np.flatnonzero(~met.all(axis=1)).tolist():
                    if len(rows := np.flatnonzero(~((errors[k] < 1) | (errors[k] == np.inf)))):
                        self.values.put({(part, k): np.array(np.nan) for part in range(len(PARTS))}, rows, first)
                        errors[k, rows] = np.inf
                np.divide(errors, 1 - errors, out=errors, where=errors < 1)
        self.report.flagged = int(np.count_nonzero(flagged))
