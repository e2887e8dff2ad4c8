"""Two photons into four: 120 rank-6 hexagons in one plan, as the final state turns about the y axis.

The point is that of Nagy and Soper, Phys. Rev. D74, 093006. Usage: python six_photons.py [picture.png]
"""

import sys

import numpy as np
from photons import Traces, photon_plan

HELICITIES = ("--++++", "+--++-", "++++++")
FINAL_STATE = np.array([[33.5, 15.9, 25.0], [-12.5, 15.3, 0.3], [-10.0, -18.0, -3.3], [-11.0, -13.2, -22.0]])
ENERGY = np.linalg.norm(FINAL_STATE, axis=1).sum() / 2
NORMALISATION = 4 * np.pi * 4 * ENERGY**2  # to s M / alpha^3


def momenta(angles):
    x, y, z = FINAL_STATE.T
    sine, cosine = np.sin(angles)[:, None], np.cos(angles)[:, None]
    turned = np.broadcast_arrays(np.linalg.norm(FINAL_STATE, axis=1), cosine * x + sine * z, y, cosine * z - sine * x)
    beams = np.broadcast_to([[ENERGY, 0, 0, ENERGY], [ENERGY, 0, 0, -ENERGY]], (len(angles), 2, 4))
    return np.concatenate([beams, -np.stack(turned, axis=-1)], axis=1)


def amplitudes(angles, mass):
    """Without a mass, the last helicity amplitude is zero, which only an absolute tolerance can accept."""
    traces = Traces(mass, HELICITIES)
    return photon_plan(6, mass).amplitude(momenta(angles), traces, rtol=1e-7, atol=1e-4 / NORMALISATION)


def main(picture="six_photons.png", points=40):
    from matplotlib.figure import Figure

    angles = np.linspace(0, np.pi, points)
    size = NORMALISATION * abs(amplitudes(angles, mass=0.0).finite)
    print("s |M| / alpha^3 at angle 0:", dict(zip(HELICITIES, size[0].round(4).tolist())))
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(angles, size[:, :2], marker=".", label=HELICITIES[:2])
    axes.set(xlabel="angle", ylabel=r"$s\,|M|\,/\,\alpha^3$", title="Six photons on a massless loop")
    axes.legend(prop={"family": "monospace"})
    figure.savefig(picture)
    print("wrote", picture)


if __name__ == "__main__":
    main(*sys.argv[1:2])
