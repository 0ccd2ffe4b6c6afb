"""An evolution of the electrons from their thermal state, with its readings and observers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .accuracy import SeriesAccuracy
from .density_matrix import DensityMatrix
from .evolve import evolve
from .executor import Progress, Workspace
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer
from .readings import Readings
from .relaxation import FittedRelaxation
from .system import System
from .time_grid import TimeGrid


class Evolution:
    """One stage of a protocol, called `name`. With `keeps_each`, it keeps every estimate."""

    def __init__(
        self,
        name: str,
        system: System,
        accuracy: SeriesAccuracy,
        grid: TimeGrid,
        keeps_each: bool = False,
    ) -> None:
        self.name, self.system, self.accuracy, self.grid = name, system, accuracy, grid
        self.readings = Readings(name, system.trace.estimates, grid, keeps_each)
        self.relaxation = FittedRelaxation(system, accuracy, grid, self.readings)
        self.observers: list[Observer] = [self.readings, self.relaxation]

    def reference(self, vector_potential: np.ndarray) -> "Evolution":
        """The equilibrium reference: the same vectors and times, under a constant A.

        Its traces have known means, and nearly the same noise as this evolution's own. Subtracting
        them cancels that noise.
        """
        system, dark = self.system.at_rest(vector_potential), replace(self.grid, lit_steps=0)
        return Evolution(f"reference of {self.name}", system, self.accuracy, dark, keeps_each=True)

    def run(self, workspace: Workspace, begin: Callable[[Instant], None] | None = None) -> None:
        """Evolve from the initial thermal state, or else from the state that `begin` sets up."""
        executor, rho = workspace.executor, DensityMatrix.of(workspace, self.accuracy)
        hamiltonian = Hamiltonian(workspace.engine, self.system)
        executor.enter(self.name)
        if begin:
            step = self.grid.steps.start - 1
            begin(Instant(rho, hamiltonian, workspace, step, self.grid.times[step]))
        else:
            rho.thermalize(self.system.initial, hamiltonian, executor)
        evolve(rho, hamiltonian, self.relaxation, self.grid, self.observers, workspace)

    def times_reached(self, progress: Progress) -> int:
        return progress.completed(self.name, "ADVANCE")
