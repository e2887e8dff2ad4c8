"""One expression is one graph, in which equal sub-integrals are one node. Values are those of separate calls."""

import mpmath
import networkx as nx
import numpy as np
import pytest

import loopdag
from loopdag import looptools as lt
from loopdag.looptools import evaluate

PARTS = ("finite", "pole1", "pole2", "uv")
FAMILIES = {"a": lt.A0i, "b": lt.B0i, "c": lt.C0i, "d": lt.D0i, "e": lt.E0i, "f": lt.F0i}
# Both have the triangle of the masses a, b, c and the invariants p, q, s. The second has its lines in another order.
BOXES = ["dd0, p, q, 3, 4, s, t, a, b, c, 9", "dd0, 5, q, p, 6, u, s, 8, c, b, a"]
POINT = {"p": 1.0, "q": 2.0, "s": 30.0, "t": -7.0, "u": -11.0, "a": 2.5, "b": 3.5, "c": 4.5 - 1j}


def text_of(calls):
    return " + ".join(f"{call[0].upper()}0i[{call}]" for call in calls)


def checked(calls, point, digits=None, **options):
    """The sum of these integrals, which lies within its error of that of the separate calls."""
    result, terms = evaluate(text_of(calls), point, digits=digits, **options), []
    for name, *arguments in (call.split(", ") for call in calls):
        numbers = [point[x] if x in point else float(x) for x in arguments]
        accuracy = {"digits": digits} if digits else {"rtol": 1e-12}
        terms.append([FAMILIES[name[0]](name, *numbers, part=part, **accuracy) for part in PARTS])
    with mpmath.workdps(60):
        want = [sum(term[k] for term in terms) for k in range(len(PARTS))]
        slack = sum(abs(x) for term in terms for x in term) * 10.0 ** -(digits or 12)
        size = np.max([abs(x) for x in want], axis=0)
        for part, true in zip(PARTS, want):
            assert np.all(abs(getattr(result, part) - true) <= result.error * size + slack)
    assert np.all(result.error <= 10.0 ** -(digits or 8))
    return result


def nodes_with(rule, result):
    return [node for node, own in result.graph.nodes(data="rule") if own == rule]


def common_needs(result):
    first, second = result.graph.graph["targets"]
    return {x for x in nx.ancestors(result.graph, first) & nx.ancestors(result.graph, second) if hasattr(x, "shift")}


@pytest.mark.slow
def test_two_boxes_compute_their_common_triangle_once():
    result = checked(BOXES, POINT)
    assert len(nodes_with("triangle", result)) == 7 and len(nodes_with("ray", result)) == 1
    assert [len(x.lines) for x in common_needs(result)] == [3]
    assert result.stats.computed == len(result.graph) and result.stats.nodes == result.stats.nodes_unshared - 1


def test_two_triangles_compute_their_common_bubble_once():
    calls = ["cc1, s, p, q, a, b, 6", "cc2, t, u, s, b, 7, a"]
    result = checked(calls, POINT | {"s": np.array([3.0, 30])})
    assert [len(x.lines) for x in common_needs(result)] == [2] and len(nodes_with("feynman_parameters", result)) == 5
    assert result.stats.computed == 2 * len(result.graph)


def test_raised_lines_keep_their_place_when_the_lines_are_reordered():
    calls = ["dd12" + BOXES[0][3:], "dd11" + BOXES[1][3:]]
    result = checked(calls, POINT)
    assert any(x.raised for x in common_needs(result)) and result.stats.computed == len(result.graph)


def test_coefficients_that_a_symmetry_makes_equal_are_one_node():
    result = checked(["cc1, p, s, p, a, b, b", "cc2, p, s, p, a, b, b"], POINT)
    assert len(set(result.graph.graph["targets"])) == 1


