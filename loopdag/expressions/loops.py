"""The integrals of an expression at some points, with errors that hold the rounding of their arguments too.

An argument such as m^2 has more digits than a double. The expression around the integral sees them all, so where it
cancels, the integral at the rounded argument will not do.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import gmpy2
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each, precision_of
from loopdag.compiler.tape import DOUBLE
from loopdag.integrals import NOT_FOUR_DIMENSIONAL, beyond_four_dimensions
from loopdag.nodes.outcome import PARTS
from loopdag.scheduler.run import run
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.tables import fractions
from loopdag.scheduler.tasks import Runner

from .programs import ARGUMENT, IMAGINARY, IMAGINARY_LOW, RADIUS, REAL, REAL_LOW, Loop, Programs

NEGLIGIBLE = 2.0**-90  # of an argument. Even at a threshold, where the root of it counts, that is below any rtol.
MOVE = 2.0**-43  # of the arguments, along their rounding errors: far enough for doubles to resolve that direction
OFF_SHELL = 2.0**-46  # of an integral, if a leg was put on shell: one rounding, times its logarithm
SPAN_OF_DOUBLES = 4400  # bits, of their squares: no sum of such terms is lost in rounding


@dataclass(frozen=True)
class Arguments:
    """Each is (points, arguments, real and imaginary part)."""

    values: Table  # doubles, or with more digits fractions
    rest: Table  # what the doubles lack; NaN where that is not known


def arguments_at(programs: Programs, points: Table, settings: Settings) -> Arguments:
    bits = 2 * settings.accuracy + 64  # at a threshold an integral has half the digits of its arguments
    precision = precision_of(-(-(bits + SPAN_OF_DOUBLES) // 512) * 512) if settings.digits else DOUBLE
    found = machine.columns(programs.for_arguments(precision), points).reshape(len(points), -1, len(ARGUMENT))
    values, rest, radius = found[..., [REAL, IMAGINARY]], found[..., [REAL_LOW, IMAGINARY_LOW]], found[..., [RADIUS]]
    if settings.digits:  # rounding makes arguments equal that are so but for their history
        rounded = each(lambda x, r: 0 if abs(x) <= r else gmpy2.mpfr(x, bits) if r < np.inf else np.nan, values, radius)
        return Arguments(fractions(np.where(radius < np.inf, rounded, np.nan)), np.zeros(values.shape))
    length = abs(values).max(axis=-1, keepdims=True)
    rest[abs(rest) <= NEGLIGIBLE * length] = 0
    sure = (radius <= NEGLIGIBLE * length) & ((values[..., 1:] == 0) | (abs(values[..., 1:]) > radius))
    return Arguments(np.where(sure, values, np.nan), np.where(sure, rest, np.nan))


def _table(loop: Loop, mu2: Table, values: Table) -> Table:
    columns, n = loop.plan.columns, len(loop.masses)
    table = (
        np.full((len(mu2), columns.width), Fraction(0), object)
        if mu2.dtype == object
        else np.zeros((len(mu2), columns.width))
    )
    table[:, columns.mu2], table[:, columns.masses : columns.chords] = mu2, values[:, loop.masses].reshape(-1, 2 * n)
    for (i, j), k in loop.invariants.items():
        table[:, columns.invariants + n * i + j] = table[:, columns.invariants + n * j + i] = values[:, k, 0]
    return table


def _check(programs: Programs, loop: Loop, values: Table, table: Table) -> None:
    for wrong, message in [
        (abs(values[:, list(loop.invariants.values()), 1]) > 0, "an invariant is complex; it must be real"),
        (values[:, loop.masses, 1] > 0, "a mass has a positive imaginary part; a width enters as m^2 - I m Gamma"),
        (beyond_four_dimensions(loop.plan.columns, table), NOT_FOUR_DIMENSIONAL),
    ]:
        if wrong.any():
            raise programs.expression.fault(loop.step, message)


def _put_on_shell(loop: Loop, table: Table, rest: Table) -> NDArray[np.bool_]:
    """A leg beside a massless line is on shell if it is so in doubles. Returns which integrals that moved."""
    columns, n, integrals = loop.plan.columns, len(loop.masses), loop.plan.targets[0]
    moved = np.zeros((len(table), len(integrals)), bool)
    masses = table[:, columns.masses : columns.chords].reshape(-1, n, 2)
    for i, j in (pair for own in loop.invariants for pair in (own, own[::-1])):
        leg, mass = [columns.invariants + n * i + j, columns.invariants + n * j + i], [columns.masses + 2 * j]
        beside = (masses[:, i] == 0).all(axis=1) & (masses[:, j, 1] == 0) & (masses[:, j, 0] != 0)
        rows = np.flatnonzero(beside)
        rows = rows[table[rows, leg[0]].astype(float) == table[rows, mass[0]].astype(float)]
        gap = (table[rows, leg[0]] - table[rows, mass[0]]) + (rest[rows, leg[0]] - rest[rows, mass[0]])
        differ = abs(gap.astype(float)) > NEGLIGIBLE * abs(table[rows, mass[0]].astype(float))
        moved[rows[differ]] |= [{i, j} <= set(x.lines) for x in integrals]
        for x in (table, rest):
            x[np.ix_(rows, leg)] = x[np.ix_(rows, mass)]
    return moved


def _numbers(loop: Loop, table: Table, settings: Settings, runner: Runner) -> tuple[Table, Report]:
    """(points, integrals, the real and imaginary part of each of PARTS, and then the absolute error)"""
    values, report = run(loop.plan, lambda start, stop: table[start:stop], len(table), settings, runner)
    blocks = [np.hstack([values.block(part, k) for part in range(len(PARTS))]) for k in range(len(values.ranks))]
    parts = np.stack(blocks, axis=1)
    error = np.where(values.errors.T < 1, 2 * values.errors.T * abs(parts).max(axis=-1), np.nan)
    return np.concatenate([parts, error[..., None]], axis=-1), report


def integrals_at(
    programs: Programs, loop: Loop, mu2: Table, given: Arguments, settings: Settings, runner: Runner, in_doubles: bool
) -> tuple[Table, Report]:
    """As `_numbers`. With `in_doubles`, the user's numbers are doubles, whatever precision this stage has."""
    table, rest = _table(loop, mu2, given.values), _table(loop, np.zeros(len(mu2)), given.rest)
    _check(programs, loop, given.values, table)
    moved = _put_on_shell(loop, table, rest) if in_doubles else np.zeros(0, np.int64)
    numbers, report = _numbers(loop, table, settings, runner)
    if len(rows := np.flatnonzero((abs(rest) > 0).any(axis=1))):
        gain = MOVE / np.nanmax(abs(rest[rows] / table[rows]), axis=1, keepdims=True)
        other, more = _numbers(loop, table[rows] + gain * rest[rows], replace(settings, cache=None), runner)
        report.computed += more.computed
        # An integral changes in proportion to the move, or at a threshold to its root.
        change = abs(other - numbers[rows])[..., :-1].max(axis=-1) + other[..., -1] + numbers[rows, :, -1]
        numbers[rows, :, -1] += 2 * change / np.sqrt(gain)
    numbers[..., -1][moved] += OFF_SHELL * abs(numbers[moved][..., :-1]).max(axis=-1)
    return numbers, report
