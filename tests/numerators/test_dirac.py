"""The Dirac algebra against explicit matrices, known identities and known loops."""

from functools import reduce
from operator import matmul

import numpy as np
import pytest
from kinematic_points import METRIC

import loopdag
from loopdag import Diagram, Plan, Polynomial, dirac, eps, k
from loopdag.dirac import gamma, gamma5, one, slash, trace
from loopdag.numerators import terms

RANDOM = np.random.default_rng(3)
A, B, C, D = VECTORS = RANDOM.normal(size=(4, 5, 4)) + 1j * RANDOM.normal(size=(4, 5, 4))
# Dirac's own representation, which the library does not use.
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array([np.kron(PAULI[2], np.eye(2)), *(np.kron(1j * PAULI[1], s) for s in PAULI)])
GAMMA5 = 1j * reduce(matmul, GAMMA)
TADPOLE = Plan(1, Diagram([0], [1.0], 4))  # 1 / eps + 1 at mu = m


def explicit(v):
    return np.einsum("...m,mab->...ab", v * METRIC, GAMMA)


def dot(a, b):
    return (a * b) @ METRIC


def series(polynomial):
    """Its terms of order 1 and eps, from the compiled program and from numpy."""
    compiled = TADPOLE.amplitude(np.zeros((5, 1, 4)), lambda p, d: polynomial, atol=1e-9)
    in_numpy = TADPOLE.run(np.zeros((5, 1, 4)))[0].contract(polynomial)
    assert np.allclose([compiled.finite, compiled.pole1], [in_numpy.finite, in_numpy.pole1])
    return compiled.pole1, compiled.finite - compiled.pole1


def test_traces_are_those_of_explicit_matrices():
    typed = (
        (slash(A) + 2) @ (one - 0.5j * gamma5) @ slash(B) @ (3 - slash(C)) @ slash(D) @ (slash(A) * A[:, 0] + gamma5)
    )
    unit, (a, b, c, d) = np.eye(4), explicit(VECTORS)
    want = (a + 2 * unit) @ (unit - 0.5j * GAMMA5) @ b @ (3 * unit - c) @ d @ (a * A[:, :1, None] + GAMMA5)
    assert np.allclose(series(trace(typed))[0], np.trace(want, axis1=1, axis2=2))


def test_summed_indices_have_all_dimensions():
    mu, nu, rho, a, b, c, d = *map(gamma, ("mu", "nu", "rho")), *map(slash, VECTORS)
    ab, abcd = 4 * dot(A, B), trace(a @ b @ c @ d).at_zero()
    for typed, constant, slope in [
        (mu @ mu, 16, -8),
        (mu @ a @ mu @ b, -2 * ab, 2 * ab),  # 2 - d
        (mu @ nu @ mu @ nu, -32, 48),  # d (2 - d)
        (mu @ nu @ rho @ mu @ nu @ rho, 64, 32),  # -d (d^2 - 6 d + 4)
        (mu @ a @ b @ mu @ c @ d, ab * 4 * dot(C, D), -2 * abcd),
        (mu @ gamma5 @ mu @ gamma5, -16, -8),  # it commutes with the extra dimensions
        ((mu @ a @ mu) @ (mu @ b @ mu), 4 * ab, -8 * ab),
    ]:
        assert np.allclose(series(trace(typed)), np.broadcast_arrays(constant, slope, A[:, 0])[:2])
    assert np.allclose(series(trace(mu @ nu) * trace(nu @ mu)), [[64], [-32]])
    assert np.allclose(series(trace(mu @ a) * trace(mu @ b) * (1 + eps)), 4 * ab)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        (slash(k) @ slash(k), 1),  # k^2 / (k^2 - 1) integrates as 1 / (k^2 - 1) does, but only with ktilde^2
        (gamma("mu") * trace(slash(k) @ gamma("mu")) @ slash(k) / 4, 1),
        (slash(2 * (A - k)[:, None])[:, 0] @ slash(A + k), 2 * (dot(A, A) - 1)),
        (slash(k.dot(k)[..., None] * k) @ slash(k), k.dot(k)),
        (slash(k.dot(A)[:, None] * B) @ slash(k), k.dot(A) * k.dot(B)),
    ],
)
def test_k_slash_keeps_its_extra_dimensions(typed, plain):
    got, want = (TADPOLE.amplitude(np.zeros((5, 1, 4)), lambda *_, x=x: x) for x in (trace(typed) / 4, plain))
    assert np.allclose(got.finite, want.finite, rtol=1e-13)


