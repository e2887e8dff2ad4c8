"""Where the time of a point goes, on one core, and what the error bound and the rescue cost.

All parts run fused, so none can be timed alone. Instead we time ever larger programs from the same trace, in turns,
and take the differences of their shortest runs. These runs are short, so that some fall into a quiet moment of a
shared machine. The rescue is timed by itself, within whole batches.
"""

import argparse
import warnings
from dataclasses import replace
from unittest import mock

import families
import numpy as np
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import kernel, native
from loopdag.compiler.listing import needed
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.identity import Integral, Minors
from loopdag.dag.trace import graph_of, positions, trace
from loopdag.scheduler import lowering, rescue

PARTS = ("minors", "leaves", "recursion", "input and output", "bound", "rescue")  # the first four: a plain run
BATCHES = 5
SHORT_RUN = 2048  # points


def rescue_time(points: families.Points) -> float:
    """The median of some batches, as in speed.py."""
    original, times = rescue._Wave.rescue, []

    def timed(*arguments) -> None:
        times[-1] += seconds(lambda: original(*arguments))

    with mock.patch.object(rescue._Wave, "rescue", timed):
        for chords in 2 * np.split(points.chords, BATCHES):  # the first round traces
            times.append(0.0)
            loopdag.integral(chords, points.mass2, points.lines, points.mu2, scheduler="synchronous")
    return np.median(times[BATCHES:]) / len(chords)


def first_stage_times(points: families.Points, turns: int) -> np.ndarray:
    count = len(points.chords)

    def call() -> loopdag.Result:
        arguments = (points.chords, points.mass2, points.lines, points.mu2)
        return loopdag.integral(*arguments, rescue=False, scheduler="synchronous")

    origin = call()._origin
    ((job, _),), table = origin.at(0), origin.batch.read(0, count)
    traced, graph = trace(job, DOUBLE), graph_of(job)
    plain = lowering.finisher(traced.tape, [replace(outcome, error=0) for outcome in traced.outcomes])
    live = needed(traced.tape.steps, (p for outcome in traced.outcomes for part in outcome.parts for p in part))

    def up_to(nodes: list):
        results = live.intersection(positions([traced.values[node] for node in nodes]))
        return unwritten(lowering.program_for(traced.tape, [(p, 0) for p in results]))

    def unwritten(program):
        rows, nowhere = np.arange(count), np.zeros(0, np.int64)
        program = replace(program, result_at=nowhere)
        return lambda: kernel.run(program, table, rows, np.zeros(0), rows, nowhere, nowhere)

    def plain_call() -> None:
        with mock.patch.object(lowering, "fused", return_value=plain):
            call()

    minors = [node for node in graph if isinstance(node, Minors)]
    integrals = {node for node in graph if isinstance(node, Integral)}
    leaves = [node for node in integrals if integrals.isdisjoint(graph.predecessors(node))]
    runs = (up_to(minors), up_to(minors + leaves), unwritten(plain.program), plain_call, call)
    shortest = np.min([[seconds(run) for run in runs] for _ in range(turns)], axis=0)
    return np.diff(shortest, prepend=0) / count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=20_000)
    parser.add_argument("--turns", type=int, default=20, help="of the short runs")
    parser.add_argument("--only", default="", help="the families with this in their name")
    options = parser.parse_args()
    use_one_core()
    warnings.simplefilter("ignore", loopdag.AccuracyWarning)
    native.POINTS_BEFORE_COMPILING = 0
    print(f"Microseconds a point, at full rank; {machine()}\n")
    print_row("family", *PARTS, "all over a plain run", header=True)
    for name in (name for name in families.FAMILIES if options.only in name):
        first_stage = first_stage_times(families.points(name, SHORT_RUN), options.turns)
        rescued = rescue_time(families.points(name, options.points * BATCHES))
        times = np.append(first_stage, rescued) * 1e6
        print_row(name, *(f"{x:.1f}" for x in times), f"{times.sum() / times[:4].sum():.2f}")


if __name__ == "__main__":
    main()
