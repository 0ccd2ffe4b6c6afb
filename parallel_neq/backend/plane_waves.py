"""The overlaps of vectors with many plane waves, at a cost that is linear in the sites.

This is a non-uniform fast Fourier transform, so the atoms may lie anywhere. Each rank takes its own
sites, removes the mean momentum, and smears them with a narrow window onto a coarse grid. The
grid's Fourier transform, divided by the window's, then gives this rank's part of all overlaps. The
window is that of Barnett, Magland and af Klinteberg, SIAM J. Sci. Comput. 41, C479 (2019).
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import ceil, log10, prod
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..model.momenta import Momenta
from .engines import Engine, States
from .engines.compiled import call
from .engines.kernel import aligned_block
from .engines.phases import unit_phases
from .engines.vectors import Block
from .parallel.layout import MOST_LANES
from .split_arrays import summed_over_domains

_LARGEST_GRID = 2**19  # points; a longer path is cut into patches
_WINDOW_SAMPLES = 4096  # from one point of the grid to the next
_ROWS_AT_ONCE = 2**14
# The time for one vector, over that of a product with one site: for a site, and for a grid point.
_SITE_COST, _POINT_COST = 6, 10


class _Patch(NamedTuple):
    """Momenta that lie close enough together to share a grid."""

    members: np.ndarray  # their indices among all momenta
    centre: np.ndarray  # in units of the basis
    shape: tuple[int, ...]  # of the grid, which is twice as fine as they need


class PlaneWaves:
    """The sums a = sum_i exp(-i q . r_i) psi_i, for each momentum q and each orbital of an atom.

    A sum runs over that orbital of all atoms. An atom has up to `orbitals`, spins included. To
    each sum, about a share `error` of some other momenta's sums is added.
    """

    def __init__(self, momenta: Momenta, orbitals: int, error: float) -> None:
        self.momenta, self.orbitals = momenta, orbitals
        self._width = int(np.clip(ceil(1 - log10(error) - 1e-9), 3, 8))
        self._patches = list(self._cut(np.arange(len(momenta.numbers))))
        self._orbital_of_row: np.ndarray | None = None

    def __len__(self) -> int:
        """The number of sums for one vector. They are in the order (momentum, orbital)."""
        return len(self.momenta.numbers) * self.orbitals

    def products(self, sites: int) -> float:
        """The cost of `overlaps`, in products of H with each vector."""
        points = self.orbitals * sum(prod(patch.shape) for patch in self._patches)
        return _SITE_COST * len(self._patches) + _POINT_COST * points / sites

    def scratch_bytes(self, vectors: int) -> float:
        largest = self.orbitals * max(prod(patch.shape) for patch in self._patches)
        return 32 * (largest * min(vectors, MOST_LANES) + vectors * len(self))

    def overlaps(self, engine: Engine, states: States, positions: np.ndarray) -> np.ndarray:
        """This rank's rows of the sums, as a `SplitArray` of all vectors would hold them.

        `positions` are those of this rank's sites, (rows, 3) in angstrom.
        """
        sums = np.empty((len(engine.numbers), len(self.momenta.numbers), self.orbitals), complex)
        for block in states:
            first = block.numbers.start - engine.numbers.start
            for patch in self._patches:
                grid = self._on_grid(engine, block, positions, patch)
                sums[first : first + len(block.numbers), patch.members] = self._read(grid, patch)
        return summed_over_domains(engine, sums.ravel())

    def _cut(self, members: np.ndarray) -> Iterator[_Patch]:
        numbers = self.momenta.numbers[members]
        low, counts = numbers.min(axis=0), np.ptp(numbers, axis=0) + 1
        shape = [fft.next_fast_len(2 * max(int(n), self._width)) if n > 1 else 1 for n in counts]
        if self.orbitals * prod(shape) <= _LARGEST_GRID or counts.max() <= 8:
            yield _Patch(members, low + counts // 2, (*shape, 1)[:3])
            return
        axis = counts.argmax()
        is_below = numbers[:, axis] < low[axis] + counts[axis] // 2
        yield from self._cut(members[is_below])
        yield from self._cut(members[~is_below])

    def _on_grid(
        self, engine: Engine, block: Block, positions: np.ndarray, patch: _Patch
    ) -> np.ndarray:
        """A block's sites smeared onto a patch's grid, as (orbitals, x, y, z, vectors)."""
        momenta, lanes, orbitals = self.momenta, len(block.numbers), self._orbitals_on(engine)
        grid = aligned_block(self.orbitals * prod(patch.shape), lanes)
        sizes = np.array([*patch.shape, self._width, _WINDOW_SAMPLES], np.int64)
        to_periods = np.pad(momenta.basis / (2 * np.pi), [(0, 3 - len(momenta.basis)), (0, 0)]).T
        mean_momentum = momenta.offset + patch.centre @ momenta.basis
        for start in range(0, len(positions), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            places = positions[rows] @ to_periods
            phases = unit_phases(positions[rows] @ -mean_momentum)
            inputs = block.values[rows], phases, places, orbitals[rows]
            call("add_to_grid", len(places), lanes, *inputs, sizes, self._window, grid)
        return grid.reshape(self.orbitals, *patch.shape, lanes)

    def _read(self, grid: np.ndarray, patch: _Patch) -> np.ndarray:
        """The sums for a patch's momenta, as (vectors, momenta, orbitals)."""
        numbers = (self.momenta.numbers[patch.members] - patch.centre).T
        spectrum = fft.fftn(grid, axes=range(1, len(numbers) + 1), overwrite_x=True)
        sums = spectrum[:, *(*numbers, 0)[:3]].T
        for along, length in zip(numbers, patch.shape, strict=False):
            if length > 1:
                sums /= _window_transform(self._width, length)[np.abs(along), None]
        return sums

    @cached_property
    def _window(self) -> np.ndarray:
        """The weights of the nearest points, (samples + 2, width), as a site moves by one point."""
        moved = np.arange(_WINDOW_SAMPLES + 2)[:, None] / _WINDOW_SAMPLES
        return _smooth_window(self._width, np.arange(1, self._width + 1) - self._width / 2 - moved)

    def _orbitals_on(self, engine: Engine) -> np.ndarray:
        """Which orbital of its atom each of this rank's sites is."""
        if self._orbital_of_row is None:
            grid = engine.sample.grid
            self._orbital_of_row = np.zeros(len(engine.rows), np.uint16)
            if (places := grid.cell.orbitals.places_in_atom) is not None:
                for rows, sites in engine.domain.chunks():
                    self._orbital_of_row[rows] = places[grid.orbitals(sites)]
        return self._orbital_of_row


def _smooth_window(width: int, distances: np.ndarray) -> np.ndarray:
    """exp(beta (sqrt(1 - z^2) - 1)), where z is the distance over half of the width."""
    inside, beta = np.maximum(1 - (2 * distances / width) ** 2, 0), 2.3 * width
    # The constant makes it vanish at its ends, so that rounding cannot move a site across them.
    return np.exp(beta * (np.sqrt(inside) - 1)) - np.exp(-beta)


@lru_cache(maxsize=64)
def _window_transform(width: int, length: int) -> np.ndarray:
    """The window's Fourier transform at the frequencies 0, 1, ... of a grid of this length."""
    nodes, weights = np.multiply(width / 2, np.polynomial.legendre.leggauss(48))
    angles = 2 * np.pi / length * np.outer(np.arange(length // 4 + 2), nodes)
    return np.cos(angles) @ (weights * _smooth_window(width, nodes))
