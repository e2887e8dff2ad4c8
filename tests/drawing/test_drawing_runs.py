"""What can be seen after a run: colours, the values of nodes, and the display in a notebook."""

from pathlib import Path

import mpmath
import networkx as nx
import numpy as np
import pytest
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app
from loopdag.drawing.draw import scene_of
from loopdag.drawing.run import atlas_of, readings
from loopdag.nodes.integral import Integral

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
CHORDS = np.array([[0, 0, 0, 0], [3, 1, 0, 0.5], [5, -1, 2, 0], [2, 1.5, -1, 2], [1, 2, -1, 3]])
TRIANGLE = [[3, 1, 0, 0], [4, -1, 2, 0], [-7, 0, -2, 0]]
MASS2 = np.array([1.0, 2, 3, 4, 5])


def painted(result, folder, attribute, **options):
    result.draw(folder / "g.graphml", geometry=False, **options)
    return dict(nx.read_graphml(folder / "g.graphml").nodes(data=attribute))


def close(got, want):
    return abs(got.finite - want.finite).max() <= (got.error + want.error) * abs(want.finite).max() + 1e-15


@pytest.fixture(scope="module")
def pentagons():
    """At the second point, the box without line 5 has a small Gram determinant."""
    chords = np.array([CHORDS, CHORDS])
    chords[1, 3] = 0.4 * CHORDS[1] + 0.7 * CHORDS[2] + [0, 0, 0, 1e-6]
    return chords, loopdag.integral(chords, MASS2, 3)


@pytest.fixture(scope="module")
def boxes():
    orders = {"s": (0, 1, 2, 3), "t": (0, 2, 1, 3), "<b>reversed": (3, 2, 1, 0)}
    plan = loopdag.Plan(4, [loopdag.Diagram(order, [1] * 4, 2, name) for name, order in orders.items()])
    momenta = np.diff(CHORDS[[0, 1, 2, 3, 0]], axis=0)
    return momenta, plan.run(momenta)


def test_the_box_with_a_small_gram_determinant_stands_out(pentagons, tmp_path):
    good, bad = (painted(pentagons[1], tmp_path, "digits_lost", color="digits", point=k) for k in (0, -1))
    assert max(good.values()) < 5
    assert {name for name, lost in bad.items() if lost > 5} == {"I_4^{μ,[d+],5}", "I_4^{μν,5}", "I_5^{μνλ}"}
    folded = painted(pentagons[1], tmp_path, "digits_lost", color="digits", point=1, view="overview")
    assert folded["(n=4, R=2)"] == bad["I_4^{μν,5}"]
    sets = painted(pentagons[1], tmp_path, "digits_lost", color="digits", point=1, view="lines")
    assert {name for name, lost in sets.items() if lost > 5} == {"I_4^{5}", "I_5"}


def test_a_finite_part_that_vanishes_beside_its_uv_pole_loses_no_digits(tmp_path):
    result = loopdag.B0(0, 3.0, 3.0, mu2=3.0)
    assert abs(result.finite) < 1e-15
    assert painted(result, tmp_path, "digits_lost", color="digits")["I_2"] < 1


def test_the_value_of_a_node_is_rescued(pentagons):
    chords, result = pentagons
    got = result.value_of("I_4^munu,5", point=1)
    want = loopdag.integral(chords[1, :4], MASS2[:4], 2, rtol=1e-13)
    assert got.stats.rescued == 1
    assert got.error < 1e-8
    assert close(got, want)
    assert close(result.value_of(Integral((1, 3), 0), 0), loopdag.integral(CHORDS[[1, 3]], MASS2[[1, 3]], 0))


@pytest.mark.parametrize("options", [{"rank": 2}, {"rank": 1, "powers": [1, 2, 1]}, {"rank": 1, "shift": 1}])
def test_every_value_is_the_one_in_the_graph(options):
    result = loopdag.integral(CHORDS[1:4], MASS2[:3], mu2=3.0, **options)
    found = readings(atlas_of(result._subject()), result._origin, 0)
    assert set(found) == {node for node in result.graph if isinstance(node, Integral)}
    for node, reading in found.items():
        assert result.value_of(node).finite[0] == pytest.approx(reading.first, rel=1e-9)
    assert "3 lines" in scene_of(result._subject(), ".svg").title


def test_values_in_a_plan_have_the_sign_of_the_diagram_asked_for(boxes):
    momenta, results = boxes
    assert results.node("<b>reversed: I_4^munu") == results.node("s: I_4^munu")
    assert list(results.graph.pred[results.node("<b>reversed: I_4^mu")]) == [results.node("s: I_4^mu")]
    for diagram in results.plan.diagrams:
        assert close(results.value_of(f"{diagram.name}: I_4^mu"), results[diagram.name].at_rank(1))
        chords = loopdag.chords(momenta[list(diagram.legs)])
        assert close(results.value_of(f"{diagram.name}: I_3^mu,1"), loopdag.integral(chords[1:], [1] * 3, 1))
    for node, reading in readings(atlas_of(results._subject()), results._origin, 0).items():
        assert results.value_of(node).finite[0] == pytest.approx(reading.first, rel=1e-9, abs=1e-12)


def test_values_keep_the_shells_of_the_run():
    """The light leg is on shell only to the accuracy of the large chord, which the node lacks."""
    chords = np.array([[0, 0, 0, 0], [1 + 1e-7, 0, 0, 1], [3e5, 1e5, 0, 0]])
    result = loopdag.integral(chords, [0, 0, 1], 1, shell_tolerance=1e-10)
    found = readings(atlas_of(result._subject()), result._origin, 0)
    assert result.value_of("I_2^3").finite[0] == found[Integral((0, 1))].first
    assert np.array_equal(result.value_of("I_3").pole1, result.at_rank(0).pole1)


