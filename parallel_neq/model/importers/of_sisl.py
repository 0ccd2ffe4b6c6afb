"""sisl's Hamiltonians, and the files that it reads."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ...errors import InputError
from ...host.disk import exists
from ...notes import note
from ..cell import Bonds
from .blocks import Blocks, elements_of, geometry

_STRONG = 0.1  # of the largest hopping


def read_hamiltonian(path: Path) -> Blocks:
    try:
        import sisl
    except ImportError:
        raise InputError(
            "sample.hamiltonian needs sisl. Install it, or parallel-neq with the extra `sisl`."
        ) from None
    if not exists(path):
        raise InputError(f"{path}: No such file or directory. Check the path.")
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always", sisl.SislWarning)
            hamiltonian = sisl.get_sile(path).read_hamiltonian()
        if hamiltonian is None:
            raise ValueError("it leads to no file with matrices")
    except Exception as error:  # its readers raise all kinds
        reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path}: sisl reads no Hamiltonian from it: {reason}. Give a whole file of a kind "
            "that it knows by its ending, such as .TSHS, .HSX, .nc or .fdf."
        ) from None
    for remark in remarks:
        if issubclass(remark.category, sisl.SislWarning):
            note(f"sisl says of {path}: {' '.join(str(remark.message).split())}")
    return blocks_of_sisl(hamiltonian, str(path))


def blocks_of_sisl(hamiltonian: Any, name: str = "model") -> Blocks:
    """Two collinear spin channels become one spinor model."""
    from ase.data import chemical_symbols

    if not hasattr(hamiltonian, "Hk"):
        raise InputError(f"{name}: from_sisl takes a sisl.Hamiltonian.")
    spin, atoms = hamiltonian.spin, hamiltonian.geometry
    if getattr(spin, "is_nambu", False):
        raise InputError(
            f"{name} is a Nambu Hamiltonian, whose pairing keeps no number of electrons."
        )
    whole = {"format": "sc:csr", "dtype": np.complex128}
    if spin.is_polarized:
        channels = (hamiltonian.Hk(spin=n, **whole) for n in (0, 1))
        matrix = sum(sparse.kron(one, np.diag([1 - n, n])) for n, one in enumerate(channels))
    else:
        matrix = hamiltonian.Hk(**whole)
    owners = np.repeat(atoms.o2a(np.arange(atoms.no)), 1 if spin.is_unpolarized else 2)
    size, shifts = len(owners), atoms.lattice.sc_off

    def elements(side_by_side: Any) -> Bonds:
        columns = sparse.csc_matrix(side_by_side)
        matrices = (columns[:, n * size : (n + 1) * size] for n in range(len(shifts)))
        return elements_of(zip(shifts, matrices, strict=True), size, name)

    overlap = None
    if not hamiltonian.orthogonal:
        given = hamiltonian.Sk(**whole)
        overlap = elements(sparse.kron(given, np.eye(2)) if spin.is_polarized else given)
    vectors, _, positions = geometry(atoms.cell, atoms.xyz[owners], name)
    known = dict(enumerate(chemical_symbols[1:], 1))
    symbols = np.array([known.get(z, "") for z in atoms.atoms.Z.tolist()])[owners]
    repeats = tuple(bool(count > 1) for count in atoms.nsc)
    blocks = Blocks(
        name,
        vectors,
        repeats,
        positions,
        elements(matrix),
        overlap,
        symbols,
        not spin.is_unpolarized,
    )
    return _unfolded(blocks)


def _unfolded(blocks: Blocks) -> Blocks:
    """At the Gamma point alone, SIESTA folds the bonds that leave the cell back into it."""
    inverse, given = np.linalg.inv(blocks.vectors), blocks.hamiltonian

    def wraps(bonds: Bonds) -> np.ndarray:
        apart = (blocks.positions[bonds.target] - blocks.positions[bonds.source]) @ inverse
        return np.rint(apart * (1 - 1e-9)).astype(int) * np.logical_not(blocks.repeats)

    sizes = np.abs(given.hopping) * (given.source != given.target)
    strong = given[sizes > _STRONG * sizes.max(initial=0)]
    if not (folded := wraps(strong).any(axis=0)).any():
        return blocks
    note(
        f"{blocks.name} has one cell along an axis, but strong bonds that span over half of it. "
        "They are taken to reach the nearest image. That holds if no bond is so long."
    )

    def unfolded(bonds: Bonds) -> Bonds:
        return replace(bonds, shift=bonds.shift - wraps(bonds) * folded)

    return replace(
        blocks,
        repeats=tuple(np.logical_or(blocks.repeats, folded).tolist()),
        hamiltonian=unfolded(given),
        overlap=None if blocks.overlap is None else unfolded(blocks.overlap),
    )
