"""One-loop tensor Feynman integrals on arrays of points, each right to the accuracy asked for or flagged.

The names in `__all__` are the public interface. They load on first use, which keeps `import loopdag` quick.
"""

import gc
import sys
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import dirac as dirac
    from . import looptools as looptools
    from .cache import Cache
    from .diagram import Diagram, orderings
    from .files.momentum_files import Events, SkippedEventsWarning, read_events, read_momenta
    from .files.process import Process, load_process
    from .integrals import A0, B0, C0, D0, integral
    from .momenta import chords, rambo
    from .numerators.polynomial import Polynomial, eps, k
    from .plan import Plan, Results
    from .results.report import AccuracyWarning, CacheWarning, OnShellWarning, Stats
    from .results.result import Amplitude, Result, components
    from .scans.scan import ScanSummary, scan

    __version__: str

__all__ = [
    "A0",
    "B0",
    "C0",
    "D0",
    "AccuracyWarning",
    "Amplitude",
    "Cache",
    "CacheWarning",
    "Diagram",
    "Events",
    "OnShellWarning",
    "Plan",
    "Polynomial",
    "Process",
    "Result",
    "Results",
    "ScanSummary",
    "SkippedEventsWarning",
    "Stats",
    "chords",
    "components",
    "eps",
    "integral",
    "k",
    "load_process",
    "orderings",
    "rambo",
    "read_events",
    "read_momenta",
    "scan",
]
_MODULES = {
    "results.report": ("AccuracyWarning", "CacheWarning", "OnShellWarning", "Stats"),
    "results.result": ("Amplitude", "Result", "components"),
    "cache": ("Cache",),
    "momenta": ("chords", "rambo"),
    "integrals": ("A0", "B0", "C0", "D0", "integral"),
    "plan": ("Plan", "Results"),
    "diagram": ("Diagram", "orderings"),
    "files.process": ("Process", "load_process"),
    "files.momentum_files": ("Events", "SkippedEventsWarning", "read_events", "read_momenta"),
    "scans.scan": ("ScanSummary", "scan"),
    "numerators.polynomial": ("Polynomial", "eps", "k"),
}


def _imported(module: str) -> object:
    """Python's collector would visit all that numba and NetworkX load three times, which is a tenth of a start."""
    from .dag.collector import collector_paused

    is_first = f"{__name__}.compiler" not in sys.modules
    with collector_paused():
        loaded = import_module(f"{__name__}.{module}")
        if is_first and not gc.get_freeze_count():  # these two steps put it all into the oldest generation at once
            gc.freeze()
            gc.unfreeze()
    return loaded


def _load(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("loopdag")
    if name in ("dirac", "looptools"):
        return _imported(name)
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(_imported(module), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one that loads late
    __getattr__ = _load


def __dir__() -> list[str]:
    return list(__all__)
