"""What an evaluation returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.graph import counts_that_ran, graph_that_ran
from loopdag.drawing.subject import PointIndex, Subject
from loopdag.inputs.memory import check_memory
from loopdag.inputs.origin import Origin
from loopdag.inputs.scalars import whole_number
from loopdag.nodes import packing
from loopdag.nodes.outcome import PARTS
from loopdag.scheduler.values import Numbers, Values, as_mpmath

from .bounds import largest, relative_bound
from .conventions import Convertible, converted_amplitude, converted_tensors
from .display import Drawable
from .export import MEANINGS, Contents, Dims, Exportable, amplitude_contents, tensor_contents
from .precision import precisely
from .report import Stats, stats_of, warn
from .sums import Ball, Linear, absolute, relative

if TYPE_CHECKING:
    import networkx as nx

    from loopdag.dag.identity import Minors, Node
    from loopdag.dag.plan import Plan
    from loopdag.inputs.batch import Batch
    from loopdag.nodes.integral import Integral
    from loopdag.numerators.polynomial import Polynomial
    from loopdag.scheduler.settings import Report, Settings

DIGITS_OF_A_DOUBLE_ERROR = 300  # past this, an error would underflow, and stays an mpmath number

# The types of a result in doubles. With digits= the entries are mpmath numbers, and Dask arrays give Dask arrays.
Complexes = NDArray[np.complex128]
Reals = NDArray[np.float64]


def components(rank: int) -> list[tuple[int, ...]]:
    """The upper Lorentz indices of each packed component, in order: (0, 0), (0, 1), ..., (3, 3) at rank 2."""
    return list(packing.components(whole_number("rank", rank, 0, 64)))


class Inspectable(Drawable):
    """A plan or its results, whose nodes can be looked into."""

    @overload
    def value_of(self, node: Integral, point: PointIndex | None = None) -> Result: ...
    @overload
    def value_of(self, node: Minors, point: PointIndex | None = None) -> dict[str, Complexes]: ...
    @overload
    def value_of(self, node: Node | str, point: PointIndex | None = None) -> Result | dict[str, Complexes]: ...
    def value_of(self, node: Node | str, point: PointIndex | None = None) -> Result | dict[str, Complexes]:
        """After a run, the value of any node, or of the node with that name, at the point with that index.

        An integral is computed again, to the accuracy of the run, and returned as a `Result`. Minors are returned
        as a dictionary of arrays.
        """
        from loopdag.drawing.run import value_of

        found = value_of(self._subject(), node, point)
        return found if isinstance(found, dict) else reported_result(*found)


class Computable:
    """Whether a result is lazy follows from the arrays that went in, which its type does not show."""

    def compute(self, **options: object) -> Self:
        """The result in numpy arrays. Only a result of Dask arrays has work left; the keywords are `dask.compute`'s."""
        return self


