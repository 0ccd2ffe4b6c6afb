"""The local density of states at chosen energies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..backend.engines.vectors import Block
from ..chebyshev.bounds import Bounds
from ..chebyshev.series import Expansion
from ..results.quantity import Findings, Quantity, axis
from ..solver.system import System
from .base import Lab, Measurement, Moment, Progress, Shapes, Stage, Task, Tasks
from .camera import PIXEL_AXES, Camera
from .estimates import mean_and_error, with_error

_STAGE, _ENERGY = Stage("local dos"), "ldos/energy_eV"


@dataclass(eq=False)
class LocalDensityOfStates(Measurement):
    """|G psi|^2, where G^2 is a Gaussian as wide as the resolution at the band's centre."""

    system: System
    bounds: Bounds
    moments: int
    camera: Camera
    energies: Sequence[float]

    makes_maps = True
    sized_by = "output.map_pixels or output.map_energies_eV"

    def shapes(self) -> Shapes:
        return {"density": (2, len(self.energies), *self.camera.pixels.shape)}

    def scratch_bytes(self) -> float:
        return self.camera.scratch_bytes(self.system.trace.estimates)

    def tasks(self) -> Tasks:
        steps = np.arange(len(self.energies))
        yield Task(_STAGE, "MAP", Moment.ADVANCE, steps, self.moments, self._take)

    def _take(self, lab: Lab, index: int) -> None:
        engine, expansion = lab.engine, Expansion(self.bounds, self.moments)
        width = np.pi * self.bounds.half_width / self.moments
        distances = (expansion.energies - self.energies[index]) / width
        # The terms of G fall as exp(-(pi m / moments)^2), so the last is 5e-5 of the first.
        series = expansion.coefficients(
            np.exp(-(distances**2) / 4) / (2 * np.pi * width**2) ** 0.25
        )

        def filtered(psi: Block, _: Block) -> tuple[Block, Block]:
            spare = engine.spares(psi)[0]
            engine.apply(engine.dark, self.bounds, series, [psi], [spare])
            return spare, spare

        engine.fill(lab.states[0])
        each = self.camera.picture(lab, filtered)
        self.record["density"][:, index] = mean_and_error(self.system.trace, each)

    def findings(self, progress: Progress) -> Findings:
        if not (count := progress.completed(_STAGE, "MAP")):
            return {}
        mean, error = self.record["density"][:, :count] * len(self.camera.pixels) / progress.sites
        density = Quantity(mean, "1/eV per site", (_ENERGY, *PIXEL_AXES))
        return {
            **axis(_ENERGY, np.array(self.energies[:count]), "eV"),
            **self.camera.centres("ldos"),
            **with_error("ldos/density_per_eV", density, "ldos/error_per_eV", error),
        }
