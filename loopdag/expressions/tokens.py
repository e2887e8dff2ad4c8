"""The words of Mathematica's input form, each with its place in the text."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

LONGEST_TEXT = 200_000  # characters
LONGEST_NUMBER = 2000  # twice the most that `digits=` allows
LARGEST_EXPONENT = 3000  # decimal; an overflow is told later, and this only keeps a fraction short

_TOKEN = re.compile(
    r"""(?P<space>\s+|\\\r?\n)
    | (?P<number>(?P<digits>[0-9]+\.?[0-9]*|\.[0-9]+)(?:``?[0-9.]*)?(?:\*\^(?P<exponent>[+-]?[0-9]+))?)
    | (?P<name>(?:[^\W\d]|\$)[\w$]*)
    | (?P<string>"[^"]*")
    | (?P<comment>\(\*)
    | (?P<sign>->|:>|\*(?!\*)|[-+/^()\[\]{},])""",
    re.VERBOSE,
)
_EXPONENT_OF_C = re.compile(r"[eEdD][+-]?[0-9]")
_COMMENT_MARK = re.compile(r"\(\*|\*\)")


class Token(NamedTuple):
    kind: str  # "number", "name", "string", "end", or the sign itself
    text: str
    position: int
    value: Fraction = Fraction(0)
    on_new_line: bool = False


def fault(text: str, position: int, message: str) -> ValueError:
    """Positions count the characters from 1."""
    line, column = text.count("\n", 0, position) + 1, position - text.rfind("\n", 0, position)
    where = f"position {position + 1}" + f" (line {line}, column {column})" * (line > 1)
    here = repr(text[position : position + 24]) if position < len(text) else "its end"
    return ValueError(f"the expression at {where}, {here}: {message}")


def _number(text: str, found: re.Match[str]) -> Fraction:
    if len(found[0]) > LONGEST_NUMBER:
        raise fault(text, found.start(), f"a number may have at most {LONGEST_NUMBER:,} digits")
    if abs(exponent := int(found["exponent"] or 0)) > LARGEST_EXPONENT:
        raise fault(text, found.start(), "this number overflows or underflows the range of doubles")
    if _EXPONENT_OF_C.match(text, found.end()):
        raise fault(text, found.start(), "write a power of ten as in 1.5*^-3, or a product with a space")
    if text.startswith(".", found.end()):
        raise fault(text, found.start(), "this number has a second point")
    return Fraction(found["digits"]) * Fraction(10) ** exponent


def _end_of_comment(text: str, start: int) -> int:
    depth = 0
    for mark in _COMMENT_MARK.finditer(text, start):
        if not (depth := depth + (1 if mark[0] == "(*" else -1)):
            return mark.end()
    raise fault(text, start, "this comment is never closed")


def tokens(text: str) -> Iterator[Token]:
    if len(text) > LONGEST_TEXT:
        raise fault(text, LONGEST_TEXT, f"it may have at most {LONGEST_TEXT:,} characters; evaluate it in parts")
    at, new_line = int(text.startswith("\N{BYTE ORDER MARK}")), False
    while at < len(text):
        if not (found := _TOKEN.match(text, at)):
            mend = "; write a power with ^" if text.startswith("**", at) else ""
            raise fault(text, at, f"the character {text[at]!r} has no meaning here{mend}")
        kind = str(found.lastgroup)
        if kind == "space":
            new_line |= found[0].isspace() and "\n" in found[0]
        elif kind != "comment":
            value = _number(text, found) if kind == "number" else Fraction(0)
            yield Token(found[0] if kind == "sign" else kind, found[0], at, value, new_line)
            new_line = False
        at = _end_of_comment(text, at) if kind == "comment" else found.end()
    yield Token("end", "", len(text))
