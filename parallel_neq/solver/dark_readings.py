"""The readings at every step of a darkness, most of which are never visited.

There Tr(O rho) has two parts. The first fades as exp(-G t), and is read from the vectors until it
is negligible. The second, Tr[O g_t(H)], changes slowly, and is interpolated between the knots.
"""

import numpy as np

from .dark_relaxation import DarkRelaxation
from .executor import Task
from .observers import Instant, Shapes
from .propagation import TRACE_PRODUCTS
from .readings import Readings
from .time_grid import Darkness, TimeGrid


class DarkReadings(Readings):
    """The readings on a grid that has a darkness, in which coherences fade at `rate` in 1 / fs.

    For the latest darkness, the record adds:

    coherent (estimates, columns): the first part, when it was last read.
    steady (knots, estimates, columns): Tr[O g_t] / (1 - exp(-G t)).
    operator_moments (columns, estimates, terms): Tr[O T_m(H)], from which that follows.

    An equilibrium reference has no `relaxation`. It fades all the same, toward its own first
    reading, so that its noise stays that of the evolution.
    """

    running = (*Readings.running, "coherent", "steady", "operator_moments")
    relaxation: DarkRelaxation | None = None

    def __init__(
        self, name: str, estimates: int, grid: TimeGrid, keeps_each: bool, rate: float
    ) -> None:
        super().__init__(name, estimates, grid, keeps_each)
        self._rate = rate

    def shapes(self) -> Shapes:
        knots = max(len(self._grid.knots(dark)) for dark in self._grid.stepping.dark)
        terms = self.relaxation.most_terms if self.relaxation else 0
        return super().shapes() | {
            "coherent": (self._estimates, self._columns),
            "steady": (knots, self._estimates, self._columns),
            "operator_moments": (len(self._lasting), self._estimates, terms),
        }

    def read_after_propagation(self, now: Instant, work: np.ndarray | None) -> None:
        grid, record = self._grid, self.record
        if not (dark := grid.darkness_at(now.step)):
            return super().read_after_propagation(now, work)
        knots = grid.knots(dark)
        earlier = [dark.start, *knots[knots < now.step]]
        record["heat_series"][now.step] = record["heat_series"][earlier[-1]]
        if now.step > dark.faded or not self._columns:
            return None
        # The vectors hold g_t as it was when they were last updated, and that fades with them.
        index = max(n for n, step in enumerate(earlier) if not n or grid.updates_vectors(step))
        held = (1 - self._fading(dark.start, earlier[index])) * record["steady"][index - 1]
        traces = self._traces(now._replace(time=grid.times[dark.start]))[:, 2:]
        record["coherent"] = self._fading(earlier[index], now.step) * (traces - held)
        self._set(slice(now.step, now.step + 1), record["coherent"][:, None])
        return None

    def read_after_relaxation(self, now: Instant) -> None:
        if not (dark := self._grid.darkness_at(now.step)):
            return super().read_after_relaxation(now)
        assert self.relaxation
        relaxed, index = self.relaxation.relaxed, np.searchsorted(self._grid.knots(dark), now.step)
        moments = self.record["operator_moments"][..., : len(relaxed.coefficients)]
        steady = moments @ relaxed.coefficients / (1 - relaxed.keep)
        self.record["steady"][index][:, self._lasting] = steady.T
        return None

    def after_relaxation(self, now: Instant) -> None:
        if dark := self._grid.darkness_after(now.step):
            terms = self.relaxation.planned_terms(dark) if self.relaxation else 0
            if now.starts(Task("DARK_READINGS", 1 + len(self._lasting) * terms)):
                self._begin(now)
        dark = self._grid.darkness_at(now.step)
        if dark and now.step == dark.end and now.starts(Task("FILL_IN", TRACE_PRODUCTS)):
            self._fill_in(dark)
            if self._grid.updates_vectors(now.step):
                self.read(now)

    def _begin(self, now: Instant) -> None:
        record, lasting = self.record, self._lasting
        record["coherent"], record["steady"][:] = record["latest"][:, 2:].copy(), 0
        if not self.relaxation:
            record["steady"][:, :, lasting] = record["coherent"][:, lasting]
            return
        rho, terms, operators = now.rho, self.relaxation.expansion.terms, self.operators(now)
        for row, column in enumerate(lasting):
            record["operator_moments"][row, :, :terms] = rho.engine.operator_moments(
                operators[column], now.hamiltonian.at(now.time), rho.accuracy.bounds, terms, rho.psi
            )

    def _fill_in(self, dark: Darkness) -> None:
        grid, record, steps = self._grid, self.record, np.arange(dark.start + 1, dark.end + 1)
        inside, faded = slice(dark.start + 1, dark.end + 1), slice(dark.faded + 1, dark.end + 1)
        for name in "number_series", "work_series", "work_scatter_series":
            record[name][inside] = record[name][dark.start]
        if self.keeps_each:
            record["each_work"][:, inside] = record["work"][:, None]
        grid.fill_in(dark, record["heat_series"])

        fading = self._fading(dark.faded, steps[steps > dark.faded])[:, None]
        record["readings"][faded] = fading * record["coherent"].mean(axis=0)
        record["scatter"][faded] = fading * record["coherent"].std(axis=0)
        if self.keeps_each:
            record["each"][:, faded] = fading * record["coherent"][:, None]
        knots, risen = grid.knots(dark), 1 - self._fading(dark.start, steps)
        for column in self._lasting:
            steady = (
                risen * grid.interpolated(dark, record["steady"][: len(knots), :, column], knots).T
            )
            record["readings"][inside, column] += steady.mean(axis=0)
            record["scatter"][inside, column] += steady.std(axis=0)  # both are the band's noise
            if self.keeps_each:
                record["each"][:, inside, column] += steady

    def _fading(self, start: int, end: int | np.ndarray) -> np.ndarray:
        return np.exp(-self._rate * (self._grid.times[end] - self._grid.times[start]))

    @property
    def _lasting(self) -> list[int]:
        """The columns that need Tr[O g_t]."""
        return [n for n in range(self._columns) if self._rate and n not in self._transient]
