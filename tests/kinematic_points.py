"""Points and comparisons that several test modules use."""

import numpy as np

import loopdag

PARTS = ("finite", "pole1", "pole2", "uv")
METRIC = np.array([1.0, -1, -1, -1])


def generic(n, count=3, seed=0):
    """Off-shell chords, none of them zero, and distinct masses."""
    random = np.random.default_rng(seed)
    return random.normal(size=(count, n, 4)) * [3, 1, 1, 1], random.uniform(0.5, 3, n)


def physical(n, count=3, seed=0, final_mass2=None):
    return loopdag.chords(loopdag.rambo(count, 10.0, final_mass2 or [0.0] * (n - 2), seed=seed)[0])


def stacked(result):
    return np.stack([getattr(result, part) for part in PARTS], axis=-2)


def distance(got, want):
    """Of two arrays (..., parts, components): the largest deviation over the largest entry."""
    largest = abs(want).max(axis=(-2, -1))
    return abs(got - want).max(axis=(-2, -1)) / np.where(largest > 0, largest, 1)


def assert_same(a, b, slack=0.0):
    """Within the errors that the two results claim, at every rank."""
    for rank in range(min(a.rank, b.rank) + 1):
        x, y = a.at_rank(rank), b.at_rank(rank)
        assert np.all(distance(stacked(x), stacked(y)) <= x.error + y.error + slack), f"rank {rank}"
