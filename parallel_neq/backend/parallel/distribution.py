"""Give each rank the sample that the root has built, or what its domain needs of that.

A small sample is copied whole. Of a large cell, or a long list of on-site energies, each rank keeps
only the rows that it will look up. Those come from tables that are split among all ranks. A large
structure file is read into such tables, and other long arrays are dealt into them by the root.
"""

from copy import deepcopy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...model.disorder import ListedPotential, Puddles
from ...model.grid import Grid
from ...model.ranks import Ranks
from ...model.sample import Sample
from ...model.split_table import SplitColumn, SplitTable, split_table, table_of
from .domain import Boxes, Domain, Partition, best_boxes, bins_at
from .layout import Layout
from .world import World

MOST_COPIED_ENERGIES = 1_000_000


class _SplitSample(NamedTuple):
    """A sample whose long arrays are columns of split tables, and those tables by their rows."""

    sample: Sample
    by_orbital: list[SplitTable]  # the first has the positions; none if the cell is copied
    by_site: list[SplitTable]


def splits_cell(grid: Grid, domains: int) -> bool:
    """Whether the ranks keep rows of the cell, in place of a copy each."""
    is_cut = grid.cell.is_large and np.any(best_boxes(grid, domains) > grid.cells)
    return grid.cell.is_split or bool(is_cut)


def distribute_sample(
    world: World, layout: Layout, built: Sample | None
) -> tuple[Sample, Partition]:
    """Give each rank the sample, or its part of it, and its group's partition. Collective.

    `built` is the sample on the root, which goes on using it, and None on the other ranks.
    """
    ranks, group = world.ranks, layout.ranks_of(layout.group_of(world.rank))
    split = ranks.broadcast(world.at_root(lambda: built and _split(built, layout, ranks)))
    sample, by_orbital, by_site = split
    if by_orbital:
        _keep_cell_rows(sample, by_orbital, _own_orbitals(sample.grid, by_orbital[0], layout))
    partition = Partition(sample.grid, len(group), next(iter(by_orbital), None))
    for table in by_site:
        table.keep(np.sort(Domain(partition, group.index(world.rank), 1).sites()))
    return built or sample, partition


def _split(sample: Sample, layout: Layout, ranks: Ranks) -> _SplitSample:
    """On the root: a copy of the sample to send, with columns in place of its long arrays.

    `deepcopy` takes a dictionary from id(object) to what it should use as that object's copy.
    Through it, a column replaces each long array, wherever the sample refers to that.
    """
    grid, cell, crystal = sample.grid, sample.grid.cell, sample.crystal
    replacements: dict[int, Any] = {}

    def tables_of(arrays: dict[str, Any]) -> list[SplitTable]:
        """The tables that have these arrays. One is made for those that are still whole."""
        if whole := {name: a for name, a in arrays.items() if isinstance(a, np.ndarray)}:
            table = split_table(ranks, table_of(**whole))
            replacements.update({id(a): SplitColumn(table, name) for name, a in whole.items()})
        columns = (replacements.get(id(array), array) for array in arrays.values())
        return list(dict.fromkeys(column.table for column in columns))

    def numbered(arrays: list[Any]) -> dict[str, Any]:
        return {str(number): array for number, array in enumerate(arrays)}

    lists = [part.values for part in sample.potentials if isinstance(part, ListedPotential)]
    by_orbital = []
    if splits_cell(grid, layout.domains):
        if crystal:  # these are cached while all rows are here
            _ = cell.orbitals.most_in_an_atom, cell.orbitals.atom_count
        arrays = [values for values in lists if len(values) == len(cell)]
        arrays += [crystal.layers] if crystal and crystal.layers is not None else []
        lists = [values for values in lists if len(values) != len(cell)]
        for one in _cells(sample):
            _ = one.summary
            arrays += [one.positions, one.onsite, one.bond_table, *one.orbitals.arrays]
            tables_of(numbered(one.bonds.arrays))
            unused = one.atoms_kept, *map(vars(one).get, ("fractions", "bond_vectors"))
            replacements |= dict.fromkeys(map(id, unused))
        others = {id(array): array for array in arrays if array is not cell.positions}
        by_orbital = tables_of({"positions": cell.positions} | numbered([*others.values()]))
    is_shared = layout.ranks > 1
    by_site = tables_of(numbered([v for v in lists if is_shared and _is_long(v, grid)]))
    for puddles in sample.potentials:
        if isinstance(puddles, Puddles):  # a puddle acts beyond its domain, so keep all centres
            replacements[id(puddles.centres)] = puddles.centres
    is_changed = by_orbital or by_site
    return _SplitSample(
        deepcopy(sample, replacements) if is_changed else sample, by_orbital, by_site
    )


def _cells(sample: Sample) -> list[Any]:
    """The sample's cell, and that of its crystal's translations. Their arrays may be columns."""
    return [sample.grid.cell, *filter(None, [sample.crystal and sample.crystal.translations])]


def _is_long(values: np.ndarray, grid: Grid) -> bool:
    """Whether a list has an on-site energy for every site, and is too long to copy."""
    return len(values) == grid.size and len(values) > MOST_COPIED_ENERGIES


def _own_orbitals(grid: Grid, table: SplitTable, layout: Layout) -> np.ndarray:
    """The orbitals of the cell that this rank's domain has, in ascending order. Collective."""
    boxes_for = cache(lambda count: Boxes(grid, count))
    groups = map(layout.ranks_of, range(layout.groups))
    spans = [boxes_for(len(group)).spans(n) for group in groups for n in range(len(group))]
    cuts = boxes_for(layout.domains).cuts

    def send(number: int) -> tuple[np.ndarray, np.ndarray]:
        bins = bins_at(grid.cell, cuts, table.parts[number]["positions"])

        @cache
        def inside(axis: int, span: range) -> np.ndarray:
            return (bins[:, axis] - span.start % cuts[axis]) % cuts[axis] < len(span)

        rows = [np.flatnonzero(inside(0, x) & inside(1, y) & inside(2, z)) for x, y, z in spans]
        ranks = np.repeat(np.arange(len(rows)), list(map(len, rows)))
        return table.starts[number] + np.concatenate(rows), ranks

    return table.parts.regroup(layout.ranks, send, lambda _, rows: rows)[table.ranks.rank]


def _keep_cell_rows(sample: Sample, by_orbital: list[SplitTable], own: np.ndarray) -> None:
    """Keep the bonds of the `own` orbitals, and the orbitals at both of their ends. Collective."""
    orbitals = own
    for cell in _cells(sample):
        bonds = cell.bond_table.take(own)
        # The last bond is kept too, since -1 pads the tables of bonds.
        last = np.arange(max(len(cell.bonds) - 1, 0), len(cell.bonds))
        bonds = np.append(bonds[(bonds >= 0) & (bonds < len(cell.bonds) - 1)], last)
        cell.bonds.target.table.keep(bonds)
        orbitals = np.union1d(orbitals, cell.bonds.target.kept_values())
    for table in by_orbital:
        table.keep(orbitals)
