"""Symmetries and hostile numbers: each case agrees within the claimed errors, or is refused or flagged.

Inputs lie on a dyadic grid and the transformations are exact in doubles, so no slack is needed.
"""

import warnings

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from kinematic_points import assert_same, distance, stacked

import loopdag

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
# Null and time-like legs that meet the masses below, so that IR poles and coincidences are common.
LEGS = [
    (1, 0, 0, 1),
    (5, 3, 4, 0),
    (3, -2, 1, 2),
    (2, 0, 0, 0),
    (3, 1, 2, 0),
    (-7, 2, 3, 6),
    (0, 0, 0, 0),
    (1, 4, 0, 2),
]
MASSES = [0, 0, 4, 4, 2.25, 9 - 0.5j]


@st.composite
def diagrams(draw, most=4):
    n = draw(st.integers(2, most))
    legs = [np.array(draw(st.sampled_from(LEGS))) * draw(st.sampled_from([1, -1])) for _ in range(n - 1)]
    q = np.cumsum([draw(st.sampled_from(LEGS)), *legs], axis=0).astype(float)
    return q, np.array([draw(st.sampled_from(MASSES)) for _ in range(n)]), draw(st.integers(0, 2))


def integral(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", loopdag.AccuracyWarning)
        return loopdag.integral(*arguments, **options)


def both_exist(a, b):
    assert (a.error <= 1e-8) == (b.error <= 1e-8)
    assert a.error <= 1e-8 or (a.error == np.inf and np.isnan(a.at_rank(0).finite).all())
    return a.error <= 1e-8


@pytest.mark.slow
@quick
@given(diagrams(most=5), st.randoms(use_true_random=False))
def test_relabelling(diagram, random):
    q, mass2, rank = diagram
    order = random.sample(range(len(q)), len(q))
    a, b = integral(q, mass2, rank), integral(q[order], mass2[order], rank)
    if both_exist(a, b):
        assert_same(a, b)


@pytest.mark.slow
@quick
@given(diagrams(), st.integers(1, 3), st.sampled_from([2.0, 0.25]))
def test_boosts(diagram, axis, doppler):
    q, mass2, rank = diagram
    boost = np.eye(4)
    boost[0, 0] = boost[axis, axis] = (doppler + 1 / doppler) / 2
    boost[0, axis] = boost[axis, 0] = (doppler - 1 / doppler) / 2
    a, b = integral(q, mass2, rank), integral(q @ boost.T, mass2, rank)
    if both_exist(a, b):
        want = np.stack([a.full().finite, a.full().pole1, a.full().pole2])
        size = abs(stacked(a)).max() * doppler ** (rank if doppler > 1 else -rank)
        for index in range(1, rank + 1):
            want = np.moveaxis(np.tensordot(want, boost, (index, 1)), -1, index)
        got = np.stack([b.full().finite, b.full().pole1, b.full().pole2])
        assert abs(got - want).max() <= (a.error + 1e-15) * size + b.error * abs(stacked(b)).max()


@pytest.mark.slow
@quick
@given(diagrams(), st.sampled_from([2.0**-50, 2.0**50, 3.0, 5 * 2.0**-90]))
def test_scaling(diagram, unit):
    q, mass2, rank = diagram
    a, b = integral(q, mass2, rank, 3.0), integral(q * unit, mass2 * unit**2, rank, 3 * unit**2)
    if both_exist(a, b):
        assert distance(stacked(b) / unit ** (4 + rank - 2 * len(q)), stacked(a)) <= a.error + b.error + 5e-16


@pytest.mark.slow
@quick
@given(diagrams(), st.floats(1e-6, 1e6))
def test_dependence_on_mu(diagram, mu2):
    a, b, L = integral(*diagram), integral(*diagram, mu2), np.log(mu2)
    if both_exist(a, b):
        want = np.stack([a.finite + L * a.pole1 + L**2 / 2 * a.pole2, a.pole1 + L * a.pole2, a.pole2, a.uv])
        allowed = (a.error + 1e-15) * (1 + abs(L)) ** 2 * abs(stacked(a)).max() + b.error * abs(stacked(b)).max()
        assert abs(stacked(b) - want).max() <= allowed


hostile = st.one_of(st.floats(), st.sampled_from([0.0, 1.0, -1.0, 4.0, 1e-300, 1e300, 5e-324, 1 + 2**-52]))


@quick
@given(arrays(float, 3, elements=hostile), hostile)
@example(np.array([1e-200, 1e100, 1.0]), 1e-300)
@example(np.array([4.0, 1.0, 1.0]), 1.0)
@pytest.mark.slow
def test_hostile_bubbles(arguments, mu2):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = loopdag.B0(*arguments, mu2=mu2)
        except ValueError as fault:
            assert mu2 <= 0
            assert "mu2" in str(fault)
            return
    assert {w.category for w in caught} <= {loopdag.AccuracyWarning, loopdag.OnShellWarning}
    assert (result.error > 1e-8) == any(w.category is loopdag.AccuracyWarning for w in caught)
    if result.error <= 1e-8:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            precise = loopdag.B0(*arguments, mu2=mu2, digits=20)
        assert abs(result.finite - complex(precise.finite)) <= (result.error + 2e-16) * max(abs(result.finite), 1)
