"""The cell: the tight-binding model that a sample repeats."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..units import GRAPHENE_LATTICE_CONSTANT
from .hopping import HoppingLaw
from .orbitals import Orbitals
from .parts import Parts, one_part
from .split_table import SplitColumn
from .summary import CellSummary, region_sums, summary_of
from .trajectory import Trajectory
from .vacuum import Gap, widest_gap

AREA_PER_CARBON = GRAPHENE_LATTICE_CONSTANT**2 * np.sqrt(3) / 4
HERMITIAN_TOLERANCE = 1e-4  # eV; files often have six decimals
MOST_COPIED_ORBITALS = 20_000  # about 6 MB


@dataclass(frozen=True)
class Bonds:
    """A list of matrix elements <source, 0| H |target, shift>. Arrays have a row for each.

    `source` and `target` are orbitals of the cell, and `shift` is the cell of the target. The bonds
    of a `Cell` are listed in both directions.
    """

    source: np.ndarray
    target: np.ndarray
    shift: np.ndarray  # (bonds, 3), in whole cells
    hopping: np.ndarray  # in eV
    dipole: np.ndarray | None = None  # (bonds, 3): <source, 0| r |target, shift> in angstrom

    def __len__(self) -> int:
        return len(self.source)

    @property
    def arrays(self) -> list[np.ndarray]:
        """The three `indices`, the hoppings, and the dipoles if there are any."""
        return [array for array in vars(self).values() if array is not None]

    @property
    def indices(self) -> list[np.ndarray]:
        return [self.source, self.target, self.shift]

    def vectors(self, positions: np.ndarray, cell_vectors: np.ndarray) -> np.ndarray:
        """r_target + R - r_source for each bond, (bonds, 3)."""
        return positions[self.target] + self.shift @ cell_vectors - positions[self.source]

    def __getitem__(self, which: np.ndarray) -> "Bonds":
        return Bonds(*(array[which] for array in self.arrays))

    @classmethod
    def concatenated(cls, parts: Iterable["Bonds"]) -> "Bonds":
        """The bonds of all `parts` in one list, without merging those that are repeated."""
        return cls(*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))

    def reversed(self) -> "Bonds":
        """The Hermitian conjugate: each bond from its target to its source."""
        values = (array.conj() for array in self.arrays[3:])
        return Bonds(self.target, self.source, -self.shift, *values)

    def __add__(self, other: "Bonds") -> "Bonds":
        """The sum as operators: repeated bonds are merged, and the result is sorted by source."""
        parts = [self, other]
        if self.dipole is not None and other.dipole is None:
            parts[1] = replace(other, dipole=np.zeros((len(other), 3)))
        joined = Bonds.concatenated(parts)
        keys = np.column_stack(joined.indices)
        order = np.lexsort(keys.T[::-1])
        firsts = np.flatnonzero(np.diff(keys[order], axis=0, prepend=-1).any(axis=1))
        values = (np.add.reduceat(array[order], firsts) for array in joined.arrays[3:])
        return Bonds(*joined[order[firsts]].indices, *values)

    def __mul__(self, factors: np.ndarray | float) -> "Bonds":
        values = ((factors * array.T).T for array in self.arrays[3:])
        return Bonds(self.source, self.target, self.shift, *values)

    def least_hermitian(self) -> "Bonds":
        """The largest element of H - H^dagger, as a list of one bond."""
        excess = self + self.reversed() * -1
        return excess[np.argsort(-np.abs(excess.hopping), kind="stable")[:1]]

    def split_onsite(self, size: int) -> tuple[np.ndarray, "Bonds"]:
        """(H + H^dagger) / 2 as on-site energies, (size,), and the nonzero bonds between sites."""
        bonds = (self + self.reversed()) * 0.5
        diagonal = (bonds.source == bonds.target) & ~bonds.shift.any(axis=1)
        onsite = np.bincount(bonds.source[diagonal], bonds.hopping[diagonal].real, minlength=size)
        return onsite.astype(float), bonds[~diagonal & (bonds.strength > 0)]

    @property
    def strength(self) -> np.ndarray:
        """The size of each bond in eV: |hopping|, or its dipole times 1 V / angstrom if larger."""
        return np.abs(np.column_stack(self.arrays[3:])).max(axis=1)


class Region(NamedTuple):
    """A compact piece of a cell: its own orbitals, their bonds, and its ghosts.

    The ghosts are copies of other regions' orbitals that lie within reach of those bonds.
    """

    cell: "Cell"  # in which the ghosts have no bonds
    sites: np.ndarray  # for each of its orbitals, the number in the whole cell; ascending
    homes: np.ndarray  # and the number of the region that owns it
    own: np.ndarray  # the indices of its orbitals that are not ghosts


@dataclass(frozen=True, eq=False)
class Cell:
    """Orbitals and bonds of one cell. Lengths are in angstrom and energies in eV.

    The cell of a large structure is `split` among the ranks. Each array is then a `SplitColumn`,
    which only looks up rows. What needs all rows is in the `summary`, or works on the `regions`.
    """

    vectors: np.ndarray  # (3, 3): a cell vector in each row
    positions: np.ndarray  # (orbitals, 3)
    onsite: np.ndarray  # (orbitals,)
    bonds: Bonds  # sorted by source
    repeats: tuple[bool, ...] = (True, True, True)  # the axes along which its source is periodic
    is_molecule: bool = False  # then `vectors` is only a box around it
    spin_degeneracy: int = 2
    # A clause for a note, which says why the model seems to be one spin channel. Empty if not.
    one_spin_evidence: str = field(default="", repr=False)
    neutrality: float | None = None  # the energy between holes and electrons, if known
    fermi_level: float | None = None  # as its file states it
    orbitals: Orbitals = field(default_factory=Orbitals, repr=False)
    law: HoppingLaw | None = None  # None for a model that came with its own hoppings
    trajectory: Trajectory | None = None  # None if the atoms are at rest
    band_error: float = 0.0  # how far the bands moved when the orbitals were made orthogonal
    # For each atom of a structure file, whether it became a site.
    atoms_kept: np.ndarray | None = field(default=None, repr=False)
    # The `regions` and the `bond_table` of a split cell.
    split: tuple[Parts[Region], Any] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def elements(self) -> dict[str, int]:
        """The number of atoms of each element, leaving out atoms whose element is unknown."""
        orbitals = self.orbitals
        counts = self.summary.orbitals
        if orbitals.atoms is not None:
            counts = Counter(orbitals.species_of(orbitals.first_of_each_atom(len(self))).tolist())
        return {orbitals.symbols[n]: counts[n] for n in sorted(counts) if orbitals.symbols[n]}

    @property
    def area(self) -> float:
        """The area in square angstrom. A molecule gets that of as many atoms of graphene."""
        if self.is_molecule:
            return len(self) * AREA_PER_CARBON
        return float(np.linalg.norm(np.cross(self.vectors[0], self.vectors[1])))

    @property
    def is_flat(self) -> bool:
        """Whether no current can flow along z."""
        return self.summary.largest_bond_z < 1e-9

    @property
    def is_split(self) -> bool:
        """Whether this rank holds only some orbitals and their bonds, beside the `summary`."""
        return isinstance(self.positions, SplitColumn)

    @property
    def is_large(self) -> bool:
        """Whether the cell is too large for every rank to have a copy."""
        return len(self) > MOST_COPIED_ORBITALS

    @property
    def regions(self) -> Parts[Region]:
        """The regions that make up the cell. One that is not split is a single region."""
        if self.split:
            return self.split[0]
        numbers = np.arange(len(self))
        return one_part(Region(self, numbers, np.zeros_like(numbers), numbers))

    def gap(self, axis: int) -> Gap:
        """The widest gap between the orbitals of the repeated cell, across an axis."""
        return widest_gap(self.regions, attrgetter("cell.positions"), self.vectors, axis)

    @property
    def has_area(self) -> bool:
        """Whether `area` is physical. A model with only one cell vector has no width."""
        return self.law is not None or self.repeats[1]

    @property
    def spin_partner_distance(self) -> float:
        """The largest distance between the two spins of an orbital, in angstrom."""
        partners = self.orbitals.partners
        assert partners is not None
        ups = self.positions[partners[:, 0]] + partners[:, 1:] @ self.vectors
        return float(np.linalg.norm(ups - self.positions, axis=1).max())

    @cached_property
    def fractions(self) -> np.ndarray:
        """The positions in units of the cell vectors, (orbitals, 3)."""
        return self.positions @ np.linalg.inv(self.vectors)

    @cached_property
    def bond_vectors(self) -> np.ndarray:
        """Each bond's vector r_j + R - r_i in angstrom, (bonds, 3)."""
        return self.vectors_of(slice(None))

    def vectors_of(self, bonds: np.ndarray | slice) -> np.ndarray:
        """The vectors of the bonds with these numbers. It also works in a split cell."""
        source, target, shift = (array[bonds] for array in self.bonds.indices)
        return self.positions[target] + shift @ self.vectors - self.positions[source]

    @cached_property
    def bond_table(self) -> np.ndarray:
        """The bonds of each orbital as a row of bond numbers, padded with -1."""
        if self.split:
            return self.split[1]
        source = self.bonds.source
        counts = np.bincount(source, minlength=len(self))
        table = np.full((len(self), counts.max(initial=1)), -1)
        numbers = np.arange(len(source))
        table[source, numbers - (np.cumsum(counts) - counts)[source]] = numbers
        return table

    @cached_property
    def summary(self) -> CellSummary:
        """The cell's summary. It is cached, so a copy on another rank has it too."""
        return summary_of(self.regions.collect(region_sums))

    def moved_by_cells(self, offsets: np.ndarray) -> "Cell":
        """This cell with each orbital replaced by its image `offsets` cells away, (orbitals, 3).

        The crystal that it describes does not change.
        """
        bonds = self.bonds
        shift = bonds.shift + offsets[bonds.source] - offsets[bonds.target]
        positions = self.positions + offsets @ self.vectors
        orbitals = self.orbitals.moved_by_cells(offsets)
        return replace(
            self, positions=positions, bonds=replace(bonds, shift=shift), orbitals=orbitals
        )


def complete_vectors(vectors: np.ndarray, where: str) -> np.ndarray:
    """Three independent cell vectors; a missing or zero one becomes a unit normal."""
    from ase.geometry import complete_cell

    given = np.zeros((3, 3))
    given[: len(vectors), : vectors.shape[1]] = vectors
    if np.isfinite(given).all() and np.linalg.matrix_rank(given, 1e-6) == given.any(axis=1).sum():
        return np.array(complete_cell(given))
    raise InputError(f"{where}: the cell vectors must be finite and independent.")
