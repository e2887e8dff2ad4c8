"""Refuses a result that will not fit, before any work is spent on it."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

SMALL = 1 << 26  # bytes; for less, looking at the limits would cost a call more than it can save
WORKING_MEMORY = 1 << 28  # beside the result: the kernels, the threads and a wave of chunks

PROCESS, CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")
LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller: cgroups of version 2 and 1
NO_LIMIT = 1 << 62  # version 1 writes a larger number for it


class Room(NamedTuple):
    size: int
    reason: str  # completes "..., and "


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB"


def _in_use(field: str) -> int:
    """Bytes, where the system tells."""
    with contextlib.suppress(OSError):
        for line in (PROCESS / "status").read_text(errors="replace").splitlines():
            if line.startswith(field + ":"):
                return 1024 * int(line.split()[1])
    return 0


def _under(limit: int, field: str, name: str) -> Room:
    left = max(limit - _in_use(field) - WORKING_MEMORY, 0)
    return Room(left, f"{name} of {_gigabytes(limit)} leaves room for {_gigabytes(left)}; raise that limit, or")


def _installed() -> Iterator[Room]:
    with contextlib.suppress(AttributeError, ValueError):  # Windows: there the allocation itself fails at once
        size = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        yield Room(size, f"this machine has {_gigabytes(size)};")


def _ulimits() -> Iterator[Room]:
    try:
        import resource
    except ImportError:
        return
    for kind, field, flag in [(resource.RLIMIT_AS, "VmSize", "-v"), (resource.RLIMIT_DATA, "VmData", "-d")]:
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield _under(limit, field, f"the process's limit (ulimit {flag})")


def _cgroups() -> Iterator[Room]:
    """A container sees its own group at the root, and a batch system often limits a group above ours."""
    try:
        memberships = [line.split(":", 2) for line in (PROCESS / "cgroup").read_text(errors="replace").splitlines()]
    except OSError:
        return
    for _, controllers, path in (x for x in memberships if len(x) == 3):
        for controller in LIMIT_FILES.keys() & controllers.split(","):
            for group in ((own := PurePosixPath(path.lstrip("/"))), *own.parents):
                with contextlib.suppress(OSError, ValueError):  # version 2 writes "max" for no limit
                    if (limit := int((CGROUPS / controller / group / LIMIT_FILES[controller]).read_bytes())) < NO_LIMIT:
                        yield _under(limit, "RssAnon", "the limit of this job or container (its cgroup)")


def check_memory(what: str, needed: int) -> None:
    if needed > SMALL and needed > (room := min([*_installed(), *_ulimits(), *_cgroups(), Room(needed, "")])).size:
        raise ValueError(
            f"{what} would need {_gigabytes(needed)} of memory for the result, and {room.reason} "
            "pass the points in smaller batches"
        )
