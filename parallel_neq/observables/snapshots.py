"""What is measured at a few steps of an evolution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .base import Lab, Moment, Progress, Task
from .evolution import Evolution


@dataclass(frozen=True, eq=False)
class Snapshots:
    evolution: Evolution
    steps: np.ndarray

    def __len__(self) -> int:
        return len(self.steps)

    def tasks(
        self, name: str, products: float, take: Callable[[Lab, int, float], None]
    ) -> list[Task]:
        """`take` gets the snapshot's number and time. The first shows the state as it began."""

        def action(lab: Lab, step: int) -> None:
            take(lab, int(np.searchsorted(self.steps, step)), self.evolution.timeline.times[step])

        stage, first, later = self.evolution.stage, self.steps == 0, self.steps > 0
        return [
            Task(
                stage, f"FIRST_{name}", Moment.BEFORE_RELAXING, self.steps[first], products, action
            ),
            Task(stage, name, Moment.AFTER_RELAXING, self.steps[later], products, action),
        ]

    def times_taken(self, progress: Progress, name: str) -> np.ndarray:
        stage = self.evolution.stage
        count = progress.completed(stage, f"FIRST_{name}") + progress.completed(stage, name)
        return self.evolution.timeline.times[self.steps[:count]]
