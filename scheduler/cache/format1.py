"""Reads the entries of format 1, and gives them the keys and the form of today's. The folder stays as it is.

Format 1 has three kinds of key: for finished integrals, for the leaves of one loop, and for the leaves of a plan.
Each covers a whole chunk of points. Some finished integrals are not those of today's point, and are left out:
sums of legs were snapped like single legs, up to four chords were not moved onto their shells, and the fit to stated
invariants missed the small ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations

import gmpy2
import numpy as np
from gmpy2 import mpfr

from loopdag.compiler.machine import Table
from loopdag.compiler.multiprecision import each
from loopdag.dag import mismatch
from loopdag.dag.diagrams import FEWEST_LINES_TO_TRANSLATE, Line, Varying
from loopdag.dag.graph import costly_leaves, graph_of
from loopdag.dag.plan import Plan, Tensors
from loopdag.dag.sharing import combine
from loopdag.dag.table import OnShell
from loopdag.nodes.integral import Integral
from loopdag.nodes.outcome import ERROR, SAFETY
from loopdag.nodes.pattern import OFF_SHELL
from loopdag.nodes.projection import METRIC
from loopdag.nodes.shells.classify import Routing, classify
from loopdag.nodes.shells.snapping import LEG

from ..cache_folder import Entry, Store, digest
from ..chunk import Case
from ..settings import Settings
from ..values import Blocks
from .keys import Keys
from .leaves import has_own_leaves, key_of_moves, subsets, with_low_words
from .results import NAMES, Entries, ResultCache

STACKED = 1 << 16  # the most rows of an entry, in which the diagrams of one pattern and rank stand below each other
LEAF_POINTS = 256  # of an entry with the leaves of a plan

Found = Iterator[tuple[str, Entry]]


def entries(cache: ResultCache, cases: Sequence[Case]) -> dict[str, Entry]:
    """All that the folder holds for these cases."""
    legs = cache.chunk.legs
    assert cache.store is not None
    if legs and (cache.chunk.settings.digits or any(isinstance(m, Varying) for m in legs.diagrams.masses)):
        return {}
    store = Store(cache.store.folder, 1)
    found = dict(_leaves_of_plan(store, cache, legs)) if legs else {}
    for case in (case for case in cases if not legs and has_own_leaves(case.plan)):
        found.update(_leaves(store, cache, case))
    for stack in _stacks(cache, cases):
        found.update(_finished(store, cache, stack))
    return found


def _line_digests(plan: Plan, table: Table) -> list[str]:
    columns = plan.columns
    blocks = [(columns.masses, 2), (columns.chords, 4), *[(columns.low_words, 4)] * columns.has_low_words]
    return [digest(*(table[:, at + n * i : at + n * (i + 1)] for at, n in blocks)) for i in range(columns.lines)]


def _stacks(cache: ResultCache, cases: Sequence[Case]) -> list[list[Case]]:
    plan, forms, position = cache.chunk.plan, set[object](), dict[int, int]()
    heights, stacks = defaultdict[Plan, int](int), defaultdict[object, list[Case]](list)
    for k in sorted(plan.sources, key=lambda k: -plan.loops[k].wanted.rank):
        lines, wanted = tuple(sorted(plan.loops[k].lines)), plan.loops[k].wanted
        form = (
            plan.sharing.placed(lines, shifts=True).form
            if plan.sharing and len(lines) >= FEWEST_LINES_TO_TRANSLATE
            else k
        )
        if isinstance(wanted, Tensors) and wanted.tilde:  # each ran on its own
            position[k] = k * STACKED * bool(plan.sharing)
        elif form not in forms:  # a shifted diagram has no entry
            forms.add(form)
            position[k], heights[plan.alone[k]] = (
                heights[plan.alone[k]],
                heights[plan.alone[k]] + len(cache.chunk.table),
            )
    for case in sorted((case for case in cases if case.diagram in position), key=lambda case: position[case.diagram]):
        waves = (position[case.diagram] + case.rows) // STACKED
        for wave in np.unique(waves).tolist():
            stacks[plan.alone[case.diagram], case.plan, wave].append(case._replace(rows=case.rows[waves == wave]))
    return list(stacks.values())


def _number(text: list[list[str]] | None) -> list[mpfr]:
    """From mpmath's (sign, mantissa, exponent, bits) of both parts. Zero is [], and no value is null."""
    parts = [[int(x, 16) for x in part] for part in text or [["0"] * 4] * 2]
    return [
        mpfr(f"{(-1) ** sign * m:x}p{e}", max(bits, 2), 16) if m else mpfr("nan" if e else 0)
        for sign, m, e, bits in parts
    ]


