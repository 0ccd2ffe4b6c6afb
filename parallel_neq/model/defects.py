"""Which sites a defect takes, at random or by place, and the atoms that are substituted."""

from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..chebyshev.bounds import Bounds
from .counter_random import Stream, uniform
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Scope:
    """The sites that a disorder may act on, and those that share one fate."""

    grid: Grid
    groups: np.ndarray | None = None
    species: tuple[int, ...] | None = None  # None for all

    def keys(self, sites: np.ndarray) -> np.ndarray:
        """Equal for sites that go together."""
        return self.grid.leaders(sites, self.groups)

    def allows(self, sites: np.ndarray) -> np.ndarray | bool:
        if self.species is None:
            return True
        cell = self.grid.cell
        return np.isin(cell.orbitals.species_of(sites % len(cell)), self.species)

    @property
    def orbitals(self) -> np.ndarray:
        """Those of the cell that it allows."""
        numbers = np.arange(len(self.grid.cell))
        return numbers[np.broadcast_to(self.allows(numbers), len(numbers))]


class Choice(Protocol):
    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """Whether each is chosen."""

    @property
    def share(self) -> float:
        """Of all sites, on average."""


@dataclass(frozen=True)
class AtRandom:
    """Each group is chosen with probability `concentration`."""

    scope: Scope
    concentration: float
    stream: Stream
    seed: int

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        drawn = uniform(self.stream, self.seed, self.scope.keys(sites)) < self.concentration
        return drawn & self.scope.allows(sites)

    @property
    def share(self) -> float:
        return self.concentration * len(self.scope.orbitals) / len(self.scope.grid.cell)


@dataclass(frozen=True)
class Placed:
    scope: Scope
    keys: np.ndarray

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        return np.isin(self.scope.keys(sites), self.keys)

    @property
    def share(self) -> float:
        return len(self.keys) / self.scope.grid.size


def nearest_sites(scope: Scope, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The site nearest to each point, and its distance. Points with no z lie at any height."""
    grid, orbitals, axes = scope.grid, scope.orbitals, points.shape[1]
    cell, counts = grid.cell, np.array(grid.cells)
    tree = cKDTree(cell.positions[orbitals, :axes])
    low, high = cell.survey.lowest, cell.survey.highest
    heights = np.full((len(points), 3 - axes), cell.positions[:, 2].mean())
    last = np.floor(np.hstack([points, heights]) @ np.linalg.inv(cell.vectors) - low) + 1
    spans = np.where(grid.periodic | (counts > 1), np.ceil(high - low) + 3, 1).astype(int)
    sites, distances = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    for back in product(*map(range, spans)):
        cells = np.where(grid.periodic, last - back, np.clip(last - back, 0, counts - 1))
        apart, found = tree.query(points - (cells @ cell.vectors)[:, :axes])
        nearer = apart < distances - 1e-9
        numbers = grid.join((cells % counts).astype(np.int64).T, orbitals[found])
        sites[nearer], distances[nearer] = numbers[nearer], apart[nearer]
    return sites, distances


@dataclass(frozen=True)
class Substitution:
    chosen: Choice
    species: int
    shift: float  # of its on-site energies, beyond its element's


@dataclass(frozen=True, eq=False)
class Substitutions:
    """Atoms of other elements, of which a later one replaces an earlier. It is their potential."""

    grid: Grid
    symbols: tuple[str, ...]  # the cell's elements, and then the new ones
    entries: tuple[Substitution, ...]

    @property
    def _energies(self) -> np.ndarray:
        law = self.grid.cell.law
        return law.energies(self.symbols) if law else np.zeros(len(self.symbols))

    def _hosts(self, sites: np.ndarray) -> np.ndarray:
        return self.grid.cell.orbitals.species_of(sites % len(self.grid.cell))

    def species(self, sites: np.ndarray) -> np.ndarray:
        species = self._hosts(sites)
        for entry in self.entries:
            species[entry.chosen(sites)] = entry.species
        return species

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        energies, changes = self._energies, np.zeros(len(sites))
        for entry in self.entries:
            chosen = entry.chosen(sites)
            hosts = self._hosts(sites[chosen])
            changes[chosen] = energies[entry.species] + entry.shift - energies[hosts]
        return changes

    @property
    def extent(self) -> Bounds:
        energies, hosts = self._energies, len(self.grid.cell.orbitals.symbols)
        changes = [energies[one.species] + one.shift - energies[:hosts] for one in self.entries]
        return Bounds(float(np.min(changes, initial=0)), float(np.max(changes, initial=0)))
