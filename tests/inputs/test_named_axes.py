"""DataArrays broadcast by the names of their axes."""

import numpy as np
import pytest
import xarray as xr

import loopdag
from loopdag import looptools

S, M = np.array([1.0, 20, 300]), np.array([2.0, 3, 5])
s, m = xr.DataArray(S, dims="s"), xr.DataArray(M, dims="m")


@pytest.mark.parametrize("first", [s, s.chunk(2)], ids=["in memory", "lazy"])
def test_different_axes_of_one_length_make_a_grid(first):
    want = loopdag.B0(S[:, None], M, 4, mu2=M).finite
    assert np.array_equal(loopdag.B0(first, m, 4, mu2=m).compute().finite, want)
    assert np.array_equal(looptools.B0(first, m, 4, mu2=m), want)


def test_the_array_with_the_most_axes_sets_their_order():
    assert np.array_equal(loopdag.B0(m, s * m, m + s).finite, loopdag.B0(M, S[:, None] * M, M + S[:, None]).finite)


def test_the_axes_of_one_point_stay_last():
    p = loopdag.rambo(3, 10.0, [0.0, 0.0], seed=1)[0]
    momenta, masses = xr.DataArray(p, dims=["event", "leg", "mu"]), m * xr.DataArray([1, 1, 1, 1], dims="line")
    want = loopdag.integral(loopdag.chords(p)[:, None], masses.data, 1).finite
    assert np.array_equal(loopdag.integral(momenta.copy(data=loopdag.chords(p)), masses, 1).finite, want)
    plan = loopdag.Plan(4, [loopdag.Diagram(range(4), ["m2"] * 4, 1)])
    assert np.allclose(plan.run(momenta, parameters={"m2": m})[0].finite, want, rtol=1e-8, atol=0)


@pytest.mark.parametrize("other", [s[:2], s.assign_coords(s=[3, 2, 1])], ids=["length", "coordinates"])
def test_one_name_for_other_points_is_refused(other):
    with pytest.raises(ValueError, match="p1 and m1 have different lengths or coordinates along 's'"):
        loopdag.B0(s.assign_coords(s=[1, 2, 3]), other, 4)