def _further_error(plan: Plan, table: Table, settings: Settings) -> Table:
    """What the error of a finished integral lacks, at each point."""
    columns, pattern, exact = plan.columns, plan.pattern, table.dtype == object
    if list(classify(table, columns, settings.limits, Routing.of_loop(columns.lines, sums=LEG))[0]) != [pattern]:
        return np.full(len(table), np.inf)
    unmoved = not (columns.has_invariants or columns.has_low_words or pattern.has_dependent_invariants)
    if not (mismatch.is_fitted(plan) or (unmoved and pattern.needs_projection)):
        return np.zeros(len(table))
    if exact:
        return np.where([_is_on_shell(plan, row) for row in table], 0, np.inf)
    if columns.has_invariants:
        return mismatch.without_fit(plan, table) + mismatch.of_fit(plan, table).max(axis=0)
    return mismatch.of_moves(plan, np.hstack([table, np.zeros((len(table), 4 * columns.lines))]))


def _is_on_shell(plan: Plan, row: Table) -> bool:
    columns, n = plan.columns, plan.columns.lines
    q, shell = row[columns.chords : columns.invariants].reshape(n, 4), np.array(plan.pattern.shell)
    squares = (q[:, None] - q) ** 2 @ METRIC
    if columns.has_invariants:
        return bool((squares.ravel() == row[columns.invariants : columns.low_words]).all())
    return bool((squares == np.where(shell < 0, 0, row[columns.masses + 2 * shell]))[shell != OFF_SHELL].all())


def _finished(store: Store, cache: ResultCache, stack: list[Case]) -> Found:
    plan, settings = stack[0].plan, cache.chunk.settings
    columns, wanted = plan.columns, plan.loops[0].wanted
    if not isinstance(wanted, Tensors):
        return
    table = np.vstack([cache.chunk.table_of(case.diagram, case.rows) for case in stack])
    options = {name: repr(x) for name in ("tilde", "powers", "shift") if (x := getattr(wanted, name))}
    options |= {"method": repr(plan.method)} if plan.method != "default" else {}
    if columns.has_invariants or wanted.regulated:
        switches = {"has_invariants": "True"} if columns.has_invariants else {}
        content = digest(table, columns.lines, switches | ({} if columns.has_chords else {"has_chords": "False"}))
    else:
        content = digest(table[:, columns.mu2], sorted(_line_digests(plan, table)))
    accuracy = [settings.digits or settings.rtol, settings.rescue, settings.shell_tolerance]
    common, own = digest("integral", content, options, accuracy), list(map(cache.entries, stack))
    further = np.zeros(len(table))
    for k, integral in enumerate(plan.targets[0]):
        if (entry := store.read(digest(common, (len(integral.lines), integral.rank, integral.shift, k)))) is None:
            return
        blocks: Blocks = {(NAMES.index(name), 0): x.reshape(len(x), -1) for name, x in entry.arrays.items()}
        if entry.facts:
            for part, points in enumerate(entry.facts["parts"]):
                blocks[part, 0] = np.array([[x for z in point for x in _number(z)] for point in points])
            blocks[ERROR, 0] = np.array([_number(text)[:1] for text in entry.facts["error"]])
        if (further := _further_error(plan, table, settings) if k == 0 else further).any():
            if settings.digits or not (further <= settings.rtol).all():
                return
            error = blocks[ERROR, 0] + further[:, None]
            if ((error > settings.rtol) & (blocks[ERROR, 0] <= settings.rtol)).any():
                return
            blocks[ERROR, 0] = error
        for case, end, new in zip(stack, np.cumsum([len(case.rows) for case in stack]), own):
            yield from new.split(
                integral, {key: x[end - len(case.rows) : end] for key, x in blocks.items()}, cache.tried
            )


