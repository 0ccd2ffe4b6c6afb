"""XYZ and extended XYZ files. ASE interprets the comment line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from ...model.atoms import Timestamp, atom_rows
from ...model.parts import Parts
from ...model.ranks import Ranks, collective
from ...notes import FIRST_RELEASE, note
from .atom_rows import RowFormat, numbered
from .elements import element_named
from .frames import Frame, Kind, LazyFrame, check_room, through_ase
from .scanner import LineChunk, Passage, Scanner
from .text import Lines, note_if_cut_short

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VECTOR = re.compile(r"\s*(vec[123]|tv)\s", re.IGNORECASE)  # a cell vector after the atoms


@dataclass
class _UnreadFrame:
    """Where one frame lies in its file."""

    count: int  # of its atoms
    first: int  # the number of its comment's line
    comment: str
    rows: Passage
    unfinished: list[str]  # as in `Scanner`
    vectors: list[Lines] = field(default_factory=list)  # the lines after its atoms


def xyz_frames(path: Path, ranks: Ranks) -> Iterator[LazyFrame]:
    """The frames of an XYZ file, in order."""
    scanner, frame = Scanner(path), None
    while line := scanner.line():
        if not line.strip("\x1a \t\n"):
            continue
        lines = Lines(path, line, first=scanner.number)
        if frame and _VECTOR.match(line):
            frame.vectors.append(lines)
            frame.unfinished = scanner.unfinished
            continue
        if frame:
            yield partial(_parsed, ranks, frame)
        count, first = lines.count("the number of atoms"), scanner.number + 1
        comment, rows = scanner.line() or "", scanner.new_passage()
        scanner.take_rows(rows, count)
        frame = _UnreadFrame(count, first, comment, rows, scanner.unfinished)
    if frame:
        yield partial(_parsed, ranks, frame)


def _parsed(ranks: Ranks, frame: _UnreadFrame) -> Frame:
    path, count = frame.rows.path, frame.count
    if len(frame.rows) < count:
        lines = Lines(path, "").at(frame.rows.last_line or frame.first)
        raise lines.truncated(f"{count:,} atoms in all")
    check_room(count, f"{path}, line {frame.first - 1}", ranks)
    note_if_cut_short(path, frame.unfinished)
    vectors, repeats, species, position = _header(frame.comment, f"{path}, line {frame.first}")
    atoms, names = _atoms(ranks, frame.rows, species[1] if species else None, position)
    for axis, lines in enumerate(frame.vectors[:3]):
        vectors[axis] = lines.parse(lines.take("a cell vector").split()[1:], 3, "a cell vector")
        repeats[axis] = True
    types = [re.sub(r"(?i)^type_?(?=\d+$)", "", name) for name in names]
    by_type = {kind: element_named(kind) for kind in types}
    # Bare numbers are atomic numbers if carbon's is among them, and LAMMPS types otherwise.
    if (species and species[0] == "z") or "6" in by_type:
        from ase.data import chemical_symbols

        by_type |= {str(z): symbol for z, symbol in enumerate(chemical_symbols) if z}
    kinds = [Kind(kind, by_type[kind]) for kind in types]
    return Frame(vectors, repeats, atoms, kinds, stamp=_stamp(frame.comment))


@collective
def _atoms(
    ranks: Ranks, rows: Passage, species: int | None, position: int
) -> tuple[Parts[np.ndarray], list[str]]:
    """The `atom_rows`, and the names of their species. The last two arguments are columns."""

    def check(lines: Lines, words: list[str], _: int) -> None:
        lines.parse(words[position:], 3, "an element and three coordinates")

    axes = range(position, position + 3)
    form = RowFormat(rows.path, axes, [] if species is None else [species], check)

    def parse(text: str, chunk: LineChunk) -> tuple[np.ndarray, list[str]]:
        read = form.read(text, chunk)
        names, indices = numbered(next(iter(read.words.values()), ["1"] * len(chunk.rows)))
        return atom_rows(chunk.labels, read.vectors(axes), indices), names

    def renumbered(part: tuple[np.ndarray, list[str]]) -> np.ndarray:
        atoms, own_names = part
        atoms["species"] = np.array([numbers[name] for name in own_names])[atoms["species"]]
        return atoms

    parts = rows.parsed(ranks, parse)
    names = list(dict.fromkeys(chain(*parts.collect(itemgetter(1)))))
    numbers = {name: number for number, name in enumerate(names)}
    return parts.map(renumbered), names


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
