"""The first program of an amplitude. It computes all that has no k in it, once for all diagrams, with guard digits."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np

from loopdag.compiler.chain import Indices
from loopdag.compiler.functions import sqrt
from loopdag.compiler.machine import Table
from loopdag.compiler.number import (
    ZERO,
    I,
    Number,
    column,
    complex_column,
    dot,
    number,
    precision,
    radius,
    size,
    where,
    with_radius,
)
from loopdag.compiler.tape import COMPILED, DOUBLE

from ..diagrams import MassTable
from ..formula import Column, Complex, Entry, Legs, Mass, Numerators
from ..sharing import Chord, combine
from ..table import OnShell, fractions, masses_at

ON_SHELL = 4  # the legs are on their shells to this many guarded roundings
# The blocks of the table. Then come two columns for each squared mass, and two for each column of the numerators.
EXACT_LEG, LOW_WORD, GIVEN_LEG, BLOCKS = range(4)


def table_of(
    legs: OnShell, masses: MassTable, given: Table, numerators: Numerators, rows: Indices, displacement: Table | float
) -> Table:
    """The legs are those of the `rows`. Each column of the numerators is followed by its displacement."""
    columns = np.empty((len(rows), len(numerators.columns)))
    for k, x in enumerate(numerators.columns):
        columns[:, k] = x[rows] if x.ndim else x
    numbers, mass2 = np.stack([columns, columns * displacement], axis=-1), masses_at(masses, legs.further)
    blocks = [legs.legs, legs.low_words, given, mass2, fractions(numbers) if given.dtype == object else numbers]
    return np.hstack([np.broadcast_to(x.reshape(len(x), -1), (len(rows), x[0].size)) for x in blocks])


class External(NamedTuple):
    """Positions on the tape."""

    real: int
    imaginary: int
    magnitude: int


class Externals:
    """Reads that table on the current tape."""

    def __init__(self, legs: int, masses: int) -> None:
        self.legs, self.first_mass, self.first_column = legs, 4 * legs * BLOCKS, 4 * legs * BLOCKS + 2 * masses
        self.entry, self.external = cache(self._entry), cache(self._external)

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
                at = self.first_column + 2 * place
                return (column(at) if precision() == DOUBLE else column(at) + column(at + 1)) * Fraction(factor)
            case Complex(real, imaginary):
                return self.entry(real, given) + I * self.entry(imaginary, given)
            case Mass(place, width, root, factor):
                mass2 = (complex_column if width else column)(self.first_mass + 2 * place)
                # The root of a mass that is zero at some point would have no finite radius there.
                return (where(size(mass2), sqrt(mass2), 0) if root else mass2) * Fraction(factor)
        return number(x)

    def _external(self, x: Number) -> External:
        """Its magnitude is what a rounding is relative to. That exceeds its size if the guard digits are lost."""
        if abs(x.re) + abs(x.im) <= 1:
            return External(x.re, x.im, abs(x.re + x.im))
        return External(x.re, x.im, (size(x) + radius(x) * (1 / precision().epsilon)).re)
