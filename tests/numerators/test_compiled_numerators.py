"""Numerators as programs: they give what numpy gives, and a sum that cancels is right or flagged."""

import sys
from fractions import Fraction
from functools import reduce
from operator import matmul
from pathlib import Path

import mpmath
import numpy as np
import pytest

import loopdag
from loopdag import Diagram, Plan, Polynomial, dirac, k
from loopdag.numerators.function import NumeratorFunction
from loopdag.scheduler.amplitudes import linking

sys.path.append(str(Path(__file__).parents[2] / "examples"))
from photons import Traces, photon_plan

# The same triangle in three routings, and a bubble.
DIAGRAMS = [
    Diagram([0, 1, (2, 3)], [1, 2, 3], 2),
    Diagram([1, (2, 3), 0], [2, 3, 1], 2),
    Diagram([1, 0, (2, 3)], [3, 2, 1], 3),
    Diagram([(0, 2), (1, 3)], [0, 1 - 0.5j], 2),
]
PLAN = Plan(4, DIAGRAMS)
WEIGHTS = np.random.default_rng(0).normal(size=(3000, 4))


def reusing_a_buffer(p):
    buffer, total = np.empty((len(p), 4)), 0
    for leg in range(3):
        buffer[:] = 3 * p[:, leg]
        total = total + k.dot(buffer) * leg
    return total


NUMERATORS = {
    "a number": lambda p: 2.5,
    "the same at all points": lambda p: k[0] * k[3] - 1j,
    "sums of legs": lambda p: (k - p[:, 0] - p[:, 2]).dot(k + p[:, 1]),
    "matrices": lambda p: ((k[:, None] * p) @ (k[:, None] + p.swapaxes(1, 2))).trace(),
    "two further axes": lambda p: (k - p)[:, :3, None, 1] * (k[2] + p[:, None, 2]),
    "an axis that is picked from": lambda p: k.dot(p)[:, [0, 3, 3] * 3] * k[1],
    "the points on a later axis": lambda p: (k.dot(p.swapaxes(0, 1)) ** 2).sum(0),
    "points that are mixed": lambda p: (k.dot(p[:, 0])[::-1] + k.dot(p[:, 1]).sum(0)) * k[0],
    "a long axis": lambda p: (k.dot(WEIGHTS) * p[:, 2, :1]).sum(),
    "a long loop": lambda p: reduce(lambda x, j: 0.999 * x + k[j % 4], range(400), Polynomial(p[:, 2, 1])),
    "a division": lambda p: k.dot(p[:, 2]) / (Polynomial(p[:, 0]).dot(p[:, 2]) + 1j) / 3,
    "a buffer": reusing_a_buffer,
    "matrices that are picked from": lambda p: dirac.trace(dirac.slash(k - p)[:, [2, 1]].sum() @ dirac.slash(p[:, 3])),
}


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 4, 21, 27])
@pytest.mark.parametrize("name", NUMERATORS)
def test_an_amplitude_is_the_sum_of_its_contracted_diagrams(name, count):
    p = loopdag.rambo(count, 6.0, [1.5, 2.5], beam_mass2=[0.3, 0.7], seed=count)[0]
    got, polynomial = PLAN.amplitude(p, lambda p, diagram: NUMERATORS[name](p)), Polynomial(NUMERATORS[name](p))
    results = PLAN.run(p.reshape(count, *[1] * (got.finite.ndim - 1), 4, 4))
    terms = [result.contract(polynomial) for result in results]
    for part in ("finite", "pole1", "uv"):
        assert np.allclose(getattr(got, part), sum(getattr(x, part) for x in terms), rtol=1e-10, atol=1e-11)


def test_a_buffer_is_read_when_it_is_used():
    p = loopdag.rambo(3, 6.0, [1.5, 2.5], seed=1)[0]
    want = PLAN.amplitude(p, lambda p, diagram: k.dot(3 * p[:, 1] + 6 * p[:, 2]))
    assert np.allclose(PLAN.amplitude(p, lambda p, diagram: reusing_a_buffer(p)).finite, want.finite)


@pytest.mark.slow
def test_fresh_points_need_no_new_programs():
    """A sum of legs may be taken for the negative of the other legs, or not, as the rounding falls."""
    function = NumeratorFunction(Traces(0.0, ("--++++",)), photon_plan(6, 0.0).diagrams[::10], {})
    chunks = (loopdag.rambo(256, 1000.0, [0] * 4, seed=seed)[0] for seed in range(9, 14))
    assert len({function(p, np.zeros((1, 0, 2)), np.zeros((len(p), 0))).formulas for p in chunks}) == 1


