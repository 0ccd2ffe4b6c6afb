"""The pixels of a map: equal parts of a sample along its first two cell vectors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .grid import Grid

_ON_EDGE = 1e-7  # of a cell: a site this near below a pixel's edge lies on it


@dataclass(frozen=True)
class Pixels:
    """A division of a grid's sites into shape[0] by shape[1] pixels."""

    grid: Grid
    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        """The corner and the sides of the mapped area, in cells, each (2,).

        Along an open axis on which orbitals lie outside their cell, it spans the outermost sites.
        """
        cell, cells = self.grid.cell, np.array(self.grid.cells[:2])
        low, high = cell.summary.lowest[:2], cell.summary.highest[:2]
        sticks_out = (low < -_ON_EDGE) | (high > 1) | cell.is_molecule
        own = sticks_out & ~np.array(self.grid.periodic[:2])
        return np.where(own, low, 0), np.where(own, np.maximum(high - low + cells - 1, 1e-3), cells)

    def of(self, sites: np.ndarray) -> np.ndarray:
        """The number of each site's pixel, with the second axis running fastest."""
        (cells, orbitals), (corner, sides) = self.grid.split(sites), self._extent
        fractions = self.grid.cell.positions[orbitals] @ np.linalg.inv(self.grid.cell.vectors)
        places = cells[:2].T + fractions[:, :2] - corner + _ON_EDGE
        index, shape = np.floor(places / sides * self.shape).astype(np.int64), np.array(self.shape)
        index = np.where(self.grid.periodic[:2], index % shape, np.clip(index, 0, shape - 1))
        return index[:, 0] * shape[1] + index[:, 1]

    @property
    def centres(self) -> np.ndarray:
        """The centre of each pixel in angstrom, (shape[0], shape[1], 3)."""
        corner, sides = self._extent
        shares = (np.moveaxis(np.indices(self.shape), 0, -1) + 0.5) / self.shape
        return (corner + shares * sides) @ self.grid.cell.vectors[:2]
