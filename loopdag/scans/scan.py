"""Scans: a process on many points, into a store that survives the death of any process that writes it."""

from __future__ import annotations

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.files.momentum_files import Selection, selection_of, warn_of_skipped
from loopdag.files.process import Process
from loopdag.inputs.arguments import SHELL_TOLERANCE, Folder, Scheduler, check_scheduler, checked_settings
from loopdag.inputs.memory import check_memory
from loopdag.inputs.parameters import Parameters
from loopdag.inputs.scalars import real_number, whole_number
from loopdag.numerators.function import takes_parameters
from loopdag.plan import Numerator, Plan
from loopdag.results.export import plan_labels
from loopdag.results.report import AccuracyWarning, CacheWarning, OnShellWarning
from loopdag.scheduler.progress import shown
from loopdag.scheduler.run import process_chunk

from . import parameters as scan_parameters
from . import settings as scan_settings
from . import store as scan_store
from .chunks import ChunkJob, variables
from .extension import extend
from .metadata import Attributes, read_attributes
from .numerator import FileNumerator, probe
from .parameters import Values, between
from .points import MOST_POINTS, ArrayPoints, Source, absolute_path, source_of
from .store import Labels, Store
from .stream import as_finished
from .subject import processes_of

MOST_CHUNKS = 10**7  # each is about ten files
PROBED_POINTS = 8
FILE_CLOCK_SLACK = 2.0  # seconds; the coarsest time stamps of a file system

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class ScanSummary:
    """What a finished scan holds. The counts are those of the whole store, earlier runs included."""

    store: Path  #: The absolute path.
    points: int  #: The number of points.
    resumed: int  #: Points that earlier runs had finished.
    seconds: float  #: The time of this run.
    rescued: int  #: Points that went past the first stage.
    flagged: int  #: Points that miss the accuracy asked for.
    near_shell: int  #: Points with a leg nearly, but not exactly, on a shell that would change the IR poles.
    computed: int  #: Node values computed.
    reused: int  #: Node values read from the cache.
    moved: float  #: The most that momenta from a file were moved to put them on shell, relative to the energy.
    skipped: int = 0  #: Events of the file that were not selected.

    @property
    def rate(self) -> float:
        """Points a second in this run."""
        return (self.points - self.resumed) / self.seconds

    def __str__(self) -> str:
        rows = {
            "store": str(self.store),
            "points": f"{self.points:,}" + (f" ({self.resumed:,} from earlier runs)" if self.resumed else ""),
            "rate": f"{self.rate:,.0f} points/s, for {self.seconds:,.1f} s",
            "rescued": f"{self.rescued:,}",
            "flagged": f"{self.flagged:,}",
        }
        if self.skipped:
            rows["skipped"] = f"{self.skipped:,} events of the file"
        if self.near_shell:
            rows["near shell"] = f"{self.near_shell:,}"
        if self.reused:
            rows["from cache"] = f"{self.reused:,} of {self.reused + self.computed:,} node values"
        if self.moved:
            rows["moved"] = f"by up to {self.moved:.1e}, onto the mass shells"
        return "\n".join(f"{name:<11}{text}" for name, text in rows.items())


def _axes(names: Sequence[str] | None, shape: tuple[int, ...], taken: Sequence[str]) -> dict[str, int]:
    if names is None:
        names = [f"axis_{k + 1}" for k in range(len(shape))]
    names = [names] if isinstance(names, str) else list(names)
    if len(names) != len(shape) or len(set(names) - set(taken)) != len(shape):
        raise ValueError(
            f"axes is {names!r}; it must give different names to the {len(shape)} axes that the numerator has "
            f"after the points, and none of {', '.join(taken)}"
        )
    if not all(isinstance(name, str) and name.isidentifier() for name in names):
        raise ValueError(f"axes is {names!r}; each must be a word such as 'helicity'")
    if 0 in shape:
        raise ValueError(f"numerator has the shape {shape} at a point; it must not be empty")
    return dict(zip(names, shape))


def _labels(process: Process, tensors: bool) -> Labels:
    labels: Labels = {
        "leg": ("leg", list(map(str, process.plan.legs))),
        "incoming": ("leg", list(map(bool, process.incoming))),
        "mu": ("mu", ["E", "px", "py", "pz"]),
    }
    return labels | (plan_labels(process.plan) if tensors else {})


def _warn(summary: ScanSummary, rtol: float) -> None:
    if summary.near_shell:
        warnings.warn(
            f"At {summary.near_shell} of {summary.points} points a leg lies very near a mass shell that would "
            "change the IR poles; if it is meant to be on shell, state the mass of each leg. This also counts "
            "points so soft or collinear that the last digit of their momenta matters.",
            OnShellWarning,
            stacklevel=4,
        )
    if summary.flagged:
        warnings.warn(
            f"{summary.flagged} of {summary.points} points miss rtol={rtol:g}; see flagged and error in the store.",
            AccuracyWarning,
            stacklevel=4,
        )


