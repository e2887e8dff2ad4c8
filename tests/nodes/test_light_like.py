"""Triangles with a light-like leg: their closed form, and the stage of the rescue that has it."""

from dataclasses import replace

import numpy as np
import pytest
from kinematic_points import assert_same, physical

import loopdag
from loopdag.compiler.tape import DOUBLE_DOUBLE, EXTENDED, TRIPLE_DOUBLE
from loopdag.dag.graph import graph_of
from loopdag.dag.plan import Expansion, Plan, Tensors
from loopdag.integrals import batch_of_invariants
from loopdag.nodes.shells.classify import EXACT, classify
from loopdag.scheduler import execution
from loopdag.scheduler.settings import Settings
from loopdag.scheduler.tasks import HERE
from loopdag.scheduler.values import Values

COUNT = 1000
# The first leg is light-like. The masses m are real, and w have widths of any size.
TRIANGLES = {
    "real": lambda s, t, m, w: ([0, s, t], m),
    "complex": lambda s, t, m, w: ([0, s, t], w),
    "mixed": lambda s, t, m, w: ([0, s, t], [m[0], w[1], m[2]]),
    "complex across": lambda s, t, m, w: ([0, s, t], [m[0], m[1], w[2]]),
    "equal widths": lambda s, t, m, w: ([0, s, t], [m[0] - 0.1j, m[1] - 0.1j, m[2]]),
    "equal masses at the leg": lambda s, t, m, w: ([0, s, t], [m[0], m[0], m[2]]),
    "one complex mass": lambda s, t, m, w: ([0, s, t], [w[0]] * 3),
    "massless at the leg": lambda s, t, m, w: ([0, s, t], [0, m[1], m[2]]),
    "massless at the leg, complex": lambda s, t, m, w: ([0, s, t], [w[0], 0, w[2]]),
    "massless across": lambda s, t, m, w: ([0, s, t], [m[0], m[1], 0]),
    "two massless": lambda s, t, m, w: ([0, s, t], [0, m[1], 0]),
    "two massless, complex": lambda s, t, m, w: ([0, s, t], [w[0], 0, 0]),
    "two light-like legs": lambda s, t, m, w: ([0, 0, t], [0, w[1], 0]),
    "two light-like legs, equal masses": lambda s, t, m, w: ([0, 0, t], [m[0], m[1], m[1]]),
    "on shell": lambda s, t, m, w: ([0, m[1], t], [m[1], m[1], 0]),
    "on the shell of the other line": lambda s, t, m, w: ([0, s, m[2]], [0, m[1], m[2]]),
}


def evaluated(plan, table, precision, bits):
    values = Values.zeros(len(table), plan.ranks, words=2)
    execution.evaluate(plan, precision, table, np.arange(len(table)), values, HERE, 0, np.full(len(table), bits))
    return values.block(0, 0).reshape(-1, 2, 2).transpose(2, 0, 1) @ [1, 1j], values.errors[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", TRIANGLES)
def test_the_closed_form_agrees_with_the_quadrature_in_every_region(name):
    random = np.random.default_rng(0)
    x = np.exp(random.choice([0.3, 1, 3], COUNT) * random.normal(size=(8, COUNT)))
    s, t = x[:2] * random.choice([-1, 1, 10], (2, COUNT))
    t = np.where(random.random(COUNT) < 0.3, s * (1 + t / 1e4), t)
    momenta, masses = TRIANGLES[name](s, t, x[2:5], x[2:5] * (1 - 0.1j * x[5:] ** 2))
    batch = batch_of_invariants(list(momenta), list(masses), 1.0, Settings())
    table = batch.read(0, COUNT)
    (pattern,) = classify(table, batch.columns, EXACT)[0]
    ordinary = Plan.of_one_loop(batch.columns, Tensors(0)).with_pattern(pattern)
    closed = replace(ordinary, expansion=Expansion(light_like=True))
    assert [rule for _, rule in graph_of(closed).nodes(data="rule")] == ["light_like_triangle"]
    want, _ = evaluated(ordinary, table, TRIPLE_DOUBLE, TRIPLE_DOUBLE.bits - 100)
    got, error = evaluated(closed, table, EXTENDED, 0)
    assert np.all(abs((got - want).sum(axis=0)) <= error * abs(want[0]))
    assert np.quantile(error, 0.9) < 1e-21


@pytest.mark.slow
@pytest.mark.parametrize("mass2", [np.zeros(5), np.full(5, 3.0), [0, 4 - 0.1j, 0, 2 - 0.2j, 1], [0, 0, 3, 3, 2]])
def test_the_stage_takes_most_hard_points_and_keeps_its_bound(mass2):
    q = physical(5, 3000)
    result, precise = (loopdag.integral(q, mass2, 5, rtol=rtol) for rtol in (1e-10, 1e-14))
    assert result.stats.stages["light_like"] > 3 * result.stats.stages.get("double_double", 3)
    assert "light_like" not in precise.stats.stages
    assert_same(result, precise)


@pytest.mark.slow
@pytest.mark.parametrize("rank", [1, 4])
def test_the_bound_counts_the_roundings_of_what_stays_in_doubles(rank):
    random = np.random.default_rng(0)
    x = np.exp(random.normal(size=(8, COUNT)))
    batch = batch_of_invariants([0, 0, *x[:4] * random.choice([-1, 3], (4, COUNT))], list(x[4:]), 1.0, Settings())
    table = batch.read(0, COUNT)
    (pattern,) = classify(table, batch.columns, EXACT)[0]
    plan = Plan.of_one_loop(batch.columns, Tensors(0, shift=rank)).with_pattern(pattern)
    (want, _), _ = evaluated(plan, table, DOUBLE_DOUBLE, 0)
    values = Values.zeros(COUNT, plan.ranks)
    plan = replace(plan, expansion=Expansion(light_like=True))
    execution.evaluate(plan, EXTENDED, table, np.arange(COUNT), values, HERE)
    largest = np.maximum(abs(want), abs(values.part(1, 0)[:, 0]))
    assert np.all(abs(values.part(0, 0)[:, 0] - want) <= values.errors[0] * largest)
    assert np.median(values.errors[0]) > 1e-15
