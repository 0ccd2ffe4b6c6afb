"""All energy levels of a sample, from the smallest piece of it that repeats (Bloch's theorem)."""

from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from ..units import HBAR
from .grid import Grid
from .sample import Sample


def repeating_piece(sample: Sample) -> Grid:
    """The sample's smallest period: one cell along each invariant axis, and all along others."""
    cells = np.where(sample.invariant_axes, 1, sample.grid.cells).tolist()
    return Grid(sample.grid.cell, tuple(cells), sample.grid.periodic)


@dataclass(frozen=True)
class BlochHamiltonian:
    """H_ij(k) = sum over bonds of t exp(i (k + e A / hbar) . d), on the repeating piece.

    The sample's levels are those of H(k) at its `count` allowed wave vectors.
    """

    onsite: np.ndarray  # (sites,) in eV
    elements: sparse.csr_matrix  # (sites^2, bonds): each bond's hopping at its place in H
    bond_vectors: np.ndarray  # (bonds, 3) in angstrom
    repeats: tuple[int, ...]  # how many copies of the piece lie along each axis
    reciprocal: np.ndarray  # (3, 3): rows b_a with b_a . a_b = 2 pi delta_ab

    @classmethod
    def of(cls, sample: Sample, vector_potential: np.ndarray) -> "BlochHamiltonian":
        """The Bloch Hamiltonian of a sample under a constant A, (3,), in V fs / angstrom."""
        grid, piece = sample.grid, repeating_piece(sample)
        sites = grid.join(*piece.split(np.arange(piece.size)))
        present = sample.present(sites)
        kinds, reached = sample.bonds(sites[present])
        sources, slots = np.nonzero(kinds >= 0)
        cells, orbitals = grid.split(reached[sources, slots])
        targets = (np.cumsum(present) - 1)[piece.join((cells.T % piece.cells).T, orbitals)]
        hoppings, vectors = sample.hoppings_and_vectors(kinds[sources, slots])
        hoppings = hoppings * np.exp(1j * vectors @ vector_potential / HBAR)
        size, places = len(kinds), (sources * len(kinds) + targets, np.arange(len(sources)))
        return cls(
            (sample.onsite(sites) + grid.cell.onsite[grid.orbitals(sites)])[present],
            sparse.coo_matrix((hoppings, places), shape=(size**2, len(sources))).tocsr(),
            vectors,
            tuple(np.floor_divide(grid.cells, piece.cells).tolist()),
            2 * np.pi * np.linalg.inv(grid.cell.vectors).T,
        )

    @property
    def count(self) -> int:
        return prod(self.repeats)

    @property
    def batch_size(self) -> int:
        """How many wave vectors `levels` can take at once in some ten megabytes."""
        return max(2**19 // (len(self.onsite) ** 2 + len(self.bond_vectors)), 1)

    def distance_from(self, energy: float) -> float:
        """How far the nearest level lies from this energy, in eV."""
        size = self.batch_size
        batches = np.split(np.arange(self.count), range(size, self.count, size))
        return min(float(np.abs(self.levels(numbers) - energy).min()) for numbers in batches)

    def levels(self, numbers: np.ndarray) -> np.ndarray:
        """The energies in eV, (wave vectors, sites), at the wave vectors with these numbers."""
        fractions = np.transpose(np.unravel_index(numbers, self.repeats)) / self.repeats
        phases = np.exp(1j * self.bond_vectors @ (fractions @ self.reciprocal).T)
        size = len(self.onsite)
        matrices = (self.elements @ phases).T.reshape(len(numbers), size, size)
        matrices[:, np.arange(size), np.arange(size)] += self.onsite
        return np.linalg.eigvalsh(matrices if matrices.imag.any() else matrices.real)
