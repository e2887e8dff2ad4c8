"""What is snapped onto a shell, what is not, and when that warns."""

import numpy as np
import phase_space
import pytest
from kinematic_points import assert_same, distance, stacked

import loopdag
from loopdag import Diagram, Plan, looptools

TOP, HIGGS = 173.0**2, 125.0**2
BLURRED = "last digit of the momenta"


def legs(region, depth, final=(0, 0, 0), count=4, sqrt_s=1000.0):
    return phase_space.momenta(region, depth, count, sqrt_s, final)


def loop(p, vertices=None):
    return phase_space.chords(p, vertices or [[leg] for leg in range(p.shape[1])]).astype(float)


def invariant(p):
    """Of the last two legs, which are massless, from their angle."""
    a, b = p[:, -1], p[:, -2]
    return (a[:, 0] * b[:, 0] * ((a[:, 1:] / a[:, :1] - b[:, 1:] / b[:, :1]) ** 2).sum(axis=1)).astype(float)


@pytest.mark.parametrize("depth", [1e-6, 1e-10, 1e-13])
@pytest.mark.filterwarnings(f"ignore:.*{BLURRED}")
def test_a_collinear_pair_keeps_its_angle(depth):
    p = legs("collinear", depth, (0, 0, 0))
    box = loopdag.integral(loop(p, [[0, 1], [2], [3], [4]]), np.zeros(4), 0)
    s = ((p[:, 2] + p[:, 3]) ** 2 @ [1, -1, -1, -1]).astype(float)
    assert np.allclose(box.pole2[:, 0] * s * invariant(p), 2, rtol=1e-14 / depth**0.5, atol=0)


@pytest.mark.filterwarnings(f"ignore:.*{BLURRED}")
def test_a_plan_with_stated_masses_does_not_snap_a_merged_pair():
    p = legs("collinear", 1e-14)
    plan = Plan(dict.fromkeys(range(5), 0.0), [Diagram([[0, 1, 2], [3, 4]], [0, 0], 0)])
    bubble = plan.run(p.astype(float))[0]
    assert np.allclose(bubble.finite[:, 0].real, 2 - np.log(invariant(p)), rtol=1e-7, atol=0)


@pytest.mark.slow
def test_exactly_parallel_legs_have_a_light_like_sum():
    q = [[0, 0, 0, 0], [0.3, 0.1, 0.2, 0.2], [0.9, 0.3, 0.6, 0.6], [5, 1, 0, 2]]
    assert_same(*(loopdag.integral(q, [1, 1, 1, 1], 2, rtol=rtol) for rtol in (1e-8, 1e-13)))
    assert loopdag.integral(q, [1, 1, 1, 1], 0).graph.number_of_nodes() < 10  # no quadrature for that triangle


def test_a_leg_well_above_rounding_is_snapped_with_a_warning():
    q = np.array([[0, 0, 0, 0], [1 + 5e-15, 0, 0, 1], [0.5, 0.75, 0, 0.25]])
    with pytest.warns(loopdag.OnShellWarning, match="more than rounding"):
        snapped = loopdag.integral(q, np.zeros(3), 0)
    assert snapped.pole1 != 0
    loopdag.integral(q, np.ones(3), 0)  # nothing depends on it


@pytest.mark.slow
def test_two_shells_within_reach_warn_unless_the_masses_are_stated():
    p = legs("flat", 1, (HIGGS, HIGGS), sqrt_s=173e7).astype(float)
    with pytest.warns(loopdag.OnShellWarning, match="second shell"):
        loopdag.integral(loopdag.chords(p), [TOP] * 4, 0)
    box = Diagram(range(4), [TOP] * 4, 0)
    with pytest.warns(loopdag.OnShellWarning, match="second shell"):
        Plan(4, [box]).run(p)
    s, t = ((p[:, 1] + p[:, k]) ** 2 @ [1, -1, -1, -1] for k in (0, 2))
    got = Plan({0: 0.0, 1: 0.0, 2: HIGGS, 3: HIGGS}, [box]).run(p)[0]
    assert np.allclose(got.finite[:, 0], loopdag.D0(0, 0, HIGGS, HIGGS, s, t, *[TOP] * 4).finite, rtol=1e-7, atol=0)


