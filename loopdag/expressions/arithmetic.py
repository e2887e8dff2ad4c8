"""Records the steps of an expression on a tape, as series in eps whose terms carry their rounding errors."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from fractions import Fraction
from itertools import count

import gmpy2

from loopdag.compiler import functions
from loopdag.compiler.number import I, Number, number, precision, promoted, radius, size, where, with_radius
from loopdag.compiler.tape import COMPILED
from loopdag.nodes.series import ONE, Series, Term, constant

from .syntax import Expression

HIGHEST_POWER = 1000
SAFE_FACTOR = 2**450  # a product of two numbers within this and its inverse keeps all its guard digits
LARGEST_ANGLE = 4  # after whole turns are taken off
OVERFLOW = "this overflows or underflows the range of doubles"


class Arithmetic:
    """`doubts` holds numbers that are positive where the radii cannot be trusted."""

    def __init__(self, expression: Expression, symbols: Mapping[str, Number]) -> None:
        self.expression, self.symbols, self.doubts = expression, symbols, list[Number]()
        self.values: dict[int, Series] = {}
        self.lost_at: dict[int, int] = {}  # for a step whose finite part is unknown, the step that lost it

    def record(self, integrals: Mapping[int, Series]) -> None:
        """All steps that need no other integrals than these."""
        self.values |= integrals
        for k, (kind, operands, _) in enumerate(self.expression.steps):
            if k in self.values or kind == "integral" or not all(x in self.values for x in operands):
                continue
            self.values[k] = value = self._step(k, *(self.values[x] for x in operands))
            self._check_range(k, value)
            if value.known < 0:
                self.lost_at[k] = next((self.lost_at[x] for x in operands if x in self.lost_at), k)

    def _check_range(self, k: int, value: Series) -> None:
        for x in value.terms.values():
            if isinstance(x, Fraction) and not sys.float_info.min <= abs(x) <= sys.float_info.max:
                raise self.expression.fault(k, OVERFLOW)

    def _step(self, k: int, *x: Series) -> Series:
        kind, _, detail = self.expression.steps[k]
        match kind:
            case "number":
                return constant(Fraction(detail))  # type: ignore[arg-type]
            case "symbol":
                return constant(self.symbols[str(detail)])
            case "D":
                return Series({0: Fraction(4), 1: Fraction(-2)})
            case "I" | "Pi":
                return constant(I if kind == "I" else functions.pi())
            case "EulerGamma":
                gamma = gmpy2.context(precision=precision().guarded_bits + 8).const_euler()
                return constant(number(Fraction(*map(int, gamma.as_integer_ratio()))))
            case "+":
                return x[0] + x[1]
            case "*":
                return self._watched(x[0]) * self._watched(x[1])
            case "Log":
                return self._log(k, x[0])
            case "Exp":
                return self._exp(k, x[0])
        return self._power(k, x[0], constant(ONE / 2) if kind == "Sqrt" else x[1])

    def _watched(self, x: Series) -> Series:
        """The radii of the compiled kernel do not see an underflow."""
        for term in x.terms.values() if precision() in COMPILED else ():
            if isinstance(term, Number) or not ONE / SAFE_FACTOR < abs(term) < SAFE_FACTOR:
                length = size(number(term))
                self.doubts += [where(length, where(length - ONE / SAFE_FACTOR, length - SAFE_FACTOR, 1), 0)]
        return x

    def _constant_term(self, k: int, x: Series, nonzero: bool = True) -> Number:
        """For a function that is expanded about it."""
        if x.lowest < 0 or x.known < 0:
            raise self.expression.fault(k, "the argument has a pole in eps, or needs an integral's terms of order eps")
        if nonzero and not x[0]:
            raise self.expression.fault(k, "the argument is zero in four dimensions, where this function is singular")
        return number(self._watched(x)[0])

    def _off_the_cut(self, z: Number) -> Number:
        self.doubts += [where(z.real, 0, radius(z.imag) - size(z.imag))]
        return z

    def _log(self, k: int, x: Series) -> Series:
        """As in Mathematica, a negative number lies above the cut."""
        z = self._off_the_cut(self._constant_term(k, x))
        return x.composed(lambda n: -((-z) ** -n) / n if n else functions.log(z, side=1))

    def _exp(self, k: int, x: Series) -> Series:
        z = self._constant_term(k, x, nonzero=False)
        self.doubts += [size(z.real) - (300 if precision() in COMPILED else 10**8)]
        value = (functions.exp(z.real) if z.real else ONE) * (self._phase(z.imag) if z.imag else ONE)
        return x.composed(lambda n: value / math.factorial(n))

    def _phase(self, angle: Number) -> Number:
        """exp(i angle), by its Taylor series."""
        turn, rounding = 2 * functions.pi(), Fraction(1, 2 ** precision().guarded_bits)
        angle -= turn * promoted(functions.floor(angle / turn + ONE / 2))
        self.doubts += [size(angle) - LARGEST_ANGLE]
        terms = next(n for n in count(LARGEST_ANGLE) if 2 * LARGEST_ANGLE**n < rounding * math.factorial(n))
        value = functions.horner([ONE / math.factorial(n) for n in range(terms)], I * angle)
        re, im = (with_radius(part, radius(part) + size(angle) * rounding) for part in (value.real, value.imag))
        return re + I * im

    def _root(self, k: int, x: Series) -> Series:
        if not x.terms and x.is_constant:
            return x
        z = self._off_the_cut(self._constant_term(k, x))
        root = where(size(z, radius(z)), functions.sqrt(z), 0)
        return x.composed(lambda n: root * z**-n * math.prod((ONE / 2 - j) / (j + 1) for j in range(n)))

    def _power(self, k: int, base: Series, exponent: Series) -> Series:
        power: Term = exponent[0]
        if not (exponent.is_constant and isinstance(power, Fraction) and power.denominator <= 2):
            return self._exp(k, self._watched(exponent) * self._log(k, base))
        if abs(power) > HIGHEST_POWER:
            raise self.expression.fault(k, f"an exponent beyond {HIGHEST_POWER} would overflow")
        if not base.terms and power <= 0:
            raise self.expression.fault(k, "this divides by zero")
        if power < 0 and base.lowest < 0 and base.known < math.inf:
            raise self.expression.fault(k, "this divides by something that has a pole in eps")
        base = self._root(k, base) if power.denominator == 2 else base
        base, value = self._watched(base).inverse() if power < 0 else base, constant(ONE)
        for bit in f"{abs(power.numerator):b}":
            value = self._watched(value) * value
            value = self._watched(value) * self._watched(base) if bit == "1" else value
            self._check_range(k, value)
        return value
