"""The light's share of the work, where moving atoms do the rest."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..solver.noise import ControlVariate, short_terms
from ..solver.shortcuts import Shortcuts
from .base import Lab, Measurement, Moment, Shapes, Task, Tasks
from .estimates import integrated
from .evolution import Evolution, Gauge


@dataclass(eq=False)
class LightWork(Measurement):
    """The integral of the power J . E. Its control is the rate at which A changes <psi| g |psi>."""

    evolution: Evolution  # a detailed one
    controlled: bool

    def __post_init__(self) -> None:
        self._column = self.evolution.attach(Gauge(1, lambda h, time: [h.power(time)])).start

    @property
    def name(self) -> str:
        return f"light's work in {self.evolution.name}"

    @cached_property
    def _terms(self) -> int:
        system, bounds = self.evolution.system, self.evolution.numerics.bounds
        if not self.controlled or not (photons := system.light.photon_energies):
            return 0
        return short_terms(system.sample.grid, bounds, min(photons))

    def shapes(self) -> Shapes:
        return {
            "control": (self.evolution.system.trace.estimates, len(self.evolution.timeline.times))
        }

    def tasks(self) -> Tasks:
        if terms := self._terms:
            steps = self.evolution.own_steps(np.arange(len(self.evolution.timeline.times)))
            stage, moment = self.evolution.stage, Moment.BEFORE_RELAXING
            yield Task(stage, "POWER", moment, steps, terms, self._control, hamiltonians=1)

    def _control(self, lab: Lab, step: int) -> None:
        system, time = self.evolution.system, self.evolution.timeline.times[step]
        variate = ControlVariate(lab.hamiltonian(system), system.initial, self._terms, Shortcuts())
        field = system.light.electric_field(np.array([time]))[0]
        self.record["control"][:, step] = variate.slope(time, -field, lab.states[0])

    def each(self, count: int | None = None, after: int = -1) -> np.ndarray:
        """[estimate][time] for the first `count` times, with no power up to the step `after`."""
        power = self.evolution.record["each"][..., self._column] - self.record["control"]
        power[:, : after + 1] = 0
        return integrated(self.evolution.timeline.times[:count], power[:, :count])
