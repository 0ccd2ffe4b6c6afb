"""The thermal state that has the electrons' number and energy, and its error bar."""

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from ..chebyshev import ENERGY, Expansion, FermiDirac
from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import DensityMatrix, Hamiltonian, Instant, Progress, Shapes, Task, Workspace
from ..solver.channels import Fit
from ..solver.work_estimators import WorkEstimator
from ..units import BOLTZMANN
from .error_bars import standard_error, with_error
from .measurement import Measurement, RunSetup

UNRESOLVED = "temperature_resolution_K"
_RESOLVED = 0.01  # of the temperature
_TIME = "thermal/time_fs"


DATA_SETS = {
    "temperature_K": (
        "With electron-electron relaxation, the temperature of its last target. In a cold gapped "
        "sample the energy says little of the temperature, and the error is huge."
    ),
    "chemical_potential_eV": "The chemical potential that goes with `temperature_K`.",
    "temperature_resolution_K": (
        "How well the Chebyshev series can fix the temperature. It is there only if that is "
        "worse than 1 %."
    ),
    "thermal/time_fs": "The start, and the time of each relaxation.",
    "thermal/temperature_K": (
        "The temperature of the Fermi function that has the electrons' number and energy."
    ),
    "thermal/chemical_potential_eV": "The chemical potential of that Fermi function.",
}


class Temperature(Measurement):
    """T and mu after each relaxation.

    All random vectors relax toward one target, which makes them agree better than they should. So
    the record follows the number and energy that each would have had with targets of its own. Its
    "received" is what the baths would have given each. The standard error of those (N, E), times
    d(k T, mu) / d(N, E), is the error bar.
    """

    name = "temperature"
    command: ClassVar[str | None] = "run"
    is_always_taken = repeats_with_cell = True
    running = ("received", "state", "inverse_jacobian")

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._evolution, self._relaxation = setup.evolution, setup.evolution.relaxation

    def shapes(self) -> Shapes:
        return {
            "received": (self.system.trace.estimates, 2),
            "errors": (len(self._relaxation.all_steps), 2),
            "state": (2,),
            "resolution": (1,),
            "inverse_jacobian": (2, 2),
        }

    def read_after_relaxation(self, now: Instant) -> None:
        traces = self._traces(now.step, self._evolution.readings.record["work"])
        self._follow(now.step, self._relaxation.latest, traces)

    def own_target_changes(self, expansion: Expansion) -> np.ndarray:
        """How each estimate's occupations would differ, had it relaxed toward targets of its own.

        That is df = (dN, dE) . d(k T, mu) / d(N, E) . df / d(k T, mu), as (estimates, energies),
        where (dN, dE) is what it would then have, less what it has.
        """
        readings, record = self._evolution.readings.record, self.record
        missing = readings["initial"] + record["received"] - readings["latest"][:, :2]
        missing[:, ENERGY] += readings["work"]
        return missing @ record["inverse_jacobian"] @ FermiDirac(*record["state"]).slopes(expansion)

    def findings(self, progress: Progress) -> Findings:
        count = progress.completed(self._evolution.name, "RELAX")
        return self._data_sets(self._relaxation.record["thermal"][:count], progress.finished)

    def _traces(self, step: int, work: np.ndarray) -> np.ndarray:
        """Each estimate's (N, E) with its own targets, just before the relaxation at `step`."""
        if not self._relaxation.index(step):
            self.record["received"][:] = 0
        traces = self._evolution.readings.record["initial"] + self.record["received"]
        traces[:, ENERGY] += work
        return traces

    def _follow(self, step: int, fit: Fit, traces: np.ndarray) -> None:
        """Take each estimate through the relaxation at `step`, and find the error bars."""
        record, grid, spectrum = self.record, self._evolution.grid, fit.spectrum
        time, span = grid.times[step], sum(grid.spans(step))
        relaxed = self.system.channels.with_own_targets(traces, fit, time, span)
        record["received"] += relaxed - traces
        excess = relaxed - spectrum.each_traces(fit.state.occupations(spectrum.expansion))
        record["state"][:], record["resolution"][:] = fit.state, self._resolution(fit)
        record["inverse_jacobian"][:] = spectrum.inverse_jacobian(fit.state)
        errors = standard_error(self.system.trace, excess @ record["inverse_jacobian"])
        record["errors"][self._relaxation.index(step)] = errors

    def _resolution(self, fit: Fit) -> float:
        """How far the series may move k T, in eV. A damped one adds its blur in squares."""
        accuracy, thermal_energy = self.setup.accuracy, abs(fit.state.thermal_energy)
        first = accuracy.expansion_for(self.system.initial.thermal_energy)
        blur = accuracy.blur if first.damped or fit.spectrum.expansion.damped else 0.0
        moved = fit.spectrum.resolution(fit.state, accuracy.fermi_cutoff)
        return float(max(moved, np.hypot(thermal_energy, blur) - thermal_energy))

    def _data_sets(self, states: np.ndarray, finished: bool) -> Findings:
        """The series and the final values, from (k T, mu) after each relaxation so far."""
        if not len(states):
            return {}
        steps, is_final = self._relaxation.all_steps[: len(states)], finished
        is_final &= bool(self.system.channels.scattering_rate)
        means = np.vstack([self.system.initial, states[steps > 0]]) / [BOLTZMANN, 1]
        errors = self.record["errors"][: len(states)]
        errors = np.vstack([(0, 0), errors[steps > 0]]) / [BOLTZMANN, 1]
        found = axis(_TIME, self._evolution.grid.times[[0, *steps[steps > 0]]], "fs")
        quantities = ("temperature", "K"), ("chemical_potential", "eV")
        for (name, units), mean, error in zip(quantities, means.T, errors.T, strict=True):
            name, error_name = f"{name}_{units}", f"{name}_error_{units}"
            series = Quantity(mean, units, (_TIME,))
            found |= with_error(f"thermal/{name}", series, f"thermal/{error_name}", error)
            if is_final:
                found |= with_error(name, Quantity(mean[-1], units), error_name, error[-1])
        return found | self._if_unresolved(states[-1, 0]) if is_final else found

    def _if_unresolved(self, thermal_energy: float) -> Findings:
        resolution = float(self.record["resolution"][0])
        if not resolution > _RESOLVED * abs(thermal_energy):
            return {}
        how = f"resolved only to {resolution / BOLTZMANN:,.0f} K"
        if resolution > abs(thermal_energy):
            how = "not resolved"
        note(
            f"The final temperature is {how}. The Chebyshev series blurs the Fermi edge, or the "
            "energy hardly depends on the temperature, as in a small or gapped sample. If you need "
            "the temperature, lower numerics.tolerance or raise sample.cells."
        )
        return {UNRESOLVED: Quantity(resolution / BOLTZMANN, "K")}


