"""Signed minors of the modified Cayley determinant, and the vectors built from them.

With C = [[0, 1], [1, Y]], the paper's () is det C and (i|j) is a cofactor of C. Determinants are expanded
by cofactors: sub-diagrams then share their minors, and a minor that vanishes by the pattern is exactly zero.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

from loopdag.compiler.functions import not_a_number, smaller
from loopdag.compiler.number import UNIT, ZERO, Number, dot, precision, radius, rounded, size, total, with_radius
from loopdag.compiler.tape import DOUBLE, once_per_tape

from .integral import Lines, scratch
from .kinematics import Kinematics
from .projection import METRIC, Vector, difference

Matrix = tuple[Vector, ...]
Chords = Sequence[Vector] | Mapping[int, Vector]
Entry = Callable[[Kinematics, int, int], Number]
BORDER = -1  # the paper's row and column 0
ROUNDINGS = 4  # in a sum of products of guarded numbers: one for each factor, and two for the partial sums


def _cayley_entry(point: Kinematics, i: int, j: int) -> Number:
    return point.Y(i, j)


def _gram_entry(point: Kinematics, i: int, j: int) -> Number:
    """C with the masses left out. () and the (i|j) of lines do not depend on them, except by rounding."""
    if BORDER in (i, j):
        return ZERO if i == j else UNIT
    return -point.s(i, j)


@dataclass(frozen=True)
class _Lowered:
    """The entries of Y less twice a squared mass. A minor of Y is linear in that mass, which (0|s) does not see.

    Expanded as they stand, the minors of heavy lines would cancel all its higher powers.
    """

    mass2: Number

    def __call__(self, point: Kinematics, i: int, j: int) -> Number:
        return total([*(point.mass2[k] - self.mass2 for k in sorted((i, j))), -point.s(i, j)])


def _common_mass(point: Kinematics, lines: Lines) -> Number:
    """The squared mass of all these lines, or zero. A rescue takes the time to find the least, if they differ."""
    masses = dict.fromkeys(point.mass2[i] for i in sorted(lines))
    if len(masses) == 1:
        return point.mass2[lines[0]]
    return reduce(smaller, (m.real for m in masses)) if all(masses) and precision() != DOUBLE else ZERO


@once_per_tape
def _minor(entry: Entry, point: Kinematics, rows: Lines, columns: Lines) -> Number:
    if not rows:
        return UNIT
    if rows > columns:
        return _minor(entry, point, columns, rows)
    if entry is _cayley_entry and (m2 := _common_mass(point, rows + columns)):
        bordered = _minor(_gram_entry, point, (BORDER, *rows), (BORDER, *columns))
        return _minor(_Lowered(m2), point, rows, columns) - 2 * m2 * bordered
    return dot(
        (x, _cofactor(entry, point, rows, columns, rows[-1], j)) for j in columns if (x := entry(point, rows[-1], j))
    )


def _cofactor(entry: Entry, point: Kinematics, rows: Lines, columns: Lines, i: int, j: int) -> Number:
    minor = _minor(entry, point, scratch(rows, i), scratch(columns, j))
    return -minor if (rows.index(i) + columns.index(j)) % 2 else minor


def _over(minor: Number, determinant: Number) -> Number:
    """0 / 0 must not pass for a zero by structure."""
    return minor * _inverse(determinant) if determinant else not_a_number()


@once_per_tape
def _inverse(determinant: Number) -> Number:
    return 1 / determinant


def gram_determinant(point: Kinematics, lines: Lines) -> Number:
    """()"""
    bordered = (BORDER, *point.twin(lines, False).lines)
    return _minor(_gram_entry, point, bordered, bordered)


def gram_cofactor(point: Kinematics, lines: Lines, i: int, j: int) -> Number:
    """(i|j)"""
    return _cofactor(_gram_entry, point, (BORDER, *lines), (BORDER, *lines), i, j)


def cayley_determinant(point: Kinematics, lines: Lines) -> Number:
    """(0|0)"""
    lines = point.representative(lines)
    return _minor(_cayley_entry, point, lines, lines)


@once_per_tape
def border_minor(point: Kinematics, lines: Lines, s: int) -> Number:
    """(0|s)"""
    lines, image, _ = point.twin(lines, True)
    s = image[s]
    entry: Entry = _Lowered(m2) if (m2 := _common_mass(point, lines)) else _cayley_entry
    return -total(_cofactor(entry, point, lines, lines, s, i) for i in lines)


@once_per_tape
def null_vector(point: Kinematics, lines: Lines, pivot: int) -> tuple[dict[int, Number], Number]:
    """The (s|p) / (p|p), which Y takes to a constant where () = 0, and 1 / (p|p)."""
    cofactors = {s: gram_cofactor(point, lines, s, pivot) for s in lines}
    return {s: UNIT if s == pivot else _over(x, cofactors[pivot]) for s, x in cofactors.items()}, 1 / cofactors[pivot]


@once_per_tape
def offset(point: Kinematics, s: int, k: int) -> Number:
    """D_s - D_k where the momentum in line k vanishes."""
    return point.s(s, k) + (point.mass2[k] - point.mass2[s])


def relative_gram(point: Kinematics, lines: Lines) -> Number:
    """|B| max|Y_ij|, the expansion parameter of the rules for small Gram determinants."""
    largest = size(*(point.Y(i, j) for i in lines for j in lines))
    return size(gram_determinant(point, lines)) * largest / size(cayley_determinant(point, lines))


def _along_chords(chords: Chords, weights: Mapping[int, Number]) -> Vector:
    return tuple(dot((chords[i][mu], w) for i, w in weights.items()) for mu in range(4))


@once_per_tape
def _reach(point: Kinematics, lines: Lines) -> tuple[Number, Number]:
    """The sum of the sizes of the chords, and that of their errors once they are rounded and multiplied."""
    reach = total(size(*point.chords[i]) for i in lines)
    return reach, total(radius(*point.chords[i]) for i in lines) + reach * (ROUNDINGS * precision().epsilon)


@once_per_tape
def _gain(factor: Number) -> tuple[Number, Number]:
    """How much a rounded factor can enlarge the parts of an error, and the relative error that it adds."""
    relative = 2 * precision().epsilon + radius(factor) / size(factor)  # it is rounded, and so is the product
    return size(factor.real) + size(factor.imag), relative * (3 if factor.im else 1)


def _without_guard_digits(point: Kinematics, weights: Mapping[int, Number], factor: Number) -> tuple[Vector, Number]:
    """The factor times `_along_chords`, from rounded numbers, and its error."""
    vector = tuple(x * factor for x in _along_chords(point.chords, {i: rounded(w) for i, w in weights.items()}))
    (reach, slack), (gain, relative) = _reach(point, tuple(weights)), _gain(factor)
    of_sum = dot([(slack, size(*weights.values())), (reach, radius(*weights.values()))])
    return vector, dot([(gain, of_sum), (relative, size(*vector))])


def _transverse(chords: Chords, vectors: Mapping[int, Vector], one: Number = UNIT) -> Matrix:
    """g/2 - sum_s q_s vectors_s, which is symmetric."""
    half = one / 2

    def entry(mu: int, nu: int) -> Number:
        return dot([(half, METRIC[mu] * (mu == nu)), *((-chords[s][mu], Q[nu]) for s, Q in vectors.items())])

    upper = {(mu, nu): entry(mu, nu) for nu in range(4) for mu in range(nu + 1)}
    return tuple(tuple(upper[min(mu, nu), max(mu, nu)] for nu in range(4)) for mu in range(4))


@dataclass(frozen=True)
class Gram:
    """What the paper's recursion needs of a set of lines. All of it divides by ()."""

    corner: Number  # (0|0) / ()
    border: Mapping[int, Number]  # (0|s) / ()
    inner: Mapping[int, Mapping[int, Number]]  # (s|i) / ()
    Q0: Vector  # sum_i q_i (0|i) / ()
    Q: Mapping[int, Vector]  # sum_i q_i (s|i) / ()
    G: Matrix  # g/2 - sum_ij q_i q_j (i|j) / ()
    uncertainty: Number  # the relative error of 1 / ()


