"""Pictures, the formats for other programs, and the command line."""

import json
import re
import shutil
import subprocess
import sys
from functools import cache
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.textpath import text_to_path
from typer.testing import CliRunner

import loopdag
from loopdag.cli.main import app
from loopdag.dag.identity import label, notation
from loopdag.drawing.draw import scene_of
from loopdag.drawing.pictures import figure
from loopdag.drawing.pictures.layout import _crossings, family_order
from loopdag.drawing.pictures.marks import Box, Text, flattened, font_of
from loopdag.drawing.pictures.sheet import layout_of, sheet_of
from loopdag.drawing.pictures.tiles import tiles_of
from loopdag.drawing.views import Card, Edge, View
from loopdag.nodes.integral import Integral

ROOT = Path(__file__).parents[2]
AWKWARD = 'a "b" \\N <i>&amp; $x_{$ \x07\\'


@cache
def generic(legs, rank):
    return loopdag.Plan.generic(legs, rank)


def boxes(names=("s", "t", "reversed")):
    orders = [(0, 1, 2, 3), (0, 2, 1, 3), (3, 2, 1, 0)]
    diagrams = [loopdag.Diagram(order, [1] * 4, rank, name) for order, rank, name in zip(orders, (1, 1, 2), names)]
    return loopdag.Plan(4, diagrams)


def named():
    masses = ["mt2", "a_long_name_for_a_mass", 2 - 0.1j, 0]
    legs = {"WWWWWW": 0, "$x_{$": "mt2", "tbar": None, "<b>": 7.0, "g": 0}
    return loopdag.Plan(legs, loopdag.Diagram([["WWWWWW", "$x_{$"], "tbar", "<b>", "g"], masses, 2))


def layout(subject, suffix, view):
    scene = scene_of(subject._subject(), suffix, view)
    return layout_of(scene, tiles_of(scene), {})


@cache
def extent(text, face):
    """As matplotlib measures it, at the size 1."""
    return np.array(text_to_path.get_text_width_height_descent(text, font_of(face, 100), False)) / 100


def ink_of(text):
    width, height, descent = text.size * extent(text.text, text.face)
    return text.x, text.y + descent - height, text.x + width, text.y + descent


def overlap(some, others):
    """Of each rectangle (left, top, right, bottom) with each other, by more than the side of a slanted letter."""
    return (np.minimum(some[:, None, 2:], others[:, 2:]) - np.maximum(some[:, None, :2], others[:, :2]) > 0.8).all(-1)


def inside(some, others):
    return ((some[:, None, :2] >= others[:, :2]) & (some[:, None, 2:] <= others[:, 2:])).all(-1)


def graphml(subject, folder, **options):
    subject.draw(folder / "g.graphml", **options)
    return nx.read_graphml(folder / "g.graphml")


def command(*words):
    return CliRunner().invoke(app, ["graph", *map(str, words)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "options", "paper"),
    [
        (lambda: generic(1, 0), {}, 4),
        (lambda: generic(3, 2), {"title": "A long title " * 40}, 4),
        (lambda: generic(4, 3), {"expand": ["I_4", "I_3^2"]}, 4),
        (lambda: generic(4, 3), {"view": "full"}, 4),
        (lambda: generic(5, 3), {}, 3),
        (lambda: generic(4, 2), {"geometry": True}, 4),
        (lambda: generic(6, 6), {}, 1),
        (lambda: generic(6, 6), {"view": "overview"}, 4),
        (lambda: generic(7, 1), {}, 2),
        (named, {}, 3),
        (lambda: boxes(["WWWWWWWWWWWWWW", AWKWARD, "m"]), {"title": AWKWARD, "expand": "m: I_3^2"}, 3),
    ],
    ids=["1,0", "3,2", "open", "full", "5,3", "geometry", "6,6", "overview", "topologies", "legs", "names"],
)
def test_a_picture_can_be_read(make, options, paper):
    sheet = sheet_of(scene_of(make()._subject(), ".svg", **options))
    marks = list(flattened(sheet.marks))
    texts = [mark for mark in marks if isinstance(mark, Text) and mark.text.strip()]
    inks = np.array(list(map(ink_of, texts)))
    assert [(texts[a], texts[b]) for a, b in np.argwhere(np.triu(overlap(inks, inks), 1))] == []
    assert inside(inks, np.array([[0, 0, sheet.width, sheet.height]])).all()

    frames = np.array([(x.x, x.y, x.x + x.width, x.y + x.height) for x in marks if isinstance(x, Box) and x.outline])
    assert not (overlap(frames, frames) & ~inside(frames, frames) & ~inside(frames, frames).T).any()
    assert [texts[k] for k, _ in np.argwhere(overlap(inks, frames) & ~inside(inks, frames))] == []

    sides = np.array([595, 842]) * 2 ** ((4 - paper) / 2)  # of A4, A3, ... in points
    shrink = min(1, *(sides / sorted([sheet.width, sheet.height])))
    assert shrink * min(text.size for text in texts) >= 4.5  # of an index


