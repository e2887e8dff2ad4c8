"""Light-by-light scattering on a massless loop. Two of the helicity amplitudes are nothing but rational terms."""

import numpy as np
from photons import Traces, photon_plan

HELICITIES = ("++++", "+++-", "++--")


def amplitudes(degrees):
    """M / alpha^2, up to a phase."""
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    momenta = [[1, 0, 0, 1], [1, 0, 0, -1], [-1, -sine, 0, -cosine], [-1, sine, 0, cosine]]
    return photon_plan(4, mass=0.0).amplitude(momenta, Traces(0.0, HELICITIES))


if __name__ == "__main__":
    amplitude = amplitudes(15)
    print("helicities   |M| / alpha^2   poles left   error")
    for row in zip(HELICITIES, abs(amplitude.finite), abs(amplitude.pole1) + abs(amplitude.pole2), amplitude.error):
        print("{:10}   {:13.8f}   {:10.0e}   {:.0e}".format(*row))
