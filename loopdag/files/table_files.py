"""Tables of momenta, as spreadsheets, Fortran, Mathematica and NumPy write them: a row is a point, or one leg."""

from __future__ import annotations

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from .events.matching import Legs, OtherProcess
from .table_headers import Columns, in_order_of_legs, is_header, named_columns, word_of
from .text import Lines, Place, decimal_mark, number
from .traits import Traits

DELIMITERS = (";", "\t", ",", "|", " ")  # in this order, since a comma beside ; or a tab is a decimal mark
LONGEST_PREAMBLE = 1000  # lines that are neither comments nor numbers
LONGEST_ROW = 50_000  # characters; 16 legs at full precision take 1,600
LONGEST_TITLES = 200_000  # characters in all; each word of them is tried as a number and as a name
MOST_IN_A_TITLE = 7  # numbers; eight are two momenta
SAMPLE = 64  # rows from which the decimal mark and unnamed columns are settled
MOST_VOTES = 20_000  # cells of those rows that decide the decimal mark
MASS_TOLERANCE = 1e-3  # of the squared energy; a column of masses may have few digits
VAGUE_NAMES = ("id", "pid", "code", "flavor", "flavour", "particle")  # these may hold particle codes, or anything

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
    if delimiter == " ":  # a spreadsheet takes the whole row for one cell, and may quote it or add empty ones
        line = line.rstrip(",;")
        line = line[1:-1] if line.count('"') == 2 and line[0] == line[-1] == '"' else line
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


def count_numbers(cells: Sequence[str]) -> int:
    return sum(number(cell) is not None or bool(_FAILED.fullmatch(cell)) for cell in cells)


def is_row(line: str) -> bool:
    text = line.lstrip()
    return text[:1].isdigit() or not (_COMMENT.match(text) or _EMPTY.fullmatch(text))


def lines_of(name: str, record: Record) -> str:
    first, last = record[0][0], record[-1][0]
    return f"{name}, line {first}" if first == last else f"{name}, lines {first} to {last}"


def _rows(lines: Lines) -> Iterator[str]:
    for line in filter(is_row, lines):
        yield _checked(line, lines)


def _checked(row: str, lines: Lines) -> str:
    if len(row) > LONGEST_ROW:
        raise ValueError(
            f"{lines.name}, line {lines.number}: the row is too long, with over {LONGEST_ROW:,} characters; "
            "write one point a line"
        )
    return row


def _names_momenta(line: str) -> bool:
    return any(is_header(split(line, delimiter)) for delimiter in DELIMITERS)


def _shape(title: str) -> str:
    return re.sub(r"[\d\s]+", " ", title).strip()


def _delimiter(line: str) -> str:
    """The first that gives numbers, and leaves no two of them in one cell."""
    counts = {delimiter: count_numbers(split(line, delimiter)) for delimiter in DELIMITERS}
    for delimiter in DELIMITERS:
        cells = (cell.split() for cell in split(line, delimiter) if delimiter == "," or number(cell) is None)
        if counts[delimiter] > 2 and not any(1 < len(words) == count_numbers(words) for words in cells):
            return delimiter
    return max(counts, key=counts.__getitem__)


