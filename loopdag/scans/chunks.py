"""What a worker does for one chunk of a scan: get the points, compute, and write."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from loopdag.files.momentum_files import MomentumFile, Points
from loopdag.files.process import Process, leg_masses
from loopdag.momenta import check_threshold, flat_phase_space
from loopdag.nodes.outcome import PARTS
from loopdag.nodes.shells.flags import ShellFlag
from loopdag.plan import Numerator, Plan
from loopdag.results.export import MEANINGS, plan_labels, side_by_side
from loopdag.scheduler.settings import Settings

from .parameters import Values, between
from .store import Store, Tally, Variable

NO_VALUE = complex(np.nan, np.nan)
RANDOM_NUMBERS_A_PARTICLE = 4  # that `rambo` draws


@dataclass(frozen=True)
class GeneratedPoints:
    """Flat phase space. Any range of points can be made without those before it."""

    seed: int
    sqrt_s: float
    mass2: NDArray[np.float64]  # the beams first; with a first axis for the points, if a mass varies
    legs: tuple[int, ...]  # for each leg of the plan, its place in `mass2`

    @staticmethod
    def of(process: Process, seed: int, values: Values) -> GeneratedPoints:
        mend = "or read the points from a file of momenta"
        if process.sqrt_s is None:
            raise ValueError(f"the process has no sqrt_s, which generated points need; state it, {mend}")
        if (beams := sum(process.incoming)) != 2 or len(process.incoming) < 4:
            raise ValueError(
                f"the process is {beams} -> {len(process.incoming) - beams}; points are generated for two "
                f"incoming legs and two or more outgoing ones; mark them, {mend}"
            )
        masses = []
        for name, mass2 in leg_masses(process.plan, values).items():
            if mass2 is None:
                raise ValueError(f"the leg {name!r} has no mass, which generated points need; state it, {mend}")
            if not np.all((mass2 >= 0) & (mass2 < np.inf)):
                raise ValueError(f"the leg {name!r} has a squared mass that is negative or not finite; mend it, {mend}")
            masses.append(mass2)
        order = np.argsort(np.logical_not(process.incoming), kind="stable")
        table = np.stack(np.broadcast_arrays(*masses), axis=-1).astype(float)[..., order]
        check_threshold(process.sqrt_s, table[..., 2:], "the final state")
        check_threshold(process.sqrt_s, table[..., :2], "the beams")
        return GeneratedPoints(seed, process.sqrt_s, table, tuple(np.argsort(order).tolist()))

    def read(self, start: int, stop: int) -> Points:
        stream = np.random.PCG64(self.seed).advance(start * RANDOM_NUMBERS_A_PARTICLE * (len(self.legs) - 2))
        mass2 = self.mass2[start:stop] if self.mass2.ndim > 1 else self.mass2
        momenta, weights = flat_phase_space(stop - start, self.sqrt_s, mass2[..., 2:], mass2[..., :2], stream)
        return Points(momenta[:, self.legs], weights, 0.0)


def variables(plan: Plan, amplitude_axes: dict[str, int] | None, weighted: bool) -> dict[str, Variable]:
    """In the order of writing."""
    found = {"momenta": Variable({"leg": len(plan.legs), "mu": 4}, np.float64, np.nan, "all incoming")}
    if weighted:
        found["weight"] = Variable({}, np.float64, np.nan, "the weight of the point")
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
    source: GeneratedPoints | MomentumFile
    numerator: Numerator | None
    shape: tuple[int, ...]  # of the amplitude at one point
    mu2: float
    parameters: Values
    settings: Settings
    atol: float
    store: Store

    def __call__(self, number: int) -> tuple[Tally, str | None]:
        """Returns the tally, and what was wrong with the cache, if anything. The scan warns once, for all chunks."""
        self.store.check()
        start, stop = self.store.span(number)
        points = self.source.read(start, stop)
        momenta, weights, moved = points.momenta, points.weights, points.moved
        plan, settings, count = self.plan, self.settings, stop - start
        parameters = between(self.parameters, start, stop)
        call = plan._call(momenta, self.mu2, parameters, self.numerator, settings)
        call.batch.first = start
        values: dict[str, NDArray[np.inexact | np.bool_]]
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
        values |= {"momenta": momenta, "flagged": flagged, "done": np.ones(count, bool)}
        values |= {name: x for name, x in parameters.items() if x.ndim}
        if weights is not None:
            values["weight"] = weights
        rescued, near_shell = (
            len(report.rescued),
            len(report.found(ShellFlag.NEAR, ShellFlag.DOUBTFUL, ShellFlag.BLURRED)),
        )
        tally = Tally(count, rescued, int(flagged.sum()), near_shell, report.computed, report.reused, moved)
        self.store.write(number, values, tally)
        return tally, report.cache_fault
