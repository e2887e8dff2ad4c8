"""loopdag eval, as its users run it."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app
from loopdag.files import output_files

PARTS = ("finite", "pole1", "pole2", "uv")
PROCESS = """
title = "[bold]decay\\u001b[2J"
mu2 = 4.0
leg = [{name = "in", incoming = true, momentum = [5, 0, 0, 3]}, {name = "out", momentum = [5, 0, 0, 3]}]
diagram = [
    {name = "=heavy, \\"one\\"", legs = ["in", "out"], mass = [1, 2], rank = 2},
    {name = "massless", legs = ["in", "out"], mass = [0, 0], rank = 0},
]
"""
NEAR_A_SHELL = """
leg = [{name = "in", incoming = true}, {name = "a"}, {name = "b"}]
diagram = [{legs = ["in", "a", "b"], mass = [0, 0, 0], rank = 0}]
"""
HEAVY = '=heavy, "one"'
POINTS = np.array([[[e, 0.1, 0.2, 1], [-e, -0.1, -0.2, -1]] for e in (2.0, 7 / 3, 9.0)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.toml").write_text(PROCESS)
    header = "E1,px1,py1,pz1,E2,px2,py2,pz2,weight"
    np.savetxt("points.csv", np.c_[abs(POINTS).reshape(3, 8), [0.1, 0.2, 0.3]], delimiter=",", header=header)


def run(*arguments, file="decay.toml", status=0):
    outcome = CliRunner().invoke(app, ["eval", str(file), *arguments], catch_exceptions=False)
    assert outcome.exit_code == status, outcome.output
    return outcome


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def expected():
    """(point, diagram, component) -> the four parts and the error."""
    plan = loopdag.load_process("decay.toml").plan
    return {
        (point, diagram.name, "".join(map(str, indices))): (
            *(getattr(result.at_rank(rank), part)[point, k] for part in PARTS),
            result.at_rank(rank).error[point],
        )
        for diagram, result in zip(plan.diagrams, plan.run(POINTS, 4.0))
        for rank in range(diagram.rank + 1)
        for k, indices in enumerate(loopdag.components(rank))
        for point in range(3)
    }


def test_the_table():
    text = run().stdout
    assert text.startswith("[bold]decay [2J\n") and max(map(len, text.splitlines())) <= 80
    # The massless bubble is 1/eps + 2 - log(-s / mu2), with s = 16.
    real, imaginary = (line.split() for line in text.partition("massless: rank 0")[2].splitlines()[3:5])
    assert np.allclose([float(x) for x in real[2:]], [2 - np.log(4), 1, 0, 1], rtol=1e-7, atol=0)
    assert float(imaginary[1]) == pytest.approx(np.pi, rel=1e-7)
    assert "4 more components" in text and f"graph: {loopdag.load_process('decay.toml').plan.nodes} integrals" in text


def test_more_of_the_table():
    assert run("--rank", "1").stdout.count(" Re ") == 4
    assert run("--all").stdout.count(" Re ") == 15 + 1
    assert run("--all", "--momenta", "points.csv", "--points", "2").stdout.count(" Re ") == 2 * 16


@pytest.mark.slow
def test_the_demo():
    hexagon = Path(__file__).parents[2] / "examples/hexagon.toml"
    lines = run(file=hexagon).stdout.splitlines()
    assert max(map(len, lines)) <= 80 and len(lines) <= 24
    process = loopdag.load_process(hexagon)
    direct = loopdag.integral(loopdag.chords(process.momenta), process.plan.diagrams[0].mass2, 6, process.mu2)
    first = next(line for line in lines if line.startswith("000000")).split()[2:]
    want = [getattr(direct, part)[0].real for part in PARTS[:3]]
    assert np.allclose([float(x) for x in first], want, rtol=1e-7, atol=0)


def test_json_has_every_bit():
    printed = run("--json", "--momenta", "points.csv", "-o", "out.json").stdout
    assert printed == Path("out.json").read_text()
    data = strict_json(printed)
    got = {
        (point, name, component): (*(complex(*tensor[part][component]) for part in PARTS), tensor["error"])
        for point, record in enumerate(data["points"])
        for name, ranks in record["results"].items()
        for tensor in ranks
        for component in tensor["finite"]
    }
    assert got == expected()
    assert [record["momenta"] for record in data["points"]] == POINTS.tolist()
    assert [record["weight"] for record in data["points"]] == [0.1, 0.2, 0.3]
    assert (data["format"], data["stats"]["points"], data["stats"]["moved"]) == (1, 3, 0)
    assert data["diagrams"][0] == {"name": HEAVY, "legs": ["in", "out"], "mass2": [[1, 0], [4, 0]], "rank": 2}


def test_csv_has_every_bit():
    assert "written: out.CSV" in run("--momenta", "points.csv", "-o", "out.CSV").stdout
    with open("out.CSV", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["diagram"] for row in rows} == {f"'{HEAVY}", "massless"}
    got = {
        (int(row["point"]), row["diagram"].lstrip("'"), row["component"].removeprefix("T")): (
            *(complex(float(row[f"{part}_re"]), float(row[f"{part}_im"])) for part in PARTS),
            float(row["error"]),
        )
        for row in rows
    }
    assert got == expected() and rows[-1]["weight"] == "0.3"


def test_npz_has_every_bit():
    run("--momenta", "points.csv", "-o", "out.npz")
    with np.load("out.npz", allow_pickle=False) as file:
        data = dict(file)
    got = {
        (point, *column): tuple(data[name][point, k] for name in (*PARTS, "error"))
        for k, column in enumerate(zip(data["diagram"], data["component"]))
        for point in range(3)
    }
    assert got == expected() and np.array_equal(data["momenta"], POINTS)
    assert data["format"] == 1 and strict_json(str(data["description"]))["settings"]["mu2"] == 4


def test_settings_replace_those_of_the_file():
    data = strict_json(run("--json", "--mu2", "16", "--rtol", "1e-12").stdout)
    assert data["settings"] == {"mu2": 16, "rtol": 1e-12, "method": "default"}
    assert data["points"][0]["results"]["massless"][0]["finite"][""] == pytest.approx([2, np.pi], rel=1e-12)


def test_moved_momenta_are_reported():
    Path("rounded.txt").write_text("E px py pz\n5 0 0 3\n5.0000002 0 0 3\n")
    assert "by up to 2.0e-08" in run("--momenta", "rounded.txt").stdout


@pytest.mark.filterwarnings("default::loopdag.AccuracyWarning")
@pytest.mark.slow
def test_a_point_without_a_value_is_flagged_in_valid_json():
    Path("huge.txt").write_text("E px py pz\n1e200 0 0 3\n1e200 0 0 3\n")
    outcome = run("--momenta", "huge.txt", "--json")
    data = strict_json(outcome.stdout)
    assert data["stats"]["flagged"] == 1 and data["points"][0]["results"][HEAVY][2]["error"] is None
    assert outcome.stderr.startswith("warning: ") and ".error" not in outcome.stderr
    assert "FLAGGED" in run("--momenta", "huge.txt").stdout


@pytest.mark.filterwarnings("default::loopdag.AccuracyWarning")
def test_a_warning_names_flags_in_a_command_and_fields_after_it():
    said = CliRunner().invoke(app, ["eval", "--expression", "1/x", "--parameter", "x=0", "--digits", "20"]).stderr
    assert "miss --digits 20; see their error." in said
    with pytest.warns(loopdag.AccuracyWarning, match=r"miss digits=20; see \.error\."):
        loopdag.looptools.evaluate("1/x", x=0, digits=20)


@pytest.mark.filterwarnings("default::loopdag.OnShellWarning")
@pytest.mark.parametrize("command", ["eval decay.toml", "scan decay.toml near.zarr"])
def test_the_advice_near_a_shell_fits_the_command(command):
    Path("decay.toml").write_text(NEAR_A_SHELL)
    Path("near.txt").write_text("E px py pz\n5 0 0 0\n2.5 0 0 2.4999999999\n2.5 0 0 -2.4999999999\n")
    said = CliRunner().invoke(app, [*command.split(), "--momenta", "near.txt"], catch_exceptions=False).stderr
    assert "near a mass shell" in said and "state the mass of each leg" in said
    assert not any(word in said for word in ("invariants", "shell_tolerance", "digits=", ".error"))


def test_the_cache():
    first, second = (strict_json(run("--json", "--cache", "shared").stdout) for _ in range(2))
    assert first["points"] == second["points"]
    assert first["stats"]["reused"] == 0 < second["stats"]["reused"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--momenta none.csv", "none.csv does not exist"),
        ("--momenta decay.toml", "decay.toml"),
        ("--momenta points.csv --points 4", "holds 3"),
        ("--points 2", "no sqrt_s"),
        ("--reshuffle", "--reshuffle applies to the events of --momenta"),
        ("--momenta points.csv -o points.csv", "also the input"),
        ("-o out.xlsx", "must end in one of .csv, .json, .npz"),
        ("-o nowhere/out.csv", "folder nowhere is missing"),
        ("--rank 3", "go up to 2"),
        ("--rank 1 --json", "leave it out"),
        ("--rtol 1e-20", "--rtol is 1e-20"),
        ("--mu2 nan", "--mu2 is nan"),
    ],
)
def test_bad_options(arguments, message):
    outcome = run(*arguments.split(), status=1)
    assert outcome.stderr.startswith("error: ") and message in outcome.stderr and not outcome.stdout


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    def fail(_, stream):
        stream.write("half")
        raise OSError("No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setitem(output_files._WRITERS, ".csv", fail)
    run("-o", "out.csv", status=1)
    assert Path("out.csv").read_text() == "old" and len(list(Path().iterdir())) == 3


@pytest.mark.slow
def test_an_error_is_one_line():
    Path("slip.toml").write_text(PROCESS.replace("rank = 0", "rnak = 0"))
    command = [sys.executable, "-c", "from loopdag.cli.main import app; app()", "eval", "slip.toml"]
    outcome = subprocess.run(command, capture_output=True, text=True)
    assert outcome.returncode == 1
    assert outcome.stderr == "error: slip.toml, line 7: the key 'rnak' is not known here; did you mean 'rank'?\n"
