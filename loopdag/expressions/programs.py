"""An expression as a program for the arguments of its integrals, their loops, and a program for its value."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache
from itertools import count

from loopdag.compiler import machine
from loopdag.compiler.functions import not_a_number
from loopdag.compiler.number import I, Number, column, number, promoted, radius, size, where, with_radius
from loopdag.compiler.tape import DOUBLE, Precision, Tape
from loopdag.dag.plan import Coefficients, Loop
from loopdag.dag.scalar_loops import MOST_LINES_TO_SHARE, ScalarLoops
from loopdag.dag.scalar_sharing import form_of
from loopdag.dag.sharing import subsets
from loopdag.integrals import LEGS
from loopdag.nodes.coefficients import Coefficient
from loopdag.nodes.integral import Lines
from loopdag.nodes.outcome import PARTS, SAFETY
from loopdag.nodes.projection import Pair
from loopdag.nodes.series import ZERO, Series

from .arithmetic import Arithmetic
from .syntax import Expression

REAL, IMAGINARY, REAL_LOW, IMAGINARY_LOW, RADIUS = ARGUMENT = range(5)  # the results for each argument
NUMBERS_OF_AN_INTEGRAL = 2 * len(PARTS) + 1  # the last is the absolute error


def _with_doubts(error: Number, arithmetic: Arithmetic) -> Number:
    for doubt in dict.fromkeys(arithmetic.doubts):
        error = where(doubt, not_a_number(), error)
    return error


class Programs:
    """The table of points has mu^2, and then a real and an imaginary part for each symbol."""

    def __init__(self, expression: Expression, is_complex: tuple[bool, ...]) -> None:
        self.expression, self.is_complex = expression, is_complex
        self.width = 1 + 2 * len(is_complex)
        self.arguments: list[int] = []  # a step for each different argument
        self.steps: list[int] = []  # of the first integral of each loop
        self.coefficients: list[Coefficient] = []  # the different integrals, loop after loop
        self.integrals: dict[int, int] = {}  # for each step that is an integral, its number among these
        self.loops = self._find_loops()
        self.has_uv = [x.mass_dimension >= 0 for x in self.loops.integrals]
        self.for_arguments, self.for_value = cache(self._for_arguments), cache(self._for_value)
        self.for_value(DOUBLE, tuple(map(int, self.has_uv)))  # what the UV poles forbid is refused before any work

    def _arithmetic(self) -> Arithmetic:
        parts = ((column(1 + 2 * k), I * column(2 + 2 * k) * int(x)) for k, x in enumerate(self.is_complex))
        arithmetic = Arithmetic(
            self.expression, {name: re + im for name, (re, im) in zip(self.expression.symbols, parts)}
        )
        arithmetic.record({})
        return arithmetic

    def _calls(self) -> Iterator[tuple[int, list[int]]]:
        """The step of each integral, and the numbers of its arguments. Those that the tape finds equal are one."""
        with Tape(DOUBLE).recording():
            values, known = self._arithmetic().values, dict[Hashable, int]()
        for k, step in enumerate(self.expression.steps):
            for x in step.operands if step.kind == "integral" else ():
                if x not in values or not values[x].is_constant:
                    raise self.expression.fault(k, "the arguments of an integral may hold neither D nor an integral")
                if known.setdefault(values[x][0], len(known)) == len(self.arguments):
                    self.arguments.append(x)
            if step.kind == "integral":
                yield k, [known[values[x][0]] for x in step.operands]

    def _find_loops(self) -> ScalarLoops:
        """An integral joins a larger one that has its lines, in any order, so that a rescue takes them together."""
        hosts, members = dict[Hashable, tuple[int, Lines]](), list[dict[int, Coefficient]]()
        all_masses, all_invariants, all_lines = list[int](), list[tuple[Pair, int]](), list[Lines]()
        for k, arguments in sorted(self._calls(), key=lambda call: -len(call[1])):
            n, first = math.isqrt(2 * len(arguments)), len(all_masses)
            masses, invariants, every = arguments[-n:], dict(zip(LEGS[n].values(), arguments)), tuple(range(n))
            form, (order, *_) = form_of(masses, invariants, every)
            if form not in hosts:
                for lines in subsets(every) if n <= MOST_LINES_TO_SHARE else [every]:
                    own, orders = form_of(masses, invariants, lines)
                    hosts.setdefault(own, (len(members), orders[0]))
                all_masses += masses
                all_invariants += [((first + i, first + j), x) for (i, j), x in invariants.items()]
                all_lines.append(tuple(range(first, first + n)))
                self.steps.append(k)
                members.append({})
            host, theirs = hosts[form]
            lines = tuple(theirs[order.index(i)] for i in every)
            members[host][k] = replace(self.expression.steps[k].detail, lines=lines)  # type: ignore[type-var, assignment]
        loops = []
        for lines, own_members in zip(all_lines, members):
            numbers = {c: j for j, c in enumerate(dict.fromkeys(own_members.values()), len(self.coefficients))}
            self.integrals |= {step: numbers[c] for step, c in own_members.items()}
            self.coefficients += numbers
            loops.append(Loop(lines, Coefficients(tuple(numbers))))
        return ScalarLoops(tuple(loops), tuple(all_masses), tuple(all_invariants))

    def _for_arguments(self, precision: Precision) -> machine.Program:
        with Tape(precision).recording() as tape:
            arithmetic, results = self._arithmetic(), list[Number]()
            doubt = _with_doubts(number(0), arithmetic)
            for z in (number(arithmetic.values[k][0]) for k in self.arguments):
                low_words = (x - promoted(x) if x else x for x in (z.real, z.imag))
                results += [z.real, z.imag, *low_words, radius(z) + doubt]
            return machine.program_for(tape, results)

    def _for_value(self, precision: Precision, poles: tuple[int, ...]) -> machine.Program:
        """It reads the numbers of each integral after the symbols, and gives those of the expression."""
        expression, columns = self.expression, map(column, count(self.width))
        with Tape(precision).recording() as tape:
            arithmetic, integrals = self._arithmetic(), []
            for coefficient, has_uv, order in zip(self.coefficients, self.has_uv, poles):
                *reals, error = (next(columns) for _ in range(NUMBERS_OF_AN_INTEGRAL))
                balls, weight = [with_radius(x, size(error)) for x in reals], Fraction(coefficient.weight)
                *parts, uv = (weight * (re + I * im) for re, im in zip(balls[::2], balls[1::2]))
                integrals.append(Series({-k: parts[k] for k in range(order + 1)}, 0, uv if has_uv else ZERO))
            arithmetic.record({step: integrals[k] for step, k in self.integrals.items()})
            value = arithmetic.values[expression.last]
            if value.known < 0:
                raise expression.fault(
                    arithmetic.lost_at[expression.last],
                    "this needs an integral's terms of order eps, as does any division by D - 4, "
                    "or a product of two integrals of which one diverges",
                )
            if value.lowest < -2:
                raise expression.fault(expression.last, "it has a higher pole than 1/eps^2")
            parts = [number(x) for x in (value[0], value[-1], value[-2], value.uv)]
            error = _with_doubts(radius(*parts) * SAFETY, arithmetic)
            return machine.program_for(tape, [*(x for z in parts for x in (z.real, z.imag)), error])


programs_of = lru_cache(maxsize=32)(Programs)
