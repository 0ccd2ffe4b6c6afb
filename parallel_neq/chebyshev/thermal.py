"""Fermi-Dirac states, and finding the one with a given number and energy (paper, Eqs. S10-S12)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from .series import TAPER, Expansion, times_energy

_ROUNDING = 1e-14  # of a trace, relative to the number of sites
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Thermal:
    """A Fermi-Dirac distribution. k T is negative for an inverted population."""

    thermal_energy: float
    chemical_potential: float

    def occupations(self, expansion: Expansion) -> np.ndarray:
        """f(e) = 1 / (1 + exp((e - mu) / k T)) at the expansion's energies."""
        return special.expit(
            (self.chemical_potential - expansion.energies) / self.width_in(expansion)
        )

    def slopes(self, expansion: Expansion) -> np.ndarray:
        """df / d(k T) and df / d(mu) there."""
        width = self.width_in(expansion)
        reduced = (expansion.energies - self.chemical_potential) / width
        by_level = special.expit(reduced) * special.expit(-reduced) / width
        return np.array([reduced * by_level, by_level])

    def width_in(self, expansion: Expansion) -> float:
        """k T, or the sharpest edge that the expansion can place."""
        size = max(abs(self.thermal_energy), expansion.sharpest_edge)
        return float(np.copysign(size, self.thermal_energy))

    def coefficients(self, expansion: Expansion) -> np.ndarray:
        return expansion.coefficients(self.occupations(expansion))


