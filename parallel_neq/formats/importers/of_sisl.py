"""Turn a `sisl.Hamiltonian`, or a file that sisl reads, into blocks H(R) and S(R)."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...model.cell import Bonds
from ...notes import note
from .blocks import Blocks, matrix_elements, padded_geometry
from .folded import unfolded
from .sisl_files import read_sisl_file, symbols_of


def read_hamiltonian(path: Path) -> Blocks:
    """The Hamiltonian of a file in eV, with its overlaps and its geometry in angstrom."""
    hamiltonian, symbols = read_sisl_file(path)
    return blocks_of_sisl(hamiltonian, str(path), symbols)


def blocks_of_sisl(
    hamiltonian: Any, name: str = "model", symbols: np.ndarray | None = None
) -> Blocks:
    """A sisl.Hamiltonian as blocks. Two collinear spin channels become one spinor model.

    `symbols` gives the element of each atom, in place of those of its geometry.
    """
    if not hasattr(hamiltonian, "Hk"):
        raise InputError(f"{name}: from_sisl takes a sisl.Hamiltonian.")
    spin, atoms = hamiltonian.spin, hamiltonian.geometry
    if getattr(spin, "is_nambu", False):
        raise InputError(
            f"{name} is a Nambu Hamiltonian. Superconducting pairing does not conserve the number "
            "of electrons, and is not supported. Give the Hamiltonian of the normal state."
        )
    _check_positions(atoms.xyz, name)
    all_shifts = {"format": "sc:csr", "dtype": np.complex128}
    if spin.is_polarized:
        channels = (hamiltonian.Hk(spin=n, **all_shifts) for n in (0, 1))
        matrix = sum(sparse.kron(one, np.diag([1 - n, n])) for n, one in enumerate(channels))
    else:
        matrix = hamiltonian.Hk(**all_shifts)
    owners = np.repeat(atoms.o2a(np.arange(atoms.no)), 1 if spin.is_unpolarized else 2)
    size, shifts = len(owners), atoms.lattice.sc_off

    def elements(side_by_side: Any) -> Bonds:
        columns = sparse.csc_matrix(side_by_side)
        matrices = (columns[:, n * size : (n + 1) * size] for n in range(len(shifts)))
        return matrix_elements(zip(shifts, matrices, strict=True), size, name)

    overlap = None
    if not hamiltonian.orthogonal:
        given = hamiltonian.Sk(**all_shifts)
        overlap = elements(sparse.kron(given, np.eye(2)) if spin.is_polarized else given)
    vectors, _, positions = padded_geometry(atoms.cell, atoms.xyz[owners], name)
    if symbols is None:
        symbols = _elements_unless_placeholders(atoms.atoms, name)
    repeats = tuple(bool(count > 1) for count in atoms.nsc)
    blocks = Blocks(name, vectors, repeats, positions, elements(matrix), overlap, symbols[owners])
    return unfolded(replace(blocks, interleaved=not spin.is_unpolarized))


def _check_positions(positions: np.ndarray, name: str) -> None:
    """Catch the placeholders that sisl makes up for missing positions: 0, 1, 2, ... or zeros."""
    if len(positions) < 2:
        return
    if np.array_equal(positions.ravel(), np.arange(positions.size)):
        raise InputError(
            f"{name}: its positions are sisl's placeholders for a file with no geometry, as from "
            "DFTB+. Build the Hamiltonian on the real geometry, and check that it is in eV."
        )
    if not positions.any():
        note(
            f"{name}: all atoms lie at the origin, as when sisl finds no positions in a file. "
            "Light then drives no current within a cell. Give the real geometry."
        )


def _elements_unless_placeholders(atoms: Any, name: str) -> np.ndarray:
    """The elements of a sisl.Atoms, unless they are what sisl makes up for a file with none.

    sisl then numbers the species by their count of orbitals, and gives the orbitals no range.
    """
    ranks = np.unique(atoms.orbitals, return_inverse=True)[1] + 1
    orbitals = [orbital for species in atoms.atom for orbital in species.orbitals]
    is_bare = all(orbital.R < 0 and not hasattr(orbital, "l") for orbital in orbitals)
    if not is_bare or not np.array_equal(atoms.Z, ranks):
        return symbols_of(atoms)
    if atoms.orbitals.max() == 1:
        note(
            f"{name}: all atoms are taken as H, which is also what sisl calls atoms that it does "
            "not know. If they are not, name them in sample.atoms."
        )
        return symbols_of(atoms)
    note(
        f"{name}: its elements look like sisl's placeholders for a file that names none, and are "
        "not used. Name them in sample.atoms."
    )
    return np.full(len(atoms), "")
