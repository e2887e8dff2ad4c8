"""Files of momenta for a process: .npy arrays, tables and Les Houches events, read piece by piece."""

from __future__ import annotations

import hashlib
import os
import warnings
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.inputs.memory import check_memory
from loopdag.inputs.vectors import components_of

from .event_files import EventLayout, skip_head
from .process import Process, leg_masses
from .rounded_points import ENERGY_FIRST, Shells, Spelling
from .table_files import TableLayout, table_layout
from .text import Lines, Place, check_is_file, open_lines

SAMPLE = 64  # points from which the signs and the place of the energy are settled
PIECE = 4096  # points whose text is in memory at a time
FIRST_STRIDE = 64  # points between the places at which reading can start
MOST_PLACES = 1024  # beyond this the stride doubles, so that an open file stays small enough to go with every task


class Points(NamedTuple):
    """Points from a file."""

    momenta: NDArray[np.float64]  # (points, legs, 4), all incoming, in the order of the plan's legs
    weights: NDArray[np.float64] | None  # if the file has them
    moved: float  # the largest change of a component, over the largest component of its point


@dataclass(frozen=True)
class _TextPoints:
    layout: EventLayout | TableLayout
    places: tuple[tuple[int, Place], ...]

    def written(self, path: Path, start: int, stop: int) -> tuple[Any, Any, Any]:
        index, place = self.places[bisect_right(self.places, start, key=lambda entry: entry[0]) - 1]
        with open_lines(path, self.layout.name) as lines:
            lines.go_to(place)
            records: list[Any] = list(islice(self.layout.records(lines, index), start - index, stop - index))
        return *self.layout.parse(records), lambda row: self.layout.where(records[row])


@dataclass(frozen=True)
class _ArrayPoints:
    name: str
    legs: int

    def array(self, path: Path) -> NDArray[Any]:
        """(points, legs, 4), or (points, legs) with named fields. Nothing is read yet."""
        try:
            with warnings.catch_warnings(action="ignore"):  # about the spelling of an old or damaged header
                array = np.load(path, mmap_mode="r", allow_pickle=False)
        except (ArithmeticError, EOFError, SyntaxError, TokenError, TypeError, ValueError) as fault:
            raise ValueError(
                f"{self.name} is cut short, damaged or not an array of numbers ({fault}); write it with numpy.save"
            ) from None
        own = () if array.dtype.names else (4,)
        if own and array.dtype.kind not in "iuf":
            raise ValueError(f"{self.name} holds numbers of type {array.dtype}; momenta must be real")
        point = (self.legs, *own)
        if array.shape[-len(point) :] == point or (own and array.shape[-1:] == (4 * self.legs,)):
            return array.reshape(-1, *point)
        raise ValueError(
            f"{self.name} has shape {array.shape}; it must be (points, {', '.join(map(str, point))}), "
            f"as the process has {self.legs} legs"
        )

    def written(self, path: Path, start: int, stop: int) -> tuple[Any, Any, Any]:
        piece = np.asarray(self.array(path)[start:stop])
        with np.errstate(all="ignore"):
            momenta = np.array(components_of(self.name, piece), float)
        return momenta, None, lambda row: f"{self.name}, point {start + row}"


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
    _stamp: tuple[int, int] = field(repr=False)
    _source: _TextPoints | _ArrayPoints = field(repr=False)
    _spelling: Spelling = field(repr=False)
    _shells: Shells = field(repr=False)

    def read(self, start: int, stop: int) -> Points:
        """The points from `start` up to `stop`, or to the end, on their mass shells."""
        if not 0 <= start <= stop:
            raise ValueError(f"start and stop are {start} and {stop}; they must have 0 <= start <= stop")
        if _stamp(self.path) != self._stamp and _fingerprint(self.path) != self.fingerprint:
            raise ValueError(f"{self.path} has changed since it was opened; start again when it is complete")
        start, stop = min(start, self.count), min(stop, self.count)
        momenta, weights, moved = np.empty((stop - start, len(self._shells.legs), 4)), [], 0.0
        for first in range(start, max(stop, start + 1), PIECE):
            written, own, where = self._source.written(self.path, first, min(first + PIECE, stop))
            piece, move = self._shells.restore(self._spelling.incoming(written), where)
            momenta[first - start : first - start + PIECE], moved = piece, max(moved, move)
            weights.append(own)
        return Points(momenta, None if weights[0] is None else np.concatenate(weights), moved)


