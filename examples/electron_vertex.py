"""The electron's vertex at one loop, as an open fermion line, and the anomalous magnetic moment from it.

Between spinors the vertex is F_1 gamma^mu + F_2 i sigma^(mu nu) q_nu / (2 m), which by Gordon's identity is
(F_1 + F_2) gamma^mu - F_2 (p + p')^mu / (2 m). Two helicity amplitudes in the Breit frame separate the two.
"""

import numpy as np

import loopdag
from loopdag import dirac

ALPHA, MASS = 1 / 137.035999, 0.51099895e-3
# The photon is line 0, between the incoming and the outgoing electron.
PLAN = loopdag.Plan(
    {"in": MASS**2, "out": MASS**2, "photon": None},
    loopdag.Diagram(["out", "photon", "in"], [0, MASS**2, MASS**2], rank=2),
)
CURRENTS = np.array([[1, 0, 0, 0], [0, 1, 0, 0]])  # the electric one flips the helicity, and the magnetic one keeps it


def between_spinors(p, matrix):
    return dirac.ubar(p[:, None, 1], MASS, [-1, 1]) @ matrix @ dirac.u(p[:, None, 0], MASS, 1)


def numerator(p, diagram):
    _, after, before = (dirac.slash(line) + MASS for line in diagram.lines(p[:, None]))
    return between_spinors(p, dirac.gamma("nu") @ after @ dirac.slash(CURRENTS) @ before @ dirac.gamma("nu"))


def pauli_form_factor(q2):
    """F_2 at a negative q^2, and what is left of its pole. The UV and IR poles belong to F_1 alone."""
    z = np.sqrt(-np.asarray(q2)) / 2
    energy, zero = np.sqrt(z**2 + MASS**2), 0 * z
    p = np.moveaxis([[energy, zero, zero, z], [-energy, zero, zero, z], [zero, zero, zero, -2 * z]], -1, 0)
    loop = PLAN.amplitude(p, numerator, mu2=MASS**2, rtol=1e-13)
    tree = between_spinors(p, dirac.slash(CURRENTS)).at_zero()
    # The two ratios are F_1 + F_2 q^2 / (4 m^2) and F_1 + F_2.
    return tuple(
        (ALPHA / (4 * np.pi) * (x / tree) @ [-1, 1] * (MASS / energy) ** 2).real for x in (loop.finite, loop.pole1)
    )


if __name__ == "__main__":
    ratios = -np.logspace(-12, 4, 5)
    for ratio, value in zip(ratios, pauli_form_factor(ratios * MASS**2)[0]):
        print(f"F_2(q^2 = {ratio:6.0e} m^2) = {value:.10e}")
    print(f"alpha / (2 pi)        = {ALPHA / (2 * np.pi):.10e}")
