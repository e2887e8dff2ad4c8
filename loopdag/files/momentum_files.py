"""Files of momenta for a process, read piece by piece: all their points, or the events that match it."""

from __future__ import annotations

import hashlib
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.inputs.memory import check_memory
from loopdag.inputs.parameters import Parameters, checked_parameters, in_doubles
from loopdag.scheduler.progress import shown

from .events.matching import Legs
from .process import Process, leg_masses
from .reshuffling import BELOW_THRESHOLD, reshuffled
from .rounded_points import ENERGY_FIRST, RESHUFFLE, Shells, Spelling
from .sources import ArraySource, Cursor, Position, Skipped, TextSource, Written, source_of
from .text import check_is_file

SAMPLE = 64  # points from which the signs and the place of the energy are settled
PIECE = 4096  # points that are worked on at a time
FIRST_STRIDE = 64  # entries between the places at which reading can start
MOST_PLACES = 1024  # beyond this the stride doubles, so that an open file stays small enough to go with every task
ALL = 2**62

Selection = Literal["select", "reshuffle"]  # the second includes the first


class Points(NamedTuple):
    """Points from a file."""

    momenta: NDArray[np.float64]  # (points, legs, 4), all incoming, in the order of the plan's legs
    weights: NDArray[np.float64] | None  # if the file has them
    moved: float  # the largest change of a component, over the largest component of its point


@dataclass(frozen=True, eq=False)
class Events:
    """The events of a file that match a process."""

    momenta: NDArray[np.float64]  #: Of shape (points, legs, 4), all incoming, in the order of the plan's legs.
    weights: NDArray[np.float64] | None  #: The weights, if the file has them.
    index: NDArray[np.int64]  #: The place of each event in the file, from 0.
    moved: float  #: The largest change of a component, over the largest component of its point.
    skipped: Mapping[str, int] = field(default_factory=dict)  #: How many other events there were, by reason.

    def __len__(self) -> int:
        return len(self.momenta)

    def __repr__(self) -> str:
        return f"Events({len(self):,} taken, {sum(self.skipped.values()):,} skipped{_reasons(self.skipped)})"


class SkippedEventsWarning(UserWarning):
    """Some events of a file do not match the process, and were left out."""


def _reasons(skipped: Mapping[str, int]) -> str:
    return ": " * bool(skipped) + ", ".join(f"{count:,} with {reason}" for reason, count in skipped.items())


def skipped_text(taken: int, skipped: Mapping[str, int]) -> str:
    return f"{sum(skipped.values()):,} of {taken + sum(skipped.values()):,} events{_reasons(skipped)}"


def warn_of_skipped(name: str, taken: int, skipped: Mapping[str, int], stacklevel: int = 3) -> None:
    if skipped:
        warnings.warn(f"{name}: skipped {skipped_text(taken, skipped)}.", SkippedEventsWarning, stacklevel)


@dataclass(frozen=True)
class _Reader:
    """Turns the entries of a file into true points of a process."""

    name: str
    source: TextSource | ArraySource
    legs: Legs
    spelling: Spelling
    reshuffle: bool

    def _true(self, written: Written, skipped: Skipped | None) -> Events:
        (_, weights, index, where), shells = written, self.legs.shells
        p = self.spelling.incoming(written.momenta)
        if not self.reshuffle or skipped is None:
            momenta, moved = shells.restore(p, where, RESHUFFLE)
            return Events(momenta, weights, index, moved)
        by_code = [self.source.traits.coded and bool(codes) for codes in self.legs.pdg]
        momenta, possible = reshuffled(p, shells, by_code, where)
        for row in np.flatnonzero(~possible).tolist():
            skipped.add(BELOW_THRESHOLD, f"{where(row)}: its energy is below the sum of the masses of the process")
        rows = np.flatnonzero(possible)
        momenta, p = shells.restore(momenta[rows], lambda row: where(rows[row]))[0], p[rows]
        moves = abs(momenta - p).max(axis=(1, 2)) / np.maximum(abs(p).max(axis=(1, 2)), np.finfo(float).tiny)
        return Events(momenta, None if weights is None else weights[rows], index[rows], float(moves.max(initial=0)))

    def pieces(self, cursor: Cursor, most: int, skipped: Skipped | None, size: int) -> Iterator[Events]:
        """Up to so many points. No entry after the last of them is read."""
        while most > 0 and (written := cursor.take(min(most, size), skipped)) is not None:
            yield (piece := self._true(written, skipped))
            most -= len(piece)

    def joined(self, pieces: Iterable[Events]) -> Events:
        """Buffers grow in place, where joining arrays would hold everything twice."""
        momenta, weights, index, moved = bytearray(), bytearray(), bytearray(), 0.0
        for piece in pieces:
            check_memory(f"the first {len(index) // 8 + len(piece):,} points of {self.name}", len(momenta))
            momenta += piece.momenta.tobytes()
            weights += b"" if piece.weights is None else piece.weights.tobytes()
            index += piece.index.astype(np.int64).tobytes()
            moved = max(moved, piece.moved)
        own = np.frombuffer(weights) if self.source.traits.weighted else None
        table = np.frombuffer(momenta).reshape(-1, len(self.legs.pdg), 4)
        return Events(table, own, np.frombuffer(index, np.int64), moved)

    def check_has_points(self, count: int, skipped: Skipped | None) -> None:
        if not count and skipped and skipped.counts:
            raise ValueError(
                f"no event of {self.name} matches the process; there are{_reasons(skipped.counts)[1:]}. "
                f"Check incoming and pdg in the process file: {'; '.join(skipped.first.values())}"
            )
        if not count:
            raise ValueError(f"{self.name} holds no points; it must have at least one")


