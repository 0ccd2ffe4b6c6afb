"""What a probe pulse absorbs, and how the pump changes that."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..drawing import Labelled, Style, finish, one_panel, plot
from ..drawing.labels import axis_label
from ..drawing.sweeps import abscissa, draw_curves
from ..model.light import Light
from ..results import Findings, Quantity
from ..solver import Progress
from .error_bars import estimated
from .measurement import Measurement, RunSetup

DATA_SETS = {
    "probe_absorption": (
        "The work with the probe, averaged over its two signs, less the work without it; over the "
        "probe's incident energy."
    ),
    "probe_absorption_change": "The probe's absorption less its value with no other pulse.",
    "probe_incident_energy_eV": "The energy of the probe that falls on the sample.",
}


class ProbeAbsorption(Measurement):
    """The probe's work over its incident energy.

    `works()` gives that work with the pump and without it, each as (estimates,) in eV for one spin.
    """

    name = "probe"

    def __init__(
        self, setup: RunSetup, probe: Light, works: Callable[[], tuple[np.ndarray, np.ndarray]]
    ) -> None:
        super().__init__(setup)
        self._probe, self._works = probe, works

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        system, (pumped, alone) = self.system, self._works()
        incident = system.area * self._probe.lasting(system.light.duration).fluence
        found = {"probe_incident_energy_eV": Quantity(incident, "eV")}
        for name, each in ("probe_absorption", pumped), ("probe_absorption_change", pumped - alone):
            share = Quantity(system.spin * each / incident, "1")
            found |= estimated(system.trace, name, f"{name}_error", share)
        return found


@plot("probe", needs="probe_absorption")
@one_panel
def _draw(axes: Any, points: list[Labelled], _: Style) -> None:
    """Draw the change against the probe's delay, unless only something else varies."""
    number = next(n for n, pulse in enumerate(points[0].point.input["pulse"]) if pulse["probe"])
    delay = f"pulse.{number}.delay_fs"
    key = delay if any(delay in item.keys for item in points) else abscissa(points) or delay
    draw_curves(axes, points, key, "probe_absorption_change", 0.0)
    axes.axhline(0, color="0.7", linewidth=0.5)
    xlabel = "Delay of the probe (fs)" if key == delay else axis_label(key)
    finish(axes, "Change of the probe's absorption (%)", xlabel)
