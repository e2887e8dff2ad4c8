"""What a scan computes: a process, or a plan with the settings that a process file would state."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from loopdag.files.process import LARGEST_MASS, Process, load_process
from loopdag.inputs.arguments import LARGEST_RTOL, SMALLEST_RTOL
from loopdag.inputs.scalars import real_number
from loopdag.plan import Plan

from .points import absolute_path

BEAMS = 2  # the first legs of a plan, as in the points of `rambo`


def _marked(plan: Plan, incoming: Iterable[Hashable]) -> tuple[bool, ...]:
    legs = list(plan.legs)
    names: list[Any] = [incoming] if isinstance(incoming, str) or not isinstance(incoming, Iterable) else list(incoming)
    if not names or any(isinstance(x, bool) or x not in legs or names.count(x) > 1 for x in names):
        raise ValueError(f"incoming is {incoming!r:.80}; it must list the incoming ones among the legs {legs!r}")
    return tuple(leg in names for leg in legs)


def processes_of(
    subject: Process | Plan | str | os.PathLike[str],
    mu2: float | None = None,
    rtol: float | None = None,
    sqrt_s: float | None = None,
    incoming: Iterable[Hashable] | None = None,
    all_may_be_incoming: bool = False,
) -> list[Process]:
    """The process to scan. A plan does not say which legs are incoming, so there may be two to try in turn.

    Momenta that sum to zero as they stand are then taken as `Plan.run` takes them, and others as a collision.
    """
    if isinstance(subject, Plan):
        beams = tuple(leg < min(BEAMS, len(subject.legs) - 1) for leg in range(len(subject.legs)))
        process = Process("", subject, beams, 1.0, 1e-8, None, None, pdg=((),) * len(beams))
    elif isinstance(subject, str | os.PathLike):
        process = load_process(absolute_path("process", subject))
    elif not isinstance(process := subject, Process):
        raise TypeError(f"process is {subject!r:.80}; it must be a Plan, a Process or the path of a process file")
    if mu2 is not None:
        process = replace(process, mu2=real_number("mu2", mu2, math.ulp(0), 1e300))
    if rtol is not None:
        process = replace(process, rtol=real_number("rtol", rtol, SMALLEST_RTOL, LARGEST_RTOL))
    if sqrt_s is not None:
        process = replace(process, sqrt_s=real_number("sqrt_s", sqrt_s, 1 / LARGEST_MASS, LARGEST_MASS))
    if incoming is not None:
        return [replace(process, incoming=_marked(process.plan, incoming))]
    if isinstance(subject, Plan) and all_may_be_incoming:
        return [replace(process, incoming=(True,) * len(process.incoming)), process]
    return [process]
