"""Which element an atom of a LAMMPS file is, from its mass, its element column and its label."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ...notes import SECOND_RELEASE, Note
from .elements import HEAVY_HYDROGEN, element_named

_DEFAULT_NAME = "C"  # what LAMMPS writes for every type, unless `dump_modify element` is given


class Species(NamedTuple):
    """All that a file says about what one atom is."""

    kind: str  # its type
    mass: float | None = None  # in atomic mass units
    name: str = ""  # from an element column
    label: str = ""  # a type label or a comment, often a force field's own name such as CA
    in_dump: bool = False


def identify_elements(found: Collection[Species]) -> tuple[dict[Species, str], dict[str, Note]]:
    """The element of each species, empty if unknown; and by type, a note where clues disagree.

    An element column that someone has filled in beats the mass, and the mass beats a label.
    """
    masses_are_real = any(one.mass != 1 for one in found)  # else all are mere placeholders
    unfilled = all(one.name == _DEFAULT_NAME for one in found)
    elements, remarks = {}, {}
    for one in found:
        word = one.name or one.label or one.kind
        named, by_mass = element_named(word), ""
        if masses_are_real and one.mass is not None:
            by_mass = _element_of_mass(one.mass)
        elements[one] = by_mass or named
        if not _is_element(named):
            continue
        if not by_mass:
            if unfilled and len(found) > 1:
                remarks[min(other.kind for other in found)] = Note(
                    "every type is called C, as LAMMPS does by default, and is taken as carbon."
                )
        elif named == by_mass or {named, by_mass} == {"H", HEAVY_HYDROGEN}:
            elements[one] = named if one.name else by_mass
        elif not _is_element(by_mass) or (one.name and not unfilled):
            elements[one] = named
            remarks[one.kind] = Note(
                f"type {one.kind} is taken as {named} by its name, though its mass is {one.mass:g}."
            )
        else:
            remarks[one.kind] = Note(
                f"type {one.kind} is called {word}, but is taken as {by_mass} by its mass of "
                f"{one.mass:g}.",
                SECOND_RELEASE if one.in_dump else 0,
            )
    return elements, remarks


def _is_element(word: str) -> bool:
    from ase.data import chemical_symbols

    return word in chemical_symbols or word == HEAVY_HYDROGEN


def _element_of_mass(mass: float) -> str:
    """The element with this mass in atomic mass units, or "Of mass ..." if there is none.

    The isotopes of hydrogen and carbon count too. An unknown mass is not left empty, since it would
    then be taken as carbon.
    """
    from ase.data import atomic_masses, chemical_symbols

    if 11.9 < mass < 13.1 or abs(mass - 14.003) < 1e-3:
        return "C"
    if min(abs(mass - 2.014), abs(mass - 3.016)) < 0.02:
        return HEAVY_HYDROGEN
    nearest = int(np.argmin(np.abs(atomic_masses[1:] - mass))) + 1
    is_close = abs(atomic_masses[nearest] - mass) < 0.3
    return chemical_symbols[nearest] if is_close else f"Of mass {mass:g}"
