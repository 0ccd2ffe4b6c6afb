"""What the orbitals of a cell belong to: elements, atoms and pairs of spin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

SPIN_ORDERS = ("interleaved", "blocked")  # up, down, up, down; or up, up, down, down


@dataclass(frozen=True, eq=False)
class Orbitals:
    """The element, atom and spin of each orbital of a cell.

    Each array has a row for each orbital, and is None if the orbitals do not differ in that way.

    `atoms` and `partners` are tables of groups, (orbitals, 4). A row holds the first orbital of
    that orbital's group, and then how many cells away it lies along each axis.
    """

    symbols: tuple[str, ...] = ("",)  # the elements, with "" for one that is not known
    species: np.ndarray | None = None  # an index into `symbols`
    atoms: np.ndarray | None = None  # groups of the orbitals of one atom
    partners: np.ndarray | None = None  # groups of the two spins of one orbital
    spins: np.ndarray | None = None  # +1 for up and -1 for down

    @property
    def arrays(self) -> list[np.ndarray]:
        return [value for value in vars(self).values() if hasattr(value, "shape")]

    @cached_property
    def places_in_atom(self) -> np.ndarray | None:
        """Which orbital of its atom each is, from 0. With spin, the odd ones are spin down."""
        if self.atoms is None:
            return None
        spins = 1 if self.spins is None else 2
        is_down = 0 if self.spins is None else self.spins < 0
        groups = spins * self.atoms[:, 0] + is_down
        order = np.argsort(groups, kind="stable")
        ranks = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
        return spins * ranks[np.argsort(order)] + is_down

    @cached_property
    def most_in_an_atom(self) -> int:
        return 1 if self.places_in_atom is None else int(self.places_in_atom.max()) + 1

    @cached_property
    def atom_count(self) -> int | None:
        """The number of atoms, or None if each orbital is one."""
        return None if self.atoms is None else len(np.unique(self.atoms[:, 0]))

    def with_elements(self, elements: Sequence[str] | np.ndarray) -> Self:
        """These orbitals, with the given element symbol for each."""
        symbols, species = np.unique(elements, return_inverse=True)
        several = species.astype(np.uint16) if len(symbols) > 1 else None
        return replace(self, symbols=tuple(symbols.tolist()), species=several)

    def species_of(self, orbitals: np.ndarray) -> np.ndarray:
        """The element of each of the numbered orbitals, as an index into `symbols`."""
        if self.species is None:
            return np.zeros(orbitals.shape, np.int64)
        return self.species[orbitals].astype(np.int64)

    def first_of_each_atom(self, count: int) -> np.ndarray:
        """The first orbital of each atom, in a cell of `count` orbitals."""
        return np.arange(count) if self.atoms is None else np.unique(self.atoms[:, 0])

    def moved_by_cells(self, offsets: np.ndarray) -> Self:
        """These orbitals' groups after each has moved by `offsets` cells, (orbitals, 3)."""

        def moved(groups: np.ndarray | None) -> np.ndarray | None:
            if groups is None:
                return None
            return groups + np.pad(offsets - offsets[groups[:, 0]], [(0, 0), (1, 0)]).astype(int)

        return replace(self, atoms=moved(self.atoms), partners=moved(self.partners))

    def with_spin(self, order: str, fractions: np.ndarray, repeats: Sequence[bool]) -> Self:
        """These orbitals paired into spin up and spin down, in one of the `SPIN_ORDERS`.

        Each spin down takes the atom and the element of its spin up.
        """
        up = spin_up_partners(order, len(fractions))
        atoms = partners = group_table(up, fractions, repeats)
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
    """An element's symbol in its usual letter case, such as Mo for "MO"."""
    return name.strip().capitalize()


def spin_up_partners(order: str, count: int) -> np.ndarray:
    """For each of `count` orbitals, the number of the spin up of its pair."""
    numbers = np.arange(count)
    return numbers // 2 * 2 if order == "interleaved" else numbers % (count // 2)


def group_table(labels: np.ndarray, fractions: np.ndarray, repeats: Sequence[bool]) -> np.ndarray:
    """The table of groups, as in `Orbitals`, in which orbitals with equal labels go together."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    leaders = firsts[which]
    offsets = np.rint(fractions - fractions[leaders]) * repeats
    return np.column_stack([leaders, offsets.astype(int)])


def groups_by_distance(
    positions: np.ndarray, vectors: np.ndarray, repeats: Sequence[bool], within: float
) -> np.ndarray | None:
    """The table of groups of orbitals within about `within` angstrom, or None if all are apart."""
    fractions, lengths = positions @ np.linalg.inv(vectors), np.linalg.norm(vectors, axis=1)
    # Twice, since the remainder of a tiny negative number rounds to one.
    places = np.where(repeats, fractions % 1 % 1 * (1 - 1e-12), fractions) * lengths
    pairs = cKDTree(places, boxsize=lengths * repeats).query_pairs(within, output_type="ndarray")
    if not len(pairs):
        return None
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(places),) * 2)
    return group_table(connected_components(graph, directed=False)[1], fractions, repeats)
