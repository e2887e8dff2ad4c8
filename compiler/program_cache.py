"""Keeps what is slow to build, the kernels, programs and their machine code, for later processes.

Nothing here is a result, and all of it may be deleted. A key covers the source, so no version reads another's.
What is read here gets executed, so it is read only where nobody but its owner can write.
"""

from __future__ import annotations

import contextlib
import hashlib
import logging
import os
import pickle
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import accumulate
from pathlib import Path
from stat import S_IRWXU, S_IWGRP, S_IWOTH
from typing import TypeVar

# A hexagon's program takes 1 MB, and that of a long process 6 MB. Its rescue adds some for each kind of diagram.
MOST_FILES, MOST_BYTES = 2000, 1 << 29
WORTH_KEEPING = 10_000  # words of code, which take about 0.1 s to trace
CHECKSUM = hashlib.sha256().digest_size

Built = TypeVar("Built")


def fingerprint(*folders: Path) -> str:
    """Of the source in these folders, and of the processor that it is compiled for."""
    import llvmlite.binding
    from numba import config

    target = (llvmlite.__version__, llvmlite.binding.get_host_cpu_name(), config.CPU_NAME, config.CPU_FEATURES)
    host = llvmlite.binding.get_process_triple(), llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((target, host)).encode())
    for path in (path for folder in folders for path in sorted(folder.rglob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def _source() -> str:
    package = Path(__file__).parent.parent  # the four folders stand side by side, in a checkout and when installed
    return fingerprint(*(package / name for name in ("compiler", "nodes", "dag", "scheduler")))


def _is_private(status: os.stat_result) -> bool:
    """Windows has other permissions, which keep a user's own folders private."""
    return not hasattr(os, "geteuid") or (status.st_uid == os.geteuid() and not status.st_mode & (S_IWGRP | S_IWOTH))


def _make(path: Path) -> None:
    """Whatever the umask, others can write to none of the folders that this makes."""
    if not path.parent.exists():
        _make(path.parent)
    path.mkdir(S_IRWXU, exist_ok=True)


def _places() -> Iterator[Path]:
    """Those of numba's own cache, in its order."""
    from numba.misc.appdirs import AppDirs

    if (beside_the_source := Path(__file__).parent / "__pycache__").is_dir():
        yield beside_the_source
    yield Path(AppDirs(appname="numba", appauthor=False).user_cache_dir)


@cache
def _root() -> Path | None:
    """Each user has a folder, so several can share an installation or a NUMBA_CACHE_DIR."""
    from numba import config

    chosen, exposed = [Path(config.CACHE_DIR).absolute()] if config.CACHE_DIR else [], None
    for place in (*chosen, *_places()):
        root = place / (f"loopdag-{os.geteuid()}" if hasattr(os, "geteuid") else "loopdag")
        with contextlib.suppress(OSError):
            _make(root)
            if _is_private(root.stat()):
                tempfile.TemporaryFile(dir=root).close()
                return root
            exposed = root
            if place in chosen:
                break
    if exposed:
        logging.getLogger("loopdag").warning(
            f"Other users can write to {exposed}, so loopdag neither loads nor keeps machine code there; "
            "delete that folder, or set NUMBA_CACHE_DIR to one of your own."
        )
    return None


def folder() -> Path | None:
    """Of the programs."""
    return (root := _root()) and root / "programs"


def kernel_folder() -> Path | None:
    """The kernels take longest to build, so programs never push them out."""
    return (root := _root()) and root / "kernels"


def _name(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:32]


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(_name(key).encode() + content).digest()


def read(where: Path | None, key: str) -> bytes | None:
    """None if it is absent, damaged or not private."""
    if where is None:
        return None
    try:
        with (path := where / _name(key)).open("rb") as file:
            data = file.read() if _is_private(where.stat()) and _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return data[CHECKSUM:] if data[:CHECKSUM] == _checksum(key, data[CHECKSUM:]) else None


def write(where: Path | None, key: str, content: bytes) -> None:
    """Atomically, or not at all. The files that were used longest ago make room."""
    if where is None:
        return
    with contextlib.suppress(OSError):
        _make(where)
        where.chmod(S_IRWXU)
        descriptor, partial = tempfile.mkstemp(dir=where)  # which only its owner can write
        try:
            with open(descriptor, "wb") as file:
                file.writelines([_checksum(key, content), content])
            os.replace(partial, where / _name(key))
        finally:
            Path(partial).unlink(missing_ok=True)
        files = sorted(((x.stat().st_mtime, x.stat().st_size, x.path) for x in os.scandir(where)), reverse=True)
        for count, ((*_, path), total) in enumerate(zip(files, accumulate(size for _, size, _ in files))):
            if count >= MOST_FILES or total > MOST_BYTES:
                os.unlink(path)


def take(key: str) -> bytes | None:
    """A program that this very source built."""
    return read(folder(), f"{_source()} {key}")


def put(key: str, content: bytes) -> None:
    write(folder(), f"{_source()} {key}", content)


def kept(key: str | None, build: Callable[[], Built], programs_of: Callable[[Built], Iterable[object]]) -> Built:
    """From an earlier process, if it has a key and its programs are slow to build."""
    if key and (content := take(key)) is not None:
        return pickle.loads(content)
    built = build()
    if key and sum(len(getattr(program, "code", ())) for program in programs_of(built)) > WORTH_KEEPING:
        put(key, pickle.dumps(built))
    return built
