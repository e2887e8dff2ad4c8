"""The files zarr.json of a scan's store: its attributes, whether they are whole, and changing them at one stroke."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict, cast, get_origin, get_type_hints

FORMAT = 1
FORMAT_KEY = "loopdag_scan_format"
TALLY = "progress/tally"  # in a group of its own, which xarray does not show
METADATA = "zarr.json"

Document = dict[str, Any]


class Attributes(TypedDict, total=False):
    """The attributes of a store. Lists of legs and the like are JSON text, which netCDF can hold too."""

    loopdag_scan_format: int
    loopdag_version: str  # that began the scan
    identity: str  # tells the store from a later one of the same name, and from itself before it was extended
    complete: int
    title: str
    legs: str
    diagrams: str
    method: str
    mu2: float
    rtol: float
    parameters: str
    points: int
    chunk: int
    # For generated points:
    seed: int
    sqrt_s: float
    # For points from a file or an array:
    momenta_file: str
    momenta_fingerprint: str
    pdg: str
    # For selected events:
    selection: str
    skipped: str
    # For amplitudes:
    numerator: str
    numerator_fingerprint: str
    numerator_fingerprint_format: int  # 1 if it is absent
    numerator_probe: list[float]
    axes: str
    atol: float


_TYPES = {key: (int, float) if x is float else get_origin(x) or x for key, x in get_type_hints(Attributes).items()}
_ALWAYS = (FORMAT_KEY, "identity", "complete", "legs", "diagrams", "method", "mu2", "rtol", "points", "chunk")
_TOGETHER = (
    ("seed", "sqrt_s"),
    ("momenta_fingerprint", "pdg"),
    ("selection", "skipped"),
    ("numerator", "numerator_fingerprint", "numerator_probe", "axes", "atol"),
)
_GROUP_KEYS = ("zarr_format", "node_type")
ARRAY_KEYS = (
    *_GROUP_KEYS,
    *("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs", "dimension_names"),
)


def damaged(path: Path, node: str, cause: str) -> ValueError:
    file = Path(node, METADATA).as_posix()
    return ValueError(
        f"the store {path} is damaged: its file {file} {cause}. The store is left as it is; "
        "restore that file from a copy, or scan into a new store"
    )


def document(path: Path, node: str = "", keys: tuple[str, ...] = _GROUP_KEYS) -> Document:
    """The metadata of the store, or of one of its arrays or groups, which must have these keys."""
    try:
        content = json.loads((path / node / METADATA).read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise damaged(path, node, "is missing") from None
    except (RecursionError, ValueError):
        raise damaged(path, node, "is cut short, or is not JSON") from None
    if missing := [key for key in keys if not isinstance(content, dict) or key not in content]:
        raise damaged(path, node, f"lacks the key {missing[0]!r}")
    return cast(Document, content)


@contextmanager
def blaming(path: Path, node: str) -> Iterator[None]:
    """What Zarr raises when it parses metadata names no file."""
    try:
        yield
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as fault:
        cause = f"lacks the key {fault}" if isinstance(fault, KeyError) else f"is not valid ({fault!s:.200})"
        raise damaged(path, node, cause) from None


def draft_of(path: Path, identity: str) -> Path:
    """The folder inside a store in which it is prepared."""
    return path / f".loopdag-{identity}.partial"


def _is_ours(path: Path) -> bool:
    """By its tallies, or by what is left of its attributes."""
    try:
        return (path / TALLY).is_dir() or FORMAT_KEY.encode() in (path / METADATA).read_bytes()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        return False


def read_attributes(path: Path) -> Attributes | None:
    """Those of the scan at `path`, or None if the place is free. Anything else there is refused."""
    if not path.exists() or (path.is_dir() and all(x.match(draft_of(path, "*").name) for x in path.iterdir())):
        return None
    if not _is_ours(path):
        raise ValueError(f"{path} exists and is not the store of a scan; give another path, or an empty folder")
    attributes = document(path, keys=(*_GROUP_KEYS, "attributes"))["attributes"]
    attributes = attributes if isinstance(attributes, dict) else {}
    if (found := attributes.get(FORMAT_KEY, FORMAT)) != FORMAT:
        raise ValueError(f"{path} has format {found!r}; this version of loopdag continues scans of format {FORMAT}")
    groups = [group for group in _TOGETHER if attributes.keys() & group]
    for key in (*_ALWAYS, *(key for group in groups for key in group)):
        if key not in attributes:
            raise damaged(path, "", f"lacks the attribute {key!r}")
        if not isinstance(attributes[key], _TYPES[key]) or (key in ("points", "chunk") and attributes[key] < 1):
            raise damaged(path, "", f"has {attributes[key]!r:.80} for the attribute {key!r}")
    return cast(Attributes, attributes)


def consolidated(root: Document) -> dict[str, Document]:
    """The copies of its arrays' and groups' metadata that the store keeps for xarray."""
    return cast(dict[str, Document], (root.get("consolidated_metadata") or {}).get("metadata", {}))


def resize(array: Document, points: int, chunk: int) -> bool:
    """Give an array the shape that it has in a scan of that size. Returns whether it had another."""
    axis = (array.get("dimension_names") or [None])[0]
    if (sizes := {"point": (points, chunk), "chunk": (-(-points // chunk), 1)}.get(axis or "")) is None:
        return False
    shape, chunks = array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"]
    before, (shape[0], chunks[0]) = (shape[0], chunks[0]), sizes
    return before != sizes


def replace_file(file: Path, content: bytes) -> None:
    """The file is the old one or the new one, whatever happens meanwhile."""
    partial = file.with_name(f"{file.stem}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def write_document(path: Path, node: str, content: Document) -> None:
    replace_file(path / node / METADATA, json.dumps(content, indent=2).encode())
