"""From a list of atoms to a tight-binding cell with one orbital on each atom."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..notes import FIRST_RELEASE, SECOND_RELEASE, note
from .cell import Bonds, Cell, Region, complete_vectors
from .hopping import HoppingLaw
from .neighbours import bonds_within
from .orbitals import Orbitals
from .parts import Parts, extremes, one_part
from .ranks import Ranks, collective
from .regions import in_regions
from .split_cell import cell_of_regions, whole_cell
from .split_table import SplitColumn, SplitTable, table_of
from .trajectory import Trajectory
from .vacuum import VACUUM, Gap, heights_of, widest_gap

COINCIDENT = 0.5  # angstrom; shorter than any chemical bond
_SHORTEST_BOND, _LONGEST_BOND = 1.0, 2.5  # angstrom; the gap between two layers is wider

Offsets = Callable[[np.ndarray], np.ndarray]
"""A function that gives, for some `atom_rows`, by how many whole cells to move each atom."""


def atom_rows(
    labels: np.ndarray, positions: np.ndarray, species: np.ndarray, images: Any = (0, 0, 0)
) -> np.ndarray:
    """Atoms as one array, with these columns:

    label     the atom's number in its file, for messages
    position  (3,) in angstrom
    species   an index into a list of elements or of types
    image     (3,): the cells that the atom was wrapped back by
    """
    images = np.clip(np.rint(images), -(2**30), 2**30).astype(np.int32)
    return table_of(
        label=labels.astype(np.int64),
        position=np.asarray(positions, float),
        species=species.astype(np.int32),
        image=np.broadcast_to(images, (len(labels), 3)),
    )


class Timestamp(NamedTuple):
    """The step number and time of a trajectory's frame. None where its file does not say."""

    step: float | None = None
    time: float | None = None
    time_unit_fs: float | None = None


@dataclass(frozen=True)
class AtomsInBox:
    """The box of some atoms, as a structure file gives it. Lengths are in angstrom."""

    vectors: np.ndarray  # (3, 3): a cell vector in each row, zero if the file gives none
    repeats: tuple[bool, ...]  # by axis, whether the box is periodic
    _: KW_ONLY
    unwrapped: tuple[bool, ...] = (False,) * 3  # by axis, whether positions include the images
    origin: np.ndarray | float = 0.0  # the corner of the box, from which positions count
    stamp: Timestamp = field(default_factory=Timestamp)
    states_boundary: bool = True  # whether `repeats` comes from the file, or is a guess


@dataclass(frozen=True)
class Structure(AtomsInBox):
    """The atoms that are to become the sites of a cell. Several ranks may share them."""

    atoms: SplitTable  # of `atom_rows`, in the order of the sites
    symbols: tuple[str, ...]  # the elements that their species stand for
    name: str  # for messages
    kept: SplitColumn | None = None  # for each atom of the file, whether it is one of these
    _gaps: dict[int, Gap] = field(default_factory=dict)  # a cache for `gap`, by axis

    @classmethod
    def sheet(
        cls, name: str, positions: np.ndarray, vectors: np.ndarray, elements: Sequence[str] = ("C",)
    ) -> "Structure":
        """Atoms that repeat along the first two vectors. `elements` has one for all or for each."""
        symbols, species = np.unique(elements, return_inverse=True)
        rows = atom_rows(np.arange(len(positions)) + 1, positions, species)
        atoms = SplitTable(one_part(rows))
        return cls(vectors, (True, True, False), atoms, tuple(symbols.tolist()), name)

    @property
    def ranks(self) -> Ranks:
        return self.atoms.ranks

    @property
    def inverse(self) -> np.ndarray:
        """The matrix from positions to coordinates in units of the cell vectors."""
        return np.linalg.inv(complete_vectors(self.vectors, self.name))

    def gap(self, axis: int) -> Gap:
        """The widest gap between the atoms of the repeated box, across an axis."""
        if axis not in self._gaps:
            vectors = complete_vectors(self.vectors, self.name)
            self._gaps[axis] = widest_gap(self.atoms.parts, itemgetter("position"), vectors, axis)
        return self._gaps[axis]

    def vacuum(self, axis: int) -> float:
        """The width of vacuum across an axis in angstrom. It is infinite along an open axis."""
        return self.gap(axis).width if self.repeats[axis] else np.inf

    def to_one_layer(self, axis: int) -> Offsets:
        """The offsets along an axis that bring the widest gap to the face of the box."""
        gap, inverse = self.gap(axis), self.inverse
        return lambda atoms: gap.offsets_to_one_layer(heights_of(atoms["position"], inverse, axis))

    @collective
    def is_wrapped(self, axis: int) -> bool:
        """Whether `to_one_layer` moves some atoms and not others."""
        return _differ(self, self.to_one_layer(axis))


