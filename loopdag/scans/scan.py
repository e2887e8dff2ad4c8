"""Scans: a process on many points, into a store that survives the death of any process that writes it."""

from __future__ import annotations

import json
import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from loopdag.files.momentum_files import MomentumFile, open_momenta
from loopdag.files.process import Process, load_process
from loopdag.inputs.arguments import (
    SHELL_TOLERANCE,
    Folder,
    Scheduler,
    check_scheduler,
    checked_settings,
    real_number,
    whole_number,
)
from loopdag.inputs.memory import check_memory
from loopdag.inputs.parameters import Parameters
from loopdag.numerators.function import takes_parameters
from loopdag.plan import Numerator
from loopdag.results.export import plan_labels
from loopdag.results.report import AccuracyWarning, CacheWarning, OnShellWarning
from loopdag.scheduler.run import process_chunk

from . import parameters as scan_parameters
from . import settings as scan_settings
from . import store as scan_store
from .chunks import ChunkJob, GeneratedPoints, variables
from .numerator import FileNumerator, probe
from .parameters import Values, between
from .store import Attributes, Labels
from .stream import as_finished

MOST_POINTS = 10**12
MOST_CHUNKS = 10**7  # each is about ten files
LARGEST_SEED = 2**53  # JSON readers keep whole numbers exactly up to here
PROBED_POINTS = 8
FILE_CLOCK_SLACK = 2.0  # seconds; the coarsest time stamps of a file system

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class ScanSummary:
    """What a finished scan holds. The counts are those of the whole store, earlier runs included."""

    store: Path
    points: int
    resumed: int  # points that earlier runs had finished
    seconds: float  # of this run
    rescued: int  # points that went past the first stage
    flagged: int  # points that miss the accuracy asked for
    near_shell: int  # points with a leg nearly, but not exactly, on a shell that would change the IR poles
    computed: int  # node values
    reused: int  # node values read from the cache
    moved: float  # the most that momenta from a file were moved to put them on shell, relative to the energy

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
        if self.near_shell:
            rows["near shell"] = f"{self.near_shell:,}"
        if self.reused:
            rows["from cache"] = f"{self.reused:,} of {self.reused + self.computed:,} node values"
        if self.moved:
            rows["moved"] = f"by up to {self.moved:.1e}, onto the mass shells"
        return "\n".join(f"{name:<11}{text}" for name, text in rows.items())


def _path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} is {value!r:.80}; it must be a path")
    if "://" in os.fspath(value):
        raise ValueError(f"{name} is {value!r}; it must be a path on a file system, not a URL")
    return Path(value).expanduser().resolve()  # workers have other working folders


def _source(
    process: Process, points: int | None, seed: int | None, momenta: PathLike | None, values: Values
) -> tuple[GeneratedPoints | MomentumFile, Attributes]:
    """What reads the points, and the settings that identify them."""
    count = None if points is None else whole_number("points", points, 1, MOST_POINTS)
    if momenta is None:
        if (count := count or scan_parameters.length(values)) is None:
            raise ValueError("there are no points; give points, a number to generate, or momenta, a file to read")
        seed = whole_number("seed", 0 if seed is None else seed, 0, LARGEST_SEED)
        scan_parameters.check_lengths(values, count)
        generated = GeneratedPoints.of(process, seed, values)
        return generated, {"points": count, "seed": seed, "sqrt_s": generated.sqrt_s}
    if seed is not None:
        raise ValueError(f"seed is {seed!r}, but the points come from a file; give only one of seed and momenta")
    path = _path("momenta", momenta)
    file = open_momenta(path, process, values)
    if count is not None and count > file.count:
        raise ValueError(f"points is {count:,}, but {path} holds only {file.count:,}; leave it out to take all")
    scan_parameters.check_lengths(values, count or file.count)
    return file, {
        "points": count or file.count,
        "momenta_file": path.name,
        "momenta_fingerprint": file.fingerprint,
        "pdg": json.dumps(process.pdg),  # these say which particle of an event is which leg
    }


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
            "change the IR poles; if it is meant to be on shell, state its mass in the process. This also counts "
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

    def finish(self, scheduler: Scheduler | None, progress: Callable[[int, int], None]) -> ScanSummary:
        began, clock, store, total = time.time(), time.perf_counter(), self.job.store, self.earlier
        progress(total.points, store.points)
        if self.left:
            store.mark(complete=False)
            _ = self.job.plan.nodes  # the plan keeps the count, which every task would make again
            warned = False
            name = "scan_tensors" if self.job.numerator is None else "scan_amplitudes"
            with closing(as_finished(scheduler, name, self.job, self.left)) as tallies:
                for tally, fault in tallies:
                    if fault and not warned:
                        warned = True
                        warnings.warn(f"Results are not being cached in {fault}.", CacheWarning, stacklevel=3)
                    total = total.plus(tally)
                    progress(total.points, store.points)
            store.sweep(before=began - FILE_CLOCK_SLACK)
        store.mark(complete=True)
        summary = ScanSummary(store.path, store.points, self.earlier.points, time.perf_counter() - clock, *total[1:])
        _warn(summary, self.job.settings.rtol)
        return summary


