"""What LAMMPS dump and data files share. Lengths are in angstrom.

These formats are not read through ASE, which takes their type numbers for atomic numbers, cannot
guess an atom style, and names no line in its errors.
"""

from itertools import chain
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ...model.parts import Parts, in_order
from .frames import Frame, Kind
from .lammps_elements import Species, identify_elements
from .text import Lines

_FLAT_BOX = 1.001  # angstrom: a two-dimensional run has a box from -0.5 to 0.5


class ListedAtoms(NamedTuple):
    """Some rows of a LAMMPS file, in the file's order."""

    atoms: np.ndarray  # `atom_rows`, whose labels are the ids
    species: list[Species]  # what the atoms' numbers of species stand for

    def lowest_ids(self) -> list[tuple[int, Species]]:
        """Each species, after the lowest id of its atoms."""
        lowest = np.full(len(self.species), np.iinfo(np.int64).max)
        np.minimum.at(lowest, self.atoms["species"], self.atoms["label"])
        return list(zip(lowest.tolist(), self.species, strict=True))


def sorted_frame(
    lines: Lines, listed: Parts[ListedAtoms], vectors: np.ndarray, repeats: list
) -> Frame:
    """The frame with its atoms in the order of their ids, which a parallel run shuffles.

    It is collective. `lines` only gives the file and the line number for an error.
    """
    found = sorted(chain(*listed.collect(ListedAtoms.lowest_ids)), key=itemgetter(0))
    numbers = {one: n for n, one in enumerate(dict.fromkeys(one for _, one in found))}

    def renumbered(number: int) -> np.ndarray:
        atoms, species = listed[number]
        atoms = atoms.take(np.argsort(atoms["label"], kind="stable"))
        # Two atoms with one id are enough to refuse it, and all such atoms will meet in one part.
        if len(thirds := 2 + np.flatnonzero(atoms["label"][2:] == atoms["label"][:-2])):
            atoms = np.delete(atoms, thirds)
        atoms["species"] = np.array([numbers[one] for one in species])[atoms["species"]]
        return atoms

    def refuse_repeated(atoms: np.ndarray) -> None:
        if len(twice := atoms["label"][1:][np.diff(atoms["label"]) == 0]):
            raise lines.error(f"atom id {twice[0]} occurs twice above. Give each atom its own id.")

    atoms = in_order(listed, renumbered, itemgetter("label"))
    atoms.collect(refuse_repeated)
    known, remarks = identify_elements(numbers)
    periodic = (*repeats[:2], repeats[2] and abs(vectors[2, 2]) > _FLAT_BOX)
    return Frame(vectors, periodic, atoms, [Kind(one.kind, known[one]) for one in numbers], remarks)


def triclinic_vectors(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    """The cell vectors, (3, 3), of a box with these side lengths and tilt factors."""
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])
