"""What a run tells its user: its counts and its warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from types import FrameType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from loopdag.inputs.batch import Batch
    from loopdag.scheduler.settings import Report, Settings


class AccuracyWarning(RuntimeWarning):
    """Some points miss the accuracy asked for. Their `error` says by how much."""


class OnShellWarning(RuntimeWarning):
    """A leg is nearly, but not exactly, on a mass shell that would change the IR poles."""


class CacheWarning(RuntimeWarning):
    """The cache could not be written. The results are not affected."""


@dataclass(frozen=True)
class Stats:
    """What a run did. A node value is one node of the graph at one point."""

    points: int
    computed: int  # node values computed, in all stages
    reused: int  # node values read from the cache
    stages: Mapping[str, int]  # how many points each stage ran
    rescued: int  # points that went past the first stage
    flagged: int  # points that miss the accuracy asked for
    nodes: int  # integrals in the graph
    nodes_unshared: int  # integrals that the recursion would compute without sharing


def stats_of(batch: Batch, report: Report, nodes: tuple[int, int]) -> Stats:
    """`nodes` counts the integrals of the graph, with and without sharing."""
    counts = (report.computed, report.reused, dict(report.stages), len(report.rescued), report.flagged)
    return Stats(batch.count, *counts, *nodes)


def _frames_inside() -> int:
    """How many of the callers are our own, so that a warning points at the user's line."""
    frame: FrameType | None = sys._getframe(1)
    count = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("loopdag."):
        frame, count = frame.f_back, count + 1
    return count


def warn(batch: Batch, report: Report, settings: Settings) -> None:
    stacklevel = _frames_inside()
    if len(near := report.suspicious.rows):
        mend = (
            "give an on-shell invariant as exactly that mass, or as 0"
            if batch.columns.has_invariants
            else "if it is meant to be on shell, raise shell_tolerance to the accuracy of the momenta, "
            "or pass invariants="
        )
        warnings.warn(
            f"At {len(near)} of {batch.count} points (first at {batch.name_of(near[0])}) "
            f"a leg lies very near a mass shell that would change the IR poles; {mend}.",
            OnShellWarning,
            stacklevel,
        )
    if report.cache_fault:
        warnings.warn(f"Results are not being cached in {report.cache_fault}.", CacheWarning, stacklevel)
    if report.flagged:
        goal = f"digits={settings.digits}" if settings.digits else f"rtol={settings.rtol:g}"
        warnings.warn(
            f"{report.flagged} of {batch.count} points miss {goal}; see .error. It is infinite where the input "
            "is not finite, the integral is singular, or the value lies outside the range of doubles.",
            AccuracyWarning,
            stacklevel,
        )
