"""xarray's DataArrays broadcast against each other by the names of their axes."""

from __future__ import annotations

import sys
from collections.abc import Hashable, Iterable, Mapping
from itertools import combinations
from typing import Any, TypeVar

from .parameters import label

Name = str | tuple[str, str]  # of an argument, or "parameters" and the name of one of them
Key = TypeVar("Key", bound=Name)

# How many axes an argument has at one point. They stand last. The others have none.
OWN_AXES: dict[Name, int] = {"chords": 2, "momenta": 2, "invariants": 2, "mass2": 1}


def described(name: Name) -> str:
    return name if isinstance(name, str) else label(name[1])


def _is_labelled(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))  # whoever holds one has imported it


def several_labelled(values: Iterable[object]) -> bool:
    return "xarray" in sys.modules and sum(map(_is_labelled, values)) > 1


def _check_axis(axis: Hashable, arrays: Mapping[Key, Any]) -> None:
    """One name must mean the same points. An axis of length 1 broadcasts."""
    for (name, a), (other, b) in combinations(((name, x) for name, x in arrays.items() if x.sizes[axis] != 1), 2):
        with_coordinates = axis in a.indexes and axis in b.indexes
        if not (a.indexes[axis].equals(b.indexes[axis]) if with_coordinates else a.sizes[axis] == b.sizes[axis]):
            raise ValueError(
                f"{described(name)} and {described(other)} have different lengths or coordinates along "
                f"{axis!r}; bring them together with xarray.align, or give the two axes different names"
            )


def by_name(arguments: Mapping[Key, Any]) -> dict[Key, Any]:
    """The arguments with plain arrays in place of DataArrays, so that they broadcast by position.

    The axes of the points are those of the first array that has the most, and then the others as they occur.
    """
    if not several_labelled(arguments.values()):
        return dict(arguments)
    labelled = {name: x for name, x in arguments.items() if _is_labelled(x)}
    points = {name: x.dims[: max(x.ndim - OWN_AXES.get(name, 0), 0)] for name, x in labelled.items()}
    axes = list(dict.fromkeys(axis for own in (max(points.values(), key=len), *points.values()) for axis in own))
    for axis in axes:
        _check_axis(axis, {name: x for name, x in labelled.items() if axis in points[name]})

    def arranged(x: Any, own: tuple[Hashable, ...]) -> Any:
        data = x.transpose(*(axis for axis in axes if axis in own), ...).data
        return data[(*(slice(None) if axis in own else None for axis in axes), ...)] if own else data

    return {name: arranged(x, points[name]) if name in labelled else x for name, x in arguments.items()}
