"""Joins the programs of an amplitude through one workspace, and runs them on the tensors of a chunk.

First come the externals, then a contraction for each family of diagrams, and last their sum. Families and helicities
of one kind are groups of one program.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.building import BUILDING
from loopdag.compiler.chain import CACHE_LINE
from loopdag.compiler.jit import compiled
from loopdag.compiler.kernel import Workspace
from loopdag.compiler.listing import listing
from loopdag.compiler.machine import Table
from loopdag.compiler.number import Number
from loopdag.compiler.program import LANES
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


class Linked(NamedTuple):
    programs: machine.Programs
    passing: tuple[Rows, Rows, Rows]  # loads, stores, and the number of groups
    slots: int
    blocks: tuple[Rows, Rows, Rows]  # the part and the integral of each block of tensors, and its first slot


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
    """Hands out slots. Those of the externals are known last, and so stand last."""

    def __init__(self, plan: Plan, families: Sequence[Family], precision: Precision) -> None:
        self.plan, self.families, self.precision, self.slots = plan, families, precision, 0
        self.words = len(planes(WORKING, precision))
        self.offsets = list(accumulate((len(planes(grade, precision)) for grade in GRADES), initial=0))
        self.blocks, self.externals = dict[tuple[int, int], int](), dict[tuple[int, int], int]()
        self.values: dict[tuple[int, int], int] = {}  # the first slot of each family at each entry

    def _take(self, count: int) -> int:
        self.slots += count
        return self.slots - count

    def _tensor(self, family: int, name: tuple[int, int, int, int], plane: int) -> int:
        tilde, rank, part, column = name
        block = part, self.plan.spans[self.families[family].loops[tilde]].start + rank
        if block not in self.blocks:
            self.blocks[block] = self._take(1 if part == ERROR else 2 * self.words * math.comb(rank + 3, 3))
        return self.blocks[block] + self.words * column + plane

    def contraction(self, kind: Kind, groups: list[_Group]) -> tuple[machine.Program, list[int], list[int]]:
        """With its loads and its stores. A load of an external is the complement of its number."""
        codes, positions = common_codes(np.array([group.inputs for group in groups]))
        program, names = contraction(kind, codes, self.precision)
        loads, stores = [], []
        for k, group in enumerate(groups):
            for name, plane in names:
                if isinstance(name, int):
                    loads.append(~self.externals.setdefault((positions[name][k], plane), len(self.externals)))
                else:
                    loads.append(self._tensor(group.family, name, plane))
            stores.append(self.slots)
            self.values |= {(group.family, entry): self._take(self.offsets[-1]) for entry in group.entries}
        return program, loads, stores

    def total(self, entries: int) -> tuple[machine.Program, list[int], list[int]]:
        program, names = total(len(self.families), self.precision)
        loads = [self.values[x, entry] + self.offsets[k] + plane for entry in range(entries) for (x, k), plane in names]
        return program, loads, [0] * entries


@owned(32)
@collector_paused()
def _linked(plan: Plan, structure: Structure, written: bytes, precision: Precision) -> Linked:
    kinds, linker = defaultdict[Kind, list[_Group]](list), _Linker(plan, structure.families, precision)
    with Tape(precision).recording() as tape:
        for kind, group in _groups(plan, structure, np.frombuffer(written, bool).reshape(ERROR + 1, -1)):
            kinds[kind].append(group)
    steps = [
        *(linker.contraction(kind, groups) for kind, groups in kinds.items()),
        linker.total(math.prod(structure.shape)),
    ]
    words = [(tape.unsigned(p, tape.steps[abs(p)].grade), plane) for p, plane in linker.externals]
    first = machine.assemble(listing(tape, [p for p, _ in words]), precision, [], [], words)
    programs, loads, stores = zip((first, [], [linker.slots]), *steps)
    slots = np.array([slot if slot >= 0 else linker.slots + ~slot for own in loads for slot in own], np.int64)
    passing = slots, np.concatenate(stores), np.array(list(map(len, stores)))
    part, integral, start = (
        np.array([(*x, slot) for x, slot in linker.blocks.items()], np.int64).reshape(-1, 3).T.copy()
    )
    return Linked(machine.chained(programs), passing, linker.slots + len(words), (part, integral, start))


@compiled("void(f8[:, :, ::1], i8[::1], f8[::1], i8[::1], i8[::1], i8, i8[::1])", allocates=False)
def _gather(slots: Table, first: Rows, buffer: Numbers, starts: Rows, widths: Rows, step: int, rows: Rows) -> None:
    """Copies blocks of tensors into the workspace. The rows are consecutive, but for repeats of the last.

    A `step` of 2 leaves out their low words.
    """
    tiles, _, lanes = slots.shape
    for block in range(len(first)):
        width = widths[block]
        for tile in range(tiles):
            row, span = rows[tile * lanes], rows[tile * lanes + lanes - 1] - rows[tile * lanes]
            start, total = starts[block] + row * width, 0.0
            # Memory comes sooner if each cache line is first read in order. The sum only keeps that loop alive.
            for at in range(start, start + (span + 1) * width, CACHE_LINE):
                total += buffer[np.uint64(at)]
            slots[tile, first[block], 0] = total
            for column in range((width + step - 1) // step):
                slot, at = np.uint64(first[block] + column), start + column * step
                if span == LANES - 1:  # a loop of known length is unrolled
                    for lane in range(LANES):
                        slots[tile, slot, lane] = buffer[np.uint64(at + lane * width)]
                else:
                    for lane in range(lanes):
                        slots[tile, slot, lane] = buffer[np.uint64(at + min(lane, span) * width)]


def contract(plan: Plan, structure: Structure, table: Table, values: Values, precision: Precision) -> Numbers:
    """(points, entries, the real numbers of a `Contracted`)"""
    count, entries, exact = len(table), math.prod(structure.shape), table.dtype == object
    out = np.zeros((count, entries, len(GRADES)), table.dtype)
    if not entries:
        return out
    with BUILDING:
        linked = _linked(plan, structure, values.written.tobytes(), precision)
    part, integral, first = linked.blocks
    step = values.words // len(planes(WORKING, precision))
    blocks = first, values.buffer, values.starts[part, integral], values.widths[part, integral], step
    places = np.arange(entries * len(GRADES)), np.full(len(GRADES), entries * len(GRADES))
    for rows, slots in passes(table, np.arange(count), linked.slots, WORKSPACE_BYTES):
        (_gather.__wrapped__ if exact else _gather)(slots, *blocks, rows)  # type: ignore[attr-defined]
        if step > 1:
            slots[:, first[part == ERROR]] += float(precision.epsilon)
        machine.run(linked.programs, table, rows, out.reshape(-1), rows, *places, Workspace(slots, *linked.passing))
    return out
