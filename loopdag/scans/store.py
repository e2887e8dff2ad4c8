"""The Zarr store of a scan. Many workers write it at once, each the files of its own chunks of points.

A chunk's values are written first, then its errors and its `done`, and last its tally, which holds the size of
all those files. A chunk is finished if it has a tally that matches them, and counts all its points.
"""

from __future__ import annotations

import io
import os
import shutil
import uuid
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .metadata import (
    ARRAY_KEYS,
    FORMAT,
    FORMAT_KEY,
    METADATA,
    TALLY,
    Attributes,
    blaming,
    consolidated,
    document,
    draft_of,
    read_attributes,
    replace_file,
    resize,
    write_document,
)

if TYPE_CHECKING:
    import zarr

Labels = dict[str, tuple[str, Sequence[str | int]]]  # for each coordinate, its axis and its values


class Variable(NamedTuple):
    """An array over the points."""

    axes: dict[str, int]  # those after the points
    dtype: type
    missing: complex  # what an unfinished chunk reads as
    description: str


class Tally(NamedTuple):
    """What was found in some points."""

    points: int = 0
    rescued: int = 0
    flagged: int = 0
    near_shell: int = 0
    computed: int = 0
    reused: int = 0
    moved: float = 0.0  # the most that momenta from a file were moved to put them on shell

    def plus(self, other: Tally) -> Tally:
        points, rescued, flagged, near_shell, computed, reused = (int(a + b) for a, b in zip(self[:-1], other[:-1]))
        return Tally(points, rescued, flagged, near_shell, computed, reused, max(self.moved, other.moved))


class Rows(NamedTuple):
    """The first points of a chunk, or all of them."""

    values: Mapping[str, NDArray[np.generic]]
    tally: Tally

    def plus(self, other: Rows) -> Rows:
        values = {name: np.concatenate([own, other.values[name]]) for name, own in self.values.items()}
        return Rows(values, self.tally.plus(other.tally))


def _zarr() -> ModuleType:
    try:
        import zarr
    except ImportError:
        raise ImportError("a scan needs zarr; pip install 'loopdag[cluster]'") from None
    return zarr


@contextmanager
def _consolidating() -> Iterator[None]:
    """Zarr remarks that the format does not specify consolidated metadata; xarray warns when there is none."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        yield


def _claim(draft: Path, path: Path) -> bool:
    """Make the folder a store, by giving it the draft's zarr.json. False if another process was quicker."""
    try:
        os.link(draft / METADATA, path / METADATA)
    except OSError:  # also where the file system has no links
        if (path / METADATA).exists():
            return False
        (draft / METADATA).rename(path / METADATA)
    return True


