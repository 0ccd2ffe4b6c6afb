"""What LAMMPS dump and data files share. Lengths are in angstrom.

ASE takes their type numbers for atomic numbers, cannot guess an atom style, and names no line in
its errors, so they have readers of their own.
"""

from typing import NamedTuple

import numpy as np

from .frames import HEAVY_HYDROGEN, Frame
from .text import Lines

_FLAT_BOX = 1.001  # angstrom: a two-dimensional run has a box from -0.5 to 0.5


class Atom(NamedTuple):
    number: int
    kind: str
    element: str
    position: list[float]
    image: list[float]


def sorted_frame(lines: Lines, atoms: list[Atom], vectors: np.ndarray, repeats: list) -> Frame:
    """Atoms in the order of their ids, which a parallel run shuffles."""
    ids, types, elements, positions, images = zip(*sorted(atoms), strict=True)
    labels = np.array(ids)
    if len(repeated := labels[1:][np.diff(labels) == 0]):
        raise lines.error(f"atom id {repeated[0]} occurs twice above.")
    repeats = [*repeats[:2], repeats[2] and abs(vectors[2, 2]) > _FLAT_BOX]
    return Frame(np.array(positions), vectors, repeats, types, elements, labels, np.rint(images))


def tilted(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def element_of_mass(mass: float) -> str:
    """The isotopes of hydrogen and carbon count too. Any other mass must not pass for carbon."""
    from ase.data import atomic_masses, chemical_symbols

    if 11.9 < mass < 13.1 or abs(mass - 14.003) < 1e-3:
        return "C"
    if min(abs(mass - 2.014), abs(mass - 3.016)) < 0.02:
        return HEAVY_HYDROGEN
    nearest = int(np.argmin(np.abs(atomic_masses[1:] - mass))) + 1
    return (
        chemical_symbols[nearest]
        if abs(atomic_masses[nearest] - mass) < 0.3
        else f"Of mass {mass:g}"
    )
