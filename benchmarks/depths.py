"""Walks one loop into each region, and draws the true error, the claimed error and the time of loopdag and COLLIER.

The truth is `digits=20` at the momenta before they were rounded to doubles, so a true error holds that rounding too.
Errors are those of the worst rank, and all figures are means over the points. It needs long doubles, as on x86.
"""

import argparse
import warnings
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import collier
import numpy as np
from region_settings import long_batch
from regions import ours, theirs
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import native

WALKS = (
    ("pentagon_massless", "soft"),
    ("pentagon_hjj", "collinear"),
    ("box_top_loop", "forward"),
    ("box_tt", "threshold"),
    ("pentagon_hjj", "heavy"),
    ("hexagon_massless", "planar"),
)
DEPTHS = 10.0 ** -np.arange(1, 15)
COLOURS = {"loopdag": "#0072B2", "COLLIER": "#D55E00"}
PARTS = ("finite", "pole1", "pole2")


class Figures(NamedTuple):
    true: float
    claimed: float
    microseconds: float
    warned: bool = False


def measure(peer: collier.Collier, loop: str, region: str, depth: float, count: int, checked: int) -> list[Figures]:
    """Of loopdag and of COLLIER."""
    long = long_batch(loop, region, depth, count)
    batch = replace(long, chords=long.chords.astype(float))
    exact = np.frompyfunc(lambda x: Fraction(*x.as_integer_ratio()), 1, 1)(long.chords[:checked])
    with warnings.catch_warnings(action="ignore"):
        truth = loopdag.integral(exact, batch.mass2, batch.rank, batch.mu2, digits=20, shell_tolerance=1e-17)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = ours(batch)
        time = seconds(lambda: ours(batch), 2)
    finite, claims, other_time = theirs(peer, batch, count // 8)
    errors = []
    for rank in range(batch.rank + 1):
        want, got = (np.array([getattr(x.at_rank(rank), p)[:checked] for p in PARTS], complex) for x in (truth, result))
        largest, other = abs(want).max(axis=(0, 2)), finite[rank][:checked] + np.pi**2 / 6 * want[2]
        errors.append(
            [abs(got - want).max(axis=(0, 2)), abs(other - want[0]).max(axis=1), claims[:checked, rank]] / largest
        )
    mine, other, other_claim = np.max(errors, axis=0).mean(axis=1)
    return [
        Figures(mine, result.error[:checked].mean(), time / count * 1e6, bool(caught)),
        Figures(other, other_claim, other_time / (count // 8) * 1e6),
    ]


def plot(found: dict[tuple[str, str], np.ndarray], path: Path) -> None:
    """`found` has the axes depth, library and the fields of `Figures`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.3 * len(found), 5.4), layout="constrained")
    axes = figure.subplots(2, len(found), sharex=True, sharey="row", height_ratios=(3, 2), squeeze=False)
    for (loop, region), table, (above, below) in zip(found, found.values(), axes.T):
        for (name, colour), (true, claimed, time, warned) in zip(COLOURS.items(), table.transpose(1, 2, 0)):
            true, claimed = (np.clip(np.nan_to_num(x, nan=1), 1e-17, 1) for x in (true, claimed))
            above.loglog(DEPTHS, true, ".-", color=colour, label=f"{name}, true")
            above.loglog(DEPTHS, claimed, "--", color=colour, label=f"{name}, claimed")
            if name == "loopdag":
                above.plot(DEPTHS[warned > 0], true[warned > 0], "o", mfc="none", color="black", label="loopdag warns")
            below.loglog(DEPTHS, time, ".-", color=colour)
        above.axhline(1e-8, color="grey", linewidth=0.6)
        above.set_title(f"{region}\n{loop}", fontsize=10)
        below.set(xlabel="depth", xlim=(0.3, 3e-15))
    axes[0, 0].set_ylabel("relative error, cut off at 1")
    axes[1, 0].set_ylabel("µs a point")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--collier", type=Path, required=True, help="the folder of an installed COLLIER")
    parser.add_argument("--points", type=int, default=256, help="timed at each depth; COLLIER takes an eighth")
    parser.add_argument("--checked", type=int, default=2, help="of them, for the errors")
    parser.add_argument("--plot", type=Path)
    options = parser.parse_args()
    use_one_core()
    native.POINTS_BEFORE_COMPILING = 0
    peer, found = collier.Collier(options.collier), {}
    print(f"{machine()}\n")
    print_row(
        "loop", "region", "depth", *(f"{x}, {y}" for x in COLOURS for y in ("true", "claimed", "µs")), header=True
    )
    for walk in WALKS:
        rows = []
        for depth in DEPTHS:
            rows.append(measure(peer, *walk, depth, options.points, options.checked))
            print_row(*walk, f"{depth:.0e}", *(f"{x:.2g}" for figures in rows[-1] for x in figures[:3]))
        found[walk] = np.array(rows)
    if options.plot:
        plot(found, options.plot)


if __name__ == "__main__":
    main()
