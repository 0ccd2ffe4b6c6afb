"""The windows in time of a photoemission probe, and the spectrum that it sees in each."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt

import numpy as np
from scipy import fft, special

from ..units import HBAR


def probe_reach(fwhm: float, tolerance: float) -> float:
    """The time in fs from a probe's centre, beyond which its tails change no intensity."""
    return float(fwhm * special.erfcinv(tolerance / 2) / sqrt(2 * log(2)))


def probe_line_width(fwhm: float) -> float:
    """The full width at half maximum in eV of a sharp level, as a probe of `fwhm` fs sees it."""
    return 4 * log(2) * HBAR / fwhm


@dataclass(frozen=True, eq=False)
class ProbeWindows:
    """Probes with the field envelope s(t) = 2^(-2 ((t - t0) / fwhm)^2), sampled at t = n step.

    Times are in fs. Each probe takes the same number of samples, within its `reach`.
    """

    times: list[float]  # each t0 that is asked for
    fwhm: float
    reach: float
    step: float

    @property
    def length(self) -> int:
        return 2 * ceil(self.reach / self.step) + 1

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        # All probes that end before t = 0 see the same sample at rest.
        earliest = -(self.length // 2 + 1) * self.step
        return np.unique(np.maximum(self.times, earliest), return_inverse=True)

    @property
    def centres(self) -> np.ndarray:
        """The t0 that need be computed, in ascending order."""
        return self._distinct[0]

    @property
    def index_of_time(self) -> np.ndarray:
        """For each of the `times`, its place among the `centres`."""
        return self._distinct[1]

    @cached_property
    def last_samples(self) -> np.ndarray:
        """The n at which each probe ends."""
        return np.rint(self.centres / self.step).astype(int) + self.length // 2

    def is_open(self, sample: int) -> bool:
        """Whether any probe takes this sample."""
        later = self.last_samples[np.searchsorted(self.last_samples, sample) :]
        return bool(len(later) and later[0] - sample < self.length)

    def samples(self, index: int) -> np.ndarray:
        return self.last_samples[index] + np.arange(1 - self.length, 1)

    def envelope(self, index: int) -> np.ndarray:
        """s(t) at a probe's samples."""
        return 2 ** (
            -2 * ((self.samples(index) * self.step - self.centres[index]) / self.fwhm) ** 2
        )

    def cross_spectra(self, index: int, overlaps: np.ndarray) -> np.ndarray:
        """The Fourier transforms over l of c(l) = sum_n x(n + l) conj(y(n)), as (rows, 2, ...).

        `overlaps` holds <q|psi> and <q|psi_F> as (rows, 2, length), with the sample n at n modulo
        the length. x is s <q|psi>, and y is first the same and then s <q|psi_F>. The result is
        linear in c, so it can be averaged over q before `spectra` is taken.
        """
        weighted = overlaps[..., self.samples(index) % self.length] * self.envelope(index)
        transforms = fft.fft(weighted, fft.next_fast_len(2 * self.length))
        return transforms[:, :1] * transforms.conj()

    def spectra(
        self, index: int, cross_spectra: np.ndarray, energies: np.ndarray, rate: float
    ) -> np.ndarray:
        """The double integral over t and t' in 1 / eV, at evenly spaced `energies` in eV:

            sum_l c(l) exp(i E l step / hbar - G |l| step / 2) step / (2 pi hbar sum_n s^2)

        G is the `rate` in 1 / fs. A negative l takes the complex conjugate of the positive one.
        """
        from scipy.signal import czt  # which is slow to import

        lags = np.arange(self.length)
        weights = np.where(lags, 2, 1) * np.exp(-rate * lags * self.step / 2)
        correlations = fft.ifft(cross_spectra)[..., : self.length] * weights
        first, second = energies[:2] * self.step / HBAR
        sums = czt(correlations, len(energies), np.exp(1j * (second - first)), np.exp(-1j * first))
        return sums.real * self.step / (2 * np.pi * HBAR * np.sum(self.envelope(index) ** 2))
