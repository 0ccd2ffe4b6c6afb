"""Bands of a clean cell, and spectral bounds that hold for every vector potential."""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from ..chebyshev.bounds import Bounds
from .cell import Cell

MOST_BAND_ORBITALS = 4000
_GRID_OPERATIONS = 2e8  # what the search for the band edges may spend


def band_energies(cell: Cell, kpoints: np.ndarray) -> np.ndarray:
    """Ascending energies in eV, one row for each k-point in reciprocal-cell coordinates."""
    size, bonds = len(cell), cell.bonds
    shifts, which = np.unique(bonds.shift, axis=0, return_inverse=True)
    elements = sparse.csr_matrix(
        (bonds.hopping, (bonds.source * size + bonds.target, which.ravel())),
        shape=(size * size, len(shifts)),
    )
    batch = max(1, 2**20 // max(size**2, len(shifts)))
    energies = []
    for start in range(0, len(kpoints), batch):
        phases = np.exp(2j * np.pi * shifts @ kpoints[start : start + batch].T)
        matrices = (elements @ phases).T.reshape(-1, size, size) + np.diag(cell.onsite)
        energies.append(np.linalg.eigvalsh(matrices))
    return np.concatenate(energies)


def affordable_count(cell: Cell, operations: float) -> int:
    """Of k-points along each axis that the bands vary on."""
    points = operations / (len(cell) ** 3 + 10 * len(cell.bonds) + 1000)
    return int(points ** (1 / max(cell.bonds.crossed_axes.sum(), 1)))


def k_grid(cell: Cell, count: int, offset: float = 0.0) -> np.ndarray:
    along = (np.arange(count) + offset) / count
    axes = (along if crossed else [0.0] for crossed in cell.bonds.crossed_axes)
    return np.array(list(product(*axes)))


def bounds_for_any_phases(cell: Cell) -> Bounds:
    """Gershgorin's discs, tightened by weights near the Perron vector of |H|."""
    bonds = cell.bonds
    sizes = sparse.csr_matrix(
        (np.abs(bonds.hopping), (bonds.source, bonds.target)), shape=(len(cell), len(cell))
    )

    def highest(diagonal: np.ndarray) -> float:
        weights = np.ones(len(cell))
        lifted = diagonal - diagonal.min() + sizes.max() + 1e-3
        for _ in range(20):
            weights = sizes @ weights + lifted * weights
            weights /= weights.max()
        return float(np.max(diagonal + sizes @ weights / weights))

    return Bounds(-highest(-cell.onsite), highest(cell.onsite))


@lru_cache(maxsize=1)  # the points of a sweep over disorder share their cell
def bounds_for_uniform_field(cell: Cell) -> Bounds:
    """A uniform A only shifts k, so the band edges bound the spectrum.

    Open edges and vacancies remove rows and columns, which cannot widen it.
    """
    safe, bonds = bounds_for_any_phases(cell), cell.bonds
    count = min(affordable_count(cell, _GRID_OPERATIONS), 96)
    if count < 8:
        return safe
    kpoints = k_grid(cell, count)
    if cell.survey.is_real:  # then -k has the energies of k
        kpoints = kpoints[kpoints[:, np.argmax(bonds.crossed_axes)] <= 0.5]
    energies = band_energies(cell, kpoints)
    # An edge between grid points lies within half the largest curvature times the step squared.
    angles = np.pi / count * np.abs(bonds.shift).sum(axis=1)
    margin = np.bincount(bonds.source, np.abs(bonds.hopping) * angles**2 / 2, minlength=1).max()
    return Bounds(
        max(safe.lowest, float(energies.min() - margin)),
        min(safe.highest, float(energies.max() + margin)),
    )
