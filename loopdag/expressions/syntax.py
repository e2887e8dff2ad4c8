"""Parses an expression into a list of steps, in which equal parts are one step. Nothing in it is ever executed."""

from __future__ import annotations

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple, TypeVar

from loopdag.coefficients import LETTERS, coefficient_named
from loopdag.nodes.coefficients import Coefficient

from .tokens import Token, fault, tokens

DEEPEST = 100  # brackets, signs and powers within each other
CONSTANTS = ("D", "I", "Pi", "EulerGamma")
ELEMENTARY = ("Log", "Sqrt", "Exp")
BUBBLES = ("B1", "B00", "B11", "B001", "B111", "DB0", "DB1", "DB00", "DB11", "DB001")
# For each function, its number of lines, and the name of its coefficient unless that is an argument.
FUNCTIONS: dict[str, tuple[int, str | None]] = {
    **{f"{x.upper()}0": (n, f"{x}{x}0") for n, x in enumerate(LETTERS, 1)},
    **{f"{x.upper()}0i": (n, None) for n, x in enumerate(LETTERS, 1)},
    **{name: (2, name.lower().replace("b", "bb")) for name in BUBBLES},
    "A00": (1, "aa00"),
}
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")

T = TypeVar("T")


class Step(NamedTuple):
    """The operands of an integral are its invariants, and then its squared masses."""

    kind: str  # "number", "symbol", "integral", "+", "*", "^", or one of CONSTANTS or ELEMENTARY
    operands: tuple[int, ...] = ()
    detail: Fraction | str | Coefficient | None = None


