"""The chemical potential that gives a sample a stated number of electrons."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..chebyshev.bounds import Bounds
from ..chebyshev.density import step_coefficients
from ..chebyshev.series import Expansion, fermi_terms
from ..errors import InputError
from .thermal import Thermal

_CUTOFF = 1e-8  # of the series, and so of the share of the states that it can count
_MOST_TERMS = 2**15
_SIGMAS = 3


@dataclass(frozen=True)
class Doping:
    """A share of the states, or a number of electrons beyond those below `neutrality`."""

    filling: float = 0.0
    carriers: float = 0.0
    neutrality: float | None = None

    @staticmethod
    def expansion(bounds: Bounds, thermal_energy: float) -> Expansion:
        terms = fermi_terms(bounds, thermal_energy, _CUTOFF)
        return Expansion(bounds, int(min(terms + 8, _MOST_TERMS)), damped=terms > _MOST_TERMS)

    def level(
        self, expansion: Expansion, moments: np.ndarray, thermal_energy: float, vectors: float
    ) -> tuple[float, float]:
        """It and its standard error, from moments over so many random vectors; inf if exact.

        In a gap the slightest noise would carry it to a band's edge. So it is the middle of the
        levels that the count allows.
        """
        weights, sites, bounds = expansion.weights(moments), moments[0], expansion.bounds
        neutral = self._neutral(expansion)
        reach = bounds.half_width + 40 * thermal_energy
        ends = bounds.centre - reach, bounds.centre + reach

        def counted(level: float) -> np.ndarray:
            return Thermal(thermal_energy, level).occupations(expansion) - neutral

        def level_for(count: float) -> float:
            if not weights @ counted(ends[0]) < count < weights @ counted(ends[1]):
                raise InputError(
                    "electrons: the filling or carrier density leaves the bands full or empty, "
                    "within the noise. Change it, or give chemical_potential_eV."
                )
            return optimize.brentq(lambda level: weights @ counted(level) - count, *ends)

        wanted = self.filling * sites + self.carriers
        shares = counted(level_for(wanted))
        # A random-phase vector's variance is the sum of the squares off the diagonal.
        variance = max(weights @ shares**2 - wanted**2 / sites, 0) / vectors
        slack = max(_SIGMAS * np.sqrt(variance), _CUTOFF * sites)
        low, high = level_for(wanted - slack), level_for(wanted + slack)
        return (low + high) / 2, (high - low) / (2 * _SIGMAS) * bool(variance)

    def _neutral(self, expansion: Expansion) -> np.ndarray | float:
        """A step as sharp as the series allows with no ripple."""
        if self.neutrality is None:
            return 0.0
        step = step_coefficients(expansion.bounds, self.neutrality, expansion.terms)
        return 1 - expansion.values(step)
