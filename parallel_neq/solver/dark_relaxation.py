"""Relaxation in the dark, in closed form.

While H is constant, relaxing and propagating commute. With G the sum of all rates,

    rho(t) = exp(-G t) U rho(0) U^dagger + g_t(H)

The targets depend only on the distribution in energy, which U leaves alone. So the moments at the
start give g_t for all later times, with no further product. It is added to the vectors only when
they are needed.
"""

from functools import cached_property

import numpy as np

from ..backend.engines import States
from ..chebyshev import ENERGY, Expansion
from ..chebyshev.series import times_series
from ..chebyshev.thermal import Spectrum
from .accuracy import SeriesAccuracy
from .density_matrix import RelaxationUpdate
from .executor import Task
from .observers import Instant, Shapes
from .readings import Readings
from .relaxation import FittedRelaxation
from .shortcuts import OVERLAP_COST
from .system import System
from .time_grid import Darkness, TimeGrid


class DarkRelaxation(FittedRelaxation):
    """The relaxation on a grid that has a darkness. For the latest darkness, its record adds:

    dark_states, dark_filled (estimates, moments): Tr T_m(H) and Tr[T_m(H) rho] at the start.
    dark_traces (estimates, traces): the state's traces at the start.
    dark_coldest (1,): the k T for which its series are made.
    relaxed (1 + terms,): exp(-G t), and then the series of g_t.
    applied (1 + terms,): the same, when it was last added to the vectors.
    """

    running = ("dark_states", "dark_filled", "dark_traces", "dark_coldest", "relaxed", "applied")

    def __init__(
        self, system: System, accuracy: SeriesAccuracy, grid: TimeGrid, readings: Readings
    ) -> None:
        super().__init__(system, accuracy, grid, readings)
        self._overlaps = self.kinetics.moments_needed
        self._spectrum: tuple[Darkness, Spectrum] | None = None

    def keep_moments(self, count: int) -> None:
        """Prepare for `moments_of_state` to be asked for this many."""
        self._overlaps = max(self._overlaps, count)

    @cached_property
    def most_terms(self) -> int:
        """A bound on the length of the series of g_t."""
        expansion = self.kinetics.expansion(self._coldest(0.0), 0.0)
        return max(expansion.terms, self._accuracy.longest_series * expansion.damped)

    def shapes(self) -> Shapes:
        estimates = self._system.trace.estimates
        return super().shapes() | {
            "dark_states": (estimates, self.most_terms + (self._overlaps or 1)),
            "dark_filled": (estimates, self._overlaps),
            "dark_traces": (estimates, self.kinetics.traces_kept),
            "dark_coldest": (1,),
            **dict.fromkeys(("relaxed", "applied"), (1 + self.most_terms,)),
        }

    @property
    def expansion(self) -> Expansion:
        """That of all series in the latest darkness."""
        return self.kinetics.expansion(self.record["dark_coldest"][0], 0.0)

    @property
    def relaxed(self) -> RelaxationUpdate:
        """All that relaxation has done since the darkness began."""
        return RelaxationUpdate(
            self.record["relaxed"][0], self.record["relaxed"][1 : 1 + self.expansion.terms]
        )

    def moments_of_state(
        self, now: Instant, count: int, single: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tr T_m(H) and Tr[T_m(H) rho]. At the knots of a darkness they take no products."""
        if not self._grid.darkness_at(now.step):
            return super().moments_of_state(now, count, single)
        states, relaxed = self.record["dark_states"], self.relaxed
        of_targets = times_series(states, relaxed.coefficients)[:, :count]
        return states[:, :count], relaxed.keep * self.record["dark_filled"][:, :count] + of_targets

    def products_for_moments(self, step: int, count: int) -> float:
        return 0.0 if self._grid.darkness_at(step) else super().products_for_moments(step, count)

    def planned_terms(self, dark: Darkness) -> int:
        return self.kinetics.expansion(self._coldest(self._expected_kt[dark.start]), 0.0).terms

    def after_relaxation(self, now: Instant) -> None:
        if not (dark := self._grid.darkness_after(now.step)) or not (self.steps or self._overlaps):
            return
        products = max((self.planned_terms(dark) + self._overlaps) / 2, self._overlaps)
        if now.starts(Task("DARK_MOMENTS", OVERLAP_COST * products)):
            self._measure_at_the_start(now)

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate | None:
        if not (dark := self._grid.darkness_at(now.step)):
            return super().update(now, psi_f)
        record, before, spectrum = self.record, self.relaxed, self._spectrum_in(dark)
        traces = before.keep * record["dark_traces"] + spectrum.each_traces(before.coefficients)
        coldest = max(0.8 * self.kinetics.coldest_in(spectrum.expansion), self._accuracy.coldest)
        guess = self.previous(now.step, record["thermal"])
        self.latest = self.kinetics.fit_to(spectrum, traces, guess, self.span(now.step), coldest)
        record["relaxed"] *= self.latest.keep
        record["relaxed"][1 : 1 + spectrum.expansion.terms] += self.latest.series
        if not self._grid.updates_vectors(now.step):
            return None
        # What the vectors hold already has faded since then, like the rest of them.
        keep = record["relaxed"][0] / record["applied"][0] if record["applied"][0] else 0.0
        series = (record["relaxed"] - keep * record["applied"])[1 : 1 + spectrum.expansion.terms]
        record["applied"][:] = record["relaxed"]
        return RelaxationUpdate(keep, series)

    def read_after_relaxation(self, now: Instant) -> None:
        super().read_after_relaxation(now)
        if self._grid.darkness_at(now.step):
            latest = self._readings.record["latest"]
            latest[:, : ENERGY + 1] = self.latest.traces_after[:, : ENERGY + 1]

    def _measure_at_the_start(self, now: Instant) -> None:
        record, rho = self.record, now.rho
        record["dark_coldest"][:] = self._coldest(self.previous(now.step + 1, record["thermal"])[0])
        count = self.expansion.terms + (self._overlaps or 1)
        series = rho.polynomials(now.hamiltonian.at(now.time))
        record["dark_states"][:] = record["relaxed"][:] = record["applied"][:] = 0
        record["relaxed"][0] = record["applied"][0] = 1
        if self._overlaps:
            both = series.moments_with_overlaps(self._overlaps, rho.psi, rho.psi_f, count)
            record["dark_states"][:, :count], record["dark_filled"][:] = both
        else:
            record["dark_states"][:, :count] = series.moments(count, rho.psi)
        if self.kinetics.moments_needed:
            record["dark_traces"][:] = self.kinetics.traces_from(record["dark_filled"])
        else:
            record["dark_traces"][:] = self._number_and_energy(now.step)

    def _spectrum_in(self, dark: Darkness) -> Spectrum:
        if not self._spectrum or self._spectrum[0] != dark:
            moments = self.record["dark_states"][:, : self.kinetics.moments_for(self.expansion)]
            self._spectrum = dark, self.kinetics.spectrum(self.expansion, moments)
        return self._spectrum[1]

    def _coldest(self, thermal_energy: float) -> float:
        """The lowest k T to allow for, in a darkness that the electrons enter with this one."""
        if not self.steps:
            return np.inf
        entering = max(abs(thermal_energy), min(self._system.stated_thermal_energies) / 2)
        return min([entering, *self._system.channels.lattice_thermal_energies])

    def _planned_cost(self, step: int) -> float:
        if not (dark := self._grid.darkness_at(step)):
            return super()._planned_cost(step)
        return self.planned_terms(dark) * self._grid.updates_vectors(step)

    def _forecast_cost(self, step: int) -> float:
        if not self._grid.darkness_at(step):
            return super()._forecast_cost(step)
        return self.expansion.terms * self._grid.updates_vectors(step)
