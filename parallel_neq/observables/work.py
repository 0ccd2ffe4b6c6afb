"""The work of the field and of moving atoms, the energy gained, and the absorption."""

from typing import Any

import numpy as np

from ..drawing import Labelled, Panel, Style, band, errors_of, finish, one_panel, plot, sweeps
from ..results import Findings, Quantity, axis
from ..solver import Progress
from ..solver.work_estimators import PowerIntegral, WorkEstimator
from .error_bars import error_from_scatter, estimated, with_error
from .measurement import TIME, Measurement, RunSetup
from .temperature import TemperatureFromWork

DATA_SETS = {
    "absorption": (
        "The light's work over its incident energy, as a fraction. Without light it is absent."
    ),
    "absorption_by_realization": "The absorption from each random vector alone.",
    "work_eV": "The work that the light, and any potential, has done on the electrons.",
    "motion_work_eV": "The work that moving atoms have done on the electrons.",
    "energy_gain_eV": "The electrons' final less their initial energy.",
    "incident_energy_eV": "The energy of the light that falls on the sample during the run.",
    "area_angstrom2": "The area that the light falls on.",
    "series/time_fs": "The time of each step.",
    "series/vector_potential_V_fs_per_angstrom": "A(t) of all pulses together.",
    "series/electric_field_V_per_angstrom": "E(t) = -dA/dt.",
    "series/work_eV": (
        "The work so far. Without `output.current` it is a plain mean over the random vectors, so "
        "its last value differs from `work_eV` by noise."
    ),
    "series/motion_work_eV": "The work of moving atoms so far.",
    "series/energy_gain_eV": "The electrons' energy less its initial value.",
    "series/electrons": "The number of all electrons in the sample.",
}


class Work(Measurement):
    """The absorption is the light's work over its incident energy (paper, Eq. 5).

    The energy gain is all work plus the heat from the baths. Where atoms move, their work is the
    `whole` less that `of_light`. A `temperature` from that work gives the heat with less noise.
    """

    name = "work"

    def __init__(
        self,
        setup: RunSetup,
        whole: WorkEstimator,
        of_light: PowerIntegral | None,
        temperature: TemperatureFromWork | None,
    ) -> None:
        super().__init__(setup)
        self._whole, self._of_light, self._temperature = whole, of_light, temperature

    def findings(self, progress: Progress) -> Findings:
        system, evolution = self.system, self.setup.evolution
        heat = evolution.readings.record["heat_series"]
        if self._temperature and progress.finished:
            heat = self._temperature.heat_series()
        found: Findings = {}
        if system.has_area:
            found["area_angstrom2"] = Quantity(system.area, "angstrom^2")
            found["incident_energy_eV"] = Quantity(system.incident_energy, "eV")
        if reached := evolution.times_reached(progress):
            found |= self._series(reached, heat)
        return found | self._totals(heat[-1]) if progress.finished else found

    def _series(self, reached: int, heat: np.ndarray) -> Findings:
        system, times = self.system, self.setup.evolution.grid.times[:reached]
        light, along = system.light, (TIME, "direction")
        whole = self._whole.series(reached)
        works = {"work": whole}
        if self._of_light:
            of_atoms = self._whole.each(reached) - self._of_light.each(reached)
            works["work"] = self._of_light.series(reached)
            works["motion_work"] = of_atoms.mean(axis=0), of_atoms.std(axis=0)
        found = axis(TIME, times, "fs")
        for name, (mean, scatter) in works.items():
            work = Quantity(system.spin * mean, "eV", (TIME,))
            error = system.spin * error_from_scatter(system.trace, scatter)
            found |= with_error(f"series/{name}_eV", work, f"series/{name}_error_eV", error)
        evolution = self.setup.evolution
        added = evolution.relaxation.added_before(evolution.grid.latest_lit)
        electrons = system.spin * (evolution.readings.record["number_series"] - added)[:reached]
        gain = system.spin * (whole[0] + np.where(times > 0, heat[:reached], 0))
        potential = Quantity(light.vector_potential(times), "V fs/angstrom", along)
        field = Quantity(light.electric_field(times), "V/angstrom", along)
        return found | {
            "series/vector_potential_V_fs_per_angstrom": potential,
            "series/electric_field_V_per_angstrom": field,
            "series/electrons": Quantity(electrons, "1", (TIME,)),
            "series/energy_gain_eV": Quantity(gain, "eV", (TIME,)),
        }

    def _totals(self, heat: float) -> Findings:
        system, trace = self.system, self.system.trace
        work = system.spin * self._whole.total()
        found = {"energy_gain_eV": Quantity(work.mean() + system.spin * heat, "eV")}
        if self._of_light:
            whole, work = work, system.spin * self._of_light.total()
            of_atoms = Quantity(whole - work, "eV")
            found |= estimated(trace, "motion_work_eV", "motion_work_error_eV", of_atoms)
        if not (system.incident_energy and system.has_area):
            return found | estimated(trace, "work_eV", "work_error_eV", Quantity(work, "eV"))
        absorption = work / system.incident_energy
        return found | {
            "work_eV": Quantity(work.mean(), "eV"),
            **estimated(trace, "absorption", "absorption_error", Quantity(absorption, "1")),
            "absorption_by_realization": Quantity(absorption, "1", ("realization",)),
        }


@plot("energy", needs="series")
@one_panel
def _draw_energy(axes: Any, points: list[Labelled], _: Style) -> None:
    for item in points:
        point, times = item.point, item.point[TIME]
        for name, label in ("work", "Work of the field"), ("motion_work", "Work of the atoms"):
            if f"series/{name}_eV" in point:
                work = point[f"series/{name}_eV"]
                error = errors_of(point, f"series/{name}_error_eV", work)
                band(axes, times, work, error, label=item.named(label))
        gain = point["series/energy_gain_eV"]
        if not np.allclose(point["series/work_eV"], gain, 1e-12, 0):
            axes.plot(times, gain, "--", linewidth=1, label=item.named("Energy gain"))
    finish(axes, "Energy (eV)")


@plot("absorption", needs="absorption")
def _absorption_panels(points: list[Labelled], style: Style) -> list[Panel]:
    return [Panel(sweeps.absorption, (points, style.background))]


@plot("polar", needs="absorption")
def _polar_panels(points: list[Labelled], style: Style) -> list[Panel]:
    groups = sweeps.polar_groups(points).items()
    return [Panel(sweeps.polar, (part, style.background), name, True) for name, part in groups]
