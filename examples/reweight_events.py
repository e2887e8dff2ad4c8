"""Reweight Les Houches events of g g -> H* -> tau+ tau- from an infinitely heavy top quark to the real one.

    python examples/reweight_events.py [FOLDER]

writes a small event file, reads it back, and writes the same events with new weights. It needs the extra `lhe`.
"""

import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pylhe

import loopdag
from loopdag import k

PROCESS = Path(__file__).with_name("higgs_to_taus.toml")
METRIC = np.array([1, -1, -1, -1])
BEAM, TAU = 6800.0, 1.777
BINS = (100, 200, 300, 346, 400, 500, 700, 1000)  # in the mass of the pair; the top threshold is at 346 GeV


def particle(code, status, mothers, colours, momentum, mass):
    return pylhe.LHEParticle(code, status, *mothers, *colours, *momentum[1:], momentum[0], mass, 0.0, 9.0)


def toy_event(random):
    """Flat in the logarithm of the mass and in rapidity. The weight stands for that of a heavy-top generator."""
    mass, rapidity = np.exp(random.uniform(*np.log([BINS[0], BINS[-1]]))), random.uniform(-2, 2)
    boost = np.eye(4)
    boost[::3, ::3] = [[np.cosh(rapidity), np.sinh(rapidity)], [np.sinh(rapidity), np.cosh(rapidity)]]
    p = loopdag.rambo(1, mass, [TAU**2] * 2, seed=random)[0][0] @ boost
    particles = [
        particle(21, -1, (0, 0), (501, 502), p[0], 0.0),
        particle(21, -1, (0, 0), (502, 501), p[1], 0.0),
        particle(25, 2, (1, 2), (0, 0), p[0] + p[1], mass),  # a resonance, for which the process has its decay products
        particle(15, 1, (3, 3), (0, 0), -p[2], TAU),
        particle(-15, 1, (3, 3), (0, 0), -p[3], TAU),
    ]
    return pylhe.LHEEvent(pylhe.LHEEventInfo(len(particles), 1, (BINS[0] / mass) ** 2, mass, 1 / 132, 0.118), particles)


def write_events(path, events):
    total = np.mean([event.eventinfo.weight for event in events])
    beams = pylhe.LHEInitInfo(2212, 2212, BEAM, BEAM, 0, 0, 0, 0, 4, 1)  # 4: the mean weight is the cross section
    pylhe.LHEFile(pylhe.LHEInit(beams, [pylhe.LHEProcInfo(total, 0.0, 1.0, 1)], []), events).tofile(path)


def numerator(momenta, diagram):
    """The trace for gluons along z that are both polarised along x, scaled so that a heavy quark gives 1."""
    mass2, s = diagram.mass2[0], (momenta[:, 0] + momenta[:, 1]) ** 2 @ METRIC
    middle = k - momenta[:, 0]  # the line between the gluons; its square is d-dimensional
    return (4 * k[1] ** 2 + middle.dot(middle) + k.tilde2 - mass2 + s / 2) * (-6 * mass2 / s)


def reweight(source, target):
    """Returns the events that were read, and the factor for each weight. Those of other processes are left out."""
    process = loopdag.load_process(PROCESS)
    taken = loopdag.read_events(source, process)
    factors = abs(process.plan.amplitude(taken.momenta, numerator, process.mu2).finite) ** 2
    weights = dict(zip(taken.index, taken.weights * factors))
    pairs = ((event, weights[n]) for n, event in enumerate(pylhe.LHEFile.fromfile(source).events) if n in weights)
    write_events(target, [replace(event, eventinfo=replace(event.eventinfo, weight=w)) for event, w in pairs])
    return taken, factors


def main(folder, count=500):
    random, source, target = np.random.default_rng(1), folder / "heavy_top.lhe.gz", folder / "full_top.lhe.gz"
    folder.mkdir(parents=True, exist_ok=True)
    write_events(source, [toy_event(random) for _ in range(count)])
    events, factors = reweight(source, target)
    momenta, weights, moved = events.momenta, events.weights, events.moved
    print(f"{count} events, moved onto their mass shells by up to {moved:.1e}")
    print("mass / GeV   events   full / heavy top")
    mass = np.sqrt((momenta[:, 0] + momenta[:, 1]) ** 2 @ METRIC)
    for low, high in pairwise(BINS):
        if (inside := (low <= mass) & (mass < high)).any():
            print(f"{low:4} - {high:4} {inside.sum():7} {np.average(factors[inside], weights=weights[inside]):12.4f}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
