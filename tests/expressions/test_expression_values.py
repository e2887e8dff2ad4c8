"""Expressions in Passarino-Veltman functions, against their closed forms."""

import pickle

import mpmath
import networkx as nx
import numpy as np
import pytest
import xarray as xr
from mpmath import asin, log, mpf, pi, quad, sqrt

import loopdag
from loopdag import looptools as lt
from loopdag.looptools import evaluate


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(80):
        yield


def assert_within_error(result, want, rtol=1e-8):
    for found, error, true in zip(np.ravel(result.finite), np.ravel(result.error), want, strict=True):
        assert abs(found - true) <= error * abs(true) and error <= rtol


def test_a_pole_times_d_minus_four_is_finite():
    result = evaluate("(D - 4) B0[s, m^2, m^2]", s=1.0, m=2.0)
    assert [result.finite, result.pole1, result.pole2, result.uv] == [-2, 0, 0, 0]


@pytest.mark.slow
def test_the_vacuum_polarisation():
    """As FeynCalc gives it, with D in the denominator. Its pole is UV, and its value at s = 0 is a logarithm."""
    text = "(((D - 2)*s + 4*m^2)*B0[s, m^2, m^2] - 2*(D - 2)*A0[m^2])/((D - 1)*s)"
    m, s = 0.000510999, np.array([-1e3, -1e-6, -1e-13, 1e-20, 3e-7])
    result = evaluate(text, s=s, m=m, mu2=2.0)
    want = [
        quad(lambda x, s=s: -4 * x * (1 - x) * log((mpf(m) ** 2 - x * (1 - x) * s) / 2), [0, 1e-9, 1e-5, 0.5])
        for s in s
    ]
    assert_within_error(result, [2 * x for x in want])
    assert np.allclose([result.pole1, result.uv], 2 / 3, rtol=1e-7)


TRIANGLE = "C0[0, 0, mH^2, m^2, m^2, m^2]"
TOP = f"-4 m^2/mH^2 (2 + (4 m^2 - mH^2) {TRIANGLE})"
W = f"2 + 12 m^2/mH^2 + 12 m^2 (2 m^2/mH^2 - 1) {TRIANGLE}"
TOP_IN_D = f"-4 m^2/mH^2 (2 (4 - D)/(D - 2) B0[mH^2, m^2, m^2] + (8 m^2/(D - 2) - mH^2) {TRIANGLE})"


@pytest.mark.parametrize(("text", "limit"), [(TOP, -4 / 3), (TOP_IN_D, -4 / 3), (W, 7)])
def test_higgs_to_photons_down_to_a_very_heavy_loop(text, limit):
    """Neither mass has a square in doubles, and that rounding is amplified by m^2/mH^2."""
    m, higgs = 80.379, 80.379 * np.sqrt([30.1, 2.4, 1e-2, 1e-4, 1e-6, 1e-8, 1e-12])
    result, want = evaluate(text, m=m, mH=higgs), []
    for tau in (4 * mpf(m) ** 2 / mpf(x) ** 2 for x in higgs):
        f = (
            asin(1 / sqrt(tau)).conjugate() ** 2
            if tau > 1
            else -((log((1 + sqrt(1 - tau)) / (1 - sqrt(1 - tau))) - 1j * pi) ** 2) / 4
        )
        want.append(2 + 3 * tau + 3 * tau * (2 - tau) * f if text == W else -2 * tau * (1 + (1 - tau) * f))
    assert_within_error(result, want)
    assert result.finite[-1] == pytest.approx(limit) and 0 < result.stats.rescued < len(higgs)


