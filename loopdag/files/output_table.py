"""What `loopdag eval` computed, for people: plain text within 80 columns."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from loopdag.results.export import component_names
from loopdag.results.result import Result

from .momentum_files import skipped_text
from .output_files import Evaluation

WIDTH = 80
SHOWN = 6  # components of a diagram, unless more are asked for; the hexagon then fits one screen
CELL = 16  # eight digits, which is the default accuracy, with a sign and an exponent of three
HEADINGS = {"finite": "finite", "pole1": "1/eps", "pole2": "1/eps^2", "uv": "UV part of 1/eps"}


def _wrapped(text: str) -> list[str]:
    """Titles and names are users' text, which must not steer the terminal."""
    return textwrap.wrap("".join(c if c.isprintable() else " " for c in text), WIDTH, subsequent_indent="  ")


def _cell(x: float) -> str:
    return f"{'0' if x == 0 else f'{x:.7e}':>{CELL}}"


def _rows(tensor: Result, point: int, most: int | None) -> Iterator[str]:
    names = component_names(tensor.rank)
    parts = [part for part in HEADINGS if part != "uv" or tensor.uv[point].any()]
    heading = f"{'indices':<12}" + " ".join(f"{HEADINGS[part]:>{CELL}}" for part in parts)
    yield heading
    yield "-" * len(heading)
    for k, indices in enumerate(names[:most]):
        values = [getattr(tensor, part)[point, k] for part in parts]
        yield f"{indices or 'scalar':<9}Re " + " ".join(_cell(z.real) for z in values)
        if any(z.imag for z in values):
            yield f"{'':<9}Im " + " ".join(_cell(z.imag) for z in values)
    if most is not None and len(names) > most:
        yield f"... {len(names) - most} more components with --rank {tensor.rank}; all ranks with --all"


def table(evaluation: Evaluation, rank: int | None, everything: bool) -> Iterator[str]:
    """The first point and the start of each highest rank, unless a `rank` or `everything` is asked for."""
    process, count = evaluation.process, len(evaluation.points.momenta)
    yield from _wrapped(process.title)
    yield f"mu2 = {process.mu2:.12g}, rtol = {process.rtol:g}"
    shortened = rank is None and not everything
    tensors = [
        (name, tensor, tensor.error)
        for name, tensor in evaluation.tensors()
        if (tensor.rank == evaluation.results[name].rank if shortened else rank in (None, tensor.rank))
    ]
    for point in range(count if everything else 1):
        if count > 1:
            yield ""
            yield f"point {point} of 0 to {count - 1}" + ("" if everything else "; the others with --all or --output")
        if evaluation.selection:
            index, weights = evaluation.points.index, evaluation.points.weights
            yield f"index {index[point]} in the file" + ("" if weights is None else f", weight {weights[point]:.12g}")
        for name, tensor, errors in tensors:
            verdict = "" if errors[point] <= process.rtol else ", FLAGGED: it misses rtol"
            yield ""
            yield from _wrapped(f"{name}: rank {tensor.rank}, relative error at most {errors[point]:.1e}{verdict}")
            yield from _rows(tensor, point, SHOWN if shortened else None)
    yield ""


def summary(evaluation: Evaluation) -> Iterator[str]:
    stats, moved = evaluation.results.stats, evaluation.points.moved
    yield f"graph: {stats.nodes:,} integrals, {stats.nodes_unshared:,} without sharing"
    yield f"points: {stats.points:,}, of which {stats.rescued:,} needed more digits and {stats.flagged:,} miss rtol"
    if evaluation.points.skipped:
        yield from _wrapped(f"skipped: {skipped_text(len(evaluation.points), evaluation.points.skipped)}")
    if moved:
        yield f"momenta: moved onto their shells by up to {moved:.1e} of the largest component"
    if stats.reused:
        yield f"cache: {stats.reused:,} of {stats.reused + stats.computed:,} node values reused"
