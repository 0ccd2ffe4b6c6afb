"""Vacancies and substituted atoms: which sites they take, at random or at given places."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Protocol

import numpy as np
from scipy.spatial import cKDTree

from ..chebyshev import Bounds
from .cell import Region
from .counter_random import Stream, uniform
from .grid import Grid


@dataclass(frozen=True, eq=False)
class EligibleSites:
    """The sites that one kind of disorder may act on, and the groups that it treats as one.

    A group is the two spins of an orbital, or all the orbitals of an atom.
    """

    grid: Grid
    groups: np.ndarray | None = None  # a table as in `Orbitals`; None if each site is alone
    species: tuple[int, ...] | None = None  # the eligible elements; None for all

    def keys(self, sites: np.ndarray) -> np.ndarray:
        """A number for each site, which is the same for all the sites of a group."""
        return self.grid.first_in_group(sites, self.groups)

    def allows(self, sites: np.ndarray) -> np.ndarray | bool:
        """Whether each site is of an eligible element."""
        if self.species is None:
            return True
        cell = self.grid.cell
        return np.isin(cell.orbitals.species_of(sites % len(cell)), self.species)

    @property
    def share(self) -> float:
        """The fraction of the cell's orbitals that is eligible."""
        counts = self.grid.cell.summary.orbitals
        return sum(counts[one] for one in set(self.species or counts)) / len(self.grid.cell)


class SiteChoice(Protocol):
    """The set of sites that one kind of defect takes."""

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        """Whether each of the sites is chosen."""

    @property
    def share(self) -> float:
        """The expected fraction of all sites that is chosen."""


@dataclass(frozen=True)
class RandomSites:
    """A choice of each eligible group of sites with probability `concentration`."""

    scope: EligibleSites
    concentration: float
    stream: Stream
    seed: int

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        drawn = uniform(self.stream, self.seed, self.scope.keys(sites)) < self.concentration
        return drawn & self.scope.allows(sites)

    @property
    def share(self) -> float:
        return self.concentration * self.scope.share


@dataclass(frozen=True)
class PlacedSites:
    """A choice of given groups of sites, listed by their `EligibleSites.keys`."""

    scope: EligibleSites
    keys: np.ndarray

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        return np.isin(self.scope.keys(sites), self.keys)

    @property
    def share(self) -> float:
        return len(self.keys) / self.scope.grid.size


def nearest_sites(scope: EligibleSites, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The eligible site nearest to each point, and its distance in angstrom.

    `points` is (points, 3), or (points, 2) to ignore the height.
    """
    grid, axes = scope.grid, points.shape[1]
    cell, counts = grid.cell, np.array(grid.cells)
    low, high = cell.summary.lowest, cell.summary.highest
    heights = np.full((len(points), 3 - axes), cell.summary.mean_z)
    last = np.floor(np.hstack([points, heights]) @ np.linalg.inv(cell.vectors) - low) + 1
    spans = np.where(grid.periodic | (counts > 1), np.ceil(high - low) + 3, 1).astype(int)
    # Orbitals may lie outside their own cell, so several cells can hold the nearest one.
    tried = [last - back for back in product(*map(range, spans))]
    cells = np.where(grid.periodic, tried, np.clip(tried, 0, counts - 1))
    search = partial(_nearest_in, scope.species, points - (cells @ cell.vectors)[..., :axes])
    sites, distances = np.zeros(len(points), np.int64), np.full(len(points), np.inf)
    for which, orbitals, apart in cell.regions.collect(search):
        nearer = apart < distances - 1e-9
        copies = (cells[which, np.arange(len(points))] % counts).astype(np.int64)
        sites[nearer], distances[nearer] = grid.join(copies.T, orbitals)[nearer], apart[nearer]
    return sites, distances


def _nearest_in(
    species: tuple[int, ...] | None, images: np.ndarray, region: Region
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each point: its image that is nearest to a region's orbital, that, and their distance.

    `images` is (images, points, axes), and only orbitals of these `species` count.
    """
    cell, own = region.cell, region.own
    own = own if species is None else own[np.isin(cell.orbitals.species_of(own), species)]
    tree, count = cKDTree(cell.positions[own, : images.shape[2]]), images.shape[1]
    (which, orbitals), distances = np.zeros((2, count), np.int64), np.full(count, np.inf)
    for number, points in enumerate(images):
        apart, found = tree.query(points)
        nearer = apart < distances - 1e-9
        which[nearer], distances[nearer] = number, apart[nearer]
        orbitals[nearer] = region.sites[own[found[nearer]]]
    return which, orbitals, distances


@dataclass(frozen=True)
class Substitution:
    """One element that replaces the atoms on the `chosen` sites."""

    chosen: SiteChoice
    species: int  # an index into `Substitutions.symbols`
    shift: float  # eV, added to the new element's on-site energy


@dataclass(frozen=True, eq=False)
class Substitutions:
    """All substituted atoms of a sample. Where two entries take a site, the later one wins.

    It is also a `DisorderPotential`: the change of the on-site energies in eV.
    """

    grid: Grid
    symbols: tuple[str, ...]  # the cell's elements, and then the new ones
    entries: tuple[Substitution, ...]

    @property
    def _energies(self) -> np.ndarray:
        """The on-site energy of each of `symbols`, in eV."""
        law = self.grid.cell.law
        return law.energies(self.symbols) if law else np.zeros(len(self.symbols))

    def _host_species(self, sites: np.ndarray) -> np.ndarray:
        return self.grid.cell.orbitals.species_of(sites % len(self.grid.cell))

    def species(self, sites: np.ndarray) -> np.ndarray:
        """The element on each site after the substitutions, as an index into `symbols`."""
        species = self._host_species(sites)
        for entry in self.entries:
            species[entry.chosen(sites)] = entry.species
        return species

    def __call__(self, sites: np.ndarray) -> np.ndarray:
        energies, changes = self._energies, np.zeros(len(sites))
        for entry in self.entries:
            chosen = entry.chosen(sites)
            hosts = self._host_species(sites[chosen])
            changes[chosen] = energies[entry.species] + entry.shift - energies[hosts]
        return changes

    @property
    def extent(self) -> Bounds:
        energies, hosts = self._energies, len(self.grid.cell.orbitals.symbols)
        changes = [energies[one.species] + one.shift - energies[:hosts] for one in self.entries]
        return Bounds(float(np.min(changes, initial=0)), float(np.max(changes, initial=0)))
