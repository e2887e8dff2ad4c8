"""What every entry point asks for: some integrals of some loops, at points of one pattern.

A plan holds no numbers. It is all that a graph depends on, and with a precision all that a program depends on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise, starmap
from typing import Any, NamedTuple

from loopdag.nodes.coefficients import Coefficient
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral, Lines
from loopdag.nodes.pattern import Pattern

from .ownership import NO_OWNER, owned
from .scalar_sharing import ScalarSharing
from .sharing import Sharing


@dataclass(frozen=True)
class Tensors:
    """All ranks up to `rank`."""

    rank: int
    tilde: int = 0
    powers: tuple[int, ...] = ()  # of each line, if any is raised
    shift: int = 0

    @property
    def regulated(self) -> bool:
        """Whether up to four lines keep their value in spite of a power-like IR divergence."""
        return bool(self.powers or self.shift)

    def integrals(self, loop: Lines) -> list[Integral]:
        raised = [line for line, power in zip(loop, self.powers) for _ in range(power - 1)]
        lines = tuple(sorted([*loop, *raised]))
        return [Integral(lines, rank, self.shift, self.tilde) for rank in range(self.rank + 1)]


@dataclass(frozen=True)
class Coefficients:
    """The scalar integrals behind some Passarino-Veltman coefficients, without their weights."""

    coefficients: tuple[Coefficient, ...]

    rank = 0
    regulated = True

    def integrals(self, loop: Lines) -> list[Integral]:
        return [coefficient.integral(loop) for coefficient in self.coefficients]


class Follows(NamedTuple):
    """A loop that has the lines of the loop `source`, with the loop momentum sign k + d."""

    source: int
    sign: int
    same_line: tuple[int, int] | None = None  # one line in this loop and in the source, which give d; None if d = 0


class Loop(NamedTuple):
    lines: Lines  # in the order of the loop
    wanted: Tensors | Coefficients
    follows: Follows | None = None


class Expansion(NamedTuple):
    """The sets of lines that leave the ordinary recursion."""

    small_gram: tuple[Lines, ...] = ()  # triangles and boxes
    terms: int = 0  # of their series in B
    small_momenta: tuple[Lines, ...] = ()  # with all their subsets
    reference: Lines = ()  # for each line, that about whose mass it is expanded
    dependent: tuple[tuple[Lines, int], ...] = ()  # each with its pivot, or with NO_LINE if it is coplanar
    light_like: bool = False  # whether such triangles have closed forms, beside a quadrature that stays in doubles


@dataclass(frozen=True)
class Plan:
    columns: Columns  # of the table of points
    pattern: Pattern
    loops: tuple[Loop, ...]
    method: str = "default"
    sharing: Sharing | ScalarSharing | None = None  # the first if the chords are sums of legs, on their shells already
    skipped: frozenset[int] = frozenset()  # loops whose values come from elsewhere
    apart: frozenset[int] = frozenset()  # loops that share nothing, and run on their own
    precomputed: tuple[Integral, ...] = ()  # leaves in three more columns each
    pinned: bool = False  # whether the chords must stay as they are, because leaves belong to them
    expansion: Expansion = Expansion()  # noqa: RUF009
    direction: int = 0  # if not 0, the point is displaced this way for a limit, by the distance in one more column
    owner: int = field(default=NO_OWNER, compare=False, repr=False)  # of what is built for it

    @staticmethod
    @lru_cache(maxsize=1024)
    def of_one_loop(columns: Columns, wanted: Tensors | Coefficients, method: str = "default") -> Plan:
        """Its pattern is that without any coincidence. A run finds those of its points."""
        return Plan(columns, Pattern.generic(columns.lines), (Loop(tuple(range(columns.lines)), wanted),), method)

    @cached_property
    def _fields(self) -> tuple[object, ...]:
        return tuple(getattr(self, x.name) for x in fields(self) if x.compare)

    @cached_property
    def _hash(self) -> int:
        return hash(self._fields)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Callable[..., Plan], tuple[object, ...]]:
        return _received, (*self._fields, self.owner)  # the hash of a string differs between processes

    @property
    def is_process(self) -> bool:
        return isinstance(self.sharing, Sharing) and len(self.loops) > 1

    @property
    def has_fifteen_invariants(self) -> bool:
        """Of a hexagon, in place of its chords."""
        return not self.columns.has_chords and len(set(self.pattern.chord)) == 6

    @cached_property
    def loop_lines(self) -> list[Lines]:
        """Those of each loop, with one number for lines that are the same propagator."""
        return [tuple(map(self.pattern.line, loop.lines)) for loop in self.loops]

    @cached_property
    def targets(self) -> list[list[Integral]]:
        """The integrals of each loop."""
        return [loop.wanted.integrals(lines) for loop, lines in zip(self.loops, self.loop_lines)]

    @cached_property
    def ranks(self) -> tuple[int, ...]:
        """Of all integrals, loop after loop: the order in which a run numbers its values."""
        return tuple(integral.rank for integrals in self.targets for integral in integrals)

    @cached_property
    def spans(self) -> list[slice]:
        """The numbers of each loop's integrals."""
        return list(starmap(slice, pairwise(accumulate(map(len, self.targets), initial=0))))

    @cached_property
    def sources(self) -> list[int]:
        """The loops that are reduced."""
        return [k for k, loop in enumerate(self.loops) if not loop.follows and k not in self.skipped]

    @cached_property
    def generations(self) -> list[list[tuple[int, Follows]]]:
        """The other loops: those that follow from a source, then those that follow from these, and so on."""
        found, known = [], {k for k, loop in enumerate(self.loops) if not loop.follows}
        followers = [(k, loop.follows) for k, loop in enumerate(self.loops) if loop.follows]
        while generation := [(k, follows) for k, follows in followers if follows.source in known]:
            found.append(generation)
            known = {k for k, _ in generation}
        return found

    @cached_property
    def followers(self) -> list[tuple[int, Follows]]:
        return [follower for generation in self.generations for follower in generation]

    @cached_property
    def followers_of(self) -> dict[int, list[int]]:
        found: dict[int, list[int]] = {}
        for k, follows in self.followers:
            found.setdefault(follows.source, []).append(k)
        return found

    @cached_property
    def alone(self) -> list[Plan]:
        """Each loop as a plan of its own, on the columns of its lines."""
        if not self.sharing and len(self.loops) == 1:
            return [self]
        plans: dict[Plan, Plan] = {}  # equal plans are one object, which is quicker to look up
        every = []
        for lines, wanted, _ in self.loops:
            columns, loop = self.columns.for_one_loop(len(lines)), Loop(tuple(range(len(lines))), wanted)
            plan = Plan(columns, self.pattern.restricted(lines), (loop,), self.method, owner=self.owner)
            every.append(plans.setdefault(plan, plan))
        return every

    @cached_property
    def _with_patterns(self) -> dict[Pattern, Plan]:
        return {}

    def with_pattern(self, pattern: Pattern) -> Plan:
        if pattern == self.pattern:
            return self
        if pattern not in self._with_patterns:
            self._with_patterns[pattern] = replace(self, pattern=pattern)
        return self._with_patterns[pattern]

    @cached_property
    def unskipped(self) -> Plan:
        return replace(self, skipped=frozenset()).interned()

    def only(self, loops: set[int]) -> Plan:
        """The same, with all other sources skipped."""
        skipped = frozenset(self.sources) - loops
        return replace(self, skipped=self.skipped | skipped).interned() if skipped else self

    def interned(self) -> Plan:
        """One object for all equal processes. To compare two takes as long as they are."""
        return _first_of_equals(self) if self.is_process else self


def _received(*fields: Any) -> Plan:
    return Plan(*fields).interned()


@owned(0)
def _first_of_equals(plan: Plan) -> Plan:
    return plan
