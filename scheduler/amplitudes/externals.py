"""The first program of an amplitude. It computes all that has no k in it, once for all diagrams, with guard digits."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from loopdag.compiler.functions import sqrt
from loopdag.compiler.machine import Table
from loopdag.compiler.number import ZERO, I, Number, column, dot, number, precision, radius, size, with_radius
from loopdag.compiler.tape import COMPILED, DOUBLE
from loopdag.dag.formula import Column, Complex, Entry, Legs, Numerators, Root
from loopdag.dag.sharing import Chord, combine

from ..tables import OnShell, fractions
from ..values import Rows

ON_SHELL = 4  # the legs are on their shells to this many guarded roundings
EXACT_LEG, LOW_WORD, GIVEN_LEG = range(3)  # the blocks of the table; then come two for each column of the numerators


def table_of(
    legs: OnShell, given: Table, numerators: Numerators, rows: Rows, displacement: Table | float = 0.0
) -> Table:
    """The legs are those of the `rows`. Each column of the numerators is followed by its displacement."""
    columns = np.empty((len(rows), len(numerators.columns)))
    for k, x in enumerate(numerators.columns):
        columns[:, k] = x[rows] if x.ndim else x
    numbers = np.stack([columns, columns * displacement], axis=-1)
    blocks = [legs.legs, legs.low_words, given, fractions(numbers) if given.dtype == object else numbers]
    return np.hstack([x.reshape(len(rows), -1) for x in blocks])


class External(NamedTuple):
    """Positions on the tape."""

    real: int
    imaginary: int
    magnitude: int


class Externals:
    """Reads that table on the current tape."""

    def __init__(self, legs: int) -> None:
        self.legs, self.entry, self.external = legs, cache(self._entry), cache(self._external)

    def _sum(self, block: int, coefficients: Chord, mu: int) -> Number:
        return dot((c, column(4 * (self.legs * block + leg) + mu)) for leg, c in enumerate(coefficients) if c)

    def momentum(self, coefficients: Chord) -> Sequence[Number]:
        """A sum of legs, as the integrals have it. A sum and its negative take the same steps."""
        chord = combine(coefficients, (0,) * self.legs, 1)
        if not any(chord):
            return [ZERO] * 4
        if next(filter(None, chord)) < 0:
            return [-x for x in self.momentum(tuple(-c for c in chord))]
        p = [self._sum(EXACT_LEG, chord, mu) + self._sum(LOW_WORD, chord, mu) for mu in range(4)]
        bits = DOUBLE.guarded_bits if precision() in COMPILED else precision().guarded_bits
        return [with_radius(x, size(*p) * Fraction(ON_SHELL, 2**bits)) for x in p]

    def _entry(self, x: Entry, given: bool) -> Number:
        match x:
            case Legs(coefficients, mu):
                return self._sum(GIVEN_LEG, coefficients, mu) if given else self.momentum(coefficients)[mu]
            case Column(place, factor):
                at = 4 * self.legs * (GIVEN_LEG + 1) + 2 * place
                return (column(at) if precision() == DOUBLE else column(at) + column(at + 1)) * Fraction(factor)
            case Complex(real, imaginary):
                return self.entry(real, given) + I * self.entry(imaginary, given)
            case Root(mass2, factor):
                return sqrt(self.entry(mass2, given)) * Fraction(factor)
        return number(x)

    def _external(self, x: Number) -> External:
        """Its magnitude is what a rounding is relative to. That exceeds its size if the guard digits are lost."""
        if abs(x.re) + abs(x.im) <= 1:
            return External(x.re, x.im, abs(x.re + x.im))
        return External(x.re, x.im, (size(x) + radius(x) * (1 / precision().epsilon)).re)
