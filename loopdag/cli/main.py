"""The command line. Each command lives in a module of its own, which imports the numerical code only when run."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import loopdag

from .cache import clear, info, limit
from .eval import evaluate
from .graph import graph
from .scan import scan

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    epilog="Example:\n\nloopdag graph --legs 4 --rank 3",
)
cache = typer.Typer(
    no_args_is_help=True, help="Look at a cache folder, or empty it.", epilog="Example:\n\nloopdag cache info ."
)
app.add_typer(cache, name="cache")


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    if not issubclass(category, DeprecationWarning):  # what one library says to another is of no use here
        typer.echo(f"warning: {message}", err=True)


def _plain_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input ends with its message and exit status 1, and a warning is one line: neither has a traceback."""

    @wraps(command)
    def run(*arguments: Any, **options: Any) -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            try:
                command(*arguments, **options)
            except (BrokenPipeError, typer.Exit):
                raise
            except (ImportError, OSError, RuntimeError, TypeError, ValueError) as fault:
                typer.echo(f"error: {fault}", err=True)
                raise typer.Exit(1) from None

    return run


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"loopdag {loopdag.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """One-loop tensor Feynman integrals, each right to the accuracy asked for or flagged."""


# Each example runs as it stands, and fits a line. The folder examples/ is that of a clone.
COMMANDS: list[tuple[typer.Typer, str, Callable[..., None], str]] = [
    (app, "eval", evaluate, 'eval --expression "B0[1, m^2, m^2]" --parameter m=2'),
    (app, "scan", scan, "scan examples/light_by_light.toml boxes.zarr --points 100"),
    (app, "graph", graph, "graph --legs 4 --rank 3 -o box.svg"),
    (cache, "info", info, "cache info ."),
    (cache, "limit", limit, "cache limit my-cache 2GB"),
    (cache, "clear", clear, "cache clear ."),
]
for group, name, command, example in COMMANDS:
    group.command(name, epilog=f"Example:\n\nloopdag {example}")(_plain_messages(command))
