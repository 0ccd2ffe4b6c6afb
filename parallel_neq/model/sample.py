"""A sample: the repeated cell with its disorder.

Its Hamiltonian is never stored here. Any rows are computed on demand from their site numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod

import numpy as np

from ..chebyshev import Bounds
from .bands import bounds_for_uniform_field
from .cell import Cell
from .crystal import Crystal
from .defects import SiteChoice, Substitutions
from .disorder import DisorderPotential, ListedPotential
from .gershgorin import bounds_for_any_phases
from .grid import CHUNK, Grid
from .hopping import HoppingLaw
from .labels import Ends, Labeller, Sites
from .magnetic import MagneticField

_MOST_COUNTED_SITES = 20_000_000


@dataclass(frozen=True)
class Sample:
    """The Hamiltonian without light, H = sum_ij t_ij |i><j| + sum_i V_i |i><i|.

    A vacancy keeps its site number, but has no bonds and no amplitude in any vector.

    Bonds with the same hopping and the same vector are of one *kind*, so that a Peierls phase is
    computed once for all of them. In a clean sample the kinds are the bonds of the cell. In general

        kind = bond + len(cell.bonds) * variant
        variant = (cell_number * len(symbols) + source_species) * len(symbols) + target_species

    With no substitutions, the variant is just the cell number. That number is zero unless the bonds
    differ between cells. In a magnetic field, it is that of one cell which has the same phase.
    """

    grid: Grid
    potentials: tuple[DisorderPotential, ...] = ()
    vacancies: tuple[SiteChoice, ...] = ()
    magnetic_field: MagneticField | None = None
    substitutions: Substitutions | None = None  # also listed among the `potentials`
    cells_differ: bool = False  # whether a user's motion changes H from one cell to the next
    is_observed_by_cell: bool = False  # whether an observable on the bonds differs between cells
    observed_axes: tuple[bool, ...] = (True, True, True)  # by axis, whether observables repeat
    crystal: Crystal | None = None  # if anything is measured by momentum or by kind of site

    @property
    def has_kinds_by_cell(self) -> bool:
        """Whether each bond of each cell is a kind of its own."""
        return self.cells_differ or self.is_observed_by_cell

    @property
    def has_variants(self) -> bool:
        """Whether one bond of the cell comes in several kinds."""
        return bool(self.magnetic_field or self.substitutions or self.has_kinds_by_cell)

    @property
    def translated(self) -> "Sample":
        """The same sites and magnetic field, with the bonds of `crystal.translations_of`."""
        assert self.crystal and self.crystal.translations
        grid, field = replace(self.grid, cell=self.crystal.translations), self.magnetic_field
        return Sample(grid, magnetic_field=field and replace(field, grid=grid))

    @property
    def symbols(self) -> tuple[str, ...]:
        """The sample's elements, including those that are substituted into it."""
        return (self.substitutions or self.grid.cell.orbitals).symbols

    def present(self, sites: np.ndarray) -> np.ndarray:
        """Whether each site is there, rather than vacant."""
        present = np.ones(sites.shape, bool)
        for vacant in self.vacancies:
            present &= ~vacant(sites)
        return present

    def onsite(self, sites: np.ndarray) -> np.ndarray:
        """The disorder potential in eV, without the cell's own energies."""
        return sum((potential(sites) for potential in self.potentials), np.zeros(len(sites)))

    def bonds(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kinds of each site's bonds, and the sites they reach, both (sites, most bonds).

        A kind of -1 means no bond.
        """
        grid, (bonds, reached) = self.grid, self.grid.neighbours(sites)
        if not self.vacancies and not self.has_variants:
            return bonds, reached
        exists = bonds >= 0
        if self.vacancies:
            exists &= self.present(sites)[:, None] & self.present(reached)
        variants: np.ndarray | int = 0
        if self.has_kinds_by_cell:
            variants = sites[:, None] // len(grid.cell)
        elif self.magnetic_field:
            variants = self.magnetic_field.variants(sites, bonds) * grid.cells[2]
        if self.substitutions:
            for end in sites[:, None], reached:
                variants = variants * len(self.symbols) + self.substitutions.species(end)
        return np.where(exists, bonds + len(grid.cell.bonds) * variants, -1), reached

    def _split_kinds(self, kinds: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """For each kind: the bond of the cell, the species at its two ends, and the cell number."""
        cell, count = self.grid.cell, len(self.symbols)
        variants, bonds = np.divmod(kinds, max(len(cell.bonds), 1))
        if self.substitutions:
            return bonds, [variants // count % count, variants % count], variants // count**2
        ends = cell.bonds.source[bonds], cell.bonds.target[bonds]
        return bonds, [cell.orbitals.species_of(end) for end in ends], variants

    def hoppings_and_vectors(self, kinds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hopping in eV, (kinds,), and the vector in angstrom, (kinds, 3), of each kind."""
        cell = self.grid.cell
        bonds = kinds % max(len(cell.bonds), 1)
        vectors = cell.vectors_of(bonds)
        hoppings = (
            self.hopping_function(kinds)(vectors)
            if self.has_variants
            else cell.bonds.hopping[bonds]
        )
        return hoppings, vectors

    def hopping_function(self, kinds: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """The function from these bonds' vectors, (kinds, 3), to their hoppings in eV.

        It is constant for a model that came with its own hoppings.
        """
        cell, (bonds, species, cells) = self.grid.cell, self._split_kinds(kinds)
        phases = self._phases(bonds, cells)
        if (law := cell.law) is None:
            return lambda _: phases * cell.bonds.hopping[bonds]
        strengths = law.strengths(self.symbols)[*species]
        return lambda vectors: phases * law(vectors, strengths)

    def dipoles(self, kinds: np.ndarray) -> np.ndarray | None:
        """<i| r |j> on each kind of bond in angstrom, (3, kinds), if the model gives it."""
        if (dipole := self.grid.cell.bonds.dipole) is None:
            return None
        bonds, _, cells = self._split_kinds(kinds)
        return dipole[bonds].T * self._phases(bonds, cells)

    def _phases(self, bonds: np.ndarray, cells: np.ndarray) -> np.ndarray | complex:
        """The magnetic field's Peierls factors on these bonds of these cells."""
        field = self.magnetic_field
        return field.phases(cells // self.grid.cells[2], bonds) if field else 1 + 0j

    def bond_ends(self, kinds: np.ndarray) -> np.ndarray:
        """The source and target sites of one bond of each kind, (2, kinds)."""
        grid, (bonds, _, numbers) = self.grid, self._split_kinds(kinds)
        sources = numbers * len(grid.cell) + grid.cell.bonds.source[bonds]
        cells = (grid.split(sources)[0].T + grid.cell.bonds.shift[bonds]) % grid.cells
        return np.array([sources, grid.join(cells.T, grid.cell.bonds.target[bonds])])

    def site_labels(self, sites: np.ndarray, species: np.ndarray | None = None) -> Sites:
        """What a user's function may ask about these sites. `species` overrides their elements."""
        cell, orbitals = self.grid.cell, sites % len(self.grid.cell)
        if species is None:
            species = cell.orbitals.species_of(orbitals)
            species = self.substitutions.species(sites) if self.substitutions else species
        spins = np.zeros(len(sites), np.int8)
        spins = spins if cell.orbitals.spins is None else cell.orbitals.spins[orbitals]
        return Sites(np.array(self.symbols)[species], orbitals, spins, self.grid.positions(sites))

    def labelled_positions(self, sites: np.ndarray) -> np.ndarray:
        """The positions of sites at rest, (sites, 3), with their labels for a user's function."""
        labels = self.site_labels(sites)
        return Labeller(lambda: labels)(labels.position)

    def bond_labels(self, kinds: np.ndarray) -> Ends:
        """What a user's function may ask about the two ends of each kind of bond."""
        return Ends(*map(self.site_labels, self.bond_ends(kinds), self._split_kinds(kinds)[1]))

    @cached_property
    def clean_bounds(self) -> Bounds:
        """Bounds of the spectrum under any light, without the disorder potential."""
        cell = self.grid.cell
        if self.substitutions and cell.law and cell.law.pair_strengths:
            return bounds_for_any_phases(cell, partial(_strongest, cell.law, self.symbols))
        if self.magnetic_field:
            return bounds_for_any_phases(cell)
        return bounds_for_uniform_field(cell)

    @property
    def disorder_extent(self) -> Bounds:
        """The expected range of the disorder potential, in eV."""
        return sum((potential.extent for potential in self.potentials), Bounds(0, 0))

    @property
    def is_real(self) -> bool:
        """Whether H without light is real. In equilibrium, no bond then carries a current."""
        return not self.magnetic_field and self.grid.cell.summary.is_real

    @property
    def invariant_axes(self) -> tuple[bool, ...]:
        """The axes along which a shift by one cell leaves the sample as it is."""
        repeated = all(
            isinstance(potential, ListedPotential) and len(potential.values) == len(self.grid.cell)
            for potential in self.potentials
        )
        varies = self.vacancies or self.magnetic_field or self.substitutions or self.cells_differ
        clean = repeated and not varies
        return tuple(clean and periodic for periodic in self.grid.periodic)

    @cached_property
    def counts(self) -> tuple[int, int]:
        """The numbers of sites and of bonds; expected values for a huge sample with vacancies."""
        grid = self.grid
        if self.vacancies and grid.size <= _MOST_COUNTED_SITES:
            sites = bonds = 0
            for start in range(0, grid.size, CHUNK):
                chunk = np.arange(start, min(start + CHUNK, grid.size))
                sites += int(self.present(chunk).sum())
                bonds += int((self.bonds(chunk)[0] >= 0).sum())
            return sites, bonds // 2
        shifts, cells = grid.cell.summary.shifts, np.array(grid.cells, float)
        ends = sum(
            count * np.maximum(cells - shift * np.logical_not(grid.periodic), 0).prod()
            for shift, count in shifts.items()
        )
        filled = prod(1 - vacant.share for vacant in self.vacancies)
        return round(grid.size * filled), round(ends / 2 * filled**2)


def _strongest(law: HoppingLaw, symbols: tuple[str, ...], cell: Cell) -> np.ndarray:
    """For each bond of a cell, the largest |hopping| in eV that any two of the elements give it."""
    strengths = law.strengths(symbols)
    extremes = [law(cell.bond_vectors, one) for one in (strengths.min(), strengths.max())]
    return np.abs(extremes).max(axis=0)
