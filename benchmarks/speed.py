"""loopdag against COLLIER's `TNten_cll` on one core, with the error bound and the rescue on.

Tracing a graph and compiling are paid once, so they are over before the timing starts. Speeds of shared machines
drift, so the two libraries take turns: in each we run a new batch of points, and COLLIER the first of them. The
times are the means over all turns.
"""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import collier
import families
import numpy as np
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import native

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
from photons import photon_plan

TURNS = 5
SINGLE_CALLS = 100
PHOTON_POINTS = 512  # all tensors of a point take up to 1.2 MB
PHOTON_EVENTS = 10  # of them for COLLIER
LEARNING_EVENTS = 3  # that COLLIER's cache takes before it works at full speed


@dataclass(frozen=True)
class Work:
    title: str
    families: tuple[str, ...]
    goal: float  # times COLLIER's speed
    rank: int | None = None  # if not the number of lines
    rtol: float = 1e-8
    single_calls: bool = False


def named(word: str) -> tuple[str, ...]:
    return tuple(name for name in families.FAMILIES if word in name)


HEXAGONS, MASSLESS = named("hexagon"), named("hexagon_massless")
WORKS = (
    Work("hexagon, rank 6", HEXAGONS, 40),
    Work("pentagon, rank 5", named("pentagon"), 20),
    Work("box, rank 4", named("box"), 10),
    Work("scalar hexagon, with masses", tuple(x for x in HEXAGONS if x not in MASSLESS), 8, rank=0),
    Work("scalar hexagon, massless", MASSLESS, 3, rank=0),
    Work("one rank-6 hexagon a call", HEXAGONS, 1, single_calls=True),
    Work("rank-6 hexagon at rtol=1e-12", HEXAGONS, 1, rtol=1e-12),
)
PHOTONS = Work("six-photon plan, COLLIER with its cache", ("massless", "top_loop"), 40)


@dataclass(frozen=True)
class Timing:
    """Seconds a point. The distance is that of COLLIER's values from ours, at each of its points."""

    family: str
    ours: float
    rescued: float
    theirs: float
    distance: np.ndarray | float

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


def in_turns(ours: Callable, theirs: Callable | None, batches: list, share: int) -> tuple[float, float, list]:
    """The seconds a point of both, and COLLIER's finite parts by rank. It gets the first `share` of each batch."""
    times, values = [], []
    for points in batches:
        mine = seconds(partial(ours, points)) / len(points)
        finite, _, other = theirs(points[:share]) if theirs else ([], None, share)
        times.append((mine, other / share))
        values.append(finite)
    return *np.mean(times, axis=0), [np.vstack(x) for x in zip(*values)]


def time_family(work: Work, name: str, count: int, peer: collier.Collier | None, peer_count: int) -> Timing:
    points = families.points(name, count * TURNS)
    rank = points.lines if work.rank is None else work.rank

    def run(chords: np.ndarray) -> loopdag.Result:
        return loopdag.integral(chords, points.mass2, rank, points.mu2, rtol=work.rtol, scheduler="synchronous")

    def one_by_one(batch: np.ndarray) -> None:
        for chords in batch:
            run(chords)

    batches = [x[: SINGLE_CALLS if work.single_calls else count] for x in np.split(points.chords, TURNS)]
    rescued = np.mean([run(batch).stats.rescued / len(batch) for batch in batches])
    share = min(len(batches[0]), peer_count * (1 if rank == 6 else 5))
    theirs = peer and (lambda chords: peer.tensors(replace(points, chords=chords), rank))
    ours, other, finite = in_turns(one_by_one if work.single_calls else run, theirs, batches, share)
    return Timing(name, ours, rescued, other, collier.distance(finite, run(np.vstack([x[:share] for x in batches]))))


