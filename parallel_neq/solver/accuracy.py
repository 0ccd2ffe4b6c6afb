"""Time steps, relaxation intervals and series lengths, all chosen from one tolerance."""

from dataclasses import dataclass, field, replace
from math import ceil, sqrt
from typing import Any, Self

import numpy as np
from scipy import fft

from ..chebyshev.bounds import Bounds
from ..chebyshev.series import Expansion, fermi_terms
from ..model.cell import Cell
from ..model.light import Light
from ..units import HBAR, PLANCK
from .shortcuts import Shortcuts

FEW_LEVELS = 1024
"""Up to this many sites single levels matter, and resolving them costs little."""

FEW_TRANSITIONS = 4096
"""The same for a clean periodic sample, in which light only joins levels of equal k."""

ORDINARY_TERMS = 2**14
"""A Fermi series up to this long is never damped. In graphene that is down to 25 K."""

MOST_TERMS = 2**18

TYPICAL_ABSORPTION = 0.02  # only for guessing how hot the electrons will get
_COOLING_MARGIN = 0.9  # a series also holds for electrons this much colder than expected

BAND_WIDTH = 2.2  # in half widths, with a tenth to spare
_SIDEBANDS = 3  # photons beyond it

# These hold the audit's cases to the tolerance. The first is for the default one, and the others
# are over its root.
_RADIANS_A_STEP = 0.5
_RELAXATION_TIMES_A_SPAN = 1.2
_PERIODS_A_SPAN = 12
_BLUR_OVER_SCALE = 0.4

# Over (k T)^3 / half_width^2, for a site and a spin: graphene has 1.65 |e| / half_width^2 states an
# eV, and its electrons and holes each hold 1.8 (k T)^3 times that slope.
_CONE_ENERGY = 6


@dataclass(frozen=True)
class Numerics:
    """The discretization of one run. A checkpoint carries it, so that the run keeps it."""

    scheme: str
    bounds: Bounds
    steps: int = 0
    stride: int = 1  # steps from one relaxation to the next
    evolution_cutoff: float = 0.0
    fermi_cutoff: float = 0.0
    longest_series: int = 0  # a Fermi function that needs more terms is damped instead
    damped_terms: int = 0
    coldest: float = 0.0  # the lowest k T that an electron-electron target may have
    along_z: bool = False  # whether the current along z is computed in any case
    by_jumps: bool = False  # the work is summed from the changes of H, not from the energy
    judged: bool = False  # whether the result is checked, and computed again if in doubt
    refinements: int = 0  # how often the steps have been halved for that
    coarser: tuple[float, ...] = ()  # the main numbers before the last halving
    quiet: bool = False  # whether a dark twin cancels the noise
    step: float | None = None  # where it does not just divide the run
    fork: int = 0  # with a probe: the last step that it has not yet reached
    dark_after: float = 0.0  # for the conductivity: when H stops changing
    twisted: bool = False  # whether the twist of the boundary is included
    response_cutoff: float = 0.0  # the looser `evolution_cutoff` that a difference allows
    level: float | None = None  # the chemical potential that was found for a doping
    level_error: float = 0.0
    tapered: bool = False  # whether Fermi series are
    shortcuts: Shortcuts = field(default_factory=Shortcuts)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Self:
        bounds, coarser = Bounds(**stored["bounds"]), tuple(stored.get("coarser", ()))
        shortcuts = Shortcuts(**stored.get("shortcuts", {}))
        return replace(cls(**stored), bounds=bounds, coarser=coarser, shortcuts=shortcuts)

    def for_relaxing(self, shortcuts: Shortcuts | None = None) -> Self:
        """With the cutoff and the precision of these shortcuts, or of its own."""
        shortcuts = shortcuts or self.shortcuts
        if shortcuts.fermi_cutoff <= self.fermi_cutoff:
            return replace(self, shortcuts=shortcuts)
        return replace(self, fermi_cutoff=shortcuts.fermi_cutoff, tapered=True, shortcuts=shortcuts)

    def refined(self, duration: float, numbers: tuple[float, ...]) -> Self:
        """With half the steps and intervals, and sharper series. `numbers` came from this one."""
        return replace(
            self,
            # With a given step the last one takes up the rest, which must stay near a step.
            steps=round(2 * duration / self.step) if self.step else 2 * self.steps,
            step=self.step and self.step / 2,
            fork=2 * self.fork,
            evolution_cutoff=max(self.evolution_cutoff / 8, 1e-16),
            fermi_cutoff=max(self.fermi_cutoff / 8, 1e-12),
            longest_series=min(4 * self.longest_series, max(MOST_TERMS, self.longest_series)),
            damped_terms=min(4 * self.damped_terms, max(MOST_TERMS, self.damped_terms)),
            by_jumps=True,  # more steps would bring more rounding
            refinements=self.refinements + 1,
            coarser=numbers,
            shortcuts=Shortcuts(),
        )

    def terms_for(self, thermal_energy: float) -> float:
        return fermi_terms(self.bounds, _COOLING_MARGIN * thermal_energy, self.fermi_cutoff)

    def coldest_for(self, terms: int) -> float:
        """The lowest k T that an undamped series of this length resolves."""
        decay = np.log(1 / self.fermi_cutoff) / (terms - 4)
        return float(self.bounds.half_width * np.sinh(decay) / np.pi)

    def expansion(self, terms: float) -> Expansion:
        if terms > self.longest_series:
            return Expansion(self.bounds, self.damped_terms, damped=True)
        return Expansion(self.bounds, max(ceil(terms), 8), tapered=self.tapered)

    @property
    def blur(self) -> float:
        """The k T whose edge is as wide as that of a damped series."""
        return sqrt(3) * self.bounds.half_width / self.damped_terms

    def expansion_for(self, thermal_energy: float) -> Expansion:
        return self.expansion(self.terms_for(thermal_energy))


