"""The nodes of the graph, and their labels.

A node is named by what survives, never by how it was reached: scratching s and then t, or t and then s, gives
equal objects, and so one node.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from loopdag.nodes.integral import Integral, Lines


@dataclass(frozen=True)
class Minors:
    """The signed minors of a set of lines, over () if `gram` is set and over (0|0) if not."""

    lines: Lines
    gram: bool
    within: Lines = field(default=(), repr=False)  # the more than six lines whose reduction takes these six


@dataclass(frozen=True)
class Quadrature:
    """The samples of the mass shift, shared by all finite triangles and boxes."""

    diagram: int | None = field(default=None, repr=False)  # set where one diagram of a plan ran on its own


Node = Integral | Minors | Quadrature

MOST_LINES = 8  # of a loop
INDICES = "μνλρστκαβγδη"


def renumbered(node: Node, numbers: Mapping[int, int] | Lines) -> Node:
    """The same node where line i has the number `numbers[i]`."""
    if isinstance(node, Quadrature):
        return node
    lines = tuple(sorted(numbers[i] for i in node.lines))
    if isinstance(node, Minors):
        return Minors(lines, node.gram, tuple(sorted(numbers[i] for i in node.within)))
    return replace(node, lines=lines)


class Notation(NamedTuple):
    """A label in the pieces that are set in type."""

    symbol: str
    below: str = ""
    above: str = ""

    @property
    def scratched(self) -> tuple[int, ...]:
        return _line_numbers(self.above.split(",")[-1])

    @property
    def raised(self) -> tuple[int, ...]:
        return _line_numbers(self.below.partition(",")[2])


def _line_numbers(text: str) -> tuple[int, ...]:
    """One digit a line is enough: a loop has at most eight."""
    return tuple(map(int, text)) if text.isdigit() else ()


def label(node: Node, whole: Lines) -> str:
    """The paper's notation, with lines counted from 1: I_3^{μν,[d+],25} has lines 2 and 5 scratched.

    `whole` holds the lines of the diagram, in the order of the loop. I_{3,2} has one more power of its line 2.
    """
    if isinstance(node, Quadrature):
        return "λ samples"
    left = list(node.lines)
    scratched = ""
    for position, line in enumerate(whole, 1):
        if line in left:
            left.remove(line)
        else:
            scratched += str(position)
    raised = "".join(str(whole.index(line) + 1) for line in left if line in whole)
    below = f"{{{len(node.lines) - len(raised)},{raised}}}" if raised else len(node.lines)
    if isinstance(node, Minors):
        name, above = "Q" if node.gram else "Qbar", [scratched]
    else:
        sign, steps = "+" if node.shift > 0 else "-", abs(node.shift)
        dimension = f"[d{sign}]" * (steps > 0) + f"^{steps}" * (steps > 1)
        name, above = ("I", [INDICES[: node.rank], f"k~{2 * node.tilde}" * bool(node.tilde), dimension, scratched])
    text = ",".join(filter(None, above))
    return f"{name}_{below}" + (f"^{{{text}}}" if text else "")


_LABEL = re.compile(r"(\w+)_\{?([\d,]+)\}?(?:\^\{(.*)\})?")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


def notation(text: str) -> Notation:
    """How to set a `label` in type."""
    if not (match := _LABEL.fullmatch(text)):
        return Notation(text)
    symbol, below, above = match.groups("")
    above = re.sub(r"(?:\^|(?<=~))(\d+)", lambda power: power[1].translate(_SUPERSCRIPTS), above)
    return Notation(symbol.replace("bar", "\N{COMBINING MACRON}"), below, above.replace("~", "\N{COMBINING TILDE}"))


_SPELLED = dict(zip("mu nu lambda rho sigma tau kappa alpha beta gamma delta eta".split(), INDICES))  # noqa: SIM905


def as_typed(text: str) -> str:
    """What is left of a label once its braces, spaces and backslashes are dropped, and "mu" is read as μ."""
    return re.sub(r"[{}\\\s]", "", re.sub("|".join(_SPELLED), lambda word: _SPELLED[word[0]], text))
