"""Momenta deep in the corners of phase space, made from flat ones. They are long doubles, where those are longer.

The depth is an energy fraction (soft), a squared angle (collinear, initial), s over its threshold less 1, or the
share of the momenta out of a plane (planar). Heavy and boosted loops differ from flat ones in their masses alone.
"""

from collections.abc import Sequence

import numpy as np

import loopdag

REGIONS = ("soft", "collinear", "initial", "threshold", "planar")
Z = np.array([0.0, 0, 1])


def _length(p: np.ndarray) -> np.ndarray:
    return np.sqrt((p**2).sum(axis=-1, keepdims=True))


def _turned(p: np.ndarray, axis: np.ndarray, angle: float) -> np.ndarray:
    """p with its length and azimuth, at this angle from the axis."""
    axis = axis / _length(axis)
    across = p - (p * axis).sum(axis=-1, keepdims=True) * axis
    return _length(p) * (np.cos(angle) * axis + np.sin(angle) * across / _length(across))


def _with_energies(p: np.ndarray, mass2: np.ndarray, sqrt_s: float) -> np.ndarray:
    """Three-momenta that sum to zero, scaled until their energies sum to sqrt_s."""
    low, high = np.zeros((len(p), 1, 1), p.dtype), sqrt_s / _length(p).sum(axis=1, keepdims=True)
    for _ in range(120):
        middle = (low + high) / 2
        above = np.sqrt(_length(middle * p) ** 2 + mass2[:, None]).sum(axis=1, keepdims=True) > sqrt_s
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return np.concatenate([np.sqrt(_length(high * p) ** 2 + mass2[:, None]), high * p], axis=-1)


def momenta(
    region: str, depth: float, count: int, sqrt_s: float, final_mass2: Sequence[float], seed: int = 1
) -> np.ndarray:
    """(count, legs, 4), all incoming, with two massless beams first.

    The last leg is the one that gets soft, or collinear to the one before or to the first beam.
    """
    mass2, depth = np.array(final_mass2, np.longdouble), np.longdouble(depth)
    p = -loopdag.rambo(count, sqrt_s, final_mass2, seed=seed)[0][:, 2:, 1:].astype(np.longdouble)
    if region == "soft":
        p[:, -1] *= depth
    elif region in ("collinear", "initial"):
        p[:, -1] = _turned(p[:, -1], p[:, -2] if region == "collinear" else Z.astype(p.dtype), np.sqrt(depth))
    elif region == "threshold":
        sqrt_s = np.sqrt(mass2).sum() * np.sqrt(1 + depth)
    elif region == "planar":
        p[..., 1] *= depth
        p[..., :2] = p[..., :2] @ np.array([[3, 4], [-4, 3]], p.dtype) / 5
    p[:, 0] = -p[:, 1:].sum(axis=1)
    beams = np.array([[1, 0, 0, 1], [1, 0, 0, -1]], p.dtype) * sqrt_s / 2
    return np.concatenate([np.broadcast_to(beams, (count, 2, 4)), -_with_energies(p, mass2, sqrt_s)], axis=1)


def chords(legs: np.ndarray, vertices: Sequence[Sequence[int]]) -> np.ndarray:
    """The legs of vertex j enter between lines j and j + 1."""
    entering = np.stack([legs[:, list(vertex)].sum(axis=1) for vertex in vertices], axis=1)
    return np.concatenate([0 * entering[:, :1], np.cumsum(entering[:, :-1], axis=1)], axis=1)
