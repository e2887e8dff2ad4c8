"""`read_events`, and the same in `eval` and `scan`: which events are taken, and how other masses are mended."""

import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import vector
import xarray
from typer.testing import CliRunner
from written_points import process_of

import loopdag
from loopdag.cli.main import app

METRIC, TOP = np.array([1, -1, -1, -1]), 173.0**2
TOPS = process_of({"q": 0.0, "qbar": 0.0, "t": TOP, "tbar": TOP}, pdg=((1, 2), (-1, -2), (6,), (-6,)))
pytestmark = pytest.mark.filterwarnings("ignore::loopdag.SkippedEventsWarning")


def boost(p, velocity):
    moved = vector.array(dict(zip(("E", "px", "py", "pz"), p.T))).boost_beta3(vector.obj(**dict(zip("xyz", velocity))))
    return np.stack([moved.E, moved.px, moved.py, moved.pz], axis=-1)


def collision(*masses, beams=(0, 0), sqrt_s=600.0, seed=0):
    """Physical momenta, in a frame that moves along the beams."""
    p = loopdag.rambo(1, sqrt_s, np.square(masses), beam_mass2=np.square(beams), seed=seed)[0][0]
    return boost(p * np.sign(p[:, :1]), (0, 0, 0.6))


def decay(p, *masses):
    return boost(-loopdag.rambo(1, np.sqrt(p**2 @ METRIC), np.square(masses), seed=1)[0][0, 2:], p[1:] / p[0])


def lhe(*events):
    """Each event has its codes, its momenta, and optionally the mother of each particle, counted from 1."""
    text = "<LesHouchesEvents>\n<init>\n1 1\n</init>\n"
    for number, (codes, momenta, *mothers) in enumerate(events):
        mothers = mothers[0] if mothers else [0] * len(codes)
        text += f"<event>\n{len(codes)} 1 {number + 0.5} 91 0.007 0.1\n"
        for k, (code, p, mother) in enumerate(zip(codes, momenta, mothers), 1):
            status = -1 if k < 3 else 2 if k in mothers else 1
            text += f"{code} {status} {mother} {mother} 0 0 {' '.join(map('{:.17e}'.format, np.roll(p, -1)))} 0 0 9\n"
        text += "</event>\n"
    return text + "</LesHouchesEvents>\n"


def incoming(p):
    return p * np.where(np.arange(len(p)) < 2, 1, -1)[:, None]


def decayed(p):
    """The tops of an event decay to b W, and the first W to leptons."""
    first, second = decay(p[2], 0, 80), decay(p[3], 0, 80)
    momenta = [*p, *first, *second, *decay(first[1], 0, 0)]
    return (2, -2, 6, -6, 5, 24, -5, -24, -11, 12), np.array(momenta), (0, 0, 1, 1, 3, 3, 4, 4, 6, 6)


PAIRS = [collision(173, 173, seed=seed) for seed in range(3)]
MIXED = lhe(
    ((21, 21, 6, -6), PAIRS[0]),
    ((-1, 1, -6, 6), PAIRS[0][[1, 0, 3, 2]]),
    ((2, -2, 6, -6, 21), collision(173, 173, 0)),
    decayed(PAIRS[1]),
    ((2, -2, 5, -5), collision(0, 0)),
    ((2, -2, 6, -6), PAIRS[2]),
    ((2, -2, 6, -6, 21), collision(173, 173, 0)),
)
SKIPPED = {"other incoming particles": 1, "another number of particles": 2, "other outgoing particles": 1}


@pytest.fixture
def select(read):
    return lambda text, process=TOPS, **options: read(text, process, loopdag.read_events, **options)


def assert_close(got, want):
    np.testing.assert_allclose(got, want, rtol=0, atol=1e-9)


def test_the_matching_events_are_taken_and_the_others_counted(select):
    with pytest.warns(loopdag.SkippedEventsWarning, match="skipped 4 of 7 events: 1 with other incoming") as caught:
        events = select(MIXED)
    assert len(caught) == 1 and caught[0].filename.endswith("conftest.py")
    assert (events.index.tolist(), events.weights.tolist(), events.skipped) == ([1, 3, 5], [1.5, 3.5, 5.5], SKIPPED)
    assert_close(events.momenta, [incoming(p) for p in PAIRS])
    assert np.array_equal(select(MIXED, reshuffle=True).momenta, events.momenta)


