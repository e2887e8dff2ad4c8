"""Passarino-Veltman coefficients, against COLLIER's, closed forms, direct integration and the tensors."""

import json
import runpy
from collections import Counter
from functools import cache
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pytest

import loopdag
from loopdag import looptools as lt
from loopdag.scheduler import precise

ROOT = Path(__file__).parents[1]
RECORDS = json.loads((ROOT / "tests/data/collier_coefficients.json").read_text())["records"]
GET = {1: lt.Aget, 2: lt.Bget, 3: lt.Cget, 4: lt.Dget, 5: lt.Eget, 6: lt.Fget}
PARTS = ("finite", "pole1", "pole2", "uv")
METRIC = np.diag([1.0, -1, -1, -1])


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(precise.Solver, "solve", lambda *_: pytest.fail("this point should not need multiprecision"))


def test_values_from_looptools():
    assert lt.B0i("bb00", 3, 1, 2) == pytest.approx(0.469732, abs=5e-7)
    assert lt.C0i("cc12", 0, 400, 0, 29929, 29929, 29929) == pytest.approx(-1.39467e-6, abs=5e-12)


@pytest.mark.parametrize("record", RECORDS, ids=lambda r: f"{r['family']}-{len(r['mass2'])}")
def test_against_collier(record):
    mass2 = [complex(*m) for m in record["mass2"]]
    n = len(mass2)
    ours = [GET[n](*record["momenta"], *mass2, rank=n, mu2=record["mu2"], part=part) for part in PARTS]
    assert ours[0].keys() == record["values"].keys()
    for name, (parts, _) in record["values"].items():
        theirs = np.array([complex(*z) for z in parts])
        assert abs(theirs - [part[name] for part in ours]).max() <= 1e-8 * abs(theirs).max(), name


