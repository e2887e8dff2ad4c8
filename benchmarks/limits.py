"""Start-up, growth of time and memory with the points, the gain from a second core, and degenerate points."""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import families
import numpy as np
from timing import machine, print_row, seconds, warm_seconds

import loopdag
from loopdag.scheduler.pools import cores

COUNT = 50_000
SIZES = {"hexagon_top_loop": (10_000, 100_000, 1_000_000), "hexagon_massless": (100_000,), "box_hh": (2_000_000,)}
EXAMPLE = Path(__file__).resolve().parent.parent / "examples" / "hexagon.toml"


def microseconds(chords, mass2, rank, scheduler="synchronous") -> float:
    return warm_seconds(lambda: loopdag.integral(chords, mass2, rank, scheduler=scheduler), 3) / len(chords) * 1e6


def degenerate() -> None:
    random = np.random.default_rng(1)
    energy, mass = random.uniform(130, 1000, COUNT), random.uniform(1, 2, COUNT)
    top, zero = np.full(4, 173.0**2), np.zeros(COUNT)

    def forward(final_mass: float) -> np.ndarray:
        rows = [[zero] * 4, [energy, zero, zero, energy], [2 * energy, zero, zero, zero]]
        return np.moveaxis([*rows, [energy, zero, zero, np.sqrt(energy**2 - final_mass**2)]], -1, 0)

    box = families.points("box_hh", COUNT).chords
    at_rest = np.moveaxis([[zero] * 4, [mass, zero, zero, zero], [mass, zero, zero, zero]], -1, 0)
    generic = {4: microseconds(box, top, 4), 3: microseconds(box[:, :3], top[:3], 3)}
    cases = {
        "box, zero momenta, four masses": (0 * box, random.uniform(1, 100, (COUNT, 4))),
        "box, zero momenta, equal masses": (0 * box, mass[:, None] * np.ones(4)),
        "box, forward, massless legs": (forward(0), top),
        "box, forward, gg -> HH": (forward(125), top),
        "triangle, g-2 with a photon": (at_rest, np.stack([zero, mass**2, mass**2], axis=-1)),
        "triangle, g-2 with a heavy boson": (at_rest, np.stack([100 * mass, mass**2, mass**2], axis=-1)),
    }
    print_row("full rank", "µs a point", "over a generic point", header=True)
    for label, (chords, mass2) in cases.items():
        time = microseconds(chords, mass2, chords.shape[1])
        print_row(label, f"{time:.1f}", f"{time / generic[chords.shape[1]]:.1f}")


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:

        def process(*arguments) -> None:
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            subprocess.run([sys.executable, "-c", *arguments], env=environment, capture_output=True, check=True)

        evaluate = ("from loopdag.cli.main import app; app()", "eval", EXAMPLE)
        print_row("a whole process", "seconds", header=True)
        print_row("`import loopdag`", f"{seconds(lambda: process('import loopdag'), 3):.2f}")
        print_row("the first `loopdag eval` after installation", f"{seconds(lambda: process(*evaluate)):.1f}")
        print_row("a later one", f"{seconds(lambda: process(*evaluate), 3):.1f}")


def threads() -> None:
    print_row("rank-6 hexagons", f"{cores()} threads over one", header=True)
    for count in (20_000, 100_000):
        points = families.points("hexagon_top_loop", count)
        runs = [[microseconds(points.chords, points.mass2, 6, x) for x in ("synchronous", "threads")] for _ in range(2)]
        one, all_cores = np.mean(runs, axis=0)
        print_row(f"{count:,}", f"{one / all_cores:.2f}")


def growth(name: str, count: int) -> None:
    """In a process of its own, as the peak cannot be reset. Parts that vanish take no memory."""
    few = families.points(name, 10_000)
    chords, kept = np.tile(few.chords, (count // 10_000, 1, 1)), []
    loopdag.integral(few.chords, few.mass2, few.lines)
    time = seconds(lambda: kept.append(loopdag.integral(chords, few.mass2, few.lines)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    ranks = [kept[0].at_rank(rank) for rank in range(few.lines + 1)]
    held = sum(x.nbytes for r in ranks for x in (r.finite, r.pole1, r.pole2, r.uv, r.error) if x[:100].any())
    rest = peak - held - chords.nbytes
    print_row(name, f"{count:,}", f"{time / count * 1e6:.1f}", f"{held / 1e6:,.0f}", f"{rest / 1e6:.0f}")


def main() -> None:
    print(machine(), "\n")
    print_row("family", "points", "µs a point", "result, MB", "all else but the input, MB", header=True)
    for name, counts in SIZES.items():
        subprocess.run([sys.executable, __file__, name, "20000"], check=True, capture_output=True)  # traces, compiles
        for count in counts:
            subprocess.run([sys.executable, __file__, name, str(count)], check=True)
    for table in (start_up, threads, degenerate):
        print()
        table()


if __name__ == "__main__":
    growth(sys.argv[1], int(sys.argv[2])) if len(sys.argv) == 3 else main()
