"""A user's own observables at every step."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..dynamics.hamiltonian import Hamiltonian
from ..dynamics.observables import Observable
from ..engines.rows import Operator
from ..quantity import Findings, Quantity
from .base import Measurement, Progress
from .evolution import Evolution, Gauge
from .work import TIME


@dataclass(eq=False)
class Observables(Measurement):
    evolution: Evolution
    named: Mapping[str, Observable]

    def __post_init__(self) -> None:
        self._columns = self.evolution.attach(Gauge(len(self.named), self._operators))

    def _operators(self, hamiltonian: Hamiltonian, time: float) -> list[Operator]:
        present = hamiltonian.at(time)
        return [part.operator(hamiltonian, present, time) for part in self.named.values()]

    def findings(self, progress: Progress) -> Findings:
        evolution = self.evolution
        reached = progress.completed(evolution.stepping)
        series = evolution.system.spin * evolution.record["readings"][:reached, self._columns]
        return {
            f"observables/{name}": Quantity(values, observable.units, (TIME,))
            for (name, observable), values in zip(self.named.items(), series.T, strict=True)
            if reached
        }
