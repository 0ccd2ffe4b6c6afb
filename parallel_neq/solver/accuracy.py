"""How long the Chebyshev series of a calculation are."""

from dataclasses import dataclass, field, replace
from math import ceil, sqrt
from typing import Any, Self

import numpy as np

from ..chebyshev import Bounds, Expansion
from ..chebyshev.series import fermi_terms
from .shortcuts import Shortcuts

TYPICAL_ABSORPTION = 0.02
"""A guess at the share of the light that heats the electrons, for the length of their series."""

_MOST_TERMS = 2**18
_COOLING_MARGIN = 0.9  # a series also holds for electrons this much colder than expected

# The thermal energy of a Dirac cone over (k T)^3 / half_width^2, for a site and a spin. The cone
# has 1.65 |e| / half_width^2 states an eV; electrons and holes each hold 1.8 (k T)^3 of that slope.
_CONE_ENERGY = 6


@dataclass(frozen=True)
class SeriesAccuracy:
    """The spectral bounds, and where each kind of series is cut. A cutoff is its largest error."""

    bounds: Bounds
    evolution_cutoff: float = 0.0  # of exp(-i H dt / hbar)
    fermi_cutoff: float = 0.0
    longest_series: int = 0  # a Fermi function that needs more terms is damped instead,
    damped_terms: int = 0  # with the Jackson kernel and this many terms
    coldest: float = 0.0  # a floor under the k T of the target of scattering, in eV
    tapered: bool = False  # whether an undamped series fades out over its last eighth
    resolution: float = 0.0  # the width of the step between holes and electrons, in eV
    shortcuts: Shortcuts = field(default_factory=Shortcuts)
    least_thermal_energy: float = 0.0  # in eV; any lower k T gives the levels the same occupations

    def for_relaxing(self, shortcuts: Shortcuts) -> Self:
        """The accuracy of a relaxation that takes these shortcuts."""
        if shortcuts.fermi_cutoff <= self.fermi_cutoff:
            return replace(self, shortcuts=shortcuts)
        return replace(self, fermi_cutoff=shortcuts.fermi_cutoff, tapered=True, shortcuts=shortcuts)

    def for_amplitudes(self, cutoff: float, single: bool) -> Self:
        """With short series for the time steps, for vectors from which no energy is read."""
        shortcuts = Shortcuts(single_steps=single, phase_cutoff=2 * cutoff)
        return replace(self, evolution_cutoff=cutoff, shortcuts=shortcuts)

    def sharpened(self) -> Self:
        """With longer series and no shortcuts, to go with a halved time step."""
        return replace(
            self,
            evolution_cutoff=max(self.evolution_cutoff / 8, 1e-16),
            fermi_cutoff=max(self.fermi_cutoff / 8, 1e-12),
            longest_series=min(4 * self.longest_series, max(_MOST_TERMS, self.longest_series)),
            damped_terms=min(4 * self.damped_terms, max(_MOST_TERMS, self.damped_terms)),
            shortcuts=Shortcuts(),
        )

    def terms_for(self, thermal_energy: float) -> float:
        """How many terms a Fermi function of this k T needs. At T = 0 they are infinite."""
        return fermi_terms(self.bounds, _COOLING_MARGIN * thermal_energy, self.fermi_cutoff)

    def coldest_for(self, terms: int) -> float:
        """The lowest k T that an undamped series of this length resolves, in eV.

        This inverts `fermi_terms`: the m-th term falls as exp(-m arcsinh(pi k T / half_width)).
        """
        decay = np.log(1 / self.fermi_cutoff) / (terms - 4)
        return float(self.bounds.half_width * np.sinh(decay) / np.pi)

    def expansion(self, terms: float) -> Expansion:
        """An expansion with so many terms, or a damped one if they are too many."""
        if terms > self.longest_series:
            return Expansion(self.bounds, self.damped_terms, damped=True)
        return Expansion(self.bounds, max(ceil(terms), 8), tapered=self.tapered)

    def expansion_for(self, thermal_energy: float) -> Expansion:
        """The expansion for a Fermi function of this k T."""
        least = self.least_thermal_energy
        if abs(thermal_energy) < least:
            # This series is never damped, however long: that would blur the levels again.
            return Expansion(self.bounds, ceil(self.terms_for(least)), least_thermal_energy=least)
        return self.expansion(self.terms_for(thermal_energy))

    @property
    def blur(self) -> float:
        """The k T whose Fermi edge is as wide as that of a damped series at T = 0."""
        return sqrt(3) * self.bounds.half_width / self.damped_terms


def heated(thermal_energy: float, absorbed: Any, bounds: Bounds) -> Any:
    """A rough k T after absorbing this energy a site, from a Dirac cone's E proportional to T^3."""
    return np.cbrt(thermal_energy**3 + absorbed * bounds.half_width**2 / (2 * _CONE_ENERGY))


def cone_heat(thermal_energy: float, bounds: Bounds) -> float:
    """The heat capacity of a Dirac cone times T, in eV for one site and one spin."""
    return float(3 * _CONE_ENERGY * thermal_energy**3 / bounds.half_width**2)
