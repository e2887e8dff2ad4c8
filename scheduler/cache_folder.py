"""A folder of entries that any number of processes read and write at once, without locks.

An entry is written under a name of its own and then renamed, which is atomic on network file systems too. It
carries a checksum over its key and content, so one that is truncated, mixed up or half on disk counts as absent.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
import os
import re
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from loopdag.compiler.multiprecision import each

FORMAT = 2
FORMATS = (2, 1)  # that are read and looked after, each in a folder of its own
# Part of every key. Entries carry their own error bounds, so this changes only if stored values were wrong.
KERNEL_VERSION = 1
DEFAULT_LIMIT = 10 * 10**9

OWN_FILE = re.compile(r"[0-9a-f]{40}\.entry|[0-9a-f]{32}\.partial")
SMALLEST_FILE = 4096  # what a file takes on disk, however short it is
SLACK = 0.05  # the share of the limit that a process writes between two looks at the folder's size
ABANDONED_AFTER = 3600  # seconds, after which a partial file has lost its writer

_unchecked: dict[Path, float] = {}  # bytes that this process has written to a folder since it last looked
_json = json.JSONEncoder(sort_keys=True).encode


class Entry(NamedTuple):
    facts: Any  # anything that JSON holds
    arrays: dict[str, NDArray[Any]]  # of doubles or of MPFR numbers


def _text(x: mpfr | float) -> str:
    x = x if isinstance(x, mpfr) else mpfr(x)
    return "{:x}p{}".format(*map(int, x.as_mantissa_exp())) if gmpy2.is_regular(x) else str(float(x))


def _number(text: str) -> mpfr:
    return mpfr(text, 4 * len(text), 16) if "p" in text else mpfr(text)


def digest(*parts: Any) -> str:
    """A hash of arrays of doubles or fractions, and of anything that JSON holds."""
    state = hashlib.sha256(b"%d" % KERNEL_VERSION)
    for part in parts:
        if isinstance(part, np.ndarray) and part.dtype != object:
            content = str(part.shape).encode() + (part + 0.0).astype("<f8", copy=False).tobytes()  # -0.0 is 0.0
        elif isinstance(part, np.ndarray):
            content = json.dumps([part.shape, [f"{x.numerator:x}/{x.denominator:x}" for x in part.flat]]).encode()
        else:
            content = _json(part).encode()
        state.update(b"%d:" % len(content))
        state.update(content)
    return state.hexdigest()[:40]


def _head(version: int, key: str, content: bytes | memoryview) -> bytes:
    state = hashlib.sha256(key.encode())
    state.update(content)
    return b"loopdag cache %d\n" % version + state.digest()


@dataclass(frozen=True)
class Store:
    folder: Path
    version: int = FORMAT

    @cached_property
    def root(self) -> Path:
        """Nothing outside it is ever touched."""
        return self.folder / f"loopdag-cache-{self.version}"

    @cached_property
    def _roots(self) -> list[Path]:
        return [Store(self.folder, version).root for version in FORMATS]

    def _path(self, key: str) -> str:
        return f"{self.root}{os.sep}{key[:2]}{os.sep}{key}.entry"

    def read(self, key: str) -> Entry | None:
        try:
            with open(path := self._path(key), "rb", buffering=0) as file:
                data = file.readall()
        except OSError:
            return None
        start = len(_head(self.version, "", b""))
        if data[:start] != _head(self.version, key, memoryview(data)[start:]):
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # the entries used longest ago go first
        at = data.index(b"\n", start) + 1
        header, arrays = json.loads(data[start:at]), {}
        for name, shape in header["arrays"].items():
            arrays[name] = np.frombuffer(data, "<f8", math.prod(shape), at).reshape(shape)
            at += arrays[name].nbytes
        for name, texts in header.get("numbers", {}).items():
            arrays[name] = each(_number, np.array(texts, object))
        return Entry(header["facts"], arrays)

    def write(self, key: str, entry: Entry) -> None:
        """Raises OSError if the disk is full or read-only, and then leaves nothing behind."""
        doubles = {name: x for name, x in entry.arrays.items() if x.dtype != object}
        numbers = {name: each(_text, x).tolist() for name, x in entry.arrays.items() if x.dtype == object}
        header = {"facts": entry.facts, "arrays": {name: x.shape for name, x in doubles.items()}, "numbers": numbers}
        arrays = (np.ascontiguousarray(x, "<f8").data for x in doubles.values())
        content = b"".join([json.dumps(header).encode(), b"\n", *arrays])
        limit = self.limit
        if len(content) > limit:
            return
        self._replace(Path(self._path(key)), _head(self.version, key, content), content)
        _unchecked[self.root] = written = _unchecked.get(self.root, math.inf) + max(len(content), SMALLEST_FILE)
        if written > SLACK * limit:
            _unchecked[self.root] = 0
            self.shrink(int((1 - SLACK) * limit))

    def _replace(self, path: Path, *pieces: bytes) -> None:
        partial = path.with_name(f"{uuid.uuid4().hex}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as file:
                file.writelines(pieces)
            partial.replace(path)
        except FileNotFoundError:
            pass  # another process cleared the cache just now
        finally:
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)

    @property
    def limit(self) -> int:
        for root in self._roots:
            with contextlib.suppress(OSError, ValueError):
                return max(int((root / "limit").read_bytes()), 0)
        return DEFAULT_LIMIT

    def set_limit(self, limit: int) -> None:
        self._replace(self.root / "limit", b"%d\n" % limit)
        self.shrink(limit)

    def files(self) -> Iterator[tuple[float, int, Path]]:
        """(last use, bytes, path) of the cache's own files. Links are not followed."""
        for subfolder in (x for root in self._roots for x in root.glob("[0-9a-f][0-9a-f]")):
            for path in () if subfolder.is_symlink() else subfolder.glob("*"):
                with contextlib.suppress(OSError):
                    if OWN_FILE.fullmatch(path.name) and not path.is_dir():
                        status = path.lstat()
                        yield status.st_mtime, max(status.st_size, SMALLEST_FILE), path

    def shrink(self, size: int) -> int:
        """Remove entries, the stalest first, until the rest fits. Returns how many went."""
        files = sorted(self.files())
        excess, removed = sum(file[1] for file in files) - size, 0
        for used, length, path in files:
            partial = path.suffix == ".partial"
            if (used < time.time() - ABANDONED_AFTER or not size) if partial else excess > 0:
                path.unlink(missing_ok=True)
                excess, removed = excess - length, removed + (not partial)
        return removed


def store_at(folder: Any) -> Store:
    if not isinstance(folder, str | os.PathLike) or not isinstance(os.fspath(folder), str):
        raise TypeError(f"cache is {folder!r}; it must be the path of a folder")
    path = Path(folder).expanduser().absolute()  # workers have other working directories
    if not os.fspath(folder) or "\0" in str(path) or os.path.isfile(path):
        raise ValueError(f"cache is {os.fspath(folder)!r}, which is no folder; name a folder, old or new")
    return Store(path)
