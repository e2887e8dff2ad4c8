"""The nodes of the graph, and their labels.

A node is named by what survives, never by how it was reached: scratching s and then t, or t and then s, gives
equal objects, and so one node.
"""

from __future__ import annotations

from dataclasses import dataclass

from loopdag.nodes.integral import Integral, Lines, scratch


@dataclass(frozen=True)
class Minors:
    """The signed minors of a set of lines, over () if `gram` is set and over (0|0) if not."""

    lines: Lines
    gram: bool


@dataclass(frozen=True)
class Quadrature:
    """The samples of the mass shift, shared by all finite triangles and boxes."""


Node = Integral | Minors | Quadrature

INDICES = "μνλρστκαβγδη"


def label(node: Node, whole: Lines) -> str:
    """The paper's notation, with lines counted from 1: I_3^{μν,[d+],25} has lines 2 and 5 of `whole` scratched."""
    if isinstance(node, Quadrature):
        return "λ samples"
    gone = whole
    for line in node.lines:
        gone = scratch(gone, line)
    scratched = "".join(str(line + 1) for line in gone)
    if isinstance(node, Minors):
        name, above = "Q" if node.gram else "Qbar", [scratched]
    else:
        sign, steps = "+" if node.shift > 0 else "-", abs(node.shift)
        dimension = f"[d{sign}]" * (steps > 0) + f"^{steps}" * (steps > 1)
        name, above = "I", [INDICES[: node.rank], dimension, scratched]
    text = ",".join(filter(None, above))
    return f"{name}_{len(node.lines)}" + (f"^{{{text}}}" if text else "")
