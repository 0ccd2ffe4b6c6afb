"""A user's own observables at every step."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..backend.engines.rows import Operator
from ..results.quantity import Findings, Quantity
from ..solver.hamiltonian import Hamiltonian
from ..solver.observables import Observable
from .base import Lab, LongTask, Measurement, Moment, Progress, Shapes, Tasks
from .estimates import error_from_scatter, with_error
from .evolution import READING_PRODUCTS, TIME, Evolution, Gauge


@dataclass(eq=False)
class Observables(Measurement):
    """With a dark twin, its reading is replaced by that of the initial vectors.

    Both estimate the equilibrium's value, but the second does not fluctuate in time. So its noise
    is an offset, which the change of a fixed operator is free of.
    """

    evolution: Evolution
    named: Mapping[str, Observable]
    twin: Evolution | None = None

    sized_by = Evolution.sized_by

    def __post_init__(self) -> None:
        gauge = Gauge(len(self.named), self._operators)
        self._columns = self.evolution.attach(gauge)
        if self.twin:
            self._dark_columns = self.twin.attach(gauge)

    def _operators(self, hamiltonian: Hamiltonian, time: float) -> list[Operator]:
        present = hamiltonian.at(time)
        return [part.operator(hamiltonian, present, time) for part in self.named.values()]

    def shapes(self) -> Shapes:
        estimates, times = self.evolution.system.trace.estimates, self.evolution.timeline.times
        return {"initial": (estimates, len(times), len(self.named))} if self.twin else {}

    def tasks(self) -> Tasks:
        if twin := self.twin:
            count, moment = len(twin.timeline.times), Moment.AFTER_RELAXING
            yield LongTask(
                twin.stage, "OBSERVE", count, self._observe, moment, [0], READING_PRODUCTS
            )

    def _observe(self, lab: Lab, done: int, most: int) -> int:
        assert self.twin
        electrons, times = lab.electrons(self.twin.system), self.twin.timeline.times
        for step in range(done, min(done + most, len(times))):
            operators = self._operators(electrons.hamiltonian, times[step])
            if self.twin.system.is_real:  # then the imaginary part is only noise
                operators = [replace(o, hoppings=o.hoppings.real + 0j) for o in operators]
            self.record["initial"][:, step] = electrons.measure(operators)[:, 1:]
        return step + 1

    def findings(self, progress: Progress) -> Findings:
        evolution, system = self.evolution, self.evolution.system
        if not (reached := evolution.times_reached(progress)):
            return {}
        found: Findings = {}
        own: Findings = {}
        for suffix, pair in self._means_and_scatters().items():
            means, scatters = (system.spin * part[:reached].T for part in pair)
            for index, (name, observable) in enumerate(self.named.items()):
                name, error = (
                    f"observables/{name}{suffix}",
                    error_from_scatter(system.trace, scatters[index]),
                )
                values = Quantity(means[index], observable.units, (TIME,))
                found |= with_error(name, values, f"{name}_error", error)
                own |= {} if suffix else {name: values}
        return found | own  # a user's name may look like one that is derived from another

    def _means_and_scatters(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """As [time][observable], by the ending of their names."""
        record = self.evolution.record
        if not self.evolution.detailed:
            return {"": (record["readings"][:, self._columns], record["scatter"][:, self._columns])}
        each = record["each"][..., self._columns]
        if self.twin:
            each = each - self.twin.record["each"][..., self._dark_columns] + self.record["initial"]
        both = {"": each, "_change": each - each[:, :1]}
        return {suffix: (part.mean(axis=0), part.std(axis=0)) for suffix, part in both.items()}
