"""Wannier90's input file, SEED.win."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...units import BOHR
from .text import Lines

# How many functions a projection's name stands for. Any other, such as pz or sp3-1, is one.
_SHELLS = {"p": 3, "d": 5, "f": 7, "sp": 2, "sp2": 3, "sp3": 4, "sp3d": 5, "sp3d2": 6}
_BLOCKS = ("unit_cell_cart", "atoms_cart", "atoms_frac", "projections")


@dataclass
class WinFile:
    """Keys and the blocks that matter here, in lower case, with their line numbers."""

    lines: Lines | None = None  # None if there is no such file
    keys: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    blocks: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def _at_line(self, number: int) -> Lines:
        """The file's lines, set so that an error names line `number`."""
        assert self.lines is not None
        return self.lines.at(number)

    def word(self, key: str, default: str = "") -> str:
        """The value of a key as one word, without quotes."""
        return "".join(self.keys[key][1]).strip("'\"") if key in self.keys else default

    def flag(self, key: str, default: bool = False) -> bool:
        """The value of a logical key, which Fortran writes as T, true or .true."""
        letter = self.word(key, "ft"[default]).lstrip(".")[:1]
        if letter not in ("t", "f"):
            raise self._at_line(self.keys[key][0]).error(f"{key} must be true or false.")
        return letter == "t"

    def numbers(self, key: str, count: int) -> np.ndarray | None:
        if key not in self.keys:
            return None
        number, words = self.keys[key]
        return np.array(self._at_line(number).parse(words, count, f"the value of {key}"))

    @property
    def mp_grid(self) -> np.ndarray | None:
        """The number of k-points along each axis, if the file gives it."""
        if (grid := self.numbers("mp_grid", 3)) is None:
            return None
        return np.array(
            self._at_line(self.keys["mp_grid"][0]).whole(list(grid), "mp_grid", least=1)
        )

    def _rows(self, name: str) -> tuple[list[tuple[int, str]], float]:
        """The numbered rows of a block, and the size in angstrom of the unit that heads them."""
        rows = self.blocks.get(name, [])
        if rows and re.fullmatch("[a-z]+", unit := rows[0][1]) and unit != "random":
            if not unit.startswith(("ang", "bohr")):
                raise self._at_line(rows[0][0]).error(
                    f"the unit must be ang or bohr, not {unit!r}."
                )
            return rows[1:], BOHR if unit.startswith("bohr") else 1.0
        return rows, 1.0

    def _vector(self, number: int, text: str, what: str) -> np.ndarray:
        return np.array(self._at_line(number).parse(_words(text), 3, what))

    @property
    def vectors(self) -> np.ndarray | None:
        """The cell vectors in angstrom, (3, 3), if the file gives them."""
        rows, unit = self._rows("unit_cell_cart")
        if rows and len(rows) != 3:
            raise self._at_line(rows[-1][0]).error("expected three cell vectors.")
        vectors = [self._vector(*row, "a cell vector") for row in rows]
        return unit * np.array(vectors) if vectors else None

    def atoms(self, vectors: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """The label of each atom, and its position in angstrom."""
        fractional = "atoms_frac" in self.blocks
        rows, unit = self._rows("atoms_frac" if fractional else "atoms_cart")
        basis = vectors if fractional else unit * np.eye(3)
        split_rows = [(number, text.replace("\t", " ").partition(" ")) for number, text in rows]
        return [(part[0], self._vector(n, part[2], "a position") @ basis) for n, part in split_rows]

    def projection_sites(self, vectors: np.ndarray) -> np.ndarray:
        """The site of each function's initial projection in angstrom, (functions, 3).

        They come in Wannier90's order: line by line, and within a line atom by atom. There are none
        if any projection is random.
        """
        (rows, unit), atoms = self._rows("projections"), self.atoms(vectors)
        sites = []
        for number, text in rows:
            text = re.sub(r"\s|\[.*\]", "", text)
            spins = re.search(r"\((.*)\)", text)
            site, shells, *_ = [*re.sub(r"\(.*\)", "", text).split(":"), ""]
            if not shells:
                return np.zeros((0, 3))  # as with `random`
            places = [place for label, place in atoms if label == site]
            if site[:2] in ("f=", "c="):
                basis = vectors if site[0] == "f" else unit * np.eye(3)
                places = [self._vector(number, site[2:], "a site") @ basis]
            count = sum(map(_functions_in, shells.split(";")))
            if self.flag("spinors"):
                count *= len(set(spins[1]) & set("ud")) if spins else 2
            sites += [place for place in places for _ in range(count)]
        return np.reshape(sites, (-1, 3))


def _functions_in(shell: str) -> int:
    """How many functions a projection such as sp3, "s,p" or l=2,mr=1,4 stands for."""
    if numbered := re.fullmatch(r"l=(-?\d)(?:,mr=(.*))?", shell):
        angular = int(numbered[1])  # negative for hybrids
        return len(numbered[2].split(",")) if numbered[2] else max(2 * angular + 1, 1 - angular)
    return sum(_SHELLS.get(name, 1) for name in shell.split(","))


def _words(text: str) -> list[str]:
    return re.sub(r"[=:,]", " ", text).split()


def read_win(path: Path) -> WinFile:
    """The keys and blocks of a .win. Their values are checked only when they are used."""
    lines = Lines(path, comments="!#")
    win, block = WinFile(lines), None
    while lines:
        line = lines.take("a keyword").lower()
        key, *values = _words(line) or [""]
        if key.startswith("begin"):
            block = "".join([key, *values]).removeprefix("begin")
        elif key.startswith("end") and block:
            block = None
        elif block in _BLOCKS:
            win.blocks.setdefault(block, []).append((lines.number, line))
        elif not block:
            win.keys[key] = lines.number, values
    return win
