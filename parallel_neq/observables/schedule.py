"""The tasks of all measurements of a run, in order."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .base import LongTask, Measurement, Stage, Task


class Schedule:
    """Entry n is task `which[n]` at step `steps[n]`. Stages come in the order first named."""

    def __init__(self, measurements: Sequence[Measurement]) -> None:
        self.measurements = measurements
        self.tasks = [task for part in measurements for task in part.tasks() if len(task.steps)]
        stages = sorted(dict.fromkeys(task.stage for task in self.tasks), key=lambda s: not s.early)
        self._stage_numbers = {stage: number for number, stage in enumerate(stages)}
        self._numbers = {(task.stage.name, task.name): n for n, task in enumerate(self.tasks)}

    def total(self, cost: str) -> float:
        """The sum over all entries of a task's `products`, `hamiltonians` or `searches`."""
        return float(sum(_each(task, cost).sum() for task in self.tasks))

    @property
    def longest(self) -> float:
        """The most products between two chances to stop, a long task's parts aside."""
        whole = (task for task in self.tasks if isinstance(task, Task))
        return float(max((_each(task, "products").max() for task in whole), default=0))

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
        return int(np.flatnonzero((which == self._numbers[stage, name]) & (steps == step))[0])

    def stretch(self, stage: Stage, last_step: int) -> range:
        """The entries of a stage, up to and including one of its steps."""
        which, steps, _ = self._entries
        numbers = [number for number, task in enumerate(self.tasks) if task.stage == stage]
        entries = np.flatnonzero(np.isin(which, numbers) & (steps <= last_step))
        return range(entries[0], entries[-1] + 1)

    def counter(self, entry: int) -> Callable[[Stage, str], int]:
        """How often each task comes before `entry`."""
        counts = np.bincount(self._entries[0][:entry], minlength=len(self.tasks) + 1)
        return lambda stage, name: int(counts[self._numbers.get((stage.name, name), -1)])


def _each(task: Task | LongTask, cost: str) -> np.ndarray:
    return np.broadcast_to(getattr(task, cost), len(task.steps))
