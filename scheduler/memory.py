"""What a run keeps in the cache and takes from it: finished integrals, rank by rank."""

from __future__ import annotations

from dataclasses import MISSING, dataclass, fields
from typing import Any

from numpy.typing import NDArray

from loopdag.dag.trace import Job, graph_of
from loopdag.nodes.columns import Columns

from .cache import Entry, Store, digest
from .settings import Report, Settings
from .values import PreciseValues, Rows, Values


def line_digests(table: NDArray[Any], columns: Columns) -> list[str]:
    """The content of each line: its mass and its chord at all points."""
    blocks = [(columns.masses, 2), (columns.chords, 4), *[(columns.tails, 4)] * columns.has_tails]
    return [
        digest(*(table[:, start + width * i : start + width * (i + 1)] for start, width in blocks))
        for i in range(columns.lines)
    ]


def _beyond_defaults(value: Any) -> dict[str, str]:
    """So that a field which a later version adds leaves the keys of older entries as they are."""
    changed = (f.name for f in fields(value) if f.default is not MISSING and getattr(value, f.name) != f.default)
    return {name: repr(getattr(value, name)) for name in changed}


def keep(store: Store, report: Report, key: str, entry: Entry) -> None:
    """A cache that cannot be written costs time, never a result."""
    try:
        if report.cache_fault is None:
            store.write(key, entry)
    except OSError as fault:
        report.cache_fault = f"{store.folder}: {fault.strerror or fault}"


@dataclass
class Finished:
    """The entries for the integrals of one job at some points."""

    store: Store
    job: Job
    keys: list[str]

    @staticmethod
    def of(store: Store, job: Job, settings: Settings, table: NDArray[Any]) -> Finished:
        columns, options = job.columns, _beyond_defaults(job)
        if columns.has_invariants or options.keys() - {"method", "tilde"}:
            content = digest(table[:, : columns.width], columns.lines, _beyond_defaults(columns))
        else:  # nothing refers to the order of the lines
            content = digest(table[:, columns.mu2], sorted(line_digests(table, columns)))
        accuracy = [settings.digits or settings.rtol, settings.rescue, settings.shell_tolerance]
        common = digest("integral", content, options, accuracy)
        names = [(len(target.lines), target.rank, target.shift, k) for k, target in enumerate(job.targets)]
        return Finished(store, job, [digest(common, name) for name in names])

    def recall(self, values: Values | PreciseValues, rows: Rows, report: Report) -> bool:
        entries = []
        for key in reversed(self.keys):  # the highest rank is the likeliest to be absent
            if (entry := self.store.read(key)) is None:
                return False
            entries.append(entry)
        for k, entry in enumerate(reversed(entries)):
            values.load(rows, k, entry)
        report.note_reused(graph_of(self.job), len(rows))
        return True

    def remember(self, values: Values | PreciseValues, rows: Rows, report: Report) -> None:
        for k, key in enumerate(self.keys):
            keep(self.store, report, key, values.dump(rows, k))
