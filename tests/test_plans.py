"""Many diagrams in one graph, and numerators."""

import pickle

import numpy as np
import pytest
from kinematic_points import METRIC, assert_same, generic, stacked

import loopdag
from loopdag import Diagram, Plan, k

LEGS = {"g1": 0.0, "g2": 0.0, "t": 4.0, "h": 1.5, "tbar": 4.0}
DIAGRAMS = [
    Diagram(["g1", "g2", "t", "h", "tbar"], [0, 0, 0, 4, 4], 3, "pentagon"),
    Diagram(["tbar", "h", "t", "g2", "g1"], [0, 4, 4, 0, 0], 2, "reversed"),
    Diagram(["t", "h", "tbar", "g1", "g2"], [0, 4, 4, 0, 0], 3, "shifted"),
    Diagram([["g1", "g2"], "t", "h", "tbar"], [0, 0, 4, 4], 2, "box"),
    Diagram(["t", [], ["h", "tbar"], ["g1", "g2"]], [0, 4, 4, 0], 2, "insertion"),
    Diagram(["t", ["g1", "g2", "h", "tbar"]], [0, 4], 1, "self-energy"),
    Diagram([list(LEGS)], [4 - 1j], 2, "tadpole"),
]
MOMENTA = loopdag.rambo(20, 10.0, [4.0, 1.5, 4.0], seed=2)[0]


def alone(diagram, p):
    vertices = [v if isinstance(v, tuple) else (v,) for v in diagram.legs]
    entering = np.stack([p[:, [list(LEGS).index(leg) for leg in v]].sum(axis=1) for v in vertices], axis=1)
    return loopdag.integral(np.cumsum(entering, axis=1) - entering, diagram.mass2, diagram.rank, 3.0)


@pytest.mark.slow
@pytest.mark.parametrize("legs", [LEGS, list(LEGS)], ids=["stated masses", "observed masses"])
def test_a_plan_gives_what_its_diagrams_give_alone(legs):
    results = Plan(legs, DIAGRAMS).run(MOMENTA, 3.0)
    for diagram in DIAGRAMS:
        assert results[diagram.name].rank == diagram.rank
        assert_same(results[diagram.name], alone(diagram, MOMENTA), slack=1e-11)  # the rounding of the chords


@pytest.mark.slow
def test_sharing_under_reversal_shift_and_conservation():
    one, three = Plan(LEGS, DIAGRAMS[:1]), Plan(LEGS, DIAGRAMS[:4])
    assert Plan(LEGS, DIAGRAMS[:2]).nodes == one.nodes + 1  # the reversal of the vector
    assert [three.scalars(n) for n in (5, 4, 3)] == [one.scalars(n) for n in (5, 4, 3)] == [1, 5, 10]
    apart = sum(alone(diagram, MOMENTA).stats.computed for diagram in DIAGRAMS[:4])
    stats = three.run(MOMENTA, 3.0).stats
    assert stats.stages["double"] == 2 * len(MOMENTA)  # the reversed and the shifted diagram do not run
    assert stats.computed < apart


def routings(mass2, rank):
    """One pentagon from each of its lines on, in both directions."""
    forward = [(np.roll(range(5), -j).tolist(), np.roll(mass2, -j).tolist()) for j in range(5)]
    backward = [(legs[::-1], masses[:1] + masses[:0:-1]) for legs, masses in forward[1:]]
    return [Diagram(legs, masses, rank) for legs, masses in forward + backward]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mass2", "unit", "rtol"),
    [([0, 0, 0, 0, 0], 1, 1e-8), ([1, 0, 2 - 0.3j, 3, 3], 1, 1e-12), ([1, 0, 2 - 0.3j, 3, 3], 2.0**-160, 1e-8)],
)
def test_shifted_diagrams_follow_from_one(mass2, unit, rtol):
    diagrams, p = routings(np.multiply(mass2, unit**2), 3), loopdag.rambo(200, 10.0, [0.0] * 3, seed=1)[0] * unit
    legs = dict.fromkeys(range(5), 0.0)
    results = Plan(legs, diagrams).run(p, unit**2, rtol=rtol)
    assert results.stats.stages["double"] < (1.2 if rtol == 1e-8 else 7) * len(p)
    for number in (1, 4, 5, 7):
        assert results[number].error.max() <= rtol
        assert_same(results[number], Plan(legs, [diagrams[number]]).run(p, unit**2, rtol=1e-13)[0])


@pytest.mark.slow
def test_a_point_without_a_value_leaves_the_shifted_diagrams_of_others_alone():
    plan, p = Plan(dict.fromkeys(range(5), 0.0), routings([0] * 5, 3)), loopdag.rambo(4, 10.0, [0.0] * 3, seed=1)[0]
    want = plan.run(p)[7]
    p[1, 2, 3] = np.nan
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 4"):
        got = plan.run(p)[7]
    assert got.error[1] == np.inf
    assert np.isnan(got.finite[1]).all()
    assert np.array_equal(stacked(got)[[0, 2, 3]], stacked(want)[[0, 2, 3]])
    assert np.array_equal(got.error[[0, 2, 3]], want.error[[0, 2, 3]])


