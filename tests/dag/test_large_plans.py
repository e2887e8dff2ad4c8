"""A plan takes work in proportion to its graph, and owns what is built for it. Builds are counted, not timed."""

import cProfile
import gc
import pickle
import pstats
import weakref
from collections import Counter
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pytest
from kinematic_points import assert_same
from large_plans import bubbles, run, triangles_and_boxes

import loopdag
from loopdag import Diagram, Plan
from loopdag.compiler import program_cache
from loopdag.compiler.tape import DOUBLE
from loopdag.dag import diagrams, expansions, graph, ownership
from loopdag.scheduler import schedule

pytestmark = pytest.mark.slow

FIVE_LEGS = loopdag.rambo(4, 10.0, [0.0] * 3, seed=1)[0]


@pytest.fixture
def builds(monkeypatch, afresh):
    """How often each kind of thing is built."""
    counts = Counter()

    def count(module, name):
        build = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *arguments: counts.update([name]) or build(*arguments))

    count(diagrams, "_plan"), count(diagrams, "_routings"), count(graph, "_Builder")
    count(schedule, "_lower"), count(expansions, "point_of")
    return counts


@pytest.mark.parametrize(("family", "count"), [(bubbles, 60), (triangles_and_boxes, 40)])
def test_ten_times_the_diagrams_take_ten_times_the_work(family, count, afresh):
    def work(process):
        with cProfile.Profile() as profile:
            run(plan := process.plan(), process, 1)
        return np.array([pstats.Stats(profile).total_calls, len(pickle.dumps(plan._structure.plan))])

    work(family(2))
    assert (work(family(10 * count)) < 12 * work(family(count))).all()


@pytest.mark.parametrize("family", [bubbles, triangles_and_boxes])
def test_diagrams_of_a_large_plan_are_those_on_their_own(family):
    process = family(320 if family is bubbles else 60)
    results = run(process.plan(), process, 2)
    assert results.stats.computed == 2 * len(results.graph)
    for k in (0, 1, -2, -1):
        one = replace(process, diagrams=[process.diagrams[k]])
        assert_same(results[k], run(one.plan(), one, 2)[0])


def test_more_kinds_of_diagram_than_single_calls_have_room_for(builds):
    choices = product(permutations(range(4)), product([0, 1, 2], repeat=4), (0, 1))
    plan = Plan({0: 0.0, 1: 1.0, 2: 2.0, 3: None}, [Diagram(*x) for x in choices if x[0][0] in (0, 3)])
    kinds = set(plan._structure.plan.alone)
    for _ in range(2):
        for kind in kinds:
            graph.undefined_targets(kind), graph.graph_of(kind)
    assert builds["_Builder"] == len(kinds) > 512


def test_a_plan_keeps_its_rescues_and_shifts_whatever_else_runs(builds):
    pentagons = [Diagram(np.roll(range(5), k), np.roll([1, 2, 3, 4, 5], k), 1) for k in range(2)]
    plan = Plan(5, [*pentagons, Diagram([0, 1, [2, 3, 4]], [1, 2, 3], 2)])
    assert plan.run(FIVE_LEGS, rtol=1e-14).stats.rescued
    assert len(builds) == 5
    builds.clear(), ownership._everyone.caches.clear()
    assert len(plan.run(FIVE_LEGS, rtol=1e-14).graph)
    assert not builds


def test_twenty_plans_in_turn(builds):
    """Their legs have no stated masses, so each runs with those that it finds."""
    processes = [bubbles(count) for count in range(2, 22)]
    plans = [Plan(4, process.diagrams) for process in processes]
    for _ in range(2):
        builds.clear()
        for plan, process in zip(plans, processes):
            assert len(run(plan, process, 1).graph) == len(plan.graph)
    assert not builds


def test_plans_that_differ_only_in_their_legs_do_not_compete(builds):
    pentagons = [Diagram(order, [1.0] * 5, 0) for order in ([0, 1, 2, 3, 4], [0, 2, 1, 3, 4])]
    plans = [Plan(dict(enumerate(legs)), pentagons) for legs in product([0.0, None], repeat=5)]
    assert all(plan.graph is first for plan, first in [(plan, plan.graph) for plan in plans])
    assert builds["_Builder"] == len(plans)


def test_what_a_plan_owns_goes_with_it():
    process = bubbles(ownership.SMALL_PLAN + 3)
    results = run(plan := process.plan(), process, 1)
    owned = [weakref.ref(x) for x in (results.graph, schedule.schedule_of(plan._structure.plan, DOUBLE))]
    del plan
    gc.collect()
    assert all(x() is not None for x in owned)
    del results
    gc.collect()
    assert all(x() is None for x in owned)


def test_a_scan_over_masses_traces_once(builds):
    for mass2 in (1.0, 2.0, 3.0):
        Plan(5, [Diagram([[0, 1], [2, 3, 4]], [mass2] * 2, 1), Diagram([[0, 2], [1, 3, 4]], [0, mass2], 1)]).run(
            FIVE_LEGS
        )
        gc.collect()
    assert builds["_Builder"] == builds["_lower"] == 1


def test_a_worker_builds_once_for_all_tasks(builds):
    process = bubbles(ownership.SMALL_PLAN + 4)
    plan = process.plan()
    sent = pickle.dumps(plan)
    run(plan, process, 1)
    assert len(pickle.dumps(plan)) == len(sent)
    del plan
    builds.clear()
    for _ in range(3):
        gc.collect()
        run(pickle.loads(sent), process, 1)
    assert set(builds.values()) == {1}


def test_a_later_process_needs_no_graph_to_run(builds, monkeypatch, tmp_path):
    monkeypatch.setattr(program_cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(program_cache, "WORTH_KEEPING", 0)
    process = bubbles(ownership.SMALL_PLAN + 1)
    want = run(process.plan(), process, 1).stats
    ownership.forget(), builds.clear()
    got = run(process.plan(), process, 1).stats
    assert not builds["_Builder"] + builds["_lower"]
    assert (got.nodes, got.nodes_unshared, got.computed) == (want.nodes, want.nodes_unshared, want.computed)


@pytest.mark.parametrize("enabled", [False, True])
def test_a_build_leaves_the_collector_as_it_was(enabled, afresh):
    (gc.enable if enabled else gc.disable)()
    try:
        assert len(bubbles(3).plan().graph)
        assert gc.isenabled() == enabled
    finally:
        gc.enable()