def _spelling(source: TextSource | ArraySource, shells: Shells, name: str, select: bool) -> Spelling:
    sample = np.empty((0, len(shells.legs), 4))
    if not source.traits.physical:
        with source.at(source.start) as cursor:
            while len(sample) < SAMPLE and (written := cursor.take(SAMPLE, Skipped() if select else None)) is not None:
                sample = np.concatenate([sample, written.momenta])
    if not len(sample):
        return Spelling(ENERGY_FIRST, shells.physical_signs)
    return shells.spelling(sample, name, named=source.traits.named, ask=isinstance(source, TextSource))


def _reader(
    path: str | os.PathLike[str],
    process: Process,
    parameters: Mapping[str, ArrayLike] | None,
    selection: Selection | None,
) -> _Reader:
    numbers = {name: np.asarray(x) for name, x in (parameters or {}).items() if not np.ndim(x)}
    name, file, masses = os.fspath(path), Path(path).absolute(), leg_masses(process.plan, numbers)
    legs = Legs(Shells(masses, process.incoming, process.momentum_tolerance), process.pdg or ((),) * len(masses))
    legs.shells.check_has_incoming(name)
    source = source_of(file, name, legs)
    shells = replace(legs.shells, tolerance=max(legs.shells.tolerance, source.traits.tolerance))
    spelling = _spelling(source, shells, name, select=bool(selection))
    return _Reader(name, source, replace(legs, shells=shells), spelling, selection == "reshuffle")


def _check_arguments(path: str | os.PathLike[str], process: Process) -> None:
    if not isinstance(process, Process):
        raise TypeError(f"process is {process!r:.80}; it must be what loopdag.load_process returns")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is {path!r:.80}; it must be the name of a file")
    check_is_file(Path(path), os.fspath(path))


def selection_of(select: bool, reshuffle: bool) -> Selection | None:
    for name, value in (("select", select), ("reshuffle", reshuffle)):
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{name} is {value!r:.80}; it must be True or False")
    return "reshuffle" if reshuffle else "select" if select else None