class _Geometry(NamedTuple):
    """The part of `Gram` that depends only on the differences of the chords."""

    inverse: Number  # 1 / (), without its error
    inner: Mapping[int, Mapping[int, Number]]
    Q: Mapping[int, Vector]
    G: Matrix
    uncertainty: Number


@once_per_tape
def _geometry(point: Kinematics, lines: Lines) -> _Geometry:
    """An error of () is common to all terms of a rule, so their cancellation does not amplify it.

    The (s|i) add up to zero in each row and column. So the chords can be counted from that of any line k, which then
    drops out of all sums.
    """
    inverse = 1 / gram_determinant(point, lines)
    inverse, uncertainty = with_radius(inverse, ZERO), radius(inverse) / size(inverse)
    inner = {s: {i: gram_cofactor(point, lines, s, i) * inverse for i in lines} for s in lines}
    k = min(lines, key=lambda i: any(point.chords[i]))
    chords = {i: _from_line(point, k, i) for i in scratch(lines, k)}
    Q = {s: _along_chords(chords, {i: inner[s][i] for i in chords}) for s in chords}
    G = _transverse(chords, Q, with_radius(UNIT, uncertainty))
    Q[k] = tuple(-total(x[mu] for x in Q.values()) for mu in range(4))
    return _Geometry(inverse, inner, Q, G, uncertainty)


