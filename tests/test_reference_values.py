"""Values from other programs. Each must be met, and lie within the error that we claim."""

import json
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
from kinematic_points import PARTS, distance, stacked

import loopdag


def records(*names):
    lines = [line for name in names for line in (Path(__file__).parent / f"data/{name}.jsonl").read_text().splitlines()]
    return [pytest.param(record, id=record["id"]) for record in map(json.loads, lines)]


def masses(record):
    return [complex(*m) if m[1] else m[0] for m in record["mass2"]]


def scalar(record, **options):
    return getattr(loopdag, record["function"])(*record["p2"], *masses(record), mu2=record["mu2"], **options)


@pytest.mark.slow
@pytest.mark.parametrize("record", records("scalars", "reported"))
def test_scalars(record):
    want = np.array([complex(*map(float, record[part])) for part in PARTS[:3]])
    for rtol in (1e-8, 1e-14):
        result = scalar(record, rtol=rtol)
        error = abs([result.finite, result.pole1, result.pole2] - want).max() / abs(want).max()
        assert result.error <= rtol
        assert error <= result.error + max(10.0 ** (1 - record["digits"]), 2e-16)


@pytest.mark.slow
@pytest.mark.parametrize("record", records("scalars")[::8])
def test_scalars_to_30_digits(record):
    result = scalar(record, digits=30)
    with mpmath.workdps(50):
        want = [mpmath.mpc(*record[part]) for part in PARTS[:3]]
        error = max(abs(getattr(result, part) - x) for part, x in zip(PARTS, want)) / max(map(abs, want))
    assert error <= 10.0 ** (1 - record["digits"])
    assert result.error <= 1e-30


@pytest.mark.slow
@pytest.mark.parametrize("record", records("tensors", "degenerate"))
def test_tensors(record):
    chords, mass2 = np.roll(record["chords"], 1, axis=0), np.roll(masses(record), 1)
    result = loopdag.integral(chords, mass2, len(record["ranks"]) - 1, record["mu2"])
    assert result.error <= 1e-8
    for rank, fields in enumerate(record["ranks"]):
        want, got = np.array([fields[part] for part in PARTS]) @ [1, 1j], result.at_rank(rank)
        assert distance(stacked(got), want) <= got.error + 10.0 ** (1 - record["digits"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*last digit of the momenta")
@pytest.mark.parametrize("record", records("regions"))
def test_regions(record):
    chords, mass2 = np.roll(record["chords"], 1, axis=0), np.roll(masses(record), 1)
    result = loopdag.integral(chords, mass2, len(record["ranks"]) - 1, record["mu2"])
    assert "multiprecision" not in result.stats.stages
    for rank, fields in enumerate(record["ranks"]):
        want, got = np.array([fields[part] for part in PARTS]) @ [1, 1j], result.at_rank(rank)
        assert distance(stacked(got), want) <= got.error + 30 * record["spread"] + 1e-15


@pytest.mark.slow
@pytest.mark.parametrize("record", [r for r in records("regions") if r.id.endswith("collinear-1e-13")])
def test_invariants_that_differ_from_those_of_the_chords_in_the_last_bits(record):
    with warnings.catch_warnings(action="ignore"):
        result = loopdag.integral(
            record["chords"], masses(record), 0, record["mu2"], invariants=record["invariants"], rtol=1e-12
        )
    want = np.array([record["ranks"][0][part] for part in PARTS]) @ [1, 1j]
    assert distance(stacked(result), want) <= result.error + 2e-16
    assert result.error <= (1e-12 if len(record["chords"]) < 6 else 1e-7)  # fifteen invariants overdetermine a hexagon


@pytest.mark.slow
@pytest.mark.parametrize("record", [r for r in records("tensors") if r.id.startswith(("box_bhabha", "pentagon_mumu"))])
def test_stated_invariants(record):
    rank = len(record["ranks"]) - 1
    rounded = np.array([[float(f"{x:.11e}") for x in q] for q in record["chords"]])
    result = loopdag.integral(rounded, masses(record), rank, record["mu2"], invariants=record["invariants"])
    want = np.array([record["ranks"][-1][part] for part in PARTS]) @ [1, 1j]
    assert distance(stacked(result), want) <= 1e-8
