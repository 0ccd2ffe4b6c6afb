"""The executor that does an experiment's tasks, from its start or from a checkpoint."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..backend.engines import Engine, States
from ..backend.split_arrays import SplitArray
from ..errors import RunError
from ..protocols import Experiment
from ..results import Findings, Quantity
from ..solver import Progress, Task, Workspace
from ..solver.executor import Executor
from .parameters import stored_parameters
from .schedule import Schedule

BeforeTask = Callable[[float, bool], None]
"""A function that is called before each task, and may raise to stop the run there.

It gets the task's cost in products, and whether that is a whole task or a part of a long recursion.
"""

DATA_SETS = {
    "sites": "The number of orbitals in the sample, without vacancies.",
    "progress": "The share of the expected cost that is done.",
}


class Execution(Executor):
    """An experiment under way. A checkpoint holds its `position`, its records and its vectors."""

    def __init__(self, experiment: Experiment, engine: Engine, states: list[States]) -> None:
        self.experiment, self.schedule = experiment, Schedule(experiment)
        self.workspace = Workspace(engine, states[: experiment.states], self)
        self._entry = self._terms = 0  # the schedule's next entry, and its terms that are done
        self._share = 0.0  # the fraction of that entry's terms that is done
        self._inherited = range(0)  # entries that an earlier point of a sweep has done
        for observer in experiment.observers:
            observer.record = {key: np.zeros(shape) for key, shape in observer.shapes().items()}
            split = observer.split_shapes().items()
            observer.split_record = {key: SplitArray(engine, shape) for key, shape in split}

    def run(self, before_task: BeforeTask, part_products: int) -> None:
        """Do all that is left. Long recursions go in parts of about `part_products`."""
        self._before_task, self._part_products = before_task, part_products
        self._offered = -1  # the last entry that the experiment has asked about
        self.experiment.run(self.workspace)
        self._entry, self._terms = len(self.schedule), 0

    def starts(self, task: Task, step: int = 0) -> bool:
        if is_due := self._is_due():
            self._before_task(task.forecast(step) if task.forecast else self._entry_products, True)
        return is_due

    def parts(self, task: Task, terms: int) -> Iterator[range]:
        if self._is_due():
            length = max(int(self._part_products / task.cost(0)), 1)
            for start in range(self._terms, terms, length):
                part = range(start, min(start + length, terms))
                self._terms, self._share = start, start / terms
                self._before_task(len(part) * task.cost(0), False)
                yield part

    def _is_due(self) -> bool:
        """Whether to do the entry that the experiment offers now. Those before it are done."""
        self._offered += 1
        if self._offered < self._entry:
            return False
        if self._offered > self._entry:
            self._entry, self._terms, self._share = self._offered, 0, 0.0
        if self._entry in self._inherited:
            self.experiment.take_over(self.workspace)
            self._entry = self._inherited.stop
            return False
        return True

    @property
    def _entry_products(self) -> float:
        before = self.schedule.products_before
        return before[self._entry + 1] - before[self._entry]

    @property
    def progress(self) -> float:
        """The share of the expected cost that is done."""
        begun = self._share * self._entry_products if self._terms else 0
        return (self.schedule.products_before[self._entry] + begun) / self.schedule.products

    @property
    def record(self) -> dict[str, np.ndarray]:
        """The arrays of all observers, by their names in a checkpoint."""
        observers = self.experiment.observers
        return {f"{o.name}/{key}": values for o in observers for key, values in o.record.items()}

    @property
    def split_record(self) -> dict[str, SplitArray]:
        """The arrays that are split among the ranks, by their names in a checkpoint."""
        observers = self.experiment.observers
        return {
            f"{o.name}/{key}": array for o in observers for key, array in o.split_record.items()
        }

    @property
    def position(self) -> dict[str, Any]:
        """The next task, and the experiment's parameters."""
        return dict(zip(("stage", "task", "step"), self.schedule[self._entry], strict=True)) | {
            "terms": self._terms,
            "inherited": [self._inherited.start, self._inherited.stop],
            "numerics": stored_parameters(self.experiment),
        }

    def move_to(self, position: dict[str, Any], record: dict[str, np.ndarray]) -> None:
        """Take up a checkpoint's position and record. Earlier releases kept fewer arrays."""
        self._entry = self.schedule.find(position["stage"], position["task"], position["step"])
        self._terms, self._inherited = position["terms"], range(*position["inherited"])
        newer = {f"{o.name}/{key}" for o in self.experiment.observers for key in o.newer}
        for name, values in self.record.items():
            if name not in record and name not in newer and not position.get("lacks_records"):
                raise RunError(
                    f"The checkpoint has no record called {name}. If an observable of your own "
                    "has changed, restore it, or start again with --overwrite."
                )
            values[...] = record.get(name, np.nan)

    def inherit(self, earlier: "Execution") -> None:
        """Skip the tasks that an earlier point of a sweep has done too, and copy its record.

        Points that differ only in a probe's delay share the evolution before the probe arrives.
        """
        self._inherited = self.schedule.entries_up_to(
            self.experiment.shared_with(earlier.experiment)
        )
        record = self.record
        for name in record.keys() & earlier.record.keys() if self._inherited else ():
            values = record[name]
            shared = tuple(map(slice, np.minimum(values.shape, earlier.record[name].shape)))
            values[shared] = earlier.record[name][shared]

    def findings(self) -> Findings:
        """All data sets, as far as they are known at the present position."""
        sites, finished = self.workspace.engine.sites, self._entry == len(self.schedule)
        found = self.experiment.findings(
            Progress(sites, finished, self.schedule.counter(self._entry))
        )
        return {"sites": Quantity(sites, "1"), "progress": Quantity(self.progress, "1"), **found}
