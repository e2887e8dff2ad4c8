"""What a run is asked for, and what it reports."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.graph import Ran
from loopdag.dag.identity import Node
from loopdag.dag.plan import Plan

from .cache_folder import Store, store_at


@dataclass(frozen=True)
class Settings:
    rtol: float = 1e-8
    digits: int | None = None
    shell_tolerance: float = 0.0
    rescue: bool = True
    fuse: bool = True
    cache: Store | None = None

    def with_cache(self, folder: str | PathLike[str] | None) -> Settings:
        return self if folder is None else replace(self, cache=store_at(folder))

    @property
    def accuracy(self) -> int:
        """In bits, with two to spare for rounding the result."""
        return 2 + math.ceil(self.digits * math.log2(10) if self.digits else -math.log2(self.rtol))

    @property
    def goal(self) -> Fraction | float:
        """The largest error, relative to the computed value, that meets `rtol` or `digits`."""
        return Fraction(1, 10**self.digits) if self.digits else self.rtol / (1 + self.rtol)


class Points:
    """A set of rows of a batch."""

    def __init__(self) -> None:
        self._pieces = [np.zeros(0, np.int64)]

    def add(self, rows: NDArray[np.int64]) -> None:
        if len(rows):
            self._pieces.append(rows)

    @property
    def rows(self) -> NDArray[np.int64]:
        return self._pieces[0] if len(self._pieces) == 1 else np.unique(np.concatenate(self._pieces))

    def __len__(self) -> int:
        return len(self.rows)


@dataclass
class Report:
    """What a run did."""

    ran: dict[Ran, None] = field(default_factory=dict)
    computed: int = 0
    reused: int = 0
    stages: Counter[str] = field(default_factory=Counter)
    flagged: int = 0
    rescued: Points = field(default_factory=Points)
    suspicious: Points = field(default_factory=Points)
    reused_nodes: set[Node] = field(default_factory=set)
    cache_fault: str | None = None

    def graphs(self, plan: Plan) -> tuple[Ran, ...]:
        """Those that ran, or that of the plan if no point had a value."""
        return tuple(self.ran) or (Ran(plan),)

    def absorb(self, other: Report, offset: int = 0) -> None:
        """Add the report of the points from `offset` on."""
        self.ran |= other.ran
        self.stages += other.stages
        self.reused_nodes |= other.reused_nodes
        self.cache_fault = self.cache_fault or other.cache_fault
        self.computed, self.reused = self.computed + other.computed, self.reused + other.reused
        self.flagged += other.flagged
        self.rescued.add(other.rescued.rows + offset)
        self.suspicious.add(other.suspicious.rows + offset)
