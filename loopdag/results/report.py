"""What a run tells its user: its counts and its warnings."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loopdag.nodes.shells.flags import ShellFlag

if TYPE_CHECKING:
    from loopdag.inputs.batch import Batch
    from loopdag.scheduler.settings import Report, Settings


class AccuracyWarning(RuntimeWarning):
    """Some points miss the accuracy asked for. Their `error` says by how much, unless the momenta are to blame."""


class OnShellWarning(RuntimeWarning):
    """A leg is nearly, but not exactly, on a mass shell that would change the IR poles, or its shell is in doubt."""


class CacheWarning(RuntimeWarning):
    """The cache could not be written. The results are not affected."""


@dataclass(frozen=True)
class Stats:
    """What a run did. A node value is one node of the graph at one point."""

    points: int  #: The number of points.
    computed: int  #: Node values computed, in all stages.
    reused: int  #: Node values read from the cache.
    stages: Mapping[str, int]  #: How many points each stage ran.
    rescued: int  #: Points that went past the first stage.
    flagged: int  #: Points that miss the accuracy asked for.
    nodes: int  #: Integrals in the graph.
    nodes_unshared: int  #: Integrals that the recursion would compute without sharing.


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


class Advice(NamedTuple):
    """What the caller of an entry point can do about each warning, in the names that this caller has."""

    near: str
    doubtful: str
    blurred: str = ".error does not hold that; digits= takes longer momenta"
    missed: str = "see .error"
    digits: str = "digits="


FOR_CHORDS = Advice(
    "if it is meant to be on shell, raise shell_tolerance to the accuracy of the momenta, or pass invariants=",
    "pass invariants= or use a plan with stated masses",
)
FOR_INVARIANTS = FOR_CHORDS._replace(near="give an on-shell invariant as exactly that mass, or as 0")
FOR_A_PLAN = Advice("if it is meant to be on shell, state the mass of each leg", "state the mass of each leg")

_OF_THE_CALLER = ContextVar[Advice | None]("advice", default=None)


@contextmanager
def advised(advice: Advice) -> Iterator[None]:
    """For whoever calls an entry point on behalf of a user who has other means."""
    token = _OF_THE_CALLER.set(advice)
    try:
        yield
    finally:
        _OF_THE_CALLER.reset(token)


def _messages(batch: Batch, report: Report, settings: Settings, advice: Advice) -> Iterator[tuple[str, type[Warning]]]:
    def at(rows: NDArray[np.int64]) -> str:
        first = batch.name_of(rows[0])
        return f"At {len(rows)} of {batch.count} points (first at {first})" if batch.count > 1 else f"At {first}"

    goal = f"{advice.digits}{settings.digits}" if settings.digits else f"rtol={settings.rtol:g}"
    if len(rows := report.found(ShellFlag.NEAR)):
        text = f"{at(rows)} a leg lies very near a mass shell that would change the IR poles; {advice.near}."
        yield text, OnShellWarning
    if len(rows := report.found(ShellFlag.DOUBTFUL)):
        yield (
            f"{at(rows)} a leg was put on a mass shell, or taken as zero, but it is off by more than rounding or has "
            f"a second shell within reach; to be sure of it, {advice.doubtful}.",
            OnShellWarning,
        )
    told = report.found(ShellFlag.NEAR, ShellFlag.DOUBTFUL)
    if len(rows := report.found(ShellFlag.BLURRED)) and len(rows := np.setdiff1d(rows, told)):
        yield (
            f"{at(rows)} the last digit of the momenta can change the integral by more than {goal}, as a leg is very "
            f"soft or collinear or a threshold is very near. {advice.blurred}.",
            AccuracyWarning,
        )
    if report.cache_fault:
        yield f"Results are not being cached in {report.cache_fault}.", CacheWarning
    if report.flagged:
        text = (
            f"{report.flagged} of {batch.count} points miss {goal}; {advice.missed}. It is infinite where the input "
            "is not finite, the integral is singular, or the value lies outside the range of doubles."
        )
        if len(rows := report.coulomb.rows):
            text += f" {at(rows)} it has the Coulomb singularity of two massive lines at their threshold."
        yield text, AccuracyWarning


def warn(batch: Batch, report: Report, settings: Settings, advice: Advice | None = None) -> None:
    """By default the advice is for a single integral."""
    if not (report.findings or report.flagged or report.cache_fault):
        return
    advice = _OF_THE_CALLER.get() or advice or (FOR_INVARIANTS if batch.columns.has_invariants else FOR_CHORDS)
    for text, category in _messages(batch, report, settings, advice):
        warnings.warn(text, category, _frames_inside())
