"""The change of the current after a weak impulse, with none of the filled band's noise.

An impulse shifts A by a small constant. So does a change of gauge, which moves no current. What
remains is a state that had A + a before the impulse and A after it, less one that had A all along:

    phi_b = (K rho[A + a_b] K* - rho[A]) psi / a

K is the kick that it gives through any dipoles between orbitals. This small vector then evolves
beside psi, and the response is <psi| J |phi_b>.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from math import ceil

import numpy as np

from ..backend.engines.base import divergence
from ..backend.engines.vectors import combine
from ..solver import response
from ..solver.accuracy import Numerics
from ..solver.propagation import drift, drift_products, propagate, step_products
from ..solver.system import System
from ..units import HBAR
from .base import Lab, Moment, Stage, Task, Tasks
from .evolution import READING_PRODUCTS, expected_terms
from .rewinding import Rewinding
from .targets import Targets

SHIFT = 1e-5 * HBAR
"""The size of a: a Peierls phase of 1e-5 for each angstrom, between rounding and saturation."""


def shifts(axes: int) -> np.ndarray:
    """None, and then a along each axis."""
    return np.vstack([np.zeros(3), SHIFT * np.eye(axes, 3)])


@dataclass(frozen=True, eq=False)
class Impulse:
    """The light of `system` ends at its duration. The states after the first two hold phi."""

    name: str
    system: System
    numerics: Numerics
    targets: Targets | None
    time: float
    lasts: float  # how long its response is followed
    axes: int

    @property
    def stage(self) -> Stage:
        """Of the response."""
        return Stage(self.name)

    @cached_property
    def numbers(self) -> np.ndarray:
        return response.sample_numbers(ceil(self.lasts / self.step))

    @property
    def step(self) -> float:
        assert self.numerics.step
        return self.numerics.step

    @cached_property
    def times(self) -> np.ndarray:
        return self.time + self.step * self.numbers

    @cached_property
    def _lit_steps(self) -> int:
        return int(np.sum(self.times[:-1] < self.system.light.duration))

    @cached_property
    def _warmed(self) -> np.ndarray:
        """The samples at which scattering turns the impulse's work into heat.

        That moves a current only while there is light. Otherwise phi just fades.
        """
        if not self.system.relaxation.scattering_rate or not self._lit_steps:
            return np.zeros(0, int)
        return np.flatnonzero(self.numbers[: self._lit_steps + 1] % self.numerics.stride == 0)

    def tasks(self, note: Callable[[int, np.ndarray], None], finish: Callable[[], None]) -> Tasks:
        """`note` takes each sample's number and its values [estimate][a][b]."""
        for number, shift in enumerate(shifts(self.axes)):
            stage = Stage(f"{self.name}, state {number}")
            system = self.system.under(self.system.light.shifted(shift))
            rewinding = Rewinding(stage, system, self.numerics, self.targets, self.time, shift)
            yield from rewinding.tasks()
            collect = partial(self._collect, number, rewinding)
            yield Task(stage, "COLLECT", Moment.LAST, [rewinding.last_step], 2, collect)

        stage, steps = self.stage, np.arange(len(self.times))
        lengths, which = np.unique(np.diff(self.numbers, prepend=0), return_inverse=True)
        lit, dark = (
            np.array([cost(self.numerics, length * self.step) for length in lengths])[which]
            for cost in (step_products, drift_products)
        )
        products = (1 + self.axes) * np.where(steps <= self._lit_steps, lit, dark)
        products += self.axes * READING_PRODUCTS
        yield Task(stage, "ADVANCE", Moment.ADVANCE, steps, products, partial(self._step, note), 1)
        terms = expected_terms(self.system, self.numerics, self.times[self._warmed])
        yield Task(stage, "WARM", Moment.RELAX, self._warmed, self.axes * terms, self._warm)
        yield Task(stage, "TRANSFORM", Moment.LAST, steps[-1:], 1, lambda *_: finish())

    def _collect(self, number: int, rewinding: Rewinding, lab: Lab, _: int) -> None:
        psi, psi_f, *changes = lab.states
        rewinding.kick(lab, psi_f, 1)
        if number:
            combine(changes[number - 1], 1 / SHIFT, psi_f, -1 / SHIFT)
        else:
            for phi in changes:
                combine(phi, 1, psi_f, 0)
        if number == self.axes:
            lab.engine.fill(psi)

    def _step(self, note: Callable[[int, np.ndarray], None], lab: Lab, step: int) -> None:
        hamiltonian, (psi, _, *changes) = lab.hamiltonian(self.system), lab.states
        evolving = [block for state in (psi, *changes) for block in state]
        if step > self._lit_steps:
            drift(self.numerics, hamiltonian, evolving, self.times[step] - self.times[step - 1])
        elif step:
            propagate(self.numerics, hamiltonian, evolving, *self.times[step - 1 : step + 1])
        time = min(self.times[step], self.system.light.duration)
        currents = [hamiltonian.current(time, along) for along in np.eye(self.axes, 3)]
        values = np.stack([lab.engine.expectations(currents, psi, phi) for phi in changes], axis=2)
        # A diverging series overflows only late, but soon outgrows any true response.
        if not np.all(np.abs(values) < 1e9 * lab.engine.sites):
            raise divergence(self.numerics.bounds)
        fading = self.step * self.numbers[step] - self._relaxed_before(step)
        note(step, values[:, 1:] * np.exp(-self.system.relaxation.rate * fading))

    def _relaxed_before(self, step: int) -> float:
        """For how long phi has been relaxed: to halfway between the warmings around `step`."""
        count = int(np.searchsorted(self._warmed, step))
        return max(count - 0.5, 0) * self.numerics.stride * self.step

    def _warm(self, lab: Lab, step: int) -> None:
        assert self.targets
        hamiltonian, (psi, _, *changes) = lab.hamiltonian(self.system), lab.states
        present, relaxation = hamiltonian.at(self.times[step]), self.system.relaxation
        span = self._relaxed_before(step + 1) - self._relaxed_before(step)
        keep = np.exp(-relaxation.rate * span)
        returned = np.exp(-relaxation.bath_rates.sum() * span) - keep  # what the baths leave
        warming = self.targets.history.warming(self.times[step])
        for phi in changes:
            energy = lab.engine.expectations([present], psi, phi)[:, 1].mean()
            series = returned * energy * warming
            lab.engine.apply(present, self.numerics.bounds, series, psi, phi, keep)
