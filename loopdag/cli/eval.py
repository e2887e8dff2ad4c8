"""loopdag eval: the diagrams of a process file, at its own point or at those of a file."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import loopdag

from .options import MomentaOption, ParameterOptions, ReshuffleOption, SelectOption, parameters_of

if TYPE_CHECKING:
    from loopdag.files.momentum_files import Selection


def _points(
    process: "loopdag.Process",
    process_file: Path,
    momenta: Path | None,
    count: int | None,
    parameters: dict[str, complex],
    selection: "Selection | None",
) -> "loopdag.Events":
    import numpy as np

    from loopdag.files.momentum_files import read_points

    if momenta is not None:
        events = read_points(momenta, process, parameters, selection, count)
        if count is not None and count > len(events):
            held = f"{len(events):,}" + " of the process" * bool(events.skipped)
            raise ValueError(f"--points is {count:,}, but {momenta} holds {held}; leave it out to take all")
        return events
    if selection:
        raise ValueError(f"--{selection} applies to the events of --momenta; give that file")
    if count is not None:
        raise ValueError("--points counts the points of --momenta; give that file, or generate points with scan")
    if process.momenta is None:
        raise ValueError(
            f"{process_file} has no point; give each [[leg]] a momentum = [E, px, py, pz], or pass --momenta FILE"
        )
    return loopdag.Events(process.momenta[None], None, np.zeros(1, np.int64), process.moved)


def _with_settings(process: "loopdag.Process", mu2: float | None, rtol: float | None) -> "loopdag.Process":
    from loopdag.inputs.arguments import LARGEST_RTOL, SMALLEST_RTOL, real_number

    if mu2 is not None:
        if not 0 < mu2 < math.inf:
            raise ValueError(f"--mu2 is {mu2}; the squared scale must be positive and finite")
        process = replace(process, mu2=mu2)
    if rtol is not None:
        process = replace(process, rtol=real_number("--rtol", rtol, SMALLEST_RTOL, LARGEST_RTOL))
    return process


def evaluate(
    process_file: Annotated[Path, typer.Argument(help="A process file in TOML.")],
    momenta: MomentaOption = None,
    select: SelectOption = False,
    reshuffle: ReshuffleOption = False,
    points: Annotated[int | None, typer.Option(min=1, help="Take only so many points of --momenta.")] = None,
    mu2: Annotated[float | None, typer.Option(help="The squared scale, in place of the file's.")] = None,
    rtol: Annotated[float | None, typer.Option(help="The accuracy, in place of the file's.")] = None,
    rank: Annotated[int | None, typer.Option(min=0, help="Show this rank in the table, whole.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="Show all points, ranks and components.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, for programs.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write everything to a .csv, .json or .npz file.")
    ] = None,
    cache: Annotated[Path | None, typer.Option(help="A folder for results that runs share.")] = None,
    parameter: ParameterOptions = None,
) -> None:
    """Compute the diagrams of a process file, at its own point or at those of a file."""
    from loopdag.files.momentum_files import selection_of, warn_of_skipped
    from loopdag.files.output_files import Evaluation, check_output, write_json, write_output
    from loopdag.files.output_table import summary, table

    process = _with_settings(loopdag.load_process(process_file), mu2, rtol)
    if rank is not None and (as_json or output):
        raise ValueError("--rank chooses what the table shows, and --json and --output hold all ranks; leave it out")
    if rank is not None and rank > (highest := max(diagram.rank for diagram in process.plan.diagrams)):
        raise ValueError(f"--rank is {rank}, but the diagrams go up to {highest}; raise their rank in {process_file}")
    if output is not None:
        check_output(output, [process_file, momenta or process_file])
    parameters = parameters_of(parameter)
    if missing := [name for name in process.plan.parameters if name not in parameters]:
        raise ValueError(
            f"{process_file} has a mass named {missing[0]}; give it a value with --parameter {missing[0]}=..."
        )
    selection = selection_of(select, reshuffle)
    taken = _points(process, process_file, momenta, points, parameters, selection)
    results = process.plan.run(taken.momenta, process.mu2, parameters=parameters, rtol=process.rtol, cache=cache)
    evaluation = Evaluation(process, taken, results, parameters, selection)
    if output is not None:
        write_output(evaluation, output)
    if as_json:
        write_json(evaluation, sys.stdout)
        warn_of_skipped(str(momenta), len(taken), taken.skipped)
        return
    encoding = sys.stdout.encoding or "utf-8"
    for line in table(evaluation, rank, everything) if output is None or everything else ():
        typer.echo(line.encode(encoding, "backslashreplace").decode(encoding))  # titles, on a legacy console
    typer.echo("\n".join(summary(evaluation)))
    if output is not None:
        typer.echo(f"written: {output}")
