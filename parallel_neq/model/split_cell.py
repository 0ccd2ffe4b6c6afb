"""A large cell whose arrays are split among the ranks, and the way back to a whole one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .cell import Bonds, Cell, Region
from .hopping import HoppingLaw
from .local_rows import index_type
from .neighbours import MOST_CELL_BONDS
from .orbitals import Orbitals
from .parts import Parts, made
from .split_table import SplitColumn, SplitTable, table_of

_BOND_TYPES = {"source": np.int64, "target": np.int64, "shift": np.int64, "hopping": complex}


def cell_of_regions(
    regions: Parts[Region],
    atoms: SplitTable,
    vectors: np.ndarray,
    symbols: tuple[str, ...],
    law: HoppingLaw,
) -> Cell:
    """The cell whose bonds are those of the `regions`. Collective.

    Its arrays are columns of two tables, one by orbital and one by bond, in the order that a whole
    cell has. `atoms` has each orbital's position, and its species as an index into `symbols`.
    """

    def send(number: int) -> tuple[np.ndarray, np.ndarray]:
        cell, sites, *_ = regions[number]
        source, target, shift, hopping = cell.bonds.arrays
        rows = table_of(hopping=hopping, source=sites[source], target=sites[target], shift=shift)
        return rows, np.searchsorted(atoms.starts, rows["source"], "right") - 1

    def join(_: int, rows: np.ndarray) -> np.ndarray:
        # An atom's bonds all come from one region, which has sorted them.
        return rows.take(np.argsort(rows["source"], kind="stable"))

    def counts(number: int) -> np.ndarray:
        start, stop = atoms.starts[number : number + 2]
        return np.bincount(bonds.parts[number]["source"] - start, minlength=stop - start)

    def orbitals(number: int) -> np.ndarray:
        own, each, slots = atoms.parts[number], counts(number)[:, None], np.arange(width)
        table = np.where(slots < each, bonds.starts[number] + each.cumsum(0) - each + slots, -1)
        return table_of(
            positions=own["position"],
            onsite=law.energies(symbols)[own["species"]],
            bond_table=table.astype(index_type(len(bonds))),
            species=own["species"].astype(np.uint16),
        )

    bonds = SplitTable(regions.regroup(atoms.parts.count, send, join))
    width = max(bonds.parts.by_number(lambda number: counts(number).max(initial=1)))
    table = SplitTable(made(regions.ranks, atoms.parts.count, orbitals))
    columns: dict[str, Any] = {name: SplitColumn(table, name) for name in table.dtype.names}
    by_bond: list[Any] = [SplitColumn(bonds, *column) for column in _BOND_TYPES.items()]
    return Cell(
        vectors,
        columns["positions"],
        columns["onsite"],
        Bonds(*by_bond),
        orbitals=Orbitals(symbols, columns["species"] if symbols[1:] else None),
        law=law,
        split=(regions, SplitColumn(table, "bond_table", np.int64)),
    )


def whole_cell(cell: Cell) -> Cell:
    """The cell with all of its arrays on the first rank, which alone calls this."""
    if not cell.is_split:
        return cell
    if len(cell.bonds) > MOST_CELL_BONDS:
        raise InputError(
            f"The cell has {len(cell.bonds):,} bonds, and the limit is {MOST_CELL_BONDS:,} where "
            "one rank must hold them all. Lower hopping.cutoff_angstrom."
        )

    def whole(array: Any) -> Any:
        return array.whole() if isinstance(array, SplitColumn) else array

    return replace(
        cell,
        positions=whole(cell.positions),
        onsite=whole(cell.onsite),
        bonds=Bonds(*map(whole, cell.bonds.arrays)),
        orbitals=replace(cell.orbitals, species=whole(cell.orbitals.species)),
        atoms_kept=whole(cell.atoms_kept),
        split=None,
    )
