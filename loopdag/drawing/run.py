"""Ties the nodes of a plan's or a result's graph to the run behind it."""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from loopdag.compiler.machine import Table
from loopdag.dag.graph import ROUTING, graph_of
from loopdag.dag.identity import Minors, Node, Quadrature
from loopdag.dag.plan import Plan
from loopdag.inputs.arrays import as_doubles
from loopdag.inputs.batch import Batch
from loopdag.inputs.origin import Origin
from loopdag.scheduler.run import run
from loopdag.scheduler.settings import Report, Settings
from loopdag.scheduler.values import Values

from . import inspection
from .atlas import Atlas
from .subject import PointIndex, Subject

Seen = TypeVar("Seen")

_atlas = lru_cache(maxsize=8)(Atlas)


def atlas_of(subject: Subject) -> Atlas:
    return _atlas(subject.graph(), subject.diagrams, subject.names, subject.written)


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


def _alone(origin: Origin, row: int) -> list[tuple[Plan, Table]]:
    found = origin.at(row)
    if any(x is None for x in found):
        raise ValueError(f"{origin.batch.name_of(row)} has no value: its input is not finite, or it is singular")
    return [x for x in found if x is not None]


def atlas_at(subject: Subject, origin: Origin, row: int) -> Atlas:
    """The graph of a single integral is that of the point, not the union over the batch."""
    return atlas_of(subject) if origin.diagrams else _atlas(graph_of(_alone(origin, row)[0][0]))


def _gathered(
    atlas: Atlas,
    origin: Origin,
    row: int,
    look: Callable[[Plan, Table], dict[Node, Seen]],
    negated: Callable[[Seen], Seen],
) -> dict[Node, Seen]:
    """What `look` finds in each diagram on its own, for the nodes of the graph."""
    found: dict[Node, Seen] = {}
    for k, (plan, table) in enumerate(_alone(origin, row)):
        for own, seen in look(plan, as_doubles(table)).items():
            if (node := atlas.node_of(own, k)) in atlas.graph:
                found.setdefault(node, seen)
                if mirror := atlas.graph.nodes[node]["recipe"].needs.get("mirror"):
                    found.setdefault(mirror, negated(seen))
    return found


def readings(atlas: Atlas, origin: Origin, row: int) -> dict[Node, inspection.Reading]:
    return _gathered(atlas, origin, row, inspection.readings, lambda reading: reading._replace(first=-reading.first))


def seconds(atlas: Atlas, origin: Origin, row: int) -> dict[Node, float]:
    """Nodes that follow by a shift or reversal of k are not timed."""
    known: dict[Plan, dict[Node, float]] = {}

    def once(plan: Plan, table: Table) -> dict[Node, float]:
        """Diagrams of one plan run the same programs."""
        if plan not in known:
            known[plan] = inspection.seconds(plan, table)
        return known[plan]

    rerouted = {user: 0.0 for _, user, kind in atlas.graph.edges(data="kind") if kind == ROUTING}
    return _gathered(atlas, origin, row, once, float) | rerouted


class Rerun(NamedTuple):
    """One integral of a graph, computed again at one point."""

    batch: Batch
    plan: Plan
    settings: Settings
    values: Values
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
    plan, table = _alone(origin, row)[diagram]
    if isinstance(node, Minors):
        return inspection.minors_at(plan, as_doubles(table), node)

    whole = inspection.reach(plan, table)
    plan, table = inspection.on_its_own(plan, table, node)
    settings, batch = replace(origin.settings, cache=None), Batch((), plan.columns, origin.batch.exact)
    if left := inspection.reach(plan, table):  # the same legs must count as on shell, though fewer chords are left
        settings = replace(settings, shell_tolerance=settings.shell_tolerance * float(whole / left))
    batch.add(slice(None), table[0], 1)
    return Rerun(batch, plan, settings, *run(plan, batch.read, 1, settings, "synchronous"))