@pytest.mark.slow
def test_a_very_soft_leg_warns_only_where_its_rounding_matters():
    p = legs("soft", 1e-10)
    with pytest.warns(loopdag.AccuracyWarning, match=BLURRED) as caught:
        loopdag.integral(loop(p), np.zeros(5), 0)
    assert len(caught) == 1
    with pytest.warns(loopdag.AccuracyWarning, match=BLURRED):
        Plan(dict.fromkeys(range(5), 0.0), [Diagram(range(5), [0] * 5, 0)]).run(p.astype(float))
    loopdag.integral(loop(p), np.zeros(5), 0, rtol=1e-3)
    loopdag.integral(loop(p), [TOP] * 5, 0)
    loopdag.integral(loop(legs("collinear", 1e-10)), np.zeros(5), 0)


@pytest.mark.slow
def test_a_large_batch_may_have_a_light_leg_by_chance():
    q = loop(legs("flat", 1, count=5000), [[0], [1], [2], [3, 4]])
    q[0] = loop(legs("collinear", 2e-6, count=1), [[0], [1], [2], [3, 4]])[0]
    loopdag.integral(q, np.zeros(4), 0)
    with pytest.warns(loopdag.OnShellWarning):
        loopdag.integral(q[0], np.zeros(4), 0)
    with pytest.warns(loopdag.OnShellWarning):
        loopdag.integral(q.astype(np.float32), np.zeros(4), 0)


@pytest.mark.slow
def test_a_cache_does_not_lend_the_moves_of_a_merged_pair(tmp_path):
    q, mass2 = loop(legs("collinear", 1e-9)), np.array([0, 0, TOP, 0, 0])
    with pytest.warns(loopdag.OnShellWarning):
        loopdag.integral(q[:, :4], mass2[:4], 0, cache=tmp_path)
    assert_same(loopdag.integral(q, mass2, 0, cache=tmp_path), loopdag.integral(q, mass2, 0))


@pytest.mark.slow
def test_a_cache_does_not_change_a_box_of_coarse_momenta(tmp_path):
    q = loop(legs("flat", 1, (0, 0))).round(2)
    cached, fresh = (loopdag.integral(q, [TOP] * 4, 3, shell_tolerance=1e-3, cache=x) for x in (tmp_path, None))
    assert_same(cached, fresh)


@pytest.mark.parametrize(("a", "b", "mu2"), [(1, 1, 1), (2, 2, 3), (1.5, 2.5, 0.5), (173, 4.75, 1)])
def test_coefficients_that_converge_on_the_coulomb_threshold(a, b, mu2):
    point, (La, Lb) = (a * a, (a + b) ** 2, b * b, 0, a * a, b * b), np.log([a * a / mu2, b * b / mu2])
    with pytest.warns(loopdag.AccuracyWarning, match="Coulomb"):
        found = looptools.Cget(*point, mu2=mu2)
    assert {name for name, x in found.items() if np.isfinite(x)} == {name for name in found if "00" in name}
    assert looptools.C0i("cc00", *point, mu2=mu2) == pytest.approx(3 / 4 - (a * La + b * Lb) / 4 / (a + b), rel=1e-14)
    assert looptools.C0i("cc00", *point, part="pole1") == 1 / 4
    if a == b:
        assert found["cc001"] == pytest.approx(-2 / 9 + La / 12, rel=1e-14)
        assert found["cc0000"] == pytest.approx(a * a * (13 / 288 - La / 48), rel=1e-14)


@pytest.mark.slow
def test_values_on_the_coulomb_threshold_continue_those_below_it():
    def both(s):
        box = looptools.D0i("dd00", 1, s, 0, -3, 4, -2, 0, 1, 4, 4)
        return [box, looptools.C0i("cc0012", 1, s, 4, 0, 1, 4), looptools.C0i("cc002", 1, s, 4, 0, 1, 4)]

    assert both(9) == pytest.approx(both(9 - 1e-12), rel=1e-5)


def test_a_pair_just_above_its_threshold_has_a_value():
    p = legs("threshold", 1e-14, (TOP, TOP))
    with pytest.warns(loopdag.AccuracyWarning, match=BLURRED):
        triangle = loopdag.integral(loop(p, [[2], [0, 1], [3]]), [0, TOP, TOP], 0, rtol=1e-10)
    coulomb = np.pi / (4 * TOP * 1e-7)
    assert distance(abs(triangle.pole1[:, None]), np.full((4, 1, 1), coulomb)).max() < 1e-3
    assert np.isfinite(stacked(triangle)).all()
