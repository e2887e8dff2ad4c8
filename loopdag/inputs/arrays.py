"""Users' arrays as arrays of numbers: doubles, or exact fractions where more digits are asked for."""

from __future__ import annotations

import math
import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .vectors import components_of

LARGEST_EXPONENT = 10_000  # decimal; the fraction for 1e1000000000 would fill the memory
FOUR_VECTORS = ("chords", "momenta")  # the arguments that may come with named components

_COMPLEX_TEXT = re.compile(r"(.*[\d.])?([+-](?:\d+/\d+|[\d.]+(?:e[+-]?\d+)?))j")


class Parts(NamedTuple):
    """A complex array. `im` is None if it is known to be real. Exact parts are fractions, or NaN."""

    re: NDArray[Any]
    im: NDArray[Any] | None


def _exact_real(x: Any) -> Any:
    if hasattr(x, "_mpf_"):
        sign, mantissa, exponent, _ = x._mpf_
        if not mantissa:
            return math.nan if exponent else Fraction(0)
        if abs(exponent) > 4 * LARGEST_EXPONENT:
            raise ValueError
        return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    if isinstance(x, str) and "/" not in x:
        x = Decimal(x)
    if isinstance(x, Decimal) and x.is_finite() and abs(x.adjusted()) > LARGEST_EXPONENT:
        raise ValueError
    if isinstance(x, str | int | np.integer):
        return Fraction(x if isinstance(x, str) else int(x))
    if x != x or abs(x) == math.inf:
        return math.nan
    return Fraction(*map(int, x.as_integer_ratio()))


def _exact(x: Any) -> tuple[Any, Any]:
    if isinstance(x, str):
        text = x.lower().replace(" ", "").strip("()")
        if not text.endswith("j"):
            return _exact_real(text), Fraction(0)
        match = _COMPLEX_TEXT.fullmatch(text)
        return (_exact_real(match[1] or "0"), _exact_real(match[2])) if match else (Fraction(0), _exact_real(text[:-1]))
    return _exact_real(x.real), _exact_real(x.imag)


def _rounded(x: Any) -> float:
    try:
        return float(x)
    except OverflowError:
        return math.inf if x > 0 else -math.inf


def _each(function: Callable[[Any], Any], array: NDArray[Any], dtype: type) -> NDArray[Any]:
    return np.array([function(x) for x in array.flat], dtype).reshape(array.shape)


def exactly(array: NDArray[Any]) -> NDArray[Any]:
    """A real array as fractions."""
    return array if array.dtype == object else _each(_exact_real, array, object)


def as_doubles(array: NDArray[Any]) -> NDArray[np.float64]:
    return _each(_rounded, array, float) if array.dtype == object else array


def entry(name: str, array: NDArray[Any], flat_index: Any) -> str:
    index = np.unravel_index(flat_index, array.shape)
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def as_array(name: str, value: Any, exact: bool) -> NDArray[Any]:
    """Checks the type and the shape, and looks at no number of an array."""
    if name in FOUR_VECTORS:
        value = components_of(name, value)
    if isinstance(value, np.ma.MaskedArray) and value.dtype.kind in "iufc":
        value = np.ma.filled(value.astype(np.result_type(value, float)), np.nan)
    try:
        array = np.asarray(value)
        if exact and not isinstance(value, np.ndarray):
            array = np.asarray(value, object)  # floats beside strings, and long integers, stay what they are
    except ValueError:
        raise ValueError(f"{name} is {reprlib.repr(value)}; its rows must all have the same length") from None
    if array.dtype.kind not in "iufcOU" or (array.dtype.kind == "U" and not exact):
        mend = "; text is read only together with digits=" if array.dtype.kind == "U" else ""
        raise TypeError(f"{name} is {reprlib.repr(value)}; it must hold numbers{mend}")
    return array


def complex_parts(name: str, array: NDArray[Any], exact: bool) -> Parts:
    if array.dtype.kind in "iufc":
        return Parts(array.real, array.imag if array.dtype.kind == "c" else None)
    re, im = np.empty(array.shape, object), np.empty(array.shape, object)
    for k, x in enumerate(array.flat):
        try:
            re.flat[k], im.flat[k] = _exact(x)
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            kind = ValueError if isinstance(x, str) or hasattr(x, "real") else TypeError
            raise kind(
                f"{entry(name, array, k)} is {reprlib.repr(x)}; it must be a number such as 1.5, '1/3' or "
                f"'4-0.1j', with an exponent within ±{LARGEST_EXPONENT}"
            ) from None
    return Parts(re, im) if exact else Parts(_each(_rounded, re, float), _each(_rounded, im, float))


def first_where(condition: Callable[[Any], Any], array: NDArray[Any]) -> int | None:
    """The flat index of the first such entry. Works piece by piece, so the array's size costs no memory."""
    if array.ndim == 0:
        return 0 if condition(array.item()) else None
    piece = 1 << 20
    with np.errstate(invalid="ignore"):
        for start in range(0, array.size, piece):
            found = condition(array if array.size <= piece else array.flat[start : start + piece])
            if np.any(found):
                return start + int(np.argmax(found))
    return None


def real_values(name: str, array: NDArray[Any], exact: bool) -> NDArray[Any]:
    parts = complex_parts(name, array, exact)
    if parts.im is not None and (k := first_where(lambda x: abs(x) > 0, parts.im)) is not None:
        raise TypeError(f"{entry(name, array, k)} is {array.flat[k]}; it must be real")
    return parts.re


def squared_masses(name: str, array: NDArray[Any], exact: bool) -> Parts:
    parts = complex_parts(name, array, exact)
    if parts.im is not None and (k := first_where(lambda x: (x > 0) & (x < math.inf), parts.im)) is not None:
        raise ValueError(
            f"{entry(name, array, k)} is {array.flat[k]}, with a positive imaginary part; "
            "a width enters as m^2 - i m Gamma"
        )
    return parts


def squared_scale(array: NDArray[Any], exact: bool) -> NDArray[Any]:
    values = real_values("mu2", array, exact)
    if (k := first_where(lambda x: x <= 0, values)) is not None:
        raise ValueError(f"{entry('mu2', array, k)} is {array.flat[k]}; the squared scale must be positive")
    return values


def broadcast_shape(shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    if len(distinct := set(shapes.values()) - {()}) < 2:
        return max(distinct, default=())
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} has points of shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"{listed}; these shapes must be equal, or broadcast against each other") from None
