"""Where the numbers of one point stand in a row of the table of points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property


@dataclass(frozen=True)
class Columns:
    """mu^2, then (Re m^2, Im m^2) of each line, then the chords, then the matrix of invariants, if given.

    Last may come the low words of the chords: additions below their rounding, which put the legs on shell.
    """

    lines: int
    has_chords: bool = True
    has_invariants: bool = False
    has_low_words: bool = False
    blocks: tuple[int, ...] = ()  # how many lines each loop has, if each has its own lines and matrix of invariants

    mu2 = 0
    masses = 1

    @property
    def chords(self) -> int:
        return self.masses + 2 * self.lines

    @property
    def invariants(self) -> int:
        return self.chords + 4 * self.lines * self.has_chords

    @property
    def low_words(self) -> int:
        return self.invariants + sum(n * n for n in self.blocks or (self.lines,)) * self.has_invariants

    @property
    def width(self) -> int:
        return self.low_words + 4 * self.lines * self.has_low_words

    @cached_property
    def _rows(self) -> list[int]:
        """For each line, where its invariant with line 0 would stand."""
        found, column = list[int](), self.invariants
        for n in self.blocks or (self.lines,):
            found += [column + n * k - len(found) for k in range(n)]
            column += n * n
        return found

    def invariant(self, i: int, j: int) -> int:
        """Between two lines of one loop."""
        return self._rows[i] + j

    def for_one_loop(self, lines: int) -> Columns:
        return Columns(lines, self.has_chords, self.has_invariants, self.has_low_words)

    def of_lines(self, lines: tuple[int, ...]) -> tuple[int, ...]:
        """The columns that make the table of only these lines."""
        found = [self.mu2, *(self.masses + 2 * i + part for i in lines for part in range(2))]
        found += [self.chords + 4 * i + mu for i in lines for mu in range(4)] * self.has_chords
        found += [self.invariant(i, j) for i in lines for j in lines if self.has_invariants]
        return tuple(found + [self.low_words + 4 * i + mu for i in lines for mu in range(4)] * self.has_low_words)