MOMENTA = np.array([[3, 1, -2, 0.5], [-3, 1, 2, -0.5], [3, 0, 0, 2], [3, 0, 0, -2], [-3, 0, 0, 1], [3, 1e-9, 0, -2]])


def on_shell(mass):
    energy = np.sqrt((MOMENTA[:, 1:] ** 2).sum(axis=1) + mass**2) * np.sign(MOMENTA[:, 0])
    return np.vstack([np.column_stack([energy, MOMENTA[:, 1:]]), *[[mass, 0, 0, 0]] * bool(mass)])


def test_polarisations():
    p = on_shell(0)
    e = dirac.polarisation(p[:, None], [1, -1])
    assert e.shape == np.shape(e) == (6, 2, 4)
    assert np.allclose(e[2], np.array([[0, 1, 1j, 0], [0, 1, -1j, 0]]) / np.sqrt(2))
    assert np.allclose(e[:, 0].conj(), e[:, 1])
    assert np.allclose(dot(e, e.conj()), -1)
    # The generator of rotations about the direction of flight has the helicity as its eigenvalue.
    turned = 1j * np.cross((p[:, 1:] / p[:, :1])[:, None], e[..., 1:])
    assert np.allclose(turned, e[..., 1:] * [[1], [-1]])
    assert np.allclose(k.dot(e).at_zero(), 0)


@pytest.mark.parametrize("mass", [0.0, 1.5])
def test_spinors(mass):
    p, h = on_shell(mass)[:, None], np.array([1, -1])
    physical, any_matrix = p * np.sign(p[..., :1]), (slash(A[0]) + 1) @ (slash(B[0]) + gamma5) @ slash(C[0])
    for bar, spinor, sign in ((dirac.ubar, dirac.u, 1), (dirac.vbar, dirac.v, -1)):
        row, column = bar(p, mass, h), spinor(p, mass, h)
        assert np.allclose((row @ any_matrix @ (slash(physical) - sign * mass) @ column).at_zero(), 0)
        assert np.allclose((row @ column).at_zero(), 2 * sign * mass)
        complete = trace(any_matrix @ (slash(physical) + sign * mass))
        assert np.allclose((row @ any_matrix @ column).sum().at_zero(), complete.at_zero()[:, 0])
        # The axial charge is the helicity times the momentum.
        length = np.linalg.norm(p[..., 1:], axis=-1)
        assert np.allclose((row @ slash([1, 0, 0, 0]) @ gamma5 @ column).at_zero(), 2 * sign * h * length)


def test_an_index_between_two_fermion_lines():
    """e+ e- -> mu+ mu- has the sum 8 (t^2 + u^2), and a loop in its photon multiplies that."""
    p, h = loopdag.rambo(5, 3.0, [0, 0], seed=1)[0], np.array(list(np.ndindex(2, 2, 2, 2))) * 2 - 1
    plan = Plan(dict.fromkeys(range(4), 0), Diagram([(0, 1), (2, 3)], [0, 0], 2))

    def currents(p):
        vbar, u, ubar, v = (
            f(p[:, None, j], 0, h[:, j]) for j, f in enumerate((dirac.vbar, dirac.u, dirac.ubar, dirac.v))
        )
        return vbar @ gamma("mu") @ u, ubar, v

    def numerator(p, diagram):
        (electron, ubar, v), (a, b) = currents(p), map(slash, diagram.lines(p[:, None]))
        return electron * trace(a @ gamma("mu") @ b @ gamma("nu")) * (ubar @ gamma("nu") @ v)

    electron, ubar, v = currents(p)
    tree, (s, t, u) = (electron * (ubar @ gamma("mu") @ v)).at_zero(), (2 * dot(p[:, 0], p[:, j]) for j in (1, 2, 3))
    assert np.allclose((abs(tree) ** 2).sum(axis=1), 8 * (t**2 + u**2))
    loop, factor = plan.amplitude(p, numerator, atol=1e-8), 4 / 3 * s[:, None] * tree
    assert np.allclose(loop.pole1, factor)
    assert np.allclose(loop.finite, factor * (5 / 3 - np.log(s[:, None]) + 1j * np.pi))