def test_labels_count_the_lines_of_the_diagram_that_has_them():
    graph = Plan(4, [Diagram([0, 1, 2, 3], [1] * 4, 1), Diagram([3, 2, 1, 0], [1] * 4, 2)]).graph
    assert graph.nodes[graph.graph["targets"][-1]]["label"] == "I_4^{μν}"


@pytest.mark.slow
def test_stats_count_points_not_diagrams():
    plan = Plan(LEGS, DIAGRAMS[:4])
    results = plan.run(MOMENTA, rtol=1e-13)
    with pytest.warns(loopdag.AccuracyWarning):
        assert results.stats.rescued == plan.run(MOMENTA, rtol=1e-13, rescue=False).stats.flagged


def test_results_are_a_sequence_of_lasting_objects():
    results = Plan(LEGS, DIAGRAMS[3:]).run(MOMENTA[:6].reshape(2, 3, 5, 4))
    copy = pickle.loads(pickle.dumps(results))  # before any is looked at
    assert results[-1] is results["tadpole"] is results[np.int64(3)] is list(results)[3]
    assert results[::-2] == [results[3], results[1]]
    assert results.index(results["insertion"]) == 1
    for got, want in zip(copy, results, strict=True):
        assert got.error.shape == (2, 3)
        assert np.array_equal(got.finite, want.finite)
    for key, error in ((4, IndexError), (-5, IndexError), ("pentagon", KeyError), (1.0, TypeError)):
        with pytest.raises(error):
            results[key]


def test_plans_that_differ_only_in_their_masses_each_share_one_graph():
    for mass2 in (2.0, 3.0):  # the two have equal plans for their diagrams, but not the same objects
        loops = [[0, 1, [2, 3, 4]], [0, [], 1, [2, 3, 4]], [[0, 1], [2, 3, 4]]]
        plan = Plan(dict(enumerate(LEGS.values())), [Diagram(x, [mass2] * len(x), 0) for x in loops])
        assert plan.run(MOMENTA, rtol=1e-3).graph is plan.graph


@pytest.mark.slow
def test_degenerate_and_bad_points_among_good_ones():
    plan = Plan(
        dict.fromkeys("abcd", 0.0), [Diagram(["a", "b", "c", "d"], [1] * 4, 2), Diagram(list("acbd"), [1] * 4, 2)]
    )
    p = loopdag.rambo(4, 4.0, [0, 0], seed=0)[0]
    p[1, 2:], p[2, 3, 0] = -p[1, :2], np.nan
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 4"):
        results = plan.run(p.reshape(2, 2, 4, 4))
    assert results[1].error[1, 0] == np.inf
    want = loopdag.integral(loopdag.chords(p[1, [0, 2, 1, 3]]), [1] * 4, 2)
    assert np.allclose(stacked(results[1])[0, 1], stacked(want), rtol=0, atol=1e-10)


def test_rounded_momenta_go_back_onto_the_stated_shells():
    plan = Plan(LEGS, DIAGRAMS[:1])
    assert_same(plan.run(MOMENTA.round(8))[0], plan.run(MOMENTA)[0], slack=1e-5)


@pytest.mark.slow
def test_schedulers_give_the_same_bits():
    plan, p = Plan(LEGS, DIAGRAMS[3:4]), loopdag.rambo(5000, 10.0, [4.0, 1.5, 4.0], seed=2)[0]
    want = stacked(plan.run(p, scheduler="synchronous")[0])
    for scheduler in ("threads", "processes"):
        assert np.array_equal(stacked(plan.run(p, scheduler=scheduler)[0]), want)


def test_contraction_matches_the_unpacked_tensor():
    result, (u, v, w) = loopdag.integral(*generic(4), 3), generic(3, seed=5)[0].swapaxes(0, 1) * (1 + 0.5j)
    want = np.einsum("pabc,pa,pb,pc->p", result.full().finite, u * METRIC, v * METRIC, w * METRIC)
    assert np.allclose(result.contract(u, v, w).finite, want, rtol=1e-12)
    want = (
        2 * result.at_rank(2).full().finite[:, 0, 3] - result.at_rank(1).finite[:, 1] + result.at_rank(0).finite[:, 0]
    )
    assert np.allclose(result.contract(2 * k[0] * k[3] - k[1] + 1).finite, want, rtol=1e-12)


