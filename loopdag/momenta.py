"""External momenta: their chords, and flat phase space."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dask_calls import accepts_dask
from loopdag.inputs.arrays import as_array, entry, real_values
from loopdag.inputs.memory import check_memory
from loopdag.inputs.scalars import real_number, whole_number

if TYPE_CHECKING:
    import dask.array as da

    # As `numpy.random.default_rng` takes it.
    Seed = (
        int
        | np.integer[Any]
        | Sequence[int]
        | NDArray[np.integer[Any]]
        | np.random.SeedSequence
        | np.random.BitGenerator
        | np.random.Generator
    )

# Momenta must sum to zero within this fraction of the largest component: single precision passes.
CONSERVATION = 1e-6


def check_conservation(p: NDArray[Any], where: str = "") -> None:
    with np.errstate(invalid="ignore", over="ignore"):
        total = reduce(np.add, np.moveaxis(p, -2, 0))
        if p.dtype == float and (abs(total) <= CONSERVATION * abs(p[..., 0, :1])).all():
            return  # it is small beside the first energy, which takes less time to see
        off = np.asarray(abs(total).max(axis=-1) > abs(p).max(axis=(-2, -1)) / round(1 / CONSERVATION))
    if off.any():
        k = int(np.argmax(off))
        found = [float(x) for x in total.reshape(-1, 4)[k]]
        raise ValueError(
            f"{entry('momenta', off, k)}{where} sum to {found}, not to zero; "
            "pass every leg, all incoming, so with the signs of outgoing momenta reversed"
        )


@overload
def chords(momenta: da.Array) -> da.Array: ...
@overload
def chords(momenta: ArrayLike) -> NDArray[np.float64]: ...
@accepts_dask
def chords(momenta: ArrayLike) -> NDArray[np.float64] | da.Array:
    """The chords q[0] = 0, q[j] = p[0] + ... + p[j-1] of incoming momenta of shape (..., n, 4).

    Leg j enters between lines j and j + 1. Strings, fractions and mpmath numbers are summed exactly.
    """
    array = as_array("momenta", momenta, exact=True)
    exact = array.dtype.kind in "OU" and not all(isinstance(x, int | float | np.number) for x in array.flat)
    if array.ndim < 2 or array.shape[-1] != 4 or array.shape[-2] == 0:
        raise ValueError(f"momenta has shape {array.shape}; it must be (..., n, 4), one (E, px, py, pz) for each leg")
    p = real_values("momenta", array, exact)
    p = p if exact else p.astype(float, copy=False)
    check_conservation(p)
    q = np.zeros_like(p)
    with np.errstate(invalid="ignore", over="ignore"):
        for j in range(1, p.shape[-2]):  # quicker than cumsum along so short an axis
            np.add(q[..., j - 1, :], p[..., j - 1, :], out=q[..., j, :])
        q[..., -1, :] += 0 * p[..., -1, :]  # the last leg is implied, but a NaN in it must not vanish
    return q


def _masses(name: str, mass2: ArrayLike, count: str, fits: Callable[[int], bool]) -> NDArray[np.float64]:
    values = real_values(name, as_array(name, mass2, False), False).astype(float)
    if values.ndim != 1 or not fits(len(values)) or not ((values >= 0) & (values < np.inf)).all():
        raise ValueError(f"{name} is {mass2!r}; it must list {count} squared masses, finite and not negative")
    return values


def _massless_final_state(random: NDArray[np.float64]) -> NDArray[np.float64]:
    """Isotropic momenta with energies distributed as E exp(-E), boosted and scaled to sum to (1, 0, 0, 0)."""
    cosine, phi = 2 * random[..., 0] - 1, 2 * np.pi * random[..., 1]
    sine, energy = np.sqrt(1 - cosine**2), -np.log((1 - random[..., 2]) * (1 - random[..., 3]))
    k = energy[..., None] * np.stack([sine * np.cos(phi), sine * np.sin(phi), cosine], axis=-1)
    for _ in range(2):  # a strong boost leaves rounding errors, which a second, tiny one removes
        energy = np.linalg.norm(k, axis=-1, keepdims=True)
        total_energy, total = energy.sum(axis=-2, keepdims=True), k.sum(axis=-2, keepdims=True)
        mass = np.sqrt(total_energy**2 - (total**2).sum(axis=-1, keepdims=True))
        along = (k * total).sum(axis=-1, keepdims=True) / (total_energy + mass)
        k = (k + total * (along - energy) / mass) / mass
    return k


def rambo(
    count: int, sqrt_s: float, mass2: ArrayLike, *, beam_mass2: ArrayLike = (0.0, 0.0), seed: Seed | None = None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Flat phase space for 2 -> n, by RAMBO (Kleiss, Stirling and Ellis, Comput. Phys. Commun. 40, 359).

    Args:
        count: The number of points.
        sqrt_s: The energy in the centre-of-mass frame.
        mass2: The squared masses of the n >= 2 final particles.
        beam_mass2: The squared masses of the two beams, which run along +z and -z.
        seed: Anything that `numpy.random.default_rng` takes.

    Returns:
        Momenta of shape (count, n + 2, 4), the beams first and all incoming, as `chords` takes them; and weights,
        whose mean is the volume Integral prod d^3p / ((2 pi)^3 2 E) (2 pi)^4 delta^4(P - sum p).
    """
    count = whole_number("count", count, 0, 2**53)
    sqrt_s = real_number("sqrt_s", sqrt_s, 1e-100, 1e100)
    final = _masses("mass2", mass2, "two or more", lambda n: n >= 2)
    beams = _masses("beam_mass2", beam_mass2, "two", lambda n: n == 2)
    check_memory(f"count={count:,}", count * (len(final) + 2) * 32)
    return flat_phase_space(count, sqrt_s, final, beams, seed)


