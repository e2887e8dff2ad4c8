"""A picture must not lie. Its names and diagrams are read as a user would, and compared with momenta and values."""

import re
from collections import Counter
from itertools import combinations
from math import comb

import dask.array as da
import numpy as np
import pytest

import loopdag
from loopdag import Diagram, Plan, looptools
from loopdag.drawing.draw import scene_of
from loopdag.drawing.pictures.marks import Box, Line, Placed, Text, flattened
from loopdag.drawing.pictures.tiles import diagram_of
from loopdag.drawing.symbols import plain
from loopdag.inputs.parameters import MassAndWidth

TOP, W = 3.0, 2 - 0.25j
LEGS = {"g": 0, "t": TOP, "H": 5.0, "x": None, "a": 0}
MOMENTA = loopdag.rambo(1, 9.0, [5.0, 1.5, 0], beam_mass2=[0, TOP], seed=3)[0][0]
MIXED = [
    Diagram(["g", "t", "H", "x", "a"], [0, 0, TOP, W, "mb2"], 3, "pentagon"),
    Diagram(["a", "x", "H", "t", "g"], [0, "mb2", W, TOP, 0], 2, "reversed"),
    Diagram(["H", ["a", "g"], "x", "t"], [TOP, TOP, "mb2", 0], 2, "box"),
    Diagram([["g", "t"], "H", ["x", "a"]], [0, TOP, W], 2, "triangle"),
    Diagram([["H", "x"], [], ["g", "t", "a"]], [TOP, W, W], 1, "twice a line"),
    Diagram([["g", "t", "H", "x", "a"]], [W], 0, "tadpole"),
]
CHORDS = np.array([[0, 0, 0, 0], [2, 0, 0, 2], [4, 1, 0, 1], [1, 3, -2, 0.5]])  # p1^2 = 0 and p2^2 = 2


def square(p):
    return p**2 @ [1, -1, -1, -1]


class Reader:
    """Gives the symbols of a picture their numbers, by its legend alone."""

    def __init__(self, scene, momenta, given=()):
        self.momenta, self.values, self.legs = momenta, {"0": 0, **dict(given)}, {}
        for k, p in enumerate(momenta):
            self.legs[f"p{k + 1}"], self.values[f"p{k + 1}^2"] = k, square(p)
        for line in map(plain, scene.definitions()):
            if named := re.fullmatch(r"(p\d) is (.*)", line):
                self.legs[named[2]] = self.legs[named[1]]
            elif total := re.fullmatch(r"(\w) = \(p(\d) \+ p(\d)\)\^2", line):
                self.values[total[1]] = self.sum_squared(total[2] + total[3])
            elif line == "sij… = (pi + pj + …)^2":
                for some in (x for n in (2, 3) for x in combinations("123456"[: len(momenta)], n)):
                    self.values["s" + "".join(some)] = self.sum_squared(some)
            elif value := re.fullmatch(r"(\w+\^2) = (.*)", line):
                self.values[value[1]] = complex(value[2].translate({0x2212: "-", 32: None, ord("i"): "j"}))

    def sum_squared(self, digits):
        return square(sum(self.momenta[int(k) - 1] for k in digits))

    def arguments(self, name):
        return [self.values[word] for word in re.fullmatch(r".*\((.*)\)", name)[1].split(", ")]

    def mass(self, label):
        return self.values.get(f"{label}^2", self.values.get(label))


def looptools_arguments(chords, mass2):
    pairs = {1: "", 2: "01", 3: "01 12 02", 4: "01 12 23 03 02 13"}[len(chords)].split()
    return [square(chords[int(i)] - chords[int(j)]) for i, j in pairs] + list(mass2)


def lines_of(plan, momenta, name, parameters=()):
    """The chords and masses that the name of a node leaves of its diagram."""
    home, _, label = name.rpartition(": ")
    diagram = next(x for x in plan.diagrams if x.name == (home or x.name))
    scratched = re.search(r"\^\{(?:.*,)?(\d+)\}$", label)
    kept = [k for k in range(len(diagram.legs)) if str(k + 1) not in (scratched[1] if scratched else "")]
    chords = np.cumsum([0 * momenta[0], *diagram.entering(momenta)], axis=0)
    return chords[kept], [dict(parameters).get(m, m) for m in (diagram.mass2[k] for k in kept)]


