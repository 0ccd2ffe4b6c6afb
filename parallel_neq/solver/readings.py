"""The number, energy, work and heat of an evolution, and any other traces at every step."""

from collections.abc import Callable, Sequence

import numpy as np

from ..backend.engines import Operator, divergence
from ..chebyshev import ENERGY, NUMBER
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer, Shapes
from .propagation import TRACE_PRODUCTS
from .time_grid import TimeGrid

Operators = Callable[[Hamiltonian, float], Sequence[Operator]]
"""Gives some operators from the Hamiltonian and the time in fs."""


class Readings(Observer):
    """Takes all traces of a step in one pass over the vectors. Its record has:

    latest (estimates, 2 + columns): N, E and the traces of the added operators, as they are now.
    initial (estimates, 2): N and E at the start.
    work (estimates,): the work done so far.
    number_series, work_series, work_scatter_series, heat_series (times,): over the estimates.
    readings, scatter (times, columns): the mean and standard deviation of the added operators.
    each (estimates, times, columns), each_work (estimates, times): only if it `keeps_each`.
    """

    running = ("latest", "work")
    reading_products = TRACE_PRODUCTS
    sized_by = "the length of the run, or numerics.realizations with output.current"

    def __init__(self, name: str, estimates: int, grid: TimeGrid, keeps_each: bool) -> None:
        self.name, self.keeps_each = name, keeps_each
        self._estimates, self._grid, self._columns = estimates, grid, 0
        self._operators: list[Operators] = []

    def add(self, count: int, operators: Operators) -> slice:
        """Read `count` more operators at every step. Returns their columns in the record."""
        self._operators.append(operators)
        self._columns += count
        return slice(self._columns - count, self._columns)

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

    def read(self, now: Instant) -> np.ndarray:
        """Take the traces, and keep them as the latest."""
        operators = [now.hamiltonian.at(now.time)]
        for more in self._operators:
            operators += more(now.hamiltonian, now.time)
        self.record["latest"] = now.rho.traces(operators)
        return self.record["latest"]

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
        record["readings"][step] = after[:, 2:].mean(axis=0)
        record["scatter"][step] = after[:, 2:].std(axis=0)
        if self.keeps_each:
            record["each"][:, step], record["each_work"][:, step] = after[:, 2:], record["work"]

    def read_after_relaxation(self, now: Instant) -> None:
        """The step's time lies within the span just relaxed, so it gets a part of the change."""
        record, spans, before = self.record, self._grid.spans(now.step), self.record["latest"]
        change = spans[0] / sum(spans) * (self.read(now) - before)[:, 2:]
        record["readings"][now.step] += change.mean(axis=0)
        if self.keeps_each:
            record["each"][:, now.step] += change
