"""The tasks of a run, and their expected cost. A run can stop between any two."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from ..chebyshev.series import evolution_coefficients
from ..dynamics import accuracy, noise
from ..dynamics.accuracy import Numerics
from ..dynamics.propagation import EXPONENTIALS
from ..study.problem import Problem


class Task(IntEnum):
    """In the order that they have within a step. Checkpoints hold their names."""

    REFERENCE = 0
    THERMALIZE = 1
    ADVANCE = 2
    FIRST_SNAPSHOT = 3
    RELAX = 4
    SNAPSHOT = 5
    CONTROL = 6


@dataclass(frozen=True)
class Schedule:
    problem: Problem
    numerics: Numerics

    @cached_property
    def times(self) -> np.ndarray:
        return np.linspace(0, self.problem.light.duration, self.numerics.steps + 1)

    @cached_property
    def relaxation_steps(self) -> np.ndarray:
        relaxation, steps = self.problem.relaxation, self.numerics.steps
        if not relaxation.rate:
            return np.zeros(0, int)
        # Scattering alone does nothing to the initial state.
        at_start = self.numerics.scheme == "magnus" and len(relaxation.bath_rates)
        return np.arange(0, steps + 1, self.numerics.stride)[0 if at_start else 1 :]

    def span(self, step: int) -> float:
        """The time that the relaxation at `step` stands for: half an interval at the two ends."""
        halved = self.numerics.scheme == "magnus" and step in (0, self.numerics.steps)
        return self.times[1] * self.numerics.stride / (2 if halved else 1)

    @cached_property
    def snapshot_steps(self) -> np.ndarray:
        count, steps = self.problem.config.output.snapshots, self.numerics.steps
        chosen = np.unique(np.rint(np.linspace(steps, 0, count)).astype(int))
        stride = self.numerics.stride
        if stride * count < steps:
            # Halfway between two relaxations, the state has had just its share of them.
            chosen[1:-1] = chosen[1:-1] // stride * stride + stride // 2
        return chosen

    @cached_property
    def tasks(self) -> np.ndarray:
        """Rows of step and task, in order."""
        controlled, snapshots = self.problem.uses_control_variate, self.snapshot_steps
        steps_of = {
            Task.REFERENCE: [0] * controlled,
            Task.THERMALIZE: [0],
            Task.ADVANCE: np.arange(self.numerics.steps + 1),
            Task.FIRST_SNAPSHOT: snapshots[snapshots == 0],
            Task.RELAX: self.relaxation_steps,
            Task.SNAPSHOT: snapshots[snapshots > 0],
            Task.CONTROL: [self.numerics.steps] * controlled,
        }
        keys = [np.array(steps, int) * len(Task) + task for task, steps in steps_of.items()]
        return np.column_stack(np.divmod(np.sort(np.concatenate(keys)), len(Task)))

    @cached_property
    def products(self) -> np.ndarray:
        """For each task, the expected products of H with each trace vector."""
        problem, numerics = self.problem, self.numerics
        exponentials = EXPONENTIALS[numerics.scheme]
        evolution = evolution_coefficients(
            numerics.bounds, self.times[1] / exponentials, numerics.evolution_cutoff
        )
        fermi = numerics.expansion(numerics.terms_for(problem.initial.thermal_energy)).terms
        control = min(fermi, noise.MOST_TERMS) / 2
        snapshot = 1.15 * problem.config.output.moments
        advance = 2 * exponentials * len(evolution) + 5
        by_task = np.array([control, fermi, advance, snapshot, 0, snapshot, control])
        products = by_task[self.tasks[:, 1]]
        products[self.tasks[:, 1] == Task.RELAX] = 1.5 * self._relaxation_terms() + 5
        return products

    def _relaxation_terms(self) -> np.ndarray:
        problem, numerics, light = self.problem, self.numerics, self.problem.light
        arrived = np.cumsum(light.squared_field) / (light.squared_field.sum() or 1)
        share = np.interp(self.times[self.relaxation_steps], light.times, arrived)
        incident = share * problem.incident_energy / problem.sample.grid.size
        warmth = accuracy.heated(
            problem.initial.thermal_energy, accuracy.TYPICAL_ABSORPTION * incident, numerics.bounds
        )
        coldest_bath = min((b.thermal_energy for b in problem.relaxation.phonons), default=np.inf)
        return np.array(
            [numerics.expansion(numerics.terms_for(min(kt, coldest_bath))).terms for kt in warmth]
        )