def invariants(q):
    n = len(q)
    pairs = [(j, (j + gap) % n) for gap in (1, 2, 3) for j in range(n)]
    return [(q[i] - q[j]) @ METRIC @ (q[i] - q[j]) for i, j in pairs[: n * (n - 1) // 2]]


def rebuilt(coefficients, k, rank):
    """sum over all terms of g ... g k_i ... k_j times their coefficient, as a packed tensor."""

    @cache
    def terms(indices):
        """The factor of each coefficient, by its name."""
        if not indices:
            return {"": 1.0}
        first, rest, found = indices[0], indices[1:], Counter()
        for (name, factor), i in product(terms(rest).items(), range(1, len(k))):
            found["".join(sorted(name + str(i)))] += factor * k[i, first]
        for j in (j for j, other in enumerate(rest) if other == first):
            for name, factor in terms(rest[:j] + rest[j + 1 :]).items():
                found["00" + name] += factor * METRIC[first, first]
        return found

    prefix = "abcdef"[len(k) - 1] * 2
    return np.array(
        [
            sum(x * coefficients[prefix + (name or "0")] for name, x in terms(T).items())
            for T in loopdag.components(rank)
        ]
    )


# Whole numbers, so that the invariants are exact: five light-like legs.
LEGS = np.array([[8, 0, 0, 8], [8, 0, 0, -8], [-3, 1, 2, 2], [-7, -3, 2, -6], [-6, 2, -4, 4.0]])
FIVE = loopdag.chords(LEGS)
SIX = np.vstack([FIVE, [[2, 7, -3, 1]]])


def assert_tensors_are_rebuilt(q, mass2, rank, rtol):
    tensors = loopdag.integral(q, mass2, rank, mu2=7, rtol=1e-10)
    parts = [GET[len(q)](*invariants(q), *mass2, rank=rank, mu2=7, part=part, rtol=rtol) for part in PARTS]
    coefficients = {name: np.array([part[name] for part in parts]) for name in parts[0]}
    for r in range(rank + 1):
        expected = np.transpose([getattr(tensors.at_rank(r), part) for part in PARTS])
        assert abs(rebuilt(coefficients, -q, r) - expected).max() < 1e-8 * abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("q", "mass2", "rank"),
    [
        (FIVE[:3], [0, 0, 5], 4),
        (FIVE[:4], [0, 0, 0, 0], 5),
        (FIVE, [0, 0, 0, 0, 0], 5),
        (FIVE, [3, 5 - 1j, 7, 0, 11], 5),
        (SIX, [0, 0, 0, 2, 3 - 1j, 5], 3),
        (SIX[[0, 1, 1, 2, 3, 5]], [3, 5, 6, 7, 2, 4], 1),
        (FIVE[[0, 1, 1, 2, 3]], [3, 5, 5, 7, 2], 3),
        (FIVE[[0, 1, 1, 2, 3]], [3, 5, 6, 7, 2], 2),
    ],
)
def test_coefficients_rebuild_the_tensors(q, mass2, rank):
    assert_tensors_are_rebuilt(q, mass2, rank, rtol=1e-11)


@pytest.mark.slow
def test_hexagon_coefficients_rebuild_the_tensors_of_every_rank():
    """Three lines are massless, with a double IR pole. At this rtol no rescue has to be traced for 610 coefficients."""
    assert_tensors_are_rebuilt(SIX, [0, 0, 0, 2, 3 - 1j, 5], 6, rtol=1e-6)


def test_rounded_invariants_of_a_hexagon_give_the_value_of_its_momenta():
    q = loopdag.chords(loopdag.rambo(50, 10.0, [0.0] * 4, seed=2)[0])
    s = np.array([[0] * 6 + invariants(own)[6:] for own in q]).T
    want, error = loopdag.integral(q, [0] * 6, 0).finite[:, 0], lt.F0(*s, *[0] * 6, part="error")
    assert np.allclose(lt.F0(*s, *[0] * 6), want, rtol=1e-10, atol=0) and error.max() < 1e-10
    with pytest.warns(loopdag.AccuracyWarning):
        assert np.allclose(lt.F0(*s.astype(np.float32), *[0] * 6), want, rtol=1e-4, atol=0)  # rounded at 1e-7
    with pytest.raises(ValueError, match="at point 0, no six momenta in four dimensions"):
        lt.F0(*s[::-1], *[0] * 6)


def test_a_hexagon_with_one_line_twice_has_only_its_scalar():
    q, mass2 = SIX[[0, 1, 1, 2, 3, 5]], [3, 5, 5, 7, 2, 4]
    assert lt.F0(*invariants(q), *mass2) == pytest.approx(loopdag.integral(q, mass2, 0).finite[0], rel=1e-8)
    with pytest.warns(loopdag.AccuracyWarning):
        assert np.isnan(lt.F0i("ff3", *invariants(q), *mass2))


def test_cached_pentagon_coefficients_know_their_scale(tmp_path):
    def found(mu2, cache):
        return lt.E0i("ee0000", *invariants(FIVE), 3, 5, 7, 2, 11, mu2=mu2, cache=cache)

    assert found(1, tmp_path) != found(100, tmp_path) == found(100, None)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["0", "1", "00", "11", "001"])
@pytest.mark.parametrize(("p2", "m1", "m2"), [(3, 1, 2), (9, 1, 2 - 0.5j), (0, 1, 2), (0, 2, 2), (-2, 0, 0), (3, 0, 1)])
def test_derivatives_are_derivatives(name, p2, m1, m2):
    step = 2.0**-9
    for part in ("finite", "pole1"):
        values = lt.B0i("bb" + name, p2 + step * np.array([-2, -1, 1, 2]), m1, m2, part=part, rtol=1e-13)
        expected = values @ np.array([1, -8, 8, -1]) / (12 * step)
        assert lt.B0i("dbb" + name, p2, m1, m2, part=part) == pytest.approx(expected, abs=1e-9)


def test_on_shell_derivatives_have_their_infrared_poles():
    m2, mu2 = 3.0, 5.0
    L = np.log(m2 / mu2)
    expected = {  # finite part and pole, with the massless line first and second
        ("dbb0", 0, m2): ((L - 2) / (2 * m2), -1 / (2 * m2)),
        ("dbb0", m2, 0): ((L - 2) / (2 * m2), -1 / (2 * m2)),
        ("dbb1", 0, m2): (-1 / (2 * m2), 0),
        ("dbb1", m2, 0): ((3 - L) / (2 * m2), 1 / (2 * m2)),
        ("dbb11", 0, m2): (1 / (6 * m2), 0),
        ("dbb11", m2, 0): ((L - 11 / 3) / (2 * m2), -1 / (2 * m2)),
    }
    for (name, *masses), parts in expected.items():
        ours = [lt.B0i(name, m2, *masses, mu2=mu2, part=part) for part in ("finite", "pole1", "uv")]
        assert ours == pytest.approx([*parts, 0], abs=1e-14)
    assert lt.DB00(m2, 0, m2, part="uv") == lt.DB00(m2, 0, m2, part="pole1") == pytest.approx(-1 / 12)


