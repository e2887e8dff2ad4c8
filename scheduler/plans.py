"""Runs many diagrams on one chunk of points: first the leaves of all, then the tensors of each.

Diagrams that differ by a shift or reversal of the loop momentum are computed once, and those of one pattern and
rank run as one batch. Smaller tensors that several diagrams share are computed in each of them: storing and
fetching one costs as much as the few products that make it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.program import Program
from loopdag.compiler.tape import DOUBLE
from loopdag.dag.diagrams import LegMasses, Line, LineTable, Translation, pattern_of, translations
from loopdag.dag.graph import leaves_of
from loopdag.dag.leaves import LeafJob, leaf_graph, trace_leg_tails
from loopdag.dag.trace import Job, graph_of
from loopdag.nodes import legs
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral
from loopdag.nodes.outcome import PARTS

from . import lowering
from .cache import Entry, digest
from .lowering import Table
from .memory import keep
from .rescue import HeadStart, evaluate_table
from .settings import Report, Settings
from .translations import translate
from .values import Rows, Values, block_widths

CHUNK_BYTES = 1 << 27  # of the tensors of all diagrams
LARGEST_CHUNK = 2048
CACHED_POINTS = 256  # in an entry of leaves: a power of two like the chunks, so that other plans find it
FEWEST_LINES_TO_TRANSLATE = 5  # a box with its leaves at hand is as quick to compute
ROUNDING = 2e-15  # momenta that are off by more than this are first put right in doubles

Blocks = dict[int, Table]  # as of `Values`


@dataclass(frozen=True)
class Structure:
    """All that a worker needs to know of a plan."""

    diagrams: tuple[tuple[Line, ...], ...]
    ranks: tuple[int, ...]
    leg_masses: LegMasses
    method: str

    def job(self, diagram: int) -> Job:
        lines = self.diagrams[diagram]
        columns = Columns(len(lines), has_tails=True)
        return Job(columns, pattern_of(lines, self.leg_masses), self.ranks[diagram], self.method)

    @cached_property
    def sources(self) -> list[tuple[int, int]]:
        """For each diagram, the one that is computed in its place, and the sign between their loop momenta."""
        table, first, found = LineTable(self.diagrams), dict[Any, int](), {}
        for k in sorted(range(len(self.diagrams)), key=lambda k: -self.ranks[k]):
            lines, sign = table.mirror(tuple(sorted(table.numbers[k])))
            found[k] = first.setdefault(lines, k), sign
        return [found[k] for k in range(len(self.diagrams))]

    @property
    def chunk_length(self) -> int:
        """Depends on the plan alone, so that every scheduler gives the same bits."""
        point = sum(8 * sum(block_widths(range(self.ranks[k] + 1))) for k in {k for k, _ in self.sources})
        return min(1 << (max(CHUNK_BYTES // point, 16).bit_length() - 1), LARGEST_CHUNK)


class Group(NamedTuple):
    """Diagrams that run as one batch."""

    job: Job
    diagrams: list[int]
    columns: list[list[int]]  # of each diagram, among those of all lines and then all leaves
    translations: list[Translation]  # of each diagram or of none; their signs agree, and their sources are one group


class Layout(NamedTuple):
    table: LineTable
    leaves: LeafJob
    groups: list[Group]
    on_shell: LegMasses
    leg_tails: Program


@lru_cache(maxsize=16)
def _layout(structure: Structure) -> Layout:
    table, groups, place = LineTable(structure.diagrams), dict[Any, Group](), dict[Integral, int]()
    every = Columns(len(table.lines), has_tails=True)
    computed = sorted({k for k, _ in structure.sources}, key=lambda k: (-structure.ranks[k], k))
    derived = translations(table, (k for k in computed if len(table.numbers[k]) >= FEWEST_LINES_TO_TRANSLATE))
    for k in sorted(computed, key=derived.__contains__):
        job, numbers = structure.job(k), table.numbers[k]
        own = leaves_of(graph_of(job))
        shared = [table.identify(replace(x, lines=tuple(sorted(numbers[i] for i in x.lines)))) for x in own]
        first = [every.width + 3 * place.setdefault(leaf, len(place)) for leaf in shared]
        key = (job, structure.job(derived[k].source), derived[k].sign) if k in derived else job
        group = groups.setdefault(key, Group(replace(job, supplied=own), [], [], []))
        group.translations.extend([derived[k]] if k in derived else [])
        group.diagrams.append(k)
        group.columns.append(every.of_lines(numbers) + [column + part for column in first for part in range(3)])
    pattern = pattern_of(table.lines, structure.leg_masses)
    leaves = LeafJob(every, pattern, tuple(place), pattern.lines, table)
    tape, tails = trace_leg_tails(tuple(m is not None for m in structure.leg_masses), DOUBLE)
    return Layout(
        table, leaves, list(groups.values()), structure.leg_masses, lowering.program_for(tape, [(p, 0) for p in tails])
    )


def _observed_masses(structure: Structure, p: legs.Momenta, tolerance: float) -> LegMasses:
    """A leg without a stated mass is on shell if, at all points, it has the mass of a line or none."""
    real = sorted({0.0} | {x.mass2.real for lines in structure.diagrams for x in lines if not x.mass2.imag})
    p = p[np.isfinite(p).all(axis=(1, 2))]
    worst = np.array([legs.off_shell(p, [m] * p.shape[1]).max(axis=0, initial=0) for m in real])
    seen = [real[np.argmin(column)] if column.min() <= tolerance else None for column in worst.T]
    return tuple(stated if stated is not None else found for stated, found in zip(structure.leg_masses, seen))


def _exact_legs(layout: Layout, p: legs.Momenta) -> tuple[legs.Momenta, legs.Momenta]:
    """Legs whose sums are exact, and the tails that put them on shell: every diagram sees the same point."""
    p = legs.on_grid(p)
    ring = np.cumsum(p, axis=1) - p
    masses = np.broadcast_to([m or 0.0 for m in layout.on_shell], p.shape[:2])
    tails = lowering.run_plainly(layout.leg_tails, np.hstack([ring.reshape(len(p), -1), masses]))
    tails = np.nan_to_num(tails, posinf=0, neginf=0).reshape(p.shape)  # a leg of zero momentum has no normal
    return p, np.roll(tails, -1, axis=1) - tails


def _table(lines: Sequence[Line], p: legs.Momenta, tails: legs.Momenta, mu2: NDArray[np.float64]) -> Table:
    coefficients = np.array([line.chord for line in lines], float)
    with np.errstate(invalid="ignore"):
        coarse, fine = coefficients @ p, coefficients @ tails
        chords = coarse + fine
        tails = fine - (chords - coarse)
    masses = np.array([line.mass2 for line in lines], complex).view(float)
    blocks = [mu2[:, None], np.broadcast_to(masses, (len(p), len(masses))), chords, tails]
    return np.hstack([block.reshape(len(p), -1) for block in blocks])


class Batch(NamedTuple):
    """The values of a group, diagram after diagram."""

    job: Job
    table: Table
    values: Values


@dataclass
class Chunk:
    structure: Structure
    batches: list[Batch]
    place: dict[int, tuple[int, Rows]]  # of each computed diagram: its batch, and its rows there
    report: Report

    def errors(self, diagram: int) -> NDArray[np.float64]:
        batch, rows = self.place[self.structure.sources[diagram][0]]
        return self.batches[batch].values.errors[rows, : self.structure.ranks[diagram] + 1]

    def part(self, diagram: int, part: int, rank: int) -> NDArray[np.complex128] | None:
        """None if it vanishes by structure."""
        source, sign = self.structure.sources[diagram]
        batch, rows = self.place[source]
        values = self.batches[batch].values
        if part * len(values.ranks) + rank not in values.written:
            return None
        found = values.part(part, rank)[rows[0] : rows[-1] + 1]
        return found if sign**rank > 0 else -found


def _prepared(structure: Structure, settings: Settings, p: legs.Momenta) -> tuple[Layout, legs.Momenta, legs.Momenta]:
    leg_masses = _observed_masses(structure, p, settings.shell_tolerance)
    distance = np.maximum(legs.off_shell(p, leg_masses).max(axis=1), legs.imbalance(p))
    if (rough := np.isfinite(distance) & (distance > ROUNDING)).any():
        p = p.copy()
        p[rough] = legs.restored(p[rough], leg_masses)
    layout = _layout(replace(structure, leg_masses=leg_masses))
    return layout, *_exact_legs(layout, p)


def diagram_tables(
    structure: Structure, settings: Settings, p: legs.Momenta, mu2: NDArray[np.float64]
) -> list[tuple[Job, Table]]:
    """Each diagram on its own."""
    _, p, tails = _prepared(structure, settings, p)
    return [(structure.job(k), _table(lines, p, tails, mu2)) for k, lines in enumerate(structure.diagrams)]


def _leaves(layout: Layout, settings: Settings, table: Table, legs_and_tails: Table, report: Report) -> Table:
    """Three columns a leaf. The cache has one entry for some points, which all plans over these legs add to."""
    job, store = layout.leaves, settings.cache
    names = {leaf: repr((layout.table.form(leaf.lines), leaf.shift)) for leaf in job.leaves} if store else {}
    pieces = [slice(start, start + CACHED_POINTS) for start in range(0, len(table) if store else 0, CACHED_POINTS)]
    keys = [digest("leaves of a plan", legs_and_tails[piece], layout.on_shell) for piece in pieces]
    entries = [(store and store.read(key)) or Entry(None, {}) for key in keys]
    found = [leaf for leaf, name in names.items() if all(name in entry.arrays for entry in entries)]
    columns = {leaf: np.vstack([entry.arrays[names[leaf]] for entry in entries]) for leaf in found}
    report.note_reused(found, len(table))
    if missing := tuple(leaf for leaf in job.leaves if leaf not in columns):
        rest = replace(job, leaves=missing)
        new = lowering.run_plainly(lowering.leaves(rest), table)[:, 4 * len(layout.table.lines) :]
        columns |= {leaf: new[:, 3 * k : 3 * k + 3] for k, leaf in enumerate(missing)}
        report.computed += len(table) * len(leaf_graph(rest))
        for key, entry, piece in zip(keys, entries, pieces) if store else ():
            arrays = entry.arrays | {names[leaf]: columns[leaf][piece] for leaf in missing}
            keep(store, report, key, Entry(None, arrays))  # type: ignore[arg-type]
    return np.hstack([table[:, :0], *(columns[leaf] for leaf in job.leaves)])


def _with_leaves(known: Job, job: Job, table: Table, rows: Rows, report: Report) -> HeadStart | None:
    return HeadStart(known, table) if job.pattern == known.pattern else None  # a degenerate point has other leaves


def _translated(chunk: Chunk, group: Group, p: legs.Momenta, tails: legs.Momenta) -> Values:
    sources, signs, shifts = zip(*group.translations)
    batches, rows = zip(*(chunk.place[k] for k in sources))
    with np.errstate(invalid="ignore"):
        vectors = (np.array(shifts, float) @ p + np.array(shifts, float) @ tails).swapaxes(0, 1)
    return translate(chunk.batches[batches[0]].values, [x[0] for x in rows], signs[0], vectors, group.job.rank)


def run_chunk(structure: Structure, settings: Settings, p: legs.Momenta, mu2: NDArray[np.float64]) -> Chunk:
    layout, p, tails = _prepared(structure, settings, p)
    chunk = Chunk(structure, [], {}, Report())
    both = np.hstack([p, tails]).reshape(len(p), -1)
    lines = _table(layout.table.lines, p, tails, mu2)
    everything = np.hstack([lines, _leaves(layout, settings, lines, both, chunk.report)])
    for group in layout.groups:
        plain, supplier = replace(group.job, supplied=()), partial(_with_leaves, group.job)
        table = np.vstack([everything.take(columns, axis=1) for columns in group.columns])
        if group.translations:  # where the shift cancels too much, a diagram is computed after all
            values = _translated(chunk, group, p, tails)
            rows = np.flatnonzero(~(values.errors <= settings.goal).all(axis=1))
            direct, report = evaluate_table(plain, table[rows], settings, supplier)
            values.replace(rows, direct)
        else:
            rows, (values, report) = np.arange(len(table)), evaluate_table(plain, table, settings, supplier)
        for position, k in enumerate(group.diagrams):
            chunk.place[k] = len(chunk.batches), np.arange(position * len(p), (position + 1) * len(p))
        chunk.batches.append(Batch(plain, table, values))
        report.reused_nodes.clear()  # they are named within one diagram, not as in the plan's graph
        report.renumber(rows % len(p))
        chunk.report.absorb(report)
    return chunk


def tensors(common: tuple[Structure, Settings], points: tuple[Any, Any]) -> tuple[dict[int, Blocks], Report]:
    """The task behind `Plan.run`: the blocks of the diagrams that are computed. `unpack` gives the others."""
    structure, settings = common
    chunk = run_chunk(structure, settings, *points)
    whole = [batch.values.blocks() for batch in chunk.batches]
    blocks = {
        diagram: {k: block[rows[0] : rows[-1] + 1] for k, block in whole[batch].items()}
        for diagram, (batch, rows) in chunk.place.items()
    }
    worst = np.max([chunk.errors(diagram).max(axis=1) for diagram in blocks], axis=0)
    chunk.report.flagged = int(np.sum(~(worst <= settings.rtol)))
    return blocks, chunk.report


def unpack(structure: Structure, computed: dict[int, Blocks], values: Sequence[Values], rows: slice) -> None:
    """Into these rows of the values of every diagram."""
    for own, (source, sign) in zip(values, structure.sources):
        ranks = len(own.ranks)
        for k, block in computed[source].items():
            part, rank = divmod(k, structure.ranks[source] + 1)
            if part == len(PARTS):
                own.errors[rows] = block[:, :ranks]
            elif rank < ranks:
                np.multiply(block, sign**rank, out=own.block(part * ranks + rank)[rows])
                own.written.add(part * ranks + rank)
