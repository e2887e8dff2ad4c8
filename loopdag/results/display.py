"""Drawing, looking up nodes and the notebook display, for plans and results. The work is imported on first use."""

from __future__ import annotations

import os
from typing import Any


class Drawable:
    """Anything with a `graph`."""

    def draw(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        view: str = "auto",
        needs: Any = None,
        feeds: Any = None,
        geometry: bool | None = None,
        color: str | None = None,
        point: int | tuple[int, ...] | None = None,
        title: str | None = None,
    ) -> Any:
        """Draw the graph into a file, or without `path` return it as a matplotlib figure.

        Args:
            path: Its suffix chooses the format: .svg, .png, .pdf, .html, .dot or .graphml.
            view: "full" shows every node, "overview" folds them into classes by number of lines and rank.
                "auto" folds a picture that would not fit on a page.
            needs: Show only this node and what it needs. A node is given as for `node`.
            feeds: Show only this node and what it feeds.
            geometry: Whether to show the minors and the quadrature. By default only GraphML has them.
            color: After a run, colour the nodes by "cache" (computed or read), "time" or "digits" (lost in doubles).
            point: The index of the point for "time" and "digits". A single point needs none.
            title: In place of the one that says what is drawn.
        """
        from loopdag.drawing.draw import draw

        return draw(self, path, view, needs, feeds, geometry, color, point, title)

    def node(self, name: str) -> Any:
        """The node of `graph` with that name, such as "I_3^{μ,25}" or "I_3^mu,25".

        With several diagrams, the name of one stands in front: "box: I_3^{μ,2}".
        """
        from loopdag.drawing.run import atlas_of

        return atlas_of(self).find(name, "name").node

    def value_of(self, node: Any, point: int | tuple[int, ...] | None = None) -> Any:
        """After a run, the value of any node, or of the node with that name, at the point with that index.

        An integral is computed again, to the accuracy of the run, and returned as a `Result`. Minors are returned
        as a dictionary of arrays.
        """
        from loopdag.drawing.run import value_of

        return value_of(self, node, point)

    def _repr_html_(self) -> str:
        from loopdag.drawing.tables import notebook_html

        return notebook_html(self)
