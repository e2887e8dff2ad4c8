"""What a run is asked for, and what it reports."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from loopdag.dag.identity import Node
from loopdag.dag.trace import Job

from .cache import Store, store_at


@dataclass(frozen=True)
class Settings:
    rtol: float = 1e-8
    digits: int | None = None
    shell_tolerance: float = 0.0
    rescue: bool = True
    fuse: bool = True
    cache: Store | None = None

    def with_cache(self, folder: Any) -> Settings:
        return self if folder is None else replace(self, cache=store_at(folder))

    @property
    def accuracy(self) -> int:
        """In bits, with two to spare for rounding the result."""
        return 2 + math.ceil(self.digits * math.log2(10) if self.digits else -math.log2(self.rtol))

    @property
    def goal(self) -> Any:
        return Fraction(1, 10**self.digits) if self.digits else self.rtol / (1 + self.rtol)


@dataclass
class Report:
    """What a run did. The first point of each finding is kept for the message about it."""

    jobs: dict[Job, None] = field(default_factory=dict)
    computed: int = 0
    reused: int = 0
    rescued: int = 0
    stages: Counter[str] = field(default_factory=Counter)
    flagged: int = 0
    suspicious: int = 0
    first_suspicious: int | None = None
    reused_nodes: set[Node] = field(default_factory=set)
    cache_fault: str | None = None

    def note_reused(self, nodes: Collection[Node], points: int) -> None:
        self.reused += len(nodes) * points
        self.reused_nodes.update(nodes)

    def absorb(self, other: Report, offset: int = 0) -> None:
        """Add the report of the points from `offset` on."""
        self.jobs |= other.jobs
        self.stages += other.stages
        self.reused_nodes |= other.reused_nodes
        self.cache_fault = self.cache_fault or other.cache_fault
        for name in ("computed", "reused", "rescued", "flagged", "suspicious"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        if self.first_suspicious is None and other.first_suspicious is not None:
            self.first_suspicious = other.first_suspicious + offset
