"""The settings of a scan, as its store records them, and whether a call may go on with a store."""

from __future__ import annotations

import json
import math
from importlib.metadata import version
from pathlib import Path

import numpy as np

from loopdag.files.process import Process, legs_and_diagrams
from loopdag.inputs.scalars import real_number
from loopdag.plan import Numerator

from . import fingerprint
from .metadata import Attributes
from .numerator import name_of

PROBE_TOLERANCE = 1e-9  # far above the rounding that differs between machines

# Attributes that describe a scan. All others decide its values, and must agree for it to go on.
DESCRIPTIVE = (
    "title",
    "loopdag_version",
    "momenta_file",
    "skipped",
    "numerator",
    "numerator_probe",
    "numerator_fingerprint_format",
)
IN_WORDS = {
    "momenta_fingerprint": "the source of the points, or the content of their file",
    "numerator_fingerprint": "the numerator",
    "legs": "the legs",
    "diagrams": "the diagrams",
    "parameters": "the parameters",
    "selection": "whether events are selected or reshuffled",
}


def of_process(process: Process) -> Attributes:
    plain = legs_and_diagrams(process)
    return {
        "title": process.title,
        "legs": json.dumps(plain["legs"], default=str),
        "diagrams": json.dumps(plain["diagrams"], default=str),
        "method": process.plan.method,
        "mu2": real_number("mu2", process.mu2, math.ulp(0), 1e300),
        "rtol": float(process.rtol),
        "loopdag_version": version("loopdag"),
    }


def of_numerator(numerator: Numerator, path: Path, stored: Attributes | None) -> Attributes:
    """Its name and fingerprint. For a store that exists, the fingerprint is made in the format of that store."""
    name = name_of(numerator)
    format = fingerprint.FORMAT if stored is None else stored.get("numerator_fingerprint_format", 1)
    if format not in (1, fingerprint.FORMAT):
        raise ValueError(
            f"{path} knows its numerator by a fingerprint of format {format!r}; this version of loopdag continues "
            f"scans with the formats 1 and {fingerprint.FORMAT}"
        )
    found = fingerprint.fingerprint(numerator, format)
    if found is None:  # then the name and the probe decide
        found = stored.get("numerator_fingerprint", "") if stored and stored.get("numerator") == name else ""
    return {"numerator": name, "numerator_fingerprint": found, "numerator_fingerprint_format": format}


def check_same(path: Path, stored: Attributes, wanted: Attributes) -> None:
    decisive = [key for key in {*wanted, *IN_WORDS} if key not in DESCRIPTIVE]
    other = sorted(key for key in decisive if stored.get(key) != wanted.get(key))
    if not other and (probe := wanted.get("numerator_probe")):
        same = np.allclose(stored["numerator_probe"], probe, rtol=0, atol=PROBE_TOLERANCE * probe[0])
        other = [] if same else ["numerator_fingerprint"]
    if other:
        listed = [IN_WORDS.get(key) or f"{key} ({stored.get(key)} there, {wanted.get(key)} here)" for key in other]
        grows = other[-1:] == ["points"] and wanted["points"] > stored["points"]
        raise ValueError(
            f"{path} holds a scan that differs in {'; '.join(listed)}. It is left as it is: "
            f"go on with its settings{', and extend it once it is finished' * grows}, or give another path"
        )
