"""Bands of a clean cell, and spectral bounds that hold for every vector potential."""

from functools import lru_cache
from itertools import product

import numpy as np
from scipy import sparse

from ..chebyshev import Bounds
from .cell import Cell
from .crystal import reciprocal_vectors, shortest_vectors
from .gershgorin import bounds_for_any_phases

MOST_BAND_ORBITALS = 4000
_GRID_OPERATIONS = 2e8  # what the search for the band edges may spend
_PATH_OPERATIONS = 5e9  # and the bands along a path


def band_energies(cell: Cell, kpoints: np.ndarray) -> np.ndarray:
    """The eigenvalues of H(k) = sum_R H(R) exp(2 pi i k . R), ascending, in eV.

    `kpoints` is (points, 3), in units of the reciprocal vectors. The result is (points, orbitals).
    """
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


def unfolded_bands(
    cell: Cell, momenta: np.ndarray, crystal_vectors: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The energies in eV at `momenta`, (points, 3) in 1 / angstrom, and the weight of each band.

    The weight is |<k + G|band>|^2, averaged over G = 0 and the crystal's shortest reciprocal
    vectors. It is zero for a band that is only folded in by a larger cell. Both are (points,
    orbitals). A cell that is too large, or has no bonds to other cells, gives None.
    """
    size, bonds, orbitals = len(cell), cell.bonds, cell.orbitals
    if len(momenta) * size**3 > _PATH_OPERATIONS or not cell.summary.crossed_axes.any():
        return None
    shifts = np.vstack([np.zeros(3), shortest_vectors(reciprocal_vectors(crystal_vectors))])
    places = np.zeros(size) if orbitals.places_in_atom is None else orbitals.places_in_atom
    is_alike = np.arange(orbitals.most_in_an_atom)[:, None, None] == places
    waves = is_alike * np.exp(-1j * shifts @ cell.positions.T)
    energies, weights = [], []
    for momentum in momenta:
        matrix = np.diag(cell.onsite + 0j)
        hoppings = bonds.hopping * np.exp(1j * cell.bond_vectors @ momentum)
        np.add.at(matrix, (bonds.source, bonds.target), hoppings)
        levels, states = np.linalg.eigh(matrix)
        energies.append(levels)
        weights.append(np.sum(np.abs(waves @ states) ** 2, axis=0).mean(axis=0))
    return np.array(energies), np.array(weights) / (orbitals.atom_count or size)


def affordable_kpoints(cell: Cell, operations: float) -> int:
    """How many k-points along each dispersive axis can be diagonalized in so many `operations`."""
    points = operations / (len(cell) ** 3 + 10 * len(cell.bonds) + 1000)
    return int(points ** (1 / max(cell.summary.crossed_axes.sum(), 1)))


def k_grid(cell: Cell, count: int, offset: float = 0.0) -> np.ndarray:
    """A uniform grid, (points, 3), of `count` k-points along each axis that bonds cross.

    The points are in units of the reciprocal vectors, and are shifted by `offset` of their spacing.
    """
    along = (np.arange(count) + offset) / count
    axes = (along if crossed else [0.0] for crossed in cell.summary.crossed_axes)
    return np.array(list(product(*axes)))


@lru_cache(maxsize=1)  # the points of a sweep over disorder share their cell
def bounds_for_uniform_field(cell: Cell) -> Bounds:
    """Bounds of the spectrum under any uniform A, which only shifts k: the band edges.

    Open edges and vacancies remove rows and columns of H, which cannot widen the spectrum.
    """
    safe, bonds = bounds_for_any_phases(cell), cell.bonds
    count = min(affordable_kpoints(cell, _GRID_OPERATIONS), 96)
    if count < 8:
        return safe
    kpoints = k_grid(cell, count)
    if cell.summary.is_real:  # then -k has the energies of k
        kpoints = kpoints[kpoints[:, np.argmax(cell.summary.crossed_axes)] <= 0.5]
    energies = band_energies(cell, kpoints)
    # An edge between grid points lies within half the largest curvature times the step squared.
    angles = np.pi / count * np.abs(bonds.shift).sum(axis=1)
    margin = np.bincount(bonds.source, np.abs(bonds.hopping) * angles**2 / 2, minlength=1).max()
    return Bounds(
        max(safe.lowest, float(energies.min() - margin)),
        min(safe.highest, float(energies.max() + margin)),
    )
