"""The structure of a point: which masses vanish or agree, which chords coincide, which legs are on shell.

Poles and exact zeros follow from the pattern alone, so points of one pattern share a graph and a program.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations, permutations
from typing import TypeVar

from .integral import Integral, Lines

MASSLESS = -1  # in place of a line's number: the mass, or the invariant, is zero
OFF_SHELL = -2
NO_LINE = -1

# Four chords and their invariants are independent. From five on, the rules need them to agree.
MOST_INDEPENDENT_CHORDS = 4

T = TypeVar("T")


class _Row(dict[int, int]):
    """The shells between one chord and each line, looked up when they are first asked for."""

    def __init__(self, chord: tuple[int, ...]) -> None:
        self.chord, self.on_shell = chord, dict[int, int]()

    def __missing__(self, line: int) -> int:
        return self.setdefault(line, self.on_shell.get(self.chord[line], OFF_SHELL))


@dataclass(frozen=True)
class SparseShells:
    """`Pattern.shell` for the many lines of a process, of which few pairs have just one leg between them."""

    chord: tuple[int, ...]
    on_shell: tuple[tuple[int, int, int], ...]  # (i, j, shell) in both orders, of lines that are first with their chord

    def __reduce__(self) -> tuple[type[SparseShells], tuple[object, ...]]:
        return SparseShells, (self.chord, self.on_shell)

    @cached_property
    def _rows(self) -> list[_Row]:
        rows = {i: _Row(self.chord) for i in set(self.chord)}
        for i, j, shell in self.on_shell:
            rows[i].on_shell[j] = shell
        return [rows[i] for i in self.chord]

    def __getitem__(self, line: int) -> _Row:
        return self._rows[line]


@dataclass(frozen=True)
class Pattern:
    """Equal things are named by the first line that has them."""

    chord: tuple[int, ...]  # for each line, the first line with the same chord
    mass: tuple[int, ...]  # the first line with the same mass, or MASSLESS
    width: tuple[bool, ...]  # whether the mass is complex
    shell: tuple[tuple[int, ...], ...] | SparseShells  # [i][j]: the mass that equals (q_i - q_j)^2, or OFF_SHELL
    origin: int = NO_LINE  # the first line whose chord is zero
    coulomb: tuple[tuple[int, int], ...] = ()  # on-shell lines i < j at their threshold, which exchange a massless one

    @staticmethod
    @lru_cache
    def generic(count: int) -> Pattern:
        every = tuple(range(count))
        shell = tuple(tuple(MASSLESS if i == j else OFF_SHELL for j in every) for i in every)
        return Pattern(every, every, (False,) * count, shell)

    @cached_property
    def _hash(self) -> int:
        return hash((self.chord, self.mass, self.width, self.shell, self.origin, self.coulomb))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Pattern], tuple[object, ...]]:
        return Pattern, (self.chord, self.mass, self.width, self.shell, self.origin, self.coulomb)

    @property
    def has_dependent_invariants(self) -> bool:
        return len(set(self.chord)) > MOST_INDEPENDENT_CHORDS

    @property
    def needs_projection(self) -> bool:
        """Whether the chords must be moved onto their shells: the other invariants follow from them."""
        shells = {self.shell[i][j] == OFF_SHELL for i, j in combinations(set(self.chord), 2)}
        return self.has_dependent_invariants or len(shells) == 2

    @cached_property
    def _first_lines(self) -> dict[tuple[int, int], int]:
        return {propagator: i for i, propagator in reversed(list(enumerate(zip(self.chord, self.mass))))}

    def line(self, i: int) -> int:
        """The first line that is the same propagator as line i."""
        return self._first_lines[self.chord[i], self.mass[i]]

    @property
    def lines(self) -> Lines:
        return tuple(sorted(map(self.line, range(len(self.chord)))))

    def restricted(self, lines: Lines) -> Pattern:
        """The pattern of these lines on their own, numbered in this order."""
        chords, masses = [self.chord[i] for i in lines], [self.mass[i] for i in lines]

        def shell(i: int, j: int) -> int:
            if (m := self.shell[i][j]) < 0:
                return m
            beside = any(mass == m and chord in (self.chord[i], self.chord[j]) for chord, mass in zip(chords, masses))
            return masses.index(m) if beside else OFF_SHELL

        return Pattern(
            tuple(map(chords.index, chords)),
            tuple(MASSLESS if m == MASSLESS else masses.index(m) for m in masses),
            tuple(self.width[i] for i in lines),
            tuple(tuple(shell(i, j) for j in lines) for i in lines),
            chords.index(self.origin) if self.origin in chords else NO_LINE,
            tuple(x for x in combinations(range(len(lines)), 2) if {lines[k] for k in x} in map(set, self.coulomb)),
        )

    def vanishes(self, i: int, j: int) -> bool:
        """Whether Y_ij = m_i^2 + m_j^2 - (q_i - q_j)^2 is zero by structure."""
        masses = sorted((self.mass[i], self.mass[j]))
        return masses[0] == MASSLESS and self.shell[i][j] == masses[1]

    def entries(self, lines: Lines) -> list[tuple[int, int]]:
        """The pairs i <= j with Y_ij != 0."""
        return [(i, j) for i in lines for j in lines if i <= j and not self.vanishes(i, j)]

    def matching(self, known: Mapping[tuple[int, frozenset[str]], T], lines: Lines) -> tuple[T, Lines] | None:
        """What is known for a number of lines and their `entries`, such as "02", in some order of these lines."""
        entries = self.entries(lines)
        for order in permutations(lines) if (len(lines), len(entries)) in {(n, len(x)) for n, x in known} else ():
            places = frozenset("{}{}".format(*sorted(map(order.index, pair))) for pair in entries)
            if (len(lines), places) in known:
                return known[len(lines), places], order
        return None

    def is_uniform(self, lines: Lines) -> bool:
        """Whether all entries of Y are equal."""
        return all(self.mass[i] == self.mass[j] and self.shell[i][j] == MASSLESS for i in lines for j in lines)

    def look_alike(self, i: int, j: int, lines: Lines) -> bool:
        """Whether chords i and j have the same invariants with all these lines, so that a scalar cannot part them."""
        return all(self.shell[i][k] == self.shell[j][k] != OFF_SHELL for k in lines)

    def is_singular(self, lines: Lines) -> bool:
        """Whether the zeros of Y alone make (0|0) vanish."""
        return all(any(map(self.vanishes, lines, columns)) for columns in permutations(lines))

    @cached_property
    def _degrees(self) -> dict[Lines, int]:
        return {}

    def infrared_degree(self, lines: Lines) -> int:
        if lines not in self._degrees:
            self._degrees[lines] = _infrared_degree(self, lines)
        return self._degrees[lines]

    def has_infrared_pole(self, integral: Integral) -> bool:
        return self.infrared_degree(integral.lines) + 2 * integral.shift <= 0

    def has_coulomb_singularity(self, integral: Integral) -> bool:
        """M^2 vanishes like a square within the three lines, and each dimension or other line softens that."""
        for i, j in (pair for pair in self.coulomb if set(pair) <= set(integral.lines)):
            for k in integral.distinct:
                inside = sum(line in (i, j, k) for line in integral.lines)
                if all(self.vanishes(k, line) for line in (i, j, k)) and inside > 2 + integral.shift:
                    return True
        return False

    def exists(self, integral: Integral) -> bool:
        """A power-like IR divergence is a Landau singularity, such as a massless box at t = 0.

        Scaleless integrals, triangles, and integrals with at most two chords (vacuum and self-energy
        diagrams) do occur in amplitudes with such a divergence, and keep their dimensionally regulated value.
        """
        return (
            self.infrared_degree(integral.lines) + 2 * integral.shift >= 0
            or len(integral.lines) <= 3
            or len({self.chord[i] for i in integral.lines}) <= 2
            or not self.entries(integral.distinct)
        )

    def displaced(self) -> Pattern:
        """What is left after a small move of everything but the zeros of Y. Identical lines move together."""
        every = range(len(self.chord))
        line = tuple(map(self.line, every))
        mass = tuple(MASSLESS if self.mass[i] == MASSLESS else line[i] for i in every)

        def shell(i: int, j: int) -> int:
            if line[i] == line[j]:
                return MASSLESS
            return max(mass[i], mass[j]) if self.vanishes(i, j) else OFF_SHELL

        return Pattern(line, mass, self.width, tuple(tuple(shell(i, j) for j in every) for i in every), self.origin)


def _infrared_degree(pattern: Pattern, lines: Lines) -> int:
    """Power counting in four dimensions: 0 is a logarithmic IR divergence, and less a power-like one.

    Let massless, mutually light-like lines go soft together. Each costs two powers of the soft momentum, and
    each other line that this puts on shell costs one.
    """
    distinct = tuple(dict.fromkeys(lines))
    massless = [i for i in distinct if pattern.mass[i] == MASSLESS]
    degree = 1 << 10
    for count in range(1, len(massless) + 1):
        for soft in combinations(massless, count):
            on_shell = [j for j in lines if all(pattern.vanishes(i, j) for i in soft)]
            if set(soft) <= set(on_shell):
                degree = min(degree, 4 - len(on_shell) - sum(j in soft for j in lines))
    return degree
