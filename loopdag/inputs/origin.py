"""Where a result came from, so that single points can be looked into afterwards."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from loopdag.compiler.machine import Table
from loopdag.dag.diagrams import Diagrams
from loopdag.dag.identity import Node
from loopdag.dag.plan import Plan
from loopdag.scheduler.run import Request, new_chunk
from loopdag.scheduler.settings import Settings

from .batch import Batch
from .parameters import Named


class Written(NamedTuple):
    """The legs and masses of a plan as its user wrote them, for the labels of pictures."""

    legs: tuple[tuple[Hashable, float | Named | None], ...]  # each name, with its squared mass
    places: tuple[tuple[tuple[int, ...], ...], ...]  # of the legs, by diagram and vertex
    mass2: tuple[tuple[complex | Named, ...], ...]  # by diagram and line


@dataclass(frozen=True)
class Origin:
    """The batch refers to the user's arrays, and does not copy them."""

    batch: Batch
    settings: Settings
    request: Request
    reused: frozenset[Node]  # the nodes of the result's graph that were read from the cache, at some point or all
    names: tuple[str, ...] = ()  # of a plan's diagrams
    written: Written | None = None

    @property
    def diagrams(self) -> Diagrams | None:
        return self.request if isinstance(self.request, Diagrams) else None

    def at(self, row: int) -> list[tuple[Plan, Table] | None]:
        """Each diagram on its own at that point of the flattened batch, and its table of one row.

        None stands for a point that has no value.
        """
        chunk = new_chunk(self.request, self.batch.read(row, row + 1), self.settings)
        every = range(len(chunk.plan.loops))
        return [next(((case.plan, chunk.table_of(k)) for case in chunk.cases(k)), None) for k in every]
