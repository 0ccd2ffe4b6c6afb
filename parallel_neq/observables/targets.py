"""The targets that an evolution relaxes toward, kept for other stages to follow."""

from dataclasses import dataclass

from ..solver.history import History, row_length, row_of
from ..solver.relaxation import Mixture
from .base import Measurement, Shapes
from .evolution import Evolution


@dataclass(eq=False)
class Targets(Measurement):
    evolution: Evolution

    def __post_init__(self) -> None:
        self.evolution.listeners.append(self._note)

    def shapes(self) -> Shapes:
        timeline = self.evolution.timeline
        return {"rows": (len(timeline.relaxation_steps), row_length(timeline.relaxation))}

    def _note(self, step: int, mixture: Mixture) -> None:
        self.record["rows"][self.evolution.timeline.relaxation_index(step)] = row_of(mixture)

    @property
    def history(self) -> History:
        timeline = self.evolution.timeline
        times = timeline.times[timeline.relaxation_steps]
        return History(timeline.relaxation, self.evolution.numerics, times, self.record["rows"])
