"""The work of the field and of moving atoms, the energy gained, and the absorption."""

from dataclasses import dataclass

import numpy as np

from ..results.quantity import Findings, Quantity, axis
from ..solver import noise
from ..solver.shortcuts import product_cost
from .base import Lab, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks
from .estimates import error_from_scatter, estimated, with_error
from .evolution import TIME, Evolution
from .light_work import LightWork
from .quiet_work import QuietWork
from .temperature import QuietTemperature


@dataclass(eq=False)
class Work(Measurement):
    evolution: Evolution
    controlled: bool  # by the control variate
    quiet: QuietWork | None = None  # takes that one's place
    thermometer: QuietTemperature | None = None
    of_light: LightWork | None = None  # where atoms move

    def shapes(self) -> Shapes:
        return {"control": (self.evolution.system.trace.estimates,)}

    def tasks(self) -> Tasks:
        if self.controlled and not self.quiet:
            evolution = self.evolution
            products = product_cost(evolution.numerics.shortcuts.single_series) * self._terms / 2
            first, last = Stage("reference", early=True), [evolution.timeline.steps]
            yield Task(first, "REFERENCE", Moment.PREPARE, [0], products, self._refer)
            yield Task(evolution.stage, "CONTROL", Moment.LAST, last, products, self._control)

    @property
    def _terms(self) -> int:
        numerics, initial = self.evolution.numerics, self.evolution.system.initial
        return min(numerics.expansion_for(initial.thermal_energy).terms, noise.MOST_TERMS)

    def _variate(self, lab: Lab) -> noise.ControlVariate:
        system, shortcuts = self.evolution.system, self.evolution.numerics.shortcuts
        return noise.ControlVariate(lab.hamiltonian(system), system.initial, self._terms, shortcuts)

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
        whole, scatter = record["work_series"][:reached], record["work_scatter_series"][:reached]
        if self.quiet:
            each = self.quiet.each()[:, :reached]
            whole, scatter = each.mean(axis=0), each.std(axis=0)
        shares = {"work": (whole, scatter)}
        if self.of_light:
            lit = self.of_light.each(reached)
            both = {"work": lit, "motion_work": record["each_work"][:, :reached] - lit}
            shares = {name: (each.mean(axis=0), each.std(axis=0)) for name, each in both.items()}
        works: Findings = {}
        for name, (mean, scatter) in shares.items():
            work = Quantity(system.spin * mean, "eV", (TIME,))
            error = system.spin * error_from_scatter(system.trace, scatter)
            works |= with_error(f"series/{name}_eV", work, f"series/{name}_error_eV", error)
        electrons = system.spin * record["number_series"][:reached]
        gain = system.spin * (whole + np.where(times > 0, heat[:reached], 0))
        return axis(TIME, times, "fs") | {
            "series/vector_potential_V_fs_per_angstrom": Quantity(
                system.light.vector_potential(times), "V fs/angstrom", along
            ),
            "series/electric_field_V_per_angstrom": Quantity(
                system.light.electric_field(times), "V/angstrom", along
            ),
            "series/electrons": Quantity(electrons, "1", (TIME,)),
            **works,
            "series/energy_gain_eV": Quantity(gain, "eV", (TIME,)),
        }

    def _totals(self, heat: float) -> Findings:
        system, plain = self.evolution.system, self.evolution.record["work"]
        work = system.spin * (
            self.quiet.each()[:, -1] if self.quiet else plain - self.record["control"]
        )
        found = {"energy_gain_eV": Quantity(work.mean() + system.spin * heat, "eV")}
        if self.of_light:
            whole, work = work, system.spin * self.of_light.each()[:, -1]
            moved = Quantity(whole - work, "eV")
            found |= estimated(system.trace, "motion_work_eV", "motion_work_error_eV", moved)
        found["work_eV"] = Quantity(work.mean(), "eV")
        if system.incident_energy and system.has_area:
            absorption = work / system.incident_energy
            found |= estimated(
                system.trace, "absorption", "absorption_error", Quantity(absorption, "1")
            )
            found["absorption_by_realization"] = Quantity(absorption, "1", ("realization",))
        else:
            found |= estimated(system.trace, "work_eV", "work_error_eV", Quantity(work, "eV"))
        return found
