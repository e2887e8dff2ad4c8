"""The key of a node's value at some points. It is made from what that value depends on, and from nothing else.

That is the masses of its lines and the invariants between them, the chords too for a tensor or where they are yet to be
put on shell, and for an integral
with poles mu^2. The order of the lines, the direction of k, the caller and the accuracy do not enter.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from itertools import combinations, combinations_with_replacement
from typing import Any, TypeVar

import numpy as np

from loopdag.compiler.machine import Table
from loopdag.dag.plan import Plan
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, OFF_SHELL
from loopdag.nodes.projection import METRIC

from ..cache_folder import digest

# A leg is known by this many bits, in two words. Sums of legs that are formed in another order agree to some 100.
LEG_BITS = (50, 30)
OFFSET = 0.318  # where rounding steps: far from the halves and whole numbers at which short inputs lie

T = TypeVar("T")


@np.errstate(invalid="ignore", over="ignore")
def _leg(a: Table, a_low: Table, b: Table, b_low: Table) -> Table:
    """a - b, with the sign that makes its first component positive, to the bits that every way to it gives."""
    high = a - b
    from_b = high - a
    low = (a - (high - from_b)) - (b + from_b) + (a_low - b_low)
    exponent = np.frexp(abs(high).max(axis=1, keepdims=True) * (1 + OFFSET / 1024))[1]
    high, low = (np.ldexp(x, LEG_BITS[0] - exponent) for x in (high, low))
    if next((x for x in high[0] if abs(x) > 1), 0) < 0:
        high, low = -high, -low
    first = np.floor(high + OFFSET)
    carry = np.floor((high - first) + low + OFFSET)
    return np.hstack([exponent, first + carry, np.floor(np.ldexp((high - first - carry) + low, LEG_BITS[1]) + OFFSET)])


def _remembered(method: Callable[..., T]) -> Callable[..., T]:
    """`functools.cache` on a bound method would make a circle, which keeps the table until the collector runs."""

    def remembered(keys: Keys, *arguments: Hashable) -> T:
        if (method, arguments) not in keys.known:
            keys.known[method, arguments] = method(keys, *arguments)
        return keys.known[method, arguments]

    return remembered


class Keys:
    """For the lines of a plan at the rows of one table."""

    def __init__(self, plan: Plan, table: Table) -> None:
        self.plan, self.table, self.exact = plan, table, table.dtype == object
        self.known: dict[object, Any] = {}

    @_remembered
    def words(self, line: int) -> tuple[Table, Table]:
        columns, at = self.plan.columns, 4 * self.plan.pattern.chord[line]
        chord = self.table[:, columns.chords + at :][:, :4]
        if not columns.has_low_words:
            return chord, np.zeros(chord.shape, int)
        low = self.table[:, columns.low_words + at :][:, :4]
        return (chord + low, np.zeros(chord.shape, int)) if self.exact else (chord, low)

    @_remembered
    def mass(self, line: int) -> str:
        return digest(self.table[:, self.plan.columns.masses + 2 * line :][:, :2])

    @_remembered
    def chord(self, line: int, sign: int) -> str:
        chord, low = self.words(line)
        return digest(chord if sign > 0 else -chord, *[sign * low] * bool(low.any()))

    @_remembered
    def pair(self, i: int, j: int, with_chords: bool) -> str:
        columns, pattern = self.plan.columns, self.plan.pattern
        if (shell := pattern.shell[i][j]) != OFF_SHELL:
            return "massless" if shell == MASSLESS else "on shell " + self.mass(shell)
        if columns.has_invariants:
            return digest(self.table[:, columns.invariants + columns.lines * pattern.chord[i] + pattern.chord[j]])
        if with_chords:
            return "of the chords"
        a, b = self.words(i), self.words(j)
        return digest((a[0] - b[0]) ** 2 @ METRIC if self.exact else _leg(*a, *b))

    @_remembered
    def lines(self, lines: Lines, sign: int) -> list[object]:
        """What these lines are, in an order of their own. With `sign` 0, the chords are left out."""
        distinct = tuple(dict.fromkeys(lines))

        pairs = {(i, j): self.pair(i, j, bool(sign)) for i, j in combinations_with_replacement(sorted(distinct), 2)}
        pairs |= {(j, i): x for (i, j), x in pairs.items()}
        names = {i: (lines.count(i), self.mass(i), self.chord(i, sign) if sign else "") for i in distinct}
        order = sorted(distinct, key=lambda i: (names[i], sorted((pairs[i, j], names[j]) for j in distinct)))
        return [[names[i] for i in order], [pairs[pair] for pair in combinations(order, 2)]]

    def of(self, integral: Integral) -> tuple[str, int]:
        """The key, and the sign between the value and what is stored."""
        plan, sign = self.plan, 0
        columns = plan.columns
        moved = plan.pattern.needs_projection and not (columns.has_low_words or columns.has_invariants)
        if columns.has_chords and (integral.rank or moved or len(integral.distinct) > MOST_INDEPENDENT_CHORDS):
            chords = [self.words(i)[0][0] for i in integral.distinct]
            sign = next((1 if x > 0 else -1 for x in map(sum if self.exact else math.fsum, zip(*chords)) if x), 1)
        facts = [integral.rank, integral.shift, integral.tilde, plan.method if integral.rank else None]
        if infrared := plan.pattern.has_infrared_pole(integral):  # such an integral may exist only if regulated
            facts.append(plan.loops[0].wanted.regulated)
        of_divergent_boxes = len(integral.distinct) > 4 and integral.shift > 1  # the poles cancel in their tensors
        mu2 = (
            self.table[:, plan.columns.mu2] if infrared or integral.mass_dimension >= 0 or of_divergent_boxes else None
        )
        return digest(facts, self.lines(integral.lines, sign), mu2), sign**integral.rank