@dataclass(frozen=True)
class TableLayout:
    """How the rows of a table become points."""

    name: str
    legs: tuple[str, ...]
    matched: Legs  # for a table with particle codes
    delimiter: str
    decimal_mark: str
    width: int
    columns: Columns
    header: tuple[str, ...]  # empty if the columns have no names
    titles: frozenset[str]  # the shapes of the lines above the first row

    @property
    def traits(self) -> Traits:
        return Traits(self.columns.weight is not None, bool(self.columns.codes), named=bool(self.header))

    @property
    def rows_a_point(self) -> int:
        return 4 * len(self.legs) // len(self.columns.momenta)

    def where(self, record: Record) -> str:
        return lines_of(self.name, record)

    def _is_repeated(self, line: str) -> bool:
        """The header again, as where files were joined, or a title again, such as "Point 2"."""
        if self.header and self.header[-1] in line and tuple(split(line, self.delimiter)) == self.header:
            return True
        return bool(self.titles) and line.lstrip()[:1].isalpha() and _shape(line) in self.titles

    def records(self, lines: Lines, index: int) -> Iterator[Record]:
        record, length = [], self.rows_a_point
        for line in _rows(lines):
            if not self._is_repeated(line):
                record.append((lines.number, line))
                if len(record) == length:
                    lines.passed()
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

    def _in_order(self, record: Record) -> tuple[list[list[str]], list[float], list[float]]:
        """For a leg a row: the cells of each row, the momenta, and the weight if there is one."""
        cells, values = zip(*(self._row(*row) for row in record))
        order = list(range(len(record)))
        try:
            if self.columns.point is not None and len(points := {row[self.columns.point] for row in cells} - {""}) > 1:
                listed = f"{sorted(points)!r:.200}"
                raise ValueError(f"these rows belong to the points {listed}; each needs {len(record)} rows")
            if self.columns.leg is not None:
                order = in_order_of_legs([row[self.columns.leg] for row in cells], self.legs)
            weights = sorted({weight for row in values for weight in row[4:]})
            if self.columns.weight is not None and len(weights) != 1:
                raise ValueError(f"the rows of this point have the weights {weights}; it must have one")
        except ValueError as fault:
            raise ValueError(f"{self.where(record)}: {fault}") from None
        return [cells[k] for k in order], [x for k in order for x in values[k][:4]], weights

    def _by_code(self, record: Record, cells: list[list[str]]) -> list[int]:
        written = [row[column] for row in cells for column in self.columns.codes]
        if None in (codes := [_code(cell, self.decimal_mark) for cell in written]):
            raise ValueError(f"{self.where(record)}: {written[codes.index(None)][:40]!r} is not a particle code")
        order, column = self.matched.order_of([code or 0 for code in codes]), self.columns.leg
        if column is not None and order != sorted(order) and not cells[0][column][-1:].isdigit():
            raise ValueError(f"{self.where(record)}: the names of the legs contradict their codes; drop one column")
        return order

    def point(self, record: Record) -> tuple[list[float], float | None]:
        if len(record) == 1:
            row, values = self._row(*record[0])
            cells, momenta, weights = [row], values[: 4 * len(self.legs)], values[4 * len(self.legs) :]
        else:
            cells, momenta, weights = self._in_order(record)
        if self.columns.codes:
            momenta = [x for k in self._by_code(record, cells) for x in momenta[4 * k : 4 * k + 4]]
        return momenta, weights[0] if weights else None


def _code(cell: str, mark: str) -> int | None:
    value = number(cell, mark)
    return int(value) if value is not None and abs(value) < 2**31 and not value % 1 else None


def _holds_codes(rows: list[list[str]], column: int, legs: Legs, mark: str) -> bool:
    """For a column whose name does not tell: in some point it has the codes of the process, and does not count rows."""
    n = len(legs.pdg)
    found = [_code(row[column], mark) if len(row) > column else None for row in rows]
    for start in range(0, len(rows) - n + 1, n) if any(legs.pdg) else ():
        codes = [code for code in found[start : start + n] if code is not None]
        if len(codes) == n and sorted(codes) != list(range(min(codes), min(codes) + n)):
            with suppress(OtherProcess):
                return bool(legs.order_of(codes))
    return False


def _holds_masses(rows: list[list[str]], start: int, legs: Legs, mark: str) -> bool:
    """Whether each fifth number is the mass of the four before it, with the energy first or last, in most rows."""
    cells = (row[k : k + 5] for row in rows for k in range(start, len(row) - 4, 5))
    vectors = [own for five in cells if len(own := [x for c in five if (x := number(c, mark)) is not None]) == 5]
    masses, stated = {own[4] for own in vectors[: len(legs.pdg)]}, set(legs.masses)
    if len(masses) == 1 and (mass := masses.pop()) and not all(x and abs(mass * mass / x - 1) < 0.1 for x in stated):
        return False  # a small weight would pass for the rounded mass of massless legs
    fits = [
        [abs(2 * p[k] * p[k] - sum(x * x for x in p) - m * m) <= MASS_TOLERANCE * p[k] * p[k] for *p, m in vectors]
        for k in (0, 3)
    ]
    return max(map(sum, fits)) > 0.9 * len(vectors)


def _unnamed_columns(rows: list[list[str]], legs: Legs, mark: str) -> Columns:
    """Besides the momenta there may be a first column that counts or names the rows, and each leg's mass last."""
    width, n, name = len(rows[0]), len(legs.pdg), next(iter(legs.shells.legs))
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
    if width - start in (5, 5 * n) and _holds_masses(rows, start, legs, mark):
        return Columns(tuple(k for k in range(start, width) if (k - start) % 5 < 4))
    of_a_leg = width - start == 5 or (width - start == 6 and _holds_masses(rows, start + 1, legs, mark))
    if of_a_leg and _holds_codes(rows, start, legs, mark):
        return Columns(tuple(range(start + 1, start + 5)), codes=(start,))
    if width - start == 5:
        raise ValueError(
            "the row has 5 columns, but the last is not the mass of the other four, and the first has neither the "
            "places of the legs nor their pdg; add a header line that names all, such as E px py pz weight"
        )
    raise ValueError(
        f"the row has {width - start} columns; {n} legs need {4 * n}, or 4 with a row for each leg. Other columns "
        f"need a header line that names all, such as {name}_E {name}_px ... weight, and a title needs a #"
    )


