"""loopdag cache info, clear and limit."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from loopdag.cache import Cache

Folder = Annotated[Path, typer.Argument(help="The folder given to --cache or cache=.")]


def _existing(folder: Path) -> "Cache":
    from loopdag.cache import Cache

    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; name the one that was given to --cache")
    return Cache(folder)


def info(folder: Folder) -> None:
    """Print the number of entries, their size and the limit."""
    cache = _existing(folder)
    typer.echo(f"{cache.folder}: {cache.entries:,} entries, {cache.size / 1e6:,.1f} MB of {cache.limit / 1e6:,.1f} MB")


def clear(folder: Folder) -> None:
    """Remove all entries. Other files in the folder stay."""
    typer.echo(f"removed {_existing(folder).clear():,} entries")


def limit(folder: Folder, size: Annotated[str, typer.Argument(help="Such as 500MB or 20GB.")]) -> None:
    """Set the size above which the stalest entries are removed."""
    from dask.utils import parse_bytes

    from loopdag.cache import Cache

    try:
        Cache(folder).limit = parse_bytes(size)
    except (OverflowError, ValueError):
        raise ValueError(f"the size is {size!r}; give a number of bytes, such as 500MB or 20GB") from None
    info(folder)
