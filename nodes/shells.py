"""Finds the pattern of each point, snapping invariants onto mass shells within a tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntFlag
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled

from .columns import Columns
from .pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, NO_LINE, OFF_SHELL, Pattern


class ShellFlag(IntFlag):
    """What the on-shell check has found at a point."""

    NOT_FINITE = 1
    COULOMB = 2  # at the threshold of two on-shell lines that exchange a massless one
    SUSPICIOUS = 4  # so near a shell that the poles are probably not those intended
    CONTRADICTORY = 8  # the invariants given are not those of the chords


NOT_FINITE, COULOMB, SUSPICIOUS, CONTRADICTORY = map(int, ShellFlag)

# Distances from a shell are in units of |q_i - q_j| max|q|, the scale of the rounding in (q_i - q_j)^2.
# Each is one part in so many: a whole number keeps fractions exact, where a float could overflow.
SUSPICIOUS_LEG = 10**6  # single precision carries 7 digits, and event files 8 to 11
SUSPICIOUS_DIAGONAL = 10**11  # a sum of legs does get this near by chance, about once in 1e10 points
ROUNDING = 10**15
CONTRADICTION = 10**5  # in units of max|q|^2


# The functions up to `_classify` run compiled on doubles, and as they stand on fractions. They fill in the code of one
# point: the rows CHORD, MASS and WIDTH of its `Pattern`, a row that starts with the origin, and the n rows of shells.
CHORD, MASS, WIDTH, ORIGIN, SHELLS = range(5)
_inlined = register_jitable(forceinline=True, error_model="numpy")
Row = NDArray[Any]
Code = NDArray[np.int8]
Matrix = NDArray[Any]


@_inlined
def _largest(row: Row, start: int, count: int) -> Any:
    largest = row[0] * 0
    for k in range(count if start else 0):
        largest = max(largest, abs(row[start + k]))
    return largest


@_inlined
def _equal_masses(row: Row, n: int, code: Code) -> None:
    for i in range(n):
        re, im = row[1 + 2 * i], row[2 + 2 * i]
        code[MASS, i], code[WIDTH, i] = i if re != 0 or im != 0 else MASSLESS, im != 0
        for j in range(i):
            if re == row[1 + 2 * j] and im == row[2 + 2 * j]:
                code[MASS, i] = code[MASS, j]


@_inlined
def _measure(row: Row, n: int, chords: int, invariants: int, tolerance: Any, code: Code, work: Matrix) -> Any:
    """Finds equal chords. `work` gets the invariants, the scales of their rounding, and the real squared masses.

    All three are in a unit in which squares can neither overflow nor underflow. Returns the flags.
    """
    reach, largest, found = _largest(row, chords, 4 * n), _largest(row, invariants, n * n), 0
    unit = reach * 0 + 1
    if reach != 0 and not invariants:
        unit, reach = reach, unit
    code[ORIGIN, 0] = NO_LINE
    for i in range(n):
        code[CHORD, i], work[2, 0, i] = i, row[1 + 2 * i] / unit / unit
        for j in range(i - 1, -1, -1):
            length = square = unit * 0
            for mu in range(4 if chords else 0):
                p = (row[chords + 4 * i + mu] - row[chords + 4 * j + mu]) / unit
                length, square = max(length, abs(p)), square + (p * p if mu == 0 else -p * p)
            work[0, j, i], work[1, j, i] = square, length * reach
            coincide = length <= tolerance * reach
            if invariants:
                work[0, j, i], work[1, j, i] = row[invariants + n * i + j], largest
                if chords and abs(work[0, j, i] - square) > max(reach / CONTRADICTION, tolerance * reach) * reach:
                    found = CONTRADICTORY
                for k in range(n):
                    coincide &= row[invariants + n * i + k] == row[invariants + n * j + k]
            if coincide:
                code[CHORD, i] = code[CHORD, j]
        if chords and code[CHORD, i] == i and code[ORIGIN, 0] == NO_LINE and _largest(row, chords + 4 * i, 4) == 0:
            code[ORIGIN, 0] = i
    return found


@_inlined
def _shell(i: int, j: int, n: int, stated: bool, snap: Any, code: Code, work: Matrix) -> tuple[int, int]:
    """The shell that the invariant of two distinct chords lies on, and the flags."""
    s, scale, found = work[0, i, j], work[1, i, j], 0
    massless_i = massless_j = False
    for k in range(n):
        massless_i |= code[CHORD, k] == i and code[MASS, k] == MASSLESS
        massless_j |= code[CHORD, k] == j and code[MASS, k] == MASSLESS
    shell, nearest, changes_poles, window = MASSLESS, abs(s), massless_i and massless_j, snap * scale
    for k in range(n):
        other_shell = code[MASS, k] != MASSLESS and code[MASS, k] != shell and not code[WIDTH, k]
        if other_shell and (code[CHORD, k] == i or code[CHORD, k] == j):
            distance, beside_massless = abs(s - work[2, 0, k]), massless_j if code[CHORD, k] == i else massless_i
            farther, nearer = max(distance, nearest), min(distance, nearest)
            if beside_massless and farther < min(window, 10 * nearer + scale / ROUNDING):
                found = SUSPICIOUS  # zero or m^2: it could be either
            if distance < nearest:
                shell, nearest, changes_poles = code[MASS, k], distance, beside_massless
    if nearest <= window:
        return shell, found
    near = scale / (SUSPICIOUS_LEG if j - i in (1, n - 1) else SUSPICIOUS_DIAGONAL)
    if stated:  # not rounded: only a slip in the last digits is suspicious
        near = scale / ROUNDING if shell == MASSLESS else abs(s) / SUSPICIOUS_DIAGONAL
    return OFF_SHELL, SUSPICIOUS if changes_poles and nearest < near else found


@_inlined
def _at_coulomb_singularity(n: int, snap: Any, code: Code, work: Matrix) -> bool:
    for k in range(n):
        for j in range(n if code[MASS, k] == MASSLESS else 0):
            for i in range(j if MASSLESS != code[MASS, j] == code[SHELLS + k, j] else 0):
                if MASSLESS != code[MASS, i] == code[SHELLS + k, i]:
                    m_i, m_j = work[2, 0, i], work[2, 0, j]
                    y = m_i + m_j - work[0, i, j]
                    if y < 0 and abs(1 - 4 * (m_i / y) * (m_j / y)) * -y <= 2 * snap * work[1, i, j]:
                        return True
    return False


@compiled("void(f8[:, ::1], i8, i8, i8, f8, i1[:, :, ::1], u1[::1], f8[:, :, ::1])")
def _classify(
    table: NDArray[Any],
    n: int,
    chords: int,
    invariants: int,
    tolerance: Any,
    codes: NDArray[np.int8],
    flags: NDArray[np.uint8],
    work: Matrix,
) -> None:
    """`chords` and `invariants` are the first columns of these blocks, or 0 if there is none."""
    snap = tolerance * 0 if invariants else tolerance
    for point in range(len(table)):
        row, code = table[point], codes[point]
        for x in row:
            if x - x != 0:
                flags[point] = NOT_FINITE
        if flags[point]:
            continue
        _equal_masses(row, n, code)
        found = _measure(row, n, chords, invariants, tolerance, code, work)
        for j in range(n):
            for i in range(j + 1):
                a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
                if a == b:
                    shell = MASSLESS
                elif (a, b) != (i, j):
                    shell = code[SHELLS + a, b]
                else:
                    shell, more = _shell(i, j, n, invariants > 0, snap, code, work)
                    found |= more
                code[SHELLS + i, j] = code[SHELLS + j, i] = shell
        flags[point] = found | COULOMB * _at_coulomb_singularity(n, snap, code, work)


def _room(count: int, n: int, dtype: Any) -> tuple[NDArray[np.int8], NDArray[np.uint8], Matrix]:
    return np.zeros((count, SHELLS + n, n), np.int8), np.zeros(count, np.uint8), np.zeros((3, n, n), dtype)


@lru_cache(maxsize=1024)
def _decode(code: bytes, n: int) -> Pattern:
    chord, mass, width, (origin, *_), *shell = np.frombuffer(code, np.int8).reshape(-1, n).tolist()
    if len(set(chord)) > MOST_INDEPENDENT_CHORDS:
        # Chords have to be moved onto these shells, and three light-like sides would force legs to be exactly
        # parallel: a move by the square root of the tolerance. Free a side that has no bearing on the poles.
        for triangle in combinations(sorted(set(chord)), 3):
            sides = sorted(combinations(triangle, 2), key=lambda side: side[1] - side[0] in (1, n - 1))
            harmless = [side for side in sides if any(mass[k] != MASSLESS for k in side)]
            if harmless and all(shell[i][j] == MASSLESS for i, j in sides):
                for i, j in combinations(range(n), 2):
                    if {chord[i], chord[j]} == set(harmless[0]):
                        shell[i][j] = shell[j][i] = OFF_SHELL
    return Pattern(tuple(chord), tuple(mass), tuple(map(bool, width)), tuple(map(tuple, shell)), origin)


def classify(
    table: NDArray[Any], columns: Columns, tolerance: float
) -> tuple[dict[Pattern, NDArray[np.int64]], NDArray[np.uint8]]:
    """The rows of each pattern, and the flags of each row. Rows without a value are in no pattern.

    A table of objects holds fractions, and is classified exactly, by the same code without compilation.
    """
    n, exact = columns.lines, table.dtype == object
    codes, flags, work = _room(len(table), n, table.dtype)
    blocks = (columns.chords * columns.has_chords, columns.invariants * columns.has_invariants)
    if exact:
        _classify.__wrapped__(table, n, *blocks, Fraction(tolerance), codes, flags, work)  # type: ignore[attr-defined]
    else:
        _classify(table, n, *blocks, tolerance, codes, flags, work)
    groups: dict[Pattern, NDArray[np.int64]] = {}
    for code, rows in equal_rows(
        codes.reshape(-1, (SHELLS + n) * n), np.flatnonzero(flags & (NOT_FINITE | COULOMB) == 0)
    ):
        pattern = _decode(code.tobytes(), n)
        groups[pattern] = np.concatenate([groups[pattern], rows]) if pattern in groups else rows
    return groups, flags


def pattern_of_one(table: NDArray[np.float64], columns: Columns) -> Pattern | None:
    """`classify` for one row of doubles with invariants and no chords, but quick. None if there is any flag."""
    codes, flags, work = _room(1, columns.lines, float)
    _classify(table, columns.lines, 0, columns.invariants, 0.0, codes, flags, work)
    return None if flags[0] else _decode(codes.tobytes(), columns.lines)


def equal_rows(codes: NDArray[Any], rows: NDArray[np.int64]) -> Iterator[tuple[NDArray[Any], NDArray[np.int64]]]:
    """Each distinct code among `codes[rows]`, with the rows that have it."""
    if len(rows) and (codes == codes[rows[0]]).all():
        yield codes[rows[0]], rows
    elif len(rows):
        keys = np.ascontiguousarray(codes[rows]).view(f"V{codes[0].nbytes}").ravel()
        order = np.argsort(keys, kind="stable")
        for group in np.split(rows[order], np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
            yield codes[group[0]], group
