"""Every (n, R) against something that does not use the recursion's rules."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from kinematic_points import METRIC, PARTS, assert_same, distance, generic, physical, stacked

import loopdag
from loopdag import k


def simplex_rule(n, order):
    """Gauss-Legendre points of the cube, mapped onto the simplex."""
    t, w = np.polynomial.legendre.leggauss(order)
    x, rest, weight = [], np.ones(1), np.ones(1)
    for _ in range(n - 1):
        x = [np.repeat(column, order) for column in x] + [np.outer(rest, (t + 1) / 2).ravel()]
        weight, rest = np.outer(weight * rest, w / 2).ravel(), np.outer(rest, (1 - t) / 2).ravel()
    return np.stack([*x, rest], axis=-1), weight


def by_feynman_parameters(q, mass2, rank, z, mu2):
    """The finite part and the pole of the integral of (k.z)^rank."""
    n = len(q)
    x, weight = simplex_rule(n, 20 if n < 5 else 11)
    M2 = x @ mass2 - np.einsum("pi,ij,pj->p", x, (q[:, None] - q) ** 2 @ METRIC, x) / 2
    finite = pole = 0
    for pairs in range(rank // 2 + 1):
        ways = math.comb(rank, 2 * pairs) * math.prod(range(1, 2 * pairs, 2))
        term = (
            weight * (-1) ** n * ways * (-(z**2 @ METRIC) / 2) ** pairs * (x @ q @ (z * METRIC)) ** (rank - 2 * pairs)
        )
        if (j := 2 + pairs - n) < 0:
            finite += term @ M2**j * math.factorial(-j - 1)
        else:
            term = term * (-M2) ** j / math.factorial(j)
            finite += term @ (sum(1 / i for i in range(1, j + 1)) - np.log(M2 / mu2))
            pole += term.sum()
    return finite, pole


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rank"), [(1, 4), (2, 5), (3, 5), (4, 6), (5, 7), (6, 7)])
def test_direct_integration_far_below_all_thresholds(n, rank):
    random = np.random.default_rng(n)
    q, mass2, z = random.normal(size=(n, 4)) * [0.2, 0.5, 0.5, 0.5], random.uniform(4, 6, n), random.normal(size=4)
    result = loopdag.integral(q, mass2, rank, 2.5)
    for r in range(rank + 1):
        got = result.contract(k.dot(z) ** r)
        finite, pole = by_feynman_parameters(q, mass2, r, z, 2.5)
        assert abs(got.finite - finite) <= 1e-10 * abs(finite) + got.absolute_error
        assert abs(got.pole1 - pole) <= 1e-10 * abs(pole) + got.absolute_error
        assert got.uv == got.pole1


@pytest.mark.slow
@pytest.mark.parametrize("repeated", [(0, 0, 1, 2, 3), (0, 1, 1, 2, 3, 4), (0, 0, 1, 1, 2), (0, 0, 0, 1)])
@pytest.mark.parametrize("same_mass", [True, False])
def test_coinciding_chords_by_direct_integration(repeated, same_mass):
    random = np.random.default_rng(7)
    q, mass2, z = random.normal(size=(5, 4))[list(repeated)] / 3, random.uniform(4, 6, 6), random.normal(size=4)
    mass2 = mass2[list(repeated)] if same_mass else mass2[: len(q)]
    result = loopdag.integral(q, mass2, 3)
    assert "multiprecision" not in result.stats.stages
    for r in range(4):
        got, (finite, _) = result.contract(k.dot(z) ** r), by_feynman_parameters(q, mass2, r, z, 1.0)
        assert abs(got.finite - finite) <= 1e-10 * abs(finite) + got.absolute_error


@pytest.mark.slow
@pytest.mark.parametrize(("n", "rank"), [(3, 3), (4, 4), (5, 5), (6, 3), (7, 2), (8, 1)])
def test_contraction_with_a_chord_cancels_lines(n, rank):
    """2 k.(q_j - q_i) = c_i - c_j + f_j - f_i with f = q^2 - m^2, here with all IR poles."""
    q, mass2 = physical(max(n, 4), seed=n)[:, -n:], np.zeros(n)
    rest = k.dot([0.3, -1.0, 0.7, 0.2]) ** (rank - 1)
    whole, f = loopdag.integral(q, mass2, rank), q**2 @ METRIC
    without = [loopdag.integral(np.delete(q, s, axis=1), mass2[1:], rank - 1).contract(rest) for s in (0, 2)]
    left = whole.contract(rest * (2 * k.dot(q[:, 2] - q[:, 0]) - (f[:, 2] - f[:, 0])))
    for part in PARTS:
        gap = abs(getattr(left, part) - getattr(without[0], part) + getattr(without[1], part))
        assert np.all(gap <= left.absolute_error + sum(x.absolute_error + 1e-12 * abs(x.finite) for x in without))


@pytest.mark.slow
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_propagator_in_the_numerator_needs_the_extra_dimensions(n):
    q, mass2 = generic(n)
    z = np.array([1.0, 0.2, -0.4, 0.1])
    rest, rank = k.dot(z) ** (n - 1), n + 1
    four_dimensional = loopdag.integral(q, mass2, rank).contract(rest * ((k - q[:, 0]).dot(k - q[:, 0]) - mass2[0]))
    extra = loopdag.integral(q, mass2, n - 1, ktilde2=1).contract(rest)
    cancelled = loopdag.integral(q[:, 1:], mass2[1:], n - 1).contract(rest)
    assert np.all(abs(extra.finite) > 1e-5)
    gap = abs(four_dimensional.finite + extra.finite - cancelled.finite)
    assert np.all(gap <= four_dimensional.absolute_error + extra.absolute_error + cancelled.absolute_error)


def test_known_rational_terms():
    q, mass2 = generic(4, count=1)
    assert loopdag.integral(q[:, :3], mass2[:3], 0, ktilde2=1).finite == pytest.approx(-1 / 2)
    assert loopdag.integral(q, mass2, 0, ktilde2=2).finite == pytest.approx(-1 / 6)
    assert loopdag.integral(q, mass2, 0, ktilde2=1).finite == 0


@pytest.mark.slow
@pytest.mark.parametrize("massless", [True, False])
def test_both_pentagon_rules_agree(massless):
    q, mass2 = (physical(5, 40), np.zeros(5)) if massless else generic(5, 40)
    default, paper = (loopdag.integral(q, mass2, 5, method=method) for method in ("default", "paper"))
    assert_same(default, paper)
    assert "pentagon" in dict(default.graph.nodes(data="rule")).values()
    assert "pentagon" not in dict(paper.graph.nodes(data="rule")).values()


def test_shift_of_the_loop_momentum():
    (q, mass2), v, z = generic(4), np.array([0.5, 0.25, -1, 2]), np.array([1.0, 2, 3, 4])
    moved = loopdag.integral(q + v, mass2, 4).contract(k.dot(z) ** 4)
    fixed = loopdag.integral(q, mass2, 4).contract((k + v).dot(z) ** 4)
    assert np.all(abs(moved.finite - fixed.finite) <= moved.absolute_error + fixed.absolute_error)


def test_scaleless_integrals_vanish_but_keep_their_uv_pole():
    bubble = loopdag.integral([[0, 0, 0, 0], [1, 0, 0, 1]], [0, 0], 1)
    assert not bubble.finite.any()
    assert not bubble.pole1.any()
    assert bubble.uv.tolist() == [0.5, 0, 0, 0.5]
    assert (loopdag.A0(0).finite, loopdag.A0(0).error, loopdag.B0(0, 0, 0).uv) == (0, 0, 1)


def test_unpacking_is_symmetric_and_in_the_documented_order():
    result = loopdag.integral(*generic(4), 3)
    full = result.full()
    assert full.finite.shape == (3, 4, 4, 4)
    for indices in product(range(4), repeat=3):
        position = loopdag.components(3).index(tuple(sorted(indices)))
        assert np.array_equal(full.finite[(slice(None), *indices)], result.finite[:, position])
    assert full.at_rank(0).finite.shape == (3,)


def test_scalar_functions_are_the_rank_zero_integrals():
    q, mass2 = generic(4)
    s = {pair: (q[:, pair[0]] - q[:, pair[1]]) ** 2 @ METRIC for pair in combinations(range(4), 2)}
    box = loopdag.D0(s[0, 1], s[1, 2], s[2, 3], s[0, 3], s[0, 2], s[1, 3], *mass2)
    assert np.all(distance(np.stack([box.finite], -1)[:, None], stacked(loopdag.integral(q, mass2, 0))[:, :1]) < 1e-11)
