"""Chebyshev coefficients c_m of functions f(H) = sum_m c_m T_m((H - centre) / half_width)."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, special

from ..units import HBAR
from .bounds import Bounds

TAPER = 1 / 8
"""The fraction of a tapered series, at its end, over which the terms fade out."""


@lru_cache(maxsize=4)
def jackson_kernel(terms: int) -> np.ndarray:
    """Damping factors g_m that broaden by about pi half_width / terms, without overshoot."""
    m = np.arange(terms)
    angle = np.pi / (terms + 1)
    kernel = ((terms - m + 1) * np.cos(angle * m) + np.sin(angle * m) / np.tan(angle)) / (terms + 1)
    kernel.flags.writeable = False
    return kernel


def truncated(coefficients: np.ndarray, cutoff: float) -> np.ndarray:
    """The shortest leading part, of two terms or more, that leaves an error below `cutoff`."""
    tails = np.cumsum(np.abs(coefficients[::-1]))[::-1]
    return coefficients[: max(2, np.count_nonzero(tails > cutoff))]


def bessel_terms(angle: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The factors (-i)^m and (2 - delta_m0) J_m(angle) of the series of exp(-i angle x)."""
    m = np.arange(count)
    return np.array([1, -1j, -1, 1j])[m % 4], np.where(m, 2, 1) * special.jv(m, angle)


def evolution_coefficients(bounds: Bounds, time: float, cutoff: float) -> np.ndarray:
    """The coefficients of exp(-i H time / hbar), with `time` in fs, to an error of `cutoff`.

    c_m = exp(-i centre time / hbar) (2 - delta_m0) (-i)^m J_m(half_width time / hbar)
    """
    angle = bounds.half_width * time / HBAR
    coefficients = np.multiply(*bessel_terms(angle, int(1.5 * abs(angle)) + 40))
    return np.exp(-1j * bounds.centre * time / HBAR) * truncated(coefficients, cutoff)


def fermi_terms(bounds: Bounds, thermal_energy: float, cutoff: float) -> float:
    """How many terms bring the series of a Fermi function within `cutoff`, for kT in eV.

    Its poles at mu +- i pi kT make the coefficients fall as exp(-m arcsinh(pi kT / half_width)).
    """
    decay = np.arcsinh(np.pi * abs(thermal_energy) / bounds.half_width)
    return 4 + np.log(1 / cutoff) / decay if decay else np.inf


@dataclass(frozen=True)
class Expansion:
    """Turns the values of any function at `energies` into `terms` Chebyshev coefficients."""

    bounds: Bounds
    terms: int
    damped: bool = False  # by the Jackson kernel
    tapered: bool = False  # the last terms fade out, which keeps the error near a sharp feature
    theta: tuple[float, float] = (0.0, np.inf)  # the energy and the width of `above`, in eV
    least_thermal_energy: float = 0.0  # in eV; a Fermi function takes it in place of a lower k T

    @cached_property
    def energies(self) -> np.ndarray:
        """The Chebyshev nodes in eV, from the highest to the lowest."""
        # A damped function may be a step, whose position the nodes must resolve.
        return self.bounds.nodes(fft.next_fast_len((8 if self.damped else 2) * self.terms + 2))

    @cached_property
    def above(self) -> np.ndarray:
        """The step theta from holes (0) to electrons (1) at `energies`: a Gaussian's integral."""
        return special.ndtr((self.energies - self.theta[0]) / self.theta[1])

    @cached_property
    def _kernel(self) -> np.ndarray:
        """The factor g_m of each term. It is one for all, unless they are damped or tapered."""
        if self.damped:
            return jackson_kernel(self.terms)
        fading = TAPER * self.terms if self.tapered else 1
        return np.sin(np.pi / 2 * np.minimum(np.arange(self.terms, 0, -1) / fading, 1)) ** 2

    @property
    def sharpest_edge(self) -> float:
        """The smallest k T of a Fermi function in this expansion, in eV.

        It is the least that the nodes resolve, or `least_thermal_energy` if that is higher.
        """
        return max(2 * self.bounds.half_width / len(self.energies), self.least_thermal_energy)

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """c_m = g_m (2 - delta_m0) sum_k f(E_k) T_m(x_k) / nodes, from the `values` f(E_k)."""
        coefficients = fft.dct(values)[: self.terms] * self._kernel / len(values)
        coefficients[0] /= 2
        return coefficients

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """The sum of a series of any length, sum_m c_m T_m(x), at `energies`."""
        return (fft.dct(coefficients, type=3, n=len(self.energies)) + coefficients[0]) / 2

    def weights(self, moments: np.ndarray) -> np.ndarray:
        """The quadrature weights w_k with Tr[f(H) rho] = sum_k w_k f(E_k), (..., nodes).

        `moments` are Tr[T_m(H) rho]. To rounding, w @ values equals coefficients(values) @ moments.
        """
        count = len(self.energies)
        return fft.dct(moments[..., : self.terms] * self._kernel, type=3, n=count) / count


def times_energy(moments: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The moments <H T_m> in eV from the moments <T_m>, by 2 x T_m = T_(m+1) + T_|m-1|.

    Moments run along the last axis, and the result has one fewer.
    """
    below = moments[..., np.abs(np.arange(moments.shape[-1] - 1) - 1)]
    return bounds.centre * moments[..., :-1] + bounds.half_width * (moments[..., 1:] + below) / 2


def times_series(moments: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The moments <f(H) T_m> from the moments <T_m>, by 2 T_k T_m = T_(m+k) + T_|m-k|.

    `series` holds the coefficients of f. Both run along the last axis. Each term of f after the
    first leaves one moment fewer.
    """
    terms, count = series.shape[-1], moments.shape[-1]
    mirrored = np.concatenate([moments[..., terms - 1 : 0 : -1], moments], axis=-1)
    kernel = np.concatenate([series[..., :0:-1], 2 * series[..., :1], series[..., 1:]], axis=-1) / 2
    size = fft.next_fast_len(mirrored.shape[-1], real=True)
    convolved = fft.irfft(fft.rfft(mirrored, size) * fft.rfft(kernel, size), size)
    return convolved[..., 2 * terms - 2 : terms - 1 + count]