def _differ(structure: Structure, offsets: Offsets) -> bool:
    """Whether these offsets along one axis are not the same for all atoms. Collective."""
    least, most = extremes(structure.atoms.parts, offsets)
    return bool(least != most)


def cell_from_structure(
    structure: Structure, connected: Sequence[bool], law: HoppingLaw, cutoff: float
) -> Cell:
    """Bond all atoms that are closer than `cutoff` angstrom, with hoppings from `law`.

    Bonds reach into neighbouring cells only along the axes that are `connected`. A large cell stays
    split among the structure's ranks.
    """
    cell = _split_cell(structure, connected, law, cutoff)
    return cell if cell.is_large else whole_cell(cell)


@collective
def _split_cell(
    structure: Structure, connected: Sequence[bool], law: HoppingLaw, cutoff: float
) -> Cell:
    """The cell of `cell_from_structure`, split among the ranks however small it is."""
    vectors, symbols = complete_vectors(structure.vectors, structure.name), structure.symbols
    offsets, reach = _offsets(structure, connected), max(cutoff, COINCIDENT)

    def placed(atoms: np.ndarray) -> np.ndarray:
        positions = atoms["position"] + offsets(atoms) @ vectors
        return table_of(position=positions, species=atoms["species"])

    def region(atoms: np.ndarray, is_own: np.ndarray) -> Region:
        positions, species = atoms["position"].copy(), atoms["species"].astype(np.uint16)
        pairs = bonds_within(positions, vectors, connected, reach)
        orbitals = Orbitals(symbols, species)
        pairs = pairs[np.flatnonzero(is_own[pairs.source])]
        with np.errstate(all="ignore"):  # atoms that coincide are refused below
            hoppings = _hoppings(pairs, law, orbitals, pairs.vectors(positions, vectors))
        ends = pairs.source.astype(np.int32), pairs.target.astype(np.int32)
        bonds = Bonds(*ends, pairs.shift.astype(np.int16), hoppings)
        cell = Cell(vectors, positions, law.energies(symbols)[species], bonds, orbitals=orbitals)
        own = np.flatnonzero(is_own).astype(np.int32)
        return Region(cell, atoms["site"].copy(), atoms["home"].copy(), own)

    atoms = SplitTable(structure.atoms.parts.map(placed))
    regions = in_regions(atoms, vectors, connected, reach, region)
    _check_the_bonds(structure, regions, offsets, connected, cutoff)
    return replace(
        cell_of_regions(regions, atoms, vectors, symbols, law),
        repeats=structure.repeats,
        is_molecule=not structure.vectors[:2].any(axis=1).all(),
        neutrality=0.0,
        atoms_kept=structure.kept,  # type: ignore[arg-type]
    )