def time_photons(name: str, peer: collier.Collier | None) -> Timing:
    mass2 = families.FAMILIES[f"hexagon_{name}"]["mass2"][0]
    plan, momenta = (
        photon_plan(6, mass2**0.5, reverses=False),
        loopdag.rambo(PHOTON_POINTS * TURNS, 1000.0, [0.0] * 4, seed=1)[0],
    )

    def run(p: np.ndarray) -> loopdag.Results:
        return plan.run(p, 1e6, scheduler="synchronous")

    def theirs(p: np.ndarray) -> tuple:
        finite, elapsed = peer.events(plan, p, 1e6)
        return [x for ranks in finite for x in ranks], None, elapsed

    batches = np.split(momenta, TURNS)
    rescued = np.mean([run(batch).stats.rescued / PHOTON_POINTS for batch in batches])
    if peer:
        peer.start_cache()
        theirs(momenta[-LEARNING_EVENTS:])
    ours, other, finite = in_turns(run, peer and theirs, batches, PHOTON_EVENTS)
    results = run(np.vstack([x[:PHOTON_EVENTS] for x in batches]))
    apart = [collier.distance(finite[7 * k : 7 * (k + 1)], result) for k, result in enumerate(results)]
    return Timing(name, ours, rescued, other, np.array(apart))


def timings(options: argparse.Namespace) -> Iterator[tuple[Work, Timing]]:
    peer = collier.Collier(options.collier) if options.collier else None
    for work in (*WORKS, PHOTONS):  # the cache comes last, as it stays on
        for name in (name for name in work.families if options.only in f"{work.title} {name}"):
            if work is PHOTONS:
                yield work, time_photons(name, peer)
            else:
                yield work, time_family(work, name, options.points, peer, options.collier_points)


def plot(found: dict[Work, list[Timing]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 0.4 * len(found) + 1.1), layout="constrained")
    ax = figure.subplots()
    for row, (work, measured) in enumerate(found.items()):
        goal = ax.vlines(work.goal, row - 0.35, row + 0.35, color="#D55E00")
        dots = ax.scatter([x.ratio for x in measured], [row] * len(measured), color="#0072B2", alpha=0.6)
    ax.set(xscale="log", xlabel="times COLLIER's speed", ylim=(len(found) - 0.5, -0.5))
    ax.set_xticks(ticks := [1, 2, 5, 10, 20, 50, 100], map(str, ticks))
    ax.set_yticks(range(len(found)), [work.title for work in found])
    ax.grid(axis="x", alpha=0.3)
    figure.legend([dots, goal], ["a family", "the goal"], loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, help="the folder of an installed COLLIER")
    parser.add_argument("--points", type=int, default=20_000)
    parser.add_argument(
        "--collier-points", type=int, default=400, help="a turn at rank 6; five times as many at lower ranks"
    )
    parser.add_argument("--only", default="", help="the rows with this in their work or family")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    use_one_core()
    native.POINTS_BEFORE_COMPILING = 0
    print(f"{options.points:,} points a family; {machine()}\n")
    print_row("work", "family", "loopdag, µs", "rescued", "COLLIER, µs", "times its speed", "within 1e-6", header=True)
    found, agreed = dict[Work, list[Timing]](), True
    for work, x in timings(options):
        found.setdefault(work, []).append(x)
        near = np.mean(x.distance < 1e-6)
        peer = [f"{x.theirs * 1e6:.0f}", f"{x.ratio:.1f}", f"{near:.2%}"] if options.collier else [""] * 3
        print_row(work.title, x.family, f"{x.ours * 1e6:.1f}", f"{x.rescued:.2%}", *peer)
        agreed &= near > 0.95  # COLLIER itself loses digits at some points; accuracy.py settles those
    if not options.collier:
        print("\nFor the ratios, name an installed COLLIER: make bench COLLIER=folder")
        return 0
    print()
    print_row("work", "goal", "times COLLIER's speed", "families at the goal", header=True)
    for work, measured in found.items():
        ratios = np.array([x.ratio for x in measured])
        reached = f"{np.sum(ratios >= work.goal)} of {len(ratios)}"
        print_row(work.title, work.goal, f"{ratios.min():.1f} to {ratios.max():.1f}", reached)
    if options.plot:
        plot(found, options.plot)
    if not agreed:
        print("The values disagree with COLLIER's.", file=sys.stderr)
    return not agreed


if __name__ == "__main__":
    sys.exit(main())
