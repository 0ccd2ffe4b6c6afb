"""Fermi-Dirac states, and finding the one with a given number and energy (paper, Eqs. S10-S12)."""

from collections.abc import Callable
from typing import Any, NamedTuple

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

    `estimates` holds the moments Tr T_m(H), as (estimates, terms + 1), with a row for each
    independent estimate, such as one random vector's. The traces are those of the truncated series
    itself, so a relaxation conserves them to rounding. A `state` is a `FermiDirac`, or for a
    subclass a similar tuple with one parameter for each trace.
    """

    def __init__(self, expansion: Expansion, estimates: np.ndarray) -> None:
        self.expansion, self._estimates = expansion, estimates
        self.moments = moments = estimates.mean(axis=0)
        self._sites = moments[0]
        self._weights = np.array(
            [expansion.weights(moments), expansion.weights(times_energy(moments, expansion.bounds))]
        )

    @property
    def traces_fitted(self) -> int:
        """How many `traces` there are."""
        return len(self._weights)

    def traces(self, occupations: np.ndarray) -> np.ndarray:
        """N = Tr f(H) and E = Tr H f(H), from f at the expansion's energies along the last axis."""
        return occupations @ self._weights.T

    def each_traces(self, series: np.ndarray) -> np.ndarray:
        """All traces for each estimate of the moments, from the Chebyshev coefficients of f."""
        moments = self._estimates[:, : len(series) + 1]
        both = moments[:, :-1], times_energy(moments, self.expansion.bounds)
        return np.column_stack([part @ series for part in both])

    def all_traces(self, occupations: np.ndarray) -> np.ndarray:
        """The mean of `each_traces`, for each row of `occupations`."""
        return self.traces(occupations)

    def jacobian(self, state: Any) -> np.ndarray:
        """d(N, E) / d(k T, mu), with N and E in the columns."""
        return self.traces(state.slopes(self.expansion))[:, : len(state)]

    def has_states_at(self, per_eV: np.ndarray, thermal_energy: float) -> np.ndarray:
        """Whether a chemical potential with this dN / d(mu) lies near any states."""
        return np.abs(per_eV) > 1

    def inverse(
        self, jacobian: np.ndarray, thermal_energy: float, has_temperature: bool
    ) -> np.ndarray:
        """The inverse of d(traces) / d(parameters). A parameter that moves no carriers stays put.

        The parameters are chemical potentials, after k T if that is one of them.
        """
        moves = self.has_states_at(jacobian[has_temperature:, NUMBER], thermal_energy)
        moves = np.append([moves.any()] * has_temperature, moves).astype(bool)
        scales = moves / np.where(moves, np.abs(jacobian).max(axis=1), 1)
        return np.linalg.pinv(scales[:, None] * jacobian) * scales

    def heat_scale(self, state: Any) -> float:
        """The heat capacity at a fixed number, times T, in eV for one site."""
        (number_by_kt, energy_by_kt), (number, energy) = self.jacobian(state)
        capacity = energy_by_kt - number_by_kt * energy / number if number else 0.0
        return float(abs(capacity * state.thermal_energy) / self._sites)

    def truncation_error(self, state: Any) -> float:
        """About the heat that the terms beyond a tapered series would have added, for one site.

        The pole at mu + i pi k T makes their coefficients 4 gamma exp(-gamma m + i theta m). Their
        moments are not known, but resemble those of the series' last part.
        """
        bounds, moments = self.expansion.bounds, self.moments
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

    def resolution(self, state: Any, cutoff: float) -> float:
        """About how far a series' `cutoff` moves k T, in eV, judged from the last moments.

        With one level alone near mu, the number fixes the energy, and k T can be anything.
        """
        half_width = self.expansion.bounds.half_width
        (number_by_kt, energy_by_kt), (number, energy) = self.jacobian(state)
        moved = self._ripple(cutoff) * (abs(energy) + half_width * abs(number))
        determinant = abs(number_by_kt * energy - energy_by_kt * number)
        return float(moved / determinant if moved < half_width * determinant else half_width)

    def _ripple(self, cutoff: float) -> float:
        """About the number of electrons that a series with this cutoff gets wrong."""
        last = np.sqrt(np.mean(self.moments[-16:] ** 2))
        return max(cutoff * last, _ROUNDING * self._sites)

    def inverse_jacobian(self, state: Any) -> np.ndarray:
        """d(k T, mu) / d(N, E), with k T and mu in the columns."""
        return np.linalg.pinv(self.jacobian(state))

    def with_number(self, traces: np.ndarray, guess: Any) -> Any:
        """The state at the temperature of `guess` that has the number of these traces."""
        bounds, number = self.expansion.bounds, traces[NUMBER]
        width = guess.width_in(self.expansion)

        def excess(reduced: float) -> float:
            state = FermiDirac(width, bounds.centre + reduced * width)
            return (self.traces(state.occupations(self.expansion))[NUMBER] - number) / self._sites

        reach = bounds.half_width / abs(width) + 40
        start = (guess.chemical_potential - bounds.centre) / width
        reduced = root_of_rising(excess, start, -reach, reach)
        return FermiDirac(guess.thermal_energy, bounds.centre + reduced * width)

    def with_traces(self, traces: np.ndarray, guess: Any, coldest: float) -> Any:
        """The state with this number and energy, but no colder than k T = `coldest`.

        Noise or rounding can put the energy below the ground state's. The number is always met.
        """
        half_width = self.expansion.bounds.half_width
        coldest = max(coldest, self.expansion.sharpest_edge)
        if near := self._near(traces, guess, coldest):
            return near

        def state(scaled_beta: float) -> Any:
            width = half_width / np.sinh(scaled_beta or 1e-12)
            return self.with_number(traces, guess._replace(thermal_energy=width))

        def deficit(scaled_beta: float) -> float:
            energy = self.traces(state(scaled_beta).occupations(self.expansion))[ENERGY]
            return (traces[ENERGY] - energy) / (self._sites * half_width)

        # The search is in arcsinh(half_width / k T), which runs smoothly through infinite T.
        limit = np.arcsinh(half_width / coldest)
        start = np.arcsinh(half_width / (guess.thermal_energy or coldest))
        return state(root_of_rising(deficit, start, -limit, limit))

    def _near(self, traces: np.ndarray, state: Any, coldest: float) -> Any:
        """Solve by Newton's method if the answer is near `state`, as between two relaxations."""
        scales = self._sites * np.array([1, self.expansion.bounds.half_width, 1])[: len(state)]
        for _ in range(_NEWTON_STEPS):
            if (width := abs(state.thermal_energy)) <= coldest:
                break
            missing = (traces - self.traces(state.occupations(self.expansion)))[: len(state)]
            if np.all(np.abs(missing) <= _ROUNDING * scales):
                return state
            change = missing @ self.inverse_jacobian(state)
            if np.abs(change).max() > width / 2:
                break
            state = state._make(np.add(state, change))
        return None


def root_of_rising(
    function: Callable[[float], float], guess: float, low: float, high: float
) -> float:
    """A rising function's root nearest to `guess`, or else the end of [low, high] nearest to it.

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
