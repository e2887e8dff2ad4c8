"""One loop of a plan: which legs enter where, and the masses of its lines."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate, islice, permutations
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.identity import MOST_LINES
from loopdag.inputs.arguments import checked_rank
from loopdag.inputs.arrays import as_array, squared_masses
from loopdag.inputs.parameters import Named, is_named
from loopdag.numerators.polynomial import Polynomial, k

Vertex = TypeVar("Vertex")


def _squared_masses(mass2: Any, count: int) -> tuple[complex | Named, ...]:
    listed = isinstance(mass2, list | tuple) or (isinstance(mass2, np.ndarray) and mass2.ndim == 1)
    names = {k: str(x) if isinstance(x, str) else x for k, x in enumerate(mass2 if listed else ()) if is_named(x)}
    array = as_array("mass2", [0 if k in names else x for k, x in enumerate(mass2)] if names else mass2, False)
    if array.shape != (count,):
        raise ValueError(f"mass2 is {mass2!r}; it must hold {count} squared masses, one a line")
    re, im = squared_masses("mass2", array, False)
    masses = [complex(x, y) if y else float(x) for x, y in zip(re, 0 * re if im is None else im)]
    if not np.isfinite(masses).all():
        raise ValueError(f"mass2 is {mass2!r}; the masses of a diagram must be finite")
    return tuple(names.get(k, x) for k, x in enumerate(masses))


@dataclass(frozen=True)
class Diagram:
    """One loop.

    Args:
        legs: What enters at each vertex, in the order of the loop: a leg, or a list of legs. Vertex j lies
            between lines j and j + 1, and line 0 carries the loop momentum k. Every leg enters exactly once.
        mass2: The squared mass of each line, or a name for it, whose value comes from the `parameters` of a run.
        rank: The highest rank.
        name: For looking up its result. A plan numbers the diagrams that have none.
    """

    legs: Sequence[Hashable | Sequence[Hashable]]
    mass2: Sequence[complex | Named]
    rank: int
    name: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.legs, str) or not isinstance(self.legs, Iterable):
            raise TypeError(f"legs is {self.legs!r}; it must list what enters at each vertex")
        vertices = tuple(tuple(v) if isinstance(v, list | tuple | np.ndarray) else v for v in self.legs)
        if not 1 <= len(vertices) <= MOST_LINES:
            raise ValueError(f"legs has {len(vertices)} vertices; a loop has from 1 to {MOST_LINES}")
        masses = _squared_masses(self.mass2, len(vertices))
        if not isinstance(self.name, str):
            raise TypeError(f"name is {self.name!r}; it must be a string")
        rank = checked_rank(self.rank, len(vertices))
        for field, value in (("legs", vertices), ("mass2", masses), ("rank", rank)):
            object.__setattr__(self, field, value)

    @property
    def vertices(self) -> tuple[tuple[Hashable, ...], ...]:
        """The legs of each vertex, as a tuple also where there is only one."""
        return tuple(v if isinstance(v, tuple) else (v,) for v in self.legs)

    @property
    def places(self) -> tuple[tuple[int, ...], ...]:
        """The same with the place of each leg among the momenta. For named legs, the diagram must be a plan's own."""
        places = vars(self).get("_places", self.vertices)
        if not all(isinstance(leg, int | np.integer) for vertex in places for leg in vertex):
            raise ValueError("only a plan knows the order of named legs; use its diagrams, which a numerator gets")
        return tuple(map(tuple, places))

    def entering(self, momenta: ArrayLike) -> list[NDArray[np.float64]]:
        """The momentum that enters at each vertex. `momenta` is (..., legs, 4), as a numerator gets it."""
        p, places = np.asarray(momenta), self.places
        if p.shape[-2:] != (count := sum(map(len, places)), 4):
            raise ValueError(f"momenta has shape {p.shape}; it must be (..., {count}, 4), one (E, px, py, pz) a leg")
        return [reduce(add, (p[..., leg, :] for leg in own)) if own else 0 * p[..., 0, :] for own in places]

    def lines(self, momenta: ArrayLike) -> list[Polynomial]:
        """The momentum k - q_j of each line, of shape (..., 4). It flows from vertex j to vertex j - 1."""
        *entering, last = self.entering(momenta)
        zero = np.broadcast_to(0.0, last.shape)
        return [k - q for q in (zero, *accumulate(entering))]


def orderings(vertices: Iterable[Vertex]) -> list[tuple[Vertex, ...]]:
    """All ways to put these vertices around a loop, with the first in its place: the `legs` of (n - 1)! diagrams."""
    if not 1 <= len(listed := list(islice(vertices, MOST_LINES + 1))) <= MOST_LINES:
        raise ValueError(f"vertices is {vertices!r:.80}; a loop has from 1 to {MOST_LINES}")
    return [(listed[0], *rest) for rest in permutations(listed[1:])]
