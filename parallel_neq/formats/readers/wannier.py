"""Wannier90 models: SEED_tb.dat, or SEED_hr.dat with SEED.win and perhaps SEED_centres.xyz."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...host.disk import listing
from ...model.cell import HERMITIAN_TOLERANCE, Bonds, Cell, complete_vectors
from ...notes import FIRST_RELEASE, SECOND_RELEASE, note
from .text import PACKINGS, Lines
from .wannier_centres import (
    centres_to_compare,
    check_translated,
    compare_with_projections,
    kpoints_along_axes,
    off_the_branch_cut,
    read_centres,
    unwrapped,
    with_written_places,
)
from .wannier_geometry import cells_to_short_bonds, cells_to_the_middle
from .wannier_images import says_applied, with_listed_images, with_rebuilt_images
from .wannier_orbitals import with_orbitals
from .wannier_spin import order_by_energies, order_by_hoppings, sign_of_one_channel, spin_degeneracy
from .win import Win, read_win

_NAME = re.compile(r"(.*)_(tb|hr)\.dat(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_SAME_CELL = 1e-3  # angstrom


def _split_name(path: Path) -> tuple[str, str]:
    if not (match := _NAME.fullmatch(path.name)):
        raise InputError(f"sample.wannier: {path} must be named SEED_tb.dat or SEED_hr.dat.")
    return match[1], match[2].lower()


def _companion(path: Path, ending: str) -> Path | None:
    name = _split_name(path)[0] + ending
    wanted = [name.lower() + packing for packing in ("", *PACKINGS)]
    found = [file for file in listing(path.parent) if file.name.lower() in wanted]
    return min(found, key=lambda file: file.name != name, default=None)


def wannier_files(path: Path) -> list[Path]:
    """The model's file, and those beside it that define the model with it.

    A _centres.xyz beside a _tb.dat is not among them, since it only checks that file's centres.
    """
    endings = [".win", "_wsvec.dat"] + ["_centres.xyz"] * (_split_name(path)[1] == "hr")
    return [path, *filter(None, (_companion(path, ending) for ending in endings))]


def read_wannier(path: Path, spin_order: str | None = None, with_dipoles: bool = False) -> Cell:
    """The model of a _tb.dat or _hr.dat and the files beside it, in eV and angstrom."""
    seed, form = _split_name(path)
    if with_dipoles and form != "tb":
        raise InputError(f"sample.position_matrix needs {seed}_tb.dat, from write_tb = true.")
    lines = Lines(path)
    win_path, wsvec = (_companion(path, ending) for ending in (".win", "_wsvec.dat"))
    win = read_win(win_path) if win_path else Win()
    lines.title()
    if form == "tb":
        given: np.ndarray | None = np.array([lines.numbers(3, "a cell vector") for _ in range(3)])
    elif win_path is None:
        raise _missing_files(path)
    else:
        given = win.vectors
    if given is None:
        raise InputError(
            f"{win_path} has no unit_cell_cart block. Use the input that made {path.name}."
        )
    bonds, size, numbers, degeneracies = _read_elements(lines, headed=form == "tb")
    vectors = complete_vectors(given, str(path if form == "tb" else win_path))
    kpoints, written = kpoints_along_axes(bonds, win.mp_grid), None
    _compare_with_win(win, given, size, path)
    if form == "tb":
        elements = _read_positions(lines, len(degeneracies), size)
        centres, written = _tb_centres(elements, size, lines, win, vectors, kpoints, with_dipoles)
        trusted = True
        if with_dipoles:
            weights = 1 / np.repeat(degeneracies, size**2)
            bonds = replace(bonds, dipole=weights[:, None] * _on_bonds(elements, bonds, lines))
    elif centres_path := _companion(path, "_centres.xyz"):
        centres, trusted = read_centres(centres_path, size), not win.flag("translate_home_cell")
        if not trusted:
            check_translated(centres, win, vectors, centres_path)
    else:
        centres, trusted = _projection_sites(path, win, vectors, bonds, size, spin_order), False
    if lines:
        lines.take("nothing")
        raise lines.error("there are more lines than the header announces.")
    _check_hermitian(bonds, path, numbers)

    moved = _moved_functions(win, centres, vectors, win_path)
    if with_dipoles and moved.any():
        raise InputError(
            f"sample.position_matrix: with the settings of {win_path}, Wannier90 moves functions "
            "in the Hamiltonian alone. Run it again without cut bands and transport."
        )
    centres = centres + moved @ vectors
    # That file's images are for the unmoved centres.
    listed = wsvec and not (moved.any() and win.mp_grid is not None)
    applied = says_applied(win, degeneracies, path)
    if wsvec and listed:
        bonds = with_listed_images(bonds, degeneracies, wsvec, win, applied)
    if trusted:
        centres = unwrapped(bonds, centres, written, vectors, kpoints, path)
    else:
        centres = _in_their_cells(bonds, centres, vectors, path)
    if not listed and win.flag("use_ws_distance", True):
        bonds = with_rebuilt_images(bonds, centres, vectors, win, seed, applied and not moved.any())
    if trusted and cells_to_short_bonds(bonds, centres, vectors).any():
        note(
            f"{path}: strong hoppings would be shorter if a centre lay in another cell. If centres "
            "were moved after Wannier90 wrote the hoppings, the Peierls phases are wrong."
        )

    level = win.numbers("fermi_energy", 1)
    degeneracy = spin_degeneracy(win, seed)
    cell = Cell(
        *(vectors, centres, *bonds.split_onsite(size)),
        spin_degeneracy=degeneracy,
        one_spin_evidence=sign_of_one_channel(path, seed, win) if degeneracy == 2 else "",
        fermi_level=None if level is None else float(level[0]),
    )
    return with_orbitals(cell, win, seed, spin_order)


def _missing_files(path: Path) -> InputError:
    seed = _split_name(path)[0]
    uses = {
        ".win": "its input, with the cell",
        "_centres.xyz": "which it writes with write_xyz = true, or a projections block in the .win "
        "with a site for every function",
        "_wsvec.dat": "for exact bands, unless the .win has mp_grid",
    }
    missing = (
        f"{seed}{ending}, {use}" for ending, use in uses.items() if not _companion(path, ending)
    )
    return InputError(
        f"{path} needs more files from Wannier90's working folder: {'; '.join(missing)}. Or use "
        f"{seed}_tb.dat, from write_tb = true."
    )


def _compare_with_win(win: Win, vectors: np.ndarray, size: int, path: Path) -> None:
    """Say so if the .win describes another model than the file at `path`."""
    stated = win.word("num_wann")
    if stated.isdigit() and int(stated) != size:
        note(
            f"{path} has {size} functions, which are used, but its .win has num_wann = {stated}. "
            "The atoms and the spin come from that .win. Is it from the same run?"
        )
    with suppress(InputError):  # a _tb.dat does not need the cell of the .win
        if win.vectors is not None and np.abs(win.vectors - vectors).max() > _SAME_CELL:
            note(
                f"The cell of {path} is used, but its .win has another. The atoms and the spin "
                "come from that .win. Is it from the same run?"
            )


def _tb_centres(
    elements: dict[tuple[float, ...], list[float]],
    size: int,
    lines: Lines,
    win: Win,
    vectors: np.ndarray,
    kpoints: np.ndarray,
    with_dipoles: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The centres of a _tb.dat, right up to whole cells, and those of a _centres.xyz beside it."""
    path, own, written = lines.path, _centres_among(elements, size, lines), None
    centres = off_the_branch_cut(own, _scatter(elements, size, vectors), vectors, kpoints)
    if not win.flag("translate_home_cell"):
        written = centres_to_compare(_companion(path, "_centres.xyz"), size)
    if written is None:
        compare_with_projections(centres, win, vectors, kpoints, path)
    else:
        centres = with_written_places(centres, written, vectors, kpoints, path)
    if count := (centres != own).any(axis=1).sum():
        cause = f"{path} has {count} wrong centres, which lie too far from the origin for that file"
        if with_dipoles:
            raise InputError(
                f"sample.position_matrix: {cause}, so its position matrix is wrong too. Leave the "
                "key out, or run Wannier90 again with the atoms around the origin."
            )
        source = "put at half of the cell" if written is None else "taken from its _centres.xyz"
        note(f"{cause}. They are {source}.", corrects=SECOND_RELEASE)
    return centres, written


