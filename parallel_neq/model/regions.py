"""Cut a large structure into compact regions, so that each can find its bonds on its own.

A region has its own atoms, and copies of all others within reach of them, which are its ghosts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeVar

import numpy as np
from scipy.spatial import cKDTree

from . import parts as in_parts
from .neighbours import MOST_CELL_BONDS, too_many_bonds
from .parts import Parts, random_rows
from .split_table import SplitTable, table_of

T = TypeVar("T")
_USUAL_NEIGHBOURS = 4  # of an atom, itself included; with more, regions are made smaller
_MOST_SHRINKING = 16  # beyond which a region would consist mostly of ghosts
_MOST_NEIGHBOURS = 200  # in a huge structure; more suggest a wrong cutoff or unit of length
_TEST_ATOMS = 64


def in_regions(
    atoms: SplitTable,
    vectors: np.ndarray,
    connected: Sequence[bool],
    reach: float,
    build: Callable[[np.ndarray, np.ndarray], T],
) -> Parts[T]:
    """build(rows, is_own) for each region of the `atoms`. Collective.

    The rows are the region's atoms and ghosts, in the order of their numbers in `atoms`. They have
    the columns `position` and `species` of that table, that number as `site`, and the number of the
    region that owns the atom as `home`. Ghosts are within `reach` angstrom, and across the faces of
    the cell along the `connected` axes.
    """
    parts, cuts = atoms.parts, _RegionCuts(vectors, np.array(connected))
    if len(atoms) > in_parts.PART_ROWS:
        found = parts.by_number(lambda n: random_rows(parts[n]["position"], n))
        sample = np.concatenate(found)
        neighbours = _mean_neighbours(parts, sample[:: 1 + len(sample) // _TEST_ATOMS], reach)
        if neighbours > _MOST_NEIGHBOURS and neighbours * len(atoms) > MOST_CELL_BONDS:
            raise too_many_bonds(reach)
        shrinking = np.clip(neighbours / _USUAL_NEIGHBOURS, 1, _MOST_SHRINKING)
        cuts.halve(sample, int(np.ceil(np.log2(shrinking * len(atoms) / in_parts.PART_ROWS))))

    def send(number: int) -> tuple[np.ndarray, np.ndarray]:
        own = parts[number]
        rows, regions = cuts.regions_near(own["position"], reach)
        table = table_of(
            position=own["position"][rows],
            site=(atoms.starts[number] + rows).astype(np.int32),
            home=regions[rows].astype(np.int32),
            species=own["species"][rows],
        )
        return table, regions

    def join(number: int, rows: np.ndarray) -> T:
        rows = rows.take(np.argsort(rows["site"], kind="stable"))
        return build(rows, rows["home"] == number)

    return parts.regroup(cuts.count, send, join)


def _mean_neighbours(parts: Parts[np.ndarray], centres: np.ndarray, reach: float) -> float:
    """How many atoms lie within `reach` angstrom of a typical one of the `centres`."""
    tree = cKDTree(centres)

    def count(atoms: np.ndarray) -> int:
        positions = atoms["position"]
        near = positions[np.isfinite(tree.query(positions, distance_upper_bound=reach)[0])]
        return int(tree.count_neighbors(cKDTree(near), reach))

    return sum(parts.collect(count)) / len(centres)


@dataclass
class _RegionCuts:
    """Planes along the faces of a cell that halve its atoms, then both halves, and so on.

    Box n, from 1, is cut into boxes 2 n and 2 n + 1. The last level's boxes are the regions.
    """

    vectors: np.ndarray
    connected: np.ndarray

    def __post_init__(self) -> None:
        self._inverse = np.linalg.inv(self.vectors)
        self._widths = 1 / np.linalg.norm(self._inverse, axis=0)
        self._axes, self._planes = np.zeros(1, int), np.zeros(1)  # by box

    @property
    def count(self) -> int:
        return len(self._axes)

    def _depths(self, positions: np.ndarray) -> np.ndarray:
        """The distances from the cell's three lower faces in angstrom, (atoms, 3)."""
        fractions = positions @ self._inverse
        return (fractions - np.floor(fractions) * self.connected) * self._widths

    def halve(self, sample: np.ndarray, levels: int) -> None:
        """Choose the planes from a `sample` of positions: each across its box's longest side."""
        self._axes, self._planes = np.zeros(2**levels, int), np.zeros(2**levels)
        boxes = [sample[:0], self._depths(sample)]
        for box in range(1, self.count):
            points, boxes[box] = boxes[box], boxes[0]
            if len(points):
                self._axes[box] = np.ptp(points, axis=0).argmax()
                self._planes[box] = np.median(points[:, self._axes[box]])
            is_above = points[:, self._axes[box]] >= self._planes[box]
            boxes += [points[~is_above], points[is_above]]

    def regions_near(self, positions: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an atom's index and a region that has it. Each atom's own region comes first."""
        count, reach = len(positions), reach * (1 + 1e-6)
        rows, points = np.arange(count), self._depths(positions)
        for axis, side in product(np.unique(self._axes[1:]), (0, 1)):
            if self.connected[axis]:  # an atom near a face also lies just beyond the opposite one
                near = np.flatnonzero(np.abs(points[:, axis] - side * self._widths[axis]) <= reach)
                step = (1 - 2 * side) * self._widths * (np.arange(3) == axis)
                rows, points = np.append(rows, rows[near]), np.vstack([points, points[near] + step])
        which, boxes = np.arange(len(rows)), np.ones(len(rows), int)
        for _ in range(self.count.bit_length() - 1):
            beyond = points.take(3 * which + self._axes[boxes]) - self._planes[boxes]
            boxes, near = 2 * boxes + (beyond >= 0), np.abs(beyond) <= reach
            which, boxes = np.append(which, which[near]), np.append(boxes, boxes[near] ^ 1)
        rows, regions = rows[which], boxes - self.count
        ghosts = np.unique((regions * count + rows)[regions != regions[rows]])
        far, ghost_rows = np.divmod(ghosts, max(count, 1))
        return np.append(rows[:count], ghost_rows), np.append(regions[:count], far)
