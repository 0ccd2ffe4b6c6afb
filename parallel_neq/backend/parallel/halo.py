"""Ghosts: the sites of other domains that a domain's bonds reach, and their exchange."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .domain import Domain
from .runtime import mpi, petsc


def ghost_indices(comm: Any, domain: Domain, ghosts: np.ndarray) -> np.ndarray:
    """Where each ghost site lies in a vector that lists all domains' rows in rank order.

    `ghosts` holds global site numbers. Each owner is asked for its rows, so this is collective.
    """
    owners, first = domain.partition.owners(ghosts), comm.exscan(domain.size) or 0
    # Bonds go both ways, so the domains that this one asks are those that ask it.
    neighbours = np.unique(owners).tolist()

    def exchange(messages: Iterable[np.ndarray]) -> list[np.ndarray]:
        sending = [
            comm.isend(message, rank) for message, rank in zip(messages, neighbours, strict=True)
        ]
        received = [comm.recv(source=rank) for rank in neighbours]
        for request in sending:
            request.wait()
        return received

    questions = exchange(ghosts[owners == rank] for rank in neighbours)
    answers = exchange(first + domain.rows_of(sites) for sites in questions)
    indices = np.empty(len(ghosts), np.int64)
    for rank, answer in zip(neighbours, answers, strict=True):
        indices[owners == rank] = answer
    return indices


def scalars_per_complex() -> int:
    """The PETSc scalars in one complex number: 1 in a complex build, and 2 in a real one."""
    return 16 // np.dtype(petsc().ScalarType).itemsize


def as_petsc_vector(block: np.ndarray, comm: Any) -> Any:
    """A PETSc vector over the memory of a complex [rows][lanes] array, on real PETSc too."""
    library = petsc()
    scalars = block.reshape(-1).view(library.ScalarType)
    return library.Vec().createWithArray(
        scalars, (len(scalars), None), block.shape[1] * scalars_per_complex(), comm
    )


class Exchange(NamedTuple):
    """The two halves of an exchange of ghosts. Other work can be done between them."""

    begin: Callable[[], None]
    end: Callable[[], None]


class Halo:
    """Copies the values of ghosts from their owners, through a PETSc star forest.

    An array [row][lane] has its `owned` rows first and then its ghosts, whose `indices` come from
    `ghost_indices`.
    """

    def __init__(self, comm: Any, owned: int, indices: np.ndarray) -> None:
        firsts = np.cumsum([0, *comm.allgather(owned)])
        owners = np.searchsorted(firsts, indices, side="right") - 1
        places = np.column_stack([owners, indices - firsts[owners]]).astype(petsc().IntType)
        self._forest = petsc().SF().create(comm)
        self._forest.setGraph(owned, None, places.ravel())
        self._forest.setUp()
        self._owned = owned
        self._row_types: dict[int, Any] = {}

    def exchange(self, block: np.ndarray) -> Exchange:
        """The exchange that fills the ghosts of this array, in either precision."""
        # A row travels as so many 8-byte words, whatever its type.
        words = block.itemsize * block.shape[1] // 8
        if words not in self._row_types:
            self._row_types[words] = mpi().DOUBLE.Create_contiguous(words).Commit()
        arguments = self._row_types[words], block, block[self._owned :], mpi().REPLACE
        halves = self._forest.bcastBegin, self._forest.bcastEnd
        return Exchange(*(partial(half, *arguments) for half in halves))

    def close(self) -> None:
        """Free PETSc's and MPI's objects. Collective."""
        self._forest.destroy()
        for row_type in self._row_types.values():
            row_type.Free()