class TemperatureFromWork(Temperature):
    """T and mu with less noise, found again after the evolution from a better estimate of the work.

    The evolution's own moments of H(t) have noise that is linear in the field. Those of H(0) serve
    as well, since the levels do not depend on A, but for a small ring's persistent current.
    """

    name, command = "temperature from work", None

    def __init__(self, setup: RunSetup, work: WorkEstimator) -> None:
        super().__init__(setup)
        self._estimator, self._moments = work, np.zeros((0, 0))

    def shapes(self) -> Shapes:
        shapes = super().shapes()
        return shapes | {"thermal": shapes["errors"], "heat": shapes["errors"][:1]}

    def measure(self, workspace: Workspace) -> None:
        accuracy = self.setup.accuracy
        steps = self._relaxation.all_steps
        executor = workspace.executor
        terms = accuracy.expansion_for(self.system.initial.thermal_energy).terms
        task = Task("RELAX", lambda step: terms / 2 if step == steps[0] else 1, searches=1)
        moments = partial(self._initial_moments, DensityMatrix.of(workspace, accuracy))
        executor.enter(self.name)
        for index, step in enumerate(steps.tolist()):
            if executor.starts(task, step):
                traces, record = self._traces(step, self._work[:, step]), self.record
                mean, thermal = traces.mean(axis=0), record["thermal"]
                fit = self._relaxation.fit(step, mean, moments, accuracy, thermal)
                record["thermal"][index], record["heat"][index] = fit.state, fit.heat
                self._follow(step, fit, traces)

    def heat_series(self) -> np.ndarray:
        """The heat that the baths have brought in up to each step, in eV for one spin."""
        heat = np.zeros(len(self._evolution.grid.times))
        heat[self._relaxation.all_steps] = self.record["heat"]
        return np.cumsum(heat)

    def findings(self, progress: Progress) -> Findings:
        return self._data_sets(self.record["thermal"], True) if progress.finished else {}

    @cached_property
    def _work(self) -> np.ndarray:
        return self._estimator.each()

    def _initial_moments(self, rho: DensityMatrix, count: int) -> np.ndarray:
        if count > self._moments.shape[1]:
            rho.engine.fill(rho.psi)
            series = rho.polynomials(Hamiltonian(rho.engine, self.system).at(0.0))
            self._moments = series.moments(count + count // 4, rho.psi)
        return self._moments[:, :count]


@plot("temperature", needs="thermal")
@one_panel
def _draw(axes: Any, points: list[Labelled], _: Style) -> None:
    right = axes.twinx()
    for item in points:
        times, kelvin = item.point[_TIME], item.point["thermal/temperature_K"]
        error = errors_of(item.point, "thermal/temperature_error_K", kelvin)
        colour = band(axes, times, kelvin, np.minimum(error, np.abs(kelvin)), label=item.label)
        mu = item.point["thermal/chemical_potential_eV"]
        error = errors_of(item.point, "thermal/chemical_potential_error_eV", mu)
        band(right, times, mu, error, linestyle=":", color=colour)
    right.set_ylabel("Chemical potential (eV), dotted")
    finish(axes, "Temperature (K)")
