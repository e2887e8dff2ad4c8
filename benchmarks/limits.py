"""The cost of degenerate points and of single calls, the gain from threads, and the memory beside the result."""

import resource
import subprocess
import sys

import families
import numpy as np
from timing import machine, print_row, seconds

import loopdag

COUNT = 50_000
MEMORY_SIZES = (("hexagon_top_loop", 20_000), ("hexagon_top_loop", 400_000), ("box_hh", 2_000_000))


def microseconds(chords, mass2, rank, scheduler="synchronous") -> float:
    return seconds(lambda: loopdag.integral(chords, mass2, rank, scheduler=scheduler), 3) / len(chords) * 1e6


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


def calls_and_threads() -> None:
    points = families.points("hexagon_top_loop", 20_000)
    one, all_cores = (microseconds(points.chords, points.mass2, 6, x) for x in ("synchronous", "threads"))
    loop = seconds(lambda: [loopdag.integral(q, points.mass2, 6) for q in points.chords[:300]], 2) / 300
    print(
        f"\nRank-6 hexagons: threads give {one / all_cores:.2f} times one core. One a call takes {loop * 1e3:.1f} ms.\n"
    )


def memory(name: str, count: int) -> None:
    """In a process of its own, as the peak cannot be reset. Parts that vanish take no memory."""
    few = families.points(name, 20_000)
    chords = np.tile(few.chords, (count // 20_000, 1, 1))
    result = loopdag.integral(chords, few.mass2, few.lines)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    ranks = [result.at_rank(rank) for rank in range(few.lines + 1)]
    held = sum(x.nbytes for r in ranks for x in (r.finite, r.pole1, r.pole2, r.uv, r.error) if x[:100].any())
    print_row(name, f"{count:,}", f"{held / 1e6:,.0f}", f"{(peak - held - chords.nbytes) / 1e6:.0f}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        memory(sys.argv[1], int(sys.argv[2]))
    else:
        print(machine(), "\n")
        print_row("family", "points", "result, MB", "all else but the input, MB", header=True)
        for name, count in MEMORY_SIZES:
            subprocess.run([sys.executable, __file__, name, str(count)], check=True)
        print()
        degenerate()
        calls_and_threads()
