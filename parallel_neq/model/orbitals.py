"""What the orbitals of a cell belong to: elements, atoms and pairs of spin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

SPIN_ORDERS = ("interleaved", "blocked")


@dataclass(frozen=True, eq=False)
class Orbitals:
    """Its arrays go by orbital, and are None where there is nothing to tell.

    A table of groups has a row for each orbital: the first orbital of its group, and how many
    cells away along each axis that one lies.
    """

    symbols: tuple[str, ...] = ("",)  # of the elements; empty for one that is not known
    species: np.ndarray | None = None  # an index into `symbols`
    atoms: np.ndarray | None = None  # groups
    partners: np.ndarray | None = None  # groups of the two spins
    spins: np.ndarray | None = None  # +1 for up and -1 for down

    @property
    def arrays(self) -> list[np.ndarray]:
        return [value for value in vars(self).values() if isinstance(value, np.ndarray)]

    def of_elements(self, elements: Sequence[str] | np.ndarray) -> Self:
        symbols, species = np.unique(elements, return_inverse=True)
        several = species.astype(np.uint16) if len(symbols) > 1 else None
        return replace(self, symbols=tuple(symbols.tolist()), species=several)

    def species_of(self, orbitals: np.ndarray) -> np.ndarray:
        if self.species is None:
            return np.zeros(orbitals.shape, np.int64)
        return self.species[orbitals].astype(np.int64)

    def first_of_each_atom(self, count: int) -> np.ndarray:
        return np.arange(count) if self.atoms is None else np.unique(self.atoms[:, 0])

    def moved_by_cells(self, offsets: np.ndarray) -> Self:
        def moved(groups: np.ndarray | None) -> np.ndarray | None:
            if groups is None:
                return None
            return groups + np.pad(offsets - offsets[groups[:, 0]], [(0, 0), (1, 0)]).astype(int)

        return replace(self, atoms=moved(self.atoms), partners=moved(self.partners))

    def with_spin(self, order: str, fractions: np.ndarray, repeats: Sequence[bool]) -> Self:
        """In one of `SPIN_ORDERS`. The spin down then also belongs to the atom of the spin up."""
        up = spins_up(order, len(fractions))
        atoms = partners = groups_of(up, fractions, repeats)
        if self.atoms is not None:
            firsts = self.atoms[up, 0]
            # An atom's first orbital may be a spin down, which then gives way to its partner.
            offsets = partners[:, 1:] + self.atoms[up, 1:] + partners[firsts, 1:]
            atoms = np.column_stack([up[firsts], offsets])
        return replace(
            self,
            species=None if self.species is None else self.species[up],
            atoms=atoms,
            partners=partners,
            spins=np.where(up == np.arange(len(up)), 1, -1).astype(np.int8),
        )


def symbol(name: str) -> str:
    """An element's, from any letter case."""
    return name.strip().capitalize()


def spins_up(order: str, count: int) -> np.ndarray:
    """For each orbital, the first of its pair."""
    numbers = np.arange(count)
    return numbers // 2 * 2 if order == "interleaved" else numbers % (count // 2)


def groups_of(labels: np.ndarray, fractions: np.ndarray, repeats: Sequence[bool]) -> np.ndarray:
    """The table of groups in which orbitals of one label go together."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    leaders = firsts[which]
    offsets = np.rint(fractions - fractions[leaders]) * repeats
    return np.column_stack([leaders, offsets.astype(int)])


def clusters(
    positions: np.ndarray, vectors: np.ndarray, repeats: Sequence[bool], within: float
) -> np.ndarray | None:
    """Orbitals about this near to each other as groups, or None if there are none."""
    fractions, lengths = positions @ np.linalg.inv(vectors), np.linalg.norm(vectors, axis=1)
    # Twice, since the remainder of a tiny negative number rounds to one.
    places = np.where(repeats, fractions % 1 % 1 * (1 - 1e-12), fractions) * lengths
    pairs = cKDTree(places, boxsize=lengths * repeats).query_pairs(within, output_type="ndarray")
    if not len(pairs):
        return None
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places),) * 2)
    return groups_of(connected_components(graph, directed=False)[1], fractions, repeats)
