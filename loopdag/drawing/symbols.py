"""The Feynman diagram of a node, and the symbols for its masses and invariants.

A symbol claims only what holds at every point of the graph. Lines and legs count from 1, and all momenta are incoming.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

from loopdag.dag.identity import Notation
from loopdag.inputs.origin import Written
from loopdag.inputs.parameters import MassAndWidth, Named, names_in
from loopdag.nodes.integral import Lines
from loopdag.nodes.pattern import MASSLESS, OFF_SHELL, Pattern

Formula = tuple[Notation, ...]

ZERO, NO_LABEL = Notation("0"), Notation("")
LONGEST_NAME = 6  # of a leg or a mass in a diagram; a longer one gets a symbol, which the legend explains
MANDELSTAM = {(0, 1): "s", (0, 3): "t", (0, 2): "u"}  # of four legs: s and t are those of the box 1234
SHAPES = ("empty loop", "tadpole", "bubble", "triangle", "box", "pentagon", "hexagon", "heptagon", "octagon")


class Mass(NamedTuple):
    label: Notation  # beside a line
    square: Notation  # as an argument


NO_MASS = Mass(NO_LABEL, ZERO)


class Propagator(NamedTuple):
    label: Notation = NO_LABEL
    massless: bool | None = None  # None where a picture stands for lines of several masses
    power: int = 1


class Leg(NamedTuple):
    label: Notation = NO_LABEL
    massless: bool | None = None
    turn: float = 0.0  # how far around the whole diagram it enters, from 0 to 1


class Pinched(NamedTuple):
    """A loop whose scratched lines have shrunk to points. Vertex j lies between lines j and j + 1."""

    lines: tuple[Propagator, ...]
    vertices: tuple[tuple[Leg, ...], ...]
    invariants: Formula = ()  # in the order of LoopTools' arguments
    mass2: Formula = ()

    def unlabelled(self) -> Pinched:
        lines = tuple(line._replace(label=NO_LABEL) for line in self.lines)
        return Pinched(lines, tuple(tuple(leg._replace(label=NO_LABEL) for leg in legs) for legs in self.vertices))


def _mass(symbol: str, index: str = "") -> Mass:
    return Mass(Notation(symbol, index), Notation(symbol, index, "2"))


def _indices(numbers: Sequence[int]) -> str:
    return ("," if max(numbers) >= 9 else "").join(str(k + 1) for k in numbers)


def _pairs(count: int) -> list[tuple[int, int]]:
    """The pairs of lines in the order of LoopTools' arguments: neighbours first."""
    around = ((i, (i + step) % count) for step in range(1, count // 2 + 1) for i in range(count))
    return list(dict.fromkeys((min(pair), max(pair)) for pair in around))


def _words(*pieces: str | Notation) -> Formula:
    return tuple(Notation(piece) if isinstance(piece, str) else piece for piece in pieces)


def _square_of_sum(*legs: str) -> Formula:
    terms = [piece for leg in legs for piece in (" + ", Notation("p", leg))][1:]
    return _words("(", *terms, Notation(")", "", "2"))


class Symbols:
    """For a graph without a plan, whose patterns say which masses vanish or agree and which legs are on shell."""

    def __init__(self, loops: Sequence[Lines], patterns: Sequence[Pattern]) -> None:
        self.loops, self.patterns = loops, patterns
        self.has_legs = len(loops) == 1  # several loops without a plan have nothing in common but their lines
        self.pinched = cache(self._pinched)
        self.meanings: dict[Notation, Formula] = {}
        self.mandelstam = MANDELSTAM if self.leg_count() == 4 else {}

    def leg_count(self) -> int:
        return len(self.loops[0])

    def places(self, diagram: int) -> Sequence[Sequence[int]]:
        """The legs at each vertex."""
        return [(k,) for k in range(len(self.loops[diagram]))]

    def leg_label(self, leg: int) -> Notation:
        return Notation("p", str(leg + 1)) if self.has_legs else NO_LABEL

    def _mass_of(self, line: int) -> Mass:
        own = [pattern.mass[line] for pattern in self.patterns]
        if set(own) == {MASSLESS}:
            return NO_MASS
        first = next(k for k in range(line + 1) if [pattern.mass[k] for pattern in self.patterns] == own)
        return _mass("m", str(first + 1))

    def mass(self, diagram: int, line: int) -> Mass:
        return self._mass_of(self.loops[diagram][line])

    def invariant(self, diagram: int, i: int, j: int) -> Notation:
        """The square of the momentum that enters between the lines i < j."""
        a, b = self.loops[diagram][i], self.loops[diagram][j]
        shells = [pattern.shell[a][b] for pattern in self.patterns]
        if set(shells) == {MASSLESS}:
            return ZERO
        for line in (a, b, *self.loops[diagram]) if OFF_SHELL not in shells else ():
            if [pattern.mass[line] for pattern in self.patterns] == shells:
                return self._mass_of(line).square
        return self.square(range(i, j)) if self.has_legs else Notation("q", _indices(sorted((a, b))), "2")

    def is_massless(self, diagram: int, vertex: int, leg: int) -> bool:
        return self.invariant(diagram, *sorted((vertex, (vertex + 1) % len(self.loops[diagram])))) == ZERO

    def leg_square(self, leg: int) -> Notation:
        return Notation("p", str(leg + 1), "2")

    def square(self, legs: Iterable[int]) -> Notation:
        """Of a sum of legs, which is also that of all others."""
        some = tuple(sorted(legs))
        fewest = min(some, tuple(k for k in range(self.leg_count()) if k not in some), key=lambda x: (len(x), x))
        if len(fewest) < 2:
            return self.leg_square(*fewest) if fewest else ZERO
        return Notation(self.mandelstam[fewest]) if fewest in self.mandelstam else Notation("s", _indices(fewest))

    def _pinched(self, diagram: int, scratched: tuple[int, ...], raised: tuple[int, ...]) -> Pinched:
        """`scratched` and `raised` count from 1, as in the name of a node."""
        places = self.places(diagram)
        count, kept = len(places), [k for k in range(len(places)) if k + 1 not in scratched]
        masses = [self.mass(diagram, k) for k in kept]
        lines = (Propagator(m.label, m == NO_MASS, 1 + raised.count(k + 1)) for k, m in zip(kept, masses))
        legs = [
            [Leg(self.leg_label(leg), self.is_massless(diagram, k, leg), k / count) for leg in own]
            for k, own in enumerate(places)
        ]
        merged = (range(a, b if b > a else b + count) for a, b in zip(kept, kept[1:] + kept[:1]))
        return Pinched(
            tuple(lines),
            tuple(tuple(leg for k in vertices for leg in legs[k % count]) for vertices in merged),
            tuple(self.invariant(diagram, kept[i], kept[j]) for i, j in _pairs(len(kept))),
            tuple(m.square for m in masses),
        )

    def _momenta(self) -> list[Formula]:
        if not self.has_legs:
            difference = (Notation("q", "i"), " \N{MINUS SIGN} ", Notation("q", "j"))
            return [_words(Notation("q", "ij"), " = ", *difference, ", with the lines of all loops numbered in turn")]
        return [_words(Notation("p", "j"), " enters between the lines ", "j", " and ", "j", " + 1")]

    def definitions(self, shown: Iterable[Pinched]) -> list[Formula]:
        """Of the symbols in these diagrams."""
        used = {symbol for pinched in shown for symbol in (*pinched.invariants, *pinched.mass2)}
        sums = {"s": "12", "t": "23", "u": "13"} if self.mandelstam else {}
        found = [_words(name, " = ") + _square_of_sum(*legs) for name, legs in sums.items() if Notation(name) in used]
        if any(symbol.symbol == "s" and symbol.below for symbol in used):
            found.append(_words(Notation("s", "ij…"), " = ") + _square_of_sum("i", "j")[:-1])
            found[-1] += _words(" + …", Notation(")", "", "2"))
        values = [_words(symbol, " = ") + meaning for symbol, meaning in self.meanings.items() if symbol in used]
        return self._momenta() + found + values


class SeparateSymbols(Symbols):
    """For loops without a common line, as in an expression. Each numbers its lines and legs as if it stood alone."""

    def __init__(self, loops: Sequence[Lines], patterns: Sequence[Pattern]) -> None:
        super().__init__(loops, patterns)
        self.each = [Symbols([tuple(range(len(x)))], [own.restricted(x) for own in patterns]) for x in loops]
        self.mandelstam = MANDELSTAM

    def _pinched(self, diagram: int, scratched: tuple[int, ...], raised: tuple[int, ...]) -> Pinched:
        return self.each[diagram].pinched(0, scratched, raised)

    def _momenta(self) -> list[Formula]:
        return self.each[0]._momenta() + [_words("each loop has its own momenta and masses")] * (len(self.each) > 1)


def _value(mass2: complex | Named) -> str:
    if isinstance(mass2, str | MassAndWidth):
        return str(mass2).replace("^2", "²").replace(" - ", " \N{MINUS SIGN} ")
    text = f"{mass2.real:.10g}" + f" - {-mass2.imag:.10g} i" * bool(mass2.imag)
    return text.replace("-", "\N{MINUS SIGN}")


def _own_symbol(mass2: complex | Named) -> Mass | None:
    """The name that the user gave, if a diagram has room for it."""
    if isinstance(mass2, str) and len(mass2) <= LONGEST_NAME:
        return Mass(Notation(mass2), Notation(mass2))
    if isinstance(mass2, MassAndWidth) and not mass2.width and len(name := str(mass2.mass)) <= LONGEST_NAME:
        return _mass(name)
    return None if mass2 else NO_MASS


class PlanSymbols(Symbols):
    """For the diagrams of a plan, with the legs and masses that it states."""

    def __init__(self, loops: Sequence[Lines], written: Written) -> None:
        self.written = written
        super().__init__(loops, ())
        self.names = [str(name) for name, _ in written.legs]
        self.is_numbered = self.names == [str(k) for k in range(len(self.names))]
        self.shows_names = not self.is_numbered and all(0 < len(name) <= LONGEST_NAME for name in self.names)
        of_lines = dict.fromkeys(m for own in written.mass2 for m in own)
        of_legs = dict.fromkeys(m for _, m in written.legs if m is not None and m not in of_lines)
        names = names_in(m for m in (*of_lines, *of_legs) if isinstance(m, str | MassAndWidth))
        if set(names) & set(MANDELSTAM.values()):
            self.mandelstam = {}
        letters = (x for x in "mMμκλξ" if not any(re.fullmatch(rf"{x}_?\d*", name) for name in names))
        self.masses: dict[complex | Named, Mass] = {}
        for masses in (of_lines, of_legs):
            self._name(list(masses), next(letters, "mass"))
        if written.mass2 == (tuple(range(1, len(self.names) + 1)),) and not of_legs:
            self.meanings = {}  # the masses of `Plan.generic` only stand for any that differ

    def _name(self, masses: Sequence[complex | Named], letter: str) -> None:
        unnamed = [m for m in masses if not _own_symbol(m)]
        for number, mass2 in enumerate(unnamed, 1):
            self.masses[mass2] = _mass(letter, str(number) * (len(unnamed) > 1))
            self.meanings[self.masses[mass2].square] = _words(_value(mass2))
        self.masses |= {m: own for m in masses if (own := _own_symbol(m))}

    def leg_count(self) -> int:
        return len(self.written.legs)

    def places(self, diagram: int) -> Sequence[Sequence[int]]:
        return self.written.places[diagram]

    def leg_label(self, leg: int) -> Notation:
        return Notation(self.names[leg]) if self.shows_names else Notation("p", str(leg + 1))

    def mass(self, diagram: int, line: int) -> Mass:
        return self.masses[self.written.mass2[diagram][line]]

    def invariant(self, diagram: int, i: int, j: int) -> Notation:
        return self.square(leg for legs in self.places(diagram)[i:j] for leg in legs)

    def is_massless(self, diagram: int, vertex: int, leg: int) -> bool:
        return self.written.legs[leg][1] == 0

    def leg_square(self, leg: int) -> Notation:
        mass2 = self.written.legs[leg][1]
        return super().leg_square(leg) if mass2 is None else self.masses[mass2].square

    def _momenta(self) -> list[Formula]:
        if self.is_numbered:
            return [_words(Notation("p", "1"), ", ", Notation("p", "2"), ", … are the incoming momenta, in order")]
        legs = [_words(Notation("p", str(k)), f" is {name:.40}") for k, name in enumerate(self.names, 1)]
        return [*legs, _words("all incoming")]


def function_name(pinched: Pinched, shift: int | None) -> Notation:
    """Such as C0, or only C if `shift` is None. Above it stand another dimension than four, and raised powers."""
    powers, above = [line.power for line in pinched.lines], [f"d={4 + 2 * shift}"] if shift else []
    above += [f"({','.join(map(str, powers))})"] * (max(powers, default=1) > 1)
    return Notation("IABCDEFGH"[len(powers)], "" if shift is None else "0", " ".join(above))


def with_arguments(function: Notation, pinched: Pinched) -> list[Formula]:
    """Such as B0(s, m1^2, m2^2), in rows that are short enough for a node. A pentagon has too many arguments."""
    if not 0 < (count := len(pinched.lines)) <= 4:
        return [(function,)]
    groups = [pinched.invariants + pinched.mass2] if count < 3 else [pinched.invariants, pinched.mass2]
    rows = [_words(*(piece for symbol in group for piece in (", ", symbol)))[1:] for group in groups]
    rows[0] = _words(function, "(") + rows[0]
    return [*(row + _words(",") for row in rows[:-1]), rows[-1] + _words(")")]


def plain(formula: Formula) -> str:
    """As one would type it."""
    powers = ((f"^{{{above}}}" if len(above) > 1 else f"^{above}") * bool(above) for _, _, above in formula)
    return "".join(symbol + below + power for (symbol, below, _), power in zip(formula, powers))


def shapes(lines: int, count: int) -> str:
    """Such as "1 box" and "5 boxes"."""
    return f"{count:,} {SHAPES[lines]}" + ("es" if lines == 4 else "s") * (count != 1)
