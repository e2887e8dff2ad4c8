"""HepMC3 ASCII files (Buckley et al., Comput. Phys. Commun. 260, 107310).

pyhepmc builds the graph of an event. The events are found here, because its reader cannot start in the middle of a file
and takes damage for the end of it. Their lines are checked here too: the C++ reader stops a number at the first stray
letter, and uses the numbers of vertices as indices unchecked.
"""

from __future__ import annotations

import io
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from types import ModuleType

from ..text import Damaged, Lines, number
from ..traits import Traits
from .hard_process import HardProcess
from .hepmc_graph import MARKS, NO_HARD_PROCESS, hard_process_of
from .layout import EventLayout, Record
from .matching import Legs, OtherProcess

START, END = "HepMC::Asciiv3-START_EVENT_LISTING", "HepMC::Asciiv3-END_EVENT_LISTING"
NOMINAL = ("weight", "default", "nominal", "0")  # names of the weight that is no variation, in lower case
MOST_PARTICLES = 5000  # that go to pyhepmc; a hard process with its final-state shower has a few hundred
LOOK_AHEAD = 4000  # characters
GEV = {"GEV": 1.0, "MEV": 1e3}

_WHOLE, _REAL = r"[+-]?\d{1,10}", r"[+-]?(?:\d{1,40}+(?:\.\d{0,40}+)?|\.\d{1,40}+)(?:[eE][+-]?\d{1,2})?"
_EVENT = re.compile(r"E\s++[+-]?\d++\s++(\d{1,9})\s++(\d{1,9})(?:\s++@.*)?", re.ASCII)
_PLAIN_PARTICLE = re.compile(rf"P (\d{{1,9}}) (-?\d{{1,9}}) {_WHOLE}(?: {_REAL}){{5}} {_WHOLE}", re.ASCII)
_VERTEX = re.compile(r"V\s++-(\d{1,9})\s++-?\d++\s++\[([\d,\s]*+)\](?:\s*+@.*)?", re.ASCII)


def _pyhepmc() -> ModuleType:
    try:
        import pyhepmc
    except ImportError:
        raise ImportError("HepMC3 files need pyhepmc; install it with: pip install 'loopdag[hepmc]'") from None
    return pyhepmc


def is_hepmc(lines: Lines) -> bool:
    """Comments may come first."""
    return any(line.lstrip(" \t\ufeff").startswith("HepMC::") for line in lines.ahead(LOOK_AHEAD))


def _nominal(line: str) -> int:
    """Its place among the names of the weights; the first, if none has one of the usual names."""
    names = [name.strip(' "').lower() for name in line[2:].split("\\|" if "\\|" in line else None)]
    return next((names.index(name) for name in NOMINAL if name in names), 0)


def _particle(line: str) -> tuple[int, int, str]:
    """The number, the mother, and the line in a spelling that pyhepmc reads in full."""
    if plain := _PLAIN_PARTICLE.fullmatch(line):
        return int(plain[1]), int(plain[2]), line
    if len(cells := line.split(maxsplit=10)[1:]) != 9:
        raise ValueError(f"the line {line[:60]!r} must have the 9 numbers of a particle")
    values = []
    for column, cell in enumerate(cells):
        value, is_whole = number(cell), not 3 <= column <= 7
        if value is None or not math.isfinite(value) or (is_whole and (value % 1 or abs(value) >= 2**31)):
            raise ValueError(f"{cell[:40]!r} in the line {line[:20]!r}... is not a {'whole ' * is_whole}number")
        values.append(int(value) if is_whole else value)
    return int(values[0]), int(values[1]), "P " + " ".join(map(repr, values))