@dataclass(frozen=True)
class PreparedScan:
    """A scan whose store is ready."""

    job: ChunkJob
    left: list[int]  # the chunks to do
    earlier: scan_store.Tally
    source: Source
    skipped: int

    def _task(self, number: int) -> tuple[int, NDArray[np.float64] | None]:
        return number, None if self.job.source else self.source.read(*self.job.store.span(number)).momenta

    def finish(self, scheduler: Scheduler | None, progress: Callable[[int, int], None] | None) -> ScanSummary:
        """Without a function for it, the progress is shown if there is a terminal."""
        with shown(self.job.store.points, delay=0 if progress is None else math.inf) as line:
            summary = self._run(scheduler, progress or (lambda finished, _: setattr(line, "finished", finished)))
        _warn(summary, self.job.settings.rtol)
        return summary

    def _run(self, scheduler: Scheduler | None, progress: Callable[[int, int], None]) -> ScanSummary:
        began, clock, store, total = time.time(), time.perf_counter(), self.job.store, self.earlier
        progress(total.points, store.points)
        if self.left:
            store.mark(complete=False)
            _ = self.job.plan.nodes  # the plan keeps the count, which every task would make again
            warned = False
            name = "scan_tensors" if self.job.numerator is None else "scan_amplitudes"
            with closing(as_finished(scheduler, name, self.job, map(self._task, self.left))) as tallies:
                for tally, fault in tallies:
                    if fault and not warned:
                        warned = True
                        warnings.warn(f"Results are not being cached in {fault}.", CacheWarning, stacklevel=4)
                    total = total.plus(tally)
                    progress(total.points, store.points)
        if not (read_attributes(store.path) or {}).get("complete"):
            store.sweep(before=began - FILE_CLOCK_SLACK)
        store.mark(complete=True)
        seconds = time.perf_counter() - clock
        return ScanSummary(store.path, store.points, self.earlier.points, seconds, *total[1:], self.skipped)


def _chunk(chunk: int | None, count: int, plan: Plan, stored: Attributes | None) -> int:
    """By default the plan's own, so that the bits are those of `Plan.run`. A store of several keeps its own."""
    if chunk is not None:
        size = whole_number("chunk", chunk, 1, MOST_POINTS)
    elif stored and (stored["points"] >= count or stored["points"] > stored["chunk"]):
        size = stored["chunk"]
    else:
        size = max(process_chunk(plan._structure), stored["chunk"] if stored else 1)
    if count > size * MOST_CHUNKS:
        raise ValueError(
            f"points is {count:,}, but a store holds at most {size * MOST_CHUNKS:,}, in {MOST_CHUNKS:,} chunks of "
            f"{size:,}; give fewer points or a larger chunk, or use several stores"
        )
    return min(size, count)


def _opened(
    processes: list[Process],
    points: int | None,
    seed: int | None,
    momenta: ArrayLike | PathLike | None,
    selection: Selection | None,
    values: Values,
) -> tuple[Process, Source, Attributes]:
    """With the first of the processes that the points fit."""
    for process in processes[:-1]:
        with suppress(ValueError):
            return process, *source_of(process, points, seed, momenta, selection, values)
    return processes[-1], *source_of(processes[-1], points, seed, momenta, selection, values)


def _before_extension(settings: Attributes, stored: Attributes, values: Values) -> Attributes:
    """The settings that this scan would have if it ended where the stored one does."""
    earlier = settings | {"points": stored["points"], "chunk": min(settings["chunk"], stored["points"])}
    if values:
        earlier["parameters"] = scan_parameters.described(between(values, 0, stored["points"]))
    return earlier


