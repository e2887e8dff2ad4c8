"""Plans take the one path from graph to numbers: each node once, in any precision, in tasks of any size."""

import pickle
from collections import Counter
from fractions import Fraction

import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from kinematic_points import assert_same, distance, stacked

import loopdag
from loopdag import Diagram, Plan
from loopdag.compiler import kernel, machine
from loopdag.compiler.tape import DOUBLE
from loopdag.scheduler import execution, groups, run
from loopdag.scheduler.schedule import schedule_of
from loopdag.scheduler.values import RECYCLED_BYTES

LEGS = {"g1": 0.0, "g2": 0.0, "t": 4.0, "h": 1.5, "tbar": 4.0}
DIAGRAMS = [
    Diagram(["g1", "g2", "t", "h", "tbar"], [0, 0, 0, 4, 4], 2, "pentagon"),
    Diagram(["tbar", "h", "t", "g2", "g1"], [0, 4, 4, 0, 0], 2, "reversed"),
    Diagram(["t", "h", "tbar", "g1", "g2"], [0, 4, 4, 0, 0], 2, "shifted"),
    Diagram(["g2", "g1", "t", "h", "tbar"], [0, 0, 0, 4, 4], 1, "crossed"),
    Diagram([["g1", "g2"], "t", "h", "tbar"], [0, 0, 4, 4], 2, "box"),
    Diagram(["t", ["g1", "g2", "h", "tbar"]], [0, 4], 1, "self-energy"),
]
PLAN = Plan(LEGS, DIAGRAMS)
MOMENTA = loopdag.rambo(40, 10.0, [4.0, 1.5, 4.0], seed=2)[0]
LOOSE = {"rtol": 1e-3}  # so that nothing is rescued


@pytest.fixture(params=[groups.LARGEST_GROUP, 0], ids=["one group", "a group for each set of lines"])
def any_cut(request, monkeypatch, afresh):
    monkeypatch.setattr(groups, "LARGEST_GROUP", request.param)


def assert_same_bits(got, want):
    for a, b in zip(got, want, strict=True):
        for rank in range(b.rank + 1):
            assert np.array_equal(stacked(a.at_rank(rank)), stacked(b.at_rank(rank)))
        assert np.array_equal(a.error, b.error)


def labels_of(graph):
    return Counter(label for _, label in graph.nodes(data="label"))


@pytest.mark.slow
@pytest.mark.usefixtures("any_cut")
def test_the_kernels_compute_each_node_once_a_chunk(monkeypatch):
    """Counted where programs are called, and not taken from the run's own report."""
    steps, ran = {}, Counter()
    in_place, run_programs = execution._in_place, machine.run

    def noting_schedule(common, rows):
        steps.update({id(step.program): step for step in common[0].steps})
        return in_place(common, rows)

    def noting_run(chain, table, rows, *arguments):
        for step in (steps[id(program)] for program in chain.programs if id(program) in steps):
            ran.update([label for labels in step.labels for label in labels] * len(rows))
        run_programs(chain, table, rows, *arguments)

    monkeypatch.setattr(execution, "_in_place", noting_schedule)
    monkeypatch.setattr(machine, "run", noting_run)
    monkeypatch.setattr(run, "PROCESS_CHUNK", 16)
    results = PLAN.run(MOMENTA, scheduler="synchronous", **LOOSE)
    assert ran == Counter({label: len(MOMENTA) * count for label, count in labels_of(results.graph).items()})
    assert results.stats.computed == len(MOMENTA) * len(results.graph)
    assert {"reversal", "translation"} <= {rule for _, rule in results.graph.nodes(data="rule")}


@pytest.mark.slow
@pytest.mark.usefixtures("any_cut")
def test_without_fusing_each_node_is_a_task_and_the_bits_stay():
    tasks = Counter()
    with Callback(pretask=lambda key, *_: tasks.update([key[0].rsplit("-", 1)[0]] if isinstance(key, tuple) else [])):
        unfused = PLAN.run(MOMENTA, fuse=False, scheduler="synchronous", **LOOSE)
    assert tasks == labels_of(unfused.graph)
    assert_same_bits(unfused, PLAN.run(MOMENTA, **LOOSE))
    rescued = PLAN.run(MOMENTA, fuse=False, rtol=1e-13)
    assert rescued.stats.rescued
    assert_same_bits(rescued, PLAN.run(MOMENTA, rtol=1e-13))


@pytest.mark.slow
@pytest.mark.usefixtures("any_cut")
def test_what_earlier_programs_left_in_the_registers_has_no_effect(monkeypatch):
    want, room = PLAN.run(MOMENTA, rtol=1e-13), kernel._room

    def spoilt(name, length):
        room(name, length)[:] = np.nan
        return room(name, length)

    monkeypatch.setattr(kernel, "_room", spoilt)
    assert_same_bits(PLAN.run(MOMENTA, rtol=1e-13), want)


@pytest.mark.slow
@pytest.mark.usefixtures("any_cut")
def test_the_bits_of_a_point_do_not_depend_on_its_batch():
    whole, single = PLAN.run(MOMENTA), PLAN.run(MOMENTA[37])
    for got, want in zip(single, whole):
        assert np.array_equal(stacked(got), stacked(want)[37])
    for got, want in zip(PLAN.run(MOMENTA[13:]), whole):  # a tile, and most of another
        assert np.array_equal(stacked(got), stacked(want)[13:])


