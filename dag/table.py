"""The table of points of a process: its legs put on their shells, and their sums as the chords of its lines."""

from __future__ import annotations

from fractions import Fraction
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.jit import compiled
from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each, precision_of
from loopdag.compiler.number import column
from loopdag.compiler.tape import DOUBLE, Precision, Tape
from loopdag.nodes import legs
from loopdag.nodes.columns import Columns
from loopdag.nodes.kinematics import vector_at
from loopdag.nodes.projection import METRIC, difference, onto_shells
from loopdag.nodes.shells.classify import Limits, Routing

from .diagrams import Diagrams, LegMasses, MassTable, Varying

ROUNDING = 2e-15  # momenta that are off by more than this are first put right in doubles
SHELL_BITS = 512  # with `digits=`: the same for most requests, so that they share the entries of a cache


def fractions(numbers: Table) -> Table:
    return each(lambda x: Fraction(*map(int, x.as_integer_ratio())) if abs(x) < np.inf else np.nan, numbers)


@cache
def _columns_of_legs(legs: int) -> slice:
    """A table of points has the legs where that of one loop has its chords."""
    return slice(Columns(legs).chords, Columns(legs).width)


def given_legs(legs: int, points: Table) -> Table:
    return points[:, _columns_of_legs(legs)].reshape(len(points), legs, 4)


def further_columns(legs: int, points: Table) -> Table:
    """First come the real and imaginary parts of the masses that vary."""
    return points[:, _columns_of_legs(legs).stop :]


def masses_at(masses: MassTable, further: Table) -> Table:
    """(points, masses, real and imaginary part), but with one row for all points if no mass varies."""
    found = (fractions(masses.fixed) if further.dtype == object else masses.fixed)[None]
    found = found.repeat(len(further), axis=0) if masses.varying else found
    for place, number in masses.varying:
        found[:, place] = further[:, 2 * number : 2 * number + 2]
    return found


def leg_masses_at(masses: LegMasses, further: Table) -> Table:
    """(points or 1, legs), with NaN for a leg without a mass."""
    return masses_at(MassTable.of([np.nan if m is None else m for m in masses]), further)[..., 0]


class OnShell(NamedTuple):
    diagrams: Diagrams  # with the masses that the legs were seen to have
    legs: Table  # (points, legs, 4); all their sums are exact
    low_words: Table
    further: Table  # columns
    doubtful: NDArray[np.bool_]  # the points at which a leg may not have the mass that it was seen to have

    def at(self, rows: NDArray[np.int64]) -> OnShell:
        return OnShell(self.diagrams, self.legs[rows], self.low_words[rows], self.further[rows], self.doubtful[rows])

    def routing(self, diagram: int) -> Routing:
        routing, masses = self.diagrams.routings[diagram]._replace(momenta=self.legs), self.diagrams.leg_masses
        if not (table := MassTable.of([m or 0.0 for m in masses])).varying:
            return routing
        mass2 = masses_at(table, self.further)[..., 0].copy()
        stated = np.zeros((len(mass2), *routing.kinds.shape), mass2.dtype)
        for leg, every in product(range(len(masses)), (0, 2 ** len(masses) - 1)):
            stated[:, routing.members == every ^ 1 << leg] = mass2[:, leg, None]
        return routing._replace(stated=stated, leg_masses=mass2)


def _observed_masses(
    diagrams: Diagrams, p: legs.Momenta, further: Table, limits: Limits
) -> tuple[LegMasses, NDArray[np.bool_]]:
    """A leg without a stated mass is on shell if, at all points, it has the mass of a line or none."""
    masses, doubtful = list(diagrams.leg_masses), np.zeros(len(p), bool)
    if None not in masses or not (finite := np.isfinite(p).all(axis=(1, 2)) & np.isfinite(further).all(axis=1)).any():
        return diagrams.leg_masses, doubtful
    of_lines = dict.fromkeys(line.mass2 for line in diagrams.lines if not line.mass2.imag)
    real: list[float | Varying] = [*sorted({0.0} | {m.real for m in of_lines if not isinstance(m, Varying)})]
    real += [m for m in of_lines if isinstance(m, Varying)]
    shells = masses_at(MassTable.of(real), further[finite])[..., 0].T
    distances = np.array([legs.off_shell(p[finite], m[:, None].repeat(p.shape[1], axis=1)) for m in shells])
    for leg in (leg for leg, stated in enumerate(diagrams.leg_masses) if stated is None):
        best, *others = np.argsort(distances[..., leg].max(axis=1), kind="stable")
        if (nearest := distances[best, :, leg]).max() <= limits.leg:
            second = distances[others, :, leg].min(axis=0, initial=np.inf, where=shells[others] != shells[best])
            masses[leg] = real[best]
            doubtful[finite] |= (nearest > limits.doubt) | (
                second < np.minimum(limits.leg, 10 * nearest + ROUNDING / 2)
            )
    return tuple(masses), doubtful


@lru_cache(maxsize=64)
def _projection(on_shell: tuple[bool, ...], precision: Precision) -> machine.Programs:
    """It reads the chords of a ring of legs and then each leg's squared mass, and gives the moves of the chords."""
    n = len(on_shell)
    with Tape(precision).recording() as tape:
        chords = [vector_at(4 * i) for i in range(n)]
        targets = {(j, (j + 1) % n): column(4 * n + j) for j in range(n if n > 2 else n - 1) if on_shell[j]}
        moved = onto_shells(chords, targets, fixed={0})
        moves = [x for new, old in zip(moved, chords) for x in difference(new, old)]
        return machine.chained([machine.program_for(tape, moves)])


