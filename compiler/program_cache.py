"""Keeps what is slow to build, programs and their machine code, beside numba's cache, for later processes.

Nothing here is a result, and all of it may be deleted. A key covers the whole source, so no version reads another's.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import uuid
from functools import cache
from itertools import accumulate
from pathlib import Path

# A hexagon's program takes 1 MB, and that of a long process 6 MB. Its rescue adds some for each kind of diagram.
MOST_FILES, MOST_BYTES = 2000, 1 << 29
CHECKSUM = hashlib.sha256().digest_size


def fingerprint(*folders: Path) -> str:
    """Of the source in these folders, and of the processor that it is compiled for."""
    import llvmlite.binding
    from numba import config

    target = (llvmlite.__version__, llvmlite.binding.get_host_cpu_name(), config.CPU_NAME, config.CPU_FEATURES)
    digest = hashlib.sha256(repr((target, llvmlite.binding.get_host_cpu_features().flatten())).encode())
    for path in (path for folder in folders for path in sorted(folder.rglob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _source() -> str:
    package = Path(__file__).parent.parent  # the four folders stand side by side, in a checkout and when installed
    return fingerprint(*(package / name for name in ("compiler", "nodes", "dag", "scheduler")))


@cache
def folder() -> Path | None:
    """numba picks a writable one: NUMBA_CACHE_DIR, else beside the source, else in the user's home."""
    import numba

    try:
        return Path(numba.njit(cache=True)(fingerprint).stats.cache_path) / "loopdag-built"
    except RuntimeError:
        return None


def _name(key: str) -> str:
    return hashlib.sha256(f"{_source()} {key}".encode()).hexdigest()[:32]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(_name(key).encode() + content).digest()


def take(key: str) -> bytes | None:
    """None if it is absent or damaged."""
    if (root := folder()) is None:
        return None
    path = root / _name(key)
    try:
        data = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return data[CHECKSUM:] if data[:CHECKSUM] == _checksum(key, data[CHECKSUM:]) else None


def put(key: str, content: bytes) -> None:
    """Atomically, or not at all. The files that were used longest ago make room."""
    if (root := folder()) is None:
        return
    with contextlib.suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
        partial = root / uuid.uuid4().hex
        try:
            partial.write_bytes(_checksum(key, content) + content)
            partial.replace(root / _name(key))
        finally:
            partial.unlink(missing_ok=True)
        files = sorted(((x.stat().st_mtime, x.stat().st_size, x.path) for x in os.scandir(root)), reverse=True)
        for count, ((*_, path), total) in enumerate(zip(files, accumulate(size for _, size, _ in files))):
            if count >= MOST_FILES or total > MOST_BYTES:
                os.unlink(path)
