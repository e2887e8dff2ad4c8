"""Says what each number in a numerator's arrays is: a sum of legs, a mass, or a column of a table.

Users form sums of momenta and square roots of masses in doubles. Where diagrams cancel, these must be the very ones
of the integrals, to all digits. So they are known by their values, and the programs make them anew.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.jit import compiled
from loopdag.dag.formula import Column, Complex, Entry, Legs, Mass

Reals = NDArray[np.float64]
Values = NDArray[Any]  # one number, or one for each point

ROUNDING = 2.0**-51  # that each leg of a sum may bring, relative to its largest component
SMALLEST_SUM = 2.0**20  # times that rounding. A smaller vector could be taken for any sum that vanishes.
COMPLEX_ROUNDING = 2.0**-50  # complex roots and squares differ between libraries


@compiled("b1(f8[:, :], f8[:, :, ::1], f8[:, ::1], i8[::1], f8[:, ::1])", allocates=False)
def _is_sum(vector: Reals, p: Reals, roundings: Reals, coefficients: NDArray[np.int64], room: Reals) -> bool:
    """At all points that are finite. The points are the last axis of each array."""
    rest, allowed, misses = room[0], room[1], 0
    for mu in range(4):
        for point in range(len(rest)):
            rest[point], allowed[point] = vector[mu, point], 0.0
        for leg in range(len(coefficients)):
            c = float(coefficients[leg])
            for point in range(len(rest) if c else 0):
                rest[point] -= c * p[leg, mu, point]
                allowed[point] += roundings[leg, point]
        for point in range(len(rest)):
            misses += (allowed[point] < np.inf) & (not abs(rest[point]) <= allowed[point])
    return misses == 0


@cache
def _signed_sets(legs: int) -> NDArray[np.int64]:
    """The coefficients of each sum of some legs, and of its negative. The shortest come first."""
    sets = np.arange(1, 2**legs - 1)[:, None] >> np.arange(legs) & 1
    sets = sets[np.argsort(sets.sum(axis=1), kind="stable")]
    return np.stack([sets, -sets], axis=1).reshape(-1, legs)


def _forms(number: int, re: Reals, im: Reals) -> list[tuple[Mass, Values]]:
    """The doubles that a user may have for a squared mass and its root."""
    with np.errstate(all="ignore"):
        mass2 = re + 1j * im if (width := bool(im.any())) else re
        mass = np.sqrt(mass2 + 0j if (re < 0).all() else mass2)
        return [(Mass(number, width, x is mass, 1), x) for x in (mass, mass2, mass * mass)]


def _power_of_two(x: Values, base: Values) -> float | None:
    """x over base, if that is plus or minus a power of two wherever the base is finite."""
    with np.errstate(all="ignore"):
        at = int(np.argmax(np.isfinite(base) & (base != 0))) if len(base) > 1 else 0
        if not 1e-300 < abs(ratio := complex(x.flat[at * x.ndim] / base[at]).real) < 1e300:
            return None
        factor = math.copysign(2.0 ** round(math.log2(abs(ratio))), ratio)
        allowed = COMPLEX_ROUNDING * np.iscomplexobj(base)
        if abs(ratio / factor - 1) > allowed:
            return None
        return factor if ((abs(x - factor * base) <= allowed * abs(base * factor)) | ~np.isfinite(base)).all() else None


class Entries:
    """Of all numerators at one chunk of points."""

    def __init__(self, momenta: Reals, squared_masses: Reals) -> None:
        """`momenta` is (legs, 4, points), and `squared_masses` is (points or 1, masses, real and imaginary part)."""
        self.momenta, self._room = momenta, np.empty((2, momenta.shape[-1]))
        self.columns: list[Values] = []
        self._first: dict[bytes, Column] = {}
        self._known: dict[Hashable, Any] = {}
        self._arrays = defaultdict[Hashable, list[tuple[bytes, tuple[Entry, ...]]]](list)
        self._masses = [x for k, (re, im) in enumerate(squared_masses.transpose(1, 2, 0)) for x in _forms(k, re, im)]

    def _column(self, x: Values) -> Column | int:
        """Equal and opposite ones are one. It has the sign that it was first met with, whatever the points are."""
        if not (first := x.flat[0]) and not x.any():
            return 0
        sign = -1 if (first or x[np.argmax(x != 0)]) < 0 else 1
        key = np.asarray(sign * x + 0.0).tobytes() + b"p" * x.ndim
        if key not in self._first:
            self._first[key] = Column(len(self.columns), sign)
            self.columns.append(x)
        return Column(self._first[key].number, sign * self._first[key].factor)

    def _mass(self, x: Values) -> Mass | None:
        """A mass or its square, or twice or half of one."""
        for mass, base in self._masses:
            if np.iscomplexobj(x) == np.iscomplexobj(base) and (factor := _power_of_two(x, base)):
                return mass._replace(factor=factor)
        return None

    def _entry(self, x: Values) -> Entry:
        if np.iscomplexobj(x):
            if x.imag.any():
                return self._mass(x) or Complex(self._entry(x.real), self._entry(x.imag))
            x = x.real
        if not x.ndim and x in (0, 1, -1):
            return int(x)
        if (key := x.tobytes() + b"p" * x.ndim) not in self._known:
            self._known[key] = self._mass(x) or self._column(x)
        return self._known[key]

    @cached_property
    def _roundings(self) -> Reals:
        return ROUNDING * abs(self.momenta).max(axis=1)

    @cached_property
    def _probe(self) -> tuple[int, Reals, Reals]:
        """A finite point, all sums of legs there as (4, sums), and their roundings."""
        point, sets = int(np.argmax(np.isfinite(self._roundings.sum(axis=0)))), _signed_sets(len(self.momenta))
        with np.errstate(invalid="ignore", over="ignore"):
            return point, self.momenta[..., point].T @ sets.T, abs(sets) @ self._roundings[:, point]

    def _candidates(self, vector: Reals) -> NDArray[np.int64]:
        """The sums that it is at one point."""
        point, sums, roundings = self._probe
        with np.errstate(invalid="ignore"):
            near = abs(sums - vector[:, point, None]).max(axis=0) <= roundings
            near &= np.fmax.reduce(abs(vector), axis=None) > SMALLEST_SUM * roundings
        return _signed_sets(len(self.momenta))[near]

    def _vector(self, vector: Reals, given: bool) -> Iterable[Entry]:
        """Of shape (4, points).

        Rounding decides whether it passes for some legs or for the negative of all others. Both get one name, or
        every chunk would need new programs. Only momenta that are taken as `given` are not exactly conserved.
        """
        for coefficients in self._candidates(vector):
            if _is_sum(np.require(vector, None, "W"), self.momenta, self._roundings, coefficients, self._room):
                chord = tuple((coefficients if given else coefficients - coefficients[-1]).tolist())
                return (Legs(chord, mu) for mu in range(4))
        return map(self._entry, vector) if vector.any() else (0,) * 4

    def of(self, array: Values, points: int | None, given: bool) -> tuple[Entry, ...]:
        """In numpy's order, leaving out the axis of the points."""
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        if points is None:
            if (key := (array.dtype.kind, array.tobytes())) not in self._known:
                self._known[key] = tuple(self._entry(np.asarray(x)) for x in array.flat)
            return self._known[key]
        by_point = array.transpose(*range(points), *range(points + 1, array.ndim), points)
        vectors = points < array.ndim - 1 and array.shape[-1] == 4 and array.dtype.kind != "c"
        # Most arrays come again in other diagrams. One point finds them, as all would be slow to hash.
        alike = self._arrays[vectors, given, array.dtype.kind, by_point[..., self._probe[0]].tobytes()]
        content = by_point.tobytes()
        for other, entries in alike:
            if other == content:
                return entries
        rows = np.ascontiguousarray(by_point.reshape(-1, array.shape[points]))
        if vectors:
            entries = tuple(x for vector in rows.reshape(-1, 4, rows.shape[1]) for x in self._vector(vector, given))
        else:
            entries = tuple(map(self._entry, rows))
        alike.append((content, entries))
        return entries
