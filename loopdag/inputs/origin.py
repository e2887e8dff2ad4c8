"""Where a result came from, so that single points can be looked into afterwards."""

from __future__ import annotations

from dataclasses import dataclass

from loopdag.compiler.machine import Table
from loopdag.dag.diagrams import Diagrams
from loopdag.dag.identity import Node
from loopdag.dag.plan import Plan
from loopdag.scheduler.run import Request, new_chunk
from loopdag.scheduler.settings import Settings

from .batch import Batch


@dataclass(frozen=True)
class Origin:
    """The batch refers to the user's arrays, and does not copy them."""

    batch: Batch
    settings: Settings
    request: Request
    reused: frozenset[Node]  # the nodes of the result's graph that were read from the cache, at some point or all
    names: tuple[str, ...] = ()  # of a plan's diagrams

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