def test_a_point_without_a_value_leaves_the_others_alone():
    p = loopdag.rambo(3, 6.0, [1.5, 2.5], beam_mass2=[0.3, 0.7], seed=1)[0]
    want = PLAN.amplitude(p, lambda p, diagram: NUMERATORS["sums of legs"](p))
    p[0, 2, 1] = np.nan
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 3"):
        got = PLAN.amplitude(p, lambda p, diagram: NUMERATORS["sums of legs"](p))
    assert np.isnan(got.finite[0])
    assert got.error[0] == np.inf
    assert np.array_equal(got.finite[1:], want.finite[1:])


@pytest.mark.parametrize("factor", [1e200, 1e-160])
def test_an_amplitude_outside_the_range_of_doubles_is_flagged(factor):
    with pytest.warns(loopdag.AccuracyWarning, match="1 of 1"):
        amplitude = Plan(1, Diagram([0], [1], 0)).amplitude([[0] * 4], lambda p, d: Polynomial(factor) * factor)
    assert amplitude.error > 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("cancelled_bits", "rtol"), [(26, 1e-8), (0, 1e-13)])
def test_a_chunk_that_doubles_cannot_do_starts_with_more_bits(cancelled_bits, rtol):
    """One pentagon twice, with k shifted. One point has no value, and at another two chords coincide."""
    plan, z = Plan(5, [Diagram(range(5), [1, 2, 1, 2, 1], 1), Diagram([1, 2, 3, 4, 0], [2, 1, 2, 1, 1], 1)]), WEIGHTS[0]
    p = loopdag.rambo(40, 9.0, [1.5, 2.5, 3.5], beam_mass2=[0.3, 0.7], seed=2)[0]
    p[20, 2, 1], p[21, 3], p[21, 4] = np.nan, p[21, 3] + p[21, 4], 0

    def numerator(p, diagram):
        return k.dot(z) if diagram.name == "0" else (2.0**-cancelled_bits - 1) * (k + p[:, 0]).dot(z)

    with pytest.warns(loopdag.AccuracyWarning, match="1 of 40"):
        got, want = plan.amplitude(p, numerator, rtol=rtol), plan.run(p, rtol=1e-14)[0].contract(z)
    assert got.stats.stages["double"] < len(p)
    assert np.flatnonzero(~(got.error < rtol)).tolist() == [20]
    off = abs(got.finite - want.finite / 2**cancelled_bits)
    assert not np.any(off > got.absolute_error + want.absolute_error / 2**cancelled_bits)


@pytest.mark.slow
def test_diagrams_that_follow_from_others_get_more_bits_too(tmp_path):
    """Beside a cache of format 1 the routings of a loop are not merged, so the second pentagon is a translation."""
    plan, z = Plan(5, [Diagram(range(5), [1, 2, 1, 2, 1], 1), Diagram([1, 2, 3, 4, 0], [2, 1, 2, 1, 1], 1)]), WEIGHTS[0]
    p = loopdag.rambo(3, 9.0, [1.5, 2.5, 3.5], beam_mass2=[0.3, 0.7], seed=2)[0]
    (tmp_path / "loopdag-cache-1").mkdir()

    def numerator(p, diagram):
        return k.dot(z) if diagram.name == "0" else (2.0**-26 - 1) * (k + p[:, 0]).dot(z)

    got, want = plan.amplitude(p, numerator, cache=tmp_path), plan.run(p, rtol=1e-14)[0].contract(z)
    assert got.stats.stages["double_double"] >= 2 * len(p)
    assert np.all(abs(got.finite - want.finite / 2**26) <= got.absolute_error + want.absolute_error / 2**26)


@pytest.mark.parametrize(("cancelled_bits", "cancelling_points"), [(16, 20), (28, 30)])
def test_only_the_diagrams_that_spoil_a_sum_are_computed_again(cancelled_bits, cancelling_points):
    """Two triangles of nearly equal masses cancel, and ten others count for little."""
    masses = [1, 1 + 2.0**-cancelled_bits, *range(2, 12)]
    plan, z = Plan(3, [Diagram(range(3), [m, 2, 3], 2) for m in masses]), WEIGHTS[0]
    p = loopdag.rambo(30, 9.0, [1.5, 2.5], beam_mass2=[0.3, 0.7], seed=2)[0]
    p = np.stack([p[:, 0] + p[:, 1], p[:, 2], p[:, 3]], axis=1)
    p[::3] *= 2

    def weight(p, diagram):
        # An array over the points counts as rounded, which a sum that cancels 28 bits cannot bear.
        second = -1.0 if cancelling_points == 30 else np.where(p[:, 0, 0] > 10, 1.0, -1.0)
        return {"0": 1.0, "1": second}.get(diagram.name, 2.0**-40)

    def numerator(p, diagram):
        return k.dot(z) * weight(p, diagram)

    got, want = plan.amplitude(p, numerator, rtol=1e-8), plan.amplitude(p[:4], numerator, digits=20)
    assert got.error.max() < 1e-8
    assert np.all(abs(got.finite[:4] - want.finite) <= got.absolute_error[:4])
    assert got.stats.stages["double_double"] == 2 * cancelling_points


