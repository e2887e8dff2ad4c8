"""Ties the nodes of a plan's or a result's graph to the run behind it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.identity import Minors, Node, Quadrature
from loopdag.dag.trace import Job, graph_of
from loopdag.inputs.batch import Batch
from loopdag.inputs.origin import Origin
from loopdag.scheduler.rescue import evaluate
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.values import PreciseValues, Values

from . import inspection
from .subject import PointIndex, Subject
from .views import Atlas

_atlas = lru_cache(maxsize=8)(Atlas)


def atlas_of(subject: Subject) -> Atlas:
    return _atlas(subject.graph(), subject.diagrams, subject.names)


def loop_sizes(atlas: Atlas) -> list[int]:
    """The number of lines of each diagram."""
    if atlas.diagrams:
        return [len(lines) for lines in atlas.diagrams]
    return [max(card.lines + len(card.notation.scratched) for card in atlas.view.cards.values() if card.target)]


def origin_of(subject: Subject, what: str) -> Origin:
    if subject.origin is None:
        mend = "this result has lost its points" if subject.has_run else "use what plan.run(momenta) returns"
        raise ValueError(f"{what} needs a run; {mend}")
    return subject.origin


def row_of(origin: Origin, point: Any) -> int:
    """The place of a point in the flattened batch."""
    shape = origin.batch.shape
    if origin.batch.count == 1 and (point is None or (not shape and isinstance(point, int) and point == 0)):
        return 0
    mend = f"it must be the index of one point in a batch of shape {shape}"
    try:
        index = [operator.index(k) for k in (point if isinstance(point, tuple) else (point,))]
    except TypeError:
        raise (ValueError if point is None else TypeError)(f"point is {point!r:.80}; {mend}") from None
    if len(index) != len(shape) or not all(-size <= k < size for k, size in zip(index, shape)):
        raise ValueError(f"point is {point!r}; {mend}")
    return int(np.ravel_multi_index(tuple(index), shape, mode="wrap")) if shape else 0


def _jobs(origin: Origin, row: int) -> list[tuple[Job, Any]]:
    jobs = origin.at(row)
    if any(job is None for job in jobs):
        raise ValueError(f"{origin.batch.name_of(row)} has no value: its input is not finite, or it is singular")
    return [job for job in jobs if job is not None]


def atlas_at(subject: Subject, origin: Origin, row: int) -> Atlas:
    """The graph of a single integral is that of the point, not the union over the batch."""
    return _atlas(graph_of(_jobs(origin, row)[0][0])) if isinstance(origin.source, Job) else atlas_of(subject)


def _gathered(atlas: Atlas, origin: Origin, row: int, look: Callable[..., dict[Node, Any]]) -> dict[Node, Any]:
    """What `look` finds in each diagram, with the sign between its loop momentum and that of the graph's node."""
    jobs, found = _jobs(origin, row), dict[Node, Any]()
    if isinstance(origin.source, Job):
        return {node: (value, 1) for node, value in look(*jobs[0]).items()}
    for k in sorted({k for k, _ in origin.source.sources}):
        for node, value in look(*jobs[k]).items():
            sign = 1
            if not isinstance(node, Quadrature):
                lines = tuple(sorted(atlas.table.numbers[k][i] for i in node.lines))
                sign = atlas.table.mirror(lines)[1] ** getattr(node, "rank", 0)
                node = atlas.table.identify(replace(node, lines=lines))
            found.setdefault(node, (value, sign))
    return found


def readings(atlas: Atlas, origin: Origin, row: int) -> dict[Node, inspection.Reading]:
    found = _gathered(atlas, origin, row, inspection.readings)
    return {node: reading._replace(first=sign * reading.first) for node, (reading, sign) in found.items()}


def seconds(atlas: Atlas, origin: Origin, row: int) -> dict[Node, float]:
    known: dict[Job, dict[Node, float]] = {}

    def once(job: Job, table: Any) -> dict[Node, float]:
        """Diagrams of one job run the same programs."""
        if job not in known:
            known[job] = inspection.seconds(job, table)
        return known[job]

    return {node: time for node, (time, _) in _gathered(atlas, origin, row, once).items()}


class Rerun(NamedTuple):
    """One integral of a graph, computed again at one point."""

    batch: Batch
    job: Job
    settings: Settings
    values: Values | PreciseValues
    report: Report


def value_of(
    subject: Subject, wanted: Node | str, point: PointIndex | None
) -> Rerun | dict[str, NDArray[np.complex128]]:
    origin = origin_of(subject, "value_of")
    row, atlas = row_of(origin, point), atlas_of(subject)
    if isinstance(wanted, str):
        atlas = atlas_at(subject, origin, row)
    _, node, diagram = atlas.find(wanted)
    if isinstance(node, Quadrature):
        raise ValueError("node is the quadrature, which has no single value; ask for a triangle or box that it feeds")
    job, table = _jobs(origin, row)[diagram]
    if atlas.diagrams:
        node = replace(node, lines=tuple(sorted(map(atlas.table.numbers[diagram].index, node.lines))))
    if isinstance(node, Minors):
        return inspection.minors_at(job, table, node)

    if origin.batch.exact:
        table = origin.batch.read(row, row + 1)
    whole = inspection.reach(job, table)
    job, table = inspection.on_its_own(job, table, node)
    settings, batch = replace(origin.settings, cache=None), Batch((), job.columns, origin.batch.exact)
    if left := inspection.reach(job, table):  # the same legs must count as on shell, though fewer chords are left
        settings = replace(settings, shell_tolerance=settings.shell_tolerance * float(whole / left))
    batch.add(slice(None), table[0], 1)
    values, report = evaluate(batch.read, 1, job, settings, "synchronous")
    return Rerun(batch, job, settings, values, report)
