"""Which atom each Wannier function belongs to, and which two are one orbital's spins."""

from dataclasses import replace

import numpy as np

from ...model.cell import Cell
from ...model.orbitals import (
    SPIN_ORDERS,
    Orbitals,
    group_table,
    groups_by_distance,
    spin_up_partners,
)
from ...notes import SECOND_RELEASE, note
from .elements import element_named
from .wannier_geometry import NEAR_CELLS
from .wannier_spin import order_by_hoppings
from .win import WinFile

_ONE_ATOM = 0.5  # angstrom between centres, where no atoms are given
_EQUALLY_NEAR = 0.05  # angstrom: a function in the middle of a bond goes to the first of its atoms


def with_orbitals(cell: Cell, win: WinFile, seed: str, spin_order: str | None) -> Cell:
    """The cell with its functions assigned to atoms, and paired into spins if it has spinors.

    With a `spin_order` from the input, pairing the spins is left to the caller.
    """
    orbitals = Orbitals(
        atoms=groups_by_distance(cell.positions, cell.vectors, cell.repeats, _ONE_ATOM)
    )
    if atoms := win.atoms(cell.vectors):
        orbitals = _on_atoms(cell, atoms)
    if spin_order:
        _check_stated_order(cell, seed, spin_order)
    if spin_order or not win.flag("spinors"):
        return replace(cell, orbitals=orbitals)
    if len(cell) % 2:
        note(
            f"{seed}.win has spinors, but the model has an odd number of functions, so they do "
            "not pair into spin up and down. Disorder acts on each alone, and so breaks the "
            "symmetry between the spins. Check that the .win belongs to this model."
        )
        return replace(cell, orbitals=orbitals)

    def paired(order: str) -> Cell:
        return replace(cell, orbitals=orbitals.with_spin(order, cell.fractions, cell.repeats))

    def mismatch(order: str) -> float:
        """The partners' largest distance in angstrom plus their largest splitting in eV."""
        splitting = np.abs(cell.onsite - cell.onsite[spin_up_partners(order, len(cell))]).max()
        return round(paired(order).spin_partner_distance + splitting, 2)

    nearest = min(SPIN_ORDERS, key=mismatch)
    together = [order for order in SPIN_ORDERS if paired(order).spin_partner_distance < _ONE_ATOM]
    # Exchange splits the energies of two spins, so centres and hoppings are the better evidence.
    clear = together[0] if len(together) == 1 else order_by_hoppings(cell.bonds, len(cell))
    order = clear or nearest
    in_doubt = mismatch(order) > min(_ONE_ATOM, max(map(mismatch, SPIN_ORDERS)) / 2 - 0.01)
    if len(cell) > 2 and in_doubt:
        note(
            f'The spins of {seed} are taken as "{order}", but the model does not show their order '
            'clearly. If that is wrong, set sample.spinors to "interleaved" (up, down, up, down) '
            'or "blocked" (all up, then all down).',
            corrects=SECOND_RELEASE if order != nearest else 0,
        )
    return paired(order)


def _check_stated_order(cell: Cell, seed: str, stated: str) -> None:
    """Note it if the hoppings favour another order of spinors than the input states."""
    found = None if len(cell) % 2 else order_by_hoppings(cell.bonds, len(cell))
    if found and found != stated:
        note(
            f'sample.spinors = "{stated}" is used, but the hoppings of {seed} fit "{found}" '
            "better. Check the order."
        )


def _on_atoms(cell: Cell, atoms: list[tuple[str, np.ndarray]]) -> Orbitals:
    """Give each function to the nearest of `atoms`, which are labels with positions in angstrom."""
    places = np.array([place for _, place in atoms]) @ np.linalg.inv(cell.vectors)
    nearest, images = [], []
    for centre in cell.fractions:
        candidates = places[:, None] + np.rint(centre - places)[:, None] + NEAR_CELLS
        distances = np.linalg.norm((candidates - centre) @ cell.vectors, axis=2)
        atom, image = np.argwhere(distances < distances.min() + _EQUALLY_NEAR)[0]
        nearest.append(atom)
        images.append(candidates[atom, image])
    groups = group_table(np.array(nearest), np.array(images), cell.repeats)
    elements = [element_named(atoms[atom][0]).capitalize() for atom in nearest]
    return Orbitals(atoms=groups if len(set(nearest)) < len(cell) else None).with_elements(elements)
