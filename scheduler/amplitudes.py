"""Contracts the diagrams of a chunk with their numerators and sums them, inside the task that computed them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.dag.diagrams import Diagrams
from loopdag.dag.plan import Tensors
from loopdag.nodes.columns import Columns
from loopdag.nodes.outcome import PARTS

from .cache.results import ResultCache
from .chunk import Chunk
from .followers import follow
from .rescue import rescue
from .run import new_chunk, process_chunk, run_chunk
from .settings import Report, Settings
from .tasks import runner_for, spans

# For each power of ktilde^2 and each rank, the coefficients of the packed components: (points, ..., components).
Coefficients = dict[int, list[NDArray[np.complex128]]]

BEST_RTOL = 1e-14
ROUNDING = 4 * 2.0**-53  # of a product and of the sums after it


class Sum(NamedTuple):
    parts: NDArray[np.complex128]  # (part, points, ...)
    error: NDArray[np.float64]  # absolute: (points, ...)


def contract(
    coefficients: Sequence[NDArray[Any]], part: Callable[[int, int], NDArray[Any] | None], errors: NDArray[Any]
) -> Sum:
    """`part(k, rank)` is (points, components), or None for zero; `errors` is (points, ranks), and relative."""
    shape = coefficients[0].shape[:-1]
    parts, error = np.zeros((len(PARTS), *shape), complex), np.zeros(shape)
    with np.errstate(invalid="ignore", over="ignore"):
        for rank, c in enumerate(coefficients):
            largest = np.zeros(len(c))
            for k in range(len(PARTS)):
                if (tensor := part(k, rank)) is not None:
                    parts[k] += np.einsum("p...c,pc->p...", c, tensor)
                    largest = np.maximum(largest, abs(tensor).max(axis=1))
            entry = np.where(errors[:, rank] < np.inf, (errors[:, rank] + ROUNDING) * largest, np.inf)
            error += abs(c).sum(axis=-1) * entry.reshape(-1, *[1] * (len(shape) - 1))
    return Sum(parts, np.where(error == error, error, np.inf))


@dataclass(frozen=True)
class Contraction:
    diagrams: Diagrams
    settings: Settings
    numerators: Callable[[NDArray[np.float64], int], Coefficients]  # of the momenta, and the diagram's number
    atol: float

    def allowed(self, total: Sum) -> NDArray[np.float64]:
        return np.maximum(self.settings.goal * abs(total.parts).max(axis=0), self.atol)


def _contracted(chunk: Chunk, diagram: int, coefficients: list[NDArray[np.complex128]], sign: int = 1) -> Sum:
    values, span = chunk.values, chunk.plan.spans[diagram]

    def part(k: int, rank: int) -> NDArray[np.complex128] | None:
        return values.part(k, span.start + rank) if values.written[k, span.start + rank] else None

    signed = [c if sign**rank > 0 else -c for rank, c in enumerate(coefficients)]
    return contract(signed, part, values.errors[span].T)


def _unreversed(chunk: Chunk, diagram: int) -> tuple[int, int]:
    """The diagram of which this one is a copy or the reverse, and the sign between their loop momenta."""
    sign = 1
    while (follows := chunk.plan.loops[diagram].follows) and not follows.same_line:
        diagram, sign = follows.source, sign * follows.sign
    return diagram, sign


def _rational_terms(chunk: Chunk, diagram: int, tilde: int, coefficients: list[NDArray[np.complex128]]) -> Sum:
    source, sign = _unreversed(chunk, diagram)
    own = chunk.plan.alone[source]
    plan = replace(own, loops=(own.loops[0]._replace(wanted=Tensors(len(coefficients) - 1, tilde)),))
    alone = replace(new_chunk(plan, chunk.table_of(source), chunk.settings), routing=chunk.routing_of(source))
    return _contracted(run_chunk(alone), 0, coefficients, sign)


def _refine(chunk: Chunk, wanted: Sequence[NDArray[np.bool_]]) -> None:
    """Compute again, as well as doubles can hold them, the diagrams at the points marked for each."""
    marked = np.zeros((len(wanted), len(chunk.table)), bool)
    for diagram, points in enumerate(wanted):
        marked[_unreversed(chunk, diagram)[0]] |= points
    best = replace(chunk, settings=replace(chunk.settings, rtol=BEST_RTOL))
    cases = [case for k in range(len(marked)) if marked[k].any() for case in best.cases(k, np.flatnonzero(marked[k]))]
    cache = ResultCache(best)
    rescue(best, todo := cache.recall(best.missing(cases)))
    cache.keep(todo)
    for diagram, follows in chunk.plan.followers:
        if not follows.same_line and marked[_unreversed(chunk, diagram)[0]].any():
            chunk.report.computed += follow(chunk, diagram, follows)
    chunk.finish()


def _amplitude(request: Contraction, points: Table) -> tuple[Sum, Report]:
    """The task behind `Plan.amplitude`. Where diagrams cancel, those that limit the sum are refined."""
    settings, momenta = request.settings, points[:, Columns(len(request.diagrams.leg_masses)).chords :]
    chunk = run_chunk(new_chunk(request.diagrams, points, settings))
    numerators = [request.numerators(momenta.reshape(len(points), -1, 4), k) for k in range(len(chunk.plan.loops))]
    rational = [
        _rational_terms(chunk, k, tilde, c) for k, n in enumerate(numerators) for tilde, c in n.items() if tilde
    ]

    def terms_and_total() -> tuple[list[Sum], Sum]:
        terms = [_contracted(chunk, k, numerator[0]) for k, numerator in enumerate(numerators)]
        if len({term.error.shape for term in terms}) > 1:
            shapes = sorted({term.error.shape for term in terms})
            raise ValueError(f"numerator gives the shapes {shapes}; it must give one shape for all diagrams")
        return terms, Sum(*(np.sum(field, axis=0) for field in zip(*terms, *rational)))

    def by_point(flags: NDArray[np.bool_]) -> Any:
        return flags.reshape(len(flags), -1).any(axis=1)

    terms, total = terms_and_total()
    missed = total.error > request.allowed(total)
    if settings.rescue and missed.any():
        chunk.report.rescued.add(np.flatnonzero(by_point(missed)))
        # What is left to the others is a share of a sum that may itself be mostly error.
        share = request.allowed(Sum(np.maximum(abs(total.parts) - total.error, 0), total.error)) / (2 * len(terms))
        _refine(chunk, [by_point(missed & (term.error > share)) for term in terms])
        _, total = terms_and_total()
    chunk.report.flagged = int(by_point(~(total.error <= request.allowed(total))).sum())
    return total, chunk.report


def amplitudes(
    request: Contraction, read: Callable[[int, int], Table], count: int, scheduler: Any
) -> tuple[list[NDArray[Any]], Report]:
    """Each of PARTS and the error, at all points. A chunk is always one task, so that no tensor travels."""
    fields, report = [np.zeros(0, complex)] * len(PARTS) + [np.zeros(0)], Report()
    request = replace(request, settings=replace(request.settings, points=count))
    chunks = spans(count, process_chunk(request.diagrams))
    with runner_for(scheduler) as runner:
        for rows, (total, part) in runner.in_waves("amplitude", _amplitude, request, read, chunks):
            if rows.start == 0:
                fields = [np.empty((count, *x.shape[1:]), x.dtype) for x in (*total.parts, total.error)]
            for field, x in zip(fields, (*total.parts, total.error)):
                field[rows] = x
            report.absorb(part, rows.start)
    return fields, report
