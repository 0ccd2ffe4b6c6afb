"""Models made in Python: from a list of hoppings, or from ASE atoms."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .cell import Bonds, Cell, complete_vectors


@dataclass(frozen=True, eq=False)
class Model:
    """A cell to use in place of `lattice`, `structure` or `wannier`. See its `from_` methods."""

    _source: Any

    @classmethod
    def from_atoms(cls, atoms: Any) -> Self:
        """From an `ase.Atoms`, treated like a structure file: [hopping] gives the bonds."""
        return cls(atoms.copy())

    @classmethod
    def from_hoppings(
        cls,
        vectors_angstrom: ArrayLike,
        positions_angstrom: ArrayLike,
        hoppings: Iterable[tuple[int, int, Sequence[int], complex]],
        onsite_eV: ArrayLike = 0.0,
    ) -> Self:
        """From one to three cell vectors, the orbitals' positions, and their hoppings.

        A hopping (i, j, shift, value) is <i, 0| H |j, shift> in eV, with `shift` in cells.
        Give each bond once: its Hermitian conjugate is added.
        """
        try:
            given = np.atleast_2d(np.array(vectors_angstrom, float))
            vectors = complete_vectors(given, "vectors_angstrom")
            positions = np.atleast_2d(np.array(positions_angstrom, float))
            positions = np.pad(positions, ((0, 0), (0, 3 - positions.shape[1])))
            onsite = np.broadcast_to(np.real_if_close(onsite_eV), len(positions))
            listed = list(hoppings)
            keys = np.array([[i, j, *shift, 0, 0, 0][:5] for i, j, shift, _ in listed])
            keys = keys.reshape(-1, 5)
            values = np.array([hopping[3] for hopping in listed], complex)
        except InputError:
            raise
        except (TypeError, ValueError) as error:
            raise InputError(f"model: check the shapes of its arguments ({error}).") from None
        if np.iscomplexobj(onsite) or not all(
            np.isfinite(array).all() for array in (positions, onsite, values)
        ):
            raise InputError("model: all numbers must be finite, and onsite_eV real.")
        seen: set[tuple[int, ...]] = set()
        for i, j, *shift in keys.tolist():
            name = f"model: hopping ({i}, {j}, {tuple(shift)})"
            if i not in range(len(positions)) or j not in range(len(positions)):
                raise InputError(f"{name} needs orbitals from 0 to {len(positions) - 1}.")
            if any(np.mod(shift, 1)):
                raise InputError(f"{name} needs a shift of whole cells.")
            if i == j and not any(shift):
                raise InputError(f"{name} is an on-site energy. Give it in onsite_eV.")
            if (i, j, *shift) in seen:
                raise InputError(
                    f"{name} repeats an earlier one or its reverse. Give each bond once; the "
                    "Hermitian conjugate is added."
                )
            seen |= {(i, j, *shift), (j, i, *(-n for n in shift))}
        keys = keys.astype(int)
        bonds = Bonds(keys[:, 0], keys[:, 1], keys[:, 2:], values)
        repeats = tuple(axis < len(given) for axis in range(3))
        return cls(
            Cell(vectors, positions, onsite.astype(float), bonds + bonds.reversed(), repeats)
        )
