"""Diagrams that follow from another by a shift or reversal of k, once that other is finished."""

from __future__ import annotations

import numpy as np

from loopdag.dag.graph import graph_of
from loopdag.dag.plan import Follows
from loopdag.dag.trace import Following
from loopdag.nodes.outcome import PARTS

from .chunk import Chunk
from .execution import execute
from .schedule import schedule_of_following
from .tasks import HERE


def follow(chunk: Chunk, diagram: int, follows: Follows) -> int:
    """At all points. Returns how many node values were computed."""
    plan, values, graph = chunk.plan, chunk.values, graph_of(chunk.plan)
    own, first = plan.spans[diagram], plan.spans[follows.source].start
    ranks = range(own.stop - own.start)
    has_part = values.written[: len(PARTS), first : first + len(ranks)].T
    labels = {node.rank: graph.nodes[node]["label"] for node in graph.graph["followers"][diagram]}
    following = Following(
        tuple(map(tuple, has_part.tolist())),
        follows.sign,
        follows.same_line is not None,
        tuple(labels.get(rank, "") for rank in ranks),
        plan.owner,
    )
    columns = [values.errors[first : first + len(ranks)].T]
    columns += [values.block(part, first + rank) for rank, part in np.argwhere(has_part).tolist()]
    for line in follows.same_line or ():
        columns += [chunk.table[:, at + 4 * line :][:, :4] for at in (plan.columns.chords, plan.columns.low_words)]
    runner = HERE if chunk.runner.fuse else chunk.runner  # it is less work than sending the tensors
    schedule, table = schedule_of_following(following, chunk.precision, runner.fuse), np.hstack(columns)
    return execute(schedule, np.ascontiguousarray(table), np.arange(len(table)), values, runner, own.start)
