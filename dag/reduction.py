"""Which rule gives an integral, and from which other nodes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any

from loopdag.nodes import dependence, minors, rules
from loopdag.nodes.integral import Integral, Lines, scratch
from loopdag.nodes.leaves import divergent, light_like, mass_shift, massless, scattering
from loopdag.nodes.leaves.moments import has_closed_form
from loopdag.nodes.leaves.small_momenta import small_momenta
from loopdag.nodes.pattern import MASSLESS, NO_LINE, Pattern

from .identity import Minors, Node, Quadrature
from .plan import Expansion

METHODS = ("default", "paper")
HIGHEST_RANK_OF_PENTAGON_RULE = 5  # above it, the six-dimensional pentagon has poles that the rule leaves out
# Raising the lines of the six-dimensional box, which is a leaf, saves a division by (). More steps than these
# lose more than they gain: on the benchmark's boxes, this halves the points whose coefficients need a rescue.
BOX_STEPS_WITHOUT_GRAM = 2


@dataclass(frozen=True)
class Recipe:
    """`rule(point, subject, **needs)`, with each node among the needs replaced by its value."""

    rule: Callable[..., Any]
    subject: Any
    needs: Mapping[str, Any] = field(default_factory=dict)

    def nodes(self) -> Iterator[Node]:
        for need in self.needs.values():
            yield from (x for x in (need.values() if isinstance(need, dict) else [need]) if isinstance(x, Node))


@dataclass(frozen=True)
class Reduction:
    """All that the choice of rules depends on."""

    pattern: Pattern
    method: str = "default"
    expansion: Expansion = Expansion()  # noqa: RUF009
    last_shift: int = 0  # where the series in higher dimensions ends, at a small Gram determinant
    precomputed: Mapping[Integral, int] = field(default_factory=dict)  # leaves from the cache, and their columns
    regulated: bool = False  # whether up to four lines keep their value in spite of a power-like IR divergence
    doubled_line: bool = False  # in a hexagon, whose coefficients would then need the six-dimensional pentagon

    def recipe(self, node: Integral | Minors) -> Recipe:
        if isinstance(node, Minors):
            return Recipe(minors.gram if node.gram else minors.cayley, node.lines)
        rule, needs = self._choose(node)
        return Recipe(rule, node, needs)

    def _choose(self, I: Integral) -> tuple[Callable[..., Any], dict[str, Any]]:
        lines = I.distinct
        if I.tilde:
            shifted = replace(I, shift=I.shift + I.tilde, tilde=0)
            if self.pattern.has_infrared_pole(shifted) and self.pattern.entries(lines):
                if len(lines) > 4:
                    return rules.undefined, {}
                return rules.divergent_extra_dimensions, {"shifted": shifted}
            return rules.extra_dimensions, {}
        if I in self.precomputed:
            return rules.precomputed, {"first_column": self.precomputed[I]}
        # Fewer than four dimensions are only a step on the way to a raised line.
        if not (I.shift < 0 or (self.regulated and len(lines) <= 4) or self.pattern.exists(I)):
            return rules.undefined, {}
        if self.pattern.has_coulomb_singularity(I) or (self.doubled_line and _is_pentagon_coefficient(I)):
            return rules.undefined, {}
        if has_closed_form(self.pattern, lines) or self._converges_on_coulomb_threshold(I):
            return rules.feynman_parameters, {}
        if len(lines) == 6 and I.shift > 0 and I.rank == 0:
            return rules.hexagon_coefficient, {"cayley": _cayley(I), "pentagons": _pentagons_of_coefficient(I)}
        if self._has_small_momenta(I):
            return small_momenta, {"reference": self.expansion.reference}
        for pair in combinations(lines, 2):
            if self.pattern.chord[pair[0]] == self.pattern.chord[pair[1]]:
                return rules.partial_fractions, {"scratched": _scratched(I, pair)}
        for i, j in combinations(lines, 2) if I.rank == 0 and len(lines) <= 4 else ():
            if self.pattern.look_alike(i, j, lines):  # () vanishes, and with equal masses so does (0|0)
                if self.pattern.mass[i] != self.pattern.mass[j]:
                    return rules.partial_fractions, {"scratched": _scratched(I, (i, j))}
                merged = tuple(sorted(i if k == j else k for k in I.lines))
                return rules.merged_lines, {"merged": replace(I, lines=merged)}
        for some, pivot in () if _is_pentagon_coefficient(I) else self.expansion.dependent:
            if set(some) <= set(lines) and pivot == NO_LINE:
                return dependence.coplanar_lines, {"scratched": _scratched(I, some)}
            if set(some) <= set(lines):
                raised = replace(I, lines=tuple(sorted((*I.lines, pivot))))
                return dependence.dependent_lines, {"pivot": pivot, "moved": _scratched(raised, scratch(some, pivot))}
        return self._tensor(I) if I.rank else self._scalar(I)

    def _converges_on_coulomb_threshold(self, I: Integral) -> bool:
        """() and (0|0) both vanish for that triangle."""
        return len(I.distinct) == 3 and self.pattern.has_coulomb_singularity(Integral(I.distinct))

    def _has_small_momenta(self, I: Integral) -> bool:
        return (
            any(set(I.lines) <= set(lines) for lines in self.expansion.small_momenta)
            and sum(self.pattern.mass[i] == MASSLESS for i in I.distinct) <= 1
            and not (self.pattern.has_infrared_pole(I) or _is_pentagon_coefficient(I))
        )

    def _tensor(self, I: Integral) -> tuple[Callable[..., Any], dict[str, Any]]:
        lines, lower = I.distinct[:6], I.changed(rank=-1)
        shifted = I.changed(rank=-2, shift=1) if I.rank > 1 else None
        needs: dict[str, Any] = {"scratched": _scratched(lower, lines)}
        cayley = {"cayley": _cayley(I)}
        if len(lines) == 6:
            return rules.hexagon, needs | cayley
        if len(lines) == len(I.lines) == 5 and self.method != "paper" and I.rank <= HIGHEST_RANK_OF_PENTAGON_RULE:
            return rules.pentagon, needs | cayley | {"shifted": _scratched(shifted, lines) if shifted else {}}
        if (small := lines in self.expansion.small_gram) or self._is_vector_box(I):
            needs |= {"lower": lower.changed(shift=1), "shifted": shifted, "small_gram": small}
            return rules.without_gram, needs | cayley
        needs |= {"gram": Minors(lines, gram=True), "lower": lower, "shifted": shifted if len(lines) < 5 else None}
        return rules.master_formula, needs

    def _is_vector_box(self, I: Integral) -> bool:
        """Where the six-dimensional box is a leaf, starting from it makes every rank divide by () one time fewer."""
        plain_box = len(I.lines) == len(I.distinct) == 4 and (I.rank, I.shift) == (1, 0)
        leaves = mass_shift.box, massless.massless_leaf
        return plain_box and self.method != "paper" and self._scalar(Integral(I.lines, 0, 1))[0] in leaves

    def _scalar(self, I: Integral) -> tuple[Callable[..., Any], dict[str, Any]]:
        lines = I.distinct[:6]
        gram, cayley = {"gram": Minors(lines, gram=True)}, {"cayley": _cayley(I)}
        down = cayley | {"scratched": _scratched(I, lines), "shifted": I.changed(shift=1)}
        if _is_pentagon_coefficient(I):
            return rules.pentagon_coefficient, cayley | {"boxes": _boxes_of_coefficient(I)}
        if len(lines) == 6 or (len(I.lines) == len(lines) == 5 and I.shift == 0):
            return rules.dimension_down, down | {"shifted": None}
        if I.raised:
            return self._raised(I)
        if lines in self.expansion.small_gram:
            return (rules.dimension_down, down) if I.shift < self.last_shift else (rules.remainder, {})

        lower = I.changed(shift=-1)
        up = gram | {"lower": lower, "scratched": _scratched(lower, lines)}
        if len(lines) == 4 and self.pattern.is_singular(lines):
            return rules.dimension_up, up | {"lower": None}
        if len(lines) == 3 and self.pattern.has_infrared_pole(Integral(lines)):
            return (rules.dimension_up, up | {"lower": None}) if I.shift else (divergent.divergent_triangle, {})
        if I.shift >= 0 and scattering.formula_for(self.pattern, lines):
            return (rules.dimension_up, up) if I.shift > 0 else (scattering.on_shell_leaf, {})
        if I.shift == len(lines) - 3 and not self.expansion.small_gram and massless.formula_for(self.pattern, lines):
            return massless.massless_leaf, {}
        if I.shift == 0 and self.expansion.light_like and light_like.order_of(self.pattern, lines):
            return light_like.light_like_triangle, {}
        if len(lines) == 3 and I.shift == 0:
            return mass_shift.triangle, {"ray": Quadrature()}
        if len(lines) == 4 and I.shift == 1:
            return mass_shift.box, {"ray": Quadrature()}
        return (rules.dimension_up, up) if I.shift > 0 else (rules.dimension_down, down)

    def _raised(self, I: Integral) -> tuple[Callable[..., Any], dict[str, Any]]:
        """Each step of the paper's rule lowers the dimension. Below four, that would divide by () and (0|0) both."""
        lines, line = I.distinct, max(I.distinct, key=I.lines.count)
        lower = I.scratched(line).changed(shift=-1)
        needs = {"line": line, "lower": lower, "scratched": _scratched(lower, lines)}
        steps = len(I.lines) - len(lines)
        preferred = I.shift < steps or (len(lines) == 4 and steps <= BOX_STEPS_WITHOUT_GRAM)
        if lines in self.expansion.small_gram or (preferred and not self.pattern.is_singular(lines)):
            needs |= {"cayley": Minors(lines, gram=False), "lower": I.scratched(line)}
            return rules.lower_power_without_gram, needs
        return rules.lower_power, needs | {"gram": Minors(lines, gram=True)}


