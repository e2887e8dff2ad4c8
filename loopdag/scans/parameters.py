"""The parameters of a scan: a number for all its points, or a list with one for each."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.inputs.parameters import Parameters, checked_parameters, in_doubles, label, squared_mass
from loopdag.plan import Plan

from .store import Variable

Values = dict[str, NDArray[Any]]


def checked(parameters: Parameters | None, plan: Plan, any_name: bool) -> Values:
    given = checked_parameters(parameters, plan.parameters, False, any_name)
    values = {name: in_doubles(name, x).copy() for name, x in given.items()}
    for mass in plan._named:  # a bad value must be refused now, not when its chunk comes
        squared_mass(mass, values, False, of_leg=mass in plan.legs.values())
    return values


def length(values: Values) -> int | None:
    """Of the first that is a list."""
    return next((len(x) for x in values.values() if x.ndim), None)


def check_lengths(values: Values, count: int) -> None:
    for name, x in values.items():
        if x.shape not in ((), (count,)):
            raise ValueError(
                f"{label(name)} has shape {x.shape}; it must be a number, or one for each of {count:,} points"
            )


def between(values: Values, start: int, stop: int) -> Values:
    return {name: x[start:stop] if x.ndim else x for name, x in values.items()}


def described(values: Values) -> str:
    """For the settings of the store. A list is known by its hash."""

    def plain(x: NDArray[Any]) -> object:
        x = x.astype("<c16") + 0.0
        return hashlib.sha256(x.tobytes()).hexdigest() if x.ndim else [x.real, x.imag] if x.imag else x.real

    return json.dumps({name: plain(x) for name, x in values.items()}, sort_keys=True)


def variables(values: Values, taken: Iterable[str]) -> dict[str, Variable]:
    """The store holds each list under its own name."""
    lists = {name: x for name, x in values.items() if x.ndim}
    if clashes := sorted(lists.keys() & set(taken)):
        raise ValueError(f"parameters has {clashes[0]!r}, which is also a name in the store; give it another name")
    return {
        name: Variable({}, np.complex128, complex(np.nan, np.nan), "a parameter")
        if np.iscomplexobj(x)
        else Variable({}, np.float64, np.nan, "a parameter")
        for name, x in lists.items()
    }
