"""g g -> H through a top loop, against its closed form."""

import numpy as np

import loopdag
from loopdag import dirac

TOP = 173.0


def numerator(momenta, diagram):
    """The trace over the loop, for two gluons of equal helicity. The Higgs boson is the last vertex."""
    a, b, c = (dirac.slash(line) + TOP for line in diagram.lines(momenta))
    first, second = (dirac.slash(dirac.polarisation(p, +1)) for p in diagram.entering(momenta)[:2])
    return dirac.trace(a @ first @ b @ second @ c)


def closed_form(higgs):
    """The form factor that tends to 1 for a heavy quark."""
    tau = higgs**2 / (4 * TOP**2)
    return 1.5 * (tau + (tau - 1) * np.arcsin(np.sqrt(tau + 1e-300j)) ** 2) / tau**2


def form_factor(higgs):
    plan = loopdag.Plan([0, 1, 2], [loopdag.Diagram(legs, [TOP**2] * 3, rank=3) for legs in ([0, 1, 2], [1, 0, 2])])
    momenta = higgs[:, None, None] * np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5], [-1, 0, 0, 0]])
    return abs(plan.amplitude(momenta, numerator).finite) * 3 * TOP / (4 * higgs**2)


if __name__ == "__main__":
    masses = np.array([30.0, 125.0, 300.0, 400.0, 1000.0])
    print("  m_H   |F| computed   closed form")
    for row in zip(masses, form_factor(masses), abs(closed_form(masses))):
        print("{:5.0f}   {:.10f}   {:.10f}".format(*row))
