"""The fifteen invariants of a hexagon are not independent: in four dimensions () = 0.

Rounded invariants miss that, and the reduction to pentagons would amplify the miss. So they are moved until it holds.
`dag/mismatch.py` has the error from that move, and from what it leaves.
"""

from __future__ import annotations

import math
from dataclasses import replace

from loopdag.compiler.number import ZERO, dot, precision, promoted, size, where, with_radius

from .kinematics import Kinematics
from .minors import gram_cofactor, gram_determinant
from .pattern import OFF_SHELL

GOOD_BITS = 20  # that the given invariants are expected to have. Each of Newton's steps doubles them.


def in_four_dimensions(point: Kinematics) -> Kinematics:
    """Legs stay on their shells. Each other invariant moves in proportion to the square of its Y."""
    lines = tuple(range(6))
    free = [(i, j) for i, j in point.invariants if point.pattern.shell[i][j] == OFF_SHELL]
    weights = {pair: promoted(size(point.Y(*pair))) ** 2 for pair in free}
    for _ in range(math.ceil(math.log2(precision().guarded_bits / GOOD_BITS)) if free else 0):
        slopes = {pair: -2 * gram_cofactor(point, lines, *pair) for pair in free}
        norm = dot((weights[pair] * slope, slope) for pair, slope in slopes.items())
        length = where(norm, gram_determinant(point, lines) / norm, 0) if norm else norm
        steps = {pair: length * weights[pair] * slope for pair, slope in slopes.items()}
        moved = {pair: with_radius(point.s(*pair) - step, ZERO) for pair, step in steps.items()}
        point = replace(point, invariants={**point.invariants, **moved})
    return point
