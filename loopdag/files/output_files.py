"""What `loopdag eval` computed, as JSON, CSV or NPZ. Every double is written so that it reads back bit for bit."""

from __future__ import annotations

import csv
import json
import math
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np

from loopdag.nodes.outcome import PARTS
from loopdag.plan import Results
from loopdag.results.export import component_names
from loopdag.results.result import Result

from .momentum_files import Events
from .process import Process, legs_and_diagrams

FORMAT = 1
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such a cell


@dataclass(frozen=True)
class Evaluation:
    """A process, with the settings that were used, at a list of points."""

    process: Process
    points: Events
    results: Results
    parameters: Mapping[str, complex]
    selection: str | None = None  # "select" or "reshuffle"; then the output holds the index of each event

    def tensors(self) -> list[tuple[str, Result]]:
        """The name of the diagram and the result, for each rank of each diagram."""
        pairs = zip(self.process.plan.diagrams, self.results)
        return [(diagram.name, result.at_rank(rank)) for diagram, result in pairs for rank in range(result.rank + 1)]

    def index_of(self, point: int) -> dict[str, int]:
        return {"index": int(self.points.index[point])} if self.selection else {}

    def description(self) -> dict[str, Any]:
        process, values = self.process, {name: [x.real, x.imag] for name, x in self.parameters.items()}
        return {
            "format": FORMAT,
            "loopdag_version": version("loopdag"),
            "title": process.title,
            "settings": {"mu2": process.mu2, "rtol": process.rtol, "method": process.plan.method},
            **({"parameters": values} if values else {}),
            **({"selection": self.selection, "skipped": self.points.skipped} if self.selection else {}),
            **legs_and_diagrams(process),
            "stats": asdict(self.results.stats) | {"moved": self.points.moved},
        }


def _or_null(x: float) -> float | None:
    """JSON has no infinity and no NaN."""
    return float(x) if math.isfinite(x) else None


def write_json(evaluation: Evaluation, stream: IO[str]) -> None:
    """Point by point, one a line, as the text is many times the size of the numbers."""
    tensors = [(name, tensor, component_names(tensor.rank), tensor.error) for name, tensor in evaluation.tensors()]
    head = (f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in evaluation.description().items())
    stream.write("{\n" + "".join(head) + ' "points": [')
    momenta, weights = evaluation.points.momenta, evaluation.points.weights
    for point in range(len(momenta)):
        results: dict[str, list[Any]] = {}
        for diagram, tensor, names, errors in tensors:
            entry: dict[str, Any] = {"rank": tensor.rank, "error": _or_null(errors[point])}
            for part in PARTS:
                values = getattr(tensor, part)[point].tolist()
                entry[part] = {name: [_or_null(z.real), _or_null(z.imag)] for name, z in zip(names, values)}
            results.setdefault(diagram, []).append(entry)
        weight = None if weights is None else weights[point]
        record = {
            "momenta": momenta[point].tolist(),
            "weight": weight,
            **evaluation.index_of(point),
            "results": results,
        }
        stream.write(f"{',' if point else ''}\n  {json.dumps(record, allow_nan=False)}")
    stream.write("\n ]\n}\n")


def _write_csv(evaluation: Evaluation, stream: IO[str]) -> None:
    writer = csv.writer(stream)
    values = [f"{part}_{half}" for part in PARTS for half in ("re", "im")]
    last: list[Any] = ["weight", "mu2", "format", *evaluation.index_of(0)]
    writer.writerow(["point", "diagram", "rank", "component", *values, "error", *last])
    tensors = [
        ("'" * name.lstrip(" ").startswith(_FORMULA_STARTS) + name, tensor, component_names(tensor.rank), tensor.error)
        for name, tensor in evaluation.tensors()
    ]
    weights = evaluation.points.weights
    for point in range(len(evaluation.points)):
        last = ["" if weights is None else float(weights[point]), evaluation.process.mu2, FORMAT]
        last += evaluation.index_of(point).values()
        for diagram, tensor, names, errors in tensors:
            rows = np.stack([getattr(tensor, part)[point] for part in PARTS], axis=-1).astype(complex).view(float)
            # The T keeps spreadsheets and pandas from reading the component 01 as the number 1.
            writer.writerows(
                [point, diagram, tensor.rank, f"T{name}", *row, float(errors[point]), *last]
                for name, row in zip(names, rows.tolist())
            )


def _write_npz(evaluation: Evaluation, stream: IO[bytes]) -> None:
    tensors = evaluation.tensors()
    columns = [(name, tensor.rank, own) for name, tensor in tensors for own in component_names(tensor.rank)]
    arrays: dict[str, Any] = dict(zip(("diagram", "rank", "component"), map(np.array, zip(*columns))))
    for part in PARTS:
        arrays[part] = np.concatenate([getattr(tensor, part) for _, tensor in tensors], axis=-1)
    errors = [np.broadcast_to(tensor.error[:, None], tensor.finite.shape) for _, tensor in tensors]
    arrays |= {"error": np.concatenate(errors, axis=-1), "momenta": evaluation.points.momenta}
    if evaluation.points.weights is not None:
        arrays["weight"] = evaluation.points.weights
    if evaluation.selection:
        arrays["index"] = evaluation.points.index
    np.savez(stream, format=FORMAT, description=json.dumps(evaluation.description()), **arrays)


_WRITERS: dict[str, Callable[[Evaluation, Any], None]] = {".csv": _write_csv, ".json": write_json, ".npz": _write_npz}


def check_output(path: Path, inputs: list[Path]) -> None:
    """Before the run, so that its results are not lost."""
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"--output is {path}; its name must end in one of {', '.join(_WRITERS)}")
    if path.exists() and not path.is_file():
        raise ValueError(f"--output is {path}, which is not a plain file; give another name")
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise ValueError(f"--output is {path}, which is also the input; give another name")
    folder = path.resolve().parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"--output is {path}, but the folder {path.parent} is missing or read-only; make or change it")


@contextmanager
def _replacing(path: Path, binary: bool) -> Iterator[IO[Any]]:
    """A file that takes the place of an older one only when it is whole."""
    partial = path.with_name(f".loopdag-{os.getpid()}.partial")
    try:
        with partial.open("wb") if binary else partial.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_output(evaluation: Evaluation, path: Path) -> None:
    suffix = path.suffix.lower()
    with _replacing(path.resolve(), binary=suffix == ".npz") as stream:
        _WRITERS[suffix](evaluation, stream)