def bloch_energy(cell: Cell, light: Light) -> float:
    """e E d at the peak field: how fast the phases of the bonds that matter turn, and dipoles."""
    lengths, dipoles = np.linalg.norm(cell.bond_vectors, axis=1), cell.bonds.dipole
    weights = np.abs(cell.bonds.hopping * lengths) ** 2
    squared = np.average(lengths**2, weights=weights) if weights.any() else 0.0
    squared += 0 if dipoles is None else 4 * np.sum(np.abs(dipoles) ** 2, axis=1).max()
    return sqrt(light.squared_field.max() * squared)


def longest_step(bounds: Bounds, drive_energy: float, tolerance: float) -> float:
    """For the Magnus scheme, under a drive whose fastest part is `drive_energy`.

    Its error falls as the fourth power of the step, but only once h / step exceeds the band
    width plus a few photons: below that, the stepping itself drives transitions.
    """
    refinement = (tolerance / 1e-3) ** 0.25
    above_the_band = PLANCK / (BAND_WIDTH * bounds.half_width + _SIDEBANDS * drive_energy)
    within_the_drive = _RADIANS_A_STEP * HBAR / drive_energy
    return min(above_the_band * min(refinement, 1), within_the_drive * refinement)


def longest_span(rate: float, tolerance: float) -> float:
    """Between two relaxations: splitting them from the evolution errs by about (rate span)^2."""
    return _RELAXATION_TIMES_A_SPAN * sqrt(tolerance) / rate


def longest_span_for_series(bounds: Bounds, rate: float, phases: float, tolerance: float) -> float:
    """Relaxing in lumps moves a current by rate span / 2, or less if they resolve the band width.

    That must not show: with so many random `phases` in all, its noise is over 10 / sqrt(phases).
    """
    time = max(tolerance, 10 / sqrt(phases)) / rate
    return max(2 * time, sqrt(6 * time * HBAR / bounds.half_width))


def relaxation_counts(light: Light, longest: float, most: int, tolerance: float) -> np.ndarray:
    """The numbers of equal intervals, up to `most` and no longer than `longest`, that will do.

    Relaxing at intervals samples the field's power, so no multiple of that sampling frequency
    may fall where the power has weight. Long intervals also excite single levels that lie at
    such a multiple, so they stay within a fraction of the light's period.
    """
    power = light.squared_field
    length = fft.next_fast_len(4 * len(power))
    frequencies = fft.rfftfreq(length, light.times[1])
    # The square stands for the next order in the field.
    weight = np.abs(fft.rfft(power / power.sum(), length))
    weight += 0.1 * np.abs(fft.rfft(power**2 / np.sum(power**2), length))
    span = min(longest, _PERIODS_A_SPAN * sqrt(tolerance) * PLANCK / max(light.photon_energies))
    counts = np.arange(ceil(light.duration / span), most)
    aliased = sum(
        np.interp(multiple * counts / light.duration, frequencies, weight, right=0)
        for multiple in (1, 2, 3)
    )
    return np.append(counts[aliased < tolerance], most)


def evolution_cutoff(signal: float, bounds: Bounds, exponentials: int, tolerance: float) -> float:
    """Each truncation changes the whole band's energy, while the `signal` per site is tiny."""
    return float(np.clip(tolerance * signal / (bounds.half_width * exponentials), 1e-16, 1e-8))


def damped_terms(bounds: Bounds, scale: float, sites: int, relaxes: bool, tolerance: float) -> int:
    """Terms for a step at T = 0, whose broadening must be small beside the energy `scale`."""
    terms = np.pi * bounds.half_width / (_BLUR_OVER_SCALE * sqrt(tolerance) * scale)
    if sites <= FEW_LEVELS:
        # As many as take about a second, or fewer if every step may need them.
        terms = max(terms, min(1e9 / sites**2, 4096 if relaxes else np.inf))
    return ceil(np.clip(terms, 64, 1000 / sqrt(tolerance)))


def heated(thermal_energy: float, absorbed: Any, bounds: Bounds) -> Any:
    """A rough k T after absorbing an energy per site, with the heat capacity of a Dirac cone."""
    return np.cbrt(thermal_energy**3 + absorbed * bounds.half_width**2 / (2 * _CONE_ENERGY))


def warmth(thermal_energy: float, bounds: Bounds) -> float:
    """That heat capacity times k T, for one site and one spin."""
    return float(3 * _CONE_ENERGY * thermal_energy**3 / bounds.half_width**2)
