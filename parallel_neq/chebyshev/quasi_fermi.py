"""Electrons and holes at one temperature with a chemical potential each, and how to find those.

A smooth step theta(E) at the neutrality energy tells the two apart. The electrons number
N_e = Tr[theta(H) rho], and the holes Tr[(1 - theta(H)) (1 - rho)].
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .bounds import Bounds
from .series import Expansion, times_energy, times_series
from .thermal import NUMBER, FermiDirac, Spectrum, root_of_rising

ELECTRONS = 2
"""The place of N_e in an array of traces, after N and E."""

MOMENTS = slice(3, None)
"""The places of the moments Tr[T_m(H) rho], which follow those three."""

_ROUNDS = 40  # of fitting the two chemical potentials in turn
_ENOUGH_FOR_A_TEMPERATURE = 30  # times the fewest carriers that can be counted


class QuasiFermi(NamedTuple):
    """F = theta f(k T, mu_e) + (1 - theta) f(k T, mu_h), with all three parameters in eV."""

    thermal_energy: float
    electron_chemical_potential: float
    hole_chemical_potential: float

    @property
    def chemical_potential(self) -> float:
        """The mean of the two, which in equilibrium is the only one."""
        return (self.electron_chemical_potential + self.hole_chemical_potential) / 2

    @property
    def bands(self) -> list[FermiDirac]:
        """The Fermi function above the step, and that below it."""
        return [FermiDirac(self.thermal_energy, mu) for mu in self[1:]]

    def occupations(self, expansion: Expansion) -> np.ndarray:
        """F at the expansion's energies."""
        upper, lower = (band.occupations(expansion) for band in self.bands)
        return lower + expansion.above * (upper - lower)

    def coefficients(self, expansion: Expansion) -> np.ndarray:
        """The Chebyshev coefficients of F."""
        return expansion.coefficients(self.occupations(expansion))

    def slopes(self, expansion: Expansion) -> np.ndarray:
        """The derivatives of F by its three parameters, as (3, energies)."""
        upper, lower = (band.slopes(expansion) for band in self.bands)
        upper, lower = expansion.above * upper, (1 - expansion.above) * lower
        return np.array([upper[0] + lower[0], upper[1], lower[1]])


ThermalState = FermiDirac | QuasiFermi


def band_traces(moments: np.ndarray, bounds: Bounds, theta: np.ndarray) -> np.ndarray:
    """N, E and N_e, followed by the `moments` that give them. `theta` is the series of the step."""
    energy = times_energy(moments[..., :2], bounds)
    electrons = moments[..., : len(theta)] @ theta
    return np.concatenate([moments[..., :1], energy, electrons[..., None], moments], axis=-1)