def test_g_minus_two():
    vertex = "{m^2, 0, m^2}, {0, m^2, m^2}, PaVeAutoOrder -> True, PaVeAutoReduce -> {True, f[x, y]}]"
    terms = " + ".join(f"{x}, {vertex}" for x in ["PaVe[1", "PaVe[2", "PaVe[1, 1", "2 PaVe[2, 1", "PaVe[2, 2"])
    assert_within_error(evaluate(f"m^2/Pi ({terms})", m=0.000510999), [1 / (2 * pi)])
    assert_within_error(evaluate(f"m^2/Pi ({terms})", m="0.511", digits=40), [1 / (2 * pi)], 1e-40)


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("-2^2 + 2^-1 2^3^2 / 4 x", lambda x: -4 + 64 * x),
        ("1.5*^-3 (* a (* nested *) comment *) x - - .5`20. +\n 2/3", lambda x: mpf("0.0015") * x + 0.5 + mpf(2) / 3),
        ("Log[-x] Sqrt[-x] + I EulerGamma", lambda x: log(-x) * sqrt(-x) + 1j * mpmath.euler),
        ("Log[(Sqrt[1 - 1/x] - 1)/(Sqrt[1 - 1/x] + 1)]", lambda x: log((sqrt(1 - 1 / x) - 1) / (sqrt(1 - 1 / x) + 1))),
        (
            "(-x)^(1/3) + (1 + I x)^(20 x) + x^(-3/2)",
            lambda x: (-x) ** (1 / mpf(3)) + (1 + 1j * x) ** (20 * x) + x**-1.5,
        ),
        ("Exp[10^-9 x] - 1", lambda x: mpmath.expm1(x / 10**9)),
        ("(1 + x 10^-40) - 1", lambda x: x / mpf(10) ** 40),
        ("(x 10^-200)^2 10^300 10^100", lambda x: x**2),
        ("((2 Pi x)^(4 - D) - 1)/(4 - D)", lambda x: log(2 * pi * x)),
        ("(Sqrt[x D] - 2 Sqrt[x] + Log[D/4])/(D - 4)", lambda x: (sqrt(x) + 1) / 4),
    ],
)
@pytest.mark.parametrize("digits", [None, 30])
def test_arithmetic_is_that_of_mathematica(text, want, digits):
    if "/(4 - D)" in text or "/(D - 4)" in text:  # the pole is zero within the error
        assert abs(evaluate(text, x=1.7, digits=digits).pole1) < 1e-25
    assert_within_error(evaluate(text, x=1.7, digits=digits), [want(mpf(1.7))], 10.0 ** -(digits or 8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "want"),
    [
        (
            "A00[a] + B1[s, a, b] + DB0[s, a, b]",
            lambda p: lt.A00(2, **p) + lt.B1(9, 2, 3 - 1j, **p) + lt.DB0(9, 2, 3 - 1j, **p),
        ),
        ("C0i[cc12, 0, 0, s, 0, 0, 0]", lambda p: lt.C0i("cc12", 0, 0, 9, 0, 0, 0, **p)),
        ("2 C0[0, 0, s, 0, 0, 0] - B11[s, 0, 0]", lambda p: 2 * lt.C0(0, 0, 9, 0, 0, 0, **p) - lt.B11(9, 0, 0, **p)),
        (
            "PaVe[0, 0, {1, 2, 3, 4, s, -7}, {a, b, 5, 6}] + C0i[cc1, -7, 3, 2, b, 6, 5] + PaVe[1, {s}, {5, a}]",
            lambda p: (
                lt.D0i("dd00", 1, 2, 3, 4, 9, -7, 2, 3 - 1j, 5, 6, **p)
                + lt.C0i("cc1", -7, 3, 2, 3 - 1j, 6, 5, **p)
                + lt.B1(9, 5, 2, **p)
            ),
        ),
    ],
)
def test_each_function_is_that_of_looptools(text, want):
    result = evaluate(text, {"a": 2, "b": 3 - 1j}, s=9, mu2=5, unused=1)
    for part in ("finite", "pole1", "pole2", "uv"):
        assert getattr(result, part) == pytest.approx(want({"part": part, "mu2": 5}), rel=1e-12)
    assert evaluate(text, a=2, b=3 - 1j, s=9, mu2=5, part="pole1") == result.pole1


def test_a_double_pole_meets_the_second_order_of_its_factor():
    c, found = loopdag.C0(0, 0, -3, 0, 0, 0), evaluate("C0[0, 0, -3, 0, 0, 0]/(D - 3)")  # 1 + 2 eps + 4 eps^2
    assert found.finite == pytest.approx(c.finite + 2 * c.pole1 + 4 * c.pole2)


def test_integrals_share_one_graph():
    whole = evaluate("C0[1, 2, s, 3, 4, m^2] + C0i[cc1, 1, 2, s, 3, 4, m m]", s=9, m=3)
    more = evaluate("C0[1, 2, s, 3, 4, m^2] + C0i[cc1, 1, 2, s, 3, 4, m m] + B0[s, m^2, 3] + A0[7]", s=9, m=3)
    assert more.stats.nodes == whole.stats.nodes + 1
    assert nx.is_directed_acyclic_graph(pickle.loads(pickle.dumps(more)).graph)
    assert more.stats.computed == len(more.graph)


def test_a_rounded_argument_at_a_threshold_is_seen():
    """(a + b)^2 is the threshold, which the rounded arguments miss by a rounding: an error of 1e-8."""
    a, b = np.linspace(1.1, 1.9, 5), mpf(0.7)
    want = [2 - (x * log(x**2) + b * log(b**2)) / (x + b) for x in map(mpf, a)]
    assert_within_error(evaluate("B0[(a + b)^2, a^2, b^2]", a=a, b=0.7, rtol=1e-11), want, 1e-11)


def test_a_leg_that_is_on_shell_in_doubles_stays_so_in_the_rescue():
    result = evaluate("DB0[s, 0, m^2] + 10^20 (A0[m^2] - m^2 (B0[0, m^2, m^2] + 1))", s=0.3**2, m=0.3)
    assert result.pole1 == pytest.approx(-1 / (2 * 0.3**2)) and result.stats.rescued == 1


def test_arrays_broadcast_and_a_bad_point_stands_alone():
    s, m = xr.DataArray([1.0, np.nan, 0], dims="s"), xr.DataArray([1.0, 2, 3], dims="m")
    with pytest.warns(loopdag.AccuracyWarning, match="6 of 9 points"):
        result = evaluate("B0[s, m, m]/s", s=s, m=m)
    assert np.allclose(result.finite[0], lt.B0(1, m, m)) and (result.error[1:] == np.inf).all()
    assert evaluate("B0[s, 1, 1]", s=[]).finite.shape == (0,)


def test_a_zero_is_flagged_unless_atol_allows_it():
    text = "2 B1[s, 1, 1] + B0[s, 1, 1]"
    with pytest.warns(loopdag.AccuracyWarning):
        assert evaluate(text, s=3).error == np.inf
    result = evaluate(text, s=3, atol=1e-12)
    assert abs(result.finite) < 1e-12 and result.stats.rescued == 0


def test_a_value_outside_the_range_of_doubles_is_flagged():
    with pytest.warns(loopdag.AccuracyWarning, match="2 of 3 points"):
        assert list(evaluate("x^400", x=[1e-10, 2, 1e10]).error < 1e-8) == [False, True, False]


def test_the_cache_is_shared_with_looptools(tmp_path):
    lt.C0i("cc1", 1, 2, 3, 4, 5, 6, digits=40, cache=tmp_path)
    stats = evaluate("2 C0i[cc1, 1, 2, 3, 4, 5, 6]", digits=20, cache=tmp_path).stats
    assert stats.computed == 0 < stats.reused
