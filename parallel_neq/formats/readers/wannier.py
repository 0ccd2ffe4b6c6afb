"""Wannier90 models: SEED_tb.dat, or SEED_hr.dat with SEED.win and perhaps SEED_centres.xyz."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...host.disk import listing
from ...model.cell import Bonds, Cell, complete_vectors
from ...notes import FIRST_RELEASE, SECOND_RELEASE, note
from . import wannier_centres
from . import wannier_matrices as matrices
from .text import COMPRESSED_ENDINGS, Lines
from .wannier_geometry import cells_to_short_bonds, cells_to_the_middle
from .wannier_images import images_already_applied, with_listed_images, with_rebuilt_images
from .wannier_orbitals import with_orbitals
from .wannier_spin import one_spin_evidence, order_by_energies, order_by_hoppings, spin_degeneracy
from .win import WinFile, read_win

_NAME = re.compile(r"(.*)_(tb|hr)\.dat(\.gz|\.bz2|\.xz)?", re.IGNORECASE)
_SAME_CELL = 1e-3  # angstrom


def _split_name(path: Path) -> tuple[str, str]:
    """The seed of a model's file, and its form: "tb" or "hr"."""
    if not (match := _NAME.fullmatch(path.name)):
        raise InputError(f"sample.wannier: {path} must be named SEED_tb.dat or SEED_hr.dat.")
    return match[1], match[2].lower()


def _companion(path: Path, ending: str) -> Path | None:
    """The file SEED + `ending` beside the model, in any letter case and perhaps compressed."""
    name = _split_name(path)[0] + ending
    wanted = [name.lower() + compression for compression in ("", *COMPRESSED_ENDINGS)]
    found = [file for file in listing(path.parent) if file.name.lower() in wanted]
    return min(found, key=lambda file: file.name != name, default=None)


def wannier_files(path: Path) -> list[Path]:
    """The model's file, and those beside it that define the model with it.

    A _centres.xyz beside a _tb.dat is not among them, since it only checks that file's centres.
    """
    endings = [".win", "_wsvec.dat"] + ["_centres.xyz"] * (_split_name(path)[1] == "hr")
    return [path, *filter(None, (_companion(path, ending) for ending in endings))]