@pytest.mark.slow
@pytest.mark.parametrize("digits", [None, 30])
def test_divergent_boxes_share_at_the_pattern_that_their_symbols_have(digits):
    """Nothing in the text says that a mass is zero or that a leg is on shell."""
    calls = ["dd13, p, p, p, p, s, t, a, a, a, a", "dd11, p, p, p, p, s, u, a, a, a, a"]
    result = checked(calls, POINT | {"a": 0.0, "p": 0.0}, digits)
    assert len(common_needs(result) & set(nodes_with("divergent_triangle", result))) == 1 and result.pole1 != 0
    assert result.stats.computed == len(result.graph)


@pytest.mark.slow
def test_degenerate_points_in_a_batch_change_no_other():
    """After the plain point: a soft triangle, two lines that are one, and a Gram determinant that vanishes."""
    calls, names = ["cc0, p, q, s, a, b, c", "cc1, p, t, u, a, b, 8"], "pqsabc"
    point = POINT | {"t": -1.0, "u": -25.0}
    rows = np.array([[1, 2, 30, 2.5, 3.5, 4], [3, 2, 4, 0, 3, 4], [0, 2, 2, 3, 3, 4], [-36, 2, 30, 2.5, 3.5, 4]])
    result = checked(calls, point | dict(zip(names, rows.T)))
    assert result.pole1[1] != 0 and result.stats.rescued == 1
    for row, finite, error in zip(rows, result.finite, result.error):
        alone = evaluate(text_of(calls), point | dict(zip(names, row)))
        assert (alone.finite, alone.error) == (finite, error)


def test_a_far_smaller_loop_does_not_underflow_in_the_unit_of_the_others():
    tiny = {name: 1e-90 * x.real for name, x in POINT.items()}
    result = checked(["cc0, p, q, s, a, b, c", "bb0, 1, 2, 3"], tiny, rescue=False)
    assert result.stats.computed == len(result.graph)


def test_a_loop_on_a_landau_singularity_has_no_value_beside_others_either():
    with pytest.warns(loopdag.AccuracyWarning):
        assert evaluate("D0[0, 0, 0, 0, s, 0, 0, 0, 0, 0] + A0[2]", s=3.0, rescue=False).error == np.inf


@pytest.mark.slow
def test_a_hexagon_is_moved_on_its_own():
    q = loopdag.chords(loopdag.rambo(1, 10.0, [0.0] * 4, seed=2)[0])[0]
    pairs = [(j, (j + gap) % 6) for gap in (2, 3) for j in range(6)][:9]
    point = {f"s{k}": (q[i] - q[j]) ** 2 @ [1, -1, -1, -1] for k, (i, j) in enumerate(pairs)}
    hexagon = ", ".join(["ff0", *"000000", *point, *"000000"])
    exact = checked(["cc0, 0, 0, s0, 0, 0, 0", hexagon], point)
    rounded = {name: float(np.float32(x)) for name, x in point.items()}
    result = evaluate(f"C0[0, 0, s0, 0, 0, 0] + F0i[{hexagon}]", rounded, rtol=1e-4)
    assert result.error > 1000 * exact.error and result.stats.computed == len(result.graph)


@pytest.mark.parametrize("other", ["A0[m^2]", "C0[4 + x, 1, 2, 1, 1, m^2]"])
def test_a_small_rounding_at_a_threshold_is_seen_beside_a_larger_one(other):
    """B0 has the root of the distance from its threshold, which the doubles of the arguments lose."""
    result = evaluate(f"B0[4 + x, 1, 1] + 10^-30 {other}", x=1e-21, m=1.1, rescue=False)
    assert abs(result.finite - (2 + 1j * np.pi * np.sqrt(1e-21) / 2)) <= 2 * result.error


@pytest.mark.slow
def test_overlapping_loops_take_their_integrals_from_the_cache(tmp_path):
    point = POINT | {"s": np.linspace(20, 30, 300)}
    lt.D0(1, 2, 3, 4, point["s"], -7, 2.5, 3.5, 4.5 - 1j, 9, cache=tmp_path)
    first, second = (checked(BOXES, point, cache=tmp_path).stats for _ in range(2))
    assert first.reused > 0 < first.computed and second.computed == 0
