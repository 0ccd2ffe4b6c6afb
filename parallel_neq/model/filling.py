"""A quick estimate of the fraction of a clean cell's states that is occupied."""

from math import ceil

import numpy as np
from scipy import sparse, special

from ..chebyshev import weight_above
from .bands import affordable_kpoints, band_energies, bounds_for_any_phases, k_grid
from .cell import Cell
from .counter_random import Stream, uniform

_MOST_DIAGONALIZED = 300  # orbitals; a larger cell is taken at k = 0, by random vectors
_OPERATIONS = 1e8
_MOMENTS = 128
_RANDOM_PHASES = 20_000  # in all random vectors together


def filling(cell: Cell, thermal_energy: float, chemical_potential: float) -> float:
    """The mean of the Fermi function over all bands, to about 0.01. kT and mu are in eV."""
    if len(cell) > _MOST_DIAGONALIZED:
        return _by_moments(cell, chemical_potential)
    count = int(np.clip(affordable_kpoints(cell, _OPERATIONS), 1, 64))
    energies = band_energies(cell, k_grid(cell, count, 0.5))
    return float(special.expit((chemical_potential - energies) / max(thermal_energy, 1e-9)).mean())


def _by_moments(cell: Cell, chemical_potential: float) -> float:
    """The fraction of states below mu at k = 0, by the kernel polynomial method."""
    bonds, bounds, size = cell.bonds, bounds_for_any_phases(cell).padded(), len(cell)
    matrix = sparse.csr_matrix((bonds.hopping, (bonds.source, bonds.target)), shape=(size, size))
    matrix = (matrix + sparse.diags(cell.onsite - bounds.centre)) / bounds.half_width
    numbers = np.arange(size * ceil(_RANDOM_PHASES / size))
    start = np.exp(2j * np.pi * uniform(Stream.PHASES, 0, numbers)).reshape(size, -1)
    # T_-1 = T_1, so the recurrence can start from m = 0.
    previous, current, moments = matrix @ start, start, np.empty(_MOMENTS)
    for m in range(_MOMENTS):
        moments[m] = np.vdot(start, current).real / start.size
        previous, current = current, 2 * (matrix @ current) - previous
    return 1 - float(weight_above(moments, bounds, chemical_potential))
