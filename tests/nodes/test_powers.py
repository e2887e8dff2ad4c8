"""Raised lines and other dimensions, against mass derivatives, direct integration and closed forms."""

from fractions import Fraction
from math import factorial, prod

import mpmath
import numpy as np
import pytest

import loopdag

METRIC = np.array([1.0, -1, -1, -1])
CHORDS = np.array([[0, 0, 0, 0], [4, 8, -2, 1], [-2, 3, 9, 2], [1, -4, 2, 7], [3, 1, -6, 5], [-1, 6, 4, -7]]) / 8
MASS2 = np.array([1.0, 1.5, 2.25, 1.25, 1.75, 2.5])
FLAT = np.array([[0, 0, 0, 0], [2, 4, 0, 0], [1, 0, 4, 0], [3, 4, 4, 0]]) / 8  # the last is the sum of two


def parts(result):
    return np.array([result.finite, result.pole1, result.pole2])


def assert_close(ours, expected, rtol=1e-8):
    assert abs(ours - expected).max() <= rtol * abs(np.asarray(expected)).max()


def direct(q, mass2, powers, shift):
    """Ranks 0 and 1 of a finite integral with M^2 > 0, by Gauss's rule on the simplex."""
    n, total = len(q), sum(powers)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    x, w = np.ones((1, 1)), np.ones(1)
    for _ in range(n - 1):
        t, left = np.tile((nodes + 1) / 2, len(x)), np.repeat(x, len(nodes), axis=0)
        w = np.outer(w, weights / 2).ravel() * left[:, -1]
        x = np.column_stack([left[:, :-1], left[:, -1] * t, left[:, -1] * (1 - t)])
    Y = mass2[:, None] + mass2 - (q[:, None] - q) ** 2 @ METRIC
    j = total - 2 - shift
    w = w * (x ** (np.array(powers) - 1)).prod(axis=1) / (np.einsum("pi,ij,pj->p", x, Y, x) / 2) ** j
    w *= (-1) ** total * factorial(j - 1) / prod(factorial(p - 1) for p in powers)
    return w.sum(), w @ x @ q


@pytest.mark.slow
@pytest.mark.parametrize(
    ("powers", "shift"),
    [
        ((3,), 0),
        ((2, 3), 1),
        ((2, 1, 1), 0),
        ((2, 2, 3), 2),
        ((1, 1, 1, 1), 1),
        ((1, 3, 1, 2), 0),
        ((2, 1, 2, 1), 3),
        ((1, 2, 1, 1, 1), 0),
        ((1, 3, 1, 2, 1), 0),
    ],
)
def test_direct_integration(powers, shift):
    n = len(powers)
    result = loopdag.integral(CHORDS[:n] + 0.25, MASS2[:n], 1, powers=powers, shift=shift)
    for rank, expected in enumerate(direct(CHORDS[:n] + 0.25, MASS2[:n], powers, shift)):
        assert_close(result.at_rank(rank).finite, expected)


@pytest.mark.slow
@pytest.mark.parametrize(("powers", "shift"), [((1, 2, 1, 2), 0), ((1, 2, 1, 2), 2), ((1, 1, 1, 1), 1)])
def test_zero_gram_determinant_needs_no_more_digits(powers, shift):
    result = loopdag.integral(FLAT, MASS2[:4], 1, powers=powers, shift=shift)
    for rank, expected in enumerate(direct(FLAT, MASS2[:4], powers, shift)):
        assert_close(result.at_rank(rank).finite, expected)
    assert "multiprecision" not in result.stats.stages


def mass_derivative(q, mass2, line, rank, **options):
    """By a rule of fourth order, whose own error is about 1e-10."""
    step = 2.0**-9
    masses = mass2 + step * np.outer([-2, -1, 1, 2], np.arange(len(q)) == line)
    values = parts(loopdag.integral(q, masses, rank, rtol=1e-11, **options))
    return np.einsum("s,psc->pc", np.array([1, -8, 8, -1]) / (12 * step), values)


LIGHT_LIKE = loopdag.chords([[2, 0, 0, 2], [2, 0, 0, -2], [-2, -1.2, 0, -1.6], [-2, 1.2, 0, 1.6]])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "mass2", "line", "rank", "options"),
    [
        (CHORDS[:2], MASS2[:2], 0, 3, {"shift": 2}),
        (CHORDS[:3], MASS2[:3], 1, 3, {"shift": 1}),
        (LIGHT_LIKE, MASS2[:4] - 0.25j, 2, 3, {}),
        (LIGHT_LIKE, np.array([0, 0, 1.5, 0]), 2, 2, {}),  # collinear poles
        (FLAT, MASS2[:4], 3, 3, {}),
        (CHORDS[:4], MASS2[:4], 0, 2, {"ktilde2": 2}),
        (CHORDS[:5], MASS2[:5], 4, 2, {}),
        (CHORDS, MASS2, 2, 0, {}),
    ],
)
def test_a_squared_line_is_a_mass_derivative(q, mass2, line, rank, options):
    powers = 1 + (np.arange(len(q)) == line)
    result = loopdag.integral(q, mass2, rank, powers=powers, **options)
    assert_close(parts(result), mass_derivative(q, mass2, line, rank, **options), 3e-8)


def test_a_line_given_twice_among_six_is_a_squared_line():
    twice = [0, 1, 1, 2, 3, 4]
    result = loopdag.integral(CHORDS[twice], MASS2[twice], 0)
    assert_close(result.finite, direct(CHORDS[:5], MASS2[:5], (1, 2, 1, 1, 1), 0)[0])


