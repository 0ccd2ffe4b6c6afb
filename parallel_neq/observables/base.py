"""What a measurement is: tasks to do, a record that they fill, and findings made from it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from math import prod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..backend.engines import Engine
from ..backend.engines.vectors import States
from ..model.motion import MovingBonds
from ..results.quantity import Findings
from ..solver.accuracy import Numerics
from ..solver.electrons import Electrons
from ..solver.hamiltonian import Hamiltonian
from ..solver.system import System

Shapes = dict[str, tuple[int, ...]]


@dataclass
class Lab:
    """What tasks work with. The states and the records are all that a checkpoint must hold."""

    engine: Engine
    numerics: Numerics
    states: list[States]
    _latest: tuple[System, Hamiltonian] | None = None

    def hamiltonian(self, system: System) -> Hamiltonian:
        # Only one is kept: where all bonds differ, each holds a table as large as the sample.
        if self._latest is None or self._latest[0] is not system:
            engine, moving = self.engine, None
            if system.motion:
                kinds, sites = engine.rows.numbers, engine.domain.sites()
                moving = MovingBonds(system.motion, kinds, sites, engine.world.on_root)
            made = Hamiltonian(engine, self.numerics.bounds, system.light, system.potential, moving)
            self._latest = system, made
        return self._latest[1]

    def electrons(self, system: System) -> Electrons:
        """They live in the first two states."""
        return Electrons(self.hamiltonian(system), *self.states[:2])


class Stage(NamedTuple):
    """A stretch of work that has the first two states to itself."""

    name: str
    early: bool = False  # before the stages that are not


class Moment(IntEnum):
    """The order of tasks within one step of a stage."""

    PREPARE = 0
    ADVANCE = 1
    BEFORE_RELAXING = 2
    RELAX = 3
    AFTER_RELAXING = 4
    LAST = 5


@dataclass(frozen=True, eq=False)
class Task:
    """Work that recurs at some steps of a stage. A run can stop between any two.

    Checkpoints hold the names of stages and tasks, so released ones must stay.
    """

    stage: Stage
    name: str
    moment: Moment
    steps: Any  # ascending
    products: Any  # expected, of H with each trace vector; one number, or one for each step
    action: Callable[[Lab, int], Any]
    hamiltonians: int = 0  # new ones that it builds, and
    searches: int = 0  # searches for a thermal state: both take time beside the products
    forecast: Callable[[int], float] | None = None  # the products, once a step is next


@dataclass(frozen=True, eq=False)
class LongTask:
    """One long recursion, which can also stop between any two of its terms.

    `action(lab, done, most)` does up to `most` more terms, and returns how many are then done.
    """

    stage: Stage
    name: str
    terms: int
    action: Callable[[Lab, int, int], int]
    moment: Moment = Moment.PREPARE
    steps: Any = (0,)
    products_a_term: float = 1.0
    hamiltonians = searches = 0

    @property
    def products(self) -> float:
        return self.terms * self.products_a_term


Tasks = Iterable[Task | LongTask]


class Progress(NamedTuple):
    """How far a run has got."""

    sites: int
    finished: bool
    completed: Callable[[Stage, str], int]  # how many steps of the task with that name


@dataclass(eq=False)
class Measurement:
    """It is made without an engine, so that `plan` can ask for its cost.

    A record is for one spin and the whole sample, in the program's units. NaN marks an error bar
    that is not known.
    """

    record: dict[str, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    states = 2
    """How many sets of vectors it needs."""

    makes_maps = False
    """Whether it also needs the engine's spare blocks, and each site's pixel."""

    sized_by = "numerics.realizations"
    """The keys to lower if its record is too large."""

    running: ClassVar[tuple[str, ...]] = ()
    """The arrays of its record that hold the present, rather than a row for each time."""

    @property
    def name(self) -> str:
        """Unique within a run. Checkpoints hold it."""
        return type(self).__name__.lower()

    def shapes(self) -> Shapes:
        """Of the arrays in `record`, which start as zeros."""
        return {}

    def record_bytes(self) -> int:
        return 8 * sum(map(prod, self.shapes().values()))

    def scratch_bytes(self) -> float:
        """The most that it takes for a moment, whatever the sample's size."""
        return 0.0

    def tasks(self) -> Tasks:
        return ()

    def findings(self, progress: Progress) -> Findings:
        """All that is known so far, with spin and units."""
        return {}