@pytest.mark.slow
@pytest.mark.usefixtures("compiled_only")
def test_small_photon_mass_stands_for_the_pole():
    """log(lambda^2 / mu^2) takes the place of 1/eps. The rest is of the order of lambda / m = 1e-10."""
    small = 1e-20
    for function, before, after in [
        (lt.Bget, [1], [1]),
        (lt.Cget, [1, -3, 1], [1, 1]),
        (lt.Cget, [1, 0, 1], [1, 1]),
        (lt.Dget, [1, 0, 0, 1, -3, 7], [1, 1, 1]),
    ]:
        finite, pole, uv = (function(*before, 0, *after, rank=2, part=part) for part in ("finite", "pole1", "uv"))
        for name, value in function(*before, small, *after, rank=2).items():
            assert value == pytest.approx(finite[name] + (pole[name] - uv[name]) * np.log(small), rel=1e-8), name


@pytest.mark.usefixtures("compiled_only")
def test_small_fermion_mass():
    m2, s = 1e-20, -1.0
    assert lt.C0(0, 0, s, m2, m2, m2) == pytest.approx(np.log(-s / m2) ** 2 / (2 * s), rel=1e-8)


@pytest.mark.slow
@pytest.mark.usefixtures("compiled_only")
def test_zero_momenta():
    masses = [1, 2, 3, 5]
    f = [m**2 * np.log(m) / np.prod([m - x for x in masses if x != m]) for m in masses]
    box = lt.Dget(0, 0, 0, 0, 0, 0, *masses)
    assert box["dd0"] == pytest.approx(-sum(x / m for x, m in zip(f, masses)), rel=1e-9)
    assert box["dd00"] == pytest.approx(-sum(f) / 4, rel=1e-9)
    equal = lt.Dget(0, 0, 0, 0, 0, 0, 2, 2, 2, 2)
    assert [equal["dd0"], equal["dd1"], equal["dd123"]] == pytest.approx([1 / 24, -1 / 96, -1 / 2880])


@pytest.mark.slow
@pytest.mark.usefixtures("compiled_only")
@pytest.mark.parametrize("s", [9, 9 + 1e-12, 9 + 1e-7, 9.001])
def test_zero_gram_determinant(s):
    """Parallel legs with p1^2 = 1 and p2^2 = 4, below all thresholds."""
    masses = np.array([5.0, 7, 6])
    Y = masses[:, None] + masses - np.array([[0, 1, s], [1, 0, 4], [s, 4, 0]])
    t, w = np.polynomial.legendre.leggauss(40)
    u, v = np.meshgrid((t + 1) / 2, (t + 1) / 2)
    x = np.array([1 - u, u * v, u * (1 - v)])
    M2, weight = np.einsum("iab,ij,jab->ab", x, Y, x) / 2, np.outer(w, w) * u / 4
    ours = lt.Cget(1, 4, s, *masses)
    assert ours["cc112"] == pytest.approx((weight * x[1] ** 2 * x[2] / M2).sum(), rel=1e-8)
    assert ours["cc0012"] == pytest.approx(-(weight * x[1] * x[2] * np.log(M2)).sum() / 2, rel=1e-8)


@pytest.mark.usefixtures("compiled_only")
def test_box_with_a_triangle_of_zero_invariants():
    """The first three lines look alike only once the fourth is scratched."""
    masses = [1, 1, 4, 2]
    ours = lt.Dget(0, 0, 1.5, -3, 0, 0.5, *masses, rank=2)
    near = lt.Dget(1e-9, -2e-9, 1.5, -3, 3e-9, 0.5, *masses, rank=2)
    assert ours == pytest.approx(near, rel=3e-8)


@pytest.mark.slow
def test_derivative_at_the_pseudo_threshold():
    """There M^2 = (1 + x)^2."""
    assert lt.DB0(1, 1, 4) == pytest.approx(3 * np.log(2) - 2, rel=1e-8)


