"""What `loopdag eval` computed, as JSON, CSV or NPZ."""

from __future__ import annotations

import csv
import json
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
from loopdag.results.result import Amplitude

from .momentum_files import Events
from .output_numbers import AMPLITUDE, Block, in_json, in_npz, pair_in_json, written
from .process import Process, legs_and_diagrams

FORMAT, NEWEST_FORMAT = 1, 2  # the second is for amplitudes, expressions and more digits
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such a cell


@dataclass(frozen=True)
class Evaluation:
    """A process, with the settings that were used, at a list of points."""

    process: Process
    points: Events
    results: Results | Amplitude
    parameters: Mapping[str, complex]
    selection: str | None = None  # "select" or "reshuffle"; then the output holds the index of each event
    digits: int | None = None
    numerator: str | None = None
    atol: float = 0.0

    @property
    def format(self) -> int:
        return NEWEST_FORMAT if self.digits or self.numerator else FORMAT

    def blocks(self) -> list[Block]:
        if isinstance(self.results, Amplitude):
            return [Block.of_amplitude(self.results)]
        pairs = zip(self.process.plan.diagrams, self.results)
        return [Block.of_tensor(d.name, result.at_rank(rank)) for d, result in pairs for rank in range(result.rank + 1)]

    def index_of(self, point: int) -> dict[str, int]:
        return {"index": int(self.points.index[point])} if self.selection else {}

    def description(self) -> dict[str, Any]:
        process, values = self.process, {name: [x.real, x.imag] for name, x in self.parameters.items()}
        return {
            "format": self.format,
            "loopdag_version": version("loopdag"),
            "title": process.title,
            "settings": {"mu2": process.mu2, "rtol": process.rtol, "method": process.plan.method}
            | ({"digits": self.digits} if self.digits else {})
            | ({"numerator": self.numerator, "atol": self.atol} if self.numerator else {}),
            **({"parameters": values} if values else {}),
            **({"selection": self.selection, "skipped": self.points.skipped} if self.selection else {}),
            **legs_and_diagrams(process),
            "stats": asdict(self.results.stats) | {"moved": self.points.moved},
        }


def _results_in_json(blocks: list[Block], point: int, digits: int | None) -> dict[str, Any]:
    results: dict[str, list[Any]] = {}
    for block in blocks:
        parts = {
            part: {name: pair_in_json(z, digits) for name, z in zip(block.components, x[point].tolist())}
            for part, x in block.parts.items()
        }
        if block.absolute_error is not None:
            errors = {"error": block.error[point], "absolute_error": block.absolute_error[point]}
            named = {
                key: {name: in_json(x, digits) for name, x in zip(block.components, own)} for key, own in errors.items()
            }
            return {AMPLITUDE: parts | named}
        entry = {"rank": block.rank, "error": in_json(block.error[point, 0], digits), **parts}
        results.setdefault(block.name, []).append(entry)
    return {"results": results}


def write_json(evaluation: Evaluation, stream: IO[str]) -> None:
    """Point by point, one a line, as the text is many times the size of the numbers."""
    blocks = evaluation.blocks()
    head = (f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in evaluation.description().items())
    stream.write("{\n" + "".join(head) + ' "points": [')
    momenta, weights = evaluation.points.momenta, evaluation.points.weights
    for point in range(len(momenta)):
        weight = None if weights is None else weights[point]
        record = {
            "momenta": momenta[point].tolist(),
            "weight": weight,
            **evaluation.index_of(point),
            **_results_in_json(blocks, point, evaluation.digits),
        }
        stream.write(f"{',' if point else ''}\n  {json.dumps(record, allow_nan=False)}")
    stream.write("\n ]\n}\n")


def _write_csv(evaluation: Evaluation, stream: IO[str]) -> None:
    writer = csv.writer(stream)
    values = [f"{part}_{half}" for part in PARTS for half in ("re", "im")]
    last: list[Any] = ["weight", "mu2", "format", *evaluation.index_of(0)]
    writer.writerow(["point", "diagram", "rank", "component", *values, "error", *last])
    blocks, digits = evaluation.blocks(), evaluation.digits
    weights = evaluation.points.weights
    for point in range(len(evaluation.points)):
        last = ["" if weights is None else float(weights[point]), evaluation.process.mu2, evaluation.format]
        last += evaluation.index_of(point).values()
        for block in blocks:
            name = "'" * block.name.lstrip(" ").startswith(_FORMULA_STARTS) + block.name
            letter = "A" if block.rank is None else "T"  # keeps spreadsheets and pandas from reading 01 as the number 1
            columns = (x[point].tolist() for x in (*block.parts.values(), block.error))
            for component, *parts, error in zip(block.components, *columns):
                numbers = (written(x, digits) for x in (*(x for z in parts for x in (z.real, z.imag)), error))
                writer.writerow([point, name, block.rank, letter + component, *numbers, *last])


def _write_npz(evaluation: Evaluation, stream: IO[bytes]) -> None:
    blocks, arrays = evaluation.blocks(), dict[str, Any]()
    if isinstance(results := evaluation.results, Amplitude):
        arrays = {name: getattr(results, name) for name in (*PARTS, "error", "absolute_error")}
    else:
        columns = [(block.name, block.rank, own) for block in blocks for own in block.components]
        arrays = dict(zip(("diagram", "rank", "component"), map(np.array, zip(*columns))))
        arrays |= {part: np.hstack([block.parts[part] for block in blocks]) for part in PARTS}
        arrays["error"] = np.hstack([block.error for block in blocks])
    arrays = {name: in_npz(x, evaluation.digits) for name, x in arrays.items()} | {"momenta": evaluation.points.momenta}
    if evaluation.points.weights is not None:
        arrays["weight"] = evaluation.points.weights
    if evaluation.selection:
        arrays["index"] = evaluation.points.index
    np.savez(stream, format=evaluation.format, description=json.dumps(evaluation.description()), **arrays)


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
