"""Error bounds, the stages of rescue, more digits, and points where the integral does not exist."""

import warnings
from fractions import Fraction
from unittest import mock

import mpmath
import numpy as np
import pytest
from kinematic_points import assert_same, distance, generic, physical, stacked

import loopdag
from loopdag import looptools
from loopdag.scheduler import rescue


def nearly_flat_box(gaps):
    q = np.array([[0, 0, 0, 0], [5.0, 2, 1, 0.5], [1.5, 4, 3, 1.5], [0, 0, 0, 0]]) * np.ones((len(gaps), 1, 1))
    q[:, 3] = (q[:, 1] + q[:, 2]) / 2 + np.multiply.outer(gaps, [0.25, -1, 0.5, 0.75])
    return q, [8.25, 6.5, 9.75, 7.5]


@pytest.mark.slow
def test_each_point_goes_only_as_far_as_it_must():
    result = loopdag.integral(*nearly_flat_box([1, 2.0**-11, 2.0**-18, 0]), 4, rtol=1e-11)
    assert result.stats.stages == {"double": 4, "without_gram": 1, "double_double": 2}
    assert (result.stats.rescued, result.stats.flagged) == (3, 0)
    precise = loopdag.integral(*nearly_flat_box([1, 2.0**-11, 2.0**-18, 0]), 4, digits=17)
    assert np.all(distance(stacked(result), stacked(precise).astype(complex)) <= result.error + 2e-16)


def test_without_rescue_the_error_is_honest_and_one_warning_counts_the_points():
    q, mass2 = nearly_flat_box(2.0 ** -np.arange(17))
    with pytest.warns(loopdag.AccuracyWarning) as caught:
        plain = loopdag.integral(q, mass2, 4, rescue=False)
    assert len(caught) == 1
    assert f"{np.sum(plain.error > 1e-8)} of 17 points" in str(caught[0].message)
    assert caught[0].filename == __file__
    true = distance(stacked(plain), stacked(loopdag.integral(q, mass2, 4, rtol=1e-14)))
    assert np.nanmax(true) > 1e-6
    assert np.all((true <= plain.error) | (plain.error == np.inf))


@pytest.mark.slow
@pytest.mark.parametrize("mass2", [np.zeros(5), np.full(5, 3.0), [0, 4 - 0.1j, 0, 2 - 0.2j, 1]])
def test_bounds_hold_over_phase_space(mass2):
    q = physical(5, 1500)
    assert_same(loopdag.integral(q, mass2, 4), loopdag.integral(q, mass2, 4, rtol=1e-14))


def test_a_rescue_takes_only_the_bits_that_it_lacks():
    q, mass2 = nearly_flat_box([2.0**-10])
    loose, tight = (loopdag.integral(q, mass2, 4, rtol=rtol) for rtol in (1e-9, 1e-13))
    assert loose.stats.stages == tight.stats.stages == {"double": 1, "double_double": 1}
    assert 1e-12 < loose.error < 1e-9
    assert_same(loose, tight)


@pytest.mark.slow
def test_no_flatness_falls_between_the_compiled_stages():
    t = 36 * (1 + 2.0 ** -np.arange(4, 50))  # the Gram determinant vanishes at t = 36
    with mock.patch.object(rescue.Solver, "solve", side_effect=AssertionError):
        errors = looptools.Dget(0, 0, 0, 0, -36, t, 8, 6, 9, 7, rank=4, rtol=1e-14, part="error")
    assert max(map(np.max, errors.values())) <= 1e-14


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "mass2"),
    [
        (np.zeros((4, 4)), [1, 2, 3, 4]),
        (np.zeros((4, 4)), [2, 2, 0, 5]),
        (np.zeros((6, 4)), [2, 2, 2, 5, 5, 1]),
        ([[0, 0, 0, 0], [2, 0, 0, 2], [4, 0, 0, 0], [2, 0, 0, 2]], [3, 3, 3, 3]),
        ([[0, 0, 0, 0], [2.5, 0, 0, 2.5], [5, 0, 0, 0], [2.5, 0, 0, 2.29**0.5]], [3, 3, 3, 3]),
        ([[0, 0, 0, 0], [2, 0, 0, 0], [2, 0, 0, 0]], [0, 4, 4]),
    ],
)
def test_common_degenerate_points_stay_in_doubles(q, mass2):
    assert set(loopdag.integral(q, mass2, min(len(q), 4)).stats.stages) <= {"double", "without_gram"}


