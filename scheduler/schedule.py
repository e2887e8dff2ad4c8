"""A schedule says which programs run in which order, for which groups of nodes, and what they pass to each other.

It is plain data. The groups of one kind share a program and make one step. Each writes what later groups need
into slots of its own in a workspace.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine, program_cache
from loopdag.compiler.building import BUILDING
from loopdag.compiler.programs.listing import leave_out_unused, listing
from loopdag.compiler.programs.program import Program
from loopdag.compiler.tape import COMPILED, DOUBLE, Op, Precision
from loopdag.dag.collector import collector_paused
from loopdag.dag.graph import target_numbers
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.dag.trace import Export, Following, Trace, TracedGroup, positions, trace, trace_following
from loopdag.nodes.outcome import ERROR

from .groups import groups_of
from .values import Rows

SAMPLES = 80  # typical turns of a program's loop


@dataclass(frozen=True)
class Step:
    program: machine.Program
    labels: list[list[str]]  # the nodes of each group
    loads: Rows  # (groups, loads): slots
    stores: Rows  # the first slot of each group
    integral: Rows  # (groups, results); with the next two, where each result goes in `Values`
    part: Rows
    column: Rows

    @cached_property
    def nodes(self) -> int:
        return sum(map(len, self.labels))


class Linked(NamedTuple):
    """Some steps as one call of the machine. Their arrays stand one after the other."""

    programs: machine.Programs
    passing: tuple[Rows, Rows, Rows]  # loads, stores, and the number of groups
    results: tuple[Rows, Rows, Rows]  # part, integral and column
    first_group: Rows  # where the results of each step's first group stand among these
    nodes: int


def link(steps: Sequence[Step]) -> Linked:
    def joined(arrays: Iterable[NDArray[Any]]) -> Rows:
        return np.concatenate([x.ravel() for x in arrays])

    groups = np.array([len(step.stores) for step in steps])
    part = joined(np.tile(step.part, len(step.stores)) for step in steps)
    column = joined(np.tile(step.column, len(step.stores)) for step in steps)
    return Linked(
        machine.chained([step.program for step in steps]),
        (joined(step.loads for step in steps), joined(step.stores for step in steps), groups),
        (part, joined(step.integral for step in steps), column),
        np.flatnonzero(joined(np.arange(step.integral.size) < len(step.part) for step in steps)),
        sum(step.nodes for step in steps),
    )


@dataclass(frozen=True)
class Schedule:
    name: str  # of its tasks
    steps: list[Step]
    slots: int
    blocks: tuple[Rows, Rows]  # the parts and integrals that it writes
    copies: Sequence[list[int]] = ()  # integrals that are one node: the first is written, and copied to the others

    @cached_property
    def linked(self) -> Linked:
        return link(self.steps)

    @cached_property
    def cost(self) -> int:
        """The words of compiled code that one point takes."""
        programs = [(step.program, len(step.labels)) for step in self.steps if isinstance(step.program, Program)]
        return sum(groups * (len(p.code) + SAMPLES * (p.loop_end - p.loop_start)) for p, groups in programs)

    def __str__(self) -> str:
        rows = (f"{len(step.labels):5} x  {', '.join(step.labels[0]) or 'no node'}" for step in self.steps)
        return "\n".join([f"{self.name}: {len(self.steps)} steps, {self.slots} slots", *rows])


class _Piece(NamedTuple):
    """The part of a trace that one program computes. A key that is a tuple names a node of the same group."""

    nodes: Sequence[int]
    imports: Mapping[Hashable, Mapping[int, int]]
    exports: Mapping[Hashable, Export]
    outputs: list[tuple[int, int, int, int]]  # position, outcome, part and column of all that is not zero by structure


def _outputs(traced: Trace) -> list[tuple[int, int, int, int]]:
    found = []
    for k, (_, outcome) in enumerate(traced.outcomes):
        for part, numbers in enumerate(outcome.parts):
            reals = enumerate((position, x.grade) for x in numbers for position in (x.re, x.im))
            found += [(traced.tape.unsigned(*real), k, part, column) for column, real in reals if real[0]]
        found += [(outcome.error.re, k, ERROR, 0)] * bool(outcome.error)
    return found


def _whole(kinds: Mapping[Trace, list[TracedGroup]]) -> dict[Trace, tuple[_Piece, set[int]]]:
    """Each trace as one piece, and its live steps. The rules need only some components of most tensors."""
    wanted, pieces = defaultdict[tuple[Trace, int], set[int]](set), {}
    for traced, groups in reversed(list(kinds.items())):
        exports = {n: {k: export[k] for k in sorted(wanted[traced, n])} for n, export in enumerate(traced.exports)}
        outputs = _outputs(traced)
        results = [p for export in exports.values() for p, _ in export.values()] + [output[0] for output in outputs]
        live = leave_out_unused(traced.tape, results)
        imports = {n: {k: p for k, p in given.items() if p in live} for n, given in enumerate(traced.imports)}
        for n, given in imports.items():
            for source in {(group.imports[n][0].trace, group.imports[n][1]) for group in groups}:
                wanted[source] |= given.keys()
        pieces[traced] = _Piece(range(len(traced.needs)), dict(imports.items()), dict(exports.items()), outputs), live
    return pieces


def _node_by_node(traced: Trace, whole: _Piece, live: set[int]) -> Iterator[_Piece]:
    """The same steps of the same tape, so the bits do not change."""
    steps, nodes = traced.tape.steps, whole.nodes
    used = (sorted(live.intersection(positions(value))) for value in traced.values)
    held = [{p: (p, steps[p].grade) for p in own if steps[p].op < Op.CONSTANT} for own in used]

    def outputs(node: int | None) -> list[tuple[int, int, int, int]]:
        return [output for output in whole.outputs if traced.outcomes[output[1]][0] == node]

    if (kinematics := {n: export for n, export in whole.exports.items() if n not in nodes}) or outputs(None):
        yield _Piece([], whole.imports, kinematics, outputs(None))
    for k in nodes:
        imports = dict(whole.imports) | {(j,): {p: p for p in held[j]} for j in traced.needs[k]}
        yield _Piece([k], imports, {(k,): held[k], k: whole.exports.get(k, {})}, outputs(k))


class _Workspace:
    """Hands out slots, and remembers where each value stands."""

    def __init__(self) -> None:
        self.slots = 0
        self.first: dict[tuple[TracedGroup, Hashable], int] = {}
        self.offsets: dict[tuple[Trace, Hashable], dict[int, int]] = {}

    def step(self, traced: Trace, piece: _Piece, groups: list[TracedGroup]) -> Step:
        tape, stores = traced.tape, list[tuple[int, int]]()
        for key, export in piece.exports.items():
            offsets = self.offsets[traced, key] = {}
            for k, (p, grade) in export.items():
                offsets[k] = len(stores)
                stores += [(p, plane) for plane in range(machine.planes(grade, tape.precision))]
        results = [(output[0], 0) for output in piece.outputs]
        given = {p: (key, k) for key, values in piece.imports.items() for k, p in values.items()}
        steps = listing(tape, [p for p, _ in results + stores], given)
        loads = defaultdict[Hashable, list[tuple[int, int]]](list)
        for p in steps.given:
            loads[given[p][0]] += [(p, plane) for plane in range(machine.planes(tape.steps[p].grade, tape.precision))]

        @cache
        def within(key: Hashable, source: Trace, their_key: Hashable) -> Rows:
            return np.array([self.offsets[source, their_key][given[p][1]] + plane for p, plane in loads[key]])

        def slots(group: TracedGroup, key: Hashable) -> Rows:
            source, their_key = group.imports[key] if isinstance(key, int) else (group, key)
            return self.first[source, their_key] + within(key, source.trace, their_key)

        first, none = self.slots + len(stores) * np.arange(len(groups)), np.zeros(0, np.int64)
        _, outcome, part, column = np.array(piece.outputs, np.int64).reshape(-1, 4).T.copy()
        step = Step(
            machine.assemble(steps, tape.precision, results, [x for words in loads.values() for x in words], stores),
            [[group.labels[k] for k in piece.nodes if group.labels[k]] for group in groups],
            np.array([np.concatenate([none, *(slots(group, key) for key in loads)]) for group in groups]),
            first,
            np.array([group.integrals for group in groups], np.int64)[:, outcome],
            part,
            column,
        )
        self.first |= {(group, key): at for group, at in zip(groups, first.tolist()) for key in piece.exports}
        self.slots += len(stores) * len(groups)
        return step


def _lower(name: str, groups: list[TracedGroup], fuse: bool, copies: Sequence[list[int]] = ()) -> Schedule:
    kinds, workspace, steps = defaultdict[Trace, list[TracedGroup]](list), _Workspace(), list[Step]()
    for group in groups:
        kinds[group.trace].append(group)
    wholes = _whole(kinds)
    for traced, members in kinds.items():
        pieces = [wholes[traced][0]] if fuse else _node_by_node(traced, *wholes[traced])
        steps += [workspace.step(traced, piece, members) for piece in pieces]
    blocks = {x for step in steps for row in step.integral.tolist() for x in zip(step.part.tolist(), row)}
    part, integral = np.array(sorted(blocks), np.int64).reshape(-1, 2).T
    return Schedule(name, steps, workspace.slots, (part, integral), copies)


def _traced(plan: Plan, precision: Precision, fuse: bool) -> Schedule:
    name = "plan" if plan.sharing else f"integrals_{len(plan.loops[0].lines)}_rank_{plan.loops[0].wanted.rank}"
    name += "" if precision == DOUBLE else "_rescue" if precision in COMPILED else "_multiprecision"
    copies = [numbers for numbers in target_numbers(plan).values() if len(numbers) > 1]
    return _lower(name, trace(plan, groups_of(plan, precision), precision), fuse, copies)


@collector_paused()
def _build(plan: Plan, precision: Precision, fuse: bool) -> Schedule:
    key = repr((plan, precision)) if fuse and precision in COMPILED else None
    return program_cache.kept(
        key, partial(_traced, plan, precision, fuse), lambda x: (step.program for step in x.steps)
    )


_compact, _bulky = owned(512)(_build), owned(12)(_build)


def schedule_of(plan: Plan, precision: Precision, fuse: bool = True) -> Schedule:
    """With `fuse` false, each node is a group."""
    with BUILDING:
        return (_compact if fuse and precision in COMPILED else _bulky)(plan, precision, fuse)


@owned(256)
def schedule_of_following(following: Following, precision: Precision, fuse: bool) -> Schedule:
    return _lower("translation" if following.shifted else "reversal", trace_following(following, precision), fuse)
