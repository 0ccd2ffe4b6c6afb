"""Sums and extremes over a whole cell, which ranks that hold only some of its rows need too."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .cell import Region


class CellSummary(NamedTuple):
    """Facts about a whole cell. Bond b has the hopping t_b in eV and the length d_b in angstrom.

    The arrays are (3,): one value for each cell vector, in units of that vector.
    """

    lowest: np.ndarray  # the smallest coordinate of any orbital
    highest: np.ndarray  # the largest
    mean_reach: np.ndarray  # the length of an orbital's longest bond, averaged over the orbitals
    longest_reach: np.ndarray  # the length of the longest bond of all
    largest_flow: np.ndarray  # the largest sum of |t_b| times the length, over an orbital's bonds
    largest_bond_z: float  # the largest z component of any bond, in angstrom
    mean_z: float  # of the orbitals, in angstrom
    is_real: bool  # whether all hoppings are real
    mean_bond: float  # the mean of d_b, weighted by |t_b|
    sum_rule: float  # sum_b |t_b|^2 d_b^2
    current_bond: float  # the root of the mean of d_b^2, weighted by |t_b|^2 d_b^2
    shifts: Counter[tuple[int, ...]]  # how many bonds lead so many cells away along each axis
    orbitals: Counter[int]  # how many are of each species

    @property
    def crossed_axes(self) -> np.ndarray:
        """For each axis, whether a bond leaves the cell along it."""
        return np.any([(0, 0, 0), *self.shifts], axis=0)


class RegionSums(NamedTuple):
    """What one region adds to the summary of its cell. `summary_of` unpacks the arrays."""

    smallest: np.ndarray  # values of which the cell takes the least over its regions
    largest: np.ndarray  # those of which it takes the largest
    sums: np.ndarray  # and those that it adds up
    shifts: Counter[tuple[int, ...]]
    orbitals: Counter[int]


def region_sums(region: "Region") -> RegionSums:
    """The sums and extremes over a region's own orbitals and their bonds."""
    cell, own = region.cell, region.own
    bonds, vectors, inverse = cell.bonds, cell.bond_vectors, np.linalg.inv(cell.vectors)
    fractions = cell.fractions[own]
    strides = [np.append(vectors @ axis, 0) for axis in inverse.T]
    sizes, squares = np.abs(bonds.hopping), np.einsum("ij,ij->i", vectors, vectors)
    flows = (np.bincount(bonds.source, np.abs(along[:-1]) * sizes) for along in strides)
    largest = [
        *fractions.max(axis=0, initial=-np.inf),
        *(along.max() for along in strides),
        *(flow.max(initial=0) for flow in flows),
        vectors[:, 2].max(initial=0),
        bonds.hopping.imag.any(),
    ]
    sums = [
        *(along[cell.bond_table[own]].max(axis=1).sum() for along in strides),
        cell.positions[own, 2].sum(),
        *(sizes.sum(), sizes @ np.sqrt(squares), sizes**2 @ squares, sizes**2 @ squares**2),
    ]
    leaving = np.abs(bonds.shift[bonds.shift.any(axis=1)])
    kinds, counts = np.unique(leaving, axis=0, return_counts=True)
    shifts = Counter(dict(zip(map(tuple, kinds.tolist()), counts.tolist(), strict=True)))
    shifts[0, 0, 0] = len(bonds) - len(leaving)
    species = Counter(dict(enumerate(np.bincount(cell.orbitals.species_of(own)).tolist())))
    smallest = fractions.min(axis=0, initial=np.inf)
    return RegionSums(smallest, np.array(largest), np.array(sums), shifts, species)


def summary_of(regions: list[RegionSums]) -> CellSummary:
    """The summary of a cell, from the sums of all its regions."""
    smallest, largest, sums, shifts, species = zip(*regions, strict=True)
    highest, longest, flow, (bond_z, is_complex) = np.split(np.max(largest, axis=0), [3, 6, 9])
    *reaches, z, sizes, lengths, sum_rule, fourth = np.sum(sums, axis=0).tolist()
    orbitals = sum(species, Counter[int]())
    return CellSummary(
        lowest=np.min(smallest, axis=0),
        highest=highest,
        mean_reach=np.array(reaches) / orbitals.total(),
        longest_reach=longest,
        largest_flow=flow,
        largest_bond_z=float(bond_z),
        mean_z=z / orbitals.total(),
        is_real=not is_complex,
        mean_bond=lengths / (sizes or 1),
        sum_rule=sum_rule,
        current_bond=(fourth / (sum_rule or 1)) ** 0.5,
        shifts=sum(shifts, Counter[tuple[int, ...]]()),
        orbitals=orbitals,
    )
