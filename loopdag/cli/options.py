"""What several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

ParameterOptions = Annotated[
    list[str] | None,
    typer.Option("--parameter", metavar="NAME=VALUE", help="A named mass or a symbol, as in mt=173; once for each."),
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


def parameters_of(options: list[str] | None, as_text: bool = False) -> dict[str, Any]:
    """`as_text` leaves the values as they were typed, with all their digits."""
    from loopdag.files.process import written_number
    from loopdag.inputs.parameters import is_name

    found: dict[str, Any] = {}
    for option in options or ():
        name, equals, text = (part.strip() for part in option.partition("="))
        if not equals or not is_name(name) or name in found:
            raise ValueError(
                f"--parameter is {option!r:.80}; it must be a name and its value, as in mt=173, once for each"
            )
        value = None if as_text else written_number(f"--parameter {name}", text)
        found[name] = text if value is None else value if value.imag else value.real
    return found
