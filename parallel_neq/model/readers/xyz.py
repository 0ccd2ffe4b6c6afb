"""XYZ and extended XYZ files. ASE interprets the comment line."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .frames import Frame, check_size, element_named, pick, through_ase
from .text import Lines, open_text


def _frames(path: Path) -> Iterator[tuple[int, int, list[str]]]:
    """The number of its comment line, the number of atoms, and the lines of each frame."""
    with open_text(path) as stream:
        numbered = enumerate(stream, 1)
        for number, line in numbered:
            if not line.strip("\x1a \t\n"):
                continue
            count = Lines(path, line, first=number).count("the number of atoms")
            check_size(count, f"{path}, line {number}")
            lines, found = [text for _, text in islice(numbered, 1)], 0
            while found < count and (following := next(numbered, None)):
                lines.append(following[1])
                found += bool(following[1].strip())
            yield number + 1, count, lines


def read_xyz(path: Path, index: int) -> Frame:
    first, count, text = pick(_frames(path), index, path)
    comment, lines = "".join(text[:1]), Lines(path, "".join(text[1:]), first=first + 1)
    lines.require(count, f"{count:,} atoms in all")
    vectors, repeats, species, position = _header(comment, f"{path}, line {first}")
    types, positions = [], []
    for _ in range(count):
        words = lines.take("an atom").split()
        positions.append(lines.parse(words[position:], 3, "an element and three coordinates"))
        types.append("".join(words[species[1] : species[1] + 1]) if species else "1")
    by_type = {kind: element_named(kind) for kind in set(types)}
    # Bare numbers are atomic numbers if carbon's is among them, and LAMMPS types otherwise.
    if (species and species[0] == "z") or "6" in by_type:
        from ase.data import chemical_symbols

        by_type |= {str(z): symbol for z, symbol in enumerate(chemical_symbols) if z}
    elements = [by_type[kind] for kind in types]
    return Frame(np.array(positions), vectors, repeats, types, elements, np.arange(count) + 1)


def _header(comment: str, where: str) -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
    """Cell, periodicity, the name and column of the species, and the column of x."""
    from ase.io.extxyz import key_val_str_to_dict

    if not re.search(r"\b(lattice|properties)\s*=", comment, re.IGNORECASE):
        return np.zeros((3, 3)), [False] * 3, ("species", 0), 1

    def read() -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
        # Some programs write the keys in another case, which ASE would pass over.
        plain = re.sub(r"\s*=\s*", "=", comment.lower())
        keys = key_val_str_to_dict(re.sub(r"\blattice=", "Lattice=", plain))
        vectors = np.array(keys.get("Lattice", np.zeros((3, 3))), float).reshape(3, 3).T
        flags = re.search(r"\bpbc=[\"'\[{]?([a-z01, ]+)", plain)
        words = flags[1].replace(",", " ").split()[:3] if flags else ["t"] * 3
        repeats = (
            [word[0] in "t1" for word in words] if len(words) == 3 else [words[0][0] in "t1"] * 3
        )
        fields = str(keys.get("properties", "species:s:1:pos:r:3")).split(":")
        starts = np.cumsum([0, *map(int, fields[2::3])])[:-1].tolist()
        columns = dict(zip(fields[::3], starts, strict=True))
        named = [(name, columns[name]) for name in ("species", "z", "type") if name in columns]
        return vectors, repeats, named[0] if named else None, columns["pos"]

    return through_ase(where, read)
