"""A quick estimate of the fraction of a clean cell's states that is occupied."""

from math import ceil

import numpy as np
from scipy import sparse, special

from ..chebyshev import Bounds, weight_above
from .bands import affordable_kpoints, band_energies, k_grid
from .cell import Cell, Region
from .counter_random import Stream, spread_indices, uniform
from .gershgorin import bounds_for_any_phases
from .parts import Parts
from .ranks import collective

_MOST_DIAGONALIZED = 300  # orbitals; a larger cell is taken at k = 0, by random vectors
_OPERATIONS = 1e8
_MOMENTS = 128
_RANDOM_PHASES = 20_000  # in all random vectors together
_MOST_REGIONS = 16


def filling(cell: Cell, thermal_energy: float, chemical_potential: float) -> float:
    """The mean of the Fermi function over all bands, to about 0.01. kT and mu are in eV."""
    if len(cell) > _MOST_DIAGONALIZED:
        bounds = bounds_for_any_phases(cell).padded()
        return 1 - float(weight_above(_moments(cell.regions, bounds), bounds, chemical_potential))
    count = int(np.clip(affordable_kpoints(cell, _OPERATIONS), 1, 64))
    energies = band_energies(cell, k_grid(cell, count, 0.5))
    return float(special.expit((chemical_potential - energies) / max(thermal_energy, 1e-9)).mean())


@collective
def _moments(regions: Parts[Region], bounds: Bounds) -> np.ndarray:
    """The moments Tr T_m(H) / orbitals at k = 0, from a few regions cut off from the rest."""
    chosen = spread_indices(regions.count, _MOST_REGIONS)
    found = regions.by_number(
        lambda number: _traces(regions[number], bounds) if number in chosen else np.zeros(_MOMENTS)
    )
    return np.sum(found, axis=0) / sum(traces[0] for traces in found)


def _traces(region: Region, bounds: Bounds) -> np.ndarray:
    """Tr T_m(H) on a region's own orbitals, by random vectors."""
    cell, own, size = region.cell, region.own, len(region.cell)
    if not len(own):
        return np.zeros(_MOMENTS)
    bonds = cell.bonds
    matrix = sparse.csr_matrix((bonds.hopping, (bonds.source, bonds.target)), shape=(size, size))
    matrix = (matrix + sparse.diags(cell.onsite - bounds.centre)) / bounds.half_width
    matrix = matrix[own][:, own].astype(complex)
    numbers = np.arange(len(own) * ceil(_RANDOM_PHASES / len(own)))
    start = np.exp(2j * np.pi * uniform(Stream.PHASES, 0, numbers)).reshape(len(own), -1)
    # T_-1 = T_1, so the recurrence can start from m = 0.
    previous, current, traces = matrix @ start, start, np.empty(_MOMENTS)
    for m in range(_MOMENTS):
        traces[m] = np.vdot(start, current).real / start.shape[1]
        previous, current = current, 2 * (matrix @ current) - previous
    return traces