def check_threshold(sqrt_s: float, mass2: NDArray[np.float64], name: str) -> None:
    if (threshold := np.sqrt(mass2 / sqrt_s**2).sum(axis=-1).max()) >= 1:
        raise ValueError(
            f"sqrt_s is {sqrt_s:g}; it must exceed {threshold * sqrt_s:g}, the sum of the masses in {name}"
        )


def flat_phase_space(
    count: int, sqrt_s: float, final: NDArray[np.float64], beams: NDArray[np.float64], seed: Seed | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`rambo`, where the squared masses may have a first axis for the points."""
    check_threshold(sqrt_s, final, "mass2")
    check_threshold(sqrt_s, beams, "beam_mass2")
    final, beams, n = final / sqrt_s**2, beams / sqrt_s**2, final.shape[-1]
    k = _massless_final_state(np.random.default_rng(seed).random((count, n, 4)))

    # Shrink all three-momenta until the energies add up. Newton's method converges from above, as the sum is convex.
    k2, shrink = (k**2).sum(axis=-1), np.ones((count, 1))
    for _ in range(60 if final.any() else 1):
        energy = np.sqrt(final + shrink**2 * k2)
        excess = energy.sum(axis=-1, keepdims=True) - 1
        step = np.where(abs(excess) > 3e-16, excess / (shrink * k2 / energy).sum(axis=-1, keepdims=True), 0)
        shrink -= step
        if not (abs(excess) > 1e-15).any():
            break
    energy, length = np.sqrt(final + shrink**2 * k2), shrink * np.sqrt(k2)

    volume = (np.pi / 2) ** (n - 1) * sqrt_s ** (2 * n - 4) / (math.factorial(n - 1) * math.factorial(n - 2))
    of_masses = shrink[:, 0] ** (2 * n - 3) * (length / energy).prod(axis=-1) / (length**2 / energy).sum(axis=-1)
    first = (1 + beams[..., 0] - beams[..., 1]) / 2
    along_z, momenta = np.sqrt(first**2 - beams[..., 0]), np.zeros((count, n + 2, 4))
    momenta[:, 0, 0], momenta[:, 0, 3], momenta[:, 1, 0], momenta[:, 1, 3] = first, along_z, 1 - first, -along_z
    momenta[:, 2:, 0], momenta[:, 2:, 1:] = -energy, -shrink[..., None] * k
    return momenta * sqrt_s, volume * (2 * np.pi) ** (4 - 3 * n) * of_masses
