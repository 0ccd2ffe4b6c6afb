"""From atoms to a cell with one orbital per atom: built-in lattices, and neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..notes import FIRST_RELEASE, SECOND_RELEASE, note
from ..units import GRAPHENE_LATTICE_CONSTANT
from .cell import VACUUM, Bonds, Cell, complete_vectors, offsets_to_one_layer, vacuum_widths
from .hopping import HoppingLaw
from .orbitals import Orbitals
from .trajectory import Trajectory

COINCIDENT = 0.5  # angstrom; shorter than any chemical bond
MOST_CELL_BONDS = 200_000_000
_SHORTEST_BOND, _LONGEST_BOND = 1.0, 2.5  # angstrom; the gap between two layers is wider


class Stamp(NamedTuple):
    """When a frame of a trajectory was taken, as far as its file says."""

    step: float | None = None
    time: float | None = None
    time_unit_fs: float | None = None


@dataclass(frozen=True)
class Structure:
    """Atoms in angstrom. A zero cell vector means that the file gives none."""

    name: str
    positions: np.ndarray
    vectors: np.ndarray
    repeats: tuple[bool, ...]
    labels: np.ndarray  # what the source calls each atom, for messages
    orbitals: Orbitals
    kept: np.ndarray | None = None
    images: np.ndarray | None = None  # the cells that each atom was wrapped back by
    unwrapped: tuple[bool, ...] = (False,) * 3  # by axis, whether `positions` include `images`
    origin: np.ndarray | float = 0.0  # the corner of the box, from which `positions` count
    stamp: Stamp = field(default_factory=Stamp)
    states_boundary: bool = True  # whether `repeats` is the file's word, rather than a guess

    @cached_property
    def vacuum(self) -> np.ndarray:
        """Its width across each axis; infinite along one that does not repeat."""
        vectors = complete_vectors(self.vectors, self.name)
        widths = vacuum_widths(self.positions @ np.linalg.inv(vectors), vectors)
        return np.where(self.repeats, widths, np.inf)


def _honeycomb(name: str, columns: Sequence[Sequence[int]], period: int) -> Structure:
    """Columns half a lattice constant apart, with atoms at heights counted in half bonds."""
    step = np.array([1 / 2, 1 / (2 * np.sqrt(3)), 0]) * GRAPHENE_LATTICE_CONSTANT
    points = [(x, y, 0) for x, heights in enumerate(columns) for y in heights]
    vectors = np.diag([len(columns) * step[0], period * step[1], 20.0])
    labels = np.arange(len(points)) + 1
    return Structure(name, points * step, vectors, (True, True, False), labels, Orbitals(("C",)))


def graphene() -> Structure:
    """Four atoms, zigzag along x."""
    return _honeycomb("graphene", [(0, 4), (1, 3)], 6)


def nanoporous_graphene() -> Structure:
    """Eighty atoms: two ribbons along y, joined by bridges between the pores."""
    even, odd = (0, 4, 6, 10), (1, 3, 7, 9)
    bridges = [(0, 10), (1, 9), (0, 10), (1, 3), (0, 4), (1, 3)]
    mirrored = [(1, 3), (0, 4), (1, 3), (0, 10), (1, 9), (0, 10)]
    columns = [*[even, odd] * 2, *bridges, *[even, odd] * 3, even, *mirrored, odd, even, odd]
    return _honeycomb("npg", columns, 12)


LATTICES = {"graphene": graphene, "npg": nanoporous_graphene}


def cell_from_structure(
    structure: Structure, connected: Sequence[bool], law: HoppingLaw, cutoff: float
) -> Cell:
    """Bond all atoms closer than `cutoff`, also to the next cells along the `connected` axes."""
    vectors = complete_vectors(structure.vectors, structure.name)
    fractions = structure.positions @ np.linalg.inv(vectors)
    offsets = -np.floor(fractions + 1e-9) * np.logical_and(connected, structure.repeats)
    if structure.repeats[2] and not connected[2]:
        thickness = 1 / np.linalg.norm(np.linalg.inv(vectors)[:, 2])
        offsets[:, 2] = _one_layer(structure, fractions[:, 2], float(thickness))
    for axis in np.flatnonzero(np.logical_and(structure.repeats, np.logical_not(connected))[:2]):
        offsets[:, axis] = _joining(structure, fractions[:, axis], axis)
    positions = structure.positions + offsets @ vectors

    source, target, shift = pairs_within(positions, vectors, connected, max(cutoff, COINCIDENT))
    bond_vectors = positions[target] + shift @ vectors - positions[source]
    lengths = np.linalg.norm(bond_vectors, axis=1)
    if len(lengths) and lengths.min() < COINCIDENT:
        pair = lengths.argmin()
        across = shift[pair] + offsets[target[pair]] - offsets[source[pair]] != 0
        words = ['"periodic"' if kept else '"open"' for kept in connected & ~across]
        raise InputError(
            f"{structure.name}: atoms {structure.labels[source[pair]]} and "
            f"{structure.labels[target[pair]]} coincide ({lengths[pair]:.3f} angstrom apart"
            + (
                " across the boundary). If the box only hugs the atoms, enlarge it, or set "
                f"sample.boundary = [{', '.join(words[: 3 if connected[2] else 2])}]."
                if across.any()
                else "). Remove one of them, or check that lengths are in angstrom."
            )
        )
    if not len(lengths):
        raise InputError(
            f"{structure.name}: hopping.cutoff_angstrom = {cutoff:g} leaves no bonds between its "
            "atoms. Raise it above the bond length."
        )
    orbitals = structure.orbitals
    return Cell(
        vectors,
        positions,
        law.energies(orbitals.symbols)[orbitals.species_of(np.arange(len(positions)))],
        Bonds(source, target, shift, _hoppings(law, orbitals, source, target, bond_vectors)),
        repeats=structure.repeats,
        is_molecule=not structure.vectors[:2].any(axis=1).all(),
        neutrality=0.0,
        orbitals=orbitals,
        law=law,
        atoms_kept=structure.kept,
    )


def following(cell: Cell, trajectory: Trajectory, connected: Sequence[bool], cutoff: float) -> Cell:
    """With all the bonds that any frame has: one that came or went would be a jolt."""
    assert cell.law
    bonds = cell.bonds
    for number in range(1, trajectory.frames):
        positions = cell.positions + trajectory.read(number)[0]
        source, target, shift = pairs_within(
            positions, cell.vectors, connected, max(cutoff, COINCIDENT)
        )
        vectors = positions[target] + shift @ cell.vectors - positions[source]
        if np.linalg.norm(vectors, axis=1).min(initial=np.inf) < COINCIDENT:
            raise InputError(f"motion: two atoms coincide in frame {number}. Check the trajectory.")
        if not all(map(np.array_equal, (source, target, shift), bonds.arrays)):
            bonds += Bonds(source, target, shift, np.zeros(len(source)))
    if more := len(bonds) - len(cell.bonds):
        note(
            f"{more // 2:,} bonds a cell come within hopping.cutoff_angstrom only in later frames. "
            "A bond of any frame is kept at all times."
        )
    vectors = replace(cell, bonds=bonds).bond_vectors
    hoppings = _hoppings(cell.law, cell.orbitals, bonds.source, bonds.target, vectors)
    return replace(cell, bonds=replace(bonds, hopping=hoppings), trajectory=trajectory)


def _hoppings(
    law: HoppingLaw, orbitals: Orbitals, source: np.ndarray, target: np.ndarray, vectors: np.ndarray
) -> np.ndarray:
    strengths = law.strengths(orbitals.symbols)[*map(orbitals.species_of, (source, target))]
    return law(vectors, strengths).astype(complex)


def _joining(structure: Structure, fractions: np.ndarray, axis: int) -> np.ndarray:
    """Whole cells that put together what the box has wrapped along an axis that is now open."""
    offsets, how = np.zeros(len(fractions)), "its image flags"
    if structure.images is not None and np.ptp(structure.images[:, axis]):
        if structure.unwrapped[axis]:
            note(
                f"{structure.name} has unwrapped coordinates, so its image flags are not used.",
                corrects=SECOND_RELEASE,
            )
            return offsets
        offsets = structure.images[:, axis]
    elif structure.vacuum[axis] > VACUUM:
        offsets, how = offsets_to_one_layer(fractions), "the vacuum around it"
    if np.ptp(offsets):
        note(
            f"{structure.name} is wrapped by its box, and is joined up by {how}.",
            corrects=FIRST_RELEASE,
        )
    return offsets


def _one_layer(structure: Structure, heights: np.ndarray, thickness: float) -> np.ndarray:
    """Whole cells that put together a sheet which the box has wrapped along its third vector.

    Atoms move only across vacuum, or across the gap between two layers of a crystal if one layer
    lies on the face of the box. `heights` are fractions of the box's `thickness` in angstrom.
    """
    offsets = offsets_to_one_layer(heights)
    lies_on_the_face = (1 - np.ptp(heights)) * thickness < _SHORTEST_BOND
    if structure.vacuum[2] > (_LONGEST_BOND if lies_on_the_face else VACUUM):
        return offsets
    if np.ptp(offsets):
        note(
            f"{structure.name} has no vacuum along its third cell vector, so its atoms are taken "
            "where they stand. If that boundary has wrapped some, give unwrapped coordinates.",
            corrects=SECOND_RELEASE,
        )
    return np.zeros(len(heights))


def pairs_within(
    positions: np.ndarray, vectors: np.ndarray, connected: Sequence[bool], cutoff: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Source, target and cell shift of every ordered pair within `cutoff`, sorted by source."""
    inverse = np.linalg.inv(vectors)
    fractions = positions @ inverse
    reach = cutoff * np.linalg.norm(inverse, axis=0)
    low, high = fractions.min(axis=0) - reach, fractions.max(axis=0) + reach
    images = np.where(connected, np.floor(np.ptp(fractions, axis=0) + reach), 0)
    tree = cKDTree(positions)
    probes = positions[:: max(1, len(positions) // 64)]
    neighbours = tree.query_ball_point(probes, cutoff, return_length=True).mean()
    if np.prod(2 * images + 1) > 1e4 or neighbours * len(positions) > MOST_CELL_BONDS:
        raise InputError(
            f"hopping.cutoff_angstrom = {cutoff:g} reaches over 10,000 cells or "
            f"{MOST_CELL_BONDS:,} bonds a cell. Lower it, or check the cell vectors."
        )
    found = []
    for shift in product(*(range(-int(count), int(count) + 1) for count in images)):
        if shift < (0, 0, 0):
            continue  # the reverse of a later pair; mirroring keeps the list exactly symmetric
        moved = fractions + shift
        near = np.flatnonzero(((moved >= low) & (moved <= high)).all(axis=1))
        image = cKDTree(positions[near] + shift @ vectors)
        pairs = tree.sparse_distance_matrix(image, cutoff, output_type="ndarray")
        rows = np.column_stack([pairs["i"], near[pairs["j"]], np.tile(shift, (len(pairs), 1))])
        found.append(rows if any(shift) else rows[rows[:, 0] < rows[:, 1]])
    rows = np.concatenate(found)
    rows = np.concatenate([rows, rows[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1]])
    rows = rows[np.lexsort(rows.T[::-1])]
    return rows[:, 0], rows[:, 1], rows[:, 2:]