def _is_xml(lines: Lines) -> bool:
    start = lines.place()
    first = next((text for line in lines if (text := line.strip().lstrip("\ufeff"))), "")
    lines.go_to(start)
    return first.startswith(("<?xml", "<LesHouchesEvents", "<!--", "<!DOCTYPE", "<init", "<header", "<event"))


def _index(lines: Lines, layout: EventLayout | TableLayout) -> tuple[_TextPoints, int]:
    """Count the points, and note places at which reading can start."""
    places, stride, count = [(0, lines.place())], FIRST_STRIDE, 0
    for count, _ in enumerate(layout.records(lines, 0), 1):
        if count % stride == 0:
            places.append((count, lines.place()))
            if len(places) > MOST_PLACES:
                places, stride = places[::2], 2 * stride
    return _TextPoints(layout, tuple(places)), count


def open_momenta(
    path: str | os.PathLike[str], process: Process, parameters: Mapping[str, ArrayLike] | None = None
) -> MomentumFile:
    """Go through a file once, to count its points and to see that it is whole. Numbers are checked when read."""
    if not isinstance(process, Process):
        raise TypeError(f"process is {process!r:.80}; it must be what loopdag.load_process returns")
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is {path!r:.80}; it must be the name of a file")
    numbers = {name: np.asarray(x) for name, x in (parameters or {}).items() if not np.ndim(x)}
    name, file, legs = os.fspath(path), Path(path).absolute(), leg_masses(process.plan, numbers)
    check_is_file(file, name)
    shells, stamp = Shells(legs, process.incoming, process.momentum_tolerance), _stamp(file)
    shells.check_has_incoming(name)
    with file.open("rb") as stream:
        is_array = stream.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
    source: _TextPoints | _ArrayPoints
    layout: EventLayout | TableLayout | None = None
    if is_array:
        source = _ArrayPoints(name, len(legs))
        count, named = len(source.array(file)), bool(source.array(file).dtype.names)
    else:
        with open_lines(file, name) as lines:
            if _is_xml(lines):
                skip_head(lines)
                layout, named = EventLayout(name, shells, process.pdg or ((),) * len(legs)), True
            else:
                layout = table_layout(lines, list(map(str, legs)))
                named = bool(layout.header)
            source, count = _index(lines, layout)
    if not count:
        raise ValueError(f"{name} holds no points; it must have at least one")
    sample = source.written(file, 0, min(count, SAMPLE))[0]
    spelling = Spelling(ENERGY_FIRST, shells.physical_signs)
    if not isinstance(layout, EventLayout):
        spelling = shells.spelling(sample, name, named=named, ask=not is_array)
    opened = MomentumFile(file, count, _fingerprint(file), stamp, source, spelling, shells)
    opened.read(0, SAMPLE)  # a file that does not belong to the process fails here, and not in a worker
    return opened


def read_momenta(path: str | os.PathLike[str], process: Process) -> Points:
    """All points of a .npy file, a table or a Les Houches event file, ready for `process.plan.run`.

    Args:
        path: The file. Its content tells its kind; text may be gzipped.
        process: From `load_process`. Points that miss its mass shells or momentum conservation by less than its
            `momentum_tolerance` are moved to the nearest true point. Others are an error.

    Returns:
        `momenta` of shape (points, legs, 4), all incoming; `weights`, or None if the file has none; and `moved`, the
        largest change of a component over the largest component of its point.
    """
    file = open_momenta(path, process)
    check_memory(f"the {file.count:,} points of {os.fspath(path)}", file.count * len(process.incoming) * 32)
    return file.read(0, file.count)
