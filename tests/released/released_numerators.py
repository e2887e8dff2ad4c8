"""Numerators that hold loopdag's own functions, classes and objects. Stored scans hold their hashes: do not edit."""

from dataclasses import dataclass

import loopdag
from loopdag import Diagram, Polynomial, chords, k, looptools


class Coupling(Polynomial):
    def __init__(self, value):
        super().__init__(value)
        self._unit = "GeV"


@dataclass(frozen=True)
class Trace:
    held: dict  # it has no effect on the values, so only the hash can tell a change in it

    def __call__(self, momenta, diagram):
        assert isinstance(diagram, Diagram)
        q = chords(momenta)[:, 1]
        return Polynomial(looptools.B1(3, 1, 2)) * k.dot(q) + loopdag.k[0] + Coupling(0.5)


def with_own_names(process_file, **changes):
    process = loopdag.load_process(process_file)
    held = {name: getattr(loopdag, name) for name in sorted(RELEASED_NAMES)}
    held |= {
        "function": loopdag.B0,
        "coefficient": looptools.DB0,
        "class": loopdag.Plan,
        "method": k.dot,
        "methods": [process.plan.run, process.plan.amplitude, Polynomial.trace, k.__mul__, loopdag.Plan.generic],
        "polynomial": k.dot(k) + k.tilde2 - 4,
        "subclass": Coupling(2.0),
        "diagram": process.plan.diagrams[0],
        "process": process,
    }
    return Trace(held | changes)


def with_a_result(p2=3):
    bubble = loopdag.B0(p2, 1, 2)
    return lambda momenta, diagram: bubble.finite * k[0]


RELEASED_NAMES = {
    *("A0", "B0", "C0", "D0", "chords", "components", "integral", "k", "load_process", "rambo", "read_momenta", "scan"),
    *("Amplitude", "Cache", "Diagram", "Plan", "Polynomial", "Process", "Result", "Results", "ScanSummary", "Stats"),
    *("AccuracyWarning", "CacheWarning", "OnShellWarning"),
}
