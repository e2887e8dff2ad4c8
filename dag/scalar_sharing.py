"""Which sub-integrals of loops that are given by their invariants are equal.

A scalar depends only on the masses of its lines and on the invariants between them, in whichever order the lines stand.
That holds in any dimension and for raised lines, and so for every Passarino-Veltman coefficient.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, permutations

from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.kinematics import Twin
from loopdag.nodes.projection import Pair

from .identity import Node
from .sharing import Placed, subsets


def form_of(masses: Sequence[int], invariants: Mapping[Pair, int], lines: Lines) -> tuple[Hashable, list[Lines]]:
    """One form for all equal sets of lines, and each order of these lines that has it. Equal things have one number."""
    ordered, orders = sorted(masses[i] for i in lines), dict[tuple[int, ...], list[Lines]]()
    for order in permutations(lines):
        if [masses[i] for i in order] == ordered:
            orders.setdefault(tuple(invariants[min(x), max(x)] for x in combinations(order, 2)), []).append(order)
    return (tuple(ordered), min(orders)), orders[min(orders)]


@dataclass(frozen=True)
class ScalarSharing:
    """As `Sharing`, for loops without chords. Of equal sets of lines, the one in the earliest loop stands for all."""

    masses: tuple[int, ...]  # a number for each line
    invariants: tuple[tuple[Pair, int], ...]  # and for each pair i < j of one loop
    loops: tuple[Lines, ...]  # that take part

    def __reduce__(self) -> tuple[type[ScalarSharing], tuple[object, ...]]:
        return ScalarSharing, (self.masses, self.invariants, self.loops)

    @cached_property
    def _forms(self) -> dict[Lines, tuple[Hashable, list[Lines]]]:
        invariants = dict(self.invariants)
        return {lines: form_of(self.masses, invariants, lines) for loop in self.loops for lines in subsets(loop)}

    @cached_property
    def _first(self) -> dict[Hashable, Lines]:
        return {form: orders[0] for form, orders in reversed(self._forms.values())}

    def placed(self, lines: Lines, shifts: bool) -> Placed:
        form, orders = self._forms.get(lines, (lines, [lines]))
        return Placed(form, 1, orders[0])

    def twin(self, lines: Lines, with_masses: bool) -> Twin:
        """The masses always count: beside a massless line, an invariant may have been put on the shell of one."""
        own = self.placed(tuple(sorted(lines)), shifts=True)
        first = self._first.get(own.form, own.lines)
        return Twin(tuple(sorted(first)), dict(zip(own.lines, first)), 1)

    def mirror(self, node: Node) -> None:
        """No scalar is the negative of another."""

    def identify(self, node: Node) -> Node:
        """The one node that stands for all that are equal to this, by a symmetry of its own lines too."""
        if not isinstance(node, Integral) or node.distinct not in self._forms:
            return node
        form, orders = self._forms[node.distinct]
        images = (dict(zip(order, self._first[form])) for order in orders)
        return replace(node, lines=min(tuple(sorted(image[i] for i in node.lines)) for image in images))
