"""Leaves from the cache, for a higher rank or another diagram with some of the same lines.

A leaf belongs to chords that were moved onto their shells together with the other lines of its diagram, and the
recursion amplifies even a mismatch in the last digit. So an entry holds those moves, the tails, beside its
leaves. A diagram adopts the tails of the largest set of its lines that the cache knows, and fits the rest to them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import multiprecision
from loopdag.compiler.listing import Listing, listing
from loopdag.dag.graph import leaves_of
from loopdag.dag.leaves import LeafJob, leaf_graph, trace_leaves
from loopdag.dag.trace import Job, graph_of
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.pattern import MASSLESS, OFF_SHELL

from . import lowering, precise, tasks
from .cache import Entry, Store, digest
from .memory import keep, line_digests
from .rescue import HeadStart, empty_values, evaluate_table
from .settings import Report, Settings
from .values import PreciseValues, Rows, Values

# An entry covers a chunk, so chunks must not depend on the diagram, the rank or the scheduler.
CHUNK, PRECISE_CHUNK = 2048, 8
USELESS = Fraction(2**20000)  # the error of a multiprecision leaf that has no value


class Known(NamedTuple):
    """By the numbers that the lines have in the present diagram."""

    tails: dict[int, NDArray[Any]]
    leaves: dict[Integral, NDArray[Any]]
    on_shell: bool


@lru_cache(maxsize=8)
def _precise_listing(job: LeafJob, bits: int) -> tuple[Listing, list[int]]:
    tape, results = trace_leaves(job, multiprecision.precision_of(bits))
    return listing(tape, results), results


def _compute(job: LeafJob, table: NDArray[Any], bits: int | None) -> NDArray[Any]:
    if bits is None:
        return lowering.run_plainly(lowering.leaves(job), table)
    steps, results = _precise_listing(job, bits)
    points = [multiprecision.run(steps, multiprecision.precision_of(bits), point, results) for point in table.tolist()]
    exact = [[Fraction(*map(int, x.as_integer_ratio())) if gmpy2.is_finite(x) else USELESS for x in p] for p in points]
    return np.array(exact, object)


@dataclass
class _Leaves:
    """The cache's view of one job at the points of one table."""

    store: Store
    job: Job
    table: NDArray[Any]
    bits: int | None  # None for doubles

    def __post_init__(self) -> None:
        self.digests = line_digests(self.table, self.job.columns)

    def key(self, lines: Lines) -> str:
        ordered, shell = sorted(lines, key=self.digests.__getitem__), self.job.pattern.shell
        shells = [
            m if (m := shell[i][j]) in (OFF_SHELL, MASSLESS) else int(m == self.job.pattern.mass[j])
            for i, j in combinations(ordered, 2)
        ]
        return digest("leaves", self.bits, [self.digests[i] for i in ordered], shells)

    def subsets(self) -> Iterator[Lines]:
        every = range(self.job.columns.lines)
        return (lines for count in range(len(every), 2, -1) for lines in combinations(every, count))

    def find(self) -> Known:
        for lines in self.subsets():
            entry = self.store.read(self.key(lines))
            if entry is not None and "see" in entry.facts:
                entry = self.store.read(entry.facts["see"])
            if (
                entry is None
                or "see" in entry.facts
                or (self.job.pattern.needs_projection and not entry.facts["on_shell"])
            ):
                continue
            data = entry.arrays.get("columns")
            if data is None:
                data = np.array(
                    [[Fraction(*(int(x, 16) for x in pair)) for pair in row] for row in entry.facts["columns"]]
                )
            theirs = entry.facts["lines"]
            ours = {theirs.index(self.digests[i]): i for i in lines}
            leaves = {
                Integral(tuple(sorted(ours[i] for i in members)), 0, shift): data[:, 4 * len(theirs) + 3 * k :][:, :3]
                for k, (members, shift) in enumerate(entry.facts["leaves"])
                if ours.keys() >= set(members)
            }
            return Known({i: data[:, 4 * k : 4 * k + 4] for k, i in ours.items()}, leaves, entry.facts["on_shell"])
        return Known({}, {}, on_shell=False)

    def leave(self, known: Known, report: Report) -> None:
        """One entry for all lines, and for each smaller set one that points to it."""
        data = np.hstack([*known.tails.values(), *known.leaves.values()])
        facts = {
            "lines": self.digests,
            "on_shell": known.on_shell,
            "leaves": [[x.lines, x.shift] for x in known.leaves],
        }
        if self.bits is not None:
            facts["columns"] = [[[f"{x.numerator:x}", f"{x.denominator:x}"] for x in row] for row in data]
        whole, *smaller = map(self.key, self.subsets())
        keep(self.store, report, whole, Entry(facts, {"columns": data} if self.bits is None else {}))
        for key in smaller:
            keep(self.store, report, key, Entry({"see": whole}, {}))


def _head_start(settings: Settings, job: Job, table: NDArray[Any], rows: Rows, report: Report) -> HeadStart | None:
    n, wanted = job.columns.lines, leaves_of(graph_of(job))
    if settings.cache is None or not wanted or job.columns.has_invariants or len(set(job.pattern.chord)) < n:
        return None
    cached = _Leaves(
        settings.cache, job, table[rows], precise.first_bits(settings.accuracy) if settings.digits else None
    )
    known, columns = cached.find(), replace(job.columns, has_tails=True)
    missing = tuple(leaf for leaf in wanted if leaf not in known.leaves)
    report.note_reused(set(wanted) - set(missing), len(rows))
    if missing or len(known.tails) < n:
        leaf_job = LeafJob(columns, job.pattern, missing, pinned=tuple(sorted(known.tails)))
        tails = [known.tails.get(i, 0 * cached.table[:, :4]) for i in range(n)]
        new = _compute(leaf_job, np.hstack([cached.table, *tails]), cached.bits)
        report.computed += len(rows) * len(leaf_graph(leaf_job))
        known = Known(
            {i: new[:, 4 * i : 4 * i + 4] for i in range(n)},
            known.leaves | {leaf: new[:, 4 * n + 3 * k :][:, :3] for k, leaf in enumerate(missing)},
            on_shell=job.pattern.needs_projection or (known.on_shell and len(known.tails) == n),
        )
        cached.leave(known, report)
    own = np.hstack([cached.table, *(known.tails[i] for i in range(n)), *(known.leaves[leaf] for leaf in wanted)])
    wide = np.zeros((len(table), own.shape[1]), own.dtype)
    wide[rows] = own
    return HeadStart(replace(job, columns=columns, supplied=wanted), wide)


def _chunk(common: tuple[Job, Settings], table: NDArray[Any]) -> tuple[list[Entry], Report]:
    job, settings = common
    values, report = evaluate_table(job, table, settings, lambda *arguments: _head_start(settings, *arguments))
    return [values.dump(np.arange(len(table)), k) for k in range(len(values.ranks))], report


def evaluate_with_cache(
    read: Callable[[int, int], NDArray[Any]], count: int, generic: Job, settings: Settings, scheduler: Any, cache: Any
) -> tuple[Values | PreciseValues, Report]:
    """Like `rescue.evaluate`, with a task for each chunk that looks into the cache, rescues, and writes."""
    settings, values, report = settings.with_cache(cache), empty_values(count, generic, settings), Report()
    length = PRECISE_CHUNK if settings.digits else CHUNK
    with tasks.runner_for(scheduler) as runner:
        for rows, (entries, part) in tasks.in_waves(runner, "cached", _chunk, (generic, settings), read, count, length):
            report.absorb(part, int(rows[0]))
            for k, entry in enumerate(entries):
                values.load(rows, k, entry)
    return values, report
