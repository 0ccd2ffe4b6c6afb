"""The occupation n(e, t), and the electrons and holes that it holds."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..chebyshev.bounds import Bounds
from ..chebyshev.density import spectral_density, weight_above
from ..chebyshev.series import Expansion, jackson_kernel
from ..results.quantity import Findings, Quantity, axis
from ..solver.shortcuts import product_cost
from ..units import CM2
from .base import Lab, Measurement, Progress, Shapes, Task
from .estimates import standard_error, with_error
from .snapshots import Snapshots
from .temperature import Temperature

_NO_STATES = 1e-3  # of the mean density of states
_AT_THE_BOUNDS = 0.1
_PRODUCTS_A_MOMENT = 1.15  # the sums make a product this much slower


def occupation(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies, n(e) = Tr[delta(H - e) rho] / Tr delta(H - e) (paper, Eq. 1), and the denominator.

    The arguments are moments of 1 and of rho. Where there are no states, n is set to zero.
    """
    energies, density = spectral_density(states, bounds)
    _, filled_density = spectral_density(filled, bounds)
    # Next to the bounds, the series' weight blows up what is only the tail of a distant level.
    sines = np.sqrt(1 - ((energies - bounds.centre) / bounds.half_width) ** 2)
    mean = states[..., :1] / (2 * bounds.half_width)
    exists = density * np.minimum(sines / _AT_THE_BOUNDS, 1) > _NO_STATES * mean
    ratio = np.divide(filled_density, density, out=np.zeros_like(density), where=exists)
    return energies, ratio, np.where(exists, density, 0)


def carriers(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds, neutrality: float
) -> tuple[np.ndarray, np.ndarray]:
    """Electrons above the neutrality energy, and holes below it (paper, Eqs. S11 and S12)."""
    empty = states - filled
    holes = empty[..., 0] - weight_above(empty, bounds, neutrality)
    return weight_above(filled, bounds, neutrality), holes


@dataclass(eq=False)
class Occupation(Measurement):
    snapshots: Snapshots
    moments: int
    temperature: Temperature

    sized_by = "output.snapshots or output.moments"

    def shapes(self) -> Shapes:
        count = len(self.snapshots)
        errors = {"occupation_errors": (count, 2, 2 * self.moments), "carrier_errors": (count, 2)}
        return {"moments": (count, 2, self.moments), **errors}

    def scratch_bytes(self) -> float:
        return 128 * self.snapshots.evolution.system.trace.estimates * self.moments

    def tasks(self) -> list[Task]:
        single = self.snapshots.evolution.numerics.shortcuts.single_series
        cost = _PRODUCTS_A_MOMENT * product_cost(single)
        return self.snapshots.tasks("SNAPSHOT", cost * self.moments, self._take)

    def _take(self, lab: Lab, index: int, time: float) -> None:
        system, bounds, record = self.snapshots.evolution.system, lab.numerics.bounds, self.record
        single = lab.numerics.shortcuts.single_series
        states, filled = lab.electrons(system).occupation_moments(time, self.moments, single)
        record["moments"][index] = means = states.mean(axis=0), filled.mean(axis=0)
        if system.relaxation.rate and time:
            filled = filled + self._hidden_moments(means[0], bounds)
        counts = np.column_stack(carriers(states, filled, bounds, system.neutrality))
        record["carrier_errors"][index] = standard_error(system.trace, counts)
        # The error of a ratio, to first order in those of its two parts.
        _, filling, density = occupation(*means, bounds)
        each, each_filled = (spectral_density(part, bounds)[1] for part in (states, filled))
        deviations = (each_filled - filling * each) / np.where(density, density, np.inf)
        record["occupation_errors"][index] = [
            standard_error(system.trace, part) for part in (deviations, each * (density > 0))
        ]

    def _hidden_moments(self, states: np.ndarray, bounds: Bounds) -> np.ndarray:
        """Of the scatter that relaxing toward common targets hides, for the error bars."""
        expansion = Expansion(bounds, self.moments)
        weights = expansion.weights(states * jackson_kernel(self.moments))
        hidden = self.temperature.hidden_scatter(expansion) * weights
        return fft.dct(hidden)[:, : self.moments] / 2

    def findings(self, progress: Progress) -> Findings:
        times = self.snapshots.times_taken(progress, "SNAPSHOT")
        if not len(times):
            return {}
        system, bounds = self.snapshots.evolution.system, self.snapshots.evolution.numerics.bounds
        states, filled = self.record["moments"][: len(times)].transpose(1, 0, 2)
        energies, filling, density = occupation(states, filled, bounds)
        spectra, series = ("occupation/time_fs", "occupation/energy_eV"), ("carriers/time_fs",)
        errors = self.record["occupation_errors"][: len(times)]
        found = {
            **axis(spectra[0], times, "fs"),
            **axis(spectra[1], energies, "eV"),
            **with_error(
                *("occupation/occupation", Quantity(filling, "1", spectra)),
                *("occupation/occupation_error", errors[:, 0]),
            ),
            **with_error(
                "occupation/density_per_eV",
                Quantity(density / progress.sites, "1/eV per site", spectra),
                *("occupation/density_error_per_eV", errors[:, 1] / progress.sites),
            ),
            **axis(series[0], times, "fs"),
        }
        per_cm2, counts = (
            system.spin * CM2 / system.area,
            carriers(states, filled, bounds, system.neutrality),
        )
        for column, name in enumerate(["carriers/electrons", "carriers/holes"]):
            mean = Quantity(per_cm2 * counts[column], "1/cm^2", series)
            error = per_cm2 * self.record["carrier_errors"][: len(times), column]
            found |= with_error(f"{name}_per_cm2", mean, f"{name}_error_per_cm2", error)
        return found
