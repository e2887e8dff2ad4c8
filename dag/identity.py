"""The nodes of the graph, and their labels.

A node is named by what survives, never by how it was reached: scratching s and then t, or t and then s, gives
equal objects, and so one node.
"""

from __future__ import annotations

from dataclasses import dataclass

from loopdag.nodes.integral import Integral, Lines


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
    """The paper's notation, with lines counted from 1: I_3^{μν,[d+],25} has lines 2 and 5 scratched.

    `whole` holds the lines of the diagram, in the order of the loop.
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
    if isinstance(node, Minors):
        name, above = "Q" if node.gram else "Qbar", [scratched]
    else:
        sign, steps = "+" if node.shift > 0 else "-", abs(node.shift)
        dimension = f"[d{sign}]" * (steps > 0) + f"^{steps}" * (steps > 1)
        name, above = ("I", [INDICES[: node.rank], f"k~{2 * node.tilde}" * bool(node.tilde), dimension, scratched])
    text = ",".join(filter(None, above))
    return f"{name}_{len(node.lines)}" + (f"^{{{text}}}" if text else "")
