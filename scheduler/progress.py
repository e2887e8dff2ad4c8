"""A line on the terminal that tells how far a long call is. It is gone when the call returns."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

DELAY, INTERVAL = 1.5, 0.25  # seconds until the line appears, and between its updates


@dataclass
class Progress:
    """Points count once their first stage is done, but the last of a wave only when the whole wave is."""

    points: int = 0
    finished: int = 0
    most: int = 0  # that can count before the wave ends
    started: float = field(default_factory=time.monotonic)
    width: int = 0  # of what stands on the terminal

    def wave(self, start: int, stop: int) -> None:
        self.finished, self.most = start, stop - 1

    def __str__(self) -> str:
        points = f"{self.finished:,} of {self.points:,} points, " if self.points > 1 else "working, "
        return f"loopdag: {points}{time.monotonic() - self.started:.0f} s"


_shown: Progress | None = None  # a terminal has one last line
_writing = threading.Lock()
_clock: threading.Thread | None = None


def _write(progress: Progress, text: str) -> None:
    with contextlib.suppress(OSError, ValueError):
        print("\r" + text.ljust(progress.width), end="\r" * (not text), file=sys.stderr, flush=True)
    progress.width = len(text)


def _tick() -> None:
    """It runs for as long as it meets a call, so that many short calls need not start a thread each."""
    global _clock
    while True:
        time.sleep(INTERVAL)
        with _writing:
            if _shown is None:
                _clock = None
                return
            if time.monotonic() > _shown.started + DELAY:
                _write(_shown, str(_shown))


def _is_watched() -> bool:
    """Workers keep quiet, as their caller speaks for them."""
    try:
        if not sys.stderr.isatty() or threading.current_thread() is not threading.main_thread():
            return False
    except (AttributeError, ValueError):
        return False
    is_worker = "multiprocessing" in sys.modules and sys.modules["multiprocessing"].parent_process()
    return not is_worker and logging.getLogger("loopdag").isEnabledFor(logging.WARNING)


def advance(points: int) -> None:
    """Any thread of a call may say that it has computed some points."""
    if (progress := _shown) is not None:
        progress.finished = max(min(progress.finished + points, progress.most), progress.finished)


@contextlib.contextmanager
def shown(points: int = 0, delay: float = 0.0) -> Iterator[Progress]:
    """Of calls within each other, the outermost is shown. One that has its own display passes an infinite delay."""
    global _shown, _clock
    progress = Progress(points, started=time.monotonic() + delay)
    if _shown is not None or not _is_watched():
        yield progress
        return
    try:
        with _writing:
            _shown = progress
            if _clock is None or not _clock.is_alive():
                (_clock := threading.Thread(target=_tick, name="loopdag-progress", daemon=True)).start()
        yield progress
    finally:
        with _writing:
            _shown = None
            if progress.width:
                _write(progress, "")
