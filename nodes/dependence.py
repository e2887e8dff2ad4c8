"""Rules for denominators that are linearly dependent, where the recursion would divide by zero.

With r_s = q_s - q_k for any line k, and l the momentum in that line,

    sum_s w_s D_s = D_k sum_s w_s - 2 l . sum_s w_s r_s + sum_s w_s (r_s^2 - m_s^2 + m_k^2).

Each rule has weights w for which this is a constant. What the rounding of the input leaves of the rest, the
residue, enters its error.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations

from loopdag.compiler.number import UNIT, ZERO, Number, dot, radius, size, total
from loopdag.compiler.tape import once_per_tape

from .integral import Integral, Lines
from .kinematics import Kinematics
from .minors import cayley_weights, gram_determinant, null_vector, offset
from .projection import difference
from .tensor import Tensor, add, times

# One more factor of l, or of 1/D, changes an integral by about its scale. This is the margin on that, for each index.
MARGIN = 4


def _bound(*values: Number) -> Number:
    return size(*values) + radius(*values)


def _residue(point: Kinematics, weights: Mapping[int, Number], k: int, constant: Number) -> Number:
    """The size of sum_s w_s D_s - constant, at a typical loop momentum."""
    legs = {s: difference(point.chords[s], point.chords[k]) for s in weights}
    scale = size(*(point.Y(i, j) for i in weights for j in weights))
    reach = size(*(x for r in legs.values() for x in r))
    along_l = _bound(*(dot((w, legs[s][mu]) for s, w in weights.items()) for mu in range(4)))
    rest = _bound(dot((w, offset(point, s, k)) for s, w in weights.items()) - constant)
    return rest + _bound(total(weights.values())) * scale + (2 * along_l * (reach + scale / reach) if reach else ZERO)


@once_per_tape
def coplanar_residue(point: Kinematics, five: Lines) -> Number:
    return _residue(point, cayley_weights(point, five)[0], five[0], UNIT)


@once_per_tape
def dependent_residue(point: Kinematics, lines: Lines, pivot: int) -> Number:
    """Over the pivot's denominator, which is taken to be as small as any mass or distance from a threshold."""
    z, inverse = null_vector(point, lines, pivot)
    inverses = [1 / size(point.mass2[i]) for i in lines if point.mass2[i]]
    inverses += [point.inverse_range(i, j) for i, j in combinations(lines, 2) if point.Y(i, j)]
    square = _bound(gram_determinant(point, lines) * inverse)  # of sum_s z_s r_s, which is all that a scalar sees
    return (_residue(point, z, pivot, ZERO) + square) * size(*inverses)


def _sum(
    point: Kinematics, integral: Integral, weights: Mapping[int, Number], terms: Mapping[int, Tensor], residue: Number
) -> Tensor:
    value = add([times(weights[s], I) for s, I in terms.items()], poles=point.pattern.has_infrared_pole(integral))
    margin = MARGIN * (integral.rank + len(integral.lines))
    return replace(value, error=value.error + residue * margin * value.size())


def coplanar_lines(point: Kinematics, integral: Integral, scratched: Mapping[int, Tensor]) -> Tensor:
    """I^T = sum_s b_s I^(T,s), over any five lines whose chords span only three dimensions: there 1 = sum_s b_s D_s."""
    five = tuple(scratched)
    return _sum(point, integral, cayley_weights(point, five)[0], scratched, coplanar_residue(point, five))


def dependent_lines(point: Kinematics, integral: Integral, pivot: int, moved: Mapping[int, Tensor]) -> Tensor:
    """I^T = -sum_s z_s I^T(with one power of line s moved to the pivot p), where sum_s z_s D_s = 0 and z_p = 1.

    () and (0|0) then both vanish, as for exactly collinear legs, or in exactly forward gg -> HH.
    """
    lines = tuple(sorted((pivot, *moved)))
    weights = {s: -z for s, z in null_vector(point, lines, pivot)[0].items()}
    return _sum(point, integral, weights, moved, dependent_residue(point, lines, pivot))
