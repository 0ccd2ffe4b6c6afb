"""What LAMMPS dump and data files share. Lengths are in angstrom.

ASE takes their type numbers for atomic numbers, cannot guess an atom style, and names no line in
its errors, so they have readers of their own.
"""

from typing import NamedTuple

import numpy as np

from .frames import Frame
from .lammps_elements import Species, elements_of
from .text import Lines

_FLAT_BOX = 1.001  # angstrom: a two-dimensional run has a box from -0.5 to 0.5


class Atom(NamedTuple):
    number: int
    species: Species
    position: list[float]
    image: list[float]


def sorted_frame(lines: Lines, atoms: list[Atom], vectors: np.ndarray, repeats: list) -> Frame:
    """Atoms in the order of their ids, which a parallel run shuffles."""
    ids, species, positions, images = zip(*sorted(atoms, key=lambda a: a.number), strict=True)
    known, remarks = elements_of(dict.fromkeys(species))
    types, elements = [one.kind for one in species], [known[one] for one in species]
    labels = np.array(ids)
    if len(repeated := labels[1:][np.diff(labels) == 0]):
        raise lines.error(f"atom id {repeated[0]} occurs twice above.")
    repeats = [*repeats[:2], repeats[2] and abs(vectors[2, 2]) > _FLAT_BOX]
    return Frame(
        np.array(positions),
        vectors,
        repeats,
        types,
        elements,
        labels,
        np.rint(images),
        remarks=remarks,
    )


def tilted(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
