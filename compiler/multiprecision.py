"""Runs a listing for one point in any precision, on MPFR numbers.

A run has three parts, `begin`, `turns` and `end`, so that several processes can share the turns of the loop.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from operator import itemgetter
from typing import Any, NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr
from numpy.typing import NDArray

from . import radii
from .programs.listing import Listing, Words
from .tape import GUARDED, ROUGH, WORKING, Op, Precision

GUARD_BITS = 64
MACHINE = radii.Machine(where=lambda condition, a, b: mpfr(a if condition else b), sqrt=gmpy2.sqrt, fma=gmpy2.fma)
ZERO = mpfr(0)

Instruction = tuple[int, Callable[[], mpfr], bool]  # a position, what computes its value, and whether it has a radius


def precision_of(bits: int) -> Precision:
    return Precision(bits, bits + GUARD_BITS)


def each(function: Callable[..., object], *arrays: NDArray[Any]) -> NDArray[Any]:
    """The function of each entry, as an array of objects. A NaN among them is no cause for a warning."""
    with np.errstate(all="ignore"):
        return np.frompyfunc(function, len(arrays), 1)(*arrays)


def _largest(*values: Any) -> Any:
    return mpfr("nan") if any(map(gmpy2.is_nan, values)) else max(map(abs, values))


def _functions(context: Any) -> dict[Op, Callable[..., Any]]:
    return {
        Op.DIVIDE: lambda a, b: context.div(a, b) if b else mpfr("nan"),
        Op.SQRT: context.sqrt,
        Op.LOG: context.log,
        Op.ASINH: lambda sinh, _: context.asinh(sinh),
        Op.ATAN2: lambda y, x: context.atan2(y or 0, x),  # the sign of a zero means nothing here
        Op.EXP: context.exp,
        Op.SELECT: lambda positive, a, b: a if positive > ZERO else b,
        Op.SCALE: lambda a, b, c: a * b * c,
        Op.WITH_RADIUS: lambda a, _: a,
        Op.PROMOTE: lambda a: a,
        Op.FLOOR: context.rint_floor,
        Op.POWER_OF_TWO: context.exp2,
        Op.LARGEST: _largest,
        Op.RADIUS: _largest,
    }


@dataclass(frozen=True)
class Program:
    """As for the compiled kernel. Plane 0 is a value and plane 1 its radius."""

    listing: Listing
    precision: Precision
    results: Words
    loads: Words = ()
    stores: Words = ()


class State(NamedTuple):
    """By position on the tape."""

    values: dict[int, mpfr]
    radii: dict[int, mpfr]


class _Machine:
    def __init__(self, program: Program, state: State) -> None:
        self.steps, precision = program.listing.steps, program.precision
        self.values, self.radii = dict(state.values), dict(state.radii)
        bits = {ROUGH: 53, WORKING: precision.bits + 2, GUARDED: precision.guarded_bits + 2}
        self.contexts = {grade: gmpy2.context(precision=count) for grade, count in bits.items()}
        self.functions = {grade: _functions(context) for grade, context in self.contexts.items()}
        self.rounding = gmpy2.exp2(-precision.guarded_bits)
        # Sums over the loop are so long that their order does not show once they are rounded.
        self.summing = gmpy2.context(precision=3 * precision.guarded_bits)

    def take(self, position: int, exact: Fraction | float | mpfr) -> None:
        ratio = gmpy2.mpq(exact.numerator, exact.denominator) if isinstance(exact, Fraction) else exact
        self.values[position] = value = mpfr(ratio, gmpy2.get_context().precision)
        self.radii[position] = mpfr(0) if value == ratio else abs(value) * self.rounding

    def decoded(self, positions: list[int]) -> Iterator[Instruction]:
        """The loop takes hundreds of turns, so all that is the same in each is looked up here."""
        return ((p, self._value_of(p), self.steps[p].grade == GUARDED) for p in positions)

    def _value_of(self, p: int) -> Callable[[], mpfr]:
        (op, grade, operands), values = self.steps[p], self.values
        if op in (Op.DOT, Op.SUM):
            is_over_loop = op is Op.SUM
            fma = (self.summing if is_over_loop else self.contexts[grade]).fma
            pairs = list(zip(operands[::2], operands[1::2]))

            def dot() -> mpfr:
                value = values.get(p, ZERO) if is_over_loop else ZERO
                for a, b in pairs:
                    value = fma(values[a] if a > 0 else -values[-a], values[b], value)
                return value

            return dot
        function, source = self.functions[grade][op], self.radii if op is Op.RADIUS else values
        if len(operands) == 1:
            return lambda: function(source[operands[0]])
        arguments = itemgetter(*operands)
        return lambda: function(*arguments(source))

    def run(self, instructions: Iterable[Instruction]) -> None:
        values = self.values
        for p, value_of, is_guarded in instructions:
            values[p] = value = value_of()
            if is_guarded:
                self.radii[p] = self.radius(self.steps[p].op, value, self.steps[p].operands)

    def radius(self, op: Op, value: Any, operands: tuple[int, ...]) -> Any:
        balls = [(self.values[abs(x)], self.radii.get(abs(x))) for x in operands]
        if op is Op.DOT:
            radius = mpfr(0)
            for a, b in zip(balls[::2], balls[1::2]):
                radius = radii.plus_product(MACHINE, radius, a, b, self.rounding)
            return radius
        if op is Op.SELECT:
            return balls[1 if balls[0][0] > 0 else 2][1]
        if op is Op.SCALE:
            return balls[0][1] * balls[1][0] * balls[2][0]
        if op is Op.WITH_RADIUS:
            return balls[1][0]
        if op is Op.PROMOTE:
            return mpfr(0)
        return radii.PASSED_ON[op](MACHINE, value, *balls) + abs(value) * self.rounding


def _guarded(program: Program) -> gmpy2.context:
    return gmpy2.context(precision=program.precision.guarded_bits + 2)


def begin(program: Program, point: Sequence[Fraction], loaded: Sequence[mpfr] = ()) -> State:
    """All that comes before the loop."""
    listing = program.listing
    with _guarded(program):
        machine = _Machine(program, State({}, {}))
        for p in listing.constants:
            machine.take(p, Fraction(listing.steps[p].operands[0]))
        for p in listing.inputs:
            machine.take(p, point[listing.steps[p].operands[0]])
        for (p, plane), x in zip(program.loads, loaded):
            (machine.radii if plane else machine.values)[p] = x
        machine.run(machine.decoded(listing.before))
        return State(machine.values, machine.radii)


def turns(program: Program, state: State, share: int = 0, shares: int = 1) -> dict[int, mpfr]:
    """The sums over one of several equal shares of the loop's turns."""
    if not program.listing.loop:
        return {}
    steps, (index, *body) = program.listing.steps, program.listing.loop
    with _guarded(program):
        machine, count = _Machine(program, state), state.values[steps[index].operands[0]]
        instructions = list(machine.decoded(body))
        for turn in range(share, int(count) if count > 1 else 1, shares):
            machine.values[index] = mpfr(turn)
            machine.run(instructions)
        return {p: machine.values.get(p, mpfr(0)) for p in body if steps[p].op is Op.SUM}


def end(program: Program, state: State, *shares: dict[int, mpfr]) -> tuple[list[mpfr], list[mpfr]]:
    """The results, and what is to be stored."""
    with _guarded(program):
        machine = _Machine(program, state)
        for p in shares[0]:
            total = machine.summing.fsum([share[p] for share in shares])
            machine.values[p] = machine.contexts[machine.steps[p].grade].plus(total)
        machine.run(machine.decoded(program.listing.after))
    planes = (machine.values, machine.radii)
    return [planes[k][p] for p, k in program.results], [planes[k][p] for p, k in program.stores]


def run(program: Program, point: Sequence[Fraction], loaded: Sequence[mpfr] = ()) -> tuple[list[mpfr], list[mpfr]]:
    state = begin(program, point, loaded)
    return end(program, state, turns(program, state))