@pytest.mark.slow
def test_a_zero_gram_determinant_stays_compiled_at_a_tight_tolerance():
    assert "multiprecision" not in loopdag.integral(*nearly_flat_box([0]), 4, rtol=1e-13).stats.stages


@pytest.mark.slow
def test_a_planar_pentagon_needs_no_rescue_and_is_the_limit_of_the_master_formula():
    q, mass2 = generic(5, count=1, seed=2)
    planar, near = (q * [1, 1, height, 1] for height in (0, 1e-13))
    result = loopdag.integral(planar, mass2, 5)
    assert result.stats.stages == {"double": 1}
    assert_same(result, loopdag.integral(near, mass2, 5, method="paper", rtol=1e-12), slack=1e-12)


@pytest.mark.parametrize("momentum", [-1025, -1030, -1060])
@pytest.mark.parametrize("scale", [-1074, -1050])
def test_subnormal_momenta_keep_their_ratio_to_mu(momentum, scale):
    result = loopdag.integral([[0, 0, 0, 0], [0, 2.0**momentum, 0, 0]], [0, 0], 0, mu2=2.0**scale)
    assert result.finite[0] == pytest.approx(2 + (scale - 2 * momentum) * np.log(2), rel=1e-13)


def test_a_rank_that_is_exactly_zero_has_no_error():
    assert not loopdag.integral(np.zeros((3, 4)), [1, 2, 3], 1).finite.any()
    symmetric = loopdag.integral([[1, 2, 0, 3], [-1, -2, 0, -3]], [2, 2], 1)
    assert not stacked(symmetric).any()
    assert symmetric.error == symmetric.at_rank(0).error


@pytest.mark.slow
@pytest.mark.parametrize(
    "singular",
    [
        lambda **k: loopdag.C0(4, 16, 4, 0, 4, 4, **k),  # Coulomb
        lambda **k: loopdag.integral([[0, 0, 0, 0], [0.1, 0, 0, 0], [-0.1, 0, 0, 0]], [0, 0.1**2, 0.1**2], 1, **k),
        lambda **k: loopdag.D0(0, 0, 0, 0, 5, 0, 0, 0, 0, 0, **k),  # massless, forward
        lambda **k: loopdag.C0(3, 3, 3, 1, 1, 1, **k),  # M^2 touches zero in the middle of the simplex
        lambda **k: loopdag.D0(*[Fraction(8)] * 6, 3, 3, 3, 3, **k),  # likewise
    ],
)
@pytest.mark.parametrize("digits", [None, 10])
def test_singular_points_have_no_value(singular, digits):
    with pytest.warns(loopdag.AccuracyWarning):
        result = singular(digits=digits)
    assert result.error == np.inf
    assert all(map(mpmath.isnan, np.ravel(result.finite).tolist()))


@pytest.mark.slow
def test_digits_take_exact_inputs_and_leave_mpmath_alone():
    bubble = loopdag.B0("1/3", Fraction(1, 10), "0.1-0.01j", mu2="0.7", digits=60)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(70):
        p2, m1, m2 = mpmath.mpf(1) / 3, mpmath.mpf("0.1"), mpmath.mpc("0.1", "-0.01")
        M2 = lambda x: (1 - x) * m1 + x * m2 - x * (1 - x) * p2  # noqa: E731
        want = -mpmath.quad(lambda x: mpmath.log(M2(x) / mpmath.mpf("0.7")), np.linspace(0, 1, 9))
        assert abs(bubble.finite - want) < 1e-60


