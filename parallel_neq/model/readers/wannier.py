"""Wannier90 models: SEED_tb.dat, or SEED_hr.dat with SEED.win and perhaps SEED_centres.xyz."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...host.disk import listing
from ...notes import FIRST_RELEASE, note
from ..cell import HERMITIAN_WITHIN, Bonds, Cell, complete_vectors
from .text import Lines
from .wannier_geometry import cells_to_short_bonds, cells_to_the_middle, shortest_images
from .wannier_orbitals import with_orbitals
from .win import Win, read_win

_NAME = re.compile(r"(.*)_(tb|hr)\.dat(\.gz|\.bz2|\.xz)?", re.IGNORECASE)


def _split_name(path: Path) -> tuple[str, str]:
    if not (match := _NAME.fullmatch(path.name)):
        raise InputError(f"sample.wannier: {path} must be named SEED_tb.dat or SEED_hr.dat.")
    return match[1], match[2].lower()


def _companion(path: Path, ending: str) -> Path | None:
    name = _split_name(path)[0] + ending
    wanted = [name.lower() + packing for packing in ("", ".gz", ".bz2", ".xz")]
    found = [file for file in listing(path.parent) if file.name.lower() in wanted]
    return min(found, key=lambda file: file.name != name, default=None)


def wannier_files(path: Path) -> list[Path]:
    """The model's file, and those beside it that are read with it."""
    endings = [".win", "_wsvec.dat"] + ["_centres.xyz"] * (_split_name(path)[1] == "hr")
    return [path, *filter(None, (_companion(path, ending) for ending in endings))]


def read_wannier(path: Path, spin_order: str | None = None, with_dipoles: bool = False) -> Cell:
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
    bonds, size, numbers, weights = _read_elements(lines, headed=form == "tb")
    vectors = complete_vectors(given, str(path if form == "tb" else win_path))
    if form == "tb":
        elements = _read_positions(lines, len(bonds) // size**2, size)
        centres, trusted = _centres_among(elements, size, lines), True
        if with_dipoles:
            bonds = replace(bonds, dipole=weights[:, None] * _on_bonds(elements, bonds, lines))
    else:
        centres, trusted = _centres_beside(path, win, vectors, size)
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
    if wsvec and listed:
        bonds = _spread_over_images(bonds, wsvec)
    if not trusted:
        centres = _in_their_cells(bonds, centres, vectors, path)
    if not listed and win.flag("use_ws_distance", True):
        bonds = _with_rebuilt_images(bonds, centres, vectors, win, seed)
    if trusted and cells_to_short_bonds(bonds, centres, vectors).any():
        note(
            f"{path}: strong hoppings would be shorter if a centre lay in another cell. If centres "
            "were moved after Wannier90 wrote the hoppings, the Peierls phases are wrong."
        )

    level = win.numbers("fermi_energy", 1)
    cell = Cell(
        *(vectors, centres, *bonds.parted(size)),
        spin_degeneracy=_spin_degeneracy(win, seed),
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


def _centres_beside(
    path: Path, win: Win, vectors: np.ndarray, size: int
) -> tuple[np.ndarray, bool]:
    """And whether they lie in the cells that the hoppings count from."""
    if written := _companion(path, "_centres.xyz"):
        return _read_centres(written, size), not win.flag("translate_home_cell")
    if len(sites := win.projection_sites(vectors)) != size:
        raise _missing_files(path)
    note(
        f"There is no {_split_name(path)[0]}_centres.xyz, so the functions are put on the sites of "
        "their projections. Where they have moved away, as hybrids do, the Peierls phases are off."
    )
    return sites, False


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


def _with_rebuilt_images(
    bonds: Bonds, centres: np.ndarray, vectors: np.ndarray, win: Win, seed: str
) -> Bonds:
    if (grid := win.mp_grid) is None:
        note(
            f"Bands can differ from Wannier90's: there is no {seed}_wsvec.dat, which it writes "
            f"with use_ws_distance = true, and no mp_grid in a {seed}.win to rebuild it from."
        )
        return bonds
    rebuilt = shortest_images(bonds, centres, vectors, grid)
    note(
        f"The images of {seed}_wsvec.dat are rebuilt from mp_grid and the centres.",
        corrects=FIRST_RELEASE if np.abs((rebuilt + bonds * -1).hopping).max() > 1e-9 else 0,
    )
    return rebuilt


def _spin_degeneracy(win: Win, seed: str) -> int:
    if win.lines is None:
        note(f"There is no {seed}.win. For spinors or one spin, set electrons.spin_degeneracy = 1.")
    if win.flag("spinors"):
        return 1
    if channel := win.word("spin"):
        note(
            f"{seed}.win has spin = {channel}, so this is one spin channel and counts once. Add "
            "the other's results, or set electrons.spin_degeneracy = 2 if they are alike.",
            corrects=FIRST_RELEASE,
        )
    return 1 if channel else 2


def _read_elements(lines: Lines, headed: bool) -> tuple[Bonds, int, list[int], np.ndarray]:
    """H_mn(R) over the degeneracy of R; how many orbitals; each element's line and its weight."""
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
    return bonds, size, [*keys.values()], 1 / np.repeat(degeneracies[:shifts], size**2)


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


def _on_bonds(
    elements: dict[tuple[float, ...], list[float]], bonds: Bonds, lines: Lines
) -> np.ndarray:
    keys = map(tuple, np.column_stack(bonds.arrays[:3]).tolist())
    try:
        return np.array([elements[key] for key in keys]).view(complex)
    except KeyError:
        raise lines.error("the position operator has other lattice vectors than H.") from None


def _check_hermitian(bonds: Bonds, path: Path, line_numbers: list[int]) -> None:
    (m,), (n,), (shift,), (excess,), *_ = bonds.least_hermitian().arrays
    if abs(excess) <= HERMITIAN_WITHIN:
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


def _spread_over_images(bonds: Bonds, path: Path) -> Bonds:
    """Share each element equally among the shortest images R + T that _wsvec.dat lists."""
    lines = Lines(path)
    lines.title()
    images = {}
    while lines:
        key = tuple(lines.whole(lines.numbers(5, "R1, R2, R3, m, n"), "whole numbers"))
        count = lines.count("the number of images")
        images[key] = [
            lines.whole(lines.numbers(3, "a shift T"), "whole numbers") for _ in range(count)
        ]
    keys = np.column_stack([bonds.shift, bonds.source + 1, bonds.target + 1]).tolist()
    try:
        shifts = [images[tuple(key)] for key in keys]
    except KeyError as missing:
        raise lines.error(
            f"the file ends with no entry for {missing}. Is it truncated, or from another run?"
        ) from None
    counts = np.array([len(listed) for listed in shifts])
    which = np.repeat(np.arange(len(bonds)), counts)
    moved = bonds.shift[which] + np.concatenate(shifts)
    return replace(bonds[which], shift=moved) * (1 / counts[which])


def _read_centres(path: Path, size: int) -> np.ndarray:
    """The lines marked X, in angstrom, under a count and a title."""
    lines = Lines(path)
    lines.count("the number of centres and atoms")
    centres = []
    while lines:
        label, *words = lines.take("a centre").split()
        if label.upper() == "X":
            centres.append(lines.parse(words, 3, "the three coordinates of a centre"))
    if len(centres) != size:
        raise lines.error(f"found {len(centres)} centres (X), but the model has {size} orbitals.")
    return np.array(centres)
