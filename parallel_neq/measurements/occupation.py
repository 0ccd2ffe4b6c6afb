"""The occupation n(e, t), and the electrons and holes that it holds."""

from dataclasses import dataclass

import numpy as np

from ..chebyshev.bounds import Bounds
from ..chebyshev.density import spectral_density, weight_above
from ..quantity import Findings, Quantity, axis
from ..units import CM2
from .base import Lab, Measurement, Progress, Shapes, Task
from .snapshots import Snapshots

_NO_STATES = 1e-3  # of the mean density of states
_PRODUCTS_A_MOMENT = 1.15  # the sums make a product this much slower


def occupation(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies, n(e) = Tr[delta(H - e) rho] / Tr delta(H - e) (paper, Eq. 1), and the denominator.

    The arguments are moments of 1 and of rho. Where there are no states, n is set to zero.
    """
    energies, density = spectral_density(states, bounds)
    _, filled_density = spectral_density(filled, bounds)
    exists = density > _NO_STATES * states[..., :1] / (2 * bounds.half_width)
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

    def shapes(self) -> Shapes:
        return {"moments": (len(self.snapshots), 2, self.moments)}

    def scratch_bytes(self) -> float:
        return 64 * self.snapshots.evolution.system.trace.estimates * self.moments

    def tasks(self) -> list[Task]:
        return self.snapshots.tasks("SNAPSHOT", _PRODUCTS_A_MOMENT * self.moments, self._take)

    def _take(self, lab: Lab, index: int, time: float) -> None:
        electrons = lab.electrons(self.snapshots.evolution.system)
        both = electrons.occupation_moments(time, self.moments)
        self.record["moments"][index] = np.mean(both, axis=1)

    def findings(self, progress: Progress) -> Findings:
        times = self.snapshots.times_taken(progress, self.tasks())
        if not len(times):
            return {}
        system, bounds = self.snapshots.evolution.system, self.snapshots.evolution.numerics.bounds
        states, filled = self.record["moments"][: len(times)].transpose(1, 0, 2)
        energies, filling, density = occupation(states, filled, bounds)
        electrons, holes = carriers(states, filled, bounds, system.neutrality)
        per_cm2 = system.spin * CM2 / system.area
        spectra, series = ("occupation/time_fs", "occupation/energy_eV"), ("carriers/time_fs",)
        return {
            **axis(spectra[0], times, "fs"),
            **axis(spectra[1], energies, "eV"),
            "occupation/occupation": Quantity(filling, "1", spectra),
            "occupation/density_per_eV": Quantity(
                density / progress.sites, "1/eV per site", spectra
            ),
            **axis(series[0], times, "fs"),
            "carriers/electrons_per_cm2": Quantity(electrons * per_cm2, "1/cm^2", series),
            "carriers/holes_per_cm2": Quantity(holes * per_cm2, "1/cm^2", series),
        }
