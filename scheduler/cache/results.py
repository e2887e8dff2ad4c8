"""What a chunk takes from the cache and leaves in it: an entry for each integral at some points."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, pairwise

import gmpy2
import numpy as np

from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each
from loopdag.dag.diagrams import Diagrams, loop_lines
from loopdag.dag.graph import graph_of
from loopdag.dag.plan import Plan
from loopdag.nodes.integral import Integral
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.pattern import OFF_SHELL

from ..cache_folder import Entry
from ..chunk import Case, Chunk
from ..values import Blocks, Numbers, Rows
from .keys import Keys

NAMES = (*PARTS, "error")
# The points of an entry. With `digits=`, a value costs far more than a file, and each point has its own.
POINTS, POINTS_OF_A_PROCESS = 2048, 256  # powers of two, like the chunks, so that other plans find them
PRECISE_POINTS = 8  # of an entry of format 1 with `digits=`. In doubles, its chunks are as long as today's.


def _negative(x: gmpy2.mpfr | float) -> gmpy2.mpfr | float:
    return gmpy2.context(precision=x.precision).minus(x) if isinstance(x, gmpy2.mpfr) else -x


def _signed(name: str, x: Numbers, sign: int) -> Numbers:
    return x if sign > 0 or name == "error" else each(_negative, x) if x.dtype == object else -x


def _moves_as_on_its_own(diagrams: Diagrams, case: Case) -> bool:
    """Whether `integral` would put the legs on shell just as the process does: it sees them all, and in their order."""
    masses, pattern, n = diagrams.leg_masses, case.plan.pattern, len(diagrams.leg_masses)
    ring = [line.chord for line in loop_lines(n, [[leg] for leg in range(n)], [0] * n)]
    if [line.chord for line in diagrams.loops[case.diagram]] != ring or not pattern.needs_projection:
        return False
    on_shell = {frozenset((i, j)) for i, j in combinations(range(n), 2) if pattern.shell[i][j] != OFF_SHELL}
    return on_shell == {frozenset((j, (j + 1) % n)) for j in range(n) if masses[j] is not None}


class Entries:
    """Those of a plan's integrals at some rows of its table."""

    def __init__(self, cache: ResultCache, plan: Plan, table: Table, rows: Rows) -> None:
        """`table` holds these rows alone."""
        ends = [0, *np.flatnonzero(np.diff(rows // cache.length)) + 1, len(rows)]
        self.cache, self.pieces = cache, [(slice(a, b), Keys(plan, table[a:b])) for a, b in pairwise(ends)]

    def read(self, integral: Integral, good: Callable[[Entry], bool]) -> Blocks | None:
        found = []
        for _, keys in self.pieces:
            key, sign = keys.of(integral)
            if (entry := self.cache.read(key, good)) is None:
                return None
            found.append({name: _signed(name, x, sign) for name, x in entry.arrays.items()})
        if len(found) == 1:
            return {(NAMES.index(name), 0): x for name, x in found[0].items()}
        shapes = {name: x for arrays in found for name, x in arrays.items()}

        def block(arrays: dict[str, Numbers], name: str) -> Numbers:
            return arrays[name] if name in arrays else np.zeros((len(arrays["error"]), shapes[name].shape[1]), int)

        return {(NAMES.index(name), 0): np.concatenate([block(arrays, name) for arrays in found]) for name in shapes}

    def split(self, integral: Integral, blocks: Blocks, tried: float) -> Iterator[tuple[str, Entry]]:
        facts = {"bits": self.cache.chunk.precision.bits, "tried": tried}
        for piece, keys in self.pieces:
            key, sign = keys.of(integral)
            yield key, Entry(facts, {NAMES[k]: _signed(NAMES[k], x[piece], sign) for (k, _), x in blocks.items()})


class ResultCache:
    """Without a folder it finds nothing and keeps nothing."""

    def __init__(self, chunk: Chunk) -> None:
        settings = chunk.settings
        self.chunk, self.store = chunk, settings.cache
        self.length = 1 if settings.digits else POINTS_OF_A_PROCESS if chunk.legs else POINTS
        # The bits that a rescue was asked for. An entry serves every request for as many or fewer.
        self.tried = settings.digits * math.log2(10) if settings.digits else -math.log2(settings.rtol) * settings.rescue
        self.older: dict[str, Entry] = {}  # from an earlier format
        self._present: set[tuple[int, Plan, bytes]] = set()
        self._recalled = Counter[int]()  # the points of each diagram

    def read(self, key: str, good: Callable[[Entry], bool] = bool) -> Entry | None:
        entries = (read(key) for read in (self.older.get, self.store.read)) if self.store else ()
        return next((entry for entry in entries if entry is not None and good(entry)), None)

    def write(self, key: str, entry: Entry) -> None:
        """A cache that cannot be written costs time, never a result."""
        try:
            if self.store and self.chunk.report.cache_fault is None:
                self.store.write(key, entry)
        except OSError as fault:
            self.chunk.report.cache_fault = f"{self.store and self.store.folder}: {fault.strerror or fault}"

    def entries(self, case: Case) -> Entries:
        plan, table, legs = case.plan, self.chunk.table_of(case.diagram, case.rows), self.chunk.legs
        if legs and self.chunk.settings.digits and _moves_as_on_its_own(legs.diagrams, case):
            plan = replace(plan, columns=replace(plan.columns, has_low_words=False))
        return Entries(self, plan, table, case.rows)

    def found_together(self, cases: Sequence[Case]) -> Iterator[Sequence[Case]]:
        if not (self.store and self.chunk.settings.digits):
            yield cases
            return
        for row in range(len(self.chunk.table)):
            yield [case._replace(rows=np.array([row])) for case in cases if row in case.rows]

    def recall(self, cases: Sequence[Case]) -> Sequence[Case]:
        """Fills in the diagrams that it has whole, and returns the cases that are left."""
        if not self.store:
            return cases
        chunk, found, absent = self.chunk, defaultdict[int, list[tuple[int, Blocks, Rows]]](list), set[int]()
        for case in cases:
            entries = self.entries(case)
            for k, integral in enumerate(case.plan.targets[0], chunk.plan.spans[case.diagram].start):
                if blocks := entries.read(integral, lambda entry: entry.facts["tried"] >= self.tried):
                    found[case.diagram].append((k, blocks, case.rows))
                    self._present.add((k, case.plan, case.rows.tobytes()))
                else:
                    absent.add(case.diagram)
        for k, blocks, rows in (x for diagram in found.keys() - absent for x in found[diagram]):
            if any((part, 0) not in blocks for part in chunk.values.written[:, k].nonzero()[0].tolist()):
                chunk.values.clear(slice(k, k + 1), rows)
            chunk.values.put(blocks, rows, k)
        self._count([case for case in cases if case.diagram not in absent], cases)
        return [case for case in cases if case.diagram in absent]

    def _count(self, recalled: Sequence[Case], cases: Sequence[Case]) -> None:
        chunk, report = self.chunk, self.chunk.report
        shared = []
        for case in recalled:
            self._recalled[case.diagram] += len(case.rows)
            if chunk.is_shared(case):
                shared.append(case)
            else:
                report.reused += len(graph_of(case.plan)) * len(case.rows)
                report.reused_nodes.update(() if chunk.plan.sharing else graph_of(case.plan))
        if shared:
            every = {case.diagram for case in cases if chunk.is_shared(case)}
            whole, rest = (graph_of(chunk.plan.only(x)) for x in (every, every - {case.diagram for case in shared}))
            spared, followers = set(whole) - set(rest), {x for own in whole.graph["followers"].values() for x in own}
            report.reused += len(spared - followers) * max(len(case.rows) for case in shared)
            report.reused_nodes |= spared

    def count_follower(self, diagram: int, source: int, computed: int) -> None:
        """What follows from a value out of the cache counts as reused."""
        self._recalled[diagram] = self._recalled[source]
        reused = computed * min(self._recalled[source], len(self.chunk.table)) // len(self.chunk.table)
        self.chunk.report.reused += reused
        self.chunk.report.computed += computed - reused

    def keep(self, cases: Sequence[Case]) -> None:
        """An entry that was good enough stays, as it may be better than the new one."""
        for case in cases if self.store else ():
            entries = self.entries(case)
            for k, integral in enumerate(case.plan.targets[0], self.chunk.plan.spans[case.diagram].start):
                if (k, case.plan, case.rows.tobytes()) not in self._present:
                    blocks = self.chunk.values.blocks(slice(k, k + 1), case.rows)
                    for key, entry in entries.split(integral, blocks, self.tried):
                        self.write(key, entry)
