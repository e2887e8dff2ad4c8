"""How far an integral may lie from that at the point which the user gave, where the point itself had to be moved.

These errors are not those of the arithmetic, so no rescue lowers them. All are relative.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

from loopdag.compiler import machine
from loopdag.compiler.machine import Table
from loopdag.compiler.number import Number, column, ldexp, size, where
from loopdag.compiler.tape import DOUBLE, Precision, Tape
from loopdag.nodes.kinematics import Kinematics, vector_at
from loopdag.nodes.minors import relative_gram
from loopdag.nodes.pattern import OFF_SHELL
from loopdag.nodes.projection import Pair, Vector, difference, square

from .plan import Plan
from .trace import point_of

SLOPE = 4  # an integral goes with at most about this power of its invariants
LEFT_OVER = 10**4  # the reduction of a hexagon leaves out a term in B. That is nearly zero, so a wide margin is free.
LAST_BITS = Fraction(1, 10**13)  # of the largest invariant. Chords that miss by more are meant to be moved.


def _pairs(plan: Plan) -> list[Pair]:
    return list(combinations(sorted(set(plan.pattern.chord)), 2))


def _chords(plan: Plan, point: Kinematics, first_column: int) -> list[Vector]:
    vectors = (vector_at(first_column + 4 * i) for i in range(plan.columns.lines))
    return [tuple(ldexp(x, -point.exponent) for x in vector) for vector in vectors]


def _effect(plan: Plan, point: Kinematics, change: Callable[[Pair], Number]) -> Number:
    free = (pair for pair in _pairs(plan) if plan.pattern.shell[pair[0]][pair[1]] == OFF_SHELL)
    return SLOPE * size(*(size(change(pair)) * point.inverse_range(*pair) for pair in free))


def _stated(plan: Plan, point: Kinematics) -> dict[Pair, Number]:
    first, n = plan.columns.invariants, plan.columns.lines
    return {(i, j): ldexp(column(first + n * j + i), -2 * point.exponent) for i, j in _pairs(plan)}


def _of_four_dimensions(plan: Plan, point: Kinematics) -> list[Number]:
    stated, left_over = _stated(plan, point), relative_gram(point, tuple(range(6)))
    return [_effect(plan, point, lambda pair: point.s(*pair) - stated[pair]) + LEFT_OVER * left_over]


def _of_fit(plan: Plan, point: Kinematics) -> list[Number]:
    given, stated = _chords(plan, point, plan.columns.chords), _stated(plan, point)
    largest, disagreement = size(*stated.values()), size(*(s - square(given, pair) for pair, s in stated.items()))
    move = size(*(x for new, old in zip(point.chords, given) for x in difference(new, old)))
    return [
        _effect(plan, point, lambda pair: size(point.s(*pair) - stated[pair], stated[pair] * DOUBLE.epsilon)),
        where(LAST_BITS * largest - disagreement, 2 * move / size(*(x for q in given for x in q)), 0),
        _effect(plan, point, lambda pair: square(given, pair) - stated[pair]),
    ]


def _of_moves(plan: Plan, point: Kinematics) -> list[Number]:
    given, moves = (_chords(plan, point, first) for first in (plan.columns.chords, plan.columns.width))
    moved = [tuple(x + dx for x, dx in zip(*pair)) for pair in zip(given, moves)]
    return [_effect(plan, point, lambda pair: square(moved, pair) - point.s(*pair))]


@lru_cache(maxsize=256)
def _program(
    formula: Callable[[Plan, Kinematics], list[Number]], plan: Plan, precision: Precision = DOUBLE
) -> machine.Program:
    with Tape(precision).recording() as tape:
        return machine.program_for(tape, formula(plan, point_of(plan)))


def is_fitted(plan: Plan) -> bool:
    """Whether the chords of a loop are fitted to stated invariants."""
    return plan.columns.has_chords and plan.columns.has_invariants and plan.pattern.has_dependent_invariants


def of_fit(plan: Plan, table: Table) -> Table:
    """(integrals, points): from the invariants, which are rounded and not quite met, and from the chords' move."""
    missed, move, _ = machine.columns(_program(_of_fit, plan), table).T
    return missed + move * [[rank] for rank in plan.ranks]


def of_four_dimensions(plan: Plan, table: Table, precision: Precision) -> Table:
    """For each point, from the move that makes the invariants of a hexagon those of four-dimensional momenta."""
    return machine.columns(_program(_of_four_dimensions, plan, precision), table)[:, 0]


def without_fit(plan: Plan, table: Table) -> Table:
    """For each point, if the invariants were those of the chords in place of the stated ones."""
    return machine.columns(_program(_of_fit, plan), table)[:, 2]


def of_moves(plan: Plan, table_and_moves: Table) -> Table:
    """For each point, if its chords had these moves in place of their own projection."""
    return machine.columns(_program(_of_moves, plan), table_and_moves)[:, 0]
