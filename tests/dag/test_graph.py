"""The graph, and that it is what runs, in every form and on every scheduler."""

from collections import Counter
from math import comb

import networkx as nx
import numpy as np
import pytest
from dask.callbacks import Callback
from kinematic_points import assert_same, generic, physical, stacked

import loopdag
from loopdag.compiler import native
from loopdag.dag.identity import Integral
from loopdag.nodes import rules
from loopdag.scheduler import run


def test_scratching_in_any_order_meets_in_one_node():
    plan = loopdag.Plan.generic(6, 6)
    assert nx.is_directed_acyclic_graph(plan.graph)
    assert [plan.scalars(n) for n in (6, 5, 4, 3, 2)] == [comb(6, n) for n in (6, 5, 4, 3, 2)]
    assert plan.nodes < 500 < 20_000 < plan.nodes_unshared


def test_counts_without_sharing_by_hand():
    """A vector triangle needs its scalar and three bubbles; the scalar is also asked for itself."""
    plan = loopdag.Plan.generic(3, 1)
    assert (plan.nodes, plan.nodes_unshared) == (5, 6)


def test_labels_follow_the_paper():
    graph = loopdag.integral(*generic(5), 3).graph
    labels = dict(graph.nodes(data="label"))
    assert len(set(labels.values())) == len(labels)
    assert labels[Integral((0, 1, 2, 3, 4), 3)] == "I_5^{μνλ}"
    assert labels[Integral((0, 2, 3, 4), 1, 1)] == "I_4^{μ,[d+],2}"
    assert graph.edges[Integral((0, 2, 3, 4), 2), Integral((0, 1, 2, 3, 4), 3)]["kind"] == "scratch"


@pytest.mark.slow
def test_each_node_is_one_task_that_runs_once():
    ran = Counter()
    with Callback(pretask=lambda key, *_: ran.update([key[0].rsplit("-", 1)[0]] if isinstance(key, tuple) else [])):
        result = loopdag.integral(*generic(5), 3, fuse=False, scheduler="synchronous", rtol=1e-3)
    assert ran == Counter(label for _, label in result.graph.nodes(data="label"))
    assert result.stats.computed == 3 * len(result.graph)


@pytest.mark.slow
def test_the_fused_form_calls_each_rule_once(monkeypatch, afresh):
    calls, original = Counter(), rules.master_formula

    def master_formula(point, integral, **needs):
        calls[integral] += 1
        return original(point, integral, **needs)

    monkeypatch.setattr(rules, "master_formula", master_formula)
    graph = loopdag.integral(*generic(5), 4, method="paper", rtol=1e-2).graph
    assert calls == Counter(node for node, rule in graph.nodes(data="rule") if rule == "master_formula")
    assert len(calls) > 30


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheduler", "fuse"),
    [("threads", True), ("processes", True), ("synchronous", False), ("threads", False), ("processes", False)],
)
def test_all_forms_give_the_same_bits(scheduler, fuse):
    q, mass2 = physical(5, 3000 if fuse else 40), [0, 0, 0, 2 - 0.1j, 0]
    want = loopdag.integral(q, mass2, 2, rtol=1e-14, scheduler="synchronous")
    got = loopdag.integral(q, mass2, 2, rtol=1e-14, scheduler=scheduler, fuse=fuse)
    assert want.stats.rescued
    assert np.array_equal(stacked(got), stacked(want))
    assert np.array_equal(got.error, want.error)


@pytest.mark.slow
def test_bits_depend_neither_on_the_batch_nor_on_native_code(monkeypatch):
    # Machine code that an earlier run left on disk must not serve the calls that stand for the interpreter.
    monkeypatch.setattr(native, "POINTS_BEFORE_LOADING", 10**9)
    q, mass2 = physical(4, 100), [1, 1 - 0.5j, 0, 3]
    want = stacked(loopdag.integral(q, mass2, 2))
    monkeypatch.setattr(run, "LONGEST_CHUNK", 7)
    assert np.array_equal(stacked(loopdag.integral(q[::-1], mass2, 2))[::-1], want)
    loaded, load = [], native._load
    monkeypatch.setattr(native, "POINTS_BEFORE_COMPILING", 0)
    monkeypatch.setattr(native, "_load", lambda *arguments: loaded.append(load(*arguments)))
    assert np.array_equal(stacked(loopdag.integral(q, mass2, 2)), want)
    assert loaded
    monkeypatch.undo()  # whole tiles, and then a few points
    for count in (100, 19, 1):
        assert np.array_equal(stacked(loopdag.integral(q[:count], mass2, 2)), want[:count])


def test_tasks_for_nodes_read_cached_leaves(tmp_path):
    q, mass2 = generic(4)
    loopdag.integral(q, mass2, 0, cache=tmp_path)
    result = loopdag.integral(q, mass2, 2, cache=tmp_path, fuse=False)
    assert result.stats.reused
    assert not result.stats.rescued
    assert_same(result, loopdag.integral(q, mass2, 2))
