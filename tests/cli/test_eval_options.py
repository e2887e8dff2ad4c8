"""loopdag eval with a numerator, more digits, generated points or an expression, and the examples of --help."""

import csv
import json
import re
import shlex
from pathlib import Path

import mpmath
import numpy as np
import pytest
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app

PROCESS = """
sqrt_s = 4.0
leg = [{name = "a", mass = 0, incoming = true}, {name = "b", mass = 0, incoming = true},
       {name = "c", mass = 0}, {name = "d", mass = 0}]
diagram = [{name = "bubble", legs = [["a", "c"], ["b", "d"]], mass = [1, 2], rank = 1}]
"""
NUMERATOR = "from loopdag import k\ndef numerator(p, diagram):\n    return k.dot(p[:, :2])\n"
MOMENTA = loopdag.rambo(3, 4.0, [0, 0], seed=5)[0]
T = (MOMENTA[:, 0] + MOMENTA[:, 2]) ** 2 @ [1, -1, -1, -1]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROCESS), Path("n.py").write_text(NUMERATOR)


def run(line, status=0, text=None):
    outcome = CliRunner().invoke(app, shlex.split(line), text, catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome.output


def test_points_are_generated_with_their_weights():
    points = json.loads(run("eval p.toml --points 3 --seed 5 --json"))["points"]
    assert np.allclose([x["momenta"] for x in points], MOMENTA) and np.allclose(
        [x["weight"] for x in points], 1 / (8 * np.pi)
    )
    assert np.allclose([x["results"]["bubble"][0]["finite"][""][0] for x in points], loopdag.B0(T, 1, 4).finite)
    assert "points: 1," in run("eval p.toml")


@pytest.mark.slow
@pytest.mark.parametrize("digits", ["", "--digits 25"])
def test_an_amplitude_in_every_format(digits):
    """k^mu gives -B1 (p_a + p_c)^mu, whose products with p_a and p_b are t/2 and -t/2."""
    want, line = (
        -loopdag.looptools.B1(T, 1, 4)[:, None] * T[:, None] * [0.5, -0.5],
        f"eval p.toml --points 3 --seed 5 --numerator n.py:numerator {digits}",
    )
    data = json.loads(run(f"{line} --json"))
    assert data["format"] == 2 and data["settings"]["numerator"] == "n.py:numerator"
    assert np.allclose([[float(x["amplitude"]["finite"][k][0]) for k in "01"] for x in data["points"]], want)
    run(f"{line} -o a.csv"), run(f"{line} -o a.npz")
    with open("a.csv", newline="") as file:
        assert np.allclose([float(row["finite_re"]) for row in csv.DictReader(file)], want.ravel())
    assert np.allclose(np.load("a.npz")["finite"].astype(complex), want)
    assert "amplitude: relative error" in (table := run(line)) and "FLAGGED" not in table


@pytest.mark.slow
@pytest.mark.parametrize("digits", [30, 320])
def test_all_digits_are_written(digits):
    Path("p.toml").write_text(
        PROCESS.replace('[["a", "c"], ["b", "d"]], mass = [1, 2]', '[["a", "b"], ["c", "d"]], mass = [0, 0]')
    )
    np.save("exact.npy", [[[2.0, 0, 0, 2], [2, 0, 0, -2], [2, 0, 2, 0], [2, 0, -2, 0]]])
    line = f"eval p.toml --momenta exact.npy --digits {digits}"
    run(f"{line} -o a.npz")
    found = json.loads(run(f"{line} --json"))["points"][0]["results"]["bubble"][0]["finite"][""]
    with mpmath.workdps(400):
        want = 2 - mpmath.log(16) + 1j * mpmath.pi
        for z in (mpmath.mpc(*found), mpmath.mpmathify(str(np.load("a.npz")["finite"][0, 0]))):
            assert abs(z - want) < mpmath.mpf(10) ** -digits * abs(want)
    assert found[1] in (table := run(f"{line} --all")) and "FLAGGED" not in table


def test_an_expression():
    line = 'eval --expression "(D - 4) B0[s, m^2, m^2] s" --parameter m=2 --parameter s=0.1'
    assert "-2.0000000e-01" in run(line)
    assert json.loads(run(f"{line} --digits 30 --json"))["finite"] == ["-2.0e-1", "0.0"]
    assert json.loads(run("eval --expression - --mu2 3 --json", text="A0[3]\n"))["finite"] == [3, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--expression 1+", "position 3"),
        ("p.toml --expression 1", "leave out p.toml"),
        ("--expression 1 --points 2", "leave out --points"),
        ("p.toml --digits 20 --rtol 1e-3", "leave out --rtol"),
        ("p.toml --digits 0", "digits is 0"),
        ("p.toml --atol 0", "leave out --atol"),
        ("p.toml --numerator n.py:numerator --rank 0", "leave out --rank"),
        ("p.toml --numerator n.py:other", "no function other"),
        ("p.toml --points 1000000000000000", "--points 1,000,000,000,000,000 would need"),
        ("p.toml --seed 1 --momenta x.npy", "only one of them"),
    ],
)
def test_options_that_do_not_go_together(line, message):
    assert message in run(f"eval {line}", status=1)


@pytest.mark.slow
@pytest.mark.parametrize("command", ["", "eval", "scan", "graph", "cache", "cache info", "cache limit", "cache clear"])
def test_the_example_of_each_help_runs(command):
    Path("examples").symlink_to(Path(__file__).parents[2] / "examples")
    (example,) = re.findall(r"^\s*loopdag (.*)", run(f"{command} --help"), re.MULTILINE)
    assert example.startswith(command)
    run(example)
