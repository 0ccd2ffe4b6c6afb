"""The run loop's body: carry out a schedule's tasks one by one, and record what they measure."""

from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from ..chebyshev.bounds import Bounds
from ..dynamics.accuracy import Numerics
from ..dynamics.electrons import Electrons
from ..dynamics.hamiltonian import Hamiltonian
from ..dynamics.noise import ControlVariate
from ..dynamics.thermal import Thermal
from ..engines import Engine
from ..engines.base import divergence
from ..engines.vectors import States
from ..planning.discretization import choose_numerics
from ..planning.schedule import Schedule, Task
from ..study.problem import Problem

_NUMBER, _ENERGY = 0, 1  # columns of a measurement; currents and observables follow


class Evolution:
    """`record`, `position` and the two states are all that a checkpoint must hold.

    Everything in `record` is for one spin and the whole sample.
    """

    def __init__(self, problem: Problem, engine: Engine, position: dict[str, Any] | None) -> None:
        if position:
            saved = position["numerics"]
            numerics = Numerics(**saved | {"bounds": Bounds(**saved["bounds"])})
        else:
            # Only puddles can exceed the range that `plan` expects; elsewhere both must agree.
            expected, found = problem.sample.disorder_extent, engine.disorder
            extent = Bounds(
                min(expected.lowest, found.lowest), max(expected.highest, found.highest)
            )
            numerics = choose_numerics(problem, problem.bounds(extent))
        self.problem, self.engine, self.numerics = problem, engine, numerics
        self.schedule = Schedule(problem, numerics)
        light = problem.light
        hamiltonian = Hamiltonian(engine, numerics.bounds, light, problem.custom.potential)
        self.electrons = Electrons(hamiltonian, numerics, problem.initial)
        self._control = ControlVariate(hamiltonian, problem.initial, self.electrons.fermi_terms)
        self._products_before = np.concatenate([[0], np.cumsum(self.schedule.products)])
        tilted = light.vector_potential(light.times)[:, 2].any()
        self.axes = 3 if tilted or len(problem.config.sample.cells) == 3 else 2

        self._done, self._fermi_done = 0, 0
        if position:
            here = [position["step"], Task[position["task"]]]
            self._done = int(np.flatnonzero((self.schedule.tasks == here).all(axis=1))[0])
            self._fermi_done = position["fermi_terms"]
        times, estimates = numerics.steps + 1, problem.trace.estimates
        measured = self.axes + len(problem.custom.observables)
        snapshots = len(self.schedule.snapshot_steps)
        self.record = {
            "latest": np.zeros((estimates, 2 + measured)),
            "work": np.zeros(estimates),
            "control": np.zeros(estimates),
            "number_series": np.zeros(times),
            "work_series": np.zeros(times),
            "heat_series": np.zeros(times),
            "measured_series": np.zeros((times, measured)),
            "scatter_series": np.zeros((times, measured)),
            "thermal": np.zeros((len(self.schedule.relaxation_steps), 2)),
            "snapshots": np.zeros((snapshots, 2, problem.config.output.moments)),
        }

    @property
    def states(self) -> tuple[States, States]:
        return self.electrons.psi, self.electrons.psi_f

    @property
    def finished(self) -> bool:
        return self._done == len(self.schedule.tasks)

    @property
    def position(self) -> dict[str, Any]:
        step, task = self.schedule.tasks[self._done].tolist()
        return {
            "step": step,
            "task": Task(task).name,
            "fermi_terms": self._fermi_done,
            "numerics": asdict(self.numerics),
        }

    def completed(self, *tasks: Task) -> int:
        return int(np.isin(self.schedule.tasks[: self._done, 1], tasks).sum())

    @property
    def progress(self) -> float:
        """The share of the expected cost that is done."""
        midway = self._fermi_done % self.electrons.fermi_terms
        return float((self._products_before[self._done] + midway) / self._products_before[-1])

    def next_products(self, most_terms: int) -> float:
        """What the next call of `advance` will cost."""
        step, task = self.schedule.tasks[self._done]
        if task == Task.THERMALIZE:
            return min(most_terms, self.electrons.fermi_terms - self._fermi_done)
        if task == Task.RELAX:
            guess, time = self._last_thermal(step).thermal_energy, self.schedule.times[step]
            return 1.5 * self.problem.relaxation.expansion(self.numerics, guess, time).terms + 5
        return float(self.schedule.products[self._done])

    def advance(self, most_terms: int) -> None:
        """Do the next task; of the initial Fermi series, no more than `most_terms` terms."""
        step, task = self.schedule.tasks[self._done].tolist()
        electrons, record, time = self.electrons, self.record, self.schedule.times[step]
        match task:
            case Task.REFERENCE:
                self.engine.fill(electrons.psi)
                record["control"] -= self._control.reference(electrons.psi)
            case Task.THERMALIZE:
                self._fermi_done = electrons.thermalize(self._fermi_done, most_terms)
                if self._fermi_done < electrons.fermi_terms:
                    return
            case Task.ADVANCE:
                self._propagate(step)
            case Task.RELAX:
                self._relax(step)
            case Task.FIRST_SNAPSHOT | Task.SNAPSHOT:
                index = np.searchsorted(self.schedule.snapshot_steps, step)
                count = self.problem.config.output.moments
                record["snapshots"][index] = electrons.occupation_moments(time, count)
            case Task.CONTROL:
                record["control"] += self._control.value(time, electrons.psi)
        self._done += 1

    def _measure(self, step: int) -> np.ndarray:
        observables = list(self.problem.custom.observables.values())
        values = self.electrons.measure(self.schedule.times[step], self.axes, observables)
        self.record["latest"] = values
        return values

    def _propagate(self, step: int) -> None:
        """Between relaxations, the change of energy is the work of the field."""
        record, before = self.record, self.record["latest"]
        if step:
            self.electrons.propagate(self.schedule.times[step - 1])
        after = self._measure(step)
        if step:
            if np.abs(after - before)[:, _NUMBER].max() > 1e-6 * self.engine.sites:
                raise divergence(self.numerics.bounds)
            record["work"] += (after - before)[:, _ENERGY]
            record["work_series"][step] = record["work"].mean()
            record["heat_series"][step] = record["heat_series"][step - 1]
        record["measured_series"][step] = after[:, 2:].mean(axis=0)
        record["number_series"][step] = after[:, _NUMBER].mean()
        record["scatter_series"][step] = after[:, 2:].std(axis=0)

    def _last_thermal(self, step: int) -> Thermal:
        index = np.searchsorted(self.schedule.relaxation_steps, step)
        return Thermal(*self.record["thermal"][index - 1]) if index else self.problem.initial

    def _relax(self, step: int) -> None:
        record, time, last = self.record, self.schedule.times[step], step == self.numerics.steps
        mixture = self.problem.relaxation.mixture(
            self.numerics,
            partial(self.electrons.moments, time),
            record["latest"][:, :2].mean(axis=0),
            self._last_thermal(step),
            time,
            self.schedule.span(step),
            last,
        )
        self.electrons.relax(time, mixture)
        index = np.searchsorted(self.schedule.relaxation_steps, step)
        record["thermal"][index] = mixture.state.thermal_energy, mixture.state.chemical_potential
        # Inside the run, this instant lies halfway through the span that was just relaxed.
        elapsed = 1.0 if last or self.numerics.scheme == "euler" else 0.5 if step else 0.0
        jump = self._measure(step)[:, 2:].mean(axis=0) - record["measured_series"][step]
        record["measured_series"][step] += elapsed * jump
        record["heat_series"][step] += mixture.heat
