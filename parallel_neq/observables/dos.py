"""The density of states, per site and spin, so that it integrates to one."""

from dataclasses import dataclass

import numpy as np

from ..backend.engines.base import moments_from_pairs
from ..chebyshev.bounds import Bounds
from ..chebyshev.density import spectral_density
from ..results.quantity import Findings, Quantity, axis
from ..solver.system import System
from .base import Lab, LongTask, Measurement, Progress, Shapes, Stage, Tasks
from .estimates import estimated

_STAGE = Stage("dos")
_ENERGY = "dos/energy_eV"


@dataclass(eq=False)
class DensityOfStates(Measurement):
    system: System
    bounds: Bounds
    moments: int

    sized_by = "output.moments or numerics.realizations"

    @property
    def _products(self) -> int:
        return (self.moments + 1) // 2

    def shapes(self) -> Shapes:
        return {"pairs": (self.system.trace.estimates, 2, self._products)}

    def scratch_bytes(self) -> float:
        return 64 * self.system.trace.estimates * self.moments

    def tasks(self) -> Tasks:
        yield LongTask(_STAGE, "MOMENTS", self._products, self._recur)

    def _recur(self, lab: Lab, done: int, most: int) -> int:
        engine, (current, previous) = lab.engine, lab.states[:2]
        if done == 0:
            engine.fill(current)
            # T_-1 = T_1
            engine.apply(engine.dark, self.bounds, np.array([0, 1]), current, previous)
        count = min(most, self._products - done)
        pairs = self.record["pairs"]
        pairs[..., done : done + count] = engine.continue_moments(
            engine.dark, self.bounds, count, current, previous
        )
        moments_from_pairs(pairs[..., : done + count], self.bounds)  # finds a divergence early
        return done + count

    def findings(self, progress: Progress) -> Findings:
        if not progress.completed(_STAGE, "MOMENTS"):
            return {}
        moments = moments_from_pairs(self.record["pairs"], self.bounds)[:, : self.moments]
        energies, densities = spectral_density(moments / progress.sites, self.bounds)
        each = Quantity(densities, "1/eV per site", (_ENERGY,))
        return axis(_ENERGY, energies, "eV") | estimated(
            self.system.trace, "dos/density_per_eV", "dos/error_per_eV", each
        )