def _fingerprint(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


@dataclass(frozen=True)
class MomentumFile:
    """An open file. It holds no handle and no points, so it can be sent to workers that see the same path."""

    path: Path
    count: int
    fingerprint: str
    skipped: Mapping[str, int] | None  # None unless events are selected
    _stamp: tuple[int, int] = field(repr=False)
    _reader: _Reader = field(repr=False)
    _places: tuple[tuple[int, Position], ...] = field(repr=False)  # each with the number of points before it

    def read(self, start: int, stop: int) -> Events:
        """The points from `start` up to `stop`, or to the end, on their mass shells."""
        if not 0 <= start <= stop:
            raise ValueError(f"start and stop are {start} and {stop}; they must have 0 <= start <= stop")
        if _stamp(self.path) != self._stamp and _fingerprint(self.path) != self.fingerprint:
            raise ValueError(f"{self.path} has changed since it was opened; start again when it is complete")
        start, stop, reader = min(start, self.count), min(stop, self.count), self._reader
        before, position = self._places[bisect_right(self._places, start, key=lambda place: place[0]) - 1]
        skipped = None if self.skipped is None else Skipped()
        with reader.source.at(position) as cursor:
            if skipped is None:
                cursor.skip(start - before)
            else:
                sum(map(len, reader.pieces(cursor, start - before, skipped, PIECE)))
            return reader.joined(reader.pieces(cursor, stop - start, skipped, PIECE))


def _survey(reader: _Reader, most: int, skipped: Skipped | None) -> tuple[int, list[tuple[int, Position]]]:
    """Count the points, and note places at which reading can start. Only a selection has to read the numbers."""
    count, places, stride = 0, [(0, reader.source.start)], FIRST_STRIDE
    with reader.source.at(reader.source.start) as cursor:
        if skipped is None:
            steps: Iterable[int] = iter(lambda: cursor.skip(stride), 0)
        else:
            steps = map(len, reader.pieces(cursor, most, skipped, 4 * FIRST_STRIDE))
        for step in steps:
            count += step
            if cursor.entry >= places[-1][1][0] + stride:
                places.append((count, cursor.position()))
            if len(places) > MOST_PLACES:
                places, stride = places[::2], 2 * stride
    return count, places


@shown()
def open_momenta(
    path: str | os.PathLike[str],
    process: Process,
    parameters: Mapping[str, ArrayLike] | None = None,
    selection: Selection | None = None,
    most: int | None = None,
) -> MomentumFile:
    """Go through a file once, to count its points and to see that it is whole. A selection ends after `most`."""
    _check_arguments(path, process)
    file, skipped = Path(path).absolute(), Skipped() if selection else None
    stamp, reader = _stamp(file), _reader(path, process, parameters, selection)
    if skipped is None:  # a file that does not belong to the process fails here, and not in a worker
        with reader.source.at(reader.source.start) as cursor:
            reader.joined(reader.pieces(cursor, SAMPLE, None, SAMPLE))
    count, places = _survey(reader, most or ALL, skipped)
    reader.check_has_points(count, skipped)
    counts = None if skipped is None else dict(skipped.counts)
    return MomentumFile(file, count, _fingerprint(file), counts, stamp, reader, tuple(places))


@shown()
def read_points(
    path: str | os.PathLike[str],
    process: Process,
    parameters: Mapping[str, ArrayLike] | None = None,
    selection: Selection | None = None,
    most: int | None = None,
) -> Events:
    """The points of a file in one pass, or the first `most`. Without a selection, the rest must be whole too."""
    _check_arguments(path, process)
    skipped = Skipped() if selection else None
    reader = _reader(path, process, parameters, selection)
    with reader.source.at(reader.source.start) as cursor:
        if isinstance(reader.source, ArraySource):
            count = min(len(reader.source.file.arrays().momenta), most or ALL)
            check_memory(f"the {count:,} points of {reader.name}", count * len(process.incoming) * 32)
        events = reader.joined(reader.pieces(cursor, most or ALL, skipped, PIECE))
        if skipped is None:
            cursor.skip(ALL)
    reader.check_has_points(len(events), skipped)
    return replace(events, skipped=dict(skipped.counts) if skipped else {})


def read_momenta(path: str | os.PathLike[str], process: Process) -> Points:
    """All points of an array, a table or an event file, ready for `process.plan.run`. None is skipped.

    Args:
        path: The file. Its content tells its kind; text may be gzipped.
        process: From `load_process`. Points that miss its mass shells or momentum conservation by less than its
            `momentum_tolerance` are moved to the nearest true point. Others are an error.

    Returns:
        `momenta` of shape (points, legs, 4), all incoming; `weights`, or None if the file has none; and `moved`, the
        largest change of a component over the largest component of its point.
    """
    events = read_points(path, process)
    return Points(events.momenta, events.weights, events.moved)


def read_events(
    path: str | os.PathLike[str], process: Process, reshuffle: bool = False, *, parameters: Parameters | None = None
) -> Events:
    """The events of a file that match a process, by particle code and in any order of the beams and the legs.

    A resonance may be a leg, and then stands for its decay products. If events are skipped, one
    `SkippedEventsWarning` says how many and why.

    Args:
        path: A Les Houches or HepMC3 event file, or any other file that `read_momenta` reads.
        process: From `load_process`.
        reshuffle: Move particles whose masses are not those of the process onto its shells, conserving momentum.
            Without it, such masses are an error.
        parameters: A number for each name that stands for the mass of a leg. Without it, such a leg is off shell.

    Returns:
        `momenta`, `weights` and `moved` as from `read_momenta`; `index`, the place of each event in the file, from 0;
        and `skipped`, the number of other events for each reason.
    """
    selection = selection_of(True, reshuffle)
    _check_arguments(path, process)
    given = checked_parameters(parameters, (), False, any_name=True)
    if unknown := [name for name in given if name not in process.plan.parameters]:
        raise ValueError(f"parameters has {unknown[0]!r}, which no mass of the process is called; check its name")
    if lists := [name for name, x in given.items() if x.ndim]:
        raise ValueError(f"parameters has an array for {lists[0]!r}; it must be one number for all events")
    events = read_points(path, process, {name: in_doubles(name, x) for name, x in given.items()}, selection)
    warn_of_skipped(os.fspath(path), len(events), events.skipped)
    return events
