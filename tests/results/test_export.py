"""Results as xarray Datasets."""

import sys

import dask.array as da
import numpy as np
import pytest

import loopdag

MOMENTA = np.array([[[e, 0.5, 0, 1], [-e, -0.5, 0, -1]] for e in (2.0, 3.0, 4.0, 5.0)])
CHORDS = loopdag.chords(MOMENTA)
PLAN = loopdag.Plan(2, [loopdag.Diagram([0, 1], [1, 2], 2, "high"), loopdag.Diagram([0, 1], [1, 2], 0, "low")])
PARTS = ("finite", "pole1", "pole2", "uv")


def test_components_have_their_names():
    result = loopdag.integral(CHORDS, [1, 2], 2)
    packed, full = result.to_xarray(), result.full().to_xarray()
    assert packed.finite.dims == ("point", "component") and full.finite.dims == ("point", "mu1", "mu2")
    assert all(np.array_equal(packed[name], getattr(result, name)) for name in (*PARTS, "error"))
    assert np.array_equal(packed.finite.sel(component="03"), full.finite.sel(mu1=3, mu2=0))
    # The UV pole of the bubble's off-diagonal components is p^mu p^nu / 3.
    assert np.allclose(packed.uv.sel(component="01"), MOMENTA[:, 0, 0] * 0.5 / 3, rtol=1e-13, atol=0)
    assert (packed.attrs["format"], packed.attrs["points"]) == (1, 4)


def test_the_axes_of_the_points():
    grid = loopdag.B0(np.arange(2.0)[:, None], 1.0, np.arange(1.0, 4))
    assert grid.to_xarray().finite.dims == ("axis_0", "axis_1")
    assert dict(grid.to_xarray(["s", "m2"]).sizes) == {"s": 2, "m2": 3}
    assert loopdag.A0(1.0).to_xarray().finite.item() == pytest.approx(1)
    for dims in ("s", ["s", "s"], ["s", "finite"]):
        with pytest.raises(ValueError, match=r"dims is .* 2 different names"):
            grid.to_xarray(dims)


def test_the_results_of_a_plan_hold_all_ranks():
    results = PLAN.run(MOMENTA)
    data = results.to_xarray()
    assert dict(data.finite.sizes) == {"point": 4, "diagram": 2, "component": 15}
    for rank in range(3):
        own = data.sel(diagram="high", component=data["rank"] == rank)
        assert all(np.array_equal(own[part], getattr(results["high"].at_rank(rank), part)) for part in PARTS)
    low = data.sel(diagram="low")
    assert np.array_equal(low.finite[:, :1], results["low"].finite) and low.finite[:, 1:].isnull().all()
    assert np.array_equal(low.error, results["low"].error)


def test_an_amplitude():
    amplitude = loopdag.integral(CHORDS, [1, 2], 2).contract(MOMENTA[:, 0], MOMENTA[:, 0])
    data = amplitude.to_xarray("event")
    assert data.finite.dims == ("event",)
    assert all(np.array_equal(data[name], getattr(amplitude, name)) for name in (*PARTS, "error", "absolute_error"))


def test_more_digits_are_kept():
    result = loopdag.B0(3, 1, 2, digits=30)
    assert result.to_xarray().finite.item() == result.finite != complex(result.finite)


def test_lazy_results_stay_lazy():
    data = PLAN.run(da.from_array(MOMENTA, chunks=(2, 2, 4))).to_xarray()
    assert isinstance(data.finite.data, da.Array)
    assert data.compute().finite.equals(PLAN.run(MOMENTA).to_xarray().finite)


def test_without_xarray(monkeypatch):
    result = loopdag.A0(1.0)
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"loopdag\[xarray\]"):
        result.to_xarray()
