"""Pictures, the formats for other programs, and the command line."""

import json
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PatchCollection
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app
from loopdag.dag.identity import label, notation
from loopdag.drawing.draw import scene_of
from loopdag.drawing.layout import _crossings, family_order
from loopdag.drawing.views import Card, Edge, View
from loopdag.nodes.integral import Integral

ROOT = Path(__file__).parents[2]
AWKWARD = 'a "b" \\N <i>&amp; $x_{$ \x07\\'


def generic(legs, rank):
    return loopdag.Plan.generic(legs, rank)


def boxes(names=("s", "t", "reversed")):
    orders = [(0, 1, 2, 3), (0, 2, 1, 3), (3, 2, 1, 0)]
    diagrams = [loopdag.Diagram(order, [1] * 4, rank, name) for order, rank, name in zip(orders, (1, 1, 2), names)]
    return loopdag.Plan(4, diagrams)


def photons():
    sys.path.insert(0, str(ROOT / "examples"))
    try:
        from photons import photon_plan
    finally:
        sys.path.pop(0)
    return photon_plan(6, 0)


def graphml(subject, folder, **options):
    subject.draw(folder / "g.graphml", **options)
    return nx.read_graphml(folder / "g.graphml")


def command(*words):
    return CliRunner().invoke(app, ["graph", *map(str, words)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: generic(1, 0), {}),
        (lambda: generic(3, 2), {"title": "A long title " * 40}),
        (lambda: generic(5, 3), {}),
        (lambda: generic(4, 2), {"geometry": True}),
        (lambda: generic(6, 6), {}),
        (photons, {}),
        (lambda: boxes(["WWWWWWWWWWWWWW", AWKWARD, "m"]), {"title": AWKWARD}),
    ],
    ids=["(1,0)", "(3,2)", "(5,3)", "geometry", "(6,6)", "six photons", "names"],
)
def test_a_page_can_be_read(make, options):
    figure = make().draw(**options)
    renderer, (axes,) = FigureCanvasAgg(figure).get_renderer(), figure.axes
    # Matplotlib pads each text to the height of a line; the ink of a stacked index is shorter.
    texts = [(text.get_text(), text.get_window_extent(renderer).expanded(1, 0.7)) for text in axes.texts]
    assert [(a, b) for (a, x), (b, y) in combinations(texts, 2) if x.overlaps(y)] == []
    assert [text for text, box in texts if figure.bbox.count_contains(box.corners()) < 4] == []

    (nodes,) = (x for x in axes.collections if isinstance(x, PatchCollection))
    frames = [path.get_extents(axes.transData) for path in nodes.get_paths()]
    assert not any(a.overlaps(b) for a, b in combinations(frames, 2))
    assert [t for t, box in texts for x in frames if x.overlaps(box) and x.count_contains(box.corners()) < 4] == []

    shrink = min(1, *(np.array([8.27, 11.69]) / figure.get_size_inches()))  # onto A4
    assert shrink * min(text.get_fontsize() for text in axes.texts) >= 4.9


@pytest.mark.parametrize("view", ["full", "overview"])
def test_no_edge_passes_behind_a_node(view):
    layout = scene_of(generic(5, 3)._subject(), ".svg", view).layout()
    t = np.linspace(0.02, 0.98, 49)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    points = (weights @ np.array(layout.curves)).reshape(-1, 2)
    for key, centre in layout.centres.items():
        assert not (abs(points - centre) < [layout.widths[key] / 2, layout.node_height / 2]).all(axis=1).any()


def test_columns_are_lines_and_bands_are_ranks():
    centres = scene_of(generic(6, 6)._subject(), ".html").layout().centres
    assert len(set(centres.values())) == 443
    for a, b in combinations(sorted(centres)[::7], 2):
        if len(a.lines) != len(b.lines):
            assert (len(a.lines) > len(b.lines)) == (centres[a][0] < centres[b][0])
        if a.rank != b.rank:
            assert (a.rank > b.rank) == (centres[a][1] < centres[b][1])


def test_crossings_that_can_be_avoided_are():
    cards = {(n, k): Card("", notation("I"), n, 0, family=k) for n in (3, 2) for k in range(5)}
    pairs = [((3, k), (2, other)) for k, other in enumerate([3, 0, 4, 1, 2])]
    assert _crossings({3: pairs}, {key: key[1] for key in cards}) == 5
    assert _crossings({3: pairs}, family_order(View(cards, [Edge(b, a, "scratch", 1) for a, b in pairs]))) == 0


def test_labels():
    assert label(Integral((0, 2, 3), 2, 2), (0, 1, 2, 3, 4)) == "I_3^{μν,[d+]^2,25}"
    assert notation("I_3^{μν,[d+]^2,25}") == ("I", "3", "μν,[d+]²,25")
    assert notation("I_3^{[d+]^2}").scratched == ()
    raised = label(Integral((0, 2, 2, 2)), (0, 1, 2))
    assert (raised, notation(raised).raised, notation(raised).scratched) == ("I_{2,33}^{2}", (3, 3), (2,))


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "start"), [(".svg", b"<?xml"), (".PNG", b"\x89PNG"), (".pdf", b"%PDF")])
def test_pictures_repeat(tmp_path, suffix, start):
    paths = [tmp_path / f"{k}{suffix}" for k in range(2)]
    for path in paths:
        assert command("--legs", 3, "--rank", 2, "-o", path, "--title", AWKWARD).exit_code == 0
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_svg_is_well_formed_whatever_the_title(tmp_path):
    generic(2, 0).draw(tmp_path / "g.svg", title=f"--> ---- {AWKWARD}")
    assert ElementTree.parse(tmp_path / "g.svg").getroot().tag.endswith("svg")