class Spectrum:
    """Number and energy of any distribution f(H), from one set of moments and no more products.

    They are those of the truncated series itself, so a relaxation step conserves them exactly.
    """

    def __init__(self, expansion: Expansion, estimates: np.ndarray) -> None:
        self.expansion, self._estimates = expansion, estimates
        moments = estimates.mean(axis=0)
        self._sites = moments[0]
        self._weights = np.array(
            [expansion.weights(moments), expansion.weights(times_energy(moments, expansion.bounds))]
        )

    def content(self, occupations: np.ndarray) -> np.ndarray:
        """Tr f(H) and Tr H f(H)."""
        return self._weights @ occupations

    def contents(self, occupations: np.ndarray) -> np.ndarray:
        """The same for each estimate of the moments."""
        moments, coefficients = self._estimates, self.expansion.coefficients(occupations)
        both = moments[:, :-1], times_energy(moments, self.expansion.bounds)
        return np.column_stack([part @ coefficients for part in both])

    def stiffness(self, state: Thermal) -> np.ndarray:
        """How number and energy, the columns, change with k T and with mu, the rows."""
        return state.slopes(self.expansion) @ self._weights.T

    def warmth(self, state: Thermal) -> float:
        """The heat capacity at a fixed number, times k T, for one site."""
        (number_by_heat, energy_by_heat), (number, energy) = self.stiffness(state)
        capacity = energy_by_heat - number_by_heat * energy / number if number else 0.0
        return float(abs(capacity * state.thermal_energy) / self._sites)

    def truncation(self, state: Thermal) -> float:
        """About the heat that the terms beyond a tapered series would have added, for one site.

        The pole at mu + i pi k T makes their coefficients 4 gamma exp(-gamma m + i theta m). Their
        moments are not known, but resemble those of the series' last part.
        """
        bounds, moments = self.expansion.bounds, self._estimates.mean(axis=0)
        height = np.pi * abs(state.thermal_energy)
        angle = np.arccos(
            (state.chemical_potential - bounds.centre + 1j * height) / bounds.half_width
        )
        decay, terms = abs(angle.imag), self.expansion.terms
        pattern = np.exp((1j * angle.real - decay) * np.arange(terms // 2))
        ends = terms - terms * np.arange(4) // 8
        sums = [pattern @ moments[end - len(pattern) : end][::-1] for end in ends]
        first = 4 * decay * np.exp(-decay * terms * (1 - TAPER / 2))
        return float(height * first * np.sqrt(np.mean(np.abs(sums) ** 2) / 2) / self._sites)

    def resolution(self, state: Thermal, cutoff: float) -> float:
        """About how far a series' `cutoff` moves k T: it meets the last moments.

        With one level alone near mu, the number fixes the energy, and k T can be anything.
        """
        half_width = self.expansion.bounds.half_width
        last = np.sqrt(np.mean(self._estimates.mean(axis=0)[-16:] ** 2))
        (number_by_heat, energy_by_heat), (number, energy) = self.stiffness(state)
        moved = max(cutoff * last, _ROUNDING * self._sites) * (
            abs(energy) + half_width * abs(number)
        )
        determinant = abs(number_by_heat * energy - energy_by_heat * number)
        return float(moved / determinant if moved < half_width * determinant else half_width)

    def softness(self, state: Thermal) -> np.ndarray:
        """The inverse: how k T and mu, the columns, change with the number and with the energy."""
        return np.linalg.pinv(self.stiffness(state))

    def with_number(self, number: float, guess: Thermal) -> Thermal:
        """The state at the temperature of `guess` that holds `number` electrons."""
        bounds = self.expansion.bounds
        width = guess.width_in(self.expansion)

        def excess(reduced: float) -> float:
            state = Thermal(width, bounds.centre + reduced * width)
            return (self.content(state.occupations(self.expansion))[0] - number) / self._sites

        reach = bounds.half_width / abs(width) + 40
        start = (guess.chemical_potential - bounds.centre) / width
        reduced = _root_of_rising(excess, start, -reach, reach)
        return Thermal(guess.thermal_energy, bounds.centre + reduced * width)

    def with_content(self, content: np.ndarray, guess: Thermal, coldest: float) -> Thermal:
        """The state with this number and energy, but no colder than k T = `coldest`.

        Noise or rounding can put the energy below the ground state's. The number is always met.
        """
        half_width = self.expansion.bounds.half_width
        coldest = max(coldest, self.expansion.sharpest_edge)
        if near := self._near(content, guess, coldest):
            return near

        def state(coldness: float) -> Thermal:
            width = half_width / np.sinh(coldness or 1e-12)
            return self.with_number(content[0], Thermal(width, guess.chemical_potential))

        def deficit(coldness: float) -> float:
            energy = self.content(state(coldness).occupations(self.expansion))[1]
            return (content[1] - energy) / (self._sites * half_width)

        # Coldness runs smoothly through infinite temperature, and is logarithmic elsewhere.
        limit = np.arcsinh(half_width / coldest)
        start = np.arcsinh(half_width / (guess.thermal_energy or coldest))
        return state(_root_of_rising(deficit, start, -limit, limit))

    def _near(self, content: np.ndarray, state: Thermal, coldest: float) -> Thermal | None:
        """By Newton's method, if that stays near `state`: as from one relaxation to the next."""
        scales = self._sites * np.array([1, self.expansion.bounds.half_width])
        for _ in range(_NEWTON_STEPS):
            width, level = state.thermal_energy, state.chemical_potential
            if abs(width) <= coldest:
                break
            missing = content - self.content(state.occupations(self.expansion))
            if np.all(np.abs(missing) <= _ROUNDING * scales):
                return state
            change = missing @ self.softness(state)
            if np.abs(change).max() > abs(width) / 2:
                break
            state = Thermal(width + change[0], level + change[1])
        return None


def _root_of_rising(
    function: Callable[[float], float], guess: float, low: float, high: float
) -> float:
    """The root nearest to `guess`, or else the end of [low, high] where it would lie.

    In a gap the function is flat to rounding, so the search stays local and stops early.
    """
    here, stride = min(max(guess, low), high), 0.05
    value = function(here)
    while abs(value) > _ROUNDING:
        there = min(max(here - np.copysign(stride, value), low), high)
        if there == here:
            break
        next_value = function(there)
        if next_value * value < 0:
            return float(optimize.brentq(function, here, there, xtol=1e-13, disp=False))
        here, value, stride = there, next_value, 3 * stride
    return float(here)
