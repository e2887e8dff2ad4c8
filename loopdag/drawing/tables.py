"""Tables and a small picture of a graph, for the terminal and for notebooks."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from html import escape
from importlib.util import find_spec

from .draw import census, scene_of
from .style import band_name, counted
from .subject import Subject
from .views import View

Table = list[list[str]]  # the first row is the head
TALLEST_IN_A_NOTEBOOK = 10  # Feynman diagrams in a column: those of a pentagon fill a screen


def census_table(overview: View) -> Table:
    """Nodes by number of lines and rank: with sharing / without."""
    cards = overview.cards
    lines, ranks = (sorted(set(axis), reverse=True) for axis in zip(*cards))

    def cell(keys: Iterable[tuple[int, int]]) -> str:
        chosen = [cards[key] for key in keys if key in cards]
        count, unshared = census(View(dict(enumerate(chosen)), []))
        return f"{count:,} / {unshared:,}" if count else f"{sum(len(x.members) for x in chosen) or ''}"

    rows = [[band_name(rank), *(cell([(n, rank)]) for n in lines), cell((n, rank) for n in lines)] for rank in ranks]
    total = ["integrals", *(cell((n, rank) for rank in ranks) for n in lines), cell(cards)]
    return [["", *(counted(n, "line") for n in lines), "all"], *rows, total]


def _html(table: Table, count: int) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    head, *rows = table
    more = f'<tr><td colspan="{len(head)}">and {count - len(rows):,} more</td></tr>' * (count > len(rows))
    return f"<table><thead>{row(head, 'th')}</thead><tbody>{''.join(row(x, 'td') for x in rows)}{more}</tbody></table>"


def notebook_html(subject: Subject, head: str, table: Table, count: int) -> str:
    """A line of text, a table that holds the first of `count` rows unless it is empty, and a picture."""
    rows = _html(table, count) if table else ""
    subject = replace(subject, graph=cache(subject.graph))
    if not subject.graph():
        overview = ""
    elif find_spec("matplotlib"):
        from .pictures.figure import figure_of, rendered

        scene = scene_of(subject, ".svg", tallest=TALLEST_IN_A_NOTEBOOK)
        data = base64.b64encode(rendered(figure_of(scene), ".svg")).decode()
        source = f"data:image/svg+xml;base64,{data}"
        overview = f'<img src="{source}" alt="{escape(scene.subtitle)}" style="max-width:100%">'
    else:
        counts = census_table(scene_of(subject, "", "overview").view)
        overview = "<p>Nodes, with / without sharing:</p>" + _html(counts, 0)
    # The classes keep Jupyter's MathJax away from dollar signs in names.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(head)}</p>{rows}{overview}</div>'