def test_read_momenta_skips_nothing_and_names_the_way_out(read):
    with pytest.raises(ValueError, match=r"event 1: no particle is left for the leg 'q'.*read_events.*--select"):
        read(MIXED, TOPS)


def test_a_file_without_the_process_says_what_it_has(select):
    with pytest.raises(ValueError, match=r"no event of .* matches.*event 1: .* incoming ones are 21 21"):
        select(MIXED, replace(TOPS, pdg=((3,), (-3,), (), ())))


def test_resonances_stand_as_legs_at_any_depth(select):
    _, p, _ = event = decayed(PAIRS[0])
    legs = {"q": 0.0, "qbar": 0.0, "tbar": TOP, "e": 0.0, "b": 0.0, "nu": 0.0}
    process = process_of(legs, pdg=((), (), (-6,), (-11,), (5,), (12,)))
    assert_close(select(lhe(event), process).momenta[0], incoming(p[[0, 1, 3, 8, 4, 9]]))
    assert_close(select(lhe(event), replace(TOPS, pdg=())).momenta[0], incoming(p[:4]))


def test_a_doubt_about_resonances_is_refused(select):
    p = collision(91, 91)
    event = (1, -1, 23, 23, 11, -11, 13, -13), [*p, *decay(p[2], 0, 0), *decay(p[3], 0, 0)], (0, 0, 1, 1, 3, 3, 4, 4)
    process = process_of({"q": 0.0, "qbar": 0.0, "Z": 91.0**2, "l": 0.0, "lbar": 0.0})
    with pytest.raises(ValueError, match=r"may be the particles -13 13 23, or -11 11 23|-11 11 23, or -13 13 23"):
        select(lhe(event), process)
    assert_close(select(lhe(event), replace(process, pdg=((), (), (), (11,), ()))).momenta[0, 2], -p[3])


def test_overlapping_lists_of_codes_find_their_particles(select):
    process = process_of(dict.fromkeys("abcd", 0.0), pdg=((), (), (1, 2), (1, 3)))
    assert_close(select(lhe(((21, 21, 1, 2), p := collision(0, 0))), process).momenta[0], incoming(p[[0, 1, 3, 2]]))


WIDE = collision(171, 176, 4.8, beams=(1.5, 0))
WITH_A_JET = process_of(TOPS.plan.legs | {"j": 0.0}, pdg=(*TOPS.pdg, (5,)))


@pytest.mark.parametrize("process", [WITH_A_JET, replace(WITH_A_JET, pdg=())], ids=["by code", "by mass"])
def test_reshuffling_keeps_the_total_momentum_and_the_directions_at_rest(select, process):
    text = lhe(((2, -2, 5, 6, -6), WIDE[[0, 1, 4, 2, 3]]))
    with pytest.raises(ValueError, match=r"event 1: the leg .* has p\^2 = .*reshuffle=True.*--reshuffle"):
        select(text, process)
    events = select(text, process, reshuffle=True)
    p = incoming(events.momenta[0])
    assert_close(p**2 @ METRIC / 1e3, np.array(list(process.plan.legs.values())) / 1e3)
    assert_close([p[:2].sum(axis=0), p[2:].sum(axis=0)], [WIDE[:2].sum(axis=0)] * 2)
    new, old = (boost(x, (0, 0, -0.6))[:, 1:] for x in (p, WIDE))
    assert_close(new[2:], old[2:] * new[2, 0] / old[2, 0])
    assert_close(new[:2], [[0, 0, 300], [0, 0, -300]])
    assert events.moved == pytest.approx(abs(p - WIDE).max() / WIDE.max())


def test_a_leg_without_a_mass_keeps_its_own(select):
    process = process_of({"q": 0.0, "qbar": 0.0, "t": None, "tbar": TOP, "j": 0.0}, pdg=WITH_A_JET.pdg)
    p = select(lhe(((2, -2, 6, -6, 5), WIDE)), process, reshuffle=True).momenta[0]
    assert_close(np.sqrt(p[2:4] ** 2 @ METRIC), [171, 173])


def test_a_single_particle_keeps_its_rapidity(select):
    beams = collision(0, 0, sqrt_s=126.0)[:2]
    process = process_of({"a": 0.0, "b": 0.0, "h": 125.0**2})
    p = select(lhe(((21, 21, 25), [*beams, beams.sum(axis=0)])), process, reshuffle=True).momenta[0]
    assert_close(p[:2], beams * 125 / 126)


