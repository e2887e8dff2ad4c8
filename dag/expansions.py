"""Finds the points at which some lines need other rules than the recursion, and which lines these are.

A gauge is a short program with a small number for each candidate. Points with the same findings share a graph.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import combinations, compress

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from loopdag.compiler import machine
from loopdag.compiler.chain import Indices
from loopdag.compiler.machine import Table
from loopdag.compiler.number import Number
from loopdag.compiler.tape import DOUBLE, Tape
from loopdag.nodes.dependence import coplanar_residue, dependent_residue
from loopdag.nodes.integral import Integral, Lines, scratch
from loopdag.nodes.kinematics import Kinematics
from loopdag.nodes.leaves import light_like, mass_shift, massless, scattering
from loopdag.nodes.leaves.small_momenta import mass_splitting, relative_invariant
from loopdag.nodes.minors import cayley_determinant, gram_determinant, relative_gram
from loopdag.nodes.pattern import MASSLESS, NO_LINE
from loopdag.nodes.shells.classify import equal_rows

from .graph import graph_of
from .identity import Minors
from .ownership import owned
from .plan import Expansion, Plan
from .trace import point_of

Candidate = tuple[str, Lines, int]  # its kind, its lines, and a pivot or NO_LINE
Gauge = Callable[[Plan, Kinematics], dict[Candidate, Number]]
Thresholds = Mapping[str, float]  # by kind

GRAM, INVARIANT, SPLITTING, DEPENDENCE = "gram", "invariant", "splitting", "dependence"
# From this rank on, triangles with a light-like leg cause most rescues. Lower ranks have too few for another trace.
LEAST_LIGHT_LIKE_RANK = 3
LEAVES = (mass_shift.triangle, mass_shift.box, scattering.on_shell_leaf, massless.massless_leaf)


def _gram(plan: Plan, point: Kinematics) -> dict[Candidate, Number]:
    graph = graph_of(plan)
    sets = {node.lines for node in graph if isinstance(node, Minors) and len(node.lines) <= 4}
    sets |= {x.lines for x, recipe in graph.nodes(data="recipe") if recipe.rule in LEAVES}
    return {(GRAM, x, NO_LINE): relative_gram(point, x) for x in sorted(sets) if cayley_determinant(point, x)}


def _invariants(plan: Plan, point: Kinematics) -> dict[Candidate, Number]:
    pairs = combinations(sorted(set(plan.pattern.lines)), 2)
    return {(INVARIANT, pair, NO_LINE): relative_invariant(point, *pair) for pair in pairs}


def _splittings(plan: Plan, point: Kinematics) -> dict[Candidate, Number]:
    pairs = combinations(sorted(set(plan.pattern.mass) - {MASSLESS}), 2)
    return {(SPLITTING, (j, i), NO_LINE): mass_splitting(point, i, j) for j, i in pairs}


def _dependence(plan: Plan, point: Kinematics) -> dict[Candidate, Number]:
    """Lines with one chord have rules of their own. A massless pivot would get a power-like IR divergence."""
    pattern, found = plan.pattern, dict[Candidate, Number]()
    lines = sorted(set(pattern.lines))
    for some in (x for count in (3, 4, 5) for x in combinations(lines, count)):
        if len({pattern.chord[i] for i in some}) < len(some):
            continue
        if len(some) == 5 and plan.columns.has_chords and cayley_determinant(point, some):
            found[DEPENDENCE, some, NO_LINE] = coplanar_residue(point, some)
        for pivot in (i for i in some if len(some) < 5 and pattern.mass[i] != MASSLESS):
            if gram_determinant(point, scratch(some, pivot)):
                found[DEPENDENCE, some, pivot] = dependent_residue(point, some, pivot)
    return found


GAUGES: dict[str, Gauge] = {GRAM: _gram, INVARIANT: _invariants, SPLITTING: _splittings, DEPENDENCE: _dependence}


@owned(256)
def _gauge(plan: Plan, kinds: tuple[str, ...]) -> tuple[list[Candidate], machine.Program]:
    with Tape(DOUBLE).recording() as tape:
        point = point_of(plan)
        numbers = {candidate: x for kind in kinds for candidate, x in GAUGES[kind](plan, point).items()}
        return list(numbers), machine.program_for(tape, list(numbers.values()))


@owned(512)
def has_light_like_tensors(plan: Plan) -> bool:
    tensors = (x for x in graph_of(plan) if isinstance(x, Integral) and x.rank >= LEAST_LIGHT_LIKE_RANK)
    return any(light_like.order_of(plan.pattern, x.lines) for x in tensors)


def _best_pivots(candidates: list[Candidate], sizes: Table, small: NDArray[np.bool_]) -> None:
    """Of the pivots of a set of lines, only the first that is nearly the best stays."""
    columns: dict[Lines, list[int]] = {}
    for k in np.flatnonzero(small.any(axis=0)).tolist():
        _, lines, pivot = candidates[k]
        if pivot != NO_LINE:
            columns.setdefault(lines, []).append(k)
    for own in columns.values():
        residues = np.where(small[:, own], sizes[:, own], np.inf)
        best = np.argmax(residues <= 100 * residues.min(axis=1, keepdims=True), axis=1)
        small[:, own] &= best[:, None] == np.arange(len(own))


@owned(1024)
def _expansion(plan: Plan, found: tuple[Candidate, ...], terms: int) -> Expansion:
    def of_kind(kind: str) -> list[Lines]:
        return [lines for own, lines, _ in found if own == kind]

    cliques = map(sorted, nx.find_cliques(nx.Graph(of_kind(INVARIANT))))
    heavy, close = sorted(tuple(lines) for lines in cliques if len(lines) > 2), of_kind(SPLITTING)
    reference = list(range(len(plan.pattern.mass)))
    for i, mass in enumerate(plan.pattern.mass):
        if mass != MASSLESS:
            reference[i] = next((j for j, own in close if own == mass and reference[j] == j), reference[mass])
    return Expansion(
        tuple(of_kind(GRAM)),
        terms * bool(of_kind(GRAM)),
        tuple(heavy),
        tuple(reference) * bool(heavy),
        tuple((lines, pivot) for kind, lines, pivot in found if kind == DEPENDENCE),
    )


def expansions(
    plan: Plan, table: Table, rows: Indices, thresholds: Thresholds, terms: int, whole: bool
) -> Iterator[tuple[Expansion, Indices]]:
    """The rows by what lies below its threshold there. Something of the first kind must.

    With `whole`, the first kind is INVARIANT, and all of those must.
    """
    if whole and sum(plan.pattern.mass[i] == MASSLESS for i in set(plan.pattern.lines)) > 1:
        return  # no mass bounds the invariant between two such lines
    if not len(rows) or not (gauge := _gauge(plan, tuple(thresholds)))[0]:
        return
    candidates, program = gauge
    sizes = machine.columns(program, table, rows)
    small = sizes < np.array([thresholds[kind] for kind, _, _ in candidates])
    first = small[:, [kind == next(iter(thresholds)) for kind, _, _ in candidates]]
    if not (chosen := (first.all if whole else first.any)(axis=1, keepdims=True)).any():
        return
    small &= chosen
    _best_pivots(candidates, sizes, small)
    found: dict[Expansion, list[Indices]] = {}
    for flags, members in equal_rows(small, np.flatnonzero(small.any(axis=1))):
        expansion = _expansion(plan, tuple(compress(candidates, flags)), terms)
        found.setdefault(expansion, []).append(rows[members])
    yield from ((expansion, np.concatenate(members)) for expansion, members in found.items() if any(expansion))
