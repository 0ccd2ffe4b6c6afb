"""The sites of a repeated cell, and their numbers."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from ..units import HBAR
from .cell import Cell

CHUNK = 2**16
"""Sites handled at once, so that temporary arrays stay small and in cache."""


@dataclass(frozen=True)
class Grid:
    """A cell repeated `cells` times along its three vectors, with periodic or open ends.

    Each site has a 64-bit number. For orbital m of cell (i, j, k), that is

        site = ((i * cells[1] + j) * cells[2] + k) * len(cell) + m
    """

    cell: Cell
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def size(self) -> int:
        """The number of sites, including any that are vacant."""
        return prod(self.cells) * len(self.cell)

    def join(self, cells: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """Site numbers from cell indices, (3, ...), and orbitals, (...)."""
        index = (cells[0] * self.cells[1] + cells[1]) * self.cells[2] + cells[2]
        return index * len(self.cell) + orbitals

    def split(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell indices, (3, ...), and the orbitals of sites: the inverse of `join`."""
        cells = np.empty((3, *sites.shape), np.int64)
        rest = sites // len(self.cell)
        orbitals = sites - rest * len(self.cell)
        for axis in 2, 1:
            quotient = rest // self.cells[axis]
            cells[axis] = rest - quotient * self.cells[axis]
            rest = quotient
        cells[0] = rest
        return cells, orbitals

    def orbitals(self, sites: np.ndarray) -> np.ndarray:
        return sites - sites // len(self.cell) * len(self.cell)  # NumPy's % is slower

    def positions(self, sites: np.ndarray) -> np.ndarray:
        """The positions of sites at rest, in angstrom, (sites, 3)."""
        cells, orbitals = self.split(sites)
        return self.cell.positions[orbitals] + cells.T @ self.cell.vectors

    def first_in_group(self, sites: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        """The first site of the group of each site. `groups` is a table as in `Orbitals`."""
        if groups is None:
            return sites
        cells, orbitals = self.split(sites)
        first, *offsets = np.moveaxis(groups[orbitals], -1, 0)
        return self.join(((cells + offsets).T % self.cells).T, first)

    @property
    def shortest_loop(self) -> float:
        """A lower bound on the number of bonds in a path that winds round a periodic axis."""
        longest = np.maximum(self.cell.summary.longest_reach, 1e-12)
        return float(np.min(self.cells / longest, where=self.periodic, initial=np.inf))

    @property
    def speeds_in_cells(self) -> np.ndarray:
        """A bound on an electron's speed along each axis, (3,) in cells / fs.

        It is max_i sum_j |t_ij d_ij| / hbar, with d_ij along that axis.
        """
        return np.maximum(self.cell.summary.largest_flow, 1e-12) / HBAR

    @property
    def crossing_time(self) -> float:
        """A lower bound in fs on the time that an electron takes to go round a periodic axis."""
        return float(np.min(self.cells / self.speeds_in_cells, where=self.periodic, initial=np.inf))

    def neighbours(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The bonds of each site, and the sites that they reach, both (sites, most bonds).

        A bond is given by its number in the cell, with -1 for none.
        """
        cells, orbitals = self.split(sites)
        if self.cell.is_split or self._strides is None:
            return self._wrapped_neighbours(sites, cells, orbitals)
        reach, strides = self._strides
        bonds = self.cell.bond_table.take(orbitals, axis=0)
        reached = strides.take(orbitals, axis=0)
        reached += np.repeat(sites, bonds.shape[1]).reshape(bonds.shape)
        outer = np.zeros(len(sites), bool)
        for axis in np.flatnonzero(reach):
            outer |= (cells[axis] < reach[axis]) | (cells[axis] >= self.cells[axis] - reach[axis])
        near = np.flatnonzero(outer)
        bonds[near], reached[near] = self._wrapped_neighbours(
            sites[near], cells[:, near], orbitals[near]
        )
        return bonds, reached

    @cached_property
    def _strides(self) -> tuple[np.ndarray, np.ndarray] | None:
        """How many cells the bonds reach along each axis, and what each adds to a site number.

        Away from the boundary, this gives neighbours by one addition. It is None for a large cell.
        """
        bonds = self.cell.bonds
        if not 0 < len(bonds) <= CHUNK:
            return None
        strides = self.join(bonds.shift.T.astype(np.int64), bonds.target - bonds.source)
        return np.abs(bonds.shift).max(axis=0), np.append(strides, 0)[self.cell.bond_table]

    def _wrapped_neighbours(
        self, sites: np.ndarray, cells: np.ndarray, orbitals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`neighbours` by the slower way that also holds at a boundary."""
        bonds = self.cell.bond_table[orbitals]
        if not len(self.cell.bonds):
            return bonds, sites[:, None]
        exists = bonds >= 0
        reached = np.empty((3, *bonds.shape), np.int64)
        for axis, count in enumerate(self.cells):
            index = cells[axis][:, None] + self.cell.bonds.shift[bonds, axis]
            outside = (index < 0) | (index >= count)
            index[outside] %= count
            if not self.periodic[axis]:
                exists &= ~outside
            reached[axis] = index
        return np.where(exists, bonds, -1), self.join(reached, self.cell.bonds.target[bonds])
