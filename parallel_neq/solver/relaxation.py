"""When an evolution relaxes, and toward which targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from functools import cached_property

import numpy as np

from ..backend.engines import States
from ..chebyshev import Bounds, ThermalState
from ..chebyshev.series import times_series
from .accuracy import TYPICAL_ABSORPTION, SeriesAccuracy, heated
from .channels import Channels, ThermalChannel
from .density_matrix import RelaxationUpdate
from .executor import Task
from .kinetics import Fit, Kinetics, Span
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .readings import Readings
from .shortcuts import Shortcuts, product_cost
from .system import System
from .time_grid import TimeGrid
from .two_rates import SmoothRelaxation

# Products for each term: one for the series and a half for the moments. In single precision the
# series reuses the last vectors of the moments, which saves some of its products.
_PASSES = {False: 1.5, True: 1.2}


class Relaxation(ABC):
    """Gives `evolve` the update of psi_F at each of its `steps`."""

    steps: Container[int]
    task: Task

    @abstractmethod
    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate | None:
        """The update of one filled vector of the density matrix, unless that is put off."""


def relaxation_steps(grid: TimeGrid, channels: Channels) -> np.ndarray:
    """The steps at which an evolution on this grid relaxes toward its true targets."""
    if not channels.rate:
        return np.zeros(0, int)
    # Scattering alone does nothing to the initial thermal state.
    acts_at_once = channels.others and grid.stepping.scheme == "magnus" and not grid.darkness_at(1)
    return grid.fit_steps[0 if acts_at_once or grid.stepping.cold_steps else 1 :]


def expected_thermal_energies(system: System, bounds: Bounds, times: np.ndarray) -> np.ndarray:
    """For planning: the lowest k T of any target at these times, from a guess of the heating."""
    light = system.light
    incident = np.interp(times, light.times, light.share_arrived) * system.incident_energy
    absorbed = TYPICAL_ABSORPTION * incident / system.sample.grid.size
    coldest = min(system.channels.lattice_thermal_energies, default=np.inf)
    return np.minimum(heated(system.initial.thermal_energy, absorbed, bounds), coldest)


def expected_terms(kinetics: Kinetics, times: np.ndarray) -> Callable[[int], float]:
    """For planning: the length of the targets' series at each step."""
    accuracy, needed = kinetics.accuracy, kinetics.moments_needed
    energies = expected_thermal_energies(kinetics.system, accuracy.bounds, times)
    return lambda step: max(accuracy.expansion_for(energies[step]).terms, needed)


