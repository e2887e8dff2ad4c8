"""Where the time of a process goes.

All arithmetic runs fused, so no part can be timed alone. We lower the same trace several times, each with the steps of
one more kind of node, and take the differences of the mean times. The rest comes from timers around whole calls.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import accumulate
from time import perf_counter
from unittest import mock

import numpy as np
from recorded import Process
from timing import seconds

from loopdag.compiler import machine
from loopdag.compiler.programs.listing import Listing, needed
from loopdag.compiler.tape import DOUBLE, Precision
from loopdag.dag.graph import graph_of
from loopdag.dag.plan import Plan
from loopdag.dag.trace import positions, trace
from loopdag.scheduler import execution, run, schedule
from loopdag.scheduler.groups import groups_of

SHORT_RUN = 64  # points, so that a drift of a shared machine hits all programs alike
LEAVES = (
    {"ray", "triangle", "box"},
    {"feynman_parameters"},
    {"divergent_triangle", "on_shell_leaf", "massless_leaf"},
)
MINORS = {"gram", "cayley"}
PARTS = (
    *("copying", "quadrature", "tadpoles, bubbles", "other closed forms", "minors", "recursion, bound"),
    *("new memory", "rescue", "Python, input"),
)


def _schedules(plan: Plan) -> Iterator[schedule.Schedule]:
    """With no arithmetic, with the rules of each of LEAVES in turn, with the minors too, and whole."""
    graph, groups = graph_of(plan), groups_of(plan, DOUBLE)
    traced, assemble = trace(plan, groups, DOUBLE), machine.assemble
    first = {id(own.trace.tape.steps): (own.trace, group.nodes) for group, own in reversed(list(zip(groups, traced)))}

    def only(rules: set[str], steps: Listing, precision: Precision, *words: object) -> machine.Program:
        own, nodes = first[id(steps.steps)]
        values = (values for node, values in zip(nodes, own.values) if graph.nodes[node]["rule"] in rules)
        kept = needed(own.tape, positions(values)) if nodes or not rules else range(len(steps.steps))
        parts = {name: [p for p in getattr(steps, name) if p in kept] for name in ("before", "loop", "after")}
        known = {0, 1, *steps.given, *steps.constants, *steps.inputs}.union(*parts.values())
        results, loads, stores = ([(p if p in known else 0, plane) for p, plane in some] for some in words)
        return assemble(replace(steps, **parts), precision, results, loads, stores)

    for rules in accumulate((*LEAVES, MINORS), set.union, initial=set()):
        with mock.patch.object(machine, "assemble", partial(only, rules)):
            lowered = schedule._lower("part", traced, fuse=True)
        yield lowered
    yield schedule.schedule_of(plan, DOUBLE)


def parts(process: Process, batches: list[np.ndarray]) -> np.ndarray:
    """The seconds a point of each of PARTS. The first batch only warms up."""
    plan, spent, first_stages = process.plan(), Counter[str](), []
    schedules, times = list(_schedules(plan._structure.plan)), []

    def timed(name: str, work: Callable, *arguments: object) -> object:
        if name == "evaluate" and arguments[0].sharing:
            first_stages.append(arguments[2:5])
        start, answer = perf_counter(), work(*arguments)
        spent[name] += perf_counter() - start
        return answer

    def again(some: schedule.Schedule) -> float:
        table, rows, values = first_stages[0]
        return seconds(partial(execution._in_place, (some, table, values, 0), rows[:SHORT_RUN])) / len(rows[:SHORT_RUN])

    with ExitStack() as stack:
        for name in ("evaluate", "rescue"):
            stack.enter_context(mock.patch.object(run, name, partial(timed, name, getattr(run, name))))
        for momenta in batches:
            spent.clear()
            first_stages.clear()
            call = seconds(partial(plan.run, momenta, process.mu2, scheduler="synchronous"))
            warm = np.mean([list(map(again, schedules)) for _ in range(len(momenta) // SHORT_RUN)], axis=0)
            whole = np.array([spent["evaluate"], spent["evaluate"] + spent["rescue"], call]) / len(momenta)
            times.append([*warm, *whole])
    return np.diff(np.mean(times[1:], axis=0), prepend=0)
