"""Where the numbers of one point stand in a row of the table of points."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Columns:
    """mu^2, then (Re m^2, Im m^2) of each line, then the chords, then the matrix of invariants, if given.

    Last may come the low words of the chords: additions below their rounding, which put the legs on shell.
    """

    lines: int
    has_chords: bool = True
    has_invariants: bool = False
    has_low_words: bool = False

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
        return self.invariants + self.lines**2 * self.has_invariants

    @property
    def width(self) -> int:
        return self.low_words + 4 * self.lines * self.has_low_words

    def of_lines(self, lines: tuple[int, ...]) -> tuple[int, ...]:
        """The columns that make the table of only these lines."""
        found = [self.mu2, *(self.masses + 2 * i + part for i in lines for part in range(2))]
        found += [self.chords + 4 * i + mu for i in lines for mu in range(4)] * self.has_chords
        found += [self.invariants + self.lines * i + j for i in lines for j in lines] * self.has_invariants
        return tuple(found + [self.low_words + 4 * i + mu for i in lines for mu in range(4)] * self.has_low_words)
