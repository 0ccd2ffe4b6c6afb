"""The spectrum of the current, whose peaks are the harmonics of the light."""

from itertools import groupby
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import fft

from ..keys import Keys
from ..notes import note
from ..results import Findings, Quantity, axis
from ..solver import Progress, Readings
from ..units import PLANCK
from .current import Current
from .error_bars import error_bar, standard_error
from .measurement import Measurement

ENERGY, ORDER = "harmonics/photon_energy_eV", "harmonics/order"
_SIGNIFICANT = 4  # a power of so many noise floors has an amplitude of two standard errors

DATA_SETS = {
    "harmonics/photon_energy_eV": "The energy of the emitted photons.",
    "harmonics/order": "The emitted photon energy over that of the first pulse.",
    "harmonics/amplitude": (
        "The integral of w(t) j(t) exp(i omega t) dt, which is complex. The window w is sin^4(pi t "
        "/ T) over the whole run of length T. The error is that of the complex number."
    ),
    "harmonics/power": (
        "The squared modulus of the amplitude, summed over x, y and z. It has an error bar with "
        "`output.current` or `output.harmonics`."
    ),
    "harmonics/noise_floor": "What the noise of the random vectors adds to the power, on average.",
}


class HarmonicsKeys(Keys):
    """The harmonics' key in `[output]`."""

    harmonics: Annotated[int, Field(ge=0, le=1000)] = 0
    """The highest harmonic to resolve. It shortens the time step, relaxes at every step, and
    cancels the filled band's noise. A note names the harmonics that remain in the noise."""


def amplitudes(current: np.ndarray, step: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies in eV up to `highest`, and the integral of w(t) j(t) exp(i omega t) dt.

    `current` is (estimates, times, axes), at times `step` fs apart. The window w is a squared Hann
    window, since an abrupt end would bury the weak harmonics.
    """
    window, length = np.hanning(current.shape[1])[:, None] ** 2, 4 * current.shape[1]
    energies = PLANCK * fft.rfftfreq(length, step)
    kept = energies <= highest
    each = [fft.rfft(window * one, length, axis=0)[kept].conj() * step for one in current]
    return energies[kept], np.array(each)


class Harmonics(Measurement):
    """The amplitude j(omega) and its power, with their errors and the noise floor."""

    name, command, keys = "harmonics", "run", HarmonicsKeys
    is_always_taken = needs_reference = repeats_with_cell = True
    sized_by = Readings.sized_by

    def scratch_bytes(self) -> float:
        evolution = self.setup.evolution
        series = self.system.trace.estimates if evolution.readings.keeps_each else 1
        each = 32 + 96 / evolution.grid.stepping.stride
        return each * series * len(evolution.grid.times) * self.setup.axes

    def findings(self, progress: Progress) -> Findings:
        if not progress.finished:
            return {}
        current = self.setup.find(Current)
        grid = self.setup.evolution.grid
        trace = self.system.trace
        # Relaxing at intervals gives each line a weak mirror image below their frequency. Past half
        # of that frequency the image outgrows the line, so the spectrum ends there.
        mirror = PLANCK / (grid.times[1] * grid.stepping.stride)
        highest = np.clip(
            mirror - 1.25 * max(self.system.drive_energies), 0, mirror / 2 * (1 + 1e-9)
        )
        energies, each = amplitudes(
            current.density(current.readings.each()), grid.times[1], highest
        )
        mean, fundamental = each.mean(axis=0), self.setup.fundamental
        amplitude = Quantity(current.with_z(mean), "A fs/m", (ENERGY, "direction"))
        power = Quantity(np.sum(np.abs(mean) ** 2, axis=1), "(A fs/m)^2", (ENERGY,))
        found = axis(ENERGY, energies, "eV") | {
            "harmonics/amplitude": amplitude,
            "harmonics/power": power,
        }
        if fundamental:
            found[ORDER] = Quantity(energies / fundamental, "1", (ENERGY,))
        self._note_the_size()
        if not self.setup.evolution.readings.keeps_each:
            return found
        noise = standard_error(trace, each)
        floor = np.sum(noise**2, axis=1)
        error = standard_error(trace, 2 * np.sum(mean.conj() * each, axis=2).real)
        if fundamental:
            self._note_the_noise(energies / fundamental, power.values, floor)
        found |= error_bar("harmonics/amplitude_error", amplitude, current.with_z(noise))
        found |= error_bar("harmonics/power_error", power, error)
        return found | error_bar("harmonics/noise_floor", power, floor)

    def _note_the_size(self) -> None:
        """Say if an electron and its hole can meet round the sample before they are scattered."""
        system, meeting = self.system, self.system.sample.grid.crossing_time / 2
        is_coherent = meeting < system.light.duration / 2 and meeting * system.channels.rate < 3
        if self.output.harmonics and is_coherent:
            note(
                f"An electron and its hole can go round this periodic sample and meet again after "
                f"{meeting:.3g} fs. They then emit harmonics that a large sample lacks, and these "
                "can far exceed the true ones. Compare with larger sample.cells."
            )

    def _note_the_noise(self, orders: np.ndarray, power: np.ndarray, floor: np.ndarray) -> None:
        """Name the wanted harmonics whose power does not stand above the noise floor."""
        windows = {n: np.abs(orders - n) <= 0.25 for n in range(1, self.output.harmonics + 1)}
        weak = [
            n for n, near in windows.items() if power[near].sum() < _SIGNIFICANT * floor[near].sum()
        ]
        if not weak:
            return
        runs = ([n for _, n in run] for _, run in groupby(enumerate(weak), lambda p: p[1] - p[0]))
        names = [
            f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs
        ]
        note(
            f"These harmonics are not significantly above the noise: {', '.join(names)}. Their "
            f"power is under {_SIGNIFICANT} times harmonics/noise_floor, so take it as an upper "
            "bound. The floor halves if the sites or numerics.realizations are doubled."
        )
