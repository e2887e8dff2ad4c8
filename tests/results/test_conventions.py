"""Other normalisations, against the Gamma functions that define them."""

from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import gmpy2
import mpmath
import numpy as np
import pytest
from mpmath import euler, exp, gamma, pi

import loopdag

# What stands in front of the integral over d^d k, at mu = 1.
MEASURES = {
    "looptools": lambda e: gamma(1 - 2 * e) / (gamma(1 - e) ** 2 * gamma(1 + e) * 1j * pi ** (2 - e)),
    "collier": lambda e: 1 / (gamma(1 + e) * 1j * pi ** (2 - e)),
    "msbar": lambda e: exp(euler * e) / (1j * pi ** (2 - e)),
    "paper": lambda e: 1 / (1j * pi ** (2 - e)),
    "denner": lambda e: (2 * pi) ** (2 * e) / (1j * pi**2),
    "feyncalc": lambda e: 1 / (1j * pi**2),
    "textbook": lambda e: 1 / (2 * pi) ** (4 - 2 * e),
}
CHORDS = np.array([[0, 0, 0, 0], [2, 0, 0, 2], [0, 0, 0, 4.0]])  # two light-like legs, and s = -16


def massless_triangle(name):
    """The finite part and both poles."""

    def times_eps_squared(e):
        bare = -1j * pi ** (2 - e) * gamma(1 + e) * gamma(1 - e) ** 2 / gamma(1 - 2 * e) * 16 ** (-1 - e)
        return MEASURES[name](e) * bare

    return mpmath.taylor(times_eps_squared, 0, 2)[::-1]


@pytest.mark.parametrize("name", MEASURES)
def test_double_pole_in_every_normalisation(name):
    result = loopdag.C0(0, 0, -16, 0, 0, 0).in_convention(name)
    with mpmath.workdps(30):
        expected = massless_triangle(name)
        miss = max(abs(a - b) for a, b in zip((result.finite, result.pole1, result.pole2), expected))
        assert miss <= result.error * max(map(abs, expected))
    assert result.error < 1e-13


def test_digits_survive():
    result = loopdag.C0(0, 0, -16, 0, 0, 0, digits=40).in_convention("textbook")
    with mpmath.workdps(60):
        assert abs(result.finite / massless_triangle("textbook")[0] - 1) < 1e-39
    assert result.error < 1e-39


def test_uv_pole_and_every_rank():
    ours = loopdag.integral(CHORDS, [0, 0, 0], 2)
    theirs = ours.in_convention("Textbook")
    np.testing.assert_allclose(theirs.uv, 1j / (16 * np.pi**2) * ours.uv, rtol=1e-15)
    np.testing.assert_array_equal(theirs.at_rank(0).finite, ours.at_rank(0).in_convention("textbook").finite)
    assert theirs.full().finite.shape == (4, 4)


def test_converting_commutes_with_contracting():
    result, v = loopdag.integral(CHORDS, [0, 0, 0], 1), [1, 2, 3, 4]
    first, second = result.in_convention("denner").contract(v), result.contract(v).in_convention("denner")
    assert abs(first.finite - second.finite) <= first.absolute_error + second.absolute_error < 1e-12
    assert abs(second.finite - result.contract(v).finite) > 0.1


def test_zero_stays_exact_and_a_flagged_point_stays_flagged():
    with pytest.warns(loopdag.AccuracyWarning):
        result = loopdag.B0([0, np.nan, 1], 0, 0)
    error = result.in_convention("paper").error
    assert error[0] < 1e-14 and error[1] == np.inf and error[2] < 1e-13
    assert loopdag.A0(0).in_convention("paper").error == 0


def test_lazy_results_stay_lazy():
    s = np.array([-16.0, 3, 5])
    lazy = loopdag.integral(da.from_array(s[:, None, None] * CHORDS, chunks=2 * (2,) + (4,)), [0, 0, 0], 1)
    converted, eager = lazy.in_convention("paper"), loopdag.integral(s[:, None, None] * CHORDS, [0, 0, 0], 1)
    assert isinstance(converted.finite, da.Array)
    np.testing.assert_array_equal(converted.finite.compute(), eager.in_convention("paper").finite)
    np.testing.assert_array_equal(converted.error.compute(), eager.in_convention("paper").error)


def test_unknown_name_lists_the_known():
    with pytest.raises(ValueError, match="'collier'"):
        loopdag.A0(1).in_convention("colier")


def precise_results():
    triangle = loopdag.C0(0, 0, -16, 0, 0, 0, digits=40)
    plan = loopdag.Plan(2, [loopdag.Diagram(range(2), [1, 2], 1)])
    amplitude = plan.amplitude([[3, 0, 0, 1], [-3, 0, 0, -1]], lambda p, _: loopdag.k[0] + p[:, 0, 0], digits=310)
    return triangle, amplitude, loopdag.B0("1/3", 1, 2, digits=310)


def converted(results):
    return [(x.finite, x.pole1, x.error) for result in results for x in (result, result.in_convention("textbook"))]


def test_no_global_precision_is_read_or_set(monkeypatch):
    want = converted(precise_results())
    with mpmath.workdps(60):
        pole1 = want[0][1] - (mpmath.log(4 * pi) - euler) / 16  # the double pole is -1/16
        assert abs(want[1][1] * 16 * pi**2 - 1j * pole1) < 1e-39
    with mpmath.workprec(3), gmpy2.context(precision=3), monkeypatch.context() as patch:
        for name in ("prec", "dps"):
            patch.setattr(type(mpmath.mp), name, property(getattr(type(mpmath.mp), name).fget))
        results = precise_results()
        with ThreadPoolExecutor(4) as threads:
            found = [converted(results), *threads.map(converted, [results] * 8)]
    assert all(own == want for own in found)
