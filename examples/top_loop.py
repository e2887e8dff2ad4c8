"""Gluons and Higgs bosons on a top loop: what higgs_pair.py, higgs_and_gluon.py and higgs_pair_and_gluon.py share.

The legs are numbered as the momenta are: the two beams, the Higgs bosons, and then a third gluon if there is one.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import matmul

import numpy as np

import loopdag
from loopdag import Polynomial, dirac

TOP, HIGGS, ALPHA_S = 173.0, 125.0, 0.118
VEV = (np.sqrt(2) * 1.16637e-5) ** -0.5


def plan_of(legs, orders):
    diagrams = [loopdag.Diagram(order, [TOP**2] * len(order), rank=len(order)) for order in orders]
    return loopdag.Plan(dict(enumerate(legs)), diagrams)


@dataclass(frozen=True)
class TopLoop:
    """The trace without its colour and its factors g_s, for all helicities of the gluons along the second axis."""

    gluons: tuple[int, ...]

    def vertex(self, p, legs):
        a, b = (Polynomial(p[..., leg, :]) for leg in (legs[0], legs[-1]))
        if legs[0] not in self.gluons:  # one Higgs boson, or two from their self-coupling
            return (
                dirac.one * TOP / VEV * (1 if len(legs) == 1 else 3 * HIGGS**2 / VEV / ((a + b).dot(a + b) - HIGGS**2))
            )
        signs = np.array(list(product((1, -1), repeat=len(self.gluons))))
        e, *others = (dirac.polarisation(p[..., leg, :], signs[:, self.gluons.index(leg)]) for leg in legs)
        if not others:
            return dirac.slash(e)
        (f,) = others  # two gluons from the three-gluon vertex, in this order of their colours
        current = dirac.slash(a - b) * Polynomial(e).dot(f) + 2 * (
            dirac.slash(f) * b.dot(e) - dirac.slash(e) * a.dot(f)
        )
        return current / (a + b).dot(a + b)

    def __call__(self, momenta, diagram):
        p = momenta[:, None]
        lines = [dirac.slash(line) + TOP for line in diagram.lines(p)]
        return dirac.trace(reduce(matmul, map(matmul, lines, (self.vertex(p, legs) for legs in diagram.vertices))))


def squared(amplitude, gluons, identical=1):
    """|M|^2, summed over all colours and helicities and averaged over those of the beams.

    Two gluons have the colour delta_ab / 2. Three have i f_abc / 2 times the diagrams of one cyclic order.
    """
    colour, couplings = {2: 2, 3: 6}[gluons], (4 * np.pi * ALPHA_S) ** gluons / (4 * np.pi) ** 4
    return (abs(amplitude.finite) ** 2).sum(axis=-1) * colour * couplings / 256 / identical


def three_gluon_orders(gluons, higgs_vertices):
    """The gluons in one cyclic order, each alone or two from one vertex, with the Higgs vertices anywhere between."""
    a, b, c = gluons
    orders = []
    for around, others in product([(a, b, c), ((a, b), c), ((b, c), a), ((c, a), b)], higgs_vertices):
        orders += [x for x in loopdag.orderings(around + others) if tuple(v for v in x if v in around) == around]
    return orders
