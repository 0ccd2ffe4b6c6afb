"""How the small change phi = d(rho) psi that an impulse has made relaxes.

    d phi / dt = -G phi + sum_c rate_c dF_c psi

The second term is how the targets follow what the impulse has changed, such as the energy. It moves
a current only while there is light. Otherwise phi merely fades, which its reader allows for.
"""

import numpy as np

from ..backend.engines import States
from ..solver import Instant, Task, TimeGrid
from ..solver.density_matrix import RelaxationUpdate
from ..solver.kinetics import Kinetics
from ..solver.relaxation import Relaxation, expected_terms
from ..solver.target_history import TargetHistory


class LinearRelaxation(Relaxation):
    """The relaxation of `count` vectors phi on a grid, whose times are these `numbers` of steps."""

    def __init__(
        self,
        kinetics: Kinetics,
        history: TargetHistory | None,
        grid: TimeGrid,
        numbers: np.ndarray,
        count: int,
    ) -> None:
        self._history, self._channels, stepping = history, kinetics.system.channels, grid.stepping
        follows = self._channels.scattering.rate or self._channels.needs_moments
        numbers = numbers[: (grid.lit_steps + 1) * bool(follows and grid.lit_steps)]
        self._steps = np.flatnonzero(numbers % stepping.stride == 0)
        self.steps, self._span = set(self._steps.tolist()), stepping.stride * (stepping.step or 0)
        terms, passes = expected_terms(kinetics, grid.times), 1 + self._channels.needs_moments
        self.task = Task("RELAX", lambda step: count * passes * terms(step))

    def time_covered(self, step: int) -> float:
        """For how long phi has been relaxed before `step`: to halfway between two relaxations."""
        return max(int(np.searchsorted(self._steps, step)) - 0.5, 0) * self._span

    def update(self, now: Instant, psi_f: States) -> RelaxationUpdate:
        history, channels, rho = self._history, self._channels, now.rho
        assert history
        kinetics, present = history.kinetics, now.hamiltonian.at(now.time)
        span = self.time_covered(now.step + 1) - self.time_covered(now.step)
        keep = np.exp(-channels.rate * span)
        if not (needed := kinetics.moments_needed):  # then dF = dF/dE <psi|H|phi>, for scattering
            returned = keep * np.expm1(channels.scattering.rate * span)
            energy = rho.engine.expectations([present], rho.psi, psi_f)[:, 1].mean()
            return RelaxationUpdate(keep, returned * energy * history.heating(now.time))
        expansion = history.expansion([now.time])
        count = kinetics.moments_for(expansion)
        states, moments = rho.polynomials(present).moments_with_overlaps(
            needed, rho.psi, psi_f, count
        )
        spectrum = kinetics.spectrum(expansion, states)
        change = kinetics.traces_from(moments.mean(axis=0))
        weights, targets = channels.weights(span), history.nearest(now.time)
        return RelaxationUpdate(keep, kinetics.change_of_series(spectrum, weights, targets, change))
