"""Sums the diagrams of a chunk, each with its numerator, inside the task that computed their tensors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, EXTENDED, Precision
from loopdag.dag.contraction import externals
from loopdag.dag.contraction.programs import GRADES
from loopdag.dag.diagrams import Diagrams, MassTable
from loopdag.dag.formula import Numerators
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.dag.routings import Family, families
from loopdag.dag.table import fractions, further_columns, given_legs, masses_at

from ..chunk import Chunk
from ..run import Item, Read, Work, chunk_length, new_chunk, run_chunk, run_work
from ..settings import Report, Settings
from ..tasks import Runner
from ..values import Numbers, Rows
from .linking import Structure, contract
from .refinement import extended, part_of, refine

LEVELS = (1e-13, 1e-17, 1e-21, 1e-29)  # what the tensors are refined to, if the extended precision is not enough
# A trial of a chunk's first points in doubles tells whether all should start with more bits. Loops with fewer lines
# and chunks with fewer points are done too soon to repay it.
TRIAL_POINTS, FEWEST_POINTS_FOR_TRIAL, FEWEST_LINES_FOR_TRIAL = 8, 32, 5
NUMERATOR_ROUNDING = 1e-14  # times the slope: about what a numerator in doubles adds to the error
MOST_REPEATED = 0.25  # of the points. If more need their numerators again in more bits, all start with those.
COST_ALONE = 4  # a diagram on its own in double-doubles takes up to so many times its part of the extended graph
LONGER = 2  # than a chunk of `Plan.run`: no tensor is kept, and each chunk calls the user's function anew
SPARE_DIGITS = 5  # of the tensors in multiprecision, beyond those that the sum is known to need
ATTEMPTS = 3  # in multiprecision. A sum that still shows no digit after that is taken to be zero, and flagged.
DISPLACEMENTS, MARGIN = 2, 4  # how often the user's arrays are moved by a rounding, and the factor on its effect

ERROR, SLOPE = len(GRADES) - 2, len(GRADES) - 1  # after the real and imaginary part of each of PARTS


@dataclass(frozen=True)
class Contraction:
    diagrams: Diagrams
    numerators: Callable[[Table, Table, Table], Numerators]  # of momenta, squared masses and further columns
    atol: float


class Sums(NamedTuple):
    numbers: Numbers  # (points, entries, the real numbers of a `Contracted`)
    of_arrays: Numbers  # (points, entries): the part of the error that the rounding of the user's arrays brings
    shares: Numbers  # (points, families): how much of the allowed error each takes

    @property
    def error(self) -> Numbers:
        return self.numbers[..., ERROR] + self.of_arrays

    @property
    def size(self) -> Numbers:
        x = abs(self.numbers[..., :ERROR])
        return x.max(axis=-1) if x.dtype == object else np.hypot(x[..., ::2], x[..., 1::2]).max(axis=-1)

    @property
    def worst(self) -> NDArray[np.bool_]:
        """(points, families): the fewest that leave the others with at most half the error that is allowed."""
        order, found = self.shares.argsort(axis=1), np.empty(self.shares.shape, bool)
        np.put_along_axis(found, order, ~(np.take_along_axis(self.shares, order, 1).cumsum(axis=1) <= 0.5), 1)
        return found

    @property
    def cost_of_worst(self) -> Numbers:
        """What they take on their own at each point, relative to the extended graph of all diagrams."""
        return COST_ALONE * self.worst.mean(axis=1)

    def at(self, rows: Rows) -> Sums:
        return Sums(*(x[rows] for x in self))

    def put(self, rows: Rows, other: Sums) -> None:
        """At the points where the other has a value."""
        known = np.isfinite(other.error).all(axis=1)
        for own, theirs in zip(self, other):
            own[rows[known]] = theirs[known]


@owned(16)
def _families(_: Plan, *arguments: Any) -> tuple[Diagrams, tuple[Family, ...]]:
    return families(*arguments)


class _Task:
    """One chunk of points."""

    def __init__(self, request: Contraction, settings: Settings, runner: Runner, points: Table) -> None:
        self.atol, self.settings, self.runner, self.points = request.atol, settings, runner, points
        diagrams = request.diagrams
        self.given, further = (part(len(diagrams.leg_masses), points) for part in (given_legs, further_columns))
        self.masses, further = MassTable.of(diagrams.masses), further.astype(float, copy=False)
        self.numerators = request.numerators(
            self.given.astype(float, copy=False), masses_at(self.masses, further), further
        )
        self.diagrams, found = _families(diagrams.plan, diagrams, self.numerators.tildes, not settings.has_format_1)
        self.structure = Structure(found, self.numerators.formulas, self.numerators.shape, len(diagrams.masses))
        self.report = Report()

    def chunk(self, points: Table, **changes: Any) -> Chunk:
        return replace(new_chunk(self.diagrams, points, replace(self.settings, **changes)), runner=self.runner)

    def allowed(self, sums: Sums) -> Numbers:
        goal = self.settings.goal
        return np.maximum(sums.size * (gmpy2.mpq(goal) if isinstance(goal, Fraction) else goal), self.atol)

    def roughly_allowed(self, numbers: Numbers) -> Numbers:
        """By the finite part alone, which is quicker and never more."""
        return np.maximum(np.maximum(abs(numbers[..., 0]), abs(numbers[..., 1])) * self.settings.goal, self.atol)

    def sums(self, chunk: Chunk, rows: Rows, precision: Precision, at: Rows | None = None) -> Sums:
        """The chunk holds these rows, and is summed `at` some or all of its own.

        A rescue also tries what the rounding of the user's arrays does.
        """
        assert chunk.legs is not None
        legs, rows, own = (chunk.legs, rows, np.arange(len(rows))) if at is None else (chunk.legs.at(at), rows[at], at)
        numerators, given = self.numerators, self.given[rows]
        given = fractions(given) if chunk.table.dtype == object and given.dtype != object else given

        def contracted(displacement: Table | float) -> tuple[Numbers, Numbers]:
            table = externals.table_of(legs, self.masses, given, numerators, rows, displacement)
            return contract(chunk.plan, self.structure, table, chunk.values, own, precision, self.roughly_allowed)

        (numbers, shares), by_point = contracted(0.0), np.array([x.ndim for x in numerators.columns])
        of_arrays, random = np.zeros(numbers.shape[:-1], numbers.dtype), np.random.default_rng(0)
        in_doubt = by_point.any() and precision != DOUBLE and not self.settings.digits
        for _ in range(DISPLACEMENTS if in_doubt else 0):
            displacement = by_point * random.uniform(0.5, 1, len(by_point)) * random.choice([-1, 1], len(by_point))
            change = abs(contracted(displacement * float(DOUBLE.epsilon))[0] - numbers)[..., :ERROR].max(axis=-1)
            of_arrays = np.maximum(of_arrays, MARGIN * change)
        return Sums(numbers, of_arrays, shares)

    def precisely(self, point: Table, row: int, digits: int) -> Sums:
        """One point in multiprecision, with more digits for as long as its sum needs them."""
        for attempt in range(ATTEMPTS):
            exact = point if point.dtype == object else fractions(point)
            chunk = run_chunk(self.chunk(exact, digits=digits + SPARE_DIGITS))
            if point.dtype == object and not attempt:
                self.report = chunk.report
            else:
                self.report.add_work(chunk.report)
                self.report.rescued.add(np.array([row]))
            with gmpy2.context(precision=chunk.precision.bits):
                sums = self.sums(chunk, np.array([row]), chunk.precision)
                error, allowed = sums.numbers[..., ERROR], self.allowed(sums)
                if not (missed := error > allowed).any() or not all(map(gmpy2.is_finite, error.flat)):
                    break
                telling = (2 * error < sums.size)[missed].all()
                lacking = float(gmpy2.log10((error[missed] / allowed[missed]).max())) if telling else digits + 10
                digits += math.ceil(lacking)
        return sums

    def curable(self, sums: Sums) -> NDArray[np.bool_]:
        allowed = self.allowed(sums)
        return (sums.error > allowed) & (sums.error < np.inf) & (sums.of_arrays <= allowed)

    def needs_extended(self, sums: Sums) -> NDArray[np.bool_]:
        """The points whose sums in doubles miss by fewer bits than the extended precision adds."""
        reach = self.allowed(sums) * 2.0 ** (EXTENDED.bits - DOUBLE.bits)
        return np.logical_and(self.curable(sums).any(axis=1), (sums.error <= reach).all(axis=1))

    def _refine(self, chunk: Chunk, rows: Rows, at: Rows, sums: Sums) -> Sums:
        """The chunk holds these rows, and the sums are `at` some of its own.

        Each goes to the first level that would do, and on from there.
        """
        for rtol in LEVELS:
            if not (missed := self.curable(sums)).any():
                return sums
            enough = (2 * rtol * sums.numbers[..., SLOPE] <= self.allowed(sums)) | (rtol == LEVELS[-1])
            if not len(own := np.flatnonzero(missed.any(axis=1) & (enough | ~missed).all(axis=1))):
                continue
            precision = DOUBLE if rtol > NUMERATOR_ROUNDING else DOUBLE_DOUBLE
            if precision != DOUBLE and chunk.values.words == 1:
                chunk, rows, at = part_of(chunk, at), rows[at], np.arange(len(at))
            wanted = np.zeros((len(chunk.plan.loops), len(rows)), bool)
            for family, worst in zip(self.structure.families, sums.at(own).worst.T | (rtol == LEVELS[-1])):
                wanted[np.array(family.loops)[:, None], at[own]] = worst
            self.report.rescued.add(rows[at[own]])
            self.report.add_work(refine(chunk, rtol, wanted))
            sums.put(own, self.sums(chunk, rows, precision, at[own]))
        # A sum that shows no digit even now is most likely zero, which no precision would settle.
        for k in np.flatnonzero((self.curable(sums) & (2 * sums.error < sums.size)).any(axis=1)).tolist():
            assert chunk.legs is not None
            point = self.points[row := rows[at[k]]][None].copy()  # with the legs as rounded for the other steps
            given_legs(self.given.shape[1], point)[...] = chunk.legs.legs[at[k]]
            digits = -math.floor(math.log10(LEVELS[-1] * chunk.settings.rtol))
            found = Sums(*(x.astype(float) for x in self.precisely(point, row, digits)))
            found.numbers[..., ERROR] += found.size * float(DOUBLE.epsilon)
            sums.put(np.array([k]), found)
        return sums

    def _of_extended(self, chunk: Chunk, rows: Rows, earlier: Sums) -> Sums:
        """The numerators stay in doubles as long as that will do. Some `earlier` sums tell what to expect."""
        missed = (NUMERATOR_ROUNDING * earlier.numbers[..., SLOPE] > self.allowed(earlier)).any(axis=1)
        cancels = missed.mean() > MOST_REPEATED
        sums = self.sums(chunk, rows, EXTENDED if cancels else DOUBLE)
        if not cancels and len(own := np.flatnonzero(self.curable(sums).any(axis=1))):
            sums.put(own, self.sums(chunk, rows, EXTENDED, own))
        self.report.rescued.add(rows)
        return self._refine(chunk, rows, np.arange(len(rows)), sums)

    def _rescue(self, chunk: Chunk, rows: Rows, sums: Sums) -> None:
        """The sums are those of these rows of the chunk."""
        near = self.needs_extended(sums)
        if near.any() and sums.at(np.flatnonzero(near)).cost_of_worst.mean() < 1:
            near[:] = False
        if len(own := np.flatnonzero(near)):
            part = extended(chunk, rows[own])
            self.report.add_work(part.report)
            sums.put(own, self._of_extended(part, rows[own], sums.at(own)))
        if len(own := np.flatnonzero(~near & self.curable(sums).any(axis=1))):
            sums.put(own, self._refine(chunk, np.arange(len(self.points)), rows[own], sums.at(own)))

    def _trial(self) -> Sums | None:
        """The first few points in doubles, where there is enough work to repay that."""
        settings, lines = self.settings, max(map(len, self.diagrams.loops))
        small = len(self.points) < FEWEST_POINTS_FOR_TRIAL or lines < FEWEST_LINES_FOR_TRIAL
        if small or settings.cache or not settings.rescue:
            return None
        chunk = run_chunk(self.chunk(self.points[:TRIAL_POINTS], rescue=False))
        self.report.add_work(chunk.report)
        return self.sums(chunk, np.arange(TRIAL_POINTS), DOUBLE)

    def in_doubles(self) -> Numbers:
        chunk, every = self.chunk(self.points), np.arange(len(self.points))
        trial = self._trial()
        if trial is not None and np.minimum(trial.cost_of_worst, self.needs_extended(trial)).mean() > 0.5:
            self.report.absorb(chunk.report)
            self.report.absorb((chunk := extended(chunk, every)).report)
            return self.finished(self._of_extended(chunk, every, trial))
        self.report.absorb(run_chunk(chunk).report)
        numbers = (first := self.sums(chunk, every, DOUBLE)).numbers
        allowed = self.roughly_allowed(numbers)
        rows = np.flatnonzero(~((numbers[..., ERROR] <= allowed) & (allowed < np.inf)).all(axis=1))
        sums = first.at(rows)
        if chunk.settings.rescue:
            self._rescue(chunk, rows, sums)
        numbers[rows] = self.finished(sums)
        return numbers

    def finished(self, sums: Sums) -> Numbers:
        known = (sums.error < np.inf) & (sums.size < np.inf)
        self.report.flagged = int((~(known & (sums.error <= self.allowed(sums)))).any(axis=1).sum())
        sums.numbers[..., ERROR] = np.where(known, sums.error, np.inf)
        return sums.numbers


def _amplitude(common: tuple[Contraction, Settings, Runner], item: Item) -> tuple[Numbers, Report]:
    """The task behind `Plan.amplitude`: (points, ..., the real and imaginary part of each of PARTS and the error)."""
    task, points, digits = _Task(*common, item[1]), item[1], common[1].digits
    with np.errstate(invalid="ignore", over="ignore"):
        numbers = task.finished(task.precisely(points, 0, digits)) if digits else task.in_doubles()
    return numbers[..., :SLOPE].reshape(len(points), *task.numerators.shape, SLOPE), task.report


def amplitudes(
    request: Contraction, read: Read, count: int, settings: Settings, scheduler: Any, fits: Callable[[int], None]
) -> tuple[list[Numbers], Report]:
    """The real and imaginary parts of each of PARTS, side by side, and then the error, at all points."""
    dtype, widths = object if settings.digits else float, [2] * (ERROR // 2) + [1]
    fields = [np.zeros((0, width), dtype) for width in widths]

    def put(numbers: Numbers, rows: slice) -> None:
        if rows.start == 0:  # the first chunk shows how many bytes the result needs
            fits(count * numbers[0].nbytes)
            fields[:] = [np.empty((count, *numbers.shape[1:-1], width), dtype) for width in widths]
        for k, field in enumerate(fields):
            field[rows] = numbers[..., 2 * k : 2 * k + 2]

    def length(runner: Runner) -> int:
        longer = 1 if settings.digits or settings.has_format_1 else LONGER
        return longer * chunk_length(request.diagrams, settings, runner)

    return fields, run_work(Work("amplitude", _amplitude, request, length, True, put), read, count, settings, scheduler)
