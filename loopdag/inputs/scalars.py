"""Checks of single numbers. They import no compiler, so `rambo` starts without one."""

from __future__ import annotations

import numbers

import numpy as np


def whole_number(name: str, value: object, lowest: int, highest: int, note: str = "") -> int:
    if type(value) is int and lowest <= value <= highest:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    wanted = f"a whole number from {lowest} to {highest}{note}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; it must be {wanted}")
    if not (lowest <= value <= highest and value == int(value)):  # type: ignore[call-overload, operator]
        raise ValueError(f"{name} is {value!r}; it must be {wanted}")
    return int(value)  # type: ignore[call-overload]


def real_number(name: str, value: object, lowest: float, highest: float, note: str = "") -> float:
    if type(value) is float and lowest <= value <= highest:
        return value
    wanted = f"a number from {lowest:g} to {highest:g}{note}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; it must be {wanted}")
    if not lowest <= value <= highest:  # type: ignore[operator]
        raise ValueError(f"{name} is {value!r}; it must be {wanted}")
    return float(value)
