"""The electrons at the last step before a probe, from which several evolutions go on."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..backend.engines.vectors import combine
from .base import Lab, Measurement, Moment, Shapes, Task, Tasks
from .evolution import Evolution


@dataclass(eq=False)
class Fork(Measurement):
    """It keeps them in two more states. A later delay of a sweep can `resume` from there."""

    evolution: Evolution
    step: int
    watchers: Sequence[Measurement]  # the others with a running record of this evolution

    states = 4

    @property
    def _running(self) -> dict[str, tuple[Measurement, str]]:
        parts = self.evolution, *self.watchers
        return {f"{part.name}/{key}": (part, key) for part in parts for key in part.running}

    def shapes(self) -> Shapes:
        return {name: part.shapes()[key] for name, (part, key) in self._running.items()}

    def tasks(self) -> Tasks:
        yield Task(self.evolution.stage, "FORK", Moment.LAST, [self.step], 2, self._keep)

    def _keep(self, lab: Lab, _: int) -> None:
        psi, psi_f, kept, kept_f = lab.states
        combine(kept + kept_f, 1, psi + psi_f, 0)
        for name, (part, key) in self._running.items():
            self.record[name][:] = part.record[key]

    def restore(self, lab: Lab) -> None:
        psi, psi_f, kept, kept_f = lab.states
        combine(psi + psi_f, 1, kept + kept_f, 0)

    def resume(self, lab: Lab) -> None:
        """Put the evolution itself back to where the states were kept."""
        self.restore(lab)
        for name, (part, key) in self._running.items():
            part.record[key][:] = self.record[name]
