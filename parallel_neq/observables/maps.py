"""Where the electrons, the holes and the current are, at each snapshot."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..backend.engines.rows import Operator
from ..backend.engines.vectors import Block, combine
from ..chebyshev.density import step_coefficients
from ..chebyshev.series import Expansion
from ..notes import note
from ..results.quantity import Findings, Quantity, axis
from ..solver.system import System
from ..units import AMPERE_PER_METRE, CM2
from .base import Lab, Measurement, Progress, Shapes, Tasks
from .camera import PIXEL_AXES, Camera
from .current import Current
from .estimates import mean_and_error, with_error
from .evolution import READING_PRODUCTS
from .snapshots import Snapshots

_TIME = "maps/time_fs"


@dataclass(eq=False)
class Maps(Measurement):
    """Electrons are (P psi)* (P psi_F). With one filter, the filled band's noise would stay."""

    snapshots: Snapshots
    camera: Camera
    current: Current
    moments: int

    makes_maps = True
    sized_by = "output.map_pixels or output.snapshots"

    def __post_init__(self) -> None:
        self._system, self._twin = self.snapshots.evolution.system, self.current.twin

    def shapes(self) -> Shapes:
        count, pixels, axes = len(self.snapshots), self.camera.pixels.shape, self.current.axes
        dark: Shapes = {"dark": (count, self._system.trace.estimates, *pixels, axes)}
        return {
            **dict.fromkeys(("electrons", "holes"), (2, count, *pixels)),
            "current": (2, count, *pixels, axes),
            **(dark if self._twin else {}),
        }

    def scratch_bytes(self) -> float:
        return self.camera.scratch_bytes(self._system.trace.estimates)

    def tasks(self) -> Tasks:
        flowing = 2 * READING_PRODUCTS * self.current.axes
        yield from self.snapshots.tasks("MAP", 4 * self.moments + flowing, self._take)
        if self._twin:
            dark = Snapshots(self._twin, self.snapshots.steps)
            yield from dark.tasks("MAP", flowing, self._take_dark)

    @cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """P and Q. Their squares are the steps with which the carriers are counted."""
        bounds = self.snapshots.evolution.numerics.bounds
        expansion = Expansion(bounds, self.moments)
        step = step_coefficients(bounds, self._system.neutrality, self.moments)
        above = np.clip(expansion.values(step), 0, 1)
        return expansion.coefficients(np.sqrt(above)), expansion.coefficients(np.sqrt(1 - above))

    def _take(self, lab: Lab, index: int, time: float) -> None:
        present = lab.hamiltonian(self._system).at(time)

        def filtered(holes: bool, psi: Block, psi_f: Block) -> tuple[Block, Block]:
            first, second = lab.engine.spares(psi)
            series, bounds = self._filters[holes], lab.numerics.bounds
            lab.engine.apply(present, bounds, series, [psi, psi_f], [first, second])
            if holes:
                combine([second], 1, [first], -1)
            return first, second

        currents = self._currents(lab, self._system, time)
        if self._twin:
            currents -= self.record["dark"][index]
        for name, each in {
            "electrons": self.camera.picture(lab, partial(filtered, False)),
            "holes": self.camera.picture(lab, partial(filtered, True)),
            "current": currents,
        }.items():
            self.record[name][:, index] = mean_and_error(self._system.trace, each)

    def _equilibrium(self, density: float) -> Findings:
        """The currents before the light, which the maps leave out for their far larger noise."""
        both = np.array(mean_and_error(self._system.trace, self.record["dark"][0]))
        mean, error = self.current.completed(density / AMPERE_PER_METRE * both)
        note(
            "H is complex, so currents may flow in equilibrium. maps/current_A_per_m shows the "
            "change from them, which with time reversal is the whole current. Otherwise add "
            "maps/equilibrium_current_A_per_m, or take an exact trace."
        )
        values = Quantity(mean, "A/m", (*PIXEL_AXES, "direction"))
        name = "maps/equilibrium_current"
        return with_error(f"{name}_A_per_m", values, f"{name}_error_A_per_m", error)

    def _take_dark(self, lab: Lab, index: int, time: float) -> None:
        assert self._twin
        self.record["dark"][index] = self._currents(lab, self._twin.system, time)

    def _currents(self, lab: Lab, system: System, time: float) -> np.ndarray:
        """Half of a bond's current belongs to each of its ends."""

        def flowing(current: Operator, psi: Block, psi_f: Block) -> tuple[Block, Block]:
            spare = lab.engine.spares(psi)[0]
            lab.engine.act(current, psi_f, spare)
            return psi, spare

        operators = self.current.operators(lab.hamiltonian(system), time)
        return np.stack([self.camera.picture(lab, partial(flowing, j)) for j in operators], axis=3)

    def findings(self, progress: Progress) -> Findings:
        times = self.snapshots.times_taken(progress, "MAP")
        if not len(times):
            return {}
        found = axis(_TIME, times, "fs") | self.camera.centres("maps")
        density = self._system.spin * len(self.camera.pixels) / self._system.area
        for name, ending, factor, units, more in [
            ("electrons", "per_cm2", CM2, "1/cm^2", ()),
            ("holes", "per_cm2", CM2, "1/cm^2", ()),
            ("current", "A_per_m", 1 / AMPERE_PER_METRE, "A/m", ("direction",)),
        ]:
            both = factor * density * self.record[name][:, : len(times)]
            mean, error = self.current.completed(both) if more else both
            values = Quantity(mean, units, (_TIME, *PIXEL_AXES, *more))
            found |= with_error(
                f"maps/{name}_{ending}", values, f"maps/{name}_error_{ending}", error
            )
        if self._twin and not self._system.is_real:
            found |= self._equilibrium(density)
        # Those of `Occupation` differ from these by the ripple of the filters' series.
        for name in "electrons_per_cm2", "holes_per_cm2":
            means = found[f"maps/{name}"].values.mean(axis=(1, 2))
            found[f"carriers/{name}"] = Quantity(means, "1/cm^2", ("carriers/time_fs",))
        return found
