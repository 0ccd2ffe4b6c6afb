"""What LAMMPS dump and data files share. Lengths are in angstrom.

These formats are not read through ASE, which takes their type numbers for atomic numbers, cannot
guess an atom style, and names no line in its errors.
"""

from typing import NamedTuple

import numpy as np

from .frames import Frame
from .lammps_elements import Species, identify_elements
from .text import Lines

_FLAT_BOX = 1.001  # angstrom: a two-dimensional run has a box from -0.5 to 0.5


class Atom(NamedTuple):
    """One row of a LAMMPS file: the atom's id, species, position and image flags."""

    number: int
    species: Species
    position: list[float]
    image: list[float]


def sorted_frame(lines: Lines, atoms: list[Atom], vectors: np.ndarray, repeats: list) -> Frame:
    """The frame with its atoms in the order of their ids, which a parallel run shuffles."""
    ids, species, positions, images = zip(*sorted(atoms, key=lambda a: a.number), strict=True)
    known, remarks = identify_elements(dict.fromkeys(species))
    types, elements = [one.kind for one in species], [known[one] for one in species]
    labels = np.array(ids)
    if len(repeated := labels[1:][np.diff(labels) == 0]):
        raise lines.error(f"atom id {repeated[0]} occurs twice above. Give each atom its own id.")
    periodic = (*repeats[:2], repeats[2] and abs(vectors[2, 2]) > _FLAT_BOX)
    places, flags = np.array(positions), np.rint(images)
    return Frame(places, vectors, periodic, labels, types, elements, remarks, images=flags)


def triclinic_vectors(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    """The cell vectors, (3, 3), of a box with these side lengths and tilt factors."""
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
