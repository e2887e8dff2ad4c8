"""The table of points of a process: its legs put on their shells, and their sums as the chords of its lines."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.jit import compiled
from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each, precision_of
from loopdag.compiler.number import column
from loopdag.compiler.tape import DOUBLE, Precision, Tape
from loopdag.dag.diagrams import Diagrams, LegMasses
from loopdag.nodes import legs
from loopdag.nodes.columns import Columns
from loopdag.nodes.kinematics import vector_at
from loopdag.nodes.projection import METRIC, difference, onto_shells
from loopdag.nodes.shells.classify import Limits, Routing

from .precise import first_bits
from .settings import Settings

ROUNDING = 2e-15  # momenta that are off by more than this are first put right in doubles
SHELL_BITS = 512  # with `digits=`: the same for most requests, so that they share the entries of a cache


def fractions(numbers: Table) -> Table:
    return each(lambda x: Fraction(*map(int, x.as_integer_ratio())) if abs(x) < np.inf else np.nan, numbers)


class OnShell(NamedTuple):
    diagrams: Diagrams  # with the masses that the legs were seen to have
    legs: Table  # (points, legs, 4); all their sums are exact
    low_words: Table
    doubtful: NDArray[np.bool_]  # the points at which a leg may not have the mass that it was seen to have

    def at(self, rows: NDArray[np.int64]) -> OnShell:
        return OnShell(self.diagrams, self.legs[rows], self.low_words[rows], self.doubtful[rows])

    def routing(self, diagram: int) -> Routing:
        return self.diagrams.routings[diagram]._replace(momenta=self.legs)


def _observed_masses(diagrams: Diagrams, p: legs.Momenta, limits: Limits) -> tuple[LegMasses, NDArray[np.bool_]]:
    """A leg without a stated mass is on shell if, at all points, it has the mass of a line or none."""
    masses, doubtful = list(diagrams.leg_masses), np.zeros(len(p), bool)
    if None not in masses or not (finite := np.isfinite(p).all(axis=(1, 2))).any():
        return diagrams.leg_masses, doubtful
    real = sorted({0.0} | {line.mass2.real for line in diagrams.lines if not line.mass2.imag})
    distances = np.array([legs.off_shell(p[finite], [m] * p.shape[1]) for m in real])
    for leg in (leg for leg, stated in enumerate(diagrams.leg_masses) if stated is None):
        best, *others = np.argsort(distances[..., leg].max(axis=1), kind="stable")
        if (nearest := distances[best, :, leg]).max() <= limits.leg:
            second = distances[others, :, leg].min(axis=0, initial=np.inf)
            masses[leg] = real[best]
            doubtful[finite] |= (nearest > limits.doubt) | (
                second < np.minimum(limits.leg, 10 * nearest + ROUNDING / 2)
            )
    return tuple(masses), doubtful


@lru_cache(maxsize=64)
def _projection(on_shell: tuple[bool, ...], precision: Precision) -> machine.Program:
    """It reads the chords of a ring of legs and then each leg's squared mass, and gives the moves of the chords."""
    n = len(on_shell)
    with Tape(precision).recording() as tape:
        chords = [vector_at(4 * i) for i in range(n)]
        targets = {(j, (j + 1) % n): column(4 * n + j) for j in range(n if n > 2 else n - 1) if on_shell[j]}
        moved = onto_shells(chords, targets, fixed={0})
        return machine.program_for(tape, [x for new, old in zip(moved, chords) for x in difference(new, old)])


def _moves(p: Table, mass2: LegMasses, precision: Precision) -> Table:
    """What puts the legs on shell, so that every diagram sees the same point."""
    count, n, _ = p.shape
    table = np.empty((count, 5 * n), p.dtype)
    with np.errstate(invalid="ignore"):
        table[:, : 4 * n] = (p.cumsum(axis=1) - p).reshape(count, -1)
    table[:, 4 * n :] = [m or 0.0 for m in mass2]
    moves = machine.columns(_projection(tuple(m is not None for m in mass2), precision), table)
    moves[~(abs(moves) < np.inf)] = 0  # a leg of zero momentum has no normal
    moves = fractions(moves) if p.dtype == object else moves
    return (np.concatenate([moves[:, 4:], moves[:, :4]], axis=1) - moves).reshape(p.shape)


def _exactly_on_shell(p: Table, mass2: LegMasses, rough: bool, settings: Settings) -> tuple[Table, Table]:
    """One point of fractions, as `integral` would get it, and its moves. So the two can share their cache."""
    doubles, p = p.astype(float), p.copy()
    if p.sum(axis=1).any() and (p == doubles).all():  # summed in doubles, as `chords` sums them
        p[:, 1:] = np.diff(fractions(np.cumsum(doubles, axis=1)), axis=1)
    p[:, -1] = -p[:, :-1].sum(axis=1)
    if all(m is None or square == m for m, square in zip(mass2, p[0] ** 2 @ METRIC)):
        return p, 0 * p
    moves = _moves(p, mass2, precision_of(max(SHELL_BITS, 2 * first_bits(settings.accuracy))))
    return (p + moves, 0 * p) if rough else (p, moves)


def on_shell(diagrams: Diagrams, points: Table, settings: Settings) -> OnShell:
    """`points` has the legs where the table of one loop has its chords. With `digits=` it is one row."""
    given = points[:, Columns(len(diagrams.leg_masses)).chords :].reshape(len(points), -1, 4)
    p = given.astype(float, order="C")
    masses, doubtful = _observed_masses(diagrams, p, settings.limits)
    if masses != diagrams.leg_masses:
        diagrams = diagrams.with_leg_masses(masses)
    distance = legs.misses(p, masses).worst
    rough = (distance > ROUNDING) & (distance < np.inf)
    if given.dtype == object:
        if not np.isfinite(p).all():
            return OnShell(diagrams, given * np.nan, np.full(p.shape, Fraction(0)), doubtful)
        return OnShell(diagrams, *_exactly_on_shell(given, masses, bool(rough[0]), settings), doubtful)
    if rough.any():
        p[rough] = legs.restored(p[rough], masses)
    legs.put_on_grid(p)
    return OnShell(diagrams, p, _moves(p, masses, DOUBLE), doubtful)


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
    if mu2.dtype == object:
        chords, low_words = (
            diagrams.coefficients.astype(int).astype(object) @ x for x in (point.legs, point.low_words)
        )
        return np.hstack([x.reshape(1, -1) for x in (mu2, fractions(diagrams.mass_columns), chords, low_words)])
    table, moves = np.empty((len(mu2), columns.width)), diagrams.coefficients @ point.low_words
    table[:, columns.mu2], table[:, columns.masses : columns.chords] = mu2, diagrams.mass_columns
    _write_chords(diagrams.coefficients, point.legs, moves, table, columns.chords, columns.low_words)
    return table
