"""A Hamiltonian as matrices H(R), perhaps with overlaps S(R), and the cell that it makes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...model.cell import HERMITIAN_TOLERANCE, Bonds, Cell, complete_vectors
from ...model.neighbours import MOST_CELL_BONDS
from ...model.orbitals import Orbitals, groups_by_distance
from .overlap import orthogonalized

_ONE_ATOM = 0.1  # angstrom between orbitals that a model puts on one atom


@dataclass(frozen=True, eq=False)
class Blocks:
    """Another program's model, as the elements of H(R) in eV and perhaps S(R), in angstrom."""

    name: str  # for messages
    vectors: np.ndarray  # (3, 3)
    repeats: tuple[bool, ...]  # by axis, whether the model is periodic
    positions: np.ndarray  # (orbitals, 3)
    hamiltonian: Bonds  # including the on-site energies
    overlap: Bonds | None = None
    elements: Sequence[str] | np.ndarray | None = None  # the chemical symbol of each orbital
    interleaved: bool = False  # whether each orbital comes with spin up, and then down
    # The remedy that is shown if S(k) is not positive definite.
    overlap_advice: str = "Check the overlap matrix, and that its diagonal is given."

    @property
    def arrays(self) -> list[np.ndarray]:
        """All the model's numbers."""
        overlap = [] if self.overlap is None else self.overlap.arrays
        return [self.vectors, self.positions, *self.hamiltonian.arrays, *overlap]


class Submatrix(NamedTuple):
    """A small matrix, with the row and column at which it starts in H(`shift`)."""

    values: Any
    row: int
    column: int
    shift: Any = ()

    def within(self, size: int) -> sparse.coo_matrix:
        """The (size, size) matrix that holds it, and is zero elsewhere."""
        small = sparse.coo_matrix(np.atleast_2d(self.values))
        places = small.row + self.row, small.col + self.column
        return sparse.coo_matrix((small.data, places), shape=(size, size))


def padded_geometry(
    vectors: Any, positions: Any, name: str = "model"
) -> tuple[np.ndarray, tuple[bool, ...], np.ndarray]:
    """Cell vectors, (3, 3); whether each was given; and positions, (orbitals, 3).

    There may be none to three `vectors`, and both arguments may have fewer than three coordinates.
    """
    try:
        given = np.atleast_2d(np.array(vectors, float)) if np.size(vectors) else np.zeros((0, 3))
        whole, places = complete_vectors(given, name), np.atleast_2d(np.array(positions, float))
        places = np.pad(places, ((0, 0), (0, 3 - places.shape[1])))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name}: check the shapes of its vectors and positions ({error})."
        ) from None
    return whole, tuple(axis < len(given) for axis in range(3)), places


def matrix_elements(matrices: Iterable[tuple[Any, Any]], size: int, name: str) -> Bonds:
    """The nonzero elements of pairs (R, H(R)). Each matrix is (size, size), dense or sparse."""
    none = np.zeros(0, int)
    parts, count = [Bonds(none, none, none.reshape(0, 3), none + 0j)], 0
    for shift, matrix in matrices:
        try:
            block, cells = sparse.coo_matrix(matrix, dtype=complex), np.ravel(shift).astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} at {shift}: expected a shift in cells, such as (1, 0), and a matrix of "
                f"numbers ({error})."
            ) from None
        if len(cells) > 3 or np.any(cells % 1) or not np.all(np.abs(cells) <= 10_000):
            raise InputError(
                f"{name}: the shift {shift} must be up to three whole numbers, within 10,000 cells."
            )
        if block.shape != (size, size):
            raise InputError(
                f"{name} at {shift} is {block.shape} in shape, but there are {size} orbitals. "
                "Give a square matrix with a row for each orbital."
            )
        if (count := count + block.nnz) > MOST_CELL_BONDS:
            raise InputError(f"{name} has over {MOST_CELL_BONDS:,} elements. Take a smaller cell.")
        shifts = np.tile(np.pad(cells, (0, 3 - len(cells))).astype(int), (block.nnz, 1))
        parts.append(Bonds(block.row.astype(int), block.col.astype(int), shifts, block.data))
    return Bonds.concatenated(parts)


def from_submatrices(onsite: Iterable[Submatrix], forward: Iterable[Submatrix], size: int) -> Bonds:
    """A Hamiltonian from its diagonal blocks, and from one direction of each of the others."""

    def elements(parts: Iterable[Submatrix]) -> Bonds:
        return matrix_elements(((part.shift, part.within(size)) for part in parts), size, "model")

    bonds = elements(forward)
    return elements(onsite) + bonds + bonds.reversed()


def orbitals_by_atom(
    positions: np.ndarray, vectors: np.ndarray, repeats: Sequence[bool]
) -> Orbitals:
    """Orbitals grouped into atoms, by taking those at the same place as one atom's."""
    return Orbitals(atoms=groups_by_distance(positions, vectors, repeats, _ONE_ATOM))


def cell_of(blocks: Blocks) -> Cell:
    """The cell of a model, once it is checked to be Hermitian and is made orthogonal."""
    name, repeats = blocks.name, blocks.repeats
    vectors, positions = blocks.vectors, blocks.positions
    if not len(positions) or not all(np.isfinite(array).all() for array in blocks.arrays):
        raise InputError(f"{name}: it needs orbitals, and all its numbers must be finite.")
    elements, error = blocks.hamiltonian, 0.0
    _check_hermitian(elements, f"{name}: the Hamiltonian")
    if blocks.overlap is not None:
        _check_hermitian(blocks.overlap, f"{name}: the overlap")
        elements, error = orthogonalized(
            elements, blocks.overlap, len(positions), name, blocks.overlap_advice
        )
    orbitals = orbitals_by_atom(positions, vectors, repeats)
    if blocks.elements is not None:
        orbitals = orbitals.with_elements(blocks.elements)
    if blocks.interleaved:
        orbitals = orbitals.with_spin("interleaved", positions @ np.linalg.inv(vectors), repeats)
    return Cell(
        *(vectors, positions, *elements.split_onsite(len(positions)), repeats),
        spin_degeneracy=1 if blocks.interleaved else 2,
        orbitals=orbitals,
        band_error=error,
    )


def _check_hermitian(elements: Bonds, what: str) -> None:
    for i, j, shift, excess in zip(*elements.least_hermitian().arrays, strict=True):
        if abs(excess) > HERMITIAN_TOLERANCE:
            raise InputError(
                f"{what} is not Hermitian. Its element ({i}, {j}) at R = {tuple(shift.tolist())} "
                f"differs from the conjugate of ({j}, {i}) at -R by {abs(excess):.3g}. Give both, "
                "and the blocks of both R and -R."
            )