def _from_line(point: Kinematics, k: int, i: int) -> Vector:
    """q_i - q_k, by the steps that their invariant has taken already."""
    return difference(point.chords[i], point.chords[k]) if i < k else tuple(-x for x in _from_line(point, i, k))


def gram(point: Kinematics, lines: Lines) -> Gram:
    twin, image, sign = point.twin(lines, False)
    shared = _geometry(point, twin)
    nothing = ZERO if gram_determinant(point, lines) else not_a_number()  # 0 / 0 is no zero by structure
    border = {s: border_minor(point, lines, s) * shared.inverse + nothing for s in lines}
    return Gram(
        cayley_determinant(point, lines) * shared.inverse,
        border,
        {s: {i: shared.inner[image[s]][image[i]] for i in lines} for s in lines},
        _along_chords(point.chords, border),
        {s: tuple(x if sign > 0 else -x for x in shared.Q[image[s]]) for s in lines},
        shared.G,
        shared.uncertainty,
    )


@dataclass(frozen=True)
class Cayley:
    """What the rules without an inverse Gram determinant need. All of it divides by (0|0)."""

    b: Mapping[int, Number]  # (0|s) / (0|0)
    B: Number  # -() / (0|0)
    a: Vector  # sum_s b_s q_s
    inner: Mapping[int, Mapping[int, Number]]  # (0s|0i) / (0|0), the inverse of Y
    Qbar: Mapping[int, Vector]  # sum_i q_i (0s|0i) / (0|0)
    Gbar: Matrix  # g/2 - sum_ij q_i q_j (0i|0j) / (0|0)
    plain_Qbar: Mapping[int, Vector]  # in doubles and for up to five lines, without guard digits
    plain_error: Mapping[int, Number]  # of each of those


@once_per_tape
def cayley_weights(point: Kinematics, lines: Lines) -> tuple[dict[int, Number], Number]:
    """The b_s and B of `Cayley`, from the invariants."""
    determinant = cayley_determinant(point, lines)
    b = {s: _over(border_minor(point, lines, s), determinant) for s in lines}
    return b, -_over(gram_determinant(point, lines), determinant)


