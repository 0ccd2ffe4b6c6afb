"""The density of states, Tr delta(H - e) / sites for one spin, which integrates to one."""

from typing import Any

import numpy as np

from ..backend.engines import moments_from_pairs
from ..chebyshev import spectral_density
from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot
from ..results import Findings, Quantity, axis
from ..solver import Progress, Shapes, Task, Workspace
from .error_bars import estimated
from .measurement import Measurement

_ENERGY = "dos/energy_eV"


DATA_SETS = {
    "dos/energy_eV": "The energies, on the model's own scale.",
    "dos/density_per_eV": "The density of states for one spin. Its integral is 1.",
    "dos/error_per_eV": "The standard error of `density_per_eV`.",
}


class DensityOfStates(Measurement):
    """The density of states, from the moments Tr T_m(H).

    The record holds <v_k|v_k> and <v_k|v_k+1> with v_k = T_k(H) psi. These give the moments 2 k and
    2 k + 1, so each product with H gives two.
    """

    name, command = "dos", "dos"
    is_always_taken = repeats_with_cell = True
    sized_by = "output.moments or numerics.realizations"

    def shapes(self) -> Shapes:
        return {"pairs": (self.system.trace.estimates, 2, (self.output.moments + 1) // 2)}

    def scratch_bytes(self) -> float:
        return 64 * self.system.trace.estimates * self.output.moments

    def measure(self, workspace: Workspace) -> None:
        engine, (current, previous) = workspace.engine, workspace.states
        bounds, executor = self.setup.accuracy.bounds, workspace.executor
        executor.enter(self.name)
        for terms in executor.parts(Task("MOMENTS", 1), self.shapes()["pairs"][-1]):
            if terms.start == 0:
                engine.fill(current)
                engine.apply(engine.dark, bounds, np.array([0, 1]), current, previous)  # T_-1 = T_1
            pairs = self.record["pairs"][..., : terms.stop]
            new = engine.continue_moments(engine.dark, bounds, len(terms), current, previous)
            pairs[..., terms.start :] = new
            moments_from_pairs(pairs, bounds)  # finds a divergence early

    def findings(self, progress: Progress) -> Findings:
        if not progress.completed(self.name, "MOMENTS"):
            return {}
        bounds = self.setup.accuracy.bounds
        moments = moments_from_pairs(self.record["pairs"], bounds)[:, : self.output.moments]
        energies, densities = spectral_density(moments / progress.sites, bounds)
        each = Quantity(densities, "1/eV per site", (_ENERGY,))
        found = estimated(self.system.trace, "dos/density_per_eV", "dos/error_per_eV", each)
        return axis(_ENERGY, energies, "eV") | found


@plot("dos", needs="dos")
@one_panel
def _draw(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        energies, density = item.point[_ENERGY], item.point["dos/density_per_eV"]
        error, shown = errors_of(item.point, "dos/error_per_eV", density), style.shows(energies)
        band(axes, energies[shown], density[shown], error[shown], label=item.label)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    finish(axes, "Density of states (1/eV per site and spin)", "Energy (eV)")
