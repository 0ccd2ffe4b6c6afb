"""The spectrum of the current."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..results.quantity import Findings, Quantity, axis
from ..units import PLANCK
from .base import Measurement, Progress
from .current import Current
from .estimates import standard_error, with_error
from .evolution import Evolution

_ENERGY = "harmonics/photon_energy_eV"


def amplitudes(current: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies, and the integral of w(t) j(t) exp(i omega t) dt along the second axis.

    The window w is a squared Hann window: an abrupt end would bury the weak harmonics.
    """
    window, length = np.hanning(current.shape[1])[:, None] ** 2, 4 * current.shape[1]
    return PLANCK * fft.rfftfreq(length, step), fft.rfft(window * current, length, axis=1) * step


@dataclass(eq=False)
class Harmonics(Measurement):
    current: Current

    sized_by = Evolution.sized_by

    def scratch_bytes(self) -> float:
        evolution = self.current.evolution
        series = evolution.system.trace.estimates if evolution.detailed else 1
        return 128 * series * len(evolution.timeline.times) * self.current.axes

    def findings(self, progress: Progress) -> Findings:
        """Cut off where steps, or the intervals between relaxations, would add false lines."""
        if not progress.finished:
            return {}
        evolution, trace = self.current.evolution, self.current.evolution.system.trace
        step, stride = evolution.timeline.times[1], evolution.timeline.stride
        energies, each = amplitudes(self.current.density(self.current.each), step)
        photon = max(evolution.system.drive_energies)
        # Each line has a weak mirror image below their frequency, which outgrows it past the half.
        mirror = PLANCK / (step * stride)
        sound = energies <= np.clip(mirror - 1.25 * photon, 0, mirror / 2 * (1 + 1e-9))
        each, mean = each[:, sound], each[:, sound].mean(axis=0)
        power = Quantity(np.sum(np.abs(mean) ** 2, axis=1), "(A fs/m)^2", (_ENERGY,))
        found = axis(_ENERGY, energies[sound], "eV") | {"harmonics/power": power}
        if evolution.detailed:
            error = standard_error(trace, 2 * np.sum(mean.conj() * each, axis=2).real)
            floor = np.sum(standard_error(trace, each) ** 2, axis=1)
            found |= with_error("harmonics/power", power, "harmonics/power_error", error)
            found |= with_error("harmonics/power", power, "harmonics/noise_floor", floor)
        return found
