"""Text as people save it: any Unicode encoding and line ending, gzipped or not, and its spellings of numbers."""

from __future__ import annotations

import codecs
import difflib
import io
import re
import stat
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .gzip import SeekableGzip

LONGEST_LINE = 1 << 22  # characters; a file without line ends must not fill the memory
# A header, an event, or all that stands between two points. A few megabytes of gzip can hold gigabytes of either.
LONGEST_STRETCH, MOST_LINES = 64_000_000, 300_000
SHORTEST_AHEAD = 20  # characters that even an empty line counts as, in a look ahead
PUT_BACK_SHARE = 64  # text that is read again counts too, but it is only copied

Place = tuple[int, int, str]  # the position in the stream, the lines before it, and text that was put back

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x89HDF": "an HDF5 file; save the momenta with numpy.save",
    b"root\0": "a ROOT file; save the momenta with numpy.save",
    b"PAR1": "a Parquet file; save the momenta with numpy.save",
    b"\x93NUMPY": "a NumPy array; it can be read only as momenta, and not gzipped",
    b"BZh9": "packed with bzip2; unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or use gzip",
}
# Minus signs and dashes, and the full-width forms of East Asian keyboards.
TYPOGRAPHY = {0x2212: "-", 0x2013: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_COLOUR = re.compile(r"\x1b\[[\d;]{0,20}m")  # in the saved output of a terminal
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{group}' \u2019\u00a0\u202f]\d{{3}})+(?:[{mark}]\d*)?", re.ASCII)
    for mark, group in (".,", ",.")
}
_NUMBER = re.compile(
    r"([+-]?(?:\d++(?:[.,]\d*+)?|[.,]\d++))"
    r"(?:`[`\d.]*+|_(?:dp|wp|8))?"  # Mathematica's precision mark, Fortran's kind
    r"(?:(?:[edq]|\*\^|\*10\^)([+-]?\d++)(?:_(?:dp|wp|8))?|([+-]\d{3}))?",  # Fortran drops the E of E-100
    re.IGNORECASE | re.ASCII,
)


def number(text: str, decimal_mark: str = ".") -> float | None:
    """The number that `text` spells, or None. `decimal_mark` only decides between the readings of 1,234 or 1.234."""
    text = text.strip().translate(TYPOGRAPHY)
    for mark in (decimal_mark, ".,".replace(decimal_mark, "")):
        if _GROUPED[mark].fullmatch(text):
            return float(re.sub(rf"[^\d+{mark}-]", "", text).replace(",", "."))
        if (match := _NUMBER.fullmatch(text)) and (not match[3] or "." in match[1]):
            return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return None


def decimal_mark(cells: Iterable[str]) -> str:
    """The mark that most of these numbers use; those that can be read in two ways count only among themselves."""
    votes = {".": 0.0, ",": 0.0}
    for cell in cells:
        if (marks := re.findall("[.,]", cell)) and number(cell) is not None and marks.count(marks[-1]) == 1:
            votes[marks[-1]] += 1 if number(cell, ".") == number(cell, ",") else 1e-9
    return max(votes, key=votes.__getitem__)


def tidy(name: str) -> str:
    """One spelling for names that look the same."""
    return unicodedata.normalize("NFC", name).replace("\u00a0", " ")


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a word that is not one of `known`."""
    names = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word[:200].lower(), names, n=1):
        return f"did you mean {names[close[0]]!r}?"
    return f"it must be one of {', '.join(map(repr, names.values()))}"


def check_is_file(path: Path, name: str) -> None:
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        raise FileNotFoundError(f"{name} does not exist; check the name and the folder") from None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe or a device"
        raise ValueError(f"{name} is {kind}; give the name of a file")


def encoding_of(head: bytes, name: str) -> tuple[str, int]:
    """The encoding of a file that starts like this, and the length of its byte-order mark."""
    for magic, what in _OTHER_FORMATS.items():
        if head.startswith(magic):
            raise ValueError(f"{name} is {what}")
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if head.startswith(mark := codecs.encode("\ufeff", encoding)):
            return encoding, len(mark)
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):  # digits and Latin letters have one zero byte in UTF-16
        return "utf-16-le" if odd > even else "utf-16-be", 0
    if even or odd:
        raise ValueError(f"{name} holds binary data; save it as text, in UTF-8")
    return "utf-8", 0


class Damaged(ValueError):
    """The rest of a file cannot be read."""


class Lines:
    """Numbered lines, with places to come back to. Whoever reads them calls `passed` after each point."""

    def __init__(self, stream: io.TextIOWrapper, name: str) -> None:
        self._stream, self._put_back, self.name, self.number = stream, "", name, 0
        self.most_lines, self.longest = MOST_LINES, LONGEST_STRETCH  # a format may set its own
        self.passed()

    def passed(self) -> None:
        self._since, self._characters, self._lines = self.number, 0, 0

    def __iter__(self) -> Lines:
        return self

    def __next__(self) -> str:
        self._lines += 1
        if self._lines > self.most_lines or self._characters > self.longest:
            raise Damaged(
                f"{self.name}, line {self._since + 1}: a header, an event or a gap between points starts here and goes "
                f"beyond the limit of {self.most_lines:,} lines or {self.longest:,} characters; shorten or remove it"
            )
        if line := self._put_back:
            self._put_back = ""
            self._characters += len(line) // PUT_BACK_SHARE
            return line
        try:
            line = self._stream.readline(LONGEST_LINE)
        except (EOFError, zlib.error) as fault:
            raise Damaged(f"{self.name}, after line {self.number}: {_gzip_fault(fault)}") from None
        if not line:
            raise StopIteration
        self.number += 1
        self._characters += len(line)
        if len(line) == LONGEST_LINE:
            raise Damaged(
                f"{self.name}, line {self.number}: the line has no end within the limit of {LONGEST_LINE:,} "
                "characters; write one point or particle a line"
            )
        return _COLOUR.sub("", line) or "\n" if "\x1b" in line else line

    def put_back(self, rest: str) -> None:
        self._put_back = rest

    def place(self) -> Place:
        return self._stream.tell(), self.number, self._put_back

    def go_to(self, place: Place) -> None:
        self._stream.seek(place[0])
        _, self.number, self._put_back = place
        self.passed()

    def ahead(self, characters: int) -> list[str]:
        """The next lines, up to about that length, which are then still to be read."""
        start, found = self.place(), []
        with suppress(Damaged):  # whoever reads on knows better what is lost
            while characters > 0 and (line := next(self, "")):
                found.append(line)
                characters -= len(line) + SHORTEST_AHEAD
        self.go_to(start)
        return found


def _gzip_fault(fault: Exception) -> str:
    return (
        f"the gzip data are {'cut short' if isinstance(fault, EOFError) else 'damaged'}; copy or write the file again"
    )


@contextmanager
def open_lines(path: Path, name: str) -> Iterator[Lines]:
    """Bytes of a legacy code page become U+FFFD: harmless in a title or a comment, and refused in a number."""
    with path.open("rb") as file:
        stream: Any = io.BufferedReader(SeekableGzip(file)) if file.peek(2)[:2] == b"\x1f\x8b" else file
        try:
            encoding, start = encoding_of(stream.read(256), name)
            stream.seek(start)
        except (EOFError, zlib.error) as fault:
            raise ValueError(f"{name}: {_gzip_fault(fault)}") from None
        with io.TextIOWrapper(stream, encoding, errors="replace") as text:
            yield Lines(text, name)
