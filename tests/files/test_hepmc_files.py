"""HepMC3 files give the hard process of every event, or an error that says where."""

import re
import sys

import numpy as np
import pyhepmc
import pytest
import vector
from written_points import CODED, CODES, HEPMC, LEGS, MOMENTA, PHYSICAL, PROCESS, SAME_HEPMC, WEIGHTS, hepmc, process_of

import loopdag


@pytest.mark.parametrize("variant", SAME_HEPMC)
def test_a_variant_gives_the_same_bits(read, variant):
    momenta, weights, _ = read(SAME_HEPMC[variant])
    assert np.array_equal(momenta, MOMENTA) and np.array_equal(weights, WEIGHTS)


def test_units_and_missing_weights(read):
    momenta, weights, _ = read(re.sub(r"\nW .*", "", hepmc(unit=1000)))
    assert weights is None and np.allclose(momenta, MOMENTA, rtol=0, atol=1e-11)


def written(tmp_path, particles, vertices):
    """By pyhepmc. `particles` maps names to (code, status, momentum), and `vertices` lists those that come and go."""
    event = pyhepmc.GenEvent()
    made = {name: pyhepmc.GenParticle(np.roll(p, -1), code, status) for name, (code, status, p) in particles.items()}
    for incoming, outgoing in vertices:
        vertex = pyhepmc.GenVertex()
        for name in incoming.split():
            vertex.add_particle_in(made[name])
        for name in outgoing.split():
            vertex.add_particle_out(made[name])
        event.add_vertex(vertex)
    with pyhepmc.open(path := tmp_path / "events.hepmc", "w") as file:
        file.write(event)
    return path


def test_beams_may_be_the_legs(tmp_path):
    particles = {name: (code, 4 if name in "ab" else 1, p) for name, code, p in zip(LEGS, CODES, PHYSICAL[0])}
    path = written(tmp_path, particles, [("a b", "tbar h t")])
    assert np.allclose(loopdag.read_momenta(path, CODED).momenta, MOMENTA[:1], rtol=0, atol=1e-11)


def test_decay_products_are_freed_of_the_recoil_from_the_shower(tmp_path):
    a, b, t, tbar, h = PHYSICAL[0]

    def boosted(p, **frame):
        moved = vector.obj(E=p[0], px=p[1], py=p[2], pz=p[3]).boost_beta3(vector.obj(**frame))
        return np.array([moved.E, moved.px, moved.py, moved.pz])

    photons = [boosted([62.5, 0, x, 0], **dict(zip("xyz", h[1:] / h[0]))) for x in (62.5, -62.5)]
    late_h, *late = (boosted(p, x=0.3, y=-0.2, z=0.1) for p in (h, *photons))
    particles = {
        "a": (21, 21, a), "b": (21, 21, b), "t": (6, 23, t), "tbar": (-6, 23, tbar), "h": (25, 22, h),
        "late_t": (6, 44, 1.1 * t), "late_h": (25, 62, late_h), "y1": (22, 1, late[0]), "y2": (22, 1, late[1]),
        "c": (21, 31, a / 9), "d": (21, 31, b / 9), "e": (21, 33, a / 9), "f": (21, 33, b / 9),
    }  # fmt: skip
    path = written(
        tmp_path,
        particles,
        [("c d", "e f"), ("a b", "t tbar h"), ("t", "late_t"), ("h", "late_h"), ("late_h", "y1 y2")],
    )
    assert np.allclose(loopdag.read_momenta(path, CODED).momenta, MOMENTA[:1], rtol=0, atol=1e-11)
    legs = {name: m for name, m in LEGS.items() if name != "h"} | {"y1": 0.0, "y2": 0.0}
    assert np.allclose(loopdag.read_momenta(path, process_of(legs)).momenta[0, 4:], -np.array(photons), 0, 1e-9)


def test_an_unmarked_hard_process_is_not_guessed(tmp_path):
    particles = {name: (21, 11, PHYSICAL[0, k % 2]) for k, name in enumerate("abcdefgh")}
    path = written(tmp_path, particles, [("a b", "c d"), ("e f", "g h")])
    with pytest.raises(ValueError, match="event 1: 2 vertices could be the hard process"):
        loopdag.read_momenta(path, PROCESS)


def later(old, new):
    head, tag, rest = HEPMC.partition("E 1 ")
    return head + (tag + rest).replace(old, new, 1)


REFUSED = [
    (HEPMC[:-200], "ends without HepMC::Asciiv3-END_EVENT_LISTING, so event 3"),
    (HEPMC.replace("Asciiv3", "IO_GenEvent"), "older format of HepMC2"),
    (HEPMC + HEPMC.replace("scale up\\|Weight", "Weight\\|up"), "event 4: .* has other weights"),
    (later("E 1 3 7", "E 1 3 8"), "line 17, event 2: the event announces 8 particles and lists 7"),
    (later("E 1 3 7\n", ""), "event 1: particle 1 stands where particle 8 should"),
    (later("V -3", "V -3000000"), "event 2: the event announces 3 vertices and has others"),
    (later("P 5 -3", "P 5 -9"), "event 2: the event announces 3 vertices and has others"),
    (later("[2,4]", "[2,40]"), "event 2: a vertex of the event has a particle that does not exist"),
    (later("P 5", "P 6"), "event 2: particle 6 stands where particle 5 should"),
    (later("e+03", "x+03"), "event 2: .* is not a number"),
    (later("GEV", "TEV"), "event 2: the line 'U TEV MM' is not HepMC3"),
    (later("W 7 ", "W 7 nan "), "event 2: the weight is 'nan'"),
    (later("W 7 ", "A 7 "), "event 2: some events have a weight, and some have none"),
    (hepmc(order=(2, 3)), "event 1: the event is 2 -> 2.*read_events"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=range(len(REFUSED)))
def test_a_fault_is_named(read, content, message):
    with pytest.raises(ValueError, match=rf"points\.dat.*{message}"):
        read(content)


def test_events_without_pyhepmc(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyhepmc", None)
    with pytest.raises(ImportError, match=r"loopdag\[hepmc\]"):
        read(HEPMC)
