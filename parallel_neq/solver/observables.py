"""A user's own operators."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..backend.engines.rows import Operator
from ..errors import InputError
from .hamiltonian import Hamiltonian, real_values


@dataclass(frozen=True)
class Observable:
    """A one-body operator O, whose Tr(O rho), spin included, is recorded at every step.

    `onsite(positions_angstrom, time_fs)` gives the diagonal, from an (n, 3) array.
    `bonds(vectors_angstrom, hoppings_eV, time_fs)` gives O_ij on each bond, from r_j - r_i and the
    present H_ij; the reverse bond must get the complex conjugate.
    The positions have the attributes `element`, `orbital` and `spin`. The vectors have them under
    `source` and `target`.
    """

    onsite: Callable[[np.ndarray, float], np.ndarray] | None = None
    bonds: Callable[[np.ndarray, np.ndarray, float], np.ndarray] | None = None
    units: str = "1"

    def operator(self, hamiltonian: Hamiltonian, present: Operator, time: float) -> Operator:
        rows = hamiltonian.engine.rows
        hoppings, onsite = np.zeros_like(present.hoppings), None
        if self.bonds:
            vectors = hamiltonian.engine.label_bonds(hamiltonian.bonds(time)[1][1:])
            hoppings[1:] = self.bonds(vectors, present.hoppings[1:], time)
            if not np.isfinite(hoppings).all():
                raise InputError("observables: `bonds` must return finite numbers.")
        if self.onsite:
            onsite = real_values(
                self.onsite(hamiltonian.positions(time), time), len(rows), "observables"
            )
        return Operator(hoppings, onsite)
