"""g g -> H through a top loop, against its closed form."""

import numpy as np
from photons import polarisation, slash

import loopdag
from loopdag import k

TOP = 173.0


def numerator(momenta, diagram):
    """The trace over the loop, for two gluons of equal helicity."""
    q = loopdag.chords(momenta[:, diagram.legs])
    first, second = (slash(polarisation(momenta[:, leg], +1)) for leg in diagram.legs[:2])
    lines = [slash(k - q[:, j]) + TOP * np.eye(4) for j in range(3)]
    in_four_dimensions = (lines[0] @ first @ lines[1] @ second @ lines[2]).trace()
    # The (-2 eps)-dimensional part of k can stand in two of the three lines, with the mass in the third.
    return in_four_dimensions - k.tilde2 * TOP * np.trace(first @ second, axis1=-2, axis2=-1)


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
