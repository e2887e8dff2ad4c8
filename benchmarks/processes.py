"""All integrals of a process as one plan, against COLLIER with its cache, on one core.

Every timed call gets fresh flat points and returns all tensors, at the default `rtol` and with the rescue on. The two
libraries take turns, and the times are the means over all turns. Before that, the plan runs as many turns on other
points, and COLLIER's cache learns from twenty events. A second table tells where our time goes.
"""

import argparse
from functools import partial
from itertools import count
from pathlib import Path

import collier
import numpy as np
from process_parts import PARTS, parts
from recorded import LISTS, Process
from timing import machine, print_row, seconds, use_one_core

from loopdag.compiler import native

TURNS = 8
LEARNING_EVENTS = 20
COLLIER_SECONDS = 0.15  # a turn
LONG_LIST = 300  # integrals
SMALL_BATCHES = {64: 8, 1: 40}  # points a call, and calls a turn


def points_a_call(process: Process) -> int:
    return 256 if len(process.diagrams) >= LONG_LIST else 4096


def compare(process: Process, peer: collier.Collier | None) -> tuple[list[float], float, float]:
    """Our seconds a point at each size of a call, COLLIER's, and the share of its integrals within 1e-6 of ours."""
    plan, seeds = process.plan(), count(1)
    run = partial(plan.run, mu2=process.mu2, scheduler="synchronous")

    def fresh(points: int) -> np.ndarray:
        return process.momenta(points, next(seeds))

    def turn(points: int, calls: int) -> float:
        return np.mean([seconds(partial(run, fresh(points))) for _ in range(calls)]) / points

    sizes = {points_a_call(process): 1} | SMALL_BATCHES
    for _ in range(TURNS):
        turn(points_a_call(process), 1)
    if peer is None:
        return np.mean([[turn(*size) for size in sizes.items()] for _ in range(TURNS)], axis=0), np.nan, np.nan

    def theirs(events: int) -> float:
        return peer.events(plan, fresh(events), process.mu2)[1] / events

    peer.start_cache()
    events = max(int(COLLIER_SECONDS / theirs(LEARNING_EVENTS)), LEARNING_EVENTS)
    *ours, other = np.mean([[*(turn(*size) for size in sizes.items()), theirs(events)] for _ in range(TURNS)], axis=0)
    finite, _ = peer.events(plan, momenta := fresh(events), process.mu2)
    with np.errstate(invalid="ignore"):  # a scaleless integral has no largest entry
        distances = np.array([collier.distance(x, result) for x, result in zip(finite, run(momenta))])
    return ours, other, np.mean(~(distances > 1e-6))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lists", nargs="*", type=Path, default=LISTS, help="files like those in process_lists/")
    parser.add_argument("--collier", type=Path, help="the folder of an installed COLLIER")
    options = parser.parse_args()
    use_one_core()
    native.POINTS_BEFORE_COMPILING = 0  # as after a longer run
    peer, ratios = collier.Collier(options.collier) if options.collier else None, []
    print(f"Microseconds a point; {machine()}\n")
    small = (f"ratio at {points} a call" for points in SMALL_BATCHES)
    print_row("process", "integrals", "COLLIER", "loopdag", "ratio", *small, "agree", header=True)
    for process in map(Process.read, options.lists):
        (ours, *others), theirs, agree = compare(process, peer)
        ratios.append(theirs / ours)
        times = (f"{x * 1e6:,.0f}" for x in (theirs, ours))
        rest = (f"{theirs / x:.2f}" for x in others)
        print_row(process.name, len(process.diagrams), *times, f"**{ratios[-1]:.1f}**", *rest, f"{agree:.2%}")
    print(f"\nThe geometric mean of the ratios is {np.exp(np.mean(np.log(ratios))):.1f}.\n")
    print_row("process", *PARTS, header=True)
    for process in map(Process.read, options.lists):
        batches = [process.momenta(points_a_call(process), seed) for seed in range(1 + TURNS)]
        print_row(process.name, *(f"{x * 1e6:.1f}" for x in parts(process, batches)))


if __name__ == "__main__":
    main()
