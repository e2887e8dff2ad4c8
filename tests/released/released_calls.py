"""The calls that wrote data/, for the tests to repeat. They use public names alone, so the release runs them too.

Cache keys hash the points bit for bit. Points here are read from text, or made by arithmetic that does not round.
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np
import released_numerators as numerators

import loopdag
from loopdag import Diagram, Plan, k

INPUTS, DATA = Path(__file__).with_name("inputs"), Path(__file__).with_name("data")
PROCESS, POINTS = INPUTS / "process.toml", INPUTS / "points.csv"
LIMIT = 5_000_000

P = np.loadtxt(INPUTS / "five_legs.txt").reshape(3, 5, 4)  # on shell up to rounding
Q = np.cumsum(np.concatenate([0 * P[:, :1], P[:, :-1]], axis=1), axis=1)
MASS2 = np.array([0, 0, 0, 2, 1 - 0.125j])
OFF_SHELL = np.array([[5, 0, 0, 3], [-2, 1, 0, 0], [-3, -1, 0, -3]])


def triangles(count):
    """Off-shell momenta, (count, 3, 4)."""
    return OFF_SHELL * (1 + np.arange(count) / 512)[:, None, None]


TRIANGLES = loopdag.chords(triangles(9))
INVARIANTS = (TRIANGLES[:2, :, None] - TRIANGLES[:2, None]) ** 2 @ [1, -1, -1, -1]
PENTAGON = Diagram(range(5), [1, 1, 1, 2, 2], 2)
REVERSED = Diagram([4, 3, 2, 1, 0], [1, 2, 2, 1, 1], 2)  # k -> -k
SHIFTED = Diagram([1, 2, 3, 4, 0], [1, 1, 2, 2, 1], 2)  # k -> k + p_0
BOX = Diagram([2, 3, [4, 0], 1], [1, 2, 2, 1], 2)  # the pentagon without its line 0
MASSLESS_LEGS = dict.fromkeys(range(5), 0.0)


def with_tilde2(momenta, diagram):
    return k.dot(k) + k.tilde2 + k.dot(momenta[:, 2])


integral = loopdag.integral
# Each of these wrote the cache folder of its name.
CACHED = {
    "pentagon": partial(integral, Q, MASS2, 2, 2.0),
    "two_patterns": partial(integral, Q[:, :4], [[1, 1, 1, 2], [0, 1, 1, 2], [1, 1, 1, 2]], 1),
    "two_chunks": partial(loopdag.A0, 1 + np.arange(2050) / 1024),
    "rescued": partial(integral, Q[:, :4], [1, 1, 1, 2], 1, rtol=1e-14),
    "not_rescued": partial(integral, TRIANGLES[:2], [1, 2, 3], 1, rescue=False, shell_tolerance=0.0),
    "invariants": partial(integral, TRIANGLES[:2], [1, 2, 3], 1, invariants=INVARIANTS),
    "paper": partial(integral, Q[:2], MASS2, 1, method="paper"),
    "ktilde2": partial(integral, Q[:2, :4], [1, 1, 1, 2], 2, ktilde2=1),
    "powers": partial(integral, TRIANGLES[:2], [1, 2, 3], 1, powers=[2, 1, 1]),
    "shift": partial(integral, TRIANGLES[:2], [1, 2, 3], 1, shift=1),
    "B0": partial(loopdag.B0, [3, 30], 1, 2 - 0.25j, mu2=4),
    "C0": partial(loopdag.C0, 0, 0, [5, -5], 1, 1, 1),
    "D0": partial(loopdag.D0, 0, 0, 0, 0, 5, [-1, -2], 0, 0, 0, 0),
    "digits": partial(integral, TRIANGLES, [1, 2, 3], 0, digits=20),
    "digits_of_text": partial(loopdag.B0, ["0.1", "1/3"], 1, 2, digits=25),
    "plan": partial(Plan(MASSLESS_LEGS, [PENTAGON]).run, P, 2.0),
    "plan_reversed": partial(Plan(5, [PENTAGON, REVERSED]).run, P[:2]),
    "plan_shifted": partial(Plan(MASSLESS_LEGS, [PENTAGON, SHIFTED]).run, P[:2]),
    "plan_300_points": partial(Plan(3, [Diagram(range(3), [1, 2, 3], 0)]).run, triangles(300)),
    "amplitude": partial(Plan(MASSLESS_LEGS, [BOX]).amplitude, P, with_tilde2),
}
# These wrote nothing. They find all that they need in the folder that is named.
FOUND_WHOLE = {
    "lower_rank": ("pentagon", partial(integral, Q, MASS2, 1, 2.0)),
    "lines_in_another_order": ("pentagon", partial(integral, Q[:, ::-1], MASS2[::-1], 2, 2.0)),
    "first_chunk": ("two_chunks", partial(loopdag.A0, 1 + np.arange(2048) / 1024)),
    "first_chunk_of_digits": ("digits", partial(integral, TRIANGLES[:8], [1, 2, 3], 0, digits=20)),
}
# These find only leaves there.
FOUND_IN_PART = {
    "higher_rank": ("pentagon", partial(integral, Q, MASS2, 3, 2.0)),
    "other_mu2": ("pentagon", partial(integral, Q, MASS2, 2, 3.0)),
    "four_of_the_lines": ("pentagon", partial(integral, Q[:, 1:], MASS2[1:], 2, 2.0)),
    "one_other_mass": ("pentagon", partial(integral, Q, [5, *MASS2[1:]], 2, 2.0)),
    "higher_rank_with_digits": ("digits", partial(integral, TRIANGLES, [1, 2, 3], 1, digits=20)),
    "another_plan": ("plan", partial(Plan(MASSLESS_LEGS, [BOX]).run, P, 2.0)),
    "first_256_points": ("plan_300_points", partial(Plan(3, [Diagram(range(3), [1, 2, 3], 1)]).run, triangles(256))),
}


def of_record(name, rank, stated=False, **options):
    lines = (Path(__file__).parents[1] / "data" / "regions.jsonl").read_text().splitlines()
    record = next(record for record in map(json.loads, lines) if record["id"] == name)
    options |= {"invariants": record["invariants"]} if stated else {}
    return partial(integral, record["chords"], [complex(*m) for m in record["mass2"]], rank, record["mu2"], **options)


# The release got these wrong without saying so, and kept them in the folder of their name.
SPOILT = {
    "box_not_on_shell": of_record("box_jjj-collinear-1e-10", 1),
    "box_with_digits": of_record("box_jjj-collinear-1e-10", 0, digits=20),
    "sum_snapped": of_record("pentagon_w_line-collinear-1e-13", 1),
    "invariants_missed": of_record("pentagon_massless-collinear-1e-13", 0, stated=True, rtol=1e-12),
}

SCAN = {"chunk": 2, "scheduler": "synchronous"}
FINISHED_SCAN = SCAN | {"points": 3, "seed": 5}
# Each was stopped after its first chunk.
HALF_SCANS = {
    "from_a_file": SCAN | {"points": 5, "seed": 5, "numerator": f"{INPUTS / 'traces.py'}:trace", "axes": ["chord"]},
    "own_names": SCAN | {"momenta": POINTS, "numerator": numerators.with_own_names(PROCESS), "atol": 1e-20},
    "a_result": SCAN | {"points": 4, "numerator": numerators.with_a_result()},
}

COMMANDS = {
    **{
        f"eval.{suffix}": ["eval", str(PROCESS), "--momenta", str(POINTS), "--points", "2", "-o"]
        for suffix in ("json", "csv", "npz")
    },
    "process.graphml": ["graph", str(PROCESS), "-o"],
    "pentagon.graphml": ["graph", "--legs", "5", "--rank", "1", "--method", "paper", "-o"],
}


def _stop(finished, points):
    if finished:
        raise KeyboardInterrupt


def write(folder):
    import contextlib
    import subprocess

    folder.mkdir()
    for name, call in CACHED.items():
        call(cache=folder / "caches" / name)
    for name, call in SPOILT.items():
        call(cache=folder / "spoilt_caches" / name)
    loopdag.Cache(folder / "caches" / "C0").limit = LIMIT
    loopdag.scan(PROCESS, folder / "scans" / "finished.zarr", **FINISHED_SCAN)
    for name, options in HALF_SCANS.items():
        with contextlib.suppress(KeyboardInterrupt):
            loopdag.scan(PROCESS, folder / "scans" / f"{name}.zarr", **options, progress=_stop)
    for name, arguments in COMMANDS.items():
        subprocess.run([Path(sys.executable).with_name("loopdag"), *arguments, folder / name], check=True)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
