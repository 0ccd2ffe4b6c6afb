"""When an evolution relaxes, and toward which targets."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from functools import cached_property, partial

import numpy as np

from ..backend.engines import States
from ..chebyshev import ENERGY, FermiDirac
from .accuracy import TYPICAL_ABSORPTION, SeriesAccuracy, heated
from .channels import Channels, Fit
from .density_matrix import RelaxationUpdate
from .executor import Task
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .readings import Readings
from .shortcuts import Shortcuts, product_cost
from .system import System
from .time_grid import TimeGrid

# Products for each term: one for the series and a half for the moments. In single precision the
# series reuses the last vectors of the moments, which saves some of its products.
_PASSES = {False: 1.5, True: 1.2}


class Relaxation(ABC):
    """Gives `evolve` the update of psi_F at each of its `steps`."""

    steps: Container[int]
    task: Task

    @abstractmethod
    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate:
        """The update of one filled vector of the density matrix."""


def relaxation_steps(grid: TimeGrid, channels: Channels) -> np.ndarray:
    """The steps at which an evolution on this grid relaxes."""
    if not channels.rate:
        return np.zeros(0, int)
    # Scattering alone does nothing to the initial thermal state.
    return grid.stride_ends[0 if channels.baths and grid.stepping.scheme == "magnus" else 1 :]


def expected_terms(
    system: System, accuracy: SeriesAccuracy, times: np.ndarray
) -> Callable[[int], float]:
    """For planning: the length of the Fermi series at each step, from a guess of the heating."""
    light = system.light
    arrived = np.cumsum(light.squared_field) / (light.squared_field.sum() or 1)
    incident = np.interp(times, light.times, arrived) * system.incident_energy
    absorbed = TYPICAL_ABSORPTION * incident / system.sample.grid.size
    thermal_energies = heated(system.initial.thermal_energy, absorbed, accuracy.bounds)
    coldest = min(system.channels.lattice_thermal_energies, default=np.inf)
    return lambda step: accuracy.expansion_for(min(thermal_energies[step], coldest)).terms


class FittedRelaxation(Relaxation, Observer):
    """Relaxation toward the targets that conserve the state's own number and energy.

    All estimates share one set of targets. The record holds k T and mu after each relaxation.
    """

    latest: Fit

    def __init__(
        self, system: System, accuracy: SeriesAccuracy, grid: TimeGrid, readings: Readings
    ) -> None:
        self.name, self.all_steps = readings.name, relaxation_steps(grid, system.channels)
        self.steps = set(self.all_steps.tolist())
        self.task = Task("RELAX", self._planned_cost, searches=1, forecast=self._forecast_cost)
        self._system, self._accuracy, self._grid, self._readings = system, accuracy, grid, readings

    def shapes(self) -> Shapes:
        return {"thermal": (len(self.all_steps), 2)}

    def index(self, step: int) -> int:
        """How many relaxations come before `step`."""
        return int(np.searchsorted(self.all_steps, step))

    def fit(
        self,
        step: int,
        traces: np.ndarray,
        moments: Callable[[int], np.ndarray],
        accuracy: SeriesAccuracy,
        thermal: np.ndarray,
    ) -> Fit:
        """Fit the targets at `step` to (N, E). `thermal` holds the earlier k T and mu."""
        grid, guess = self._grid, self._previous(step, thermal)
        time, span, is_last = grid.times[step], sum(grid.spans(step)), step == grid.lit_steps
        return self._system.channels.fit(
            accuracy, moments, traces, guess, time, span, grid.stepping.scheme, is_last
        )

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate:
        """Try the run's shortcuts, and do without those that this step's heat cannot bear."""
        channels, grid, tried = self._system.channels, self._grid, self._accuracy.shortcuts
        fit = self._fit_with(tried, now)
        mu_of_lattices = [parameters[0] for parameters in fit.targets.baths if parameters]
        states = [fit.state, *map(FermiDirac, channels.lattice_thermal_energies, mu_of_lattices)]
        truncation = max(map(fit.spectrum.truncation_error, states))
        affordable = tried.checked(fit.spectrum.heat_scale(fit.state), truncation)
        self.latest = fit = fit if affordable == tried else self._fit_with(affordable, now)

        weights = channels.weights(sum(grid.spans(now.step)), grid.stepping.scheme)
        expansion = fit.spectrum.expansion
        mixture = weights @ channels.occupations(expansion, fit.targets, now.time)
        coefficients = expansion.coefficients(mixture)
        return RelaxationUpdate(1 - weights.sum(), coefficients, affordable.single_relaxing)

    def read_after_relaxation(self, now: Instant) -> None:
        self.record["thermal"][self.index(now.step)] = self.latest.state
        self._readings.record["heat_series"][now.step] += self.latest.heat

    def _fit_with(self, shortcuts: Shortcuts, now: Instant) -> Fit:
        series = now.rho.polynomials(now.hamiltonian.at(now.time), shortcuts.single_relaxing)
        moments = partial(series.moments, kets=now.rho.psi)
        traces = self._readings.record["latest"][:, : ENERGY + 1].mean(axis=0)
        accuracy = self._accuracy.for_relaxing(shortcuts)
        return self.fit(now.step, traces, moments, accuracy, self.record["thermal"])

    def _previous(self, step: int, thermal: np.ndarray) -> FermiDirac:
        index = self.index(step)
        return FermiDirac(*thermal[index - 1]) if index else self._system.initial

    @cached_property
    def _expected_terms(self) -> Callable[[int], float]:
        return expected_terms(self._system, self._accuracy.for_relaxing(), self._grid.times)

    def _planned_cost(self, step: int) -> float:
        return self._cost(self._expected_terms(step))

    def _forecast_cost(self, step: int) -> float:
        guess, time = self._previous(step, self.record["thermal"]), self._grid.times[step]
        accuracy, channels = self._accuracy.for_relaxing(), self._system.channels
        return self._cost(channels.expansion(accuracy, guess.thermal_energy, time).terms)

    def _cost(self, terms: float) -> float:
        single = self._accuracy.shortcuts.single_relaxing
        return _PASSES[single] * product_cost(single) * terms + TRACE_PRODUCTS
