"""True against claimed errors, for all families at full rank.

The truth at each point is taken one stage higher than the point went: double-doubles for doubles, and
triple-doubles for rescued points. The points with the largest bounds are checked in arbitrary precision as well.
"""

import argparse
import sys
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from unittest import mock

import collier
import families
import numpy as np
from timing import print_row

import loopdag
from loopdag.scheduler.chunk import Case, Chunk
from loopdag.scheduler.rescue import STAGES, rescue

RTOL = 1e-8
PRECISE_POINTS = 2


def entries(result: loopdag.Result) -> list[np.ndarray]:
    """For each rank, (points, all components of all parts)."""
    ranks = [result.at_rank(rank) for rank in range(result.rank + 1)]
    return [np.hstack([r.finite, r.pole1, r.pole2, r.uv]).astype(complex) for r in ranks]


def true_error(got: list[np.ndarray], want: list[np.ndarray]) -> np.ndarray:
    return np.max([abs(a - b).max(axis=1) / abs(b).max(axis=1) for a, b in zip(got, want)], axis=0)


def starting_at(stage: str) -> AbstractContextManager[object]:
    """Within it, the rescue takes every point for lost, and begins at that stage."""
    start = [stage.name for stage in STAGES].index(stage)

    def rescue_all(chunk: Chunk, cases: Sequence[Case]) -> None:
        chunk.values.errors[...] = np.nan
        rescue(chunk, cases, STAGES[start:])

    return mock.patch("loopdag.scheduler.run.rescue", rescue_all) if start else nullcontext()


def study(name: str, count: int, peer: collier.Collier | None, peer_points: int) -> dict[str, tuple]:
    """For each contender, the true and the claimed errors."""
    points = families.points(name, count, seed=2)
    n = points.lines

    def run(rows=slice(None), first_stage="double", **options):
        with starting_at(first_stage):
            return loopdag.integral(points.chords[rows], points.mass2, n, points.mu2, **options)

    ours, paper = run(), run(method="paper", rescue=False)
    reference = run(first_stage="double_double", rtol=1e-14)
    truth, plain_error = entries(reference), run(rescue=False).error
    rescued = np.flatnonzero(~(plain_error <= RTOL))
    worst = np.unique([*np.argsort(ours.error)[-PRECISE_POINTS:], *np.argsort(plain_error)[-PRECISE_POINTS:]])
    for rows, better in ((rescued, run(rescued, "triple_double", rtol=1e-14)), (worst, run(worst, digits=17))):
        for rank, values in enumerate(entries(better)):
            truth[rank][rows] = values

    found = {"loopdag": ours, 'method="paper", no rescue': paper}
    errors = {label: (true_error(entries(result), truth), result.error) for label, result in found.items()}
    if peer:
        few = replace(points, chords=points.chords[:peer_points])
        finite, estimate, _ = peer.tensors(few, n)
        largest = np.stack([abs(x[:peer_points]).max(axis=1) for x in truth], axis=1)
        true = collier.distance(finite, run(slice(peer_points), rtol=1e-14))
        errors["COLLIER"] = true, (estimate / largest).max(axis=1)
    return errors


def plot(errors: dict[str, tuple], path: Path) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.7 * len(errors) + 0.8, 3.9), layout="constrained")
    edges, axes = np.logspace(-17, 1, 91), figure.subplots(1, len(errors), sharey=True)
    for ax, (label, pair) in zip(axes, errors.items()):
        true, claimed = (np.clip(np.nan_to_num(x, nan=np.inf), 1.1e-17, 9) for x in pair)
        *_, image = ax.hist2d(claimed, true, bins=edges, norm=LogNorm(1, 3000), cmap="viridis_r")
        ax.fill_between([1e-17, RTOL], RTOL, 10, color="#D55E00", alpha=0.12, linewidth=0)
        ax.text(3e-17, 0.3, "wrong without\nsaying so", color="#a04000", va="top", fontsize=9)
        ax.plot([1e-17, 10], [1e-17, 10], color="grey", linewidth=0.8)
        ax.set(xscale="log", yscale="log", xlabel="claimed error", title=f"{label}\n{len(true):,} points")
    axes[0].set_ylabel("true error")
    figure.colorbar(image, ax=axes, label="points", extend="max")
    figure.savefig(path, dpi=110)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, help="the folder of an installed COLLIER")
    parser.add_argument("--points", type=int, default=10_000)
    parser.add_argument("--collier-points", type=int, default=10_000, help="how many of them COLLIER gets")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", loopdag.AccuracyWarning)
    peer = collier.Collier(options.collier) if options.collier else None
    studies = [study(name, options.points, peer, options.collier_points) for name in families.FAMILIES]
    errors = {label: tuple(np.concatenate([s[label][k] for s in studies]) for k in (0, 1)) for label in studies[0]}
    titles = ("points", "wrong at 1e-8", "without saying so", "flagged", "worse than claimed", "largest true / claimed")
    print_row("", *titles, header=True)
    for label, (true, claimed) in errors.items():
        wrong, flagged = ~(true <= RTOL), ~(claimed <= RTOL)
        counts = (len(true), wrong.sum(), (wrong & ~flagged).sum(), flagged.sum(), (true > claimed).sum())
        print_row(label, *(f"{x:,}" for x in counts), f"{np.nanmax(true / claimed):.2g}")
    if options.plot:
        plot(errors, options.plot)
    true, claimed = errors["loopdag"]
    return int(not np.all((true <= RTOL) & (claimed <= RTOL)))


if __name__ == "__main__":
    sys.exit(main())
