"""An evolution of the electrons from their thermal state, with its readings and observers."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .accuracy import SeriesAccuracy
from .antithetic import thermalize_pairs
from .dark_readings import DarkReadings
from .dark_relaxation import DarkRelaxation
from .density_matrix import DensityMatrix
from .evolve import evolve
from .executor import Executor, Progress, Workspace
from .hamiltonian import Hamiltonian
from .observers import Instant, Observer
from .readings import Readings
from .relaxation import FittedRelaxation
from .system import System
from .time_grid import TimeGrid


def set_initial_state(rho: DensityMatrix, hamiltonian: Hamiltonian, executor: Executor) -> None:
    """Set psi to the trace vectors, and psi_F = f(H(0)) psi."""
    if hamiltonian.system.trace.paired:
        thermalize_pairs(rho, hamiltonian, executor)
    else:
        rho.thermalize(hamiltonian.system.initial, hamiltonian, executor)


class Evolution:
    """One stage of a protocol, called `name`. With `keeps_each`, it keeps every estimate.

    In the dark its readings fade at the rate of its channels, or else at a given `fading_rate`.
    """

    def __init__(
        self,
        name: str,
        system: System,
        accuracy: SeriesAccuracy,
        grid: TimeGrid,
        keeps_each: bool = False,
        fading_rate: float = 0.0,
    ) -> None:
        self.name, self.system, self.accuracy, self.grid = name, system, accuracy, grid
        self.readings: Readings
        self.relaxation: FittedRelaxation
        estimates, rate = system.trace.estimates, system.channels.rate
        if grid.stepping.dark:
            self.system = system.under(grid.darkened(system.light))
            self.readings = DarkReadings(name, estimates, grid, keeps_each, rate or fading_rate)
            self.relaxation = DarkRelaxation(system, accuracy, grid, self.readings)
            self.readings.relaxation = self.relaxation if rate else None
        else:
            self.readings = Readings(name, estimates, grid, keeps_each)
            self.relaxation = FittedRelaxation(system, accuracy, grid, self.readings)
        self.observers: list[Observer] = [self.relaxation, self.readings]
        self.observers += filter(None, [self.relaxation.smooth])

    def reference(self, vector_potential: np.ndarray) -> "Evolution":
        """The equilibrium reference: the same vectors and times, under a constant A.

        Its traces have known means, and nearly the same noise as this evolution's own. Subtracting
        them cancels that noise.
        """
        system, grid = self.system.at_rest(vector_potential), replace(self.grid, lit_steps=0)
        name, rate = f"reference of {self.name}", self.system.channels.rate
        return Evolution(name, system, self.accuracy, grid, keeps_each=True, fading_rate=rate)

    def run(self, workspace: Workspace, begin: Callable[[Instant], None] | None = None) -> None:
        """Evolve from the initial thermal state, or else from the state that `begin` sets up."""
        executor, rho = workspace.executor, DensityMatrix.of(workspace, self.accuracy)
        hamiltonian = Hamiltonian(workspace.engine, self.system)
        executor.enter(self.name)
        if begin:
            step = self.grid.steps.start - 1
            begin(Instant(rho, hamiltonian, workspace, step, self.grid.times[step]))
        else:
            set_initial_state(rho, hamiltonian, executor)
        evolve(rho, hamiltonian, self.relaxation, self.grid, self.observers, workspace)

    def times_reached(self, progress: Progress) -> int:
        """How many times have their readings. Those of a darkness are known only at its end."""
        if not (count := progress.completed(self.name, "ADVANCE")):
            return 0
        step, filled_in = self.grid.visited[count - 1], progress.completed(self.name, "FILL_IN")
        unfinished = self.grid.stepping.dark[filled_in:]
        return 1 + (min(step, unfinished[0].start) if unfinished else step)
