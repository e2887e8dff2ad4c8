"""loopdag eval: the diagrams of a process file at its point."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import loopdag

PARTS = ("finite", "pole1", "pole2", "uv")
SHOWN = 8  # components in the table, unless all are asked for


def _number(z: complex) -> str:
    return "0" if z == 0 else f"{z.real:+.6e} {z.imag:+.6e}i"


def _print_table(name: str, result: Any, everything: bool) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    title = Text(f"{name}: rank {result.rank}, error below {result.error:.0e}")
    table = Table("indices", "finite", "1/eps", "1/eps^2", title=title, box=box.SIMPLE_HEAD)
    indices = loopdag.components(result.rank)
    for k in range(len(indices) if everything else min(len(indices), SHOWN)):
        table.add_row("".join(map(str, indices[k])) or "-", *(_number(getattr(result, x)[k]) for x in PARTS[:3]))
    if table.row_count < len(indices):
        table.caption = f"{len(indices) - SHOWN} more components with --all"
    Console(width=120).print(table)


def evaluate(
    process_file: Annotated[Path, typer.Argument(help="A process file in TOML.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, for programs.")] = False,
    everything: Annotated[bool, typer.Option("--all", help="Show all components.")] = False,
    cache: Annotated[Path | None, typer.Option(help="A folder for results that runs share.")] = None,
) -> None:
    """Compute the diagrams of a process file."""
    process = loopdag.load_process(process_file)
    results = process.plan.run(process.momenta, process.mu2, rtol=process.rtol, cache=cache)
    if as_json:
        ranks = [[r.at_rank(k) for k in range(r.rank + 1)] for r in results]
        typer.echo(
            json.dumps([[{x: [[z.real, z.imag] for z in getattr(r, x)] for x in PARTS} for r in d] for d in ranks])
        )
        return
    typer.echo(process.title)
    for diagram, result in zip(process.plan.diagrams, results):
        _print_table(diagram.name, result, everything)
    typer.echo(f"graph: {results.stats.nodes:,} integrals, {results.stats.nodes_unshared:,} without sharing")
