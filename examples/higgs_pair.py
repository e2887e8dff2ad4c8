"""g g -> H H through a top loop: the partonic cross section against the invariant mass.

Usage: python higgs_pair.py [picture.png]
"""

import sys

import numpy as np
from top_loop import HIGGS, TOP, TopLoop, plan_of, squared

import loopdag

FEMTOBARN = 3.893794e11  # of 1 / GeV^2
# Six boxes, and two triangles whose Higgs boson splits in two.
PLAN = plan_of([0, 0, HIGGS**2, HIGGS**2], loopdag.orderings([0, 1, 2, 3]) + loopdag.orderings([0, 1, (2, 3)]))


def amplitude(momenta):
    return PLAN.amplitude(momenta, TopLoop(gluons=(0, 1)), mu2=TOP**2)


def squared_amplitude(momenta):
    return squared(amplitude(momenta), gluons=2, identical=2)


def cross_section(mass, nodes=16):
    """In fb, by Gauss's rule in the scattering angle."""
    cosine, weight = np.polynomial.legendre.leggauss(nodes)
    energy, cosine = np.broadcast_arrays(np.asarray(mass)[..., None] / 2, cosine)
    flight, zero = np.sqrt(energy**2 - HIGGS**2), 0 * energy
    x, z = flight * np.sqrt(1 - cosine**2), flight * cosine
    legs = [[energy, zero, zero, energy], [energy, zero, zero, -energy], [-energy, -x, zero, -z], [-energy, x, zero, z]]
    terms = squared_amplitude(np.moveaxis(legs, (0, 1), (-2, -1))) * flight / (128 * np.pi * energy**3)
    return FEMTOBARN * terms @ weight


def main(picture="higgs_pair.png", points=150):
    from matplotlib.figure import Figure

    masses = np.linspace(251, 1200, points)
    sigma = cross_section(masses)
    print(f"The largest cross section is {sigma.max():.3f} fb, at {masses[sigma.argmax()]:.0f} GeV.")
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(masses, sigma)
    axes.set(xlabel=r"$m_{HH}$ / GeV", ylabel=r"$\hat\sigma$ / fb", title="gg → HH through a top loop")
    figure.savefig(picture)
    print("wrote", picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