def test_a_hundred_digits_of_a_box_at_zero_momenta_and_nearby():
    with mpmath.workdps(120):
        assert abs(loopdag.D0(0, 0, 0, 0, 0, 0, 3, 3, 3, 3, digits=100).finite * 54 - 1) < 1e-100
        triangle = loopdag.C0(0, 0, -1, 1, 1, 1, digits=100).finite  # -2 asinh(1/2)^2
        assert abs(triangle + 2 * mpmath.asinh(mpmath.mpf(1) / 2) ** 2) < 1e-100


@pytest.mark.slow
def test_tensors_to_more_digits_are_consistent_on_shell():
    q = physical(5, 1)[0]
    default, paper = (loopdag.integral(q, [0] * 5, 2, digits=30, method=method) for method in ("default", "paper"))
    assert isinstance(default.finite[0], mpmath.mpc)
    assert max(abs(default.finite - paper.finite)) < 1e-29 * max(abs(default.finite))


def test_electron_masses_survive_at_a_tev():
    m2 = 0.000511**2
    p, _ = loopdag.rambo(50, 1000.0, [m2, m2], beam_mass2=[m2, m2], seed=4)
    q = loopdag.chords(p)
    s, t = 1e6, (q[:, 1] - q[:, 3]) ** 2 @ [1, -1, -1, -1]
    want = loopdag.D0(m2, m2, m2, m2, s, t, 0, m2, 0, m2)
    got = loopdag.integral(q, [0, m2, 0, m2], 0)
    assert np.allclose(got.pole1[:, 0], want.pole1, rtol=1e-9, atol=0)
    assert np.allclose(got.finite[:, 0], want.finite, rtol=1e-9, atol=0)


def test_rounded_momenta_warn_until_the_tolerance_is_raised():
    q = physical(5)
    rounded = q.round(9)
    with pytest.warns(loopdag.OnShellWarning, match="shell_tolerance"):
        loopdag.integral(rounded, np.zeros(5), 0)
    assert_same(
        loopdag.integral(rounded, np.zeros(5), 2, shell_tolerance=1e-8), loopdag.integral(q, np.zeros(5), 2), 1e-7
    )
    loopdag.integral(rounded, np.ones(5), 0)  # no pole depends on these legs, so there is no warning


@pytest.mark.parametrize("unit", [1e-15, 1e15])
def test_decimal_units(unit):
    q, mass2 = physical(5, final_mass2=[1.0, 0.0, 1.0]), np.array([0, 0, 0, 1.0, 1.0])
    a, b = loopdag.integral(q, mass2, 2, 2.0), loopdag.integral(q * unit, mass2 * unit**2, 2, 2 * unit**2)
    assert np.all(distance(stacked(b) * unit**4, stacked(a)) < 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-90, 1e90])
def test_a_result_outside_the_range_of_doubles_is_flagged(unit):
    q, mass2 = generic(4)
    with pytest.warns(loopdag.AccuracyWarning):
        result = loopdag.integral(q * unit, mass2 * unit**2, 0)
    assert np.all(result.error == np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.all(loopdag.integral(q[:1] * unit, mass2 * unit**2, 0, digits=10).error < 1e-10)


@pytest.mark.slow
def test_diagrams_that_differ_in_where_their_loop_starts_are_rescued_together():
    """The second box has the masses of the first, from its third line on and against its direction."""
    boxes = [loopdag.Diagram(range(4), [1, 1, 2, 3 - 1j], 1), loopdag.Diagram([0, 2, 1, 3], [2, 1, 1, 3 - 1j], 1)]
    p = loopdag.rambo(2, 9.0, [1.5, 2.5], beam_mass2=[0.3, 0.7], seed=2)[0]
    with mock.patch.object(rescue, "evaluate", wraps=rescue.evaluate) as evaluate:
        results = loopdag.Plan(4, boxes).run(p, rtol=1e-14)
    assert evaluate.call_count == 1
    for box, result in zip(boxes, results):
        want = loopdag.integral(loopdag.chords(p[:, box.legs]), box.mass2, 1, rtol=1e-13)
        assert np.all(distance(stacked(result), stacked(want)) < 1e-12)
