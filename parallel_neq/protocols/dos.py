"""The density of states of a sample at rest, and its local maps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from ..chebyshev import Bounds
from ..notes import note
from ..observables.measurement import Measurement, Setup
from ..solver import Observer, SeriesAccuracy, Stepping, Workspace
from .experiment import Experiment
from .problem import Problem

IGNORES_PULSES = (
    "describes the sample at rest, and ignores the pulse. For the states under and after the "
    "light, use `photoemission`."
)


@dataclass(frozen=True, eq=False)
class EquilibriumDos(Experiment):
    """The command `dos`. Nothing evolves: each measurement takes its own series of H."""

    @classmethod
    def choose(cls, problem: Problem, bounds: Bounds) -> Self:
        if problem.light.beams:
            note(f"`dos` {IGNORES_PULSES}")
        return cls(problem, SeriesAccuracy(bounds), Stepping(problem.numerics.scheme))

    def run(self, workspace: Workspace) -> None:
        for measurement in self._measurements:
            measurement.measure(workspace)

    @cached_property
    def _measurements(self) -> list[Measurement]:
        setup = Setup(self.problem, self.accuracy, self.problem.output)
        setup.take_all("dos")
        return setup.taken

    def _observers(self) -> list[Observer]:
        return [*self._measurements]
