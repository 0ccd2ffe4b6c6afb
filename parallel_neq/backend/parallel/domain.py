"""Domain decomposition: which rank owns a site, and which row of that rank's vectors it is.

Each cell is cut into bins of one or a few orbitals, so the sample is a three-dimensional grid of
bins. A domain is a box of bins. It is divided into narrow strips that run along the first axis.
Rows are numbered strip by strip, and within a strip one cross-section after another. So rows that
are close in number are close in space, and a row's neighbours are still in the cache.
"""

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np

from ...model.cell import Cell
from ...model.grid import CHUNK, Grid
from ...model.local_rows import LocalRows
from ...model.scratch import Shelved
from ...model.split_table import SplitTable
from ...model.vacuum import heights_of
from .layout import divisors, share

_SITES_PER_BIN = 3  # about the fewest, on average, in a large cell
_FEW_ORBITALS = 8  # with up to so many in a slice of the cell, each orbital is a bin of its own


def _extent_and_reach(cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """The extent of the cell's orbitals and of a typical bond, along each axis in angstrom."""
    lengths = np.linalg.norm(cell.vectors, axis=1)
    return (cell.summary.highest - cell.summary.lowest) * lengths, cell.summary.mean_reach * lengths


def bins_in_cell(cell: Cell) -> np.ndarray:
    """Into how many bins each of the cell's three axes is cut.

    The first axis is cut into slices one bond thick. If a slice has few orbitals, each orbital is a
    bin of its own. A cross-section of a strip then holds copies of one orbital, whose bonds are all
    alike.
    """
    extent, reaches = _extent_and_reach(cell)
    # Bonds may hardly run along the first axis, as when layers are stacked along it.
    thickness = max(reaches[0], reaches.max() / 2) or np.inf
    slices = round(extent[0] / thickness) + 1
    if len(cell) <= _FEW_ORBITALS * slices and not cell.is_large:
        return np.array([len(cell), 1, 1])
    cuts = np.array([slices, 1, 1])
    while 2 * _SITES_PER_BIN * cuts.prod() <= len(cell):
        axis = 1 + np.argmax(extent[1:] / cuts[1:])
        cuts[axis] += 1 + cuts[axis] // 16
    return cuts


def bins_at(cell: Cell, cuts: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The bin of each of these positions of a cell's orbitals, as [orbital][axis]."""
    low, span = cell.summary.lowest, cell.summary.highest - cell.summary.lowest
    inverse, bins = np.linalg.inv(cell.vectors), np.empty(positions.shape, np.int32)
    for axis, count in enumerate(cuts):
        within = (heights_of(positions, inverse, axis) - low[axis]) / max(span[axis], 1e-9)
        bins[:, axis] = np.clip(within * count, 0, count - 1)
    return bins


class Boxes:
    """A sample cut into `count` boxes with the least surface. Some are empty if bins run out.

    cuts [3]   bins in a cell, along each axis
    bins [3]   bins in the sample
    boxes [3]  domains in the sample
    """

    def __init__(self, grid: Grid, count: int) -> None:
        self.grid, self.count = grid, count
        self.cuts = bins_in_cell(grid.cell)
        self.bins = self.cuts * grid.cells
        self.boxes = best_boxes(grid, count)

    def spans(self, index: int) -> list[range]:
        """The range of bins that domain `index` covers, along each axis."""
        place = np.unravel_index(index, tuple(self.boxes))
        return [share(*map(int, axis)) for axis in zip(self.bins, self.boxes, place, strict=True)]

    def owners_of_bins(self, cells: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """The domain of each site, from its cell [3][site] and its bin in that cell [site][3]."""
        index = (cells * self.cuts[:, None] + bins.T) * self.boxes[:, None] // self.bins[:, None]
        return np.ravel_multi_index(tuple(index), tuple(self.boxes))


class Partition(Boxes):
    """The boxes, with the bin of each orbital that this rank knows.

    It knows all, unless it is given a `table` of the cell's orbitals. It then knows those that it
    keeps of that table, and only its own domain's bins are complete.

    binned_orbitals [known]  the known orbitals' numbers, sorted by bin
    """

    def __init__(self, grid: Grid, count: int, table: SplitTable | None = None) -> None:
        super().__init__(grid, count)
        cell, self.table = grid.cell, table
        self.known = table.kept if table else LocalRows(np.arange(len(cell)), len(cell))
        orbitals = self.known.numbers
        bins = bins_at(cell, self.cuts, cell.positions[orbitals])
        if self.cuts[0] == len(cell) and not cell.is_large:
            bins[:, 0] = np.argsort(np.argsort(cell.fractions[:, 0], kind="stable"))
        flat = np.ravel_multi_index(tuple(bins.T), tuple(self.cuts))
        order = np.argsort(flat, kind="stable")
        self.binned_orbitals = _narrowed(orbitals[order])
        listed = np.unique(flat) if table else np.arange(self.cuts.prod())
        self._listed_bins = LocalRows(listed, self.cuts.prod())
        starts = np.searchsorted(flat[order], listed)
        sizes, places = np.diff(starts, append=len(flat)), np.empty(len(flat), np.int32)
        places[order] = np.arange(len(flat)) - np.repeat(starts, sizes)
        # An empty bin comes last, for those that are not listed.
        self._bin_starts, self._bin_sizes = (_narrowed(np.append(a, 0)) for a in (starts, sizes))
        self.index = Shelved(_narrowed(np.column_stack([bins, places])))

    def locate(self, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each orbital's bin in its cell, [orbital][3], and its place there: -1 if not known."""
        rows = self.known.places(orbitals)
        found = self.index.array.take(rows, axis=0)
        return found[:, :3], np.where(rows < 0, -1, found[:, 3])

    @property
    def mean_bin_size(self) -> float:
        """The mean number of sites in a bin."""
        return len(self.grid.cell) / self.cuts.prod()

    def bin_sizes(self, bins: np.ndarray) -> np.ndarray:
        """The number of orbitals in each of these bins of a cell, which are flat indices."""
        return self._bin_sizes[self._listed_bins.places(bins)].astype(np.int64)

    def orbitals_in(self, bins: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The first `sizes` orbitals of each of these bins."""
        places = self._bin_starts[self._listed_bins.places(bins)]
        if sizes.max() == 1:
            return self.binned_orbitals[places[sizes > 0]]
        firsts = places - (np.cumsum(sizes) - sizes)
        return self.binned_orbitals[np.repeat(firsts, sizes) + np.arange(sizes.sum())]

    def owners(self, sites: np.ndarray) -> np.ndarray:
        """The index of the domain that owns each site, whose orbital must be known."""
        cells, orbitals = self.grid.split(sites)
        return self.owners_of_bins(cells, self.locate(orbitals)[0])


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Integers from zero up, in the smallest signed type that holds them."""
    return values.astype(np.min_scalar_type(-int(values.max(initial=0)) - 1))


def halo_sites(grid: Grid, boxes: np.ndarray) -> float:
    """About how many ghosts a domain has, if the sample is cut into `boxes` along each axis."""
    thickness = grid.cell.summary.mean_reach * boxes / grid.cells
    own = grid.size / boxes.prod()
    return float(min(own * (np.prod(1 + 2 * thickness * (boxes > 1)) - 1), grid.size - own))


def best_boxes(grid: Grid, count: int) -> np.ndarray:
    """The number of boxes along each axis, `count` in all, that minimizes a box with its halo."""
    cuts, factors = bins_in_cell(grid.cell), divisors(count)
    choices = np.array(
        [(x, y, count // (x * y)) for x in factors for y in factors if count // x % y == 0]
    )[::-1]
    # A cut within a single cell may run along a rippled layer, however flat its bonds lie.
    extent, reaches = _extent_and_reach(grid.cell)
    ragged = np.equal(grid.cells, 1) * reaches.max() / np.maximum(extent, 1e-9)
    halo = cuts * np.maximum(grid.cell.summary.mean_reach, np.minimum(ragged, 1))
    sides = np.ceil(cuts * grid.cells / choices) + 2 * halo * (choices > 1)
    return choices[np.argmin(sides.prod(axis=1))]


class Domain:
    """Box number `index` of a partition, with its sites in the order of rows.

    `slice_sites` sets the width of the strips: about so many sites lie in a slice across a strip
    that is one bond thick.
    """

    def __init__(self, partition: Partition, index: int, slice_sites: int) -> None:
        self.partition, self.grid = partition, partition.grid
        spans = partition.spans(index)
        self._corner = np.array([span.start for span in spans])[:, None]
        self._shape = np.array([len(span) for span in spans])
        lines_in_slice = max(partition.cuts[0] * self.grid.cell.summary.mean_reach[0], 1)
        across = slice_sites / lines_in_slice / partition.mean_bin_size
        thick = int(np.clip(np.sqrt(across), 1, max(self._shape[2], 1)))
        wide = max(int(across / thick), 1)
        # Strips of equal width, padded at the far side with bins that hold no sites.
        self._strips = np.maximum(-(-self._shape[1:] // [wide, thick]), 1)
        self._section = np.maximum(-(-self._shape[1:] // self._strips), 1)

    def _along(self, axis: int, bins: np.ndarray) -> np.ndarray:
        """For bins of the box along one axis: their part of two flat indices, as [2][bin].

        Summed over the axes, the first gives the cell's first site, and the second the bin in its
        cell.
        """
        cuts = self.partition.cuts
        cells, within = np.divmod(bins + self._corner[axis], cuts[axis])
        sites = prod(self.grid.cells[axis + 1 :]) * len(self.grid.cell)
        return np.array([cells * sites, within * cuts[axis + 1 :].prod()])

    def _chunks_of_bins(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The bins in row order, in chunks: their cell's first site, bin in the cell, and size."""
        partition, (wide, thick), length = self.partition, self._section, self._shape[0]
        strip, layer, y, z = np.indices((*self._strips, wide, thick)).reshape(4, -1, wide * thick)
        y, z = strip * wide + y, layer * thick + z
        inside = (y < self._shape[1]) & (z < self._shape[2])
        across = (self._along(1, y) + self._along(2, z)) * inside
        along = self._along(0, np.arange(length))
        sites_in_line = wide * thick * partition.mean_bin_size
        step = max(1, int(CHUNK / sites_in_line / self.grid.cell.bond_table.shape[1]))
        for start in range(0, len(y) * length, step):
            section, x = np.divmod(np.arange(start, min(start + step, len(y) * length)), length)
            origins, flat = across.take(section, axis=1) + along[:, x, None]
            sizes = partition.bin_sizes(flat) * inside[section]
            yield origins.ravel(), flat.ravel(), sizes.ravel()

    @cached_property
    def _first_rows(self) -> np.ndarray:
        """The first row of each bin, and at the end the number of rows.

        It is summed chunk by chunk, since a restart needs it when the vectors already fill the
        memory.
        """
        bins = prod(self._strips) * prod(self._section) * self._shape[0]
        firsts, done = np.zeros(bins + 1, np.int32), 0
        for _, _, sizes in self._chunks_of_bins():
            firsts[done + 1 :][: len(sizes)] = firsts[done] + np.cumsum(sizes)
            done += len(sizes)
        return firsts

    @cached_property
    def size(self) -> int:
        """The number of rows."""
        return int(self._first_rows[-1])

    def free_index(self) -> None:
        """Free the tables behind `rows_of`. They come back when they are needed."""
        self.partition.index.set_aside()
        vars(self).pop("_first_rows", None)

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """All rows in chunks, each as a slice of rows and the global numbers of their sites."""
        partition, row = self.partition, 0
        for origins, flat, sizes in self._chunks_of_bins():
            origins = np.repeat(origins, sizes) if sizes.max() > 1 else origins[sizes > 0]
            if len(origins):
                yield slice(row, row + len(origins)), origins + partition.orbitals_in(flat, sizes)
                row += len(origins)

    def rows_of(self, sites: np.ndarray) -> np.ndarray:
        """The row of each site, or -1 where another domain owns it."""
        if not self.size:
            return np.full(len(sites), -1)
        partition, (cells, orbitals) = self.partition, self.grid.split(sites)
        in_cell, places = partition.locate(orbitals)
        bins = cells * partition.cuts[:, None] + in_cell.T - self._corner
        inside = ((bins >= 0) & (bins < self._shape[:, None])).all(axis=0) & (places >= 0)
        x, y, z = bins * inside
        wide, thick = self._section
        strip, layer = y // wide, z // thick
        line = (strip * self._strips[1] + layer) * self._shape[0] + x
        numbers = (line * wide + y - strip * wide) * thick + z - layer * thick
        rows = self._first_rows[numbers] + places
        return np.where(inside, rows, -1)

    def sites(self) -> np.ndarray:
        """The global number of each row's site."""
        found = np.empty(self.size, np.int64)
        for rows, sites in self.chunks():
            found[rows] = sites
        return found

    def holds(self, sites: np.ndarray) -> bool:
        """Whether all these sites belong to this domain."""
        return bool(np.all(self.rows_of(sites) >= 0))
