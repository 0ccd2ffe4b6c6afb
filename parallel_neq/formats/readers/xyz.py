"""XYZ and extended XYZ files. ASE interprets the comment line."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...model.atoms import Timestamp
from ...notes import FIRST_RELEASE, note
from .elements import element_named
from .frames import Frame, LazyFrame, check_size, through_ase
from .text import Lines, open_text

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VECTOR = re.compile(r"\s*(vec[123]|tv)\s", re.IGNORECASE)  # a cell vector after the atoms


def xyz_frames(path: Path) -> Iterator[LazyFrame]:
    """The frames of an XYZ file, in order."""
    with open_text(path) as stream:
        numbered, first, count = enumerate(stream, 1), 0, 0
        lines: list[str] = []
        for number, line in numbered:
            if not line.strip("\x1a \t\n"):
                continue
            if _VECTOR.match(line) and lines:
                lines.append(line)
                continue
            if lines:
                yield partial(_parsed, path, first, count, lines)
            first = number + 1
            count = Lines(path, line, first=number).count("the number of atoms")
            check_size(count, f"{path}, line {number}")
            lines, found = [text for _, text in islice(numbered, 1)], 0
            while found < count and (following := next(numbered, None)):
                lines.append(following[1])
                found += bool(following[1].strip())
        if lines or count:
            yield partial(_parsed, path, first, count, lines)


def _parsed(path: Path, first: int, count: int, text: list[str]) -> Frame:
    """The frame of `count` atoms in `text`, which starts with its comment, on line `first`."""
    comment, lines = "".join(text[:1]), Lines(path, "".join(text[1:]), first=first + 1)
    lines.require(count, f"{count:,} atoms in all")
    vectors, repeats, species, position = _header(comment, f"{path}, line {first}")
    types, positions = [], []
    for _ in range(count):
        words = lines.take("an atom").split()
        positions.append(lines.parse(words[position:], 3, "an element and three coordinates"))
        types.append("".join(words[species[1] : species[1] + 1]) if species else "1")
    bare = {kind: re.sub(r"(?i)^type_?(?=\d+$)", "", kind) for kind in set(types)}
    types = [bare[kind] for kind in types]
    for axis in range(min(len(lines), 3)):
        vectors[axis] = lines.parse(lines.take("a cell vector").split()[1:], 3, "a cell vector")
        repeats[axis] = True
    by_type = {kind: element_named(kind) for kind in set(types)}
    # Bare numbers are atomic numbers if carbon's is among them, and LAMMPS types otherwise.
    if (species and species[0] == "z") or "6" in by_type:
        from ase.data import chemical_symbols

        by_type |= {str(z): symbol for z, symbol in enumerate(chemical_symbols) if z}
    elements = [by_type[kind] for kind in types]
    labels, stamp = np.arange(count) + 1, _stamp(comment)
    return Frame(np.array(positions), vectors, repeats, labels, types, elements, stamp=stamp)


def _stamp(comment: str) -> Timestamp:
    """The step and time in a comment: `Timestep: 10` of LAMMPS, or `i = 5, time = 2.5` of CP2K."""
    step, time = (
        re.search(rf"(?i)(?<![\w.])(?:{key})\s*[=:]\s*\"?({_NUMBER})\s*(fs\b|ps\b)?", comment)
        for key in ("timestep|step|i", "time")
    )
    unit = {"fs": 1.0, "ps": 1e3}.get(str(time[2]).lower()) if time else None
    return Timestamp(float(step[1]) if step else None, float(time[1]) if time else None, unit)


def _header(comment: str, where: str) -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
    """From a comment line: the cell, its periodicity, the species' column, and that of x.

    The species' column is a name and a number, or None if there is none.
    """
    from ase.io.extxyz import key_val_str_to_dict

    if not re.search(r"\b(lattice|properties)\s*=", comment, re.IGNORECASE):
        return *_plain_cell(comment, where), ("species", 0), 1

    def read() -> tuple[np.ndarray, Any, tuple[str, int] | None, int]:
        # Some programs write the keys in another case, which ASE would pass over.
        plain = re.sub(r"\s*=\s*", "=", comment.lower())
        # The nested form lists the same nine numbers.
        plain = re.sub(r"lattice=(\[\s*\[.*?\]\s*\])", _flattened, plain)
        keys = key_val_str_to_dict(re.sub(r"\blattice=", "Lattice=", plain))
        vectors = np.array(keys.get("Lattice", np.zeros((3, 3))), float).reshape(3, 3).T
        flags = re.search(r"\bpbc=[\"'\[{]?([a-z01, ]+)", plain)
        words = flags[1].replace(",", " ").split()[:3] if flags else ["t"] * 3
        repeats = [word[0] in "t1" for word in (words if len(words) == 3 else [words[0]] * 3)]
        fields = str(keys.get("properties", "species:s:1:pos:r:3")).split(":")
        starts = np.cumsum([0, *map(int, fields[2::3])])[:-1].tolist()
        columns = dict(zip(fields[::3], starts, strict=True))
        named = [(name, columns[name]) for name in ("species", "z", "type") if name in columns]
        return vectors, repeats, named[0] if named else None, columns["pos"]

    return through_ase(where, read, "Lattice needs nine numbers, and Properties a pos:R:3.")


def _flattened(match: re.Match[str]) -> str:
    """A nested lattice=[[...], ...] as the usual nine numbers in quotes."""
    return 'lattice="{}"'.format(re.sub(r"[][,]", " ", match[1]).strip())


def _plain_cell(comment: str, where: str) -> tuple[np.ndarray, list[bool]]:
    """The cell and its periodicity from the comment of a plain XYZ file, if it has one.

    sisl writes `cell=` with nine numbers, and `nsc=` with 1 along an open axis.
    """
    found = re.search(
        rf"\bcell\s*[=:]\s*\"?((?:{_NUMBER}\s+){{8}}{_NUMBER})", comment, re.IGNORECASE
    )
    if not found:
        if re.search(rf"(?i)(cell|box|lattice|abc)\w*\W+{_NUMBER}\W+{_NUMBER}", comment):
            note(
                f"{where}: its comment seems to give a cell, which is not used, so the structure "
                'is taken as finite. If it is periodic, write Lattice="ax ay az bx by bz cx cy '
                'cz" in that line.'
            )
        return np.zeros((3, 3)), [False] * 3
    images = re.search(r"\bnsc\s*=\s*(\d+)\s+(\d+)\s+(\d+)", comment, re.IGNORECASE)
    note(f"{where}: the cell in the comment is used.", corrects=FIRST_RELEASE)
    vectors = np.array(found[1].split(), float).reshape(3, 3)
    return vectors, [int(count) > 1 for count in images.groups()] if images else [True] * 3
