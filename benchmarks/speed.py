"""Times `loopdag.integral` at full rank on one core, and COLLIER's `TNten_cll` on the same points.

Tracing a graph and compiling are paid once in a process, so two runs come before those that are timed. Speeds of
shared machines drift, so the two libraries take turns, on slices of the points. The cost of bound and
rescue compares the shortest runs with and without them.
"""

import argparse
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest import mock

import collier
import families
import numpy as np
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.dag.trace import trace
from loopdag.scheduler import lowering

TURNS = 3


@cache
def without_bound(job, precision):
    """The program with its error bounds left out. No point is then rescued."""
    traced = trace(job, precision)
    return lowering.finisher(replace(traced, outcomes=[replace(outcome, error=0) for outcome in traced.outcomes]))


def measure(name: str, count: int, rank: int | None, rtol: float, peer: collier.Collier | None) -> bool:
    """Prints one row, and returns whether the values agree."""
    points = families.points(name, count)
    rank = points.lines if rank is None else rank

    def ours() -> loopdag.Result:
        return loopdag.integral(points.chords, points.mass2, rank, points.mu2, rtol=rtol, scheduler="synchronous")

    def plain() -> None:
        with mock.patch.object(lowering, "fused", without_bound):
            ours()

    ours(), plain(), plain()
    result, times, theirs = ours(), [], []
    for chords in np.array_split(points.chords, TURNS):
        times.append((seconds(ours), seconds(plain)))
        theirs += [peer.tensors(replace(points, chords=chords), rank)] if peer else []
    full, (shortest, shortest_plain) = np.mean(times, axis=0)[0] / count * 1e6, np.min(times, axis=0)
    cells = [name, f"{full:.1f}", f"{result.stats.rescued / count:.2%}", f"{shortest / shortest_plain:.2f}"]
    if peer is None:
        print_row(*cells)
        return True
    finite = [np.vstack(parts) for parts in zip(*(values for values, _, _ in theirs))]
    distance, time = collier.distance(finite, result), sum(t for _, _, t in theirs) / count * 1e6
    print_row(
        *cells, f"{time:.0f}", f"**{time / full:.1f}**", f"{np.median(distance):.0e}", f"{np.mean(distance < 1e-6):.2%}"
    )
    return np.mean(distance < 1e-6) > 0.95  # COLLIER itself loses digits at some points; accuracy.py settles those


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, help="the folder of an installed COLLIER, built with SING")
    parser.add_argument("--points", type=int, default=20_000)
    parser.add_argument("--only", default="", help="the families with this in their name")
    parser.add_argument("--rank", type=int, help="instead of the number of lines")
    parser.add_argument("--rtol", type=float, default=1e-8)
    options = parser.parse_args()
    use_one_core()
    peer = collier.Collier(options.collier) if options.collier else None
    print(f"{options.points:,} points a family; {machine()}\n")
    more = ["COLLIER, µs", "times its speed", "median distance", "within 1e-6"] if peer else []
    print_row("family", "loopdag, µs", "rescued", "cost over a plain run", *more, header=True)
    names = [name for name in families.FAMILIES if options.only in name]
    agreed = [measure(name, options.points, options.rank, options.rtol, peer) for name in names]
    if not all(agreed):
        print("The values disagree with COLLIER's.", file=sys.stderr)
    return not all(agreed)


if __name__ == "__main__":
    sys.exit(main())