class _Graph:
    """The particles and vertices of one event, checked line by line, as text for pyhepmc."""

    def __init__(self, vertices: int, particles: int) -> None:
        self.vertices, self.particles = vertices, particles
        self.incoming: dict[int, list[int]] = {}  # for each vertex; one that has no line goes by its one particle
        self.outgoing: dict[int, list[int]] = {}  # for each vertex, and for 0, which stands for none
        self.rows: list[str] = []  # of each particle, from its code on

    def add_vertex(self, line: str) -> None:
        if not (found := _VERTEX.fullmatch(line)) or -int(found[1]) in self.incoming or not int(found[1]):
            raise ValueError(f"the line {line[:60]!r} is not a new vertex, such as V -1 0 [1,2]")
        self.incoming[-int(found[1])] = [int(x[:10]) for x in found[2].replace(",", " ").split() if x != "0"]

    def add_particle(self, line: str) -> None:
        own, mother, line = _particle(line)
        if own != len(self.rows) + 1:
            raise ValueError(f"particle {own} stands where particle {len(self.rows) + 1} should")
        if mother > 0:
            self.incoming[mother] = [mother]
        self.outgoing.setdefault(mother, []).append(own)
        self.rows.append(line.split(" ", 3)[3])

    def _check(self) -> None:
        if len(self.rows) != self.particles:
            raise ValueError(f"the event announces {self.particles} particles and lists {len(self.rows)}")
        entering = [k for own in self.incoming.values() for k in own]
        if len(set(entering)) < len(entering) or not all(0 < k <= self.particles for k in entering):
            raise ValueError("a vertex of the event has a particle that does not exist, or that ends at another one")
        vertices = {*self.incoming, *self.outgoing} - {0}
        if len(vertices) > self.vertices or min(vertices, default=0) < -self.vertices:
            raise ValueError(f"the event announces {self.vertices} vertices and has others")

    def _needed(self) -> list[int]:
        """The vertices at which marked partons end, and the decays after them; without such partons, all."""
        whole = [vertex for vertex, own in self.incoming.items() if own and vertex in self.outgoing]
        ends = {k: vertex for vertex in whole for k in self.incoming[vertex]}
        marked = (vertex for k, vertex in ends.items() if int(self.rows[k - 1].rpartition(" ")[2]) in MARKS)
        seen = set(needed := list(dict.fromkeys(marked)))
        for vertex in needed:  # the list grows meanwhile
            decays = {ends[k] for k in self.outgoing[vertex] if k in ends and len(self.incoming[ends[k]]) == 1} - seen
            needed += sorted(decays)
            seen |= decays
        return needed or whole

    def text(self) -> str:
        """Of what is needed, as the time of pyhepmc grows with the square of an event's size.

        All vertices are written out, since the versions of HepMC3 differ in how they number the others.
        """
        self._check()
        mothers = {k: vertex for vertex in self._needed() for k in self.outgoing[vertex]}
        kept = sorted({*mothers, *(k for vertex in set(mothers.values()) for k in self.incoming[vertex])})
        if not 0 < len(kept) <= MOST_PARTICLES:
            raise OtherProcess(f"no hard process is marked among its {self.particles:,} particles", NO_HARD_PROCESS)
        places, numbers, lines = {k: place for place, k in enumerate(kept, 1)}, {0: 0}, []
        for k in kept:
            if (vertex := mothers.get(k, 0)) not in numbers:
                numbers[vertex] = -len(numbers)
                lines.append(f"V {numbers[vertex]} 0 [{','.join(str(places[j]) for j in self.incoming[vertex])}]")
            lines.append(f"P {places[k]} {numbers[vertex]} {self.rows[k - 1]}")
        return "\n".join([f"E 0 {len(numbers) - 1} {len(kept)}", *lines, END, ""])


