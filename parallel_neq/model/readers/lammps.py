"""What LAMMPS dump and data files share. Lengths are in angstrom.

ASE takes their type numbers for atomic numbers, cannot guess an atom style, and names no line in
its errors, so they have readers of their own.
"""

import numpy as np

from .frames import Frame
from .text import Lines


def sorted_frame(
    lines: Lines, atoms: list[tuple[int, str, str, list[float]]], vectors: np.ndarray, repeats: list
) -> Frame:
    """Atoms in the order of their ids, which a parallel run shuffles."""
    ids, types, elements, positions = zip(*sorted(atoms), strict=True)
    labels = np.array(ids)
    if len(repeated := labels[1:][np.diff(labels) == 0]):
        raise lines.error(f"atom id {repeated[0]} occurs twice above.")
    return Frame(np.array(positions), vectors, repeats, types, elements, labels)


def tilted(lengths: np.ndarray, xy: float, xz: float, yz: float) -> np.ndarray:
    return np.diag(lengths) + np.array([[0, 0, 0], [xy, 0, 0], [xz, yz, 0]])


def element_of_mass(mass: float) -> str:
    """Empty if none has it. Carbon's isotopes count as carbon."""
    from ase.data import atomic_masses, chemical_symbols

    if 11.9 < mass < 13.1 or abs(mass - 14.003) < 1e-3:
        return "C"
    nearest = int(np.argmin(np.abs(atomic_masses[1:] - mass))) + 1
    return chemical_symbols[nearest] if abs(atomic_masses[nearest] - mass) < 0.3 else ""
