"""From a list of atoms to a tight-binding cell with one orbital on each atom."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..errors import InputError
from ..notes import FIRST_RELEASE, SECOND_RELEASE, note
from .cell import VACUUM, Bonds, Cell, complete_vectors, offsets_to_one_layer, vacuum_widths
from .hopping import HoppingLaw
from .orbitals import Orbitals
from .trajectory import Trajectory

COINCIDENT = 0.5  # angstrom; shorter than any chemical bond
MOST_CELL_BONDS = 200_000_000
_SHORTEST_BOND, _LONGEST_BOND = 1.0, 2.5  # angstrom; the gap between two layers is wider


class Timestamp(NamedTuple):
    """The step number and time of a trajectory's frame. None where its file does not say."""

    step: float | None = None
    time: float | None = None
    time_unit_fs: float | None = None


@dataclass(frozen=True)
class AtomsInBox:
    """Atoms and their box, as a structure file gives them. Lengths are in angstrom."""

    positions: np.ndarray  # (atoms, 3)
    vectors: np.ndarray  # (3, 3): a cell vector in each row, zero if the file gives none
    repeats: tuple[bool, ...]  # by axis, whether the box is periodic
    labels: np.ndarray  # each atom's number in its file, for messages
    _: KW_ONLY
    images: np.ndarray | None = None  # the cells that each atom was wrapped back by
    unwrapped: tuple[bool, ...] = (False,) * 3  # by axis, whether `positions` include `images`
    origin: np.ndarray | float = 0.0  # the corner of the box, from which `positions` count
    stamp: Timestamp = field(default_factory=Timestamp)
    states_boundary: bool = True  # whether `repeats` comes from the file, or is a guess


@dataclass(frozen=True)
class Structure(AtomsInBox):
    """The atoms that are to become the sites of a cell."""

    name: str  # for messages
    orbitals: Orbitals
    kept: np.ndarray | None = None  # for each atom of the file, whether it is one of these

    @cached_property
    def vacuum(self) -> np.ndarray:
        """The width of vacuum across each axis, (3,). It is infinite along an open axis."""
        vectors = complete_vectors(self.vectors, self.name)
        widths = vacuum_widths(self.positions @ np.linalg.inv(vectors), vectors)
        return np.where(self.repeats, widths, np.inf)


def cell_from_structure(
    structure: Structure, connected: Sequence[bool], law: HoppingLaw, cutoff: float
) -> Cell:
    """Bond all atoms that are closer than `cutoff` angstrom, with hoppings from `law`.

    Bonds reach into neighbouring cells only along the axes that are `connected`.
    """
    vectors = complete_vectors(structure.vectors, structure.name)
    fractions = structure.positions @ np.linalg.inv(vectors)
    offsets = -np.floor(fractions + 1e-9) * np.logical_and(connected, structure.repeats)
    if structure.repeats[2] and not connected[2]:
        thickness = 1 / np.linalg.norm(np.linalg.inv(vectors)[:, 2])
        offsets[:, 2] = _offsets_to_join_sheet(structure, fractions[:, 2], float(thickness))
    for axis in np.flatnonzero(np.logical_and(structure.repeats, np.logical_not(connected))[:2]):
        offsets[:, axis] = _offsets_to_unwrap(structure, fractions[:, axis], axis)
    positions = structure.positions + offsets @ vectors

    bonds = bonds_within(positions, vectors, connected, max(cutoff, COINCIDENT))
    bond_vectors = bonds.vectors(positions, vectors)
    lengths = np.linalg.norm(bond_vectors, axis=1)
    if len(lengths) and lengths.min() < COINCIDENT:
        source, target, shift = (array[lengths.argmin()] for array in bonds.indices)
        across = shift + offsets[target] - offsets[source] != 0
        words = ['"periodic"' if kept else '"open"' for kept in connected & ~across]
        raise InputError(
            f"{structure.name}: atoms {structure.labels[source]} and {structure.labels[target]} "
            f"coincide ({lengths.min():.3f} angstrom apart"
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
        _with_hoppings(bonds, law, orbitals, bond_vectors),
        repeats=structure.repeats,
        is_molecule=not structure.vectors[:2].any(axis=1).all(),
        neutrality=0.0,
        orbitals=orbitals,
        law=law,
        atoms_kept=structure.kept,
    )


