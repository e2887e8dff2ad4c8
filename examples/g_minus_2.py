"""The electron's anomalous magnetic moment, from an expression in Passarino-Veltman coefficients.

At zero momentum transfer the Gram and the Cayley determinant of the vertex both vanish, so the usual
reduction to scalars is 0/0. The coefficients themselves are finite.
"""

import numpy as np

from loopdag import looptools

ALPHA = 1 / 137.035999
ELECTRON_MASS = 0.51099895e-3  # GeV

# F_2(q^2) at one loop, as FeynCalc writes it. The photon is the first line.
F2 = """alpha m2/Pi (
    PaVe[1, {m2, q2, m2}, {0, m2, m2}] + PaVe[2, {m2, q2, m2}, {0, m2, m2}]
    + PaVe[1, 1, {m2, q2, m2}, {0, m2, m2}] + PaVe[2, 2, {m2, q2, m2}, {0, m2, m2}]
    + 2 PaVe[1, 2, {m2, q2, m2}, {0, m2, m2}]
)"""


def pauli_form_factor(q2, m2=ELECTRON_MASS**2):
    return looptools.evaluate(F2, alpha=ALPHA, q2=q2, m2=m2).finite


if __name__ == "__main__":
    print(f"(g - 2)/2    = {pauli_form_factor(0).real:.12e}")
    print(f"alpha/(2 pi) = {ALPHA / (2 * np.pi):.12e}")
    ratios = -np.logspace(-12, 4, 5)
    for ratio, value in zip(ratios, pauli_form_factor(ratios * ELECTRON_MASS**2)):
        print(f"F_2(q^2 = {ratio:6.0e} m^2) = {value.real:.12e}")
