"""Checks what is to be drawn, puts the scene together, and hands it to its format."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopdag.dag.identity import Node
from loopdag.scheduler import progress

from . import run
from .atlas import Atlas
from .folding import sets_of_lines, topologies
from .paint import by_cache, by_digits, by_time
from .scene import Scene
from .style import Paint, counted
from .subject import PointIndex, Subject
from .symbols import SeparateSymbols
from .views import GEOMETRY, View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".svg", ".png", ".pdf")
DRAWN = (*PICTURES, ".html")  # the other formats leave the layout to other programs
FORMATS = (*DRAWN, ".dot", ".graphml")
VIEWS = ("auto", "lines", "topologies", "full", "overview")
COLORS = ("cache", "time", "digits")
NODES_ON_A_PAGE = 100  # (5, 3) with its geometry has 91
FEW_NODES = 30  # of what one node needs or feeds: their arrows can still be followed
TALLEST_COLUMN = 20  # of Feynman diagrams: the triangles of a hexagon
MOST_NODES_IN_A_PICTURE, MOST_SETS_IN_A_PICTURE = 3000, 1000  # beyond, no viewer shows labels and the whole at once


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
    if suffix in DRAWN and not find_spec("matplotlib"):
        raise ImportError(
            f"drawing {suffix} needs matplotlib; install loopdag with its extra 'plot', as in pip install '.[plot]' "
            "from its folder. DOT and GraphML need nothing more."
        )
    return suffix


def headline(atlas: Atlas) -> str:
    if len(atlas.names) > 1:
        return f"The reduction of {len(atlas.names):,} diagrams"
    if isinstance(atlas.symbols, SeparateSymbols) and len(atlas.symbols.loops) > 1:
        return f"The reduction of {len(atlas.symbols.loops):,} loops"
    lines, rank = max(map(len, atlas.symbols.loops)), max(card.rank for card in atlas.view.cards.values())
    return f"The reduction of a loop with {counted(lines, 'line')} at rank {rank}"


def census(view: View) -> tuple[int, int]:
    """The integrals, with and without sharing."""
    cards = [card for card in view.cards.values() if card.rank != GEOMETRY]
    return sum(len(card.members) for card in cards), sum(card.unshared for card in cards)


def _selection(atlas: Atlas, needs: Node | str | None, feeds: Node | str | None, geometry: bool) -> tuple[View, str]:
    """The nodes asked for, and the words for them."""
    if not atlas.graph:
        raise ValueError("the graph is empty, as this result needed no integral; there is nothing to draw")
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


def _fits(view: View, tallest: int) -> bool:
    return max(Counter(card.lines for card in view.cards.values()).values()) <= tallest


def _folds(atlas: Atlas, shown: View, view: str, tallest: int) -> list[View]:
    """The views from every node up to the one that is drawn. "auto" folds until no column is too tall."""
    if view in ("full", "overview"):
        return [shown if view == "full" else shown.overview()]
    if not (integrals := shown.without_geometry()).cards:
        raise ValueError(f"view is {view!r}, which shows only integrals, but none is among these nodes; use 'full'")
    views = [integrals, sets_of_lines(atlas, integrals)]
    if view == "topologies" or (view == "auto" and not _fits(views[-1], tallest)):
        views.append(topologies(views[-1]))
    return [shown.overview()] if view == "auto" and not _fits(views[-1], TALLEST_COLUMN) else views


def _chosen_view(view: str, suffix: str, shown: View, is_part: bool, expands: bool) -> str:
    """Leaves "auto" as it is where the picture is to show Feynman diagrams."""
    if expands and (view not in ("auto", "lines") or suffix not in DRAWN):
        raise ValueError(
            f"expand opens sets of lines, so it needs view='lines' or 'auto', and one of {', '.join(DRAWN)}"
        )
    if view != "auto" or expands:
        return "lines" if expands else view
    if suffix not in DRAWN or (is_part and len(shown.cards) <= FEW_NODES):
        return "full"
    if shown.has_geometry:
        return "overview" if suffix in PICTURES and len(shown.cards) > NODES_ON_A_PAGE else "full"
    return view


def _expanded(atlas: Atlas, sets: View, expand: Sequence[Node | str]) -> frozenset[Hashable]:
    place = {node: key for key, card in sets.cards.items() for node in card.members}
    nodes = [atlas.find(name, "expand").node for name in expand]
    for name, node in zip(expand, nodes):
        if node not in place:
            raise ValueError(f"expand is {name!r}, which is not among the integrals that are drawn")
    return frozenset(place[node] for node in nodes)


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
    expand: Node | str | Iterable[Node | str] | None = None,
    tallest: int = TALLEST_COLUMN,
) -> Scene:
    check_choice("view", view, VIEWS)
    check_choice("geometry", geometry, (None, True, False))
    check_choice("color", color, (None, *COLORS))
    if not isinstance(title, str | None):
        raise TypeError(f"title is {title!r:.80}; it must be a string")
    opened = (
        []
        if expand is None
        else list(expand)
        if isinstance(expand, Iterable) and not isinstance(expand, str)
        else [expand]
    )
    if geometry and (opened or view in ("lines", "topologies")):
        raise ValueError("geometry is True, but sets of lines hold only integrals; use view='full' or 'overview'")
    if color in ("time", "digits"):
        origin = run.origin_of(subject, f"color={color!r}")
        row = run.row_of(origin, point)
        atlas, where = run.atlas_at(subject, origin, row), origin.batch.name_of(row)
    elif point is not None:
        raise ValueError(f"point is {point!r:.80}, but only color='time' and color='digits' depend on a point")
    else:
        atlas = run.atlas_of(subject)

    shown, subtitle = _selection(atlas, needs, feeds, suffix == ".graphml" if geometry is None else geometry)
    view = _chosen_view(view, suffix, shown, needs is not None or feeds is not None, bool(opened))
    views = _folds(atlas, shown, view, tallest)
    most = MOST_SETS_IN_A_PICTURE if views[-1].kind == "lines" else MOST_NODES_IN_A_PICTURE
    if suffix in PICTURES and len(views[-1].cards) > most:
        raise ValueError(
            f"view is {view!r}, but {len(views[-1].cards):,} nodes are too many for a picture; "
            "draw the topologies, the overview, what one node needs or feeds, or an .html page"
        )
    expanded = _expanded(atlas, views[-1], opened) if opened else frozenset()
    paint: Callable[[View], Paint] | None = None
    if color == "cache":
        paint = partial(by_cache, reused=run.origin_of(subject, "color='cache'").reused)
    elif color == "time":
        paint = partial(by_time, seconds=run.seconds(atlas, origin, row), where=where)
    elif color == "digits":
        paint = partial(by_digits, readings=run.readings(atlas, origin, row), where=where)
    title, names, scene = headline(atlas) if title is None else title, atlas.names * (len(atlas.names) > 1), None
    for each in views:
        scene = Scene(each, title, subtitle, atlas.symbols, names, paint(each) if paint else None, scene)
    assert scene is not None
    return replace(scene, expanded=expanded)


@progress.shown()
def draw(subject: Subject, path: str | os.PathLike[str] | None, *choices: Any) -> Figure | None:
    suffix = checked_suffix(path)
    scene = scene_of(subject, suffix, *choices)
    if path is None or suffix in PICTURES:
        from .pictures.figure import figure_of, rendered

        if path is None:
            return figure_of(scene)
        content = rendered(figure_of(scene), suffix)
    elif suffix == ".html":
        from .pictures.page import page_of

        content = page_of(scene).encode()
    else:
        from .text import dot_of, graphml_of

        content = dot_of(scene).encode() if suffix == ".dot" else graphml_of(scene)
    Path(path).write_bytes(content)
    return None