@pytest.mark.usefixtures("compiled_only")
def test_g_minus_2_example(capsys):
    example = runpy.run_path(str(ROOT / "examples/g_minus_2.py"), run_name="__main__")
    schwinger = example["ALPHA"] / (2 * np.pi)
    assert float(capsys.readouterr().out.split("=")[1].split()[0]) == pytest.approx(schwinger, rel=1e-11)
    theta = np.array([1e-6, 1e-3, 1, 8])
    form_factor = example["pauli_form_factor"](-4 * np.sinh(theta / 2) ** 2, 1)
    np.testing.assert_allclose(form_factor, schwinger * theta / np.sinh(theta), rtol=1e-7)


def test_names_are_those_of_looptools():
    assert " ".join(lt.Aget(1)) == "aa0 aa00"
    assert " ".join(lt.Bget(1, 2, 3)) == "bb0 bb1 bb00 bb11 bb001 bb111 dbb0 dbb1 dbb00 dbb11 dbb001"
    assert " ".join(lt.Cget(1, 2, 3, 4, 5, 6, rank=3)).endswith("cc22 cc001 cc002 cc111 cc112 cc122 cc222")
    for name, value in lt.Bget(1, 2, 3).items():
        assert getattr(lt, name.replace("bb", "b").upper())(1, 2, 3) == pytest.approx(value, rel=1e-12)
    assert lt.A00(2) == pytest.approx(lt.A0(2) / 2 + 1 / 2)


@pytest.mark.slow
def test_scalars_are_those_of_the_package():
    assert lt.D0(1, 2, 3, 4, -5, 60, 7, 8, 9, 10) == loopdag.D0(1, 2, 3, 4, -5, 60, 7, 8, 9, 10).finite
    assert lt.E0(*invariants(FIVE), 1, 2, 3, 4, 5) == pytest.approx(
        loopdag.integral(FIVE, [1, 2, 3, 4, 5], 0).finite[0]
    )


@pytest.mark.parametrize("part", [*PARTS, "error"])
def test_plain_numbers_and_arrays_agree(part):
    p2, m2 = np.array([[0.0], [30]]), np.array([0, 2, 3 - 1j])
    grid = lt.C0i("cc001", 0, -3, p2, 0, 0, m2, mu2=2, part=part)
    assert grid.shape == (2, 3)
    for i, j in np.ndindex(grid.shape):
        single = lt.C0i("cc001", 0, -3, p2[i, 0].item(), 0, 0, m2[j].item(), mu2=2, part=part)
        assert type(single) is (float if part == "error" else complex) and single == grid[i, j]


def test_digits():
    ours = lt.B0i("bb111", "-1/3", 1, 2, digits=30)
    with mpmath.workdps(40):
        assert abs(ours - mpmath.quad(lambda x: x**3 * mpmath.log(1 + x + x * (1 - x) / 3), [0, 1])) < 1e-30


def test_digits_reach_beyond_the_range_of_doubles():
    assert complex(lt.B0("-1e400", 1, 1, digits=12)) == pytest.approx(2 - 400 * np.log(10), rel=1e-12)


@pytest.mark.slow
def test_a_point_without_a_value_is_flagged_at_the_call():
    for call in (lambda: lt.B0(np.nan, 1, 1), lambda: lt.D0(0, 0, 0, 0, 1, 0, 0, 0, 0, 0), lambda: lt.DB0(4, 1, 1)):
        with pytest.warns(loopdag.AccuracyWarning) as caught:
            assert np.isnan(call())
        assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "kind", "message"),
    [
        (lambda: lt.C0i("cc21", 1, 2, 3, 4, 5, 6), ValueError, "'cc12'"),
        (lambda: lt.B0i("cc0", 1, 2, 3), ValueError, "'bb0'"),
        (lambda: lt.B0i(1, 1, 2, 3), TypeError, "a name such as"),
        (lambda: lt.B0(1, 2, 3 + 1j), ValueError, "m2 is .* positive imaginary"),
        (lambda: lt.B0(1j, 2, 3), TypeError, "p1 is 1j"),
        (lambda: lt.B0(1, 2, 3, mu2=0), ValueError, "mu2 is 0"),
        (lambda: lt.B0(1, 2, 3, mu=1), TypeError, "mu= is no keyword"),
        (lambda: lt.B0(1, 2, 3, part=-1), ValueError, "'pole1'"),
        (lambda: lt.B0(1, 2, 3, rtol=1e-20), ValueError, "rtol"),
        (lambda: lt.Eget(*range(15), rank=6), ValueError, "rank is 6"),
    ],
)
def test_bad_input(call, kind, message):
    with pytest.raises(kind, match=message):
        call()
