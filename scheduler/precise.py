"""One point in as many bits as it takes, and as a limit where the recursion divides by an exact zero."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import gmpy2
from gmpy2 import mpfr

from loopdag.compiler import multiprecision
from loopdag.compiler.listing import Listing, listing
from loopdag.dag.trace import Job, trace
from loopdag.nodes.outcome import Outcome

Point = Sequence[Fraction]

SPARE_BITS = 32  # what an ordinary point may lose at the first attempt
MOST_BITS_LOST = 4096
ZERO_BITS = 200  # an integral is zero if it is still lost in rounding this far below the accuracy asked for
LIMIT_ATTEMPTS = 3
# The second step of a limit is 2**-NEARER of the first. Even at a threshold, where values approach their limit like a
# square root, the second is then off by less than a sixteenth of the gap between the two.
NEARER = 12


class Request(NamedTuple):
    job: Job
    head_start: Job  # the same with supplied leaves, to try first
    accuracy: int  # the goal is a relative error of 2**-accuracy


def _coarse(bits: int) -> int:
    """Rounded up to one of few precisions, so that points share a tape."""
    step = 1 << max(bits.bit_length() - 3, 5)
    return -(-bits // step) * step


def first_bits(accuracy: int) -> int:
    return _coarse(max(accuracy, 100) + SPARE_BITS)


@dataclass(frozen=True)
class Value:
    """One integral: for each part, real and imaginary parts in turn. The error is relative, or NaN."""

    parts: list[list[Any]]
    error: Any

    @property
    def size(self) -> Any:
        return max(abs(x) for part in self.parts for x in part)

    def zero(self) -> Value:
        return Value([[mpfr(0)] * len(part) for part in self.parts], mpfr(0))


@lru_cache(maxsize=8)
def _listing(job: Job, bits: int) -> tuple[Listing, list[Outcome], list[int]]:
    traced = trace(job, multiprecision.precision_of(bits))
    results = [p for outcome in traced.outcomes for part in (*outcome.parts, [outcome.error]) for p in part]
    return listing(traced.tape, results), traced.outcomes, results


def _evaluate(job: Job, point: Point, bits: int) -> list[Value]:
    steps, outcomes, results = _listing(job, bits)
    at = dict(zip(results, multiprecision.run(steps, multiprecision.precision_of(bits), point, results)))
    return [Value([[at[p] for p in part] for part in outcome.parts], at[outcome.error]) for outcome in outcomes]


def _natural_sizes(job: Job, point: Point) -> list[Any]:
    """What dimensional analysis expects of each integral."""
    columns = job.columns
    squares = [*point[columns.masses : columns.chords], *point[columns.invariants : columns.tails]]
    squares += [x * x for x in point[columns.chords : columns.invariants]]
    largest = max(map(abs, squares)) or Fraction(1)
    unit = gmpy2.sqrt(mpfr(gmpy2.mpq(largest.numerator, largest.denominator)))
    return [unit**target.mass_dimension for target in job.targets]


def _converged(job: Job, point: Point, accuracy: int, bits: int) -> tuple[list[Value], int]:
    """Raise the precision until the error is below 2**-accuracy, for as long as that helps."""
    goal, natural, before = gmpy2.exp2(-accuracy), _natural_sizes(job, point), None
    while True:
        bits = _coarse(bits)
        values, absolute = _evaluate(job, point, bits), []
        for k, value in enumerate(values):
            absolute.append(value.error * value.size)
            if value.error > 1 and absolute[k] < natural[k] * gmpy2.exp2(-accuracy - ZERO_BITS):
                values[k] = value.zero()
        missing = [k for k, value in enumerate(values) if not value.error <= goal]
        # An error that is not finite, or does not fall with the precision, is not one of rounding.
        curable = [k for k in missing if absolute[k] < (mpfr("inf") if before is None else before[k] / 2**16)]
        if not curable or len(curable) < len(missing) or bits > accuracy + MOST_BITS_LOST:
            return values, bits
        # A value that is all error says nothing of its size. Then go by what is natural, and past that, double.
        losses = [values[k].error if values[k].error < 1 else absolute[k] / natural[k] for k in curable]
        lacking = [int(gmpy2.log2(loss / goal)) + SPARE_BITS if loss > goal else bits for loss in losses]
        bits, before = bits + min(max(lacking), 2 * bits), absolute


def _limit(job: Job, point: Point, accuracy: int, bits: int) -> list[Value]:
    """Approach the point from two directions, at two distances. The limit exists if the values agree."""
    natural, distance, worst_before = _natural_sizes(job, point), max(accuracy, 30) + 4, mpfr("inf")
    for attempt in range(LIMIT_ATTEMPTS):
        far, bits = _converged(replace(job, move=1), [*point, Fraction(1, 2**distance)], accuracy + 4, bits)
        near, bits = _converged(
            replace(job, move=2), [*point, Fraction(1, 2 ** (distance + NEARER))], accuracy + 4, bits
        )
        values = []
        for a, b, scale in zip(far, near, natural):
            gap = max(abs(x - y) for p, q in zip(a.parts, b.parts) for x, y in zip(p, q))
            if not b.size or (attempt and b.size < min(a.size / 2**4, scale * gmpy2.exp2(-distance))):
                values.append(b.zero() if b.error < 1 else b)
            else:
                values.append(Value(b.parts, gap / b.size / 16 + a.error + b.error))
        worst = max(value.error if value.error == value.error else mpfr("inf") for value in values)
        if worst <= gmpy2.exp2(-accuracy) or not worst < worst_before / 2**8:
            break
        worst_before, distance, bits = worst, 2 * distance, 3 * bits // 2
    # Values that do not settle belong to a singularity, however near each other they lie.
    settled = gmpy2.exp2(-min(accuracy, 20))
    return [value if value.error <= settled else replace(value, error=mpfr("nan")) for value in values]


def solve(request: Request, point: Point) -> list[Value]:
    """The integrals of a job to the accuracy asked for, or as near as can be had."""
    job, head_start, accuracy = request
    goal, bits = gmpy2.exp2(-accuracy), first_bits(accuracy)
    with gmpy2.context(precision=64):
        if head_start != job:
            values = _evaluate(head_start, point, bits)
            if all(value.error <= goal for value in values):
                return values
        point = point[: job.columns.width]
        values, _ = _converged(job, point, accuracy, bits)
        if all(value.error <= goal for value in values):
            return values
        limits = _limit(job, point, accuracy, bits + accuracy)
        return [value if value.error <= goal else limit for value, limit in zip(values, limits)]