def _check_the_bonds(
    structure: Structure,
    regions: Parts[Region],
    offsets: Offsets,
    connected: Sequence[bool],
    cutoff: float,
) -> None:
    """Refuse a structure that has no bonds, or two atoms in one place. Collective."""

    def shortest(region: Region) -> list[tuple[float, int, int, list[int]]]:
        if not len(lengths := np.linalg.norm(region.cell.vectors_of(slice(None)), axis=1)):
            return []
        source, target, shift = (array[lengths.argmin()] for array in region.cell.bonds.indices)
        return [(lengths.min(), region.sites[source], region.sites[target], shift.tolist())]

    if not (found := [bond for some in regions.collect(shortest) for bond in some]):
        raise InputError(
            f"{structure.name}: hopping.cutoff_angstrom = {cutoff:g} leaves no bonds between its "
            "atoms. Raise it above the bond length."
        )
    length, *ends, shift = min(found)
    if length < COINCIDENT:
        pair = np.concatenate([structure.atoms.take(np.array([end])) for end in ends])
        across = shift + np.diff(offsets(pair), axis=0)[0] != 0
        words = ['"periodic"' if kept else '"open"' for kept in connected & ~across]
        raise InputError(
            f"{structure.name}: atoms {pair['label'][0]} and {pair['label'][1]} "
            f"coincide ({length:.3f} angstrom apart"
            + (
                " across the boundary). If the box only hugs the atoms, enlarge it, or set "
                f"sample.boundary = [{', '.join(words[: 3 if connected[2] else 2])}]."
                if across.any()
                else "). Remove one of them, or check that lengths are in angstrom."
            )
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
    hoppings = _hoppings(bonds, cell.law, cell.orbitals, at_rest).astype(complex)
    return replace(cell, bonds=replace(bonds, hopping=hoppings), trajectory=trajectory)


def _hoppings(bonds: Bonds, law: HoppingLaw, orbitals: Orbitals, vectors: np.ndarray) -> np.ndarray:
    """The hoppings in eV that `law` gives for the bonds' elements and their `vectors`."""
    species = orbitals.species_of(bonds.source), orbitals.species_of(bonds.target)
    return law(vectors, law.strengths(orbitals.symbols)[species])


def _offsets(structure: Structure, connected: Sequence[bool]) -> Offsets:
    """Offsets, (atoms, 3), that wrap atoms along `connected` axes and join them along others."""
    inverse, wraps = structure.inverse, np.logical_and(connected, structure.repeats)
    joining = {
        axis: _offsets_to_unwrap(structure, axis) if axis < 2 else _offsets_to_join_sheet(structure)
        for axis in (2, 0, 1)
        if structure.repeats[axis] and not connected[axis]
    }

    def offsets(atoms: np.ndarray) -> np.ndarray:
        found = -np.floor(atoms["position"] @ inverse + 1e-9) * wraps
        for axis, along in joining.items():
            found[:, axis] = along(atoms) if along else 0
        return found

    return offsets


def _offsets_to_unwrap(structure: Structure, axis: int) -> Offsets | None:
    """The offsets that undo the box's wrapping along an open axis, if any are known."""

    def flags(atoms: np.ndarray) -> np.ndarray:
        return atoms["image"][:, axis]

    offsets: Offsets = flags
    if _differ(structure, flags):
        if structure.unwrapped[axis]:
            note(
                f"{structure.name} has unwrapped coordinates, so its image flags are not used.",
                corrects=SECOND_RELEASE,
            )
            return None
    elif structure.vacuum(axis) > VACUUM:
        offsets = structure.to_one_layer(axis)
    else:
        return None
    if _differ(structure, offsets):
        how = "its image flags" if offsets is flags else "the vacuum around it"
        note(
            f"{structure.name} is wrapped by its box: along an open direction, some atoms were "
            "written on the opposite side. They are moved back, and the structure is joined up "
            f"by {how}. To see the result: parallel-neq plan INPUT -o sample.png",
            corrects=FIRST_RELEASE,
        )
    return offsets


def _offsets_to_join_sheet(structure: Structure) -> Offsets | None:
    """The offsets that join a sheet which its box has wrapped in height, if that is safe.

    Atoms move only across vacuum, or across the gap between two layers of a crystal if one layer
    lies on the face of the box.
    """
    gap, thickness = structure.gap(2), 1 / np.linalg.norm(structure.inverse[:, 2])
    lies_on_the_face = (1 - gap.spread) * thickness < _SHORTEST_BOND
    if gap.width > (_LONGEST_BOND if lies_on_the_face else VACUUM):
        return structure.to_one_layer(2)
    if structure.is_wrapped(2):
        note(
            f"{structure.name} has no vacuum along its third cell vector, so its atoms are taken "
            "where they stand. If the box has wrapped some atoms of a sheet to its opposite "
            "face, their bonds are lost. In that case give unwrapped coordinates.",
            corrects=SECOND_RELEASE,
        )
    return None
