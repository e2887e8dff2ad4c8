"""Les Houches event files (Alwall et al., Comput. Phys. Commun. 176, 300).

pylhe reads the lines of an event. The events are found here, because its own iterator cannot start in the middle of a
file, knows no line numbers, and at broken XML only warns and stops.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

from ..text import Damaged, Lines, number
from ..traits import Traits
from .hard_process import NO_MOTHER, HardProcess, Particle
from .layout import EventLayout, Record

INCOMING, OUTGOING, RESONANCE = -1, 1, 2  # status codes; the others are beams and documentation
# Events with many weights have a few thousand lines. The tree of their XML takes many times the memory of their text.
MOST_LINES, LONGEST_EVENT = 100_000, 8_000_000

_START = re.compile(r"<event[\s>]")
_IN_THE_HEAD = r"<!--|<header(?=[\s>])(?![^>]{0,1000}/>)|</init\s*>|<event[\s>]"
_IN_AN_EVENT = re.compile(r"<!--|-->|<!\[CDATA\[|]]>|</event\s*>|<event[\s>]")
_CLOSING = {"<!--": "-->", "<![CDATA[": "]]>"}  # tags between these are only text
_OTHER_TAG = re.compile(r"<\?|</?eventgroup|<(?!(?i:event)\b)(?P<name>[A-Za-z_][\w:.-]{0,200})")


def _pylhe() -> Any:
    try:
        import pylhe
    except ImportError:
        raise ImportError("Les Houches event files need pylhe; install it with: pip install 'loopdag[lhe]'") from None
    return pylhe


def _skip_past(lines: Lines, end: str, unless: str = "") -> str:
    """Returns what matches `end`, or nothing if the file ends or `unless` comes first."""
    wanted, unwanted = re.compile(end), re.compile(unless)  # apart, each is searched for by its first letters
    for line in lines:
        found = wanted.search(line)
        early = unless and unwanted.search(line, 0, found.start() if found else len(line))
        if first := early or found:
            lines.put_back(line[first.end() :])
            return "" if early else first[0]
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


def is_lhe(first: str) -> bool:
    return first.startswith(("<?xml", "<LesHouchesEvents", "<!--", "<!DOCTYPE", "<init", "<header", "<event"))


def skip_head(lines: Lines) -> None:
    """Go past <init>. Generators copy their cards into the header unescaped, so it need not be XML."""
    _pylhe()
    while (found := _skip_past(lines, _IN_THE_HEAD)) in ("<!--", "<header"):
        _skip_past(lines, "-->" if found == "<!--" else r"</header\s*>")
    if found.startswith("</init"):
        lines.passed()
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


def _outgoing(particles: list[Any]) -> list[Particle]:
    """The final particles, and the resonances from which one of them descends."""
    mothers: dict[int, int | None] = {}  # by place in the event
    for k in (k for k, p in enumerate(particles) if p.status == OUTGOING):
        chain = {k}
        while k not in mothers:
            mother = particles[k].mother1 - 1
            decayed = 0 <= mother < len(particles) and particles[mother].status == RESONANCE and mother not in chain
            mothers[k] = mother if decayed else None
            chain.add(k := mother if decayed else k)
    places: dict[int | None, int] = {k: place for place, k in enumerate(sorted(mothers))}
    kept = ((particles[k], places.get(mothers[k], NO_MOTHER)) for k in sorted(mothers))
    return [Particle(p.id, (p.e, p.px, p.py, p.pz), mother) for p, mother in kept]


@dataclass(frozen=True)
class LheLayout(EventLayout):
    traits = Traits(weighted=True, coded=True, named=True, physical=True)

    def _event(self, lines: Lines, line: str, index: int) -> Record:
        first, block, closing, length = lines.number, ["<event"], "", 0
        line = line.removeprefix("<event")
        while line and len(block) <= MOST_LINES and (length := length + len(line)) <= LONGEST_EVENT:
            for mark in _IN_AN_EVENT.finditer(line) if closing or "<" in line else ():
                if closing:
                    closing = "" if mark[0] == closing else closing
                elif mark[0].startswith("</event"):
                    lines.put_back(line[mark.end() :])
                    lines.passed()
                    return index, first, "".join(block) + line[: mark.end()]
                elif mark[0].startswith("<event"):
                    raise ValueError(f"{self.where((index, first, ''))}: </event> is missing; mend the file")
                else:
                    closing = _CLOSING.get(mark[0], "")
            block.append(line)
            line = next(lines, "")
        cause = "the file ends inside this event; copy it again, or end the file before it"
        if closing or line:
            limit = f" within the limit of {MOST_LINES:,} lines and {LONGEST_EVENT:,} characters" * bool(line)
            cause = f"{closing or '</event>'} is missing{limit}; mend the file"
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

    def hard_process(self, text: str) -> HardProcess:
        pylhe = _pylhe()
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
        incoming = [Particle(p.id, (p.e, p.px, p.py, p.pz)) for p in particles if p.status == INCOMING]
        return HardProcess(incoming, _outgoing(particles), info.weight)
