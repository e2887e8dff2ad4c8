"""What sharing saves: a plan against its diagrams one by one, and a warm cache against a cold one. One core."""

import argparse
import sys
import tempfile
from itertools import product
from pathlib import Path

import families
import numpy as np
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import native

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
from photons import photon_plan

ALONE = {"scheduler": "synchronous"}


def six_photons(count: int, mass: float, reverses: bool) -> None:
    plan, momenta = photon_plan(6, mass, reverses), loopdag.rambo(count, 1000.0, [0.0] * 4, seed=1)[0]

    def one_by_one() -> list:
        chords = (loopdag.chords(momenta[:, diagram.legs]) for diagram in plan.diagrams)
        return [loopdag.integral(q, [mass**2] * 6, 6, **ALONE) for q in chords]

    native.POINTS_BEFORE_COMPILING = 0  # as after a longer run
    _, *turns = ((seconds(lambda: plan.run(momenta, **ALONE)), seconds(one_by_one)) for _ in range(4))
    shared, apart = np.mean(turns, axis=0)  # the first turn traces
    times = (f"{x / count * 1e3:.1f}" for x in (apart, shared))
    print_row(f"{mass:g}", "exact reverses" if reverses else "first leg fixed", *times, f"**{apart / shared:.1f}**")


def cold_and_warm(name: str, count: int, **options) -> None:
    points = families.points(name, count)

    def run(cache=None) -> None:
        loopdag.integral(points.chords, points.mass2, points.lines, points.mu2, cache=cache, **ALONE, **options)

    run()
    for _ in range(2):  # tracing and compiling are over by the last turn
        with tempfile.TemporaryDirectory() as folder:
            none, cold, warm = seconds(run), seconds(lambda: run(folder)), seconds(lambda: run(folder), 2)
    times = (f"{x / count * 1e6:,.1f}" for x in (none, cold, warm))
    print_row(name, options.get("digits", "doubles"), *times, f"**{cold / warm:.1f}**")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=512, help="of six photons, 1 MB each; 0 times only the cache")
    options = parser.parse_args()
    use_one_core()
    print(machine(), "\n")
    print_row("fermion mass, GeV", "orderings", "120 diagrams, ms a point", "the plan", "ratio", header=True)
    for reverses, mass in product((True, False), (0.0, 173.0)) if options.points else ():
        six_photons(options.points, mass, reverses)
    print()
    print_row("family", "digits", "no cache, µs a point", "cold", "warm", "cold / warm", header=True)
    for name in ("hexagon_ttbb", "box_hh"):
        cold_and_warm(name, 20_000)
    cold_and_warm("hexagon_ttbb", 2, digits=30)
    cold_and_warm("box_hh", 8, digits=30)
    box = lambda: loopdag.D0(0.3, -2, 5, 1.5, 40, -7, 1 - 0.1j, 2, 3, 4 - 0.2j, digits=30)  # noqa: E731
    print(f"\nA 30-digit D0 with complex masses: {seconds(box):.2f} s the first time, then {seconds(box):.2f} s.")


if __name__ == "__main__":
    main()
