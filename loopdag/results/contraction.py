"""Users' numerators, checked and turned into the coefficients of packed components."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.numerators.polynomial import Polynomial, as_polynomial, coefficients, k
from loopdag.scheduler.amplitudes import Coefficients, contract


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
        raise TypeError("contract needs a result in doubles; contract .full() yourself for digits= or Dask arrays")
    try:
        shape = np.broadcast_shapes(points, polynomial.shape)
    except ValueError:
        raise ValueError(f"the numerator has shape {polynomial.shape}; it must broadcast with {points}") from None

    def flat(array: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(array, shape + array.shape[-1:]).reshape(math.prod(shape), array.shape[-1])

    terms = coefficients(polynomial, shape)
    if terms.keys() != {0}:
        raise ValueError("the numerator has k.tilde2; use Plan.amplitude, or integral(..., ktilde2=) for those terms")
    total = contract([flat(c) for c in terms[0]], lambda part, r: flat(parts[r][part]), flat(errors))
    return [x.reshape(shape)[()] for x in (*total.parts, total.error)]


@dataclass(frozen=True)
class Numerators:
    """A user's `numerator(momenta, diagram)`, as the tasks call it."""

    function: Callable[..., Any]
    diagrams: Sequence[Any]

    def __call__(self, momenta: NDArray[np.float64], number: int) -> Coefficients:
        diagram, view = self.diagrams[number], momenta.view()
        view.flags.writeable = False
        polynomial = as_polynomial(self.function(view, diagram))
        if polynomial.degree > diagram.rank:
            raise ValueError(
                f"numerator has degree {polynomial.degree} for the diagram {diagram.name!r}, whose rank is "
                f"{diagram.rank}; raise that rank"
            )
        if polynomial.shape[:1] not in ((), (1,), (len(momenta),)):
            raise ValueError(
                f"numerator has shape {polynomial.shape} for {len(momenta)} points; its first axis must be the points"
            )
        return coefficients(polynomial, (len(momenta), *polynomial.shape[1:]))
