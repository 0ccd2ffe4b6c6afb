"""The fused engine's work arrays, and the sweeps of the kernel through them."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ...chebyshev import Bounds
from ..parallel.halo import Exchange, Halo
from .kernel import TERM, Kernel, address, allocate_work_arrays
from .phases import spread
from .rows import Operator, Rows, chunk_slices
from .tiling import ROWS_IN_TILE, tile_rows

_FLOATS_IN_REGISTER = 16  # tables are padded by this, since the kernel reads whole registers


class WorkArrays:
    """The scratch vectors of the recursions on one rank, with room for ghosts after the rows.

    Only one block is worked on at a time. So all blocks, in both precisions, share the memory that
    the `widest` needs. `addresses[single]` lists where the arrays of a precision start.
    """

    def __init__(self, rows: Rows, widest: int, comm: Any, ghost_indices: np.ndarray) -> None:
        tiling = tile_rows(rows.columns, rows.kinds, ROWS_IN_TILE[widest])
        self._kernel = Kernel(rows.columns, rows.kinds, tiling)
        self._owned, self._length = len(rows), len(rows) + len(rows.ghosts)
        self._arrays = allocate_work_arrays(self._length * widest)
        self.addresses = [np.array([*map(address, part)], np.uintp) for part in self._arrays]
        self._halo = Halo(comm, len(rows), ghost_indices) if comm.size > 1 else None
        self.stores_every_hopping = self._kernel.stores_every_hopping
        self._rounded: defaultdict[int, _RoundedOperator] = defaultdict(
            lambda: _RoundedOperator(rows, self.stores_every_hopping)
        )

    def close(self) -> None:
        """Free what the exchange of ghosts holds. Collective."""
        if self._halo:
            self._halo.close()

    def blocks(self, single: bool, lanes: int) -> list[np.ndarray]:
        """The work arrays as [row][lane], without their ghosts."""
        return [block[: self._owned] for block in self._with_ghosts(single, lanes)]

    def _with_ghosts(self, single: bool, lanes: int) -> list[np.ndarray]:
        return [a[: self._length * lanes].reshape(-1, lanes) for a in self._arrays[single]]

    def rounded(self, operator: Operator, bounds: Bounds, table: int) -> tuple[int, int]:
        """Where the hoppings and the diagonal of 2 T_1 lie in single precision.

        They are valid until the next call for the same `table`.
        """
        return self._rounded[table].of(operator, bounds)

    def run(
        self, terms: np.ndarray, single: bool, lanes: int, skips: Callable[[bool], bool]
    ) -> None:
        """Run the terms on a block of `lanes` vectors, in sweeps of nearly equal depth.

        Before each sweep, `skips(whether it is the last)` is asked whether to leave it out.
        """
        tiling = self._kernel.tiling
        sweeps = -(-len(terms) // tiling.depth)
        exchanges = {}
        if self._halo:
            blocks = self._with_ghosts(single, lanes)
            pairs = zip(self.addresses[single].tolist(), blocks, strict=True)
            exchanges = {at: self._halo.exchange(block) for at, block in pairs}
        first = address(terms)
        for number in range(sweeps):
            if skips(number == sweeps - 1):
                continue
            start, stop = (len(terms) * n // sweeps for n in (number, number + 1))
            sweep = partial(self._kernel.sweep, first + start * TERM.itemsize, single, lanes)
            if self._halo:
                reads = terms["current"][start:stop].tolist()
                _sweep_with_ghosts(sweep, tiling.rim, [exchanges.get(at) for at in reads])
            else:
                sweep(range(tiling.rim + 1), range(stop - start))


class _RoundedOperator:
    """The memory for one operator in single precision."""

    def __init__(self, rows: Rows, stores_every_hopping: bool) -> None:
        self._rows, self._stores_every_hopping = rows, stores_every_hopping
        size = rows.kinds.size + _FLOATS_IN_REGISTER if stores_every_hopping else len(rows.hoppings)
        self._hoppings = np.zeros(size, np.complex64)
        self._diagonal = np.zeros(len(rows) + _FLOATS_IN_REGISTER, np.float32)
        self._addresses = address(self._hoppings), address(self._diagonal)
        self._diagonal_of: tuple[np.ndarray | None, Bounds | None] = None, None

    def of(self, operator: Operator, bounds: Bounds) -> tuple[int, int]:
        """Round 2 T_1 of this operator, and return the addresses of its hoppings and diagonal."""
        scale, onsite = 2 / bounds.half_width, operator.onsite
        if self._stores_every_hopping:
            spread(operator.hoppings, scale, self._rows.kinds, self._hoppings)
        else:
            np.multiply(operator.hoppings.view(float), scale, out=self._hoppings.view(np.float32))
        if self._diagonal_of[0] is not onsite or self._diagonal_of[1] != bounds:
            self._diagonal_of = onsite, bounds
            for rows in chunk_slices(len(self._rows)):
                energies = 0 if onsite is None else onsite[rows]
                self._diagonal[rows] = scale * (energies - bounds.centre)
        return self._addresses


def _sweep_with_ghosts(
    sweep: Callable[[range, range], None], rim: int, exchanges: list[Exchange | None]
) -> None:
    """One sweep, `sweep(tiles, levels)`, with an exchange of ghosts for each level that needs one.

    Messages overlap with computing. The first exchange runs during all levels of the interior
    tiles, and each later one during its level of the rim. Only the edge waits for ghosts.
    """
    for level, exchange in enumerate(exchanges):
        this_level = range(level, level + 1)
        if exchange:
            exchange.begin()
        if level == 0:
            sweep(range(rim), range(len(exchanges)))
        sweep(range(rim, rim + 1), this_level)
        if exchange:
            exchange.end()
        sweep(range(rim + 1, rim + 2), this_level)
