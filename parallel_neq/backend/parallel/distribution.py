"""Distribute a sample from the root, which has built it, to the other ranks.

A small sample is copied whole. Of a large cell, or a long list of on-site energies, each rank gets
only the rows of the arrays that it will look up.
"""

from copy import deepcopy
from functools import cache, partial
from typing import Any, cast

import numpy as np

from ...model.disorder import ListedPotential, Puddles
from ...model.grid import Grid
from ...model.local_rows import LocalRows, row_numbers
from ...model.sample import Sample
from .domain import Domain, Partition, best_boxes
from .layout import Layout
from .world import World

# Up to these sizes, every rank gets a whole copy.
MOST_COPIED_ORBITALS = 20_000  # about 6 MB
MOST_COPIED_ENERGIES = 1_000_000


def cuts_cell(grid: Grid, domains: int) -> bool:
    """Whether the cell is too large to copy, and a domain has only some of its orbitals."""
    large = len(grid.cell) > MOST_COPIED_ORBITALS
    return large and bool(np.any(best_boxes(grid, domains) > grid.cells))


def _long_lists(sample: Sample) -> list[np.ndarray]:
    """The sample's arrays with an on-site energy for every site that are too long to copy."""
    lists = [part.values for part in sample.potentials if isinstance(part, ListedPotential)]
    return [v for v in lists if len(v) == sample.grid.size and len(v) > MOST_COPIED_ENERGIES]


def distribute_sample(
    world: World, layout: Layout, whole: Sample | None
) -> tuple[Sample, Partition]:
    """Give each rank the sample, or its part of it, and its group's partition. Collective.

    `whole` is the sample on the root, which keeps all of it, and None on the other ranks.
    """
    domains = layout.ranks_of(layout.group_of(world.rank))
    in_parts = whole and (cuts_cell(whole.grid, layout.domains) or _long_lists(whole))
    if not world.any(bool(in_parts)):
        copy = world.large.bcast(whole) if world.size > 1 else None
        sample = cast(Sample, whole or copy)
        return sample, Partition(sample.grid, len(domains))
    if whole is None:
        return world.large.recv(source=0)
    partition_into = cache(partial(Partition, whole.grid))
    for rank in range(1, world.size):
        group = layout.ranks_of(layout.group_of(rank))
        world.large.send(_local_copy(whole, partition_into(len(group)), group.index(rank)), rank)
    return whole, partition_into(len(domains))


def _local_copy(sample: Sample, partition: Partition, index: int) -> tuple[Sample, Partition]:
    """A copy of the sample and the partition, with only the rows that domain `index` looks up.

    `deepcopy` takes a dictionary from id(object) to what it should use as that object's copy.
    Through it, a `LocalRows` replaces each long array, wherever the sample refers to that.
    """
    replacements: dict[int, Any] = {}
    if cuts_cell(sample.grid, partition.count):
        replacements = _cell_replacements(sample, partition, index)
    if lists := _long_lists(sample):
        chunks = [sites for _, sites in Domain(partition, index, 1).chunks()]
        sites = np.sort(np.concatenate([np.zeros(0, np.int64), *chunks]))
        replacements |= _local_rows(sites, lists)
    for puddles in sample.potentials:
        if isinstance(puddles, Puddles):  # a puddle acts beyond its domain, so keep all centres
            replacements[id(puddles.centres)] = puddles.centres
    return deepcopy((sample, partition), replacements)


def _cell_replacements(sample: Sample, partition: Partition, index: int) -> dict[int, Any]:
    """Replacements, by id, for the cell's arrays: the domain's orbitals, bonds and neighbours.

    Arrays that only the root needs are replaced by None.
    """
    cell, cuts = sample.grid.cell, partition.cuts
    along = [
        np.unique(np.array(s, int) % n) for s, n in zip(partition.spans(index), cuts, strict=True)
    ]
    bins = np.ravel_multi_index(np.ix_(*along), tuple(cuts)).ravel()
    places = partition.places_in(bins, partition.bin_sizes[bins])
    own = partition.binned_orbitals[places]
    lists = [part.values for part in sample.potentials if isinstance(part, ListedPotential)]
    by_orbital = [values for values in lists if len(values) == len(cell)]
    cells, orbitals, of_bonds = [cell], own, dict[int, Any]()
    if crystal := sample.crystal:
        cells += filter(None, [crystal.translations])
        by_orbital += [crystal.layers] if crystal.layers is not None else []
        _ = (
            cell.orbitals.most_in_an_atom,
            cell.orbitals.atom_count,
        )  # cached while all rows are here
    for one in cells:
        bonds = np.setdiff1d(one.bond_table[own], -1)
        orbitals = np.union1d(orbitals, one.bonds.target[np.append(bonds, -1)])
        by_orbital += [one.onsite, one.bond_table]
        of_bonds |= _local_rows(bonds, one.bonds.arrays)
        of_bonds |= dict.fromkeys(map(id, (one.atoms_kept, one.fractions, one.bond_vectors)))
    by_orbital += [cell.positions, *cell.orbitals.arrays]
    return of_bonds | {
        **_local_rows(orbitals, [*by_orbital, partition.orbital_bins, partition.place_in_bin]),
        **_local_rows(bins, [partition.bin_sizes, partition.bin_starts]),
        **_local_rows(places, [partition.binned_orbitals]),
    }


def _local_rows(rows: np.ndarray, equally_long: list[np.ndarray]) -> dict[int, LocalRows]:
    """For each of the arrays, by its id, a `LocalRows` with only these `rows`."""
    numbers = row_numbers(rows, len(equally_long[0]))
    return {id(array): LocalRows(array, numbers) for array in equally_long}
