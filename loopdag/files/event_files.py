"""Les Houches event files (Alwall et al., Comput. Phys. Commun. 176, 300).

pylhe reads the lines of an event. The events are found here, because its own iterator cannot start in the middle of a
file, knows no line numbers, and at broken XML only warns and stops.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from .rounded_points import Shells
from .text import Damaged, Lines, number

INCOMING, OUTGOING = -1, 1  # status codes; the others are resonances, beams and documentation
LONGEST_EVENT = 100_000  # lines; events with many weights have a few thousand

Record = tuple[int, int, str]  # the number of the event from 0, its first line, its text

_START = re.compile(r"<event[\s>]")
_IN_THE_HEAD = r"<!--|<header(?=[\s>])(?![^>]*/>)|</init\s*>|<event[\s>]"
_IN_AN_EVENT = re.compile(r"<!--|-->|<!\[CDATA\[|]]>|</event\s*>|<event[\s>]")
_CLOSING = {"<!--": "-->", "<![CDATA[": "]]>"}  # tags between these are only text
_OTHER_TAG = re.compile(r"<\?|</?eventgroup|<(?!(?i:event)\b)(?P<name>[A-Za-z_][\w:.-]*)")


def _pylhe() -> Any:
    try:
        import pylhe
    except ImportError:
        raise ImportError("Les Houches event files need pylhe; install it with: pip install 'loopdag[lhe]'") from None
    return pylhe


def _skip_past(lines: Lines, end: str, unless: str = "(?!)") -> str:
    """Returns what matches `end`, or nothing if the file ends or `unless` comes first."""
    pattern = re.compile(f"({end})|{unless}")
    for line in lines:
        if found := pattern.search(line):
            lines.put_back(line[found.end() :])
            return found[1] or ""
    return ""


def _skip_element(lines: Lines, line: str) -> bool:
    """Go past the tag that starts the line, and past its content. False if it is broken, or holds an event."""
    if not (tag := _OTHER_TAG.match(line)):
        return False
    lines.put_back(line[tag.end() :])
    end = _skip_past(lines, "/?>", unless="<")
    if end == ">" and tag["name"]:
        end = _skip_past(lines, rf"</{re.escape(tag['name'])}\s*>", unless=r"</?event[\s>]")
    return bool(end)


def skip_head(lines: Lines) -> None:
    """Go past <init>. Generators copy their cards into the header unescaped, so it need not be XML."""
    _pylhe()
    while (found := _skip_past(lines, _IN_THE_HEAD)) in ("<!--", "<header"):
        _skip_past(lines, "-->" if found == "<!--" else r"</header\s*>")
    if found.startswith("</init"):
        return
    raise ValueError(
        f"{lines.name}, line {lines.number}: no complete <init> block comes before event 1; "
        "the file is cut short, or is not a Les Houches event file"
    )


def _fields(kind: Any, line: str, count: int) -> Any:
    if len(cells := line.split()) < count:
        raise ValueError(f"the line {line.strip()[:60]!r} has {len(cells)} numbers, and must have {count}")
    try:
        return kind.fromstring(line)
    except (OverflowError, ValueError):  # such as Fortran's 1.0D+02
        values = [number(cell) for cell in cells[:count]]
    for cell, value in zip(cells, values):
        if value is None or not math.isfinite(value):
            raise ValueError(f"{cell[:40]!r} is not a number")
    return kind.fromstring(" ".join(map(repr, values)))


@dataclass(frozen=True)
class EventLayout:
    """How the particles of an event become the legs of a process."""

    name: str
    shells: Shells
    pdg: tuple[tuple[int, ...], ...]  # for each leg, the codes that it takes; none for any

    def where(self, record: Record) -> str:
        return f"{self.name}, line {record[1]}, event {record[0] + 1}"

    def _event(self, lines: Lines, line: str, index: int) -> Record:
        first, block, closing = lines.number, ["<event"], ""
        line = line.removeprefix("<event")
        while line and len(block) <= LONGEST_EVENT:
            for mark in _IN_AN_EVENT.finditer(line) if closing or "<" in line else ():
                if closing:
                    closing = "" if mark[0] == closing else closing
                elif mark[0].startswith("</event"):
                    lines.put_back(line[mark.end() :])
                    return index, first, "".join(block) + line[: mark.end()]
                elif mark[0].startswith("<event"):
                    raise ValueError(f"{self.where((index, first, ''))}: </event> is missing; mend the file")
                else:
                    closing = _CLOSING.get(mark[0], "")
            block.append(line)
            line = next(lines, "")
        cause = "the file ends inside this event; copy it again, or end the file before it"
        if closing or line:
            cause = f"{closing or '</event>'} is missing; mend the file"
        raise ValueError(f"{self.where((index, first, ''))}: {cause}")

    def records(self, lines: Lines, index: int) -> Iterator[Record]:
        try:
            for line in map(str.lstrip, lines):
                here = (index, lines.number, "")
                if not line or line.startswith("#") or line.strip() == "\x1a":
                    continue
                if _START.match(line):
                    yield self._event(lines, line, index)
                    index += 1
                elif line.startswith("</LesHouchesEvents"):
                    lines.put_back(line)
                    if _skip_past(lines, _START.pattern):
                        raise ValueError(
                            f"{self.where((index, lines.number, ''))}: the event comes after </LesHouchesEvents>; "
                            "files that were joined end to end must be read one by one"
                        )
                    return
                elif line.startswith("<!--"):
                    lines.put_back(line.removeprefix("<!--"))
                    if not _skip_past(lines, "-->", unless="<!--"):
                        raise ValueError(f"{self.where(here)}: a comment is not closed and hides the event; add -->")
                elif not _skip_element(lines, line):
                    raise ValueError(
                        f"{self.where(here)}: {line.strip()[:40]!r} stands where <event> or "
                        "</LesHouchesEvents> should; the file is damaged or cut short"
                    )
        except Damaged as fault:
            raise ValueError(f"{fault} (event {index + 1} is the first that is lost)") from None
        raise ValueError(
            f"{self.name}, line {lines.number}: the file ends after event {index} without </LesHouchesEvents>, so "
            f"event {index + 1} and later ones may be lost; copy it again, or add that line if these are all"
        )

    def _assign(self, legs: list[int], particles: list[Any], largest: float) -> dict[int, Any]:
        """By PDG code where the process gives one. The rest keep their order, as far as their masses allow."""
        names, masses, taken = list(self.shells.legs), list(self.shells.legs.values()), {}

        def fits(leg: int, p: Any) -> bool:
            square, mass2 = p.e * p.e - p.px * p.px - p.py * p.py - p.pz * p.pz, masses[leg]
            return mass2 is None or abs(square - mass2) <= self.shells.tolerance * abs(p.e) * largest

        for leg in sorted((leg for leg in legs if self.pdg[leg]), key=lambda leg: len(self.pdg[leg])):
            if (k := next((k for k, p in enumerate(particles) if p.id in self.pdg[leg]), None)) is None:
                raise ValueError(
                    f"no particle is left for the leg {names[leg]!r} with pdg = {list(self.pdg[leg])}, only "
                    f"{[p.id for p in particles]}; list all its codes in the process file, or select the events first"
                )
            taken[leg] = particles.pop(k)
        rest = [leg for leg in legs if leg not in taken]
        in_order = dict(zip(rest, particles))
        if all(map(fits, rest, particles)):
            return taken | in_order
        by_mass = {}
        for leg in sorted(rest, key=lambda leg: masses[leg] is None):
            if (k := next((k for k, p in enumerate(particles) if fits(leg, p)), None)) is None:
                return taken | in_order  # the check of the shells will say what is off
            by_mass[leg] = particles.pop(k)
        return taken | by_mass

    def _point(self, text: str, pylhe: Any) -> tuple[list[tuple[float, ...]], float]:
        try:
            event = ElementTree.fromstring(text.replace(":", "_"))  # namespaces are declared outside the event
        except ElementTree.ParseError as fault:
            raise ValueError(f"the XML of the event is broken ({str(fault).partition(':')[0]}); mend it") from None
        # With the text after further tags, where the next event ends up if the tags between the two are lost.
        body = "\n".join(part or "" for part in (event.text, *(child.tail for child in event)))
        rows = [row for row in body.split("\n") if row.strip() and not row.lstrip().startswith("#")] or [""]
        info = _fields(pylhe.LHEEventInfo, rows[0], 6)
        # Generators may add lines of their own after the particles, but those do not look like one.
        listed = len(rows) - 1 - sum(len(row.split()) != 13 for row in rows[1 + max(info.nparticles, 0) :])
        if listed != info.nparticles:
            raise ValueError(f"the event announces {info.nparticles} particles and lists {listed}; mend it")
        if not math.isfinite(info.weight):
            raise ValueError(f"the weight is {info.weight}; mend or remove the event")
        particles = [_fields(pylhe.LHEParticle, row, 13) for row in rows[1 : 1 + listed]]
        sides = [[p for p in particles if p.status == status] for status in (INCOMING, OUTGOING)]
        legs = [[j for j, incoming in enumerate(self.shells.incoming) if incoming == side] for side in (True, False)]
        if list(map(len, sides)) != list(map(len, legs)):
            raise ValueError(
                f"the event is {len(sides[0])} -> {len(sides[1])}, resonances left out, and the process is "
                f"{len(legs[0])} -> {len(legs[1])}; check the legs with incoming = true, or select the events first"
            )
        largest = max(abs(p.e) for side in sides for p in side)
        taken = self._assign(legs[0], sides[0], largest) | self._assign(legs[1], sides[1], largest)
        return [(p.e, p.px, p.py, p.pz) for _, p in sorted(taken.items())], info.weight

    def parse(self, records: Sequence[Record]) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
        momenta, weights = np.empty((len(records), len(self.shells.legs), 4)), np.empty(len(records))
        pylhe = _pylhe()
        for row, record in enumerate(records):
            try:
                momenta[row], weights[row] = self._point(record[2], pylhe)
            except ValueError as fault:
                raise ValueError(f"{self.where(record)}: {fault}") from None
        return momenta, weights
