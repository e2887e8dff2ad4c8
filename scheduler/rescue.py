"""Runs a batch in doubles, and again with more care for the points that miss the accuracy asked for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, TRIPLE_DOUBLE, Precision
from loopdag.dag.trace import Job, graph_of
from loopdag.nodes.shells import Finding, classify

from . import precise, tasks
from .flat import flat_sets
from .memory import Finished
from .settings import Report, Settings
from .values import PreciseValues, Rows, Values, block_widths


class Stage(NamedTuple):
    name: str
    precision: Precision
    flatness: float = 0.0  # below this, triangles and boxes use the rules without an inverse Gram determinant
    series_length: int = 0


STAGES = (
    Stage("double", DOUBLE),
    Stage("without_gram", DOUBLE, 1e-9, 2),  # as in forward scattering; the series leaves 1e-18
    Stage("double_double", DOUBLE_DOUBLE),
    Stage("without_gram", DOUBLE_DOUBLE, 1e-9, 2),
    Stage("triple_double", TRIPLE_DOUBLE),
    Stage("without_gram", TRIPLE_DOUBLE, 1e-5, 5),  # high ranks divide by () more often than even these digits bear
)
LAST_STAGE = "multiprecision"
EXTRA_BITS = 6  # beyond those that a point lacks: they cost little, and what is derived from it keeps a margin
TELLING_ERROR = 0.5  # a larger one is relative to a value that may be mostly error

# A batch runs in waves, so that the memory beside the result does not grow with it.
WAVE = 1 << 16
WAVE_BYTES = 1 << 26  # where results are copied back from other processes
PRECISE_WAVE = 256


class ContradictoryInvariants(ValueError):
    def __init__(self, point: int) -> None:
        super().__init__(point)
        self.point = point


class HeadStart(NamedTuple):
    """Leaves that are known before: the job that reads them, and the table with their columns."""

    job: Job
    table: NDArray[Any]


Supplier = Callable[[Job, NDArray[Any], Rows, Report], HeadStart | None]


@dataclass
class _Wave:
    """Some consecutive points of a batch."""

    runner: tasks.Runner
    settings: Settings
    values: Any
    report: Report
    table: NDArray[Any]
    offset: int

    @property
    def errors(self) -> NDArray[Any]:
        return self.values.errors[self.offset : self.offset + len(self.table)]

    def run(self, generic: Job, supplier: Supplier | None) -> None:
        point = np.ascontiguousarray(self.table[:, : generic.columns.width])  # supplied leaves may well be NaN
        groups, findings = classify(point, generic.columns, self.settings.shell_tolerance)
        if (findings & Finding.CONTRADICTORY).any():
            raise ContradictoryInvariants(self.offset + int(np.argmax(findings & Finding.CONTRADICTORY)))
        self.report.suspicious.add(np.flatnonzero(findings & Finding.SUSPICIOUS) + self.offset)
        self.errors[findings & (Finding.NOT_FINITE | Finding.COULOMB) != 0] = np.nan

        for pattern, rows in groups.items():
            job = replace(generic, pattern=pattern)
            self.report.jobs[job] = None
            if self.settings.cache is None:
                self.compute(job, rows, supplier)
                continue
            finished = Finished.of(self.settings.cache, job, self.settings, self.table[rows])
            if not finished.recall(self.values, rows + self.offset, self.report):
                self.compute(job, rows, supplier)
                finished.remember(self.values, rows + self.offset, self.report)
        self.finish()

    def compute(self, job: Job, rows: Rows, supplier: Supplier | None) -> None:
        if all(rule == "undefined" for _, rule in graph_of(job).nodes(data="rule")):
            self.errors[rows] = np.nan  # no precision will help
            return
        start = (supplier and supplier(job, self.table, rows, self.report)) or HeadStart(job, self.table)
        if self.settings.digits:
            self.run_precise(job, rows, start)
            return
        self.run_stage(STAGES[0], start.job, start.table, rows, rows)
        if self.settings.rescue and len(rows := self.missing(rows)):
            self.report.rescued.add(rows + self.offset)
            self.rescue(job, rows)

    def missing(self, rows: Rows) -> Rows:
        """An infinite error is final: the value lies outside the range of doubles."""
        errors = self.errors[rows]
        return rows[~((errors <= self.settings.goal) | (errors == np.inf)).all(axis=1)]

    def run_stage(self, stage: Stage, job: Job, table: NDArray[Any], rows: Rows, own_rows: Rows) -> None:
        run = tasks.run_fused if self.settings.fuse else tasks.run_unfused
        run(self.runner, job, stage.precision, table, rows, self.values, own_rows + self.offset)
        self.count(stage.name, job, rows)

    def bits_lacking(self, rows: Rows) -> NDArray[np.float64]:
        errors = self.errors[rows].max(axis=1)
        lacking = np.ceil(np.log2(np.clip(errors, self.settings.goal, 1) / self.settings.goal)) + EXTRA_BITS
        return np.where(errors < TELLING_ERROR, lacking, np.inf)

    def rescue(self, job: Job, rows: Rows) -> None:
        """An error says how many bits a point needs, and its next quadrature takes no more samples than that."""
        needed = np.zeros(len(self.table))
        needed[rows] = STAGES[0].precision.bits + self.bits_lacking(rows)
        for stage in STAGES[1:]:
            if stage.flatness:
                for flat, members in flat_sets(job, self.table, rows, stage.flatness):
                    self.values.clear(members + self.offset)  # another graph may have had other zeros
                    variant = replace(job, flat=flat, series_length=stage.series_length)
                    self.run_stage(stage, variant, self.table, members, members)
            else:
                bits = np.minimum(needed[rows], stage.precision.bits)
                table = np.column_stack([self.table[rows, : job.columns.width], stage.precision.bits - bits])
                self.values.clear(rows + self.offset)
                self.run_stage(stage, replace(job, sparing=True), table, np.arange(len(rows)), rows)
                needed[rows] = bits + self.bits_lacking(rows)
            if not len(rows := self.missing(rows)):
                return
        self.run_precise(job, rows, HeadStart(job, self.table[:, : job.columns.width]))

    def run_precise(self, job: Job, rows: Rows, start: HeadStart) -> None:
        request = precise.Request(job, start.job, self.settings.accuracy)
        for first in range(0, len(rows), PRECISE_WAVE):
            some = rows[first : first + PRECISE_WAVE]
            points = [list(map(Fraction, start.table[row])) for row in some]
            for row, integrals in zip(some, self.runner.map(LAST_STAGE, precise.solve, request, points)):
                for k, value in enumerate(integrals):
                    if value.error == value.error:
                        self.values.put_point(row + self.offset, k, value.parts, value.error)
                    else:
                        self.errors[row, k] = np.nan
        self.count(LAST_STAGE, start.job, rows)

    def count(self, stage: str, job: Job, rows: Rows) -> None:
        self.report.stages[stage] += len(rows)
        self.report.computed += len(rows) * (len(graph_of(job)) - len(job.supplied))

    def finish(self) -> None:
        """So far errors are relative to the computed values. From here on they are relative to the true ones."""
        errors = self.errors
        with np.errstate(invalid="ignore"):
            missed = np.flatnonzero(~(errors <= self.settings.goal).all(axis=1))
            for k in range(errors.shape[1] if len(missed) else 0):
                e = errors[missed, k]
                self.values.invalidate(missed[~((e < 1) | (e == np.inf))] + self.offset, k)
            np.divide(errors, 1 - errors, out=errors, where=errors < 1)
        self.report.flagged += len(missed)


def empty_values(count: int, job: Job, settings: Settings) -> Values | PreciseValues:
    return (PreciseValues if settings.digits else Values)(count, [target.rank for target in job.targets])


def evaluate(
    read: Callable[[int, int], NDArray[Any]],
    count: int,
    generic: Job,
    settings: Settings,
    scheduler: Any,
    supplier: Supplier | None = None,
) -> tuple[Values | PreciseValues, Report]:
    """`read(start, stop)` gives those rows of the table of points."""
    values, report = empty_values(count, generic, settings), Report()
    with tasks.runner_for(scheduler) as runner:
        wave = WAVE if runner.shares_memory else min(WAVE, WAVE_BYTES // (8 * sum(block_widths(values.ranks))))
        for start in range(0, count, wave):
            _Wave(runner, settings, values, report, read(start, min(start + wave, count)), start).run(generic, supplier)
    return values, report


def evaluate_table(
    job: Job, table: NDArray[Any], settings: Settings, supplier: Supplier | None = None
) -> tuple[Any, Report]:
    """Within a task."""
    return evaluate(lambda start, stop: table[start:stop], len(table), job, settings, "synchronous", supplier)
