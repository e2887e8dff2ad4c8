"""Where the time of a point goes, on one core, and what the error bound and the rescue cost.

All parts run fused, so none can be timed alone. Instead we time ever larger programs from the same trace, in turns,
and take the differences of their mean times. These runs are short, so that a drift of a shared machine hits
all alike. The rescue is timed by itself, within whole batches.
"""

import argparse
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from unittest import mock

import families
import numpy as np
from timing import machine, print_row, seconds, use_one_core

import loopdag
from loopdag.compiler import kernel, native
from loopdag.compiler.chain import Chain
from loopdag.compiler.number import ZERO
from loopdag.compiler.programs import assembly
from loopdag.compiler.programs.listing import listing, needed
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.graph import graph_of
from loopdag.dag.identity import Integral, Minors
from loopdag.dag.trace import positions, trace
from loopdag.scheduler import execution, run, schedule
from loopdag.scheduler.groups import groups_of

PARTS = ("minors", "leaves", "recursion", "input and output", "bound", "rescue")  # the first four: a plain run
BATCHES = 5
SHORT_RUN = 2048  # points


def rescue_time(points: families.Points) -> float:
    original, times = run.rescue, list[float]()

    def timed(*arguments: object) -> None:
        times[-1] += seconds(lambda: original(*arguments))

    with mock.patch.object(run, "rescue", timed):
        for chords in 2 * np.split(points.chords, BATCHES):  # the first round traces
            times.append(0.0)
            loopdag.integral(chords, points.mass2, points.lines, points.mu2, scheduler="synchronous")
    return float(np.mean(times[BATCHES:])) / len(chords)


def first_stage_times(points: families.Points, turns: int) -> np.ndarray:
    count = len(points.chords)

    def call() -> loopdag.Result:
        arguments = (points.chords, points.mass2, points.lines, points.mu2)
        return loopdag.integral(*arguments, rescue=False, scheduler="synchronous")

    origin = call()._origin
    ((plan, _),), table = origin.at(0), origin.batch.read(0, count)
    (group,), graph = trace(plan, groups_of(plan, DOUBLE), DOUBLE), graph_of(plan)
    tape, values = group.trace.tape, dict(zip(graph.graph["order"], group.trace.values))
    group.trace.outcomes = [(node, replace(outcome, error=ZERO)) for node, outcome in group.trace.outcomes]
    results = set(positions([outcome for _, outcome in group.trace.outcomes]))
    live = needed(tape, results)

    def unwritten(wanted: Iterable[int]) -> Callable[[], None]:
        code = Chain([assembly.assemble(listing(tape, list(wanted)), DOUBLE, [])])
        rows, nowhere = np.arange(count), np.zeros(0, np.int64)
        return lambda: kernel.run(code, table, rows, np.zeros(0), rows, nowhere, nowhere)

    def up_to(nodes: list[Integral | Minors]) -> Callable[[], None]:
        return unwritten(live.intersection(positions([values[node] for node in nodes])))

    def plain_call() -> None:
        with mock.patch.object(execution, "schedule_of", return_value=plain):
            call()

    minors = [node for node in graph if isinstance(node, Minors)]
    integrals = {node for node in graph if isinstance(node, Integral)}
    leaves = [node for node in integrals if integrals.isdisjoint(graph.predecessors(node))]
    runs = (up_to(minors), up_to(minors + leaves), unwritten(results), plain_call, call)
    plain = schedule._lower("plain", [group], fuse=True)
    _, *times = ([seconds(run) for run in runs] for _ in range(1 + turns))  # the first turn compiles
    return np.diff(np.mean(times, axis=0), prepend=0) / count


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
