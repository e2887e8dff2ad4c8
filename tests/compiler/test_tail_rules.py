"""The table of Gauss rules against the sums that they stand for, on integrands that did not go into making it."""

import math

import mpmath
import numpy as np
import pytest

from loopdag.compiler import machine, tail_rules
from loopdag.compiler.functions import tail_rule_entry
from loopdag.compiler.number import column
from loopdag.compiler.tape import DOUBLE, WORKING, Tape


@pytest.mark.parametrize("branched", [False, True])
@pytest.mark.parametrize("step", tail_rules.STEPS, ids=lambda step: f"{float(step):.2f}")
@pytest.mark.parametrize("singularity", [1j, -1, -0.8 + 0.7j, 30j])
def test_a_rule_is_as_good_as_the_trapezoid_rule_of_its_step(step, branched, singularity):
    first, count = tail_rules.place(step, branched)
    with mpmath.workprec(150):
        h, *entries = (mpmath.mpf(x.numerator) / x.denominator for x in (step, *tail_rules.entries()[first:]))

        def integrand(u):
            return u * mpmath.log(2 - 2 * u / singularity) * (mpmath.log(u) + u**-0.5 if branched else 1)

        wanted = mpmath.fsum(integrand(mpmath.exp(-k * h)) for k in range(int(160 / h)))
        got = mpmath.fsum(entries[2 * k + 1] * integrand(entries[2 * k] * mpmath.exp(-k * h)) for k in range(count))
        assert abs(got - wanted) * h < math.exp(-(math.pi**2) / h + 10)


def test_a_program_reads_the_table_and_never_beyond_it():
    entries = tail_rules.entries()
    with Tape(DOUBLE).recording() as tape:
        program = machine.program_for(tape, [tail_rule_entry(column(0), WORKING)])
    places = np.array([*range(len(entries)), len(entries), -1, 1e300, np.nan])
    assert machine.columns(program, places[:, None])[:, 0].tolist() == [*map(float, entries), 1, 1, 1, 1]
