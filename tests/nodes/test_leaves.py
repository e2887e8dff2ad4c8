"""The quadrature against its own bound, and the closed forms against the quadrature."""

from unittest import mock

import numpy as np
import pytest

import loopdag
from loopdag.compiler import machine
from loopdag.compiler.number import complex_column, number, rough
from loopdag.compiler.tape import DOUBLE, DOUBLE_DOUBLE, TRIPLE_DOUBLE, Tape
from loopdag.dag.plan import Plan, Tensors
from loopdag.integrals import batch_of_invariants
from loopdag.nodes.leaves import massless, ray, scattering
from loopdag.nodes.shells.classify import EXACT, classify
from loopdag.scheduler import execution
from loopdag.scheduler.settings import Settings
from loopdag.scheduler.tasks import HERE
from loopdag.scheduler.values import Values

COUNT = 1000
LEAVES = {
    "triangle": lambda p, m: (p[:3], m[:3]),
    "triangle with one mass": lambda p, m: (p[:3], [0, 0, m[0]]),
    "triangle with an on-shell leg": lambda p, m: ([m[0], p[1], p[2]], [0, m[0], m[1]]),
    "triangle at a threshold": lambda p, m: ([4 * m[0], p[1], p[2]], [m[0], m[0], m[1]]),
    "triangle with widths": lambda p, m: (p[:3], (m * (1 - 1j * m[::-1]))[:3]),
    "box": lambda p, m: (p, m),
    "box at small momenta": lambda p, m: (p / 20, m),
    "box with widths": lambda p, m: (p, m * (1 - 1j * m[::-1] / (1 + m[::-1]))),
    "box with wide widths": lambda p, m: (p, m * np.exp(-1.55j * m[::-1] / (m[::-1] + 0.1))),
    "box of equal masses": lambda p, m: ([0, 0, 0, 0, p[4], p[5]], [m[0]] * 4),
    "box of equal masses with a width": lambda p, m: ([0, 0, *p[2:]], [m[0] * (1 - 1j * m[1] / (1 + m[1]))] * 4),
    "box with regulator masses": lambda p, m: ([m[0], m[0], m[1], m[1], p[4], p[5]], [1e-20, m[0], 1e-20, m[1]]),
    "massless box": lambda p, m: ([0, *p[1:]], [0, 0, 0, 0]),
    "box with a light fermion": lambda p, m: ([*[m[0] / 1e6] * 2, m[1], *p[3:]], [m[0] / 1e6, 0, m[0] / 1e6, m[1]]),
    "box of light equal masses": lambda p, m: ([0, 0, 0, *p[3:]], [m[0] / 1e4] * 4),
    "box with small legs": lambda p, m: ([p[0] / 1e5, p[1] / 1e3, 0, *p[3:]], [0, 0, 0, m[0]]),
    "box near a threshold": lambda p, m: ([4 * m[0] * (1 + p[0] / 1e4), 0, 0, *p[3:] / 20], [m[0]] * 4),
    "box near a resonance": lambda p, m: ([0, 0, 0, *p[3:]], [0, 0, 0, p[3].clip(m[0]) * (1 - 0.3j)]),
}


def evaluate(plan, table, precision, bits):
    """The values, their low words and their errors."""
    words, spare = 1 + (precision != DOUBLE), np.full(len(table), precision.bits - bits)
    values = Values.zeros(len(table), (0,), words=words)
    execution.evaluate(plan, precision, table, np.arange(len(table)), values, HERE, 0, spare)
    real, imaginary = np.split(values.block(0, 0).T, 2)
    value, *low = real + 1j * imaginary
    return value, sum(low), values.errors[0]


def invariants(name, count):
    """Scales that lie close together are the hardest case."""
    random = np.random.default_rng(0)
    x = np.exp(random.choice([0.02, 0.3, 1, 4], count) * random.normal(size=(10, count)))
    return LEAVES[name](x[:6] * random.choice([-1, 0.01, 1, 3, 10], (6, count)), x[6:])


@pytest.mark.slow
@pytest.mark.parametrize("name", LEAVES)
def test_bounds_of_the_leaves(name):
    """With bits to spare, the step and the tails alone are at fault. Triple-doubles have tails of another kind."""
    momenta, masses = invariants(name, COUNT)
    batch = batch_of_invariants(list(momenta), list(masses), 1.0, Settings())
    table = batch.read(0, COUNT)
    (pattern,) = classify(table, batch.columns, EXACT)[0]
    plan = Plan.of_one_loop(batch.columns, Tensors(0, shift=len(masses) - 3)).with_pattern(pattern)
    truth, true_low, _ = evaluate(plan, table, TRIPLE_DOUBLE, 105)
    for precision, bits in ((DOUBLE, 53), *((DOUBLE_DOUBLE, x) for x in (53, 60, 70, 80, 95)), (TRIPLE_DOUBLE, 32)):
        value, low, error = evaluate(plan, table, precision, bits)
        assert np.all(abs(value - truth + (low - true_low)) <= error * abs(truth))
        of_root = precision.guarded_bits / 2 if name == "triangle at a threshold" else bits
        assert np.median(error) < 2.0 ** (10 - min(bits, of_root))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box with a light fermion", "box with small legs", "box near a threshold"])
def test_a_bent_path_gives_the_values_of_a_straight_one(name, afresh):
    momenta, masses = invariants(name, 300)
    bent = loopdag.D0(*momenta, *masses)
    afresh()
    with mock.patch.object(ray, "FREE_SIDE", 2**100):
        straight = loopdag.D0(*momenta, *masses)
    assert np.mean(bent.finite != straight.finite) > 0.5
    size = np.max(np.abs([straight.finite, straight.pole1, straight.pole2]), axis=0)
    assert np.all(abs(bent.finite - straight.finite) <= (bent.error + straight.error) * size)