def laurent(function):
    """The finite part and two poles of function(eps) / r_Gamma, from a circle around 0."""
    circle = [mpmath.expjpi(mpmath.mpf(k) / 8) / 50 for k in range(16)]
    gamma = mpmath.gamma
    values = [function(e) * gamma(1 - 2 * e) / (gamma(1 - e) ** 2 * gamma(1 + e)) for e in circle]
    return np.array([complex(sum(v * e**k for v, e in zip(values, circle)) / 16) for k in range(3)])


def massless_triangle(powers, shift, eps):
    """With (q_0 - q_2)^2 = -16 as its only scale."""
    (a, b, c), half, gamma = powers, 2 + shift - eps, mpmath.gamma
    j = a + b + c - half
    ratio = gamma(j) * gamma(a - j) * gamma(c - j) / (gamma(a) * gamma(c) * gamma(a + b + c - 2 * j))
    return (-1) ** (a + b + c) * ratio * 16**-j


ONE_SCALE = [[0, 0, 0, 0], [2, 0, 0, 2], [0, 0, 0, 4]]


@pytest.mark.slow
@pytest.mark.parametrize(("powers", "shift"), [((1, 2, 1), 0), ((2, 1, 3), 0), ((1, 2, 1), 1), ((1, 1, 1), 3)])
def test_massless_triangle_keeps_its_regulated_value(powers, shift):
    result = loopdag.integral(ONE_SCALE, [0, 0, 0], 0, powers=powers, shift=shift)
    assert_close(parts(result)[:, 0], laurent(lambda eps: massless_triangle(powers, shift, eps)))


@pytest.mark.parametrize(("powers", "p"), [((1, 2, 1), 1), ((1, 3, 1), 2), ((2, 2, 2), 2)])
def test_ktilde2_meets_the_infrared_poles_of_raised_lines(powers, p):
    result = loopdag.integral(ONE_SCALE, [0, 0, 0], 0, powers=powers, ktilde2=p)
    expected = laurent(lambda eps: (-1) ** p * mpmath.rf(-eps, p) * massless_triangle(powers, p, eps))
    assert_close(parts(result)[:, 0], expected)


def test_massless_box_with_a_squared_line():
    q = LIGHT_LIKE
    squared = loopdag.integral(q, [0] * 4, 1, powers=[2, 1, 1, 1])
    # 2 k.q_1 = c_0 - c_1, as q_0 = 0 and q_1 is light-like.
    box = parts(loopdag.integral(q, [0] * 4, 0))
    triangle = parts(loopdag.integral(q[[0, 2, 3]], [0] * 3, 0, powers=[2, 1, 1]))
    assert_close(2 * parts(squared) @ (METRIC * q[1]), (box - triangle)[:, 0])
    # The derivative by s squares lines 0 and 2 in six dimensions.
    s, t, step = 16, -14.4, 2.0**-6
    boxes = parts(loopdag.D0(0, 0, 0, 0, s + step * np.array([-2, -1, 1, 2]), t, 0, 0, 0, 0, rtol=1e-13))
    derivative = boxes @ np.array([1, -8, 8, -1]) / (12 * step)
    assert_close(parts(loopdag.integral(q, [0] * 4, 0, powers=[2, 1, 2, 1], shift=1))[:, 0], derivative)


def test_tadpole_in_eight_dimensions():
    result = loopdag.integral([[0, 0, 0, 0]], [3], 0, mu2=2, shift=2, digits=25)
    assert abs(result.uv[0] - Fraction(9, 2)) < 1e-24
    with mpmath.workdps(30):
        assert abs(result.finite[0] - 4.5 * (mpmath.mpf(11) / 6 - mpmath.log(1.5))) < 1e-24


def test_powers_of_one_are_the_plain_integral():
    plain = loopdag.integral(CHORDS[:3], MASS2[:3], 1)
    assert (loopdag.integral(CHORDS[:3], MASS2[:3], 1, powers=[1, 1, 1]).finite == plain.finite).all()


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (5, {"shift": 1}, "six-dimensional pentagon is a new function"),
        (3, {"shift": -1}, "shift is -1"),
        (3, {"shift": 1, "ktilde2": 1}, "shift=0 only"),
        (3, {"powers": [1, 2]}, "3 whole numbers"),
        (3, {"powers": 2}, "3 whole numbers"),
        (3, {"powers": [1, -1, 1]}, r"powers\[1\] is -1"),
        (3, {"powers": [1, 1.5, 1]}, r"powers\[1\] is 1.5"),
        (3, {"powers": [5, 5, 5]}, "at most 11"),
    ],
)
def test_refusals(n, options, message):
    with pytest.raises(ValueError, match=message):
        loopdag.integral(CHORDS[:n], MASS2[:n], 0, **options)


def test_a_power_of_zero_leaves_a_line_out():
    q, mass2 = np.arange(20.0).reshape(5, 4) ** 2 % 7, np.array([1, 2 - 1j, 3, 4, 5])
    s, kept = ((q[:, None] - q) ** 2) @ [1, -1, -1, -1], [0, 1, 3]
    want = loopdag.integral(q[kept], mass2[kept], 2, powers=[1, 2, 1], shift=1)
    for invariants in (None, s):
        found = loopdag.integral(q, mass2, 2, powers=[1, 2, 0, 1, 0], shift=1, invariants=invariants)
        assert np.allclose([found.finite, found.uv], [want.finite, want.uv], rtol=1e-12)
    nothing = loopdag.integral([q, q], mass2, 2, powers=[0] * 5)
    assert nothing.finite.shape == (2, 10) and not np.any(
        [nothing.finite, nothing.pole1, nothing.error[:, None] + nothing.uv]
    )
