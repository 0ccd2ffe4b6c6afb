"""Carry out a schedule, entry by entry, and know where it stands."""

from dataclasses import asdict
from typing import Any

import numpy as np

from ..observables.base import Lab, LongTask, Progress
from ..observables.fork import Fork
from ..observables.schedule import Schedule
from ..results.quantity import Findings, Quantity


class Cursor:
    """`position`, `record` and the lab's states are all that a checkpoint must hold."""

    def __init__(self, lab: Lab, schedule: Schedule) -> None:
        self.lab, self.schedule = lab, schedule
        self._done = self._terms = 0  # entries, and terms of the next one
        self._inherited = range(0)  # entries that an earlier point has done
        for part in schedule.measurements:
            part.record = {key: np.zeros(shape) for key, shape in part.shapes().items()}

    @property
    def record(self) -> dict[str, np.ndarray]:
        return {
            f"{part.name}/{key}": values
            for part in self.schedule.measurements
            for key, values in part.record.items()
        }

    @property
    def position(self) -> dict[str, Any]:
        task, step = self.schedule[self._done]
        return {
            "stage": task.stage.name,
            "task": task.name,
            "step": step,
            "terms": self._terms,
            "inherited": [self._inherited.start, self._inherited.stop],
            "numerics": asdict(self.lab.numerics),
        }

    def move_to(self, position: dict[str, Any], record: dict[str, np.ndarray]) -> None:
        """What an earlier release did not record is not known."""
        self._done = self.schedule.find(position["stage"], position["task"], position["step"])
        self._terms, self._inherited = position["terms"], range(*position["inherited"])
        for name, values in self.record.items():
            values[...] = record.get(name, np.nan)

    def inherit(self, earlier: "Cursor", entries: range) -> None:
        """Take over the beginning of an earlier point, whose fork is still in the lab's states."""
        self._inherited, record = entries, earlier.record
        for name, values in self.record.items():
            shared = tuple(map(slice, np.minimum(values.shape, record[name].shape)))
            values[shared] = record[name][shared]

    @property
    def finished(self) -> bool:
        return self._done == len(self.schedule)

    @property
    def progress(self) -> float:
        """The share of the expected cost that is done."""
        before = self.schedule.products_before
        each = getattr(self.schedule[self._done][0], "products_a_term", 1) if self._terms else 0
        return (before(self._done) + self._terms * each) / before(len(self.schedule))

    @property
    def next_is_whole(self) -> bool:
        """Whether the next task is done in one piece, however long it takes."""
        return not isinstance(self.schedule[self._done][0], LongTask)

    def next_products(self, most: int) -> float:
        """What the next call of `advance` will cost."""
        (task, step), before = self.schedule[self._done], self.schedule.products_before
        if isinstance(task, LongTask):
            return min(most, (task.terms - self._terms) * task.products_a_term)
        return task.forecast(step) if task.forecast else before(self._done + 1) - before(self._done)

    def advance(self, most: int) -> None:
        """Do the next entry; of a long one, no more than about `most` products."""
        task, step = self.schedule[self._done]
        if self._done in self._inherited:
            (fork,) = (part for part in self.schedule.measurements if isinstance(part, Fork))
            fork.resume(self.lab)
            self._done = self._inherited.stop
            return
        if isinstance(task, LongTask):
            self._terms = task.action(
                self.lab, self._terms, max(int(most / task.products_a_term), 1)
            )
            if self._terms < task.terms:
                return
        else:
            task.action(self.lab, step)
        self._done, self._terms = self._done + 1, 0

    def findings(self) -> Findings:
        sites = self.lab.engine.sites
        progress = Progress(sites, self.finished, self.schedule.counter(self._done))
        found = {"sites": Quantity(sites, "1"), "progress": Quantity(self.progress, "1")}
        for part in self.schedule.measurements:
            found |= part.findings(progress)
        return found
