"""The thermal state that has the electrons' number and energy, and its error bar."""

from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from ..chebyshev import ENERGY, MOMENTS, Expansion, FermiDirac
from ..chebyshev.series import jackson_kernel, times_energy
from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import DensityMatrix, Hamiltonian, Instant, Progress, Shapes, Task, Workspace
from ..solver.kinetics import Fit
from ..solver.work_estimators import WorkEstimator
from ..units import BOLTZMANN
from .error_bars import standard_error, with_error
from .measurement import Measurement, RunSetup

UNRESOLVED = "temperature_resolution_K"
_RESOLVED = 0.01  # a resolution worse than this share of the temperature gets a note
_TIME = "thermal/time_fs"


DATA_SETS = {
    "temperature_K": (
        "With electron-electron relaxation, the temperature of its last target. In a cold gapped "
        "sample the energy says little of the temperature, and the error is huge."
    ),
    "chemical_potential_eV": (
        "The chemical potential that goes with `temperature_K`. Where there are two, their mean."
    ),
    "electron_chemical_potential_eV": "With `within_bands`, the electrons' quasi-Fermi level.",
    "hole_chemical_potential_eV": "With `within_bands`, the holes' quasi-Fermi level.",
    "temperature_resolution_K": (
        "How well the Chebyshev series can fix the temperature. It is there only if that is "
        "worse than 1 %."
    ),
    "thermal/time_fs": "The start, and each relaxation. In the dark those lie ever further apart.",
    "thermal/temperature_K": (
        "The temperature of the Fermi function that has the electrons' number and energy. With "
        "`within_bands`, that of two Fermi functions, which also have the number of holes."
    ),
    "thermal/chemical_potential_eV": (
        "The chemical potential that goes with `thermal/temperature_K`, or the mean of two."
    ),
    "thermal/electron_chemical_potential_eV": "The electrons' quasi-Fermi level.",
    "thermal/hole_chemical_potential_eV": "The holes' quasi-Fermi level.",
}


