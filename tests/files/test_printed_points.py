"""The output of MadGraph's standalone programs, and assignments such as p1 = (...)."""

import re

import numpy as np
import pytest
from written_points import ASSIGNED, LEGS, MOMENTA, PRINTED, SAME_PRINTED, SAVED, SIGNS, assert_true_points

import loopdag


@pytest.mark.parametrize("variant", SAME_PRINTED)
def test_a_variant_gives_the_same_bits(read, variant):
    momenta, weights, _ = read(SAME_PRINTED[variant])
    assert np.array_equal(momenta, MOMENTA) and weights is None


def test_seven_digits_are_enough(read):
    true = loopdag.rambo(100, 2000.00099, list(LEGS.values())[2:], seed=3)[0]
    rows = "".join(f"{j} {' '.join(map('{:.6E}'.format, q))}\n" for p in true * SIGNS for j, q in enumerate(p, 1))
    with pytest.raises(ValueError, match="set momentum_tolerance"):
        read(rows)
    momenta = read(rows + " Matrix element = 1 GeV^-2\n").momenta
    assert_true_points(momenta)
    assert abs(momenta - true).max() < 2e-3


REFUSED = [
    (PRINTED.replace(" 3  ", " 4  ", 1), "line 11: .* must be momentum 3 of 5"),
    (re.sub(r" 5  .*\n", "", PRINTED, count=1), "line 14: 'Matrix element.* stands where momentum 5 of 5 should"),
    (re.sub(r" 1  \d.*", " 1  NaN NaN NaN NaN NaN", PRINTED, count=1), "line 9: 'NaN' stands for a component"),
    (SAVED[: SAVED.rindex("PS")], "the last point has 4 of its 5 momenta"),
    (ASSIGNED.replace("p3 =", "p3", 1), r"line 3: .* must be written as in p1 = \(E"),
    (ASSIGNED.replace("p3", "p2", 1), "lines 1 to 5: .*is not a leg"),
    (ASSIGNED.replace(")", ", 0.0)", 1), "line 1: .* must be the four components"),
    (ASSIGNED + "weight = 0.3\n", "line 16: it is open to which point this weight belongs"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=rf"points\.dat.*{message}"):
        read(content)