@pytest.mark.slow
def test_a_schedule_is_a_partition_of_the_graph_that_can_be_printed(monkeypatch, afresh):
    monkeypatch.setattr(groups, "LARGEST_GROUP", 0)
    plan = Plan(6, [Diagram(range(6), [1.0] * 6, 2), Diagram([1, 0, 2, 3, 4, 5], [1.0] * 6, 2)])
    schedule = schedule_of(plan._structure.plan, DOUBLE)
    members = [labels for step in schedule.steps for labels in step.labels]
    assert Counter(label for labels in members for label in labels) == labels_of(plan.graph)
    assert len(schedule.steps) < len(members) / 3  # groups of one kind share a program
    assert len(str(schedule).splitlines()) == 1 + len(schedule.steps)
    assert "I_6^{μν}" in str(schedule)


def test_a_diagram_at_a_coincidence_has_its_own_nodes_in_the_graph_that_ran():
    """Exactly forward, two lines of the first box coincide. The second box keeps the rules of the plan."""
    plan = Plan(dict.fromkeys(range(4), 0.0), [Diagram(x, [1.0] * 4, 1) for x in ([0, 2, 1, 3], [0, 1, 3, 2])])
    forward = np.array([[5.0, 0, 0, 5], [5, 0, 0, -5], [-5, 0, 0, -5], [-5, 0, 0, 5]])
    results = plan.run(forward)
    assert results.stats.rescued == 0
    assert results.stats.computed == len(results.graph) != len(plan.graph)
    for diagram, result in zip(plan.diagrams, results):
        assert_same(result, loopdag.integral(loopdag.chords(forward[list(diagram.legs)]), diagram.mass2, 1))


@pytest.mark.slow
def test_heptagons_that_share_six_lines():
    p = loopdag.rambo(5, 10.0, [0.0] * 5, seed=3)[0]
    orders = ([0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 3, 4, 6, 5], [6, 5, 4, 3, 2, 1, 0])
    results = Plan(7, [Diagram(order, [1.0] * 7, 1) for order in orders]).run(p)
    for order, result in zip(orders, results):
        assert_same(result, loopdag.integral(loopdag.chords(p[:, order]), [1.0] * 7, 1), slack=1e-10)


def test_a_plan_and_its_results_can_be_pickled():
    results = PLAN.run(MOMENTA)
    assert_same_bits(pickle.loads(pickle.dumps(PLAN)).run(MOMENTA), results)
    assert_same_bits(pickle.loads(pickle.dumps(results)), results)


@pytest.mark.slow
def test_a_result_in_pages_of_its_own_is_an_ordinary_array(tmp_path):
    s = np.linspace(5, 50, RECYCLED_BYTES.start // 64)
    large, small = loopdag.B0(s, 1, 2, cache=tmp_path), loopdag.B0(s[:3], 1, 2)
    assert np.array_equal(stacked(pickle.loads(pickle.dumps(large)))[:, :3], stacked(small))
    assert large.finite.flags.writeable == small.finite.flags.writeable


def exact_momenta():
    """Rational, and on the shells of LEGS but for the Higgs boson's, which takes what is left."""
    top, antitop = ["5/2", "1/2", "1", "1"], ["3", "0", "-2", "1"]
    p = np.array([[5, 0, 0, 5], [5, 0, 0, -5], [-Fraction(x) for x in top], [0] * 4, [-Fraction(x) for x in antitop]])
    p[3] = -p.sum(axis=0)
    return p


@pytest.mark.slow
def test_digits_of_a_plan_are_those_of_its_diagrams_alone():
    p = exact_momenta()
    results = Plan(LEGS | {"h": None}, DIAGRAMS).run(p, "1/3", digits=30)
    assert results.stats.computed == len(results.graph)
    for diagram, result in zip(DIAGRAMS, results):
        vertices = [v if isinstance(v, tuple) else (v,) for v in diagram.legs]
        entering = np.array([sum(p[list(LEGS).index(leg)] for leg in v) for v in vertices])
        want = loopdag.integral(np.cumsum(entering, axis=0) - entering, diagram.mass2, diagram.rank, "1/3", digits=40)
        assert result.error <= 1e-30
        assert_same(result, want)


@pytest.mark.slow
def test_digits_of_rounded_momenta_belong_to_one_point_on_the_shells():
    """The shift relates the two pentagons only if both see the same legs to all digits."""
    p = np.stack([MOMENTA[0], np.full((5, 4), np.nan)])
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 2"):
        results = PLAN.run(p, digits=25)
    assert all(result.error[0] <= 1e-25 and result.error[1] == np.inf for result in results)
    alone = Plan(LEGS, DIAGRAMS[2:3]).run(p[0], digits=35)[0]
    assert distance(stacked(results["shifted"])[0], stacked(alone)) <= 1e-25
    for result, rough in zip(results, PLAN.run(p[0])):
        assert distance(stacked(rough), stacked(result)[0].astype(complex)) <= rough.error + 1e-13


@pytest.mark.slow
def test_digits_of_a_plan_on_dask_arrays():
    plan = Plan(LEGS, DIAGRAMS[-1:])
    lazy = plan.run(da.from_array(MOMENTA[:3], chunks=(2, 5, 4)), digits=20).compute()
    assert_same_bits(lazy, plan.run(MOMENTA[:3], digits=20))
