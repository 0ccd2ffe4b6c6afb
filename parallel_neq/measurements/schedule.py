"""The tasks of all measurements of a run, in order."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .base import LongTask, Measurement, Task


class Schedule:
    """Entry n is task `which[n]` at step `steps[n]`. Stages come in the order first named."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self.measurements = measurements
        self.tasks = [task for part in measurements for task in part.tasks() if len(task.steps)]
        stages = sorted(dict.fromkeys(task.stage for task in self.tasks), key=lambda s: not s.early)
        self._stage_numbers = {stage: number for number, stage in enumerate(stages)}

    def total(self, cost: str) -> float:
        """The sum over all entries of a task's `products`, `hamiltonians` or `searches`."""
        return float(sum(_each(task, cost).sum() for task in self.tasks))

    @cached_property
    def _entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        tasks = self.tasks
        which = np.repeat(np.arange(len(tasks)), [len(task.steps) for task in tasks])
        steps = np.concatenate([task.steps for task in tasks])
        stages = np.array([self._stage_numbers[task.stage] for task in tasks])
        moments = np.array([task.moment for task in tasks])
        order = np.lexsort([moments[which], steps, stages[which]])
        products = np.concatenate([_each(task, "products") for task in tasks])
        return which[order], steps[order], np.append(0, np.cumsum(products[order]))

    def __len__(self) -> int:
        return len(self._entries[0])

    def __getitem__(self, entry: int) -> tuple[Task | LongTask, int]:
        which, steps, _ = self._entries
        return self.tasks[which[entry]], int(steps[entry])

    def products_before(self, entry: int) -> float:
        return float(self._entries[2][entry])

    def find(self, stage: str, name: str, step: int) -> int:
        which, steps, _ = self._entries
        number = [(task.stage.name, task.name) for task in self.tasks].index((stage, name))
        return int(np.flatnonzero((which == number) & (steps == step))[0])

    def count_before(self, entry: int, task: Task | LongTask) -> int:
        numbers = [
            number
            for number, other in enumerate(self.tasks)
            if (other.stage, other.name) == (task.stage, task.name)
        ]
        return int(np.isin(self._entries[0][:entry], numbers).sum())


def _each(task: Task | LongTask, cost: str) -> np.ndarray:
    return np.broadcast_to(getattr(task, cost), len(task.steps))
