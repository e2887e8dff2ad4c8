"""External momenta in doubles: how far they are from their shells, and putting them back."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .projection import METRIC

Momenta = NDArray[np.float64]  # (points, legs, 4), all incoming
NEWTON_STEPS = 3  # enough for five digits at the start


def _largest(p: Momenta) -> NDArray[np.float64]:
    largest = abs(p).max(axis=(1, 2), keepdims=True)
    return np.where(largest > 0, largest, 1)


def off_shell(p: Momenta, mass2: Sequence[float | None]) -> NDArray[np.float64]:
    """|p^2 - m^2| of each leg over |p| times the largest momentum: about the relative move that would mend it."""
    unit, known = _largest(p), np.array([m is not None for m in mass2])
    with np.errstate(all="ignore"):
        p, targets = p / unit, np.array([m or 0.0 for m in mass2]) / unit[..., 0] / unit[..., 0]
        gap = abs(p**2 @ METRIC - targets)
        return np.where(known & (gap != 0), gap / abs(p).max(axis=-1), 0)


def imbalance(p: Momenta) -> NDArray[np.float64]:
    """The sum of the momenta over the largest of them."""
    with np.errstate(all="ignore"):
        return abs((p / _largest(p)).sum(axis=1)).max(axis=-1)


def restored(p: Momenta, mass2: Sequence[float | None]) -> Momenta:
    """The nearest momenta that sum to zero and have these squared masses."""
    unit, n = _largest(p), p.shape[1]
    legs = [j for j, m in enumerate(mass2) if m is not None]
    p, targets = p / unit, np.array([mass2[j] for j in legs], float) / unit[..., 0] / unit[..., 0]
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


def on_grid(p: Momenta) -> Momenta:
    """Rounded to a common last bit, so that every sum of legs is exact, and the sum of all is zero."""
    with np.errstate(all="ignore"):
        _, exponent = np.frexp(abs(p).sum(axis=1).max(axis=-1)[:, None, None])
        p = np.ldexp(np.rint(np.ldexp(p, 53 - exponent)), exponent - 53)
        p[:, -1] = 0 * p[:, -1] - p[:, :-1].sum(axis=1)  # a NaN in the last leg must not vanish
    return p
