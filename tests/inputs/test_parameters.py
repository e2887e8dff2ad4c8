"""Names in place of masses. Each point must give what a plan with its numbers written out gives."""

import json
import pickle
from functools import wraps

import dask.array as da
import mpmath
import numpy as np
import pytest
import xarray
from kinematic_points import assert_same
from typer.testing import CliRunner

import loopdag
from loopdag import Diagram, Plan, dirac
from loopdag.cli.main import app


def plan_of(quark, boson, legs=True):
    """A quark pair from a boson: the photon's vertex is IR divergent only on the quarks' own shell."""
    diagrams = [Diagram([0, (2, 3), 1], [0, quark, quark], 2), Diagram([0, (2, 3), 1], [boson, quark, 1.0], 1)]
    return Plan({0: quark, 1: quark, 2: 0, 3: 0} if legs else 4, diagrams)


# A massless quark, equal masses and a width that comes and goes are among them.
QUARK, BOSON = np.array([2.0, 0.3, 0, 1, 4]), np.array([3 - 1j, 0.3, 5, 1 - 0.1j, 0])
P = np.array([loopdag.rambo(1, 7.0, [0, 0], beam_mass2=[m, m], seed=k)[0][0] for k, m in enumerate(QUARK)])
NAMED, VALUES = plan_of("mq2", "mb2"), {"mq2": QUARK, "mb2": BOSON}


@pytest.mark.slow
@pytest.mark.parametrize("legs", [True, False], ids=["stated masses", "observed masses"])
def test_masses_that_change_from_point_to_point(legs):
    results = pickle.loads(pickle.dumps(plan_of("mq2", "mb2", legs))).run(P, parameters=VALUES)
    for k, (quark, boson) in enumerate(zip(QUARK, BOSON)):
        for got, want in zip(results, plan_of(quark, boson).run(P[k])):
            for part in ("finite", "pole1", "pole2"):
                assert np.allclose(getattr(got, part)[k], getattr(want, part), rtol=1e-9, atol=1e-11)
    assert results[0].at_rank(0).pole1.all()


def test_a_number_is_as_if_it_were_written_there():
    assert NAMED.parameters == ("mq2", "mb2")
    assert NAMED.nodes == plan_of(2.0, 3.0).nodes
    for k in (0, 1):
        results = NAMED.run(P[k], parameters={"mq2": QUARK[k], "mb2": BOSON[k]})
        for got, want in zip(results, plan_of(QUARK[k], BOSON[k]).run(P[k])):
            assert np.array_equal(got.finite, want.finite)


@pytest.mark.slow
def test_parameters_broadcast_and_may_be_lazy():
    masses = np.array([[1.5], [2.5], [np.nan]])
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 3"):
        results = NAMED.run(P[0], parameters={"mq2": 2, "mb2": masses})
    assert results[1].error.shape == (3, 1)
    lazy = NAMED.run(P[0], parameters={"mq2": 2, "mb2": da.from_array(masses[:2], 1)}).compute()
    assert np.array_equal(lazy[1].finite, results[1].finite[:2])
    assert_same(NAMED.run(da.from_array(P, 2), parameters=VALUES).compute()[1], NAMED.run(P, parameters=VALUES)[1])


def higgs_loop(p, diagram, parameters):
    a, b, c = (dirac.slash(line) + np.sqrt(parameters["mt2"]) for line in diagram.lines(p))
    e, f = (dirac.slash(dirac.polarisation(x, 1)) for x in diagram.entering(p)[:2])
    return dirac.trace(a @ e @ b @ f @ c) * np.sqrt(parameters["mt2"]) * parameters["coupling"]


HIGGS = Plan({0: 0, 1: 0, 2: 4}, [Diagram(order, ["mt2"] * 3, 2) for order in ([0, 1, 2], [1, 0, 2])])
AT_REST = [[1, 0, 0, 1], [1, 0, 0, -1], [-2, 0, 0, 0]]


def closed_form(mt2, library=np):
    tau, arcsin = 1 / mt2, getattr(library, "arcsin", mpmath.asin)
    return 8 * (tau + (tau - 1) * arcsin(library.sqrt(tau)) ** 2) / tau**2


@pytest.mark.slow
def test_a_numerator_gets_the_parameters_of_its_chunk():
    mt2, coupling = np.linspace(1.1, 30, 5000), np.arange(1, 5001)
    amplitude = HIGGS.amplitude(AT_REST, higgs_loop, parameters={"mt2": mt2, "coupling": coupling})
    assert np.allclose(abs(amplitude.finite), coupling * closed_form(mt2), rtol=1e-8, atol=0)
    lazy = HIGGS.amplitude(AT_REST, higgs_loop, parameters={"mt2": da.from_array(mt2[:4], 2), "coupling": 1})
    assert np.allclose(abs(lazy.finite.compute()), closed_form(mt2[:4]))


@pytest.mark.slow
def test_the_root_of_a_parameter_has_all_digits():
    heavy = HIGGS.amplitude(AT_REST, higgs_loop, parameters={"mt2": [3.3e12, 7.7e13], "coupling": 1})
    assert np.allclose(abs(heavy.finite), 16 / 3, rtol=1e-8, atol=0)
    precise = HIGGS.amplitude(AT_REST, higgs_loop, parameters={"mt2": "10/3", "coupling": 1}, digits=25)
    with mpmath.workdps(40):
        assert abs(abs(precise.finite) / closed_form(mpmath.mpf(10) / 3, mpmath) - 1) < 1e-25


