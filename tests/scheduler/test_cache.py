"""The cache: what is reused, and that nothing which happens to it changes a value."""

import errno
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from kinematic_points import assert_same, generic, physical, stacked
from typer.testing import CliRunner

import loopdag
from loopdag import Cache, CacheWarning, looptools
from loopdag.cli.main import app

Q, MASS2 = physical(5, 30), np.array([0, 0, 0, 2.0, 1 - 0.1j])


def test_the_same_integral_a_lower_rank_and_another_order_of_lines(tmp_path):
    cold = loopdag.integral(Q, MASS2, 3, cache=tmp_path)
    assert cold.stats.reused == 0
    assert_same(cold, loopdag.integral(Q, MASS2, 3))
    for warm in (
        loopdag.integral(Q, MASS2, 3, cache=tmp_path),
        loopdag.integral(Q[:, ::-1], MASS2[::-1], 2, cache=tmp_path),
    ):
        assert (warm.stats.computed, warm.stats.reused) == (0, 30 * len(warm.graph))
        assert np.array_equal(stacked(warm), stacked(cold.at_rank(warm.rank)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mass2", "box"),
    [(np.array([1.0, 1, 0, 0, 0, 2]), [0, 1, 2, 3]), (np.zeros(6), [0, 1, 3, 4])],
    ids=["quadrature", "closed forms"],
)
def test_a_higher_rank_and_other_diagrams_read_the_leaves(tmp_path, mass2, box):
    q = physical(6, 30) if any(mass2) else loopdag.chords(loopdag.rambo(30, 10.0, [0.0] * 4, seed=1)[0])
    loopdag.integral(q, mass2, 1, cache=tmp_path)
    other = np.where(np.arange(6) == 1, 5.0, mass2)
    for chords, masses, rank in ((q, mass2, 2), (q[:, 1:], mass2[1:], 4), (q[:, box], mass2[box], 4), (q, other, 2)):
        reusing = loopdag.integral(chords, masses, rank, cache=tmp_path)
        assert reusing.stats.reused >= 30
        assert_same(reusing, loopdag.integral(chords, masses, rank), slack=1e-12)  # shells are met in another way


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [{"mu2": 2.0}, {"rtol": 1e-13}, {"method": "paper"}, {"mass2": MASS2 * 1.01}, {"chords": Q[::-1]}, {"ktilde2": 2}],
)
def test_whatever_changes_the_value_changes_the_key(tmp_path, change):
    arguments = {"chords": Q, "mass2": MASS2, "rank": 2}
    loopdag.integral(**arguments, cache=tmp_path)
    changed = loopdag.integral(**(arguments | change), cache=tmp_path)
    assert changed.stats.computed > 0
    assert_same(changed, loopdag.integral(**(arguments | change)))


@pytest.mark.slow
def test_many_digits(tmp_path):
    q, mass2 = physical(5, 1), [1, 1, 1, 1, 2]
    cold, warm = (loopdag.integral(q, mass2, 1, digits=30, cache=tmp_path) for _ in range(2))
    assert warm.stats.computed == 0
    assert (warm.finite == cold.finite).all()
    assert warm.error == cold.error
    higher = loopdag.integral(q, mass2, 2, digits=30, cache=tmp_path)
    assert higher.stats.reused >= 5
    want = loopdag.integral(q, mass2, 2, digits=30).finite
    assert abs(higher.finite - want).max() <= 2e-30 * abs(want).max()


@pytest.mark.slow
def test_digits_are_found_point_by_point(tmp_path):
    p, mass2 = loopdag.rambo(4, 10.0, [2.0, 2.0], seed=1)[0], [1 - 0.125j] * 4
    q = loopdag.chords(p)
    stored = loopdag.integral(q, mass2, 2, digits=30, cache=tmp_path)
    reordered = loopdag.integral(q[[3, 0]], mass2, 2, digits=30, cache=tmp_path)
    fewer_digits = loopdag.integral(q[2], mass2, 1, digits=20, cache=tmp_path)
    box = loopdag.Diagram(range(4), mass2, 2)
    plan = loopdag.Plan({0: 0, 1: 0, 2: None, 3: None}, box).run(p[1:3], digits=30, cache=tmp_path)
    for found, rows in ((reordered, [3, 0]), (fewer_digits, 2), (plan[0], [1, 2])):
        assert found.stats.computed == 0 < found.stats.reused
        assert np.array_equal(stacked(found), stacked(stored.at_rank(found.rank))[rows])

    crossed = loopdag.Diagram([0, 2, 1, 3], mass2, 2)
    both = loopdag.Plan(4, [crossed, box]).run(p[0], digits=30, cache=tmp_path)
    assert 0 < both.stats.computed < len(loopdag.Plan(4, crossed).run(p[0]).graph)  # it shares leaves with the box
    assert np.array_equal(stacked(both[1]), stacked(stored)[0])
    more_digits = loopdag.integral(q[0], mass2, 2, digits=60, cache=tmp_path)
    assert more_digits.error <= 1e-60
    assert_same(more_digits, loopdag.integral(q[0], mass2, 2, digits=60))


