"""Process files: legs, diagrams and settings in TOML."""

from __future__ import annotations

import os
import re
import reprlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.identity import MOST_LINES
from loopdag.inputs.arguments import LARGEST_RTOL, SMALLEST_RTOL, checked_rank
from loopdag.inputs.parameters import MassAndWidth, Named, is_name, is_named, names_in, squared_mass
from loopdag.inputs.scalars import real_number
from loopdag.plan import MOST_LEGS, Diagram, Plan

from .rounded_points import LARGEST_TOLERANCE, ROUNDING, TOLERANCE, Shells
from .text import number, suggestion, tidy
from .toml import Key, read_toml

FORMAT = 1
LARGEST_MASS = 1e100  # as for sqrt_s in `rambo`; its square is still a double
TOP_KEYS = ("format", "title", "mu", "mu2", "rtol", "method", "sqrt_s", "momentum_tolerance", "leg", "diagram")
KEYS = {
    "leg": ("name", "mass", "mass2", "incoming", "momentum", "pdg"),
    "diagram": ("name", "legs", "mass", "width", "mass2", "rank"),
}
# Keys that people try, and that their spelling would not lead to the right one, or would to a wrong one.
_MEANT = {
    "mass2": "m2 msq masssq masssquared squaredmass masses2",
    "mass": "m masses",
    "mu2": "musq musquared mur2 scale2",
    "mu": "scale mur",
    "width": "gamma",
    "momentum": "p",
    "sqrt_s": "energy ecm",
    "pdg": "id pid",
}


@dataclass(frozen=True)
class Process:
    """What a process file holds."""

    title: str  #: By default the name of the file.
    plan: Plan  #: Its legs and diagrams.
    incoming: tuple[bool, ...]  #: For each leg, whether it is incoming. Files give physical momenta.
    mu2: float  #: The squared scale.
    rtol: float  #: The accuracy asked for.
    sqrt_s: float | None  #: The energy of generated points.
    momenta: NDArray[np.float64] | None  #: The file's own point, (legs, 4), all incoming.
    moved: float = 0.0  #: How far that point was moved onto its mass shells, as in `read_momenta`.
    pdg: tuple[tuple[int, ...], ...] = ()  #: For each leg, the particle codes that it takes in event files.
    momentum_tolerance: float = TOLERANCE  #: Momenta from files that are further off are an error.


def leg_masses(plan: Plan, values: Mapping[str, NDArray[Any]]) -> dict[Hashable, Any]:
    """Squared. A named one is a number or an array, as its parameter is; or None, if that has no value yet."""

    def value(mass: Named) -> Any:
        return squared_mass(mass, values, False, of_leg=True).re[()] if values.keys() >= {*names_in([mass])} else None

    return {name: value(m) if is_named(m) else m for name, m in plan.legs.items()}


def _plain(mass2: complex | Named) -> str | list[float]:
    return [mass2.real, mass2.imag] if isinstance(mass2, float | complex) else str(mass2)


def legs_and_diagrams(process: Process) -> dict[str, Any]:
    """As plain data, for output files and the stores of scans."""
    legs = zip(process.plan.legs.items(), process.incoming)
    return {
        "legs": [
            {"name": name, "mass2": str(mass2) if is_named(mass2) else mass2, "incoming": bool(incoming)}
            for (name, mass2), incoming in legs
        ],
        "diagrams": [
            {"name": d.name, "legs": d.legs, "mass2": list(map(_plain, d.mass2)), "rank": d.rank}
            for d in process.plan.diagrams
        ],
    }


def _complex_text(text: str) -> complex | None:
    """As in "6400-160j", "6400 - 160 I" or "1.5D+02"."""
    text = re.sub(r"\s", "", text).replace("\u2212", "-").strip("()")
    if "," in text or len(text) > 200:
        return None
    if not (imaginary := re.fullmatch(r"(.*?)\*?[ijIJ]", text)):
        return number(text)
    for cut in (k for k, sign in enumerate(imaginary[1]) if sign in "+-" or k == 0):
        real, imag = number(text[:cut] or "0"), number(imaginary[1][cut:])
        if real is not None and imag is not None:
            return complex(real, imag)
    return None


