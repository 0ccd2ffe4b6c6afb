"""The neutrality energy of a clean hexagonal crystal: up to where its own electrons fill it."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from .bands import affordable_kpoints, band_energies, k_grid
from .cell import Cell

_GRID_OPERATIONS = 2e7
_MOST_KPOINTS = 48  # along each axis
_MOST_DENSE_ORBITALS = 400
_LEVELS_SOUGHT = (8, 32, 128)


def neutrality_energy(cell: Cell, filling: float, valley: np.ndarray) -> float | None:
    """The energy in eV midway between the highest filled level and the lowest empty one.

    `filling` is the share of all states that the neutral crystal fills. The result is the middle of
    an insulator's gap, or the energy at which a semimetal's bands touch.

    The levels are those on a grid of k-points that holds Gamma, M and K. A cell too large for that
    has only those at the wave vector `valley`, (3,) in 1 / angstrom, where the bands of graphene's
    layers touch. The result is None if they do not touch near a single layer's Dirac point.
    """
    filled = round(filling * len(cell))
    if count := min(affordable_kpoints(cell, _GRID_OPERATIONS) // 6 * 6, _MOST_KPOINTS):
        energies = band_energies(cell, k_grid(cell, count))
        levels, filled = np.sort(energies, axis=None), filled * len(energies)
    elif len(cell) <= _MOST_DENSE_ORBITALS:
        levels = np.linalg.eigvalsh(_bloch_matrix(cell, valley).toarray())
    else:
        return _between_sparse_levels(cell, valley, filled)
    return _midway(levels, filled)


def _midway(levels: np.ndarray, filled: int) -> float:
    """The mean of the last of `filled` ascending levels and the next, without rounding noise."""
    return round(float(levels[filled - 1] + levels[filled]) / 2, 9) + 0.0


def _bloch_matrix(cell: Cell, k: np.ndarray) -> sparse.csc_matrix:
    """H_ij(k) = sum over bonds of t exp(i k . (r_j + R - r_i)), in eV, (orbitals, orbitals)."""
    bonds = cell.bonds
    values = bonds.hopping * np.exp(1j * (cell.bond_vectors @ k))
    hoppings = sparse.csc_matrix((values, (bonds.source, bonds.target)), (len(cell), len(cell)))
    return hoppings + sparse.diags(cell.onsite, format="csc")


def _between_sparse_levels(cell: Cell, valley: np.ndarray, filled: int) -> float | None:
    """The energy between levels `filled` and `filled` + 1 of H(valley), from a few levels nearby.

    The search starts at the energy E of the plane wave in the lowest layer: that layer's Dirac
    point. By Sylvester's law of inertia, H - E = L D L^dagger has as many negative elements in D as
    H has levels below E. That count gives each level that is found its number.
    """
    matrix, heights = _bloch_matrix(cell, valley), cell.positions[:, 2]
    wave = (heights == heights.min()).astype(complex)
    # A little beside it, since H - E is singular there if the layers are not coupled.
    start = (wave @ matrix @ wave / wave.sum()).real + 1e-4
    factors = splu(
        matrix - start * sparse.identity(len(cell), format="csc"),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    below = np.count_nonzero(factors.U.diagonal().real < 0)
    inverse = LinearOperator(matrix.shape, factors.solve, dtype=complex)
    first = np.random.default_rng(0).normal(size=len(cell)) + 0j
    for sought in _LEVELS_SOUGHT:
        found = eigsh(
            matrix,
            sought,
            sigma=start,
            OPinv=inverse,
            v0=first,
            tol=1e-9,
            return_eigenvectors=False,
        )
        filled_of_found = filled - below + np.count_nonzero(found < start)
        if 0 < filled_of_found < sought:
            return _midway(np.sort(found), int(filled_of_found))
    return None
