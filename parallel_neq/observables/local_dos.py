"""The local density of states, <i| delta(H - e) |i>, as a map at each of some energies."""

from functools import partial
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..backend.engines import Engine, States
from ..chebyshev import Expansion
from ..drawing import Labelled, Panel, Style, errors_of, picture, plot, spread
from ..keys import Energy, Keys
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes, Task, Workspace
from .error_bars import mean_and_error, with_error
from .maps import PIXEL_AXES, bins_of, pixel_centres
from .measurement import Measurement, Setup

_ENERGY = "ldos/energy_eV"
_MOST_PANELS = 6


DATA_SETS = {
    "ldos/energy_eV": "The energy of each map.",
    "ldos/x_angstrom": "The x of each pixel's centre.",
    "ldos/y_angstrom": "The y of each pixel's centre.",
    "ldos/density_per_eV": (
        "The density of states in a pixel, for one spin, over the mean number of sites in a pixel."
    ),
    "ldos/error_per_eV": "The standard error of `density_per_eV`.",
}


class LocalDosKeys(Keys):
    """The key of the local density of states in `[output]`."""

    map_energies_eV: list[Energy] | None = Field(default=None, min_length=1, max_length=1000)
    """For `dos` with `map_pixels`, up to 1,000 energies at which to map the density of states. By
    default, the chemical potential."""

    @model_validator(mode="after")
    def _maps_have_pixels(self) -> Self:
        if not self.given("map_pixels"):
            self.refuse(["map_energies_eV"], "needs map_pixels")
        return self


class LocalDensityOfStates(Measurement):
    """The local density of states: the mean of |G(H) psi|_i^2, summed over each pixel's sites i.

    G^2 is a Gaussian about the map's energy, whose standard deviation is pi half_width / moments.
    """

    name, command, keys = "local dos", "dos", LocalDosKeys
    scratch_vectors = 2
    sized_by = "output.map_pixels or output.map_energies_eV"

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._bins = bins_of(setup)
        self._energies = setup.output.map_energies_eV or [setup.system.initial.chemical_potential]

    @classmethod
    def is_asked_for(cls, output: Any) -> bool:
        return bool(output.map_pixels)

    def shapes(self) -> Shapes:
        return {"density": (2, len(self._energies), *self._bins.pixels.shape)}

    def scratch_bytes(self) -> float:
        return self._bins.scratch_bytes(self.system.trace.estimates)

    def measure(self, workspace: Workspace) -> None:
        engine, (psi, unused) = workspace.engine, workspace.states
        workspace.executor.enter(self.name)
        for index, energy in enumerate(self._energies):
            if workspace.executor.starts(Task("MAP", self.output.moments), index):
                engine.fill(psi)
                each = self._bins.sums(engine, psi, unused, partial(self._filtered, engine, energy))
                self.record["density"][:, index] = mean_and_error(self.system.trace, each)

    def _filtered(
        self, engine: Engine, energy: float, psi: States, _: States, scratch: States, __: States
    ) -> tuple[States, States]:
        """G(H) psi twice, as the bra and the ket. G's last term is 5e-5 of its first."""
        expansion = Expansion(self.setup.accuracy.bounds, self.output.moments)
        width = np.pi * expansion.bounds.half_width / expansion.terms
        distances = (expansion.energies - energy) / width
        root = np.exp(-(distances**2) / 4) / (2 * np.pi * width**2) ** 0.25
        engine.apply(engine.dark, expansion.bounds, expansion.coefficients(root), psi, scratch)
        return scratch, scratch

    def findings(self, progress: Progress) -> Findings:
        if not (count := progress.completed(self.name, "MAP")):
            return {}
        mean, error = self.record["density"][:, :count] * len(self._bins.pixels) / progress.sites
        density = Quantity(mean, "1/eV per site", (_ENERGY, *PIXEL_AXES))
        return {
            **axis(_ENERGY, np.array(self._energies[:count]), "eV"),
            **pixel_centres("ldos", self._bins),
            **with_error("ldos/density_per_eV", density, "ldos/error_per_eV", error),
        }


@plot("ldos", needs="ldos")
def _panels(points: list[Labelled], style: Style) -> list[Panel]:
    panels = []
    for item in points:
        point, energies = item.point, item.point[_ENERGY]
        values, shown = point["ldos/density_per_eV"], np.flatnonzero(style.shows(energies))
        errors = errors_of(point, "ldos/error_per_eV", values)
        label, look = "Local density of states (1/eV per site)", {"cmap": "magma"}
        for index in shown[spread(len(shown), _MOST_PANELS)]:
            arguments = point, "ldos", values[index], errors[index], label, look
            panels.append(Panel(picture, arguments, item.named(f"{energies[index]:g} eV")))
    return panels
