"""The built-in structures of `sample.lattice`: graphene and nanoporous graphene."""

from collections.abc import Sequence

import numpy as np

from ..units import GRAPHENE_LATTICE_CONSTANT
from .atoms import Structure
from .orbitals import Orbitals


def _honeycomb(name: str, columns: Sequence[Sequence[int]], period: int) -> Structure:
    """A rectangular cell of a honeycomb sheet, from columns of atoms.

    The columns lie half a lattice constant apart along x. Each lists the y of its atoms, in half
    bond lengths. `period` is the cell's length along y, in the same unit.
    """
    step = np.array([1 / 2, 1 / (2 * np.sqrt(3)), 0]) * GRAPHENE_LATTICE_CONSTANT
    points = [(x, y, 0) for x, heights in enumerate(columns) for y in heights]
    vectors = np.diag([len(columns) * step[0], period * step[1], 20.0])
    labels = np.arange(len(points)) + 1
    return Structure(points * step, vectors, (True, True, False), labels, name, Orbitals(("C",)))


def graphene() -> Structure:
    """The rectangular cell of graphene: four atoms, with the zigzag direction along x."""
    return _honeycomb("graphene", [(0, 4), (1, 3)], 6)


def nanoporous_graphene() -> Structure:
    """The cell of nanoporous graphene: 80 atoms, in two ribbons along y that bridges join."""
    even, odd = (0, 4, 6, 10), (1, 3, 7, 9)
    bridges = [(0, 10), (1, 9), (0, 10), (1, 3), (0, 4), (1, 3)]
    mirrored = [(1, 3), (0, 4), (1, 3), (0, 10), (1, 9), (0, 10)]
    columns = [*[even, odd] * 2, *bridges, *[even, odd] * 3, even, *mirrored, odd, even, odd]
    return _honeycomb("npg", columns, 12)


LATTICES = {"graphene": graphene, "npg": nanoporous_graphene}
