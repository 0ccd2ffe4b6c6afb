"""The work of the field, the energy gained, and the absorption."""

from dataclasses import dataclass

import numpy as np

from ..dynamics import noise
from ..quantity import Findings, Quantity, axis
from .base import Lab, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks
from .estimates import error_from_scatter, estimated, with_error
from .evolution import TIME, Evolution
from .quiet_work import QuietWork
from .temperature import QuietTemperature


@dataclass(eq=False)
class Work(Measurement):
    evolution: Evolution
    controlled: bool  # by the control variate
    quiet: QuietWork | None = None  # takes that one's place
    thermometer: QuietTemperature | None = None

    def shapes(self) -> Shapes:
        return {"control": (self.evolution.system.trace.estimates,)}

    def tasks(self) -> Tasks:
        if self.controlled and not self.quiet:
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
        system, heat = self.evolution.system, self.evolution.record["heat_series"]
        if self.thermometer and progress.finished:
            heat = self.thermometer.heat_series()
        lit = {
            "area_angstrom2": Quantity(system.area, "angstrom^2"),
            "incident_energy_eV": Quantity(system.incident_energy, "eV"),
        }
        return {
            **(lit if system.has_area else {}),
            **self._series(self.evolution.times_reached(progress), heat),
            **(self._totals(heat[-1]) if progress.finished else {}),
        }

    def _series(self, reached: int, heat: np.ndarray) -> Findings:
        if not reached:
            return {}
        system, record = self.evolution.system, self.evolution.record
        times, along = self.evolution.timeline.times[:reached], (TIME, "direction")
        work, scatter = record["work_series"], record["work_scatter_series"]
        if self.quiet:
            each = self.quiet.each()
            work, scatter = each.mean(axis=0), each.std(axis=0)
        electrons, work, error, heat = (
            system.spin * series[:reached]
            for series in (
                record["number_series"],
                work,
                error_from_scatter(system.trace, scatter),
                heat,
            )
        )
        return axis(TIME, times, "fs") | {
            "series/vector_potential_V_fs_per_angstrom": Quantity(
                system.light.vector_potential(times), "V fs/angstrom", along
            ),
            "series/electric_field_V_per_angstrom": Quantity(
                system.light.electric_field(times), "V/angstrom", along
            ),
            "series/electrons": Quantity(electrons, "1", (TIME,)),
            **with_error(
                "series/work_eV", Quantity(work, "eV", (TIME,)), "series/work_error_eV", error
            ),
            "series/energy_gain_eV": Quantity(work + np.where(times > 0, heat, 0), "eV", (TIME,)),
        }

    def _totals(self, heat: float) -> Findings:
        system, plain = self.evolution.system, self.evolution.record["work"]
        work = system.spin * (
            self.quiet.each()[:, -1] if self.quiet else plain - self.record["control"]
        )
        found = {
            "work_eV": Quantity(work.mean(), "eV"),
            "energy_gain_eV": Quantity(work.mean() + system.spin * heat, "eV"),
        }
        if system.incident_energy and system.has_area:
            absorption = work / system.incident_energy
            found |= estimated(
                system.trace, "absorption", "absorption_error", Quantity(absorption, "1")
            )
            found["absorption_by_realization"] = Quantity(absorption, "1", ("realization",))
        else:
            found |= estimated(system.trace, "work_eV", "work_error_eV", Quantity(work, "eV"))
        return found
