"""Densities in energy from Chebyshev moments (paper, Eq. S4)."""

import numpy as np
from scipy import fft

from .bounds import Bounds
from .series import jackson_kernel


def spectral_density(moments: np.ndarray, bounds: Bounds) -> tuple[np.ndarray, np.ndarray]:
    """Ascending energies in eV, and the density per eV at each, from moments mu_m.

        density(E) = sum_m (2 - delta_m0) g_m mu_m T_m(x) / (pi half_width sqrt(1 - x^2))

    Here x = (E - centre) / half_width, and g is the Jackson kernel. `moments` is (..., terms), and
    the density is (..., 2 terms).
    """
    terms = moments.shape[-1]
    energies = bounds.nodes(2 * terms)
    sums = fft.dct(moments * jackson_kernel(terms), type=3, n=len(energies))
    density = sums / (np.pi * np.sqrt(bounds.half_width**2 - (energies - bounds.centre) ** 2))
    return energies[::-1], density[..., ::-1]


def weight_above(moments: np.ndarray, bounds: Bounds, energy: float) -> np.ndarray:
    """The integral of `spectral_density` from `energy` upward."""
    return moments @ step_coefficients(bounds, energy, moments.shape[-1])


def step_coefficients(bounds: Bounds, energy: float, terms: int) -> np.ndarray:
    """The Chebyshev coefficients, (terms,), of a step from 0 to 1 at `energy` in eV.

    They include the Jackson kernel, which keeps the series between 0 and 1.
    """
    angle = np.arccos(np.clip((energy - bounds.centre) / bounds.half_width, -1, 1))
    m = np.arange(1, terms)
    step = np.concatenate([[angle], 2 * np.sin(m * angle) / m]) / np.pi
    return step * jackson_kernel(terms)
