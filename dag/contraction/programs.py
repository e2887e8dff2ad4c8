"""The programs that many amplitudes have in common: the contraction of one family of diagrams, and the sum of all."""

from __future__ import annotations

import math
import random
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache, partial, reduce
from operator import add
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpc

from loopdag.compiler import machine, program_cache
from loopdag.compiler.number import UNIT, ZERO, I, Number, number, rough, size, where
from loopdag.compiler.programs.listing import listing
from loopdag.compiler.tape import COMPILED, DOUBLE, ONE, ROUGH, WORKING, Op, Precision, Tape
from loopdag.nodes.algebra.clifford import SCALAR
from loopdag.nodes.algebra.contraction import POLE1, POLE2, Contracted, collected_dot, contracted, summed
from loopdag.nodes.algebra.elements import Algebra
from loopdag.nodes.algebra.magnitudes import Magnitude, Magnitudes
from loopdag.nodes.algebra.wave_functions import outer_products
from loopdag.nodes.outcome import ERROR, PARTS, Outcome
from loopdag.nodes.packing import components
from loopdag.nodes.translation import SQRT_2

from ..collector import collector_paused
from ..formula import Skeleton, value_of

GRADES = (WORKING,) * (2 * len(PARTS)) + (ROUGH, ROUGH)  # of the real numbers in a `Contracted`
UNDERFLOW = Fraction(1, 2**1060)  # what a sum may lose at the lower end of the range of doubles
EXACT_BITS = 4096  # for products of some fifty random whole numbers

Codes = tuple[int, int, int]  # of an input: its real part, its imaginary part and its magnitude


class Kind(NamedTuple):
    """All that the program of a family depends on, but for what its inputs have in common."""

    members: tuple[tuple[Skeleton, int], ...]  # each with the sign of its loop momentum
    integrals: tuple[tuple[int, int, tuple[int, ...]], ...]  # the power of ktilde^2, the rank, and the parts written
    entries: int  # of the amplitude, that one group computes


class Traced(NamedTuple):
    program: machine.Program
    loads: list[tuple[Any, int]]  # the name of a value, and its plane


def planes(grade: int, precision: Precision) -> range:
    return range(machine.planes(grade, precision))


class _Recording:
    """A tape whose inputs have names."""

    def __init__(self, precision: Precision) -> None:
        self.tape, self.names = Tape(precision), dict[int, Hashable]()

    def load(self, name: Hashable, grade: int) -> int:
        position = self.tape.record(Op.INPUT, grade, (name,))
        self.names[position] = name
        return position

    def assembled(self, values: Sequence[Contracted], final: bool) -> Traced:
        """The last program writes its values as results, and the others store them."""
        tape, precision = self.tape, self.tape.precision
        reals = (
            x for own in values for x in (*(y for z in own.parts for y in (z.re, z.im)), own.error.re, own.slope.re)
        )
        graded = [(tape.unsigned(x, grade), grade) for x, grade in zip(reals, GRADES * len(values))]
        steps = listing(tape, [p for p, _ in graded], self.names)
        loads = [(p, plane) for p in steps.given for plane in planes(tape.steps[p].grade, precision)]
        words = [(p, plane) for p, grade in graded for plane in planes(ROUGH if final else grade, precision)]
        program = machine.assemble(steps, precision, words * final, loads, words * (not final))
        return Traced(program, [(self.names[p], plane) for p, plane in loads])


def _integrals(recording: _Recording, kind: Kind) -> dict[tuple[int, int], Outcome]:
    """A value is named by its power of ktilde^2, its rank, its part and its column."""

    def packed(tilde: int, rank: int, part: int) -> tuple[Number, ...]:
        reals = [recording.load((tilde, rank, part, k), WORKING) for k in range(2 * len(components(rank)))]
        return tuple(Number(re, im, WORKING) for re, im in zip(reals[::2], reals[1::2]))

    return {
        (tilde, rank): Outcome(
            [packed(tilde, rank, k) if k in parts else (ZERO,) * len(components(rank)) for k in range(len(PARTS))],
            Number(recording.load((tilde, rank, ERROR, 0), ROUGH), 0, ROUGH),
        )
        for tilde, rank, parts in kind.integrals
    }


def _numerators(kind: Kind, algebra: Algebra | Magnitudes, k: list[Any], inputs: Iterator[Any]) -> list[list[Any]]:
    """For each entry of the amplitude, that of each member. The inputs of a member start with its shift of k."""
    ring: Any = algebra
    values = []
    for skeleton, sign in kind.members:
        own = ring.one if sign > 0 else -ring.one
        values.append(value_of(skeleton, algebra, [*(own * x + next(inputs) for x in k), own], inputs).ravel())
    return list(map(list, zip(*values)))


