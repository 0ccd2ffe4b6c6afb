"""The current after a weak impulse of the field, with none of the filled band's noise.

An impulse shifts A by a small constant a. So does a change of gauge, which moves no current. So in
place of shifting A after the impulse, one may shift it the other way before. The response is then
the difference between two density matrices at the time of the impulse, with and without the shift:

    phi_b = (K rho[A + a_b] K^dagger - rho[A]) psi_0 / a

K = 1 - i e a . D / hbar is the impulse's effect through any dipoles D between orbitals. The small
vector phi_b then evolves beside psi, and the response of j_a is <psi| J_a |phi_b>.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import NamedTuple

import numpy as np

from ..backend.engines import States, combine, divergence
from ..observables.fourier import sample_numbers
from ..solver import (
    TRACE_PRODUCTS,
    DensityMatrix,
    Hamiltonian,
    Instant,
    Observer,
    SeriesAccuracy,
    Stepping,
    System,
    Task,
    TimeGrid,
    Workspace,
)
from ..solver.density_matrix import RelaxationUpdate
from ..solver.evolve import evolve
from ..solver.kinetics import Kinetics
from ..solver.target_history import FollowingRelaxation, TargetHistory
from ..units import HBAR
from .linear_relaxation import LinearRelaxation

SHIFT = 1e-5 * HBAR
"""The size of a: a Peierls phase of 1e-5 for each angstrom, between rounding and saturation."""

_DARK_STEP_PRODUCTS = 1000  # about the most in one step without light


def shifts(axes: int) -> np.ndarray:
    """No shift of A, and then a along each axis, as (1 + axes, 3)."""
    return np.vstack([np.zeros(3), SHIFT * np.eye(axes, 3)])


class RelaxedInTheDark(NamedTuple):
    """The relaxation from the `start` of a darkness to a later time, its `end`, both in fs."""

    start: float
    end: float
    update: Callable[[], RelaxationUpdate]  # which is known once the pump has been evolved
    terms: int  # of its series, for planning


@dataclass(frozen=True, eq=False)
class Impulse:
    """The response to an impulse at `time`, followed for `lasts` fs. Its stage is called `name`.

    The light of `system` is constant after its duration. Any relaxation follows a `history`.

    If an earlier darkness has `faded` all coherence, the state at its end is a function of H, and
    nothing before that matters. If the impulse comes in a darkness before then, it is `fading`.
    """

    name: str
    system: System
    accuracy: SeriesAccuracy
    stepping: Stepping
    history: TargetHistory | None
    time: float
    lasts: float
    axes: int
    faded: RelaxedInTheDark | None = None
    fading: RelaxedInTheDark | None = None

    @property
    def step(self) -> float:
        assert self.stepping.step
        return self.stepping.step

    @cached_property
    def numbers(self) -> np.ndarray:
        """The times at which the response is read, in steps after the impulse."""
        return sample_numbers(ceil(self.lasts / self.step))

    @cached_property
    def grid(self) -> TimeGrid:
        times = self.time + self.step * self.numbers
        lit_steps = int(np.sum(times[:-1] < self.system.light.duration))
        return TimeGrid(times, range(len(times)), lit_steps, self._plain_stepping)

    def run(self, workspace: Workspace, response: Observer) -> None:
        """Put j_a after an impulse along b into the observer's record["response"]."""
        engine = workspace.engine
        executor = workspace.executor
        psi, psi_f, *phis = workspace.states
        for number, shift in enumerate(shifts(self.axes)):
            executor.enter(f"{self.name}, state {number}")
            hamiltonian = Hamiltonian(engine, self.system.under(self.system.light.shifted(shift)))
            last_step = self._apply_density_matrix(workspace, hamiltonian, shift)
            if executor.starts(Task("COLLECT", 2), last_step):
                hamiltonian.apply_impulse(psi_f, shift, self.time)
                if number:  # phi_b = (this psi_F - the unshifted one) / a
                    combine(phis[number - 1], 1 / SHIFT, psi_f, -1 / SHIFT)
                else:
                    for phi in phis:
                        combine(phi, 1, psi_f, 0)
                if number == self.axes:
                    engine.fill(psi)

        executor.enter(self.name)
        rho = DensityMatrix(engine, self.accuracy, psi, phis)
        kinetics = Kinetics(self.system, self.accuracy)
        relaxation = LinearRelaxation(kinetics, self.history, self.grid, self.numbers, self.axes)
        reader = _ResponseReader(self, relaxation, response)
        evolve(rho, Hamiltonian(engine, self.system), relaxation, self.grid, [reader], workspace)

    @property
    def _plain_stepping(self) -> Stepping:
        return replace(self.stepping, sums_jumps=False, dark=())

    def _apply_density_matrix(
        self, workspace: Workspace, hamiltonian: Hamiltonian, shift: np.ndarray
    ) -> int:
        """Set psi_F = rho(time) K^dagger psi_0, by back-propagation. Returns the last step.

        An evolution gives rho(t) U(t) psi_0, and U differs from one light to another. To subtract
        two density matrices vector by vector, each first takes psi_0 back with its own U.
        """
        system, executor, grid = hamiltonian.system, workspace.executor, self._grid_before
        rho, lit, last = DensityMatrix.of(workspace, self.accuracy), grid.lit_steps, grid.steps[-1]
        if not (last or self.faded or (hamiltonian.has_dipoles and shift.any())):
            rho.thermalize(system.initial, hamiltonian, executor)
            return last

        def evolve_alone(vectors: States, steps: range) -> None:
            alone = replace(rho, psi=vectors, filled=[])
            evolve(alone, hamiltonian, None, replace(grid, steps=steps), [], workspace)

        def fill() -> None:
            rho.engine.fill(rho.psi)
            hamiltonian.apply_impulse(rho.psi, -shift, self.time)

        if executor.starts(Task("FILL", 1), -last):
            fill()
        evolve_alone(rho.psi, range(-last, 0))
        terms = self.accuracy.expansion_for(system.initial.thermal_energy).terms
        if executor.starts(Task("THERMALIZE", self.faded.terms if self.faded else terms)):
            if self.faded:
                rho.relax(rho.psi_f, self.faded.update(), hamiltonian.at(self.faded.end))
            else:
                rho.occupy(system.initial, hamiltonian.at(0.0))
        history = self.history
        relaxation = FollowingRelaxation(history, system, self.accuracy, grid) if history else None
        evolve(rho, hamiltonian, relaxation, replace(grid, steps=range(lit + 1)), [], workspace)
        # In the dark, one relaxation covers any time, and psi is known to come back to its start.
        evolve_alone(rho.psi_f, range(lit + 1, last + 1))
        if history and relaxation and last > lit and executor.starts(relaxation.task, last):
            fill()
            if self.fading:
                update = self.fading.update()
            else:
                update = history.update_between(grid.times[lit], self.time)
            rho.relax(rho.psi_f, update, hamiltonian.at(self.time))
        return last

    @cached_property
    def _grid_before(self) -> TimeGrid:
        """Up to the impulse: ordinary steps under light, and then a few long dark ones."""
        start, stride = self.faded.end if self.faded else 0.0, self.stepping.stride
        end = self.fading.start if self.fading else min(self.time, self.system.light.duration)
        end = max(start, end)
        lit = ceil((end - start) / self.step / stride) * stride
        angle = (self.time - end) * self.accuracy.bounds.half_width / HBAR
        dark = np.linspace(end, self.time, ceil(angle / _DARK_STEP_PRODUCTS) + 1)
        times = np.append(np.linspace(start, end, lit + 1), dark[1:])
        return TimeGrid(times, range(len(times)), lit, self._plain_stepping)


class _ResponseReader(Observer):
    """Reads <psi| J_a |phi_b>, as (estimates, a, b), into another observer's record."""

    def __init__(self, impulse: Impulse, relaxation: LinearRelaxation, response: Observer) -> None:
        self._impulse, self._relaxation, self._response = impulse, relaxation, response
        self.reading_products = impulse.axes * TRACE_PRODUCTS

    def read_after_propagation(self, now: Instant, work: np.ndarray | None) -> None:
        impulse, rho, system = self._impulse, now.rho, self._impulse.system
        time = min(now.time, system.light.duration)
        currents = [now.hamiltonian.current(time, along) for along in np.eye(impulse.axes, 3)]
        traces = [rho.engine.expectations(currents, rho.psi, phi)[:, 1:] for phi in rho.filled]
        # A diverging series overflows only late, but soon outgrows any true response.
        if not np.all(np.abs(traces) < 1e9 * rho.engine.sites):
            raise divergence(rho.accuracy.bounds)
        unrelaxed = now.time - impulse.time - self._relaxation.time_covered(now.step)
        faded = np.stack(traces, axis=2) * np.exp(-system.channels.rate * unrelaxed)
        self._response.record["response"][now.step] = faded