@pytest.mark.parametrize("plan", [generic(5, 3), boxes()], ids=["(5,3)", "boxes"])
def test_graphml_is_the_same_graph(tmp_path, plan):
    read = graphml(plan, tmp_path)
    assert len(read) == len(plan.graph)
    read = nx.relabel_nodes(read, plan.node)
    assert dict(read.nodes(data="rule")) == dict(plan.graph.nodes(data="rule"))
    assert dict(read.edges) == dict(plan.graph.edges)
    assert sum(count for _, count in read.nodes(data="unshared", default=0)) == plan.nodes_unshared
    for node, facts in read.nodes(data=True):
        if isinstance(node, Integral):  # also where a node was first met in a diagram that lacks its lines
            assert len(node.lines) + len(notation(facts["label"]).scratched) == len(plan.legs)


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_graphviz_parses_the_dot(tmp_path):
    plan = boxes(["s", AWKWARD, "u"])
    plan.draw(tmp_path / "g.dot", geometry=True, title=AWKWARD)
    parsed = json.loads(subprocess.check_output(["dot", "-Tjson", tmp_path / "g.dot"]))
    assert (len(parsed["objects"]), len(parsed["edges"])) == (len(plan.graph), plan.graph.number_of_edges())
    shown = {step["text"] for x in [parsed, *parsed["objects"]] for step in x["_ldraw_"] if step["op"] == "T"}
    text = AWKWARD.replace("\x07", " ")
    assert {text, f"{text}: I_4"} <= shown


def test_what_a_node_needs_and_feeds(tmp_path):
    plan = generic(4, 2)
    options = {"folder": tmp_path, "geometry": False}
    assert set(graphml(plan, needs="I_3^mu,2", **options)) == {
        "I_3^{μ,2}",
        "I_3^{2}",
        "I_2^{12}",
        "I_2^{23}",
        "I_2^{24}",
    }
    fed = {"I_3^{2}", "I_3^{μ,2}", "I_4", "I_4^{μ}", "I_4^{μν}"}
    assert set(graphml(plan, feeds=Integral((0, 2, 3)), **options)) == fed
    between = {"I_4^{μν}", "I_4^{μ}", "I_4^{[d+]}"}
    assert set(graphml(plan, needs=r"I_4^{\mu\nu}", feeds="I_4^[d+]", **options)) == between


def test_the_overview_counts(tmp_path):
    read = graphml(generic(3, 2), tmp_path, view="overview", geometry=False)
    counts = {(x["lines"], x["rank"]): (x["count"], x["unshared"]) for x in read.nodes.values()}
    assert counts == {(3, 2): (1, 1), (3, 1): (1, 2), (3, 0): (2, 5), (2, 1): (3, 3), (2, 0): (3, 9)}


def test_the_summary():
    rows = [" ".join(line.split()) for line in command("--legs", 3, "--rank", 2).output.splitlines()]
    assert rows[-2:] == ["rank 0 2 / 5 3 / 9 5 / 14", "integrals 4 / 8 6 / 12 10 / 20"]
    process = loopdag.load_process(ROOT / "examples/hexagon.toml")
    output = command(ROOT / "examples/hexagon.toml").output
    assert output.startswith(process.title)
    assert output.endswith(f"{process.plan.nodes:,} / {process.plan.nodes_unshared:,}\n")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--legs 3", "both --legs and --rank"),
        ("--legs 30 --rank 1", "legs is 30"),
        ("--legs 3 --rank 1 -o g.jpg", "its suffix must be one of .svg"),
        ("--legs 3 --rank 1 -o nowhere/g.svg", "no folder 'nowhere'"),
        ("--legs 3 --rank 1 --view all", "--view is 'all'"),
        ("--legs 3 --rank 1 --needs I_3^nu", "the nearest names are 'I_3"),
        ("--legs 3 --rank 1 --needs I_3 --feeds I_3^mu", "does not need"),
        ("--legs 3 --rank 1 --color digits -o g.svg", "a process file in which"),
    ],
)
def test_bad_input(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = command(*words.split())
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in outcome.output


def test_without_the_extra(tmp_path, monkeypatch):
    for package in ("matplotlib", "plotly"):
        monkeypatch.setitem(sys.modules, package, None)
    for name in ("g.svg", "g.html"):
        with pytest.raises(ImportError, match="extra 'plot'"):
            generic(3, 2).draw(tmp_path / name)
    assert len(graphml(generic(3, 2), tmp_path)) == 12
    assert "<td>10 / 20</td>" in generic(3, 2)._repr_html_()
