"""The points of a scan: generated, read from a file, or given as an array."""

from __future__ import annotations

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.files.momentum_files import PIECE, Events, MomentumFile, Selection, open_momenta
from loopdag.files.process import Process, leg_masses
from loopdag.inputs.arrays import as_array, real_values
from loopdag.inputs.scalars import whole_number
from loopdag.momenta import CONSERVATION, check_conservation, check_threshold, flat_phase_space
from loopdag.nodes.legs import misses

from . import parameters as scan_parameters
from .metadata import Attributes
from .parameters import Values

MOST_POINTS = 10**12
LARGEST_SEED = 2**53  # JSON readers keep whole numbers exactly up to here
RANDOM_NUMBERS_A_PARTICLE = 4  # that `rambo` draws


@dataclass(frozen=True)
class GeneratedPoints:
    """Flat phase space. Any range of points can be made without those before it."""

    seed: int
    sqrt_s: float
    mass2: NDArray[np.float64]  # the beams first; with a first axis for the points, if a mass varies
    legs: tuple[int, ...]  # for each leg of the plan, its place in `mass2`

    @staticmethod
    def of(process: Process, seed: int, values: Values) -> GeneratedPoints:
        mend = "or read the points from a file of momenta"
        if process.sqrt_s is None:
            raise ValueError(
                f"the process has no sqrt_s, which generated points need; state it in its file or as sqrt_s=, {mend}"
            )
        if (beams := sum(process.incoming)) != 2 or len(process.incoming) < 4:
            raise ValueError(
                f"the process is {beams} -> {len(process.incoming) - beams}; points are generated for two "
                f"incoming legs and two or more outgoing ones; mark them as incoming, {mend}"
            )
        masses = []
        for name, mass2 in leg_masses(process.plan, values).items():
            if mass2 is None:
                raise ValueError(f"the leg {name!r} has no mass, which generated points need; state it, {mend}")
            if not np.all((mass2 >= 0) & (mass2 < np.inf)):
                raise ValueError(f"the leg {name!r} has a squared mass that is negative or not finite; mend it, {mend}")
            masses.append(mass2)
        order = np.argsort(np.logical_not(process.incoming), kind="stable")
        table = np.stack(np.broadcast_arrays(*masses), axis=-1).astype(float)[..., order]
        check_threshold(process.sqrt_s, table[..., 2:], "the final state")
        check_threshold(process.sqrt_s, table[..., :2], "the beams")
        return GeneratedPoints(seed, process.sqrt_s, table, tuple(np.argsort(order).tolist()))

    def read(self, start: int, stop: int) -> Events:
        stream = np.random.PCG64(self.seed).advance(start * RANDOM_NUMBERS_A_PARTICLE * (len(self.legs) - 2))
        mass2 = self.mass2[start:stop] if self.mass2.ndim > 1 else self.mass2
        momenta, weights = flat_phase_space(stop - start, self.sqrt_s, mass2[..., 2:], mass2[..., :2], stream)
        return Events(momenta[:, self.legs], weights, np.arange(start, stop), 0.0)


@dataclass(frozen=True)
class ArrayPoints:
    """Momenta as `Plan.run` takes them. They stay with the caller, and each task gets its own."""

    momenta: NDArray[np.float64]

    @staticmethod
    def of(momenta: ArrayLike, process: Process) -> ArrayPoints:
        array, legs = as_array("momenta", momenta, False), len(process.incoming)
        if array.shape[1:] != (legs, 4) or not len(array):
            raise ValueError(
                f"momenta has shape {array.shape}; it must be (points, {legs}, 4), all incoming, or the name of a file"
            )
        return ArrayPoints(np.ascontiguousarray(real_values("momenta", array, False), float))

    def check(self, process: Process, values: Values, count: int) -> None:
        """A bad point must be refused now, not when its chunk comes."""
        names, stated = zip(*leg_masses(process.plan, values).items())
        masses = np.stack(np.broadcast_arrays(*(np.nan if m is None else m for m in stated)), axis=-1, dtype=float)
        for start in range(0, count, PIECE):
            p = self.momenta[rows := slice(start, min(start + PIECE, count))]
            found = misses(p, masses[rows] if masses.ndim > 1 else masses)
            if (off := found.imbalance > CONSERVATION).any():
                check_conservation(p[np.argmax(off)], f" at point {start + np.argmax(off)}")
            if len(wrong := np.argwhere(found.off_shell > CONSERVATION)):
                raise ValueError(
                    f"momenta[{start + wrong[0, 0]}] does not give the leg {names[wrong[0, 1]]!r} its stated mass; "
                    "the momenta must be in the order of the plan's legs"
                )

    def read(self, start: int, stop: int) -> Events:
        return Events(self.momenta[start:stop], None, np.arange(start, stop), 0.0)


Source = GeneratedPoints | MomentumFile | ArrayPoints


def absolute_path(name: str, value: str | os.PathLike[str]) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name} is {value!r:.80}; it must be a path")
    if "://" in os.fspath(value):
        raise ValueError(f"{name} is {value!r}; it must be a path on a file system, not a URL")
    return Path(value).expanduser().resolve()  # workers have other working folders


def _taken(count: int | None, held: int, name: str, values: Values) -> int:
    if count is not None and count > held:
        raise ValueError(f"points is {count:,}, but {name} holds only {held:,}; leave it out to take all")
    scan_parameters.check_lengths(values, count or held)
    return count or held


def source_of(
    process: Process,
    points: int | None,
    seed: int | None,
    momenta: ArrayLike | os.PathLike[str] | None,
    selection: Selection | None,
    values: Values,
) -> tuple[Source, Attributes]:
    """What reads the points, and the settings that identify them."""
    count = None if points is None else whole_number("points", points, 1, MOST_POINTS)
    if selection and not isinstance(momenta, str | os.PathLike):
        raise ValueError(f"{selection} is given, but it applies to the events of a file; name one as momenta")
    if momenta is None:
        if (count := count or scan_parameters.length(values)) is None:
            raise ValueError("there are no points; give points, a number to generate, or momenta, a file to read")
        seed = whole_number("seed", 0 if seed is None else seed, 0, LARGEST_SEED)
        scan_parameters.check_lengths(values, count)
        generated = GeneratedPoints.of(process, seed, values)
        return generated, {"points": count, "seed": seed, "sqrt_s": generated.sqrt_s}
    if seed is not None:
        raise ValueError(f"seed is {seed!r}, but the points are not generated; give only one of seed and momenta")
    settings: Attributes = {"pdg": json.dumps(process.pdg)}  # these say which particle of an event is which leg
    if not isinstance(momenta, str | os.PathLike):
        array = ArrayPoints.of(momenta, process)
        array.check(process, values, count := _taken(count, len(array.momenta), "momenta", values))
        fingerprint = hashlib.sha256(array.momenta.astype("<f8", copy=False).data).hexdigest()
        return array, settings | {"points": count, "momenta_fingerprint": fingerprint}
    file = open_momenta(path := absolute_path("momenta", momenta), process, values, selection, count)
    settings |= {"momenta_file": path.name, "momenta_fingerprint": file.fingerprint}
    if selection:
        settings |= {"selection": selection, "skipped": json.dumps(file.skipped)}
    return file, settings | {"points": _taken(count, file.count, str(path), values)}
