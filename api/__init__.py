"""One-loop tensor Feynman integrals on arrays of points, each right to the accuracy asked for or flagged.

The names in `__all__` are the public interface. They load on first use, which keeps `import loopdag` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._cache import Cache
    from ._integrals import A0, B0, C0, D0, integral
    from ._momenta import chords, rambo
    from ._momentum_files import read_momenta
    from ._plan import Diagram, Plan, Results
    from ._polynomial import Polynomial, k
    from ._process import Process, load_process
    from ._result import AccuracyWarning, Amplitude, CacheWarning, OnShellWarning, Result, Stats, components
    from ._scan import ScanSummary, scan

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
    "OnShellWarning",
    "Plan",
    "Polynomial",
    "Process",
    "Result",
    "Results",
    "ScanSummary",
    "Stats",
    "chords",
    "components",
    "integral",
    "k",
    "load_process",
    "rambo",
    "read_momenta",
    "scan",
]
_MODULES = {
    "_result": ("AccuracyWarning", "Amplitude", "CacheWarning", "OnShellWarning", "Result", "Stats", "components"),
    "_cache": ("Cache",),
    "_momenta": ("chords", "rambo"),
    "_integrals": ("A0", "B0", "C0", "D0", "integral"),
    "_plan": ("Diagram", "Plan", "Results"),
    "_process": ("Process", "load_process"),
    "_momentum_files": ("read_momenta",),
    "_scan": ("ScanSummary", "scan"),
    "_polynomial": ("Polynomial", "k"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("loopdag")
    if name == "looptools":
        return import_module(f"{__name__}.looptools")
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