def _is_pentagon_coefficient(I: Integral) -> bool:
    """It stands for only a part of the integral in more dimensions, which no other rule gives."""
    return len(I.distinct) == 5 and I.shift > 0 and I.rank == 0


def _cayley(I: Integral) -> Minors:
    """Of more than six lines, any six will do."""
    return Minors(I.distinct[:6], gram=False, within=I.distinct if len(I.distinct) > 6 else ())


def _boxes_of_coefficient(I: Integral) -> dict[tuple[int, Lines], Integral]:
    """What `rules.pentagon_coefficient` needs. A box has no index of the line that it lacks."""
    indices = tuple(i for i in I.distinct for _ in range(I.lines.count(i) - 1))
    choices = sorted({used for count in (1, 2) for used in combinations(indices, count)})
    boxes: dict[tuple[int, Lines], Integral] = {}
    for used in choices + [()] * (I.shift > len(indices)):
        rest = I.changed(shift=-1 if used else 0)
        for i in used:
            rest = rest.scratched(i)
        boxes |= {(s, used): rest.scratched(s) for s in I.distinct if rest.lines.count(s) == 1}
    return boxes


def _pentagons_of_coefficient(I: Integral) -> dict[tuple[int, int], Integral]:
    """What `rules.hexagon_coefficient` needs. A pentagon has no index of the line that it lacks."""
    lower = {i: I.scratched(i).changed(shift=-1) for i in I.distinct if I.lines.count(i) > 1}
    return {(s, i): x.scratched(s) for i, x in lower.items() for s in I.distinct if x.lines.count(s) == 1}


def _scratched(integral: Integral, lines: Iterable[int]) -> dict[int, Integral]:
    return {s: integral.scratched(s) for s in lines}
