"""Tables of momenta, as spreadsheets, Fortran, Mathematica and NumPy write them: a row is a point, or one leg."""

from __future__ import annotations

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np
from numpy.typing import NDArray

from .table_headers import Columns, in_order_of_legs, is_header, named_columns
from .text import Lines, Place, decimal_mark, number

DELIMITERS = (";", "\t", ",", "|", " ")  # in this order, since a comma beside ; or a tab is a decimal mark
LONGEST_PREAMBLE = 1000  # lines that are neither comments nor numbers
LONGEST_ROW = 50_000  # characters; 16 legs at full precision take 1,600
MOST_IN_A_TITLE = 7  # numbers; eight are two momenta
SAMPLE = 64  # rows from which the decimal mark and unnamed columns are settled

Record = list[tuple[int, str]]  # the rows of one point, each with its line number

# What stands where a number could not be computed. Such a row is an error, and neither a title nor a comment.
_FAILED = re.compile(r"#(?:DIV/0!|N/A|NAME\?|[A-Z]{3,8}!)|[+-]?(?:nan|inf\w*)|n/?a|null|none|indeterminate|\*+", re.I)
_COMMENT = re.compile(r"""["']?(?!#(?:DIV/0!|N/A|NAME\?|[A-Z]{3,8}!)|#{3,}[,;\t]+-?\d)(?:[#!%]+|//|\(\*|```)""")
_EMPTY = re.compile(r"""[\s,;|"'{}\[\]=+:\x00\x1a\ufeff-]*""")  # also rules, and the brackets of nested lists
_REMARK = re.compile(r"\s[#!].*")
_UNITS = re.compile(r"[\W_]*(?:(?:[kmgt]ev(?:/c)?|pb|fb)[\W_]*)+", re.IGNORECASE)
_BRACKETS = str.maketrans("{}[]", "    ")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a row, without empty ones at its end."""
    if "#" in line or "!" in line:
        line = line if '"' in line else _REMARK.sub("", line)
    if line.lstrip().startswith(("{", "[")):
        line = line.translate(_BRACKETS)
    line = line.rstrip("\n\x1a").lstrip("\ufeff")
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(cells: Sequence[str]) -> int:
    return sum(number(cell) is not None or bool(_FAILED.fullmatch(cell)) for cell in cells)


def _is_row(line: str) -> bool:
    text = line.lstrip()
    return text[:1].isdigit() or not (_COMMENT.match(text) or _EMPTY.fullmatch(text))


def _names_momenta(line: str) -> bool:
    return any(is_header(split(line, delimiter)) for delimiter in DELIMITERS)


def _shape(title: str) -> str:
    return re.sub(r"[\d\s]+", " ", title).strip()


def _delimiter(line: str) -> str:
    """The first that gives numbers, and leaves no two of them in one cell."""
    counts = {delimiter: _numbers(split(line, delimiter)) for delimiter in DELIMITERS}
    for delimiter in DELIMITERS:
        cells = (cell.split() for cell in split(line, delimiter) if delimiter == "," or number(cell) is None)
        if counts[delimiter] > 2 and not any(1 < len(words) == _numbers(words) for words in cells):
            return delimiter
    return max(counts, key=counts.__getitem__)


@dataclass(frozen=True)
class TableLayout:
    """How the rows of a table become points."""

    name: str
    legs: tuple[str, ...]
    delimiter: str
    decimal_mark: str
    width: int
    columns: Columns
    header: tuple[str, ...]  # empty if the columns have no names
    titles: frozenset[str]  # the shapes of the lines above the first row

    @property
    def rows_a_point(self) -> int:
        return 4 * len(self.legs) // len(self.columns.momenta)

    def where(self, record: Record) -> str:
        first, last = record[0][0], record[-1][0]
        return f"{self.name}, line {first}" if first == last else f"{self.name}, lines {first} to {last}"

    def _is_repeated(self, line: str) -> bool:
        """The header again, as where files were joined, or a title again, such as "Point 2"."""
        if self.header and self.header[-1] in line and tuple(split(line, self.delimiter)) == self.header:
            return True
        return bool(self.titles) and line.lstrip()[:1].isalpha() and _shape(line) in self.titles

    def records(self, lines: Lines, index: int) -> Iterator[Record]:
        record, length = [], self.rows_a_point
        for line in lines:
            if _is_row(line) and not self._is_repeated(line):
                record.append((lines.number, line))
                if len(record) == length:
                    yield record
                    record = []
        if record:
            for row in record:
                self._row(*row)
            raise ValueError(
                f"{self.where(record)}: the last point has {len(record)} of its {length} rows; "
                "a row is missing here or earlier, or the process has other legs"
            )

    def _value(self, cells: list[str], column: int, line: int) -> float:
        value = number(cells[column], self.decimal_mark)
        if value is None or not math.isfinite(value):
            title = repr(self.header[column]) if self.header else column + 1
            what = repr(cells[column][:40]) if cells[column] else "empty"
            raise ValueError(f"{self.name}, line {line}: column {title} is {what}; it must be a finite number")
        return value

    def _row(self, line: int, text: str) -> tuple[list[str], list[float]]:
        cells, columns = split(text, self.delimiter), self.columns
        # Only a delimiter can show that the last cells are empty, and not that earlier ones are missing.
        given = max(len(cells), min(text.count(self.delimiter) + 1, self.width) if self.delimiter != " " else 0)
        if given != self.width:
            raise ValueError(
                f"{self.name}, line {line}: {text.strip()[:40]!r} has {given} columns, and the table has {self.width}; "
                "mend the row, or start it with # if it is a comment"
            )
        cells += [""] * (self.width - len(cells))
        wanted = columns.momenta if columns.weight is None else (*columns.momenta, columns.weight)
        if self.decimal_mark == "." and "_" not in text:  # float() is several times as fast, but takes 1_0 for 10
            try:
                if math.isfinite(sum(values := [float(cells[k]) for k in wanted])):
                    return cells, values
            except ValueError:
                pass
        if self.rows_a_point > 1 and columns.weight is not None and not cells[columns.weight]:
            wanted = columns.momenta  # one row of a point is enough to carry its weight
        return cells, [self._value(cells, k, line) for k in wanted]

    def _from_legs(self, record: Record) -> list[float]:
        cells, values = zip(*(self._row(*row) for row in record))
        order = list(range(len(record)))
        try:
            if self.columns.point is not None and len(points := {row[self.columns.point] for row in cells} - {""}) > 1:
                raise ValueError(f"these rows belong to the points {sorted(points)}; each needs {len(record)} rows")
            if self.columns.leg is not None:
                order = in_order_of_legs([row[self.columns.leg] for row in cells], self.legs)
            weights = sorted({weight for row in values for weight in row[4:]})
            if self.columns.weight is not None and len(weights) != 1:
                raise ValueError(f"the rows of this point have the weights {weights}; it must have one")
        except ValueError as fault:
            raise ValueError(f"{self.where(record)}: {fault}") from None
        return [x for k in order for x in values[k][:4]] + weights

    def parse(self, records: Sequence[Record]) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        n, weighted = len(self.legs), self.columns.weight is not None
        rows = [self._row(*record[0])[1] if len(record) == 1 else self._from_legs(record) for record in records]
        table = np.array(rows, float).reshape(len(rows), 4 * n + weighted)
        return table[:, : 4 * n].reshape(-1, n, 4), table[:, -1].copy() if weighted else None


def _unnamed_columns(rows: list[list[str]], legs: Sequence[str], mark: str) -> Columns:
    """Besides the momenta there may be a first column that counts or names the rows, and each leg's mass last."""
    width, n = len(rows[0]), len(legs)
    if not width:
        raise ValueError("the row is empty; remove it")
    start = next((k for k, cell in enumerate(rows[0]) if cell), 0)
    first = [number(row[start], mark) if len(row) > start else None for row in rows]
    for begin in (0, start):
        if width - begin in (4, 4 * n):
            return Columns(tuple(range(begin, width)))
    counts = first[0] in (0, 1) and all(b in (a + 1, first[0]) for a, b in pairwise(first) if a is not None)
    if counts and width - start == 4 * n + 1 and first[1:2] != first[:1]:
        return Columns(tuple(range(start + 1, width)))
    if width - start in (5, 6) and (first[0] is None or (counts and first[1:2] != first[:1])):
        return Columns(tuple(range(start + 1, start + 5)), leg=start)
    raise ValueError(
        f"the row has {width - start} columns; {n} legs need {4 * n}, or 4 with a row for each leg. Other columns "
        f"need a header line that names all, such as {legs[0]}_E {legs[0]}_px ... weight, and a title needs a #"
    )