def test_families_that_take_turns_in_the_workspace_give_the_same_bits(monkeypatch):
    p = loopdag.rambo(37, 6.0, [1.5, 2.5], beam_mass2=[0.3, 0.7], seed=1)[0]
    want = PLAN.amplitude(p, lambda p, diagram: NUMERATORS["two further axes"](p))
    monkeypatch.setattr(linking, "WORKSPACE_BYTES", 1)
    monkeypatch.setattr(linking, "_linked", linking._linked.__wrapped__)
    got = PLAN.amplitude(p, lambda p, diagram: NUMERATORS["two further axes"](p))
    assert np.array_equal(got.finite, want.finite)
    assert np.array_equal(got.error, want.error)


PENTAGON = Plan(dict.fromkeys(range(5), 0.0), Diagram([2, 0, 3, 1, 4], [0, 0, 4, 4, 9], 5))
HELICITIES = np.array([[1, 1, 1], [1, -1, 1], [-1, -1, 1]])
VERTICES = {  # from three slashed polarisations and a slashed momentum
    "photons and scalars": lambda a, b, c, p: [a, b, dirac.one, c, 2 * dirac.one],
    "chiral": lambda a, b, c, p: [a @ (1 - dirac.gamma5), dirac.gamma5, b, p, c],
    "side by side": lambda a, b, c, p: [p, dirac.one, a @ c, dirac.one, dirac.one],
    "in a sum": lambda a, b, c, p: [a, b + p, c, dirac.gamma("mu") @ a @ dirac.gamma("mu"), b],
    "within a pair of indices": lambda a, b, c, p: [a, dirac.gamma("mu"), b, dirac.gamma("mu"), c],
}


def pentagon_trace(vertices, vector):
    def numerator(momenta, diagram):
        p = momenta[:, None]
        a, b, c = (dirac.polarisation(p[..., leg, :], HELICITIES[:, leg]) for leg in range(3))
        own = vertices(*(dirac.slash(vector(e)) for e in (a, b.conj(), c[:, :])), dirac.slash(p[..., 3, :]))
        lines = [dirac.slash(line) + mass for line, mass in zip(diagram.lines(p), (0, 0, 2, 2, 3))]
        return dirac.trace(reduce(matmul, map(matmul, lines, own)))

    return numerator


@pytest.mark.slow
@pytest.mark.parametrize("name", VERTICES)
def test_a_long_trace_is_the_same_between_the_spinors_of_its_polarisations(name):
    """Those that went through numpy are ordinary vectors. The beams have both directions along z."""
    p = loopdag.rambo(20, 9.0, [0] * 3, seed=3)[0]
    got, want = (PENTAGON.amplitude(p, pentagon_trace(VERTICES[name], vector)) for vector in (lambda e: e, np.array))
    for part in ("finite", "pole1", "pole2"):
        assert np.all(abs(getattr(got, part) - getattr(want, part)) <= got.absolute_error + want.absolute_error)


@pytest.mark.slow
def test_a_polarisation_with_its_components_reversed_is_an_ordinary_vector():
    p, vertices = loopdag.rambo(3, 9.0, [0] * 3, seed=3)[0], VERTICES["photons and scalars"]
    vectors = lambda e: e[..., ::-1], lambda e: np.array(e)[..., ::-1]
    got, want = (PENTAGON.amplitude(p, pentagon_trace(vertices, vector)) for vector in vectors)
    assert np.all(abs(got.finite - want.finite) <= got.absolute_error + want.absolute_error)


@pytest.mark.slow
def test_the_spinors_of_a_polarisation_have_all_digits():
    p, vertices = loopdag.rambo(1, 9.0, [0] * 3, seed=3)[0], VERTICES["photons and scalars"]
    vectors = lambda e: e, lambda e: -Polynomial(e) * -1
    got, want = (PENTAGON.amplitude(p, pentagon_trace(vertices, vector), digits=30).finite for vector in vectors)
    with mpmath.workdps(40):
        assert abs(got / want - 1).max() < 1e-28


