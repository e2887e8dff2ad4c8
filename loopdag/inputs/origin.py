"""Where a result came from, so that single points can be looked into afterwards."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from loopdag.dag.identity import Node
    from loopdag.dag.trace import Job
    from loopdag.scheduler.plans import Structure
    from loopdag.scheduler.rescue import Settings

    from .batch import Batch


@dataclass(frozen=True)
class Origin:
    """The batch refers to the user's arrays, and does not copy them."""

    batch: Batch
    settings: Settings
    source: Job | Structure  # the generic job of one integral, or a plan
    reused: frozenset[Node]  # the nodes of the result's graph that were read from the cache, at some point or all
    names: tuple[str, ...] = ()  # of a plan's diagrams

    def at(self, row: int) -> list[tuple[Job, NDArray[np.float64]] | None]:
        """For each diagram, its job at that point of the flattened batch, and its table of one row.

        The lines of a job are numbered within its diagram. None stands for a point that has no value.
        """
        from loopdag.dag.trace import Job
        from loopdag.nodes.shells import classify
        from loopdag.scheduler.plans import diagram_tables

        table, found = self.batch.read(row, row + 1).astype(float), list[Any]()
        if isinstance(self.source, Job):
            tables = [(self.source, table)]
        else:
            momenta = table[:, self.batch.columns.chords :].reshape(1, -1, 4)
            tables = diagram_tables(self.source, self.settings, momenta, table[:, self.batch.columns.mu2])
        for job, own in tables:
            patterns, _ = classify(own, job.columns, self.settings.shell_tolerance)
            found.append(next(((replace(job, pattern=pattern), own) for pattern in patterns), None))
        return found