def _first_row(lines: Lines) -> tuple[list[tuple[int, str]], Place, str]:
    """The titles and comments, and then where the numbers start. A row with a slip in it must not pass for a title."""
    preamble: deque[tuple[int, str]] = deque(maxlen=LONGEST_PREAMBLE)
    titles, headed = 0, False
    while titles < LONGEST_PREAMBLE:
        place, line = lines.place(), next(lines, "")
        if not line:
            break
        if _is_row(line):
            if len(line) > LONGEST_ROW:
                raise ValueError(f"{lines.name}, line {lines.number}: the row is too long; write one point a line")
            cells = [cell for cell in split(line, _delimiter(line)) if cell]
            named = _names_momenta(line) and _numbers(cells) < 3
            count = max(_numbers(split(line, delimiter)) for delimiter in DELIMITERS)
            numeric = count > min(max(2, len(cells) / 2), MOST_IN_A_TITLE) or count == len(cells) == 2
            if not named and (count if headed else numeric):
                return list(preamble), place, line
            if headed and not named and not _UNITS.fullmatch(line) and sum(map(str.isdigit, line)):
                return list(preamble), place, line
            titles, headed = titles + 1, headed or named
        if not _EMPTY.fullmatch(line):
            preamble.append((lines.number, line[:LONGEST_ROW]))
    raise ValueError(
        f"{lines.name} has no rows of momenta in its {lines.number} lines; it must be a table of numbers, "
        "a .npy array or a Les Houches event file"
    )


