"""The sheet current at every step."""

from dataclasses import dataclass

import numpy as np

from ..dynamics.hamiltonian import Hamiltonian
from ..engines.rows import Operator
from ..quantity import Findings, Quantity
from ..units import AMPERE_PER_METRE
from .base import Measurement, Progress
from .estimates import error_from_scatter, with_error
from .evolution import TIME, Evolution, Gauge


def three_components(values: np.ndarray) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 3 - values.shape[-1])])


@dataclass(eq=False)
class Current(Measurement):
    """The dark twin's current is all noise, since equilibrium has none. So it is subtracted."""

    evolution: Evolution
    axes: int
    twin: Evolution | None = None

    def __post_init__(self) -> None:
        gauge = Gauge(self.axes, self.operators)
        self._columns = self.evolution.attach(gauge)
        if self.twin:
            self._dark_columns = self.twin.attach(gauge)

    def operators(self, hamiltonian: Hamiltonian, time: float) -> list[Operator]:
        return [hamiltonian.current(hamiltonian.at(time), axis) for axis in range(self.axes)]

    @property
    def dark(self) -> np.ndarray:
        assert self.twin
        return self.twin.record["each"][..., self._dark_columns]

    @property
    def each(self) -> np.ndarray:
        """[estimate][time][axis] where that is kept, or else only the mean of the estimates."""
        record = self.evolution.record
        if not self.evolution.detailed:
            return record["readings"][None, :, self._columns]
        return record["each"][..., self._columns] - (self.dark if self.twin else 0)

    def density(self, totals: np.ndarray) -> np.ndarray:
        """In A / m."""
        return self.evolution.system.spin / self.evolution.system.area / AMPERE_PER_METRE * totals

    def findings(self, progress: Progress) -> Findings:
        evolution, each = self.evolution, self.each
        if not (reached := evolution.times_reached(progress)):
            return {}
        scatter = each.std(axis=0) if self.twin else evolution.record["scatter"][:, self._columns]
        mean, error = (
            three_components(self.density(totals[:reached]))
            for totals in (each.mean(axis=0), error_from_scatter(evolution.system.trace, scatter))
        )
        current = Quantity(mean, "A/m", (TIME, "direction"))
        return with_error("series/current_A_per_m", current, "series/current_error_A_per_m", error)