@dataclass(frozen=True, eq=False)
class Result(Inspectable, Computable, Exportable, Convertible, Linear):
    """An integral as a Laurent series, finite + pole1 / eps + pole2 / eps^2, at each point of a batch.

    For tensors the last axis holds the packed components; `loopdag.components` names them. Results of one rank can be
    added and subtracted, and multiplied or divided by numbers.
    """

    rank: int  #: The rank that the fields show.
    stats: Stats  #: What the run did.
    _parts: Sequence[Sequence[Complexes]] = field(repr=False)  # [rank][part]
    _errors: Reals = field(repr=False)  # (..., rank)
    _graph: Callable[[], nx.DiGraph] = field(repr=False)
    _origin: Origin | None = field(default=None, repr=False)
    _unpacked: bool = field(default=False, repr=False)

    def _part(self, part: int) -> Complexes:
        packed = self._parts[self.rank][part]
        if not self._unpacked:
            return packed
        points = packed.size // packed.shape[-1]
        check_memory(f"{points:,} points of full() at rank={self.rank}", points * 4**self.rank * packed.itemsize)
        position = packing.positions(self.rank)
        index = [position[tuple(sorted(indices))] for indices in product(range(4), repeat=self.rank)]
        return packed[..., np.reshape(index, (4,) * self.rank) if self.rank else 0][()]

    @property
    def finite(self) -> Complexes:
        """The finite part."""
        return self._part(0)

    @property
    def pole1(self) -> Complexes:
        """The coefficient of 1/eps, UV and IR together."""
        return self._part(1)

    @property
    def pole2(self) -> Complexes:
        """The coefficient of 1/eps^2."""
        return self._part(2)

    @property
    def uv(self) -> Complexes:
        """The UV part of `pole1`."""
        return self._part(3)

    @property
    def error(self) -> Reals:
        """For each point, a bound on the largest error over the largest entry, the worst of all ranks so far."""
        return self._errors[..., : self.rank + 1].max(axis=-1)

    @property
    def graph(self) -> nx.DiGraph:
        """The graph that was run, read-only. Points with different zeros have different graphs: their union."""
        return self._graph()

    def at_rank(self, rank: int) -> Self:
        """A lower rank of the same run."""
        note = ", the rank that was computed"
        return replace(self, rank=whole_number("rank", rank, 0, len(self._parts) - 1, note))

    def full(self) -> Self:
        """The same with shape (..., 4, ..., 4). Each field is unpacked when it is read."""
        return replace(self, _unpacked=True)

    def contract(self, *factors: Polynomial | ArrayLike) -> Amplitude:
        """The integral with a numerator: a polynomial in `loopdag.k`, or vectors v for the product of all k.v.

        Vectors have upper indices and the shape (..., 4). Their leading axes, like a polynomial's, broadcast
        against the points. The packed components are used as they are.
        """
        from .contraction import contracted

        finite, pole1, pole2, uv, error = contracted(self._parts, self._errors, self.rank, factors)
        return Amplitude(finite, pole1, pole2, uv, error, self.stats)

    def _times_factor(self, convention: str) -> Self:
        parts, errors = converted_tensors(convention, self._parts, self._errors)
        return replace(self, _parts=parts, _errors=errors)

    def _balls(self) -> list[Ball]:
        with np.errstate(all="ignore"):
            ranks = enumerate(self._parts[: self.rank + 1])
            return [[*parts, absolute(self._errors[..., k : k + 1], *parts)] for k, parts in ranks]

    def _of_balls(self, balls: Sequence[Ball]) -> Self:
        errors = np.concatenate([relative(error, *parts) for *parts, error in balls], axis=-1)
        return replace(self, _parts=[x[:-1] for x in balls], _errors=errors.astype(self._errors.dtype), _origin=None)

    def _contents(self, dims: Dims) -> Contents:
        return tensor_contents(self, self._unpacked, dims)

    def _subject(self) -> Subject:
        if self._origin is None:
            return Subject(self._graph)
        origin = self._origin
        return Subject(self._graph, origin.diagrams, origin.names, origin, written=origin.written)

    def _repr_html_(self) -> str | None:
        from .notebook import tensor_html

        return tensor_html(self._subject(), self.stats, self.rank, self._parts[self.rank], self.error)

    def __repr__(self) -> str:
        if self._errors.ndim == 1 and self.rank == 0:
            parts = (np.ravel(x)[0] for x in (self.finite, self.pole1, self.pole2))
            return "Result(finite={}, pole1={}, pole2={}, error={:.1e})".format(*parts, float(self.error))
        worst = float(np.max(self.error, initial=0))
        return f"Result(rank={self.rank}, points={self._errors.shape[:-1]}, largest error={worst:.1e})"


@precisely
def relative_error(finite: Complexes, pole1: Complexes, pole2: Complexes, uv: Complexes, error: Reals) -> Reals:
    with np.errstate(all="ignore"):
        return relative_bound(error, largest(finite, pole1, pole2, uv)).astype(np.asarray(error).dtype)[()]


@dataclass(frozen=True, eq=False)
class Amplitude(Computable, Exportable, Convertible, Linear):
    """A contracted integral, or a sum of them: finite + pole1 / eps + pole2 / eps^2 at each point."""

    finite: Complexes  #: The finite part.
    pole1: Complexes  #: The coefficient of 1/eps, UV and IR together.
    pole2: Complexes  #: The coefficient of 1/eps^2.
    uv: Complexes  #: The UV part of `pole1`.
    absolute_error: Reals  #: A bound for each of the four, cancellations between terms and diagrams included.
    stats: Stats = field(repr=False)  #: What the run did.

    @property
    def error(self) -> Reals:
        """`absolute_error` over the largest of the four. It is infinite where the amplitude may be zero."""
        return relative_error(self.finite, self.pole1, self.pole2, self.uv, self.absolute_error)

    def _times_factor(self, convention: str) -> Self:
        parts = (self.finite, self.pole1, self.pole2, self.uv)
        (finite, pole1, pole2, uv), error = converted_amplitude(convention, parts, self.absolute_error)
        return replace(self, finite=finite, pole1=pole1, pole2=pole2, uv=uv, absolute_error=error)

    def _balls(self) -> list[Ball]:
        arrays = (self.finite, self.pole1, self.pole2, self.uv, self.absolute_error)
        return [[(x if hasattr(x, "shape") else np.asarray(x))[..., None] for x in arrays]]

    def _of_balls(self, balls: Sequence[Ball]) -> Self:
        *parts, error = balls[0]
        error = error.astype(np.asarray(self.absolute_error).dtype if isinstance(error, np.ndarray) else float)
        finite, pole1, pole2, uv, error = (x[..., 0][()] for x in (*parts, error))
        return replace(self, finite=finite, pole1=pole1, pole2=pole2, uv=uv, absolute_error=error)

    def _contents(self, dims: Dims) -> Contents:
        return amplitude_contents({name: getattr(self, name) for name in MEANINGS}, dims)