@pytest.mark.slow
def test_matplotlib_puts_the_text_where_it_belongs():
    plan = generic(2, 1)
    figure, sheet = plan.draw(title="$x^2$"), sheet_of(scene_of(plan._subject(), ".png", title="$x^2$"))
    figure.set_dpi(144)
    for shapes in figure.axes[0].collections:
        shapes.set_visible(False)
    (canvas := FigureCanvasAgg(figure)).draw()
    dark = np.asarray(canvas.buffer_rgba())[..., 0] < 160
    texts = [mark for mark in flattened(sheet.marks) if isinstance(mark, Text) and mark.text.strip()]
    assert texts[0].text == "$x^2$"
    assert np.argwhere(dark[: int(2 * texts[0].y)])[:, 1].max() / 2 == pytest.approx(ink_of(texts[0])[2], abs=3)
    left = dark.copy()
    for x0, y0, x1, y1 in (2 * np.array(list(map(ink_of, texts))) + [-3, -3, 9, 4]).astype(int):
        assert dark[y0:y1, x0:x1].any()
        left[y0:y1, x0:x1] = False
    assert not left.any()


@pytest.mark.parametrize("view", ["lines", "topologies", "full", "overview"])
def test_no_edge_passes_behind_a_node(view):
    placed = layout(generic(5, 3), ".svg", view)
    t = np.linspace(0.02, 0.98, 49)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    points = (weights @ np.array(placed.curves)).reshape(-1, 2)
    for key, centre in placed.centres.items():
        assert not (abs(points - centre) < [placed.widths[key] / 2, placed.heights[key] / 2]).all(axis=1).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "suffix", "options", "view"),
    [
        ((5, 3), ".svg", {}, "lines"),
        ((6, 6), ".html", {}, "lines"),
        ((7, 1), ".pdf", {}, "topologies"),
        ((7, 1), ".pdf", {"expand": "I_7"}, "lines"),
        ((5, 3), ".svg", {"needs": "I_4^munu,5"}, "full"),
        ((6, 6), ".svg", {"needs": "I_5^munulambda,1"}, "lines"),
        ((5, 3), ".svg", {"geometry": True}, "full"),
        ((6, 6), ".svg", {"geometry": True}, "overview"),
        ((4, 2), ".svg", {"feeds": "Q_3^1"}, "full"),
        ((5, 3), ".dot", {}, "full"),
    ],
)
def test_the_view_that_is_chosen(size, suffix, options, view):
    assert scene_of(generic(*size)._subject(), suffix, **options).view.kind == view


def test_a_set_of_lines_opens_to_its_integrals():
    def upper_indices(**options):
        marks = flattened(sheet_of(scene_of(generic(4, 2)._subject(), ".svg", **options)).marks)
        return {mark.text for mark in marks if isinstance(mark, Text) and mark.text.startswith(("μ", "[d+]"))}

    assert upper_indices() == set()
    assert upper_indices(expand="I_3^2") == upper_indices(expand=Integral((0, 2, 3), 1)) == {"μ,2"}
    assert upper_indices(expand=["I_4^mu", "I_3^1"]) == {"μν", "μ", "[d+]", "μ,1"}


