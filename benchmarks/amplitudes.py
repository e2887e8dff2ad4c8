"""Whole amplitudes on one core: gg -> HH against COLLIER's time for its integrals, and photons against our own.

Every timed call gets fresh flat points, with the rescue on. The two sides of a ratio take
turns, and the times are the means over all turns, after as many turns on other points.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from functools import partial, reduce
from itertools import count, permutations, product
from operator import matmul
from pathlib import Path

import collier
import numpy as np
from recorded import LISTS, Process
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag import Diagram, Plan, chords, dirac, k
from loopdag.compiler import native

sys.path.append(str(Path(__file__).parent.parent / "examples"))
from photons import Traces, photon_plan

TURNS = 8
COLLIER_EVENTS = 1000
TOP, HIGGS, VEV = 173.0, 125.0, 246.22
SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])


def vertex(p: np.ndarray, legs: list[int]) -> dirac.Matrix:
    if legs[0] < 2:
        return dirac.slash(dirac.polarisation(p[:, None, legs[0]], SIGNS[:, legs[0]]))
    s = (p[:, None, 0] + p[:, None, 1]) ** 2 @ [1, -1, -1, -1]
    return dirac.one * (TOP / VEV) * (1 if len(legs) == 1 else 3 * HIGGS**2 / VEV / (s - HIGGS**2))


def higgs_pair(p: np.ndarray, diagram: Diagram) -> loopdag.Polynomial:
    """With the chords and the invariant made in numpy, as a user may well type them."""
    groups = [list(x) if isinstance(x, tuple) else [x] for x in diagram.legs]
    q = chords(np.stack([p[:, g].sum(axis=1) for g in groups], axis=1))[:, None]
    factors = [(dirac.slash(k - q[..., j, :]) + TOP) @ vertex(p, g) for j, g in enumerate(groups)]
    return dirac.trace(reduce(matmul, factors))


def in_turns(*sides: Callable[[], float]) -> np.ndarray:
    for _ in range(TURNS):
        for side in sides:
            side()
    return np.mean([[side() for side in sides] for _ in range(TURNS)], axis=0) * 1e6


def timed(work: Callable[..., object], points: Callable[[int, int], np.ndarray], length: int) -> Callable[[], float]:
    seeds = count(1)
    return lambda: seconds(partial(work, points(length, next(seeds)), scheduler="synchronous")) / length


def against_collier(folder: Path) -> None:
    process, peer = Process.read(next(path for path in LISTS if path.stem == "gg_hh")), collier.Collier(folder)
    orders = [(0, *rest) for rest in permutations((1, 2, 3))] + [(0, 1, (2, 3)), (0, (2, 3), 1)]
    plan = Plan(dict(enumerate(process.legs)), [Diagram(x, [TOP**2] * len(x), len(x)) for x in orders])
    listed, seeds = process.plan(), count(1)
    peer.start_cache()
    ours, theirs = in_turns(
        timed(partial(plan.amplitude, numerator=higgs_pair, mu2=process.mu2), process.momenta, 8192),
        lambda: peer.events(listed, process.momenta(COLLIER_EVENTS, next(seeds)), process.mu2)[1] / COLLIER_EVENTS,
    )
    print_row("gg → HH, 8 diagrams, 4 helicities", "COLLIER, its 6 integrals alone", "ratio", header=True)
    print_row(f"{ours:.1f}", f"{theirs:.1f}", f"**{theirs / ours:.1f}**")
    print()


def against_tensors(helicities: str, mass: float, length: int, rtol: float) -> None:
    def points(length: int, seed: int) -> np.ndarray:
        return loopdag.rambo(length, 1000.0, [0.0] * (len(helicities) - 2), seed=seed)[0]

    plan = photon_plan(len(helicities), mass)
    amplitude = partial(plan.amplitude, numerator=Traces(mass, (helicities,)), rtol=rtol)
    whole, tensors = in_turns(timed(amplitude, points, length), timed(partial(plan.run, rtol=rtol), points, length))
    cells = f"{mass:g}", f"{rtol:.0e}", f"{whole:,.0f}", f"{tensors:,.0f}", f"**{whole / tensors:.2f}**"
    print_row(f"`{helicities}`", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, help="the folder of an installed COLLIER")
    parser.add_argument("--photons", type=int, nargs="*", default=[4, 6])
    options = parser.parse_args()
    use_one_core()
    warnings.simplefilter("ignore", loopdag.OnShellWarning)
    native.POINTS_BEFORE_COMPILING = 0  # as after a longer run
    print(f"Microseconds a point; {machine()}\n")
    if options.collier:
        against_collier(options.collier)
    print_row("photons", "mass of the loop, GeV", "rtol", "amplitude", "tensors alone", "ratio", header=True)
    for photons in options.photons:
        for rtol, mass in product((1e-8,) if photons < 5 else (1e-8, 1e-3), (0.0, TOP)):
            against_tensors("--" + "+" * (photons - 2), mass, 8192 if photons < 5 else 256, rtol)


if __name__ == "__main__":
    main()
