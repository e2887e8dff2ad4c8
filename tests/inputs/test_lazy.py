"""Dask arrays in give lazy Dask arrays out, with the bits of an ordinary call."""

import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import xarray

import loopdag
from loopdag import k

FIELDS = ("finite", "pole1", "pole2", "uv", "error")
MOMENTA = loopdag.rambo(50, 10.0, [1.0, 2.0], seed=1)[0]
MASSES = np.array([1.0, 2.0, 3.0, 4.0])
PLAN = loopdag.Plan(
    4, [loopdag.Diagram([[0, 1], 2, 3], MASSES[:3], 2, "triangle"), loopdag.Diagram([[0, 1], [2, 3]], [1, 2], 1)]
)


def refuse(*_, **__):
    raise AssertionError("something was computed too early")


def assert_same(lazy, eager, fields=FIELDS):
    arrays = [getattr(lazy, name) for name in fields]
    assert all(isinstance(array, da.Array) for array in arrays)
    for name, array, found in zip(fields, arrays, dask.compute(*arrays)):
        wanted = getattr(eager, name)
        assert (array.shape, array.dtype) == (np.shape(wanted), np.asarray(wanted).dtype)
        np.testing.assert_array_equal(found, wanted, strict=True)


def test_integral_is_lazy_and_has_the_same_bits():
    with dask.config.set(scheduler=refuse):
        q = loopdag.chords(da.from_array(MOMENTA, chunks=(17, 3, 2)))
        lazy = loopdag.integral(q, MASSES, 2, mu2=3.0)
        views = [lazy, lazy.at_rank(1), lazy.full(), lazy.at_rank(0).full()]
        assert "lazy" in repr(lazy)
    eager = loopdag.integral(loopdag.chords(MOMENTA), MASSES, 2, mu2=3.0)
    assert lazy.finite.chunks == ((17, 17, 16), (10,))
    for found, wanted in zip(views, [eager, eager.at_rank(1), eager.full(), eager.at_rank(0).full()]):
        assert_same(found, wanted)
    computed = lazy.compute()
    assert type(computed) is loopdag.Result
    assert computed.stats == eager.stats
    assert lazy.stats.computed.compute() == eager.stats.computed
    np.testing.assert_array_equal(computed.contract(MOMENTA[:, 0]).finite, eager.contract(MOMENTA[:, 0]).finite)


def test_numpy_and_dask_arguments_broadcast():
    q, mu2 = loopdag.chords(MOMENTA[:6])[:, :3], np.linspace(1, 2, 6)
    mass2 = np.arange(1.0, 13).reshape(4, 1, 3) - 0.1j
    lazy = loopdag.integral(da.from_array(q, chunks=4), da.from_array(mass2, chunks=3), 1, da.from_array(mu2, chunks=5))
    assert_same(lazy, loopdag.integral(q, mass2, 1, mu2))
    assert_same(loopdag.integral(q, da.from_array(mass2, chunks=1), 1, mu2), loopdag.integral(q, mass2, 1, mu2))


def test_one_point_and_no_points():
    q = loopdag.chords(MOMENTA)[:, :2]
    for some in (q[0], q[:0]):
        lazy = loopdag.integral(da.from_array(some), [1, 2], 1)
        assert_same(lazy, loopdag.integral(some, [1, 2], 1))
        assert lazy.compute().stats.points == some.size // 8


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "rest"),
    [
        (loopdag.A0, []),
        (loopdag.B0, [1, 2]),
        (loopdag.C0, [2, -3, 1, 2, 3]),
        (loopdag.D0, [2, 3, 4, -5, -6, 1, 2, 3, 4]),
    ],
)
def test_scalar_functions(function, rest):
    first = np.linspace(0.5, 20, 9)
    assert_same(function(da.from_array(first, chunks=4), *rest, mu2=2), function(first, *rest, mu2=2))


def test_a_square_array_and_its_transpose_stay_apart():
    p, m = da.full((2, 2), -1.0), np.array([[1.0, 2.0], [3.0, 4.0]])
    a, b = dask.compute(loopdag.B0(p, m, 1).finite, loopdag.B0(p, m.T, 1).finite)
    np.testing.assert_array_equal(a, b.T)
    assert a[0, 1] != b[0, 1]


def test_keywords_reach_the_blocks():
    q = loopdag.chords(MOMENTA[:5])[:, [0, 2]]
    invariants = np.array([[0, 100.0], [100.0, 0]])
    for options in ({"ktilde2": 1}, {"powers": [2, 1]}, {"shift": 1}, {"invariants": invariants}):
        lazy = loopdag.integral(da.from_array(q, chunks=2), [1, 2], 1, **options)
        assert_same(lazy, loopdag.integral(q, [1, 2], 1, **options))
    lazy = loopdag.B0(da.from_array(np.array([1.0, 7.0]), chunks=1), "1/3", ["2/3", "0.1"], digits=30)
    assert list(lazy.finite.compute()) == list(loopdag.B0([1.0, 7.0], "1/3", ["2/3", "0.1"], digits=30).finite)


