"""Wannier90 models: SEED_tb.dat, or SEED_hr.dat with SEED.win and SEED_centres.xyz."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...units import BOHR
from ..cell import Bonds, Cell, complete_vectors
from .text import Lines

log = logging.getLogger(__name__)
_HERMITIAN_WITHIN = 1e-4  # eV; the files have six decimals
_NAME = re.compile(r"(.*)_(tb|hr)\.dat(\.gz|\.bz2|\.xz)?", re.IGNORECASE)


def _split_name(path: Path) -> tuple[str, str]:
    if not (match := _NAME.fullmatch(path.name)):
        raise InputError(f"sample.wannier: {path} must be named SEED_tb.dat or SEED_hr.dat.")
    return match[1], match[2].lower()


def _companion(path: Path, ending: str) -> Path | None:
    name = _split_name(path)[0] + ending
    wanted = [name.lower() + packing for packing in ("", ".gz", ".bz2", ".xz")]
    found = sorted(file for file in path.parent.glob("*") if file.name.lower() in wanted)
    return min(found, key=lambda file: file.name != name, default=None)


def wannier_files(path: Path) -> list[Path]:
    """The model's file, and those beside it that are read with it."""
    endings = [".win", "_wsvec.dat"] + ["_centres.xyz"] * (_split_name(path)[1] == "hr")
    return [path, *filter(None, (_companion(path, ending) for ending in endings))]


@dataclass
class _Settings:
    """What matters here of a .win file."""

    vectors: np.ndarray | None = None
    spinors: bool = False
    use_ws_distance: bool = True
    translate_home_cell: bool = False