def _moves(p: Table, masses: LegMasses, mass2: Table, precision: Precision) -> Table:
    """What puts the legs on shell, so that every diagram sees the same point."""
    count, n, _ = p.shape
    table = np.empty((count, 5 * n), p.dtype)
    with np.errstate(invalid="ignore"):
        table[:, : 4 * n] = (p.cumsum(axis=1) - p).reshape(count, -1)
    table[:, 4 * n :] = mass2
    moves, rows = np.zeros((count, 4 * n), p.dtype), np.arange(count)
    program = _projection(tuple(m is not None for m in masses), precision)
    machine.run(program, table, rows, moves.reshape(-1), rows, np.arange(4 * n), np.full(4 * n, 4 * n))
    moves[~(abs(moves) < np.inf)] = 0  # a leg of zero momentum has no normal
    moves = fractions(moves) if p.dtype == object else moves
    return (np.concatenate([moves[:, 4:], moves[:, :4]], axis=1) - moves).reshape(p.shape)


def _exactly_on_shell(p: Table, masses: LegMasses, mass2: Table, rough: bool, bits: int) -> tuple[Table, Table]:
    """One point of fractions, as `integral` would get it, and its moves. So the two can share their cache."""
    doubles, p = p.astype(float), p.copy()
    if p.sum(axis=1).any() and (p == doubles).all():  # summed in doubles, as `chords` sums them
        p[:, 1:] = np.diff(fractions(np.cumsum(doubles, axis=1)), axis=1)
    p[:, -1] = -p[:, :-1].sum(axis=1)
    if all(m != m or square == m for m, square in zip(mass2[0], p[0] ** 2 @ METRIC)):
        return p, 0 * p
    moves = _moves(p, masses, mass2, precision_of(max(SHELL_BITS, 2 * bits)))
    return (p + moves, 0 * p) if rough else (p, moves)


def on_shell(diagrams: Diagrams, points: Table, limits: Limits, bits: int) -> OnShell:
    """With `digits=` the table of points is one row, and the run starts in so many `bits`."""
    given, further = (part(len(diagrams.leg_masses), points) for part in (given_legs, further_columns))
    p = given.astype(float, order="C")
    masses, doubtful = _observed_masses(diagrams, p, further.astype(float, copy=False), limits)
    if masses != diagrams.leg_masses:
        diagrams = diagrams.with_leg_masses(masses)
    mass2 = leg_masses_at(masses, further)
    distance = legs.misses(p, mass2).worst
    rough = (distance > ROUNDING) & (distance < np.inf)
    lost = np.isnan(mass2.astype(float)[:, [m is not None for m in masses]]).any(axis=1)  # a mass that is not finite
    if given.dtype == object:
        if not np.isfinite(p).all() or lost.any():
            return OnShell(diagrams, given * np.nan, np.full(p.shape, Fraction(0)), further, doubtful)
        return OnShell(diagrams, *_exactly_on_shell(given, masses, mass2, bool(rough[0]), bits), further, doubtful)
    if lost.any():
        p[lost], rough[lost] = np.nan, False
    if rough.any():
        p[rough] = legs.restored(p[rough], mass2[rough] if len(mass2) > 1 else mass2)
    legs.put_on_grid(p)
    return OnShell(diagrams, p, _moves(p, masses, mass2, DOUBLE), further, doubtful)


@compiled("void(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], i8, i8)", allocates=False)
def _write_chords(coefficients: Table, legs: Table, moves: Table, table: Table, chords: int, low_words: int) -> None:
    """Each chord is an exact sum of legs plus a small move: that rounded, and what the rounding leaves over."""
    for point in range(len(table)):
        for line in range(len(coefficients)):
            e = x = y = z = 0.0
            for leg in range(legs.shape[1]):
                c = coefficients[line, leg]
                e, x = e + c * legs[point, leg, 0], x + c * legs[point, leg, 1]
                y, z = y + c * legs[point, leg, 2], z + c * legs[point, leg, 3]
            for mu, coarse in enumerate((e, x, y, z)):
                chord = table[point, chords + 4 * line + mu] = coarse + moves[point, line, mu]
                table[point, low_words + 4 * line + mu] = moves[point, line, mu] - (chord - coarse)


def table_of(point: OnShell, mu2: Table) -> Table:
    diagrams, columns = point.diagrams, point.diagrams.plan.columns
    masses = masses_at(diagrams.line_masses, point.further).reshape(-1, 2 * columns.lines)
    if mu2.dtype == object:
        chords, low_words = (
            diagrams.coefficients.astype(int).astype(object) @ x for x in (point.legs, point.low_words)
        )
        return np.hstack([x.reshape(1, -1) for x in (mu2, masses, chords, low_words)])
    table, moves = np.empty((len(mu2), columns.width)), diagrams.coefficients @ point.low_words
    table[:, columns.mu2], table[:, columns.masses : columns.chords] = mu2, masses
    _write_chords(diagrams.coefficients, point.legs, moves, table, columns.chords, columns.low_words)
    return table
