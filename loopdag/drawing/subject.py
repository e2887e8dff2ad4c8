"""All that drawing knows of a plan or a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import networkx as nx

    from loopdag.dag.diagrams import Diagrams
    from loopdag.inputs.origin import Origin, Written

PointIndex = int | tuple[int, ...]  # of one point in a batch


@dataclass(frozen=True)
class Subject:
    """A graph, the diagrams that name its nodes, and the run behind it."""

    graph: Callable[[], nx.DiGraph]  # a large one takes seconds, so it is built after the arguments are checked
    diagrams: Diagrams | None = None  # None for a single integral
    names: tuple[str, ...] = ()  # of the diagrams
    origin: Origin | None = None  # None before a run, and for Dask arrays, whose points stay in their blocks
    has_run: bool = True
    written: Written | None = None  # the legs and masses of the diagrams
