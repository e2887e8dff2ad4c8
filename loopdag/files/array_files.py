"""NumPy's files of momenta: one array in .npy, or several in .npz."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from .table_headers import CODE_NAMES, WEIGHT_NAMES, word_of

MOMENTA_NAMES = ("momenta",)
ZIP_MAGIC = b"PK\x03\x04"
LARGEST_PACKED = 1_000_000_000  # bytes; a compressed array cannot be read in pieces, so each process unpacks it whole
LONGEST_HEADER = 1 << 14  # numpy refuses more than 10,000 characters, but only after it has read them

_FAULTS = (ArithmeticError, EOFError, SyntaxError, TokenError, TypeError, ValueError)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, struct.error, NotImplementedError, OSError, RuntimeError)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about the spelling of an old or damaged header
            yield
    except (*_FAULTS, *_ZIP_FAULTS) as fault:
        raise ValueError(
            f"{name} is cut short, damaged or not an array of numbers ({fault!s:.200}); write it with numpy.save"
        ) from None


def _header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], Literal["C", "F"], np.dtype[Any], int]:
    """The shape, order and type of an array of that many bytes, and where its numbers start."""
    head = io.BytesIO(stream.read(LONGEST_HEADER))
    read = npy.read_array_header_1_0 if npy.read_magic(head) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read(head)
    if dtype.hasobject or min(shape, default=0) < 0:
        raise ValueError(f"it holds {dtype} in the shape {shape}")
    if head.tell() + math.prod(shape) * dtype.itemsize > size:
        raise ValueError(f"{size:,} bytes are too few for the shape {shape}")
    return shape, "F" if fortran else "C", dtype, head.tell()


def _mapped(path: Path, start: int, size: int) -> NDArray[Any]:
    with path.open("rb") as file:
        file.seek(start)
        shape, order, dtype, offset = _header(file, size)
    return np.memmap(path, dtype, "r", start + offset, shape, order) if all(shape) else np.empty(shape, dtype)


def _member(path: Path, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(entry) as stream:
        shape, order, dtype, offset = _header(stream, entry.file_size)
        if entry.compress_type == zipfile.ZIP_STORED:
            with path.open("rb") as file:  # the local header has 30 bytes, the last four the lengths of what follows
                file.seek(entry.header_offset + 26)
                return _mapped(path, file.tell() + 4 + sum(struct.unpack("<HH", file.read(4))), entry.file_size)
        stream.seek(offset)
        return np.ndarray(shape, dtype, stream.read(entry.file_size), order=order)


def is_array(path: Path) -> bool:
    """A workbook is a zip archive too."""
    with path.open("rb") as file:
        head = file.read(1024)
    return head.startswith(npy.MAGIC_PREFIX) or (head.startswith(ZIP_MAGIC) and b".npy" in head)


@dataclass(frozen=True)
class Arrays:
    momenta: NDArray[Any]  # (points, legs, 4), or (points, legs) with named fields
    weights: NDArray[Any] | None = None  # (points,)
    codes: NDArray[Any] | None = None  # (points, legs)


@dataclass(frozen=True)
class ArrayFile:
    path: Path
    name: str
    legs: int

    def __reduce__(self) -> tuple[type[ArrayFile], tuple[Path, str, int]]:
        return ArrayFile, (self.path, self.name, self.legs)  # without what was unpacked

    def _as_points(self, array: NDArray[Any], name: str) -> NDArray[Any]:
        own = () if array.dtype.names else (4,)
        if own and array.dtype.kind not in "iuf":
            raise ValueError(f"{name} holds numbers of type {array.dtype}; momenta must be real")
        point = (self.legs, *own)
        if array.shape[-len(point) :] == point or (own and array.shape[-1:] == (4 * self.legs,)):
            return array.reshape(-1, *point)
        raise ValueError(
            f"{name} has shape {array.shape}; it must be (points, {', '.join(map(str, point))}), "
            f"as the process has {self.legs} legs"
        )

    def _entries(self, archive: zipfile.ZipFile) -> list[zipfile.ZipInfo | None]:
        """Those of the momenta, the weights and the codes."""
        entries = {x.filename.removesuffix(".npy"): x for x in archive.infolist() if x.filename.endswith(".npy")}
        found = [[key for key in entries if word_of(key) in own] for own in (MOMENTA_NAMES, WEIGHT_NAMES, CODE_NAMES)]
        found[0] = found[0] or [key for key in entries if key not in found[1] + found[2]]
        for keys, what in zip(found, ("momenta", "weight", "pdg")):
            if len(keys) > 1 or not found[0]:
                raise ValueError(
                    f"{self.name} has the arrays {keys or list(entries)!r:.200}, and it is open which holds the "
                    f"{what}; call one of them {what}, as in numpy.savez(path, momenta=..., weight=...)"
                )
        chosen = [entries[keys[0]] if keys else None for keys in found]
        packed = sum(x.file_size for x in chosen if x and x.compress_type != zipfile.ZIP_STORED)
        if packed > LARGEST_PACKED:
            raise ValueError(
                f"{self.name} unpacks to {packed:,} bytes, beyond the limit of {LARGEST_PACKED:,} for compressed "
                "arrays; write it with numpy.savez or numpy.save, whose files are read piece by piece"
            )
        return chosen

    def _unzipped(self, check: bool) -> Arrays:
        with _refusing_damage(self.name):
            archive = zipfile.ZipFile(self.path)
        with archive:
            entries = self._entries(archive)
            with _refusing_damage(self.name):
                p, weights, codes = (_member(self.path, archive, entry) if entry else None for entry in entries)
                for entry in entries if check else ():
                    if entry and entry.compress_type == zipfile.ZIP_STORED:
                        with archive.open(entry) as stream:
                            while stream.read(1 << 20):  # at the end, this compares the checksum
                                pass
        assert entries[0] is not None and p is not None
        p = self._as_points(p, f"{self.name}: the array {entries[0].filename.removesuffix('.npy')!r:.80}")
        if weights is not None and (weights.dtype.kind not in "iuf" or weights.size != len(p)):
            raise ValueError(
                f"{self.name}: the weights are {weights.dtype} of shape {weights.shape}; "
                f"they must be one real number for each of the {len(p):,} points"
            )
        if codes is not None:
            fits = codes.shape[-1:] == (self.legs,) and codes.size in (self.legs, self.legs * len(p))
            if codes.dtype.kind not in "iuf" or not fits:
                raise ValueError(
                    f"{self.name}: the particle codes are {codes.dtype} of shape {codes.shape}; "
                    f"they must be whole numbers of shape ({len(p)}, {self.legs}) or ({self.legs},)"
                )
            codes = np.broadcast_to(codes.reshape(-1, self.legs), (len(p), self.legs))
        return Arrays(p, None if weights is None else weights.reshape(-1), codes)

    def _opened(self, check: bool) -> Arrays:
        with self.path.open("rb") as file:
            if file.read(len(ZIP_MAGIC)) == ZIP_MAGIC:
                return self._unzipped(check)
        with _refusing_damage(self.name):
            array = _mapped(self.path, 0, self.path.stat().st_size)
        return Arrays(self._as_points(array, self.name))

    def arrays(self, check: bool = False) -> Arrays:
        """Mapped anew, so that the pages which were read do not stay in memory. What was unpacked is kept."""
        found: Arrays = vars(self).get("_unpacked") or self._opened(check)
        if not isinstance(found.momenta, np.memmap):
            vars(self)["_unpacked"] = found
        return found
