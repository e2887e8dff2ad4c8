"""The screen of a process must not hide anything that the on-shell check of each diagram would find."""

import numpy as np
import phase_space
import pytest
from recorded import LISTS, Process

import loopdag
from loopdag import Diagram, Plan
from loopdag.inputs.arguments import checked_settings
from loopdag.scheduler.run import new_chunk

pytestmark = pytest.mark.slow

FINAL = [4.0, 4.0, 0.0, 0.0]
WIDE = 4 - 0.5j
DIAGRAMS = [
    Diagram([2, 4, 0, 1, 5, 3], [0, 4, 4, 4, 4, 4], 0),
    Diagram([0, 1, [2, 3], 4, 5], [0] * 5, 0),
    Diagram([0, 5, [1, 4], 2, 3], [0, 0, 0, 0, 4], 0),
    Diagram([2, [0, 1, 4, 5], 3], [0, 4, 4], 0),  # has a Coulomb threshold
    Diagram([[2, 5], [0, 1, 4], 3], [0, 4, 4], 0),
    Diagram([[0, 1], [2, 3], 4, 5], [WIDE, 4, WIDE, 1], 0),
    Diagram([5, [0, 1], [2, 3, 4]], [1, 2, 3], 0),  # only its chords tell that a leg is soft
    Diagram([[4, 5], [0, 1, 2, 3]], [0, 0], 0),
    Diagram([[0, 5], [1, 2, 3, 4]], [-1, 1e-7], 0),
    Diagram([5, [0, 1, 2, 3, 4]], [0, 1e-14], 0),
    Diagram([3, [0, 1, 2, 4, 5]], [0, 4 + 1e-12], 0),
    Diagram([2, [], [0, 1, 3, 4, 5]], [0, 4, 4], 0),
    Diagram([list(range(6))], [4], 0),
]
LEGS = {
    "stated": dict(enumerate([0.0, 0.0, *FINAL])),
    "some stated": dict(enumerate([0.0, None, 4.0, None, 0.0, None])),
    "none stated": 6,
}
OPTIONS = [(1e-8, 3e-14), (1e-13, 0.0), (1e-3, 1e-5)]  # rtol and shell_tolerance


def chunk_of(plan, p, rtol=1e-8, tolerance=3e-14, mu2=1.0):
    settings = checked_settings(rtol, None, tolerance)
    batch = plan._call(np.asarray(p, float), mu2, None, None, settings).batch
    return new_chunk(plan._structure, batch.read(0, batch.count), settings)


def findings(chunk, cases):
    flags = {flag: points.rows.tolist() for flag, points in chunk.report.findings.items()}
    no_value = [(diagram, rows.tolist()) for diagram, rows in chunk.no_value]
    return [(x.diagram, x.plan, x.rows.tolist()) for x in cases], flags, no_value, chunk.report.coulomb.rows.tolist()


def assert_hides_nothing(plan, p, *options):
    screened, plain = chunk_of(plan, p, *options), chunk_of(plan, p, *options)
    cases = [case for diagram in plain.plan.sources for case in plain.cases(diagram)]
    assert findings(screened, screened.all_cases()) == findings(plain, cases)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("legs", LEGS)
def test_in_the_corners_of_phase_space(legs, options):
    """Point by point, so that no other point raises the suspicion."""
    plan = Plan(LEGS[legs], DIAGRAMS)
    for region in ("soft", "collinear", "initial", "threshold"):
        for seed, depth in enumerate(10.0 ** -np.arange(2, 19)):
            assert_hides_nothing(plan, phase_space.momenta(region, depth, 1, 10.0, FINAL, seed), *options)


@pytest.mark.parametrize("options", OPTIONS)
def test_a_leg_without_a_mass_near_each_shell_and_threshold(options):
    masses = [(0, 0), (0, 4), (1, 4), (4, 4), (-1, 4), (-1, -4), (WIDE, 1)]
    diagrams = [Diagram([0, 1, 2], [a, b, 0], 0) for a, b in masses] + [Diagram([1, 0, 2], [0, 4, 4], 0)]
    off_shell, decay = Plan(3, diagrams), Plan({0: None, 1: 4.0, 2: 4.0}, diagrams)
    for square in (0, 1, 3, 4, 9, 16, -1):
        for s in square + np.outer([1, -1], [0, *10.0 ** -np.arange(3, 17)]).ravel():
            first, second = np.array([[(s + 4) ** 0.5, 0, 0, 2], [3, 1, 0, 0.5]])
            assert_hides_nothing(off_shell, [first, second, -first - second], *options)
            if s >= 16:
                total, across = np.array([[s**0.5, 0, 0, 0], [0, (s / 4 - 4) ** 0.5, 0, 0]])
                assert_hides_nothing(decay, [total, across - total / 2, -across - total / 2], *options)


@pytest.mark.parametrize("legs", LEGS)
def test_degenerate_points(legs):
    plan, flat = Plan(LEGS[legs], DIAGRAMS), loopdag.rambo(3, 10.0, FINAL, seed=1)[0]
    beams, at_rest = [[5, 0, 0, 5], [5, 0, 0, -5]], [[-2, 0, 0, 0]] * 2
    forward = [*beams, *at_rest, [-3, 0, 0, -3], [-3, 0, 0, 3]]
    zero_legs = [*beams, [-5, -4, -2, -1], [-5, 4, 2, 1], [0] * 4, [0] * 4]
    for p in (forward, zero_legs, [forward, *flat, zero_legs]):
        assert_hides_nothing(plan, p)
    for bad in (np.nan, np.inf):
        assert_hides_nothing(plan, flat, 1e-8, 3e-14, [1, bad, 1])
        for leg in (0, 5):
            p = flat.copy()
            p[1, leg, 2] = bad
            assert_hides_nothing(plan, p)


def test_stated_legs_at_a_threshold_and_at_any_scale():
    triangle = Diagram([1, 0, 2], [0, 4, 4], 0)
    assert_hides_nothing(Plan({0: 16.0, 1: 4.0, 2: 4.0}, triangle), [[4, 0, 0, 0], [-2, 0, 0, 0], [-2, 0, 0, 0]])
    plan, p = Plan(dict.fromkeys(range(6), 0.0), DIAGRAMS), loopdag.rambo(1, 10.0, [0.0] * 4, seed=1)[0]
    for exponent in (*range(-300, 301, 20), *range(-12, 13)):
        assert_hides_nothing(plan, p * 10.0**exponent)
    assert_hides_nothing(plan, 0 * p)
    for mass2 in 10.0 ** -np.arange(10, 18):
        light = Plan({0: mass2, 1: 1.0, 2: 3.0}, Diagram([0, [1, 2]], [0, 0], 0))
        assert_hides_nothing(light, [[1, 0, 0, 1], [1, 0, 0, 0], [-2, 0, 0, -1]])


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.stem)
def test_flat_points_of_real_processes_raise_no_suspicion(path):
    process = Process.read(path)
    plan, p = process.plan(), process.momenta(200)
    chunk = chunk_of(plan, p)
    assert not chunk.legs.diagrams.screen.suspects(chunk.table, chunk.settings.limits)
    assert_hides_nothing(plan, p)
