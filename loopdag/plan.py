"""Plans: many diagrams over the same legs, as one graph to inspect and to run on any batch of momenta."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, overload

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

from loopdag.dag.diagrams import Diagrams, Varying, loop_lines
from loopdag.dag.graph import count_integrals, counts_that_ran, graph_of
from loopdag.dag.identity import MOST_LINES
from loopdag.dag.table import further_columns, given_legs, leg_masses_at
from loopdag.dask_calls import accepts_dask
from loopdag.diagram import Diagram as Diagram
from loopdag.drawing.subject import Subject
from loopdag.inputs.arguments import (
    SHELL_TOLERANCE,
    Folder,
    Scheduler,
    check_scheduler,
    checked_method,
    checked_settings,
)
from loopdag.inputs.arrays import as_array, as_doubles, broadcast_shape, complex_parts, real_values, squared_scale
from loopdag.inputs.batch import Batch
from loopdag.inputs.memory import check_memory
from loopdag.inputs.origin import Origin, Written
from loopdag.inputs.parameters import (
    Named,
    Parameters,
    checked_parameters,
    in_doubles,
    is_named,
    label,
    names_in,
    squared_mass,
)
from loopdag.inputs.scalars import real_number, whole_number
from loopdag.momenta import CONSERVATION, check_conservation
from loopdag.nodes.columns import Columns
from loopdag.nodes.integral import Integral
from loopdag.nodes.legs import misses
from loopdag.numerators.function import ByPoint, NumeratorFunction, takes_parameters
from loopdag.numerators.polynomial import Polynomial
from loopdag.results.export import Contents, Dims, Exportable, plan_contents
from loopdag.results.lazy import Lazy
from loopdag.results.report import FOR_A_PLAN, Stats, stats_of, warn
from loopdag.results.result import Amplitude, Computable, Inspectable, LoopResults, Result, amplitude_of
from loopdag.scheduler import progress
from loopdag.scheduler.amplitudes.run import Contraction, amplitudes
from loopdag.scheduler.run import run
from loopdag.scheduler.settings import Report, Settings

MOST_LEGS = 16

# Their number, their names, or their names with their squared masses.
Legs = int | Iterable[Hashable] | Mapping[Hashable, float | Named | None]
Numerator = (
    Callable[[NDArray[np.float64], Diagram], Polynomial | ArrayLike]
    | Callable[[NDArray[np.float64], Diagram, Mapping[str, NDArray[np.float64]]], Polynomial | ArrayLike]
)


@dataclass(frozen=True, eq=False)
class Results(Sequence[Result], Inspectable, Computable, Exportable):
    """One result for each diagram of a plan, by position or by name."""

    plan: Plan  #: The plan that ran.
    stats: Stats  #: What the run did.
    _results: Sequence[Result]
    _origin: Origin | None = None

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, key: int | str) -> Result: ...
    @overload
    def __getitem__(self, key: slice) -> Sequence[Result]: ...
    def __getitem__(self, key: int | str | slice) -> Result | Sequence[Result]:
        return self._results[self.plan._numbers[key] if isinstance(key, str) else key]

    def __contains__(self, key: object) -> bool:
        """Whether a diagram has this name, or this is one of the results."""
        return key in self.plan._numbers if isinstance(key, str) else super().__contains__(key)

    @property
    def graph(self) -> nx.DiGraph:
        """The graph that was run, read-only. It has the leg masses and the coincidences that the points had."""
        return self._results[0].graph

    def __repr__(self) -> str:
        return f"Results({len(self)} diagrams, {self.stats.points} points, {self.stats.flagged} flagged)"

    def _repr_html_(self) -> str | None:
        from loopdag.results.notebook import SHOWN, diagrams_html, run_summary

        errors = [result.error for result in self[:SHOWN]]
        return diagrams_html(self._subject(), run_summary(self.stats), self.plan.diagrams, errors)

    def _subject(self) -> Subject:
        subject = replace(self.plan._subject(), graph=lambda: self.graph, origin=self._origin, has_run=True)
        return replace(subject, diagrams=self._origin.diagrams) if self._origin else subject

    def _contents(self, dims: Dims) -> Contents:
        return plan_contents(self.plan, self, dims)

    def _holding(self, results: Sequence[Result], stats: Stats, lazy: bool) -> Results:
        """Other results of the same plan, for Dask arrays."""
        return (LazyResults if lazy else Results)(self.plan, stats, results)


class LazyResults(Lazy, Results):
    def __repr__(self) -> str:
        return f"Results({len(self)} diagrams, points={self[0].error.shape}, lazy)"


def _leg_masses(legs: Legs) -> dict[Hashable, Any]:
    if isinstance(legs, str):
        raise TypeError(f"legs is {legs!r}; it must be a number, a list of names, or a mapping of names to masses")
    if not isinstance(legs, Iterable):
        legs = range(whole_number("legs", legs, 1, MOST_LEGS))
    names = list(legs)
    if len(set(names)) != len(names) or not 1 <= len(names) <= MOST_LEGS:
        raise ValueError(f"legs is {names!r}; it must hold from 1 to {MOST_LEGS} different names")
    masses = legs if isinstance(legs, Mapping) else dict.fromkeys(names)
    return {
        name: m if m is None or is_named(m) else real_number(f"legs[{name!r}]", m, -1e300, 1e300, ", a name, or None")
        for name, m in masses.items()
    }


class Call(NamedTuple):
    """The checked arguments of a run or an amplitude."""

    batch: Batch
    diagrams: Diagrams  # with the values of their named masses
    numerator: NumeratorFunction | None


class Plan(Inspectable):
    """Diagrams over the same external legs, with every sub-integral that they share as one node.

    Args:
        legs: The number of legs, which are then called 0, 1, ...; or their names; or a mapping from names to
            squared masses, with None for an off-shell leg. Momenta are put exactly on the shells stated. A name
            may stand for a squared mass, as in a `Diagram`.
        diagrams: Each is a `Diagram`.
        method: As in `integral`.
    """

    def __init__(self, legs: Legs, diagrams: Diagram | Iterable[Diagram], *, method: str = "default") -> None:
        self._legs = _leg_masses(legs)
        given = [diagrams] if isinstance(diagrams, Diagram) else list(diagrams)
        if not given or not all(isinstance(diagram, Diagram) for diagram in given):
            raise TypeError(f"diagrams is {given!r:.80}; it must hold at least one loopdag.Diagram, and nothing else")
        self._diagrams = tuple(replace(d, name=d.name or str(number)) for number, d in enumerate(given))
        self._names = names = tuple(diagram.name for diagram in self._diagrams)
        self._numbers = {name: number for number, name in enumerate(names)}
        if len(self._numbers) < len(names):
            raise ValueError(f"diagrams has the name {max(names, key=names.count)!r} twice; names must differ")
        for diagram in self._diagrams:  # these are our own copies
            vars(diagram)["_places"] = self._vertices(diagram)
        places, mass2 = zip(*((diagram.places, diagram.mass2) for diagram in self._diagrams))
        self._written = Written(tuple(self._legs.items()), places, mass2)
        masses = (*self._legs.values(), *(m for diagram in self._diagrams for m in diagram.mass2))
        self._named: list[Named] = list(dict.fromkeys(filter(is_named, masses)))
        self._method, self._last = checked_method(method), tuple[Any, ...]()
        widths = (not isinstance(m, str) and bool(m.width) for m in self._named)
        self._structure = self._with_masses(tuple(map(Varying, range(len(self._named)), widths)))

    def _with_masses(self, values: tuple[complex | Varying, ...]) -> Diagrams:
        """One for each named mass. The last such diagrams are kept, with all that was built for them."""
        if (last := self._last) and last[0] == values:
            return last[1]
        of: dict[Any, Any] = dict(zip(self._named, values))
        masses = (
            [m if isinstance(m := of.get(x, x), Varying) else complex(m) for x in d.mass2] for d in self._diagrams
        )
        loops = tuple(loop_lines(len(self._legs), d.places, own) for d, own in zip(self._diagrams, masses))
        ranks, legs = tuple(d.rank for d in self._diagrams), tuple(of.get(m, m) for m in self._legs.values())
        diagrams = Diagrams(loops, ranks, legs, self._method)
        if last:
            _ = diagrams.plan  # so it takes over what the last ones built, if the two have one pattern
        self._last = values, diagrams
        return diagrams

    @staticmethod
    def generic(legs: int, rank: int, *, method: str = "default") -> Plan:
        """The (n, R) reduction of the paper: one diagram, off shell, with the squared masses 1, 2, ..., n."""
        n = whole_number("legs", legs, 1, MOST_LINES)
        return Plan(n, [Diagram(range(n), range(1, n + 1), rank)], method=method)

    def _vertices(self, diagram: Diagram) -> list[list[int]]:
        order = {name: number for number, name in enumerate(self._legs)}
        vertices = diagram.vertices
        if sorted(order.get(leg, -1) for vertex in vertices for leg in vertex) != list(range(len(order))):
            raise ValueError(
                f"the diagram {diagram.name!r} has the legs {list(diagram.legs)!r}; "
                f"each of {list(order)!r} must enter exactly once"
            )
        return [[order[leg] for leg in vertex] for vertex in vertices]

    @property
    def legs(self) -> dict[Hashable, float | Named | None]:
        """The names of the legs, in the order of the momenta, with their stated squared masses."""
        return dict(self._legs)

    @property
    def diagrams(self) -> tuple[Diagram, ...]:
        """The diagrams in their order, each with its name."""
        return self._diagrams

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that stand for masses and widths. A run needs a value for each."""
        return tuple(names_in(self._named))

    @property
    def method(self) -> str:
        """How pentagons are reduced, as in `integral`."""
        return self._structure.method

    @property
    def graph(self) -> nx.DiGraph:
        """The graph of all diagrams, read-only. Legs without a stated mass count as off shell in it."""
        with progress.shown():  # the graph of thousands of diagrams takes seconds to build
            return graph_of(self._structure.plan)

    @property
    def nodes(self) -> int:
        """The number of integrals in the graph."""
        return count_integrals(self.graph)[0]

    @property
    def nodes_unshared(self) -> int:
        """The number of integrals that the recursion would compute without sharing."""
        return count_integrals(self.graph)[1]

    def scalars(self, lines: int) -> int:
        """The number of distinct four-dimensional scalar integrals with that many lines."""
        return sum(len(x.lines) == lines and x.rank == x.shift == 0 for x in self.graph if isinstance(x, Integral))

    def __repr__(self) -> str:
        return f"Plan({len(self._legs)} legs, {len(self._diagrams)} diagrams, {self.nodes} integrals)"

    def _repr_html_(self) -> str:
        from loopdag.results.notebook import diagrams_html

        return diagrams_html(self._subject(), repr(self), self._diagrams)

    def _subject(self) -> Subject:
        return Subject(lambda: self.graph, self._structure, self._names, has_run=False, written=self._written)

    def _call(
        self,
        momenta: ArrayLike,
        mu2: ArrayLike,
        parameters: Parameters | None,
        numerator: Callable[..., Any] | None,
        settings: Settings,
    ) -> Call:
        """A named mass that is one double is taken as that number. The others come with the points."""
        exact, n, for_numerator = settings.digits is not None, len(self._legs), takes_parameters(numerator)
        p, scale = as_array("momenta", momenta, exact), as_array("mu2", mu2, exact)
        if p.shape[-2:] != (n, 4):
            raise ValueError(f"momenta has shape {p.shape}; it must be (..., {n}, 4), one (E, px, py, pz) a leg")
        values = checked_parameters(parameters, self.parameters, exact, for_numerator)
        shapes = {"momenta": p.shape[:-2], "mu2": scale.shape} | {label(name): x.shape for name, x in values.items()}
        ranks = self._structure.ranks if numerator is None else [0]
        batch = Batch.checked(broadcast_shape(shapes), Columns(n), ranks, settings)  # the legs stand where chords would
        batch.add([batch.columns.mu2], squared_scale(scale, exact))
        batch.add(slice(batch.columns.chords, batch.columns.width), real_values("momenta", p, exact), 2)

        def mass(named: Named) -> complex | Varying:
            re, im = parts = squared_mass(named, values, exact, of_leg=named in self._legs.values())
            is_one = not exact and all(x is None or not x.ndim for x in parts)
            if is_one and cmath.isfinite(number := complex(re, 0 if im is None else im)):
                return number if number.imag else number.real
            return Varying(batch.add_further(parts) // 2, im is not None)

        def parameter(name: str) -> Any:
            x = in_doubles(name, values[name])
            return ByPoint(batch.add_further(complex_parts(name, x, False)), x.dtype) if x.ndim else x[()]

        diagrams = self._with_masses(tuple(map(mass, self._named))) if self._named else self._structure
        handed = {name: parameter(name) for name in values if for_numerator}
        return Call(
            batch, diagrams, NumeratorFunction(numerator, self._diagrams, handed) if numerator is not None else None
        )

    def _read(self, call: Call, tolerance: float, start: int, stop: int) -> NDArray[Any]:
        """These rows of the batch, if their momenta fit the legs."""
        batch, table = call.batch, call.batch.read(start, stop)
        p, further = (as_doubles(part(len(self._legs), table)) for part in (given_legs, further_columns))
        masses = leg_masses_at(call.diagrams.leg_masses, further)
        off_shell, imbalance, worst = misses(p, masses)
        if worst.max() <= CONSERVATION:
            return table
        if (off := imbalance > CONSERVATION).any():
            check_conservation(p[np.argmax(off)], f" at {batch.name_of(start + int(np.argmax(off)))}")
        if (off := off_shell > max(CONSERVATION, tolerance)).any():
            point, leg = map(int, np.argwhere(off)[0])
            name, mass2 = list(self._legs)[leg], masses[min(point, len(masses) - 1), leg]
            raise ValueError(
                f"momenta at {batch.name_of(start + point)} give the leg {name!r} the square "
                f"{p[point, leg] ** 2 @ [1, -1, -1, -1]:.9g}, but the plan states {mass2:.9g}; "
                "the momenta must be in the order of the plan's legs"
            )
        return table

    @accepts_dask
    def run(
        self,
        momenta: ArrayLike,
        mu2: ArrayLike = 1.0,
        *,
        parameters: Parameters | None = None,
        rtol: float = 1e-8,
        digits: int | None = None,
        shell_tolerance: float = SHELL_TOLERANCE,
        rescue: bool = True,
        scheduler: Scheduler | None = None,
        cache: Folder | None = None,
        fuse: bool = True,
    ) -> Results:
        """All tensors of all diagrams. `momenta` is (..., legs, 4), all incoming; the rest is as in `integral`.

        `parameters` gives each name that stands for a mass its value: a number, or an array with one for each point.
        """
        settings = checked_settings(rtol, digits, shell_tolerance, rescue, fuse).with_cache(cache)
        call = self._call(momenta, mu2, parameters, None, settings)
        results, report = self._tensors(call, settings, scheduler)
        warn(call.batch, report, settings, FOR_A_PLAN)
        return results

    def _tensors(self, call: Call, settings: Settings, scheduler: Scheduler | None) -> tuple[Results, Report]:
        check_scheduler(scheduler)
        (batch, diagrams, _), read = call, partial(self._read, call, settings.shell_tolerance)
        values, report = run(diagrams, read, batch.count, settings, scheduler)
        origin = Origin(batch, settings, diagrams, frozenset(report.reused_nodes), self._names, self._written)
        results = LoopResults(origin, diagrams.plan, values, report)
        return Results(self, results.stats, results, origin), report

    @accepts_dask
    def amplitude(
        self,
        momenta: ArrayLike,
        numerator: Numerator,
        mu2: ArrayLike = 1.0,
        *,
        parameters: Parameters | None = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        digits: int | None = None,
        shell_tolerance: float = SHELL_TOLERANCE,
        rescue: bool = True,
        scheduler: Scheduler | None = None,
        cache: Folder | None = None,
    ) -> Amplitude:
        """The sum of all diagrams, each with its numerator. The tensors never leave the tasks.

        `numerator(momenta, diagram)` gets a chunk of momenta, (points, legs, 4), and returns a polynomial in
        `loopdag.k` of shape (points, ...); further axes, such as helicities, pass on to the result. `rtol` holds
        for the sum. An amplitude that is zero cannot meet it: `atol` is the absolute error that is also accepted.
        A numerator with a third argument, `parameters`, gets their values at its chunk. The rest is as in `run`.
        """
        if not callable(numerator):
            raise TypeError(f"numerator is {numerator!r:.80}; it must be a function of (momenta, diagram)")
        settings = checked_settings(rtol, digits, shell_tolerance, rescue).with_cache(cache)
        call, atol = self._call(momenta, mu2, parameters, numerator, settings), real_number("atol", atol, 0, math.inf)
        amplitude, report = self._amplitude(call, atol, settings, scheduler)
        warn(call.batch, report, settings, FOR_A_PLAN)
        return amplitude

    def _amplitude(
        self, call: Call, atol: float, settings: Settings, scheduler: Scheduler | None
    ) -> tuple[Amplitude, Report]:
        check_scheduler(scheduler)
        (batch, diagrams, numerator), read = call, partial(self._read, call, settings.shell_tolerance)
        assert numerator is not None
        fits = partial(check_memory, f"the amplitudes of {batch.count:,} points")
        fields, report = amplitudes(
            Contraction(diagrams, numerator, atol), read, batch.count, settings, scheduler, fits
        )
        stats = stats_of(batch, report, counts_that_ran(report.graphs(diagrams.plan)))
        return amplitude_of(fields, batch.shape, settings.digits, stats), report
