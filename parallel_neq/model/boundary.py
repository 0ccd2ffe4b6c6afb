"""Check the periodic axes of a structure against its atoms.

Many files give a box whether or not the structure is periodic. If the box is only drawn tightly
around the atoms, repeating it brings atoms of opposite faces closer together than any bond does.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from .atoms import Structure, bonds_within
from .cell import complete_vectors

# A distance over the sum of two covalent radii. N2's triple bond, among the shortest, has 0.77.
_IMPOSSIBLE, _UNUSUAL = 0.75, 0.85
# A model may have any scale, so a pair must also be well below every distance inside the box.
_SHORTER_THAN_INSIDE = 0.9
_TOUCHING = 0.3  # angstrom between the outermost atoms and their images, across the face


@dataclass(frozen=True)
class Contact:
    """The closest pair of atoms across one face of the box, if it is suspiciously close."""

    axis: int  # 0, 1 or 2
    labels: tuple[int, int]
    length: float  # angstrom
    is_impossible: bool  # as a chemical bond, rather than only unusual

    def __str__(self) -> str:
        return (
            f"atoms {self.labels[0]} and {self.labels[1]} would be {self.length:.2f} angstrom "
            f"apart across the boundary along cell vector {self.axis + 1}"
        )


def close_contacts(structure: Structure) -> list[Contact]:
    """One contact for each periodic axis along which the box seems too tight to be a period."""
    vectors = complete_vectors(structure.vectors, structure.name)
    inverse = np.linalg.inv(vectors)
    fractions, widths = structure.positions @ inverse, 1 / np.linalg.norm(inverse, axis=0)
    margins = (1 - np.ptp(fractions, axis=0)) * widths
    radii = _covalent_radii(structure)
    reach = 2 * _UNUSUAL * radii.max()
    # Atoms that spread beyond their box are unwrapped, and a tight box would have held them.
    suspect = np.logical_and(structure.repeats, (margins > -_TOUCHING) & (margins < reach))
    suspect &= widths > reach / 10  # a box that thin is refused when the bonds are sought
    depths = np.minimum(fractions - fractions.min(axis=0), fractions.max(axis=0) - fractions)
    outer = np.flatnonzero(((depths * widths < reach + _TOUCHING) & suspect).any(axis=1))
    if not len(outer) or len(fractions) < 2:
        return []

    positions = structure.positions[outer]
    bonds = bonds_within(positions, vectors, suspect.tolist(), reach)
    source, target, crossed = outer[bonds.source], outer[bonds.target], bonds.shift != 0
    lengths = np.linalg.norm(bonds.vectors(positions, vectors), axis=1)
    ratios = lengths / (radii[source] + radii[target])
    close = crossed.any(axis=1) & (ratios < _UNUSUAL)
    if close.any():
        inside = cKDTree(structure.positions).query(structure.positions, 2)[0][:, 1].min()
        close &= lengths < _SHORTER_THAN_INSIDE * inside

    contacts = []
    for axis in np.argsort(margins):  # a pair across two faces is blamed on the tighter one
        if len(pairs := np.flatnonzero(close & crossed[:, axis])):
            pair = pairs[ratios[pairs].argmin()]
            labels = structure.labels[source[pair]], structure.labels[target[pair]]
            if (is_impossible := bool(ratios[pair] < _IMPOSSIBLE)) or margins[axis] < _TOUCHING:
                contacts.append(Contact(int(axis), labels, lengths[pair], is_impossible))
            close &= ~crossed[:, axis]
    return contacts


def _covalent_radii(structure: Structure) -> np.ndarray:
    """Each atom's covalent radius in angstrom. A name that is no element gets a tiny one."""
    from ase.data import atomic_numbers, covalent_radii

    orbitals = structure.orbitals
    radii = [covalent_radii[atomic_numbers.get(symbol, 0)] for symbol in orbitals.symbols]
    return np.array(radii)[orbitals.species_of(np.arange(len(structure.positions)))]
