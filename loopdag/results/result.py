"""What an evaluation returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes import packing

from .conventions import Convertible
from .display import Drawable
from .export import Exportable

if TYPE_CHECKING:
    import networkx as nx


class AccuracyWarning(RuntimeWarning):
    """Some points miss the accuracy asked for. Their `error` says by how much."""


class OnShellWarning(RuntimeWarning):
    """A leg is nearly, but not exactly, on a mass shell that would change the IR poles."""


class CacheWarning(RuntimeWarning):
    """The cache could not be written. The results are not affected."""


def components(rank: int) -> list[tuple[int, ...]]:
    """The upper Lorentz indices of each packed component, in order: (0, 0), (0, 1), ..., (3, 3) at rank 2."""
    from loopdag.inputs.arguments import whole_number

    return list(packing.components(whole_number("rank", rank, 0, 64)))


@dataclass(frozen=True)
class Stats:
    """What a run did. A node value is one node of the graph at one point."""

    points: int
    computed: int  # node values computed, in all stages
    reused: int  # node values read from the cache
    stages: Mapping[str, int]  # how many points each stage ran
    rescued: int  # points that went past the first stage
    flagged: int  # points that miss the accuracy asked for
    nodes: int  # integrals in the graph
    nodes_unshared: int  # integrals that the recursion would compute without sharing


@dataclass(frozen=True, eq=False)
class Result(Drawable, Exportable, Convertible):
    """An integral as a Laurent series, finite + pole1 / eps + pole2 / eps^2, at each point of a batch.

    For tensors the last axis holds the packed components; `loopdag.components` names them.
    """

    rank: int
    stats: Stats
    _parts: Sequence[Sequence[NDArray[Any]]] = field(repr=False)  # [rank][part]
    _errors: NDArray[Any] = field(repr=False)  # (..., rank)
    _graph: Callable[[], nx.DiGraph] = field(repr=False)
    _origin: Any = field(default=None, repr=False)
    _unpacked: bool = field(default=False, repr=False)

    def _part(self, part: int) -> Any:
        packed = self._parts[self.rank][part]
        if not self._unpacked:
            return packed
        position = packing.positions(self.rank)
        index = [position[tuple(sorted(indices))] for indices in product(range(4), repeat=self.rank)]
        return packed[..., np.reshape(index, (4,) * self.rank) if self.rank else 0][()]

    @property
    def finite(self) -> Any:
        """The finite part."""
        return self._part(0)

    @property
    def pole1(self) -> Any:
        """The coefficient of 1/eps, UV and IR together."""
        return self._part(1)

    @property
    def pole2(self) -> Any:
        """The coefficient of 1/eps^2."""
        return self._part(2)

    @property
    def uv(self) -> Any:
        """The UV part of `pole1`."""
        return self._part(3)

    @property
    def error(self) -> Any:
        """For each point, a bound on the largest error over the largest entry, the worst of all ranks so far."""
        return self._errors[..., : self.rank + 1].max(axis=-1)

    @property
    def graph(self) -> nx.DiGraph:
        """The graph that was run, read-only. Points with different zeros have different graphs: their union."""
        return self._graph()

    def at_rank(self, rank: int) -> Result:
        """A lower rank of the same run."""
        from loopdag.inputs.arguments import whole_number

        note = ", the rank that was computed"
        return replace(self, rank=whole_number("rank", rank, 0, len(self._parts) - 1, note))

    def full(self) -> Result:
        """The same with shape (..., 4, ..., 4). Each field is unpacked when it is read."""
        return replace(self, _unpacked=True)

    def contract(self, *factors: Any) -> Amplitude:
        """The integral with a numerator: a polynomial in `loopdag.k`, or vectors v for the product of all k.v.

        Vectors have upper indices and the shape (..., 4). Their leading axes, like a polynomial's, broadcast
        against the points. The packed components are used as they are.
        """
        from .contraction import contract_result

        return contract_result(self, factors)

    def __repr__(self) -> str:
        if self._errors.ndim == 1 and self.rank == 0:
            parts = (np.ravel(x)[0] for x in (self.finite, self.pole1, self.pole2))
            return "Result(finite={}, pole1={}, pole2={}, error={:.1e})".format(*parts, float(self.error))
        worst = float(np.max(self.error, initial=0))
        return f"Result(rank={self.rank}, points={self._errors.shape[:-1]}, largest error={worst:.1e})"


@dataclass(frozen=True, eq=False)
class Amplitude(Exportable, Convertible):
    """A contracted integral, or a sum of them: finite + pole1 / eps + pole2 / eps^2 at each point."""

    finite: Any
    pole1: Any
    pole2: Any
    uv: Any
    absolute_error: Any  # a bound for each of the four, cancellations between terms and diagrams included
    stats: Stats = field(repr=False)

    @property
    def error(self) -> Any:
        """`absolute_error` over the largest of the four. It is infinite where the amplitude may be zero."""
        largest = np.maximum(np.maximum(abs(self.finite), abs(self.pole1)), np.maximum(abs(self.pole2), abs(self.uv)))
        with np.errstate(all="ignore"):
            relative = self.absolute_error / (largest - self.absolute_error)
            known = np.where(largest > self.absolute_error, relative, np.inf)
        return np.where(self.absolute_error == 0, 0.0, known)[()]
