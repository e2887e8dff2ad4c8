"""External momenta in doubles: how far they are from their shells, and putting them back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled

from .projection import METRIC

Momenta = NDArray[np.float64]  # (points, legs, 4), all incoming
Reals = NDArray[np.float64]
SquaredMasses = Sequence[float | None] | Reals  # of the legs, or (points, legs). None or NaN stands for no mass.
NEWTON_STEPS = 3  # enough for five digits at the start


@compiled("void(f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[::1])", allocates=False)
def _measure(p: Momenta, masses: Reals, off_shell: Reals, imbalance: Reals, worst: Reals) -> None:
    for k in range(len(p)):
        unit, mass2 = 0.0, masses[min(k, len(masses) - 1)]
        for leg in range(len(mass2)):
            for mu in range(4):
                size = abs(p[k, leg, mu])
                unit = size if size > unit or size != size else unit
        unit = 1.0 if unit == 0 else unit if unit < np.inf else np.nan
        sum_e = sum_x = sum_y = sum_z = 0.0
        for leg in range(len(mass2)):
            e, x, y, z = p[k, leg, 0] / unit, p[k, leg, 1] / unit, p[k, leg, 2] / unit, p[k, leg, 3] / unit
            sum_e, sum_x, sum_y, sum_z = sum_e + e, sum_x + x, sum_y + y, sum_z + z
            gap = abs((e * e - y * y) - (x * x + z * z) - mass2[leg] / unit / unit)
            known = gap != 0 and mass2[leg] == mass2[leg]
            off_shell[k, leg] = gap / max(abs(e), abs(x), abs(y), abs(z)) if known else 0.0
        imbalance[k] = max(abs(sum_e), abs(sum_x), abs(sum_y), abs(sum_z))
        worst[k] = imbalance[k]
        for leg in range(len(mass2)):
            worst[k] = off_shell[k, leg] if off_shell[k, leg] > worst[k] else worst[k]


class Misses(NamedTuple):
    """Each is about the relative move that would mend it, or NaN at a point that is not finite."""

    off_shell: Reals  # (points, legs): |p^2 - m^2| over |p| times the largest momentum; 0 without a mass
    imbalance: Reals  # the sum of the momenta over the largest of them
    worst: Reals  # of all these


def misses(p: Momenta, mass2: SquaredMasses) -> Misses:
    found = Misses(np.empty(p.shape[:2]), np.empty(len(p)), np.empty(len(p)))
    _measure(np.array(p, float, order="C"), np.array(mass2, float, order="C", ndmin=2), *found)
    return found


def off_shell(p: Momenta, mass2: SquaredMasses) -> Reals:
    return misses(p, mass2).off_shell


def imbalance(p: Momenta) -> Reals:
    return misses(p, [None] * p.shape[1]).imbalance


def _largest(p: Momenta) -> Reals:
    largest = abs(p).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)


def restored(p: Momenta, mass2: SquaredMasses) -> Momenta:
    """The nearest momenta that sum to zero and have these squared masses."""
    unit, n = _largest(p), p.shape[1]
    masses = np.array(mass2, float, ndmin=2)
    legs = np.flatnonzero(~np.isnan(masses).all(axis=0))
    p, targets = p / unit, masses[:, legs] / unit[..., 0] / unit[..., 0]
    for _ in range(NEWTON_STEPS):
        p = p - p.sum(axis=1, keepdims=True) / n
        length = np.maximum(np.linalg.norm(p[:, legs], axis=-1), np.finfo(float).tiny)
        normal = p[:, legs] * METRIC / length[..., None]
        # Each leg moves along its normal, and all take back an equal share of that, which keeps their sum.
        overlap = (1 + 1e-12) * np.eye(len(legs)) - normal @ normal.swapaxes(1, 2) / n
        wanted = (targets - p[:, legs] ** 2 @ METRIC) / (2 * length)
        move = np.linalg.solve(overlap, wanted[..., None]) * normal
        p[:, legs] += move
        p -= move.sum(axis=1, keepdims=True) / n
    return p * unit


@compiled("void(f8[:, :, ::1])", allocates=False)
def put_on_grid(p: Momenta) -> None:
    """Rounds to a common last bit, so that every sum of legs is exact, and the sum of all is zero."""
    last = p.shape[1] - 1
    for k in range(len(p)):
        largest = 0.0
        for mu in range(4):
            total = 0.0
            for leg in range(last + 1):
                total += abs(p[k, leg, mu])
            largest = total if total > largest or total != total else largest
        exponent = math.frexp(largest)[1] if largest < np.inf else 0
        half = (53 - exponent) // 2  # the whole power of two may lie outside the range of doubles
        up, further = math.ldexp(1.0, half), math.ldexp(1.0, 53 - exponent - half)
        down, lower = 1 / up, 1 / further
        for mu in range(4):
            total = 0.0
            for leg in range(last + 1):
                x = np.rint(p[k, leg, mu] * up * further) * down * lower
                p[k, leg, mu] = x if leg < last else 0 * x - total  # a NaN in the last leg must not vanish
                total += x
