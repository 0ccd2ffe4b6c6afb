"""Check the periodic axes of a structure against its atoms.

Many files give a box whether or not the structure is periodic. If the box is only drawn tightly
around the atoms, repeating it brings atoms of opposite faces closer together than any bond does.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from .atoms import Structure
from .cell import complete_vectors
from .neighbours import bonds_within
from .parts import extremes
from .ranks import collective
from .regions import in_regions
from .split_table import SplitTable, table_of

# A distance over the sum of two covalent radii. N2's triple bond, among the shortest, has 0.77.
_IMPOSSIBLE, _UNUSUAL = 0.75, 0.85
# A model may have any scale, so a pair must also be well below every distance inside the box.
_SHORTER_THAN_INSIDE = 0.9
_TOUCHING = 0.3  # angstrom between the outermost atoms and their images, across the face


@dataclass(frozen=True)
class Contact:
    """The closest pair of atoms across one face of the box, if it is suspiciously close."""

    axis: int  # 0, 1 or 2
    labels: tuple[int, int]
    length: float  # angstrom
    is_impossible: bool  # as a chemical bond, rather than only unusual

    def __str__(self) -> str:
        return (
            f"atoms {self.labels[0]} and {self.labels[1]} would be {self.length:.2f} angstrom "
            f"apart across the boundary along cell vector {self.axis + 1}"
        )


@collective
def close_contacts(structure: Structure) -> list[Contact]:
    """One contact for each periodic axis along which the box seems too tight to be a period."""
    atoms, vectors = structure.atoms, complete_vectors(structure.vectors, structure.name)
    inverse, radii = structure.inverse, _covalent_radii(structure.symbols)
    widths, reach = 1 / np.linalg.norm(inverse, axis=0), 2 * _UNUSUAL * radii.max()
    low, high = extremes(atoms.parts, lambda rows: rows["position"] @ inverse)
    margins = (1 - (high - low)) * widths
    # Atoms that spread beyond their box are unwrapped, and a tight box would have held them.
    suspect = np.logical_and(structure.repeats, (margins > -_TOUCHING) & (margins < reach))
    suspect &= widths > reach / 10  # a box that thin is refused when the bonds are sought
    if not suspect.any() or len(atoms) < 2:
        return []

    def near_a_face(rows: np.ndarray) -> np.ndarray:
        fractions = rows["position"] @ inverse
        depths = np.minimum(fractions - low, high - fractions)
        return rows.compress(((depths * widths < reach + _TOUCHING) & suspect).any(axis=1))

    def close_pairs(rows: np.ndarray, is_own: np.ndarray) -> np.ndarray:
        bonds = bonds_within(rows["position"], vectors, suspect.tolist(), reach)
        source, target, crossed = rows[bonds.source], rows[bonds.target], bonds.shift != 0
        lengths = np.linalg.norm(bonds.vectors(rows["position"], vectors), axis=1)
        ratios = lengths / (radii[source["species"]] + radii[target["species"]])
        ends = np.column_stack([source["site"], target["site"]])
        pairs = table_of(ratio=ratios, ends=ends, length=lengths, crossed=crossed)
        return pairs.compress(is_own[bonds.source] & crossed.any(axis=1) & (ratios < _UNUSUAL))

    outer = SplitTable(atoms.parts.map(near_a_face))
    pairs = in_regions(outer, vectors, suspect.tolist(), reach, close_pairs)
    if not any(pairs.collect(len)):
        return []
    inside = _shortest_distance(atoms, vectors, reach / _SHORTER_THAN_INSIDE)

    def closest(axis: int, blamed: np.ndarray, found: np.ndarray) -> np.ndarray:
        crossed, is_close = found["crossed"], found["length"] < _SHORTER_THAN_INSIDE * inside
        found = found.compress(is_close & crossed[:, axis] & ~crossed[:, blamed].any(axis=1))
        return found.take(np.argsort(found["ratio"], kind="stable")[:1])

    contacts, axes = [], np.argsort(margins)
    for place, axis in enumerate(axes):  # a pair across two faces is blamed on the tighter one
        if len(found := np.concatenate(pairs.collect(partial(closest, axis, axes[:place])))):
            pair = found[np.lexsort((found["ends"][:, 0], found["ratio"]))[0]]
            first, second = (outer.take(np.array([end]))["label"][0] for end in pair["ends"])
            if (is_impossible := bool(pair["ratio"] < _IMPOSSIBLE)) or margins[axis] < _TOUCHING:
                contacts.append(Contact(int(axis), (first, second), pair["length"], is_impossible))
    return contacts


def _shortest_distance(atoms: SplitTable, vectors: np.ndarray, reach: float) -> float:
    """The least distance of two atoms inside their box, or any above `reach`; in angstrom."""

    def least(rows: np.ndarray, _: np.ndarray) -> float:
        distances = cKDTree(rows["position"]).query(rows["position"], 2)[0]
        return distances[:, 1].min(initial=np.inf)

    return min(in_regions(atoms, vectors, [False] * 3, reach, least).collect(float))


def _covalent_radii(symbols: Sequence[str]) -> np.ndarray:
    """Each element's covalent radius in angstrom. A name that is no element gets a tiny one."""
    from ase.data import atomic_numbers, covalent_radii

    return np.array([covalent_radii[atomic_numbers.get(symbol, 0)] for symbol in symbols])
