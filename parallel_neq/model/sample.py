"""A sample: the repeated cell with its disorder. It computes any rows, and stores none."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..chebyshev.bounds import Bounds
from .bands import bounds_for_any_phases, bounds_for_uniform_field
from .disorder import Listed, Potential, Vacancies
from .grid import CHUNK, Grid
from .magnetic import MagneticField

_MOST_COUNTED_SITES = 20_000_000


@dataclass(frozen=True)
class Sample:
    """A vacancy keeps its site number, but has no bonds and no amplitude in any vector."""

    grid: Grid
    potentials: tuple[Potential, ...] = ()
    vacancies: tuple[Vacancies, ...] = ()
    magnetic_field: MagneticField | None = None

    def present(self, sites: np.ndarray) -> np.ndarray:
        present = np.ones(sites.shape, bool)
        for vacant in self.vacancies:
            present &= ~vacant(sites)
        return present

    def onsite(self, sites: np.ndarray) -> np.ndarray:
        """The disorder potential in eV, without the cell's own energies."""
        return sum((potential(sites) for potential in self.potentials), np.zeros(len(sites)))

    def bonds(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each site a row of bond kinds (-1: none), and of the sites reached.

        Bonds of one kind have the same hopping and vector.
        """
        kinds, reached = self.grid.neighbours(sites)
        exists = kinds >= 0
        if self.vacancies:
            exists &= self.present(sites)[:, None] & self.present(reached)
        if self.magnetic_field:
            kinds = kinds + len(self.grid.cell.bonds) * self.magnetic_field.variants(sites, kinds)
        return np.where(exists, kinds, -1), reached

    def describe(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hopping in eV and the vector in angstrom of each kind of bond."""
        cell = self.grid.cell
        variants, bonds = np.divmod(kinds, max(len(cell.bonds), 1))
        hoppings = cell.bonds.hopping[bonds]
        if self.magnetic_field:
            hoppings = hoppings * self.magnetic_field.phases(variants, bonds)
        return hoppings, cell.bond_vectors[bonds]

    @cached_property
    def clean_bounds(self) -> Bounds:
        find = bounds_for_any_phases if self.magnetic_field else bounds_for_uniform_field
        return find(self.grid.cell)

    @property
    def disorder_extent(self) -> Bounds:
        return sum((potential.extent for potential in self.potentials), Bounds(0, 0))

    @property
    def is_real(self) -> bool:
        """Whether H is, with no light. Equilibrium then has no current on any bond."""
        return not self.magnetic_field and self.grid.cell.survey.is_real

    @property
    def invariant_axes(self) -> tuple[bool, ...]:
        """The axes along which a shift by one cell leaves the sample as it is."""
        repeated = all(
            isinstance(potential, Listed) and len(potential.values) == len(self.grid.cell)
            for potential in self.potentials
        )
        clean = repeated and not self.vacancies and not self.magnetic_field
        return tuple(clean and periodic for periodic in self.grid.periodic)

    @cached_property
    def counts(self) -> tuple[int, int]:
        """Sites and bonds; with vacancies in a very large sample, their expected numbers."""
        grid = self.grid
        if self.vacancies and grid.size <= _MOST_COUNTED_SITES:
            sites = bonds = 0
            for start in range(0, grid.size, CHUNK):
                chunk = np.arange(start, min(start + CHUNK, grid.size))
                sites += int(self.present(chunk).sum())
                bonds += int((self.bonds(chunk)[0] >= 0).sum())
            return sites, bonds // 2
        cut = np.abs(grid.cell.bonds.shift) * np.logical_not(grid.periodic)
        ends = np.maximum(np.array(grid.cells, float) - cut, 0).prod(axis=1).sum()
        filled = prod(1 - vacant.concentration for vacant in self.vacancies)
        return round(grid.size * filled), round(ends / 2 * filled**2)
