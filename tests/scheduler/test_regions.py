"""Random diagrams, walked into the corners of phase space."""

import warnings
from typing import NamedTuple

import numpy as np
import phase_space
import pytest

import loopdag
from loopdag import looptools

TOP, HIGGS, W = 173.0**2, 125.0**2, 80.4**2 - 80.4j * 2.1
LIMITS = (*phase_space.REGIONS, "heavy", "boosted")
PARTS = ("finite", "pole1", "pole2", "uv")


class Walk(NamedTuple):
    chords: np.ndarray  # at each depth
    mass2: np.ndarray
    rank: int


def random_walk(limit, seed, depths, most_lines=6, highest_rank=3):
    rng = np.random.default_rng([seed, LIMITS.index(limit)])
    count = int(rng.integers(3 if limit in ("soft", "collinear", "planar") else 2, 5))
    heavy = [[], [HIGGS], [TOP, TOP]][rng.integers(limit == "threshold", 3 if count > 2 or limit == "threshold" else 2)]
    final = [TOP] * count if limit == "threshold" and rng.random() < 0.5 else (heavy + [0.0] * count)[:count]
    order = rng.permutation(count + 2) if rng.random() < 0.4 else np.roll(np.arange(count + 2), rng.integers(6))
    lines = min(count + 2 - rng.choice(3, p=[0.6, 0.3, 0.1]), most_lines)
    vertices = np.split(order, np.sort(rng.choice(np.arange(1, count + 2), max(lines, 3) - 1, replace=False)))
    choices = [[0], [TOP], [0, TOP], [0, W], [TOP, HIGGS, W, 0], TOP * (1 + 1e-5 * rng.random(3))][rng.integers(6)]
    mass2 = np.tile(rng.choice(np.array(choices, complex), len(vertices)), (len(depths), 1))
    q = []
    for masses, depth in zip(mass2, depths):
        sqrt_s = 173 / depth**0.5 + 1000 if limit == "boosted" else 1000.0
        q.append(phase_space.chords(phase_space.momenta(limit, depth, 1, sqrt_s, final, seed), vertices)[0])
        masses *= 30 / depth if limit == "heavy" else 1
    return Walk(np.array(q, float), mass2, int(rng.integers(min(len(vertices), highest_rank) + 1)))


def true_errors(result, precise, rank):
    """Of each point, in its worst rank."""
    worst = 0
    for k in range(rank + 1):
        got, want = (np.hstack([getattr(x.at_rank(k), part) for part in PARTS]) for x in (result, precise))
        largest = abs(want).max(axis=1).astype(float)
        worst = np.maximum(worst, abs(got - want).max(axis=1).astype(float) / np.where(largest, largest, 1))
    return worst


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("limit", LIMITS)
def test_no_point_lies_outside_its_bound(limit, seed):
    q, mass2, rank = random_walk(limit, seed, [1e-2, 1e-5, 1e-8, 1e-11], most_lines=5 + (seed == 0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*last digit of the momenta")
        warnings.simplefilter("ignore", loopdag.OnShellWarning)
        result, precise = (loopdag.integral(q, mass2, rank, 1e4, digits=digits) for digits in (None, 20))
    assert (true_errors(result, precise, rank) <= result.error).all()


def assert_stage_within_bound(stage, q, mass2, rank, **options):
    result, precise = (loopdag.integral([q], mass2, rank, 3.0, digits=digits, **options) for digits in (None, 20))
    assert set(result.stats.stages) == {"double", stage}
    assert true_errors(result, precise, rank) <= result.error


OFF_SHELL = np.array(
    [[0, 0, 0, 0], [5, 2, 1, 0.5], [1.5, 4, 3, 1.5], [-2, 1, 0.25, 3], [1, -1, 2, 2], [3, 1, -2, 0.75]]
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mass2", "rank", "scale", "options"),
    [
        ([1, 1, 1, 1], 4, 1e-5, {}),
        ([1, 1.0005, 0.9999, 1], 4, 4e-3, {}),  # near the end of the series' range
        ([1, 2, 3 - 0.25j, 0], 3, 1e-4, {}),
        ([1, 1 + 1e-9, 5, 5], 2, 1e-7, {"powers": [2, 1, 1, 1]}),
        ([2, 3, 2], 3, 1e-4, {"shift": 3}),
        ([2, 2, 2, 2, 2], 5, 2e-3, {}),
        ([2, 2, 2, 7, 7, 2], 2, 1e-4, {}),
    ],
)
def test_small_momenta(mass2, rank, scale, options):
    assert_stage_within_bound("small_momenta", OFF_SHELL[: len(mass2)] * scale, mass2, rank, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "mass2", "rank"),
    [
        (OFF_SHELL * [1, 1, 0, 1], [3, 4, 5, 6, 7, 8], 2),  # planar
        ([[0, 0, 0, 0], [5, 0, 0, 5], [0, 0, 0, 8], [5, 0, 0, 3]], [3] * 4, 3),  # gg -> HH, forward
        ([[0, 0, 0, 0], [5, 0, 0, 5], [10, 0, 0, 0], [2, 0, 0, 2]], [3] * 4, 0),  # collinear: 0 / 0 by structure
    ],
)
def test_dependent_lines(q, mass2, rank):
    assert_stage_within_bound("dependent_lines", q, mass2, rank)


@pytest.mark.slow
def test_a_zero_gram_determinant_within_a_pentagon_needs_no_more_digits():
    q = np.vstack([OFF_SHELL[:4], OFF_SHELL[1] / 2])
    stages = loopdag.integral(q, [3, 4, 5, 6, 7], 3).stats.stages
    assert "without_gram" in stages
    assert "double_double" not in stages


def test_small_momenta_in_the_looptools_form():
    """To second order in s and t, from the Feynman parameters."""
    s, t = 1e-6, -3e-7
    want = 1 / 6 + (s + t) / 60 + (s * s + t * t) / 420 + s * t / 840
    assert looptools.Dget(0, 0, 0, 0, s, t, 1, 1, 1, 1)["dd0"] == pytest.approx(want, rel=1e-15)
