"""The examples, against known amplitudes."""

import json
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import loopdag

ROOT = Path(__file__).parent.parent


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    return import_module


@pytest.mark.slow
def test_higgs_from_gluons(example):
    higgs, masses = example("higgs_from_gluons"), np.array([30.0, 125, 345, 347, 2000])
    assert np.allclose(higgs.form_factor(masses), abs(higgs.closed_form(masses)), rtol=1e-8, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "process"), [("higgs_pair", "gg_hh"), ("higgs_and_gluon", "gg_hg"), ("higgs_pair_and_gluon", "gg_hhg")]
)
def test_top_loops_against_recola(example, name, process):
    momenta, want = zip(*json.loads((ROOT / "tests/data/squared_amplitudes.json").read_text())[process])
    assert np.allclose(example(name).squared_amplitude(momenta), want, rtol=1e-9, atol=0)
    amplitude = example(name).amplitude(momenta)
    assert np.all(np.maximum(abs(amplitude.pole1), abs(amplitude.pole2)) <= amplitude.absolute_error)


@pytest.mark.slow
def test_a_higgs_pair_with_chords_and_invariants_from_numpy(example, monkeypatch):
    pair, timed = example("higgs_pair"), import_module("amplitudes")
    monkeypatch.setattr(timed, "VEV", example("top_loop").VEV)
    momenta, want = zip(*json.loads((ROOT / "tests/data/squared_amplitudes.json").read_text())["gg_hh"])
    amplitude = pair.PLAN.amplitude(momenta, timed.higgs_pair)
    assert np.allclose(pair.squared(amplitude, gluons=2, identical=2), want, rtol=1e-9, atol=0)


@pytest.mark.slow
def test_the_cross_section_of_a_higgs_pair(example, tmp_path):
    pair, (momenta, weights) = example("higgs_pair"), loopdag.rambo(400, 450.0, [125.0**2] * 2, seed=1)
    sampled = pair.FEMTOBARN * np.mean(pair.squared_amplitude(momenta) * weights) / (2 * 450.0**2)
    assert pair.cross_section(450.0) == pytest.approx(sampled, rel=0.01)
    pair.main(tmp_path / "plot.png", points=3)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_higgs_to_photons(example):
    decay, masses = example("higgs_to_photons"), np.array([30.0, 125, 200, 1000])
    assert np.allclose(decay.form_factors(masses), decay.closed_forms(masses), rtol=1e-8, atol=0)


@pytest.mark.slow
def test_the_electrons_vertex(example):
    vertex, theta = example("electron_vertex"), np.array([1e-6, 0.5, 9])
    finite, pole = vertex.pauli_form_factor(-((2 * vertex.MASS * np.sinh(theta / 2)) ** 2))
    assert np.allclose(finite, vertex.ALPHA / (2 * np.pi) * theta / np.sinh(theta), rtol=1e-8, atol=0)
    assert np.all(abs(pole) < 1e-8 * finite)


@pytest.mark.slow
def test_four_photons(example):
    amplitude = example("four_photons").amplitudes(15)
    assert np.allclose(abs(amplitude.finite), [8, 8, 78.39488539], rtol=1e-9, atol=0)
    assert np.all(np.maximum(abs(amplitude.pole1), abs(amplitude.pole2)) <= amplitude.absolute_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mass", "want"),
    [(0.0, [11075.04009211, 7429.021326967, 0]), (12.0, [19106.09089186, 2416.944449565, 82.50174804836])],
)
def test_six_photons(example, mass, want):
    six, photons = example("six_photons"), example("photons")
    plan, traces = photons.photon_plan(6, mass, reverses=bool(mass)), photons.Traces(mass, six.HELICITIES)
    assert (plan.scalars(4), plan.scalars(3)) == (195, 90)
    amplitude = plan.amplitude(six.momenta(np.zeros(1)), traces, atol=0 if mass else 2e-5 / six.NORMALISATION)
    assert np.allclose(six.NORMALISATION * abs(amplitude.finite[0]), want, rtol=1e-8, atol=0 if mass else 1e-6)
    assert np.all(np.maximum(abs(amplitude.pole1), abs(amplitude.pole2)) <= amplitude.absolute_error)


@pytest.mark.slow
def test_six_photons_plot(example, tmp_path, capsys):
    example("six_photons").main(tmp_path / "plot.png", points=3)
    assert "11075.04" in capsys.readouterr().out
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_two_processes_share_a_cache():
    output = subprocess.check_output([sys.executable, ROOT / "examples/shared_cache.py"], text=True)
    counts = [[int(x.replace(",", "")) for x in re.findall(r"\d[\d,]*", line)] for line in output.splitlines()]
    assert [[bool(x) for x in row] for row in counts] == [[True, False], [True, True], [False, True]]
