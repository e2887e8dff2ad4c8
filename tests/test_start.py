"""What a process keeps for later ones: compiled kernels, traced programs and their machine code."""

import contextlib
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import numba
import numpy as np
import pytest
from kinematic_points import physical, stacked

import loopdag
from loopdag.compiler import jit, native, processor, program_cache
from loopdag.compiler.building import keeping_interrupts
from loopdag.dag.ownership import forget
from loopdag.scheduler import schedule

pytestmark = pytest.mark.slow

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
        os.utime(folder / program_cache._name(f"{program_cache._source()} {key}"), (age, age))
    assert [program_cache.take(key) for key in "abc"] == [None, b"b", b"c"]
    monkeypatch.setattr(program_cache, "_source", lambda: "edited")
    assert program_cache.take("c") is None


def test_the_files_used_last_stay_within_the_limit_of_bytes(folder, monkeypatch):
    monkeypatch.setattr(program_cache, "MOST_BYTES", 2500)
    for age, key in enumerate("ab"):
        program_cache.put(key, bytes(1000))
        os.utime(folder / program_cache._name(f"{program_cache._source()} {key}"), (age, age))
    program_cache.take("a"), program_cache.put("c", bytes(1000))
    assert [key for key in "abc" if program_cache.take(key)] == ["a", "c"]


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
    assert all(not path.stat().st_mode & 0o077 for path in tmp_path.rglob("*"))


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Runs a small kernel as a new process would, with a cache of its own. Returns whether it had to compile."""

    def run():
        compiles = []
        monkeypatch.setattr(jit, "_announce", lambda: compiles.append(True))
        monkeypatch.setattr(program_cache, "_root", cache(program_cache._root.__wrapped__))
        assert jit.compiled("f8(f8)")(lambda x: 3 * x)(2.0) == 6.0
        return bool(compiles)

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "new" / "cache"))
    numba.config.reload_config()
    yield run
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.parametrize("damage", [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: x[:-99] + bytes(99)])
def test_a_damaged_kernel_is_compiled_once_and_mended(new_process, tmp_path, damage):
    assert [new_process(), new_process()] == [True, False]
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        path.write_bytes(damage(path.read_bytes()))
    assert [new_process(), new_process()] == [True, False]


def test_only_the_owner_can_write_to_the_cache_whatever_the_umask(new_process, tmp_path):
    umask = os.umask(0)
    try:
        new_process(), program_cache.put("key", b"code")
    finally:
        os.umask(umask)
    assert len(paths := list(tmp_path.rglob("*"))) == 7
    assert not any(path.stat().st_mode & 0o022 for path in paths)


@pytest.mark.parametrize("pattern", ["loopdag-*", "kernels", "kernels/*"])
@pytest.mark.parametrize("others", [0o020, 0o002])
def test_code_that_others_can_write_is_not_loaded(new_process, tmp_path, caplog, pattern, others):
    new_process()
    (path,) = tmp_path.rglob(pattern)
    path.chmod(0o700 | others)
    assert new_process()
    assert (f"Other users can write to {path}" in caplog.text) == (pattern == "loopdag-*")


def test_code_of_another_user_is_not_loaded(folder, monkeypatch):
    program_cache.put("key", b"code")
    monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert program_cache.take("key") is None


def test_a_disabled_compiler_is_named(new_process, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(RuntimeError, match="unset NUMBA_DISABLE_JIT"):
        new_process()


def test_an_interrupt_that_the_compiler_drops_is_raised_again():
    with pytest.raises(KeyboardInterrupt), keeping_interrupts(), contextlib.suppress(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
