"""Colour a sample's sites so that sites of one colour lie far apart ("probing" a trace).

A random vector's noise in Tr f(H) comes from the elements f(H)_ij between its own sites, and these
fall with distance. So one vector on the sites of each colour has far less noise than the same
number of vectors on all sites.
"""

from dataclasses import dataclass, replace
from operator import itemgetter

import numpy as np

from .counter_random import Stream, spread_indices, uniform
from .grid import Grid
from .sample import Sample

_TEST_SITES = 24  # a colouring is scored on the surroundings of this many sites
_MOST_NEIGHBOURS = 2000  # around each test site
_CANDIDATES = 256
_SAME_PLACE = 0.3  # angstrom


@dataclass(frozen=True)
class Colouring:
    """colour = strides . (four integer coordinates of a site) mod colours.

    The coordinates are the site's three cell indices and its orbital. That serves badly in a large
    cell. With a `cube_side`, they are instead the indices of the small cube that holds the site,
    and its place among the orbitals of its atom.
    """

    colours: int
    strides: np.ndarray
    cube_side: float = 0.0  # angstrom
    orbitals_per_atom: int = 1

    def coordinates(self, grid: Grid, sites: np.ndarray) -> np.ndarray:
        """The four integer coordinates of each site, (4, sites)."""
        cells, orbitals = grid.split(sites)
        if self.cube_side:
            cells = np.floor(grid.positions(sites).T / self.cube_side).astype(np.int64)
            orbitals = orbitals % self.orbitals_per_atom
        return np.vstack([cells, orbitals])

    def of(self, grid: Grid, sites: np.ndarray) -> np.ndarray:
        """The colour of each site, from 0 to `colours` - 1."""
        return self.strides @ self.coordinates(grid, sites) % self.colours


def best_colouring(sample: Sample, colours: int) -> Colouring:
    """The colouring, among a fixed set of candidates, in which the fewest near sites match."""
    grid = sample.grid
    if colours >= grid.size:  # each site gets its own number as its colour
        return Colouring(colours, grid.join(np.eye(3, 4, dtype=int), np.eye(4, dtype=int)[3]))
    most = min(8 * colours, _MOST_NEIGHBOURS)
    centres = spread_indices(grid.size, _TEST_SITES)
    found = [neighbours(sample, centre, most) for centre in centres]
    near, distances = map(np.concatenate, zip(*found, strict=True))
    counts = [len(sites) for sites, _ in found]
    # In a sheet |f(H)_ij|^2 falls at least as 1 / r^4, which is 1 / n^2 for the n-th neighbour.
    weights = np.concatenate([1 / np.arange(1, count + 1) ** 2 for count in counts])
    cube_side = distances[distances > _SAME_PLACE].min(initial=10.0) / np.sqrt(2)
    orbitals_per_atom = 1 + max(int(np.sum(lengths <= _SAME_PLACE)) for _, lengths in found)
    strides = (colours * uniform(Stream.COLOURS, 0, np.arange(4 * _CANDIDATES))).astype(np.int64)
    strides = strides.reshape(-1, 4)

    def best_of(form: Colouring) -> tuple[float, Colouring]:
        steps = form.coordinates(grid, near) - form.coordinates(grid, np.repeat(centres, counts))
        clashes = [weights[each @ steps % colours == 0].sum() for each in strides]
        return min(clashes), replace(form, strides=strides[np.argmin(clashes)])

    by_cube = Colouring(colours, strides[0], cube_side, orbitals_per_atom)
    return min(best_of(Colouring(colours, strides[0])), best_of(by_cube), key=itemgetter(0))[1]


def neighbours(sample: Sample, centre: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to `most` sites that bonds lead to from `centre`, nearest first, and their distances."""
    sites, offsets, newest = np.array([centre]), np.zeros((1, 3)), 0
    while newest < len(sites) <= most:
        kinds, reached = sample.bonds(sites[newest:])
        rows, slots = np.nonzero(kinds >= 0)
        new, first = np.unique(reached[rows, slots], return_index=True)
        first = first[~np.isin(new, sites)]
        rows, slots = rows[first], slots[first]
        further = offsets[newest + rows] + sample.hoppings_and_vectors(kinds[rows, slots])[1]
        newest = len(sites)
        sites, offsets = np.append(sites, reached[rows, slots]), np.vstack([offsets, further])
    distances = np.linalg.norm(offsets[1:], axis=1)
    order = np.argsort(distances, kind="stable")[:most]
    return sites[1:][order], distances[order]