def test_an_event_below_the_threshold_is_skipped_and_counted(select):
    events = select(lhe(*(((2, -2, 6, -6), collision(170, 171, sqrt_s=e)) for e in (345, 346.001))), reshuffle=True)
    assert (events.index.tolist(), events.skipped) == ([1], {"too little energy for the masses of the process": 1})


@pytest.mark.parametrize(
    ("legs", "masses"), [((TOP, TOP), (4.8, 4.8)), ((0.0, 0.0), (173, 173)), ((80.4**2, 91.2**2), (86, 85))]
)
def test_a_leg_without_a_code_is_not_given_the_mass_of_another_particle(select, legs, masses):
    process = process_of(dict(zip("abcd", (0.0, 0.0, *legs))))
    with pytest.raises(ValueError, match=r"may or may not be the leg 'c'.*give each leg its pdg"):
        select(lhe(((2, -2, 7, 8), collision(*masses))), process, reshuffle=True)


def test_reshuffling_does_not_hide_missing_momentum(select):
    with pytest.raises(ValueError, match="momentum is not conserved"):
        select(lhe(((2, -2, 6, -6), WIDE[:4])), reshuffle=True)


def test_named_masses_take_their_values(select):
    text, process = lhe(((2, -2, 6, -6), PAIRS[0])), process_of(TOPS.plan.legs | {"t": "mt2"}, pdg=TOPS.pdg)
    p = select(text, process, reshuffle=True, parameters={"mt2": 170.0**2}).momenta[0]
    assert_close(np.sqrt(p[2:] ** 2 @ METRIC), [170, 173])
    for options, message in [({"parameters": {"mt": 1}}, "has 'mt'"), ({"reshuffle": "no"}, "reshuffle is 'no'")]:
        with pytest.raises((TypeError, ValueError), match=message):
            select(text, process, **options)


@pytest.fixture
def command(tmp_path, monkeypatch):
    def command(text, status=0):
        name, *rest = text.split()
        run = CliRunner().invoke(app, [name, "tops.toml", "--momenta", "events.lhe", *rest], catch_exceptions=False)
        assert run.exit_code == status, run.output
        return run

    monkeypatch.chdir(tmp_path)
    Path("events.lhe").write_text(MIXED)
    Path("tops.toml").write_text(
        """leg = [
            {name = "q", mass = 0, incoming = true, pdg = [1, 2]},
            {name = "qbar", mass = 0, incoming = true, pdg = [-1, -2]},
            {name = "t", mass = 173, pdg = 6}, {name = "tbar", mass = 173, pdg = -6},
        ]
        diagram = [{legs = [["q", "qbar"], ["t", "tbar"]], mass = [1, 2], rank = 0}]"""
    )
    return command


def test_eval_keeps_the_index_and_the_weights_in_every_output(command):
    assert "--select" in command("eval", status=1).stderr
    table = command("eval --select --all").stdout
    assert "index 5 in the file, weight 5.5" in table and "skipped: 4 of 7 events" in table
    data = json.loads(command("eval --select --json").stdout)
    assert [(x["index"], x["weight"]) for x in data["points"]] == [(1, 1.5), (3, 3.5), (5, 5.5)]
    assert (data["selection"], data["skipped"]) == ("select", SKIPPED)
    command("eval --reshuffle --points 2 -o out.csv")
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert [(x["point"], x["index"], x["weight"]) for x in rows] == [("0", "1", "1.5"), ("1", "3", "3.5")]
    command("eval --select -o out.npz")
    with np.load("out.npz") as arrays:
        assert (arrays["index"].tolist(), arrays["weight"].tolist()) == ([1, 3, 5], [1.5, 3.5, 5.5])
    assert "holds 3 of the process" in command("eval --select --points 4", status=1).stderr


@pytest.mark.slow
def test_scan_keeps_them_in_the_store(command):
    assert "--select" in command("scan out.zarr", status=1).stderr
    command("scan out.zarr --select --points 1")
    assert "whether events are selected" in command("scan out.zarr --reshuffle", status=1).stderr
    assert "skipped    4 events" in command("scan out.zarr --select --chunk 2").stdout
    scan = xarray.open_zarr("out.zarr").load()
    assert (scan["index"].values.tolist(), scan.weight.values.tolist()) == ([1, 3, 5], [1.5, 3.5, 5.5])
    assert json.loads(scan.attrs["skipped"]) == SKIPPED
    assert_close(scan.momenta, [incoming(p) for p in PAIRS])
