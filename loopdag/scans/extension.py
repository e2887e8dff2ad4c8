"""Extending a finished scan to more points.

The points of a last chunk that is not full are first copied aside. Then one write of the store's own zarr.json makes it
the larger scan, unfinished. Whoever opens it next, in this run or a later one, brings the arrays into line with that.
"""

from __future__ import annotations

import uuid
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .metadata import Attributes, blaming, consolidated, document, resize, write_document
from .points import Source
from .settings import check_same
from .store import Store

SAME_MOMENTA = 1e-12  # of the largest component; putting points on their shells rounds otherwise on other machines
OF_THE_POINTS = ("points", "chunk", "parameters", "momenta_file", "momenta_fingerprint", "skipped", "numerator_probe")


def _starts_with(source: Source, store: Store, selected: bool) -> bool:
    """Whether the first points of a file or an array are those that the store has, as after it has grown."""
    names = ["momenta", *["weight"] * (store.path / "weight").is_dir(), *["index"] * selected]
    for number in range(store.chunks):
        if (kept := store.finished(number, names)) is None:
            continue  # it is computed again
        points = source.read(*store.span(number))
        given: dict[str, NDArray[Any] | None] = {"weight": points.weights, "index": points.index}
        unit = abs(np.nan_to_num(points.momenta)).max(axis=(1, 2), keepdims=True)
        if not np.isclose(kept.values["momenta"], points.momenta, 0, SAME_MOMENTA * unit, equal_nan=True).all():
            return False
        if ("weight" in names) != (points.weights is not None):
            return False
        if not all(np.array_equal(kept.values[name], np.asarray(given[name])) for name in names[1:]):
            return False
    return True


def extend(store: Store, stored: Attributes, earlier: Attributes, settings: Attributes, source: Source) -> None:
    """`settings` are those of the larger scan, and `earlier` the same for only as many points as the store has."""
    old, new = stored.get("momenta_fingerprint"), earlier.get("momenta_fingerprint")
    check_same(store.path, stored, earlier | {"momenta_fingerprint": old} if old and new else earlier)
    if old != new and not _starts_with(source, store, "selection" in stored):
        check_same(store.path, stored, earlier)
    store.settle()
    identity, last = uuid.uuid4().hex, store.chunks - 1  # tasks of the smaller scan may still run, and must not write
    if store.points % settings["chunk"] and (kept := store.finished(last, list(store.axes))) is not None:
        store.carry(identity, last, kept)
    root = document(store.path)
    root["attributes"] |= {key: value for key, value in settings.items() if key in OF_THE_POINTS}
    root["attributes"] |= {"identity": identity, "complete": 0}
    with blaming(store.path, ""):
        for array in consolidated(root).values():
            resize(array, settings["points"], settings["chunk"])
    store.check()
    write_document(store.path, "", root)
