"""Colours for the nodes, from a run."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Callable, Collection, Mapping
from typing import Any

from loopdag.dag.identity import Node

from .inspection import Reading
from .style import PAPER, SCALE, Paint
from .views import View

# Fixed scales, so that pictures of different runs compare. Each has one threshold fewer than there are colours.
DIGIT_STEPS = (2, 4, 6, 8, 10, 12, 14)
SECOND_STEPS = (1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
COMPUTED, PARTLY, READ = "#fec44f", "#cfe3c4", "#8ecbf0"


def _duration(seconds: float) -> str:
    unit, name = next((x for x in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= 0.9995 * x[0]), (1e-9, "ns"))
    return f"{seconds / unit:.{1 if unit > 1e-9 and seconds < 9.95 * unit else 0}f} {name}".replace(".0 ", " ")


def _folded(view: View, values: Mapping[Node, float], combine: Callable[[list[float]], float]) -> dict[Any, float]:
    known = {key: [values[node] for node in card.members if node in values] for key, card in view.cards.items()}
    return {key: combine(numbers) for key, numbers in known.items() if numbers}


def _scale(
    view: View, values: dict[Any, float], thresholds: tuple[float, ...], text: Callable[[float], str]
) -> tuple[list[tuple[str, str]], dict[Any, str]]:
    names = [f"< {text(thresholds[0])}", *(f"≥ {text(x)}" for x in thresholds)]
    steps = list(zip(SCALE, names)) + [(PAPER, "none")] * (len(values) < len(view.cards))
    return steps, {key: SCALE[bisect_right(thresholds, value)] for key, value in values.items()}


def by_digits(view: View, readings: Mapping[Node, Reading], where: str) -> Paint:
    values = _folded(view, {node: reading.digits_lost for node, reading in readings.items()}, max)
    steps, fills = _scale(view, values, DIGIT_STEPS, str)
    notes = {key: f"{value:.1f}" + " at worst" * view.folded for key, value in values.items()}
    first = {key: readings[key].first for key in values if key in readings}
    details = {key: f"finite part of the first component, in doubles: {z:.10g}" for key, z in first.items()}
    meaning = f"Digits lost in doubles at {where}, by the error bound, before any rescue"
    return Paint(meaning, steps, fills, notes, values, "digits lost", "digits_lost", details)


def by_time(view: View, seconds: Mapping[Node, float], where: str) -> Paint:
    values = _folded(view, seconds, sum)
    steps, fills = _scale(view, values, SECOND_STEPS, _duration)
    notes = {key: _duration(value) for key, value in values.items()}
    return Paint(
        f"Time for {where} in doubles, with each node run on its own", steps, fills, notes, values, "time", "seconds"
    )


def by_cache(view: View, reused: Collection[Node]) -> Paint:
    read = {key: sum(node in reused for node in card.members) for key, card in view.cards.items()}
    whole = {key: count == len(view.cards[key].members) for key, count in read.items()}
    fills = {key: READ if whole[key] else PARTLY if count else COMPUTED for key, count in read.items()}
    notes = {key: f"{count:,} read" if view.folded else "read" * count for key, count in read.items()}
    steps = [(COMPUTED, "computed"), *[(PARTLY, "some read")] * view.folded, (READ, "read")]
    return Paint(
        "Computed in this run, or read from the cache at some or all points", steps, fills, notes, read, "cache", "read"
    )