def test_the_massless_form_factor_with_its_double_pole():
    """-2 / eps^2 - 3 / eps - 8 times the tree, at q^2 = -mu^2, in the 't Hooft-Veltman scheme."""
    p = np.array([[[1, 0, 0, 1], [-1, 0, 0, 1], [0, 0, 0, -2.0]]])
    plan = Plan({0: 0, 1: 0, 2: None}, Diagram([1, 2, 0], [0, 0, 0], 2))

    def between(p, matrix):
        return dirac.ubar(p[:, 1], 0, 1) @ matrix @ dirac.u(p[:, 0], 0, 1)

    def numerator(p, diagram):
        _, after, before = map(slash, diagram.lines(p))
        return between(p, gamma("nu") @ after @ slash([0, 1, 0, 0]) @ before @ gamma("nu"))

    loop, tree = plan.amplitude(p, numerator, mu2=4), between(p, slash([0, 1, 0, 0])).at_zero()
    assert np.allclose(np.ravel([loop.pole2, loop.pole1, loop.finite, loop.uv]) / tree, [-2, -3, -8, 1], rtol=1e-12)


def test_an_odd_number_of_photons_gives_exactly_zero():
    plan = Plan({0: 0, 1: 0, 2: None}, [Diagram(order, [2.0] * 3, 3) for order in loopdag.orderings(range(3))])

    def numerator(p, diagram):
        lines = [slash(line) + np.sqrt(2) for line in diagram.lines(p)]
        return trace(reduce(matmul, [x @ slash(VECTORS[j, 0]) for x, j in zip(lines, diagram.legs)]))

    amplitude = plan.amplitude([[1, 0, 0, 1], [1, 0, 0, -1], [-2, 0, 0, 0]], numerator)
    assert amplitude.finite == amplitude.error == 0


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda p: trace(gamma("mu") @ slash(k)), "index 'mu' left open"),
        (lambda p: trace(gamma("mu") + slash(k)), "different open indices, 'mu' and none"),
        (lambda p: trace(slash(k) @ slash(k)) * k[0] ** 3, "degree 5 .* raise that rank"),
        (lambda p: trace(slash(p[:, 0]) @ slash(np.ones((3, 4)))), r"shapes \(2,\) and \(3,\) .* do not broadcast"),
        (lambda p: slash(k) + 1, "close the fermion line"),
        (lambda p: trace(slash(k) * slash(k)), "with @"),
        (lambda p: trace(slash(k) @ np.eye(4)), r"for a factor use \*"),
        (lambda p: trace(slash(p[:, 0, :3])), r"must be \(..., 4\)"),
        (lambda p: trace(slash(k * p[:, 0])), "component by component"),
        (lambda p: trace(slash(dirac.polarisation(p[:, 0], 0))), r"\+1 or -1"),
        (lambda p: trace(slash(dirac.polarisation(k, 1))), "external momentum"),
        (lambda p: trace(gamma(0)), "a name such as"),
        (lambda p: trace(k[0]), "takes a Dirac matrix"),
        (lambda p: Polynomial(1) / k[0], "divisor"),
        (lambda p: k.dot(k) ** 10**9, "degree above"),
    ],
)
def test_refusals(mistake, message):
    with pytest.raises((TypeError, ValueError), match=message):
        TADPOLE.amplitude(np.zeros((2, 1, 4)), lambda p, diagram: mistake(p))


def test_the_value_at_zero_expands_no_power_of_k(monkeypatch):
    monkeypatch.setattr(terms, "_product_positions", lambda rank, _: pytest.fail("k was expanded") if rank else [0])
    p, line = np.array([[1.0, 2, 3, 4], [2, 0, 1, 1]]), slash(k) + 3 * one
    assert np.array_equal(((k.dot(p) + k.tilde2 + eps + [1, -2]) ** 30).at_zero(), [1, 2**30])
    assert (trace(line @ gamma("mu") @ line @ gamma("mu")) * (k[0] + 1) ** 60).at_zero() == 4 * 4 * 9
    assert np.array_equal(k.at_zero(), np.zeros(4))
