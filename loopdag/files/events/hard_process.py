"""The hard process of an event, whichever format it was written in."""

from __future__ import annotations

from typing import NamedTuple

NO_MOTHER = -1

FourVector = tuple[float, float, float, float]  # E, px, py, pz


class Particle(NamedTuple):
    code: int
    momentum: FourVector
    mother: int = NO_MOTHER  # the place among the outgoing particles of the resonance that decayed into this one


class HardProcess(NamedTuple):
    incoming: list[Particle]
    outgoing: list[Particle]  # with the resonances, which are the mothers of others
    weight: float | None


def square(p: FourVector) -> float:
    return p[0] * p[0] - p[1] * p[1] - p[2] * p[2] - p[3] * p[3]
