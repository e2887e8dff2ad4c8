"""Moves chords, as little as possible, until given invariants hold to all digits."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

from loopdag.compiler.number import ZERO, Number, Operand, dot, precision, promoted, rough, size, where, with_radius
from loopdag.compiler.tape import COMPILED

Vector = tuple[Number, ...]
Pair = tuple[int, int]
METRIC = (1, -1, -1, -1)


def minkowski(p: Vector, k: Vector) -> Number:
    return dot((a if sign > 0 else -a, b) for a, b, sign in zip(p, k, METRIC))


def difference(p: Vector, k: Vector) -> Vector:
    return tuple(a - b for a, b in zip(p, k))


def square(chords: Sequence[Vector], pair: Pair) -> Number:
    p = difference(chords[pair[0]], chords[pair[1]])
    return minkowski(p, p)


def _solve(matrix: list[list[Number]], right: list[Number]) -> list[Number]:
    """Gaussian elimination for a positive definite matrix, which needs no pivoting."""
    if not right:
        return []
    inverse = 1 / matrix[0][0]
    factors = [row[0] * inverse for row in matrix[1:]]
    rest = _solve(
        [[x - factor * y for x, y in zip(row[1:], matrix[0][1:])] for row, factor in zip(matrix[1:], factors)],
        [x - factor * right[0] for x, factor in zip(right[1:], factors)],
    )
    return [(right[0] - dot(zip(matrix[0][1:], rest))) * inverse, *rest]


def newton_step(
    chords: list[Vector],
    targets: Mapping[Pair, Number],
    fixed: Collection[int],
    damping: Mapping[Pair, Operand],
    quickly: bool = False,
) -> list[Vector]:
    """The least move of the chords that gives the target invariants, to first order.

    Any chords will do as the start of the next step, so the result counts as exact.
    `quickly` finds the move in doubles.
    """

    def sign(pair: Pair, line: int) -> int:
        return 0 if line in fixed else (line == pair[0]) - (line == pair[1])

    legs = {pair: difference(chords[pair[0]], chords[pair[1]]) for pair in targets}
    legs = {pair: tuple(map(rough, p)) for pair, p in legs.items()} if quickly else legs
    overlap = [
        [
            dot(zip(legs[min(a, b)], legs[max(a, b)])) * (shared * (1 + damping[a]) if a == b else shared)
            if (shared := sum(sign(a, line) * sign(b, line) for line in a))
            else ZERO
            for b in legs
        ]
        for a in legs
    ]
    misses = [(target - square(chords, pair)) / 2 for pair, target in targets.items()]
    weights = _solve(overlap, list(map(rough, misses)) if quickly else misses)

    def moved(i: int, mu: int) -> Number:
        terms = ((sign(pair, i) * METRIC[mu], w, legs[pair][mu]) for pair, w in zip(legs, weights))
        move = dot([(w if side > 0 else -w, p) for side, w, p in terms if side])
        return with_radius(chords[i][mu] + (promoted(move) if quickly and move else move), ZERO)

    return [tuple(moved(i, mu) for mu in range(4)) for i in range(len(chords))]


def onto_shells(
    chords: list[Vector], targets: Mapping[Pair, Number], fixed: Collection[int], quickly: bool = False
) -> list[Vector]:
    """Chords with the target invariants. What is left undone, beyond rounding, becomes their radius."""
    if not targets:
        return chords
    bits = precision().bits
    movable = {pair: target for pair, target in targets.items() if not all(i in fixed for i in pair)}
    steps = 1 if quickly else (bits // 26).bit_length()  # each doubles the digits, starting from 26 bits or more
    steps += 2 * (precision() in COMPILED[1:])  # a rescue may have a soft leg, which starts from fewer
    damping = dict.fromkeys(movable, Fraction(1, 2 ** (3 * bits // 4 + 8)))
    for _ in range(steps if movable else 0):
        chords = newton_step(chords, movable, fixed, damping, quickly)
    left = size(
        *(
            (square(chords, (i, j)) - target) / size(*difference(chords[i], chords[j]))
            for (i, j), target in targets.items()
        )
    )
    left = where(left - Fraction(16, 2 ** precision().guarded_bits), left, 0)
    return [tuple(with_radius(x, left) for x in q) for q in chords]
