"""`Result.contract`: finished tensors times the coefficients of a polynomial, in numpy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.nodes.algebra.contraction import ROUNDINGS, SHIFTED
from loopdag.nodes.outcome import PARTS
from loopdag.numerators.operations import closed
from loopdag.numerators.polynomial import Polynomial, k
from loopdag.numerators.terms import coefficients


def contracted(
    parts: Sequence[Sequence[NDArray[np.complex128]]],
    errors: NDArray[np.float64],
    rank: int,
    factors: Sequence[Polynomial | ArrayLike],
) -> list[NDArray[Any]]:
    """The four parts of an amplitude and their absolute error, from tensors as `parts[rank][part]`."""
    polynomial = Polynomial(1.0)
    for factor in factors:
        polynomial *= factor if isinstance(factor, Polynomial) else k.dot(factor)
    if polynomial.degree > rank:
        raise ValueError(f"the numerator has degree {polynomial.degree}; compute at least that rank, not {rank}")
    points = errors.shape[:-1]
    if not isinstance(errors, np.ndarray) or parts[0][0].dtype == object:
        raise TypeError("contract needs a result in doubles; with digits=, use Plan.amplitude, or .full() by hand")
    try:
        shape = np.broadcast_shapes(points, polynomial.shape)
    except ValueError:
        raise ValueError(f"the numerator has shape {polynomial.shape}; it must broadcast with {points}") from None

    terms = coefficients(closed(polynomial._expression, "the numerator"), shape)
    if any(tilde for tilde, _ in terms):
        raise ValueError("the numerator has k.tilde2; use Plan.amplitude, or integral(..., ktilde2=) for those terms")
    total, error = np.zeros((len(PARTS), *shape), complex), np.zeros(shape)
    with np.errstate(invalid="ignore", over="ignore"):
        for eps, shifted in enumerate(SHIFTED):
            for r, c in enumerate(terms.get((0, eps), ())):
                for part, theirs in shifted.items():
                    total[part] += np.einsum("...c,...c->...", c, parts[r][theirs])
                largest, relative = np.max([abs(x).max(axis=-1) for x in parts[r]], axis=0), errors[..., r]
                error += abs(c).sum(axis=-1) * np.where(
                    relative < np.inf, (relative + ROUNDINGS * 2.0**-53) * largest, np.inf
                )
    return [x[()] for x in (*total, np.where(error == error, error, np.inf))]
