"""The results of a batch of points, in one buffer that the kernel writes into."""

from __future__ import annotations

import contextlib
import mmap
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled
from loopdag.compiler.multiprecision import each
from loopdag.nodes.outcome import ERROR, PARTS
from loopdag.nodes.packing import components

Rows = NDArray[np.int64]
Numbers = NDArray[Any]  # doubles, or with `digits=` MPFR numbers
Blocks = dict[tuple[int, int], Numbers]  # by part and integral

EVERY = slice(0, None)  # integral

# `malloc` serves these sizes from memory that it has used before, and `np.zeros` then touches every page.
RECYCLED_BYTES = range(1 << 23, (1 << 25) + 1)


def untouched_zeros(count: int) -> Numbers:
    """They save the memory of absent poles, but fresh pages cost a massless box up to a quarter more time."""
    if 8 * count not in RECYCLED_BYTES:
        return np.zeros(count)
    pages = mmap.mmap(-1, 8 * count, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)  # as numpy does
    return np.frombuffer(pages)


@lru_cache(maxsize=1024)
def _layout(ranks: tuple[int, ...], unlikely: bytes = b"", words: int = 1) -> tuple[Rows, Rows]:
    """The width of each block, and the widths of all before it."""
    widths = np.array([[2 * words * len(components(rank)) for rank in ranks]] * len(PARTS) + [[1] * len(ranks)])
    first = np.frombuffer(unlikely.ljust(widths.size, b"\0"), bool)
    order, before = np.argsort(~first, kind="stable"), np.empty_like(widths)
    before.flat[order] = np.cumsum(widths.flat[order]) - widths.flat[order]
    return widths, before


@lru_cache(maxsize=1024)
def numbers_a_point(ranks: tuple[int, ...]) -> int:
    return int(_layout(ranks)[0].sum())


@compiled("void(f8[::1], i8[:, :], i8[:, :], i8[:], b1[:, :], f8[::1], i8[:, :], i8[:, :], i8[:])", allocates=False)
def _copy(
    buffer: Numbers,
    starts: Rows,
    widths: Rows,
    rows: Rows,
    wanted: NDArray[np.bool_],
    source: Numbers,
    their_starts: Rows,
    their_widths: Rows,
    their_rows: Rows,
) -> None:
    """Some rows of the wanted blocks, from one buffer to another. Low words that the source lacks are left alone."""
    for part in range(wanted.shape[0]):
        for k in range(wanted.shape[1]):
            width, length = widths[part, k], their_widths[part, k]
            step = width // length
            for i in range(len(rows) if wanted[part, k] else 0):
                here, there = starts[part, k] + rows[i] * width, their_starts[part, k] + their_rows[i] * length
                for column in range(length):
                    buffer[np.uint64(here + column * step)] = source[np.uint64(there + column)]


@dataclass(frozen=True)
class Values:
    """A block (points, reals) for each part of each integral, and for its error.

    A block that is never written is never touched, so a pole that does not exist takes no memory.
    """

    ranks: tuple[int, ...]  # of the integrals
    buffer: Numbers
    starts: Rows  # (part, integral), as are the next two
    widths: Rows
    written: NDArray[np.bool_]
    errors: Numbers  # (integral, point)
    words: int = 1  # of each real number; with 2, its low word follows it

    @staticmethod
    def zeros(
        count: int,
        ranks: tuple[int, ...],
        exact: bool = False,
        unlikely: bytes = b"",
        words: int = 1,
        doubles: Callable[[int], Numbers] = np.zeros,
    ) -> Values:
        """`unlikely` marks blocks that will hardly be written. They stand together, as memory comes in large pages."""
        widths, before = _layout(ranks, unlikely, words)
        starts = before * count
        size = starts.item(-1) + count
        buffer = np.zeros(size, object) if exact else doubles(size)
        written = np.zeros(widths.shape, bool)
        written[ERROR] = True
        errors = buffer[starts[ERROR, 0] :].reshape(len(ranks), count)
        return Values(ranks, buffer, starts, widths, written, errors, words)

    def rows(self, start: int, stop: int) -> Values:
        """A view of some points, which keeps its own record of what is written."""
        if stop - start == self.errors.shape[1]:
            return self
        starts = self.starts + start * self.widths
        return replace(self, starts=starts, written=self.written.copy(), errors=self.errors[:, start:stop])

    def block(self, part: int, integral: int) -> Numbers:
        start, width, count = self.starts.item(part, integral), self.widths.item(part, integral), self.errors.shape[1]
        return self.buffer[start : start + count * width].reshape(count, width)

    def blocks(self, integrals: slice = EVERY, rows: Rows | slice = slice(None)) -> Blocks:
        """Those that are written. The integrals are numbered from 0."""
        present = np.argwhere(self.written[:, integrals]).tolist()
        return {(part, k): self.block(part, integrals.start + k)[rows] for part, k in present}

    def put(self, blocks: Blocks, rows: Rows | slice, first: int = 0) -> None:
        for (part, k), block in blocks.items():
            self.block(part, first + k)[rows], self.written[part, first + k] = block, True

    def accept(self, answer: Values | Blocks, rows: slice) -> None:
        """The results of a chunk: a view of these rows, or blocks from another process."""
        if isinstance(answer, Values):
            self.written[answer.written] = True
        else:
            self.put(answer, rows)

    def copy(self, integrals: slice, rows: Rows, source: Values, their_integrals: slice, their_rows: Rows) -> None:
        """The blocks that the source has written."""
        written, starts = source.written[:, their_integrals], source.starts[:, their_integrals]
        self._fill(integrals, rows, written, source.buffer, starts, source.widths[:, their_integrals], their_rows)
        self.written[:, integrals] |= written

    def clear(self, integrals: slice, rows: Rows) -> None:
        """A program writes only what is not zero by structure, and another graph may have other zeros."""
        zeros, widths = np.zeros(self.widths.max(), self.buffer.dtype), self.widths[:, integrals]
        self._fill(integrals, rows, self.written[:, integrals], zeros, 0 * widths, widths, 0 * rows)

    def _fill(self, integrals: slice, rows: Rows, *source: Numbers) -> None:
        copy = _copy.__wrapped__ if self.buffer.dtype == object else _copy  # type: ignore[attr-defined]
        copy(self.buffer, self.starts[:, integrals], self.widths[:, integrals], rows, *source)

    def part(self, part: int, integral: int) -> NDArray[Any]:
        """As complex doubles, or as mpmath numbers."""
        block = self.block(part, integral)
        if block.dtype != object:
            return block.view(np.complex128)
        own = block if self.written[part, integral] else block[:1, :2]  # one zero stands for all
        return np.broadcast_to(as_mpmath(own[:, ::2], own[:, 1::2]), block[:, ::2].shape).copy()


def as_mpmath(real: Numbers, imaginary: Numbers | None = None) -> NDArray[np.object_]:
    """Exactly, whatever mpmath's own precision is set to."""
    from mpmath import libmp, mp

    def exactly(x: Any) -> object:
        if isinstance(x, int | float) or not x.is_regular():
            return libmp.from_float(float(x)) if x else libmp.fzero
        mantissa, exponent = x.as_mantissa_exp()
        return libmp.from_man_exp(libmp.MPZ(mantissa), int(exponent))

    if imaginary is None:
        return each(lambda x: mp.make_mpf(exactly(x)), real)
    return each(lambda x, y: mp.make_mpc((exactly(x), exactly(y))), real, imaginary)
