"""Points amid other text: what MadGraph's standalone programs print and write, and assignments such as p1 = (...)."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from .table_files import LONGEST_ROW, Record, count_numbers, is_row, lines_of
from .table_headers import WEIGHT_NAMES, in_order_of_legs, word_of
from .text import TYPOGRAPHY, Lines, decimal_mark, number
from .traits import Traits

LOOK_AHEAD = 500_000  # characters; MadGraph first prints all parameters of its model
SEVEN_DIGITS = 5e-6  # what printed momenta can miss by, with each component off by up to 5e-7 of its value
MOST_LINES, LONGEST_STRETCH = 20_000, 1_000_000  # of text between points, each word of which may have to be parsed
MOST_LINES_A_STATEMENT = 16
LONGEST_STATEMENT = 4000  # characters; 16 legs on one line take 2,000

_HEADING = re.compile(r"\s*+(?:phase space point|momenta)\s*+:\s*+", re.IGNORECASE)
_MATRIX_ELEMENT = re.compile(r"\s*+matrix element\b[^=]*+=", re.IGNORECASE)
_LABEL = r"(?P<label>[^\W\d][\w+~'-]{0,40}+(?:\{\w{1,20}\}|[(\[][\d:, ]{1,12}[)\]])?)"
_ASSIGNMENT = re.compile(
    rf"(?<![\w\\]){_LABEL}"
    r"(?:\^\{?\\?mu\}?)?[\"']?\s*+&?(?::=|=|->|<-|:)&?\s*+"
    r"(?:[\w.\\]{1,30}+\s?)?[(\[{][(\[{/\s]*+(?P<numbers>[^()\[\]{}=]*+)[)\]}]++"
)
_BARE = re.compile(rf"\s*+{_LABEL}\s*+:?=(?P<numbers>[^()\[\]{{}}=]*+)$")
_SCALAR = re.compile(r"(?<!\w)(\w++)\s*+:?=\s*+[^\s,;()\[\]{}]++(?!\s*+,?\s*+[-+.\d])")
_NUMERAL = re.compile(r"(?<![\w.])[-+]?\.?\d[\w.+*^`-]*+")
_REMARK = re.compile(r"(?:[#!%]|//).*|\(\*.{0,200}?\*\)")


def _values(cells: list[str], where: str, mark: str = ".") -> list[float]:
    values = []
    for cell in cells:
        if (value := number(cell, mark)) is None or not math.isfinite(value):
            raise ValueError(f"{where}: {cell.strip()[:40]!r} stands for a component; it must be a finite number")
        values.append(value)
    return values


@dataclass(frozen=True)
class _Printed(ABC):
    name: str
    legs: tuple[str, ...]

    def where(self, record: Record) -> str:
        return lines_of(self.name, record)

    @abstractmethod
    def rows(self, lines: Lines) -> Iterator[tuple[int, str]]:
        """The text of each momentum, with its line number."""

    def records(self, lines: Lines, index: int) -> Iterator[Record]:
        record, lines.most_lines, lines.longest = [], MOST_LINES, LONGEST_STRETCH
        for row in self.rows(lines):
            record.append(row)
            if len(record) == len(self.legs):
                lines.passed()
                yield record
                record = []
        if record:
            raise ValueError(
                f"{self.where(record)}: the last point has {len(record)} of its {len(self.legs)} momenta; "
                "one is missing here or earlier, or the process has other legs"
            )


def _is_numbered(line: str) -> bool:
    """Also with a slip in it, so that the row is refused and not passed over."""
    cells = line.split(maxsplit=8)
    return 4 <= len(cells) <= 7 and cells[0].isdecimal() and count_numbers(cells) >= 4


def _is_saved(line: str) -> bool:
    return line.split(maxsplit=1)[:1] == ["PS"]


@dataclass(frozen=True)
class MadGraphLayout(_Printed):
    """The rows `n E px py pz m` that ./check prints, or the rows `PS E px py pz` of its result.dat."""

    printed: bool

    @property
    def traits(self) -> Traits:
        return Traits(named=True, tolerance=SEVEN_DIGITS * self.printed)

    def rows(self, lines: Lines) -> Iterator[tuple[int, str]]:
        is_momentum, place = _is_numbered if self.printed else _is_saved, 0
        for line in lines:
            if is_momentum(line):
                yield lines.number, line[:LONGEST_ROW]
                place = (place + 1) % len(self.legs)
            elif place and is_row(line):
                raise ValueError(
                    f"{self.name}, line {lines.number}: {line.strip()[:40]!r} stands where momentum {place + 1} of "
                    f"{len(self.legs)} should; the file is damaged, or the process has other legs"
                )

    def point(self, record: Record) -> tuple[list[float], None]:
        momenta = []
        for leg, (line, text) in enumerate(record, 1):
            label, *cells = text.split()
            if len(cells) not in (4, 5) or label not in ("PS", str(leg)):
                raise ValueError(
                    f"{self.name}, line {line}: {text.strip()[:40]!r} must be momentum {leg} of {len(self.legs)}, "
                    "with E, px, py and pz; the file is damaged, or the process has other legs"
                )
            momenta += _values(cells[:4], f"{self.name}, line {line}", decimal_mark(cells) if "," in text else ".")
        return momenta, None


def _statements(lines: Iterator[str]) -> Iterator[str]:
    """Lines without their remarks, joined while the bracket after an equals sign is open."""
    for line in filter(is_row, lines):
        text = _REMARK.sub("", line[: LONGEST_STATEMENT + 1].translate(TYPOGRAPHY))
        for _ in range(MOST_LINES_A_STATEMENT):
            value = re.split("=|->", text)
            is_open = sum(map(value[-1].count, "([{")) > sum(map(value[-1].count, ")]}"))
            if len(value) == 1 or not is_open or len(text) > LONGEST_STATEMENT:
                break
            text = f"{text.rstrip().rstrip('&')} {_REMARK.sub('', next(lines, '')[:LONGEST_STATEMENT]).lstrip(' &')}"
        yield text


def _assignment(text: str) -> re.Match[str] | None:
    """The first of a vector."""
    found = _ASSIGNMENT.search(text) or _BARE.match(text)
    return found if found and len(_NUMERAL.findall(found["numbers"])) > 1 + (found.re is _BARE) else None


def _has_numbers(text: str) -> bool:
    """As many as a momentum with a slip in it, besides plain settings such as mu = 91."""
    return len(_NUMERAL.findall(_SCALAR.sub("", text).replace(",", " "))) > 2


@dataclass(frozen=True)
class AssignmentLayout(_Printed):
    """p1 = (E, px, py, pz), as papers and programs write it. Settings and titles between them are passed over."""

    traits = Traits()

    def rows(self, lines: Lines) -> Iterator[tuple[int, str]]:
        for text in _statements(lines):
            where, found = f"{self.name}, line {lines.number}", _assignment(text)
            other = text[: found.start()] if found else text
            if len(text) > LONGEST_STATEMENT:
                raise ValueError(f"{where}: the line is too long; write one momentum a line")
            if _has_numbers(other) and ("=" in other or count_numbers(re.split(r"[\s,;()]+", other)) > 2):
                raise ValueError(f"{where}: {other.strip()[:40]!r} must be written as in p1 = (E, px, py, pz)")
            if any(word_of(setting[1]) in WEIGHT_NAMES[:2] for setting in _SCALAR.finditer(other)):
                raise ValueError(f"{where}: it is open to which point this weight belongs; use a table for weights")
            if found:
                lines.put_back(text[found.end() :])
                yield lines.number, f"{found['label']}={found['numbers']}"

    def _vector(self, line: int, text: str) -> list[float]:
        text = re.sub(r"\\[,;! ]|\\right|/\s*+$|[\"']", " ", text).strip().rstrip(";,")
        for delimiter in (";", ",", ", ", None):
            if len(cells := text.split(delimiter)) == 4:
                cells = [re.sub(r"(?<=[-+])\s++", "", cell) for cell in cells]
                return _values(cells, f"{self.name}, line {line}", decimal_mark(cells) if delimiter != "," else ".")
        raise ValueError(f"{self.name}, line {line}: {text[:60]!r} must be the four components of a momentum")

    def point(self, record: Record) -> tuple[list[float], None]:
        rows = [(line, *text.partition("=")[::2]) for line, text in record]
        vectors = [self._vector(line, numbers) for line, _, numbers in rows]
        # p[1], p(:,1) and p_{1} are p1.
        labels = [re.sub(r"_?[(\[{](?:[\d ]*+:[\d ]*+,)? *+(\w++) *+(?:, *+:)?[)\]}]$", r"\1", x) for _, x, _ in rows]
        try:
            return [x for k in in_order_of_legs(labels, self.legs) for x in vectors[k]], None
        except ValueError as fault:
            raise ValueError(f"{self.where(record)}: {fault}") from None


def printed_layout(lines: Lines, legs: tuple[str, ...]) -> MadGraphLayout | AssignmentLayout | None:
    """None for what may be a plain table. Leaves `lines` before the first point."""
    ahead = [line[:LONGEST_STATEMENT] for line in lines.ahead(LOOK_AHEAD)]
    if sum(_is_saved(line) and count_numbers(line.split()) > 3 for line in ahead[:200]) > 1 and "PS" not in legs:
        return MadGraphLayout(lines.name, legs, printed=False)
    results = [k for k, line in enumerate(ahead) if _MATRIX_ELEMENT.match(line)]
    if results and any(map(_is_numbered, ahead[: results[-1]])):
        starts = (k for k, line in enumerate(ahead) if _HEADING.fullmatch(line) or ("." in line and _is_numbered(line)))
        for _ in range(next(starts, 0)):
            next(lines)
        return MadGraphLayout(lines.name, legs, printed=True)
    assigned = False
    for text in _statements(iter(ahead[:200])):
        if _assignment(text):
            assigned = True
        elif count_numbers(re.split(r"[\s,;|{}\[\]\"]+", text, maxsplit=20)) > 3 and "=" not in text:
            return None  # then any assignments were titles
    return AssignmentLayout(lines.name, legs) if assigned else None
