"""What is measured: occupations, carriers, harmonics, and a user's own operators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..chebyshev.bounds import Bounds
from ..chebyshev.density import spectral_density, weight_above
from ..engines.rows import Operator
from ..errors import InputError
from ..units import PLANCK
from .hamiltonian import Hamiltonian, real_values

_NO_STATES = 1e-3  # of the mean density of states


@dataclass(frozen=True)
class Observable:
    """A one-body operator O, whose Tr(O rho), spin included, is recorded at every step.

    `onsite(positions_angstrom, time_fs)` gives the diagonal, from an (n, 3) array.
    `bonds(vectors_angstrom, hoppings_eV, time_fs)` gives O_ij on each bond, from r_j - r_i and the
    present H_ij; the reverse bond must get the complex conjugate.
    """

    onsite: Callable[[np.ndarray, float], np.ndarray] | None = None
    bonds: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    units: str = "1"

    def operator(self, hamiltonian: Hamiltonian, present: Operator, time: float) -> Operator:
        rows = hamiltonian.engine.rows
        hoppings, onsite = np.zeros_like(present.hoppings), None
        if self.bonds:
            hoppings[1:] = self.bonds(rows.bond_vectors[1:], present.hoppings[1:], time)
            if not np.isfinite(hoppings).all():
                raise InputError("observables: `bonds` must return finite numbers.")
        if self.onsite:
            onsite = real_values(self.onsite(hamiltonian.positions, time), len(rows), "observables")
        return Operator(hoppings, onsite)


def occupation(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Energies, n(e) = Tr[delta(H - e) rho] / Tr delta(H - e) (paper, Eq. 1), and the denominator.

    The arguments are moments of 1 and of rho. Where there are no states, n is set to zero.
    """
    energies, density = spectral_density(states, bounds)
    _, filled_density = spectral_density(filled, bounds)
    exists = density > _NO_STATES * states[..., :1] / (2 * bounds.half_width)
    ratio = np.divide(filled_density, density, out=np.zeros_like(density), where=exists)
    return energies, ratio, np.where(exists, density, 0)


def carriers(
    states: np.ndarray, filled: np.ndarray, bounds: Bounds, neutrality: float
) -> tuple[np.ndarray, np.ndarray]:
    """Electrons above the neutrality energy, and holes below it (paper, Eqs. S11 and S12)."""
    empty = states - filled
    holes = empty[..., 0] - weight_above(empty, bounds, neutrality)
    return weight_above(filled, bounds, neutrality), holes


def harmonic_spectrum(current: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Photon energies, and |integral of w(t) j(t) exp(i omega t) dt|^2 summed over directions.

    The window w is a squared Hann window: an abrupt end would bury the weak harmonics.
    """
    window = np.hanning(len(current))[:, None] ** 2
    length = 4 * len(current)
    amplitudes = fft.rfft(window * current, length, axis=0) * step
    return PLANCK * fft.rfftfreq(length, step), np.sum(np.abs(amplitudes) ** 2, axis=1)
