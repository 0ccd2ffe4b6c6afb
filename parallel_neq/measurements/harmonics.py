"""The spectrum of the current."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..quantity import Findings, Quantity, axis
from ..units import PLANCK
from .base import Measurement, Progress
from .current import Current

_ENERGY = "harmonics/photon_energy_eV"


def harmonic_spectrum(current: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies, and |integral of w(t) j(t) exp(i omega t) dt|^2 summed over directions.

    The window w is a squared Hann window: an abrupt end would bury the weak harmonics.
    """
    window = np.hanning(len(current))[:, None] ** 2
    length = 4 * len(current)
    amplitudes = fft.rfft(window * current, length, axis=0) * step
    return PLANCK * fft.rfftfreq(length, step), np.sum(np.abs(amplitudes) ** 2, axis=1)


@dataclass(eq=False)
class Harmonics(Measurement):
    current: Current

    def findings(self, progress: Progress) -> Findings:
        """Cut off where steps, or the intervals between relaxations, would add false lines."""
        if not progress.finished:
            return {}
        evolution = self.current.evolution
        step, stride = evolution.timeline.times[1], evolution.timeline.stride
        energies, power = harmonic_spectrum(self.current.density(), step)
        photon = max(evolution.system.drive_energies)
        sound = energies <= max(PLANCK / (step * stride) - 1.25 * photon, 0)
        return axis(_ENERGY, energies[sound], "eV") | {
            "harmonics/power": Quantity(power[sound], "(A fs/m)^2", (_ENERGY,))
        }