class Temperature(Measurement):
    """T and the chemical potentials after each relaxation.

    All random vectors relax toward one target, which makes them agree better than they should. So
    the record follows the traces x that each would have had with targets of its own. The standard
    error of those, times d(k T, mu) / dx, is the error bar.

    The traces x are the number and the energy (N, E), and with `within_bands` or elastic scattering
    some more. The record's "received" is the x that its own targets would have added to each
    vector. In those two cases it is only the excess over what the shared targets have added.
    """

    name = "temperature"
    command: ClassVar[str | None] = "run"
    is_always_taken = repeats_with_cell = True
    running = ("received", "state", "inverse_jacobian")

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._evolution, self._relaxation = setup.evolution, setup.evolution.relaxation
        self._kinetics = self._relaxation.kinetics

    def shapes(self) -> Shapes:
        parameters = len(self._kinetics.initial)
        return {
            "received": (self.system.trace.estimates, self._kinetics.traces_kept),
            "errors": (len(self._relaxation.all_steps), len(self._names)),
            "state": (parameters,),
            "resolution": (1,),
            "inverse_jacobian": (parameters, parameters),
        }

    def read_after_relaxation(self, now: Instant) -> None:
        fit = self._relaxation.latest
        if not self._kinetics.moments_needed:
            return self._follow(now.step, fit, self._traces(now.step, self._readings["work"]))
        if not self._relaxation.index(now.step):
            self.record["received"][:] = 0
        self._follow(now.step, fit, fit.traces + self.record["received"])
        self.record["received"] -= fit.traces_after - fit.traces
        return None

    def own_target_moments(self, states: np.ndarray, filled: np.ndarray) -> np.ndarray:
        """The change of each estimate's moments Tr[T_m(H) rho], had it relaxed by itself.

        `filled` holds those moments, as (estimates, moments) like the result. `states` holds the
        mean moments Tr T_m(H). With targets of its own, an estimate would have more electrons and
        energy, by (dN, dE). Its Fermi function would differ by df = (dN, dE) . df / d(N, E), and
        so its moments by Tr[T_m(H) df(H)].
        """
        readings, record, count = self._readings, self.record, len(states)
        if needed := self._kinetics.moments_needed:  # then the record follows the moments too
            return np.pad(record["received"][:, MOMENTS], [(0, 0), (0, count - needed)])
        expansion = Expansion(self.setup.accuracy.bounds, count)
        present = np.column_stack([filled[:, 0], times_energy(filled[:, :2], expansion.bounds)])
        missing = readings["initial"] + record["received"] - present  # (dN, dE)
        missing[:, ENERGY] += readings["work"]
        thermal_shifts = missing @ record["inverse_jacobian"]  # (d k T, d mu)
        df = thermal_shifts @ FermiDirac(*record["state"]).slopes(expansion)
        weights = expansion.weights(states * jackson_kernel(count))
        # At the Chebyshev nodes E_k, the sum of T_m(E_k) df_k w_k is a cosine transform.
        return fft.dct(df * weights)[:, :count] / 2

    def findings(self, progress: Progress) -> Findings:
        count = progress.completed(self._evolution.name, "RELAX")
        return self._data_sets(self._relaxation.record["thermal"][:count], progress.finished)

    @property
    def _readings(self) -> dict[str, np.ndarray]:
        return self._evolution.readings.record

    @property
    def _names(self) -> list[str]:
        """The quantities that are reported, each with its unit."""
        of_bands = ["electron_chemical_potential_eV", "hole_chemical_potential_eV"]
        within_bands = self.system.channels.scattering.within_bands
        return ["temperature_K", "chemical_potential_eV", *of_bands * within_bands]

    def _reported(self, parameters: np.ndarray) -> np.ndarray:
        """The reported k T and mu in eV, from rows of the thermal state's parameters."""
        if not self.system.channels.scattering.within_bands:
            return parameters
        return np.insert(parameters, 1, parameters[:, 1:].mean(axis=1), axis=1)

    def _traces(self, step: int, work: np.ndarray) -> np.ndarray:
        """Each estimate's (N, E) with its own targets, just before the relaxation at `step`."""
        if not self._relaxation.index(step):
            self.record["received"][:] = 0
        traces = self._readings["initial"] + self.record["received"]
        traces[:, ENERGY] += work
        return traces

    def _follow(self, step: int, fit: Fit, traces: np.ndarray) -> None:
        """Take each estimate through the relaxation at `step`, and find the error bars."""
        record, spectrum, state = self.record, fit.spectrum, fit.state
        relaxed = self._kinetics.with_own_targets(traces, fit, self._evolution.grid.times[step])
        record["received"] += relaxed - traces
        thermal = state.coefficients(spectrum.expansion)
        excess = (relaxed - spectrum.each_traces(thermal))[:, : len(state)]
        record["state"][:], record["resolution"][:] = state, self._resolution(fit)
        record["inverse_jacobian"][:] = spectrum.inverse_jacobian(state)
        shifts = self._reported(excess @ record["inverse_jacobian"])
        record["errors"][self._relaxation.index(step)] = standard_error(self.system.trace, shifts)

    def _resolution(self, fit: Fit) -> float:
        """The error of k T from the Chebyshev series, in eV.

        A damped series blurs the Fermi edge, which widens k T to sqrt((k T)^2 + blur^2).
        """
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
        is_final &= bool(self.system.channels.scattering.rate)
        means = self._reported(np.vstack([self._kinetics.initial, states[steps > 0]]))
        errors = np.insert(self.record["errors"][: len(states)][steps > 0], 0, 0, axis=0)
        means, errors = (np.column_stack([a[:, 0] / BOLTZMANN, a[:, 1:]]) for a in (means, errors))
        found = axis(_TIME, self._evolution.grid.times[[0, *steps[steps > 0]]], "fs")
        for name, mean, error in zip(self._names, means.T, errors.T, strict=True):
            stem, _, units = name.rpartition("_")
            error_name = f"{stem}_error_{units}"
            series = Quantity(mean, units, (_TIME,))
            found |= with_error(f"thermal/{name}", series, f"thermal/{error_name}", error)
            if is_final:
                found |= with_error(name, Quantity(mean[-1], units), error_name, error[-1])
        return found | self._if_unresolved(states[-1, 0]) if is_final else found

    def _if_unresolved(self, thermal_energy: float) -> Findings:
        """The final temperature's resolution as a data set, with a note, if it is poor."""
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
    as well, since a uniform A moves no level, apart from a small shift in a small periodic sample.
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
        rho = DensityMatrix.of(workspace, accuracy)
        executor.enter(self.name)
        for index, step in enumerate(steps.tolist()):
            if executor.starts(task, step):
                traces, record = self._traces(step, self._work[:, step]), self.record
                guess = self._relaxation.previous(step, record["thermal"])
                measure = partial(self._with_initial_moments, rho, traces)
                fit = self._kinetics.fit(measure, guess, self._relaxation.span(step))
                record["thermal"][index], record["heat"][index] = fit.state, fit.heat
                self._follow(step, fit, traces)

    def heat_series(self) -> np.ndarray:
        """The heat that the baths have brought in up to each step, in eV for one spin."""
        heat = np.zeros(len(self._evolution.grid.times))
        heat[self._relaxation.all_steps] = self.record["heat"]
        heat = np.cumsum(heat)
        for dark in self._evolution.grid.stepping.dark:
            self._evolution.grid.fill_in(dark, heat)
        return heat

    def findings(self, progress: Progress) -> Findings:
        return self._data_sets(self.record["thermal"], True) if progress.finished else {}

    @cached_property
    def _work(self) -> np.ndarray:
        return self._estimator.each()

    def _with_initial_moments(
        self, rho: DensityMatrix, traces: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        if count > self._moments.shape[1]:
            rho.engine.fill(rho.psi)
            series = rho.polynomials(Hamiltonian(rho.engine, self.system).at(0.0))
            self._moments = series.moments(count + count // 4, rho.psi)
        return self._moments[:, :count], traces


@plot("temperature", needs="thermal")
@one_panel
def _draw(axes: Any, points: list[Labelled], _: Style) -> None:
    right, hottest = axes.twinx(), 0.0
    for item in points:
        point, times, kelvin = item.point, item.point[_TIME], item.point["thermal/temperature_K"]
        error = errors_of(point, "thermal/temperature_error_K", kelvin)
        colour = band(axes, times, kelvin, np.minimum(error, np.abs(kelvin)), label=item.label)
        hottest = max(hottest, np.median(kelvin))
        has_two = "thermal/hole_chemical_potential_eV" in point
        for name in ("electron_", "hole_") if has_two else ("",):
            mu = point[f"thermal/{name}chemical_potential_eV"]
            error = errors_of(point, f"thermal/{name}chemical_potential_error_eV", mu)
            band(right, times, mu, error, linestyle=":", color=colour)
    # A change of mu that is far below k T means nothing, and should not fill the panel.
    low, high = right.get_ylim()
    room = max(2 * BOLTZMANN * hottest - (high - low), 0) / 2
    right.set(ylabel="Chemical potential (eV), dotted", ylim=(low - room, high + room))
    finish(axes, "Temperature (K)")
