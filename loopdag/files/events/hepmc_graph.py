"""The hard process in the graph of a HepMC event. The standard fixes only the status codes 1, 2 and 4."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from .hard_process import NO_MOTHER, FourVector, HardProcess, Particle, square
from .matching import OtherProcess

if TYPE_CHECKING:
    from pyhepmc import GenEvent, GenParticle, GenVertex

DECAYED, DOCUMENTED, BEAM = 2, 3, 4  # Sherpa, Whizard and Pythia 6 mark their hard process with 3
PARTON, RESONANCE = 21, 22  # of Pythia 8's hard process
MARKS = (PARTON, DOCUMENTED)
CONSERVED = 1e-6  # of the energy; a vertex that misses by more has a recoil, and is no decay
MOST_PARTICLES = 1000  # beyond this, the decays are those of hadrons

NO_HARD_PROCESS = "no hard process"


def _hard_vertex(event: GenEvent) -> GenVertex:
    """Where partons of status 21 meet; or else those of status 3; or the beams; or the only two that meet at all.

    The attribute signal_process_vertex is of no use: converted files keep it, but number their vertices anew.
    """
    particles, status = event.particles, event.numpy.particles.status

    def ends(code: int) -> list[GenVertex]:
        found = (particles[k].end_vertex for k in np.flatnonzero(status == code))
        return list({vertex.id: vertex for vertex in found if vertex is not None}.values())

    def collisions(code: int) -> list[GenVertex]:
        return [vertex for vertex in ends(code) if [p.status for p in vertex.particles_in] == [code] * 2]

    found = collisions(PARTON) or collisions(DOCUMENTED)
    if not found and len(found := ends(BEAM)) != 1:
        found = [vertex for vertex in event.vertices if len(vertex.particles_in) == 2]
        found = found or [vertex for vertex in event.vertices if not any(p.parents for p in vertex.particles_in)]
    if len(found) != 1:
        raise OtherProcess(
            f"{len(found)} vertices could be the hard process, which two incoming partons of status 21 or 3 would "
            "mark; if the run has a Les Houches file, read that",
            NO_HARD_PROCESS,
        )
    return found[0]


def _momentum(particle: GenParticle) -> FourVector:
    p = particle.momentum
    return p.e, p.px, p.py, p.pz


def _last_copy(particle: GenParticle) -> GenParticle:
    """After each recoil and each emission, a generator lists the particle again."""
    seen = {particle.id}
    while (vertex := particle.end_vertex) is not None and len(vertex.particles_in) == 1:
        copies = [p for p in vertex.particles_out if p.pid == particle.pid and p.id not in seen]
        if len(copies) != 1 or not (particle.status == RESONANCE or len(seen) > 1 or len(vertex.particles_out) == 1):
            break
        seen.add((particle := copies[0]).id)
    return particle


def _boosted(p: FourVector, old: FourVector, new: FourVector) -> FourVector:
    """By the boost that takes `old` to `new`, of the same mass, and runs along their difference."""
    if not (length := math.dist(old[1:], new[1:])):
        return p
    direction = [(b - a) / length for a, b in zip(old[1:], new[1:])]
    beta = length / (old[0] + new[0])  # of half the boost
    if not 0 < beta < 1:
        return math.nan, math.nan, math.nan, math.nan
    sinh, cosh_less_one = 2 * beta / (1 - beta * beta), 2 * beta * beta / (1 - beta * beta)
    along = sum(n * x for n, x in zip(direction, p[1:]))
    x, y, z = (x + n * (cosh_less_one * along + sinh * p[0]) for n, x in zip(direction, p[1:]))
    return p[0] + cosh_less_one * p[0] + sinh * along, x, y, z


def _products(particle: GenParticle, momentum: FourVector) -> list[tuple[GenParticle, FourVector]]:
    """Of a resonance that has this momentum in the hard process; none if they do not add up to it.

    Pythia 8 lists them after the shower, boosted with their resonance. That boost is undone.
    """
    if particle.status not in (DECAYED, DOCUMENTED, RESONANCE):
        return []
    vertex = (last := _last_copy(particle)).end_vertex
    if vertex is None or len(vertex.particles_in) != 1:
        return []
    products = [(p, _momentum(p)) for p in vertex.particles_out]
    if particle.status == RESONANCE and square(momentum) > 0:
        products = [(p, _boosted(own, _momentum(last), momentum)) for p, own in products]
    total = map(sum, zip(*(own for _, own in products)))
    return products if math.dist(list(total), momentum) <= CONSERVED * momentum[0] else []


def hard_process_of(event: GenEvent, unit: float, weight: float | None) -> HardProcess:
    """In GeV, which is `unit` in the file."""
    vertex = _hard_vertex(event)
    outgoing = [(p, _momentum(p), NO_MOTHER) for p in vertex.particles_out]
    for k, (particle, momentum, _) in enumerate(outgoing):  # the list grows meanwhile
        if len(outgoing) < MOST_PARTICLES:
            outgoing += [(p, own, k) for p, own in _products(particle, momentum)]

    def plain(particle: GenParticle, p: FourVector, mother: int = NO_MOTHER) -> Particle:
        return Particle(particle.pid, (p[0] / unit, p[1] / unit, p[2] / unit, p[3] / unit), mother)

    incoming = sorted(vertex.particles_in, key=lambda p: p.id)
    return HardProcess([plain(p, _momentum(p)) for p in incoming], [plain(*entry) for entry in outgoing], weight)
