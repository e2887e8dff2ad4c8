"""Momenta from files: which signs and order of components they have, and mending their rounded digits."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.legs import Momenta, imbalance, off_shell, restored
from loopdag.nodes.projection import METRIC

TOLERANCE = 1e-6  # of the largest momentum; eight digits miss by up to 4e-7
LARGEST_TOLERANCE = 1e-2
ROUNDING = 1e-14  # a point that is right to this is left as it is, bit for bit
LARGEST_MOVE = 100  # in tolerances; near a threshold the nearest true point is further away than the miss suggests
RESHUFFLE = (
    ". If the generator used other masses, as with widths or for a shower, pass reshuffle=True to read_events or "
    "scan, or --reshuffle, to move the momenta onto the shells"
)
ENERGY_FIRST, ENERGY_LAST = (0, 1, 2, 3), (3, 0, 1, 2)


@dataclass(frozen=True)
class Spelling:
    """How a file writes momenta: where E, px, py and pz stand, and the factor that makes each leg incoming."""

    order: tuple[int, ...]
    signs: tuple[int, ...]

    def incoming(self, written: Momenta) -> Momenta:
        return np.ascontiguousarray(written[..., self.order] * np.array(self.signs)[:, None] + 0.0)  # no -0.0


@dataclass(frozen=True)
class Shells:
    """What a process demands of its momenta."""

    legs: Mapping[Hashable, float | None]
    incoming: tuple[bool, ...]
    tolerance: float = TOLERANCE

    @property
    def physical_signs(self) -> tuple[int, ...]:
        return tuple(1 if incoming else -1 for incoming in self.incoming)

    def check_has_incoming(self, where: str) -> None:
        if not any(self.incoming):
            raise ValueError(
                f"{where}: the signs of the momenta are open, as the process has no incoming leg; "
                "set incoming = true for the beams, or for all legs if the momenta are all incoming"
            )

    def _miss(self, p: Momenta) -> NDArray[np.float64]:
        miss = np.maximum(imbalance(p), off_shell(p, list(self.legs.values())).max(axis=-1))
        return np.where(np.isfinite(p).all(axis=(1, 2)) & ~np.isnan(miss), miss, np.inf)

    def _signs(self, written: Momenta, order: tuple[int, ...]) -> Spelling:
        """Physical momenta, unless they sum to zero as they stand: then all are incoming, or all outgoing."""
        physical, summed = Spelling(order, self.physical_signs), Spelling(order, (1,) * len(self.legs))
        first, second = (np.nan_to_num(imbalance(s.incoming(written)), nan=1) for s in (physical, summed))
        if all(self.incoming) or np.sum(second < first) <= len(written) / 2:
            return physical
        beams = np.sign(np.nan_to_num(summed.incoming(written)[:, self.incoming, 0])).sum()
        return summed if beams >= 0 else Spelling(order, (-1,) * len(self.legs))

    def _are_particles(self, p: Momenta) -> bool:
        """Every leg is time-like or light-like, and runs forwards in time."""
        energy = p[..., 0] * self.physical_signs if not all(self.incoming) else abs(p[..., 0])
        return bool(np.all(energy * (1 + 10 * self.tolerance) >= np.linalg.norm(p[..., 1:], axis=-1)))

    @np.errstate(all="ignore")
    def spelling(self, written: Momenta, name: str, *, named: bool, ask: bool = False) -> Spelling:
        """Settled on a sample of points. Unless the components are `named`, the energy may be first or last.

        If both orders fit, that is an error with `ask`, and the energy is first without.
        """
        first = self._signs(written, ENERGY_FIRST)
        if named:
            return first
        both = [first, self._signs(written, ENERGY_LAST)]
        misses = [self._miss(s.incoming(written)) for s in both]
        fits = [np.sum(miss <= self.tolerance) for miss in misses]
        if fits[0] != fits[1]:
            return both[int(np.argmax(fits))]
        if not fits[0]:  # the nearer one gives the more useful error
            return both[int(misses[1].min() < misses[0].min() / 2)]
        if not ask:
            return first
        # Two legs carry one momentum, which may as well be space-like.
        particles = [s for s in both if len(self.legs) > 2 and self._are_particles(s.incoming(written))]
        if len(particles) != 1:
            raise ValueError(
                f"{name}: the energy may be the first or the last of each four numbers, as both fit the masses of the "
                "process; add a header line that names the columns, such as E1 px1 py1 pz1 ..., or E px py pz"
            )
        return particles[0]

    def _cause(self, p: Momenta, advice: str) -> str:
        if not np.isfinite(p).all():
            return "a component is not a finite number; mend or remove the point"
        miss, misses = self._miss(p)[0], off_shell(p, list(self.legs.values()))[0]
        rounding = f". If the digits are just few, set momentum_tolerance = {2 * miss:.0e} there" * bool(miss < 1e-3)
        if not imbalance(p)[0] <= self.tolerance:
            total = ", ".join(f"{x:.6g}" for x in p[0].sum(axis=0))
            return (
                f"momentum is not conserved: incoming minus outgoing is ({total}); check the numbers, and which "
                f"legs have incoming = true in the process file{rounding}"
            )
        if miss <= self.tolerance:
            return "no point nearby is on the mass shells, as happens at a threshold; give more digits"
        leg = int(np.argmax(misses))
        name, mass2 = list(self.legs.items())[leg]
        return (
            f"the leg {name!r} has p^2 = {p[0, leg] ** 2 @ METRIC:.9g}, but its squared mass is {mass2:.9g}; "
            f"check the masses and the order of the legs in the process file{advice}{rounding}"
        )

    @np.errstate(all="ignore")
    def restore(self, p: Momenta, where: Callable[[int], str], advice: str = "") -> tuple[Momenta, float]:
        """The nearest true points, and the largest move of a component over the largest component of its point.

        The error about a wrong mass ends with the `advice`.
        """
        miss = self._miss(p)
        bad, rounded = miss > self.tolerance, (miss > ROUNDING) & (miss <= self.tolerance)
        mended, moved = p.copy(), np.zeros(len(p))
        if rounded.any():
            mended[rounded] = restored(p[rounded], list(self.legs.values()))
            moved[rounded] = abs(mended - p)[rounded].max(axis=(1, 2)) / abs(p[rounded]).max(axis=(1, 2))
            bad |= ~(moved <= LARGEST_MOVE * self.tolerance) | (self._miss(mended) > np.maximum(miss, ROUNDING))
        if bad.any():
            point = int(np.argmax(bad))
            raise ValueError(f"{where(point)}: {self._cause(p[point : point + 1], advice)}")
        return mended, float(moved.max(initial=0))