def _errors_of(errors: Numbers, digits: int | None) -> Numbers:
    return as_mpmath(errors) if digits and digits > DIGITS_OF_A_DOUBLE_ERROR else errors.astype(float, copy=False)


def amplitude_of(fields: Sequence[Numbers], shape: tuple[int, ...], digits: int | None, stats: Stats) -> Amplitude:
    """From the real and imaginary parts of each of PARTS, and the error, along a last axis."""
    *parts, error = (x.reshape(shape + x.shape[1:]) for x in fields)
    finite, pole1, pole2, uv = (
        np.asarray(as_mpmath(x[..., 0], x[..., 1]) if digits else x.view(complex)[..., 0])[()] for x in parts
    )
    return Amplitude(finite, pole1, pole2, uv, np.asarray(_errors_of(error[..., 0], digits))[()], stats)


def scalar_result(
    numbers: Numbers, shape: tuple[int, ...], digits: int | None, stats: Stats, graph: Callable[[], nx.DiGraph]
) -> Result:
    """From the real and imaginary part of each of PARTS and then the relative error, in a row for each point."""
    pairs = (numbers[:, k : k + 2] for k in range(0, 2 * len(PARTS), 2))
    parts: list[Numbers] = [as_mpmath(x[:, 0], x[:, 1]) if digits else x.copy().view(complex) for x in pairs]
    errors = _errors_of(numbers[:, -1].copy(), digits).reshape(*shape, 1)
    return Result(0, stats, [[x.reshape(*shape, 1) for x in parts]], errors, graph, _unpacked=True)


class LoopResults(Sequence[Result]):
    """One for each loop of a plan, in the shape of the user's points. Each is made when it is first asked for."""

    def __init__(self, origin: Origin, plan: Plan, values: Values, report: Report) -> None:
        ran, digits = report.graphs(plan), origin.settings.digits
        self.stats, self.graph = stats_of(origin.batch, report, counts_that_ran(ran)), partial(graph_that_ran, ran)
        self.origin, self.spans, self.values, self.errors = (
            origin,
            plan.spans,
            values,
            _errors_of(values.errors, digits),
        )
        self.made: dict[int, Result] = {}

    def __len__(self) -> int:
        return len(self.spans)

    @overload
    def __getitem__(self, key: int) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> list[Result]: ...
    def __getitem__(self, key: int | slice) -> Result | list[Result]:
        if isinstance(key, slice):
            return [self[k] for k in range(len(self))[key]]
        span = self.spans[key]
        return self.made.get(span.start) or self.made.setdefault(span.start, self._result(span))

    def __reduce__(self) -> tuple[type[list[Result]], tuple[list[Result]]]:
        return list, (self[:],)

    def _result(self, span: slice) -> Result:
        shape = self.origin.batch.shape
        packed = [[self.values.part(part, k) for part in range(len(PARTS))] for k in range(span.start, span.stop)]
        parts = [[x.reshape(*shape, x.shape[-1]) for x in row] for row in packed]
        errors = self.errors[span].T.reshape(*shape, len(parts))
        return Result(len(parts) - 1, self.stats, parts, errors, self.graph, self.origin)


def reported_result(batch: Batch, plan: Plan, settings: Settings, values: Values, report: Report) -> Result:
    """The result of a single integral, after the warnings of its run."""
    warn(batch, report, settings)
    return LoopResults(Origin(batch, settings, plan, frozenset(report.reused_nodes)), plan, values, report)[0]