def test_a_box_without_a_branch_point_does_not_hide_that_of_another():
    """The first has a vanishing Gram determinant. The second lies on the straight ray, or just beside it."""
    with Tape(DOUBLE).recording() as tape:
        direction, *_ = ray._direction([rough(complex_column(0)), rough(complex_column(2))], rough(number(37)))
        program = machine.program_for(tape, [direction.real])
    left, right = machine.columns(program, np.array([[0, 0, 0.1, -1], [1e-200, 0, -0.1, -1]]))[:, 0]
    assert left < -0.5 and right > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("precision", [DOUBLE, DOUBLE_DOUBLE], ids=["double", "double-double"])
def test_a_box_whose_weight_overflows_is_right_or_says_so(precision):
    """B grows like 1 / t^2, while the six-dimensional box has a limit."""
    t = -(10.0 ** -np.arange(20.0, 80.0, 2))
    batch = batch_of_invariants([0, 0, -1, -2, -5, t], [0, 0, 0, 0], 1.0, Settings())
    table = batch.read(0, len(t))
    (pattern,) = classify(table, batch.columns, EXACT)[0]
    plan = Plan.of_one_loop(batch.columns, Tensors(0, shift=1)).with_pattern(pattern)
    value, _, error = evaluate(plan, table, precision, precision.bits)
    assert np.all(error[:8] < 1e-13)
    assert not np.any(abs(value / value[0] - 1) > error + error[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda s, t, p, a, b: loopdag.C0(a, a, s, 0, a, 0, mu2=2),
        lambda s, t, p, a, b: loopdag.C0(s, 0, t, *[a * np.sign(p)] * 3),
        lambda s, t, p, a, b: loopdag.D0(0, 0, 0, 0, s, t, 0, 0, 0, 0, mu2=2),
        lambda s, t, p, a, b: loopdag.D0(0, 0, p, 0, s, t, 0, 0, 0, 0, mu2=2),
        lambda s, t, p, a, b: loopdag.D0(a, 0, 0, a, s, t, a, 0, 0, 0, mu2=2),
        lambda s, t, p, a, b: loopdag.D0(a, a, b, b, s, t, 0, a, 0, b, mu2=2),
        lambda s, t, p, a, b: loopdag.C0(s, t, p, 0, 0, 0),
        lambda s, t, p, a, b: loopdag.D0(0, p, 0, np.where(a > 1, b, -b), s, t, 0, 0, 0, 0, mu2=2),
        lambda s, t, p, a, b: loopdag.D0(0, 0, p, np.where(a > 1, b, -b), s, t, 0, 0, 0, 0, mu2=2),
    ],
    ids=[
        "gluon pair",
        "closed loop",
        "massless",
        "one mass",
        "heavy pair",
        "two photons",
        "three masses",
        "easy",
        "hard",
    ],
)
def test_closed_forms_agree_with_the_quadrature_in_every_region(call, afresh):
    random = np.random.default_rng(0)
    x = np.exp(2 * random.normal(size=(5, 500)))
    x[:3] *= random.choice([-1, 1], (3, 500))

    def traced_anew():
        afresh()
        result = call(*x)
        return (
            np.array([result.finite, result.pole1, result.pole2]),
            result.error,
            dict(result.graph.nodes(data="rule")),
        )

    with (
        mock.patch.object(scattering, "formula_for", return_value=None),
        mock.patch.object(massless, "formula_for", return_value=None),
    ):
        want, their_error, their_rules = traced_anew()
    got, error, rules = traced_anew()
    assert list(rules.values()) == ["on_shell_leaf"] or "massless_leaf" in rules.values()
    assert "ray" not in rules.values()
    assert "ray" in their_rules.values()
    assert np.all(abs(got - want).max(axis=0) <= (error + their_error) * abs(want).max(axis=0))


@pytest.mark.slow
@pytest.mark.parametrize("distance", [0, 1e-15, -1e-12, 1e-7])
def test_massless_closed_forms_where_their_gram_determinants_vanish(distance, afresh):
    def scalars():
        afresh()
        x = 1 + distance
        legs = [(0, 1, 0, 4, 2, 3 * x), (0, 0, 2, 3, -2 * x, 1), (0, 0, -1, -1, -4 * x, -3)]
        return [loopdag.C0(1, 1, 4 * x, 0, 0, 0), *(loopdag.D0(*own, 0, 0, 0, 0) for own in legs)]

    with mock.patch.object(massless, "formula_for", return_value=None):
        wanted = scalars()
    for got, want in zip(scalars(), wanted):
        assert got.error <= 1e-8
        assert abs(got.finite - want.finite) <= (got.error + want.error) * max(abs(want.finite), abs(want.pole1))
        assert "multiprecision" not in got.stats.stages


@pytest.mark.slow
def test_a_triangle_without_gram_determinant_needs_no_rescue():
    """Its bubbles cancel at the far end of the ray, so the tail must be judged by their sum."""
    for result in (loopdag.C0(1, 1, 4, 1, 2, 3), loopdag.D0(1, 2, 1, 1, 4, -3, 1, 2, 3, 4)):
        assert result.stats.stages == {"double": 1}
        assert result.error < 1e-11


def test_the_closed_triangle_at_its_threshold():
    """Its formula is 0 / 0 there. By l'Hopital's rule the limit is (log(2) - i pi / 2) / m^2."""
    assert loopdag.C0(9, 9, 36, 0, 9, 0).finite == pytest.approx((np.log(2) - 0.5j * np.pi) / 9, rel=1e-13)