def test_coefficients_share_entries_with_the_scalar_functions(tmp_path):
    arguments = (0, 0, np.linspace(5, 50, 10), 1, 2, 3)
    cold, warm = (looptools.Cget(*arguments, cache=tmp_path) for _ in range(2))
    assert Cache(tmp_path).entries > 0
    assert all(np.array_equal(warm[name], cold[name]) for name in cold)
    scalar = loopdag.C0(*arguments, cache=tmp_path)
    assert scalar.stats.computed == 0
    assert np.array_equal(scalar.finite, cold["cc0"])


def test_points_without_a_value_stay_flagged(tmp_path):
    for digits in (None, None, 15, 15):
        with pytest.warns(loopdag.AccuracyWarning, match="2 of 3"):
            result = loopdag.D0(0, 0, 0, 0, 5, [-1, 0, np.nan], 0, 0, 0, 0, digits=digits, cache=tmp_path)
        assert (result.error == np.inf).tolist() == [False, True, True]


@pytest.mark.slow
def test_plans_share_leaves_and_results(tmp_path):
    p = loopdag.rambo(300, 10.0, [0, 0, 0], seed=1)[0]
    pentagon = loopdag.Plan(5, [loopdag.Diagram(range(5), [1] * 5, 2)])
    box = loopdag.Plan(5, [loopdag.Diagram([2, 3, [4, 0], 1], [1] * 4, 3)])
    cold, warm = (pentagon.run(p, cache=tmp_path) for _ in range(2))
    assert warm.stats.computed == 0
    assert np.array_equal(stacked(warm[0]), stacked(cold[0]))
    reusing = box.run(p, cache=tmp_path)
    assert reusing.stats.reused >= 300
    assert_same(reusing[0], box.run(p)[0])


@pytest.mark.slow
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-3] + b"\x01\x02\x03"])
def test_damaged_entries_are_computed_again(tmp_path, damage):
    cold = loopdag.integral(Q, MASS2, 2, cache=tmp_path)
    for entry in tmp_path.rglob("*.entry"):
        entry.write_bytes(damage(entry.read_bytes()))
    again = loopdag.integral(Q, MASS2, 2, cache=tmp_path)
    assert again.stats.reused == 0
    assert np.array_equal(stacked(again), stacked(cold))
    assert loopdag.integral(Q, MASS2, 2, cache=tmp_path).stats.computed == 0


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_cannot_be_written(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no writing here")

    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.warns(CacheWarning, match="no writing here") as caught:
        result = loopdag.integral(Q, MASS2, 2, cache=tmp_path)
    assert len(caught) == 1
    assert_same(result, loopdag.integral(Q, MASS2, 2))
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


WRITER = """
import sys, numpy as np, loopdag
q = np.load(sys.argv[1] + "/points.npy")
results = [loopdag.integral(x, [1, 2, 3, 4], int(sys.argv[2]), cache=sys.argv[1]) for x in q]
np.save(sys.argv[1] + f"/{sys.argv[3]}.npy", [r.at_rank(2).finite for r in results])
"""


@pytest.mark.slow
def test_processes_write_one_folder_at_once(tmp_path):
    q = generic(4, 600)[0].reshape(60, 10, 4, 4)
    np.save(tmp_path / "points.npy", q)
    writers = [subprocess.Popen([sys.executable, "-c", WRITER, tmp_path, rank, f"{k}"]) for k, rank in enumerate("223")]
    assert [writer.wait(300) for writer in writers] == [0, 0, 0]
    want = loopdag.integral(q, [1, 2, 3, 4], 2).finite
    for k in range(3):
        assert np.all(abs(np.load(tmp_path / f"{k}.npy") - want).max(axis=-1) <= 2e-8 * abs(want).max(axis=-1))
    assert loopdag.integral(q[7], [1, 2, 3, 4], 3, cache=tmp_path).stats.computed == 0


@pytest.mark.slow
def test_the_limit_and_the_commands_touch_only_own_files(tmp_path):
    runner, cache = CliRunner(), Cache(tmp_path)
    assert runner.invoke(app, ["cache", "limit", str(tmp_path), "100kB"]).exit_code == 0
    for seed in range(12):
        loopdag.integral(*generic(4, 20, seed), 2, cache=cache)
    assert 0 < cache.size <= cache.limit == 100_000
    assert loopdag.integral(*generic(4, 20, 11), 2, cache=cache).stats.computed == 0
    strangers = [tmp_path / "notes.entry", next(tmp_path.rglob("*.entry")).with_name("notes.txt")]
    for path in strangers:
        path.write_text("mine")
    assert f"{cache.entries} entries" in runner.invoke(app, ["cache", "info", str(tmp_path)]).output
    assert runner.invoke(app, ["cache", "clear", str(tmp_path)]).exit_code == 0
    assert cache.entries == 0
    assert [path.read_text() for path in strangers] == ["mine", "mine"]
    assert runner.invoke(app, ["cache", "info", str(tmp_path / "absent")]).exit_code == 1
