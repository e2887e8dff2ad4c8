"""The pattern of each point as a small matrix of codes, and what is doubtful about it.

Single legs are put on their shells first, and their sums are judged afterwards. All functions run compiled on doubles,
and as they stand on fractions.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled

from ..pattern import MASSLESS, NO_LINE, OFF_SHELL
from .flags import ShellFlag
from .leg_sums import MASS2, Legs, helper, length, square_of_sum

NOT_FINITE, CONTRADICTORY, NEAR, UNLIKELY, DOUBTFUL, BLURRED = map(int, ShellFlag)

# Distances from a shell are in units of |q_i - q_j| max|q|, the scale of the rounding in (q_i - q_j)^2.
# Each is one part in so many: a whole number keeps fractions exact, where a float could overflow.
NEAR_LEG = 10**6  # single precision carries 7 digits, and event files 8 to 11
NEAR_SUM = 10**11
ROUNDING = 10**15
CONTRADICTION = 10**5  # in units of max|q|^2

# The limits, in the same unit: for snapping a leg; for snapping a sum or merging two chords; past which a snap is
# doubtful; within which a near miss is unlikely; and the rounding of the momenta over the accuracy asked for.
LEG_LIMIT, SUM_LIMIT, DOUBT_LIMIT, CHANCE_LIMIT, BLUR = range(5)
# What the difference of two chords is. Where chords coincide, the lowest counts.
STATED_LEG, LEG, SUM = range(3)
# The code of a point: three rows of its `Pattern`, a row that starts with the origin, a row with a bit for each
# earlier line with which a line is at a Coulomb threshold, and the n rows of shells.
CHORD, MASS, WIDTH, ORIGIN, COULOMB, SHELLS = range(6)
# The planes of `work`, for the pairs i < j. The last has the real squared masses in its first row.
INVARIANT, SCALE, KIND, MASSES = range(4)

_inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False)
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
def _measure(row: Row, n: int, chords: int, invariants: int, limits: Row, code: Code, work: Matrix) -> tuple[int, Any]:
    """Finds equal chords, and fills `work`. Returns the flags, and a unit in which squares cannot overflow."""
    reach, largest, found = _largest(row, chords, 4 * n), _largest(row, invariants, n * n), 0
    unit = reach * 0 + 1
    if reach != 0 and not invariants:
        unit, reach = reach, unit
    code[ORIGIN, 0] = NO_LINE
    for i in range(n):
        code[CHORD, i], work[MASSES, 0, i] = i, row[1 + 2 * i] / unit / unit
        for j in range(i - 1, -1, -1):
            apart = square = unit * 0
            for mu in range(4 if chords else 0):
                p = (row[chords + 4 * i + mu] - row[chords + 4 * j + mu]) / unit
                apart, square = max(apart, abs(p)), square + (p * p if mu == 0 else -p * p)
            work[INVARIANT, j, i], work[SCALE, j, i] = square, apart * reach
            coincide = apart <= limits[SUM_LIMIT] * reach
            if invariants:
                work[INVARIANT, j, i], work[SCALE, j, i] = row[invariants + n * i + j], largest
                allowed = max(reach / CONTRADICTION, limits[LEG_LIMIT] * reach) * reach
                if chords and abs(work[INVARIANT, j, i] - square) > allowed:
                    found |= CONTRADICTORY
                for k in range(n):
                    coincide &= row[invariants + n * i + k] == row[invariants + n * j + k]
            if coincide:
                code[CHORD, i] = code[CHORD, j]
                if apart > limits[DOUBT_LIMIT] * reach and min(code[MASS, i], code[MASS, j]) == MASSLESS:
                    found |= DOUBTFUL
        if chords and code[CHORD, i] == i and code[ORIGIN, 0] == NO_LINE and _largest(row, chords + 4 * i, 4) == 0:
            code[ORIGIN, 0] = i
    return found, unit


@_inlined
def _kinds(n: int, kinds: Code, stated: Matrix, unit: Any, code: Code, work: Matrix) -> None:
    for j in range(n):
        for i in range(j):
            a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
            if a != b and ((a, b) == (i, j) or kinds[i, j] < work[KIND, a, b]):
                work[KIND, a, b] = int(kinds[i, j])
                if kinds[i, j] == STATED_LEG:
                    work[INVARIANT, a, b] = stated[i, j] / unit / unit


@_inlined
def _nearest_shell(i: int, j: int, n: int, code: Code, work: Matrix) -> tuple[int, Any, Any, bool]:
    """Which it is, how far it and the next are, and whether it changes the poles."""
    s, massless_i, massless_j = work[INVARIANT, i, j], False, False
    for k in range(n):
        massless_i |= code[CHORD, k] == i and code[MASS, k] == MASSLESS
        massless_j |= code[CHORD, k] == j and code[MASS, k] == MASSLESS
    shell, nearest, second, changes_poles = MASSLESS, abs(s), abs(s) + work[SCALE, i, j], massless_i and massless_j
    for k in range(n):
        other_shell = code[MASS, k] != MASSLESS and code[MASS, k] != shell and not code[WIDTH, k]
        if other_shell and (code[CHORD, k] == i or code[CHORD, k] == j):
            distance = abs(s - work[MASSES, 0, k])
            second = min(second, max(distance, nearest))
            if distance < nearest:
                shell, nearest = code[MASS, k], distance
                changes_poles = massless_j if code[CHORD, k] == i else massless_i
    return shell, nearest, second, changes_poles


@_inlined
def _shell_of_leg(i: int, j: int, n: int, stated: bool, limits: Row, code: Code, work: Matrix) -> tuple[int, int]:
    """With the flags. A stated invariant is not rounded, and only a slip in its last digits is suspicious."""
    shell, nearest, second, changes_poles = _nearest_shell(i, j, n, code, work)
    scale, masses = work[SCALE, i, j], abs(work[MASSES, 0, i]) + abs(work[MASSES, 0, j])
    if stated:
        if nearest == 0 or not changes_poles:
            return shell if nearest == 0 else OFF_SHELL, 0
        slip = scale / ROUNDING if shell == MASSLESS else abs(work[INVARIANT, i, j]) / NEAR_SUM
        return OFF_SHELL, (NEAR | UNLIKELY) * (nearest < slip)
    if nearest <= limits[LEG_LIMIT] * scale:
        matters = changes_poles or nearest * NEAR_SUM > masses
        two_shells = second < limits[LEG_LIMIT] * scale and second < 10 * nearest + scale / ROUNDING
        return shell, DOUBTFUL * (two_shells or (matters and nearest > limits[DOUBT_LIMIT] * scale))
    if changes_poles and nearest * NEAR_LEG < scale:
        return OFF_SHELL, NEAR | UNLIKELY * (nearest < limits[CHANCE_LIMIT] * scale)
    return OFF_SHELL, 0


@_inlined
def _from_threshold(i: int, j: int, work: Matrix) -> Any:
    """How far the invariant of two massive lines is from (m_i + m_j)^2, within a factor of two."""
    m_i, m_j = work[MASSES, 0, i], work[MASSES, 0, j]
    y = m_i + m_j - work[INVARIANT, i, j]
    if y >= 0:
        return abs(m_i) + abs(m_j) + y
    if 1e-140 < -y < 1e140:  # equal products round alike, so that an exact threshold gives zero
        return abs(y * y - 4 * m_i * m_j) / (-2 * y)
    return abs(y - 4 * m_i * (m_j / y)) / 2


@_inlined
def _is_close(i: int, j: int, n: int, limits: Row, code: Code, work: Matrix) -> bool:
    """Whether the rounding of an invariant may matter."""
    nearest = min(_nearest_shell(i, j, n, code, work)[1], _from_threshold(i, j, work))
    scale = work[SCALE, i, j]
    return nearest <= max(limits[LEG_LIMIT], limits[BLUR]) * scale or nearest * NEAR_SUM <= scale


@helper
def _ring(row: Row, n: int, chords: int, unit: Any, code: Code, work: Matrix, legs: Legs) -> int:
    """The legs between the lines of a loop. Returns a bit for each that is on shell."""
    on_shell = 0
    for a in range(n):
        b = (a + 1) % n
        i, j = min(code[CHORD, a], code[CHORD, b]), max(code[CHORD, a], code[CHORD, b])
        for mu in range(4):
            legs[a, mu] = (row[chords + 4 * b + mu] - row[chords + 4 * a + mu]) / unit * int(i != j)
        shell = MASSLESS if i == j else code[SHELLS + i, j]
        legs[a, MASS2] = work[MASSES, 0, shell] if shell >= 0 else unit * 0
        on_shell |= int(shell != OFF_SHELL) << a
    return on_shell


@helper
def _from_legs(i: int, j: int, members: int, on_shell: int, legs: Legs, work: Matrix) -> bool:
    """Takes the invariant from the legs on either side, if all of those are on shell."""
    known, reach = False, legs[0, 0] * 0 + 1
    for a in range(len(legs)):
        reach = max(reach, length(legs, a) / 2)
    for side in (members, (1 << len(legs)) - 1 - members):
        if side & on_shell == side:
            square, slope = square_of_sum(legs, side)
            known = True
            if slope * reach < work[SCALE, i, j]:
                work[INVARIANT, i, j], work[SCALE, i, j] = square, slope * reach
    return known


@helper
def _shell_of_sum(i: int, j: int, n: int, known: bool, limits: Row, code: Code, work: Matrix) -> tuple[int, int]:
    shell, nearest, _, changes_poles = _nearest_shell(i, j, n, code, work)
    if nearest <= limits[SUM_LIMIT] * work[SCALE, i, j]:
        return shell, 0
    return OFF_SHELL, (NEAR | UNLIKELY) * (changes_poles and not known and nearest < work[SCALE, i, j] / NEAR_SUM)


@_inlined
def _on_own_shell(k: int, i: int, code: Code) -> bool:
    """Whether line k is massless, and the leg between it and line i has the mass of line i."""
    return bool(code[MASS, k] == MASSLESS and code[SHELLS + k, i] == code[MASS, i])


@helper
def _is_blurred(i: int, j: int, n: int, limits: Row, code: Code, work: Matrix) -> bool:
    """Compares the rounding of an invariant with the range over which the integral changes by its own size."""
    a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
    s, blur, m_i, m_j = work[INVARIANT, a, b], limits[BLUR] * work[SCALE, a, b], work[MASSES, 0, i], work[MASSES, 0, j]
    if abs(s) + abs(m_i) + abs(m_j) < blur:
        return True
    soft = coulomb = False
    for k in range(n):
        if code[CHORD, k] != a and code[CHORD, k] != b:
            soft |= _on_own_shell(i, k, code) or _on_own_shell(j, k, code)
        coulomb |= _on_own_shell(k, i, code) and _on_own_shell(k, j, code)
    if code[WIDTH, i] or code[WIDTH, j]:
        return False
    if min(code[MASS, i], code[MASS, j]) == MASSLESS:
        return soft and abs(m_i + m_j - s) < blur
    y = m_i + m_j - s
    if y >= 0:
        return False
    distance = abs(y * y - 4 * m_i * m_j)  # the velocity at the threshold is its root
    return distance < blur * -y if coulomb else distance < blur * blur


@_inlined
def _coulomb_thresholds(n: int, stated: bool, limits: Row, code: Code, work: Matrix) -> None:
    for k in range(n):
        for j in range(n if code[MASS, k] == MASSLESS else 0):
            for i in range(j if code[MASS, j] != MASSLESS and _on_own_shell(k, j, code) else 0):
                a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
                if code[MASS, i] != MASSLESS and _on_own_shell(k, i, code) and (a, b) == (i, j):
                    window = limits[SUM_LIMIT] * work[SCALE, i, j] + abs(work[INVARIANT, i, j]) / (4 * ROUNDING)
                    if _from_threshold(i, j, work) <= window * int(not stated):
                        code[COULOMB, j] |= 1 << i


@compiled(
    "void(f8[:, ::1], i8, i8, i8, f8[::1], i1[:, ::1], f8[:, :, ::1], i8[:, ::1], f8[:, :, ::1], f8[:, ::1], i8,"
    " i1[:, :, ::1], u1[::1], f8[:, :, ::1], f8[:, ::1])",
    allocates=False,
)
def snap(
    table: Matrix,
    n: int,
    chords: int,
    invariants: int,
    limits: Row,
    kinds: Code,
    stated: Matrix,
    members: NDArray[np.int64],
    momenta: Matrix,
    leg_masses: Matrix,
    stated_legs: int,
    codes: Code,
    flags: NDArray[np.uint8],
    work: Matrix,
    legs: Legs,
) -> None:
    """`chords` and `invariants` are the first columns of these blocks, or 0. The next six are those of `Routing`."""
    for point in range(len(table)):
        row, code, own = table[point], codes[point], min(point, len(stated) - 1)
        for x in row:
            if x - x != 0:
                flags[point] = NOT_FINITE
        if flags[point]:
            continue
        _equal_masses(row, n, code)
        found, unit = _measure(row, n, chords, invariants, limits, code, work)
        _kinds(n, kinds, stated[own], unit, code, work)
        close = False
        for j in range(n):
            for i in range(j if code[CHORD, j] == j else 0):
                if code[CHORD, i] != i:
                    continue
                shell, more = OFF_SHELL, 0
                if invariants or work[KIND, i, j] != SUM:
                    is_stated = invariants > 0 or work[KIND, i, j] == STATED_LEG
                    shell, more = _shell_of_leg(i, j, n, is_stated, limits, code, work)
                code[SHELLS + i, j], found = shell, found | more
                if shell == OFF_SHELL and not invariants and work[KIND, i, j] != STATED_LEG:
                    close |= _is_close(i, j, n, limits, code, work)
        if close:
            on_shell = stated_legs if len(momenta) else _ring(row, n, chords, unit, code, work, legs)
            for a in range(len(legs) if len(momenta) else 0):
                legs[a, MASS2] = leg_masses[own, a] / unit / unit
                for mu in range(4):
                    legs[a, mu] = momenta[point, a, mu] / unit
            for j in range(n):
                for i in range(j if code[CHORD, j] == j else 0):
                    if code[CHORD, i] != i or code[SHELLS + i, j] != OFF_SHELL or work[KIND, i, j] == STATED_LEG:
                        continue
                    known = _from_legs(i, j, int(members[i, j]), on_shell, legs, work)
                    if work[KIND, i, j] == SUM:
                        code[SHELLS + i, j], more = _shell_of_sum(i, j, n, known, limits, code, work)
                        found |= more
        for j in range(n):
            for i in range(j + 1):
                a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
                code[SHELLS + i, j] = code[SHELLS + j, i] = MASSLESS if a == b else code[SHELLS + a, b]
        for j in range(n if close else 0):
            for i in range(j):
                a, b = min(code[CHORD, i], code[CHORD, j]), max(code[CHORD, i], code[CHORD, j])
                if code[SHELLS + i, j] == OFF_SHELL and work[KIND, a, b] != STATED_LEG:
                    found |= BLURRED * _is_blurred(i, j, n, limits, code, work)
        _coulomb_thresholds(n, invariants > 0, limits, code, work)
        flags[point] = found
