"""On-site potentials, as functions of the global site number."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..chebyshev import Bounds
from .counter_random import Stream, uniform
from .defects import EligibleSites
from .grid import Grid

MOST_PUDDLES = 10_000_000
_PUDDLE_REACH = 6  # in ranges, where a puddle has fallen to 1.5e-8 of its height


class DisorderPotential(Protocol):
    """A static potential V_i on the sites."""

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """The potential on each of the sites, in eV."""

    @property
    def extent(self) -> Bounds:
        """The range that its values are expected to have, known without computing them all."""


@dataclass(frozen=True)
class Anderson:
    """Anderson disorder: independent V_i, uniform in [-W / 2, W / 2], with W = `strength` in eV."""

    scope: EligibleSites
    strength: float
    seed: int

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        drawn = uniform(Stream.ANDERSON, self.seed, self.scope.keys(sites))
        return self.strength * self.scope.allows(sites) * (drawn - 0.5)

    @property
    def extent(self) -> Bounds:
        return Bounds(-self.strength / 2, self.strength / 2)


@dataclass(frozen=True)
class ListedPotential:
    """A potential from a list in eV: a value for each site of the sample, or of its cell."""

    values: np.ndarray

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        return self.values[sites % len(self.values)]

    @property
    def extent(self) -> Bounds:
        return Bounds(float(self.values.min()), float(self.values.max()))


@dataclass(frozen=True)
class Puddles:
    """Electron-hole puddles: V(r) = sum_n e_n exp(-|r - r_n|^2 / 2 range^2).

    The `count` centres r_n are random sites. The heights e_n are uniform within +- `strength` / 2,
    in eV. `range` is in angstrom.
    """

    grid: Grid
    count: int
    strength: float
    range: float
    seed: int

    @cached_property
    def centres(self) -> tuple[cKDTree, np.ndarray]:
        """The centres, with the periodic images that reach into the sample, and their heights."""
        grid, numbers = self.grid, np.arange(self.count)
        sites = (uniform(Stream.PUDDLE_SITES, self.seed, numbers) * grid.size).astype(np.int64)
        heights = self.strength * (uniform(Stream.PUDDLE_HEIGHTS, self.seed, numbers) - 0.5)
        box = grid.cell.vectors * np.array(grid.cells)[:, None]
        inverse = np.linalg.inv(box)
        fractions = grid.positions(sites) @ inverse
        reach = _PUDDLE_REACH * self.range * np.linalg.norm(inverse, axis=0)
        low = grid.cell.summary.lowest / grid.cells - reach
        high = (grid.cell.summary.highest - 1) / grid.cells + 1 + reach
        images = np.where(grid.periodic, np.ceil(high - low - reach), 0).astype(int)
        centres, image_heights = [], []
        for shift in product(*(range(-count, count + 1) for count in images)):
            moved = fractions + shift
            near = ((moved >= low) & (moved <= high)).all(axis=1)
            centres.append(moved[near] @ box)
            image_heights.append(heights[near])
        return cKDTree(np.concatenate(centres)), np.concatenate(image_heights)

    @property
    def overlap(self) -> float:
        """About how many centres lie within one range of a site."""
        grid = self.grid
        layers = min(grid.cells[2], 1 + self.range / float(np.linalg.norm(grid.cell.vectors[2])))
        sites = len(grid.cell) * layers * np.pi * self.range**2 / grid.cell.area
        return sites * self.count / grid.size

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        tree, heights = self.centres
        values = []
        batches = 1 + len(sites) * self.overlap * _PUDDLE_REACH**2 // 2**20
        for batch in np.array_split(sites, int(batches)):
            pairs = cKDTree(self.grid.positions(batch)).sparse_distance_matrix(
                tree, _PUDDLE_REACH * self.range, output_type="ndarray"
            )
            terms = heights[pairs["j"]] * np.exp(-0.5 * (pairs["v"] / self.range) ** 2)
            values.append(np.bincount(pairs["i"], terms, minlength=len(batch)))
        return np.concatenate(values)

    @property
    def extent(self) -> Bounds:
        # One puddle on top of a five-sigma fluctuation of the others.
        peak = self.strength * (0.5 + 5 * np.sqrt(self.overlap / 12))
        return Bounds(-peak, peak)
