"""Doubles and double-doubles across the points of a tile, as LLVM vectors.

The operators emit code while numba compiles the kernel. Vectors are explicit, so that nothing depends on
an optimiser's mood, and no fast-math flag is set: double-double arithmetic needs every rounding as written.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from llvmlite import ir
from numba.core import cgutils

from .program import LANES

REALS = ir.VectorType(ir.DoubleType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(64), LANES)
MANTISSA_BITS, EXPONENT_BIAS = 52, 1023


def _integers(value: int) -> Any:
    return ir.Constant(INTEGERS, [value] * LANES)


class Field:
    """What follows from sum, product, quotient and negative, for both number types."""

    bits: int

    def like(self, value: Any) -> Self:
        raise NotImplementedError

    def __add__(self, other: Any) -> Self:
        raise NotImplementedError

    def __mul__(self, other: Any) -> Self:
        raise NotImplementedError

    def __neg__(self) -> Self:
        raise NotImplementedError

    def __sub__(self, other: Any) -> Self:
        return self + -self.like(other)

    def __rsub__(self, other: Any) -> Self:
        return -self + other

    def __radd__(self, other: Any) -> Self:
        return self + other

    def __rmul__(self, other: Any) -> Self:
        return self * other


@dataclass(frozen=True)
class Mask:
    builder: Any
    value: Any

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))


@dataclass(frozen=True)
class Double(Field):
    builder: Any
    value: Any
    bits = 53

    @property
    def hi(self) -> Double:
        return self

    def like(self, value: Any) -> Double:
        return value if isinstance(value, Double) else self._new(ir.Constant(REALS, [float(value)] * LANES))

    def _new(self, value: Any) -> Double:
        return Double(self.builder, value)

    def _call(self, name: str, *others: Double) -> Double:
        signature = ir.FunctionType(REALS, [REALS] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{LANES}f64")
        return self._new(self.builder.call(function, [x.value for x in (self, *others)]))

    def __add__(self, other: Any) -> Double:
        return self._new(self.builder.fadd(self.value, self.like(other).value))

    def __mul__(self, other: Any) -> Double:
        return self._new(self.builder.fmul(self.value, self.like(other).value))

    def __truediv__(self, other: Any) -> Double:
        return self._new(self.builder.fdiv(self.value, self.like(other).value))

    def __neg__(self) -> Double:
        return self._new(self.builder.fneg(self.value))

    def __abs__(self) -> Double:
        return self._call("fabs")

    def __gt__(self, other: Any) -> Mask:
        return Mask(self.builder, self.builder.fcmp_ordered(">", self.value, self.like(other).value))

    def __lt__(self, other: Any) -> Mask:
        return self.like(other) > self

    def fma(self, factor: Any, addend: Any) -> Double:
        return self._call("fma", self.like(factor), self.like(addend))

    def sqrt(self) -> Double:
        return self._call("sqrt")

    def floor(self) -> Double:
        return self._call("floor")

    def where(self, mask: Mask, otherwise: Any) -> Double:
        return self._new(self.builder.select(mask.value, self.value, self.like(otherwise).value))

    def scaled(self, power_of_two: Double) -> Double:
        return self * power_of_two

    def _bits(self) -> Any:
        return self.builder.bitcast(self.value, INTEGERS)

    def larger(self, other: Double) -> Double:
        """The larger of two numbers without sign. Compared as integers, NaN is the largest of all."""
        return self.where(
            Mask(self.builder, self.builder.icmp_signed(">", self._bits(), other._bits())), other
        )

    def exponent(self) -> Double:
        """floor(log2(x)) of a positive normal number."""
        field = self.builder.lshr(self._bits(), _integers(MANTISSA_BITS))
        in_mantissa = self.builder.or_(field, self.like(2.0**MANTISSA_BITS)._bits())
        return self._new(self.builder.bitcast(in_mantissa, REALS)) - (2.0**MANTISSA_BITS + EXPONENT_BIAS)

    def power_of_two(self) -> Double:
        """2**x for a whole x within the range of doubles."""
        in_mantissa = (self + (2.0**MANTISSA_BITS + EXPONENT_BIAS))._bits()
        return self._new(self.builder.bitcast(self.builder.shl(in_mantissa, _integers(MANTISSA_BITS)), REALS))


def two_sum(a: Double, b: Double) -> tuple[Double, Double]:
    """The rounded sum and what the rounding lost (Knuth)."""
    s = a + b
    from_b = s - a
    return s, (a - (s - from_b)) + (b - from_b)


@dataclass(frozen=True)
class DoubleDouble(Field):
    """hi + lo, after Dekker. Errors are 2**-104 of the operands, which under cancellation is all one needs."""

    hi: Double
    lo: Double
    bits = 106

    @staticmethod
    def normalised(large: Double, small: Double) -> DoubleDouble:
        hi = large + small
        return DoubleDouble(hi, small - (hi - large))

    def like(self, value: Any) -> DoubleDouble:
        if isinstance(value, DoubleDouble):
            return value
        rest = Fraction(value) - Fraction(float(value)) if isinstance(value, Fraction) else 0
        return DoubleDouble(self.hi.like(value), self.hi.like(rest))

    def plus_product(self, a: DoubleDouble, b: DoubleDouble) -> DoubleDouble:
        """self + a * b, not normalised: a long sum is normalised once, at its end."""
        product = a.hi * b.hi
        hi, lost = two_sum(self.hi, product)
        return DoubleDouble(hi, self.lo + (lost + a.hi.fma(b.lo, a.lo.fma(b.hi, a.hi.fma(b.hi, -product)))))

    def fma(self, factor: Any, addend: Any) -> DoubleDouble:
        loose = self.like(addend).plus_product(self, self.like(factor))
        return self.normalised(loose.hi, loose.lo)

    def __add__(self, other: Any) -> DoubleDouble:
        other = self.like(other)
        hi, lost = two_sum(self.hi, other.hi)
        return self.normalised(hi, lost + (self.lo + other.lo))

    def __mul__(self, other: Any) -> DoubleDouble:
        other = self.like(other)
        product = self.hi * other.hi
        rest = self.hi.fma(other.lo, self.lo.fma(other.hi, self.hi.fma(other.hi, -product)))
        return self.normalised(product, rest)

    def __truediv__(self, other: Any) -> DoubleDouble:
        other = self.like(other)
        inverse = self.hi.like(1) / other.hi
        first = self.hi * inverse
        remainder = (-first).fma(other.lo, (-first).fma(other.hi, self.hi) + self.lo)
        return self.normalised(first, remainder * inverse)

    def __neg__(self) -> DoubleDouble:
        return DoubleDouble(-self.hi, -self.lo)

    def __abs__(self) -> DoubleDouble:
        return (-self).where(self.hi < 0, self)

    def sqrt(self) -> DoubleDouble:
        root = self.hi.sqrt()
        correction = ((-root).fma(root, self.hi) + self.lo) / (root + root)
        return self.normalised(root, correction.where(root > 0, 0))

    def where(self, mask: Mask, otherwise: Any) -> DoubleDouble:
        otherwise = self.like(otherwise)
        return DoubleDouble(self.hi.where(mask, otherwise.hi), self.lo.where(mask, otherwise.lo))

    def scaled(self, power_of_two: Double) -> DoubleDouble:
        return DoubleDouble(self.hi * power_of_two, self.lo * power_of_two)