def heavy_limit(ratio, mass):
    """Momenta with s = ratio m^2, and |M| / alpha^2 of Euler and Heisenberg for ++++ and ++--."""
    p = loopdag.rambo(2, np.sqrt(ratio) * mass, [0, 0], seed=4)[0]
    s, t, u = (2 * (p[:, 0] * p[:, j]) @ [1, -1, -1, -1] / mass**2 for j in (1, 2, 3))
    return p, np.stack([(s**2 + t**2 + u**2) / 15, 11 * s**2 / 45], axis=-1)


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "mass"), [(1e-6, 1.0), (1e-6, 0.51099895e-3), (1e-12, 4.18)])
def test_light_by_light_far_below_the_threshold(ratio, mass):
    p, want = heavy_limit(ratio, mass)
    amplitude = photon_plan(4, mass, reverses=False).amplitude(p, Traces(mass, ("++++", "++--")))
    assert amplitude.error.max() < 1e-8
    assert np.allclose(abs(amplitude.finite), want, rtol=max(ratio, 1e-8), atol=0)


def photons(mass, vertex):
    def numerator(p, diagram):
        lines = [dirac.slash(line) + mass for line in diagram.lines(p)]
        return dirac.trace(reduce(matmul, [x @ vertex(p[:, j], j, diagram) for x, j in zip(lines, diagram.legs)]))

    return numerator


@pytest.mark.slow
def test_arrays_that_are_rounded_differently_in_each_diagram_stay_flagged():
    def vertex(p, leg, diagram):
        detour = 1.1 + int(diagram.name)
        return dirac.slash(dirac.polarisation(p, 1) * detour / detour)

    (p, want), plan = heavy_limit(1e-6, 1.0), photon_plan(4, 1.0)
    with pytest.warns(loopdag.AccuracyWarning, match="2 of 2"):
        rounded = plan.amplitude(p, photons(1.0, vertex))
    assert np.all(abs(abs(rounded.finite) - want[:, 0]) < rounded.absolute_error + 1e-6 * want[:, 0])
    alike = plan.amplitude(p, photons(1.0, lambda p, *_: dirac.slash(np.asarray(dirac.polarisation(p, 1)))))
    assert np.allclose(abs(alike.finite), want[:, 0], rtol=1e-6, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("mass", [0.0, 1.3])
def test_a_polarisation_along_its_momentum_gives_zero(mass):
    numerator = photons(mass, lambda p, leg, _: dirac.slash(p if leg == 2 else dirac.polarisation(p, (-1) ** leg)))
    plan, p = photon_plan(4, mass), loopdag.rambo(3, 5.0, [0, 0], seed=1)[0]
    accepted = plan.amplitude(p, numerator, atol=1e-6)
    with pytest.warns(loopdag.AccuracyWarning):
        pursued = plan.amplitude(p, numerator)
    assert pursued.absolute_error.max() < 1e-22
    for amplitude in (accepted, pursued):
        assert np.all(np.maximum(abs(amplitude.finite), abs(amplitude.pole1)) <= amplitude.absolute_error)


@pytest.mark.slow
def test_digits():
    """Four photons on a massless loop give 8. The momenta are exact, and no double holds them."""
    x, z = Fraction(3, 5), Fraction(4, 5)
    p = [[1, 0, 0, 1], [1, 0, 0, -1], [-1, -x, 0, -z], [-1, x, 0, z]]
    amplitude = photon_plan(4, 0.0).amplitude(p, Traces(0.0, ("++++", "+++-")), digits=30)
    assert amplitude.error.dtype == float
    assert amplitude.error.max() < 1e-30
    with mpmath.workdps(50):
        assert all(abs(abs(x) - 8) < 8e-30 for x in amplitude.finite)
        assert abs(amplitude.in_convention("msbar").finite[0] - amplitude.finite[0]) < 1e-28


def test_digits_are_those_of_the_sum():
    plan = Plan(2, [Diagram([0, 1], [1, 2], 1), Diagram([1, 0], [2, 1], 1)])

    def numerator(p, diagram):
        return k[0] if diagram.name == "0" else (k + p[:, 0])[:, 0] * (Polynomial(2.0**-80) - 1)

    got = plan.amplitude([[3, 0, 0, 1], [-3, 0, 0, -1]], numerator, digits=20)
    want = loopdag.integral([[0, 0, 0, 0], [3, 0, 0, 1]], [1, 2], 1, digits=25).finite[0]
    with mpmath.workdps(40):
        assert abs(got.finite * 2**80 / want - 1) < 1e-20
