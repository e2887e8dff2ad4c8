"""Complex numbers that record their arithmetic on the current tape.

A part that is zero by structure is never recorded, so real masses give real arithmetic, and a pole that
does not exist costs nothing. `bool(x)` says whether x can differ from zero, and `x == y` whether both are
the same expression. Decisions that depend on the point go through `where`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction

from .tape import EXTENDED, GUARDED, ONE, ROUGH, WORKING, Op, Precision, current_tape, once_per_tape


class Number:
    __slots__ = ("_factors", "grade", "im", "re")

    def __init__(self, re: int, im: int = 0, grade: int = GUARDED) -> None:
        self.re, self.im, self.grade = re, im, grade
        self._factors: tuple[Number, Number] | None = None

    def __bool__(self) -> bool:
        return bool(self.re or self.im)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Number) and self.re == other.re and self.im == other.im and self.grade == other.grade

    def __hash__(self) -> int:
        return self.re ^ self.im << 24

    @property
    def real(self) -> Number:
        return Number(self.re, 0, self.grade)

    @property
    def imag(self) -> Number:
        return Number(self.im, 0, self.grade)

    def conjugate(self) -> Number:
        return Number(self.re, -self.im, self.grade)

    def __neg__(self) -> Number:
        negative = Number(-self.re, -self.im, self.grade)
        if self._factors:
            negative._factors = (-self._factors[0], self._factors[1])
        return negative

    def __add__(self, other: Operand) -> Number:
        other = number(other)
        if not (other.re or other.im):
            return self if self.re or self.im else other
        if not (self.re or self.im):
            return other
        # A product that is only added joins the sum as one fused step.
        first = self._factors if self._factors and self.grade <= other.grade else (self, UNIT)
        return dot((first, other._factors if other._factors and other.grade <= self.grade else (other, UNIT)))

    def __mul__(self, other: Operand) -> Number:
        other = number(other)
        if self.im or other.im or not (self.re and other.re):
            product = dot(((self, other),))
        else:
            grade = self.grade if self.grade < other.grade else other.grade
            product = Number(current_tape().product(self.re, other.re, grade), 0, grade)
        product._factors = self, other
        return product

    def __truediv__(self, other: Operand) -> Number:
        if not isinstance(other, Number):
            return self * Fraction(other.denominator, other.numerator)
        if other.im:
            return self * _complex_inverse(other)
        if self.im:
            return self * (1 / other)
        if not self:
            return self
        grade = min(self.grade, other.grade)
        quotient = current_tape().record(Op.DIVIDE, grade, (abs(self.re), abs(other.re)))
        return Number(quotient if (self.re < 0) == (other.re < 0) else -quotient, 0, grade)

    def __pow__(self, exponent: int) -> Number:
        if exponent < 0:
            return (1 / self) ** -exponent
        return self ** (exponent - 1) * self if exponent else UNIT

    def __sub__(self, other: Operand) -> Number:
        return self + -number(other)

    def __rsub__(self, other: Operand) -> Number:
        return -self + other

    def __rtruediv__(self, other: Operand) -> Number:
        return number(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Number | int | Fraction
ZERO, UNIT, I = Number(0), Number(ONE), Number(0, ONE)


def number(x: Operand) -> Number:
    return x if isinstance(x, Number) else Number(current_tape().constant(x))


def column(index: int) -> Number:
    """One real input of each point."""
    return Number(current_tape().record(Op.INPUT, GUARDED, (index,)))


def complex_column(index: int) -> Number:
    return Number(column(index).re, column(index + 1).re)


def precision() -> Precision:
    return current_tape().precision


def _real_products(terms: Iterable[tuple[Operand, Operand]]) -> tuple[list[int], list[int], int]:
    re: list[int] = []
    im: list[int] = []
    grade = GUARDED
    for a, b in terms:
        x = a if isinstance(a, Number) else number(a)
        y = b if isinstance(b, Number) else number(b)
        xr, xi, yr, yi = x.re, x.im, y.re, y.im
        if not ((xr or xi) and (yr or yi)):
            continue
        if x.grade < grade:
            grade = x.grade
        if y.grade < grade:
            grade = y.grade
        if xr:
            if yr:
                re += (xr, yr) if yr > 0 else (-xr, -yr)
            if yi:
                im += (xr, yi) if yi > 0 else (-xr, -yi)
        if xi:
            if yi:
                re += (-xi, yi) if yi > 0 else (xi, -yi)
            if yr:
                im += (xi, yr) if yr > 0 else (-xi, -yr)
    return re, im, grade


def dot(terms: Iterable[tuple[Operand, Operand]], bound: Number = ZERO) -> Number:
    """The sum of the products a * b, as one step for each part. It may be quicker if it is given their `sum_bound`."""
    re, im, grade = _real_products(terms)
    tape = current_tape()
    return Number(tape.dot(re, grade, bound.re), tape.dot(im, grade, bound.re) if im else 0, grade)


def sum_bound(sizes: Iterable[tuple[Number, Number]]) -> Number:
    """For sums whose factors have at most these sizes, and which may round relative to that. Zero if none is needed."""
    return dot(sizes) * 8 if precision() == EXTENDED else ZERO  # each part of a complex product has two terms


def total(terms: Iterable[Number]) -> Number:
    return dot([(x, UNIT) for x in terms])


def squared_modulus(z: Number) -> Number:
    return dot([(z.real, z.real), (z.imag, z.imag)])


@once_per_tape
def _complex_inverse(z: Number) -> Number:
    return z.conjugate() * (1 / squared_modulus(z))


def apply(op: Op, *operands: Operand, grade: int | None = None) -> Number:
    """Record one step on real operands."""
    tape, positions, lowest = current_tape(), [], GUARDED
    for x in map(number, operands):
        if x.im:
            raise TypeError(f"{op.name} takes real operands")
        positions.append(tape.unsigned(x.re, x.grade))
        lowest = x.grade if x.grade < lowest else lowest
    grade = lowest if grade is None else grade
    return Number(tape.record(op, grade, tuple(positions)), 0, grade)


def where(positive: Number, then: Operand, otherwise: Operand) -> Number:
    """`then` at the points where `positive` > 0, and `otherwise` elsewhere."""
    a, b = number(then), number(otherwise)
    if abs(positive.re) <= ONE:
        return a if positive.re == ONE else b
    grade = min(a.grade if a else GUARDED, b.grade if b else GUARDED)
    re = a.re if a.re == b.re else apply(Op.SELECT, positive, a.real, b.real, grade=grade).re
    return Number(re, a.im if a.im == b.im else apply(Op.SELECT, positive, a.imag, b.imag, grade=grade).re, grade)


def rounded(x: Number) -> Number:
    """The same number without its guard digits: whatever uses it runs at the working precision."""
    return Number(x.re, x.im, min(x.grade, WORKING))


def rough(x: Number) -> Number:
    return Number(x.re, x.im, ROUGH)


def promoted(x: Number) -> Number:
    """A rough real number that is taken as exact, such as the step size of a quadrature."""
    return apply(Op.PROMOTE, x, grade=GUARDED)


def _largest_of(op: Op, values: Sequence[Number]) -> Number:
    parts = sorted({abs(x.re) for x in values}.union([abs(x.im) for x in values]) - {0})
    return Number(current_tape().record(op, ROUGH, tuple(parts)), 0, ROUGH) if parts else ZERO


def size(*values: Number) -> Number:
    """The largest real or imaginary part, in absolute value."""
    return _largest_of(Op.LARGEST, values)


def size_of_used(*values: Number) -> Number:
    """`size`, but free to leave out values that nothing else needs, and that so are never computed."""
    largest = size(*values)
    current_tape().sizes_of_used.add(largest.re)
    return largest


def radius(*values: Number) -> Number:
    """The largest rounding error that guarded arithmetic has gathered in any of the values."""
    return _largest_of(Op.RADIUS, [x for x in values if x.grade == GUARDED])


def with_radius(x: Number, error: Number) -> Number:
    """A guarded real number whose radius is known better than its history suggests."""
    return apply(Op.WITH_RADIUS, x, error, grade=GUARDED) if x else x


@once_per_tape
def _powers_of_two(exponent: Number) -> tuple[int, ...]:
    """Two factors, since 2**exponent alone may lie outside the range of doubles."""
    half = apply(Op.FLOOR, rough(exponent) / 2)
    return tuple(apply(Op.POWER_OF_TWO, x).re for x in (half, exponent - half))


def ldexp(x: Number, exponent: Number) -> Number:
    """x * 2**exponent, for a whole exponent."""
    if not exponent:
        return x
    tape, factors = current_tape(), _powers_of_two(exponent)
    re, im = (
        part and tape.record(Op.SCALE, x.grade, (abs(part), *factors)) * (1 if part > 0 else -1)
        for part in (x.re, x.im)
    )
    return Number(re, im, x.grade)


def counter(count: Number) -> Number:
    """The index of the tape's loop. Points with a smaller `count` may see indices past their own."""
    return apply(Op.INDEX, rounded(count))


def summed(terms: Iterable[tuple[Number, Number]]) -> Number:
    """The sum of the products a * b over all turns of the loop."""
    *parts, grade = _real_products(terms)
    re, im = (current_tape().record(Op.SUM, grade, tuple(pairs)) if pairs else 0 for pairs in parts)
    return Number(re, im, grade)
