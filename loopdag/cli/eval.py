"""loopdag eval: the diagrams of a process file, at some points, or an expression."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import loopdag

from .expression import show_expression
from .options import MomentaOption, ParameterOptions, ReshuffleOption, SelectOption, parameters_of

if TYPE_CHECKING:
    from loopdag.files.momentum_files import Selection

BYTES_A_GENERATED_LEG = 200  # with the arrays that make it


def _generated(process: "loopdag.Process", count: int, seed: int, parameters: dict[str, complex]) -> "loopdag.Events":
    """The first points of a scan with that seed."""
    import numpy as np

    from loopdag.inputs.memory import check_memory
    from loopdag.scans.points import GeneratedPoints

    check_memory(f"--points {count:,}", count * len(process.incoming) * BYTES_A_GENERATED_LEG)
    return GeneratedPoints.of(process, seed, {name: np.asarray(x) for name, x in parameters.items()}).read(0, count)


def _refuse(reason: str, **options: object) -> None:
    if given := [name for name, value in options.items() if value is not None and value is not False]:
        raise ValueError(f"{reason}; leave out --{given[0]}")


def _points(
    process: "loopdag.Process",
    process_file: Path,
    momenta: Path | None,
    count: int | None,
    seed: int | None,
    parameters: dict[str, complex],
    selection: "Selection | None",
) -> "loopdag.Events":
    import numpy as np

    from loopdag.files.momentum_files import read_points

    if momenta is not None:
        if seed is not None:
            raise ValueError("--seed is for generated points, and --momenta reads them; give only one of them")
        events = read_points(momenta, process, parameters, selection, count)
        if count is not None and count > len(events):
            held = f"{len(events):,}" + " of the process" * bool(events.skipped)
            raise ValueError(f"--points is {count:,}, but {momenta} holds {held}; leave it out to take all")
        return events
    if selection:
        raise ValueError(f"--{selection} applies to the events of --momenta; give that file")
    if count is not None or seed is not None or (process.momenta is None and process.sqrt_s is not None):
        return _generated(process, count or 1, seed or 0, parameters)
    if process.momenta is None:
        raise ValueError(
            f"{process_file} has no point; give each [[leg]] a momentum = [E, px, py, pz], state sqrt_s, "
            "or pass --momenta FILE"
        )
    return loopdag.Events(process.momenta[None], None, np.zeros(1, np.int64), process.moved)


def _with_settings(process: "loopdag.Process", mu2: float | None, rtol: float | None) -> "loopdag.Process":
    from loopdag.inputs.arguments import LARGEST_RTOL, SMALLEST_RTOL
    from loopdag.inputs.scalars import real_number

    if mu2 is not None:
        if not 0 < mu2 < math.inf:
            raise ValueError(f"--mu2 is {mu2}; the squared scale must be positive and finite")
        process = replace(process, mu2=mu2)
    if rtol is not None:
        process = replace(process, rtol=real_number("--rtol", rtol, SMALLEST_RTOL, LARGEST_RTOL))
    return process


def evaluate(
    process_file: Annotated[Path | None, typer.Argument(help="A process file in TOML.")] = None,
    expression: Annotated[
        str | None, typer.Option(metavar="TEXT", help="In place of a process, as FeynCalc prints it; - reads it.")
    ] = None,
    momenta: MomentaOption = None,
    select: SelectOption = False,
    reshuffle: ReshuffleOption = False,
    points: Annotated[
        int | None, typer.Option(min=1, help="How many points to generate, or to read from --momenta.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="For generated points; 0 by default.")] = None,
    numerator: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="Run this code, and give the amplitude.")
    ] = None,
    atol: Annotated[
        float | None, typer.Option(help="The absolute error that is also accepted for an amplitude or an expression.")
    ] = None,
    digits: Annotated[int | None, typer.Option(help="Ask for so many digits, in place of --rtol.")] = None,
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
    """Compute a process file at its own point, at generated ones or at those of a file; or an expression."""
    from loopdag.files.momentum_files import selection_of, warn_of_skipped
    from loopdag.files.output_files import Evaluation, check_output, write_json, write_output
    from loopdag.files.output_table import summary, table
    from loopdag.results.report import advised

    from .advice import FOR_A_PROCESS

    if digits is not None:
        _refuse("--digits sets the accuracy", rtol=rtol)
    if expression is not None:
        if process_file is not None:
            raise ValueError(f"--expression takes the place of a process file; leave out {process_file}")
        of_points = {"momenta": momenta, "points": points, "seed": seed, "select": select, "reshuffle": reshuffle}
        _refuse("--expression gives one number", **of_points, numerator=numerator, rank=rank, output=output)
        options = {"mu2": mu2, "rtol": rtol, "digits": digits, "atol": atol, "cache": cache}
        given = {name: x for name, x in options.items() if x is not None}
        show_expression(expression, parameters_of(parameter, as_text=digits is not None), given, as_json)
        return
    if process_file is None:
        raise typer.BadParameter("give a process file, or --expression")
    if numerator is None:
        _refuse("without --numerator there is no amplitude", atol=atol)
    else:
        _refuse("an amplitude has no rank", rank=rank)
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
    taken = _points(process, process_file, momenta, points, seed, parameters, selection)
    plan, settings = process.plan, dict[str, Any](parameters=parameters, rtol=process.rtol, digits=digits, cache=cache)
    results: loopdag.Results | loopdag.Amplitude
    with advised(FOR_A_PROCESS):
        if numerator is None:
            results = plan.run(taken.momenta, process.mu2, **settings)
        else:
            from loopdag.scans.numerator import FileNumerator

            function = FileNumerator.named(numerator)
            results = plan.amplitude(taken.momenta, function, process.mu2, atol=atol or 0.0, **settings)
    evaluation = Evaluation(process, taken, results, parameters, selection, digits, numerator, atol or 0.0)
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
