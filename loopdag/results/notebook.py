"""What a notebook shows of plans and results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from loopdag.drawing.style import counted
from loopdag.drawing.subject import Subject
from loopdag.drawing.tables import notebook_html
from loopdag.nodes.packing import components

from .report import Stats

SHOWN = 8  # rows of a table


class Loop(Protocol):
    """What is shown of a `Diagram`."""

    @property
    def name(self) -> str: ...
    @property
    def vertices(self) -> Sequence[Sequence[object]]: ...
    @property
    def mass2(self) -> Sequence[object]: ...
    @property
    def rank(self) -> int: ...


def _number(z: Any) -> str:
    """Also for mpmath numbers outside the range of doubles."""
    return "0" if z == 0 else f"{z:.6g}" if isinstance(z, complex) else z.context.nstr(z, 6)


def _largest(error: NDArray[np.float64]) -> str:
    return f"{float(np.max(error, initial=0)):.1e}"


def run_summary(stats: Stats) -> str:
    return (
        f"{counted(stats.points, 'point')}: {stats.rescued:,} rescued, {stats.flagged:,} flagged; "
        f"{counted(stats.computed, 'node value')} computed, {stats.reused:,} read from the cache"
    )


def diagrams_html(
    subject: Subject, head: str, diagrams: Sequence[Loop], errors: Sequence[NDArray[np.float64]] = ()
) -> str:
    """One row a diagram. After a run, `errors` has those of at least the first `SHOWN` diagrams."""
    table = [["diagram", "legs", "squared masses", "rank"] + ["largest error"] * bool(errors)]
    for k, diagram in enumerate(diagrams[:SHOWN]):
        masses = ", ".join(f"{m:g}" if isinstance(m, float | complex) else str(m) for m in diagram.mass2)
        legs = ", ".join(" + ".join(map(str, vertex)) or "none" for vertex in diagram.vertices)
        table.append([diagram.name, legs, masses, str(diagram.rank)])
        table[-1] += [_largest(errors[k])] if errors else []
    return notebook_html(subject, head, table, len(diagrams))


def tensor_html(
    subject: Subject, stats: Stats, rank: int, parts: Sequence[NDArray[np.complex128]], error: NDArray[np.float64]
) -> str:
    """One row a packed component, at the first point."""
    head, indices = f"Rank {rank}, largest error {_largest(error)}. {run_summary(stats)}", components(rank)
    if not stats.points:
        return notebook_html(subject, head, [], 0)
    table = [["indices" + ", first point" * (stats.points > 1), "finite", "1/ε", "1/ε²"]]
    for k, index in enumerate(indices[:SHOWN]):
        table.append(["".join(map(str, index)) or "-", *(_number(part.flat[k]) for part in parts[:3])])
    return notebook_html(subject, head, table, len(indices))
