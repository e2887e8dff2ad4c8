"""Turns groups of nodes into arithmetic: each node's rule is called once, and records its steps on the group's tape.

What a group needs from earlier groups stands on its tape as placeholders. Groups that are equal but for the
numbers of their lines share one trace, so tracing grows with the patterns of a plan and not with its diagrams.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass, replace
from itertools import chain, combinations, count, islice, starmap
from typing import NamedTuple, cast

from loopdag.compiler.number import ZERO, Number, column, rounded, size
from loopdag.compiler.tape import COMPILED, DOUBLE, Op, Precision, Tape, current_tape
from loopdag.nodes import kinematics, rules
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.kinematics import Kinematics
from loopdag.nodes.leaves.ray import Ray
from loopdag.nodes.minors import Cayley, Gram
from loopdag.nodes.outcome import Outcome, outcome
from loopdag.nodes.packing import components
from loopdag.nodes.projection import Vector
from loopdag.nodes.six_invariants import in_four_dimensions
from loopdag.nodes.tensor import Received, Tensor
from loopdag.nodes.translation import translation

from .graph import graph_of, identity, target_numbers
from .identity import MOST_LINES, Minors, Node
from .ownership import NO_OWNER
from .plan import Coefficients, Plan
from .reduction import Recipe

Value = Tensor | Gram | Cayley | Ray
Export = dict[int, tuple[int, int]]  # the real numbers of one value: their position on the tape, and their grade


class Group(NamedTuple):
    """Some nodes, in the order of the graph. Its lines are in an order in which equal groups look alike."""

    lines: Lines
    nodes: tuple[Node, ...]
    level: tuple[int, bool] = (0, False)  # groups of one level need nothing from each other


@dataclass(eq=False)
class Trace:
    """The arithmetic of one kind of group. Its nodes are numbered in the order in which they run."""

    tape: Tape
    imports: list[dict[int, int]] = field(default_factory=list)  # for each value from outside, its placeholders
    exports: list[Export] = field(default_factory=list)  # the value of each node, and then the kinematics
    outcomes: list[tuple[int | None, Outcome]] = field(default_factory=list)  # each with the node that it finishes
    values: list[Value | None] = field(default_factory=list)  # of each node
    needs: list[list[int]] = field(default_factory=list)  # for each node, those of its group that it needs


@dataclass(eq=False)
class TracedGroup:
    trace: Trace
    labels: list[str]  # of its nodes; empty for one that is only read
    imports: list[tuple[TracedGroup, int]]  # where each comes from: a group, and the number of its export
    integrals: list[int]  # for each outcome, its number among the plan's integrals


def point_of(plan: Plan) -> Kinematics:
    """Records how a row of the table becomes the kinematics."""
    on_shell = tuple(range(plan.columns.lines)) if plan.sharing or plan.pinned else ()
    point = kinematics.read(plan.pattern, plan.columns, _loops(plan), on_shell)
    if plan.direction:
        point = kinematics.displaced(point, column(plan.columns.width), plan.direction)
    elif current_tape().precision in COMPILED and current_tape().precision != DOUBLE:
        point = replace(point, spare_bits=column(plan.columns.width))  # a rescue says how many bits each point needs
    if not (plan.columns.has_chords or plan.sharing) and len(set(point.pattern.chord)) == 6:
        return in_four_dimensions(point)
    return kinematics.with_twins(point, plan.sharing.twin) if plan.sharing and not plan.direction else point


def _loops(plan: Plan) -> Sequence[Lines]:
    return plan.sharing.loops if plan.sharing else [loop.lines for loop in plan.loops]


def apply_rule(recipe: Recipe, point: Kinematics, value_of: Callable[[Node], Value]) -> Value:
    def substituted(need: object) -> object:
        if isinstance(need, dict):
            return {key: value_of(node) for key, node in need.items()}
        return value_of(need) if isinstance(need, Node) else need

    return recipe.rule(point, recipe.subject, **{name: substituted(need) for name, need in recipe.needs.items()})


def positions(value: object) -> Iterator[int]:
    """Where on the tape the numbers of a node's value stand."""
    if isinstance(value, Number):
        yield from (abs(value.re), abs(value.im))
    elif is_dataclass(value):
        yield from positions([getattr(value, field.name) for field in fields(value)])
    elif isinstance(value, Iterable):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from positions(item)


def _export(numbers: Iterable[Number]) -> Export:
    """Zeros are left out, and signs are taken in, so that equal groups get their inputs in one form."""
    reals = enumerate((part, x.grade) for x in numbers for part in (x.re, x.im))
    return {k: (current_tape().unsigned(part, grade), grade) for k, (part, grade) in reals if part}