def read_wannier(path: Path, threshold: float) -> Cell:
    seed, form = _split_name(path)
    lines = Lines(path)
    win, centres, wsvec = (_companion(path, e) for e in (".win", "_centres.xyz", "_wsvec.dat"))
    settings = _read_win(win) if win else _Settings()
    no_wsvec = (
        f"{seed}_wsvec.dat, which it writes beside the Hamiltonian with use_ws_distance = true"
    )
    lines.title()
    if form == "tb":
        vectors = np.array([lines.numbers(3, "a cell vector") for _ in range(3)])
        bonds, size, numbers = _read_elements(lines, headed=True)
        positions = _read_position_diagonal(lines, size, len(bonds) // size**2)
    elif win is None or centres is None:
        missing = [f"{seed}.win, its input, with the cell"] * (win is None)
        missing += [f"{seed}_centres.xyz, which it writes with write_xyz = true"] * (not centres)
        raise InputError(
            f"{path} needs more files from Wannier90's working folder: "
            + "; ".join(missing + [f"and for exact bands {no_wsvec}"] * (wsvec is None))
            + f". Or use {seed}_tb.dat, from write_tb = true."
        )
    elif settings.vectors is None:
        raise InputError(f"{win} has no unit_cell_cart block. Use the input that made {path.name}.")
    else:
        vectors = settings.vectors
        bonds, size, numbers = _read_elements(lines, headed=False)
        positions = _read_centres(centres, size)
        if settings.translate_home_cell:
            log.warning(
                "%s sets translate_home_cell, which moves centres but not hoppings. If any centre "
                "moved, the Peierls phases are wrong: use %s_tb.dat.",
                win,
                seed,
            )
    if lines:
        lines.take("nothing")
        raise lines.error("there are more lines than the header announces.")

    _check_hermitian(bonds, path, numbers)
    if wsvec:
        bonds = _spread_over_images(bonds, wsvec)
    elif settings.use_ws_distance:
        log.warning("Bands can differ from Wannier90's: there is no %s.", no_wsvec)
    if win is None:
        log.warning("There is no %s.win. For spinors, set electrons.spin_degeneracy = 1.", seed)
    bonds = (bonds + bonds.reversed()) * 0.5
    diagonal = (bonds.source == bonds.target) & ~bonds.shift.any(axis=1)
    onsite = np.bincount(bonds.source[diagonal], bonds.hopping[diagonal].real, minlength=size)
    bonds = bonds[~diagonal & (np.abs(bonds.hopping) >= threshold) & (bonds.hopping != 0)]
    if threshold and not len(bonds):
        raise InputError(f"{path}: sample.threshold_eV = {threshold:g} leaves no bonds. Lower it.")
    vectors = complete_vectors(vectors, str(path if form == "tb" else win))
    return Cell(vectors, positions, onsite, bonds, spin_degeneracy=1 if settings.spinors else 2)


def _read_elements(lines: Lines, headed: bool) -> tuple[Bonds, int, list[int]]:
    """H_mn(R) over the degeneracy of R, the number of orbitals, and each element's line."""
    size = lines.count("the number of Wannier functions")
    shifts = lines.count("the number of lattice vectors")
    lines.require(shifts * size**2, f"{shifts * size**2:,} matrix elements in all")
    degeneracies: list[int] = []
    while len(degeneracies) < shifts:
        words = lines.take("degeneracies").split()
        what = f"{shifts} degeneracies"
        degeneracies += lines.whole(lines.parse(words, len(words), what), what, least=1)
    if len(degeneracies) > shifts:
        raise lines.error(f"expected {shifts} degeneracies, but found {len(degeneracies)}.")

    keys: dict[tuple[int, ...], int] = {}
    values = []
    for degeneracy in degeneracies:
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
    return Bonds(table[:, 0], table[:, 1], table[:, 2:], np.array(values)), size, [*keys.values()]


def _read_position_diagonal(lines: Lines, size: int, shifts: int) -> np.ndarray:
    """The centres are <n, 0| r |n, 0>, in the second half of a _tb.dat file."""
    centres = {}
    for _ in range(shifts):
        home = not any(lines.numbers(3, "a lattice vector of the position operator"))
        for _ in range(size**2):
            m, n, *parts = lines.numbers(8, "m, n and six parts of the position operator")
            if home and m == n:
                centres[m] = parts[::2]
    if set(centres) != set(range(1, size + 1)):
        raise lines.error("the position operator has no diagonal at R = 0.")
    return np.array([centres[n] for n in sorted(centres)])


def _check_hermitian(bonds: Bonds, path: Path, line_numbers: list[int]) -> None:
    excess = bonds + bonds.reversed() * -1
    worst = int(np.argmax(np.abs(excess.hopping)))
    if abs(excess.hopping[worst]) <= _HERMITIAN_WITHIN:
        return
    m, n, shift = excess.source[worst], excess.target[worst], excess.shift[worst]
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
        f"H({n + 1}, {m + 1}) at -R by {abs(excess.hopping[worst]):.3g} eV. Write the file anew."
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
    return Bonds(bonds.source[which], bonds.target[which], moved, (bonds.hopping / counts)[which])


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


def _read_win(path: Path) -> _Settings:
    lines, settings = Lines(path, comments="!#"), _Settings()

    def words(what: str) -> list[str]:
        return re.sub(r"[=:,]", " ", lines.take(what).lower()).split() or [""]

    while lines:
        key, *values = words("a keyword")
        if "".join([key, *values]) == "beginunit_cell_cart":
            unit = words("a unit")[0] if lines.peek()[:1].isalpha() else "ang"
            if not unit.startswith(("ang", "bohr")):
                raise lines.error(f"the unit must be ang or bohr, not {unit!r}.")
            rows = [lines.parse(words("a cell vector"), 3, "a cell vector") for _ in range(3)]
            settings.vectors = np.array(rows) * (BOHR if unit.startswith("bohr") else 1)
        elif key in ("spinors", "use_ws_distance", "translate_home_cell"):
            letter = "".join(values).lstrip(".")[:1]
            if letter not in ("t", "f"):
                raise lines.error(f"{key} must be true or false.")
            setattr(settings, key, letter == "t")
    return settings
