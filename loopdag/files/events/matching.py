"""Which particle of an event is which leg of a process."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import islice

from ..reshuffling import is_near
from ..rounded_points import Shells
from .hard_process import NO_MOTHER, HardProcess, Particle, square

MOST_CUTS = 2000  # steps in the search for the resonances that stand as legs; real events take a few dozen
SHOWN_CODES = 12

OTHER_NUMBER = "another number of particles"
OTHER_INCOMING = "other incoming particles"
OTHER_OUTGOING = "other outgoing particles"

Accepts = Callable[[int, int], bool]  # whether a leg takes a particle, both by their places


class OtherProcess(ValueError):
    """The event is sound, but it does not belong to the process. The message tells why, and `reason` in short."""

    def __init__(self, message: str, reason: str) -> None:
        super().__init__(message, reason)
        self.message, self.reason = message, reason


def _matching(legs: Sequence[int], particles: Sequence[int], accepts: Accepts) -> dict[int, int]:
    """Each leg takes the first free particle that it accepts, or else one whose leg can take another (Kuhn).

    It ends at the first leg that is left without.
    """
    owners: dict[int, int] = {}

    def place(leg: int, tried: set[int]) -> bool:
        for k in particles:
            if k not in owners and accepts(leg, k):
                owners[k] = leg
                return True
        for k in particles:
            if k not in tried and accepts(leg, k):
                tried.add(k)
                if place(owners[k], tried):
                    owners[k] = leg
                    return True
        return False

    all(place(leg, set()) for leg in legs)
    return {leg: k for k, leg in owners.items()}


@lru_cache(maxsize=256)
def _cuts(mothers: tuple[int, ...], size: int) -> list[list[int]]:
    """The sets of that size in which each resonance stands either itself or as its products, the deepest first."""
    products: dict[int, list[int]] = {}
    for k, mother in enumerate(mothers):
        products.setdefault(mother, []).append(k)

    def steps() -> Iterator[tuple[list[int], list[int]]]:
        stack = [(list[int](), products.get(NO_MOTHER, []))]
        while stack:
            kept, undecided = step = stack.pop()
            yield step
            if undecided and len(kept) + len(undecided) <= size:
                stack.append(([*kept, undecided[0]], undecided[1:]))
                if undecided[0] in products:
                    stack.append((kept, products[undecided[0]] + undecided[1:]))

    if len(found := list(islice(steps(), MOST_CUTS + 1))) > MOST_CUTS:
        raise ValueError(f"the resonances of the event can stand as legs in too many ways, over {MOST_CUTS}")
    return [sorted(kept) for kept, undecided in found if not undecided and len(kept) == size]


def _listed(codes: Sequence[int]) -> str:
    return " ".join(map(str, codes[:SHOWN_CODES])) + " ..." * (len(codes) > SHOWN_CODES)


@dataclass(frozen=True)
class Legs:
    """The legs of a process, as particles are matched with them."""

    shells: Shells
    pdg: tuple[tuple[int, ...], ...]  # for each leg, the codes that it takes; none for any

    @cached_property
    def masses(self) -> list[float | None]:
        return list(self.shells.legs.values())

    @cached_property
    def sides(self) -> list[list[int]]:
        """The incoming and the outgoing legs. Those that ask more of a particle come first, and so choose first."""
        order = sorted(range(len(self.pdg)), key=lambda j: len(self.pdg[j]) or 1e9 + (self.masses[j] is None))
        return [[leg for leg in order if self.shells.incoming[leg] == side] for side in (True, False)]

    def _assigned(self, legs: list[int], particles: Sequence[int], accepts: Accepts) -> dict[int, int] | None:
        """Legs without a code keep the order of their particles, if that will do."""
        if len(taken := _matching(legs, particles, accepts)) < len(legs):
            return None
        rest = sorted(leg for leg in legs if not self.pdg[leg])
        in_order = dict(zip(rest, sorted(taken[leg] for leg in rest)))
        return taken | in_order if all(map(accepts, in_order, in_order.values())) else taken

    def _unmatched(self, side: int, codes: list[int]) -> OtherProcess:
        legs = self.sides[side]
        taken = _matching(legs, range(len(codes)), lambda leg, k: not self.pdg[leg] or codes[k] in self.pdg[leg])
        leg = next(leg for leg in legs if leg not in taken)
        return OtherProcess(
            f"no particle is left for the leg {list(self.shells.legs)[leg]!r} with pdg = {list(self.pdg[leg])}, "
            f"as the {('incoming', 'outgoing')[side]} ones are {_listed(codes)}",
            (OTHER_INCOMING, OTHER_OUTGOING)[side],
        )

    def order_of(self, codes: list[int]) -> list[int]:
        """For the rows of a table, which do not say whether they are incoming: the row of each leg."""

        def accepts(leg: int, k: int) -> bool:
            return not self.pdg[leg] or codes[k] in self.pdg[leg]

        incoming, outgoing = self.sides
        beams_first = [list(range(len(incoming))), list(range(len(incoming), len(codes)))]
        for rows in (list(map(sorted, self.sides)), beams_first):
            first, second = (self._assigned(legs, own, accepts) for legs, own in zip(self.sides, rows))
            if first is not None and second is not None:
                return [k for _, k in sorted((first | second).items())]
        if (taken := self._assigned(incoming + outgoing, range(len(codes)), accepts)) is not None:
            return [k for _, k in sorted(taken.items())]
        side = int(self._assigned(incoming, sorted(incoming), accepts) is not None)
        raise self._unmatched(side, [codes[k] for k in sorted(self.sides[side])])

    def _side(
        self, legs: list[int], particles: list[Particle], largest: float, energy: float
    ) -> dict[int, Particle] | None:
        """By the masses as they are if possible, then by nearby ones, and last by the codes alone."""
        mothers, squares = tuple(p.mother for p in particles), [square(p.momentum) for p in particles]
        pdg, masses, reach = self.pdg, self.masses, self.shells.tolerance * largest

        def by_code(leg: int, k: int) -> bool:
            """A leg without a code knows a resonance only by its mass."""
            if pdg[leg]:
                return particles[k].code in pdg[leg]
            return k not in mothers or ((mass2 := masses[leg]) is not None and is_near(squares[k], mass2, energy))

        def nearly(leg: int, k: int) -> bool:
            mass2 = masses[leg]
            return by_code(leg, k) and (bool(pdg[leg]) or mass2 is None or is_near(squares[k], mass2, energy))

        def exactly(leg: int, k: int) -> bool:
            mass2 = masses[leg]
            fits = mass2 is None or abs(squares[k] - mass2) <= reach * abs(particles[k].momentum[0])
            return fits and by_code(leg, k)

        cuts = _cuts(mothers, len(legs))
        for accepts in (exactly, nearly, by_code):
            found = [(cut, taken) for cut in cuts if (taken := self._assigned(legs, cut, accepts)) is not None]
            if found:
                kinds = list(dict.fromkeys(_listed(sorted(particles[k].code for k in cut)) for cut, _ in found))
                if len(kinds) > 1 and any(k in mothers for k in found[0][0]):
                    raise ValueError(
                        f"the outgoing legs may be the particles {kinds[0]}, or {kinds[1]}, as a resonance can stand "
                        "for its decay products; give the legs their pdg in the process file"
                    )
                return {leg: particles[k] for leg, k in found[0][1].items()}
        return None

    def _difference(self, event: HardProcess) -> OtherProcess:
        """Why the outgoing particles do not match, or else the number of incoming ones."""
        mothers, wanted = tuple(p.mother for p in event.outgoing), list(map(len, self.sides))
        decayed = set(mothers)
        final = [p.code for k, p in enumerate(event.outgoing) if k not in decayed]
        if [len(event.incoming), len(final)] == wanted:
            return self._unmatched(1, final)
        codes = f"{_listed([p.code for p in event.incoming])} -> {_listed(final)}"
        could = len(event.incoming) == wanted[0] and _cuts(mothers, wanted[1])
        return OtherProcess(
            f"the event is {len(event.incoming)} -> {len(final)}, resonances left out, and the process is "
            f"{wanted[0]} -> {wanted[1]}; its particles are {codes}"
            + ", and the legs do not have the pdg or the mass of its resonances"
            * bool(could),
            OTHER_OUTGOING if could else OTHER_NUMBER,
        )

    def particles_of(self, event: HardProcess) -> list[Particle]:
        """One for each leg. Their masses may be off, which the check of the shells will say."""
        incoming, outgoing = self.sides
        if len(event.incoming) != len(incoming) or not _cuts(tuple(p.mother for p in event.outgoing), len(outgoing)):
            raise self._difference(event)
        largest = max(abs(p.momentum[0]) for p in event.incoming + event.outgoing)
        e, x, y, z = map(sum, zip(*(p.momentum for p in event.incoming)))
        energy = math.sqrt(abs(square((e, x, y, z))))
        if (first := self._side(incoming, event.incoming, largest, energy)) is None:
            raise self._unmatched(0, [p.code for p in event.incoming])
        if (second := self._side(outgoing, event.outgoing, largest, energy)) is None:
            raise self._difference(event)
        taken = first | second
        return [taken[leg] for leg in range(len(taken))]
