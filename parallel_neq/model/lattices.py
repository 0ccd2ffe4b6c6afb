"""The built-in structures of `sample.lattice`. All have the zigzag direction along x."""

from collections.abc import Sequence

import numpy as np

from ..notes import note
from ..units import GRAPHENE_LATTICE_CONSTANT
from .atoms import Structure
from .commensurate import nearest_twist

NITRIDE_LATTICE_CONSTANT = 2.50  # angstrom
LAYER_SPACING = 3.35  # angstrom, as in graphite
_BOX_HEIGHT = 20.0  # angstrom
_SUBLATTICES = np.array([[0, 0, 0], [1 / 3, 1 / 3, 0]])  # A and B, in units of `hexagonal_vectors`


def _honeycomb(name: str, columns: Sequence[Sequence[int]], period: int) -> Structure:
    """A rectangular cell of a honeycomb sheet, from columns of atoms.

    The columns lie half a lattice constant apart along x. Each lists the y of its atoms, in half
    bond lengths. `period` is the cell's length along y, in the same unit.
    """
    step = np.array([1 / 2, 1 / (2 * np.sqrt(3)), 0]) * GRAPHENE_LATTICE_CONSTANT
    points = [(x, y, 0) for x, heights in enumerate(columns) for y in heights]
    vectors = np.diag([len(columns) * step[0], period * step[1], _BOX_HEIGHT])
    return Structure.sheet(name, points * step, vectors)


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


def hexagonal_vectors(constant: float) -> np.ndarray:
    """The rows a1 = a (1, 0) and a2 = a (1/2, sqrt(3)/2), and the box's height, (3, 3) in angstrom.

    The valley K then lies at (4 pi / 3 a, 0).
    """
    return np.array(
        [[constant, 0, 0], [constant / 2, constant * np.sqrt(3) / 2, 0], [0, 0, _BOX_HEIGHT]]
    )


def boron_nitride() -> Structure:
    """The primitive cell of hexagonal boron nitride: B at the origin, and N at (a1 + a2) / 3.

    With the hoppings of Galvani et al., Phys. Rev. B 94, 125303 (2016), its bands are
    E = +- sqrt(Delta^2 + t^2 |f(k)|^2), where f sums exp(i k . d) over the three bonds of an atom.
    """
    vectors = hexagonal_vectors(NITRIDE_LATTICE_CONSTANT)
    return Structure.sheet("hbn", _SUBLATTICES @ vectors, vectors, ("B", "N"))


def bernal_bilayer() -> Structure:
    """The primitive cell of Bernal bilayer graphene: A1, B1, A2 and B2, with A2 above B1.

    Its hoppings are those of Moon and Koshino, Phys. Rev. B 87, 205404 (2013).
    """
    vectors = hexagonal_vectors(GRAPHENE_LATTICE_CONSTANT)
    lower = _SUBLATTICES @ vectors
    upper = lower + lower[1] + [0, 0, LAYER_SPACING]
    return Structure.sheet("bilayer", np.vstack([lower, upper]), vectors)


def twisted_bilayer(angle_deg: float) -> Structure:
    """The cell of two flat layers of graphene, at the commensurate twist nearest to `angle_deg`.

    The layers start with atom above atom, and the upper one is turned anticlockwise about the atom
    at the origin. The lower one keeps its zigzag direction along x, and its atoms come first. The
    geometry and the hoppings are those of Moon and Koshino, Phys. Rev. B 87, 205404 (2013).
    """
    twist, lower = nearest_twist(angle_deg), hexagonal_vectors(GRAPHENE_LATTICE_CONSTANT)
    note(
        f"sample.twist_deg = {angle_deg:g} is taken as {twist.angle_deg:.4f} degrees, a nearby "
        f"angle at which the two layers repeat together. Its cell has {twist.atoms:,} atoms."
    )
    m, n = twist.steps
    vectors = np.array([[m, n, 0], [-n, m + n, 0], [0, 0, 1]]) @ lower
    cos, sin = np.cos(np.radians(twist.angle_deg)), np.sin(np.radians(twist.angle_deg))
    upper = lower @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    lift = np.array([0, 0, LAYER_SPACING])
    layers = _layer_within(vectors, lower), _layer_within(vectors, upper) + lift
    return Structure.sheet("twisted-bilayer", np.vstack(layers), vectors)


def _layer_within(cell: np.ndarray, primitive: np.ndarray) -> np.ndarray:
    """The positions, (atoms, 3), of a honeycomb layer within a `cell` that it repeats with."""
    reach = int(np.abs(cell @ np.linalg.inv(primitive))[:2].sum(axis=0).max()) + 2
    steps = np.mgrid[-reach : reach + 1, -reach : reach + 1, :1].reshape(3, -1).T
    positions = (steps[:, None] + _SUBLATTICES).reshape(-1, 3) @ primitive
    fractions = positions @ np.linalg.inv(cell)
    return positions[(np.floor(fractions + 1e-9) == 0).all(axis=1)]