def read_wannier(path: Path, spin_order: str | None = None, with_dipoles: bool = False) -> Cell:
    """The model of a _tb.dat or _hr.dat and the files beside it, in eV and angstrom.

    `spin_order` is sample.spinors, and `with_dipoles` is sample.position_matrix. The Peierls phases
    need the true vector of every hopping, so most of the work is to find in which cell each centre
    lies, and which periodic image each hopping reaches.
    """
    seed, form = _split_name(path)
    if with_dipoles and form != "tb":
        raise InputError(f"sample.position_matrix needs {seed}_tb.dat, from write_tb = true.")
    lines = Lines(path)
    win_path, wsvec = (_companion(path, ending) for ending in (".win", "_wsvec.dat"))
    win = read_win(win_path) if win_path else WinFile()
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
    bonds, size, numbers, degeneracies = matrices.read_hoppings(lines, is_tb=form == "tb")
    vectors = complete_vectors(given, str(path if form == "tb" else win_path))
    kpoints, written = wannier_centres.kpoints_along_axes(bonds, win.mp_grid), None
    _compare_with_win(win, given, size, path)
    if form == "tb":
        elements = matrices.read_positions(lines, len(degeneracies), size)
        centres, written = _tb_centres(elements, size, lines, win, vectors, kpoints, with_dipoles)
        trusted = True  # whether the centres lie in the cells that the hoppings refer to
        if with_dipoles:
            weights = 1 / np.repeat(degeneracies, size**2)
            dipoles = matrices.positions_on_bonds(elements, bonds, lines)
            bonds = replace(bonds, dipole=weights[:, None] * dipoles)
    elif centres_path := _companion(path, "_centres.xyz"):
        centres = wannier_centres.read_centres(centres_path, size)
        trusted = not win.flag("translate_home_cell")
        if not trusted:
            wannier_centres.check_translated(centres, win, vectors, centres_path)
    else:
        centres, trusted = _projection_sites(path, win, vectors, bonds, size, spin_order), False
    lines.require_end("there are more lines than the header announces.")
    matrices.check_hermitian(bonds, path, numbers)

    moved = _moved_functions(win, centres, vectors, win_path)
    if with_dipoles and moved.any():
        raise InputError(
            f"sample.position_matrix cannot be used with {win_path}: for bands_plot_mode = cut or "
            "transport = true, Wannier90 moves functions to other cells in the Hamiltonian "
            "alone, and not in the position matrix. Run Wannier90 again without those settings."
        )
    centres = centres + moved @ vectors
    # The images in a _wsvec.dat are those of the unmoved centres.
    listed = wsvec and not (moved.any() and win.mp_grid is not None)
    applied = images_already_applied(win, degeneracies, path)
    if wsvec and listed:
        bonds = with_listed_images(bonds, degeneracies, wsvec, win, applied)
    if trusted:
        centres = wannier_centres.unwrapped(bonds, centres, written, vectors, kpoints, path)
    else:
        centres = _moved_to_short_bonds(bonds, centres, vectors, path)
    if not listed and win.flag("use_ws_distance", True):
        bonds = with_rebuilt_images(bonds, centres, vectors, win, seed, applied and not moved.any())
    if trusted and cells_to_short_bonds(bonds, centres, vectors).any():
        note(
            f"{path}: strong hoppings would be shorter if a Wannier centre lay in another cell. "
            "If centres were moved after Wannier90 wrote the hoppings, the Peierls phases are "
            "wrong, and so is the response to light. Use the centres as Wannier90 wrote them in "
            "that run."
        )

    level = win.numbers("fermi_energy", 1)
    degeneracy = spin_degeneracy(win, seed)
    cell = Cell(
        *(vectors, centres, *bonds.split_onsite(size)),
        spin_degeneracy=degeneracy,
        one_spin_evidence=one_spin_evidence(path, seed, win) if degeneracy == 2 else "",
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


def _compare_with_win(win: WinFile, vectors: np.ndarray, size: int, path: Path) -> None:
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
    elements: matrices.PositionMatrix,
    size: int,
    lines: Lines,
    win: WinFile,
    vectors: np.ndarray,
    kpoints: np.ndarray,
    with_dipoles: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The centres of a _tb.dat, right up to whole cells, and those of a _centres.xyz beside it."""
    path, own, written = lines.path, matrices.diagonal_centres(elements, size, lines), None
    scatter = matrices.centre_scatter(elements, size, vectors)
    centres = wannier_centres.corrected_at_branch_cut(own, scatter, vectors, kpoints)
    if not win.flag("translate_home_cell"):
        written = wannier_centres.centres_to_compare(_companion(path, "_centres.xyz"), size)
    if written is None:
        wannier_centres.compare_with_projections(centres, win, vectors, kpoints, path)
    else:
        centres = wannier_centres.corrected_by_xyz_file(centres, written, vectors, kpoints, path)
    if count := (centres != own).any(axis=1).sum():
        cause = f"{path} has {count} wrong centres, which lie too far from the origin for that file"
        if with_dipoles:
            raise InputError(
                f"sample.position_matrix: {cause}, so its position matrix is wrong too. Leave the "
                "key out, or run Wannier90 again with the atoms around the origin."
            )
        source = "taken from its _centres.xyz"
        if written is None:
            source = (
                "put at half of the cell, along the axis that has one k-point. For the exact "
                "centres, put the _centres.xyz of write_xyz = true beside the file"
            )
        note(f"{cause}. They are {source}.", corrects=SECOND_RELEASE)
    return centres, written


def _projection_sites(
    path: Path, win: WinFile, vectors: np.ndarray, bonds: Bonds, size: int, spin_order: str | None
) -> np.ndarray:
    """Where each function started from, for a model with no _centres.xyz."""
    seed, sites = _split_name(path)[0], win.projection_sites(vectors)
    if spin_order and not win.flag("spinors") and 2 * len(sites) == size:
        sites = np.repeat(sites, 2, axis=0)
    if len(sites) != size:
        raise _missing_files(path)
    note(
        f"There is no {seed}_centres.xyz, so the Wannier functions are put on the sites of their "
        "projections. If their true centres lie elsewhere, as those of hybrid orbitals do, the "
        "Peierls phases and the response to light are inaccurate. Run Wannier90 with write_xyz = "
        "true to get that file."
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
    win: WinFile, centres: np.ndarray, vectors: np.ndarray, path: Path | None
) -> np.ndarray:
    """The whole cells by which Wannier90 has moved each function in H(R), (functions, 3).

    It does so for cut bands and for transport, but still writes the old centres.
    """
    cut = win.flag("bands_plot") and "cut" in win.word("bands_plot_mode")
    if not cut and not win.flag("transport"):
        return np.zeros_like(centres)
    cause = "bands_plot_mode = cut" if cut else "transport = true"
    middle = win.numbers("translation_centre_frac", 3)
    if middle is None:
        if not (atoms := [place for _, place in win.atoms(vectors)]):
            raise InputError(
                f"{path} has {cause}, for which Wannier90 moves functions to other cells. Undoing "
                "that needs the file's block of atoms, atoms_cart or atoms_frac. Use the .win "
                "that made the model."
            )
        middle = np.mean(atoms, axis=0) @ np.linalg.inv(vectors)
    offsets = cells_to_the_middle(centres, vectors, middle)
    offsets -= offsets[0]
    if offsets.any():
        note(
            f"{path} has {cause}, for which Wannier90 moves functions to other cells in the "
            "hoppings. Here the centres are moved to those cells too, so that the two agree.",
            corrects=FIRST_RELEASE,
        )
    return offsets


def _moved_to_short_bonds(
    bonds: Bonds, centres: np.ndarray, vectors: np.ndarray, path: Path
) -> np.ndarray:
    """Centres that are known only up to whole cells, put where their hoppings are shortest."""
    offsets = cells_to_short_bonds(bonds, centres, vectors)
    if offsets.any():
        note(
            f"{path}: {offsets.any(axis=1).sum()} centres are moved to the cells in which their "
            "hoppings are shortest. Centres from projections, or from translate_home_cell, are "
            "known only up to a lattice vector. To avoid this guess, run Wannier90 with "
            "write_xyz = true and without translate_home_cell.",
            corrects=FIRST_RELEASE,
        )
    return centres + offsets @ vectors
