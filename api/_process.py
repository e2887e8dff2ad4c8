"""Process files: legs, diagrams and settings in TOML."""

from __future__ import annotations

import os
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._plan import Diagram, Plan

FORMAT = 1


@dataclass(frozen=True)
class Process:
    """What a process file holds."""

    title: str
    plan: Plan
    incoming: tuple[bool, ...]  # for each leg; files give physical momenta, and the outgoing ones are reversed
    mu2: float
    rtol: float
    sqrt_s: float | None  # for generated points
    momenta: NDArray[np.float64] | None  # the file's own point, (legs, 4), all incoming
    pdg: tuple[tuple[int, ...], ...] = ()


def _squared(table: dict[str, Any]) -> Any:
    """From `mass2`, or from `mass` with an optional `width`."""
    if "mass2" in table:
        return table["mass2"]
    mass = np.asarray(table["mass"], float)
    return mass**2 - 1j * mass * np.asarray(table["width"]) if "width" in table else mass**2


def load_process(path: str | os.PathLike[str]) -> Process:
    """Read a process file."""
    content = tomllib.loads(Path(path).read_text(encoding="utf-8"))
    if content.get("format", FORMAT) != FORMAT:
        raise ValueError(f"{path} has format {content['format']!r}; this version of loopdag reads format {FORMAT}")
    legs = content["leg"]
    masses = {leg["name"]: float(_squared(leg)) if {"mass", "mass2"} & leg.keys() else None for leg in legs}
    diagrams = [Diagram(d["legs"], _squared(d), d["rank"], d.get("name", "")) for d in content["diagram"]]
    incoming = tuple(leg.get("incoming", False) for leg in legs)
    momenta = None
    if all("momentum" in leg for leg in legs):
        momenta = np.array([leg["momentum"] for leg in legs], float) * np.where(incoming, 1, -1)[:, None]
    plan = Plan(masses, diagrams, method=content.get("method", "default"))
    settings = (content.get("mu2", 1.0), content.get("rtol", 1e-8), content.get("sqrt_s"))
    return Process(content.get("title", Path(path).stem), plan, incoming, *settings, momenta)
