"""What `loopdag eval` computed, for people: plain text within 80 columns, unless --digits needs more."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .momentum_files import skipped_text
from .output_files import Evaluation
from .output_numbers import Block, written

WIDTH = 80
SHOWN = 6  # components of a diagram, unless more are asked for; the hexagon then fits one screen
CELL = 16  # eight digits, which is the default accuracy, with a sign and an exponent of three
HEADINGS = {"finite": "finite", "pole1": "1/eps", "pole2": "1/eps^2", "uv": "UV part of 1/eps"}


def _wrapped(text: str) -> list[str]:
    """Titles and names are users' text, which must not steer the terminal."""
    return textwrap.wrap("".join(c if c.isprintable() else " " for c in text), WIDTH, subsequent_indent="  ")


def _cell(x: float) -> str:
    return f"{'0' if x == 0 else f'{x:.7e}':>{CELL}}"


def rows(block: Block, point: int, most: int | None, digits: int | None) -> Iterator[str]:
    """With more digits, each number has a line of its own."""
    parts = {part: x[point] for part, x in block.parts.items() if part != "uv" or (x[point] != 0).any()}
    if not digits:
        yield (heading := f"{'indices':<12}" + " ".join(f"{HEADINGS[part]:>{CELL}}" for part in parts))
        yield "-" * len(heading)
    for k, indices in enumerate(block.components[:most]):
        label, values = indices or ("value" if block.rank is None else "scalar"), [x[k] for x in parts.values()]
        halves = {"Re": [z.real for z in values], "Im": [z.imag for z in values]}
        for half, reals in ((half, reals) for half, reals in halves.items() if half == "Re" or any(reals)):
            start = f"{label if half == 'Re' else '':<9}{half} "
            if not digits:
                yield start + " ".join(map(_cell, reals))
            for part, x in zip(parts, reals) if digits else ():
                yield from [f"{start}{HEADINGS[part]:<{CELL}} {written(x, digits)}"] * bool(x or part == "finite")
    if most is not None and (more := len(block.components) - most) > 0:
        mend = "--all" if block.rank is None else f"--rank {block.rank}; all ranks with --all"
        yield f"... {more} more components with {mend}"


def _meets(error: Any, digits: int | None, rtol: float) -> bool:
    """Past some 300 digits an error is no double."""
    if digits is None or isinstance(error, float):
        return bool(error <= (rtol if digits is None else 10.0**-digits))
    return bool(error <= error.context.mpf(f"1e-{digits}", prec=53))


def _headline(evaluation: Evaluation, block: Block, point: int) -> str:
    errors, digits = block.error[point], evaluation.digits
    met = np.array([_meets(error, digits, evaluation.process.rtol) for error in errors])
    met |= block.absolute_error is not None and block.absolute_error[point] <= evaluation.atol
    worst = f"{errors.max():.1e}" if errors.dtype != object else written(errors.max(), 0)
    verdict = "" if met.all() else f", FLAGGED: it misses {_goal(evaluation)}"
    rank = "" if block.rank is None else f"rank {block.rank}, "
    return f"{block.name}: {rank}relative error at most {worst}{verdict}"


def _goal(evaluation: Evaluation) -> str:
    return "digits" if evaluation.digits else "rtol"


def table(evaluation: Evaluation, rank: int | None, everything: bool) -> Iterator[str]:
    """The first point and the start of each highest rank, unless a `rank` or `everything` is asked for."""
    process, count, digits = evaluation.process, len(evaluation.points.momenta), evaluation.digits
    yield from _wrapped(process.title)
    yield f"mu2 = {process.mu2:.12g}, {_goal(evaluation)} = {digits or process.rtol:g}"
    shortened, blocks = rank is None and not everything, evaluation.blocks()
    highest = {block.name: block.rank for block in blocks}
    blocks = [x for x in blocks if (x.rank == highest[x.name] if shortened else rank in (None, x.rank))]
    for point in range(count if everything else 1):
        if count > 1:
            yield ""
            yield f"point {point} of 0 to {count - 1}" + ("" if everything else "; the others with --all or --output")
        if evaluation.selection:
            index, weights = evaluation.points.index, evaluation.points.weights
            yield f"index {index[point]} in the file" + ("" if weights is None else f", weight {weights[point]:.12g}")
        for block in blocks:
            yield ""
            yield from _wrapped(_headline(evaluation, block, point))
            yield from rows(block, point, SHOWN if shortened else None, digits)
    yield ""


def summary(evaluation: Evaluation) -> Iterator[str]:
    stats, moved, goal = evaluation.results.stats, evaluation.points.moved, _goal(evaluation)
    yield f"graph: {stats.nodes:,} integrals, {stats.nodes_unshared:,} without sharing"
    yield f"points: {stats.points:,}, of which {stats.rescued:,} needed more digits and {stats.flagged:,} miss {goal}"
    if evaluation.points.skipped:
        yield from _wrapped(f"skipped: {skipped_text(len(evaluation.points), evaluation.points.skipped)}")
    if moved:
        yield f"momenta: moved onto their shells by up to {moved:.1e} of the largest component"
    if stats.reused:
        yield f"cache: {stats.reused:,} of {stats.reused + stats.computed:,} node values reused"
