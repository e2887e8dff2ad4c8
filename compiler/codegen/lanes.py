"""Doubles, and sums of two or three doubles, across the points of a tile, as LLVM vectors.

The operators emit code while numba compiles the kernel. Vectors are explicit, so that nothing depends on
an optimiser's mood, and no fast-math flag is set: arithmetic on limbs needs every rounding as written.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any, Self

from llvmlite import ir
from numba.core import cgutils

from ..programs.program import split

MANTISSA_BITS, EXPONENT_BIAS = 52, 1023


@cache
def _splat(value: int | float, vector: Any) -> Any:
    return ir.Constant(vector, [value] * vector.count)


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

    @staticmethod
    def zero(builder: Any, lanes: int) -> Double:
        return Double(builder, _splat(0.0, ir.VectorType(ir.DoubleType(), lanes)))

    @property
    def hi(self) -> Double:
        return self

    def like(self, value: Any) -> Double:
        return value if isinstance(value, Double) else self._new(_splat(float(value) + 0.0, self.value.type))

    def _new(self, value: Any) -> Double:
        return Double(self.builder, value)

    def _call(self, name: str, *others: Double) -> Double:
        reals = self.value.type
        signature = ir.FunctionType(reals, [reals] * (1 + len(others)))
        function = cgutils.get_or_insert_function(self.builder.module, signature, f"llvm.{name}.v{reals.count}f64")
        return self._new(self.builder.call(function, [x.value for x in (self, *others)]))

    @property
    def is_zero(self) -> bool:
        """Known to be zero while compiling, like the lower limbs of a short constant."""
        return self.value is _splat(0.0, self.value.type)

    @property
    def is_one(self) -> bool:
        """Known to be 1 while compiling."""
        return self.value is _splat(1.0, self.value.type)

    def __add__(self, other: Any) -> Double:
        other = self.like(other)
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        return self._new(self.builder.fadd(self.value, other.value))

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
        if self.is_zero:
            return self.like(addend)
        if self.like(addend).is_zero:
            return self * factor
        if self.like(factor).is_one:  # the same bits, on a unit of the processor that is less busy
            return self + addend
        return self._call("fma", self.like(factor), self.like(addend))

    def sqrt(self) -> Double:
        return self._call("sqrt")

    def floor(self) -> Double:
        return self._call("floor")

    def where(self, mask: Mask, otherwise: Any) -> Double:
        return self._new(self.builder.select(mask.value, self.value, self.like(otherwise).value))

    def negated(self, mask: Mask) -> Double:
        """Where the mask holds. This and the next work on the bits, which more units of the processor can do."""
        sign = self.builder.and_(self.builder.sext(mask.value, self._bits().type), _splat(1 << 63, self._bits().type))
        return self._from_bits(self.builder.xor(self._bits(), sign))

    def nan_unless(self, mask: Mask) -> Double:
        spoilt = self.builder.sext(self.builder.not_(mask.value), self._bits().type)
        return self._from_bits(self.builder.or_(self._bits(), spoilt))

    def scaled(self, power_of_two: Double) -> Double:
        return self * power_of_two

    def _bits(self) -> Any:
        return self.builder.bitcast(self.value, ir.VectorType(ir.IntType(64), self.value.type.count))

    def _from_bits(self, bits: Any) -> Double:
        return self._new(self.builder.bitcast(bits, self.value.type))

    def larger(self, other: Double) -> Double:
        """The larger of two numbers without sign. Compared as integers, NaN is the largest of all."""
        a, b = self._bits(), other._bits()
        return self._from_bits(self.builder.select(self.builder.icmp_signed(">", a, b), a, b))

    def exponent(self) -> Double:
        """floor(log2(x)) of a positive normal number."""
        bits = self._bits()
        field = self.builder.lshr(bits, _splat(MANTISSA_BITS, bits.type))
        in_mantissa = self.builder.or_(field, self.like(2.0**MANTISSA_BITS)._bits())
        return self._from_bits(in_mantissa) - (2.0**MANTISSA_BITS + EXPONENT_BIAS)

    def power_of_two(self) -> Double:
        """2**x for a whole x within the range of doubles."""
        in_mantissa = (self + (2.0**MANTISSA_BITS + EXPONENT_BIAS))._bits()
        return self._from_bits(self.builder.shl(in_mantissa, _splat(MANTISSA_BITS, in_mantissa.type)))


def two_sum(a: Double, b: Double) -> tuple[Double, Double]:
    """The rounded sum and what the rounding lost (Knuth)."""
    s = a + b
    if a.is_zero or b.is_zero:
        return s, a.like(0)
    from_b = s - a
    return s, (a - (s - from_b)) + (b - from_b)


def _two_sum_of_product(a: Double, x: Double, y: Double) -> tuple[Double, Double]:
    """a + x y, rounded, and to the precision of a double what both roundings lost."""
    s = a + x * y
    if a.is_zero:
        return s, x.fma(y, -s)
    from_product = s - a
    return s, (a - (s - from_product)) + x.fma(y, -from_product)


@dataclass(frozen=True)
class Expansion(Field):
    """A sum of doubles, each 2**-53 of the one before: a double-double with two limbs, a triple-double with three.

    Errors are a few units of the last limb of the operands, which under cancellation is all that one needs.
    """

    limbs: tuple[Double, ...]

    @property
    def bits(self) -> int:  # type: ignore[override]
        return Double.bits * len(self.limbs)

    @property
    def hi(self) -> Double:
        return self.limbs[0]

    def like(self, value: Any) -> Expansion:
        if isinstance(value, Expansion):
            limbs: list[Any] = list(value.limbs)
        else:
            limbs = split(value, len(self.limbs)) if isinstance(value, Fraction) else [value]
        return Expansion(tuple(map(self.hi.like, limbs + [0] * (len(self.limbs) - len(limbs)))))

    def shortened(self) -> Expansion | Double:
        return Expansion(self.limbs[:-1]) if len(self.limbs) > 2 else self.hi

    def _plus(self, term: Double, level: int) -> Expansion:
        """Add a term of the size of limb `level`, passing what is lost in rounding down to the next limbs."""
        limbs = list(self.limbs)
        for k in range(level, len(limbs) - 1):
            limbs[k], term = two_sum(limbs[k], term)
        return Expansion((*limbs[:-1], limbs[-1] + term))

    def plus_number(self, other: Expansion) -> Expansion:
        """self + other, not normalised."""
        total = self
        for level, limb in enumerate(other.limbs):
            total = total._plus(limb, level)
        return total

    def plus_product(self, a: Sequence[Double], b: Sequence[Double]) -> Expansion:
        """self + a * b, not normalised: a long sum is normalised once, at its end."""
        total, last, small = self, len(self.limbs) - 1, self.hi.like(0)
        for (i, x), (j, y) in product(enumerate(a), enumerate(b)):
            if x.is_zero or y.is_zero:
                continue
            if i + j < last - 1:
                total = total._plus(x * y, i + j)._plus(x.fma(y, -(x * y)), i + j + 1)
            elif i + j == last - 1:
                upper, lost = _two_sum_of_product(total.limbs[-2], x, y)
                total, small = Expansion((*total.limbs[:-2], upper, total.limbs[-1])), small + lost
            elif i + j == last:
                small = x.fma(y, small)
        return total._plus(small, last)

    def normalised(self) -> Expansion:
        """Each sweep lifts what is left after a cancellation by one limb."""
        limbs = list(self.limbs)
        if len(limbs) == 2:  # Dekker's shorter sum: where it is not exact, it is off by a rounding of the low limb
            upper = limbs[0] + limbs[1]
            return Expansion((upper, limbs[1] + (limbs[0] - upper)))
        for _ in range(len(limbs) - 1):
            for k in reversed(range(len(limbs) - 1)):
                limbs[k], limbs[k + 1] = two_sum(limbs[k], limbs[k + 1])
        return Expansion(tuple(limbs))

    def horner_step(self, x: Expansion, coefficient: Fraction) -> Expansion:
        """self * x + coefficient, where the product is less than half of the coefficient."""
        if len(self.limbs) > 2:
            return self.fma(x, coefficient)
        (a, a_low), (b, b_low), (c, c_low) = self.limbs, x.limbs, self.like(coefficient).limbs
        upper = a.fma(b, c)
        return Expansion((upper, a_low.fma(b, a.fma(b_low, a.fma(b, c - upper) + c_low))))

    def fma(self, factor: Any, addend: Any) -> Expansion:
        return self.like(addend).plus_product(self.limbs, self.like(factor).limbs).normalised()

    def __add__(self, other: Any) -> Expansion:
        return self.plus_number(self.like(other)).normalised()

    def __mul__(self, other: Any) -> Expansion:
        return self.fma(other, 0)

    def _long_division(
        self, inverse: Double, taken: Callable[[list[Double]], Sequence[Double]], first: Double
    ) -> Expansion:
        """Digit by digit: a new digit d takes d * taken(digits) off the remainder."""
        digits, remainder = [first], self
        for _ in range(len(self.limbs) - 1):
            remainder = remainder.plus_product([-digits[-1]], taken(digits)).normalised()
            digits.append(remainder.hi * inverse)
        return Expansion(tuple(digits)).normalised()

    def __truediv__(self, other: Any) -> Expansion:
        divisor = self.like(other)
        inverse = self.hi.like(1) / divisor.hi
        return self._long_division(inverse, lambda _: divisor.limbs, self.hi / divisor.hi)

    def sqrt(self) -> Expansion:
        root = self.hi.sqrt()
        inverse = (self.hi.like(0.5) / root).where(root > 0, 0)
        return self._long_division(inverse, lambda digits: [*(x + x for x in digits[:-1]), digits[-1]], root)

    def __neg__(self) -> Expansion:
        return Expansion(tuple(-x for x in self.limbs))

    def __abs__(self) -> Expansion:
        return self.negated(self.hi < 0)

    def negated(self, mask: Mask) -> Expansion:
        return Expansion(tuple(x.negated(mask) for x in self.limbs))

    def nan_unless(self, mask: Mask) -> Expansion:
        return Expansion((self.hi.nan_unless(mask), *self.limbs[1:]))

    def where(self, mask: Mask, otherwise: Any) -> Expansion:
        return Expansion(tuple(x.where(mask, y) for x, y in zip(self.limbs, self.like(otherwise).limbs)))

    def scaled(self, power_of_two: Double) -> Expansion:
        return Expansion(tuple(x * power_of_two for x in self.limbs))