def _projection_sites(
    path: Path, win: Win, vectors: np.ndarray, bonds: Bonds, size: int, spin_order: str | None
) -> np.ndarray:
    """Where each function started from, for a model with no _centres.xyz."""
    seed, sites = _split_name(path)[0], win.projection_sites(vectors)
    if spin_order and not win.flag("spinors") and 2 * len(sites) == size:
        sites = np.repeat(sites, 2, axis=0)
    if len(sites) != size:
        raise _missing_files(path)
    note(
        f"There is no {seed}_centres.xyz, so the functions are put on the sites of "
        "their projections. Where they have moved away, as hybrids do, the Peierls phases are off."
    )
    # Wannier90 lists the two spins of a projection in turn, but VASP 5 puts all spins up first.
    in_pairs = (spin_order or win.flag("spinors")) and np.array_equal(sites[::2], sites[1::2])
    if not in_pairs or np.array_equal(sites, blocked := np.vstack([sites[::2], sites[1::2]])):
        return sites
    by_hoppings = order_by_hoppings(bonds, size)
    order = spin_order or by_hoppings or order_by_energies(bonds, size)
    if spin_order:
        reason = "as sample.spinors says"
    else:
        evidence = "hoppings" if by_hoppings else "on-site energies"
        reason = f"which fits the {evidence} best. If it is not so, set sample.spinors"
    note(
        f'The spins of those projections are taken as "{order}", {reason}.',
        corrects=SECOND_RELEASE if order == "blocked" else 0,
    )
    return blocked if order == "blocked" else sites


