"""Joins the programs of an amplitude through one workspace, and runs them on the tensors of a chunk.

First come the externals, then a contraction for each family of diagrams, and last their sum. Families and helicities
of one kind are groups of one program. The tensors of all families may not fit the processor's cache, so they take
turns in the same slots, a batch at a time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.building import BUILDING
from loopdag.compiler.chain import CACHE_LINE
from loopdag.compiler.jit import compiled
from loopdag.compiler.kernel import Workspace, prefetch
from loopdag.compiler.machine import Table
from loopdag.compiler.number import Number
from loopdag.compiler.programs.listing import listing
from loopdag.compiler.programs.program import LANES
from loopdag.compiler.tape import WORKING, Precision, Tape
from loopdag.dag.collector import collector_paused
from loopdag.dag.contraction.externals import Externals
from loopdag.dag.contraction.programs import GRADES, Kind, common_codes, contraction, planes, total
from loopdag.dag.expression import Shape
from loopdag.dag.formula import Entries, Formula, numbers_of, skeleton_of, with_shift_in_chords
from loopdag.dag.ownership import owned
from loopdag.dag.plan import Plan
from loopdag.dag.routings import Family
from loopdag.dag.sharing import Chord
from loopdag.nodes.outcome import ERROR

from ..execution import passes
from ..values import Numbers, Rows, Values

WORKSPACE_BYTES = 1 << 21  # the contractions read it once, just after it is written


class Structure(NamedTuple):
    """Of an amplitude."""

    families: tuple[Family, ...]
    formulas: tuple[Formula, ...]
    shape: Shape  # at one point
    masses: int  # how many squared masses its table has


class Batch(NamedTuple):
    """One call of the machine, on the tensors of some families."""

    blocks: tuple[Rows, Rows, Rows]  # the part and the integral of each block of tensors, and its first slot
    programs: machine.Programs
    passing: tuple[Rows, Rows, Rows]  # loads, stores, and the number of groups


class Linked(NamedTuple):
    batches: list[Batch]
    slots: int
    errors: Rows  # (entries, families): the slot of each one's error


class _Step(NamedTuple):
    """A program with its groups. A load of an external is the complement of its number."""

    program: machine.Program
    loads: list[int]
    stores: list[int]


class _Group(NamedTuple):
    """One family, at one entry of the amplitude or at all."""

    family: int
    entries: Sequence[int]
    inputs: list[int]


def _at(values: Entries, looped: tuple[int | None, ...], entry: tuple[int, ...]) -> Entries:
    index = dict(zip(looped, entry))
    return np.ravel(values[tuple(index.get(axis, slice(None)) for axis in range(values.ndim))])


def _routed(formula: Formula, shift: Chord) -> tuple[Formula, Chord]:
    shifted = with_shift_in_chords(formula, shift) if any(shift) else None
    return (formula, shift) if shifted is None else (shifted, (0,) * len(shift))


def _groups(plan: Plan, structure: Structure, written: NDArray[np.bool_]) -> Iterator[tuple[Kind, _Group]]:
    """It records the externals on the current tape."""
    families, formulas, shape, masses = structure
    externals = Externals(len(families[0].members[0].shift), masses)
    for number, (members, loops) in enumerate(families):
        own, shifts = zip(*(_routed(formulas[member.diagram], member.shift) for member in members))
        numbers, skeletons = [numbers_of(x, externals.entry) for x in own], list(map(skeleton_of, own))
        integrals = (
            (tilde, rank, tuple(np.flatnonzero(written[:ERROR, k]).tolist()))
            for tilde, loop in enumerate(loops)
            for rank, k in enumerate(range(plan.spans[loop].start, plan.spans[loop].stop))
        )
        signs = (member.sign for member in members)
        looped = bool(own[0][-1].looped)
        together = 1 if looped else math.prod(shape)
        kind = Kind(tuple(zip((x for x, _ in skeletons), signs)), tuple(x for x in integrals if x[2]), together)
        for k, entry in enumerate(np.ndindex(shape if looped else ())):
            inputs = list[Number]()
            for shift, formula, found, (_, steps) in zip(shifts, own, numbers, skeletons):
                inputs += externals.momentum(shift)
                inputs += (x for step in steps for x in _at(found[step], formula[step].looped, entry))
            positions = [p for x in inputs for p in externals.external(x)]
            yield kind, _Group(number, range(k, k + together), positions)


class _Linker:
    """Hands out slots. Those of the tensors stand first. Those of the externals are known last, and so stand last."""

    def __init__(
        self, plan: Plan, families: Sequence[Family], written: NDArray[np.bool_], precision: Precision
    ) -> None:
        self.plan, self.families, self.precision = plan, families, precision
        self.words = len(planes(WORKING, precision))
        self.offsets = list(accumulate((len(planes(grade, precision)) for grade in GRADES), initial=0))
        self.externals = dict[tuple[int, int], int]()
        self.values: dict[tuple[int, int], int] = {}  # the first slot of each family at each entry
        self.batch: list[int] = []  # of each family
        self.free: list[int] = []  # the next slot for the tensors of each family
        self.slots = batch = used = 0
        for family in families:
            spans = (plan.spans[loop] for loop in family.loops)
            length = sum(self._width(*x) for span in spans for x in np.argwhere(written[:, span]).tolist())
            if used and 8 * LANES * (used + length) > WORKSPACE_BYTES:
                batch, used = batch + 1, 0
            self.batch.append(batch)
            self.free.append(used)
            used += length
            self.slots = max(self.slots, used)
        self.blocks: list[dict[tuple[int, int], int]] = [{} for _ in range(batch + 1)]
        self.steps: list[list[_Step]] = [[] for _ in self.blocks]

    def _width(self, part: int, rank: int) -> int:
        return 1 if part == ERROR else 2 * self.words * math.comb(rank + 3, 3)

    def _take(self, count: int) -> int:
        self.slots += count
        return self.slots - count

    def _tensor(self, family: int, name: tuple[int, int, int, int], plane: int) -> int:
        tilde, rank, part, column = name
        block = part, self.plan.spans[self.families[family].loops[tilde]].start + rank
        if block not in (blocks := self.blocks[self.batch[family]]):
            blocks[block] = self.free[family]
            self.free[family] += self._width(part, rank)
        return blocks[block] + self.words * column + plane

    def add_contraction(self, kind: Kind, groups: list[_Group]) -> None:
        codes, positions = common_codes(np.array([group.inputs for group in groups]))
        program, names = contraction(kind, codes, self.precision)
        steps = defaultdict[int, _Step](lambda: _Step(program, [], []))
        for k, group in enumerate(groups):
            _, loads, stores = steps[self.batch[group.family]]
            for name, plane in names:
                if isinstance(name, int):
                    loads.append(~self.externals.setdefault((positions[name][k], plane), len(self.externals)))
                else:
                    loads.append(self._tensor(group.family, name, plane))
            stores.append(self.slots)
            self.values |= {(group.family, entry): self._take(self.offsets[-1]) for entry in group.entries}
        for batch, step in steps.items():
            self.steps[batch].append(step)

    def add_total(self, entries: int) -> None:
        program, names = total(len(self.families), self.precision)
        loads = [self.values[x, entry] + self.offsets[k] + plane for entry in range(entries) for (x, k), plane in names]
        self.steps[-1].append(_Step(program, loads, [0] * entries))

    def add_externals(self, tape: Tape) -> None:
        words = [(tape.unsigned(p, tape.steps[abs(p)].grade), plane) for p, plane in self.externals]
        program = machine.assemble(listing(tape, [p for p, _ in words]), self.precision, [], [], words)
        self.steps[0].insert(0, _Step(program, [], [self._take(len(words))]))

    def batches(self) -> Iterator[Batch]:
        """Those with the same programs share their code."""
        chains, first_external = dict[tuple[int, ...], machine.Programs](), self.slots - len(self.externals)
        for blocks, steps in zip(self.blocks, self.steps):
            programs, loads, stores = zip(*steps)
            if (key := tuple(map(id, programs))) not in chains:
                chains[key] = machine.chained(programs)
            slots = np.array([x if x >= 0 else first_external + ~x for own in loads for x in own], np.int64)
            widest_first = sorted(blocks, key=lambda x: (x[0] == ERROR, -self.plan.ranks[x[1]]))
            part, integral, first = np.array([(*x, blocks[x]) for x in widest_first], np.int64).reshape(-1, 3).T.copy()
            passing = slots, np.concatenate(stores), np.array(list(map(len, stores)))
            yield Batch((part, integral, first), chains[key], passing)

    def errors(self, entries: int) -> Rows:
        first = [[self.values[x, entry] for x in range(len(self.families))] for entry in range(entries)]
        return np.array(first) + self.offsets[2 * ERROR]


@owned(32)
@collector_paused()
def _linked(plan: Plan, structure: Structure, written: bytes, precision: Precision) -> Linked:
    parts, kinds = np.frombuffer(written, bool).reshape(ERROR + 1, -1), defaultdict[Kind, list[_Group]](list)
    linker, entries = _Linker(plan, structure.families, parts, precision), math.prod(structure.shape)
    with Tape(precision).recording() as tape:
        for kind, group in _groups(plan, structure, parts):
            kinds[kind].append(group)
    for kind, groups in kinds.items():
        linker.add_contraction(kind, groups)
    linker.add_total(entries)
    linker.add_externals(tape)
    return Linked(list(linker.batches()), linker.slots, linker.errors(entries))


@compiled("void(f8[:, :, ::1], i8[::1], f8[::1], i8[::1], i8[::1], i8, i8[::1])", allocates=False)
def _gather(slots: Table, first: Rows, buffer: Numbers, starts: Rows, widths: Rows, step: int, rows: Rows) -> None:
    """Copies blocks of tensors into the workspace. A `step` of 2 leaves out their low words.

    Meanwhile it asks for the memory of the next block, guessing that the rows are consecutive.
    """
    tiles, _, lanes = slots.shape
    for tile in range(tiles):
        own = rows[tile * lanes :]
        for block in range(len(first)):
            width, following = widths[block], min(block + 1, len(first) - 1)
            ahead = starts[following] + own[0] * widths[following]
            for column in range((width + step - 1) // step):
                slot, at = np.uint64(first[block] + column), starts[block] + column * step
                if lanes == LANES:  # a loop of known length is unrolled
                    for k in range(column * step * LANES, (column + 1) * step * LANES, CACHE_LINE):
                        prefetch(buffer, ahead + k, False)
                    for lane in range(LANES):
                        slots[tile, slot, lane] = buffer[np.uint64(at + own[lane] * width)]
                else:
                    for lane in range(lanes):
                        slots[tile, slot, lane] = buffer[np.uint64(at + own[lane] * width)]


def contract(
    plan: Plan,
    structure: Structure,
    table: Table,
    values: Values,
    rows: Rows,
    precision: Precision,
    allowed: Callable[[Numbers], Numbers],
) -> tuple[Numbers, Numbers]:
    """The sums as (points, entries, the real numbers of a `Contracted`), and the shares as (points, families).

    The table has the points of these rows of the values. A family's share is the largest part that it takes of the
    error `allowed` for any sum. It is left at zero in multiprecision.
    """
    count, entries, exact = len(table), math.prod(structure.shape), table.dtype == object
    out = np.zeros((count, entries, len(GRADES)), table.dtype)
    shares = np.zeros((count, len(structure.families)))
    if not entries:
        return out, shares
    with BUILDING:
        linked = _linked(plan, structure, values.written.tobytes(), precision)
    gather = _gather.__wrapped__ if exact else _gather  # type: ignore[attr-defined]
    step = values.words // len(planes(WORKING, precision))
    sources = [(values.starts[x.blocks[:2]], values.widths[x.blocks[:2]]) for x in linked.batches]
    places = np.arange(entries * len(GRADES)), np.full(len(GRADES), entries * len(GRADES))
    for some, slots in passes(table, np.arange(count), linked.slots, WORKSPACE_BYTES):
        for ((part, _, first), programs, passing), source in zip(linked.batches, sources):
            gather(slots, first, values.buffer, *source, step, rows[some])
            if step > 1:
                slots[:, first[part == ERROR]] += float(precision.epsilon)
            machine.run(programs, table, some, out.reshape(-1), some, *places, Workspace(slots, *passing))
        if not exact:
            room = np.maximum(allowed(out[some]), np.finfo(float).tiny).reshape(len(slots), -1, entries, 1)
            shares[some] = (slots[:, linked.errors] / room.transpose(0, 2, 3, 1)).max(axis=1).mT.reshape(len(some), -1)
    return out, shares
