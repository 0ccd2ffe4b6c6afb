"""Domain decomposition: which rank owns a site, and at which row.

The sample is a grid of bins, each a small cell or a piece of a large one. A domain is a box of
bins. Its rows run along narrow strips, so that rows close in number are close in space.
"""

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from ..model.cell import Cell
from ..model.grid import CHUNK, Grid
from .layout import divisors, share

_SITES_PER_BIN = 8
_SITES_ACROSS_STRIP = 192


def bins_in_cell(cell: Cell) -> np.ndarray:
    """Into how many bins each axis of the cell is cut."""
    extent = np.ptp(cell.fractions, axis=0) * np.linalg.norm(cell.vectors, axis=1)
    cuts = np.ones(3, int)
    while 2 * _SITES_PER_BIN * cuts.prod() <= len(cell):
        axis = np.argmax(extent / cuts)
        cuts[axis] += 1 + cuts[axis] // 16
    return cuts


class Partition:
    """A sample cut into `count` boxes with the least surface. Some are empty if bins run out."""

    def __init__(self, grid: Grid, count: int) -> None:
        self.grid, self.count = grid, count
        cell = grid.cell
        low, span = cell.fractions.min(axis=0), np.ptp(cell.fractions, axis=0)
        self.cuts = bins_in_cell(cell)
        within = (cell.fractions - low) / np.maximum(span, 1e-9) * self.cuts
        self.orbital_bins = np.minimum(within.astype(int), self.cuts - 1).T
        flat = np.ravel_multi_index(tuple(self.orbital_bins), tuple(self.cuts))
        self.bin_sizes = np.bincount(flat, minlength=self.cuts.prod())
        self.bin_starts = np.cumsum(self.bin_sizes) - self.bin_sizes
        self.binned_orbitals = np.argsort(flat, kind="stable")
        self.place_in_bin = np.argsort(self.binned_orbitals) - self.bin_starts[flat]
        self.bins = self.cuts * grid.cells
        self.boxes = best_boxes(self.bins, count)

    def owners(self, sites: np.ndarray) -> np.ndarray:
        bins = self.bins_of(*self.grid.split(sites))
        index = bins * self.boxes[:, None] // self.bins[:, None]
        return np.ravel_multi_index(tuple(index), tuple(self.boxes))

    def bins_of(self, cells: np.ndarray, orbitals: np.ndarray) -> np.ndarray:
        return cells * self.cuts[:, None] + self.orbital_bins[:, orbitals]


def halo_sites(grid: Grid, boxes: np.ndarray) -> float:
    """About how many ghosts a domain has, if the sample is cut into `boxes` along each axis."""
    thickness = grid.cell.mean_reach * boxes / grid.cells
    own = grid.size / boxes.prod()
    return float(min(own * (np.prod(1 + 2 * thickness * (boxes > 1)) - 1), grid.size - own))


def best_boxes(bins: np.ndarray, count: int) -> np.ndarray:
    """Boxes along each axis: as few bins in the largest as can be, counting its faces twice."""
    factors = divisors(count)
    choices = np.array(
        [(x, y, count // (x * y)) for x in factors for y in factors if count // x % y == 0]
    )[::-1]
    sides = np.ceil(bins / choices)
    return choices[np.argmin(np.prod(sides + 2 * (choices > 1), axis=1))]


class Domain:
    """One box of a partition, with its sites in row order."""

    def __init__(self, partition: Partition, index: int) -> None:
        self.partition, self.grid = partition, partition.grid
        place = np.unravel_index(index, tuple(partition.boxes))
        spans = [
            share(int(bins), int(boxes), int(box))
            for bins, boxes, box in zip(partition.bins, partition.boxes, place, strict=True)
        ]
        self._corner = np.array([span.start for span in spans])[:, None]
        self._shape = np.array([len(span) for span in spans])
        across = _SITES_ACROSS_STRIP / partition.bin_sizes.mean()
        thick = int(np.clip(np.sqrt(across), 1, max(self._shape[2], 1)))
        wide = max(int(across / thick), 1)
        # Strips of equal width, padded at the far side with bins that hold no sites.
        self._strips = np.maximum(-(-self._shape[1:] // [wide, thick]), 1)
        self._section = np.maximum(-(-self._shape[1:] // self._strips), 1)
        self._order = (*self._strips, self._shape[0], *self._section)

    def _chunks_of_bins(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Bins in row order, as their cell, their number within it, and their size."""
        partition, total = self.partition, prod(self._order)
        width = self.grid.cell.bond_table.shape[1]
        step = max(1, int(CHUNK / width / partition.bin_sizes.mean()))
        for start in range(0, total, step):
            numbers = np.arange(start, min(start + step, total))
            strip, layer, x, y, z = np.unravel_index(numbers, self._order)
            bins = np.array([x, strip * self._section[0] + y, layer * self._section[1] + z])
            inside = (bins < self._shape[:, None]).all(axis=0)
            cells, within = np.divmod(bins + self._corner, partition.cuts[:, None])
            flat = np.ravel_multi_index(tuple(within), tuple(partition.cuts))
            yield cells, flat, partition.bin_sizes[flat] * inside

    @cached_property
    def _first_rows(self) -> np.ndarray:
        sizes = [sizes.astype(np.int32) for _, _, sizes in self._chunks_of_bins()]
        return np.cumsum(np.concatenate([np.zeros(1, np.int32), *sizes]), dtype=np.int32)

    @property
    def size(self) -> int:
        return int(self._first_rows[-1])

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Consecutive rows, with their global site numbers."""
        partition, row = self.partition, 0
        for cells, flat, sizes in self._chunks_of_bins():
            count = int(sizes.sum())
            if count:
                firsts = partition.bin_starts[flat] - (np.cumsum(sizes) - sizes)
                orbitals = partition.binned_orbitals[np.repeat(firsts, sizes) + np.arange(count)]
                origins = np.repeat(self.grid.join(cells, np.zeros_like(flat)), sizes)
                yield slice(row, row + count), origins + orbitals
                row += count

    def rows_of(self, sites: np.ndarray) -> np.ndarray:
        """The row of each site, or -1 where another domain owns it."""
        if not self.size:
            return np.full(len(sites), -1)
        cells, orbitals = self.grid.split(sites)
        bins = self.partition.bins_of(cells, orbitals) - self._corner
        inside = ((bins >= 0) & (bins < self._shape[:, None])).all(axis=0)
        x, y, z = bins * inside
        wide, thick = self._section
        strip, layer = y // wide, z // thick
        line = (strip * self._strips[1] + layer) * self._shape[0] + x
        numbers = (line * wide + y - strip * wide) * thick + z - layer * thick
        rows = self._first_rows[numbers] + self.partition.place_in_bin[orbitals]
        return np.where(inside, rows, -1)

    @property
    def cell_box(self) -> list[list[int]]:
        """The first and the end cell along each axis that it has sites in."""
        cuts, corner = self.partition.cuts, self._corner[:, 0]
        return [(corner // cuts).tolist(), (-(-(corner + self._shape) // cuts)).tolist()]
