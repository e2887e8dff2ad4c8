"""Results as xarray Datasets, with named axes and components."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes import packing
from loopdag.nodes.outcome import PARTS

from .report import Stats

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
MEANINGS = {
    "finite": "finite part",
    "pole1": "coefficient of 1/eps",
    "pole2": "coefficient of 1/eps^2",
    "uv": "UV part of pole1",
    "error": "bound on the largest error over the largest entry",
    "absolute_error": "bound on the error of each part",
}

Dims = Sequence[str] | str | None  # a user's names for the axes of the points
# A Dataset's variables, each with its axes, and its coordinates.
Contents = tuple[dict[str, tuple[tuple[str, ...], NDArray[Any]]], dict[str, Any]]


class Tensors(Protocol):
    """What is read of a `Result`, besides its four parts."""

    @property
    def rank(self) -> int: ...
    @property
    def error(self) -> NDArray[np.float64]: ...
    def at_rank(self, rank: int) -> Self: ...


class NamedLoop(Protocol):
    """What is read of a `Diagram`."""

    @property
    def name(self) -> str: ...
    @property
    def rank(self) -> int: ...


class Loops(Protocol):
    """What is read of a `Plan`."""

    @property
    def diagrams(self) -> Sequence[NamedLoop]: ...


def component_names(rank: int) -> list[str]:
    """The upper Lorentz indices as text: "00", "01", ..., "33" at rank 2, and "" for the scalar."""
    return ["".join(map(str, indices)) for indices in packing.components(rank)]


def _axes(dims: Dims, count: int, taken: Sequence[str]) -> tuple[str, ...]:
    if dims is None:
        return ("point",) if count == 1 else tuple(f"axis_{k}" for k in range(count))
    names = (dims,) if isinstance(dims, str) else tuple(dims)
    if len(names) != count or len(set(names) - {*taken, *MEANINGS}) != count:
        raise ValueError(
            f"dims is {dims!r}; it must give {count} different names, one for each axis of the points, "
            f"and none of {', '.join((*taken, *MEANINGS))}"
        )
    return names


def component_labels(ranks: Iterable[int]) -> dict[str, Any]:
    names = [name for rank in ranks for name in component_names(rank)]
    return {"component": ("component", names), "rank": ("component", list(map(len, names)))}


def plan_labels(plan: Loops) -> dict[str, Any]:
    """For each coordinate of `side_by_side`, its axis and its values."""
    labels = component_labels(range(1 + max(diagram.rank for diagram in plan.diagrams)))
    return labels | {"diagram": ("diagram", [diagram.name for diagram in plan.diagrams])}


def amplitude_contents(arrays: Mapping[str, NDArray[Any]], dims: Dims) -> Contents:
    axes = _axes(dims, np.ndim(arrays["finite"]), ())
    return {name: (axes, x) for name, x in arrays.items()}, {}


def tensor_contents(result: Tensors, unpacked: bool, dims: Dims) -> Contents:
    labels = component_labels([result.rank])
    own: tuple[str, ...] = ("component",)
    if unpacked:
        labels = {f"mu{k + 1}": np.arange(4) for k in range(result.rank)}
        own = tuple(labels)
    axes = _axes(dims, np.ndim(result.error), list(labels))
    return {part: (axes + own, getattr(result, part)) for part in PARTS} | {"error": (axes, result.error)}, labels


def _all_ranks(result: Tensors, part: str, width: int) -> NDArray[np.complex128]:
    blocks = [getattr(result.at_rank(rank), part) for rank in range(result.rank + 1)]
    missing = width - sum(block.shape[-1] for block in blocks)
    return np.concatenate([*blocks, np.broadcast_to(complex(np.nan, np.nan), (*blocks[0].shape[:-1], missing))], -1)


def side_by_side(results: Sequence[Tensors]) -> dict[str, NDArray[Any]]:
    """Each part as (..., diagram, component) with NaN beyond a diagram's rank, and the error as (..., diagram)."""
    width = sum(len(packing.components(rank)) for rank in range(1 + max(result.rank for result in results)))
    parts = {part: np.stack([_all_ranks(result, part, width) for result in results], axis=-2) for part in PARTS}
    return parts | {"error": np.stack([result.error for result in results], axis=-1)}


def plan_contents(plan: Loops, results: Sequence[Tensors], dims: Dims) -> Contents:
    labels = plan_labels(plan)
    axes = (*_axes(dims, np.ndim(results[0].error), list(labels)), "diagram", "component")
    return {name: (axes[: x.ndim], x) for name, x in side_by_side(results).items()}, labels


class Exportable:
    stats: Stats

    def _contents(self, dims: Dims) -> Contents:
        raise NotImplementedError

    def to_xarray(self, dims: Sequence[str] | str | None = None) -> xr.Dataset:
        """A Dataset of `finite`, `pole1`, `pole2`, `uv` and `error`, with components named as in "012".

        The results of a plan have an axis `diagram` and all ranks, with NaN beyond a diagram's own.

        Args:
            dims: Names for the axes of the points. By default one axis is `point`, and more are `axis_0`, ...
        """
        try:
            import xarray as xr
        except ImportError:
            raise ImportError("to_xarray needs xarray; install it with: pip install 'loopdag[xarray]'") from None

        variables, labels = self._contents(dims)
        stats = self.stats
        counts = {x.name: value for x in fields(stats) if isinstance(value := getattr(stats, x.name), int)}
        described = {name: (*variable, {"long_name": MEANINGS[name]}) for name, variable in variables.items()}
        return xr.Dataset(described, labels, {"format": FORMAT} | counts)
