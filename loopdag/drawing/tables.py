"""Plans and results as tables, for the terminal and for notebooks."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from importlib.util import find_spec
from typing import Any

import numpy as np

from loopdag.plan import Plan, Results
from loopdag.results.result import Result, components

from .draw import census, scene_of
from .style import band_name, counted
from .views import View

SHOWN = 8  # rows of a table in a notebook
Table = list[list[str]]  # the first row is the head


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


def _number(z: Any) -> str:
    """Also for mpmath numbers outside the range of doubles."""
    return "0" if z == 0 else f"{z:.6g}" if isinstance(z, complex) else z.context.nstr(z, 6)


def _largest_error(result: Result) -> str:
    return f"{float(np.max(result.error, initial=0)):.1e}"


def _diagrams(plan: Plan, results: Results | None) -> str:
    table = [["diagram", "legs", "squared masses", "rank"] + ["largest error"] * (results is not None)]
    for k, diagram in enumerate(plan.diagrams[:SHOWN]):
        masses = ", ".join(f"{m:g}" for m in diagram.mass2)
        table.append([diagram.name, ", ".join(map(str, diagram.legs)), masses, str(diagram.rank)])
        table[-1] += [] if results is None else [_largest_error(results[k])]
    return _html(table, len(plan.diagrams))


def _components(result: Result) -> str:
    if not result.stats.points:
        return ""
    indices, parts = components(result.rank), result._parts[result.rank]
    table = [["indices" + ", first point" * (result.stats.points > 1), "finite", "1/ε", "1/ε²"]]
    for k, index in enumerate(indices[:SHOWN]):
        table.append(["".join(map(str, index)) or "-", *(_number(part.flat[k]) for part in parts[:3])])
    return _html(table, len(indices))


def notebook_html(subject: Any) -> str:
    if isinstance(subject, Plan):
        head, table = repr(subject), _diagrams(subject, None)
    else:
        stats = subject.stats
        head = f"{counted(stats.points, 'point')}: {stats.rescued:,} rescued, {stats.flagged:,} flagged; "
        head += f"{stats.computed:,} node values computed, {stats.reused:,} read from the cache"
        if isinstance(subject, Results):
            table = _diagrams(subject.plan, subject)
        else:
            head, table = f"Rank {subject.rank}, largest error {_largest_error(subject)}. {head}", _components(subject)
    scene = scene_of(subject, ".svg", "overview")
    if find_spec("matplotlib"):
        from .figure import figure_of, rendered

        data = base64.b64encode(rendered(figure_of(scene), ".svg")).decode()
        source = f"data:image/svg+xml;base64,{data}"
        overview = f'<img src="{source}" alt="{escape(scene.subtitle)}" style="max-width:100%;max-height:32em">'
    else:
        overview = "<p>Nodes, with / without sharing:</p>" + _html(census_table(scene.view), 0)
    # The classes keep Jupyter's MathJax away from dollar signs in names.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(head)}</p>{table}{overview}</div>'
