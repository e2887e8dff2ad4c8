"""Evaluates an expression on chunks of points, and again with more digits where its terms cancel."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import gmpy2
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each, precision_of
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.table import fractions
from loopdag.inputs.arguments import SMALLEST_RTOL
from loopdag.results.bounds import relative_bound
from loopdag.scheduler.precise import first_bits
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.tasks import Runner
from loopdag.scheduler.values import Rows

from .loops import integrals_at, note
from .programs import NUMBERS_OF_AN_INTEGRAL, Programs

SPARE_DIGITS = 5  # of the integrals, beyond those that the value is known to need
BLIND_DIGITS = 25  # that are added for a value which shows no digit yet
ROUNDING = 2.0**-52  # of a complex value to doubles, over its larger part
ATTEMPTS = 3  # in multiprecision. A value that shows no digit after that is most likely zero, and is flagged.


@dataclass
class Evaluation:
    """The numbers of a value are the real and imaginary part of each of PARTS, and then the absolute error."""

    programs: Programs
    settings: Settings
    atol: float
    runner: Runner
    report: Report = field(default_factory=Report)

    def _stage(self, points: Table, rows: Rows, settings: Settings) -> tuple[Table, NDArray[np.bool_]]:
        """The numbers at these points of the batch, and whether all integrals have a value there."""
        programs, in_doubles = self.programs, not self.settings.digits
        integrals = np.zeros((len(points), 0, NUMBERS_OF_AN_INTEGRAL), points.dtype)
        if programs.coefficients:
            integrals, report = integrals_at(programs, points, settings, self.runner, in_doubles)
            if settings is self.settings or not in_doubles or not self.report.ran:  # a rescue has no graph of its own
                self.report.ran |= report.ran
            note(self.report, report, rows)
        single, double = ((abs(integrals[..., at : at + 2]) > 0).any(axis=(0, 2)) for at in (2, 4))
        poles = tuple(np.maximum(2 * double, single | np.array(programs.has_uv, bool)).tolist())
        precision = precision_of(first_bits(settings.accuracy)) if settings.digits else DOUBLE
        table = np.hstack([points, integrals.reshape(len(points), -1)])
        defined = np.asarray((integrals[..., -1] < np.inf).all(axis=1))
        return machine.columns(programs.for_value(precision, poles), table), defined

    def _excess(self, numbers: Table) -> Table:
        """The error over what is allowed. NaN if there is no telling."""
        goal, error = self.settings.goal, numbers[:, -1]
        goal = gmpy2.mpq(goal) if self.settings.digits else float(goal) - ROUNDING
        allowed = np.maximum(abs(numbers[:, :-1]).max(axis=1) * goal, self.atol)
        return np.where(error == 0, 0, error / np.where(allowed > 0, allowed, np.nan))

    def _more_digits(self, numbers: Table, blind: int) -> int:
        """What the worst of these points lacks."""
        if not (2 * numbers[:, -1] < abs(numbers[:, :-1]).max(axis=1)).all():
            return blind
        return math.ceil(float(gmpy2.log10(self._excess(numbers).max()))) + SPARE_DIGITS

    def _precisely(self, points: Table, rows: Rows, digits: int) -> Table:
        numbers, own = np.empty((len(points), NUMBERS_OF_AN_INTEGRAL), object), np.arange(len(points))
        for attempt in range(ATTEMPTS):
            self.report.rescued.add(rows[own] if attempt else rows[:0])
            numbers[own], defined = self._stage(points[own], rows[own], replace(self.settings, digits=digits))
            if not len(own := own[defined & ~(self._excess(numbers[own]) <= 1)]):
                break
            digits += self._more_digits(numbers[own], max(digits, BLIND_DIGITS))
        return numbers

    def _in_doubles(self, points: Table, rows: Rows) -> Table:
        numbers, _ = self._stage(points, rows, self.settings)
        own = np.flatnonzero(np.isfinite(points).all(axis=1) & ~_is_met(numbers, self._excess(numbers)))
        if not self.settings.rescue or not len(own):
            return numbers
        self.report.rescued.add(rows[own])
        if self.settings.rtol > SMALLEST_RTOL:
            numbers[own], _ = self._stage(points[own], rows[own], replace(self.settings, rtol=SMALLEST_RTOL))
            own = own[~_is_met(numbers[own], self._excess(numbers[own]))]
        if len(own):
            digits = 15 + BLIND_DIGITS
            precise = self._precisely(fractions(points[own]), rows[own], digits)
            size = abs(precise[:, :-1]).max(axis=1)
            numbers[own] = each(float, precise)
            numbers[own[(size > 0) & ~_in_range(size)], -1] = np.nan
        return numbers

    def at(self, points: Table, start: int) -> Table:
        """The numbers of a chunk of points, with the error relative to the true value."""
        rows, digits = start + np.arange(len(points)), self.settings.digits
        with np.errstate(all="ignore"):
            numbers = self._precisely(points, rows, digits + SPARE_DIGITS) if digits else self._in_doubles(points, rows)
            size, error = abs(numbers[:, :-1]).max(axis=1), numbers[:, -1]
            met = self._excess(numbers) <= 1 if digits else _is_met(numbers, self._excess(numbers))
            self.report.flagged += int(np.count_nonzero(~met))
            error = error if digits else np.where((size == 0) | _in_range(size), error + ROUNDING * size, np.inf)
            numbers[:, -1] = relative_bound(error, size)
        return numbers


def _in_range(size: Table) -> NDArray[np.bool_]:
    return (size >= np.finfo(float).tiny) & (size < np.finfo(float).max)


def _is_met(numbers: Table, excess: Table) -> NDArray[np.bool_]:
    size = abs(numbers[:, :-1]).max(axis=1)
    return (excess <= 1) & ((size == 0) | _in_range(size))