def test_a_third_argument_with_a_default_keeps_it():
    plan = Plan(1, Diagram([0], [1], 0))
    assert plan.amplitude([[0] * 4], lambda p, d, parameters=3: parameters).finite == 3
    assert plan.amplitude([[0] * 4], lambda p, d, factor=2: factor).finite == 2


def test_wrapped_numerators():
    def inner(p, diagram, parameters):
        return parameters["x"]

    plan, p = Plan(1, Diagram([0], [1], 0)), [[0] * 4]
    assert plan.amplitude(p, wraps(inner)(lambda *x: inner(*x, {"x": 2}))).finite == 2
    assert plan.amplitude(p, wraps(inner)(lambda *x, **y: inner(*x, **y)), parameters={"x": 3}).finite == 3


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (None, "value for mq2"),
        ({"mq2": 2, "mb": 1}, "has only mq2, mb; .* mb2"),
        (VALUES | {"mt2": 1}, "'mt2', which no mass"),
        ([2, 3], "must map names"),
        (VALUES | {"mb2": [1, 2]}, r"parameters\['mb2'\] has points of shape \(2,\)"),
        (VALUES | {"mb2": 1 + 1j}, "positive imaginary part"),
        (VALUES | {"mq2": QUARK - 1j}, "must be real"),
        (VALUES | {"mq2": QUARK[::-1]}, "point 0 give the leg 0 the square 2, but the plan states 4"),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises((TypeError, ValueError), match=message):
        NAMED.run(P, parameters=parameters)


@pytest.fixture
def process(tmp_path):
    legs = [("a", 0, "true"), ("b", 0, "true"), ("h", '"mh"', "false"), ("z", 1, "false")]
    text = "".join(f'[[leg]]\nname = "{name}"\nmass = {mass}\nincoming = {beam}\n' for name, mass, beam in legs)
    loop = '[[diagram]]\nlegs = [["a", "b"], "h", "z"]\nmass = ["mw", "mw", "mh"]\nwidth = ["gw", 0.5, 0]\nrank = 1\n'
    (tmp_path / "named.toml").write_text("sqrt_s = 9\n" + text + loop)
    return tmp_path / "named.toml"


def written_out(momenta, mh):
    diagram = Diagram([(0, 1), 2, 3], [4 - 0.2j, 4 - 1j, mh**2], 1)
    return Plan({0: 0, 1: 0, 2: mh**2, 3: 1}, diagram).run(momenta)[0]


@pytest.mark.slow
def test_a_scan_over_a_mass(process, tmp_path):
    parameters, store = {"mh": np.linspace(1, 5, 7), "mw": 2, "gw": 0.1}, tmp_path / "scan.zarr"
    loopdag.scan(process, store, parameters=parameters, chunk=3, scheduler="synchronous")
    scan = xarray.open_zarr(store).load()
    assert np.array_equal(scan.mh, parameters["mh"])
    for k, mh in enumerate(parameters["mh"]):
        assert np.allclose(scan.finite[k, 0, 1:], written_out(scan.momenta.values[k], mh).finite, rtol=1e-9)
    assert loopdag.scan(process, store, parameters=parameters).resumed == 7
    for other, message in [
        ({"mw": 3}, "differs in the parameters"),
        ({"mh": np.linspace(1, 9, 7)}, "must exceed 10"),
        ({"mw": np.ones(3)}, "one for each of 7 points"),
        ({"gw": -1}, "must not be negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            loopdag.scan(process, store, parameters=parameters | other)


@pytest.mark.slow
def test_a_numerator_in_a_file_gets_the_parameters(process, tmp_path):
    (tmp_path / "own.py").write_text("def numerator(p, diagram, parameters):\n    return parameters['c']\n")
    parameters = {"mh": 3, "mw": 2, "gw": 0.1, "c": [1, 2j, 3]}
    loopdag.scan(process, tmp_path / "s", numerator=f"{tmp_path / 'own.py'}:numerator", parameters=parameters, chunk=2)
    scan = xarray.open_zarr(tmp_path / "s").load()
    assert np.allclose(scan.finite, written_out(scan.momenta.values, 3).at_rank(0).finite[:, 0] * parameters["c"])


@pytest.mark.slow
def test_the_command_line(process, tmp_path):
    momenta = loopdag.rambo(1, 9.0, [9, 1], seed=1)[0]
    np.save(tmp_path / "points.npy", momenta)
    command = ["eval", str(process), "--momenta", str(tmp_path / "points.npy"), "--json"]
    assert "--parameter mh=" in CliRunner().invoke(app, command).output
    options = [x for value in ("mh=3", "mw = 2", "gw=0.1") for x in ("--parameter", value)]
    output = json.loads(CliRunner().invoke(app, command + options).stdout)
    assert output["parameters"]["mw"] == [2, 0]
    (scalar,) = output["points"][0]["results"]["0"][0]["finite"].values()
    assert complex(*scalar) == pytest.approx(written_out(momenta[0], 3).at_rank(0).finite[0], rel=1e-12)
    assert (
        CliRunner().invoke(app, ["scan", str(process), str(tmp_path / "s"), "--points", "2", *options]).exit_code == 0
    )
