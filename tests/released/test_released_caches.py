"""Cache folders that the release wrote: the same calls find their entries, and get the right values."""

import errno
import os
import shutil
import warnings

import numpy as np
import pytest
from released_calls import CACHED, DATA, FOUND_IN_PART, FOUND_WHOLE, LIMIT, SPOILT

import loopdag

pytestmark = pytest.mark.slow

PARTS = ("finite", "pole1", "pole2", "uv")
# The release stored nothing for a diagram that follows from another by a shift, so making it may count as computing.
WITH_A_SHIFTED_DIAGRAM = "plan_shifted"


@pytest.fixture
def copy(tmp_path):
    return lambda name: shutil.copytree(DATA / "caches" / name, tmp_path / name)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_within_errors(got, want):
    if isinstance(want, loopdag.Results):
        for a, b in zip(got, want, strict=True):
            assert_within_errors(a, b)
    elif isinstance(want, loopdag.Amplitude):
        assert np.all(got.error <= 1e-8)
        for part in PARTS:
            assert np.all(abs(getattr(got, part) - getattr(want, part)) <= got.absolute_error + want.absolute_error)
    else:
        assert np.all(got.error <= 1e-8)
        for rank in range(want.rank + 1):
            a, b = got.at_rank(rank), want.at_rank(rank)
            x, y = (np.hstack([getattr(r, part).reshape(len(r.error), -1) for part in PARTS]) for r in (a, b))
            assert np.all(abs(x - y).max(axis=1) <= (a.error + b.error) * abs(y).max(axis=1)), f"rank {rank}"


def test_every_folder_has_its_call():
    assert {folder.name for folder in (DATA / "caches").iterdir()} == CACHED.keys()


@pytest.mark.parametrize("name", [*CACHED, *FOUND_WHOLE])
def test_finished_values_are_found(copy, name):
    folder, call = FOUND_WHOLE.get(name) or (name, CACHED[name])
    warm, fresh = call(cache=copy(folder)), call()
    assert warm.stats.reused >= warm.stats.points
    assert warm.stats.computed <= (fresh.stats.computed // 2 if name == WITH_A_SHIFTED_DIAGRAM else 0)
    assert_within_errors(warm, fresh)


@pytest.mark.parametrize("name", FOUND_IN_PART)
def test_leaves_are_found(copy, tmp_path, name):
    folder, call = FOUND_IN_PART[name]
    warm, cold = call(cache=copy(folder)), call(cache=tmp_path / "empty")
    assert cold.stats.reused == 0
    assert warm.stats.reused >= warm.stats.points
    assert 0 < warm.stats.computed < cold.stats.computed
    assert_within_errors(warm, call())


@pytest.mark.parametrize("name", SPOILT)
def test_wrong_values_are_computed_again(tmp_path, name):
    folder = shutil.copytree(DATA / "spoilt_caches" / name, tmp_path / name)
    assert loopdag.Cache(folder).entries > 0
    warm, fresh = SPOILT[name](cache=folder), SPOILT[name]()
    assert warm.stats.reused == 0
    assert np.allclose(warm.finite.astype(complex), fresh.finite.astype(complex), rtol=1e-13, atol=0)


def test_other_points_find_nothing(copy):
    other = loopdag.C0(0, 0, [6, -6], 1, 1, 1, cache=copy("C0"))
    assert other.stats.reused == 0
    assert_within_errors(other, loopdag.C0(0, 0, [6, -6], 1, 1, 1))


def test_the_limit_holds_and_the_entries_count(copy):
    cache = loopdag.Cache(copy("C0"))
    assert (cache.limit, cache.entries) == (LIMIT, 1)
    assert 0 < cache.size < LIMIT
    assert cache.clear() == 1
    assert CACHED["C0"](cache=cache).stats.reused == 0
    assert cache.limit == LIMIT


def test_a_lower_limit_removes_old_entries(copy):
    cache = loopdag.Cache(copy("pentagon"))
    cache.limit = cache.size // 2
    assert 0 < cache.size <= cache.limit
    assert sum(map(len, contents(cache.folder).values())) <= cache.limit


@pytest.fixture
def read_only(copy, monkeypatch):
    """A copy that refuses writing, also for root, whom permissions do not stop."""
    folder = copy("pentagon")

    def refusing(function):
        def call(path, *arguments, **options):
            if str(path).startswith(str(folder)):
                raise OSError(errno.EROFS, "read-only file system")
            return function(path, *arguments, **options)

        return call

    paths = [folder, *folder.rglob("*")]
    for path in paths:
        path.chmod(0o555)
    with monkeypatch.context() as patch:
        for name in ("mkdir", "rename", "replace", "utime"):
            patch.setattr(os, name, refusing(getattr(os, name)))
        yield folder
    for path in paths:
        path.chmod(0o755)


def test_a_read_only_folder_is_read(read_only):
    before, higher_rank = contents(read_only), FOUND_IN_PART["higher_rank"][1]
    with warnings.catch_warnings(action="error"):
        warm = CACHED["pentagon"](cache=read_only)
    assert warm.stats.computed == 0 < warm.stats.reused
    assert_within_errors(warm, CACHED["pentagon"]())
    with pytest.warns(loopdag.CacheWarning):
        higher = higher_rank(cache=read_only)
    assert higher.stats.reused >= higher.stats.points
    assert_within_errors(higher, higher_rank())
    assert contents(read_only) == before
