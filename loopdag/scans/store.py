"""The Zarr store of a scan. Many workers write it at once, each the files of its own chunks of points.

A chunk's values are written first, then its errors and its `done`, and last its tally, which holds the size of
all those files. A chunk is finished if it has a tally that matches them.
"""

from __future__ import annotations

import json
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple, TypedDict, cast

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import zarr

FORMAT = 1
FORMAT_KEY = "loopdag_scan_format"
TALLY = "progress/tally"  # in a group of its own, which xarray does not show

Labels = dict[str, tuple[str, Sequence[str | int]]]  # for each coordinate, its axis and its values


class Attributes(TypedDict, total=False):
    """The attributes of a store. Lists of legs and the like are JSON text, which netCDF can hold too."""

    loopdag_scan_format: int
    loopdag_version: str  # that began the scan
    identity: str  # tells the store from a later one of the same name
    complete: int
    title: str
    legs: str
    diagrams: str
    method: str
    mu2: float
    rtol: float
    parameters: str
    points: int
    chunk: int
    # For generated points:
    seed: int
    sqrt_s: float
    # For points from a file:
    momenta_file: str
    momenta_fingerprint: str
    pdg: str
    # For amplitudes:
    numerator: str
    numerator_fingerprint: str
    numerator_fingerprint_format: int  # 1 if it is absent
    numerator_probe: list[float]
    axes: str
    atol: float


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


def read_attributes(path: Path) -> Attributes | None:
    """Those of the scan at `path`, or None if the place is free. Anything else there is refused."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return None
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        found = attributes[FORMAT_KEY]
    except (FileNotFoundError, NotADirectoryError, KeyError, TypeError, ValueError):
        raise ValueError(f"{path} exists and is not the store of a scan; give another path") from None
    if found != FORMAT:
        raise ValueError(f"{path} has format {found!r}; this version of loopdag continues scans of format {FORMAT}")
    return cast(Attributes, attributes)


def create(path: Path, attributes: Attributes, variables: Mapping[str, Variable], labels: Labels) -> None:
    """The store appears whole or not at all. If another process is quicker, its store stays."""
    zarr, points, chunk = _zarr(), attributes["points"], attributes["chunk"]
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    own = {FORMAT_KEY: FORMAT, "identity": uuid.uuid4().hex, "complete": 0}
    path.parent.mkdir(parents=True, exist_ok=True)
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
        try:
            draft.rename(path)
        except OSError:
            if read_attributes(path) is None:
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@dataclass(frozen=True)
class Store:
    """A store that exists, as workers are told of it."""

    path: Path
    identity: str
    points: int
    chunk: int
    axes: Mapping[str, int]  # for each variable, the number of its axes; `done` is the last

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
                f"the store {self.path} was removed or replaced, or a worker does not see it; "
                "it must lie on a file system that all workers share, under the same path"
            )

    def _array(self, name: str) -> zarr.Array:
        return _zarr().open_array(self.path, path=name, mode="r+", zarr_format=3)

    def _file(self, name: str, number: int) -> Path:
        return self.path.joinpath(name, "c", str(number), *["0"] * (self.axes.get(name, 2) - 1))

    def _size(self, number: int) -> int:
        """Zarr writes no file for a chunk of nothing but the fill value."""
        files = (self._file(name, number) for name in self.axes)
        return sum(file.stat().st_size for file in files if file.exists())

    def write(self, number: int, values: Mapping[str, NDArray[np.generic]], tally: Tally) -> None:
        self.check()
        start, stop = self.span(number)
        for name in self.axes:
            self._array(name)[start:stop] = values[name]
        self._array(TALLY)[number] = [*tally, self._size(number)]

    def survey(self) -> tuple[list[int], Tally]:
        """The chunks that are left to do, and the tally of the others. Damaged chunks are unmarked."""
        tallies, left, total = self._array(TALLY), [], Tally()
        folder = self.path / TALLY / "c"
        begun = {entry.name for entry in folder.iterdir()} if folder.is_dir() else set()
        for number in range(self.chunks):
            if str(number) in begun:
                with suppress(RuntimeError, ValueError):  # the tally itself is damaged
                    *counts, size = np.asarray(tallies[number]).tolist()
                    if size and size == self._size(number):
                        total = total.plus(Tally(*counts))
                        continue
                for name in (TALLY, *reversed(list(self.axes))):
                    self._file(name, number).unlink(missing_ok=True)
            left.append(number)
        return left, total

    def mark(self, complete: bool) -> None:
        self.check()
        with _consolidating():
            attributes = _zarr().open_group(self.path, mode="r+").attrs
            if attributes["complete"] != complete:  # a finished store may be read-only
                attributes["complete"] = int(complete)  # netCDF, where it may be copied to, has no booleans

    def sweep(self, before: float) -> None:
        """Remove what writers that were killed before that time left half written."""
        for file in self.path.rglob("*.partial"):
            with suppress(OSError):
                if file.stat().st_mtime < before:
                    file.unlink()
