"""Any file of momenta as a sequence of entries, events or rows, with places at which reading can start."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.inputs.vectors import components_of

from .array_files import ArrayFile, is_array
from .events.hepmc import HepmcLayout, is_hepmc
from .events.lhe import LheLayout, is_lhe, skip_head
from .events.matching import Legs, OtherProcess
from .printed_points import AssignmentLayout, MadGraphLayout, printed_layout
from .table_files import TableLayout, table_layout
from .text import Lines, Place, open_lines
from .traits import Traits

Layout = LheLayout | HepmcLayout | TableLayout | MadGraphLayout | AssignmentLayout
Position = tuple[int, Place]  # the number of entries before it, and where it is in a text

NO_PLACE = (0, 0, "")
SELECT = (
    "check incoming and pdg in the process file, or take only the events that match it, "
    "with read_events, scan(select=True) or --select"
)


@dataclass
class Skipped:
    """The entries that were passed over, by reason, with what was wrong with the first of each."""

    counts: Counter[str] = field(default_factory=Counter)
    first: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, example: str) -> None:
        self.counts[reason] += 1
        self.first.setdefault(reason, example)


def _pass_over(fault: OtherProcess, where: str, skipped: Skipped | None) -> None:
    if skipped is None:
        raise ValueError(f"{where}: {fault.message}; {SELECT}") from None
    skipped.add(fault.reason, f"{where}: {fault.message}")


class Written(NamedTuple):
    """Points as the file has them, in the order of the legs."""

    momenta: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    entries: NDArray[np.int64]  # the number of each in the file
    where: Callable[[int], str]  # names one of these points


class _TextCursor:
    def __init__(self, source: TextSource, lines: Lines, entry: int) -> None:
        self._source, self._lines, self._records = source, lines, source.layout.records(lines, entry)
        self.entry = entry

    def position(self) -> Position:
        return self.entry, self._lines.place()

    def skip(self, count: int) -> int:
        """Goes past so many entries without reading their numbers, and returns how many there were."""
        self.entry += (found := sum(1 for _ in islice(self._records, count)))
        return found

    def take(self, count: int, skipped: Skipped | None) -> Written | None:
        """The points of the next entries, or None at the end. Without `skipped`, another process is an error."""
        layout: Any = self._source.layout
        rows, weights, entries, names, first = [], [], [], [], self.entry
        for record in islice(self._records, count):
            self.entry += 1
            try:
                momenta, weight = layout.point(record)
            except OtherProcess as fault:
                _pass_over(fault, layout.where(record), skipped)
                continue
            rows.append(momenta)
            weights.append(weight)
            entries.append(self.entry - 1)
            names.append(layout.where(record))
        if self.entry == first:
            return None
        weighted = self._source.traits.weighted
        if odd := [name for name, weight in zip(names, weights) if (weight is not None) != weighted]:
            raise ValueError(f"{odd[0]}: some events have a weight, and some have none; give one to each")
        table = np.array(rows, float).reshape(len(rows), self._source.legs, 4)
        own = np.array(weights, float) if weighted else None
        return Written(table, own, np.array(entries, np.int64), names.__getitem__)


class _ArrayCursor:
    def __init__(self, source: ArraySource, entry: int) -> None:
        self._source, self._arrays, self.entry = source, source.file.arrays(), entry

    def position(self) -> Position:
        return self.entry, NO_PLACE

    def skip(self, count: int) -> int:
        self.entry += (found := min(count, len(self._arrays.momenta) - self.entry))
        return found

    def _matched(self, written: Written, codes: NDArray[Any], skipped: Skipped | None) -> Written:
        rows, orders = [], []
        for row, own in enumerate(codes.tolist()):
            try:
                orders.append(self._source.matched.order_of(own))
                rows.append(row)
            except OtherProcess as fault:
                _pass_over(fault, written.where(row), skipped)
        momenta = written.momenta[np.array(rows, int)[:, None], np.array(orders, int).reshape(-1, codes.shape[1])]
        weights = None if written.weights is None else written.weights[rows]
        return Written(momenta, weights, written.entries[rows], lambda row: written.where(rows[row]))

    def take(self, count: int, skipped: Skipped | None) -> Written | None:
        start, name, arrays = self.entry, self._source.file.name, self._arrays
        if not self.skip(count):
            return None
        rows = slice(start, self.entry)
        with np.errstate(all="ignore"):
            momenta = np.array(components_of(name, np.asarray(arrays.momenta[rows])), float)
            weights = None if arrays.weights is None else np.array(arrays.weights[rows], float)
        written = Written(momenta, weights, np.arange(start, self.entry), lambda row: f"{name}, point {start + row}")
        if weights is not None and not (finite := np.isfinite(weights)).all():
            row = int(np.argmin(finite))
            raise ValueError(f"{written.where(row)}: the weight is {weights[row]}; mend or remove the point")
        if arrays.codes is not None and self._source.traits.coded:
            return self._matched(written, arrays.codes[rows], skipped)
        return written


Cursor = _TextCursor | _ArrayCursor


@dataclass(frozen=True)
class TextSource:
    start: Position
    traits: Traits
    path: Path
    layout: Layout
    legs: int

    @contextmanager
    def at(self, position: Position) -> Iterator[Cursor]:
        with open_lines(self.path, self.layout.name) as lines:
            lines.go_to(position[1])
            yield _TextCursor(self, lines, position[0])


@dataclass(frozen=True)
class ArraySource:
    start: Position
    traits: Traits
    file: ArrayFile
    matched: Legs

    def at(self, position: Position) -> AbstractContextManager[Cursor]:
        return nullcontext(_ArrayCursor(self, position[0]))


def _layout(lines: Lines, legs: Legs) -> Layout:
    """Leaves `lines` before the first entry."""
    start = lines.place()
    first = next((text for line in lines if (text := line.strip().lstrip("\ufeff"))), "")
    lines.go_to(start)
    if is_lhe(first):
        skip_head(lines)
        return LheLayout(lines.name, legs)
    if is_hepmc(lines):
        return HepmcLayout.of(lines, legs)
    return printed_layout(lines, tuple(map(str, legs.shells.legs))) or table_layout(lines, legs)


def source_of(path: Path, name: str, legs: Legs) -> TextSource | ArraySource:
    """The content of a file tells its kind."""
    if is_array(path):
        arrays = (file := ArrayFile(path, name, len(legs.pdg))).arrays(check=True)
        coded = arrays.codes is not None and any(legs.pdg)
        traits = Traits(arrays.weights is not None, coded, named=bool(arrays.momenta.dtype.names))
        return ArraySource((0, NO_PLACE), traits, file, legs)
    with open_lines(path, name) as lines:
        layout = _layout(lines, legs)
        return TextSource((0, lines.place()), layout.traits, path, layout, len(legs.pdg))
