"""Names in place of masses, and the numbers that a call gives them."""

from __future__ import annotations

import reprlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Parts, as_array, as_doubles, complex_parts, entry, exactly, first_where, real_values, squared_masses

Parameters = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class MassAndWidth:
    """m^2 - i m Gamma, from a process file that names the mass m, or the width."""

    mass: str | float
    width: str | float = 0.0

    def __str__(self) -> str:
        return f"{self.mass}^2" + f" - i {self.mass} {self.width}" * bool(self.width)


Named = str | MassAndWidth  # a string stands for the squared mass itself


def is_name(x: object) -> TypeGuard[str]:
    """A word, other than those that spell a number."""
    return isinstance(x, str) and x.isidentifier() and x.lower().removesuffix("j") not in ("", "nan", "inf", "infinity")


def is_named(x: object) -> TypeGuard[Named]:
    return isinstance(x, MassAndWidth) or is_name(x)


def names_in(masses: Iterable[Named]) -> list[str]:
    parts = (x for mass in masses for x in ((mass,) if isinstance(mass, str) else (mass.mass, mass.width)))
    return list(dict.fromkeys(x for x in parts if isinstance(x, str)))


def label(name: str) -> str:
    return f"parameters[{name!r}]"


def checked_parameters(
    parameters: Parameters | None, needed: Sequence[str], exact: bool, any_name: bool
) -> dict[str, NDArray[Any]]:
    """With `any_name`, some may be for a numerator alone."""
    if not isinstance(given := {} if parameters is None else parameters, Mapping) or not all(map(is_name, given)):
        raise TypeError(
            f"parameters is {reprlib.repr(parameters)}; it must map names such as 'mt2' to numbers or arrays"
        )
    if missing := [name for name in needed if name not in given]:
        found = f", and parameters has only {', '.join(given)}" if given else ""
        raise ValueError(
            f"the plan has the masses {', '.join(needed)}{found}; give parameters a value for {missing[0]}"
        )
    if unused := [name for name in given if name not in needed and not any_name]:
        raise ValueError(
            f"parameters has {unused[0]!r}, which no mass of the plan is called; "
            "a numerator gets other parameters only if it has a third argument, parameters"
        )
    return {name: as_array(label(name), value, exact) for name, value in given.items()}


def _not_negative(x: str | float, values: Mapping[str, NDArray[Any]], exact: bool) -> NDArray[Any]:
    real = real_values(label(x), values[x], exact) if isinstance(x, str) else np.asarray(x)
    if (k := first_where(lambda own: own < 0, real)) is not None:
        raise ValueError(f"{entry(label(str(x)), real, k)} is {real.flat[k]}; a mass or a width must not be negative")
    return exactly(real) if exact else real.astype(float, copy=False)


def squared_mass(mass: Named, values: Mapping[str, NDArray[Any]], exact: bool, of_leg: bool) -> Parts:
    """Its imaginary part is None if it is zero at all points."""
    if isinstance(mass, MassAndWidth):
        m, width = (_not_negative(x, values, exact) for x in (mass.mass, mass.width))
        with np.errstate(over="ignore", invalid="ignore"):
            re, im = np.asarray(m * m, m.dtype), np.asarray(-m * width, m.dtype)
        return Parts(re, im if np.any(im != 0) else None)
    if of_leg:
        return Parts(real_values(label(mass), values[mass], exact), None)
    parts = squared_masses(label(mass), values[mass], exact)
    return parts if parts.im is not None and np.any(parts.im != 0) else Parts(parts.re, None)


def in_doubles(name: str, array: NDArray[Any]) -> NDArray[Any]:
    """As a numerator gets it."""
    if array.dtype.kind in "iufc":
        return array
    re, im = (as_doubles(x) for x in complex_parts(label(name), array, True) if x is not None)
    return np.asarray(re + 1j * im) if im.any() else re
