"""loopdag against COLLIER's `TNten_cll` on one core, at soft, collinear, forward, threshold, heavy and planar points.

Each batch runs once untimed, so that its programs are traced. Then the two libraries take turns, COLLIER on the first
points of the batch. The times are the means over all turns and points, slow ones included.
"""

import argparse
import sys
from pathlib import Path

import collier
import numpy as np
from families import Points
from region_settings import Batch, listed_batches, own_batches
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import native

TURNS = 3


def ours(batch: Batch) -> loopdag.Result:
    return loopdag.integral(batch.chords, batch.mass2, batch.rank, batch.mu2, scheduler="synchronous")


def theirs(peer: collier.Collier, batch: Batch, count: int) -> tuple[list[np.ndarray], np.ndarray, float]:
    q = batch.chords[:count]
    points = Points(q - q[:, :1], batch.mass2, batch.mu2, np.zeros(0))
    return peer.tensors(points, batch.rank, invariants=batch.invariants[:count])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, required=True, help="the folder of an installed COLLIER")
    parser.add_argument("--points", type=int, default=1024)
    parser.add_argument("--collier-points", type=int, default=64)
    parser.add_argument("--settings", type=Path, help="a JSON file of batches, in place of those of region_settings.py")
    parser.add_argument("--only", default="", help="the rows with this in their name")
    options = parser.parse_args()
    use_one_core()
    native.POINTS_BEFORE_COMPILING = 0
    peer, share = collier.Collier(options.collier), min(options.collier_points, options.points)
    batches = listed_batches(options.settings, options.points) if options.settings else own_batches(options.points)
    print(f"{options.points:,} points a setting; {machine()}\n")
    print_row("setting", "loopdag, µs", "COLLIER, µs", "times its speed", "last stage", "flagged", header=True)
    ratios, flagged = [], 0
    for batch in (batch for batch in batches if options.only in batch.name):
        stats = ours(batch).stats
        turns = [(seconds(lambda x=batch: ours(x)), theirs(peer, batch, share)[2]) for _ in range(TURNS)]
        mine, other = np.mean(turns, axis=0) / (options.points, share) * 1e6
        ratios.append(other / mine)
        flagged += stats.flagged
        print_row(batch.name, f"{mine:.0f}", f"{other:.0f}", f"{ratios[-1]:.1f}", list(stats.stages)[-1], stats.flagged)
    mean = np.exp(np.log(ratios).mean())
    print(f"\nFrom {min(ratios):.1f} to {max(ratios):.1f} times; the geometric mean is {mean:.1f}.")
    return bool(flagged)


if __name__ == "__main__":
    sys.exit(main())
