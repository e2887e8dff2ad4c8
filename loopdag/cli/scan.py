"""loopdag scan: a process on many points, into a Zarr store."""

from __future__ import annotations

import logging
import re
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

import loopdag

from .options import MomentaOption, ParameterOptions, ReshuffleOption, SelectOption, parameters_of

INTERRUPTED = 130  # the shell's status for Ctrl-C
LOG_INTERVAL = 10.0  # seconds between lines of progress in a log file
CONNECT_TIMEOUT = 10  # seconds
# With Dask's default, every large array is fetched anew from the system, page by page. All chunks need the same.
TRIMMING = "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_"


@contextmanager
def _shielded_children() -> Iterator[None]:
    """Ctrl-C goes to all processes of the terminal. Those started in here do not see it, and are closed in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _naming_options() -> Iterator[None]:
    """A message about an argument of `loopdag.scan` is here one about its option."""
    try:
        yield
    except ValueError as fault:
        named = re.sub(r"^(?=(?:points|seed|chunk|atol|select|reshuffle|numerator) is |chunk=)", "--", str(fault))
        raise ValueError(re.sub("^axes is ", "--axis is ", named)) from None


def _client(stack: ExitStack, workers: int | None, address: str | None) -> Any:
    import dask

    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ImportError("a cluster needs dask.distributed; pip install 'loopdag[cluster]'") from None

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # a lost scheduler is reported in one line
    if address is not None:
        try:
            client = stack.enter_context(Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False))
        except OSError:
            raise OSError(f"--scheduler is {address}, but no Dask scheduler answers there") from None
        return client
    stack.enter_context(dask.config.set({TRIMMING: None}))
    with _shielded_children():
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,  # a task's error reaches the user through the client
        )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
    if find_spec("bokeh"):
        typer.echo(f"dashboard: {client.dashboard_link}", err=True)
    return client


def _progress_bar(stack: ExitStack) -> Callable[[int, int], None]:
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), "points", progress.TimeRemainingColumn())
    bar = stack.enter_context(progress.Progress(*columns, console=Console(stderr=True), transient=True))

    def show(finished: int, points: int) -> None:
        if not bar.task_ids:  # points of earlier runs must not count towards the speed
            bar.add_task("", total=points, completed=finished)
        bar.update(bar.task_ids[0], completed=finished)

    return show


def _progress_lines() -> Callable[[int, int], None]:
    last = -LOG_INTERVAL

    def show(finished: int, points: int) -> None:
        nonlocal last
        if finished == points or time.monotonic() - last >= LOG_INTERVAL:
            last = time.monotonic()
            typer.echo(f"{finished:,} of {points:,} points ({100 * finished // points}%)", err=True)

    return show


def scan(
    process_file: Annotated[Path, typer.Argument(help="A process file in TOML.")],
    store: Annotated[str, typer.Argument(help="The Zarr store to write, or to go on with.")],
    points: Annotated[int | None, typer.Option(help="How many points to generate, or to read from --momenta.")] = None,
    seed: Annotated[int | None, typer.Option(help="For generated points; 0 by default.")] = None,
    momenta: MomentaOption = None,
    select: SelectOption = False,
    reshuffle: ReshuffleOption = False,
    numerator: Annotated[
        str | None,
        typer.Option(metavar="FILE.py:FUNCTION", help="Run this code, and store amplitudes in place of tensors."),
    ] = None,
    axis: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The name of a further axis of the numerator; once for each."),
    ] = None,
    atol: Annotated[float, typer.Option(help="The absolute error that is also accepted for an amplitude.")] = 0.0,
    chunk: Annotated[int | None, typer.Option(help="Points in a task. By default it follows from the process.")] = None,
    workers: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="Start a local cluster of so many processes, bound to loopback."),
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask scheduler.")] = None,
    cache: Annotated[Path | None, typer.Option(help="A folder for results that runs share.")] = None,
    parameter: ParameterOptions = None,
) -> None:
    """Compute a process on many points, into a Zarr store. The same command goes on where it stopped.

    With more --points than a finished store has, only the new ones are computed.
    """
    from loopdag.files.momentum_files import selection_of
    from loopdag.scans.scan import prepared

    if workers is not None and scheduler is not None:
        raise ValueError("--workers starts a cluster and --scheduler joins one; give only one of them")
    try:
        processes, axes = [loopdag.load_process(process_file)], axis or None
        selection, parameters = selection_of(select, reshuffle), parameters_of(parameter)
        with _naming_options():  # bad input is refused before any cluster starts
            run = prepared(
                processes, store, points, seed, momenta, selection, numerator, axes, atol, chunk, cache, parameters
            )
        with ExitStack() as stack:
            client = _client(stack, workers, scheduler) if run.left and (workers or scheduler is not None) else None
            summary = run.finish(client, _progress_bar(stack) if sys.stderr.isatty() else _progress_lines())
    except KeyboardInterrupt:
        typer.echo("interrupted; finished chunks are kept, and the same command goes on from there", err=True)
        raise typer.Exit(INTERRUPTED) from None
    typer.echo(summary)
