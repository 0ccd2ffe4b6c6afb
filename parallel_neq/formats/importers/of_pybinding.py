"""pybinding's lattices, and its models with their shapes and modifiers. Its lengths are in nm."""

from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from ..readers.elements import element_named
from .blocks import Blocks, Submatrix, from_submatrices, matrix_elements, padded_geometry

_NM = 10.0  # angstrom


def blocks_of_pybinding(given: Any) -> Blocks:
    """A pybinding Lattice or Model as blocks."""
    if hasattr(given, "sublattices") and hasattr(given, "vectors"):
        return _of_lattice(given)
    if hasattr(given, "lattice") and hasattr(given, "set_wave_vector"):
        return _of_model(given)
    raise InputError("model: from_pybinding takes a pybinding Lattice or Model.")


def _sublattice_elements(lattice: Any) -> dict[str, str] | None:
    """The element of each sublattice, if all are named after one. B beside A is not boron."""
    from ase.data import chemical_symbols

    named = {name: element_named(name) for name in lattice.sublattices}
    return named if set(named.values()) <= set(chemical_symbols) else None


def _of_lattice(lattice: Any) -> Blocks:
    """The blocks of a pybinding.Lattice, which lists each hopping in one direction."""
    names, sites = zip(
        *sorted(lattice.sublattices.items(), key=lambda item: item[1].unique_id), strict=True
    )
    counts = [len(np.atleast_2d(site.energy)) for site in sites]
    firsts = dict(zip((site.unique_id for site in sites), np.cumsum(counts) - counts, strict=True))
    places = np.repeat([site.position for site in sites], counts, axis=0).astype(float)
    vectors, repeats, positions = padded_geometry(
        _NM * np.array(lattice.vectors, float), _NM * places
    )
    onsite = [
        Submatrix(site.energy, firsts[site.unique_id], firsts[site.unique_id]) for site in sites
    ]
    forward = [
        Submatrix(family.energy, firsts[term.from_id], firsts[term.to_id], term.relative_index)
        for family in lattice.hoppings.values()
        for term in family.terms
    ]
    hamiltonian = from_submatrices(onsite, forward, len(positions))
    named = _sublattice_elements(lattice)
    elements = np.repeat([named[name] for name in names], counts) if named else None
    return Blocks("model", vectors, repeats, positions, hamiltonian, elements=elements)


def _of_model(model: Any) -> Blocks:
    """The blocks of a pybinding.Model, which gives only H(k) = sum_R H(R) exp(-i k . R).

    H(R) is found by a Fourier transform over as many k-points as there are R.
    """
    system = model.system
    crossings = np.array([boundary.shift for boundary in system.boundaries], float).reshape(-1, 3)
    periods = _periods(crossings, np.array(model.lattice.vectors, float))
    expanded = system.expanded_positions
    places = np.column_stack([expanded.x, expanded.y, expanded.z]).astype(float)
    vectors, repeats, positions = padded_geometry(_NM * periods, _NM * places)
    cells = np.rint(_NM * crossings @ np.linalg.inv(vectors))
    shifts = np.unique(np.vstack([cells, -cells, np.zeros(3)]), axis=0)
    counts = 2 * np.abs(shifts).max(axis=0).astype(int) + 1
    kpoints = np.indices(counts).reshape(3, -1).T / counts
    matrices = []
    for k in kpoints:
        if len(periods):
            model.set_wave_vector(2 * np.pi * _NM * np.linalg.inv(vectors) @ k)
        matrices.append(sparse.csr_matrix(model.hamiltonian, dtype=complex, copy=True))
    weights = np.exp(2j * np.pi * shifts @ kpoints.T) / len(kpoints)
    blocks = (sum(w * matrix for w, matrix in zip(row, matrices, strict=True)) for row in weights)
    hamiltonian = matrix_elements(zip(shifts, blocks, strict=True), len(positions), "model")
    # pybinding computes its Bloch phases in single precision.
    rounding = 1e-6 * np.abs(hamiltonian.hopping).max(initial=0) * bool(len(periods))
    hamiltonian.hopping.imag[np.abs(hamiltonian.hopping.imag) < rounding] = 0
    elements = None
    if named := _sublattice_elements(model.lattice):
        elements = np.full(len(positions), "", "U2")
        for name, symbol in named.items():
            for site in np.flatnonzero(system.sub == name):
                elements[system.to_hamiltonian_indices(site)] = symbol
    hamiltonian = hamiltonian[np.abs(hamiltonian.hopping) > rounding]
    return Blocks("model", vectors, repeats, positions, hamiltonian, elements=elements)


def _periods(crossings: np.ndarray, primitive: np.ndarray) -> np.ndarray:
    """Along each lattice vector that a boundary crosses, the shortest such crossing."""
    steps = np.abs(np.rint(crossings @ np.linalg.pinv(primitive)))
    shortest = np.where(steps, steps, np.inf).min(axis=0, initial=np.inf)
    return shortest[shortest < np.inf, None] * primitive[shortest < np.inf]