def test_columns_are_lines_and_bands_are_ranks():
    centres = layout(generic(6, 6), ".html", "full").centres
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
        assert command("--legs", 2, "--rank", 1, "-o", path, "--title", AWKWARD).exit_code == 0
    assert paths[0].read_bytes().startswith(start)
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_a_repeated_text_stands_in_an_svg_where_it_would_be_written(tmp_path, monkeypatch):
    def places(fewest):
        monkeypatch.setattr(figure, "FEWEST_REPEATS", fewest)
        generic(3, 0).draw(tmp_path / "g.svg")
        text = (tmp_path / "g.svg").read_text(encoding="utf-8")
        written = re.findall(r'<g [^>]*transform="translate\((\S+) (\S+)\) scale', text)
        return written, re.findall(r'<use xlink:href="#m\w+" x="(\S+)" y="(\S+)"', text)

    (every, none), (written, stamped) = places(np.inf), places(2)
    assert stamped and not none
    assert np.allclose(*(sorted(np.array(x, float).round(3).tolist()) for x in (every, written + stamped)), atol=2e-3)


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


def test_sets_of_lines_for_other_programs(tmp_path):
    plan = generic(4, 3)
    read = graphml(plan, tmp_path, view="lines")
    lines = {name: set(plan.node(name).lines) for name in read}
    assert sorted(map(len, lines.values())) == [2] * 6 + [3] * 4 + [4]
    assert set(read.edges) == {
        (a, b) for a in read for b in read if len(lines[b] - lines[a]) == 1 and lines[a] < lines[b]
    }
    assert sum(count for _, count in read.nodes(data="count")) == plan.nodes
    plan.draw(tmp_path / "g.dot", view="lines")
    assert r"I_2^{34}\nB0(p1^2, m1^2, m2^2)" in (tmp_path / "g.dot").read_text()


@pytest.mark.slow
def test_the_example_in_the_help(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = (line for line in command("--help").output.splitlines() if "Example: loopdag graph" in line)
    assert command(*example.split()[3:]).exit_code == 0
    assert ElementTree.parse("box.svg").getroot().tag.endswith("svg")


def test_the_summary():
    rows = [" ".join(line.split()) for line in command("--legs", 3, "--rank", 2).output.splitlines()]
    assert rows[-2:] == ["rank 0 2 / 5 3 / 9 5 / 14", "integrals 4 / 8 6 / 12 10 / 20"]
    process = loopdag.load_process(ROOT / "examples/hexagon.toml")
    output = command(ROOT / "examples/hexagon.toml").output
    assert output.startswith(process.title)
    assert output.endswith(f"{process.plan.nodes:,} / {process.plan.nodes_unshared:,}\n")


@pytest.mark.slow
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
        ("--legs 3 --rank 1 --expand I_3", "give its file with -o"),
        ("--legs 3 --rank 1 --expand I_4 -o g.svg", "expand is 'I_4', which is not in the graph"),
        ("--legs 3 --rank 1 --expand Q_3 -o g.svg", "not among the integrals that are drawn"),
        ("--legs 3 --rank 1 --expand I_3 -o g.dot", "expand opens sets of lines"),
        ("--legs 3 --rank 1 --expand I_3 --view full -o g.svg", "expand opens sets of lines"),
        ("--legs 3 --rank 1 --view lines --geometry -o g.svg", "hold only integrals"),
        ("--legs 3 --rank 1 --view lines --needs Q_3 -o g.svg", "none is among these nodes"),
        ("--legs 3 --rank 1 --color digits -o g.svg", "a process file in which"),
    ],
)
def test_bad_input(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = command(*words.split())
    assert (outcome.exit_code, list(tmp_path.iterdir())) == (1, [])
    assert message in outcome.output


def test_without_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    for name in ("g.svg", "g.html"):
        with pytest.raises(ImportError, match="extra 'plot'"):
            generic(3, 2).draw(tmp_path / name)
    assert len(graphml(generic(3, 2), tmp_path)) == 12
    assert "<td>10 / 20</td>" in generic(3, 2)._repr_html_()