def fingerprint(chords, mass2):
    """The same under a shift or reversal of k, and different for other lines at a random point."""
    ways = (
        zip((sign * (chords - q)).round(6).tolist(), map(str, map(complex, mass2))) for q in chords for sign in (1, -1)
    )
    return min(tuple(sorted((tuple(q), m) for q, m in way)) for way in ways)


def read_diagram(sketch):
    """From the marks alone: around the loop, each line (label, thin, dots) and the legs (label, thin) after it."""
    (whole,) = sketch.marks
    marks = whole.sketch.marks
    paths = [(np.array(x.points) @ [1, 1j], x.width < 1) for x in marks if isinstance(x, Line)]
    radius = min(abs(points[0]) for points, _ in paths)
    is_leg = [abs(points[-1]) > radius + 1 for points, _ in paths]
    anchors = [x[-1] if leg else (x[len(x) // 2] + x[(len(x) - 1) // 2]) / 2 for (x, _), leg in zip(paths, is_leg)]
    labels = [""] * len(paths)
    for label in (x for x in marks if isinstance(x, Placed)):
        texts = [x for x in flattened([label]) if isinstance(x, Text)]
        centre = complex(label.x + label.sketch.width / 2, texts[0].y - 0.3 * texts[0].size)
        nearest = np.argmin(abs(np.array(anchors) - centre))
        assert not labels[nearest]
        labels[nearest] = "".join(x.text for x in texts)
    dots = [complex(x.x + x.radius, x.y + x.radius) for x in marks if isinstance(x, Box) and x.radius > 2]
    loop = [k for k in range(len(paths)) if not is_leg[k]]
    on = Counter(min(loop, key=lambda k: abs(anchors[k] - dot)) for dot in dots)
    found = []
    for k, following in zip(loop, loop[1:] + loop[:1]):
        end = paths[k][0][-1]
        assert abs(end - paths[following][0][0]) < 1e-6
        legs = [(labels[j], thin) for j, (x, thin) in enumerate(paths) if is_leg[j] and abs(x[0] - end) < 1e-6]
        found.append(((labels[k], paths[k][1], on[k]), legs))
    return found


@pytest.mark.parametrize("view", ["lines", "full"])
def test_names_and_diagrams_of_a_plan(view):
    plan = Plan(LEGS, MIXED)
    scene, parameters = scene_of(plan._subject(), ".html", view), {"mb2": 0.7}
    reader, named = Reader(scene_of(plan._subject(), ".html", "lines"), MOMENTA, parameters), 0
    for key, card in scene.view.cards.items():
        chords, mass2 = lines_of(plan, MOMENTA, card.name, parameters)
        if "(" in (name := scene.typed_name(key)):
            named += 1
            assert name[0] == " ABCD"[len(chords)]
            assert reader.arguments(name) == pytest.approx(looptools_arguments(chords, mass2), abs=1e-9)

        lines, vertices = zip(*read_diagram(diagram_of(scene, key, "black")))
        assert sorted(name for legs in vertices for name, _ in legs) == sorted(LEGS)
        assert all(thin == (LEGS[name] == 0) for legs in vertices for name, thin in legs)
        entering = [sum((MOMENTA[reader.legs[name]] for name, _ in legs), np.zeros(4)) for legs in vertices]
        assert np.allclose(entering, np.roll(chords, -1, axis=0) - chords)
        assert [thin for _, thin, _ in lines] == [m == 0 for m in mass2]
        if len(set(mass2)) > 1:
            assert [reader.mass(label or "0") for label, _, _ in lines] == mass2
    assert named > 30


def test_the_six_legs_of_a_hexagon():
    plan = Plan(6, Diagram([3, 0, 5, 1, 4, 2], [1, 2, 1, 0, 4, 0], 4))
    momenta = np.random.default_rng(1).normal(size=(6, 4))
    momenta -= momenta.mean(axis=0)
    scene = scene_of(plan._subject(), ".svg")
    reader, small = Reader(scene, momenta), {k: x for k, x in scene.view.cards.items() if x.lines <= 4}
    assert len(small) == 15 + 20 + 15
    for key, card in small.items():
        want = looptools_arguments(*lines_of(plan, momenta, card.name))
        assert reader.arguments(scene.typed_name(key)) == pytest.approx(want)


@pytest.mark.slow
def test_a_name_is_the_call_that_gives_the_value():
    orders = {"s": ["g", "t", ["H", "x"], "a"], "u": ["g", ["x", "H"], "t", "a"]}
    legs = [Diagram(order, [1, 1, W, "mb2"], 1, name) for name, order in orders.items()]
    results = Plan(LEGS, legs).run(MOMENTA, parameters={"mb2": 0.7})
    scene = scene_of(results["u"]._subject(), ".svg")
    reader = Reader(scene, MOMENTA, {"mb2": 0.7})
    for key, card in list(scene.view.cards.items())[::3]:
        name = scene.typed_name(key)
        values = [x if np.imag(x) else np.real(x) for x in reader.arguments(name)]
        assert getattr(loopdag, name[:2])(*values).finite == pytest.approx(
            results.value_of(card.name).finite[0], rel=1e-7
        )


def test_a_single_integral_shows_the_zeros_and_shells_that_all_its_points_have():
    def names(mass2, chords=CHORDS[:3]):
        scene = scene_of(loopdag.integral(chords, mass2, 1)._subject(), ".svg")
        return {card.name: scene.typed_name(key) for key, card in scene.view.cards.items()}

    assert names([2, 0, 2]) == {
        "I_3": "C0(0, m1^2, p3^2, m1^2, 0, m1^2)",
        "I_2^{1}": "B0(m1^2, 0, m1^2)",
        "I_2^{2}": "B0(p3^2, m1^2, m1^2)",
        "I_2^{3}": "B0(0, m1^2, 0)",
    }
    assert names([[2, 0, 2], [3, 0, 2]])["I_3"] == "C0(0, m3^2, p3^2, m1^2, 0, m3^2)"
    assert names([[2, 0, 2], [3, 1, 5]])["I_3"] == "C0(0, p2^2, p3^2, m1^2, m2^2, m3^2)"


def test_raised_lines_have_dots():
    result = loopdag.integral(CHORDS[1:], [1, 3, 4], 1, powers=[1, 3, 2])
    scene = scene_of(result._subject(), ".svg", "full")
    for node in scene.view.cards:
        drawn = {label: 1 + dots for (label, _, dots), _ in read_diagram(diagram_of(scene, node, "black"))}
        assert drawn == {f"m{line + 1}": power for line, power in Counter(node.lines).items()}
        if node.rank == 0:
            assert (f"d={4 + 2 * node.shift}" in scene.typed_name(node)) == bool(node.shift)
    sets = scene_of(result._subject(), ".svg")
    assert "C0^{(1,3,2)}(p1^2, p2^2, p3^2, m1^2, m2^2, m3^2)" in map(sets.typed_name, sets.view.cards)


def test_a_diagram_with_a_line_twice_is_a_node_of_its_own():
    plan = Plan(3, [Diagram([0, 1, 2], [1, 2, 3], 1, "plain"), Diagram([0, [], 1, 2], [1, 2, 2, 3], 1, "insertion")])
    scene = scene_of(plan._subject(), ".svg")
    asked = {
        scene.typed_name(key).partition("(p")[0]: card.asked_by for key, card in scene.view.cards.items() if card.target
    }
    assert asked == {"C0": {0}, "C0^{(1,2,1)}": {1}}


def test_mandelstam_variables_and_names_that_are_taken():
    def box(masses, order=(0, 1, 2, 3)):
        scene = scene_of(Plan(dict.fromkeys(range(4), 0), Diagram(order, masses, 0))._subject(), ".svg")
        (name,) = (scene.typed_name(key) for key, card in scene.view.cards.items() if card.target)
        return name, list(map(plain, scene.definitions()))[1:]

    s, t, u = "s = (p1 + p2)^2", "t = (p2 + p3)^2", "u = (p1 + p3)^2"
    assert box([4] * 4) == ("D0(0, 0, 0, 0, s, t, m^2, m^2, m^2, m^2)", [s, t, "m^2 = 4"])
    assert box([0] * 4, (0, 2, 1, 3)) == ("D0(0, 0, 0, 0, u, t, 0, 0, 0, 0)", [t, u])
    assert box(["s", "m1", 4, 5])[0] == "D0(0, 0, 0, 0, s12, s14, s, m1, M1^2, M2^2)"
    name, legend = box([MassAndWidth("mt"), MassAndWidth("mW", "wW"), 0, 0])
    assert (name[-16:], legend[-1]) == ("mt^2, m^2, 0, 0)", "m^2 = mW² \N{MINUS SIGN} i mW wW")


def test_a_diagram_of_a_dask_result_claims_no_legs():
    """It has lost its plan, and the legs of its loops are different momenta."""
    plan = Plan(3, [Diagram([0, [1, 2]], [1, 0], 0), Diagram([1, [0, 2]], [1, 1], 0)])
    momenta = np.diff(CHORDS[[1, 2, 3, 1]], axis=0)
    scene = scene_of(plan.run(da.from_array(momenta[None]))[0]._subject(), ".svg")
    assert set(map(scene.typed_name, scene.view.cards)) == {"B0(q12^2, m1^2, 0)", "B0(q13^2, m1^2, m1^2)"}


def test_each_integral_of_an_expression_has_its_own_zeros_and_masses():
    result = looptools.evaluate("B0[s, 0, m] + C0[0, 0, s, m, m, m]", s=-3.0, m=2.0)
    scene = scene_of(result._subject(), ".svg")
    asked = {scene.typed_name(key) for key, card in scene.view.cards.items() if card.target}
    assert asked == {"B0(p1^2, 0, m2^2)", "C0(0, 0, p3^2, m1^2, m1^2, m1^2)"}
    assert scene.title == "The reduction of 2 loops"

    number = looptools.evaluate("1 + s", s=2.0)
    assert "<td>3+0j</td>" in number._repr_html_()
    with pytest.raises(ValueError, match="nothing to draw"):
        number.draw()


def test_which_diagrams_share_a_set_of_lines():
    plan = Plan(LEGS, MIXED[:4])
    scene, parameters = scene_of(plan._subject(), ".svg", "lines"), {"mb2": 0.7}
    users, whole = {}, {}
    for k, diagram in enumerate(plan.diagrams):
        chords, mass2 = lines_of(plan, MOMENTA, f"{diagram.name}: I", parameters)
        whole.setdefault(fingerprint(chords, mass2), set()).add(k)
        for node in Plan(LEGS, diagram).graph:
            if hasattr(node, "rank"):
                users.setdefault(fingerprint(chords[list(node.lines)], [mass2[i] for i in node.lines]), set()).add(k)
    cards = {fingerprint(*lines_of(plan, MOMENTA, x.name, parameters)): x for x in scene.view.cards.values()}
    assert len(cards) == len(scene.view.cards)
    assert {key: card.needed_by for key, card in cards.items()} == users
    assert {key: card.asked_by for key, card in cards.items() if card.target} == whole


@pytest.mark.slow
def test_diagrams_that_ran_on_their_own_keep_their_places():
    """In forward scattering, the first box has two equal lines."""
    plan = Plan(4, [Diagram(order, [1] * 4, 1) for order in ([0, 2, 1, 3], [3, 1, 2, 0], [0, 1, 2, 3])])
    a, b = CHORDS[2], CHORDS[3]
    results = plan.run([[a, b, -a, -b], [a, b, CHORDS[1], -a - b - CHORDS[1]]])
    assert len(results.graph) > len(plan.graph)
    scene = scene_of(results._subject(), ".svg")
    boxes = [(card.asked_by, card.needed_by) for card in scene.view.cards.values() if card.lines == 4]
    assert sorted(boxes, key=str) == [({0, 1}, {0, 1}), ({2}, {2})]


@pytest.mark.slow
def test_the_topologies_of_five_photons():
    """A loop and its reverse are one set of lines: the orderings of the ways to part five legs into n vertices."""
    plan = Plan(dict.fromkeys(range(5), 0), [Diagram(x, [1] * 5, 3) for x in loopdag.orderings(range(5))])
    scene = scene_of(plan._subject(), ".svg")
    assert {card.name: (card.sets, card.copies) for card in scene.view.cards.values()} == {
        "(n=5, legs 1+1+1+1+1)": (12, 24),
        "(n=4, legs 2+1+1+1)": (comb(5, 2) * 3, 24 * 5),
        "(n=3, legs 3+1+1)": (comb(5, 3), 24 * 5),
        "(n=3, legs 2+2+1)": (5 * 3, 24 * 5),
        "(n=2, legs 4+1)": (5, 24 * 5),
        "(n=2, legs 3+2)": (comb(5, 2), 24 * 5),
    }
    for key, card in scene.view.cards.items():
        drawn = "+".join(str(len(legs)) for _, legs in read_diagram(diagram_of(scene, key, "black")))
        assert card.name.endswith(f" {drawn})")
