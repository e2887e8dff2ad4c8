"""How the time to build a plan grows with it, how long the longest lists take to start, and their memory.

Every figure comes from a process of its own, with the kernels compiled. Times are those of the processor.
"""

import gc
import json
import random
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import accumulate, pairwise, permutations, product
from pathlib import Path

import numpy as np
from recorded import LISTS, Process
from timing import machine, print_row

import loopdag
from loopdag.compiler import program_cache

SIZES = (500, 5000)
POINTS = 1024
BUILDS = 5  # of each size in turn, as the smaller takes too little time to be measured once
TOP, BOTTOM = 173.0**2, 4.75**2


def bubbles(count: int) -> Process:
    """No two have a mass in common."""
    diagrams = [loopdag.Diagram([[0, 1], [2, 3]], [2 * k + 1, 2 * k + 2], 1) for k in range(count)]
    return Process("unrelated bubbles", 500.0, 1.0, [0.0] * 4, diagrams)


def triangles_and_boxes(count: int) -> Process:
    """Of rank 2 over five legs, in any order. Every twenty of them bring two new masses."""
    draw, diagrams = random.Random(1), []
    for k in range(count):
        n, legs, model = 3 + k % 2, draw.sample(range(5), 5), k // 20
        cuts = [0, *sorted(draw.sample(range(1, 5), n - 1)), 5]
        masses = [draw.choice([0.0, 100.0 + model]), *[3000.0 + model] * (n - 1)]
        diagrams.append(loopdag.Diagram([legs[a:b] for a, b in pairwise(cuts)], masses, 2))
    return Process("triangles and boxes", 500.0, 1.0, [0.0] * 5, diagrams)


def _rings(legs: int) -> Iterator[tuple[tuple[int, ...], ...]]:
    """The ways to share the legs among two or more vertices, but for a rotation or reflection."""
    for order, cuts in product(permutations(range(legs)), product((False, True), repeat=legs - 1)):
        ends = [0, *(k for k, cut in enumerate(cuts, 1) if cut), legs]
        ring = tuple(order[a:b] for a, b in pairwise(ends))
        if len(ring) > 1 and order[0] == 0 and ring[1] <= ring[-1] and all(list(v) == sorted(v) for v in ring):
            yield ring


def gg_ttbb(count: int = 445) -> Process:
    """Made up, not recorded: a sample of the loops of gluons, tops and bottoms that conserve flavour, up to rank 4."""
    flavour, mass2 = [0, 0, 1, -1, 1j, -1j], {0: 0.0, 1: TOP, -1: TOP, 1j: BOTTOM, -1j: BOTTOM}
    loops = {}
    for ring, first in product(_rings(6), mass2):
        entering = [sum(flavour[leg] for leg in vertex) for vertex in ring]
        lines = list(accumulate(entering[:-1], initial=first))
        if all(x in mass2 for x in (*entering, *lines)):
            loops[ring, tuple(mass2[x] for x in lines)] = None
    sample = random.Random(1).sample(list(loops), count)
    diagrams = [loopdag.Diagram(ring, masses, min(len(ring), 4)) for ring, masses in sample]
    return Process("gg -> ttbb, made up", 1000.0, TOP, [0.0, 0.0, TOP, TOP, BOTTOM, BOTTOM], diagrams)


def longest_list() -> Process:
    return Process.read(max(LISTS, key=lambda path: path.stat().st_size))


FAMILIES = {f.__name__: f for f in (bubbles, triangles_and_boxes, gg_ttbb, longest_list)}


def run(plan: loopdag.Plan, process: Process, points: int) -> loopdag.Results:
    return plan.run(process.momenta(points), process.mu2, scheduler="synchronous")


def build(process: Process) -> list[float]:
    """The nodes, and the seconds for the plan with its graph."""
    len(bubbles(2).plan().graph)  # imports what that takes
    gc.collect()
    start, plan = time.process_time(), process.plan()
    return [len(plan.graph), time.process_time() - start]


def first_run(process: Process) -> list[float]:
    """The seconds, once the graph is built."""
    run((small := bubbles(2)).plan(), small, 1)  # loads the kernels
    len((plan := process.plan()).graph)
    start = time.process_time()
    run(plan, process, 1)
    return [time.process_time() - start]


def start_up(process: Process) -> list[float]:
    """The seconds since this process began."""
    run(process.plan(), process, 1)
    return [time.process_time()]


def memory(process: Process) -> list[float]:
    """In MB. Parts that vanish take none."""
    results = run(process.plan(), process, POINTS)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    ranks = [result.at_rank(rank) for result in results for rank in range(result.rank + 1)]
    held = sum(x.nbytes for r in ranks for x in (r.finite, r.pole1, r.pole2, r.uv, r.error) if x[:100].any())
    return [held / 1e6, (peak - held) / 1e6]


MEASURES = {f.__name__: f for f in (build, first_run, start_up, memory)}


def measured(programs: str, measure: str, family: str, *size: int) -> list[float]:
    """In a new process, which keeps its traced programs in the folder `programs`."""
    command = [sys.executable, __file__, programs, measure, family, *map(str, size)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def measure_here(programs: str, measure: str, family: str, *size: str) -> None:
    program_cache.folder = lambda: Path(programs)
    print(json.dumps(MEASURES[measure](FAMILIES[family](*map(int, size)))))


def main() -> None:
    print(machine(), "\n")
    with tempfile.TemporaryDirectory() as programs:
        measured(programs, "memory", "triangles_and_boxes", 40)  # compiles the kernels
        print_row("family", "diagrams", "nodes", "plan and graph, s", "first run, s", "both, s", header=True)
        for family in (bubbles, triangles_and_boxes):
            builds = [[measured(programs, "build", family.__name__, size) for size in SIZES] for _ in range(BUILDS)]
            small, large = rows = np.mean(builds, axis=0).tolist()
            for size, row in zip(SIZES, rows):
                row += measured(programs, "first_run", family.__name__, size)
                row.append(sum(row[1:]))
                print_row(family(1).name, f"{size:,}", f"{row[0]:,.0f}", *(f"{x:.2f}" for x in row[1:]))
            print_row("ratio", SIZES[1] // SIZES[0], *(f"{b / a:.1f}" for a, b in zip(small, large)))
        print()
        times = ("first process, s", "a later one, s")
        print_row("list", "diagrams", *times, f"result of {POINTS:,} points, MB", "all else, MB", header=True)
        for family in (longest_list, gg_ttbb):
            first, later = (measured(programs, "start_up", family.__name__)[0] for _ in times)
            process, sizes = family(), measured(programs, "memory", family.__name__)
            print_row(process.name, len(process.diagrams), f"{first:.1f}", f"{later:.1f}", *(f"{x:.0f}" for x in sizes))


if __name__ == "__main__":
    measure_here(*sys.argv[1:]) if sys.argv[1:] else main()
