"""What makes a scan take a numerator for the same, or for another."""

import importlib
import json
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import partial, wraps
from itertools import count

import numpy as np
import pytest

import loopdag
from loopdag import Diagram, Plan, Polynomial, k, looptools
from loopdag.scans.fingerprint import fingerprint as fingerprint_of

PROCESS = """
sqrt_s = 10.0
leg = [
    {name = "a", mass = 0.0, incoming = true},
    {name = "b", mass = 0.0, incoming = true},
    {name = "x", mass = 1.0},
    {name = "y", mass = 1.0},
]
diagram = [{legs = [["a", "b"], ["x", "y"]], mass = [1.0, 2.0], rank = 1}]
"""
BUBBLE = Diagram([0, 1], [1, 2], 1)


@dataclass
class Holding:
    """A numerator whose values do not show what it holds."""

    held: object

    def __call__(self, momenta, diagram):
        return 1.0


class Coupling(Polynomial):
    def __init__(self, value, unit):
        super().__init__(value)
        self._unit = unit


def stop(finished, points):
    raise KeyboardInterrupt


@pytest.fixture
def file(tmp_path):
    (tmp_path / "process.toml").write_text(PROCESS)
    return tmp_path / "process.toml"


@pytest.fixture
def fingerprint(file, tmp_path):
    """That which a new store records."""
    stores = (tmp_path / f"{number}.zarr" for number in count())

    def recorded(numerator):
        with pytest.raises(KeyboardInterrupt):
            loopdag.scan(file, store := next(stores), points=1, numerator=numerator, progress=stop)
        return json.loads((store / "zarr.json").read_text())["attributes"]["numerator_fingerprint"]

    return recorded


def with_cut(cut):
    return lambda momenta, diagram: 1.0 * (momenta[:, 0, 0] < cut)


def scaled(factor):
    return wraps(loopdag.chords)(lambda momenta: factor * loopdag.chords(momenta))


def users_things():
    square = np.arange(4.0).reshape(2, 2)
    values = [1, 2, 1j, square, square.T, {"a"}, {"b"}, np.sin, np.cos, Holding(3).__call__]
    functions = [with_cut(1e9), with_cut(2e9), lambda p, d: p + 1, lambda p, d: p - 1, scaled(1), scaled(2)]
    return [*values, *functions, partial(stop, points=1), partial(stop, points=2)]


def loopdags_things():
    names = [loopdag.B0, loopdag.C0, looptools.B0, loopdag.chords, Plan, Diagram, k.dot, k.sum]
    polynomials = [k, k[0], k[1], k.tilde2, k[0] + 1, Coupling(1, "GeV"), Coupling(2, "GeV"), Coupling(1, "MeV")]
    diagrams = [BUBBLE, replace(BUBBLE, rank=0), replace(BUBBLE, mass2=[1, 3])]
    plans = [Plan(2, [BUBBLE]), Plan(2, diagrams), Plan({0: 1, 1: 1}, [BUBBLE]), Plan(2, [BUBBLE], method="paper")]
    return [*names, *polynomials, *diagrams, *plans]


@pytest.mark.slow
@pytest.mark.parametrize("things", [users_things, loopdags_things])
def test_numerators_are_told_apart(fingerprint, things):
    found = [fingerprint_of(Holding(x)) for x in things()]
    assert len(set(found)) == len(found)
    assert found == [fingerprint_of(Holding(x)) for x in things()]
    assert fingerprint(Holding(things()[-1])) == found[-1]


@pytest.mark.slow
def test_the_layout_of_the_source_does_not_count(fingerprint, monkeypatch):
    numerator = Holding(loopdags_things())
    before = fingerprint(numerator)
    for x in (loopdag.B0, loopdag.chords, looptools.B0, Plan, Diagram, Polynomial, type(k), Polynomial.dot):
        monkeypatch.setattr(x, "__module__", "loopdag.elsewhere")
    monkeypatch.setattr(Polynomial.dot, "__qualname__", "Base.dot")
    monkeypatch.setattr(loopdag.chords, "__wrapped__", loopdag.rambo, raising=False)
    assert fingerprint(numerator) == before


@pytest.mark.slow
def test_private_fields_do_not_count(fingerprint, file):
    held = [k[0] + 1, replace(BUBBLE), Plan(2, [BUBBLE]), loopdag.load_process(file), loopdag.B0(3, 1, 2)]
    before = fingerprint(Holding(held))
    for x in held:
        object.__setattr__(x, "_added_later", 1)
    held[0] = 1 + k[0]  # the same terms, built in another order
    held[-1] = loopdag.B0(3, 1, 2, rtol=1e-14)  # the same result, of another run
    assert fingerprint(Holding(held)) == before


@pytest.mark.slow
def test_a_result_is_known_by_its_effect(file, tmp_path):
    def scan(bubble):
        return loopdag.scan(file, tmp_path / "scan.zarr", points=2, numerator=lambda p, d: bubble.finite * k[0])

    assert scan(loopdag.B0(3, 1, 2)).resumed == 0
    assert scan(loopdag.B0(3 + 1e-14, 1, 2)).resumed == 2
    with pytest.raises(ValueError, match="differs in the numerator"):
        scan(loopdag.B0(3.001, 1, 2))


@pytest.mark.slow
def test_a_numerator_is_the_same_in_other_processes(file, tmp_path, monkeypatch):
    (tmp_path / "own_traces.py").write_text(
        "import functools, logging\nLOG = logging.getLogger()\nNAMES = {'a', 'b', 'c', 'd'}\n"
        "@functools.cache\ndef sign(n):\n    return -sign(n - 1) if n else 1\n"
        "class Trace:\n    def __call__(self, p, d):\n        LOG.debug(NAMES)\n"
        "        return sign(d.rank) * (d.name not in {'u', 'v', 'w'})\n"
    )
    code = "import own_traces, loopdag; loopdag.scan('process.toml', 's.zarr', points=2, numerator=own_traces.Trace())"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_traces")
    module.sign(3)
    assert loopdag.scan(file, tmp_path / "s.zarr", points=2, numerator=module.Trace()).resumed == 2
    module.NAMES.add("e")
    with pytest.raises(ValueError, match="differs in the numerator"):
        loopdag.scan(file, tmp_path / "s.zarr", points=2, numerator=module.Trace())
