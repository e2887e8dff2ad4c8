"""The loop of the quadrature in the interpreter and as machine code."""

import threading

import numpy as np
import pytest

import loopdag
from loopdag.compiler import kernel, native, turns

RANDOM = np.random.default_rng(0)
S, T = RANDOM.choice([-1, 1], (2, 500)) * np.exp(RANDOM.uniform(-25, 3, (2, 500)))  # some take two rows of turns
MASS2 = RANDOM.choice([0.01, 0.01 * (1 + 2**-52), 0.04], 500)


def boxes():
    """Each has bubbles that recur. The path of the first is bent at some points, and that of the second is turned."""
    found = [
        loopdag.D0(MASS2, 0, 2, MASS2, S, T, 0, MASS2, MASS2, 3, scheduler="synchronous"),
        loopdag.D0(0, 0, 0, 1.01, S, T, 0, 0, 0, 1 - 0.3j, scheduler="synchronous"),
    ]
    return np.array([[box.finite, box.error] for box in found])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::loopdag.OnShellWarning")
@pytest.mark.parametrize(("width", "room"), [(4, turns.KEPT_DOUBLES), (8, 2 * turns.FIRST_ENTRY)])
def test_machine_code_gives_the_bits_of_the_interpreter(width, room, monkeypatch, afresh):
    """With the vectors of AVX2 and of AVX-512, and with a table so small that its entries push each other out."""
    native._known_loop.cache_clear()
    monkeypatch.setattr(native, "POINTS_BEFORE_COMPILING", 10**9)
    want = boxes()
    assert np.isfinite(want).all()
    loaded, load = [], native._load
    monkeypatch.setattr(native, "_load", lambda *arguments: loaded.append(load(*arguments)))
    monkeypatch.setattr(native, "POINTS_BEFORE_COMPILING", 0)
    monkeypatch.setattr(native, "vector_width", lambda: width)
    monkeypatch.setattr(kernel, "KEPT_DOUBLES", room)
    monkeypatch.setattr(kernel, "_own", threading.local())
    for _ in range(2):
        assert np.array_equal(boxes(), want, equal_nan=True)
    assert len(loaded) >= 2
    native._known_loop.cache_clear()