@dataclass(frozen=True)
class HepmcLayout(EventLayout):
    nominal: int  # the place of the weight that counts
    weighted: bool = True

    @property
    def traits(self) -> Traits:
        return Traits(self.weighted, coded=True, named=True, physical=True)

    @staticmethod
    def of(lines: Lines, legs: Legs) -> HepmcLayout:
        """Leaves `lines` at the first event."""
        _pyhepmc()
        names, started = "W", False
        for line in lines:
            if (text := line.strip().lstrip("\ufeff")).startswith(("HepMC::IO_", "HepMC::Asciiv2")):
                raise ValueError(
                    f"{lines.name}, line {lines.number}: this is the older format of HepMC2; "
                    "let the generator write HepMC3, or convert the file with pyhepmc.open"
                )
            if text.startswith(END) or text.split(maxsplit=1)[:1] in (["E"], ["P"], ["V"]):
                lines.put_back(line)
                break
            started, names = started or text.startswith(START), text if text[:2] == "W " else names
        if not started:
            raise ValueError(f"{lines.name}, line {lines.number}: no line {START} comes before event 1; add it")
        layout, start = HepmcLayout(lines.name, legs, _nominal(names)), lines.place()
        first = next(layout.records(lines, 0), (0, 0, ""))[2]
        lines.go_to(start)
        return replace(layout, weighted=bool(re.search(r"\nW[ \t]", first)))

    def records(self, lines: Lines, index: int) -> Iterator[Record]:
        block: list[str] = []
        first, ended, names = 0, False, ""
        try:
            for line in lines:
                if not (text := line.strip(" \t\n\x1a\ufeff")) or text[0] == "#":
                    continue
                kind = "H" if text.startswith("HepMC::") else text[0] if text[1:2] in " \t" else "?"
                # The names of the weights and the tools may be given again after an event.
                if block and (kind in "EHT" or (kind == "W" and block[-1][0] in "PV")):
                    lines.put_back(line)
                    lines.passed()
                    yield index, first, "\n".join(block)
                    index, block = index + 1, []
                elif block:
                    block.append(text)
                elif kind == "E" and not (names and _nominal(names) != self.nominal):
                    first, ended, names, block = lines.number, False, "", [text]
                elif kind == "W":
                    names = text
                elif kind == "H":
                    ended = text.startswith(END)
                elif kind not in "ANT":
                    cause = "has other weights than the first event" if kind == "E" else "stands where an event should"
                    raise ValueError(
                        f"{self.where((index, lines.number, ''))}: {text[:40]!r} {cause}; the file is damaged, "
                        "or was joined from files that must be read one by one"
                    )
        except Damaged as fault:
            raise ValueError(f"{fault} (event {index + 1} is the first that is lost)") from None
        if not ended:
            raise ValueError(
                f"{self.name}, line {lines.number}: the file ends without {END}, so event {index + 1} and later ones "
                "may be cut short or lost; copy it again, or add that line if these are all"
            )

    def _weight(self, line: str) -> float:
        cells = line.split()[1 + self.nominal :] or [""]
        if (weight := number(cells[0])) is None or not math.isfinite(weight):
            raise ValueError(f"the weight is {cells[0][:40]!r}; mend or remove the event")
        return weight

    def hard_process(self, text: str) -> HardProcess:
        head, *rest = text.split("\n")
        if not (counts := _EVENT.fullmatch(head)):
            raise ValueError(f"the line {head[:60]!r} must have the numbers of the event, its vertices and particles")
        graph, weight, unit = _Graph(int(counts[1]), int(counts[2])), None, 1.0
        for line in rest:
            kind = line[:2].rstrip()
            if kind == "P":
                graph.add_particle(line)
            elif kind == "V":
                graph.add_vertex(line)
            elif kind == "W":
                weight = self._weight(line) if line != "W" else None
            elif kind == "U" and (word := "".join(line.upper().split()[1:2])) in GEV:
                unit = GEV[word]
            elif kind != "A":
                raise ValueError(f"the line {line[:60]!r} is not HepMC3; mend it")
        reader = _pyhepmc().io
        with reader.pyiostream(io.BytesIO(graph.text().encode())) as stream:
            event = reader.ReaderAscii(stream).read()
        if event is None:
            raise ValueError("pyhepmc cannot read the event; mend or remove it")
        return hard_process_of(event, unit, weight)
