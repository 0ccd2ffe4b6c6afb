"""What an input adds to a model with orbitals of its own: elements, spins and the Zeeman term."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..model.cell import Cell
from ..model.magnetic import with_zeeman_term
from ..model.orbitals import symbol
from ..notes import SECOND_RELEASE, note
from . import schema


def complete_model(cell: Cell, config: schema.Input) -> Cell:
    """Apply the input's [sample] keys to a model that came with its own hoppings."""
    sample, hopping = config.sample, config.hopping
    if given := hopping.given("onsite_eV", "pair_strength_eV"):
        raise InputError(f"hopping.{given[0]} does not apply to a model that has its own.")
    if hopping != schema.HoppingKeys():
        note("[hopping] is not used, since the model has hoppings of its own.")
    if cell.band_error:
        note(
            f"The orbitals are made orthogonal, which moves the bands by up to "
            f"{cell.band_error:.1e} eV. Each keeps its centre."
        )
    if sample.threshold_eV:
        cell = _without_weak_bonds(cell, sample.threshold_eV)
    if sample.spinors:
        cell = _with_spin(cell, sample.spinors)
    elif cell.one_spin_evidence and config.electrons.spin_degeneracy is None:
        cell = _as_one_channel(cell)
    if sample.atoms:
        cell = _with_elements(cell, list(map(symbol, sample.atoms)))
    elif sample.hamiltonian and not cell.elements:
        note(
            f"{sample.hamiltonian} names no elements. To pick atoms by their element, name them "
            "in sample.atoms, or give the run's .fdf in sample.hamiltonian."
        )
    if cell.orbitals.spins is None:
        if sample.zeeman_field_T:
            raise InputError(
                "sample.zeeman_field_T needs a model with both spins among its orbitals. If this "
                "is one, give their order in sample.spinors."
            )
        shared = cell.orbitals.atoms is not None
        if shared and config.electrons.spin_degeneracy == 1 and config.disorder:
            note("If the model has both spins, give sample.spinors, so that disorder pairs them.")
    elif sample.zeeman_field_T:
        cell = with_zeeman_term(cell, sample.g_factor * np.array(sample.zeeman_field_T))
    elif sample.magnetic_field_T:
        note("sample.magnetic_field_T does not act on the spins. sample.zeeman_field_T does.")
    return cell


def _without_weak_bonds(cell: Cell, threshold: float) -> Cell:
    if not len(bonds := cell.bonds[cell.bonds.strength >= threshold]):
        raise InputError(f"sample.threshold_eV = {threshold:g} leaves no bonds. Lower it.")
    return replace(cell, bonds=bonds)


def _as_one_channel(cell: Cell) -> Cell:
    """The cell with one electron for each orbital, as one spin channel of a magnet has."""
    note(
        f"{cell.one_spin_evidence}, so this is taken as one spin channel and counts once. Add the "
        "other's results, or set electrons.spin_degeneracy = 2 if the model holds both spins.",
        corrects=SECOND_RELEASE,
    )
    return replace(cell, spin_degeneracy=1)


def _with_spin(cell: Cell, order: str) -> Cell:
    """The cell with its orbitals paired into spins, in the `order` of `sample.spinors`."""
    if cell.orbitals.spins is not None:
        raise InputError("sample.spinors: this model knows its spins. Leave it out.")
    if len(cell) % 2:
        raise InputError(f"sample.spinors: the model has {len(cell)} orbitals, which do not pair.")
    orbitals = cell.orbitals.with_spin(order, cell.fractions, cell.repeats)
    paired = replace(cell, orbitals=orbitals, spin_degeneracy=1)
    if (apart := paired.spin_partner_distance) > 1:
        note(
            f'With sample.spinors = "{order}", two spins lie {apart:.2g} angstrom apart. Is it so?'
        )
    return paired


def _with_elements(cell: Cell, symbols: list[str]) -> Cell:
    """The cell with the elements of `sample.atoms`, which names one for each atom."""
    atoms, firsts = cell.orbitals.atoms, cell.orbitals.first_of_each_atom(len(cell))
    if len(symbols) != len(firsts):
        raise InputError(
            f"sample.atoms names {len(symbols):,} atoms, but the orbitals of the model lie on "
            f"{len(firsts):,}. Name each once, in the order of their first orbitals."
        )
    which = firsts if atoms is None else np.searchsorted(firsts, atoms[:, 0])
    return replace(cell, orbitals=cell.orbitals.with_elements(np.array(symbols)[which]))
