"""Fermi-Dirac states, and finding the one with a given number and energy (paper, Eqs. S10-S12)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .series import TAPER, Expansion, times_energy

NUMBER, ENERGY = 0, 1
"""The places of N = Tr rho and E = Tr(H rho) in an array of traces."""

_ROUNDING = 1e-14  # of a trace, relative to the number of sites
_NEWTON_STEPS = 8


class FermiDirac(NamedTuple):
    """A Fermi-Dirac distribution: k T and mu in eV. k T is negative for an inverted population."""

    thermal_energy: float
    chemical_potential: float

    def occupations(self, expansion: Expansion) -> np.ndarray:
        """f(e) = 1 / (1 + exp((e - mu) / k T)) at the expansion's energies."""
        return special.expit(
            (self.chemical_potential - expansion.energies) / self.width_in(expansion)
        )

    def slopes(self, expansion: Expansion) -> np.ndarray:
        """df / d(k T) and df / d(mu) at the expansion's energies, as (2, energies)."""
        width = self.width_in(expansion)
        reduced = (expansion.energies - self.chemical_potential) / width
        by_mu = special.expit(reduced) * special.expit(-reduced) / width
        return np.array([reduced * by_mu, by_mu])

    def width_in(self, expansion: Expansion) -> float:
        """k T, or the sharpest edge that the expansion can place."""
        size = max(abs(self.thermal_energy), expansion.sharpest_edge)
        return float(np.copysign(size, self.thermal_energy))

    def coefficients(self, expansion: Expansion) -> np.ndarray:
        """The Chebyshev coefficients of f."""
        return expansion.coefficients(self.occupations(expansion))


class Spectrum:
    """Number and energy of any distribution f(H), from one set of moments and no more products.

    `estimates` holds the moments Tr T_m(H), as (estimates, terms + 1). The traces are those of the
    truncated series itself, so a relaxation conserves them to rounding.
    """

    def __init__(self, expansion: Expansion, estimates: np.ndarray) -> None:
        self.expansion, self._estimates = expansion, estimates
        moments = estimates.mean(axis=0)
        self._sites = moments[0]
        self._weights = np.array(
            [expansion.weights(moments), expansion.weights(times_energy(moments, expansion.bounds))]
        )

    def traces(self, occupations: np.ndarray) -> np.ndarray:
        """N = Tr f(H) and E = Tr H f(H), from f at the expansion's energies."""
        return self._weights @ occupations

    def each_traces(self, occupations: np.ndarray) -> np.ndarray:
        """N and E for each estimate of the moments, as (estimates, 2)."""
        moments, coefficients = self._estimates, self.expansion.coefficients(occupations)
        both = moments[:, :-1], times_energy(moments, self.expansion.bounds)
        return np.column_stack([part @ coefficients for part in both])

    def jacobian(self, state: FermiDirac) -> np.ndarray:
        """d(N, E) / d(k T, mu), with N and E in the columns."""
        return state.slopes(self.expansion) @ self._weights.T

    def heat_scale(self, state: FermiDirac) -> float:
        """The heat capacity at a fixed number, times T, in eV for one site."""
        (number_by_kt, energy_by_kt), (number, energy) = self.jacobian(state)
        capacity = energy_by_kt - number_by_kt * energy / number if number else 0.0
        return float(abs(capacity * state.thermal_energy) / self._sites)

    def truncation_error(self, state: FermiDirac) -> float:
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

    def resolution(self, state: FermiDirac, cutoff: float) -> float:
        """About how far a series' `cutoff` moves k T, in eV, judged from the last moments.

        With one level alone near mu, the number fixes the energy, and k T can be anything.
        """
        half_width = self.expansion.bounds.half_width
        last = np.sqrt(np.mean(self._estimates.mean(axis=0)[-16:] ** 2))
        (number_by_kt, energy_by_kt), (number, energy) = self.jacobian(state)
        moved = max(cutoff * last, _ROUNDING * self._sites) * (
            abs(energy) + half_width * abs(number)
        )
        determinant = abs(number_by_kt * energy - energy_by_kt * number)
        return float(moved / determinant if moved < half_width * determinant else half_width)

    def inverse_jacobian(self, state: FermiDirac) -> np.ndarray:
        """d(k T, mu) / d(N, E), with k T and mu in the columns."""
        return np.linalg.pinv(self.jacobian(state))

    def with_number(self, number: float, guess: FermiDirac) -> FermiDirac:
        """The state at the temperature of `guess` that holds `number` electrons."""
        bounds = self.expansion.bounds
        width = guess.width_in(self.expansion)

        def excess(reduced: float) -> float:
            state = FermiDirac(width, bounds.centre + reduced * width)
            return (self.traces(state.occupations(self.expansion))[0] - number) / self._sites

        reach = bounds.half_width / abs(width) + 40
        start = (guess.chemical_potential - bounds.centre) / width
        reduced = _root_of_rising(excess, start, -reach, reach)
        return FermiDirac(guess.thermal_energy, bounds.centre + reduced * width)

    def with_traces(self, traces: np.ndarray, guess: FermiDirac, coldest: float) -> FermiDirac:
        """The state with this number and energy, but no colder than k T = `coldest`.

        Noise or rounding can put the energy below the ground state's. The number is always met.
        """
        half_width = self.expansion.bounds.half_width
        coldest = max(coldest, self.expansion.sharpest_edge)
        if near := self._near(traces, guess, coldest):
            return near

        def state(scaled_beta: float) -> FermiDirac:
            width = half_width / np.sinh(scaled_beta or 1e-12)
            return self.with_number(traces[0], FermiDirac(width, guess.chemical_potential))

        def deficit(scaled_beta: float) -> float:
            energy = self.traces(state(scaled_beta).occupations(self.expansion))[1]
            return (traces[1] - energy) / (self._sites * half_width)

        # The search is in arcsinh(half_width / k T), which runs smoothly through infinite T.
        limit = np.arcsinh(half_width / coldest)
        start = np.arcsinh(half_width / (guess.thermal_energy or coldest))
        return state(_root_of_rising(deficit, start, -limit, limit))

    def _near(self, traces: np.ndarray, state: FermiDirac, coldest: float) -> FermiDirac | None:
        """Solve by Newton's method if the answer is near `state`, as between two relaxations."""
        scales = self._sites * np.array([1, self.expansion.bounds.half_width])
        for _ in range(_NEWTON_STEPS):
            width, mu = state.thermal_energy, state.chemical_potential
            if abs(width) <= coldest:
                break
            missing = traces - self.traces(state.occupations(self.expansion))
            if np.all(np.abs(missing) <= _ROUNDING * scales):
                return state
            change = missing @ self.inverse_jacobian(state)
            if np.abs(change).max() > abs(width) / 2:
                break
            state = FermiDirac(width + change[0], mu + change[1])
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
