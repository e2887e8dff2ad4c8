"""Passarino-Veltman coefficients by their LoopTools names, on arrays or on one point of plain numbers."""

from __future__ import annotations

import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.plan import Coefficients, Plan
from loopdag.inputs.arguments import (
    LARGEST_RTOL,
    SMALLEST_RTOL,
    Folder,
    Scheduler,
    check_scheduler,
    checked_settings,
    highest_rank,
)
from loopdag.inputs.scalars import whole_number
from loopdag.integrals import LEGS, NOT_FOUR_DIMENSIONAL, batch_of_invariants, beyond_four_dimensions
from loopdag.nodes.coefficients import Coefficient, of_rank
from loopdag.nodes.columns import Columns
from loopdag.nodes.outcome import PARTS
from loopdag.results.report import warn
from loopdag.scheduler.one_point import evaluate_one
from loopdag.scheduler.run import run
from loopdag.scheduler.values import as_mpmath

Value = complex | NDArray[np.complex128]  # of plain numbers, or of arrays


class SameForAllPoints(TypedDict, total=False):
    """The keywords that take no arrays."""

    part: Literal["finite", "pole1", "pole2", "uv", "error"]
    rtol: float
    digits: int | None
    scheduler: Scheduler | None
    cache: Folder | None


class Options(SameForAllPoints, total=False):
    """The keywords of every function in `loopdag.looptools`."""

    mu2: ArrayLike


DEFAULTS: dict[str, Any] = {
    "mu2": 1.0,
    "part": "finite",
    "rtol": 1e-8,
    "digits": None,
    "scheduler": None,
    "cache": None,
}
CHOICES = (*PARTS, "error")
LOOPTOOLS_RANK = {1: 2, 2: 3, 3: 4, 4: 5, 5: 4, 6: 4}  # up to which LoopTools has names, by the number of lines
LETTERS = "abcdef"
WEIGHT_ROUNDING = 2.0**-53  # a coefficient is its integral times a weight, which rounds once more


def highest_coefficient_rank(lines: int) -> int:
    """Above it, pentagons and hexagons have poles that their rules leave out."""
    return lines if lines >= 5 else highest_rank(lines)


@cache
def named(lines: int, rank: int) -> Mapping[str, Coefficient]:
    """All coefficients up to a rank, in LoopTools' order. The derivatives of bubbles come last."""
    plain = [c for r in range(rank + 1) for c in of_rank(lines, r)]
    derivatives = [replace(c, derivative=True) for c in plain if lines == 2]
    prefix = LETTERS[lines - 1] * 2
    return {
        "d" * c.derivative + prefix + ("00" * c.pairs + "".join(map(str, c.indices)) or "0"): c
        for c in plain + derivatives
    }


def coefficient_named(name: str, n: int) -> Coefficient:
    known = named(n, highest_coefficient_rank(n))
    if not isinstance(name, str) or name not in known:
        near = difflib.get_close_matches(str(name).lower(), known, 1, 0) if isinstance(name, str) else []
        same = [x for x in known if sorted(x) == sorted(str(name).lower())]
        raise (ValueError if isinstance(name, str) else TypeError)(
            f"the coefficient is {name!r}; it must be a name such as {(same or near or list(known))[0]!r}, "
            f"with indices in rising order, from 0 to {n - 1}, up to rank {highest_coefficient_rank(n)}"
        )
    return known[name]


def checked_part(part: object) -> int:
    if not isinstance(part, str) or part not in CHOICES:
        raise ValueError(f"part is {part!r}; it must be one of {', '.join(map(repr, CHOICES))}")
    return CHOICES.index(part)


def one(name: str, momenta: Sequence[ArrayLike], masses: Sequence[ArrayLike], options: Options) -> Value:
    """The coefficient of this name."""
    return _values((coefficient_named(name, len(masses)),), momenta, masses, options)[0]


