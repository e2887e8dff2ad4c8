"""The name of one integral in the recursion."""

from __future__ import annotations

from dataclasses import dataclass, replace

Lines = tuple[int, ...]


def scratch(lines: Lines, s: int) -> Lines:
    """Remove one power of line s."""
    at = lines.index(s)
    return lines[:at] + lines[at + 1 :]


@dataclass(frozen=True, order=True)
class Integral:
    """A tensor in 4 + 2 shift - 2 eps dimensions. `lines` is sorted; a raised line appears repeatedly."""

    lines: Lines
    rank: int = 0
    shift: int = 0
    tilde: int = 0  # the power of the square of the (-2 eps)-dimensional loop momentum in the numerator

    @property
    def distinct(self) -> Lines:
        return tuple(dict.fromkeys(self.lines))

    @property
    def raised(self) -> bool:
        return len(self.distinct) < len(self.lines)

    @property
    def mass_dimension(self) -> int:
        """Also the degree of UV divergence."""
        return 4 + 2 * (self.shift + self.tilde) + self.rank - 2 * len(self.lines)

    def scratched(self, s: int) -> Integral:
        return replace(self, lines=scratch(self.lines, s))

    def changed(self, rank: int = 0, shift: int = 0) -> Integral:
        return replace(self, rank=self.rank + rank, shift=self.shift + shift)