def test_values_keep_their_digits():
    got = loopdag.integral([[0, 0, 0, 0], ["0.1", 0, 0, 0], [1, 2, 0, 0]], [1, "0.3", 2], 1, digits=25).value_of(
        "I_2^3"
    )
    want = loopdag.B0("0.01", 1, "0.3", digits=25).finite
    with mpmath.workdps(40):
        assert abs(got.finite[0] / want - 1) < 1e-24


def test_the_values_of_minors(pentagons):
    q, m2 = CHORDS[:4], MASS2[:4]
    Y = m2[:, None] + m2 - (q[:, None] - q) ** 2 @ [1, -1, -1, -1]
    inverse = np.linalg.inv(np.block([[np.zeros((1, 1)), np.ones((1, 4))], [np.ones((4, 1)), Y]]))
    half, b = np.diag([0.5, -0.5, -0.5, -0.5]), -np.linalg.inv(Y).sum(axis=1)
    inner, Qbar = inverse[1:, 1:], np.linalg.inv(Y) @ q
    gram = {"corner": inverse[0, 0], "border": inverse[0, 1:], "inner": inner, "Q0": inverse[0, 1:] @ q}
    gram |= {"Q": inner @ q, "G": half - q.T @ inner @ q}
    cayley = {"b": b, "B": -b.sum(), "a": b @ q, "inner": np.linalg.inv(Y), "Qbar": Qbar, "Gbar": half - q.T @ Qbar}
    for name, want in (("Q_4^5", gram), ("Qbar_4^5", cayley)):
        got = pentagons[1].value_of(name, 0)
        assert got.keys() == want.keys()
        assert all(np.allclose(got[key], want[key], rtol=1e-10, atol=1e-12) for key in want)


def test_every_node_has_a_time(boxes, tmp_path):
    seconds = painted(boxes[1], tmp_path, "seconds", color="time")
    assert len(seconds) == boxes[1].plan.nodes
    assert all(0 <= x < np.inf for x in seconds.values())


def test_what_was_read_from_the_cache(boxes, tmp_path):
    momenta, plan = boxes[0], boxes[1].plan
    first = loopdag.Plan(4, plan.diagrams[:1]).run(momenta, cache=tmp_path / "cache")
    assert not any(painted(first, tmp_path, "read", color="cache").values())
    read = painted(plan.run(momenta, cache=tmp_path / "cache"), tmp_path, "read", color="cache")
    assert (read["s: I_4^{[d+]}"], read["t: I_4^{[d+]}"]) == (1, 0)
    assert all(painted(plan.run(momenta, cache=tmp_path / "cache"), tmp_path, "read", color="cache").values())


def test_colours_from_the_command_line(tmp_path):
    legs = [f'[[leg]]\nname = "{k}"\nincoming = true\nmomentum = {p}\n' for k, p in enumerate(TRIANGLE)]
    (tmp_path / "p.toml").write_text("".join(legs) + '[[diagram]]\nlegs = ["0", "1", "2"]\nmass = [1, 2, 3]\nrank = 2')
    words = ["graph", tmp_path / "p.toml", "--color", "digits", "-o", tmp_path / "g.graphml"]
    outcome = CliRunner().invoke(app, list(map(str, words)))
    assert outcome.exit_code == 0, outcome.output
    nodes = nx.read_graphml(tmp_path / "g.graphml").nodes.values()
    assert all(0 <= node["digits_lost"] < 8 for node in nodes if not node["geometry"])


def test_bad_input(pentagons, boxes):
    result = pentagons[1]
    for point in (None, 2, (0, 0)):
        with pytest.raises(ValueError, match=r"one point in a batch of shape \(2,\)"):
            result.draw(color="digits", point=point)
    with pytest.raises(ValueError, match="only color='time' and color='digits'"):
        result.draw(point=0)
    with pytest.raises(ValueError, match="needs a run"):
        boxes[1].plan.draw(color="cache")
    with pytest.raises(ValueError, match="name of a diagram, as in 's: I_4'"):
        boxes[1].value_of("I_4")
    with pytest.raises(ValueError, match="no single value"):
        result.value_of("λ samples", 0)
    with pytest.warns(loopdag.AccuracyWarning):
        broken = loopdag.B0([1.0, np.nan], 1, 1)
    with pytest.raises(ValueError, match="point 1 has no value"):
        broken.value_of("I_2", 1)


def test_tables_for_notebooks(boxes):
    results = boxes[1]
    for subject in (results, results.plan):
        html = subject._repr_html_()
        assert "<td>&lt;b&gt;reversed</td>" in html
        assert "data:image/svg+xml" in html
    assert f"<td>{results['t'].finite[1]:.6g}</td>" in results["t"].full()._repr_html_()
    assert "<td>(1.0 + 0.0j)</td>" in loopdag.A0(1, digits=20)._repr_html_()
    assert "<td>0 + 2, 1</td>" in loopdag.Plan(3, loopdag.Diagram([[0, 2], 1], [1, 1], 0))._repr_html_()
    assert "0 points" in loopdag.A0([])._repr_html_()


def test_the_example_notebook(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="running the notebook needs nbclient and ipykernel")
    import nbformat

    notebook = nbformat.read(ROOT / "examples/see_the_graph.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)
    shown = {cell.id: cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"}
    assert all("image/png" in shown[cell] for cell in ("needs", "digits"))
    assert all("<table>" in shown[cell]["text/html"] for cell in ("plan", "run", "value"))
    assert "2 points: 1 rescued, 0 flagged" in shown["run"]["text/html"]
