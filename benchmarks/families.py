"""The families of loops in families.toml, and physical points for them."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import loopdag


@dataclass(frozen=True)
class Points:
    chords: np.ndarray
    mass2: np.ndarray
    mu2: float
    leg_mass2: np.ndarray

    @property
    def lines(self) -> int:
        return len(self.mass2)

    def invariants(self) -> np.ndarray:
        """(q_i - q_j)^2, with the legs exactly on shell."""
        p = self.chords[:, :, None] - self.chords[:, None]
        s = p**2 @ np.array([1.0, -1, -1, -1])
        for j, mass2 in enumerate(self.leg_mass2):
            s[:, j, (j + 1) % self.lines] = s[:, (j + 1) % self.lines, j] = mass2
        return s


FAMILIES = tomllib.loads(Path(__file__).with_name("families.toml").read_text())


def points(name: str, count: int, seed: int = 1) -> Points:
    family = FAMILIES[name]
    beams, order = [family["beam_mass2"]] * 2, family["leg_order"]
    momenta, _ = loopdag.rambo(count, family["sqrt_s"], family["final_mass2"], beam_mass2=beams, seed=seed)
    mass2 = np.array([complex(*m) if isinstance(m, list) else m for m in family["mass2"]])
    legs = np.array(beams + family["final_mass2"], float)[order]
    return Points(loopdag.chords(momenta[:, order]), mass2, float(family["sqrt_s"]) ** 2, legs)
