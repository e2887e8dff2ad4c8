"""Gzip files that can be entered anywhere.

The standard library seeks by inflating from the start, so reading a file chunk by chunk would take quadratic time.
Here each process remembers the state of the inflater at places that it has passed.
"""

from __future__ import annotations

import io
import os
import threading
import zlib
from bisect import bisect_right
from functools import lru_cache
from typing import Any

GZIP_WINDOW = 16 + zlib.MAX_WBITS  # zlib then reads the gzip header, and checks the CRC
PIECE = 1 << 16
SPACING = 1 << 20  # inflating this much takes milliseconds, and a saved state 40 kB
SPACING_GROWTH = 256  # far into a file the spacing is offset / this, so that 100 GB need only 3,000 states

_ADDING = threading.Lock()


@lru_cache(maxsize=4)
def _states(identity: tuple[int, ...]) -> list[tuple[int, int, Any]]:
    """(plain offset, packed offset, inflater), which readers of the same file extend."""
    return [(0, 0, zlib.decompressobj(GZIP_WINDOW))]


class SeekableGzip(io.RawIOBase):
    """Raises EOFError if the file is cut short, and zlib.error if it is damaged."""

    def __init__(self, packed: io.BufferedReader) -> None:
        status = os.fstat(packed.fileno())
        self._packed = packed
        self._states = _states((status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, self._check_sum()))
        self._resume(self._states[0])

    def _check_sum(self) -> int:
        """The trailer, which tells apart files that were written within one tick of the clock."""
        self._packed.seek(max(0, self._packed.seek(0, os.SEEK_END) - 8))
        return int.from_bytes(self._packed.read(8))

    def _resume(self, state: tuple[int, int, Any]) -> None:
        self._offset, self._inflater, self._pending = state[0], state[2].copy(), b""
        self._packed.seek(state[1])

    def _inflate(self, most: int) -> bytes:
        plain = b""
        while not plain:
            packed = self._pending or self._packed.read(PIECE)
            if self._inflater.eof:  # further members may follow, or padding
                self._pending = packed.lstrip(b"\0")
                if not packed:
                    return b""
                if self._pending:
                    self._inflater = zlib.decompressobj(GZIP_WINDOW)
                continue
            plain = self._inflater.decompress(packed, most)
            self._pending = self._inflater.unused_data if self._inflater.eof else self._inflater.unconsumed_tail
            if not (plain or packed or self._inflater.eof):
                raise EOFError
        self._offset += len(plain)
        with _ADDING:
            due = self._states[-1][0] + max(SPACING, self._offset // SPACING_GROWTH)
            if self._offset >= due and not self._inflater.eof:
                self._states.append((self._offset, self._packed.tell() - len(self._pending), self._inflater.copy()))
        return plain

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._offset

    def readinto(self, buffer: Any) -> int:
        plain = self._inflate(len(buffer))
        buffer[: len(plain)] = plain
        return len(plain)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if whence == os.SEEK_END:
            raise io.UnsupportedOperation("the length of a gzip file is not known")
        offset += self._offset if whence == os.SEEK_CUR else 0
        nearest = self._states[bisect_right(self._states, offset, key=lambda state: state[0]) - 1]
        if not nearest[0] <= self._offset <= offset:
            self._resume(nearest)
        while self._offset < offset and self._inflate(min(offset - self._offset, SPACING)):
            pass
        return self._offset
