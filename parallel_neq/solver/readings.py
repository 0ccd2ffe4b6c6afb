"""The number, energy, work and heat of an evolution, and any other traces at every step."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import ClassVar

import numpy as np

from ..backend.engines import Operator, divergence
from ..chebyshev import ENERGY, NUMBER
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .time_grid import TimeGrid

Operators = Callable[[Hamiltonian, float], Iterable[Operator]]
"""Gives some operators from the Hamiltonian and the time in fs."""

Series = Callable[[Instant], np.ndarray]
"""Gives the Chebyshev coefficients of a function of H."""


class Readings(Observer):
    """Takes all traces of a step in one pass over the vectors. Its record has:

    latest (estimates, 2 + columns): N, E and the traces of the added operators, as they are now.
    initial (estimates, 2): N and E at the start.
    work (estimates,): the work done so far.
    number_series, work_series, work_scatter_series, heat_series (times,): over the estimates.
    readings, scatter (times, columns): the mean and standard deviation of the added operators.
    each (estimates, times, columns), each_work (estimates, times): only if it `keeps_each`.
    """

    running: ClassVar[tuple[str, ...]] = ("latest", "work")
    sized_by = "the length of the run, or numerics.realizations with output.current"

    def __init__(self, name: str, estimates: int, grid: TimeGrid, keeps_each: bool) -> None:
        self.name, self.keeps_each = name, keeps_each
        self._estimates, self._grid, self._columns = estimates, grid, 0
        self._sources: list[tuple[slice, Operators, Series | None]] = []
        self._transient: list[int] = []
        self.reading_products = TRACE_PRODUCTS

    def add(
        self,
        count: int,
        operators: Operators,
        is_transient: bool = False,
        series: Series | None = None,
    ) -> slice:
        """Read `count` more operators O at every step. Returns their columns in the record.

        O `is_transient` if its mean in any state f(H) may be taken as zero, like that of a current.
        With a `series` f, the reading is <psi| O f(H) |psi> in place of Tr(O rho).
        """
        columns = slice(self._columns, self._columns + count)
        self._sources.append((columns, operators, series))
        self._transient += range(columns.start, columns.stop) if is_transient else []
        self._columns += count
        return columns

    def shapes(self) -> Shapes:
        times, estimates, columns = len(self._grid.times), self._estimates, self._columns
        each: Shapes = {"each": (estimates, times, columns), "each_work": (estimates, times)}
        return {
            "latest": (estimates, 2 + columns),
            "initial": (estimates, 2),
            "work": (estimates,),
            **{f"{name}_series": (times,) for name in ("number", "work", "work_scatter", "heat")},
            **dict.fromkeys(("readings", "scatter"), (times, columns)),
            **(each if self.keeps_each else {}),
        }

    def read(self, now: Instant, has_propagated: bool = True) -> np.ndarray:
        """Take the traces, and keep them as the latest."""
        self.record["latest"] = self._traces(now, has_propagated)
        return self.record["latest"]

    def operators(self, now: Instant) -> list[Operator]:
        """The operator of each column."""
        return [
            o for _, operators, _ in self._sources for o in operators(now.hamiltonian, now.time)
        ]

    def read_after_propagation(self, now: Instant, work: np.ndarray | None) -> None:
        """Without relaxation, the change of energy is the work, and the number stays."""
        record, step, before = self.record, now.step, self.record["latest"]
        after = self.read(now)
        if step:
            if np.abs(after - before)[:, NUMBER].max() > 1e-6 * now.rho.engine.sites:
                raise divergence(now.rho.accuracy.bounds)
            record["work"] += (after - before)[:, ENERGY] if work is None else work
        else:
            record["initial"][:], record["work"][:] = after[:, :2], 0
        record["work_series"][step] = record["work"].mean()
        record["work_scatter_series"][step] = record["work"].std()
        record["heat_series"][step] = record["heat_series"][step - 1] if step else 0
        record["number_series"][step] = after[:, NUMBER].mean()
        self._set(slice(step, step + 1), after[:, None, 2:])
        if self.keeps_each:
            record["each_work"][:, step] = record["work"]

    def read_after_relaxation(self, now: Instant) -> None:
        """The step's time lies within the span just relaxed, so it gets a part of the change."""
        record, spans, before = self.record, self._grid.spans(now.step), self.record["latest"]
        change = spans[0] / sum(spans) * (self.read(now, has_propagated=False) - before)[:, 2:]
        record["readings"][now.step] += change.mean(axis=0)
        if self.keeps_each:
            record["each"][:, now.step] += change

    def _traces(self, now: Instant, has_propagated: bool = True) -> np.ndarray:
        """N, E and all columns. Those of a series depend on psi alone, which relaxing leaves."""
        rho, hamiltonian = now.rho, now.hamiltonian
        present, traces = hamiltonian.at(now.time), self.record["latest"].copy()
        of_rho, plain = np.ones(self._columns, bool), []
        for columns, operators, series in self._sources:
            of_rho[columns] = not series
            if not series:
                plain.append(operators(hamiltonian, now.time))
            elif has_propagated:
                observed = list(operators(hamiltonian, now.time))
                rounded = present.in_single(rho.accuracy.shortcuts.single_series)
                traces[:, 2:][:, columns] = rho.engine.series_expectations(
                    observed, rounded, rho.accuracy.bounds, series(now), rho.psi
                )
        traces[:, [True, True, *of_rho]] = rho.traces(chain([present], *plain))
        return traces

    def _set(self, steps: slice, each: np.ndarray) -> None:
        """Record the columns at some steps, given as (estimates, steps, columns)."""
        self.record["readings"][steps] = each.mean(axis=0)
        self.record["scatter"][steps] = each.std(axis=0)
        if self.keeps_each:
            self.record["each"][:, steps] = each