def _imported(trace: Trace, export: Export, length: int) -> list[Number]:
    """Placeholders for `length` exported numbers."""
    own = {k: trace.tape.record(Op.INPUT, grade, ((len(trace.imports), k),)) for k, (_, grade) in export.items()}
    trace.imports.append(own)
    grades = {k // 2: grade for k, (_, grade) in export.items()}
    return [Number(own.get(2 * k, 0), own.get(2 * k + 1, 0), grades[k]) if k in grades else ZERO for k in range(length)]


def _shape(export: Export) -> Hashable:
    return tuple(export), tuple(grade for _, grade in export.values())


class _Tracer:
    def __init__(self, plan: Plan, precision: Precision) -> None:
        self.plan, self.precision, self.graph, self.identify = plan, precision, graph_of(plan), identity(plan)
        self.first = TracedGroup(Trace(Tape(precision)), [], [], [])
        with self.first.trace.tape.recording():
            self.point = point_of(plan)
        self.finished, self.has_many_groups = target_numbers(plan), False
        self.exported: dict[Node | Number, tuple[TracedGroup, int]] = {}
        self.kinds: dict[Hashable, tuple[Trace, list[Hashable]]] = {}

    def recipe(self, node: Node) -> Recipe:
        return self.graph.nodes[node]["recipe"]

    def export(self, key: Node | Number) -> Export:
        if isinstance(key, Number) and key not in self.exported:
            with self.first.trace.tape.recording():
                self.first.trace.exports.append(_export([key]))
            self.exported[key] = self.first, len(self.first.trace.exports) - 1
        group, number = self.exported[key]
        return group.trace.exports[number]

    def record(self, trace: Trace, nodes: Sequence[Node], point: Kinematics, imported: Mapping[Node, Value]) -> None:
        values, place = dict[Node, Value](), {node: k for k, node in enumerate(nodes)}
        for k, node in enumerate(nodes):
            values[node] = apply_rule(self.recipe(node), point, lambda x: imported.get(x) or values[self.identify(x)])
            trace.values.append(values[node])
            trace.needs.append([place[needed] for needed in self.graph.pred[node] if needed in place])
            if node in self.finished:
                trace.outcomes.append((k, self.finish(point, node, values)))
        for value in values.values() if self.has_many_groups else ():
            numbers = [*chain(*value.parts), value.error, value.size()] if isinstance(value, Tensor) else []
            trace.exports.append(_export(numbers))

    def finish(self, point: Kinematics, node: Node, values: Mapping[Node, Value]) -> Outcome:
        recipe, value = self.recipe(node), values[node]
        assert isinstance(node, Integral)
        assert isinstance(value, Tensor)
        if recipe.rule is rules.reversal:
            return -self.finish(point, recipe.needs["mirror"], values)
        # A diagram on a Landau singularity keeps only those coefficients that are no worse than logarithmic.
        pattern = point.pattern
        coefficient = isinstance(self.plan.loops[0].wanted, Coefficients) and not self.plan.sharing
        if coefficient and not (pattern.exists(Integral(pattern.lines)) or pattern.exists(node)):
            value = rules.undefined(point, node)
        return outcome(point, node, value)

    def placed(self, group: TracedGroup, nodes: Sequence[Node]) -> TracedGroup:
        """The group, now that it is known which of its nodes is which of the trace."""
        group.labels += [self.graph.nodes[x]["label"] * (x not in self.plan.precomputed) for x in nodes]
        group.integrals += [self.finished[node][0] for node in nodes if node in self.finished]
        self.exported |= {node: (group, k) for k, node in enumerate(nodes)}
        return group

    def are_many(self, lines: Lines) -> bool:
        """The quadrature of a process has all its lines. Most pairs of them never meet in a loop."""
        return len(lines) > MOST_LINES

    def kinematics(self, lines: Lines, change: Callable[[Number], Number]) -> Kinematics:
        """Those of some lines, with each number changed in turn."""
        point = self.point
        chords = {i: tuple(map(change, point.chords[i])) for i in lines}
        mass2 = {i: change(point.mass2[i]) for i in lines}
        pairs = point.invariants if self.are_many(lines) else starmap(point.pair, combinations(lines, 2))
        return replace(
            point,
            chords=cast(Sequence[Vector], chords),  # the rules only index them
            mass2=cast(Sequence[Number], mass2),
            invariants={pair: change(point.invariants[pair]) for pair in pairs if pair in point.invariants},
            twin=point.twin if len(lines) == len(point.chords) else kinematics.itself,
            mu2=change(point.mu2),
            exponent=change(point.exponent),
            spare_bits=change(point.spare_bits),
        )

    def name(self, node: Node, place: Mapping[int, int]) -> tuple[object, ...]:
        """A node as its group sees it."""
        if isinstance(node, Integral):
            return 0, tuple(sorted(place[i] for i in node.lines)), node.rank, node.shift, node.tilde
        return (1, tuple(sorted(place[i] for i in node.lines)), node.gram) if isinstance(node, Minors) else (2,)

    def trace(self, group: Group) -> TracedGroup:
        place, own = {line: k for k, line in enumerate(group.lines)}, set(group.nodes)
        nodes, outside = dict[Hashable, Node](), dict[tuple[object, ...], Node]()
        for node in group.nodes:
            recipe = self.recipe(node)
            needs = {self.name(needed, place): needed for needed in recipe.nodes()}
            outside |= {name: needed for name, needed in needs.items() if self.identify(needed) not in own}
            name = () if recipe.rule is rules.reversal else self.name(node, place)
            nodes[name, recipe.rule, frozenset(needs), node in self.finished] = node
        asked = [outside[name] for name in sorted(outside)]

        numbers, seen = dict[Number, int](), list[int]()  # equal masses, say, are one placeholder

        def note(x: Number) -> Number:
            seen.append(numbers.setdefault(x, len(numbers)))
            return x

        self.kinematics(group.lines, note)
        keys: list[Node | Number] = [*numbers, *map(self.identify, asked)]
        exports = list(map(self.export, keys))
        pattern = None if self.are_many(group.lines) else self.point.pattern.restricted(group.lines)
        kind = (group.level, pattern, frozenset(nodes), tuple(seen), tuple(sorted(outside)), *map(_shape, exports))
        if kind not in self.kinds:
            trace = Trace(Tape(self.precision))
            with trace.tape.recording():
                given = {x: _imported(trace, export, 1)[0] for x, export in zip(numbers, exports)}
                tensors = {x: _tensor(trace, x, export) for x, export in zip(asked, exports[len(numbers) :])}
                self.record(trace, group.nodes, self.kinematics(group.lines, given.__getitem__), tensors)
            self.kinds[kind] = trace, list(nodes)
        trace, order = self.kinds[kind]
        return self.placed(TracedGroup(trace, [], [self.exported[key] for key in keys], []), [nodes[x] for x in order])

    def all(self, first: Group, *others: Group) -> list[TracedGroup]:
        self.has_many_groups = bool(others)
        with self.first.trace.tape.recording():
            self.record(self.first.trace, first.nodes, self.point, {})
        return [self.placed(self.first, first.nodes), *map(self.trace, others)]


def _tensor(trace: Trace, node: Node, export: Export) -> Tensor:
    assert isinstance(node, Integral)
    length = len(components(node.rank))
    *numbers, error, largest = _imported(trace, export, 3 * length + 2)
    finite, ir1, ir2 = (tuple(numbers[k * length : (k + 1) * length]) for k in range(3))
    return Received(node.rank, finite, ir1, ir2, error, largest)


def trace(plan: Plan, groups: Sequence[Group], precision: Precision) -> list[TracedGroup]:
    """Each group comes after those that it needs. The first reads the table of points, and passes the kinematics on."""
    return _Tracer(plan, precision).all(*groups)


@dataclass(frozen=True)
class Following:
    """How the finished tensors of a diagram give those of another."""

    has_part: tuple[tuple[bool, ...], ...]  # for each rank, which of PARTS the source has
    sign: int
    shifted: bool
    labels: tuple[str, ...]  # of each rank; empty where it is a node of the source
    owner: int = field(default=NO_OWNER, compare=False)

    is_process = False


def trace_following(following: Following, precision: Precision) -> list[TracedGroup]:
    """The table holds the errors of the source and its parts, rank by rank.

    For a shift they are followed by the chord and the low words of one line, in the new diagram and in the source.
    """
    trace, sign, columns = Trace(Tape(precision)), following.sign, map(column, count())
    with trace.tape.recording():
        rounding = precision.epsilon * (precision not in COMPILED)  # the source may have had more bits
        errors = [size(next(columns)) + rounding for _ in following.has_part]

        def part(rank: int, present: bool) -> tuple[Number, ...]:
            return tuple(
                rounded(Number(next(columns).re, next(columns).re)) if present else ZERO for _ in components(rank)
            )

        sources = [Outcome([part(r, x) for x in has], errors[r]) for r, has in enumerate(following.has_part)]
        own, own_low, theirs, their_low = (tuple(islice(columns, 4)) for _ in range(4))
        d = tuple(rounded(a + da - sign * (b + db)) for a, da, b, db in zip(own, own_low, theirs, their_low))
        for rank, (source, label) in enumerate(zip(sources, following.labels)):
            if following.shifted and rank:
                source = translation(sources[: rank + 1], sign, d)
            elif sign**rank < 0:
                source = rules.reversal(None, Integral((), rank), source)
            trace.outcomes.append((len(trace.needs) if label else None, source))
            trace.needs += [[]] * bool(label)
    trace.values = [None] * len(trace.needs)
    return [TracedGroup(trace, list(filter(None, following.labels)), [], list(range(len(sources))))]
