"""What a process keeps for later ones: compiled kernels, traced programs and their machine code."""

import os
import subprocess
import sys

import numpy as np
import pytest
from kinematic_points import physical, stacked

import loopdag
from loopdag.compiler import native, processor, program_cache
from loopdag.dag.ownership import forget
from loopdag.scheduler import schedule

MASSES = [1, 2, 3, 4 - 0.1j]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(program_cache, "folder", lambda: tmp_path / "built")
    monkeypatch.setattr(native, "POINTS_BEFORE_COMPILING", 0)
    return tmp_path / "built"


def as_a_new_process():
    forget(), native._known_loop.cache_clear()
    return stacked(loopdag.integral(physical(4), MASSES, 4, rtol=1e-4))


def test_a_later_process_neither_traces_nor_compiles(folder, monkeypatch):
    want = as_a_new_process()
    assert len(list(folder.iterdir())) == 2
    monkeypatch.delattr(schedule, "trace"), monkeypatch.delattr(native, "_compile")
    assert np.array_equal(as_a_new_process(), want)


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda a, b: a[:-9], lambda a, b: b"", lambda a, b: b], ids=["cut", "empty", "mixed"]
)
def test_damaged_files_are_built_again(folder, damage):
    want = as_a_new_process()
    whole = {path: path.read_bytes() for path in folder.iterdir()}
    for path, other in zip(whole, reversed(whole)):
        path.write_bytes(damage(whole[path], whole[other]))
    assert np.array_equal(as_a_new_process(), want)
    assert all(len(path.read_bytes()) == len(content) for path, content in whole.items())


def test_a_folder_that_cannot_be_written_changes_nothing(folder):
    folder.write_text("in the way")
    assert np.isfinite(as_a_new_process()).all()
    assert folder.read_text() == "in the way"


def test_other_source_reads_nothing_and_old_files_go(folder, monkeypatch):
    monkeypatch.setattr(program_cache, "MOST_FILES", 2)
    for age, key in enumerate("abc"):
        program_cache.put(key, key.encode())
        os.utime(folder / program_cache._name(key), (age, age))
    assert [program_cache.take(key) for key in "abc"] == [None, b"b", b"c"]
    monkeypatch.setattr(program_cache, "_source", lambda: "edited")
    assert program_cache.take("c") is None


def test_the_files_used_last_stay_within_the_limit_of_bytes(folder, monkeypatch):
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        program_cache.put(key, bytes(1000))
        os.utime(folder / program_cache._name(key), (age, age))
    program_cache.take("a"), program_cache.put("c", bytes(1000))
    assert [key for key in "abc" if program_cache.take(key)] == ["a", "c"]


@pytest.mark.slow
def test_only_the_first_run_compiles_and_it_says_so(tmp_path):
    """On the plain AVX2 instructions where the processor has more, and with the same bits."""
    program = "import loopdag; print(repr(loopdag.C0(1, 2, 30, 4, 5 - 1j, 6).finite))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    if processor.vector_width() == 8:
        environment |= {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
    first, later = (
        subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.count("compiling") == 1
    assert not later.stderr
    assert first.stdout == later.stdout == f"{loopdag.C0(1, 2, 30, 4, 5 - 1j, 6).finite!r}\n"
