"""The integrals of an expression at some points, with errors that hold the rounding of their arguments too.

An argument such as m^2 has more digits than a double. The expression around the integral sees them all, so where it
cancels, the integral at the rounded argument will not do.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import combinations

import gmpy2
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each, precision_of
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.scalar_loops import ScalarLoops
from loopdag.dag.table import fractions
from loopdag.integrals import NOT_FOUR_DIMENSIONAL, beyond_four_dimensions
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.shells.flags import ShellFlag
from loopdag.scheduler.run import run
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.tasks import Runner
from loopdag.scheduler.values import Rows

from .programs import ARGUMENT, IMAGINARY, IMAGINARY_LOW, NUMBERS_OF_AN_INTEGRAL, RADIUS, REAL, REAL_LOW, Programs

NEGLIGIBLE = 2.0**-90  # of an argument. Even at a threshold, where the root of it counts, that is below any rtol.
MOVE = 2.0**-43  # of the arguments, along their rounding errors: far enough for doubles to resolve that direction
SMALLEST_SHARE = 2.0**-7  # of that move, which still changes a double by several units in its last place
WORK_A_LINE = 4  # roughly the factor by which one more line makes a loop slower
OFF_SHELL = 2.0**-46  # of an integral, if a leg was put on shell: one rounding, times its logarithm
SPAN_OF_DOUBLES = 4400  # bits, of their squares: no sum of such terms is lost in rounding


@dataclass(frozen=True)
class Arguments:
    """Each is (points, arguments, real and imaginary part)."""

    values: Table  # doubles, or with more digits fractions
    rest: Table  # what the doubles lack; NaN where that is not known


def _arguments_at(programs: Programs, points: Table, settings: Settings) -> Arguments:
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


def _table(loops: ScalarLoops, mu2: Table, values: Table) -> Table:
    columns, zero = loops.columns, np.full(len(mu2), Fraction(0) if mu2.dtype == object else 0.0)
    sources = np.ones(columns.width, np.int64)  # among mu^2, a zero, and the parts of the arguments
    sources[columns.mu2] = 0
    sources[columns.masses : columns.chords] = [2 + 2 * k + part for k in loops.masses for part in range(2)]
    for (i, j), k in loops.invariants:
        sources[columns.invariant(i, j)] = sources[columns.invariant(j, i)] = 2 + 2 * k
    return np.column_stack([mu2, zero, values.reshape(len(mu2), -1)]).take(sources, axis=1)


def _check(programs: Programs, values: Table, table: Table) -> None:
    loops, invariants = programs.loops, dict(programs.loops.invariants)
    complex_ones, positive_ones = (
        np.flatnonzero((x > 0).any(axis=0)).tolist() for x in (abs(values[..., 1]), values[..., 1])
    )
    for (lines, _, _), step, own in zip(loops.loops, programs.steps, loops.own_columns):
        if any(invariants[pair] in complex_ones for pair in combinations(lines, 2)):
            raise programs.expression.fault(step, "an invariant is complex; it must be real")
        if any(loops.masses[i] in positive_ones for i in lines):
            message = "a mass has a positive imaginary part; a width enters as m^2 - I m Gamma"
            raise programs.expression.fault(step, message)
        if len(lines) == 6 and beyond_four_dimensions(loops.columns.for_one_loop(6), table[:, own]).any():
            raise programs.expression.fault(step, NOT_FOUR_DIMENSIONAL)


def _put_on_shell(loops: ScalarLoops, table: Table, rest: Table) -> NDArray[np.bool_]:
    """A leg beside a massless line is on shell if it is so in doubles. Returns which integrals that moved."""
    columns, integrals = loops.columns, loops.integrals
    moved = np.zeros((len(table), len(integrals)), bool)
    real, imaginary = ((table[:, columns.masses + part : columns.chords : 2] == 0).T for part in range(2))
    massless, massive = real & imaginary, imaginary & ~real
    for i, j in (pair for own, _ in loops.invariants for pair in (own, own[::-1])):
        if not len(rows := np.flatnonzero(massless[i] & massive[j])):
            continue
        leg, mass = [columns.invariant(i, j), columns.invariant(j, i)], [columns.masses + 2 * j]
        rows = rows[table[rows, leg[0]].astype(float) == table[rows, mass[0]].astype(float)]
        gap = (table[rows, leg[0]] - table[rows, mass[0]]) + (rest[rows, leg[0]] - rest[rows, mass[0]])
        if (differ := abs(gap.astype(float)) > NEGLIGIBLE * abs(table[rows, mass[0]].astype(float))).any():
            moved[rows[differ]] |= [{i, j} <= set(x.lines) for x in integrals]
        for x in (table, rest):
            x[np.ix_(rows, leg)] = x[np.ix_(rows, mass)]
    return moved


def _selection(rows: Rows, count: int) -> Rows | slice:
    """A slice takes no copy."""
    return rows if len(rows) < count else slice(None)


def _numbers(
    programs: Programs, table: Table, wanted: NDArray[np.bool_], settings: Settings, runner: Runner
) -> tuple[Table, Report]:
    """(the real and imaginary part of each of PARTS and then the absolute error, integrals, points)"""
    numbers = np.full((NUMBERS_OF_AN_INTEGRAL, len(programs.coefficients), len(table)), np.nan, table.dtype)
    errors, report = numbers[-1], Report()
    for plan, rows in programs.loops.plans(table, wanted):
        own = _selection(rows, len(table))
        values, more = run(plan, partial(_between, table[own]), len(rows), settings, runner)
        for part, k in np.ndindex(len(PARTS), len(errors)):
            numbers[2 * part : 2 * part + 2, k, own] = values.block(part, k).T if values.written[part, k] else 0
        errors[:, own] = np.where(values.errors < 1, 2 * values.errors, np.nan)
        note(report, more, rows)
        report.ran |= more.ran
    errors *= abs(numbers[:-1]).max(axis=0)
    return numbers, report


def _between(table: Table, start: int, stop: int) -> Table:
    return table[start:stop]


def note(report: Report, other: Report, rows: Rows) -> None:
    """Adds the work and the findings of a run at these rows."""
    report.add_work(other)
    report.rescued.add(rows[other.rescued.rows])
    report.coulomb.add(rows[other.coulomb.rows])
    for flag in other.findings.keys() & {ShellFlag.NEAR, ShellFlag.UNLIKELY}:
        report.findings[flag].add(rows[other.findings[flag].rows])


def _add_rounding(
    programs: Programs, table: Table, rest: Table, numbers: Table, settings: Settings, runner: Runner
) -> int:
    """Adds the effect of the `rest` of the arguments to the errors. Returns how many node values that took.

    The arguments move along their rests. One whose rest is far smaller would stay where it is, and takes a later turn.
    """
    loops, computed = programs.loops, 0
    pending = np.fmax(abs(rest / table), 0, order="F").T
    is_rounded = np.array([pending[own].any(axis=0) for own in loops.own_columns])
    # Leaving out the loops with exact arguments takes another program, which pays only if they are most of the work.
    work = np.array([WORK_A_LINE ** len(loop.lines) for loop in loops.loops])
    wanted, feels = (is_rounded | (2 * work @ is_rounded >= work.sum())).T, is_rounded[loops.loop_numbers]
    while len(rows := np.flatnonzero(largest := pending.max(axis=0))):
        own = _selection(rows, len(table))
        moving, gain = pending[:, own] > largest[own] * SMALLEST_SHARE, MOVE / largest[own]
        nearby = table[own] + rest[own] * (gain * moving).T
        other, more = _numbers(programs, nearby, wanted[own], replace(settings, cache=None), runner)
        # An integral changes in proportion to the move, or at a threshold to its root.
        change = abs(other[:-1] - numbers[:-1, :, own]).max(axis=0) + other[-1] + numbers[-1][:, own]
        numbers[-1][:, own] += np.where(feels[:, own], 2 * change / np.sqrt(gain), 0)
        pending[:, own] *= ~moving
        computed += more.computed
    return computed


def integrals_at(
    programs: Programs, points: Table, settings: Settings, runner: Runner, in_doubles: bool
) -> tuple[Table, Report]:
    """`_numbers`, transposed. With `in_doubles`, the user's numbers are doubles, whatever precision this stage has."""
    loops, given = programs.loops, _arguments_at(programs, points, settings)
    table, rest = _table(loops, points[:, 0], given.values), _table(loops, np.zeros(len(points)), given.rest)
    _check(programs, given.values, table)
    moved = _put_on_shell(loops, table, rest) if in_doubles else np.zeros(0, np.int64)
    numbers, report = _numbers(programs, table, np.ones((len(table), len(loops.loops)), bool), settings, runner)
    if given.rest.any():
        report.computed += _add_rounding(programs, table, rest, numbers, settings, runner)
    numbers = numbers.T
    numbers[..., -1][moved] += OFF_SHELL * abs(numbers[moved][..., :-1]).max(axis=-1)
    return numbers, report
