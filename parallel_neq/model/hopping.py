"""Hoppings from the vectors and elements of bonds, for one orbital on each atom."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class HoppingLaw:
    """The hopping between two atoms at a distance r. Energies are in eV, lengths in angstrom.

        V_pi    = -strength exp(-decay (r / bond - 1))
        V_sigma = sigma_strength exp(-decay (r - layer_spacing) / bond)

    With no `sigma_strength` the hopping is V_pi, and a decay of zero makes it constant. Otherwise
    it is Slater and Koster's V_pi sin^2 + V_sigma cos^2 of the bond's angle to z.

    `pair_strengths` replaces `strength` for some pairs of elements. `onsite` gives the on-site
    energy of each element.
    """

    strength: float
    decay: float
    bond: float
    sigma_strength: float | None = None
    layer_spacing: float = 0.0
    pair_strengths: Mapping[frozenset[str], float] = field(default_factory=dict)
    onsite: Mapping[str, float] = field(default_factory=dict)

    def strengths(self, symbols: Sequence[str]) -> np.ndarray:
        """The strength between any two of these elements in eV, (symbols, symbols)."""
        given, usual = self.pair_strengths, self.strength
        return np.array([[given.get(frozenset((a, b)), usual) for b in symbols] for a in symbols])

    def energies(self, symbols: Sequence[str]) -> np.ndarray:
        """The on-site energy of each of these elements, in eV."""
        return np.array([self.onsite.get(symbol, 0.0) for symbol in symbols])

    def __call__(self, vectors: np.ndarray, strengths: np.ndarray | float) -> np.ndarray:
        """The hoppings in eV of bonds with these vectors in angstrom, (bonds, 3)."""
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        pi_bond = -strengths * np.exp(-self.decay * (lengths / self.bond - 1))
        if self.sigma_strength is None:
            return pi_bond
        beyond = (lengths - self.layer_spacing) / self.bond
        sigma_bond = self.sigma_strength * np.exp(-self.decay * beyond)
        return pi_bond + (vectors[:, 2] / lengths) ** 2 * (sigma_bond - pi_bond)
