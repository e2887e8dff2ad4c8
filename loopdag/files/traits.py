"""What a format says about the points in a file."""

from __future__ import annotations

from typing import NamedTuple


class Traits(NamedTuple):
    weighted: bool = False
    coded: bool = False  # particle codes tell the legs apart
    named: bool = False  # the file says which component is the energy
    physical: bool = False  # all energies are positive
    tolerance: float = 0.0  # the least that the digits of the format call for