def create(path: Path, attributes: Attributes, variables: Mapping[str, Variable], labels: Labels) -> None:
    """The folder itself stays, as a shell may be in it. The arrays wait in a draft inside it until `Store.settle`."""
    zarr, points, chunk = _zarr(), attributes["points"], attributes["chunk"]
    draft, is_lost = draft_of(path, identity := uuid.uuid4().hex), True
    own = {FORMAT_KEY: FORMAT, "identity": identity, "complete": 0}
    path.mkdir(parents=True, exist_ok=True)
    try:
        group = zarr.create_group(draft, zarr_format=3, attributes={**attributes, **own})
        checked = zarr.codecs.ZstdCodec(level=1, checksum=True)  # a damaged file fails to read
        for name, (axes, dtype, missing, description) in variables.items():
            group.create_array(
                name,
                shape=(points, *axes.values()),
                chunks=(chunk, *axes.values()),
                dtype=dtype,
                fill_value=missing,
                compressors=checked,
                dimension_names=("point", *axes),
                attributes={"long_name": description},
            )
        for name, (axis, values) in labels.items():
            kind = str if isinstance(values[0], str) else type(values[0])
            group.create_array(name, shape=(len(values),), dtype=kind, dimension_names=(axis,))[:] = np.array(values)
        columns = [*Tally._fields, "bytes"]
        group.create_array(
            TALLY,
            shape=(-(-points // chunk), len(columns)),
            chunks=(1, len(columns)),
            dtype=np.float64,
            compressors=checked,
            dimension_names=("chunk", "count"),
            attributes={"count": columns},
        )
        group.attrs["coordinates"] = " ".join(name for name, (axis, _) in labels.items() if name != axis)
        with _consolidating():
            zarr.consolidate_metadata(draft)
        is_lost = False  # from here on an interruption must leave the draft, which the store may need
        is_lost = not _claim(draft, path)
    finally:
        if is_lost:
            shutil.rmtree(draft, ignore_errors=True)


@dataclass(frozen=True)
class Store:
    """A store that exists, as workers are told of it."""

    path: Path
    identity: str
    points: int
    chunk: int
    axes: Mapping[str, int]  # for each variable, the number of its axes; `done` is the last

    @staticmethod
    def of(path: Path, attributes: Attributes, axes: Mapping[str, int]) -> Store:
        return Store(path, attributes["identity"], attributes["points"], attributes["chunk"], axes)

    @property
    def chunks(self) -> int:
        return -(-self.points // self.chunk)

    def span(self, number: int) -> tuple[int, int]:
        return number * self.chunk, min((number + 1) * self.chunk, self.points)

    def check(self) -> None:
        """A task may outlive its scan, and must not write into a later store of the same name."""
        attributes = read_attributes(self.path)
        if attributes is None or attributes.get("identity") != self.identity:
            raise OSError(
                f"the store {self.path} was removed or replaced, or extended by another run, or a worker does not "
                "see it; it must lie on a file system that all workers share, under the same path"
            )

    def _array(self, name: str) -> zarr.Array:
        document(self.path, name, ARRAY_KEYS)
        with blaming(self.path, name):
            return _zarr().open_array(self.path, path=name, mode="r+", zarr_format=3)

    def settle(self) -> None:
        """See that all metadata are whole, and finish what the making or the extension of the store has left to do."""
        draft = draft_of(self.path, self.identity)
        with suppress(FileNotFoundError):
            for entry in [x for x in draft.iterdir() if x.name != METADATA]:
                with suppress(FileNotFoundError):  # another run does the same
                    entry.rename(self.path / entry.name)
            shutil.rmtree(draft, ignore_errors=True)
        root = document(self.path)
        document(self.path, TALLY.partition("/")[0])
        with blaming(self.path, ""):
            for copy in consolidated(root).values():
                if missing := [key for key in ARRAY_KEYS if copy["node_type"] == "array" and key not in copy]:
                    raise KeyError(missing[0])
            _zarr().open_group(self.path, mode="r", zarr_format=3)
            names = list(
                dict.fromkeys(
                    [*self.axes, TALLY, *(k for k, x in consolidated(root).items() if x["node_type"] == "array")]
                )
            )
        for name in names:
            self._array(name)
        for name in names:
            array = document(self.path, name)
            with blaming(self.path, name):
                is_resized = resize(array, self.points, self.chunk)
            if is_resized:
                write_document(self.path, name, array)

    def _file(self, name: str, number: int) -> Path:
        return self.path.joinpath(name, "c", str(number), *["0"] * (self.axes.get(name, 2) - 1))

    def _size(self, number: int) -> int:
        """Zarr writes no file for a chunk of nothing but the fill value."""
        files = (self._file(name, number) for name in self.axes)
        return sum(file.stat().st_size for file in files if file.exists())

    def write(self, number: int, rows: Rows) -> None:
        self.check()
        start = self.span(number)[0]
        for name in self.axes:
            self._array(name)[start : start + rows.tally.points] = rows.values[name]
        self._array(TALLY)[number] = [*rows.tally, self._size(number)]

    def _tally(self, tallies: zarr.Array, number: int) -> Tally | None:
        """That of a finished chunk."""
        with suppress(RuntimeError, ValueError):  # the tally itself is damaged
            *counts, size = np.asarray(tallies[number]).tolist()
            if size and size == self._size(number) and counts[0] == len(range(*self.span(number))):
                return Tally().plus(Tally(*counts))
        return None

    def finished(self, number: int, names: Sequence[str]) -> Rows | None:
        """These variables of a chunk, if it is finished and can be read."""
        tally, arrays = self._tally(self._array(TALLY), number), {name: self._array(name) for name in names}
        with suppress(RuntimeError, ValueError):
            if tally is not None:
                return Rows({name: np.asarray(x[slice(*self.span(number))]) for name, x in arrays.items()}, tally)
        return None

    def _carried_file(self, identity: str, number: int | str) -> Path:
        return self.path / TALLY / f"carried-{identity}-{number}.npz"  # Zarr does not look into an array's folder

    def carry(self, identity: str, number: int, rows: Rows) -> None:
        """Keep the points of a chunk for the store of that identity, in which the chunk has more."""
        stream = io.BytesIO()
        np.savez(stream, np.array(rows.tally), *(rows.values[name] for name in sorted(self.axes)))
        replace_file(self._carried_file(identity, number), stream.getvalue())

    def carried(self, number: int) -> Rows | None:
        """The points that a chunk had before the scan was extended."""
        with (
            suppress(EOFError, FileNotFoundError, ValueError, zipfile.BadZipFile),  # then they are computed again
            self._carried_file(self.identity, number).open("rb") as file,
        ):
            tally, *values = np.load(file).values()
            return Rows(dict(zip(sorted(self.axes), values, strict=True)), Tally().plus(Tally(*tally.tolist())))
        return None

    def survey(self) -> tuple[list[int], Tally]:
        """The chunks that are left to do, and the tally of the points that are done. Damaged chunks are unmarked."""
        tallies, left, total = self._array(TALLY), [], Tally()
        folder, carried = self.path / TALLY / "c", self._carried_file(self.identity, "*")
        begun = {entry.name for entry in folder.iterdir()} if folder.is_dir() else set()
        begun |= {file.stem.rpartition("-")[2] for file in carried.parent.glob(carried.name)}
        for number in range(self.chunks):
            if str(number) in begun:
                if (tally := self._tally(tallies, number)) is not None:
                    total = total.plus(tally)
                    continue
                for name in (TALLY, *reversed(list(self.axes))):
                    self._file(name, number).unlink(missing_ok=True)
                if (rows := self.carried(number)) is not None:
                    self.write(number, rows)
                    total = total.plus(rows.tally)
            left.append(number)
        return left, total

    def mark(self, complete: bool) -> None:
        self.check()
        root = document(self.path)
        if root["attributes"]["complete"] != complete:  # a finished store may be read-only
            root["attributes"]["complete"] = int(complete)  # netCDF, where it may be copied to, has no booleans
            write_document(self.path, "", root)

    def sweep(self, before: float) -> None:
        """Of a finished store: remove what was carried, and what writers killed before that time left half written."""
        carried = self._carried_file("*", "*")
        for file in [*carried.parent.glob(carried.name), *self.path.rglob("*.partial")]:
            with suppress(OSError):
                if file.match(carried.name) or file.stat().st_mtime < before:
                    shutil.rmtree(file) if file.is_dir() else file.unlink()
