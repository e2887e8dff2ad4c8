"""Bad input gets an error that names it, and odd but meaningful input just works."""

import numpy as np
import pytest
from kinematic_points import generic, stacked

import loopdag

Q, MASS2 = generic(3)


@pytest.mark.parametrize(
    ("changed", "kind", "message"),
    [
        ({"chords": Q[..., :3]}, ValueError, r"chords has shape \(3, 3, 3\)"),
        ({"chords": [[0, 0, 0, 0], [1, 2]]}, ValueError, "chords .* same length"),
        ({"chords": Q + 1j}, TypeError, r"chords\[0, 0, 0\] .* real"),
        ({"chords": None}, ValueError, "chords"),
        ({"chords": np.zeros((9, 4)), "mass2": np.ones(9)}, ValueError, "9 lines"),
        ({"mass2": [1, 2]}, ValueError, r"mass2 has shape \(2,\)"),
        ({"mass2": np.ones((2, 3))}, ValueError, "mass2 has points of shape"),
        ({"mass2": [1, 1, 2 + 1j]}, ValueError, r"mass2\[2\] .* m\^2 - i m Gamma"),
        ({"mass2": ["1", "1", "2"]}, TypeError, "mass2 .* digits="),
        ({"mass2": [1, None, 2]}, TypeError, r"mass2\[1\] is None"),
        ({"mass2": ["1", "one", "2"], "digits": 20}, ValueError, r"mass2\[1\] is 'one'"),
        ({"mass2": ["1", "1e999999999", "2"], "digits": 20}, ValueError, "exponent"),
        ({"rank": -1}, ValueError, "rank is -1"),
        ({"rank": 1.5}, ValueError, "rank is 1.5"),
        ({"rank": 9}, ValueError, "rank is 9; .* 0 to 8"),
        ({"rank": 10**400}, ValueError, "rank is"),
        ({"rank": "2"}, TypeError, "rank is '2'"),
        ({"mu2": 0}, ValueError, "mu2 is 0"),
        ({"mu2": [1, -1, 1]}, ValueError, r"mu2\[1\] is -1"),
        ({"rtol": 1e-16}, ValueError, "rtol .* digits="),
        ({"rtol": float("nan")}, ValueError, "rtol is nan"),
        ({"digits": 10**6}, ValueError, "digits is 1000000"),
        ({"method": "fast"}, ValueError, "method is 'fast'"),
        ({"scheduler": "gpu"}, ValueError, "scheduler is 'gpu'"),
        ({"shell_tolerance": -1}, ValueError, "shell_tolerance is -1"),
        ({"cache": 3}, TypeError, "cache is 3"),
        ({"invariants": np.zeros((2, 2))}, ValueError, "invariants has shape"),
        ({"invariants": np.triu(np.ones((3, 3)), 1)}, ValueError, "symmetric"),
        ({"invariants": 1 - np.eye(3)}, ValueError, "invariants at point 0 are not those of the chords"),
        ({"chords": np.broadcast_to(Q[0], (10**12, 3, 4))}, ValueError, "GB of memory"),
    ],
)
def test_refusals(changed, kind, message):
    with pytest.raises(kind, match=message):
        loopdag.integral(**({"chords": Q, "mass2": MASS2, "rank": 1} | changed))


def test_refusals_of_the_other_functions():
    with pytest.raises(ValueError, match=r"momenta\[1\] sum to .* outgoing"):
        loopdag.chords([[[1, 0, 0, 1], [-1, 0, 0, -1]], [[1, 0, 0, 1], [1, 0, 0, 1]]])
    with pytest.raises(ValueError, match=r"m2 is .* positive imaginary"):
        loopdag.B0(1, 1, 1 + 1j)
    with pytest.raises(ValueError, match="rank is 2"):
        loopdag.integral(Q, MASS2, 1).at_rank(2)
    with pytest.raises(ValueError, match="sqrt_s is 3"):
        loopdag.rambo(1, 3, [4, 4])


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("where", ["chords", "mass2", "mu2"])
def test_a_point_that_is_not_finite_leaves_the_others_alone(bad, where):
    arguments = {"chords": Q.copy(), "mass2": np.tile(MASS2, (3, 1)), "mu2": np.ones(3)}
    clean = loopdag.integral(rank=2, **arguments)
    arguments[where].reshape(3, -1)[1, -1] = bad
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 3"):
        result = loopdag.integral(rank=2, **arguments)
    assert result.error[1] == np.inf
    assert np.isnan(stacked(result)[1]).all()
    assert np.array_equal(stacked(result)[::2], stacked(clean)[::2])


@pytest.mark.parametrize("digits", [None, 20])
def test_an_empty_batch(digits):
    result = loopdag.integral(np.zeros((2, 0, 3, 4)), MASS2, 2, digits=digits)
    assert (result.finite.shape, result.error.shape, result.stats.computed) == ((2, 0, 10), (2, 0), 0)
    assert loopdag.B0([], 1, 1, digits=digits).finite.shape == (0,)
    assert loopdag.chords(np.zeros((0, 4, 4))).shape == (0, 4, 4)


def test_any_kind_of_array_gives_the_same_bits_and_stays_unchanged():
    q = (Q * 4).round()
    want = stacked(loopdag.integral(q, [1.0, 2.0, 3.0], 2))
    frozen = q.copy()
    frozen.flags.writeable = False
    for variant in (q.tolist(), q.astype(int), q.astype("f4"), q.astype(">f8"), np.asfortranarray(q), frozen, q + 0j):
        assert np.array_equal(stacked(loopdag.integral(variant, (1, 2, 3), np.int64(2))), want)
        assert np.array_equal(variant, q)


def test_leading_axes_broadcast_over_mixed_patterns():
    mass2, mu2 = np.array([[[1, 2, 3]], [[0, 2, 2]], [[0, 0, 1 - 1j]], [[1, 1, 1]]]), np.array([1.0, 2, 3])
    result = loopdag.integral(Q, mass2, 1, mu2)
    assert result.finite.shape == (4, 3, 4)
    for i, j in np.ndindex(4, 3):
        assert np.array_equal(result.finite[i, j], loopdag.integral(Q[j], mass2[i, 0], 1, mu2[j]).finite)


def test_chords_are_the_partial_sums():
    assert loopdag.chords([[1, 0, 0, 1], [1, 0, 0, -1], [-2, 0, 0, 0]]).tolist() == [
        [0] * 4,
        [1, 0, 0, 1],
        [2, 0, 0, 0],
    ]
    assert 10 * loopdag.chords([["0.1", 0, 0, 0], ["0.2", 0, 0, 0], ["-0.3", 0, 0, 0]])[2, 0] == 3


@pytest.mark.slow
def test_flat_phase_space():
    from scipy.integrate import quad

    def two_body(s, a, b):
        return np.sqrt((s - a - b) ** 2 - 4 * a * b) / (8 * np.pi * s)

    p, weights = loopdag.rambo(20_000, 10.0, [1.0, 4.0, 9.0], beam_mass2=[0.25, 1.0], seed=0)
    assert abs(p.sum(axis=1)).max() < 1e-14
    assert np.allclose(p**2 @ [1, -1, -1, -1], [0.25, 1, 1, 4, 9], rtol=0, atol=1e-13)
    volume = quad(lambda s: two_body(100, s, 9) * two_body(s, 1, 4) / (2 * np.pi), 9, 49)[0]
    assert abs(weights.mean() - volume) < 4 * weights.std() / len(weights) ** 0.5
    assert loopdag.rambo(1, 10.0, [1.0, 4.0])[1] == pytest.approx(two_body(100, 1, 4))