@pytest.mark.slow
def test_plans():
    momenta = da.from_array(MOMENTA, chunks=(20, 4, 4))

    def numerator(p, diagram):
        return k.dot(p[:, 1:]) + 1

    with dask.config.set(scheduler=refuse):
        results, amplitude = PLAN.run(momenta, 2.0), PLAN.amplitude(momenta, numerator)
        assert "lazy" in repr(results)
        assert "lazy" in repr(amplitude)
    eager = PLAN.run(MOMENTA, 2.0)
    assert_same(results["triangle"], eager[0])
    assert_same(results[1], eager[1])
    np.testing.assert_array_equal(results.compute()["triangle"].finite, eager[0].finite)
    assert amplitude.finite.shape == (50, 3)
    assert_same(amplitude, PLAN.amplitude(MOMENTA, numerator), (*FIELDS, "absolute_error"))


def test_contraction_stays_lazy():
    q, v = loopdag.chords(MOMENTA)[:, :3], MOMENTA[:, 2]
    eager = loopdag.integral(q, MASSES[:3], 2)
    with dask.config.set(scheduler=refuse):
        lazy = loopdag.integral(da.from_array(q, chunks=(20, 3, 4)), MASSES[:3], 2)
        vectors = lazy.contract(da.from_array(v, chunks=15), [1, 0, 0, 0])
        polynomial = lazy.contract(k.dot(k) + k.dot(v) * np.array([[1], [2]]))
        with pytest.raises(ValueError, match="degree 3"):
            lazy.contract(v, v, v)
    assert_same(vectors, eager.contract(v, [1, 0, 0, 0]))
    assert_same(polynomial, eager.contract(k.dot(k) + k.dot(v) * np.array([[1], [2]])))


def test_xarray_in_and_out_and_conventions_stay_lazy():
    momenta = xarray.DataArray(MOMENTA, dims=["point", "leg", "mu"]).chunk(point=20)
    with dask.config.set(scheduler=refuse):
        results = PLAN.run(momenta)
        dataset, converted = results.to_xarray(), results[0].in_convention("collier")
        assert results._repr_html_() is None
        assert results[0]._repr_html_() is None
    eager = PLAN.run(MOMENTA)
    assert dataset.finite.chunks
    xarray.testing.assert_equal(dataset.compute(), eager.to_xarray())
    assert_same(converted, eager[0].in_convention("collier"))


def test_each_block_runs_once_under_a_readable_name():
    lazy, ran = loopdag.B0(da.arange(1.0, 7, chunks=2), 1, 2), []
    with dask.callbacks.Callback(pretask=lambda key, *_: ran.append(dask.utils.key_split(key))):
        lazy.compute(scheduler="synchronous", optimize_graph=False)
    assert ran.count("B0") == 3


def test_bad_input_is_refused_at_the_call():
    q = da.zeros((10, 3, 4), chunks=5)
    for fault, message, call in [
        (ValueError, "mass2 has shape", lambda: loopdag.integral(q, [1, 2], 0)),
        (ValueError, "rank is 99", lambda: loopdag.integral(q, [1, 2, 3], 99)),
        (ValueError, "broadcast", lambda: loopdag.integral(q, np.ones((7, 3)), 0)),
        (ValueError, "at least 2 axes", lambda: loopdag.integral(da.zeros(4), [1], 0)),
        (ValueError, "compute_chunk_sizes", lambda: loopdag.A0(q[q > 0])),
        (TypeError, "rank is a Dask array", lambda: loopdag.integral(q, [1, 2, 3], da.ones(()))),
        (ValueError, r"compute\(scheduler=", lambda: loopdag.A0(q, scheduler="processes")),
    ]:
        with dask.config.set(scheduler=refuse), pytest.raises(fault, match=message):
            call()


def test_bad_points_are_flagged_when_computed():
    lazy = loopdag.A0(da.from_array(np.array([1.0, np.nan, 2.0]), chunks=2))
    with pytest.warns(loopdag.AccuracyWarning):
        computed = lazy.compute(scheduler="synchronous")
    assert computed.stats.flagged == 1
    assert list(np.isinf(computed.error)) == [False, True, False]


@pytest.mark.slow
def test_ordinary_calls_do_not_import_dask_array():
    code = "import sys, loopdag; loopdag.A0(1.0); sys.exit('dask.array' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_cache_in_the_home_folder_is_that_of_an_ordinary_call(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    PLAN.run(MOMENTA, cache="~/cache")
    assert PLAN.run(da.from_array(MOMENTA), cache="~/cache").compute().stats.reused > 0
