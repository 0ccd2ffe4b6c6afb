"""The control variate, which cancels most of the random vectors' noise in the work.

The work's noise is linear in the field, and its signal quadratic. The change of
<psi(t)| g(H(t)) |psi(t)>, where g' is the initial Fermi function, has nearly the same noise.
Its mean is the change of Tr g(H(t)), which `reference` takes out.
"""

import numpy as np

from ..backend.engines.rows import Operator
from ..backend.engines.vectors import States
from ..chebyshev.bounds import Bounds
from ..chebyshev.series import Expansion
from ..chebyshev.thermal import Thermal
from ..model.grid import Grid
from .hamiltonian import Hamiltonian
from .polynomials import Polynomials
from .shortcuts import Shortcuts

MOST_TERMS = 1024
"""Any g leaves the mean as it is, so a sharp edge need not be resolved."""

_SHORT_TERMS = (8, 128)  # the fewest that are of use, and the most that are worth their cost
_SMALL_SHIFT = 1e-4  # of A, for a central difference


def short_terms(grid: Grid, bounds: Bounds, photon_energy: float) -> int:
    """For a g that cannot wind round the sample, so that no A changes its trace; or else 0.

    They are enough to tell the two ends of a transition apart.
    """
    wanted = 2 * np.pi * bounds.half_width / photon_energy
    terms = int(min(np.clip(wanted, *_SHORT_TERMS), grid.shortest_loop))
    return terms if terms >= _SHORT_TERMS[0] else 0


class ControlVariate:
    def __init__(
        self, hamiltonian: Hamiltonian, initial: Thermal, terms: int, shortcuts: Shortcuts
    ) -> None:
        self.hamiltonian, self._shortcuts = hamiltonian, shortcuts
        expansion = Expansion(hamiltonian.bounds, min(terms, MOST_TERMS))
        width = max(initial.thermal_energy, expansion.sharpest_edge)
        # g(e) = -k T ln(1 + exp((mu - e) / k T))
        values = -width * np.logaddexp(0, (initial.chemical_potential - expansion.energies) / width)
        self._coefficients = expansion.coefficients(values)

    def value(self, time: float, psi: States) -> np.ndarray:
        """<psi| g(H(time)) |psi> for each realization."""
        return self._measure(self.hamiltonian.at(time), psi)

    def slope(self, time: float, direction: np.ndarray, psi: States) -> np.ndarray:
        """How `value` changes with A along `direction`."""
        size = np.linalg.norm(direction)
        shift = _SMALL_SHIFT * direction / (size or 1)
        onsite, present = (
            self.hamiltonian.onsite(time),
            self.hamiltonian.light.vector_potential(time),
        )
        above, below = (
            self._measure(
                Operator(self.hamiltonian.peierls(present + sign * shift, time), onsite), psi
            )
            for sign in (1, -1)
        )
        return size * (above - below) / (2 * _SMALL_SHIFT)

    def reference(self, psi: States) -> np.ndarray:
        """What to subtract from the final `value` for a mean of zero, from the initial psi.

        On a torus Tr g(H) depends on A, and a pulse need not end at A = 0. Time reversal makes
        that trace even in A, so the average over +A and -A estimates it with no linear noise.
        """
        hamiltonian = self.hamiltonian
        light, ends = hamiltonian.light, (0.0, hamiltonian.light.duration)
        start = self.value(0.0, psi)
        first, last = (light.vector_potential(time) for time in ends)
        if not any(hamiltonian.engine.sample.grid.periodic):
            first = last = np.zeros(3)  # in an open sample, A is a mere gauge
        scale = np.abs(light.vector_potential(light.times)).max()
        if (
            not (hamiltonian.potential or hamiltonian.moving)
            and np.abs(last - first).max() <= max(1e-9, self._shortcuts.faint) * scale
        ):
            return start

        def even_part(vector_potential: np.ndarray, time: float) -> np.ndarray:
            onsite = hamiltonian.onsite(time)
            signs = (1, -1) if vector_potential.any() else (1,)
            operators = [
                Operator(hamiltonian.peierls(s * vector_potential, time), onsite) for s in signs
            ]
            return np.mean([self._measure(operator, psi) for operator in operators], axis=0)

        starts_dark = not light.vector_potential(0.0).any()
        return even_part(last, ends[1]) + (0 if starts_dark else start - even_part(first, 0.0))

    def _measure(self, operator: Operator, psi: States) -> np.ndarray:
        engine, bounds = self.hamiltonian.engine, self.hamiltonian.bounds
        polynomials = Polynomials(engine, operator, bounds, self._shortcuts.single_series)
        return polynomials.moments(len(self._coefficients), psi) @ self._coefficients
