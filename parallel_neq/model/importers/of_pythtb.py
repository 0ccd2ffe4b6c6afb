"""The models of PythTB 1, which has no public way to list them."""

from typing import Any

import numpy as np

from ...errors import InputError
from .blocks import Blocks, Part, from_parts, geometry


def blocks_of_pythtb(model: Any, unit: float) -> Blocks:
    """Its periodic directions come first, so that k-points mean the same."""
    if not all(hasattr(model, name) for name in ("_hoppings", "_site_energies", "_per", "_nspin")):
        raise InputError("model: from_pythtb takes a tb_model of PythTB 1.")
    if not 0 < unit < np.inf:
        raise InputError("model: unit_angstrom must be positive and finite.")
    spins, periodic = model._nspin, list(model._per)
    centres = np.repeat(model._orb @ model._lat, spins, axis=0)
    vectors, repeats, positions = geometry(unit * model._lat[periodic], unit * centres)
    onsite = [Part(energy, spins * n, spins * n) for n, energy in enumerate(model._site_energies)]
    forward = [
        Part(values, spins * i, spins * j, np.take(shift, periodic))
        for values, i, j, *shift in model._hoppings
    ]
    whole = from_parts(onsite, forward, len(positions))
    return Blocks("model", vectors, repeats, positions, whole, interleaved=spins == 2)
