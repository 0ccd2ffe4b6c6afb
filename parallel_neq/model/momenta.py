"""The momenta that a sample allows near a path, and their weights in each of its points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log, prod, sqrt

import numpy as np
from scipy import sparse

from .crystal import reciprocal_vectors
from .grid import Grid


def points_along(corners: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Evenly spaced points on a path, (count, 3), and how far along they and its corners lie."""
    reached = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1)))
    distances = np.linspace(0, reached[-1], count)
    points = np.column_stack([np.interp(distances, reached, column) for column in corners.T])
    return points, distances, reached


def periods_of(grid: Grid, path: np.ndarray, resolution: float, tolerance: float) -> np.ndarray:
    """The length in cells, (3,), with which the allowed plane waves repeat along each axis.

    An open axis allows any momentum. It gets a period so long that the Gaussian in k, whose
    standard deviation is `resolution` in 1 / angstrom, cannot tell. Across a sheet, the momentum is
    not averaged, and the period is given as 0.
    """
    cell, cells = grid.cell, np.array(grid.cells)
    spacings = 1 / np.linalg.norm(np.linalg.inv(cell.vectors), axis=0)
    extent = cells - 1 + cell.summary.highest - cell.summary.lowest
    padded = extent + sqrt(2 * log(10 / tolerance)) / resolution / spacings
    is_ring = np.array(grid.periodic) & cell.summary.crossed_axes
    periods = np.where(is_ring, cells, padded)
    is_sheet = not is_ring[2] and cells[2] == 1 and np.ptp(path @ _normal(cell.vectors)) < 1e-9
    return periods * [1, 1, not is_sheet]


def _normal(vectors: np.ndarray) -> np.ndarray:
    normal = np.cross(vectors[0], vectors[1])
    return normal / np.linalg.norm(normal)


@dataclass(frozen=True, eq=False)
class Momenta:
    """The momenta q = offset + n @ basis, with whole numbers n, near the points k of a path.

    The weight of q in a point is exp(-|q - k|^2 / 2 resolution^2), and those of one point sum to
    one. Weights below `tolerance` times a point's largest are left out. Momenta are in 1 /
    angstrom.
    """

    cell_vectors: np.ndarray
    periods: Sequence[float]  # from `periods_of`
    path: np.ndarray  # (points, 3)
    resolution: float
    tolerance: float

    @cached_property
    def lattice(self) -> np.ndarray:
        """The vectors in angstrom with which all plane waves repeat, as 2 or 3 rows."""
        return (np.array(self.periods)[:, None] * self.cell_vectors)[np.array(self.periods) > 0]

    @cached_property
    def basis(self) -> np.ndarray:
        return reciprocal_vectors(self.lattice)

    @property
    def offset(self) -> np.ndarray:
        """The path's momentum across a sheet, (3,)."""
        return self.path[0] - self._numbers[0] @ self.basis

    @property
    def within_resolution(self) -> float:
        """How many momenta count in a point: one over the sum of their squared weights."""
        widths = sqrt(4 * np.pi) * self.resolution / np.linalg.norm(self.basis, axis=1)
        return float(np.maximum(widths, 1).prod())

    @property
    def most_weights(self) -> int:
        """A bound on the number of weights, which is known before they are made."""
        return len(self.path) * prod(2 * int(reach) + 1 for reach in self._reach)

    @property
    def numbers(self) -> np.ndarray:
        """The n of each momentum, (momenta, 2 or 3)."""
        return self._found[0]

    @property
    def weights(self) -> sparse.csc_matrix:
        """The weights, as (points, momenta)."""
        return self._found[1]

    @cached_property
    def _numbers(self) -> np.ndarray:
        """The points in units of the basis."""
        return self.path @ self.lattice.T / (2 * np.pi)

    @cached_property
    def _reach(self) -> np.ndarray:
        """How far from a point's rounded n its momenta may lie, along each axis."""
        misses = np.linalg.norm((np.rint(self._numbers) - self._numbers) @ self.basis, axis=1)
        radius = np.hypot(misses.max(), self.resolution * sqrt(-2 * log(self.tolerance)))
        return np.ceil(radius * np.linalg.norm(self.lattice, axis=1) / (2 * np.pi) + 0.5)

    @cached_property
    def _found(self) -> tuple[np.ndarray, sparse.csc_matrix]:
        reach = self._reach.astype(int)
        box = np.indices(2 * reach + 1).reshape(len(reach), -1).T - reach
        numbers, weights = [], []
        for point in self._numbers:
            near = np.rint(point).astype(int) + box
            squares = np.sum(((near - point) @ self.basis) ** 2, axis=1)
            gaussian = np.exp((squares.min() - squares) / (2 * self.resolution**2))
            kept = gaussian > self.tolerance
            numbers.append(near[kept])
            weights.append(gaussian[kept] / gaussian[kept].sum())
        lowest = (listed := np.concatenate(numbers)).min(axis=0)
        shape = tuple(listed.max(axis=0) - lowest + 1)
        flat = np.ravel_multi_index(tuple((listed - lowest).T), shape)
        distinct, columns = np.unique(flat, return_inverse=True)
        rows = np.repeat(np.arange(len(numbers)), [len(part) for part in numbers])
        matrix = sparse.csc_matrix((np.concatenate(weights), (rows, columns)))
        return np.column_stack(np.unravel_index(distinct, shape)) + lowest, matrix
