"""Between an absolute error and one that is relative to the true value. `size` is that of the computed value."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np


def largest(*parts: Any) -> Any:
    """Entry by entry."""
    return reduce(np.maximum, map(abs, parts))


def absolute_bound(relative: Any, size: Any) -> Any:
    bounded = relative < 1
    return np.where(bounded, size * relative / np.where(bounded, 1 - relative, 1), np.inf)


def relative_bound(error: Any, size: Any) -> Any:
    """The true value has at least the size less the error. Zero for an exact zero, and infinite for a possible one."""
    known = error < size
    return np.where((error == 0) & (size == 0), 0.0, np.where(known, error / np.where(known, size - error, 1), np.inf))
