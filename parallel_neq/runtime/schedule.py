"""All tasks of an experiment in order, with their costs, found by running it without an engine."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import RunError
from ..protocols import Experiment
from ..solver import Task, Workspace
from ..solver.executor import Executor


class Schedule(Executor):
    """An executor that does no task, and only lists them. An entry is one task at one step.

    `hamiltonians` counts how often H(t) is built, and `searches` the fits of a thermal state.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.hamiltonians = self.searches = 0
        self.longest = 0.0  # the most products between two chances to stop
        self._kinds: dict[tuple[str, str], int] = {}  # a number for each stage and task
        self._which, self._steps, self._products = array("i"), array("i"), array("d")
        no_engine: Any = None
        records = [f"{o.name}/{key}" for o in experiment.observers for key in o.shapes()]
        experiment.run(Workspace(no_engine, [[]] * experiment.states, self))
        self._refuse_shared_names(records)

    def starts(self, task: Task, step: int = 0) -> bool:
        self._add(task, step, products := task.cost(step))
        self.longest = max(self.longest, products)
        return False

    def parts(self, task: Task, terms: int) -> Iterator[range]:
        self._add(task, 0, terms * task.cost(0))
        return iter(())

    def _add(self, task: Task, step: int, products: float) -> None:
        self._which.append(self._kinds.setdefault((self.stage, task.name), len(self._kinds)))
        self._steps.append(step)
        self._products.append(products)
        self.hamiltonians += task.hamiltonians
        self.searches += task.searches

    def _refuse_shared_names(self, records: list[str]) -> None:
        """A checkpoint could not tell two records of one name apart, nor two tasks at one step."""
        entries = np.asarray(self._which, np.int64) * 2**32 + self._steps
        _, firsts, counts = np.unique(entries, return_index=True, return_counts=True)
        shared = [f"task {self[entry][1]}" for entry in firsts[counts > 1][:1]]
        shared += [f"record {name}" for name, count in Counter(records).items() if count > 1]
        if shared:
            raise RunError(f"Two observables have a {shared[0]}. Give one of them another name.")

    def __len__(self) -> int:
        return len(self._which)

    def __getitem__(self, entry: int) -> tuple[str, str, int]:
        """An entry's stage, task and step."""
        return *list(self._kinds)[self._which[entry]], self._steps[entry]

    @cached_property
    def products_before(self) -> np.ndarray:
        """The cost of all entries before each one, and last that of the whole experiment."""
        return np.append(0, np.cumsum(self._products))

    @property
    def products(self) -> float:
        return float(self.products_before[-1])

    def find(self, stage: str, task: str, step: int) -> int:
        """The entry with this stage, task and step."""
        is_task = np.equal(self._which, self._kinds[stage, task])
        return int(np.flatnonzero(is_task & np.equal(self._steps, step))[0])

    def entries_up_to(self, shared: tuple[str, int] | None) -> range:
        """The entries of the stage `shared[0]`, up to and with the step `shared[1]`; or none."""
        if not shared:
            return range(0)
        kinds = [number for (stage, _), number in self._kinds.items() if stage == shared[0]]
        entries = np.flatnonzero(
            np.isin(self._which, kinds) & np.less_equal(self._steps, shared[1])
        )
        return range(entries[0], entries[-1] + 1)

    def counter(self, entry: int) -> Callable[[str, str], int]:
        """A function of a stage and a task, which counts their entries before `entry`."""
        counts = np.bincount(np.asarray(self._which)[:entry], minlength=len(self._kinds) + 1)
        return lambda stage, task: int(counts[self._kinds.get((stage, task), -1)])
