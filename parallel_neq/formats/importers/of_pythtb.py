"""The models of PythTB 1, read from private attributes, since it has no public way to list them."""

from typing import Any

import numpy as np

from ...errors import InputError
from .blocks import Blocks, Submatrix, from_submatrices, padded_geometry
from .glued import glued_period


def blocks_of_pythtb(model: Any, unit: float) -> Blocks:
    """A tb_model, whose lengths are in units of `unit` angstrom.

    Its periodic directions come first, so that k-points mean the same. Directions whose edges
    are glued follow them, each with the whole piece as its period.
    """
    if not all(hasattr(model, name) for name in ("_hoppings", "_site_energies", "_per", "_nspin")):
        raise InputError("model: from_pythtb takes a tb_model of PythTB 1.")
    if not 0 < unit < np.inf:
        raise InputError("model: unit_angstrom must be positive and finite.")
    spins, periodic, hoppings = model._nspin, list(model._per), model._hoppings
    ends = np.array([hopping[1:3] for hopping in hoppings], int).reshape(-1, 2)
    weights = np.array([np.sum(np.abs(hopping[0]) ** 2) for hopping in hoppings])
    # A model with no periodic direction lists no lattice vector with its hoppings.
    shifts = np.array([np.take(hopping[3:], periodic) for hopping in hoppings], int)
    shifts, periods = shifts.reshape(len(hoppings), len(periodic)), model._lat[periodic]
    for axis in range(len(model._lat)):
        if axis in periodic:
            continue
        if glued := glued_period(model._orb, axis, ends, shifts, weights):
            periods = np.vstack([periods, glued.cells * model._lat[axis]])
            shifts = np.column_stack([shifts, glued.shifts])
    centres = np.repeat(model._orb @ model._lat, spins, axis=0)
    vectors, repeats, positions = padded_geometry(unit * periods, unit * centres)
    onsite = [
        Submatrix(energy, spins * n, spins * n) for n, energy in enumerate(model._site_energies)
    ]
    forward = [
        Submatrix(values, spins * i, spins * j, shift)
        for (values, i, j, *_), shift in zip(hoppings, shifts, strict=True)
    ]
    hamiltonian = from_submatrices(onsite, forward, len(positions))
    return Blocks("model", vectors, repeats, positions, hamiltonian, interleaved=spins == 2)
