"""What a run is asked for, and what it reports."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from loopdag.dag.graph import Ran
from loopdag.dag.identity import Node
from loopdag.dag.plan import Plan
from loopdag.nodes.shells.classify import Limits
from loopdag.nodes.shells.flags import ShellFlag

from .cache_folder import Store, store_at

NO_ROWS = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Settings:
    rtol: float = 1e-8
    digits: int | None = None
    shell_tolerance: float = 0.0
    rescue: bool = True
    fuse: bool = True
    cache: Store | None = None
    points: int = 1  # of the whole batch

    def with_cache(self, folder: str | PathLike[str] | None) -> Settings:
        return self if folder is None else replace(self, cache=store_at(folder))

    @property
    def has_format_1(self) -> bool:
        """Whether the cache has entries of that format. They are for each routing of k, and for whole chunks."""
        return self.cache is not None and Store(self.cache.folder, 1).root.is_dir()

    @cached_property
    def limits(self) -> Limits:
        return Limits.of(self.shell_tolerance, None if self.digits else self.rtol, self.points)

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
        self._pieces: list[NDArray[np.int64]] = []

    def add(self, rows: NDArray[np.int64], offset: int = 0) -> None:
        if len(rows):
            self._pieces.append(rows + offset)

    @property
    def rows(self) -> NDArray[np.int64]:
        return np.unique(np.concatenate(self._pieces)) if self._pieces else NO_ROWS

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
    coulomb: Points = field(default_factory=Points)  # that have no value because of that singularity
    findings: defaultdict[ShellFlag, Points] = field(default_factory=lambda: defaultdict(Points))
    reused_nodes: set[Node] = field(default_factory=set)
    cache_fault: str | None = None

    def graphs(self, plan: Plan) -> tuple[Ran, ...]:
        """Those that ran, or that of the plan if no point had a value."""
        return tuple(self.ran) or (Ran(plan),)

    def add_work(self, other: Report) -> None:
        """Of a run on some of the same points."""
        self.stages += other.stages
        self.cache_fault = self.cache_fault or other.cache_fault
        self.computed, self.reused = self.computed + other.computed, self.reused + other.reused

    def absorb(self, other: Report, offset: int = 0) -> None:
        """Add the report of the points from `offset` on."""
        self.add_work(other)
        self.ran |= other.ran
        self.reused_nodes |= other.reused_nodes
        self.flagged += other.flagged
        self.rescued.add(other.rescued.rows, offset)
        self.coulomb.add(other.coulomb.rows, offset)
        for flag, points in other.findings.items():
            self.findings[flag].add(points.rows, offset)

    def found(self, *flags: ShellFlag) -> NDArray[np.int64]:
        """The points with any of these. Near misses count only if one of them is unlikely to be by chance."""
        told = (x for x in flags if x in self.findings and (x != ShellFlag.NEAR or ShellFlag.UNLIKELY in self.findings))
        rows = [self.findings[flag].rows for flag in told]
        return np.unique(np.concatenate(rows)) if rows else NO_ROWS
