"""The square of a sum of on-shell legs, from the angles between them.

Rounding leaves (p + k)^2 uncertain by a part in 1e16 of |p| |k|. With p and k on their shells and nearly parallel,
the true uncertainty is smaller by their angle. These functions run compiled on doubles, and as they stand on fractions.
"""

from __future__ import annotations

from typing import Any

from numba.extending import register_jitable
from numpy.typing import NDArray

helper = register_jitable(error_model="numpy", _nrt=False)
Legs = NDArray[Any]  # a row for each leg: its momentum, and then its squared mass
MASS2 = 4


@helper
def length(legs: Legs, a: int) -> Any:
    return max(abs(legs[a, 0]), abs(legs[a, 1]), abs(legs[a, 2]), abs(legs[a, 3]))


@helper
def _twice_product(legs: Legs, a: int, b: int) -> tuple[Any, Any]:
    """2 p . k, and how far a move of p and k by 1 along their shells takes it.

    The rest r = k - c p is as short as c can make it, and r^2 = k^2 + c^2 p^2 - 2 c p . k.
    """
    p, k = (b, a) if length(legs, a) < length(legs, b) else (a, b)
    overlap = norm = product = rest = square = legs[p, 0] * 0
    for mu in range(4):
        term = legs[p, mu] * legs[k, mu]
        overlap, norm, product = overlap + term, norm + legs[p, mu] * legs[p, mu], product + (-term if mu else term)
    if overlap == 0:
        return 2 * product, length(legs, p) * int(length(legs, k) != 0)
    c = overlap / norm
    for mu in range(4):
        r = legs[k, mu] - c * legs[p, mu]
        rest, square = max(rest, abs(r)), square + (-r * r if mu else r * r)
    slope = rest + rest / abs(c)
    if slope < length(legs, p):
        return (legs[k, MASS2] + c * c * legs[p, MASS2] - square) / c, slope
    return 2 * product, length(legs, p)


@helper
def square_of_sum(legs: Legs, members: int) -> tuple[Any, Any]:
    """The same for the square of a sum. `members` has a bit for each leg in it."""
    square = slope = legs[0, 0] * 0
    for a in range(len(legs)):
        if members >> a & 1:
            square += legs[a, MASS2]
            for b in range(a):
                if members >> b & 1:
                    product, own_slope = _twice_product(legs, a, b)
                    square, slope = square + product, slope + own_slope
    return square, slope
