"""Results in other normalisations: each is ours times a power series in eps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Self

import gmpy2
import numpy as np
from numpy.typing import NDArray

from .bounds import absolute_bound, largest, relative_bound
from .precision import BITS, is_precise, precisely

# A factor is c exp(a eps + b eps^2), given as (c, a, b) in terms of pi and Euler's gamma.
# log r_Gamma = -gamma eps - pi^2/12 eps^2, and log Gamma(1 + eps) = -gamma eps + pi^2/12 eps^2.
FACTORS: dict[str, Callable[[Any, Any], tuple[Any, Any, Any]]] = {
    **dict.fromkeys(("looptools", "qcdloop", "oneloop", "golem95"), lambda pi, gamma: (1, 0, 0)),
    "collier": lambda pi, gamma: (1, 0, -(pi**2) / 6),
    "msbar": lambda pi, gamma: (1, 0, -(pi**2) / 12),
    "paper": lambda pi, gamma: (1, -gamma, -(pi**2) / 12),
    "denner": lambda pi, gamma: (1, gmpy2.log(4 * pi) - gamma, -(pi**2) / 12),
    "feyncalc": lambda pi, gamma: (1, -gmpy2.log(pi) - gamma, -(pi**2) / 12),
    "textbook": lambda pi, gamma: (1j / (16 * pi**2), gmpy2.log(4 * pi) - gamma, -(pi**2) / 12),
}
ROUNDING = 2.0**-50  # of three complex products and their sum, in doubles


@cache
def _series(convention: str) -> tuple[Any, Any, Any]:
    """The factor's coefficients of 1, eps and eps^2."""
    with gmpy2.context(precision=BITS):
        c, a, b = map(gmpy2.mpc, FACTORS[convention](gmpy2.const_pi(), gmpy2.const_euler()))
        return c, c * a, c * (b + a * a / 2)


def _multiplied(convention: str, *orders: Any) -> Any:
    """One order in eps of the product, from that order of the result and its higher poles."""
    series = _series(convention) if is_precise(orders[0]) else map(complex, _series(convention))
    with np.errstate(all="ignore"):
        return sum(x * factor for factor, x in zip(series, orders))


def _absolute_error(convention: str, error: Any, *parts: Any) -> Any:
    gain = sum(abs(complex(x)) for x in _series(convention))
    return gain * (error if is_precise(parts[0]) else error + ROUNDING * largest(*parts))


def _relative_error(convention: str, error: Any, *parts: Any) -> Any:
    """Of one rank, from its parts before and after. `error` has an axis of length 1 for the components."""
    before, after = (largest(*x).max(axis=-1, keepdims=True) for x in (parts[:4], parts[4:]))
    with np.errstate(all="ignore"):
        relative = relative_bound(_absolute_error(convention, absolute_bound(error, before), before), after)
        of_zero = np.where((before == 0) & (error < 1), error, np.inf)  # a zero keeps its error, unless it underflowed
    return np.where(after == 0, of_zero, relative).astype(error.dtype)


def _apply(function: Callable[..., Any], convention: str, like: Any, *arrays: Any) -> Any:
    """The result has the shape and type of `like`, the first argument. Dask arrays stay lazy."""
    converting = precisely(partial(function, convention))
    if hasattr(like, "map_blocks"):
        meta = np.empty((0,) * like.ndim, like.dtype)
        return like.map_blocks(converting, *arrays, chunks=like.chunks, meta=meta)
    return converting(like, *arrays)


def _converted(convention: str, finite: Any, pole1: Any, pole2: Any, uv: Any) -> list[Any]:
    return [
        _apply(_multiplied, convention, *orders) for orders in ((finite, pole1, pole2), (pole1, pole2), (pole2,), (uv,))
    ]


class Convertible:
    """For `Result` and `Amplitude`."""

    def in_convention(self, name: str) -> Self:
        """The same in another normalisation, with its error bound. Apply it once, to a result as it was computed.

        Args:
            name: It chooses what stands in front of the integral over d^d k.

                - "looptools", "qcdloop", "oneloop" or "golem95": mu^(2 eps) / (i pi^(d/2) r_Gamma), which is ours
                - "collier": mu^(2 eps) / (i pi^(d/2) Gamma(1 + eps))
                - "msbar": mu^(2 eps) exp(gamma eps) / (i pi^(d/2))
                - "paper": mu^(2 eps) / (i pi^(d/2)), which at mu2=1 is that of Diakonidis et al.
                - "denner": (2 pi mu)^(2 eps) / (i pi^2)
                - "feyncalc": mu^(2 eps) / (i pi^2)
                - "textbook": mu^(2 eps) / (2 pi)^d
        """
        if not isinstance(name, str) or name.lower() not in FACTORS:
            raise ValueError(f"name is {name!r}; it must be one of {', '.join(map(repr, FACTORS))}")
        name = name.lower()
        if _series(name) == (1, 0, 0):
            return self
        return self._times_factor(name)

    def _times_factor(self, convention: str) -> Self:
        raise NotImplementedError


def converted_amplitude(
    convention: str, parts: Sequence[NDArray[np.complex128]], error: NDArray[np.float64]
) -> tuple[list[NDArray[np.complex128]], NDArray[np.float64]]:
    """The four parts and their absolute error."""
    return _converted(convention, *parts), _apply(_absolute_error, convention, error, *parts)


def converted_tensors(
    convention: str, parts: Sequence[Sequence[NDArray[np.complex128]]], errors: NDArray[np.float64]
) -> tuple[list[list[NDArray[np.complex128]]], NDArray[np.float64]]:
    """The four parts of each rank, and the relative errors as (..., rank)."""
    ranks = [_converted(convention, *own) for own in parts]
    converted = [
        _apply(_relative_error, convention, errors[..., k : k + 1], *before, *after)
        for k, (before, after) in enumerate(zip(parts, ranks))
    ]
    return ranks, np.concatenate(converted, axis=-1)
