"""The sheet current at every step."""

from dataclasses import dataclass

import numpy as np

from ..backend.engines.rows import Operator
from ..results.quantity import Findings, Quantity
from ..solver.hamiltonian import Hamiltonian
from ..units import AMPERE_PER_METRE
from .base import Measurement, Progress
from .estimates import error_from_scatter, with_error
from .evolution import TIME, Evolution, Gauge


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
        return [hamiltonian.current(time, along) for along in np.eye(self.axes, 3)]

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

    def completed(self, values: np.ndarray) -> np.ndarray:
        """With a z component of zero, where none was computed because none can flow."""
        missing = 3 - self.axes if self.evolution.system.sample.grid.cell.is_flat else 0
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])

    def findings(self, progress: Progress) -> Findings:
        evolution, each = self.evolution, self.each
        if not (reached := evolution.times_reached(progress)):
            return {}
        scatter = each.std(axis=0) if self.twin else evolution.record["scatter"][:, self._columns]
        mean, error = (
            self.completed(self.density(totals[:reached]))
            for totals in (each.mean(axis=0), error_from_scatter(evolution.system.trace, scatter))
        )
        current = Quantity(mean, "A/m", (TIME, "direction"))
        return with_error("series/current_A_per_m", current, "series/current_error_A_per_m", error)
