"""Models made in Python: from hoppings, matrices, ASE atoms, or other programs."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..formats.importers.blocks import (
    Blocks,
    cell_of,
    matrix_elements,
    orbitals_by_atom,
    padded_geometry,
)
from ..formats.importers.of_pybinding import blocks_of_pybinding
from ..formats.importers.of_pythtb import blocks_of_pythtb
from ..formats.importers.of_sisl import blocks_of_sisl
from ..model.bands import MOST_BAND_ORBITALS, band_energies
from ..model.cell import Bonds, Cell
from ..notes import Note, collecting, note


@dataclass(frozen=True, eq=False)
class Model:
    """A cell to use in place of a lattice or a file. See its `from_` methods."""

    _source: Any  # a `Cell`, or an `ase.Atoms` that has no bonds yet
    _notes: tuple[Note, ...] = field(default=(), repr=False)

    @classmethod
    def from_atoms(cls, atoms: Any) -> Self:
        """From an `ase.Atoms`, treated like a structure file: [hopping] gives the bonds."""
        return cls(atoms.copy())

    @classmethod
    def from_matrices(
        cls,
        vectors_angstrom: ArrayLike,
        positions_angstrom: ArrayLike,
        hamiltonian_eV: Mapping[Any, Any],
        overlap: Mapping[Any, Any] | None = None,
    ) -> Self:
        """From up to three cell vectors, the orbitals' positions, and blocks by their shift R.

        A block is the matrix <i, 0| H |j, R>, sparse or dense. Give those of both R and -R.
        Orbitals with an `overlap` are made orthogonal.
        """
        vectors, repeats, positions = padded_geometry(vectors_angstrom, positions_angstrom)

        def elements(blocks: Mapping[Any, Any], name: str) -> Bonds:
            if not isinstance(blocks, Mapping):
                raise InputError(f"model: {name} must map shifts, such as (1, 0), to matrices.")
            found = matrix_elements(blocks.items(), len(positions), f"model: {name}")
            if found.shift[:, np.logical_not(repeats)].any():
                raise InputError(f"model: {name} has a shift along an axis with no cell vector.")
            return found

        hamiltonian = elements(hamiltonian_eV, "hamiltonian_eV")
        overlaps = None if overlap is None else elements(overlap, "overlap")
        return cls(cell_of(Blocks("model", vectors, repeats, positions, hamiltonian, overlaps)))

    @classmethod
    def from_sisl(cls, hamiltonian: Any) -> Self:
        """From a `sisl.Hamiltonian`, with any spin. Orbitals that overlap are made orthogonal."""
        return cls._imported(partial(blocks_of_sisl, hamiltonian))

    @classmethod
    def from_pybinding(cls, lattice: Any) -> Self:
        """From a `pybinding.Lattice`, or a `pybinding.Model` with its shape and modifiers.

        Its wave vector k is -k here. Reading a periodic `Model` changes the wave vector set in it.
        """
        return cls._imported(partial(blocks_of_pybinding, lattice))

    @classmethod
    def from_pythtb(cls, model: Any, unit_angstrom: float = 1.0) -> Self:
        """From a `pythtb.tb_model` in eV, whose lengths are in units of `unit_angstrom`."""
        return cls._imported(partial(blocks_of_pythtb, model, unit_angstrom))

    @classmethod
    def _imported(cls, blocks: Callable[[], Blocks]) -> Self:
        """The model of another program, with the notes from its import kept for later runs."""
        with collecting() as notes:
            cell = cell_of(blocks())
        return cls(cell, tuple(notes))

    @property
    def band_error_eV(self) -> float:
        """A bound on how far the bands moved when the model's orbitals were made orthogonal."""
        return self._source.band_error if isinstance(self._source, Cell) else 0.0

    def bands(self, kpoints: ArrayLike, input: Any = None) -> np.ndarray:
        """Ascending energies in eV, a row for each k-point in units of the reciprocal vectors.

        Atoms get their bonds from an `input` like that of `run`, or else from the defaults.
        """
        cell = self._source
        if input is not None or not isinstance(cell, Cell):
            cell = self._cell_for(input)
        if len(cell) > MOST_BAND_ORBITALS:
            raise InputError(
                f"model: bands take up to {MOST_BAND_ORBITALS:,} orbitals in a cell. For a larger "
                "cell, compute the density of states with `dos`."
            )
        points = np.atleast_2d(np.array(kpoints, float))
        if points.ndim > 2 or points.shape[1] > 3 or not np.isfinite(points).all():
            raise InputError("model: each k-point must be up to three finite numbers.")
        return band_energies(cell, np.pad(points, ((0, 0), (0, 3 - points.shape[1]))))

    def _cell_for(self, input: Any) -> Cell:
        from .cells import build_cell  # which needs this class
        from .inputs import read_study

        if input is None:  # a crystal that repeats along its third vector keeps those bonds
            input = {"sample": {"cells": [1, 1, 1] if self._source.pbc[2] else [1, 1]}}
        source: Any = {"sample": {}} | dict(input) if isinstance(input, Mapping) else Path(input)
        study = read_study(source, {})
        return build_cell(study.points[0], study.folder, self)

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
        vectors, repeats, positions = padded_geometry(vectors_angstrom, positions_angstrom)
        try:
            onsite = np.broadcast_to(np.real_if_close(onsite_eV), len(positions))
            listed = list(hoppings)
            keys = np.array([[i, j, *shift, 0, 0, 0][:5] for i, j, shift, _ in listed])
            keys = keys.reshape(-1, 5)
            values = np.array([hopping[3] for hopping in listed], complex)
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
        bonds, orbitals = bonds + bonds.reversed(), orbitals_by_atom(positions, vectors, repeats)
        cell = Cell(vectors, positions, onsite.astype(float), bonds, repeats, orbitals=orbitals)
        with collecting() as notes:
            if bonds.shift[:, np.logical_not(repeats)].any():
                note(
                    "model: a hopping has a shift along an axis with no cell vector. A sample that "
                    "is one cell wide there leaves it out. Give that vector, or remove the hopping."
                )
        return cls(cell, tuple(notes))
