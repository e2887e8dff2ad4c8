"""The numerator of a scan: loading it from a file, and trying it on the first points."""

from __future__ import annotations

import hashlib
import sys
import types
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.numerators.function import checked_expressions, with_parameters
from loopdag.numerators.polynomial import Polynomial
from loopdag.numerators.terms import coefficients
from loopdag.plan import Diagram, Numerator


@lru_cache(maxsize=4)
def _module(path: Path, source: bytes) -> types.ModuleType:
    module = types.ModuleType(f"_numerator_{hashlib.sha256(source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look for it there
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # as for a script, the files beside it can be imported
    exec(compile(source, path, "exec"), vars(module))
    return module


@dataclass(frozen=True)
class FileNumerator:
    """A function named as file.py:function. It carries the text, so that edits do not reach a running scan."""

    path: Path
    name: str
    source: bytes

    @staticmethod
    def named(text: str) -> FileNumerator:
        file, _, name = text.rpartition(":")
        if not file or not name.isidentifier():
            raise ValueError(f"numerator is {text!r}; it must name a file and a function in it, as in traces.py:trace")
        if not Path(file).is_file():
            raise FileNotFoundError(f"numerator is {text!r}, but there is no file {file}")
        numerator = FileNumerator(Path(file).resolve(), name, Path(file).read_bytes())
        if not callable(getattr(_module(numerator.path, numerator.source), name, None)):
            raise ValueError(f"numerator is {text!r}, but {file} defines no function {name}(momenta, diagram)")
        return numerator

    @property
    def function(self) -> Numerator:
        return getattr(_module(self.path, self.source), self.name)

    @property
    def __wrapped__(self) -> Numerator:
        return self.function

    def __call__(self, *arguments: Any, **keywords: Any) -> Polynomial | ArrayLike:
        return self.function(*arguments, **keywords)


def name_of(numerator: Numerator) -> str:
    if isinstance(numerator, FileNumerator):
        return f"{numerator.path.name}:{numerator.name}"
    return str(getattr(numerator, "__qualname__", type(numerator).__qualname__))


def probe(
    numerator: Numerator, diagrams: Sequence[Diagram], momenta: NDArray[np.float64], parameters: dict[str, NDArray[Any]]
) -> tuple[tuple[int, ...], list[float]]:
    """The shape of the amplitude at a point, and a size and two projections of the numerator's coefficients.

    These show the changes that its code does not, as in a data file or a compiled library. Stores hold the three
    numbers, so the order of the terms and of the random weights is part of their format.
    """
    sums, random = np.zeros(3), np.random.Generator(np.random.PCG64(0))
    function = with_parameters(numerator, {name: x[()] for name, x in parameters.items()})
    for x in checked_expressions(function, diagrams, momenta):
        terms = [c for ranks in coefficients(x, (len(momenta), *x.shape[1:])).values() for c in ranks]
        for c in terms:
            known = np.where(np.isfinite(c), c, 0)
            projection = (known * random.random(c.shape)).sum()
            sums += abs(known).sum(), projection.real, projection.imag
    return terms[0].shape[1:-1], np.nan_to_num(sums).tolist()
