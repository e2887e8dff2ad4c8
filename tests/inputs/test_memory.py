"""A result that cannot fit is refused before the work, whichever limit it meets."""

import resource

import numpy as np
import pytest

import loopdag
from loopdag.inputs import memory

CHORDS = np.broadcast_to(np.arange(24.0).reshape(6, 4), (240_000, 6, 4))  # 3.2 GB at rank 6


def hexagons():
    loopdag.integral(CHORDS, range(1, 7), 6)


@pytest.mark.parametrize(
    ("kind", "field", "flag"), [(resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")]
)
def test_a_ulimit_is_seen_with_what_the_process_holds_already(kind, field, flag):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (memory._in_use(field) + 3 * 10**9, before[1]))
    try:
        with pytest.raises(ValueError, match=rf"240,000 points .* 3.2 GB .*\(ulimit {flag}\).* smaller batches"):
            hexagons()
        memory.check_memory("less", 2 * 10**9)
    finally:
        resource.setrlimit(kind, before)


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(memory, "PROCESS", tmp_path), monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    return write


@pytest.mark.parametrize(
    "files",
    [
        {"cgroup": "0::/", "memory.max": "2000000000"},
        {"cgroup": "0::/job/step", "job/step/memory.max": "max", "job/memory.max": "2000000000"},
        {"cgroup": "5:cpu:/\n4:memory:/job\n0::/", "memory/job/memory.limit_in_bytes": "2000000000"},
        {"cgroup": "4:memory:/not/mounted/here", "memory/memory.limit_in_bytes": "2000000000"},
    ],
)
def test_the_limit_of_a_cgroup_is_seen(cgroup, files):
    cgroup(files)
    with pytest.raises(ValueError, match=r"cgroup\) of 2.0 GB leaves room for 1.7 GB; raise that limit, or pass"):
        hexagons()
    memory.check_memory("less", 10**9)


@pytest.mark.slow
def test_unpacking_is_refused_too(cgroup):
    result = loopdag.integral(np.broadcast_to(np.eye(2, 4), (200, 2, 4)), [5, 6], 8).full()
    cgroup({"cgroup": "0::/", "memory.max": "400000000"})
    with pytest.raises(ValueError, match=r"200 points of full\(\) at rank=8 would need 0.2 GB"):
        _ = result.finite


@pytest.mark.slow
def test_an_amplitude_is_refused_once_its_axes_are_known(cgroup):
    cgroup({"cgroup": "0::/", "memory.max": "2000000000"})
    momenta = np.broadcast_to([[3.0, 0, 0, 1], [-3, 0, 0, -1]], (10**6, 2, 4))
    with pytest.raises(ValueError, match=r"the amplitudes of 1,000,000 points would need 4.6 GB"):
        loopdag.Plan.generic(2, 0).amplitude(momenta, lambda p, _: np.ones((len(p), 64)))
