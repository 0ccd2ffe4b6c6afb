"""Where the electrons, the holes and the current are, at each snapshot."""

from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..backend.engines import Operator, States, combine
from ..backend.spatial_bins import SpatialBins
from ..chebyshev import Expansion, step_coefficients
from ..drawing import Labelled, Panel, Style, errors_of, picture, plot, spread
from ..errors import InputError
from ..keys import Keys
from ..model.pixels import Pixels
from ..notes import note
from ..results import Findings, Point, Quantity, axis
from ..solver import TRACE_PRODUCTS, Instant, Progress, Shapes
from ..units import AMPERE_PER_METRE, CM2
from .current import Current
from .error_bars import mean_and_error, with_error
from .measurement import RunSetup, Setup, SnapshotMeasurement
from .occupation import CARRIERS_TIME

PIXEL_AXES = ("n1", "n2")
_TIME = "maps/time_fs"
_MOST_TIMES, _MOST_ARROWS = 3, 16  # in a plot


DATA_SETS = {
    "maps/time_fs": "The time of each snapshot.",
    "maps/x_angstrom": "The x of each pixel's centre.",
    "maps/y_angstrom": "The y of each pixel's centre.",
    "maps/electrons_per_cm2": "The electrons above the neutrality energy.",
    "maps/holes_per_cm2": "The holes below the neutrality energy.",
    "maps/current_A_per_m": "The sheet current. Random vectors give its change from equilibrium.",
    "maps/equilibrium_current_A_per_m": (
        "With random vectors and a complex H, the current before the light."
    ),
}


class MapKeys(Keys):
    """The maps' key in `[output]`."""

    map_pixels: list[Annotated[int, Field(ge=1, le=2**14)]] | None = Field(
        default=None, min_length=2, max_length=2
    )
    """`[n1, n2]` asks for maps with so many pixels along the first two cell vectors: up to 16,384
    along each, and no more pixels than sites."""


def bins_of(setup: Setup) -> SpatialBins:
    """The pixels that `output.map_pixels` asks for."""
    (n1, n2), grid = setup.output.map_pixels, setup.system.sample.grid
    if n1 * n2 > grid.size:
        raise InputError(
            f"output.map_pixels gives {n1 * n2:,} pixels for {grid.size:,} sites. "
            "Take no more pixels than sites."
        )
    return SpatialBins(Pixels(grid, (n1, n2)))


def pixel_centres(group: str, bins: SpatialBins) -> Findings:
    """The data sets that say where a map's pixels are."""
    centres = bins.pixels.centres
    return {
        f"{group}/{name}_angstrom": Quantity(centres[..., n], "angstrom", PIXEL_AXES)
        for n, name in enumerate("xy")
    }


