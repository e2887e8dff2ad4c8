"""Runs a listing for one point in any precision, on MPFR numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import gmpy2
from gmpy2 import mpfr

from . import radii
from .listing import Listing
from .tape import GUARDED, ROUGH, WORKING, Op, Precision

GUARD_BITS = 64
MACHINE = radii.Machine(where=lambda condition, a, b: mpfr(a if condition else b), sqrt=gmpy2.sqrt, fma=gmpy2.fma)


def precision_of(bits: int) -> Precision:
    return Precision(bits, bits + GUARD_BITS)


def _largest(*values: Any) -> Any:
    return mpfr("nan") if any(map(gmpy2.is_nan, values)) else max(map(abs, values))


def _ldexp(x: Any, exponent: Any) -> Any:
    return x * gmpy2.exp2(exponent)


def _functions(context: Any) -> dict[Op, Callable[..., Any]]:
    return {
        Op.DIVIDE: lambda a, b: context.div(a, b) if b else mpfr("nan"),
        Op.SQRT: context.sqrt,
        Op.LOG: context.log,
        Op.ASINH: lambda sinh, _: context.asinh(sinh),
        Op.ATAN2: lambda y, x: context.atan2(y or 0, x),  # the sign of a zero means nothing here
        Op.EXP: context.exp,
        Op.SELECT: lambda positive, a, b: a if positive > 0 else b,
        Op.LDEXP: _ldexp,
        Op.WITH_RADIUS: lambda a, _: a,
        Op.PROMOTE: lambda a: a,
        Op.FLOOR: context.rint_floor,
        Op.LARGEST: _largest,
    }


class _Machine:
    def __init__(self, listing: Listing, precision: Precision) -> None:
        self.steps = listing.steps
        self.values: dict[int, Any] = {}
        self.radii: dict[int, Any] = {}
        bits = {ROUGH: 53, WORKING: precision.bits + 2, GUARDED: precision.guarded_bits + 2}
        self.contexts = {grade: gmpy2.context(precision=count) for grade, count in bits.items()}
        self.functions = {grade: _functions(context) for grade, context in self.contexts.items()}
        self.rounding = gmpy2.exp2(-precision.guarded_bits)

    def take(self, position: int, exact: Fraction) -> None:
        ratio = gmpy2.mpq(exact.numerator, exact.denominator)
        self.values[position] = value = mpfr(ratio)
        self.radii[position] = mpfr(0) if value == ratio else abs(value) * self.rounding

    def run(self, positions: list[int]) -> None:
        values, zero = self.values, mpfr(0)
        for p in positions:
            op, grade, operands = self.steps[p]
            if op is Op.DOT or op is Op.SUM:
                fma, pairs = self.contexts[grade].fma, iter(operands)
                value = zero if op is Op.DOT else values.get(p, zero)
                for a, b in zip(pairs, pairs):
                    value = fma(values[a] if a > 0 else -values[-a], values[b], value)
            elif op is Op.RADIUS:
                value = _largest(*(self.radii[x] for x in operands))
            else:
                value = self.functions[grade][op](*[values[x] for x in operands])
            values[p] = value
            if grade == GUARDED:
                self.radii[p] = self.radius(op, value, operands)

    def radius(self, op: Op, value: Any, operands: tuple[int, ...]) -> Any:
        balls = [(self.values[abs(x)], self.radii.get(abs(x))) for x in operands]
        if op is Op.DOT:
            radius = mpfr(0)
            for a, b in zip(balls[::2], balls[1::2]):
                radius = radii.plus_product(MACHINE, radius, a, b, self.rounding)
            return radius
        if op is Op.SELECT:
            return balls[1 if balls[0][0] > 0 else 2][1]
        if op is Op.LDEXP:
            return _ldexp(balls[0][1], balls[1][0])
        if op is Op.WITH_RADIUS:
            return balls[1][0]
        if op is Op.PROMOTE:
            return mpfr(0)
        return radii.PASSED_ON[op](MACHINE, value, *balls) + abs(value) * self.rounding


def run(listing: Listing, precision: Precision, point: Sequence[Fraction], results: Sequence[int]) -> list[Any]:
    """The value at each position in `results`."""
    with gmpy2.context(precision=precision.guarded_bits + 2):
        machine = _Machine(listing, precision)
        for p in listing.constants:
            machine.take(p, Fraction(listing.steps[p].operands[0]))
        for p in listing.inputs:
            machine.take(p, point[listing.steps[p].operands[0]])
        machine.run(listing.counting + listing.before)
        if listing.loop:
            index, *body = listing.loop
            count = machine.values[listing.steps[index].operands[0]]
            for turn in range(int(count) if count > 1 else 1):
                machine.values[index] = mpfr(turn)
                machine.run(body)
        machine.run(listing.after)
        return [machine.values[p] for p in results]
