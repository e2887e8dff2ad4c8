"""One-loop tensor Feynman integrals on arrays of points, each right to the accuracy asked for or flagged.

The names in `__all__` are the public interface. They load on first use, which keeps `import loopdag` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._integrals import A0, B0, C0, D0, integral
    from ._momenta import chords, rambo
    from ._result import AccuracyWarning, OnShellWarning, Result, Stats, components

__all__ = [
    "A0",
    "B0",
    "C0",
    "D0",
    "AccuracyWarning",
    "OnShellWarning",
    "Result",
    "Stats",
    "chords",
    "components",
    "integral",
    "rambo",
]
_MODULES = ("_result", "_momenta", "_integrals")  # the quickest to import first


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("loopdag")
    if name in __all__:
        for module in (import_module(f"{__name__}.{x}") for x in _MODULES):
            if hasattr(module, name):
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
