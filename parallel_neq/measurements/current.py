"""The sheet current at every step."""

from dataclasses import dataclass

import numpy as np

from ..dynamics.hamiltonian import Hamiltonian
from ..engines.rows import Operator
from ..quantity import Findings, Quantity
from ..units import AMPERE_PER_METRE
from .base import Measurement, Progress
from .estimates import error_from_scatter
from .evolution import Evolution, Gauge
from .work import TIME


@dataclass(eq=False)
class Current(Measurement):
    evolution: Evolution
    axes: int

    def __post_init__(self) -> None:
        self._columns = self.evolution.attach(Gauge(self.axes, self._operators))

    def _operators(self, hamiltonian: Hamiltonian, time: float) -> list[Operator]:
        return [hamiltonian.current(hamiltonian.at(time), axis) for axis in range(self.axes)]

    def density(self, name: str = "readings") -> np.ndarray:
        """In A / m, with three components."""
        system = self.evolution.system
        total = system.spin * self.evolution.record[name][:, self._columns]
        return np.pad(total, ((0, 0), (0, 3 - self.axes))) / system.area / AMPERE_PER_METRE

    def findings(self, progress: Progress) -> Findings:
        reached, trace = progress.completed(self.evolution.stepping), self.evolution.system.trace
        if not reached:
            return {}
        along = TIME, "direction"
        found = {"series/current_A_per_m": Quantity(self.density()[:reached], "A/m", along)}
        if trace.estimates > 1:
            error = error_from_scatter(trace, self.density("scatter")[:reached])
            found["series/current_error_A_per_m"] = Quantity(error, "A/m", along)
        return found
