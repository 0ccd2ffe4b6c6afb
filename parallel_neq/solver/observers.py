"""What watches an evolution, and keeps a record of it."""

from math import prod
from typing import ClassVar, NamedTuple

import numpy as np

from ..backend.split_arrays import SplitArray
from .density_matrix import DensityMatrix
from .executor import Task, Workspace
from .hamiltonian import Hamiltonian

Shapes = dict[str, tuple[int, ...]]


class Instant(NamedTuple):
    """The evolution at one step, whose time is in fs."""

    rho: DensityMatrix
    hamiltonian: Hamiltonian
    workspace: Workspace
    step: int
    time: float

    @property
    def is_reference(self) -> bool:
        """Whether this is the equilibrium reference, for an observer that watches that too."""
        return self.hamiltonian.system.is_reference

    def starts(self, task: Task) -> bool:
        """Whether to do this task now, at this step."""
        return self.workspace.executor.starts(task, self.step)


class Observer:
    """Keeps arrays in a `record`, which checkpoints save. `evolve` calls the last four methods.

    A record is for one spin and the whole sample, in eV, fs and angstrom. Its arrays start as
    zeros. NaN marks an error bar that is not known.
    """

    name: str
    """The prefix of its arrays in a checkpoint. It must not change once it is released."""

    record: dict[str, np.ndarray]

    split_record: dict[str, SplitArray]
    """Complex arrays that are too large for every rank to hold. Checkpoints save them too."""

    running: ClassVar[tuple[str, ...]] = ()
    """The arrays of the record that hold the present value, rather than a row for each time."""

    newer: ClassVar[tuple[str, ...]] = ()
    """The arrays that a checkpoint of an earlier release lacks. They then start as NaN."""

    reading_products = 0.0
    """The cost of `read_after_propagation`, in products of H with each trace vector."""

    scratch_vectors = 0
    """How many more blocks of vectors it needs memory for."""

    needs_positions = False
    """Whether it needs memory for the position of each site."""

    sized_by = "numerics.realizations"
    """The input keys to lower if the record is too large for the memory."""

    def shapes(self) -> Shapes:
        """The name and shape of each array in the record."""
        return {}

    def split_shapes(self) -> Shapes:
        """The name of each array in the split record, and its shape for one trace vector."""
        return {}

    def record_bytes(self) -> int:
        return 8 * sum(map(prod, self.shapes().values()))

    def split_bytes(self) -> int:
        """The size of the split record, for one trace vector."""
        return 16 * sum(map(prod, self.split_shapes().values()))

    def scratch_bytes(self) -> float:
        """The most memory that it takes for a moment, apart from what grows with the sample."""
        return 0.0

    def read_after_propagation(self, now: Instant, work: np.ndarray | None) -> None:
        """Take a quick reading. `work` is that of the step, if the propagation has summed it."""

    def read_after_relaxation(self, now: Instant) -> None:
        """Take a quick reading of what a relaxation has done."""

    def before_relaxation(self, now: Instant) -> None:
        """Do any tasks of its own. It is called at every step, even if that does not relax."""

    def after_relaxation(self, now: Instant) -> None:
        """Do any tasks of its own, at the end of every step."""
