"""What a worker does for one chunk of a scan: get the points, compute, and write."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopdag.files.momentum_files import MomentumFile
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.shells.flags import ShellFlag
from loopdag.plan import Numerator, Plan
from loopdag.results.export import MEANINGS, plan_labels, side_by_side
from loopdag.scheduler.settings import Settings

from .parameters import Values, between
from .points import ArrayPoints, GeneratedPoints
from .store import Rows, Store, Tally, Variable

NO_VALUE = complex(np.nan, np.nan)


def variables(plan: Plan, amplitude_axes: dict[str, int] | None, weighted: bool, selected: bool) -> dict[str, Variable]:
    """In the order of writing."""
    found = {"momenta": Variable({"leg": len(plan.legs), "mu": 4}, np.float64, np.nan, "all incoming")}
    if weighted:
        found["weight"] = Variable({}, np.float64, np.nan, "the weight of the point")
    if selected:
        found["index"] = Variable({}, np.int64, -1, "the place of the event in its file, from 0")
    if amplitude_axes is None:
        each = {"diagram": len(plan.diagrams)}
        axes = each | {"component": len(plan_labels(plan)["component"][1])}
    else:
        each = axes = amplitude_axes
    found |= {part: Variable(axes, np.complex128, NO_VALUE, MEANINGS[part]) for part in PARTS}
    if amplitude_axes is not None:
        found["absolute_error"] = Variable(each, np.float64, np.inf, MEANINGS["absolute_error"])
    return found | {
        "error": Variable(each, np.float64, np.inf, MEANINGS["error"]),
        "flagged": Variable({}, np.bool_, True, "the point misses the accuracy asked for, or is not done"),
        "done": Variable({}, np.bool_, False, "the point is computed and stored"),
    }


@dataclass(frozen=True)
class ChunkJob:
    """All that a worker needs to compute and store any chunk of one scan."""

    plan: Plan
    source: GeneratedPoints | MomentumFile | None  # None if the points come with each task
    numerator: Numerator | None
    shape: tuple[int, ...]  # of the amplitude at one point
    mu2: float
    parameters: Values
    settings: Settings
    atol: float
    store: Store

    def __call__(self, number: int, given: NDArray[np.float64] | None) -> tuple[Tally, str | None]:
        """Returns the tally of what it computed, and what was wrong with the cache, of which the scan warns once."""
        self.store.check()
        (first, stop), carried = self.store.span(number), self.store.carried(number)
        start = first + (carried.tally.points if carried else 0)
        if self.source is not None:
            points = self.source.read(start, stop)
        else:
            points = ArrayPoints(np.asarray(given)).read(start - first, stop - first)
        momenta, weights, moved = points.momenta, points.weights, points.moved
        plan, settings, count = self.plan, self.settings, stop - start
        parameters = between(self.parameters, start, stop)
        call = plan._call(momenta, self.mu2, parameters, self.numerator, settings)
        call.batch.first = start
        values: dict[str, NDArray[np.number | np.bool_]]
        if self.numerator is None:
            results, report = plan._tensors(call, settings, "synchronous")
            values = side_by_side(results)
            good = values["error"] <= settings.rtol
        else:
            amplitude, report = plan._amplitude(call, self.atol, settings, "synchronous")
            values = {name: getattr(amplitude, name) for name in (*PARTS, "absolute_error", "error")}
            if values["error"].shape[1:] != self.shape:
                raise ValueError(
                    f"numerator has the shape {self.shape} at the first point, and {values['error'].shape[1:]} "
                    f"from point {start} on; its first axis must be the points, and the others must not change"
                )
            good = (values["error"] <= settings.rtol) | (values["absolute_error"] <= self.atol)
        flagged = np.logical_not(good.reshape(count, -1).all(axis=1))
        values |= {"momenta": momenta, "index": points.index, "flagged": flagged, "done": np.ones(count, bool)}
        values |= {name: x for name, x in parameters.items() if x.ndim}
        if weights is not None:
            values["weight"] = weights
        rescued, near_shell = (
            len(report.rescued),
            len(report.found(ShellFlag.NEAR, ShellFlag.DOUBTFUL, ShellFlag.BLURRED)),
        )
        tally = Tally(count, rescued, int(flagged.sum()), near_shell, report.computed, report.reused, moved)
        rows = Rows(values, tally)
        self.store.write(number, carried.plus(rows) if carried else rows)
        return tally, report.cache_fault
