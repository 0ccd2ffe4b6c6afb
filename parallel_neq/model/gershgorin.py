"""Bounds of a cell's spectrum that hold whatever phases its hoppings have.

By Gershgorin's theorem, E <= max_i (H_ii + sum_j |H_ij| w_j / w_i) for any positive weights w. The
best weights are the leading eigenvector of |H|, which power iteration approaches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..chebyshev import Bounds
from .cell import Cell, Region
from .parts import Parts, extremes, made
from .ranks import collective
from .split_table import table_of

_ITERATIONS = 20


def _sizes_of_hoppings(cell: Cell) -> np.ndarray:
    return np.abs(cell.bonds.hopping)


def bounds_for_any_phases(
    cell: Cell, magnitudes: Callable[[Cell], np.ndarray] = _sizes_of_hoppings
) -> Bounds:
    """The bounds in eV. `magnitudes` gives the |H_ij| on the bonds of a region of the cell."""
    return _bounds(cell.regions, magnitudes)


class _Border(NamedTuple):
    """The weights that a region exchanges with its neighbours."""

    rows: np.ndarray  # of the orbitals that it sends
    sent: np.ndarray  # their numbers in the cell
    homes: np.ndarray  # the regions that they go to
    ghost_rows: np.ndarray
    ghosts: np.ndarray  # their numbers in the cell


@collective
def _bounds(regions: Parts[Region], magnitudes: Callable[[Cell], np.ndarray]) -> Bounds:
    """The bounds of `bounds_for_any_phases`, by a power iteration over all regions together."""

    def matrix_of(region: Region) -> tuple[sparse.csr_matrix, np.ndarray]:
        cell = region.cell
        elements = magnitudes(cell), (cell.bonds.source, cell.bonds.target)
        return sparse.csr_matrix(elements, shape=(len(cell), len(cell))), cell.onsite

    matrices, borders = regions.map(matrix_of), regions.map(_border)
    strongest = max(matrices.collect(lambda part: part[0].data.max(initial=0)))
    least, most = map(float, extremes(matrices, lambda part: part[1]))

    def highest(sign: int, floor: float) -> float:
        """The bound for the diagonal times `sign`, whose least element is `floor`."""

        def iterated(number: int) -> np.ndarray:
            (matrix, diagonal), own = matrices[number], weights[number] / largest
            return matrix @ own + (sign * diagonal - floor + strongest + 1e-3) * own

        def bound(number: int) -> float:
            (matrix, diagonal), own = matrices[number], weights[number] / largest
            return float(np.max(sign * diagonal + matrix @ own / own, initial=-np.inf))

        weights, largest = matrices.map(lambda part: np.ones(len(part[1]))), 1.0
        for _ in range(_ITERATIONS):
            weights = _with_ghosts(made(regions.ranks, regions.count, iterated), borders)
            largest = max(weights.collect(lambda own: own.max(initial=0)))
        return max(weights.by_number(bound))

    upper = highest(1, least)
    return Bounds(-upper if least == most == 0 else -highest(-1, -most), upper)


def _border(region: Region) -> _Border:
    """Which weights a region sends, and which it receives for its ghosts.

    Bonds go both ways, so an orbital is a ghost of each region that its bonds reach.
    """
    (cell, sites, homes, _), count = region, max(len(region.sites), 1)
    source, target = cell.bonds.source, cell.bonds.target
    leaving = homes[target] != homes[source]
    pairs = homes[target[leaving]].astype(np.int64) * count + source[leaving]
    far, rows = np.divmod(np.unique(pairs), count)
    ghosts = np.unique(target[leaving])
    return _Border(rows, sites[rows], far, ghosts, sites[ghosts])


def _with_ghosts(weights: Parts[np.ndarray], borders: Parts[_Border]) -> Parts[np.ndarray]:
    """The regions' weights, with those of ghosts copied from their own regions."""

    def send(number: int) -> tuple[np.ndarray, np.ndarray]:
        border = borders[number]
        return table_of(site=border.sent, weight=weights[number][border.rows]), border.homes

    def join(number: int, rows: np.ndarray) -> np.ndarray:
        border, own = borders[number], weights[number]
        own[border.ghost_rows[np.searchsorted(border.ghosts, rows["site"])]] = rows["weight"]
        return own

    return weights if weights.count == 1 else weights.regroup(weights.count, send, join)
