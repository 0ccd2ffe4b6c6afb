"""The work at every step, with two controls whose means are zero.

The change of <psi| g(H) |psi> follows the noise in any field, but not exactly. Its series is too
short to wind round the sample, so no A changes its trace. What it leaves is, to first order in the
field, known from the dark twin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..solver.noise import ControlVariate, short_terms
from ..solver.shortcuts import Shortcuts
from .base import Lab, Measurement, Moment, Shapes, Task, Tasks
from .current import Current
from .estimates import integrated


@dataclass(eq=False)
class QuietWork(Measurement):
    current: Current

    def __post_init__(self) -> None:
        assert self.current.twin
        self.evolution, self._twin = self.current.evolution, self.current.twin

    @cached_property
    def _terms(self) -> int:
        """A potential would change Tr g. The twin's slope knows of no dipoles."""
        system, bounds = self.evolution.system, self.evolution.numerics.bounds
        if system.potential or system.sample.grid.cell.bonds.dipole is not None:
            return 0
        return short_terms(system.sample.grid, bounds, min(system.drive_energies))

    @cached_property
    def _field(self) -> np.ndarray:
        return self.evolution.system.light.electric_field(self.evolution.timeline.times)

    def shapes(self) -> Shapes:
        shape = self.evolution.system.trace.estimates, len(self.evolution.timeline.times)
        return {"lit": shape, "dark_rate": shape}

    def tasks(self) -> Tasks:
        if terms := self._terms:
            steps = np.arange(len(self.evolution.timeline.times))
            yield Task(self.evolution.stage, "VARIATE", Moment.LAST, steps, terms / 2, self._lit)
            yield Task(self._twin.stage, "VARIATE", Moment.LAST, steps, terms, self._dark, 1)

    def _lit(self, lab: Lab, step: int) -> None:
        system, time = self.evolution.system, self.evolution.timeline.times[step]
        variate = ControlVariate(lab.hamiltonian(system), system.initial, self._terms, Shortcuts())
        self.record["lit"][:, step] = variate.value(time, lab.states[0])

    def _dark(self, lab: Lab, step: int) -> None:
        system = self._twin.system
        variate = ControlVariate(lab.hamiltonian(system), system.initial, self._terms, Shortcuts())
        self.record["dark_rate"][:, step] = variate.slope(0.0, -self._field[step], lab.states[0])

    def each(self) -> np.ndarray:
        """[estimate][time]"""
        times, lit, dark = self.evolution.timeline.times, self.record["lit"], self.current.dark
        power = np.sum(dark * self._field[:, : dark.shape[2]], axis=2) - self.record["dark_rate"]
        return self.evolution.record["each_work"] - (lit - lit[:, :1]) - integrated(times, power)
