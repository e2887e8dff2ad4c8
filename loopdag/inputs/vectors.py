"""Four-vectors with named components, as scikit-hep's `vector` holds them, as plain (..., 4) arrays."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

_CARTESIAN = (("E", "e", "energy", "t"), ("px", "x"), ("py", "y"), ("pz", "z"))


def _from_vector(name: str, value: Any, vector: Any) -> Any:
    if not isinstance(value, vector.Vector4D):
        raise TypeError(f"{name} holds vectors without an energy or a mass; they must be four-vectors")
    try:
        # Awkward arrays raise here if they are ragged. Their missing entries are masked, and become NaN.
        parts = [x.to_numpy() if hasattr(x, "to_numpy") else x for x in (value.t, value.x, value.y, value.z)]
        return np.stack([np.ma.filled(np.ma.asarray(x, float), np.nan) for x in parts], axis=-1)
    except ValueError:
        raise ValueError(f"{name} has points with different numbers of vectors; select those of one length") from None


def _from_fields(name: str, array: Any) -> Any:
    fields = [next((field for field in names if field in array.dtype.names), None) for names in _CARTESIAN]
    if any(field is None or array.dtype[field].kind not in "iuf" for field in fields):
        raise ValueError(f"{name} has the fields {array.dtype}; it needs real E, px, py and pz, or t, x, y and z")
    return np.stack([array[field] for field in fields], axis=-1)


def _holds(value: Any, kind: type) -> bool:
    """Looks only at the first entry of each level, so long lists of numbers cost nothing."""
    while isinstance(value, list | tuple) and value:
        if any(isinstance(entry, kind) for entry in value[:16]):
            return True
        value = value[0]
    return False


def components_of(name: str, value: Any) -> Any:
    """Vectors become an array with (E, px, py, pz) last. Anything else is returned as it is.

    A list of arrays of vectors has one array for each leg, as in [p1, p2, -p3, -p4].
    """
    vector = sys.modules.get("vector")  # whoever holds its arrays has imported it
    if vector is not None and hasattr(vector, "Vector"):
        if isinstance(value, vector.Vector):
            return _from_vector(name, value, vector)
        if _holds(value, vector.Vector):
            entries = [np.asarray(components_of(f"{name}[{k}]", entry)) for k, entry in enumerate(value)]
            try:
                legs = any(isinstance(entry, vector.Vector) for entry in value)
                return np.stack(np.broadcast_arrays(*entries), axis=-2) if legs else np.stack(entries)
            except ValueError:
                shapes = sorted({entry.shape[:-1] for entry in entries})
                raise ValueError(f"{name} has entries of the shapes {shapes}; they must be equal") from None
    if isinstance(value, np.ndarray) and value.dtype.names:
        return _from_fields(name, value)
    return value
