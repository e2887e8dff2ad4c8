"""The components of a symmetric tensor in four dimensions, each stored once."""

from __future__ import annotations

from functools import cache
from itertools import combinations_with_replacement

Indices = tuple[int, ...]


@cache
def components(rank: int) -> tuple[Indices, ...]:
    return tuple(combinations_with_replacement(range(4), rank))


@cache
def positions(rank: int) -> dict[Indices, int]:
    return {indices: k for k, indices in enumerate(components(rank))}


def without(indices: Indices, index: int) -> Indices:
    at = indices.index(index)
    return indices[:at] + indices[at + 1 :]


@cache
def splittings(rank: int) -> tuple[tuple[int, int, tuple[tuple[int, int, int], ...]], ...]:
    """Each component as T mu: (mu, position of T, and (nu, how often T has it, position of T without nu)).

    Any index can play mu. The rarest leaves the fewest distinct nu, and so the shortest sums.
    """
    result = []
    for indices in components(rank):
        mu = min(indices, key=indices.count)
        T = without(indices, mu)
        rest = tuple((nu, T.count(nu), positions(rank - 2)[without(T, nu)]) for nu in sorted(set(T)))
        result.append((mu, positions(rank - 1)[T], rest))
    return tuple(result)
