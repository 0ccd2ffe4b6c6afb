"""The models of PythTB 1, which has no public way to list them."""

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from .blocks import Blocks, elements_of, geometry


def blocks_of_pythtb(model: Any, unit: float) -> Blocks:
    """Its periodic directions come first, so that k-points mean the same."""
    if not all(hasattr(model, name) for name in ("_hoppings", "_site_energies", "_per", "_nspin")):
        raise InputError("model: from_pythtb takes a tb_model of PythTB 1.")
    if not 0 < unit < np.inf:
        raise InputError("model: unit_angstrom must be positive and finite.")
    spins, periodic = model._nspin, list(model._per)
    centres = np.repeat(model._orb @ model._lat, spins, axis=0)
    vectors, repeats, positions = geometry(unit * model._lat[periodic], unit * centres)
    size = len(positions)

    def placed(i: int, j: int, values: Any) -> sparse.coo_matrix:
        rows, columns = np.indices((spins, spins)).reshape(2, -1)
        places = spins * i + rows, spins * j + columns
        return sparse.coo_matrix((np.ravel(values), places), shape=(size, size))

    onsite = [((), placed(n, n, energy)) for n, energy in enumerate(model._site_energies)]
    forward = [
        (np.take(shift, periodic), placed(i, j, values)) for values, i, j, *shift in model._hoppings
    ]
    bonds = elements_of(forward, size, "model")
    whole = elements_of(onsite, size, "model") + bonds + bonds.reversed()
    return Blocks("model", vectors, repeats, positions, whole, interleaved=spins == 2)
