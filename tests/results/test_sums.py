"""Sums and multiples of results, against the same in more digits."""

import dask.array as da
import mpmath
import numpy as np
import pytest

import loopdag

S = np.array([1e-9, 1e-3, 7.0])


def test_the_error_of_a_difference_sees_its_cancellation():
    found = (loopdag.B0(S, 1, 1) - loopdag.B0(0, 1, 1)) / S * (2 + 1j)
    precise = (2 + 1j) * (loopdag.B0(S, 1, 1, digits=40) - loopdag.B0(0, 1, 1, digits=40)) / S
    with mpmath.workdps(50):
        want = mpmath.quad(lambda x: -mpmath.log(1 - x * (1 - x) * S[0]), [0, 1]) / S[0] * (2 + 1j)
        assert abs(precise.finite[0] / want - 1) <= precise.error[0] < 1e-29
        assert (abs(found.finite / precise.finite - 1) <= found.error).all()
    assert found.error[0] > 1e-8 > found.error[1] and not found.pole1.any()


def test_tensors_add_rank_by_rank_and_arrays_run_over_the_points():
    q, weights = np.arange(32.0).reshape(4, 2, 4) ** 2, np.array([1, 2, 3, 4], np.uint8)
    a, b = loopdag.integral(q, [1, 2], 2), loopdag.integral(q[0], [3, 4], 3).at_rank(2)
    total = sum([weights * a, -b, b * 3])
    for rank in range(3):
        x, y, z = (result.at_rank(rank) for result in (a, b, total))
        assert np.allclose(
            [z.finite, z.uv], [weights[:, None] * x.finite + 2 * y.finite, weights[:, None] * x.uv + 2 * y.uv]
        )
    with pytest.raises(ValueError, match="ranks 2 and 1"):
        a + a.at_rank(1)
    with pytest.raises(TypeError):
        a * a


def test_numbers_add_to_the_finite_part_of_scalars_and_amplitudes():
    b = loopdag.B0(3, 1, 1)
    for x in (b, b.contract()):
        found = 2 - x / 2
        assert [found.finite, found.pole1] == [2 - b.finite / 2, -0.5] and 0 < found.error < 1e-13
        assert (x - x).error == (x / 0).error == np.inf
    with pytest.raises(TypeError, match="compute both alike"):
        b + loopdag.B0(3, 1, 1, digits=20)


@pytest.mark.slow
def test_lazy_results_stay_lazy():
    found = loopdag.B0(0, 1, 1) - S * loopdag.B0(da.from_array(S, 2), 1, 1)
    want = loopdag.B0(0, 1, 1) - S * loopdag.B0(S, 1, 1)
    assert isinstance(found.finite, da.Array)
    assert np.array_equal(found.compute().finite, want.finite) and np.array_equal(found.error.compute(), want.error)
