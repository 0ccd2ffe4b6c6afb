"""The sheet current j(t) = Tr(J rho) / area at every step."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..backend.engines import Operator, RandomPhases
from ..drawing import Labelled, Style, band, errors_of, finish, one_panel, plot
from ..keys import Keys
from ..results import Findings, Quantity
from ..solver import TRACE_PRODUCTS, Evolution, Hamiltonian, Progress
from ..solver.projector import Projector
from ..units import AMPERE_PER_METRE
from .error_bars import error_from_scatter, with_error
from .measurement import TIME, Measurement, RunSetup

DATA_SETS = {
    "series/current_A_per_m": (
        "The sheet current j, such that the work is area * integral of j . E dt. With random "
        "vectors it is mostly noise, and may be off by a few percent, unless `output.current` "
        "is set."
    ),
}


class CurrentKeys(Keys):
    """The current's key in `[output]`."""

    current: bool = False
    """Cancels most of the noise of the current, the work, the temperature and one's own
    observables, at up to five times the cost. `harmonics` and `map_pixels` imply it."""


class CurrentReadings:
    """Tr(J rho) of an evolution along 2 or 3 axes, in e angstrom / fs for one spin.

    Equilibrium has no current, so that of a `reference` is all noise, and is subtracted. A
    `projector` first takes the filled band's noise out of both.
    """

    def __init__(
        self,
        evolution: Evolution,
        reference: Evolution | None,
        axes: int,
        projector: Projector | None = None,
    ) -> None:
        self.evolution, self.reference, self._axes = evolution, reference, axes
        # A state f(H) has only a small ring's persistent current, which random vectors cannot see.
        is_random = isinstance(evolution.system.trace, RandomPhases)
        self._columns, self._projected = {}, {}
        for part in filter(None, [evolution, reference]):
            self._columns[part] = part.readings.add(axes, self.operators, is_random)
            if projector:
                self._projected[part] = part.readings.add(
                    axes, self.operators, True, projector.series
                )
                part.readings.reading_products += projector.terms + TRACE_PRODUCTS
        self.columns = self._columns[evolution]

    def operators(self, hamiltonian: Hamiltonian, time: float) -> Iterator[Operator]:
        """J along each axis, made one by one since each may be as large as the sample."""
        return (hamiltonian.current(time, along) for along in np.eye(self._axes, 3))

    def of_reference(self) -> np.ndarray:
        """The reference's current, as (estimates, times, axes)."""
        assert self.reference
        return self.reference.readings.record["each"][..., self._columns[self.reference]]

    def with_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """The current of `each`, and the noise that was subtracted from the plain one to get it."""
        reduced = self.each()
        return reduced, self.evolution.readings.record["each"][..., self.columns] - reduced

    def each(self) -> np.ndarray:
        """The current as (estimates, times, axes), or as one mean if the estimates are not kept."""
        readings = self.evolution.readings
        if not readings.keeps_each:
            return readings.record["readings"][None, :, self.columns]
        return self._of(self.evolution) - (self._of(self.reference) if self.reference else 0)

    def _of(self, part: Evolution) -> np.ndarray:
        each = part.readings.record["each"]
        projected = each[..., self._projected[part]] if self._projected else 0
        return each[..., self._columns[part]] - projected


class Current(Measurement):
    """The sheet current in A / m."""

    name, command, keys = "current", "run", CurrentKeys
    is_always_taken = needs_reference = repeats_with_cell = True

    def __init__(self, setup: RunSetup) -> None:
        super().__init__(setup)
        self.readings = CurrentReadings(
            setup.evolution, setup.reference, setup.axes, setup.projector
        )

    def density(self, traces: np.ndarray) -> np.ndarray:
        """The sheet current in A / m, from Tr(J rho)."""
        return self.system.spin / self.system.area / AMPERE_PER_METRE * traces

    def with_z(self, values: np.ndarray) -> np.ndarray:
        """Add a z component of zero, where none was computed because the sample is flat."""
        missing = 3 - self.setup.axes if self.system.sample.grid.cell.is_flat else 0
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, missing)])

    def findings(self, progress: Progress) -> Findings:
        evolution, each = self.setup.evolution, self.readings.each()
        if not (reached := evolution.times_reached(progress)):
            return {}
        scatter = evolution.readings.record["scatter"][:, self.readings.columns]
        scatter = each.std(axis=0) if self.setup.reference else scatter
        mean, error = (
            self.with_z(self.density(traces[:reached]))
            for traces in (each.mean(axis=0), error_from_scatter(self.system.trace, scatter))
        )
        current = Quantity(mean, "A/m", (TIME, "direction"))
        return with_error("series/current_A_per_m", current, "series/current_error_A_per_m", error)


@plot("current", needs="series", has_components=True)
@one_panel
def _draw(axes: Any, points: list[Labelled], style: Style) -> None:
    for item in points:
        times, currents = item.point[TIME], item.point["series/current_A_per_m"]
        errors = errors_of(item.point, "series/current_error_A_per_m", currents)
        for name, (axis,) in style.directions(("x", "y", "z"), currents.shape[1]).items():
            if style.component or currents[:, axis].any():
                label = item.named(f"Along {name}")
                band(axes, times, currents[:, axis], errors[:, axis], label=label)
    finish(axes, "Sheet current (A/m)")