class BandSpectrum(Spectrum):
    """A `Spectrum` whose traces are (N, E, N_e), and for each estimate also the moments.

    `estimates` has terms + len(theta) moments, so that products with the step `theta` are exact.
    The `fewest` carriers that it can count are the series' `cutoff` times the number of sites.
    """

    def __init__(
        self, expansion: Expansion, estimates: np.ndarray, theta: np.ndarray, cutoff: float
    ) -> None:
        super().__init__(expansion, estimates)
        self._theta, self.fewest = theta, cutoff * self._sites
        electrons = expansion.weights(times_series(self.moments, theta))
        self._weights = np.vstack([self._weights, electrons])

    def each_traces(self, series: np.ndarray) -> np.ndarray:
        return self._traces_with(self._estimates, series)

    def all_traces(self, occupations: np.ndarray) -> np.ndarray:
        series = np.array([self.expansion.coefficients(values) for values in occupations])
        return self._traces_with(self.moments, series)

    def carriers(self, traces: np.ndarray) -> np.ndarray:
        """The number of electrons and that of holes, for a state with these traces."""
        states_below = (self._weights[NUMBER] - self._weights[ELECTRONS]).sum()
        return np.array([traces[ELECTRONS], states_below - traces[NUMBER] + traces[ELECTRONS]])

    def carriers_in_the_step(self, state: QuasiFermi) -> float:
        """About how many carriers a sharper step would count differently."""
        upper, lower = (band.occupations(self.expansion) for band in state.bands)
        above = self.expansion.above
        found = abs(self._weights[NUMBER] @ (above * (1 - above) * (upper - lower)))
        return float(max(found - self.fewest, 0))

    def has_states_at(self, per_eV: np.ndarray, thermal_energy: float) -> np.ndarray:
        return np.abs(per_eV * max(abs(thermal_energy), self.expansion.sharpest_edge)) > self.fewest

    def inverse_jacobian(self, state: ThermalState) -> np.ndarray:
        return self.inverse(self.jacobian(state), state.thermal_energy, has_temperature=True)

    def resolution(self, state: ThermalState, cutoff: float) -> float:
        traces = self.traces(state.occupations(self.expansion))
        if not self._has_enough_carriers(traces):
            return self.expansion.bounds.half_width
        scales = np.array([1, self.expansion.bounds.half_width, 1])[: len(state)]
        return float(self._ripple(cutoff) * scales @ np.abs(self.inverse_jacobian(state)[:, 0]))

    def with_traces(self, traces: np.ndarray, guess: Any, coldest: float) -> Any:
        """The state with these traces. With too few carriers, k T stays that of the `guess`."""
        if self._has_enough_carriers(traces):
            return super().with_traces(traces, guess, coldest)
        return self.with_number(traces, guess)

    def with_number(self, traces: np.ndarray, guess: Any) -> Any:
        """For a `QuasiFermi`, the state at its temperature with these electrons and these holes."""
        if isinstance(guess, FermiDirac):
            return super().with_number(traces, guess)
        wanted = self.carriers(traces)
        if wanted.min() < -self.fewest:  # by noise; adding pairs keeps the total number
            wanted -= wanted.min()
        state = guess
        for _ in range(_ROUNDS):  # the two are coupled only by the states within the step
            earlier = state
            for band in 0, 1:
                state = self._with_carriers(band, wanted[band], state)
            if np.abs(np.subtract(state, earlier)).max() <= 1e-11 * abs(state.thermal_energy):
                break
        return state

    def _with_carriers(self, band: int, wanted: float, state: QuasiFermi) -> QuasiFermi:
        """Move one chemical potential, so that the electrons (0) or the holes (1) are `wanted`."""
        expansion, bounds, sign = self.expansion, self.expansion.bounds, (1, -1)[band]
        own, other = state.bands[::sign]
        width, share = own.width_in(expansion), (expansion.above, 1 - expansion.above)[band]
        weights = self._weights[NUMBER] * band + sign * self._weights[ELECTRONS]
        # A hole is an electron with the signs of E and mu reversed.
        rest = weights @ ((1 - share) * (band + sign * other.occupations(expansion)))
        weights, energies = weights * share, sign * (expansion.energies - bounds.centre) / width

        def carriers(reduced: float) -> float:
            return rest + weights @ special.expit(reduced - energies)

        start = sign * (own.chemical_potential - bounds.centre) / width
        if max(wanted, carriers(start)) < self.fewest:
            return state
        wanted, reach = max(wanted, self.fewest / 2), bounds.half_width / abs(width) + 40
        found = root_of_rising(lambda x: (carriers(x) - wanted) / self._sites, start, -reach, reach)
        return state._replace(**{state._fields[1 + band]: bounds.centre + sign * found * width})

    def _has_enough_carriers(self, traces: np.ndarray) -> bool:
        """Whether a state with these traces has enough carriers to define a temperature."""
        return bool(self.carriers(traces).sum() > _ENOUGH_FOR_A_TEMPERATURE * self.fewest)

    def _traces_with(self, moments: np.ndarray, series: np.ndarray) -> np.ndarray:
        filled = times_series(moments, series)[..., : len(self._theta)]
        return band_traces(filled, self.expansion.bounds, self._theta)
