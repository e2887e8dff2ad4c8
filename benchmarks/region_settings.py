"""Loops of real processes in the corners of phase space, in GeV. `phase_space.py` says what a depth is."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import phase_space

TOP, BOTTOM, HIGGS = 173.0**2, 4.75**2, 125.0**2
W, Z = 6461.748225 - 167.602725j, 8315.17839376 - 227.53129952j


@dataclass(frozen=True)
class Batch:
    name: str
    chords: np.ndarray
    mass2: np.ndarray
    rank: int
    mu2: float
    invariants: np.ndarray  # with the legs exactly on shell, as COLLIER needs them


@dataclass(frozen=True)
class Loop:
    """Legs 0 and 1 are the beams. Without `vertices`, each leg has its own, in order."""

    final_mass2: Sequence[float]
    mass2: Sequence[complex]
    vertices: Sequence[Sequence[int]] = ()
    sqrt_s: float = 1000.0


LOOPS = {
    "box_jjj": Loop([0] * 3, [0] * 4, [[0, 1], [2], [3], [4]]),
    "box_hjj": Loop([0] * 3, [TOP] * 4, [[0, 1], [2], [3], [4]]),
    "box_top_loop": Loop([0, 0], [TOP] * 4),
    "box_split_masses": Loop([0, 0], [TOP * (1 - 1e-6 * k) for k in (3, 2, 0, 5)]),
    "box_hh": Loop([HIGGS] * 2, [TOP] * 4, sqrt_s=600),
    "box_hh_crossed": Loop([HIGGS] * 2, [TOP] * 4, [[0], [2], [1], [3]], 600),
    "box_tt": Loop([TOP] * 2, [0, 0, 0, TOP], sqrt_s=600),
    "pentagon_massless": Loop([0] * 3, [0] * 5),
    "pentagon_hjj": Loop([HIGGS, 0, 0], [TOP] * 5),
    "hexagon_massless": Loop([0] * 4, [0] * 6),
    "hexagon_top_loop": Loop([0] * 4, [TOP] * 6),
    "hexagon_4f_complex": Loop([0] * 4, [W, 0, W, 0, Z, 0], sqrt_s=500),
    "hexagon_ttbb": Loop([TOP, TOP, BOTTOM, BOTTOM], [0, 0, 0, TOP, 0, BOTTOM]),
}
# For each region, the loops and their depths. Forward is `initial` for two final legs.
SETTINGS = {
    "soft": {
        "box_hjj": 1e-9,
        "pentagon_hjj": 1e-6,
        "pentagon_massless": 1e-5,
        "hexagon_top_loop": 1e-6,
        "hexagon_4f_complex": 1e-4,
    },
    "collinear": {"box_jjj": 1e-8, "pentagon_hjj": 1e-8, "hexagon_top_loop": 1e-9, "hexagon_massless": 1e-6},
    "initial": {"pentagon_massless": 1e-8, "hexagon_top_loop": 1e-7},
    "forward": {"box_top_loop": 1e-10, "box_hh_crossed": 0, "box_tt": 1e-6},
    "threshold": {"hexagon_ttbb": 1e-6},
    "loop_threshold": {"box_hh": 1e-6},
    "heavy": {"box_top_loop": 1e-6, "box_split_masses": 1e-6, "pentagon_hjj": 1e-4, "hexagon_top_loop": 1e-10},
    "planar": {"hexagon_massless": 1e-8, "hexagon_4f_complex": 1e-4, "hexagon_top_loop": 0},
}


def long_batch(loop_name: str, region: str, depth: float, count: int, seed: int = 1) -> Batch:
    """At the rank of its number of lines, with chords in long doubles."""
    loop = LOOPS[loop_name]
    mass2, n = np.array(loop.mass2), len(loop.mass2)
    mass2 = mass2 * loop.sqrt_s**2 / TOP / depth if region == "heavy" else mass2 * 1.0
    sqrt_s = 2 * np.sqrt(TOP * (1 + depth)) if region == "loop_threshold" else loop.sqrt_s
    legs = phase_space.momenta(region.replace("forward", "initial"), depth, count, sqrt_s, loop.final_mass2, seed)
    vertices = loop.vertices or [[leg] for leg in range(n)]
    q = phase_space.chords(legs, vertices)
    s = ((q[:, :, None] - q[:, None]) ** 2 @ np.array([1, -1, -1, -1])).astype(float)
    for j, (leg, *more) in enumerate(vertices):
        if not more:
            s[:, j, (j + 1) % n] = s[:, (j + 1) % n, j] = [0, 0, *loop.final_mass2][leg]
    return Batch(f"{loop_name}-{region}-{depth:.0e}", q, mass2, n, 1e5, s)


def own_batches(count: int) -> Iterator[Batch]:
    for region, loops in SETTINGS.items():
        for name, depth in loops.items():
            batch = long_batch(name, region, depth, count)
            yield replace(batch, chords=batch.chords.astype(float))


def listed_batches(path: Path, count: int) -> Iterator[Batch]:
    """From a JSON list with the fields of `Batch`, where a mass is [re, im]. Its points repeat to fill a batch."""
    for x in json.loads(path.read_text()):
        rows, mass2 = np.arange(count) % len(x["chords"]), np.real_if_close(np.array(x["mass2"]) @ [1, 1j])
        yield Batch(x["name"], np.array(x["chords"])[rows], mass2, x["rank"], x["mu2"], np.array(x["invariants"])[rows])
