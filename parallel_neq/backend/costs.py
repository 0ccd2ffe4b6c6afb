"""The memory and the time that each engine takes on the busiest rank of a layout."""

from abc import ABC, abstractmethod
from math import ceil, prod

import numpy as np

from ..model.sample import Sample
from .engines.kernel import stores_every_hopping
from .engines.rows import row_format
from .engines.speed import kernel_seconds
from .engines.tiling import SHORTEST_UNIFORM
from .parallel.distribution import splits_cell
from .parallel.domain import best_boxes, bins_in_cell, halo_sites
from .parallel.layout import MOST_LANES, Layout, block_widths

# Measured on the machine of docs/performance.md.
_EXCHANGE_SECONDS = 15e-6  # for each term and block, with the calls from Python
_NETWORK_BYTES_PER_SECOND = 2e9
_CELL_BYTES = 200  # for each orbital and each bond of the cell
_KIND_BYTES = 88  # of those, for a bond's hopping and vector, and three operators of a step
_BIN_BYTES = 40  # and for an orbital's place in the domain
_OWN_KIND_BYTES = 300  # for each bond, where every bond is a kind of its own
_PEIERLS_SECONDS = 4e-8  # in a step, for each kind of bond
_MOVING_SECONDS = (4e-7, 5e-8)  # in a step, for each kind of bond and for each row


class EngineCosts(ABC):
    """Estimates for a sample and so many trace vectors, made without building anything."""

    most_lanes: int  # vectors in a block
    _building: float  # seconds for each bond, at the start
    _assembling: float  # and in each step

    def __init__(self, sample: Sample, layout: Layout, vectors: int) -> None:
        grid, self._sample, self._layout = sample.grid, sample, layout
        self._bins = bins_in_cell(grid.cell) * grid.cells
        self._boxes = best_boxes(grid, layout.domains)
        self.rows = grid.size * float(np.prod(np.ceil(self._bins / self._boxes) / self._bins))
        self.ghosts = halo_sites(grid, np.minimum(self._bins, self._boxes))
        self.widths = block_widths(ceil(vectors / layout.groups), layout.lanes)
        self._slots, kind_type = row_format(sample)
        self._bonds = self.rows * self._slots
        most_kinds = np.inf if sample.has_kinds_by_cell else len(grid.cell.bonds)
        self._kinds = min(self._bonds, most_kinds)
        per_bond = 4 + np.dtype(kind_type).itemsize + _OWN_KIND_BYTES * sample.has_kinds_by_cell
        self._row_bytes = per_bond * self._bonds + 12 * self.rows
        self.building_seconds = self._building * self._bonds

    @staticmethod
    def matrix_entries(sample: Sample) -> float:
        """How many entries of an assembled matrix PETSc's integers must count, on all ranks."""
        return 0

    def cell_bytes(self, ranks_per_node: int, looks_up_rows: bool) -> float:
        """The memory of the cell. If the first rank has all of a large one, its node bears that.

        A rank's rows of a split cell stay in memory only if the run `looks_up_rows` of it.
        """
        grid, cell = self._sample.grid, self._sample.grid.cell
        whole = _CELL_BYTES * (len(cell.bonds) + len(cell))
        if not splits_cell(grid, self._layout.domains):
            return whole
        own = whole if looks_up_rows else _KIND_BYTES * len(cell.bonds) + _BIN_BYTES * len(cell)
        on_root = 0 if cell.is_split else whole / ranks_per_node
        return on_root + own * np.minimum(grid.cells / self._boxes, 1).prod()

    def hamiltonian_seconds(self, atoms_move: bool) -> float:
        """The time to build H at a new instant."""
        moving = _MOVING_SECONDS[0] * self._kinds + _MOVING_SECONDS[1] * self.rows
        return self._assembling * self._bonds + _PEIERLS_SECONDS * self._kinds + atoms_move * moving

    @property
    @abstractmethod
    def engine_bytes(self) -> float:
        """The memory of the rows and the work arrays."""

    @abstractmethod
    def product_seconds(self, assumed_saving: float) -> float:
        """The time of one product with all vectors. Their count assumes a saving from rounding."""


class FusedCosts(EngineCosts):
    """The costs of the C kernel."""

    most_lanes, _building, _assembling = MOST_LANES, 1e-7, 0.0

    @property
    def engine_bytes(self) -> float:
        lanes = self.widths[0]
        work_arrays, tiling = 32 * lanes * (self.rows + 1.5 * self.ghosts), (1 + lanes) * self.rows
        hoppings = 8 * self._bonds * stores_every_hopping(self._kinds, self._slots)
        return self._row_bytes + work_arrays + tiling + hoppings

    def product_seconds(self, assumed_saving: float) -> float:
        # A vector's time over that in the cache, by lanes: in rows that are all alike, and others.
        alike, mixed = {8: 1.4, 4: 1.45, 2: 1.5, 1: 1.65}, {8: 1.9, 4: 2.6, 2: 3.2, 1: 5.0}
        in_cache, share, seconds = self.rows * kernel_seconds(self._slots), self._uniform_share, 0.0
        for lanes, blocks in zip(*np.unique(self.widths, return_counts=True), strict=True):
            block = lanes * in_cache * (share * alike[lanes] + (1 - share) * mixed[lanes]) + 1e-6
            if self._layout.ranks > self._layout.groups:
                block += _EXCHANGE_SECONDS + 16 * lanes * self.ghosts / _NETWORK_BYTES_PER_SECOND
            seconds += blocks * block
        return float(seconds)

    @property
    def _uniform_share(self) -> float:
        """About the share of the rows that lie in long lines of one orbital, far from a vacancy."""
        grid, bins, line = self._sample.grid, self._bins, self._bins[1] / self._boxes[1]
        if bins[0] != len(grid.cell) * grid.cells[0] or bins[2] > 1 or line < SHORTEST_UNIFORM:
            return 0.0
        filled = prod(1 - vacant.share for vacant in self._sample.vacancies)
        # With more than three bonds, more rows lie at a line's ends, and the others gain less.
        return filled ** (SHORTEST_UNIFORM * (self._slots + 1)) * (1.0 if self._slots == 3 else 0.6)


class PetscCosts(EngineCosts):
    """The costs of an assembled PETSc matrix, which has no single precision."""

    most_lanes, _building, _assembling = 1, 4e-7, 2.5e-7
    _SLOWDOWN = 18.0  # beside the kernel in the cache

    @staticmethod
    def matrix_entries(sample: Sample) -> float:
        return 2 * sample.grid.size * (row_format(sample)[0] + 1)

    @property
    def engine_bytes(self) -> float:
        return self._row_bytes + self.rows * (70 + 72 * (self._slots + 1))

    def product_seconds(self, assumed_saving: float) -> float:
        each = self.rows * kernel_seconds(self._slots) * self._SLOWDOWN + _EXCHANGE_SECONDS
        return sum(self.widths) * each / assumed_saving


COSTS: dict[str, type[EngineCosts]] = {"fused": FusedCosts, "petsc": PetscCosts}