def _moved_functions(
    win: Win, centres: np.ndarray, vectors: np.ndarray, path: Path | None
) -> np.ndarray:
    """For cut bands and transport, Wannier90 moves them in H(R), but writes the old centres."""
    cut = win.flag("bands_plot") and "cut" in win.word("bands_plot_mode")
    if not cut and not win.flag("transport"):
        return np.zeros_like(centres)
    cause = "bands_plot_mode = cut" if cut else "transport = true"
    middle = win.numbers("translation_centre_frac", 3)
    if middle is None:
        if not (atoms := [place for _, place in win.atoms(vectors)]):
            raise InputError(f"{path} has {cause}, and its block of atoms is needed to undo that.")
        middle = np.mean(atoms, axis=0) @ np.linalg.inv(vectors)
    offsets = cells_to_the_middle(centres, vectors, middle)
    offsets -= offsets[0]
    if offsets.any():
        note(
            f"{path} has {cause}, so the centres are moved as its hoppings were.",
            corrects=FIRST_RELEASE,
        )
    return offsets


def _in_their_cells(
    bonds: Bonds, centres: np.ndarray, vectors: np.ndarray, path: Path
) -> np.ndarray:
    offsets = cells_to_short_bonds(bonds, centres, vectors)
    if offsets.any():
        note(
            f"{path}: {offsets.any(axis=1).sum()} centres are moved to the cells in which their "
            "hoppings are shortest. They came from projections, or from translate_home_cell.",
            corrects=FIRST_RELEASE,
        )
    return centres + offsets @ vectors


def _read_elements(lines: Lines, headed: bool) -> tuple[Bonds, int, list[int], np.ndarray]:
    """H_mn(R) over its degeneracy; the orbitals' count; each element's line; the degeneracies."""
    size = lines.count("the number of Wannier functions")
    shifts = lines.count("the number of lattice vectors")
    lines.require(shifts * size**2, f"{shifts * size**2:,} matrix elements in all")
    degeneracies: list[int] = []
    while len(degeneracies) < shifts:
        words = lines.take("degeneracies").split()
        what = f"{shifts} degeneracies"
        degeneracies += lines.whole(lines.parse(words, len(words), what), what, least=1)

    keys: dict[tuple[int, ...], int] = {}
    values = []
    for degeneracy in degeneracies[:shifts]:  # Fortran passes over the rest of a line
        head = lines.numbers(3, "a lattice vector") if headed else []
        for _ in range(size**2):
            what = "m, n, Re H, Im H" if headed else "R1, R2, R3, m, n, Re H, Im H"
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


def _read_positions(lines: Lines, shifts: int, size: int) -> dict[tuple[float, ...], list[float]]:
    """The second half of a _tb.dat file: the six parts of <m, 0| r |n, R>, by (m, n, R)."""
    elements = {}
    for _ in range(shifts):
        shift = lines.numbers(3, "a lattice vector of the position operator")
        for _ in range(size**2):
            m, n, *parts = lines.numbers(8, "m, n and six parts of the position operator")
            elements[m - 1, n - 1, *shift] = parts
    return elements


def _centres_among(
    elements: dict[tuple[float, ...], list[float]], size: int, lines: Lines
) -> np.ndarray:
    try:
        return np.array([elements[n, n, 0, 0, 0][::2] for n in range(size)])
    except KeyError:
        raise lines.error("the position operator has no diagonal at R = 0.") from None


def _scatter(
    elements: dict[tuple[float, ...], list[float]], size: int, vectors: np.ndarray
) -> np.ndarray:
    """The standard deviation of each centre over the k-points, in cells, as [function][axis].

    By Parseval's theorem, its square is about the sum of |<n, 0| r |n, R>|^2 over all R but 0.
    """
    squares, inverse = np.zeros((size, 3)), np.linalg.inv(vectors)
    for (m, n, *shift), parts in elements.items():
        if m == n and any(shift) and n in range(size):
            squares[int(n)] += np.abs(np.array(parts).view(complex) @ inverse) ** 2
    return np.sqrt(squares)


def _on_bonds(
    elements: dict[tuple[float, ...], list[float]], bonds: Bonds, lines: Lines
) -> np.ndarray:
    keys = map(tuple, np.column_stack(bonds.indices).tolist())
    try:
        return np.array([elements[key] for key in keys]).view(complex)
    except KeyError:
        raise lines.error("the position operator has other lattice vectors than H.") from None


def _check_hermitian(bonds: Bonds, path: Path, line_numbers: list[int]) -> None:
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
