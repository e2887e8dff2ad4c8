"""A numerator's coefficients times the tensors of its diagram, and the sum of diagrams, each with its error bound."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from loopdag.compiler.number import ZERO, Number, dot, number, precision, rough, size, total
from loopdag.compiler.tape import ONE, WORKING, current_tape

from ..outcome import PARTS, Outcome
from ..packing import positions
from ..translation import SQRT_2
from .clifford import powers_of
from .elements import Products
from .magnitudes import Magnitude

ROUNDINGS = 4  # of a product and of the sums after it
SHARE = Fraction(1, 4)  # of a numerator's roundings that counts: few are as large as they can be, or of one sign
FEWEST_APART = 3  # products, which save more than the two further additions cost
FINITE, POLE1, POLE2, UV = range(len(PARTS))
# For each power of eps in the numerator: which part of the amplitude takes which part of the integral.
SHIFTED = ({FINITE: FINITE, POLE1: POLE1, POLE2: POLE2, UV: UV}, {FINITE: POLE1, POLE1: POLE2}, {FINITE: POLE2})


class Contracted(NamedTuple):
    parts: Sequence[Number]  # for each of PARTS
    error: Number  # absolute
    slope: Number  # what the error would be if the tensors' relative errors were 1

    def times(self, factor: int) -> Contracted:
        """For a small whole factor."""
        return Contracted([x * factor for x in self.parts], self.error * factor, self.slope * factor)


def _real_dot(factors: Counter[tuple[int, int]]) -> int:
    """In one order and with one sign, so that the tape sees which sums are equal or opposite."""
    tape, terms = current_tape(), sorted(item for item in factors.items() if item[1])
    if not terms:
        return 0
    common = terms[0][1] if len({abs(factor) for _, factor in terms}) == 1 else 1 if terms[0][1] > 0 else -1
    pairs: list[int] = []
    for (a, b), factor in terms:
        pairs += (tape.dot([number(factor // common).re, a], WORKING) if factor != common else a, b)
    return tape.dot([tape.dot(pairs, WORKING) * (1 if common > 0 else -1), number(abs(common)).re], WORKING)


def collected_dot(products: Products, apart: bool = False) -> Number | None:
    """The sum of some products, with equal ones taken together. Most products of Dirac matrices cancel in this way.

    With `apart`, the four kinds of real product are summed on their own. Other helicities then need the same sums.
    """
    sums = [Counter[tuple[int, int]]() for _ in range(4)]
    rr, ii, ri, ir = sums if apart and len(products) >= FEWEST_APART else (sums[0], sums[0], sums[2], sums[2])
    for factor, x, y in products:
        for part, sign, a, b in ((rr, 1, x.re, y.re), (ii, -1, x.im, y.im), (ri, 1, x.re, y.im), (ir, 1, x.im, y.re)):
            if a and b:
                sign, a, b = sign if (a < 0) == (b < 0) else -sign, abs(a), abs(b)
                part[(a, b) if a < b else (b, a)] += sign * factor
    re, im = (_added(*map(_real_dot, pair)) for pair in (sums[:2], sums[2:]))
    return Number(re, im, WORKING) or None


def _added(a: int, b: int) -> int:
    if not (a and b):
        return a or b
    terms = Counter({(ONE, abs(a)): 1 if a > 0 else -1})
    terms[ONE, abs(b)] += 1 if b > 0 else -1
    return _real_dot(terms)


def contracted(
    polynomial: Mapping[int, Number], magnitude: Magnitude, integrals: Mapping[tuple[int, int], Outcome], apart: bool
) -> Contracted:
    """`integrals` has those that are not zero, by their power of ktilde^2 and their rank."""
    products, sizes = [Products() for _ in PARTS], defaultdict[tuple[int, int], list[Number]](list)
    for monomial, c in polynomial.items():
        indices, tilde, eps = powers_of(monomial)
        if (integral := integrals.get((tilde, len(indices)))) and eps < len(SHIFTED):
            at = positions(len(indices))[indices]
            entries = {part: x for part, theirs in SHIFTED[eps].items() if (x := integral.parts[theirs][at])}
            for part, x in entries.items():
                products[part].append((1, c, x))
            if entries:
                sizes[tilde, len(indices)].append(size(c))

    rounding, errors, slopes = ROUNDINGS * precision().epsilon, [], []
    of_numerator = rounding + magnitude.roundings * SHARE * precision().epsilon
    for (tilde, rank), own in sizes.items():
        largest = size(*(x for part in integrals[tilde, rank].parts for x in part))
        slopes.append(largest * (SQRT_2 * total(own)))
        errors.append((slopes[-1], integrals[tilde, rank].error + rounding))
        errors += [(largest * of_numerator, x) for x in magnitude.by_power[rank + 2 * tilde :][:1]]
    return Contracted([collected_dot(own, apart) or ZERO for own in products], rough(dot(errors)), rough(total(slopes)))


def summed(terms: Sequence[Contracted]) -> Contracted:
    """In pairs, so that few roundings are those of a large sum."""
    if len(terms) == 1:
        return terms[0]
    a, b = summed(terms[: len(terms) // 2]), summed(terms[len(terms) // 2 :])
    parts = [x + y for x, y in zip(a.parts, b.parts)]
    return Contracted(parts, a.error + b.error + size(*parts) * (SQRT_2 * precision().epsilon), a.slope + b.slope)