class Maps(SnapshotMeasurement):
    """The diagonals of P rho P, of Q (1 - rho) Q and of J rho, summed over each pixel.

    P projects above the neutrality energy and Q below it. Both vectors are filtered, as in
    conj(P psi)_i (P psi_F)_i: with one filter, the noise of the filled band would stay.
    """

    name, command, keys, task_name = "maps", "run", MapKeys, "MAP"
    scratch_vectors, needs_reference = 2, True
    sized_by = "output.map_pixels or output.snapshots"

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self._bins, self._current = bins_of(setup), setup.find(Current)
        self._kinetics = setup.evolution.relaxation.kinetics
        self._terms = self._kinetics.moments_needed or setup.output.moments
        if not setup.output.snapshots:
            raise InputError("output.map_pixels needs output.snapshots, at which maps are taken.")
        if setup.reference:
            setup.reference.observers.append(self)

    def shapes(self) -> Shapes:
        count, pixels, axes = self.count, self._bins.pixels.shape, self.setup.axes
        reference: Shapes = {"reference": (count, self.system.trace.estimates, *pixels, axes)}
        return {
            **dict.fromkeys(("electrons", "holes"), (2, count, *pixels)),
            "current": (2, count, *pixels, axes),
            **(reference if self.setup.reference else {}),
        }

    def scratch_bytes(self) -> float:
        return self._bins.scratch_bytes(self.system.trace.estimates)

    def products(self, now: Instant) -> float:
        filters = 0 if now.is_reference else 4 * self._terms
        return filters + 2 * TRACE_PRODUCTS * self.setup.axes

    def take(self, now: Instant, index: int) -> None:
        currents = self._currents(now)
        if now.is_reference:
            self.record["reference"][index] = currents
            return
        if self.setup.reference:
            currents -= self.record["reference"][index]
        maps = {"electrons": self._carriers(now, False), "holes": self._carriers(now, True)}
        for name, each in (maps | {"current": currents}).items():
            self.record[name][:, index] = mean_and_error(self.system.trace, each)

    @cached_property
    def _filters(self) -> tuple[np.ndarray, np.ndarray]:
        """The series of P and Q. Their squares are the steps with which carriers are counted."""
        bounds, kinetics = self.setup.accuracy.bounds, self._kinetics
        expansion = Expansion(bounds, self._terms)
        step = step_coefficients(bounds, self.system.neutrality, self._terms)
        step = kinetics.theta if kinetics.moments_needed else step
        above = np.clip(expansion.values(step), 0, 1)
        return expansion.coefficients(np.sqrt(above)), expansion.coefficients(np.sqrt(1 - above))

    def _carriers(self, now: Instant, holes: bool) -> np.ndarray:
        rho, series = now.rho, now.rho.polynomials(now.hamiltonian.at(now.time))

        def filtered(psi: States, psi_f: States, a: States, b: States) -> tuple[States, States]:
            series.apply(self._filters[holes], psi + psi_f, a + b, keep=0)
            if holes:
                combine(b, 1, a, -1)
            return a, b

        return self._bins.sums(rho.engine, rho.psi, rho.psi_f, filtered)

    def _currents(self, now: Instant) -> np.ndarray:
        """The current as (estimates, n1, n2, axes). A bond gives half to each of its ends."""
        rho = now.rho

        def flow(j: Operator, psi: States, psi_f: States, a: States, _: States) -> Any:
            rho.engine.act(j, psi_f[0], a[0])
            return psi, a

        operators = self._current.readings.operators(now.hamiltonian, now.time)
        sums = partial(self._bins.sums, rho.engine, rho.psi, rho.psi_f)
        return np.stack([sums(partial(flow, j)) for j in operators], axis=3)

    def findings(self, progress: Progress) -> Findings:
        if not len(times := self.times_taken(progress)):
            return {}
        found = axis(_TIME, times, "fs") | pixel_centres("maps", self._bins)
        record = {key: values[:, : len(times)] for key, values in self.record.items()}
        density = self.system.spin * len(self._bins.pixels) / self.system.area
        for name in "electrons", "holes":
            mean, error = CM2 * density * record[name]
            values = Quantity(mean, "1/cm^2", (_TIME, *PIXEL_AXES))
            found |= with_error(f"maps/{name}_per_cm2", values, f"maps/{name}_error_per_cm2", error)
            # This replaces the mean of `Occupation`, so that the maps add up to it exactly. The two
            # differ only by the ripple of the filters' series, so its error bar still holds.
            overall = Quantity(mean.mean(axis=(1, 2)), "1/cm^2", (CARRIERS_TIME,))
            found[f"carriers/{name}_per_cm2"] = overall
        currents: dict[str, Any] = {"current": (record["current"], (_TIME,))}
        if self.setup.reference and not self.system.is_real:
            before = mean_and_error(self.system.trace, self.record["reference"][0])
            currents["equilibrium_current"] = before, ()
            note(
                "H is complex, so currents may flow in equilibrium. maps/current_A_per_m shows the "
                "change from them, which with time reversal is the whole current. Otherwise add "
                "maps/equilibrium_current_A_per_m, or take an exact trace."
            )
        for name, (both, time) in currents.items():
            mean, error = self._current.with_z(density / AMPERE_PER_METRE * both)
            values = Quantity(mean, "A/m", (*time, *PIXEL_AXES, "direction"))
            found |= with_error(f"maps/{name}_A_per_m", values, f"maps/{name}_error_A_per_m", error)
        return found


@plot("maps", needs="maps")
def _panels(points: list[Labelled], _: Style) -> list[Panel]:
    """A row of three maps for each of a few times; of several points, for the last time only."""
    panels = []
    for item in points:
        point, times = item.point, item.point[_TIME]
        chosen = spread(len(times), _MOST_TIMES if len(points) == 1 else 1)
        largest = np.linalg.norm(point["maps/current_A_per_m"][chosen], axis=3).max() or 1.0
        for index in chosen:
            title = item.named(f"{times[index]:.3g} fs")
            for name, colours in ("electrons", "Blues"), ("holes", "Reds"):
                values, label = point[f"maps/{name}_per_cm2"], f"{name.capitalize()} (1/cm²)"
                errors = errors_of(point, f"maps/{name}_error_per_cm2", values)[index]
                look = {"cmap": colours, "vmin": 0, "vmax": values[chosen].max()}
                arguments = point, "maps", values[index], errors, label, look
                panels.append(Panel(picture, arguments, title))
            panels.append(Panel(_draw_current, (point, index, largest), title))
    return panels


def _draw_current(axes: Any, point: Point, index: int, largest: float) -> None:
    """Draw the size of the current, and arrows where it stands out from its noise."""
    current = point["maps/current_A_per_m"][index]
    errors = errors_of(point, "maps/current_error_A_per_m", point["maps/current_A_per_m"])[index]
    sizes, noise = (np.linalg.norm(part, axis=2) for part in (current, errors))
    look = {"cmap": "Greens", "vmin": 0, "vmax": largest}
    picture(axes, point, "maps", sizes, noise, "Current (A/m)", look)
    some = np.ix_(*(np.arange(count)[:: -(-count // _MOST_ARROWS)] for count in sizes.shape))
    clear = (np.linalg.norm(current[..., :2], axis=2) > np.maximum(2 * noise, 0.02 * largest))[some]
    if clear.any():
        places = (point[f"maps/{name}_angstrom"][some][clear] / 10 for name in "xy")
        arrows = current[some][clear][:, :2].T
        axes.quiver(*places, *arrows, pivot="middle", scale=_MOST_ARROWS * largest)