def with_trajectory(
    cell: Cell, trajectory: Trajectory, connected: Sequence[bool], cutoff: float
) -> Cell:
    """The cell with moving atoms, and with every bond that exists in any frame.

    A bond that appeared or vanished during the run would make H(t) jump, and heat the electrons.
    """
    assert cell.law
    bonds = cell.bonds
    for number in range(1, trajectory.frames):
        positions = cell.positions + trajectory.read(number)[0]
        found = bonds_within(positions, cell.vectors, connected, max(cutoff, COINCIDENT))
        vectors = found.vectors(positions, cell.vectors)
        if np.linalg.norm(vectors, axis=1).min(initial=np.inf) < COINCIDENT:
            raise InputError(f"motion: two atoms coincide in frame {number}. Check the trajectory.")
        if not all(map(np.array_equal, found.indices, bonds.indices)):
            bonds += found
    if more := len(bonds) - len(cell.bonds):
        note(
            f"{more // 2:,} bonds a cell come within hopping.cutoff_angstrom only in later "
            "frames. A pair of atoms that is within the cutoff in any frame is bonded at all "
            "times, with the hopping for its current distance. If that is not meant, lower the "
            "cutoff."
        )
    at_rest = bonds.vectors(cell.positions, cell.vectors)
    bonds = _with_hoppings(bonds, cell.law, cell.orbitals, at_rest)
    return replace(cell, bonds=bonds, trajectory=trajectory)


def _with_hoppings(bonds: Bonds, law: HoppingLaw, orbitals: Orbitals, vectors: np.ndarray) -> Bonds:
    """The bonds, with the hoppings that `law` gives for their elements and their `vectors`."""
    species = orbitals.species_of(bonds.source), orbitals.species_of(bonds.target)
    strengths = law.strengths(orbitals.symbols)[species]
    return replace(bonds, hopping=law(vectors, strengths).astype(complex))


def _offsets_to_unwrap(structure: Structure, fractions: np.ndarray, axis: int) -> np.ndarray:
    """The whole cells to add to each atom, to undo its box's wrapping along an open axis.

    `fractions` are the atoms' coordinates along that axis, in cells.
    """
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
            f"{structure.name} is wrapped by its box: along an open direction, some atoms were "
            "written on the opposite side. They are moved back, and the structure is joined up "
            f"by {how}. To see the result: parallel-neq plan INPUT -o sample.png",
            corrects=FIRST_RELEASE,
        )
    return offsets


def _offsets_to_join_sheet(
    structure: Structure, heights: np.ndarray, thickness: float
) -> np.ndarray:
    """The whole cells to add to each atom, to join a sheet that its box has wrapped in height.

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
            "where they stand. If the box has wrapped some atoms of a sheet to its opposite "
            "face, their bonds are lost. In that case give unwrapped coordinates.",
            corrects=SECOND_RELEASE,
        )
    return np.zeros(len(heights))


def bonds_within(
    positions: np.ndarray, vectors: np.ndarray, connected: Sequence[bool], cutoff: float
) -> Bonds:
    """Every ordered pair of atoms within `cutoff` angstrom, sorted by source, with zero hopping.

    Pairs reach into other cells only along the axes that are `connected`.
    """
    inverse = np.linalg.inv(vectors)
    fractions = positions @ inverse
    reach = cutoff * np.linalg.norm(inverse, axis=0)
    low, high = fractions.min(axis=0) - reach, fractions.max(axis=0) + reach
    images = np.where(connected, np.floor(np.ptp(fractions, axis=0) + reach), 0)
    tree = cKDTree(positions)
    sampled = positions[:: max(1, len(positions) // 64)]
    neighbours = tree.query_ball_point(sampled, cutoff, return_length=True).mean()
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
    rows = np.concatenate(found)  # each is (source, target, shift along the three axes)
    rows = np.concatenate([rows, rows[:, [1, 0, 2, 3, 4]] * [1, 1, -1, -1, -1]])
    rows = rows[np.lexsort(rows.T[::-1])]
    return Bonds(rows[:, 0], rows[:, 1], rows[:, 2:], np.zeros(len(rows)))
