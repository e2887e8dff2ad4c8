"""loopdag graph: draw or count the graph of a process file, or of the paper's (n, R) reduction."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import loopdag

if TYPE_CHECKING:
    from loopdag.drawing.scene import Scene


def _plan(process: "loopdag.Process | None", legs: int | None, rank: int | None, method: str | None) -> "loopdag.Plan":
    if process is None:
        if legs is None or rank is None:
            raise ValueError("give a process file, or both --legs and --rank")
        return loopdag.Plan.generic(legs, rank, method=method or "default")
    if legs is not None or rank is not None:
        raise ValueError("a process file states its own legs and ranks; leave out --legs and --rank")
    return process.plan if method is None else loopdag.Plan(process.plan.legs, process.plan.diagrams, method=method)


def _print_summary(scene: "Scene") -> None:
    from loopdag.drawing.style import printable
    from loopdag.drawing.tables import census_table

    table = census_table(scene.view)
    widths = [max(map(len, column)) for column in zip(*table)]
    typer.echo(f"{printable(scene.title)}\n{scene.subtitle}\n\nNodes, with / without sharing:")
    for name, *cells in table:
        typer.echo("   ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))


def graph(
    process_file: Annotated[Path | None, typer.Argument(help="A process file in TOML.")] = None,
    legs: Annotated[int | None, typer.Option(help="In place of a file: the number of legs of one loop.")] = None,
    rank: Annotated[int | None, typer.Option(help="The rank that goes with --legs.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .svg, .png, .pdf, .html, .dot or .graphml file.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="default, or paper for the paper's rule for pentagons.")] = None,
    view: Annotated[
        str, typer.Option(help="lines, topologies, full or overview; auto draws sets of lines if they fit.")
    ] = "auto",
    expand: Annotated[
        list[str] | None, typer.Option(help="Open the set of lines of this node, such as I_4; once for each.")
    ] = None,
    needs: Annotated[str | None, typer.Option(help="Only what this node needs, such as 'I_4^mu,2'.")] = None,
    feeds: Annotated[str | None, typer.Option(help="Only what this node feeds.")] = None,
    geometry: Annotated[
        bool | None, typer.Option("--geometry/--no-geometry", help="Show the minors and the quadrature.")
    ] = None,
    color: Annotated[str | None, typer.Option(help="Run the file's point; colour by cache, time or digits.")] = None,
    cache: Annotated[Path | None, typer.Option(help="A folder for results that runs share.")] = None,
    title: Annotated[str | None, typer.Option(help="The title of the picture.")] = None,
) -> None:
    """Draw the graph of a reduction. Without -o, count its nodes by number of lines and rank.

    Example: loopdag graph --legs 4 --rank 3 --expand I_4 -o box.svg
    """
    from loopdag.drawing.draw import COLORS, VIEWS, check_choice, checked_suffix, scene_of

    check_choice("--view", view, VIEWS)
    if output is not None:
        checked_suffix(output)
    elif expand:
        raise ValueError("--expand opens a node of a picture; give its file with -o")
    process = None if process_file is None else loopdag.load_process(process_file)
    plan = _plan(process, legs, rank, method)
    subject: loopdag.Plan | loopdag.Results = plan
    title = process.title if process and title is None else title
    if color is not None:
        check_choice("--color", color, COLORS)
        if output is None or process is None or process.momenta is None:
            raise ValueError("--color needs -o, and a process file in which every leg has a momentum")
        from loopdag.results.report import advised

        from .advice import FOR_A_PROCESS

        with advised(FOR_A_PROCESS):
            subject = plan.run(process.momenta, process.mu2, rtol=process.rtol, cache=cache)
    elif cache is not None:
        raise ValueError("--cache is for the run behind --color; without --color nothing is computed")
    if output is None:
        _print_summary(scene_of(subject._subject(), "", "overview", needs, feeds, geometry, title=title))
    else:
        subject.draw(
            output, view=view, needs=needs, feeds=feeds, geometry=geometry, color=color, title=title, expand=expand
        )
