"""Where along the ray the samples lie: evenly in log|lambda| between the scales of a point, and ever wider outside.

All singularities have lo < log|lambda| < hi, and keep an angle from the ray. So the trapezoid rule in log|lambda|
converges like exp(-2 pi angle / step), but it has no ends. There are two ways to end it. Tables take about two thirds
as many samples beyond lo and hi, and a map serves any precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from loopdag.compiler import tail_rules
from loopdag.compiler.functions import HALF, exp, floor, not_a_number, real_log, real_sqrt, tail_rule_entry
from loopdag.compiler.number import UNIT, ZERO, Number, ldexp, number, precision, promoted, rough, rounded, size, where
from loopdag.compiler.programs.blocks import PARTIAL_SUMS
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, EXTENDED

MOST_SAMPLES_A_BIT = 64  # an ordinary point takes 1; past this, another precision does better
# The map starts this far outside all scales. Its corners are 1 - log 2 inside of that.
MARGIN = Fraction(7, 10)
TAIL = 3  # it is cut off where exp(-TAIL) epsilon is left, for the sake of logarithms


class Node(NamedTuple):
    modulus: Number
    spacing: Number  # of log|lambda|
    cut_off: Number = ZERO  # what lies beyond a last sample is at most this share of it


def has_tail_rules() -> bool:
    return precision() in (DOUBLE, EXTENDED, DOUBLE_DOUBLE)


def _ceiling(x: Number) -> Number:
    return -floor(-x)


def _exact(x: Number) -> Number:
    return rounded(promoted(x))


def _if_affordable(first: Number, count: Number) -> tuple[Number, Number]:
    affordable = MOST_SAMPLES_A_BIT * precision().bits - count
    return _exact(where(affordable, first, not_a_number())), _exact(where(affordable, count, 1))


@dataclass(frozen=True)
class GaussTails:
    """A Gauss rule stands for all samples from lo downwards, and another for all from hi upwards.

    Beyond them the integrand is a power series, with logarithms and square roots at most, and `tail_rules` are made for
    just those. Each of their nodes is a factor times the sample whose place it takes.
    """

    first: Number  # log|lambda| of the first sample, before its factor
    count: Number
    step: Number
    interleaved: Number  # trapezoid rules, where the step is shorter than that of any table
    lower: tuple[Number, Number]  # the first entry of a rule in the table, and the number of its nodes
    upper: tuple[Number, Number]

    def node(self, index: Number) -> Node:
        place = floor(rough(index) / self.interleaved)
        below, above = self.lower[1] - 1 - place, place + self.upper[1] - rough(self.count) / self.interleaved
        entry = where(below + 1, self.lower[0] + 2 * below, where(above + 1, self.upper[0] + 2 * above, 0))
        factor, weight = (tail_rule_entry(x, index.grade) for x in (entry, entry + 1))
        return Node(exp(self.first + index * self.step) * where(below + 1, factor, 1 / factor), self.step * weight)


def gauss_tails(lo: Number, hi: Number, longest_step: Number, branched: bool) -> GaussTails:
    """`branched` says whether lambda = 0 may be a branch point. Infinity is one of every box."""

    def rules_of(step: Fraction) -> list[Number]:
        places = tail_rules.place(step, branched) + tail_rules.place(step, True)
        return [rough(number(step)), *(rough(number(x)) for x in places)]

    *others, finest = tail_rules.STEPS
    chosen = rules_of(finest)
    for own in reversed(others):
        chosen = [where(own - longest_step, x, y) for x, y in zip(chosen, rules_of(own))]
    step, lower, below, upper, above = chosen
    halvings = where(finest - longest_step, _ceiling(real_log(finest / longest_step) / real_log(rough(2 * UNIT))), 0)
    interleaved, margin = ldexp(rough(UNIT), halvings), where(halvings, tail_rules.ANY_ANGLE + finest, 0)
    # Points with similar scales get the very same samples, in whole vectors.
    first = floor((lo - margin) / step) - (below - 1)
    count = size(_ceiling((hi + margin) / step) + above - first, below + above)
    count = _ceiling(count / PARTIAL_SUMS) * PARTIAL_SUMS
    ends = _if_affordable(first * step, count * interleaved)
    return GaussTails(*ends, _exact(step / interleaved), interleaved, (lower, below), (upper, above))


@dataclass(frozen=True)
class DoubleExponential:
    """In the plane of log(lambda) the singularities leave a channel, which opens into a half plane at each end.

    The Schwarz-Christoffel map

        d log|lambda| / d tau = sqrt(1 + exp(2 (tau - hi))) + sqrt(1 + exp(2 (lo - tau))) - 1

    lays a strip into that region. So the integrands fall double exponentially outside lo < tau < hi, and the
    trapezoid rule in tau converges as before.
    """

    first: Number  # tau of the first sample
    count: Number
    step: Number
    exp_lo: Number
    exp_minus_hi: Number
    cut_off: Number

    def node(self, index: Number) -> Node:
        growth = exp(self.first + index * self.step)
        upper, lower = (real_sqrt(x * x + 1) for x in (growth * self.exp_minus_hi, self.exp_lo / growth))
        modulus = growth * exp(upper - lower) * ((1 + lower) / (1 + upper))
        inner = size(rough(index) * (self.count - 1 - index))
        return Node(modulus, self.step * (upper + lower - 1), where(inner, 0, self.cut_off))


def _short(x: Number) -> Number:
    """Rounded down to a short dyadic number, so that every tau is exact."""
    return floor(rough(x) * 2**20) / 2**20


def double_exponential(
    lo: Number, hi: Number, longest_step: Number, digits: Number, cosine: Number, lowest_power: Number
) -> DoubleExponential:
    """The cosine is that of the least angle to a singularity. The integrand falls like the `lowest_power` towards 0."""
    # The map is made for a right angle. At a smaller one its channel widens too early, by exp(-2 margin) of the digits.
    margin = MARGIN + cosine * (real_log(digits) * Fraction(7, 10) - Fraction(3, 2))
    lo, hi, step = floor(2 * (lo - margin)) * HALF, _ceiling(2 * (hi + margin)) * HALF, _short(longest_step)
    first = _short(lo - real_log((digits + TAIL) / lowest_power))
    count = floor((hi + real_log(digits + TAIL) - first) / step) + 2
    exact = _exact(step), _exact(exp(lo)), _exact(exp(-hi))
    return DoubleExponential(*_if_affordable(first, count), *exact, 1 / (step * (digits + TAIL)))