def _header(
    preamble: list[tuple[int, str]], delimiter: str, width: int, legs: Sequence[str], name: str
) -> tuple[list[str], Columns] | None:
    """The last line that names momenta. numpy.savetxt writes it as a comment, and with any delimiter."""
    for line, text in reversed(preamble):
        comment = _COMMENT.match(text.lstrip()) if not _is_row(text) else None
        text = re.sub(r"^\s*\w+:\s", "", text.lstrip()[comment.end() :]) if comment else text  # as in "columns: "
        for own in (delimiter, *DELIMITERS):
            cells = split(re.sub(r"(?<! ) +([(\[]\w+[)\]])", r"\1", text) if own == " " else text, own)
            if not is_header(cells) or (comment and len(cells) != width):
                continue
            if len(cells) < 4 * len(legs) <= width and not is_header(cells, of_legs=True):
                continue  # such as "E px py pz of each leg"
            if own == " " and len(cells) == width - 1:  # pandas and R leave the column of row numbers unnamed
                cells = ["", *cells]
            try:
                return cells, named_columns(cells, legs)
            except ValueError as fault:
                raise ValueError(f"{name}, line {line}: {fault}") from None
    return None


def table_layout(lines: Lines, legs: Sequence[str]) -> TableLayout:
    """Work out the layout, and leave `lines` at the first row of numbers."""
    preamble, place, first = _first_row(lines)
    delimiter, line = _delimiter(first), lines.number
    titles = {_shape(text) for _, text in preamble if _is_row(text) and not _names_momenta(text)}
    rows = [split(row, delimiter) for row in (first, *islice(filter(_is_row, lines), SAMPLE))]
    mark = decimal_mark(cell for row in rows for cell in row)
    if named := _header(preamble, delimiter, len(rows[0]), legs, lines.name):
        header, columns = named
    else:
        try:
            header, columns = [], _unnamed_columns(rows, legs, mark)
        except ValueError as fault:
            raise ValueError(f"{lines.name}, line {line}: {fault}") from None
    lines.go_to(place)
    width = len(header or rows[0])
    return TableLayout(lines.name, tuple(legs), delimiter, mark, width, columns, tuple(header), frozenset(titles))
