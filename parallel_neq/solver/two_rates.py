"""Relaxation at two rates, which saves most of its products while the electrons are cold.

A cold Fermi function F has a long series. So it is split in two parts:

    F = S + D

S is a hot, smooth Fermi function with a short series, and every relaxation pulls toward it. The
difference D lies near the Fermi edge, where the light hardly acts. It is fitted and added only at
every few relaxations, and then in a larger share. Between two such fits that share fades, so the
vectors hold a little too much of D at first, and later too little. Its mean over time is one.
"""

from functools import cached_property
from math import ceil, pi

import numpy as np

from ..chebyshev import Bounds, Expansion
from .accuracy import SeriesAccuracy
from .density_matrix import RelaxationUpdate
from .executor import Task
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .readings import Readings
from .system import System
from .time_grid import TimeGrid

_DECAYS = 2  # the terms of S fall by e to this power; D makes up for the rest


def smooth_terms(thermal_energy: float, bounds: Bounds) -> int:
    """The length of the series of S, whose k T is in eV."""
    return max(ceil(_DECAYS * bounds.half_width / (pi * thermal_energy)), 8)


class SmoothRelaxation(Observer):
    """Relaxes toward S between the fits, and tells each fit how much of D to add. Its record has:

    difference (terms,): the series of D at the latest fit.
    missing (terms,): the series of the true state less the one that the vectors hold, after it.
    """

    running = ("difference", "missing")

    def __init__(
        self, system: System, accuracy: SeriesAccuracy, grid: TimeGrid, readings: Readings
    ) -> None:
        self.name, self._readings = f"smooth target of {readings.name}", readings
        self._system, self._accuracy, self._grid = system, accuracy, grid
        self._steps = set(np.setdiff1d(grid.stride_ends, grid.fit_steps).tolist())
        self._terms = smooth_terms(grid.stepping.smooth, accuracy.bounds)
        self._task = Task("RELAX_SMOOTHLY", self._terms + TRACE_PRODUCTS)

    def shapes(self) -> Shapes:
        longest = max(self._accuracy.longest_series, self._accuracy.damped_terms, self._terms)
        return dict.fromkeys(self.running, (longest,))

    @property
    def missing(self) -> np.ndarray:
        """The series that turns the vectors' state into the true one, until the next relaxation."""
        return self.record["missing"][: np.flatnonzero(self.record["missing"]).max(initial=-1) + 1]

    def before_relaxation(self, now: Instant) -> None:
        if now.step in self._steps and now.starts(self._task):
            keep = self._keep(now.step)
            update = RelaxationUpdate(keep, (1 - keep) * self._smooth)
            now.rho.relax(now.rho.psi_f, update, now.hamiltonian.at(now.time))
            self._readings.read_after_relaxation(now)

    def at_a_fit(self, step: int, target: np.ndarray) -> tuple[float, np.ndarray]:
        """The share of psi_F to keep and the series to add, where F has the series `target`.

        Of an earlier share a of D, the vectors still hold a times all the keeps since. The fit tops
        that up to `_share_after`. What the state then still lacks goes into the record, or into
        the vectors at the last fit.
        """
        fits = self._grid.fit_steps
        index, terms = int(np.searchsorted(fits, step)), max(len(target), self._terms)
        smooth, keep = np.pad(self._smooth, (0, terms - self._terms)), self._keep(step)
        difference = np.pad(target, (0, terms - len(target))) - smooth
        faded = self._fading(fits[index - 1], step) if index else np.ones(1)
        held_before, held_after = keep * faded[-1] / faded.mean(), self._share_after(index)
        series = (1 - keep) * smooth + (held_after - held_before) * difference

        # The true state sums rate exp(-rate t) D over the past relaxations, and the fits sample
        # that sum more coarsely. By the Euler-Maclaurin formula, the two differ at their end by
        # rate (interval^2 - span^2) / 12 times dD/dt, where an interval has `count` spans.
        count, before = len(faded), self.record["difference"][:terms]
        by_slope = np.log(keep * faded[-1]) * (1 - 1 / count**2) / 12 * (difference - before)
        missing = (1 - held_after) * difference + by_slope
        if step == self._grid.stepping.cold_steps:
            series, missing = series + missing, np.zeros(terms)
        self._latest = {"difference": difference, "missing": missing}
        return keep, series

    def read_after_relaxation(self, now: Instant) -> None:
        if now.step <= self._grid.stepping.cold_steps:
            for name, series in self._latest.items():
                self.record[name][: len(series)], self.record[name][len(series) :] = series, 0

    def _share_after(self, index: int) -> float:
        """How much of D the vectors must hold after a fit, so that its mean until the next is 1."""
        fits = self._grid.fit_steps
        if fits[index] == self._grid.stepping.cold_steps:
            return 1.0
        return 1 / self._fading(fits[index], fits[index + 1]).mean()

    def _fading(self, start: int, end: int) -> np.ndarray:
        """What is left of D after each relaxation from the fit at `start` to that at `end`."""
        between = range(start, end, self._grid.stepping.stride)[1:]
        return np.cumprod([1.0, *map(self._keep, between)])

    def _keep(self, step: int) -> float:
        return float(np.exp(-self._system.channels.rate * sum(self._grid.spans(step))))

    @cached_property
    def _smooth(self) -> np.ndarray:
        state = self._system.initial._replace(thermal_energy=self._grid.stepping.smooth)
        return state.coefficients(Expansion(self._accuracy.bounds, self._terms, tapered=True))
