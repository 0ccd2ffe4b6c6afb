"""The work at every step, with two controls whose means are zero.

The change of <psi| g(H) |psi> follows the noise in any field, but not exactly. Its series is too
short to wind round the sample, so no A changes its trace. What it leaves is, to first order in the
field, known from the dark twin.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import interpolate

from ..dynamics.noise import ControlVariate
from .base import Lab, Measurement, Moment, Shapes, Task, Tasks
from .current import Current

_TERMS = (8, 128)  # the fewest that are of use, and the most that are worth their cost


@dataclass(eq=False)
class QuietWork(Measurement):
    current: Current

    def __post_init__(self) -> None:
        assert self.current.twin
        self.evolution, self._twin = self.current.evolution, self.current.twin

    @cached_property
    def _terms(self) -> int:
        """Enough to tell the two ends of a transition apart. A potential would change Tr g."""
        system, bounds = self.evolution.system, self.evolution.numerics.bounds
        wanted = 2 * np.pi * bounds.half_width / min(system.drive_energies)
        terms = int(min(np.clip(wanted, *_TERMS), system.sample.grid.shortest_loop))
        return 0 if system.potential or terms < _TERMS[0] else terms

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
        variate = ControlVariate(lab.hamiltonian(system), system.initial, self._terms)
        self.record["lit"][:, step] = variate.value(time, lab.states[0])

    def _dark(self, lab: Lab, step: int) -> None:
        system = self._twin.system
        variate = ControlVariate(lab.hamiltonian(system), system.initial, self._terms)
        self.record["dark_rate"][:, step] = variate.slope(0.0, -self._field[step], lab.states[0])

    def each(self) -> np.ndarray:
        """[estimate][time]"""
        times, lit, dark = self.evolution.timeline.times, self.record["lit"], self.current.dark
        power = np.sum(dark * self._field[:, : dark.shape[2]], axis=2) - self.record["dark_rate"]
        spline = interpolate.make_interp_spline(times, power.T, k=5 if len(times) > 5 else 1)
        linear = spline.antiderivative()(times).T
        return self.evolution.record["each_work"] - (lit - lit[:, :1]) - (linear - linear[:, :1])
