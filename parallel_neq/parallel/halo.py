"""Ghosts: the sites of other domains that a domain's bonds reach, and their exchange."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .domain import Domain
from .runtime import petsc


def ghost_indices(comm: Any, domain: Domain, ghosts: np.ndarray) -> np.ndarray:
    """Where each ghost site lies in a vector that lists the domains' rows in rank order."""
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
    return 16 // np.dtype(petsc().ScalarType).itemsize


def as_petsc_vector(block: np.ndarray, comm: Any) -> Any:
    """A PETSc vector over the memory of a complex [rows][lanes] array, on real PETSc too."""
    library = petsc()
    scalars = block.reshape(-1).view(library.ScalarType)
    return library.Vec().createWithArray(
        scalars, (len(scalars), None), block.shape[1] * scalars_per_complex(), comm
    )


class GhostedBlock:
    """A block of vectors with its owned rows first, then the ghosts that a scatter fills."""

    def __init__(self, values: np.ndarray, indices: np.ndarray, comm: Any) -> None:
        library = petsc()
        self.values = values
        self.owned = values[: len(values) - len(indices)]
        self._vector = as_petsc_vector(self.owned, comm)
        self._ghosts = as_petsc_vector(values[len(self.owned) :], library.COMM_SELF)
        wanted = library.IS().createBlock(
            self._vector.getBlockSize(), indices.astype(library.IntType), library.COMM_SELF
        )
        self._scatter = library.Scatter().create(self._vector, wanted, self._ghosts, None)
        wanted.destroy()

    def begin_exchange(self) -> None:
        self._scatter.begin(self._vector, self._ghosts, False, False)

    def end_exchange(self) -> None:
        self._scatter.end(self._vector, self._ghosts, False, False)

    def close(self) -> None:
        for handle in self._scatter, self._ghosts, self._vector:
            handle.destroy()