def every(
    rank: int | None, momenta: Sequence[ArrayLike], masses: Sequence[ArrayLike], options: Options
) -> dict[str, Value]:
    """All coefficients up to a rank, by default those that LoopTools has."""
    n = len(masses)
    if rank is None:
        wanted = {name: c for name, c in named(n, LOOPTOOLS_RANK[n]).items() if name != "dbb111"}
    else:
        wanted = dict(named(n, whole_number("rank", rank, 0, highest_coefficient_rank(n), f" for {n} lines")))
    return dict(zip(wanted, _values(tuple(wanted.values()), momenta, masses, options)))


@lru_cache(maxsize=1024)
def plan_of(n: int, coefficients: tuple[Coefficient, ...]) -> Plan:
    return Plan.of_one_loop(Columns(n, has_chords=False, has_invariants=True), Coefficients(coefficients))


def _values(
    wanted: tuple[Coefficient, ...], momenta: Sequence[ArrayLike], masses: Sequence[ArrayLike], given: Options
) -> list[Value]:
    options: dict[str, Any] = {**DEFAULTS, **given}
    if len(options) > len(DEFAULTS):
        unknown = next(name for name in given if name not in DEFAULTS)
        raise TypeError(f"{unknown}= is no keyword of this function; it takes {', '.join(DEFAULTS)}")
    plan, part, rtol = plan_of(len(masses), wanted), checked_part(options["part"]), options["rtol"]
    plain = options["digits"] is options["scheduler"] is options["cache"] is None and isinstance(rtol, float)
    if plain and len(masses) < 6 and SMALLEST_RTOL <= rtol <= LARGEST_RTOL:
        row = _plain_row(plan.columns, momenta, masses, options["mu2"])
        if row is not None and (found := evaluate_one(plan, row, rtol, part)) is not None:
            if part == len(PARTS):
                return [error + WEIGHT_ROUNDING for error in found]
            return [x * c.weight for x, c in zip(found, wanted)]
    return _on_arrays(plan, wanted, momenta, masses, part, options)


def _plain_row(columns: Columns, momenta: Sequence[Any], masses: Sequence[Any], mu2: Any) -> list[float] | None:
    """The row of the table of points, if all arguments are valid plain numbers. The rest needs the full checks."""
    n = columns.lines
    for x in (mu2, *momenta):
        if not (isinstance(x, float) or type(x) is int) or not abs(x) < 1e300:
            return None
    row = [mu2]
    for m in masses:
        if not (isinstance(m, (float, complex)) or type(m) is int) or not abs(m.real) < 1e300 or m.imag > 0:
            return None
        row += (m.real, m.imag)
    s = [0.0] * n**2
    for x, (i, j) in zip(momenta, LEGS[n].values()):
        s[n * i + j] = s[n * j + i] = x
    return row + s if 0 < mu2 < math.inf else None


def _weighted(values: NDArray[Any], weight: float) -> NDArray[Any]:
    if values.dtype == object:
        from mpmath import fmul

        return np.frompyfunc(lambda x: fmul(x, weight, exact=True), 1, 1)(values)
    if weight != 1:
        parts = values.view(float)
        parts *= weight
    return values


def _on_arrays(
    plan: Plan,
    wanted: Sequence[Coefficient],
    momenta: Sequence[ArrayLike],
    masses: Sequence[ArrayLike],
    part: int,
    options: dict[str, Any],
) -> list[Value]:
    settings = checked_settings(options["rtol"], options["digits"]).with_cache(options["cache"])
    check_scheduler(options["scheduler"])
    batch = batch_of_invariants(momenta, masses, options["mu2"], settings, len(wanted))

    def read(start: int, stop: int) -> NDArray[Any]:
        if (wrong := beyond_four_dimensions(plan.columns, table := batch.read(start, stop))).any():
            raise ValueError(f"at {batch.name_of(start + int(wrong.argmax()))}, {NOT_FOUR_DIMENSIONAL}")
        return table

    values, report = run(plan, read, batch.count, settings, options["scheduler"])
    warn(batch, report, settings)
    if part == len(PARTS):
        columns = list(as_mpmath(values.errors) if settings.digits else values.errors + WEIGHT_ROUNDING)
    else:
        columns = [_weighted(values.part(part, k), c.weight) for k, c in enumerate(wanted)]
    if not batch.shape:
        return [np.asarray(x).item() for x in columns]
    return [x.reshape(batch.shape) for x in columns]
