"""Les Houches files give every event that was written, or an error that says where."""

import gzip
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pylhe
import pytest
from written_points import (
    LEGS,
    LHE,
    MOMENTA,
    PROCESS,
    SAME_EVENTS,
    SIGNS,
    WEIGHTS,
    assert_true_points,
    changed,
    events,
    second,
)

import loopdag


@pytest.mark.slow
@pytest.mark.parametrize("digits", [8, 11])
def test_rounded_events_are_restored(read, digits):
    true = loopdag.rambo(200, 1000.0, list(LEGS.values())[2:], seed=digits)[0]
    spell = f"{{:.{digits - 1}e}}".format
    momenta, weights, moved = read(gzip.compress(events(true * SIGNS, spell=spell).encode()))
    assert_true_points(momenta)
    written = np.vectorize(lambda x: float(spell(x)))(true)
    assert moved == (abs(momenta - written).max(axis=(1, 2)) / abs(written).max(axis=(1, 2))).max()
    assert 10.0**-digits / 10 < moved < 10.0 ** (1 - digits)
    assert abs(momenta - true).max() < 500 * 10.0 ** (1 - digits)
    assert np.array_equal(weights, np.resize(WEIGHTS, 200))


@pytest.mark.parametrize("variant", SAME_EVENTS)
def test_a_variant_of_events(read, variant):
    momenta, weights, _ = read(SAME_EVENTS[variant])
    assert np.array_equal(momenta, MOMENTA) and np.array_equal(weights, WEIGHTS)


def test_particle_codes_tell_equal_masses_apart(read):
    swapped = events(order=(0, 1, 3, 2, 4), spell="{:.17e}".format)
    assert np.array_equal(read(swapped).momenta, MOMENTA[:, [0, 1, 3, 2, 4]])
    assert np.array_equal(read(swapped, replace(PROCESS, pdg=((), (), (6,), (), ()))).momenta, MOMENTA)
    with pytest.raises(ValueError, match=r"event 1: no particle is left for the leg 'h' with pdg = \[23\]"):
        read(swapped, replace(PROCESS, pdg=((), (), (), (), (23,))))


REFUSED = [
    (LHE[:-200], "event 3: the file ends inside this event"),
    (LHE.replace("</LesHouchesEvents>", ""), "ends after event 3 without"),
    (LHE + LHE, "event 4: the event comes after </LesHouchesEvents>"),
    (LHE.replace("</init>", ""), "no complete <init>"),
    (second(LHE, "</event>", ""), "line 21, event 2: </event> is missing"),
    (second(LHE, "<event>", "<evnt>"), "line 21, event 2: '<evnt>' stands where"),
    (second(second(LHE, "<event>", "<Event>"), "</event>", "</Event>"), "event 2: '<Event>' stands where"),
    (second(second(LHE, "<event>", "<a><event>"), "</event>", "</event></a>"), "event 2: '<a><event>' stands where"),
    (LHE.replace("\n</init>\n", " ").replace("</event>", "</event></init>", 1), "no complete <init>"),
    (second(LHE, "#note", "<!--"), "line 21, event 2: --> is missing"),
    (second(LHE.replace("#note", "<!-- -->"), "-->", ""), "line 21, event 2: the XML of the event is broken"),
    (second(LHE, "</rwgt>", ""), "line 21, event 2: the XML of the event is broken"),
    (second(LHE, "6 1 ", "7 1 "), "event 2: the event announces 7 particles and lists 6"),
    (second(LHE, "6 1 ", "5 1 "), "event 2: the event announces 5 particles and lists 6"),
    (LHE.replace("</event>\n<event>", "", 1), "event 1: the event announces 6 particles and lists 1[23]"),
    (SAME_EVENTS["comments"].replace("-->", "", 1), "line 21, event 2: a comment is not closed"),
    (
        second(LHE, "23 2", "23 1"),
        "event 2: the event is 2 -> 4, resonances left out, and the process is 2 -> 3.*read_events",
    ),
    (second(LHE, " 0 0 9", " 0 x 9"), "event 2: 'x' is not a number"),
    (events(changed((2, 3, 0), 1)), "event 3: momentum is not conserved"),
    (gzip.compress(LHE.encode())[:-100], r"cut short.*event \d is the first that is lost"),
    (gzip.compress(LHE.encode())[:-8] + bytes(8), "damaged"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=rf"points\.dat.*{message}"):
        read(content)


def test_events_without_pylhe(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pylhe", None)
    with pytest.raises(ImportError, match=r"loopdag\[lhe\]"):
        read(LHE)


def test_the_reweighting_example(tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    import_module("reweight_events").main(tmp_path, count=60)
    assert "60 events" in capsys.readouterr().out
    old, new = (list(pylhe.LHEFile.fromfile(tmp_path / f"{x}_top.lhe.gz").events) for x in ("heavy", "full"))
    tau = np.array([event.particles[2].m for event in old]) ** 2 / (4 * 173.0**2)
    closed_form = 1.5 * (tau + (tau - 1) * np.arcsin(np.sqrt(tau + 1e-300j)) ** 2) / tau**2
    factors = [b.eventinfo.weight / a.eventinfo.weight for a, b in zip(old, new, strict=True)]
    assert tau.min() < 1 < tau.max()
    assert np.allclose(factors, abs(closed_form) ** 2, rtol=1e-7, atol=0)
