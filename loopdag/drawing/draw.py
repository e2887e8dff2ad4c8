"""Checks what is to be drawn, puts the scene together, and hands it to its format."""

from __future__ import annotations

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopdag.dag.identity import Node

from . import run
from .paint import by_cache, by_digits, by_time
from .style import Scene, counted
from .subject import PointIndex, Subject
from .views import GEOMETRY, Atlas, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".svg", ".png", ".pdf")
FORMATS = (*PICTURES, ".html", ".dot", ".graphml")
VIEWS = ("auto", "full", "overview")
COLORS = ("cache", "time", "digits")
NODES_ON_A_PAGE = 100  # (5, 3) with its geometry has 91
MOST_NODES_IN_A_PICTURE = 3000  # beyond, no viewer shows the labels and the whole at once


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not any(type(value) is type(choice) and value == choice for choice in choices):
        raise ValueError(f"{name} is {value!r:.80}; it must be one of {', '.join(map(repr, choices))}")


def checked_suffix(path: str | os.PathLike[str] | None) -> str:
    """Also that the file can be made, before any work is done."""
    if path is not None and not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is {path!r:.80}; it must be the name of a file, or None")
    suffix = ".png" if path is None else Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise ValueError(f"path is {str(path)!r}; its suffix must be one of {', '.join(FORMATS)}")
    if path is not None and not Path(path).parent.is_dir():
        raise FileNotFoundError(f"path is {os.fspath(path)!r}, but there is no folder {str(Path(path).parent)!r}")
    package = "matplotlib" if suffix in PICTURES else "plotly" if suffix == ".html" else None
    if package and not find_spec(package):
        raise ImportError(
            f"drawing {suffix} needs {package}; install loopdag with its extra 'plot', as in pip install '.[plot]' "
            "from its folder. DOT and GraphML need nothing more."
        )
    return suffix


def headline(atlas: Atlas) -> str:
    if len(atlas.names) > 1:
        return f"The reduction of {len(atlas.names):,} diagrams"
    (lines,), rank = run.loop_sizes(atlas), max(card.rank for card in atlas.view.cards.values())
    return f"The reduction of a loop with {counted(lines, 'line')} at rank {rank}"


def census(view: View) -> tuple[int, int]:
    """The integrals, with and without sharing."""
    cards = [card for card in view.cards.values() if card.rank != GEOMETRY]
    return sum(len(card.members) for card in cards), sum(card.unshared for card in cards)


def _selection(atlas: Atlas, needs: Node | str | None, feeds: Node | str | None, geometry: bool) -> tuple[View, str]:
    """The nodes asked for, and the words for them."""
    count, unshared = census(atlas.view)
    ends = {name: atlas.find(x, name).node for name, x in (("needs", needs), ("feeds", feeds)) if x is not None}
    shown = atlas.around(ends.get("needs"), ends.get("feeds")) if ends else atlas.view
    if not shown.cards:
        raise ValueError(f"needs is {needs!r} and feeds is {feeds!r}, but the first does not need the second")
    if not geometry:
        shown = shown.only({*shown.without_geometry().cards, *ends.values()})
    if not ends:
        return shown, f"{counted(count, 'integral')}; {unshared:,} without sharing"
    what = " and ".join(f"{atlas.view.cards[node].name} {verb}" for verb, node in ends.items())
    return shown, f"What {what}: {census(shown)[0]:,} of {counted(count, 'integral')}"


def scene_of(
    subject: Subject,
    suffix: str,
    view: str = "auto",
    needs: Node | str | None = None,
    feeds: Node | str | None = None,
    geometry: bool | None = None,
    color: str | None = None,
    point: PointIndex | None = None,
    title: str | None = None,
) -> Scene:
    check_choice("view", view, VIEWS)
    check_choice("geometry", geometry, (None, True, False))
    check_choice("color", color, (None, *COLORS))
    if not isinstance(title, str | None):
        raise TypeError(f"title is {title!r:.80}; it must be a string")
    if color in ("time", "digits"):
        origin = run.origin_of(subject, f"color={color!r}")
        row = run.row_of(origin, point)
        atlas, where = run.atlas_at(subject, origin, row), origin.batch.name_of(row)
    elif point is not None:
        raise ValueError(f"point is {point!r:.80}, but only color='time' and color='digits' depend on a point")
    else:
        atlas = run.atlas_of(subject)

    shown, subtitle = _selection(atlas, needs, feeds, suffix == ".graphml" if geometry is None else geometry)
    if view == "overview" or (view == "auto" and suffix in PICTURES and len(shown.cards) > NODES_ON_A_PAGE):
        shown = shown.overview()
    if suffix in PICTURES and len(shown.cards) > MOST_NODES_IN_A_PICTURE:
        raise ValueError(
            f"view is 'full', but {len(shown.cards):,} nodes are too many for a picture; "
            "draw the overview, what one node needs or feeds, or an .html page"
        )
    paint = None
    if color == "cache":
        paint = by_cache(shown, run.origin_of(subject, "color='cache'").reused)
    elif color == "time":
        paint = by_time(shown, run.seconds(atlas, origin, row), where)
    elif color == "digits":
        paint = by_digits(shown, run.readings(atlas, origin, row), where)
    loops = dict(zip(atlas.names if len(atlas.names) > 1 else [""], run.loop_sizes(atlas)))
    return Scene(shown, headline(atlas) if title is None else title, subtitle, loops, paint)


def draw(subject: Subject, path: str | os.PathLike[str] | None, *choices: Any) -> Figure | None:
    suffix = checked_suffix(path)
    scene = scene_of(subject, suffix, *choices)
    if path is None or suffix in PICTURES:
        from .figure import figure_of, rendered

        if path is None:
            return figure_of(scene)
        content = rendered(figure_of(scene), suffix)
    elif suffix == ".html":
        from .page import page_of

        content = page_of(scene).encode()
    else:
        from .text import dot_of, graphml_of

        content = dot_of(scene).encode() if suffix == ".dot" else graphml_of(scene)
    Path(path).write_bytes(content)
    return None
