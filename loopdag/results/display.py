"""Drawing and looking up nodes, for plans and results. The work is imported on first use."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, overload

from loopdag.drawing.subject import PointIndex, Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from loopdag.dag.identity import Node


class Drawable:
    """Anything with a `graph`."""

    def _subject(self) -> Subject:
        raise NotImplementedError

    @overload
    def draw(
        self,
        path: None = None,
        *,
        view: str = "auto",
        needs: Node | str | None = None,
        feeds: Node | str | None = None,
        geometry: bool | None = None,
        color: str | None = None,
        point: PointIndex | None = None,
        title: str | None = None,
        expand: Node | str | Iterable[Node | str] | None = None,
    ) -> Figure: ...

    @overload
    def draw(
        self,
        path: str | os.PathLike[str],
        *,
        view: str = "auto",
        needs: Node | str | None = None,
        feeds: Node | str | None = None,
        geometry: bool | None = None,
        color: str | None = None,
        point: PointIndex | None = None,
        title: str | None = None,
        expand: Node | str | Iterable[Node | str] | None = None,
    ) -> None: ...

    def draw(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        view: str = "auto",
        needs: Node | str | None = None,
        feeds: Node | str | None = None,
        geometry: bool | None = None,
        color: str | None = None,
        point: PointIndex | None = None,
        title: str | None = None,
        expand: Node | str | Iterable[Node | str] | None = None,
    ) -> Figure | None:
        """Draw the graph into a file, or without `path` return it as a matplotlib figure.

        Args:
            path: Its suffix chooses the format: .svg, .png, .pdf, .html, .dot or .graphml.
            view: "lines" shows a Feynman diagram for each set of lines, and "topologies" one for each shape.
                "full" shows every node, and "overview" a box for each number of lines and rank. "auto" takes
                "lines" for a picture or a page, or "topologies" if those are too many, and "full" for other formats.
            needs: Show only this node and what it needs. A node is given as for `node`.
            feeds: Show only this node and what it feeds.
            geometry: Whether to show the minors and the quadrature. By default only GraphML has them.
            color: After a run, colour the nodes by "cache" (computed or read), "time" or "digits" (lost in doubles).
            point: The index of the point for "time" and "digits". A single point needs none.
            title: In place of the one that says what is drawn.
            expand: A node, or several. The set of lines of each is opened to show its integrals.
        """
        from loopdag.drawing.draw import draw

        return draw(self._subject(), path, view, needs, feeds, geometry, color, point, title, expand)

    def node(self, name: str) -> Node:
        """The node of `graph` with that name, such as "I_3^{μ,25}" or "I_3^mu,25".

        With several diagrams, the name of one stands in front: "box: I_3^{μ,2}".
        """
        from loopdag.drawing.run import atlas_of

        return atlas_of(self._subject()).find(name, "name").node
