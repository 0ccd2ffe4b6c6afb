"""The base classes of all measurements, and what a measurement is told about its run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self, TypeVar

import numpy as np
from pydantic import Field, field_validator, model_validator

from ..keys import Keys, Terms
from ..results import Findings
from ..solver import (
    Evolution,
    Instant,
    Observable,
    Observer,
    Progress,
    SeriesAccuracy,
    SiteWeight,
    System,
    Task,
    Workspace,
)
from ..solver.projector import Projector

TIME = "series/time_fs"
"""The axis of all that is read at every step."""

MEASUREMENTS: list[type["Measurement"]] = []
"""Every measurement that a command may take, in the order of their definition."""

M = TypeVar("M", bound="Measurement")


class SharedOutputKeys(Keys):
    """The keys of `[output]` that several measurements use."""

    snapshots: Annotated[int, Field(ge=0, le=10_000)] = 20
    """How often the occupation and the carriers are measured, from start to end. 0 is fastest."""
    moments: Terms = 1024
    """The Chebyshev moments of a snapshot or a density of states. Their resolution in energy is pi
    * half the band width / moments."""


class ProbeTimesKeys(Keys):
    """The checks for a table whose key `times_fs` lists the times at which it probes the sample."""

    @field_validator("times_fs", mode="before", check_fields=False)
    @classmethod
    def _one_time_for_a_list(cls, value: Any) -> Any:
        return value if isinstance(value, list) else [value]

    @model_validator(mode="after")
    def _each_time_once(self) -> Self:
        times = self.model_dump()["times_fs"]
        if len(set(times)) < len(times):
            raise ValueError("times_fs lists a time twice")
        return self


def output_keys() -> tuple[type[Keys], ...]:
    """The parts of the `[output]` table."""
    return (*(kind.keys for kind in MEASUREMENTS if kind.keys), SharedOutputKeys)


def measurements_for(output: Any) -> list[type["Measurement"]]:
    """The measurements that are taken with this `[output]` table."""
    return [kind for kind in MEASUREMENTS if kind.is_always_taken or kind.is_asked_for(output)]


def snapshots_need_vectors(output: Any) -> bool:
    """Whether any snapshot reads the vectors themselves, and not just the distribution."""
    kinds = measurements_for(output)
    return any(issubclass(kind, SnapshotMeasurement) and kind.needs_vectors for kind in kinds)


@dataclass
class Setup:
    """What a measurement is told about the calculation that it belongs to."""

    system: System
    accuracy: SeriesAccuracy
    output: Any  # the `[output]` table
    taken: list["Measurement"] = field(default_factory=list, init=False)  # in this calculation

    def take_all(self, command: str) -> None:
        """Make each measurement of a command that the input asks for."""
        for kind in measurements_for(self.output):
            if kind.command == command:
                self.taken.append(kind(self))

    def find(self, kind: type[M]) -> M:
        """The measurement of this class in the same calculation.

        Measurements are made in the order of their definition. So one can find another while it is
        being made, if its file imports the other's.
        """
        return next(part for part in self.taken if isinstance(part, kind))


@dataclass
class RunSetup(Setup):
    """The setup of a `run`, whose measurements observe an evolution."""

    evolution: Evolution
    reference: Evolution | None  # the equilibrium reference, if any measurement needs it
    snapshot_steps: np.ndarray
    axes: int  # 3 if a current can flow along z, and else 2
    user_operators: Mapping[str, Observable]
    site_weights: Mapping[str, SiteWeight]
    projector: Projector | None  # if the current's noise is to be cancelled with one
    fundamental: float | None  # the photon energy of the first pulse, in eV
    # For continuous light: the time from which its amplitude is constant, and its period; in fs.
    steady_light: tuple[float, float] | None


class Measurement(Observer):
    """A measured quantity. A subclass with a `command` is found by that command on its own.

    It is made without an engine, so that `plan` can ask for its cost. It fills its record either as
    an observer of the evolution of a `run`, or in `measure`.
    """

    command: ClassVar[str | None] = None
    """The command that takes it, "run" or "dos". Without one, a protocol must make it."""

    keys: ClassVar[type[Keys] | None] = None
    """Its own keys in `[output]`. It is taken if any of them differs from its default."""

    is_always_taken: ClassVar[bool] = False
    """Whether it is taken even if none of its keys is given."""

    needs_reference: ClassVar[bool] = False
    """Whether giving its keys makes a run evolve an equilibrium reference, to subtract noise."""

    repeats_with_cell: ClassVar[bool] = False
    """Whether its operator is the same in every unit cell. An exact trace is then far cheaper."""

    def __init_subclass__(cls) -> None:
        if vars(cls).get("command"):
            MEASUREMENTS.append(cls)

    def __init__(self, setup: Any) -> None:
        self.setup, self.system, self.output = setup, setup.system, setup.output

    @classmethod
    def is_asked_for(cls, output: Any) -> bool:
        """Whether the `[output]` table gives any of its keys."""
        return bool(cls.keys and output.given(*cls.keys.model_fields))

    def measure(self, workspace: Workspace) -> None:
        """Do any stages of its own, after the evolution. It may overwrite the vectors."""

    def findings(self, progress: Progress) -> Findings:
        """Its data sets as far as they are known, with spin and units."""
        return {}


class SnapshotMeasurement(Measurement):
    """A measurement that is too costly for every step, and is taken at `output.snapshots` steps."""

    setup: RunSetup

    needs_vectors: ClassVar[bool] = True
    """Whether it reads the vectors in the dark too. Updating them there costs a Fermi series."""

    @property
    def task_name(self) -> str:
        return self.name

    @property
    def count(self) -> int:
        return len(self.setup.snapshot_steps)

    def products(self, now: Instant) -> float:
        """The cost of `take`, in products of H with each trace vector."""
        raise NotImplementedError

    def take(self, now: Instant, index: int) -> None:
        """Put snapshot number `index` into the record."""
        raise NotImplementedError

    def times_taken(self, progress: Progress) -> np.ndarray:
        """The times of the snapshots so far, in fs."""
        evolution, names = self.setup.evolution, (f"FIRST_{self.task_name}", self.task_name)
        count = sum(progress.completed(evolution.name, name) for name in names)
        return evolution.grid.times[self.setup.snapshot_steps[:count]]

    def before_relaxation(self, now: Instant) -> None:
        if not now.step:  # the first snapshot shows the state as it began
            self._take_if_due(now, f"FIRST_{self.task_name}")

    def after_relaxation(self, now: Instant) -> None:
        if now.step:
            self._take_if_due(now, self.task_name)

    @cached_property
    def _indices(self) -> dict[int, int]:
        return {step: index for index, step in enumerate(self.setup.snapshot_steps.tolist())}

    def _take_if_due(self, now: Instant, name: str) -> None:
        if now.step in self._indices and now.starts(Task(name, self.products(now))):
            self.take(now, self._indices[now.step])
