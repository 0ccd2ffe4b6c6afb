"""One passage of the electrons through time, which other measurements watch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..backend.engines.base import divergence
from ..backend.engines.rows import Operator
from ..chebyshev.thermal import Thermal
from ..solver import accuracy
from ..solver.accuracy import Numerics
from ..solver.electrons import Electrons
from ..solver.hamiltonian import Hamiltonian
from ..solver.propagation import (
    drift,
    drift_products,
    propagate,
    propagate_with_work,
    step_products,
)
from ..solver.relaxation import Mixture
from ..solver.shortcuts import product_cost
from ..solver.system import System
from ..solver.timeline import Timeline
from .base import Lab, LongTask, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks

TIME = "series/time_fs"
NUMBER, ENERGY = 0, 1  # the first columns of a reading; those of the gauges follow
READING_PRODUCTS = 5
# The series, and the moments at two a product. In single precision one block skips half the series.
_RELAXING_PASSES = {False: 1.5, True: 1.2}


@dataclass(frozen=True)
class Gauge:
    """Operators whose traces are read at every step, from H and the time."""

    count: int
    operators: Callable[[Hamiltonian, float], Sequence[Operator]]


@dataclass(eq=False)
class Evolution(Measurement):
    """It keeps the books of number, work and heat, and reads all gauges in one sweep."""

    stage: Stage
    system: System
    numerics: Numerics
    timeline: Timeline
    detailed: bool = False  # whether to keep the series of each estimate
    constant: bool = False  # H never changes, so that one exponential makes a step
    after: int | None = None  # the step at which another measurement hands it the electrons
    listeners: list[Callable[[int, Mixture], None]] = field(default_factory=list, init=False)
    _gauges: list[Gauge] = field(default_factory=list, init=False)

    sized_by = "the length of the run, or numerics.realizations with output.current"
    running = ("latest", "work")

    @property
    def name(self) -> str:
        return self.stage.name

    def twin(self, vector_potential: np.ndarray) -> "Evolution":
        """The same vectors at the same times, in equilibrium under a constant A.

        Its traces have known means, and nearly the noise of this evolution's own.
        """
        dark = self.system.at_rest(vector_potential)
        timeline = replace(self.timeline, relaxation=dark.relaxation)
        stage = Stage(f"twin of {self.name}", early=True)
        return Evolution(stage, dark, self.numerics, timeline, detailed=True, constant=True)

    def attach(self, gauge: Gauge) -> slice:
        """Returns its columns in "readings" and "scatter", and in "each"."""
        first = self._columns
        self._gauges.append(gauge)
        return slice(first, self._columns)

    @property
    def _columns(self) -> int:
        return sum(gauge.count for gauge in self._gauges)

    def shapes(self) -> Shapes:
        times, estimates = len(self.timeline.times), self.system.trace.estimates
        each: Shapes = {"each": (estimates, times, self._columns), "each_work": (estimates, times)}
        return {
            "latest": (estimates, 2 + self._columns),
            "initial": (estimates, 2),
            "work": (estimates,),
            **{f"{name}_series": (times,) for name in ("number", "work", "work_scatter", "heat")},
            **dict.fromkeys(("readings", "scatter"), (times, self._columns)),
            "thermal": (len(self.timeline.relaxation_steps), 2),
            **(each if self.detailed else {}),
        }

    def times_reached(self, progress: Progress) -> int:
        return progress.completed(self.stage, "ADVANCE")

    def relaxations_done(self, progress: Progress) -> int:
        return progress.completed(self.stage, "RELAX")

    def tasks(self) -> Tasks:
        if self.after is None:
            yield thermalizing(self.stage, self.system, self.numerics)
        yield from (self._stepping(), self._relaxing())

    def own_steps(self, steps: np.ndarray) -> np.ndarray:
        return steps if self.after is None else steps[steps > self.after]

    def _stepping(self) -> Task:
        times, cost = self.timeline.times, drift_products if self.constant else step_products
        products = 2 * cost(self.numerics, times[1]) + READING_PRODUCTS
        products += 3 * READING_PRODUCTS * self.numerics.by_jumps
        steps = self.own_steps(np.arange(len(times)))
        return Task(self.stage, "ADVANCE", Moment.ADVANCE, steps, products, self._step, 1)

    def _relaxing(self) -> Task:
        steps = self.own_steps(self.timeline.relaxation_steps)
        numerics = self.numerics.for_relaxing()
        products = self._products(expected_terms(self.system, numerics, self.timeline.times[steps]))
        return Task(
            *(self.stage, "RELAX", Moment.RELAX, steps, products, self._relax),
            searches=1,
            forecast=self._relaxing_products,
        )

    def _relaxing_products(self, step: int) -> float:
        guess, time = self._last_thermal(step).thermal_energy, self.timeline.times[step]
        expansion = self.system.relaxation.expansion(self.numerics.for_relaxing(), guess, time)
        return self._products(expansion.terms)

    def _products(self, terms: Any) -> Any:
        single = self.numerics.shortcuts.single_relaxing
        return _RELAXING_PASSES[single] * product_cost(single) * terms + READING_PRODUCTS

    def take_over(self, lab: Lab, thermal: np.ndarray) -> None:
        """Start from the electrons as they are, and count the work from here."""
        assert self.after is not None
        self.record["thermal"][:], self.record["work"][:] = thermal, 0
        self._read(lab, self.after)

    def _read(self, lab: Lab, step: int) -> np.ndarray:
        electrons, time = lab.electrons(self.system), self.timeline.times[step]
        operators = [electrons.hamiltonian.at(time)]
        for gauge in self._gauges:
            operators += gauge.operators(electrons.hamiltonian, time)
        self.record["latest"] = electrons.measure(operators)
        return self.record["latest"]

    def _step(self, lab: Lab, step: int) -> None:
        """Between relaxations, the change of energy is the work of the field."""
        record, before = self.record, self.record["latest"]
        work = None
        if step:
            work = self._propagate(
                lab.electrons(self.system), *self.timeline.times[step - 1 : step + 1]
            )
        after = self._read(lab, step)
        if step:
            if np.abs(after - before)[:, NUMBER].max() > 1e-6 * lab.engine.sites:
                raise divergence(self.numerics.bounds)
            record["work"] += (after - before)[:, ENERGY] if work is None else work
        else:
            record["initial"][:], record["work"][:] = after[:, :2], 0
        record["work_series"][step] = record["work"].mean()
        record["work_scatter_series"][step] = record["work"].std()
        record["heat_series"][step] = record["heat_series"][step - 1] if step else 0
        record["number_series"][step] = after[:, NUMBER].mean()
        record["readings"][step] = after[:, 2:].mean(axis=0)
        record["scatter"][step] = after[:, 2:].std(axis=0)
        if self.detailed:
            record["each"][:, step], record["each_work"][:, step] = after[:, 2:], record["work"]

    def _propagate(self, electrons: Electrons, start: float, end: float) -> np.ndarray | None:
        """Returns the work, if that is found on the way."""
        both = electrons.psi + electrons.psi_f
        if self.constant:
            drift(self.numerics, electrons.hamiltonian, both, end - start)
        elif self.numerics.by_jumps:
            return propagate_with_work(self.numerics, electrons, start, end)
        else:
            propagate(self.numerics, electrons.hamiltonian, both, start, end)
        return None

    def _last_thermal(self, step: int) -> Thermal:
        index = self.timeline.relaxation_index(step)
        return Thermal(*self.record["thermal"][index - 1]) if index else self.system.initial

    def _mixture(self, electrons: Electrons, step: int, numerics: Numerics) -> Mixture:
        time = self.timeline.times[step]
        return self.system.relaxation.mixture(
            numerics,
            partial(electrons.moments, time, single=numerics.shortcuts.single_relaxing),
            self.record["latest"][:, :2].mean(axis=0),
            self._last_thermal(step),
            time,
            sum(self.timeline.spans(step)),
            step == self.timeline.steps,
        )

    def _relax(self, lab: Lab, step: int) -> None:
        record, timeline, electrons = self.record, self.timeline, lab.electrons(self.system)
        time, spans, before = timeline.times[step], timeline.spans(step), record["latest"]
        mixture = self._mixture(electrons, step, self.numerics.for_relaxing())
        affordable = mixture.affordable(self.numerics.shortcuts)
        if affordable != self.numerics.shortcuts:
            mixture = self._mixture(electrons, step, self.numerics.for_relaxing(affordable))
        single = affordable.single_relaxing
        electrons.relax_after_moments(time, mixture.keep, mixture.coefficients, single)
        state = mixture.state.thermal_energy, mixture.state.chemical_potential
        record["thermal"][timeline.relaxation_index(step)] = state
        record["heat_series"][step] += mixture.heat
        for listener in self.listeners:
            listener(step, mixture)
        # This instant lies within the span that was just relaxed.
        jump = spans[0] / sum(spans) * (self._read(lab, step) - before)[:, 2:]
        record["readings"][step] += jump.mean(axis=0)
        if self.detailed:
            record["each"][:, step] += jump


def thermalizing(stage: Stage, system: System, numerics: Numerics) -> LongTask:
    """Set the electrons to the trace vectors, in the thermal state of H(0)."""
    expansion = numerics.expansion_for(system.initial.thermal_energy)
    single = numerics.shortcuts.single_series

    def action(lab: Lab, done: int, most: int) -> int:
        fermi = system.initial.coefficients(expansion)
        return lab.electrons(system).thermalize(fermi, done, most, single)

    return LongTask(
        stage, "THERMALIZE", expansion.terms, action, products_a_term=product_cost(single)
    )


def expected_terms(system: System, numerics: Numerics, times: np.ndarray) -> np.ndarray:
    """Of the Fermi series at these times, from a guess of how hot the electrons get."""
    if not len(times):
        return times
    light = system.light
    arrived = np.cumsum(light.squared_field) / (light.squared_field.sum() or 1)
    incident = np.interp(times, light.times, arrived) * system.incident_energy
    absorbed = accuracy.TYPICAL_ABSORPTION * incident / system.sample.grid.size
    warmth = accuracy.heated(system.initial.thermal_energy, absorbed, numerics.bounds)
    coldest_bath = min((bath.thermal_energy for bath in system.relaxation.phonons), default=np.inf)
    return np.array([numerics.expansion_for(min(kt, coldest_bath)).terms for kt in warmth])
