"""The work of the field, the energy gained, and the absorption."""

from dataclasses import dataclass

import numpy as np

from ..dynamics import noise
from ..quantity import Findings, Quantity, axis
from .base import Lab, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks
from .estimates import estimated
from .evolution import Evolution

TIME = "series/time_fs"


@dataclass(eq=False)
class Work(Measurement):
    evolution: Evolution
    controlled: bool  # by the control variate

    def shapes(self) -> Shapes:
        return {"control": (self.evolution.system.trace.estimates,)}

    def tasks(self) -> Tasks:
        if self.controlled:
            evolution, products = self.evolution, self._terms / 2
            first, last = Stage("reference", early=True), [evolution.timeline.steps]
            yield Task(first, "REFERENCE", Moment.PREPARE, [0], products, self._refer)
            yield Task(evolution.stage, "CONTROL", Moment.LAST, last, products, self._control)

    @property
    def _terms(self) -> int:
        numerics, initial = self.evolution.numerics, self.evolution.system.initial
        return min(numerics.expansion_for(initial.thermal_energy).terms, noise.MOST_TERMS)

    def _variate(self, lab: Lab) -> noise.ControlVariate:
        system = self.evolution.system
        return noise.ControlVariate(lab.hamiltonian(system), system.initial, self._terms)

    def _refer(self, lab: Lab, _: int) -> None:
        lab.engine.fill(lab.states[0])
        self.record["control"] = -self._variate(lab).reference(lab.states[0])

    def _control(self, lab: Lab, step: int) -> None:
        time = self.evolution.timeline.times[step]
        self.record["control"] += self._variate(lab).value(time, lab.states[0])

    def findings(self, progress: Progress) -> Findings:
        system = self.evolution.system
        return {
            "area_angstrom2": Quantity(system.area, "angstrom^2"),
            "incident_energy_eV": Quantity(system.incident_energy, "eV"),
            **self._series(progress.completed(self.evolution.stepping)),
            **(self._totals() if progress.finished else {}),
        }

    def _series(self, reached: int) -> Findings:
        if not reached:
            return {}
        system, record = self.evolution.system, self.evolution.record
        times, along = self.evolution.timeline.times[:reached], (TIME, "direction")
        electrons, work, heat = (
            system.spin * record[f"{name}_series"][:reached] for name in ("number", "work", "heat")
        )
        return axis(TIME, times, "fs") | {
            "series/vector_potential_V_fs_per_angstrom": Quantity(
                system.light.vector_potential(times), "V fs/angstrom", along
            ),
            "series/electric_field_V_per_angstrom": Quantity(
                system.light.electric_field(times), "V/angstrom", along
            ),
            "series/electrons": Quantity(electrons, "1", (TIME,)),
            "series/work_eV": Quantity(work, "eV", (TIME,)),
            "series/energy_gain_eV": Quantity(work + np.where(times > 0, heat, 0), "eV", (TIME,)),
        }

    def _totals(self) -> Findings:
        system, record = self.evolution.system, self.evolution.record
        work = system.spin * (record["work"] - self.record["control"])
        found = {
            "work_eV": Quantity(work.mean(), "eV"),
            "energy_gain_eV": Quantity(work.mean() + system.spin * record["heat_series"][-1], "eV"),
        }
        if system.incident_energy:
            absorption = work / system.incident_energy
            found |= estimated(
                system.trace, "absorption", "absorption_error", Quantity(absorption, "1")
            )
            found["absorption_by_realization"] = Quantity(absorption, "1", ("realization",))
        return found
