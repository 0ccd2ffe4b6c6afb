"""Löwdin's orthogonal orbitals: H'(k) = S(k)^(-1/2) H(k) S(k)^(-1/2), on a grid of k-points."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import fft, linalg, sparse

from ...errors import InputError
from ...model.cell import Bonds

MOST_ORBITALS = 1000
MOST_ELEMENTS = 2**25  # of all matrices on the grid together
_DROPPED_HOPPING = 2e-4  # eV: the sum of an orbital's weakest hoppings, which are dropped
_SINGULAR = 1e-8
_CHECKING_OPERATIONS = 4e9
_SAFETY = 2  # the largest error lies between the points at which it is looked for


BlochMatrix = Callable[[np.ndarray], np.ndarray]
"""From k, in units of the reciprocal vectors, to a matrix of shape (orbitals, orbitals)."""


def orthogonalized(
    hamiltonian: Bonds, overlap: Bonds, size: int, name: str, advice: str
) -> tuple[Bonds, float]:
    """The elements of H'(R), and a bound on the error of its bands, both in eV.

    H' reaches farther than H, so the k-grid grows until its farthest hoppings are negligible.
    `advice` ends the message for an overlap that is not positive definite.
    """

    def exact(k: np.ndarray) -> np.ndarray:
        weights, basis = linalg.eigh(_bloch_sum(overlap, size, k))
        if weights[0] < _SINGULAR:
            raise InputError(
                f"{name}: the overlap is not positive definite. At k = {np.round(k, 3).tolist()} "
                f"it has the eigenvalue {weights[0]:.3g}. {advice}"
            )
        root = (basis / np.sqrt(weights)) @ basis.conj().T
        return root @ _bloch_sum(hamiltonian, size, k) @ root

    reach = np.abs(np.vstack([hamiltonian.shift, overlap.shift, [0, 0, 0]])).max(axis=0)
    if size > MOST_ORBITALS or np.prod(2.0 * reach + 1) * size**2 > MOST_ELEMENTS:
        raise InputError(
            f"{name} has an overlap matrix, and is too large to be made orthogonal: it has "
            f"{size:,} orbitals that reach {np.prod(2 * reach + 1):,} cells. The limits are "
            f"{MOST_ORBITALS:,} orbitals, and {MOST_ELEMENTS:,} for the cells times the square of "
            "the orbitals. Take a smaller cell, and repeat it with sample.cells."
        )
    while True:
        elements = _fourier_transform(exact, size, reach)
        if not hamiltonian.hopping.imag.any() and not overlap.hopping.imag.any():
            elements.hopping.imag = 0
        sizes = np.abs(elements.hopping)
        outermost = (np.abs(elements.shift) == reach) & (reach > 0)
        sums = np.array(
            [np.bincount(elements.source, sizes * chosen).max() for chosen in outermost.T]
        )
        farther = reach + (sums > _DROPPED_HOPPING / 2) * (1 + reach // 2)
        if np.all(farther == reach) or np.prod(2 * farther + 1) * size**2 > MOST_ELEMENTS:
            break
        reach = farther
    cuts = _DROPPED_HOPPING / 2 ** np.arange(40)
    dropped = (np.bincount(elements.source, sizes * (sizes < cut)).max() for cut in cuts)
    cut = next(cut for cut, most in zip(cuts, dropped, strict=True) if most <= _DROPPED_HOPPING)
    source, target, shift, values = elements[sizes >= cut].arrays
    elements = Bonds(source.astype(int), target.astype(int), shift.astype(int), values)
    return elements, _band_error(exact, elements, size, reach > 0)


def _bloch_sum(elements: Bonds, size: int, k: np.ndarray) -> np.ndarray:
    """M(k) = sum_R M(R) exp(2 pi i k . R), as a dense matrix."""
    values = elements.hopping * np.exp(2j * np.pi * (elements.shift @ k))
    return sparse.coo_matrix((values, (elements.source, elements.target)), (size, size)).toarray()


def _fourier_transform(at: BlochMatrix, size: int, reach: np.ndarray) -> Bonds:
    """All elements of M(R) up to `reach` cells along each axis, from M(k) at as many k-points."""
    counts = 2 * reach + 1
    places = np.array(list(product(*map(range, counts))))
    matrices = np.empty((len(places), size, size), complex)
    for matrix, k in zip(matrices, places / counts, strict=True):
        matrix[:] = at(k)
    values = fft.fftn(matrices.reshape(*counts, size, size), axes=(0, 1, 2), norm="forward")
    block, source, target = np.indices(matrices.shape, np.int32).reshape(3, -1)
    shifts = ((places + reach) % counts - reach).astype(np.int32)
    return Bonds(source, target, shifts[block], values.ravel())


def _band_error(exact: BlochMatrix, made: Bonds, size: int, varying: np.ndarray) -> float:
    """A bound in eV on how far the bands of `made` lie from the exact ones.

    They are compared at the corners and edges of the Brillouin zone, where overlaps are extreme,
    and at points spread over it. `varying` marks the axes along which the bands disperse.
    """
    special = product(*((0, 1 / 2, 1 / 3, 2 / 3) if varies else (0,) for varies in varying))
    count = int(np.clip(_CHECKING_OPERATIONS / (30 * size**3 + 300 * len(made)), 4, 500))
    spread = np.outer(np.arange(1, count * varying.any() + 1), np.sqrt([2, 3, 5])) % 1
    errors = []
    for k in np.vstack([list(special)[:count], spread]):
        difference = linalg.eigvalsh(exact(k)) - linalg.eigvalsh(_bloch_sum(made, size, k))
        errors.append(np.abs(difference).max())
    return _SAFETY * float(max(errors))