@shown()
def prepared(
    processes: list[Process],
    store: PathLike,
    points: int | None,
    seed: int | None,
    momenta: ArrayLike | PathLike | None,
    selection: Selection | None,
    numerator: Numerator | str | None,
    axes: Sequence[str] | None,
    atol: float,
    chunk: int | None,
    cache: Folder | None,
    parameters: Parameters | None,
) -> PreparedScan:
    """Check the arguments of `scan`, and only then make the store, or compare with the one that is there."""
    path, plan = absolute_path("store", store), processes[0].plan
    options = checked_settings(processes[0].rtol, None, SHELL_TOLERANCE)
    options = options.with_cache(None if cache is None else absolute_path("cache", cache))
    stored = read_attributes(path)
    numerator = FileNumerator.named(numerator) if isinstance(numerator, str) else numerator
    if not (numerator is None or callable(numerator)):
        raise TypeError(f"numerator is {numerator!r:.80}; it must be a function of (momenta, diagram)")
    values = scan_parameters.checked(parameters, plan, takes_parameters(numerator))
    process, source, settings = _opened(processes, points, seed, momenta, selection, values)
    count = settings["points"]
    settings |= scan_settings.of_process(process)
    settings["chunk"] = chunk = _chunk(chunk, count, plan, stored)
    if values:
        settings["parameters"] = scan_parameters.described(values)

    first = source.read(0, min(count, PROBED_POINTS))

    def probed(numerator: Numerator, count: int) -> tuple[tuple[int, ...], list[float]]:
        return probe(numerator, plan.diagrams, first.momenta[:count], between(values, 0, min(count, len(first))))

    amplitude_axes, shape = None, tuple[int, ...]()
    if numerator is not None:
        settings |= scan_settings.of_numerator(numerator, path, stored)
        shape, settings["numerator_probe"] = probed(numerator, count)
        taken = ["point", *_labels(process, False), *variables(plan, {}, True, bool(selection))]
        amplitude_axes = _axes(axes, shape, taken)
        settings |= {"axes": json.dumps(amplitude_axes), "atol": real_number("atol", atol, 0, 1e300)}
    elif atol or axes is not None:
        raise ValueError(f"{'atol' if atol else 'axes'} is given, but it applies to amplitudes; give a numerator too")
    layout = variables(plan, amplitude_axes, first.weights is not None, bool(selection))
    labels = _labels(process, numerator is None)
    taken = ["point", *labels, *layout, *(axis for variable in layout.values() for axis in variable.axes)]
    layout = scan_parameters.variables(values, taken) | layout
    sizes = [np.dtype(v.dtype).itemsize * math.prod(v.axes.values()) for v in layout.values()]
    check_memory(f"chunk={chunk:,}", chunk * sum(sizes))

    dimensions = {name: 1 + len(variable.axes) for name, variable in layout.items()}
    if stored is None:
        scan_store.create(path, settings, layout, labels)
    elif stored["complete"] and stored["points"] < count:
        earlier = _before_extension(settings, stored, values)
        if numerator is not None:
            earlier["numerator_probe"] = probed(numerator, stored["points"])[1]
        extend(Store.of(path, stored, dimensions), stored, earlier, settings, source)
    scan_settings.check_same(path, stored := read_attributes(path) or {}, settings)
    (target := Store.of(path, stored, dimensions)).settle()
    own, atol = None if isinstance(source, ArrayPoints) else source, settings.get("atol", 0.0)
    job = ChunkJob(plan, own, numerator, shape, settings["mu2"], values, options, atol, target)
    skipped = json.loads(settings.get("skipped", "{}"))
    warn_of_skipped(settings.get("momenta_file", ""), count, skipped, stacklevel=5)
    return PreparedScan(job, *target.survey(), source, sum(skipped.values()))


def scan(
    process: Process | Plan | str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    points: int | None = None,
    seed: int | None = None,
    momenta: str | os.PathLike[str] | ArrayLike | None = None,
    select: bool = False,
    reshuffle: bool = False,
    mu2: float | None = None,
    rtol: float | None = None,
    sqrt_s: float | None = None,
    incoming: Iterable[Hashable] | None = None,
    numerator: Numerator | str | None = None,
    parameters: Parameters | None = None,
    axes: Sequence[str] | None = None,
    atol: float = 0.0,
    chunk: int | None = None,
    scheduler: Scheduler | None = None,
    cache: Folder | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> ScanSummary:
    """Compute a process on many points, into a Zarr store. The same call goes on where an earlier one stopped.

    With more points than a finished store has, it is extended, and only the new ones are computed.

    Args:
        process: A process file, a `Process` or a `Plan`.
        store: The folder to write, for `xarray.open_zarr`. One that holds anything else is refused.
        points: How many points of flat phase space to generate; with `momenta`, how many to read.
        seed: For generated points; 0 by default.
        momenta: A file of points, as for `read_momenta`; or an array (points, legs, 4), as for `Plan.run`.
        select: Take only the events of that file that match the process, as `read_events` does, and store their index.
        reshuffle: As `select`, and move particles of other masses onto the shells of the process.
        mu2: The squared scale, in place of the process's. For a plan it is 1 by default.
        rtol: The accuracy, in place of the process's. For a plan it is 1e-8 by default.
        sqrt_s: The energy of generated points, in place of the process's.
        incoming: The names of the incoming legs, in place of the process's. For a plan they are the first two.
        numerator: As in `Plan.amplitude`, or "file.py:function". With it amplitudes are stored, without it tensors.
        parameters: As in `Plan.run`: each is a number, or a list with one for each point, which the store holds too.
        axes: Names for the numerator's axes after the points, such as ["helicity"].
        atol: As in `Plan.amplitude`.
        chunk: The points in one task, and in one file of the store. By default it follows from the plan.
        scheduler: As in `integral`. Workers must see the store and the file of momenta under the same paths.
        cache: As in `integral`.
        progress: Is called with the number of finished points and of all points, at the start and after each chunk.
            Without it, a terminal shows the progress.
    """
    check_scheduler(scheduler)
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress is {progress!r}; it must be a function of (finished, points)")
    selection = selection_of(select, reshuffle)
    processes = processes_of(process, mu2, rtol, sqrt_s, incoming, momenta is not None and not selection)
    run = prepared(processes, store, points, seed, momenta, selection, numerator, axes, atol, chunk, cache, parameters)
    return run.finish(scheduler, progress)