class FittedRelaxation(Relaxation, Observer):
    """Relaxation toward the targets that conserve the state's own traces.

    All estimates share one set of targets. The record holds the parameters of the thermal state
    after each relaxation: k T and one or two chemical potentials.
    """

    latest: Fit

    def __init__(
        self, system: System, accuracy: SeriesAccuracy, grid: TimeGrid, readings: Readings
    ) -> None:
        self.name, self.all_steps = readings.name, relaxation_steps(grid, system.channels)
        self.steps, self.kinetics = set(self.all_steps.tolist()), Kinetics(system, accuracy)
        self.task = Task("RELAX", self._planned_cost, searches=1, forecast=self._forecast_cost)
        self._system, self._accuracy, self._grid, self._readings = system, accuracy, grid, readings
        has_two_rates = grid.stepping.cold_steps and system.channels.rate
        self.smooth = SmoothRelaxation(system, accuracy, grid, readings) if has_two_rates else None

    def shapes(self) -> Shapes:
        added: Shapes = {"added": (len(self.all_steps),)} if self._system.corrects_number else {}
        return {"thermal": (len(self.all_steps), len(self.kinetics.initial))} | added

    def added_before(self, steps: np.ndarray) -> np.ndarray:
        """The electrons that it has added before these steps, to cancel noise."""
        added = np.cumsum([0, *self.record.get("added", np.zeros(len(self.all_steps)))])
        return added[np.searchsorted(self.all_steps, steps)]

    def index(self, step: int) -> int:
        """How many relaxations come before `step`."""
        return int(np.searchsorted(self.all_steps, step))

    def span(self, step: int) -> Span:
        grid, (before, after) = self._grid, self._grid.spans(step, self._grid.fit_steps)
        ends_now = not after or bool(grid.darkness_at(step))
        return Span(grid.times[step], before + after, grid.stepping.scheme, ends_now)

    def previous(self, step: int, thermal: np.ndarray) -> ThermalState:
        """The thermal state before `step`, from the parameters after each relaxation."""
        scattering, index = self._system.channels.scattering, self.index(step)
        return scattering.state(thermal[index - 1]) if index else self.kinetics.initial

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate | None:
        """Try the run's shortcuts, and do without those that this step's heat cannot bear."""
        shortcuts = self._shortcuts_at(now.step)
        fit = self._fit_with(shortcuts, now)
        if shortcuts.share and (affordable := self._checked(shortcuts, fit)) != shortcuts:
            fit, shortcuts = self._fit_with(affordable, now), affordable
        self.latest, keep, series = fit, fit.keep, fit.series
        if self.smooth and now.step <= self._grid.stepping.cold_steps:
            keep, series = self.smooth.at_a_fit(now.step, series / (1 - keep))
        return RelaxationUpdate(keep, series, shortcuts.single_relaxing)

    def moments_of_state(
        self, now: Instant, count: int, single: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tr T_m(H) and Tr[T_m(H) rho], each as (estimates, count)."""
        rho, missing = now.rho, self.smooth.missing if self.smooth else np.zeros(0)
        series = rho.polynomials(now.hamiltonian.at(now.time), single)
        states, filled = series.moments_with_overlaps(
            count, rho.psi, rho.psi_f, count + len(missing)
        )
        if len(missing):
            filled = filled + times_series(states, missing)[:, :count]
        return states[:, :count], filled

    def products_for_moments(self, step: int, count: int) -> float:
        """For planning: the products of `moments_of_state`. Each gives two of the Tr T_m(H)."""
        has_two_rates = self.smooth and step < self._grid.stepping.cold_steps
        return max(count, (count + self._planned_terms(step)) / 2) if has_two_rates else count

    def read_after_relaxation(self, now: Instant) -> None:
        self.record["thermal"][self.index(now.step)] = self.latest.state
        self._readings.record["heat_series"][now.step] += self.latest.heat
        if self._system.corrects_number:
            self.record["added"][self.index(now.step)] = self.latest.added

    def _number_and_energy(self, step: int) -> np.ndarray:
        """N and E of each estimate, as (estimates, 2), before or after the relaxation at `step`.

        With two rates the vectors do not hold the true state, whose mean follows from conservation.
        """
        record = self._readings.record
        each = record["latest"][:, :2]
        if not self.smooth:
            return each
        gained = [0, record["work"].mean() + record["heat_series"][step]]
        return each + (record["initial"] - each).mean(axis=0) + gained

    def _shortcuts_at(self, step: int) -> Shortcuts:
        before = self.previous(step, self.record["thermal"])
        return self._accuracy.shortcuts.warmed(before.thermal_energy)

    def _checked(self, shortcuts: Shortcuts, fit: Fit) -> Shortcuts:
        pairs = zip(self._system.channels.others, fit.targets.inelastic, strict=False)
        states = [fit.state, *(c.state(p) for c, p in pairs if isinstance(c, ThermalChannel))]
        truncation = max(map(fit.spectrum.truncation_error, states))
        return shortcuts.checked(fit.spectrum.heat_scale(fit.state), truncation)

    def _fit_with(self, shortcuts: Shortcuts, now: Instant) -> Fit:
        rho, kinetics = now.rho, self._kinetics_with(shortcuts)
        series = rho.polynomials(now.hamiltonian.at(now.time), shortcuts.single_relaxing)

        def measure(count: int) -> tuple[np.ndarray, np.ndarray]:
            if not (needed := kinetics.moments_needed):
                return series.moments(count, rho.psi), self._number_and_energy(now.step)
            states, filled = series.moments_with_overlaps(needed, rho.psi, rho.psi_f, count)
            return states, kinetics.traces_from(filled)

        guess = self.previous(now.step, self.record["thermal"])
        return kinetics.fit(measure, guess, self.span(now.step))

    @cached_property
    def _expected_kt(self) -> np.ndarray:
        return expected_thermal_energies(self._system, self._accuracy.bounds, self._grid.times)

    def _kinetics_with(self, shortcuts: Shortcuts) -> Kinetics:
        if not shortcuts.share:
            return self.kinetics
        return Kinetics(self._system, self._accuracy.for_relaxing(shortcuts))

    def _planned_terms(self, step: int) -> int:
        expected = self._expected_kt[step]
        accuracy = self._accuracy.for_relaxing(self._accuracy.shortcuts.warmed(expected))
        return max(accuracy.expansion_for(expected).terms, self.kinetics.moments_needed)

    def _planned_cost(self, step: int) -> float:
        return self._cost(self._planned_terms(step))

    def _forecast_cost(self, step: int) -> float:
        guess, time = self.previous(step, self.record["thermal"]), self._grid.times[step]
        kinetics = self._kinetics_with(self._shortcuts_at(step))
        return self._cost(kinetics.expansion(guess.thermal_energy, time).terms)

    def _cost(self, terms: float) -> float:
        single, overlaps = self._accuracy.shortcuts.single_relaxing, self.kinetics.moments_needed
        return _PASSES[single] * product_cost(single) * terms + overlaps / 2 + TRACE_PRODUCTS
