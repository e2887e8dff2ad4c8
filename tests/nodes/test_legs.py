"""The legs of a process in doubles."""

from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest

import loopdag
from loopdag.nodes.legs import put_on_grid


@pytest.mark.parametrize("exponent", [-1060, -1000, 0, 1010])
def test_legs_on_the_grid_have_exact_sums_at_any_scale(exponent):
    given = np.ldexp(loopdag.rambo(20, 1000.0, [0.0] * 4, seed=1)[0], exponent).copy("C")
    put_on_grid(p := given.copy())
    assert abs(p - given).max() <= 16 * np.spacing(abs(given).max())
    for component in p.transpose(0, 2, 1).reshape(-1, 6).tolist():
        assert list(accumulate(component)) == list(accumulate(map(Fraction, component)))
        assert sum(map(Fraction, component)) == 0