def _leaf(columns: Table) -> Blocks:
    """From its real part, imaginary part and absolute error."""
    with np.errstate(all="ignore"), gmpy2.context(precision=64):
        return {
            (0, 0): columns[:, :2],
            (ERROR, 0): (float(SAFETY) * columns[:, 2] / abs(columns[:, :2]).max(axis=1))[:, None],
        }


def _leaves(store: Store, cache: ResultCache, case: Case) -> Found:
    plan, table, exact = case.plan, cache.chunk.table_of(case.diagram, case.rows), cache.chunk.settings.digits
    digests, pattern = _line_digests(plan, table), plan.pattern
    for lines in subsets(plan):
        ordered = sorted(lines, key=digests.__getitem__)
        shells = [
            m if (m := pattern.shell[i][j]) < 0 else int(m == pattern.mass[j]) for i, j in combinations(ordered, 2)
        ]
        entry = store.read(
            digest("leaves", cache.chunk.precision.bits if exact else None, [digests[i] for i in ordered], shells)
        )
        entry = store.read(entry.facts["see"]) if entry and "see" in entry.facts else entry
        if entry and "see" not in entry.facts and (entry.facts["on_shell"] or not pattern.has_dependent_invariants):
            break
    else:
        return
    if exact:
        data = np.array([[Fraction(*(int(x, 16) for x in pair)) for pair in row] for row in entry.facts["columns"]])
    else:
        data = entry.arrays["columns"]
    ours = {entry.facts["lines"].index(digests[i]): i for i in lines}
    moves = {i: data[:, 4 * k : 4 * k + 4] for k, i in ours.items()}
    if not exact:
        keys = Keys(plan, table)
        yield key_of_moves(keys, lines), Entry(None, {keys.chord(i, 1): x for i, x in moves.items()})
    table = np.hstack([table, *(moves.get(i, 0 * table[:, :4]) for i in range(plan.columns.lines))])
    new, data = Entries(cache, with_low_words(plan), table, case.rows), data[:, 4 * len(entry.facts["lines"]) :]
    if exact:
        data = each(lambda x: mpfr(gmpy2.mpq(x), max(x.numerator.bit_length(), 2)), data)
    for k, (members, shift) in enumerate(entry.facts["leaves"]):
        if ours.keys() >= set(members):
            leaf = Integral(tuple(sorted(ours[i] for i in members)), 0, shift)
            yield from new.split(leaf, _leaf(data[:, 3 * k : 3 * k + 3]), tried=0)


def _form(lines: Sequence[Line]) -> object:
    fixed = [(q, m) for q, m in lines if not isinstance(m, Varying)]
    return min(
        tuple(sorted((tuple(sign * x for x in combine(q, origin, -1)), m.real, m.imag) for q, m in fixed))
        for origin, _ in lines
        for sign in (1, -1)
    )


def _leaves_of_plan(store: Store, cache: ResultCache, legs: OnShell) -> Found:
    chunk, points = cache.chunk, np.hstack([legs.legs, legs.low_words]).reshape(len(legs.legs), -1)
    diagrams, leaves = legs.diagrams, costly_leaves(graph_of(chunk.plan))
    names = {x: repr((_form([diagrams.lines[i] for i in x.lines]), x.shift)) for x in leaves}
    for rows in np.split(np.arange(len(points)), range(LEAF_POINTS, len(points), LEAF_POINTS)):
        if entry := store.read(digest("leaves of a plan", points[rows], diagrams.leg_masses)):
            new = Entries(cache, chunk.plan, chunk.table[rows], rows)
            for leaf in (leaf for leaf, name in names.items() if name in entry.arrays):
                yield from new.split(leaf, _leaf(entry.arrays[names[leaf]]), tried=0)
