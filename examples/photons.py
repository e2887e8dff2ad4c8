"""Photons on a loop of one charged fermion: the plan and the Dirac traces.

Shared by four_photons.py and six_photons.py. All momenta are incoming, as loopdag takes them.
"""

from dataclasses import dataclass
from functools import reduce
from operator import matmul

import numpy as np

import loopdag
from loopdag import dirac


def photon_plan(photons, mass, reverses=True):
    """All orderings around the loop. For `Plan.run`, an exact reverse is cheaper than one from the first photon on."""
    orders = loopdag.orderings(range(photons))
    if reverses:
        orders = [order for forward in orders if forward[1] < forward[-1] for order in (forward, forward[::-1])]
    diagrams = [loopdag.Diagram(order, [mass**2] * photons, rank=photons) for order in orders]
    return loopdag.Plan(dict.fromkeys(range(photons), 0.0), diagrams)


@dataclass(frozen=True)
class Traces:
    """Tr[prod_j (kslash - qslash_j + m) epsslash_j], for helicities such as "++--", along the second axis."""

    mass: float
    helicities: tuple[str, ...]

    def __call__(self, momenta, diagram):
        signs = np.array([[1 if sign == "+" else -1 for sign in word] for word in self.helicities])
        p = momenta[:, None]
        lines = [dirac.slash(line) + self.mass for line in diagram.lines(p)]
        vertices = [dirac.slash(dirac.polarisation(p[..., j, :], signs[:, j])) for (j,) in diagram.places]
        return dirac.trace(reduce(matmul, map(matmul, lines, vertices)))
