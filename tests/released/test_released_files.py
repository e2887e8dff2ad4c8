"""Files that the release read and wrote: the same commands still write all that they hold, in the same places."""

import csv
import json
import shutil

import networkx as nx
import numpy as np
import pytest
from released_calls import COMMANDS, DATA, POINTS, PROCESS
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app

PARTS = ("finite", "pole1", "pole2", "uv")


@pytest.fixture
def old_and_new(tmp_path):
    def files(name):
        run = CliRunner().invoke(app, [*COMMANDS[name], str(tmp_path / name)])
        assert run.exit_code == 0, run.output
        return shutil.copy(DATA / name, tmp_path / f"released.{name}"), tmp_path / name

    return files


def assert_within_errors(old, new, error):
    """For the entries of one rank of one diagram at one point."""
    assert error <= 2e-8
    assert abs(np.subtract(old, new)).max() <= error * np.abs(old).max()


def assert_same_description(old, new):
    assert old.keys() <= new.keys()
    assert old["stats"].keys() <= new["stats"].keys()
    for key in ("format", "title", "legs", "diagrams"):
        assert old[key] == new[key]
    assert old["settings"].items() <= new["settings"].items()


def test_the_process_file_and_its_points_are_read_as_they_were():
    process, old = loopdag.load_process(PROCESS), json.loads((DATA / "eval.json").read_text())
    assert (process.title, process.mu2, process.rtol) == (old["title"], old["settings"]["mu2"], old["settings"]["rtol"])
    assert process.plan.legs == {leg["name"]: leg["mass2"] for leg in old["legs"]}
    for diagram, written in zip(process.plan.diagrams, old["diagrams"], strict=True):
        masses = [complex(*m) for m in written["mass2"]]
        assert diagram == loopdag.Diagram(written["legs"], masses, written["rank"], written["name"])
    momenta, weights, _ = loopdag.read_momenta(POINTS, process)
    np.testing.assert_allclose(momenta[:2], [point["momenta"] for point in old["points"]], rtol=0, atol=1e-14)
    assert weights[:2].tolist() == [point["weight"] for point in old["points"]]


def test_json(old_and_new):
    old, new = (json.loads(path.read_text()) for path in old_and_new("eval.json"))
    assert_same_description(old, new)
    for a, b in zip(old["points"], new["points"], strict=True):
        assert a["weight"] == b["weight"]
        np.testing.assert_allclose(a["momenta"], b["momenta"], rtol=0, atol=1e-14)
        for name, ranks in a["results"].items():
            for x, y in zip(ranks, b["results"][name], strict=True):
                assert x["rank"] == y["rank"]
                values = ([complex(*z[part][indices]) for part in PARTS for indices in x[part]] for z in (x, y))
                assert_within_errors(*values, x["error"] + y["error"])


def test_csv(old_and_new):
    old, new = (list(csv.DictReader(path.read_text().splitlines())) for path in old_and_new("eval.csv"))
    assert list(old[0]) == list(new[0])
    tensors = {}
    for a, b in zip(old, new, strict=True):
        labels = ("point", "diagram", "rank", "component", "weight", "mu2", "format")
        assert [a[key] for key in labels] == [b[key] for key in labels]
        tensors.setdefault((a["point"], a["diagram"], a["rank"]), []).append((a, b))
    assert len(tensors) == 10
    for pairs in tensors.values():
        values = (
            [complex(float(row[f"{part}_re"]), float(row[f"{part}_im"])) for row in rows for part in PARTS]
            for rows in zip(*pairs)
        )
        assert_within_errors(*values, sum(float(row["error"]) for row in pairs[0]))


def test_npz(old_and_new):
    def arrays(path):
        with np.load(path) as file:
            return dict(file)

    old, new = map(arrays, old_and_new("eval.npz"))
    assert {name: x.shape for name, x in old.items()}.items() <= {name: x.shape for name, x in new.items()}.items()
    assert_same_description(*(json.loads(str(data["description"])) for data in (old, new)))
    for name in ("diagram", "rank", "component", "weight", "format"):
        np.testing.assert_array_equal(old[name], new[name])
    np.testing.assert_allclose(old["momenta"], new["momenta"], rtol=0, atol=1e-14)
    for diagram, rank in set(zip(old["diagram"], old["rank"])):
        columns = (old["diagram"] == diagram) & (old["rank"] == rank)
        for point in range(2):
            values = ([data[part][point, columns] for part in PARTS] for data in (old, new))
            assert_within_errors(*values, (old["error"] + new["error"])[point, columns].max())


@pytest.mark.parametrize(
    ("name", "plan"),
    [
        ("process.graphml", loopdag.load_process(PROCESS).plan),
        ("pentagon.graphml", loopdag.Plan.generic(5, 1, method="paper")),
    ],
    ids=["process", "pentagon"],
)
def test_graphml(old_and_new, name, plan):
    old, new = map(nx.read_graphml, old_and_new(name))
    # The release drew an edge from the minors to a six-dimensional box, which takes what it needs from the point.
    old.remove_edges_from([(a, b) for a, b in old.edges if a.startswith("Qbar") and old.nodes[b]["rule"] == "box"])
    graph = nx.relabel_nodes(old, plan.node)
    assert (set(graph), set(graph.edges)) == (set(plan.graph), set(plan.graph.edges))
    assert old.graph.items() <= new.graph.items()
    for node, attributes in old.nodes.items():
        assert attributes.items() <= new.nodes[node].items()
    for edge, attributes in old.edges.items():
        assert attributes.items() <= new.edges[edge].items()
