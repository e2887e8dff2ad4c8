"""One diagram on a batch of points: the tensor integral, and the scalar functions A0 to D0."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.identity import MOST_LINES
from loopdag.dag.plan import Plan, Tensors
from loopdag.dask_calls import accepts_dask
from loopdag.inputs.arguments import (
    SHELL_TOLERANCE,
    Folder,
    Scheduler,
    check_scheduler,
    checked_method,
    checked_rank,
    checked_settings,
)
from loopdag.inputs.arrays import (
    Parts,
    as_array,
    as_doubles,
    broadcast_shape,
    first_where,
    real_values,
    squared_masses,
    squared_scale,
)
from loopdag.inputs.batch import Batch
from loopdag.inputs.named_axes import by_name
from loopdag.inputs.scalars import whole_number
from loopdag.momenta import CONSERVATION
from loopdag.nodes.columns import Columns
from loopdag.results.result import Result, reported_result
from loopdag.scheduler.chunk import ContradictoryInvariants
from loopdag.scheduler.run import run
from loopdag.scheduler.settings import Settings

HIGHEST_TILDE = 4
# The graph grows with every power and dimension. These limits keep its tracing within seconds.
HIGHEST_SHIFT = 8
MOST_EXTRA_POWERS = 8
MOST_SHIFTED_LINES = 4


def _run(batch: Batch, plan: Plan, settings: Settings, scheduler: Scheduler | None, cache: Folder | None) -> Result:
    try:
        values, report = run(plan, batch.read, batch.count, settings.with_cache(cache), scheduler)
    except ContradictoryInvariants as fault:
        raise ValueError(
            f"invariants at {batch.name_of(fault.point)} are not those of the chords; "
            "invariants[i, j] must be (q[i] - q[j])^2"
        ) from None
    return reported_result(batch, plan, settings, values, report)


@accepts_dask
def integral(
    chords: ArrayLike,
    mass2: ArrayLike,
    rank: int,
    mu2: ArrayLike = 1.0,
    *,
    rtol: float = 1e-8,
    digits: int | None = None,
    invariants: ArrayLike | None = None,
    shell_tolerance: float = SHELL_TOLERANCE,
    powers: ArrayLike | None = None,
    shift: int = 0,
    ktilde2: int = 0,
    method: str = "default",
    rescue: bool = True,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
    fuse: bool = True,
) -> Result:
    """The integral of k^mu1 ... k^muR / prod_j ((k - q_j)^2 - m_j^2), for all ranks up to R = `rank`.

    Args:
        chords: The q_j, of shape (..., n, 4), as (E, px, py, pz). `loopdag.chords` makes them from momenta.
        mass2: The squared masses, of shape (..., n). A width enters as m^2 - i m Gamma.
        rank: The highest rank.
        mu2: The squared scale of dimensional regularisation. Leading axes of all arrays broadcast.
        rtol: The accuracy asked for, relative to the largest entry of each rank.
        digits: Ask for this many digits instead, as mpmath numbers. Inputs may then be strings or fractions.
        invariants: The (q_i - q_j)^2, of shape (..., n, n), to say outright which legs are on shell.
        shell_tolerance: Without `invariants`, (q_i - q_j)^2 is snapped to 0, m_i^2 or m_j^2 if it lies within
            this times `|q_i - q_j| max|q|`.
        powers: The power of each line's denominator: n whole numbers, the same for all points. Zero leaves a line out.
        shift: Integrate in 4 + 2 shift - 2 eps dimensions. For up to four lines.
        ktilde2: A power of the square of the (-2 eps)-dimensional loop momentum, to put in the numerator.
        method: "paper" reduces pentagons by the master formula, which divides by their Gram determinant.
        rescue: If false, points that miss `rtol` in doubles are only flagged.
        scheduler: "threads" (the default), "synchronous", "processes" or a `dask.distributed.Client`.
        cache: A folder in which runs, also of other processes, leave results for each other.
        fuse: If false, every node of the graph is a Dask task of its own. The values are the same.
    """
    settings = checked_settings(rtol, digits, shell_tolerance, rescue, fuse)
    method, exact = checked_method(method), digits is not None
    check_scheduler(scheduler)
    q, m2 = as_array("chords", chords, exact), as_array("mass2", mass2, exact)
    scale = as_array("mu2", mu2, exact)
    if q.ndim < 2 or q.shape[-1] != 4:
        raise ValueError(f"chords has shape {q.shape}; it must be (..., n, 4), one (E, px, py, pz) for each line")
    n = q.shape[-2]
    if not 1 <= n <= MOST_LINES:
        raise ValueError(f"chords has shape {q.shape}, so {n} lines; a loop has from 1 to {MOST_LINES}")
    if m2.shape[-1:] != (n,):
        raise ValueError(f"mass2 has shape {m2.shape}; it must be (..., {n}), one squared mass for each of the chords")
    rank = checked_rank(rank, n)
    tilde = whole_number("ktilde2", ktilde2, 0, HIGHEST_TILDE)
    each = _checked_powers(powers, n)
    kept = [i for i in range(n) if each[i]]
    raised, shift = tuple(each[i] for i in kept) * (max(each) > 1), _checked_shift(shift, len(kept), tilde)
    shapes = {"chords": q.shape[:-2], "mass2": m2.shape[:-1], "mu2": scale.shape}
    if invariants is not None:
        s = as_array("invariants", invariants, exact)
        if s.shape[-2:] != (n, n):
            raise ValueError(f"invariants has shape {s.shape}; it must be (..., {n}, {n}), the (q[i] - q[j])^2")
        shapes["invariants"] = s.shape[:-2]

    masses, q = squared_masses("mass2", m2, exact), real_values("chords", q, exact)
    if not kept:  # without any denominator it is scaleless, as is a massless tadpole
        masses, q, invariants = Parts(np.zeros(1), None), np.zeros((1, 4)), None
    elif len(kept) < n:
        masses, q = Parts(masses.re[..., kept], None if masses.im is None else masses.im[..., kept]), q[..., kept, :]

    n = q.shape[-2]
    columns = Columns(n, has_invariants=invariants is not None)
    batch = Batch.checked(broadcast_shape(shapes), columns, [rank], settings)
    batch.add([columns.mu2], squared_scale(scale, exact))
    for k, part in enumerate(masses):
        batch.add(slice(columns.masses + k, columns.chords, 2), part, 1)
    batch.add(slice(columns.chords, columns.invariants), q, 2)
    if invariants is not None:
        s = real_values("invariants", s, exact)
        for i, j in combinations_with_replacement(range(n), 2):
            batch.add(
                [columns.invariants + n * i + j, columns.invariants + n * j + i], _symmetric_entry(s, kept[i], kept[j])
            )
    plan = Plan.of_one_loop(columns, Tensors(rank, tilde, raised, shift), method)
    return _run(batch, plan, settings, scheduler, cache)


def _checked_powers(powers: ArrayLike | None, n: int) -> tuple[int, ...]:
    if powers is None:
        return (1,) * n
    listed = np.asarray(powers, object)
    if listed.shape != (n,):
        raise ValueError(f"powers is {reprlib.repr(powers)}; it must be {n} whole numbers, one for each of the chords")
    each = tuple(whole_number(f"powers[{i}]", x, 0, 1 + MOST_EXTRA_POWERS) for i, x in enumerate(listed))
    if sum(each) > (most := (lines := n - each.count(0)) + MOST_EXTRA_POWERS):
        raise ValueError(f"powers is {list(each)}; for {lines} lines their sum must be at most {most}")
    return each


def _checked_shift(value: int, n: int, tilde: int) -> int:
    shift = whole_number("shift", value, 0, HIGHEST_SHIFT, ", for 4 + 2 shift - 2 eps dimensions")
    if shift and n > MOST_SHIFTED_LINES:
        raise ValueError(
            f"shift is {shift} for {n} lines; it is for up to {MOST_SHIFTED_LINES}, because the six-dimensional "
            "pentagon is a new function, which does not reduce to boxes"
        )
    if shift and tilde:
        raise ValueError(f"shift is {shift} and ktilde2 is {tilde}; ktilde2 is defined for shift=0 only")
    return shift


def _symmetric_entry(s: NDArray[Any], i: int, j: int) -> NDArray[Any]:
    entry, mirrored = s[..., i, j], s[..., j, i] if i != j else 0
    with np.errstate(invalid="ignore"):
        gap = np.asarray(abs(entry - mirrored))
        if (k := first_where(lambda x: x, np.asarray((gap > 1e-12 * abs(entry)) & (gap < np.inf)))) is not None:
            raise ValueError(
                f"invariants[..., {i}, {j}] is {entry.flat[k]}; the matrix must be symmetric, with a zero diagonal"
            )
        return np.where(gap < np.inf, entry, np.nan)


# LoopTools' momentum arguments for each number of lines, and the pairs of lines that they stand for.
LEGS: dict[int, dict[str, tuple[int, int]]] = {
    1: {},
    2: {"p1": (0, 1)},
    3: {"p1": (0, 1), "p2": (1, 2), "p12": (0, 2)},
    4: {"p1": (0, 1), "p2": (1, 2), "p3": (2, 3), "p4": (0, 3), "p12": (0, 2), "p23": (1, 3)},
    5: {"p1": (0, 1), "p2": (1, 2), "p3": (2, 3), "p4": (3, 4), "p5": (0, 4)}
    | {"p12": (0, 2), "p23": (1, 3), "p34": (2, 4), "p45": (0, 3), "p51": (1, 4)},
    6: {"p1": (0, 1), "p2": (1, 2), "p3": (2, 3), "p4": (3, 4), "p5": (4, 5), "p6": (0, 5)}
    | {"p12": (0, 2), "p23": (1, 3), "p34": (2, 4), "p45": (3, 5), "p56": (0, 4), "p61": (1, 5)}
    | {"p123": (0, 3), "p234": (1, 4), "p345": (2, 5)},
}
NOT_FOUR_DIMENSIONAL = "no six momenta in four dimensions have these invariants; check their order, and give all digits"


def beyond_four_dimensions(columns: Columns, table: NDArray[Any]) -> NDArray[np.bool_]:
    """The rows whose invariants need a fifth dimension, by more than the rounding of single precision."""
    if (n := columns.lines) < 6:
        return np.zeros(len(table), bool)
    s = as_doubles(table[:, columns.invariants : columns.low_words])
    s = np.where(np.isfinite(s).all(axis=1, keepdims=True), s, 0).reshape(-1, n, n)
    sizes = abs(np.linalg.eigvalsh(s[:, :1, 1:] / 4 + s[:, 1:, :1] / 4 - s[:, 1:, 1:] / 4))
    return sizes.min(axis=1) > CONSERVATION * sizes.max(axis=1)


def batch_of_invariants(
    momenta: Sequence[ArrayLike], masses: Sequence[ArrayLike], mu2: ArrayLike, settings: Settings, scalars: int = 1
) -> Batch:
    """Points that are given as in LoopTools, with room for so many scalar results."""
    exact, n = settings.digits is not None, len(masses)
    named = dict(zip(LEGS[n], momenta)) | {f"m{i + 1}": m for i, m in enumerate(masses)} | {"mu2": mu2}
    arrays = {name: as_array(name, value, exact) for name, value in by_name(named).items()}
    columns = Columns(n, has_chords=False, has_invariants=True)
    shape = broadcast_shape({name: x.shape for name, x in arrays.items()})
    batch = Batch.checked(shape, columns, [0] * scalars, settings)
    batch.add([columns.mu2], squared_scale(arrays["mu2"], exact))
    for i in range(n):
        for k, part in enumerate(squared_masses(f"m{i + 1}", arrays[f"m{i + 1}"], exact)):
            batch.add([columns.masses + 2 * i + k], part)
    for name, (i, j) in LEGS[n].items():
        where = [columns.invariants + n * i + j, columns.invariants + n * j + i]
        batch.add(where, real_values(name, arrays[name], exact))
    return batch


def _scalar(
    momenta: list[ArrayLike],
    masses: list[ArrayLike],
    mu2: ArrayLike,
    rtol: float,
    digits: int | None,
    scheduler: Scheduler | None,
    cache: Folder | None,
) -> Result:
    settings = checked_settings(rtol, digits)
    check_scheduler(scheduler)
    batch = batch_of_invariants(momenta, masses, mu2, settings)
    return _run(batch, Plan.of_one_loop(batch.columns, Tensors(0)), settings, scheduler, cache).full()


@accepts_dask
def A0(
    m1: ArrayLike,
    *,
    mu2: ArrayLike = 1.0,
    rtol: float = 1e-8,
    digits: int | None = None,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
) -> Result:
    """The scalar tadpole. As in LoopTools, every argument is a square. The keywords are those of `integral`."""
    return _scalar([], [m1], mu2, rtol, digits, scheduler, cache)


@accepts_dask
def B0(
    p1: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    *,
    mu2: ArrayLike = 1.0,
    rtol: float = 1e-8,
    digits: int | None = None,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
) -> Result:
    """The scalar bubble, of p^2 and the squared masses. All arguments broadcast."""
    return _scalar([p1], [m1, m2], mu2, rtol, digits, scheduler, cache)


@accepts_dask
def C0(
    p1: ArrayLike,
    p2: ArrayLike,
    p12: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    *,
    mu2: ArrayLike = 1.0,
    rtol: float = 1e-8,
    digits: int | None = None,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
) -> Result:
    """The scalar triangle, of p1^2, p2^2, (p1 + p2)^2 and the squared masses. Leg 1 joins lines 1 and 2."""
    return _scalar([p1, p2, p12], [m1, m2, m3], mu2, rtol, digits, scheduler, cache)


@accepts_dask
def D0(
    p1: ArrayLike,
    p2: ArrayLike,
    p3: ArrayLike,
    p4: ArrayLike,
    p12: ArrayLike,
    p23: ArrayLike,
    m1: ArrayLike,
    m2: ArrayLike,
    m3: ArrayLike,
    m4: ArrayLike,
    *,
    mu2: ArrayLike = 1.0,
    rtol: float = 1e-8,
    digits: int | None = None,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
) -> Result:
    """The scalar box, of the four squared legs, (p1 + p2)^2, (p2 + p3)^2 and the squared masses."""
    return _scalar([p1, p2, p3, p4, p12, p23], [m1, m2, m3, m4], mu2, rtol, digits, scheduler, cache)