def _weights(kind: Kind, inputs: list[Codes], limits: tuple[int, int]) -> list[Counter[int]]:
    """For each entry, how often each member counts. One that equals an earlier one, or its negative, is left out.

    That is Furry's theorem, for the two directions of a fermion loop. It is tested exactly, at random whole numbers
    of so many bits that two different polynomials agree there with a chance below 1e-18.
    """
    draw = partial(random.Random(0).getrandbits, 72)
    drawn = defaultdict[int, int](draw, {0: 0, ONE: 1})
    with gmpy2.context(precision=EXACT_BITS) as context:
        algebra = Algebra(lambda terms: sum(f * x * y for f, x, y in terms) or None, mpc(1), mpc(1j), *limits)
        reals = ([drawn[abs(code)] * (1 if code > 0 else -1) for code in codes[:2]] for codes in inputs)
        k = [algebra.number(mpc(draw())) for _ in range(4)]
        found = []
        for members in _numerators(kind, algebra, k, (algebra.number(mpc(*x) or None) for x in reals)):
            found.append(weights := Counter[int]())
            for place, x in enumerate(members):
                signs = (
                    (j, sign) for j in range(place) for sign, y in ((1, x), (-1, -x)) if members[j].terms == y.terms
                )
                first, sign = next(signs, (place, 1))
                weights[first] += sign
        return [Counter(range(len(kind.members)))] * len(found) if context.inexact else found


@collector_paused()
def _contraction(kind: Kind, common: tuple[int, ...], precision: Precision) -> Traced:
    recording, inputs = _Recording(precision), list(zip(common[::3], common[1::3], common[2::3]))
    parts = {part for _, _, own in kind.integrals for part in own}
    limits = max((tilde for tilde, _, _ in kind.integrals), default=0), 2 if POLE2 in parts else int(POLE1 in parts)

    def position(code: int, grade: int) -> int:
        return code if abs(code) <= ONE else recording.load(abs(code), grade) * (1 if code > 0 else -1)

    with recording.tape.recording():
        algebra = Algebra(partial(collected_dot, apart=kind.entries > 1), UNIT, I, *limits, outer_products)
        magnitudes = Magnitudes()
        numbers = (Number(position(re, WORKING), position(im, WORKING), WORKING) for re, im, _ in inputs)
        sizes = (Magnitude([Number(position(code, ROUGH), 0, ROUGH)]) for _, _, code in inputs)
        polynomials = _numerators(kind, algebra, algebra.k(), (algebra.number(x or None) for x in numbers))
        bounds, integrals = _numerators(kind, magnitudes, magnitudes.k(), sizes), _integrals(recording, kind)
        values = []
        for weights, members, own in zip(_weights(kind, inputs, limits), polynomials, bounds):
            common_factor = math.gcd(*weights.values()) or 1
            counted = [(j, weight // common_factor) for j, weight in weights.items() if weight]
            polynomial = reduce(add, (algebra.number(number(n)) * members[j] for j, n in counted), algebra.number(None))
            bound = reduce(add, (own[j] for j, n in counted for _ in range(abs(n))), Magnitude([]))
            found = contracted(polynomial.terms.get(SCALAR, {}), bound, integrals, kind.entries > 1)
            values.append(found.times(common_factor))
        return recording.assembled(values, final=False)


@lru_cache(maxsize=256)
def contraction(kind: Kind, common: tuple[int, ...], precision: Precision) -> Traced:
    """`common` has three codes for each input: its real part, its imaginary part and its magnitude.

    A code of 0, 1 or -1 is that number. Any other is the name of a value to load, or its negative.
    """
    key = repr(("contraction", kind, common, precision)) if precision in COMPILED else None
    return program_cache.kept(key, partial(_contraction, kind, common, precision), lambda traced: [traced.program])


@lru_cache(maxsize=64)
def total(families: int, precision: Precision) -> Traced:
    """A value is named by its family and its place among GRADES."""
    recording = _Recording(precision)
    with recording.tape.recording():
        terms = []
        for family in range(families):
            *reals, error, slope = (recording.load((family, k), grade) for k, grade in enumerate(GRADES))
            parts = [Number(re, im, WORKING) for re, im in zip(reals[::2], reals[1::2])]
            terms.append(Contracted(parts, Number(error, 0, ROUGH), Number(slope, 0, ROUGH)))
        found = summed(terms)
        if precision in COMPILED:  # the results are doubles
            largest = size(*found.parts)
            lost = where(largest, UNDERFLOW, 0) + largest * (SQRT_2 * DOUBLE.epsilon * (precision != DOUBLE))
            found = found._replace(error=rough(found.error + lost))
        return recording.assembled([found], final=True)


def common_codes(inputs: np.ndarray[Any, np.dtype[np.int64]]) -> tuple[tuple[int, ...], dict[int, list[int]]]:
    """What holds for all groups, given their inputs as (groups, 3 inputs) positions on the first program's tape.

    With the codes come the positions that each name has in the groups.
    """
    codes, names = [], dict[tuple[bool, tuple[int, ...]], int]()
    for k, own in enumerate(inputs.T.tolist()):
        if len(set(own)) == 1 and abs(own[0]) <= ONE:
            codes.append(own[0])
        else:
            sign = 1 if next(filter(None, own)) > 0 else -1
            codes.append(sign * names.setdefault((k % 3 == 2, tuple(sign * p for p in own)), len(names) + ONE + 1))
    return tuple(codes), {name: list(own) for (_, own), name in names.items()}
