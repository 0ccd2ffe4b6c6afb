"""The matrices in SEED_hr.dat and SEED_tb.dat: the Hamiltonian, and the position operator."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.cell import HERMITIAN_TOLERANCE, Bonds
from .text import Lines

PositionMatrix = dict[tuple[float, ...], list[float]]
"""<m, 0| r |n, R> in angstrom by (m, n, R1, R2, R3), as Re x, Im x, Re y, Im y, Re z, Im z."""


def read_hoppings(lines: Lines, is_tb: bool) -> tuple[Bonds, int, list[int], np.ndarray]:
    """Read the Hamiltonian. In a _tb.dat, R heads each block; in a _hr.dat it starts each row.

    Returns H_mn(R) in eV divided by the degeneracy of R; the number of functions; the line number
    of each element; and the degeneracies.
    """
    size = lines.count("the number of Wannier functions")
    shifts = lines.count("the number of lattice vectors")
    lines.require(shifts * size**2, f"{shifts * size**2:,} matrix elements in all")
    degeneracies: list[int] = []
    while len(degeneracies) < shifts:
        words = lines.take("degeneracies").split()
        what = f"{shifts} degeneracies"
        degeneracies += lines.integers(words, len(words), what, least=1)

    keys: dict[tuple[int, ...], int] = {}
    values = []
    for degeneracy in degeneracies[:shifts]:  # Fortran passes over the rest of a line
        head = lines.numbers(3, "a lattice vector") if is_tb else []
        for _ in range(size**2):
            what = "m, n, Re H, Im H" if is_tb else "R1, R2, R3, m, n, Re H, Im H"
            *key, real, imaginary = head + lines.numbers(7 - len(head), what)
            *shift, m, n = lines.whole(key, what)
            if not (1 <= m <= size and 1 <= n <= size) or max(map(abs, shift)) > 10_000:
                raise lines.error(f"expected orbitals from 1 to {size}, and R within 10,000 cells.")
            if (m - 1, n - 1, *shift) in keys:
                raise lines.error("this matrix element was given before.")
            keys[m - 1, n - 1, *shift] = lines.number
            values.append(complex(real, imaginary) / degeneracy)
    table = np.array(list(keys))
    bonds = Bonds(table[:, 0], table[:, 1], table[:, 2:], np.array(values))
    return bonds, size, [*keys.values()], np.array(degeneracies[:shifts])


def read_positions(lines: Lines, shifts: int, size: int) -> PositionMatrix:
    """Read the second half of a _tb.dat, for `shifts` lattice vectors and `size` functions."""
    elements = {}
    for _ in range(shifts):
        shift = lines.numbers(3, "a lattice vector of the position operator")
        for _ in range(size**2):
            m, n, *parts = lines.numbers(8, "m, n and six parts of the position operator")
            elements[m - 1, n - 1, *shift] = parts
    return elements


def diagonal_centres(elements: PositionMatrix, size: int, lines: Lines) -> np.ndarray:
    """The centres <n, 0| r |n, 0> in angstrom, (functions, 3)."""
    try:
        return np.array([elements[n, n, 0, 0, 0][::2] for n in range(size)])
    except KeyError:
        raise lines.error("the position operator has no diagonal at R = 0.") from None


def centre_scatter(elements: PositionMatrix, size: int, vectors: np.ndarray) -> np.ndarray:
    """The standard deviation of each centre over the k-points, in cells, (functions, 3).

    By Parseval's theorem, its square is about the sum of |<n, 0| r |n, R>|^2 over all R but 0.
    """
    squares, inverse = np.zeros((size, 3)), np.linalg.inv(vectors)
    for (m, n, *shift), parts in elements.items():
        if m == n and any(shift) and n in range(size):
            squares[int(n)] += np.abs(np.array(parts).view(complex) @ inverse) ** 2
    return np.sqrt(squares)


def positions_on_bonds(elements: PositionMatrix, bonds: Bonds, lines: Lines) -> np.ndarray:
    """The element of the position operator on each bond, complex, in angstrom, (bonds, 3)."""
    keys = map(tuple, np.column_stack(bonds.indices).tolist())
    try:
        return np.array([elements[key] for key in keys]).view(complex)
    except KeyError:
        raise lines.error("the position operator has other lattice vectors than H.") from None


def check_hermitian(bonds: Bonds, path: Path, line_numbers: list[int]) -> None:
    """Refuse a Hamiltonian that is not Hermitian, and name the lines of its worst pair."""
    (m,), (n,), (shift,), (excess,), *_ = bonds.least_hermitian().arrays
    if abs(excess) <= HERMITIAN_TOLERANCE:
        return
    places = [
        str(line_numbers[index])
        for listed in (bonds, bonds.reversed())
        for index in np.flatnonzero(
            (listed.source == m) & (listed.target == n) & (listed.shift == shift).all(axis=1)
        )
    ]
    raise InputError(
        f"{path}, line {' and line '.join(dict.fromkeys(places))}: the model is not Hermitian. "
        f"H({m + 1}, {n + 1}) at R = {tuple(shift.tolist())} differs from the conjugate of "
        f"H({n + 1}, {m + 1}) at -R by {abs(excess):.3g} eV. Write the file anew."
    )
