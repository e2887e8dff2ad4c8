"""What the formats of event files share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import chain

from .hard_process import HardProcess
from .matching import Legs, OtherProcess

Record = tuple[int, int, str]  # the number of the event from 0, its first line, its text


@dataclass(frozen=True)
class EventLayout(ABC):
    """How the events of a file become points."""

    name: str
    legs: Legs

    @abstractmethod
    def hard_process(self, text: str) -> HardProcess: ...

    def where(self, record: Record) -> str:
        return f"{self.name}, line {record[1]}, event {record[0] + 1}"

    def point(self, record: Record) -> tuple[list[float], float | None]:
        try:
            event = self.hard_process(record[2])
            return list(chain.from_iterable(p.momentum for p in self.legs.particles_of(event))), event.weight
        except OtherProcess:
            raise
        except ValueError as fault:
            raise ValueError(f"{self.where(record)}: {fault}") from None
