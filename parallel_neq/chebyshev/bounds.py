"""The energy interval that is mapped onto [-1, 1]."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Bounds:
    """Energies, in eV, that enclose the spectrum at all times."""

    lowest: float
    highest: float

    @property
    def centre(self) -> float:
        return (self.highest + self.lowest) / 2

    @property
    def half_width(self) -> float:
        return (self.highest - self.lowest) / 2

    def __add__(self, other: "Bounds") -> "Bounds":
        """Bounds of a sum of two operators, by Weyl's inequality."""
        return Bounds(self.lowest + other.lowest, self.highest + other.highest)

    def padded(self) -> "Bounds":
        """These bounds widened by 1 %, since densities are singular at the interval's ends."""
        margin = max(0.01 * self.half_width, 1e-3)
        return self + Bounds(-margin, margin)

    def nodes(self, count: int) -> np.ndarray:
        """The Chebyshev-Gauss nodes E_k = centre + half_width cos(pi (k + 1/2) / count), in eV."""
        return self.centre + self.half_width * np.cos(np.pi * (np.arange(count) + 0.5) / count)