@dataclass(frozen=True, eq=False)
class Expression:
    text: str
    steps: list[Step]  # each after its operands
    positions: list[int]  # where each first stands in the text
    last: int

    @property
    def symbols(self) -> dict[str, int]:
        return {str(step.detail): k for k, step in enumerate(self.steps) if step.kind == "symbol"}

    def fault(self, step: int, message: str) -> ValueError:
        return fault(self.text, self.positions[step], message)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens, self.at, self.depth, self.brackets = text, list(tokens(text)), 0, 0, 0
        self.steps, self.positions = dict[Step, int](), list[int]()

    @property
    def next(self) -> Token:
        return self.tokens[self.at]

    def take(self, *kinds: str) -> Token | None:
        if (token := self.next).kind not in kinds:
            return None
        self.at += 1
        return token

    def fault(self, token: Token, message: str) -> ValueError:
        return fault(self.text, token.position, message)

    def expect(self, kind: str, what: str = "") -> Token:
        if not (token := self.take(kind)):
            raise self.fault(self.next, f"{what or kind} is missing here")
        return token

    def step(self, token: Token, kind: str, *operands: int, detail: Fraction | str | Coefficient | None = None) -> int:
        number = self.steps.setdefault(Step(kind, operands, detail), len(self.steps))
        if number == len(self.positions):
            self.positions.append(token.position)
        return number

    def minus_one(self, token: Token) -> int:
        return self.step(token, "number", detail=Fraction(-1))

    def sum(self) -> int:
        left = self.product()
        while sign := self.take("+", "-"):
            right = self.product()
            right = self.step(sign, "*", self.minus_one(sign), right) if sign.kind == "-" else right
            left = self.step(sign, "+", left, right)
        return left

    def product(self) -> int:
        left = self.signed()
        while (sign := self.take("*", "/")) or self.next.kind in ("number", "name", "("):
            if not sign and self.next.on_new_line and not self.brackets:
                raise self.fault(self.next, "a new expression starts on this line; if it is a factor, write *")
            sign, right = sign or self.next, self.signed()
            right = self.step(sign, "^", right, self.minus_one(sign)) if sign.kind == "/" else right
            left = self.step(sign, "*", left, right)
        return left

    def signed(self) -> int:
        """A power binds more strongly than the sign before it, and groups to the right."""
        if self.depth > DEEPEST:
            raise self.fault(self.next, f"it is nested more than {DEEPEST} levels deep")
        self.depth += 1
        if sign := self.take("+", "-"):
            value = self.signed()
            value = self.step(sign, "*", self.minus_one(sign), value) if sign.kind == "-" else value
        else:
            value = self.atom()
            value = self.step(power, "^", value, self.signed()) if (power := self.take("^")) else value
        self.depth -= 1
        return value

    def between(self, opening: str, inside: Callable[[], T]) -> T:
        self.expect(opening)
        self.brackets += 1
        value = inside()
        self.brackets -= 1
        self.expect(CLOSING[OPENING.index(opening)])
        return value

    def atom(self) -> int:
        if token := self.take("number"):
            return self.step(token, "number", detail=token.value)
        if self.next.kind == "(":
            return self.between("(", self.sum)
        name = self.expect("name", "a number, a symbol or a bracket")
        if name.text in (known := (*ELEMENTARY, "PaVe", *FUNCTIONS)):
            if self.next.kind != "[":
                raise self.fault(name, f"{name.text} is a function; its arguments stand in square brackets")
            return self.between("[", lambda: self.call(name))
        if self.next.kind == "[":
            near = difflib.get_close_matches(name.text[:40].capitalize(), known, 1)
            raise self.fault(name, f"{name.text:.40} is no known function" + "".join(f"; is it {x}?" for x in near))
        return self.step(name, name.text) if name.text in CONSTANTS else self.step(name, "symbol", detail=name.text)

    def at_option(self) -> bool:
        return self.next.kind == "name" and self.tokens[self.at + 1].kind in ("->", ":>")

    def skip_options(self) -> None:
        """They stand last."""
        depth = 0
        while self.next.kind != "end" and (depth or self.next.kind not in CLOSING):
            depth += (self.next.kind in OPENING) - (self.next.kind in CLOSING)
            if (
                self.take(self.next.kind)
                and not depth
                and self.tokens[self.at - 1].kind == ","
                and not self.at_option()
            ):
                raise self.fault(self.next, "only options, such as name -> value, may follow an option")

    def arguments(self) -> list[int]:
        found = [] if self.next.kind in CLOSING else [self.sum()]
        while self.take(","):
            if self.at_option():
                self.skip_options()
            else:
                found.append(self.sum())
        return found

    def call(self, name: Token) -> int:
        if name.text == "PaVe":
            return self.pave(name)
        if name.text in ELEMENTARY:
            return self.step(name, name.text, *self.counted(name, 1, self.arguments()))
        (lines, coefficient), token = FUNCTIONS[name.text], name
        if coefficient is None:
            coefficient = (token := self.expect("name", f"a coefficient such as {2 * LETTERS[lines - 1]}0")).text
            self.expect(",")
        arguments = self.counted(name, lines * (lines + 1) // 2, self.arguments())
        return self.step(name, "integral", *arguments, detail=self.coefficient(token, coefficient, lines))

    def counted(self, name: Token, count: int, arguments: list[int], what: str = "argument") -> list[int]:
        if len(arguments) != count:
            raise self.fault(name, f"{name.text} takes {count} {what}{'s' * (count != 1)}, and has {len(arguments)}")
        return arguments

    def coefficient(self, token: Token, name: str, lines: int) -> Coefficient:
        try:
            return coefficient_named(name[:40], lines)
        except ValueError as mistake:
            raise self.fault(token, str(mistake)) from None

    def pave(self, name: Token) -> int:
        """PaVe[i, j, ..., {invariants}, {squared masses}, options]"""
        indices = list[str]()
        while not indices or self.next.kind != "{":
            if len((index := self.expect("number", "an index of PaVe")).text) != 1:
                raise self.fault(index, "an index of PaVe is one digit")
            indices.append(index.text)
            self.expect(",")
        invariants = self.between("{", self.arguments)
        self.expect(",")
        masses = self.between("{", self.arguments)
        if self.take(","):
            if not self.at_option():
                raise self.fault(self.next, "only options, such as name -> value, may follow the masses")
            self.skip_options()
        if not 1 <= (lines := len(masses)) <= len(LETTERS):
            raise self.fault(name, f"PaVe takes from 1 to {len(LETTERS)} masses, and has {lines}")
        self.counted(name, lines * (lines - 1) // 2, invariants, "invariant")
        coefficient = self.coefficient(name, 2 * LETTERS[lines - 1] + "".join(sorted(indices)), lines)
        return self.step(name, "integral", *invariants, *masses, detail=coefficient)


@lru_cache(maxsize=32)
def parsed(text: str) -> Expression:
    parser = _Parser(text)
    last = parser.sum()
    if parser.next.kind != "end":
        raise parser.fault(parser.next, f"{parser.next.text:.40} has no meaning here")
    return Expression(text, list(parser.steps), parser.positions, last)