def written_number(key: str, value: Any) -> complex:
    read = _complex_text(value) if isinstance(value, str) else value
    if isinstance(read, bool) or not isinstance(read, int | float | complex) or not abs(read.real) < 1e300:
        mend = " with a decimal point" if isinstance(value, str) and "," in value else ""
        raise ValueError(f"{key} has {reprlib.repr(value)}; it must be a finite number{mend}")
    return read


def _real(key: str, value: Any, lowest: float, highest: float, note: str = "") -> float:
    if (read := written_number(key, value)).imag:
        raise ValueError(f"{key} has {value!r}; it must be real{note}")
    return real_number(key, read.real, lowest, highest, note)


@dataclass(frozen=True)
class _Table:
    """The top of a file, or one leg or diagram."""

    file: str
    lines: dict[Key, int]
    path: Key
    content: dict[str, Any]

    def __contains__(self, key: str) -> bool:
        return key in self.content

    def where(self, key: str = "") -> str:
        line = self.lines.get((*self.path, key)) or self.lines.get(self.path)
        return f"{self.file}, line {line}" if line else self.file

    @contextmanager
    def at(self, key: str, default: Any = ...) -> Iterator[Any]:
        """The value of a key. Errors about it get the file and the line."""
        try:
            if key not in self and default is ...:
                raise ValueError(f"this [[{self.path[0]}]] has no {key}; add a line {key} = ...")
            yield self.content.get(key, default)
        except (TypeError, ValueError) as fault:
            raise ValueError(f"{self.where(key)}: {fault}") from None

    def check_keys(self, known: Sequence[str]) -> None:
        for key in self.content:
            if key in known:
                continue
            word = re.sub(r"[\W_]", "", key.lower())
            meant = next((right for right in known if word in _MEANT.get(right, "").split()), None)
            mend = f"did you mean {meant!r}?" if meant else suggestion(key, known)
            if self.path and key in TOP_KEYS:
                mend = "it belongs above the first [[leg]]"
            elif owners := [f"[[{kind}]]" for kind, keys in KEYS.items() if key in keys and key != "legs"]:
                mend = f"it belongs in a {' or '.join(owners)}"
            elif mend.endswith(("'mass'?", "'mass2'?", "'mu'?", "'mu2'?")):
                plain = mend.split("'")[1].rstrip("2")
                mend += f" {plain}2 is the square of {plain}"
            raise ValueError(f"{self.where(key)}: the key {key[:60]!r} is not known here; {mend}")

    def one_of(self, plain: str) -> str | None:
        """Which of a quantity and its square is given."""
        if plain in self and f"{plain}2" in self:
            raise ValueError(f"{self.where(plain + '2')}: both {plain} and its square {plain}2 are given; keep one")
        return next((key for key in (plain, f"{plain}2") if key in self), None)

    def text(self, key: str, default: Any = ...) -> str:
        with self.at(key, default) as value:
            return _text(key, value)

    def real(self, key: str, default: Any, lowest: float, highest: float) -> Any:
        with self.at(key, default) as value:
            return None if value is None else _real(key, value, lowest, highest)

    def tables(self, kind: str) -> list[_Table]:
        with self.at(kind, []) as entries:
            if not (entries and isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
                raise ValueError(f"there is no [[{kind}]]; start each {kind} with that line, in double brackets")
        tables = [replace(self, path=(kind, k), content=entry) for k, entry in enumerate(entries)]
        for table in tables:
            table.check_keys(KEYS[kind])
        return tables


def _text(key: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"{key} has {reprlib.repr(value)}; it must be text in quotes")
    if "\ufffd" in str(value):
        raise ValueError(f"{key} has {value!r}, with letters of an unknown code page; save the file as UTF-8")
    return tidy(str(value))


def _listed(key: str, value: Any, count: int, what: str) -> list[Any]:
    if not isinstance(value, list) or len(value) != count:
        raise ValueError(f"{key} is {reprlib.repr(value)}; it must list {count} numbers, {what}")
    return value


def _leg_mass2(leg: _Table) -> float | Named | None:
    if (key := leg.one_of("mass")) is None:
        return None
    with leg.at(key) as value:
        if is_name(value):
            return MassAndWidth(value) if key == "mass" else value
        if key == "mass":
            return _real(key, value, 0, LARGEST_MASS) ** 2
        return _real(key, value, -(LARGEST_MASS**2), LARGEST_MASS**2)


def _is_incoming(leg: _Table) -> bool:
    with leg.at("incoming", False) as value:
        if not isinstance(value, bool):
            raise ValueError(f"incoming is {reprlib.repr(value)}; it must be true or false, without quotes")
        return value


def _codes(leg: _Table) -> tuple[int, ...]:
    with leg.at("pdg", []) as value:
        listed = value if isinstance(value, list) else [value]
        codes = [int(x) if isinstance(x, str) and re.fullmatch(r"[+-]?\d{1,10}", x) else x for x in listed]
        if not all(type(code) is int for code in codes):
            raise ValueError(f"pdg is {reprlib.repr(value)}; it must be a particle code such as -6, or a list of them")
        return tuple(codes)


def _line_masses(diagram: _Table, count: int) -> list[complex | Named]:
    def reals(key: str, note: str = "") -> list[Any]:
        with diagram.at(key, [0] * count) as values:
            listed = _listed(key, values, count, "one for each line")
            return [x if is_name(x) else _real(key, x, 0, LARGEST_MASS, note) for x in listed]

    if (key := diagram.one_of("mass")) is None:
        raise ValueError(f"{diagram.where()}: this [[diagram]] has no masses; add mass = [...], or mass2 for squares")
    if key == "mass":
        masses, widths = reals("mass", "; a width has its own key, width"), reals("width")
        if any(width and not mass for mass, width in zip(masses, widths)):
            raise ValueError(f"{diagram.where('width')}: a massless line has a width; check the order of the lines")
        return [
            MassAndWidth(mass, width) if is_name(mass) or is_name(width) else complex(mass**2, -mass * width)
            for mass, width in zip(masses, widths)
        ]
    if "width" in diagram:
        raise ValueError(f'{diagram.where("width")}: width goes with mass; in mass2 write it as in "6400-160j"')
    with diagram.at("mass2") as values:
        return [
            complex(*(_real(key, part, -1e300, 1e300) for part in _listed(key, x, 2, "as in [real, imaginary]")))
            if isinstance(x, list)
            else x
            if is_name(x)
            else written_number(key, x)
            for x in _listed(key, values, count, "one for each line")
        ]


def _vertices(value: Any, legs: Sequence[str]) -> list[Any]:
    if not isinstance(value, list) or not 1 <= len(value) <= MOST_LINES or [] in value:
        raise ValueError(
            f"legs is {reprlib.repr(value)}; it must list from 1 to {MOST_LINES} vertices, each a leg or a list of legs"
        )
    vertices = [[_text("legs", leg) for leg in (v if isinstance(v, list) else [v])] for v in value]
    entering = [leg for vertex in vertices for leg in vertex]
    for leg in entering:
        if leg not in legs:
            raise ValueError(f"there is no leg {leg!r}; {suggestion(leg, legs)}")
    for leg in legs:
        if entering.count(leg) != 1:
            raise ValueError(
                f"the leg {leg!r} enters {entering.count(leg)} times; each must enter once, "
                'and those at one vertex stand in a list, as in ["a", ["b", "c"], "d"]'
            )
    return [vertex if isinstance(given, list) else vertex[0] for vertex, given in zip(vertices, value)]


def _diagram(table: _Table, name: str, legs: Sequence[str]) -> Diagram:
    with table.at("legs") as value:
        vertices = _vertices(value, legs)
    with table.at("rank") as value:
        rank = checked_rank(written_number("rank", value), len(vertices))
    masses = _line_masses(table, len(vertices))
    with table.at("mass2", None):
        return Diagram(vertices, masses, rank, name)


def _names(tables: list[_Table], numbered: bool) -> list[str]:
    names: dict[str, None] = {}
    for k, table in enumerate(tables):
        name = (table.text("name", "") or str(k)) if numbered else table.text("name")
        if not name or name in names:
            raise ValueError(f"{table.where('name')}: the name {name!r} is empty or taken; each needs its own")
        names[name] = None
    return list(names)


def _own_point(legs: list[_Table], shells: Shells) -> tuple[NDArray[np.float64] | None, float]:
    if not any("momentum" in leg for leg in legs):
        return None, 0.0
    rows = []
    for leg in legs:
        with leg.at("momentum") as value:
            rows.append([_real("momentum", x, -1e150, 1e150) for x in _listed("momentum", value, 4, "[E, px, py, pz]")])
    written, where = np.array([rows]), legs[0].where("momentum")
    if last := legs[-1].lines.get((*legs[-1].path, "momentum")):
        where = f"{where} to {last}".replace(", line ", ", lines ")
    shells.check_has_incoming(where)
    point, moved = shells.restore(shells.spelling(written, where, named=False).incoming(written), lambda _: where)
    return point[0], moved


def load_process(path: str | os.PathLike[str]) -> Process:
    """Read a process file. Any fault in it is a ValueError that gives the line and the mend."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is {path!r:.80}; it must be the name of a process file")
    content, lines = read_toml(Path(path), os.fspath(path))
    top = _Table(os.fspath(path), lines, (), content)
    with top.at("format", FORMAT) as value:
        if value not in (FORMAT, str(FORMAT)):
            raise ValueError(f"format is {reprlib.repr(value)}; this version of loopdag reads format = {FORMAT}")
    top.check_keys(TOP_KEYS)
    legs, diagrams = top.tables("leg"), top.tables("diagram")
    if len(legs) > MOST_LEGS:
        raise ValueError(f"{legs[MOST_LEGS].where()}: there are {len(legs)} legs; a process has at most {MOST_LEGS}")
    masses = dict(zip(_names(legs, numbered=False), map(_leg_mass2, legs)))
    loops = [_diagram(table, name, list(masses)) for table, name in zip(diagrams, _names(diagrams, numbered=True))]
    with top.at("method", "default") as method:
        plan = Plan(masses, loops, method=method)
    if top.one_of("mu") == "mu":
        mu2 = top.real("mu", None, 1 / LARGEST_MASS, LARGEST_MASS) ** 2
    else:
        mu2 = top.real("mu2", 1.0, LARGEST_MASS**-2, LARGEST_MASS**2)
    incoming = tuple(map(_is_incoming, legs))
    tolerance = top.real("momentum_tolerance", TOLERANCE, ROUNDING, LARGEST_TOLERANCE)
    momenta, moved = _own_point(legs, Shells(leg_masses(plan, {}), incoming, tolerance))
    return Process(
        title=top.text("title", Path(path).stem),
        plan=plan,
        incoming=incoming,
        mu2=mu2,
        rtol=top.real("rtol", 1e-8, SMALLEST_RTOL, LARGEST_RTOL),
        sqrt_s=top.real("sqrt_s", None, 1 / LARGEST_MASS, LARGEST_MASS),
        momenta=momenta,
        moved=moved,
        pdg=tuple(map(_codes, legs)),
        momentum_tolerance=tolerance,
    )
