"""Loops that are given by their invariants as one plan, for each pattern that their points have."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.chain import Indices
from loopdag.compiler.machine import Table
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral
from loopdag.nodes.pattern import MASSLESS, OFF_SHELL, Pattern, SparseShells
from loopdag.nodes.projection import Pair
from loopdag.nodes.shells.classify import EXACT, classify, equal_rows

from .plan import Loop, Plan
from .scalar_sharing import ScalarSharing

MOST_LINES_TO_SHARE = 5  # the invariants of a hexagon are moved, and with them its sub-integrals
# Of the squared scales of two loops. One graph has one unit, in which the minors of a far smaller loop would underflow.
WIDEST_RATIO = 2**48
SHARED, APART, SKIPPED = range(3)  # what becomes of a loop at a point


@dataclass(frozen=True)
class ScalarLoops:
    """Their lines are numbered in turn. Masses and invariants have numbers, and those of one number are equal."""

    loops: tuple[Loop, ...]
    masses: tuple[int, ...]  # of each line
    invariants: tuple[tuple[Pair, int], ...]  # of each pair i < j of one loop

    @cached_property
    def columns(self) -> Columns:
        blocks = tuple(len(loop.lines) for loop in self.loops)
        return Columns(len(self.masses), has_chords=False, has_invariants=True, blocks=blocks)

    @cached_property
    def own_columns(self) -> list[list[int]]:
        """Those that make the table of each loop."""
        return [list(self.columns.of_lines(loop.lines)) for loop in self.loops]

    @cached_property
    def integrals(self) -> list[Integral]:
        """Loop after loop."""
        return [x for lines, wanted, _ in self.loops for x in wanted.integrals(lines)]

    @cached_property
    def loop_numbers(self) -> list[int]:
        """Of each integral."""
        return [k for k, (lines, wanted, _) in enumerate(self.loops) for _ in wanted.integrals(lines)]

    def plans(self, table: Table, wanted: NDArray[np.bool_]) -> Iterator[tuple[Plan, Indices]]:
        """Each with its rows, so that no point depends on another. `wanted` is (points, loops).

        A row that is not finite is in no plan.
        """
        numbers, patterns = np.full(wanted.shape[::-1], -1, np.int32), list[list[Pattern]]()
        scales = np.zeros(numbers.shape, table.dtype)
        for k, loop in enumerate(self.loops):
            own = table.take(self.own_columns[k], axis=1)
            found, _ = classify(own, self.columns.for_one_loop(len(loop.lines)), EXACT)
            for number, rows in enumerate(found.values()):
                numbers[k, rows] = number
            patterns.append(list(found))
            scales[k] = np.abs(own[:, Columns.masses :], order="F").max(axis=1)
        small = (scales > 0) & (scales < scales.max(axis=0) / WIDEST_RATIO)
        codes = np.vstack([numbers, np.where(wanted.T, np.where(small, APART, SHARED), SKIPPED)], dtype=np.int32).T
        for code, rows in equal_rows(codes, np.flatnonzero(numbers.min(axis=0) >= 0)):
            chosen, roles = code.reshape(2, -1).tolist()
            yield _plan(self, tuple(own[k] for own, k in zip(patterns, chosen)), tuple(roles)), rows


def _can_share(pattern: Pattern) -> bool:
    """On a Landau singularity, it depends on the whole loop which of its integrals have a value."""
    return len(pattern.chord) <= MOST_LINES_TO_SHARE and pattern.exists(Integral(pattern.lines))


def _joined(loops: ScalarLoops, patterns: Sequence[Pattern]) -> Pattern:
    """The pattern of all lines, from that of each loop."""
    chord, mass, on_shell, coulomb = list[int](), list[int](), list[tuple[int, int, int]](), list[Pair]()
    with_mass = {m: line for line, m in reversed(list(enumerate(loops.masses)))}
    for (lines, _, _), own in zip(loops.loops, patterns):
        first = {MASSLESS: MASSLESS} | {k: with_mass[loops.masses[line]] for k, line in enumerate(lines)}
        chord += [lines[k] for k in own.chord]
        mass += [first[m] for m in own.mass]
        shells = ((i, j, own.shell[i][j]) for i in set(own.chord) for j in set(own.chord))
        on_shell += [(lines[i], lines[j], first[shell]) for i, j, shell in shells if shell != OFF_SHELL]
        coulomb += [(lines[i], lines[j]) for i, j in own.coulomb]
    width, shell = tuple(x for own in patterns for x in own.width), SparseShells(tuple(chord), tuple(sorted(on_shell)))
    return Pattern(tuple(chord), tuple(mass), width, shell, coulomb=tuple(coulomb))


@lru_cache(maxsize=256)
def _plan(loops: ScalarLoops, patterns: tuple[Pattern, ...], roles: tuple[int, ...]) -> Plan:
    pattern, given, known = _joined(loops, patterns), dict(loops.invariants), dict[Hashable, int]()
    skipped = frozenset(k for k, role in enumerate(roles) if role == SKIPPED)
    apart = frozenset(k for k, role in enumerate(roles) if role == APART or not _can_share(patterns[k]))
    plan = Plan(loops.columns, pattern, loops.loops, skipped=skipped, apart=apart)

    def number(i: int, j: int) -> int:
        """Sets of lines are equal only if the rest of their loops leaves them the same rules."""
        marks = pattern.chord[i] == pattern.chord[j], pattern.shell[i][j] == OFF_SHELL, (i, j) in pattern.coulomb
        return known.setdefault((given[i, j], marks), len(known))

    shared = tuple(plan.loop_lines[k] for k in plan.sources if k not in apart)
    invariants = tuple((pair, number(*pair)) for lines in shared for pair in combinations(sorted(set(lines)), 2))
    masses = tuple(known.setdefault(m, len(known)) for m in loops.masses)
    return replace(plan, sharing=ScalarSharing(masses, invariants, shared))