@pytest.mark.slow
def test_the_error_of_an_amplitude_sees_cancellations_and_refines_them():
    """The same pentagon with two choices of k, and nearly opposite numerators."""
    plan, z = Plan(LEGS, [DIAGRAMS[0], DIAGRAMS[2]]), np.array([1.0, 0.5, -0.25, 2])

    def numerator(p, diagram):
        return k.dot(z) ** 3 if diagram.name == "pentagon" else (2.0**-26 - 1) * (k + p[:, 0] + p[:, 1]).dot(z) ** 3

    want = plan.run(MOMENTA, rtol=1e-14)[0].contract(z, z, z)
    with pytest.warns(loopdag.AccuracyWarning):
        plain = plan.amplitude(MOMENTA, numerator, rtol=1e-7, rescue=False)
    refined = plan.amplitude(MOMENTA, numerator, rtol=1e-7)
    assert refined.stats.rescued >= plain.stats.flagged > 0
    for amplitude in (plain, refined):
        assert np.all(
            abs(amplitude.finite - want.finite / 2**26) <= amplitude.absolute_error + want.absolute_error / 2**26
        )


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Plan(LEGS, [Diagram(["g1", "g2", "t"], [0, 0, 0], 1)]), "exactly once"),
        (lambda: Plan(LEGS, DIAGRAMS[:1] * 2), "'pentagon' twice"),
        (lambda: Plan(LEGS, []), "at least one"),
        (lambda: Diagram([0, 1], [1], 0), "mass2 is"),
        (lambda: Plan(LEGS, DIAGRAMS).run(MOMENTA[:, :4]), "momenta has shape"),
        (lambda: Plan(LEGS, DIAGRAMS).run(abs(MOMENTA)), "at point 0 sum to"),
        (lambda: Plan(LEGS, DIAGRAMS).run(MOMENTA[:, [0, 1, 3, 2, 4]]), "leg 't' the square 1.5"),
        (lambda: Plan(LEGS, DIAGRAMS[5:6]).amplitude(MOMENTA, lambda p, d: k[0] ** 2), "degree 2 .* 'self-energy'"),
        (lambda: Plan(LEGS, DIAGRAMS[5:6]).amplitude(MOMENTA, lambda p, d: k), "first axis"),
        (lambda: Plan(LEGS, DIAGRAMS[5:6]).amplitude(MOMENTA, lambda p, d: None), "numerator must be"),
        (lambda: loopdag.integral(*generic(3), 1).contract(k.dot(k)), "degree 2"),
    ],
)
def test_refusals(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mistake()


@pytest.mark.slow
def test_a_shift_of_a_higher_rank_with_uv_poles_and_its_reverse(tmp_path):
    first, *_, last = routings([1, 2, 3, 4, 5], 6)
    shifted = Diagram(last.legs, last.mass2, 2)
    reverse = Diagram(last.legs[::-1], last.mass2[:1] + last.mass2[:0:-1], 1)
    plan, p = Plan(5, [shifted, reverse, first, last]), loopdag.rambo(5, 10.0, [1.5, 2.5, 3.5], seed=1)[0]
    for _ in ("cold", "warm"):
        results = plan.run(p, rtol=1e-4, cache=tmp_path)
        assert results[3].uv.any()
        for number in (0, 1, 3):
            assert_same(results[number], Plan(5, [plan.diagrams[number]]).run(p, rtol=1e-4)[0])
    assert results.stats.computed == 0


@pytest.mark.parametrize("power", [lambda: loopdag.k[0] ** 1000, lambda: loopdag.k.dot(loopdag.k) ** 100])
def test_a_huge_power_is_refused_before_it_is_multiplied_out(power):
    with pytest.raises(ValueError, match="degree above 64"):
        loopdag.B0(1, 2, 3).contract(power())


def test_results_hold_the_names_of_their_diagrams():
    plan = loopdag.Plan(2, [loopdag.Diagram(range(2), [1, 2], 0, name="bubble")])
    results = plan.run([[3, 0, 0, 1], [-3, 0, 0, -1]])
    assert ["bubble" in results, results[0] in results, "box" in results] == [True, True, False]


@pytest.mark.parametrize("off_shell", [1e-8, 1e-14], ids=["near", "in doubt"])
def test_a_leg_near_a_shell_gets_advice_that_a_plan_can_follow(off_shell):
    momenta = np.array([[1 + off_shell, 0, 0, 1], [1, 0, 0, -1], [-2 - off_shell, 0, 0, 0]])
    diagram = loopdag.Diagram(range(3), [0, 0, 0], 0)
    with pytest.warns(loopdag.OnShellWarning, match="state the mass of each leg") as caught:
        loopdag.Plan(3, [diagram]).run(momenta, rtol=1e-4)
    assert not any("invariants=" in str(warning.message) for warning in caught)
    assert loopdag.Plan({0: 0, 1: 0, 2: None}, [diagram]).run(momenta)[0].pole2 == pytest.approx(1 / 4)
