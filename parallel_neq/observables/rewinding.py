"""The state at a later time, applied to the trace vectors themselves.

An evolution gives rho(t) U(t) psi_0, and U differs from one light to another. To subtract two
states vector by vector, each first takes psi_0 back to the start.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from ..backend.engines.vectors import States
from ..chebyshev.bounds import Bounds
from ..solver.accuracy import Numerics
from ..solver.propagation import drift, drift_products, propagate, step_products
from ..solver.system import System
from ..solver.timeline import Timeline
from ..units import HBAR
from .base import Lab, Moment, Stage, Task, Tasks
from .evolution import expected_terms, thermalizing
from .targets import Targets

_DRIFT_PRODUCTS = 1000  # about the most in one task


@dataclass(frozen=True, eq=False)
class Rewinding:
    """It leaves psi_F = rho(time) K* psi_0. Steps count from the start; those back are negative.

    Once the light of `system` has ended, a few long drifts and one relaxation cover any time.
    """

    stage: Stage
    system: System
    numerics: Numerics
    targets: Targets | None
    time: float
    impulse: np.ndarray  # the integral of its field

    @cached_property
    def _lit(self) -> Timeline:
        numerics, end = self.numerics, min(self.time, self.system.light.duration)
        assert numerics.step
        steps = ceil(end / numerics.step / numerics.stride) * numerics.stride
        times = np.linspace(0, end, steps + 1)
        return Timeline(times, numerics.stride, numerics.scheme, self.system.relaxation)

    @cached_property
    def _drifts(self) -> int:
        angle = (self.time - self._lit.times[-1]) * self.numerics.bounds.half_width / HBAR
        return ceil(angle / _DRIFT_PRODUCTS)

    @property
    def _drift_time(self) -> float:
        return (self.time - self._lit.times[-1]) / self._drifts

    @property
    def last_step(self) -> int:
        return self._lit.steps + self._drifts

    def tasks(self) -> Tasks:
        stage, numerics, lit, last = self.stage, self.numerics, self._lit, self.last_step
        fermi = thermalizing(stage, self.system, numerics)
        if not last and not self._kicks:
            yield fermi
            return
        yield Task(stage, "FILL", Moment.PREPARE, [-last], 1, self._fill)
        yield Task(stage, "THERMALIZE", Moment.PREPARE, [0], fermi.terms, self._thermalize)
        if lit.steps:
            steps, cost = np.arange(1, lit.steps + 1), step_products(numerics, lit.times[1])
            yield Task(stage, "BACK", Moment.ADVANCE, -steps[::-1], cost, self._step, 1)
            yield Task(stage, "ADVANCE", Moment.ADVANCE, steps, 2 * cost, self._step, 1)
            steps = lit.relaxation_steps
            terms = expected_terms(self.system, numerics, lit.times[steps])
            yield Task(stage, "RELAX", Moment.RELAX, steps, terms, self._relax)
        if self._drifts:
            steps = np.arange(lit.steps + 1, last + 1)
            steps, cost = np.append(-steps[::-1], steps), drift_products(numerics, self._drift_time)
            yield Task(stage, "DRIFT", Moment.ADVANCE, steps, cost, self._drift)
            if self.targets:
                terms = expected_terms(self.system, numerics, np.array([self.time]))
                yield Task(stage, "CATCH_UP", Moment.RELAX, [last], terms, self._catch_up)

    def _fill(self, lab: Lab, _: int) -> None:
        lab.engine.fill(lab.states[0])
        self.kick(lab, lab.states[0], -1)

    @property
    def _kicks(self) -> bool:
        return self.system.sample.grid.cell.bonds.dipole is not None and bool(self.impulse.any())

    def kick(self, lab: Lab, states: States, sign: int) -> None:
        """K = 1 - i e impulse . D / hbar, or with a sign of -1 its adjoint."""
        if self._kicks:
            dipole = lab.hamiltonian(self.system).dipole(self.time, sign * self.impulse / HBAR)
            lab.engine.apply(dipole, Bounds(-1, 1), np.array([1, -1j]), states, states)

    def _thermalize(self, lab: Lab, _: int) -> None:
        lab.electrons(self.system).settle(self.system.initial, self.numerics, 0.0)

    def _step(self, lab: Lab, step: int) -> None:
        (psi, psi_f), times = lab.states[:2], self._lit.times[abs(step) - 1 : abs(step) + 1]
        states, ends = (psi + psi_f, times) if step > 0 else (psi, times[::-1])
        propagate(self.numerics, lab.hamiltonian(self.system), states, *ends)

    def _drift(self, lab: Lab, step: int) -> None:
        # On the way forth, psi is known to come back to psi_0.
        time, states = np.sign(step) * self._drift_time, lab.states[step > 0]
        drift(self.numerics, lab.hamiltonian(self.system), states, time)

    def _relax(self, lab: Lab, step: int) -> None:
        assert self.targets
        time, span = self._lit.times[step], sum(self._lit.spans(step))
        lab.electrons(self.system).relax(time, *self.targets.history.mixture(time, span))

    def _catch_up(self, lab: Lab, step: int) -> None:
        assert self.targets
        self._fill(lab, step)
        mixture = self.targets.history.mixture_between(self._lit.times[-1], self.time)
        lab.electrons(self.system).relax(self.time, *mixture)
