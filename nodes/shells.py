"""Finds the pattern of each point, snapping invariants onto mass shells within a tolerance."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntFlag
from fractions import Fraction
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic.jit import compiled
from .columns import Columns
from .pattern import MASSLESS, MOST_INDEPENDENT_CHORDS, NO_LINE, OFF_SHELL, Pattern


class Finding(IntFlag):
    NOT_FINITE = 1
    COULOMB = 2  # at the threshold of two on-shell lines that exchange a massless one
    SUSPICIOUS = 4  # so near a shell that the poles are probably not those intended
    CONTRADICTORY = 8  # the invariants given are not those of the chords


NOT_FINITE, COULOMB, SUSPICIOUS, CONTRADICTORY = map(int, Finding)

# Distances from a shell are in units of |q_i - q_j| max|q|, the scale of the rounding in (q_i - q_j)^2.
# Each is one part in so many: a whole number keeps fractions exact, where a float could overflow.
SUSPICIOUS_LEG = 10**6  # single precision carries 7 digits, and event files 8 to 11
SUSPICIOUS_DIAGONAL = 10**11  # a sum of legs does get this near by chance, about once in 1e10 points
ROUNDING = 10**15
CONTRADICTION = 10**5  # in units of max|q|^2


@compiled("void(f8[:, ::1], i8, i8, i8, f8, i1[:, ::1], u1[::1], f8[:, :, ::1])")
def _classify(
    table: NDArray[Any],
    n: int,
    chords: int,
    invariants: int,
    tolerance: Any,
    codes: NDArray[np.int8],
    findings: NDArray[np.uint8],
    work: NDArray[Any],
) -> None:
    """A code is chord[n], mass[n], width[n], shell[n, n] and origin. A missing block has column 0."""
    s, scale = work[0], work[1]
    for point in range(len(table)):
        row, code, found = table[point], codes[point], 0
        for x in row:
            if x - x != 0:
                found = NOT_FINITE
        findings[point] = found
        if found:
            continue

        # Momenta are measured in `unit`, so that their squares can neither overflow nor underflow.
        unit = row[0] * 0
        for k in range(4 * n if chords else 0):
            unit = max(unit, abs(row[chords + k]))
        if unit == 0 or invariants:
            reach, unit = unit, unit * 0 + 1
        else:
            reach = unit / unit
        largest = unit * 0
        for k in range(n * n if invariants else 0):
            largest = max(largest, abs(row[invariants + k]))

        code[-1] = NO_LINE
        for i in range(n):
            re, im = row[1 + 2 * i], row[2 + 2 * i]
            code[i], code[n + i], code[2 * n + i] = i, i if re != 0 or im != 0 else MASSLESS, im != 0
            for j in range(i - 1, -1, -1):
                if re == row[1 + 2 * j] and im == row[2 + 2 * j]:
                    code[n + i] = code[n + j]
                length = square = unit * 0
                for mu in range(4 if chords else 0):
                    p = (row[chords + 4 * i + mu] - row[chords + 4 * j + mu]) / unit
                    length, square = max(length, abs(p)), square + (p * p if mu == 0 else -p * p)
                s[j, i], scale[j, i] = square, length * reach
                coincide = length <= tolerance * reach
                if invariants:
                    s[j, i], scale[j, i] = row[invariants + n * i + j], largest
                    if chords and abs(s[j, i] - square) > max(reach / CONTRADICTION, tolerance * reach) * reach:
                        found |= CONTRADICTORY
                    for k in range(n):
                        coincide &= row[invariants + n * i + k] == row[invariants + n * j + k]
                if coincide:
                    code[i] = code[j]
            at_origin = chords > 0 and code[i] == i and code[-1] == NO_LINE
            for mu in range(4 if chords else 0):
                at_origin &= row[chords + 4 * i + mu] == 0
            if at_origin:
                code[-1] = i

        snap = tolerance * 0 if invariants else tolerance
        for j in range(n):
            code[3 * n + n * j + j] = MASSLESS
            for i in range(j):
                a, b = min(code[i], code[j]), max(code[i], code[j])
                if a == b:
                    shell = MASSLESS
                elif (a, b) != (i, j):
                    shell = code[3 * n + n * a + b]
                else:
                    massless_i = massless_j = False
                    for k in range(n):
                        massless_i |= code[k] == i and code[n + k] == MASSLESS
                        massless_j |= code[k] == j and code[n + k] == MASSLESS
                    shell, nearest, changes_poles = MASSLESS, abs(s[i, j]), massless_i and massless_j
                    window = snap * scale[i, j]
                    for k in range(n):
                        other_shell = code[n + k] != MASSLESS and code[n + k] != shell and not code[2 * n + k]
                        if other_shell and (code[k] == i or code[k] == j):
                            distance = abs(s[i, j] - row[1 + 2 * k] / unit / unit)
                            beside_massless = massless_j if code[k] == i else massless_i
                            farther, nearer = max(distance, nearest), min(distance, nearest)
                            if beside_massless and farther < min(window, 10 * nearer + scale[i, j] / ROUNDING):
                                found |= SUSPICIOUS  # zero or m^2: it could be either
                            if distance < nearest:
                                shell, nearest, changes_poles = code[n + k], distance, beside_massless
                    if nearest > window:
                        near = scale[i, j] / (SUSPICIOUS_LEG if j - i in (1, n - 1) else SUSPICIOUS_DIAGONAL)
                        if invariants:  # stated, not rounded: only a slip in the last digits is suspicious
                            near = scale[i, j] / ROUNDING if shell == MASSLESS else abs(s[i, j]) / SUSPICIOUS_DIAGONAL
                        if changes_poles and nearest < near:
                            found |= SUSPICIOUS
                        shell = OFF_SHELL
                code[3 * n + n * i + j] = code[3 * n + n * j + i] = shell

        for k in range(n):
            for j in range(n if code[n + k] == MASSLESS else 0):
                for i in range(j if MASSLESS != code[n + j] == code[3 * n + n * k + j] else 0):
                    if MASSLESS != code[n + i] == code[3 * n + n * k + i]:
                        m_i, m_j = row[1 + 2 * i] / unit / unit, row[1 + 2 * j] / unit / unit
                        y = m_i + m_j - s[i, j]
                        if y < 0 and abs(1 - 4 * (m_i / y) * (m_j / y)) * -y <= 2 * snap * scale[i, j]:
                            found |= COULOMB
        findings[point] = found


def _decode(code: list[int], n: int) -> Pattern:
    chord, mass, width = code[:n], code[n : 2 * n], code[2 * n : 3 * n]
    shell = [code[(3 + i) * n : (4 + i) * n] for i in range(n)]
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
    return Pattern(tuple(chord), tuple(mass), tuple(map(bool, width)), tuple(map(tuple, shell)), code[-1])


def classify(
    table: NDArray[Any], columns: Columns, tolerance: float
) -> tuple[dict[Pattern, NDArray[np.int64]], NDArray[np.uint8]]:
    """The rows of each pattern, and the findings of each row. Rows without a value are in no pattern.

    A table of objects holds fractions, and is classified exactly, by the same code without compilation.
    """
    n, exact = columns.lines, table.dtype == object
    codes, findings = np.zeros((len(table), n * (n + 3) + 1), np.int8), np.zeros(len(table), np.uint8)
    blocks = (columns.chords * columns.has_chords, columns.invariants * columns.has_invariants)
    work = np.zeros((2, n, n), table.dtype)
    if exact:
        _classify.__wrapped__(table, n, *blocks, Fraction(tolerance), codes, findings, work)  # type: ignore[attr-defined]
    else:
        _classify(table, n, *blocks, tolerance, codes, findings, work)
    groups: dict[Pattern, NDArray[np.int64]] = {}
    for code, rows in equal_rows(codes, np.flatnonzero(findings & (NOT_FINITE | COULOMB) == 0)):
        pattern = _decode(code.tolist(), n)
        groups[pattern] = np.concatenate([groups[pattern], rows]) if pattern in groups else rows
    return groups, findings


@lru_cache(maxsize=1024)
def _remembered_pattern(code: bytes, n: int) -> Pattern:
    return _decode(np.frombuffer(code, np.int8).tolist(), n)


def pattern_of_one(table: NDArray[np.float64], columns: Columns) -> Pattern | None:
    """`classify` for one row of doubles with invariants and no chords, but quick. None if there is any finding."""
    n = columns.lines
    codes, findings = np.zeros((1, n * (n + 3) + 1), np.int8), np.zeros(1, np.uint8)
    _classify(table, n, 0, columns.invariants, 0.0, codes, findings, np.zeros((2, n, n)))
    return None if findings[0] else _remembered_pattern(codes.tobytes(), n)


def equal_rows(codes: NDArray[Any], rows: NDArray[np.int64]) -> Iterator[tuple[NDArray[Any], NDArray[np.int64]]]:
    """Each distinct code among `codes[rows]`, with the rows that have it."""
    if len(rows) and (codes == codes[rows[0]]).all():
        yield codes[rows[0]], rows
    elif len(rows):
        keys = np.ascontiguousarray(codes[rows]).view(f"V{codes[0].nbytes}").ravel()
        order = np.argsort(keys, kind="stable")
        for group in np.split(rows[order], np.flatnonzero(keys[order][1:] != keys[order][:-1]) + 1):
            yield codes[group[0]], group