def prepared(
    process: Process | PathLike,
    store: PathLike,
    points: int | None,
    seed: int | None,
    momenta: PathLike | None,
    numerator: Numerator | str | None,
    axes: Sequence[str] | None,
    atol: float,
    chunk: int | None,
    cache: Folder | None,
    parameters: Parameters | None,
) -> PreparedScan:
    """Check the arguments of `scan`, and only then make the store, or compare with the one that is there."""
    if not isinstance(process, Process):
        process = load_process(_path("process", process))
    path, plan = _path("store", store), process.plan
    options = checked_settings(process.rtol, None, SHELL_TOLERANCE)
    options = options.with_cache(None if cache is None else _path("cache", cache))
    stored = scan_store.read_attributes(path)
    numerator = FileNumerator.named(numerator) if isinstance(numerator, str) else numerator
    if not (numerator is None or callable(numerator)):
        raise TypeError(f"numerator is {numerator!r:.80}; it must be a function of (momenta, diagram)")
    values = scan_parameters.checked(parameters, plan, takes_parameters(numerator))
    source, settings = _source(process, points, seed, momenta, values)
    count = settings["points"]
    if chunk is None:  # the plan's own, so that the bits are those of `Plan.run`
        chunk = stored["chunk"] if stored and stored["points"] == count else process_chunk(plan._structure)
    chunk = min(whole_number("chunk", chunk, -(-count // MOST_CHUNKS), MOST_POINTS), count)
    settings |= scan_settings.of_process(process)
    settings["chunk"] = chunk
    if values:
        settings["parameters"] = scan_parameters.described(values)

    sample = source.read(0, min(count, PROBED_POINTS))
    first, weights = sample.momenta, sample.weights
    amplitude_axes, shape = None, tuple[int, ...]()
    if numerator is not None:
        settings |= scan_settings.of_numerator(numerator, path, stored)
        shape, settings["numerator_probe"] = probe(numerator, plan.diagrams, first, between(values, 0, len(first)))
        amplitude_axes = _axes(axes, shape, ["point", *_labels(process, False), *variables(plan, {}, True)])
        settings |= {"axes": json.dumps(amplitude_axes), "atol": real_number("atol", atol, 0, 1e300)}
    elif atol or axes is not None:
        raise ValueError(f"{'atol' if atol else 'axes'} is given, but it applies to amplitudes; give a numerator too")
    layout, labels = variables(plan, amplitude_axes, weighted=weights is not None), _labels(process, numerator is None)
    taken = ["point", *labels, *layout, *(axis for variable in layout.values() for axis in variable.axes)]
    layout = scan_parameters.variables(values, taken) | layout
    sizes = [np.dtype(v.dtype).itemsize * math.prod(v.axes.values()) for v in layout.values()]
    check_memory(f"chunk={chunk:,}", chunk * sum(sizes))

    if stored is None:
        scan_store.create(path, settings, layout, labels)
        stored = scan_store.read_attributes(path) or {}
    scan_settings.check_same(path, stored, settings)
    target = scan_store.Store(path, stored["identity"], count, chunk, {k: 1 + len(v.axes) for k, v in layout.items()})
    job = ChunkJob(plan, source, numerator, shape, settings["mu2"], values, options, settings.get("atol", 0.0), target)
    return PreparedScan(job, *target.survey())


def scan(
    process: Process | str | os.PathLike[str],
    store: str | os.PathLike[str],
    *,
    points: int | None = None,
    seed: int | None = None,
    momenta: str | os.PathLike[str] | None = None,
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

    Args:
        process: A process file, or a `Process`.
        store: The folder to write, for `xarray.open_zarr`. One that holds anything else is refused.
        points: How many points of flat phase space to generate; with `momenta`, how many to read.
        seed: For generated points; 0 by default.
        momenta: A file of points, as for `read_momenta`.
        numerator: As in `Plan.amplitude`, or "file.py:function". With it amplitudes are stored, without it tensors.
        parameters: As in `Plan.run`: each is a number, or a list with one for each point, which the store holds too.
        axes: Names for the numerator's axes after the points, such as ["helicity"].
        atol: As in `Plan.amplitude`.
        chunk: The points in one task, and in one file of the store. By default it follows from the plan.
        scheduler: As in `integral`. Workers must see the store and the file of momenta under the same paths.
        cache: As in `integral`.
        progress: Is called with the number of finished points and of all points, at the start and after each chunk.
    """
    check_scheduler(scheduler)
    if not (progress is None or callable(progress)):
        raise TypeError(f"progress is {progress!r}; it must be a function of (finished, points)")
    run = prepared(process, store, points, seed, momenta, numerator, axes, atol, chunk, cache, parameters)
    return run.finish(scheduler, progress or (lambda finished, points: None))
