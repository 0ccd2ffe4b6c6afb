"""The spectrum of the current, whose peaks are the harmonics of the light."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from scipy import fft

from ..drawing import Labelled, Style, errors_of, finish, one_panel, plot
from ..keys import Keys
from ..results import Findings, Quantity, axis
from ..solver import Progress, Readings
from ..units import PLANCK
from .current import Current
from .error_bars import error_bar, standard_error
from .measurement import Measurement

_ENERGY = "harmonics/photon_energy_eV"


DATA_SETS = {
    "harmonics/photon_energy_eV": "The energy of the emitted photons.",
    "harmonics/power": (
        "The squared Fourier transform of the current under a squared Hann window, summed over x, "
        "y and z. It has an error bar with `output.current`."
    ),
    "harmonics/noise_floor": "What the noise of the random vectors adds to the power, on average.",
}


class HarmonicsKeys(Keys):
    """The harmonics' key in `[output]`."""

    harmonics: Annotated[int, Field(ge=0, le=1000)] = 0
    """The highest harmonic to resolve. It shortens the time step, and relaxes at every step."""


def amplitudes(current: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies in eV, and the integral of w(t) j(t) exp(-i omega t) dt at each.

    `current` is (estimates, times, axes), at times `step` fs apart. The window w is a squared Hann
    window, since an abrupt end would bury the weak harmonics.
    """
    window, length = np.hanning(current.shape[1])[:, None] ** 2, 4 * current.shape[1]
    return PLANCK * fft.rfftfreq(length, step), fft.rfft(window * current, length, axis=1) * step


class Harmonics(Measurement):
    """The power |j(omega)|^2, summed over the axes, with its error and its noise floor."""

    name, command, keys = "harmonics", "run", HarmonicsKeys
    is_always_taken = needs_reference = repeats_with_cell = True
    sized_by = Readings.sized_by

    def scratch_bytes(self) -> float:
        evolution = self.setup.evolution
        series = self.system.trace.estimates if evolution.readings.keeps_each else 1
        return 128 * series * len(evolution.grid.times) * self.setup.axes

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        current = self.setup.find(Current)
        grid = self.setup.evolution.grid
        trace = self.system.trace
        energies, each = amplitudes(current.density(current.readings.each()), grid.times[1])
        # Relaxing at intervals gives each line a weak mirror image below their frequency. Past half
        # of that frequency the image outgrows the line, so the spectrum ends there.
        mirror = PLANCK / (grid.times[1] * grid.stepping.stride)
        highest = mirror - 1.25 * max(self.system.drive_energies)
        kept = energies <= np.clip(highest, 0, mirror / 2 * (1 + 1e-9))
        each, mean = each[:, kept], each[:, kept].mean(axis=0)
        power = Quantity(np.sum(np.abs(mean) ** 2, axis=1), "(A fs/m)^2", (_ENERGY,))
        found = axis(_ENERGY, energies[kept], "eV") | {"harmonics/power": power}
        if self.setup.evolution.readings.keeps_each:
            error = standard_error(trace, 2 * np.sum(mean.conj() * each, axis=2).real)
            floor = np.sum(standard_error(trace, each) ** 2, axis=1)
            found |= error_bar("harmonics/power_error", power, error)
            found |= error_bar("harmonics/noise_floor", power, floor)
        return found


@plot("harmonics", needs="harmonics")
@one_panel
def _draw(axes: Any, points: list[Labelled], _: Style) -> None:
    for item in points:
        point = item.point
        energies, power = point[_ENERGY], point["harmonics/power"]
        photon = max((p["photon_energy_eV"] or 0 for p in point.input["pulse"]), default=0)
        shown = energies <= ((point.input["output"]["harmonics"] or 9) + 0.5) * (photon or np.inf)
        (line,) = axes.semilogy(energies[shown], power[shown], linewidth=1, label=item.label)
        if (floor := errors_of(point, "harmonics/noise_floor", power)[shown]).any():
            look = {"color": line.get_color(), "label": item.named("Noise floor")}
            axes.plot(energies[shown], floor, ":", linewidth=1, **look)
    finish(axes, "|j(ω)|² ((A fs/m)²)", "Emitted photon energy (eV)")
