"""How a calculation lets itself be planned, stopped and continued.

A calculation is ordinary code, in which each piece of work on the vectors is a task, guarded by

    if executor.starts(task, step):
        ...

To plan, the executor refuses every task and only notes its cost. To continue from a checkpoint, it
refuses those that are done. To stop, it saves the vectors and the observers' records, and raises.
So code outside a task must not touch the vectors, and must name the same tasks every time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..backend.engines import Engine, States


class Task(NamedTuple):
    """One kind of work, which may recur at many steps. Checkpoints store its name.

    Its cost is counted in products of H with each trace vector: one number, or a function of the
    step. Building a new H(t) and searching for a thermal state take time beside those.
    """

    name: str
    products: float | Callable[[int], float]
    hamiltonians: int = 0
    searches: int = 0
    forecast: Callable[[int], float] | None = None  # a better count, known once the step is next

    def cost(self, step: int) -> float:
        return self.products(step) if callable(self.products) else self.products


class Executor(ABC):
    """Decides which tasks are done. A task is known by its stage, its name and its step."""

    stage = ""

    def enter(self, stage: str) -> None:
        """Begin a part of the calculation, such as one evolution. Checkpoints store its name."""
        self.stage = stage

    @abstractmethod
    def starts(self, task: Task, step: int = 0) -> bool:
        """Whether to do this task now."""

    @abstractmethod
    def parts(self, task: Task, terms: int) -> Iterator[range]:
        """The terms of a long recursion that are still to do, in parts between which it may stop.

        The task's products are those of one term.
        """


class Progress(NamedTuple):
    """How far a calculation has got."""

    sites: int  # that are not vacant
    finished: bool
    completed: Callable[[str, str], int]  # for a stage and a task's name: at how many steps


@dataclass(frozen=True)
class Workspace:
    """What a protocol computes with. While it is only planned, there is no engine and no vector."""

    engine: Engine
    states: list[States]  # sets of vectors, each with one for every trace vector
    executor: Executor
