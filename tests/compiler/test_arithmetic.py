"""The compiled and the multiprecision machine against mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from loopdag.compiler import functions, machine, multiprecision
from loopdag.compiler.number import I, column, complex_column, dot, number, radius, rounded, size, sum_bound
from loopdag.compiler.programs import assembly
from loopdag.compiler.programs.listing import listing
from loopdag.compiler.programs.program import HEADER, INSTRUCTIONS, LIMB_PLANES, arithmetic
from loopdag.compiler.tape import COMPILED, DOUBLE, EXTENDED, ONE, Op, Tape

PRECISIONS = ["double", "extended", "double-double", "triple-double", "quad-double"]
RANDOM = np.random.default_rng(0)
POINTS = RANDOM.choice([-1, 1], (200, 2)) * np.exp(RANDOM.normal(size=(200, 2)) * 4)
POINTS[:100] = RANDOM.uniform(-3, 3, (100, 2))
POINTS[150:] *= np.exp(RANDOM.uniform(-40, 2, (50, 2)))
f = functions
CASES = {
    "divide": (lambda x, y: (x / 3) / (y / 7), lambda x, y: 7 * x / (3 * y)),
    "sqrt": (lambda x, y: f.real_sqrt(x * x + y * y), lambda x, y: mpmath.hypot(x, y)),
    "log": (lambda x, y: f.real_log(f.absolute(x)), lambda x, y: mpmath.log(abs(x))),
    "asinh": (lambda x, y: f.asinh(x, f.real_sqrt(x * x + 1)), lambda x, y: mpmath.asinh(x)),
    "atan2": (lambda x, y: f.atan2(y, x), lambda x, y: mpmath.atan2(y, x)),
    "exp": (lambda x, y: f.exp(f.smaller(f.absolute(x), 30)), lambda x, y: mpmath.exp(min(abs(x), 30))),
}


def compiled_values(formula, precision, grade=lambda x: x):
    with Tape(precision).recording() as tape:
        value = formula(grade(column(0)), grade(column(1)))
        limbs = [
            (tape.unsigned(value.re, value.grade), k) for k in LIMB_PLANES if k < arithmetic(value.grade, precision)
        ]
        words = [*limbs, (radius(value).re, 0)]
        out = machine.columns(machine.assemble(listing(tape, [p for p, _ in words]), precision, words), POINTS)
    return [(mpmath.fsum(row[:-1]), row[-1]) for row in out.tolist()]


@pytest.mark.slow
@pytest.mark.parametrize("precision", COMPILED, ids=PRECISIONS)
@pytest.mark.parametrize("name", CASES)
def test_elementary_functions(name, precision):
    formula, exact = CASES[name]
    with mpmath.workprec(300):
        for point, working, guarded in zip(
            POINTS, *(compiled_values(formula, precision, g) for g in (rounded, lambda x: x))
        ):
            want = exact(*map(mpmath.mpf, point))
            assert abs(working[0] - want) <= 5 * abs(want) / 2**precision.bits
            assert abs(guarded[0] - want) <= guarded[1] <= 100 * abs(want) / 2**precision.guarded_bits


@pytest.mark.parametrize("precision", COMPILED[1:], ids=PRECISIONS[1:])
def test_the_radius_covers_deep_cancellations(precision):
    def formula(x, y):
        return 1 / ((x / 3 + y) * (x / 3 - y) - x * x / 9 + y * y + x * Fraction(1, 2**60))

    with mpmath.workprec(400):
        for (x, _), (value, bound) in zip(POINTS, compiled_values(formula, precision)):
            assert not abs(value - 2**60 / mpmath.mpf(x)) > bound


@pytest.mark.parametrize("precision", COMPILED[:2], ids=PRECISIONS[:2])
def test_both_parts_of_a_long_sum_that_cancels(precision):
    """Doubles take the two parts as twins, and the extended precision sums them in fixed point."""

    def terms(x, y):
        return [(x / 3, x, y), (-y, y / 7, x), (-x, x / 3, y / 5), (y / 7, y, x / 9), (-x / 11, y, y)]

    with Tape(precision).recording() as tape:
        pairs = [(rounded(c), rounded(a + I * b)) for c, a, b in terms(column(0), column(1))]
        value = dot(pairs, sum_bound((size(c), size(z)) for c, z in pairs))
        words = [(p, k) for p in (value.re, value.im) for k in range(arithmetic(value.grade, precision))]
        out = machine.columns(machine.assemble(listing(tape, [p for p, _ in words]), precision, words), POINTS)
    for point, parts in zip(POINTS.tolist(), out.reshape(len(POINTS), 2, -1).tolist()):
        exact = terms(*map(Fraction, point))
        allowed = 5 * precision.epsilon * sum(abs(c) * max(abs(a), abs(b)) for c, a, b in exact)
        for k, limbs in enumerate(parts, 1):
            assert abs(sum(map(Fraction, limbs)) - sum(term[0] * term[k] for term in exact)) <= allowed


@pytest.mark.parametrize("w", [0.3 + 0.1j, -2 - 1e-9j, 5 + 3j, 0.9 - 0.2j, -0.5 + 0.9j, 0.5 + 0.866j, 1e-8 + 0j])
def test_dilogarithm_in_any_precision(w):
    precision = multiprecision.precision_of(300)
    with Tape(precision).recording() as tape:
        z = complex_column(0)
        value = f.dilog_of_one_minus(z, f.log(z))
        program = machine.program_for(tape, [value.real, value.imag])
    parts, _ = multiprecision.run(program, [Fraction(w.real), Fraction(w.imag)])
    with mpmath.workprec(400):
        got = mpmath.mpc(*(mpmath.ldexp(*map(int, x.as_mantissa_exp())) for x in parts))
        assert abs(got - mpmath.polylog(2, 1 - mpmath.mpc(w))) < 2.0**-300


def test_a_size_keeps_denormals_infinity_and_nan():
    with Tape(DOUBLE).recording() as tape:
        program = machine.program_for(tape, [size(column(0), column(1))])
    points = np.vstack([POINTS, [[0, -0.0], [5e-324, 0], [0.1, -np.inf], [np.nan, 1e308], [-np.inf, np.nan]]])
    np.testing.assert_array_equal(machine.columns(program, points)[:, 0], abs(points).max(axis=1))


def test_equal_steps_and_zeros_are_not_recorded():
    with Tape(DOUBLE).recording() as tape:
        x, y = column(0), column(1)
        product, length = x * y, len(tape.steps)
        assert y * x == product
        assert not (x - x) * y
        assert not product.imag
        assert len(tape.steps) == length


def test_equal_constants_are_one_step():
    with Tape(DOUBLE).recording() as tape:
        assert number(Fraction(6, 2)) == number(3) == -number(-3)
        assert number(Fraction(1)).re == ONE
        assert len(tape.steps) == 3


def test_steps_of_one_shape_run_together_once_their_operands_are_there():
    with Tape(DOUBLE).recording() as tape:
        quotients, roots = [1 / column(0)], []
        for _ in range(4):
            roots.append(f.real_sqrt(quotients[-1]))
            quotients.append(1 / quotients[-1])
        program = machine.program_for(tape, [*roots, f.real_sqrt(1 / column(1))])
    code, instructions = program.code.tolist(), []
    while code:
        opcode, repeats, operands, *_ = code
        instructions.append((INSTRUCTIONS[opcode][0], repeats))
        del code[: HEADER + repeats * (1 + operands)]
    assert instructions == [(Op.DIVIDE, 2), (Op.SQRT, 2), *[(Op.DIVIDE, 1), (Op.SQRT, 1)] * 3]


@pytest.mark.parametrize("precision", [DOUBLE, EXTENDED], ids=PRECISIONS[:2])
def test_asking_for_registers_ahead_of_time_changes_no_bit(monkeypatch, precision):
    with Tape(precision).recording() as tape:
        factors = [rounded(column(0) + k) for k in range(40)]
        z = [rounded(complex_column(0) * (column(1) + k)) for k in range(40)]
        sums = [dot(zip(factors[k:], z[:5])) for k in range(36)]  # twins
        reals = [x for value in sums for x in (value.real, value.imag)]
        plain = machine.program_for(tape, reals)
        for name, value in {"FEWEST_TO_FETCH": 0, "FORGOTTEN_AFTER": 5, "FETCHED_TOGETHER": 3}.items():
            monkeypatch.setattr(assembly, name, value)
        fetching = machine.program_for(tape, reals)
    assert len(fetching.code) > 1.5 * len(plain.code)
    np.testing.assert_array_equal(machine.columns(fetching, POINTS), machine.columns(plain, POINTS))
