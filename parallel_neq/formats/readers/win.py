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
class Win:
    """Keys and the blocks that matter here, in lower case, with their line numbers."""

    lines: Lines | None = None
    keys: dict[str, tuple[int, list[str]]] = field(default_factory=dict)
    blocks: dict[str, list[tuple[int, str]]] = field(default_factory=dict)

    def _at(self, number: int) -> Lines:
        assert self.lines is not None
        self.lines.number = number
        return self.lines

    def word(self, key: str, default: str = "") -> str:
        return "".join(self.keys[key][1]).strip("'\"") if key in self.keys else default

    def flag(self, key: str, default: bool = False) -> bool:
        letter = self.word(key, "ft"[default]).lstrip(".")[:1]
        if letter not in ("t", "f"):
            raise self._at(self.keys[key][0]).error(f"{key} must be true or false.")
        return letter == "t"

    def numbers(self, key: str, count: int) -> np.ndarray | None:
        if key not in self.keys:
            return None
        number, words = self.keys[key]
        return np.array(self._at(number).parse(words, count, f"the value of {key}"))

    @property
    def mp_grid(self) -> np.ndarray | None:
        if (grid := self.numbers("mp_grid", 3)) is None:
            return None
        return np.array(self._at(self.keys["mp_grid"][0]).whole(list(grid), "mp_grid", least=1))

    def _rows(self, name: str) -> tuple[list[tuple[int, str]], float]:
        """Without the line that gives their unit of length, and that unit."""
        rows = self.blocks.get(name, [])
        if rows and re.fullmatch("[a-z]+", unit := rows[0][1]) and unit != "random":
            if not unit.startswith(("ang", "bohr")):
                raise self._at(rows[0][0]).error(f"the unit must be ang or bohr, not {unit!r}.")
            return rows[1:], BOHR if unit.startswith("bohr") else 1.0
        return rows, 1.0

    def _vector(self, number: int, text: str, what: str) -> np.ndarray:
        return np.array(self._at(number).parse(_words(text), 3, what))

    @property
    def vectors(self) -> np.ndarray | None:
        rows, unit = self._rows("unit_cell_cart")
        if rows and len(rows) != 3:
            raise self._at(rows[-1][0]).error("expected three cell vectors.")
        return (
            unit * np.array([self._vector(*row, "a cell vector") for row in rows]) if rows else None
        )

    def atoms(self, vectors: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """Labels and positions."""
        fractional = "atoms_frac" in self.blocks
        rows, unit = self._rows("atoms_frac" if fractional else "atoms_cart")
        basis = vectors if fractional else unit * np.eye(3)
        parted = [(number, text.replace("\t", " ").partition(" ")) for number, text in rows]
        return [(part[0], self._vector(n, part[2], "a position") @ basis) for n, part in parted]

    def projection_sites(self, vectors: np.ndarray) -> np.ndarray:
        """Where each function starts from: line by line, and within one atom by atom."""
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
    if numbered := re.fullmatch(r"l=(-?\d)(?:,mr=(.*))?", shell):
        angular = int(numbered[1])  # negative for hybrids
        return len(numbered[2].split(",")) if numbered[2] else max(2 * angular + 1, 1 - angular)
    return sum(_SHELLS.get(name, 1) for name in shell.split(","))


def _words(text: str) -> list[str]:
    return re.sub(r"[=:,]", " ", text).split()


def read_win(path: Path) -> Win:
    lines = Lines(path, comments="!#")
    win, block = Win(lines), None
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
