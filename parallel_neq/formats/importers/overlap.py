"""Lowdin's orthogonal orbitals, H' = S^(-1/2) H S^(-1/2), by way of a grid of k-points."""

from itertools import product

import numpy as np
from scipy import fft, linalg, sparse

from ...errors import InputError
from ...model.cell import Bonds

MOST_ORBITALS = 1000
MOST_ELEMENTS = 2**25  # of all matrices on the grid together
_LEFT_OUT = 2e-4  # eV: the sum of an orbital's weakest hoppings, which are dropped
_SINGULAR = 1e-8
_CHECKING_OPERATIONS = 4e9
_SAFETY = 2  # the largest error lies between the points at which it is looked for


class IndefiniteOverlap(InputError):
    """S(k) has an eigenvalue that is not positive. The likely cause depends on its source."""


def orthogonalized(hamiltonian: Bonds, overlap: Bonds, size: int, name: str) -> tuple[Bonds, float]:
    """With the error of its bands in eV. The grid grows until the farthest hoppings have faded."""
    reach = np.abs(np.vstack([hamiltonian.shift, overlap.shift, [0, 0, 0]])).max(axis=0)
    if size > MOST_ORBITALS or np.prod(2.0 * reach + 1) * size**2 > MOST_ELEMENTS:
        raise InputError(
            f"{name} has overlaps, and {size:,} orbitals that reach {np.prod(2 * reach + 1):,} "
            f"cells. It is made orthogonal only up to {MOST_ORBITALS:,} orbitals, and "
            f"{MOST_ELEMENTS:,} for cells times orbitals squared. Take a smaller cell, and repeat "
            "it with sample.cells."
        )
    while True:
        elements = _on_grid(hamiltonian, overlap, size, reach, name)
        sizes = np.abs(elements.hopping)
        rims = (np.abs(elements.shift) == reach) & (reach > 0)
        sums = np.array([np.bincount(elements.source, sizes * rim).max() for rim in rims.T])
        farther = reach + (sums > _LEFT_OUT / 2) * (1 + reach // 2)
        if np.all(farther == reach) or np.prod(2 * farther + 1) * size**2 > MOST_ELEMENTS:
            break
        reach = farther
    cuts = _LEFT_OUT / 2 ** np.arange(40)
    dropped = (np.bincount(elements.source, sizes * (sizes < cut)).max() for cut in cuts)
    cut = next(cut for cut, most in zip(cuts, dropped, strict=True) if most <= _LEFT_OUT)
    source, target, shift, values = elements[sizes >= cut].arrays
    elements = Bonds(source.astype(int), target.astype(int), shift.astype(int), values)
    return elements, _band_error(hamiltonian, overlap, elements, size, reach > 0, name)


def _at(elements: Bonds, size: int, k: np.ndarray) -> np.ndarray:
    values = elements.hopping * np.exp(2j * np.pi * (elements.shift @ k))
    return sparse.coo_matrix((values, (elements.source, elements.target)), (size, size)).toarray()


def _transformed(
    hamiltonian: np.ndarray, overlap: np.ndarray, k: np.ndarray, name: str
) -> np.ndarray:
    weights, basis = linalg.eigh(overlap)
    if weights[0] < _SINGULAR:
        raise IndefiniteOverlap(
            f"{name}: the overlap is not positive definite. At k = {np.round(k, 3).tolist()} it "
            f"has the eigenvalue {weights[0]:.3g}."
        )
    root = (basis / np.sqrt(weights)) @ basis.conj().T
    return root @ hamiltonian @ root


def _on_grid(hamiltonian: Bonds, overlap: Bonds, size: int, reach: np.ndarray, name: str) -> Bonds:
    counts = 2 * reach + 1
    places = np.array(list(product(*map(range, counts))))
    matrices = np.empty((len(places), size, size), complex)
    for matrix, k in zip(matrices, places / counts, strict=True):
        matrix[:] = _transformed(_at(hamiltonian, size, k), _at(overlap, size, k), k, name)
    values = fft.fftn(matrices.reshape(*counts, size, size), axes=(0, 1, 2), norm="forward")
    if not hamiltonian.hopping.imag.any() and not overlap.hopping.imag.any():
        values.imag = 0
    block, source, target = np.indices(matrices.shape, np.int32).reshape(3, -1)
    shifts = ((places + reach) % counts - reach).astype(np.int32)
    return Bonds(source, target, shifts[block], values.ravel())


def _band_error(
    hamiltonian: Bonds, overlap: Bonds, made: Bonds, size: int, varying: np.ndarray, name: str
) -> float:
    """At the corners and edges of the zone, where overlaps are extreme, and spread over it."""
    special = product(*((0, 1 / 2, 1 / 3, 2 / 3) if varies else (0,) for varies in varying))
    count = int(np.clip(_CHECKING_OPERATIONS / (30 * size**3 + 300 * len(made)), 4, 500))
    spread = np.outer(np.arange(1, count * varying.any() + 1), np.sqrt([2, 3, 5])) % 1
    errors = []
    for k in np.vstack([list(special)[:count], spread]):
        exact = _transformed(_at(hamiltonian, size, k), _at(overlap, size, k), k, name)
        errors.append(np.abs(linalg.eigvalsh(exact) - linalg.eigvalsh(_at(made, size, k))).max())
    return _SAFETY * float(max(errors))