def _with_codes(columns: Columns, header: list[str], rows: list[list[str]], legs: Legs, mark: str) -> Columns:
    """Codes matter only to a process that has some."""
    if not any(legs.pdg):
        return replace(columns, codes=())
    if not columns.codes and len(columns.momenta) == 4:
        for column, name in enumerate(header):
            if word_of(name) in VAGUE_NAMES and _holds_codes(rows, column, legs, mark):
                return replace(columns, leg=None if columns.leg == column else columns.leg, codes=(column,))
    return columns


def _first_row(lines: Lines) -> tuple[list[tuple[int, str]], Place, str]:
    """The titles and comments, and then where the numbers start. A row with a slip in it must not pass for a title."""
    preamble: deque[tuple[int, str]] = deque(maxlen=LONGEST_PREAMBLE)
    titles, length, headed = 0, 0, False
    while titles < LONGEST_PREAMBLE and length < LONGEST_TITLES:
        place, line = lines.place(), next(lines, "")
        if not line:
            break
        if is_row(line):
            length += len(_checked(line, lines))
            cells = [cell for cell in split(line, _delimiter(line)) if cell]
            named = _names_momenta(line) and count_numbers(cells) < 3
            count = max(count_numbers(split(line, delimiter)) for delimiter in DELIMITERS)
            numeric = count > min(max(2, len(cells) / 2), MOST_IN_A_TITLE) or count == len(cells) == 2
            if not named and (count if headed else numeric):
                return list(preamble), place, line
            if headed and not named and not _UNITS.fullmatch(line) and sum(map(str.isdigit, line)):
                return list(preamble), place, line
            titles, headed = titles + 1, headed or named
        if not _EMPTY.fullmatch(line):
            preamble.append((lines.number, line[:LONGEST_ROW]))
    raise ValueError(
        f"{lines.name} has no rows of momenta in its {'first ' * bool(line)}{lines.number} lines; it must be a table "
        "of numbers, a NumPy array, the output of MadGraph standalone, or a Les Houches or HepMC3 event file"
    )


def _header(
    preamble: list[tuple[int, str]], delimiter: str, width: int, legs: Sequence[str], name: str
) -> tuple[list[str], Columns] | None:
    """The last line that names momenta. numpy.savetxt writes it as a comment, and with any delimiter."""
    length = 0
    for line, text in reversed(preamble):
        if (length := length + len(text)) > LONGEST_TITLES + LONGEST_ROW:
            break
        comment = _COMMENT.match(text.lstrip()) if not is_row(text) else None
        text = re.sub(r"^\s*\w+:\s", "", text.lstrip()[comment.end() :]) if comment else text  # as in "columns: "
        for own in (delimiter, *DELIMITERS):
            cells = split(re.sub(r"(?<! ) +([(\[]\w+[)\]])", r"\1", text) if own == " " else text, own)
            if (comment and len(cells) != width) or not is_header(cells):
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


def table_layout(lines: Lines, legs: Legs) -> TableLayout:
    """Work out the layout, and leave `lines` at the first row of numbers."""
    preamble, place, first = _first_row(lines)
    delimiter, line, names = _delimiter(first), lines.number, tuple(map(str, legs.shells.legs))
    titles = frozenset(_shape(text) for _, text in preamble if is_row(text) and not _names_momenta(text))
    rows = [split(row, delimiter) for row in (first, *islice(_rows(lines), SAMPLE))]
    mark = decimal_mark(islice((cell for row in rows for cell in row), MOST_VOTES))
    if named := _header(preamble, delimiter, len(rows[0]), names, lines.name):
        header, columns = named[0], _with_codes(named[1], named[0], rows, legs, mark)
    else:
        try:
            header, columns = [], _unnamed_columns(rows, legs, mark)
        except ValueError as fault:
            raise ValueError(f"{lines.name}, line {line}: {fault}") from None
    lines.go_to(place)
    return TableLayout(lines.name, names, legs, delimiter, mark, len(header or rows[0]), columns, tuple(header), titles)
