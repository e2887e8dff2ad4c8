"""The numbers that `loopdag eval` writes. Doubles read back bit for bit, and those of --digits are decimal text."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.outcome import PARTS
from loopdag.results.export import component_names
from loopdag.results.result import Amplitude, Result

AMPLITUDE = "amplitude"


class Block(NamedTuple):
    """One rank of one diagram, or an amplitude. The arrays are (points, components)."""

    name: str
    rank: int | None  # None for an amplitude, whose components are the indices of the numerator's further axes
    components: list[str]
    parts: dict[str, NDArray[Any]]
    error: NDArray[Any]
    absolute_error: NDArray[Any] | None = None

    @staticmethod
    def of_tensor(name: str, tensor: Result) -> Block:
        names = component_names(tensor.rank)
        parts = {part: np.reshape(getattr(tensor, part), (-1, len(names))) for part in PARTS}
        return Block(
            name, tensor.rank, names, parts, np.broadcast_to(np.reshape(tensor.error, (-1, 1)), parts["uv"].shape)
        )

    @staticmethod
    def of_amplitude(amplitude: Amplitude) -> Block:
        count, *shape = amplitude.finite.shape
        *parts, error, absolute = (
            getattr(amplitude, x).reshape(count, -1) for x in (*PARTS, "error", "absolute_error")
        )
        names = ["_".join(map(str, index)) for index in np.ndindex(*shape)]
        return Block(AMPLITUDE, None, names, dict(zip(PARTS, parts)), error, absolute)


def written(x: Any, digits: int | None) -> float | str:
    """A real number. Two more digits than were asked for keep its rounding below its error."""
    if digits is None or isinstance(x, float):
        return float(x)
    return str(x.context.nstr(x, digits + 2, min_fixed=0, max_fixed=0))


def in_json(x: Any, digits: int | None) -> float | str | None:
    """JSON has no infinity and no NaN."""
    return written(x, digits) if abs(x) < math.inf else None


def pair_in_json(z: Any, digits: int | None) -> list[float | str | None]:
    return [in_json(z.real, digits), in_json(z.imag, digits)]


def in_npz(array: NDArray[Any], digits: int | None) -> NDArray[Any]:
    """Numbers with more digits become text such as "1.5e-3+2.0e0j", as objects would need a pickle."""

    def text(z: Any) -> str:
        return (
            f"{written(z.real, digits)}+{written(z.imag, digits)}j".replace("+-", "-")
            if z.imag
            else str(written(z.real, digits))
        )

    return array if array.dtype != object else np.array([text(z) for z in array.flat]).reshape(array.shape)
