"""Moving momenta from the masses that a generator gave them to those of a process.

In the centre-of-mass frame, all three-momenta of the initial state are scaled by one factor, and those of the final
state by another, so that the energies add up as before. Directions in that frame and the total momentum stay.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import overload

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.legs import Momenta, Reals, misses
from loopdag.nodes.projection import METRIC

from .rounded_points import Shells

# Without a code, only its mass tells that a particle is a leg. Widths and shower masses stay within these.
NEAR_A_MASS = 0.25  # of that mass; it is about ten widths of a W or Z boson
NEAR_ZERO = 0.05  # of the centre-of-mass energy
MOST_STEPS = 200  # of Newton's method, which at a threshold gains only a bit a step

BELOW_THRESHOLD = "too little energy for the masses of the process"


@overload
def is_near(square: float, mass2: float, energy: float) -> bool: ...
@overload
def is_near(square: Reals, mass2: Reals, energy: Reals) -> NDArray[np.bool_]: ...
def is_near(square: float | Reals, mass2: float | Reals, energy: float | Reals) -> bool | NDArray[np.bool_]:
    """Whether a particle with this squared momentum may be taken for one of that squared mass."""
    massive = ((1 - NEAR_A_MASS) ** 2 * mass2 <= square) & (square <= (1 + NEAR_A_MASS) ** 2 * mass2)
    light = (NEAR_ZERO * energy) ** 2
    return massive | ((-light <= square) & (square <= light) & (-light <= mass2) & (mass2 <= light))


def _boosted(p: Momenta, velocity: Reals) -> Momenta:
    """From the frame that has this four-velocity, (points, 4), to the one in which it is measured."""
    gamma, u = velocity[:, None, :1], velocity[:, None, 1:]
    along = (p[..., 1:] * u).sum(axis=-1, keepdims=True)
    return np.concatenate([gamma * p[..., :1] + along, p[..., 1:] + u * (along / (gamma + 1) + p[..., :1])], axis=-1)


def _mass(total: Reals) -> Reals:
    return np.sqrt(np.where(total[:, 0] > 0, total**2 @ METRIC, np.nan))


def _at_rest(p: Momenta, mass2: Reals, energy: Reals) -> Momenta:
    """One side of a process in its rest frame, with these squared masses and this energy."""
    if p.shape[1] == 1:
        return energy[:, None, None] * np.array([1.0, 0, 0, 0])
    total = p.sum(axis=1)
    k = _boosted(p, total * METRIC / _mass(total)[:, None])[..., 1:]
    k2 = (k**2).sum(axis=-1)
    # The sum of the energies is convex in the factor, so Newton's method converges from above.
    factor = ((energy + np.sqrt(np.maximum(-mass2, 0)).sum(axis=-1)) / np.sqrt(k2).sum(axis=-1))[:, None]
    for _ in range(MOST_STEPS):
        energies = np.sqrt(mass2 + factor**2 * k2)
        excess = energies.sum(axis=-1, keepdims=True) - energy[:, None]
        if not (unsettled := excess > 1e-15 * energy[:, None]).any():
            break
        factor = factor - np.where(unsettled, excess / (factor * k2 / energies).sum(axis=-1, keepdims=True), 0)
    return np.concatenate([energies[..., None], factor[..., None] * k], axis=-1)


def _check_legs(
    squares: Reals, energy: Reals, shells: Shells, by_code: Sequence[bool], where: Callable[[int], str]
) -> None:
    """A leg that is known only by its mass must not be given that of another particle."""
    names, masses = list(shells.legs), np.array(list(shells.legs.values()), float)
    unknown = ~np.array(by_code) & ~np.isnan(masses)
    near = is_near(squares[:, :, None], masses, energy[:, None, None])  # for each point, particle and leg
    light = abs(masses) <= (NEAR_ZERO * energy[:, None, None]) ** 2
    rivals = unknown & (masses[:, None] != masses) & np.equal.outer(shells.incoming, shells.incoming)
    swapped = (near & near.swapaxes(1, 2) & rivals & ~light).any(axis=-1)
    if (doubts := unknown & (swapped | ~near.diagonal(axis1=1, axis2=2))).any():
        point, leg = map(int, np.argwhere(doubts)[0])
        raise ValueError(
            f"{where(point)}: a particle with p^2 = {squares[point, leg]:.9g} may or may not be the leg "
            f"{names[leg]!r} of squared mass {masses[leg]:.9g}; check the masses and the order of the legs, and give "
            "each leg its pdg, in the process file and in the file of momenta"
        )


@np.errstate(all="ignore")
def reshuffled(
    p: Momenta, shells: Shells, by_code: Sequence[bool], where: Callable[[int], str]
) -> tuple[Momenta, NDArray[np.bool_]]:
    """The momenta on the shells of the process, and which points have the energy for that.

    Points that miss their shells only by rounding, and those that do not conserve momentum, are left as they are.
    `by_code` says of each leg whether its particle was found by its code.
    """
    masses, incoming = np.array(list(shells.legs.values()), float), np.array(shells.incoming)
    found, possible = misses(p, masses), np.ones(len(p), bool)
    rows = np.flatnonzero((found.worst > shells.tolerance) & (found.imbalance <= shells.tolerance))
    if not len(rows) or incoming.all():
        return p, possible
    signs = np.array(shells.physical_signs)[:, None]
    physical = p[rows] * signs
    total, squares = physical[:, incoming].sum(axis=1), physical**2 @ METRIC
    energy = _mass(total)
    _check_legs(squares, energy, shells, by_code, lambda row: where(rows[row]))
    velocity, sides = total / energy[:, None], (incoming, ~incoming)
    targets = np.where(np.isnan(masses), squares, masses)
    for side in sides:  # a particle that is alone on its side has the whole energy as its mass
        if side.sum() == 1 and not np.isnan(masses[side][0]):
            energy = np.sqrt(targets[:, side][:, 0])
    for side in sides:
        physical[:, side] = _boosted(_at_rest(physical[:, side], targets[:, side], energy), velocity)
        if side.sum() > 1:
            possible[rows] &= ~(np.sqrt(np.maximum(targets[:, side], 0)).sum(axis=-1) >= energy)
    moved, sound = p.copy(), np.isfinite(physical).all(axis=(1, 2))
    moved[rows[sound]] = physical[sound] * signs + 0.0
    return moved, possible
