"""The integrals of whole processes, as an amplitude generator asks for them, and flat points for them."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import loopdag

LISTS = sorted(Path(__file__).with_name("process_lists").glob("*.json"))


@dataclass(frozen=True)
class Process:
    name: str
    sqrt_s: float
    mu2: float
    legs: list[float]
    diagrams: list[loopdag.Diagram]

    @staticmethod
    def read(path: Path) -> "Process":
        record = json.loads(path.read_text())
        diagrams = [
            loopdag.Diagram(d["vertices"], [complex(*m) for m in d["mass2"]], d["rank"]) for d in record["diagrams"]
        ]
        return Process(record["process"], record["sqrt_s"], record["mu2"], record["legs"], diagrams)

    def plan(self) -> loopdag.Plan:
        return loopdag.Plan(dict(enumerate(self.legs)), self.diagrams)

    def momenta(self, count: int, seed: int = 1) -> np.ndarray:
        return loopdag.rambo(count, self.sqrt_s, self.legs[2:], beam_mass2=self.legs[:2], seed=seed)[0]
