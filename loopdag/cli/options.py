"""What several commands take."""

from pathlib import Path
from typing import Annotated

import typer

ParameterOptions = Annotated[
    list[str] | None,
    typer.Option("--parameter", metavar="NAME=VALUE", help="The value of a named mass, as in mt=173; once for each."),
]
MomentaOption = Annotated[
    Path | None, typer.Option("--momenta", help="A file of points: .npy, .npz, a table, Les Houches or HepMC3.")
]
SelectOption = Annotated[
    bool, typer.Option("--select", help="Take only the events of --momenta that match the process, with their index.")
]
ReshuffleOption = Annotated[
    bool, typer.Option("--reshuffle", help="As --select, and move particles of other masses onto the process's shells.")
]


def parameters_of(options: list[str] | None) -> dict[str, complex]:
    from loopdag.files.process import written_number
    from loopdag.inputs.parameters import is_name

    found: dict[str, complex] = {}
    for option in options or ():
        name, equals, text = (part.strip() for part in option.partition("="))
        if not equals or not is_name(name) or name in found:
            raise ValueError(
                f"--parameter is {option!r:.80}; it must be a name and its value, as in mt=173, once for each"
            )
        found[name] = value if (value := written_number(f"--parameter {name}", text)).imag else value.real
    return found
