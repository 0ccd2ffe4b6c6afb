"""The sites of a repeated cell, and their numbers."""

from dataclasses import dataclass
from math import prod

import numpy as np

from ..units import HBAR
from .cell import Cell

CHUNK = 2**16
"""Sites handled at once, so that temporary arrays stay small and in cache."""


@dataclass(frozen=True)
class Grid:
    """A site's 64-bit number counts orbitals fastest, then axes from the third to the first."""

    cell: Cell
    cells: tuple[int, ...]
    periodic: tuple[bool, ...]

    @property
    def size(self) -> int:
        return prod(self.cells) * len(self.cell)

    def join(self, cells: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        """Site numbers from cell coordinates (along the first axis) and orbitals."""
        index = (cells[0] * self.cells[1] + cells[1]) * self.cells[2] + cells[2]
        return index * len(self.cell) + orbitals

    def split(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inverse of `join`."""
        cells = np.empty((3, *sites.shape), np.int64)
        rest = sites // len(self.cell)
        orbitals = sites - rest * len(self.cell)
        for axis in 2, 1:
            quotient = rest // self.cells[axis]
            cells[axis] = rest - quotient * self.cells[axis]
            rest = quotient
        cells[0] = rest
        return cells, orbitals

    def positions(self, sites: np.ndarray) -> np.ndarray:
        cells, orbitals = self.split(sites)
        return self.cell.positions[orbitals] + cells.T @ self.cell.vectors

    def leaders(self, sites: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
        """The first site of each one's group, from a table like those of `Orbitals`."""
        if groups is None:
            return sites
        cells, orbitals = self.split(sites)
        first, *offsets = np.moveaxis(groups[orbitals], -1, 0)
        return self.join(((cells + offsets).T % self.cells).T, first)

    @property
    def shortest_loop(self) -> float:
        """No fewer bonds than this lead once round a periodic axis."""
        longest = np.maximum(self.cell.survey.longest_reach, 1e-12)
        return float(np.min(self.cells / longest, where=self.periodic, initial=np.inf))

    @property
    def crossing_time(self) -> float:
        """In fs: no electron gets once round a periodic axis sooner."""
        cell = self.cell
        strides = np.abs(cell.bond_vectors @ np.linalg.inv(cell.vectors)).T * np.abs(
            cell.bonds.hopping
        )
        speeds = [
            np.bincount(cell.bonds.source, along).max(initial=1e-12) / HBAR for along in strides
        ]
        return float(np.min(np.divide(self.cells, speeds), where=self.periodic, initial=np.inf))

    def neighbours(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each site a row of the cell's bond numbers (-1: none), and of the sites reached."""
        cells, orbitals = self.split(sites)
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
