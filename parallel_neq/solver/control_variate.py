"""The control variate, which cancels most of the random vectors' noise in the work.

The work's noise is linear in the field, while its mean is quadratic. With

    g(e) = -k T ln(1 + exp((mu - e) / k T)),

whose slope is the initial Fermi function, the change of <psi(t)| g(H(t)) |psi(t)> has nearly the
same noise. Its mean is the change of Tr g(H(t)), which is zero or is known.
"""

import numpy as np

from ..backend.engines import Operator
from ..chebyshev import Expansion
from .accuracy import SeriesAccuracy
from .observers import Instant
from .system import System

_MOST_TERMS = 1024  # any g leaves the mean as it is, so a sharp Fermi edge need not be resolved
_FEWEST_LOCAL_TERMS, _MOST_LOCAL_TERMS = 8, 128  # that are of use, and that are worth their cost
_SMALL_SHIFT = 1e-4  # of A in V fs / angstrom, for a central difference


def full_terms(system: System, accuracy: SeriesAccuracy) -> int:
    """The length of a series for g that cancels the most noise."""
    return min(accuracy.expansion_for(system.initial.thermal_energy).terms, _MOST_TERMS)


def local_terms(system: System, accuracy: SeriesAccuracy, photon_energy: float) -> int:
    """The length of a series for g whose trace does not depend on A, or 0 if there is none.

    It has fewer terms than the shortest loop round the sample has bonds, but enough to tell the two
    ends of a transition apart.
    """
    wanted = 2 * np.pi * accuracy.bounds.half_width / photon_energy
    wanted = np.clip(wanted, _FEWEST_LOCAL_TERMS, _MOST_LOCAL_TERMS)
    terms = int(min(wanted, system.sample.grid.shortest_loop))
    return terms if terms >= _FEWEST_LOCAL_TERMS else 0


class ControlVariate:
    """<psi| g(H) |psi> at an instant, as (estimates,) in eV, with a series of so many terms."""

    def __init__(self, now: Instant, terms: int, single: bool = False) -> None:
        self._now, self._single = now, single
        initial = now.hamiltonian.system.initial
        expansion = Expansion(now.rho.accuracy.bounds, terms)
        width = max(initial.thermal_energy, expansion.sharpest_edge)
        values = -width * np.logaddexp(0, (initial.chemical_potential - expansion.energies) / width)
        self._coefficients = expansion.coefficients(values)

    def value(self) -> np.ndarray:
        return self._of(self._now.hamiltonian.at(self._now.time))

    def slope(self, direction: np.ndarray) -> np.ndarray:
        """direction . d value / dA. With -E for the direction, that is a power in eV / fs."""
        hamiltonian, time, size = self._now.hamiltonian, self._now.time, np.linalg.norm(direction)
        present = hamiltonian.system.light.vector_potential(time)
        shift = _SMALL_SHIFT * direction / (size or 1)
        above, below = (
            self._of(hamiltonian.with_vector_potential(present + s * shift, time)) for s in (1, -1)
        )
        return size * (above - below) / (2 * _SMALL_SHIFT)

    def baseline(self) -> np.ndarray:
        """What to subtract from the final value so that its mean is zero, from the initial psi.

        In a periodic sample Tr g(H) depends on A, and a pulse need not end at A = 0. Time reversal
        makes that trace even in A, so the mean over +A and -A estimates it with no linear noise.
        With that mean written even(A), the baseline is even(A_end) + value - even(A_start).
        """
        hamiltonian, start = self._now.hamiltonian, self.value()
        system, faint = hamiltonian.system, self._now.rho.accuracy.shortcuts.faint
        light = system.light
        first, last = (light.vector_potential(time) for time in (0.0, light.duration))
        if not any(system.sample.grid.periodic):
            first = last = np.zeros(3)  # in an open sample, a constant A is only a gauge
        peak = np.abs(light.vector_potential(light.times)).max()
        if not system.is_driven and np.abs(last - first).max() <= max(1e-9, faint) * peak:
            return start

        def even_part(vector_potential: np.ndarray, time: float) -> np.ndarray:
            signs = (1, -1) if vector_potential.any() else (1,)
            values = [
                self._of(hamiltonian.with_vector_potential(s * vector_potential, time))
                for s in signs
            ]
            return np.mean(values, axis=0)

        starts_dark = not light.vector_potential(0.0).any()
        offset = 0 if starts_dark else start - even_part(first, 0.0)
        return even_part(last, light.duration) + offset

    def _of(self, operator: Operator) -> np.ndarray:
        series = self._now.rho.polynomials(operator, self._single)
        return series.moments(len(self._coefficients), self._now.rho.psi) @ self._coefficients
