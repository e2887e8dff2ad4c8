"""The fingerprint of a numerator, by which a scan knows it again, also in another version of loopdag.

The user's code counts in full. Of loopdag's own functions, classes and objects only what is public counts, so
that neither the layout of our source nor a private field can change a fingerprint.
"""

from __future__ import annotations

import sys
import types

from loopdag.dag.expression import Expression
from loopdag.files.process import Process
from loopdag.numerators.polynomial import Polynomial, k
from loopdag.numerators.terms import coefficients, terms_of
from loopdag.plan import Diagram, Plan

from .code_hash import code_hash, is_own

FORMAT = 2

# In the order of the dataclasses in format 1.
DIAGRAM_FIELDS = ("legs", "mass2", "rank", "name")
PROCESS_FIELDS = ("title", "plan", "incoming", "mu2", "rtol", "sqrt_s", "momenta", "moved", "pdg", "momentum_tolerance")


def fingerprint(numerator: object, format: int = FORMAT) -> str | None:
    """None if format 1 took in something that only the release which wrote it can know."""
    try:
        return code_hash(numerator, {1: _as_in_format_1, FORMAT: _public_description}[format])
    except _NotReproducible:
        return None


def _in_looptools(x: type | types.FunctionType) -> bool:
    """`looptools.B0` is not `loopdag.B0`. Whoever holds it has imported the module, whose own imports do not count."""
    module = sys.modules.get("loopdag.looptools")
    return x.__name__ in getattr(module, "__all__", ()) and getattr(module, x.__name__) is x


def _attributes(x: object, names: tuple[str, ...]) -> list[object]:
    return [type(x), *(getattr(x, name) for name in names)]


def _public_description(x: object) -> list[object] | None:
    if isinstance(x, type | types.FunctionType):
        return ["loopdag.looptools" if _in_looptools(x) else "loopdag", x.__name__] if is_own(x) else None
    if isinstance(x, Polynomial) and not x._expression.indices:
        # Adding zero turns -0.0 into 0.0.
        found = coefficients(x._expression, x.shape).items()
        terms = {(tilde, eps) if eps else tilde: [c + 0.0 for c in ranks] for (tilde, eps), ranks in found}
        if is_own(type(x)):
            return [Polynomial, terms]
        return [type(x), terms, {name: value for name, value in vars(x).items() if name not in vars(Polynomial())}]
    if not is_own(type(x)) or isinstance(x, tuple):
        return None
    if isinstance(x, Diagram):
        return _attributes(x, DIAGRAM_FIELDS)
    if isinstance(x, Process):
        return _attributes(x, PROCESS_FIELDS)
    if isinstance(x, Plan):
        return _attributes(x, ("legs", "diagrams", "method"))
    return [type(x)]  # the last digits of a result differ between versions; the probe compares its values


# Format 1, of loopdag 0.1.0, knew our functions and classes by the modules in which they then stood.
_FORMAT_1_MODULES = {
    name: f"loopdag.{module}"
    for module, names in {
        "_cache": ("Cache",),
        "_integrals": ("A0", "B0", "C0", "D0", "integral"),
        "_momenta": ("chords", "rambo"),
        "_momentum_files": ("read_momenta",),
        "_plan": ("Diagram", "Plan", "Results"),
        "_polynomial": ("Polynomial", "_LoopMomentum"),
        "_process": ("Process", "load_process"),
        "_result": ("AccuracyWarning", "Amplitude", "CacheWarning", "OnShellWarning", "Result", "Stats", "components"),
        "_scan": ("ScanSummary", "scan"),
    }.items()
    for name in names
}
_FORMAT_1_WRAPPED = ("A0", "B0", "C0", "D0", "integral", "chords", "Plan.run", "Plan.amplitude")  # for Dask arrays


class _NotReproducible(Exception):
    """Format 1 hashed the private fields of a result, down to the description of the run that made it."""


def _format_1_name(x: type | types.FunctionType) -> list[object]:
    name = "_LoopMomentum" if x is type(k) else x.__qualname__
    if _in_looptools(x):
        return ["loopdag.looptools", x.__name__, None]
    if (module := _FORMAT_1_MODULES.get(name.partition(".")[0])) is None:
        raise _NotReproducible
    if isinstance(x, type):
        return [module, name]
    return [module, name, [module, name, None] if name in _FORMAT_1_WRAPPED else None]


def _format_1_attribute(name: str, value: object) -> tuple[str, object]:
    """A polynomial then held its terms, and had neither eps nor indices."""
    if not isinstance(value, Expression):
        return name, value
    if value.indices:
        raise _NotReproducible
    terms = terms_of(value)
    if any(eps for *_, eps in terms):
        raise _NotReproducible
    return "_terms", {(tilde, rank): c for (tilde, rank, _), c in terms.items()}


def _as_in_format_1(x: object) -> list[object] | None:
    if isinstance(x, type | types.FunctionType):
        return _format_1_name(x) if is_own(x) else None
    if isinstance(x, Polynomial):
        return [type(x), dict(_format_1_attribute(name, value) for name, value in vars(x).items())]
    if not is_own(type(x)) or isinstance(x, tuple):
        return None
    if isinstance(x, Diagram):
        return _attributes(x, DIAGRAM_FIELDS)
    if isinstance(x, Process):
        return _attributes(x, PROCESS_FIELDS)
    if type(x).__name__ in ("Cache", "Plan"):
        return [type(x)]
    raise _NotReproducible