@once_per_tape
def cayley(point: Kinematics, lines: Lines) -> Cayley:
    determinant, (twin, image, _) = cayley_determinant(point, lines), point.twin(lines, True)
    cofactors = {s: {i: _cofactor(_cayley_entry, point, twin, twin, image[s], image[i]) for i in lines} for s in lines}
    inner = {s: {i: _over(x, determinant) for i, x in cofactors[s].items()} for s in lines}
    if len(lines) == 6 and any(any(point.chords[i]) for i in lines):  # else only its invariants are given
        (b, Qbar), B = _in_denominators(point, lines), ZERO
    else:
        (b, B), Qbar = cayley_weights(point, lines), {s: _along_chords(point.chords, inner[s]) for s in lines}
    plain, errors = Qbar, dict.fromkeys(lines, ZERO)
    # With guard digits these sums are up to a third of the work of all minors. They seldom cancel outside a rescue.
    if len(lines) < 6 and precision() == DOUBLE and determinant:
        found = {s: _without_guard_digits(point, cofactors[s], 1 / determinant) for s in lines}
        plain, errors = ({s: found[s][0] for s in lines}, {s: found[s][1] for s in lines})
    return Cayley(b, B, _along_chords(point.chords, b), inner, Qbar, _transverse(point.chords, Qbar), plain, errors)


def _in_denominators(point: Kinematics, six: Lines) -> tuple[dict[int, Number], dict[int, Vector]]:
    """b and Qbar from 1 = sum_s b_s D_s and k = -sum_s Qbar_s D_s, by Cramer's rule.

    The determinant has the rows (1, q_s, offset_s). (0|0) is its square, and would lose twice the digits near a plane.
    """
    axes, k = (0, 1, 2, 3), six[0]

    def with_offsets(lines: Lines, some_axes: tuple[int, ...]) -> Number:
        signed = ((offset(point, s, k), (-1) ** (row + len(lines) - 1), s) for row, s in enumerate(lines))
        return dot((f if sign > 0 else -f, _volume(point, scratch(lines, s), some_axes)) for f, sign, s in signed)

    inverse, b, Qbar = 1 / with_offsets(six, axes), dict[int, Number](), dict[int, Vector]()
    for row, s in enumerate(six):
        five, signed_inverse = scratch(six, s), inverse if row % 2 else -inverse
        b[s], half = _volume(point, five, axes) * signed_inverse, signed_inverse / 2
        Qbar[s] = tuple(
            with_offsets(five, scratch(axes, mu)) * (half if METRIC[mu] * (-1) ** mu > 0 else -half)
            - point.chords[k][mu] * b[s]
            for mu in axes
        )
    return b, Qbar


@once_per_tape
def _volume(point: Kinematics, lines: Lines, axes: tuple[int, ...]) -> Number:
    """The determinant with a row (1, q_i^axes) for each line."""
    if not axes:
        return UNIT
    minors = [_volume(point, scratch(lines, i), axes[:-1]) for i in lines]
    return dot(
        (point.chords[i][axes[-1]], -x if (k + len(axes)) % 2 else x) for k, (i, x) in enumerate(zip(lines, minors))
    )


@dataclass(frozen=True)
class Frame:
    """Five chords span all four dimensions: () = 4 V^2. In the product Q_s a, the V of both factors cancels."""

    V: Number
    normals: Mapping[int, Vector]  # V Q_s, which is normal to the box without line s
    A: Vector  # a / V


@once_per_tape
def frame(point: Kinematics, lines: Lines) -> Frame:
    """From a = () Q_0 / (0|0) and Q_0 = q_k - sum_s Q_s Y_sk, for any line k."""
    axes, k = (0, 1, 2, 3), lines[0]
    normals = {
        s: tuple(
            _volume(point, scratch(lines, s), scratch(axes, mu)) * (-METRIC[mu] * (-1) ** (row + mu)) for mu in axes
        )
        for row, s in enumerate(lines)
    }
    V, factor = 2 * _volume(point, lines, axes), 4 / cayley_determinant(point, lines)
    center = (dot([(V, point.chords[k][mu]), *((-normals[s][mu], point.Y(s, k)) for s in lines)]) for mu in axes)
    return Frame(V, normals, tuple(x * factor for x in center))
