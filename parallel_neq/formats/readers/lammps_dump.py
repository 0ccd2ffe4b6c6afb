"""LAMMPS dump files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat
from pathlib import Path

import numpy as np

from ...model.atoms import Timestamp, atom_rows
from ...model.ranks import Ranks, collective
from ...notes import note
from .atom_rows import RowFormat, numbered
from .frames import Frame, LazyFrame, check_room
from .lammps import ListedAtoms, sorted_frame, triclinic_vectors
from .lammps_elements import Species
from .scanner import LineChunk, Passage, Scanner
from .text import Lines, note_if_cut_short
from .text import number as parse_number

_FORMS = [("", "u"), ("s", "su")]  # of coordinates: plain or scaled, and wrapped or unwrapped
_TIME_UNITS = {"metal": 1e3, "real": 1.0}  # fs
_MOST_HEADER_LINES = 100_000


@dataclass(frozen=True)
class _Box:
    """The simulation box of one frame: its vectors, (3, 3), and its corner, in angstrom."""

    vectors: np.ndarray
    origin: np.ndarray
    repeats: list[bool]  # empty if the file does not say


def dump_frames(path: Path, ranks: Ranks) -> Iterator[LazyFrame]:
    """The frames of a dump, in order. A frame ends with its ATOMS item."""
    scanner, header = Scanner(path, "iI", _is_item), list[str]()
    while line := scanner.line():
        header.append(line)
        if _is_item(line) and line.upper().split()[1:2] == ["ATOMS"]:
            first, rows = scanner.number + 1 - len(header), scanner.new_passage()
            scanner.take_rows(rows)
            yield partial(_parsed, ranks, first, header, rows, scanner.unfinished)
            header = []
        elif len(header) > _MOST_HEADER_LINES:
            lines = Lines(path, "").at(scanner.number + 1 - len(header))
            raise lines.error(
                "the frame that starts here has no ITEM: ATOMS. Is it a dump of atoms?"
            )
    if any(map(str.strip, header)):
        first = scanner.number + 1 - len(header)
        yield partial(_parsed, ranks, first, header, scanner.new_passage(), [])


def _is_item(line: str) -> bool:
    return line.lstrip()[:5].upper() == "ITEM:"


def _parsed(
    ranks: Ranks, first: int, header: list[str], rows: Passage, unfinished: list[str]
) -> Frame:
    """The frame whose `header` starts on line `first`. `unfinished` is that of `Scanner`."""
    path = rows.path
    lines = Lines(path, "".join(header), first=first)
    note_if_cut_short(path, unfinished)
    count, box, stamp = 0, None, Timestamp()
    while True:
        words = lines.take("ITEM: ATOMS").lower().split()
        if words[:4] == ["item:", "number", "of", "atoms"]:
            count = lines.count("the number of atoms")
        elif words[:3] == ["item:", "box", "bounds"]:
            box = _box(lines, words[3:])
        elif words[:2] == ["item:", "timestep"]:
            stamp = stamp._replace(step=_number_if_any(lines))
        elif words[:2] == ["item:", "time"]:
            stamp = stamp._replace(time=_number_if_any(lines))
        elif words[:2] == ["item:", "units"]:
            if not (unit := _TIME_UNITS.get(lines.take("the units").lower())):
                raise lines.error("lengths must be in angstrom: dump with units metal or real.")
            stamp = stamp._replace(time_unit_fs=unit)
        elif words[:2] == ["item:", "atoms"]:
            break
    names = words[2:]
    if not count or box is None or not (axes := _coordinate_columns(names)):
        raise lines.error("a frame needs NUMBER OF ATOMS, BOX BOUNDS, and the columns x y z.")
    if len(rows) < count:
        raise lines.at(rows.last_line or lines.number).truncated(f"{count:,} atoms in all")
    check_room(count, str(path), ranks)
    frame = _atoms(ranks, rows, count, names, axes, box)
    if unfinished:
        note(f"{path} does not end with a line break, as a dump does: its last number may be cut.")
    return replace(
        frame,
        unwrapped=tuple(axis.endswith("u") for axis in [*axes, ""][:3]),
        origin=box.origin,
        stamp=stamp,
        states_boundary=bool(box.repeats),
    )


def _number_if_any(lines: Lines) -> float | None:
    """The number on the next line. Programs that imitate a dump may leave it out."""
    try:
        return parse_number(lines.peek().split()[0])
    except (ValueError, IndexError):
        return None


def _coordinate_columns(names: list[str]) -> list[str]:
    """The names of the columns to read positions from. A two-dimensional run has no z."""
    wanted = "xyz" if any(f"z{form}" in names for forms in _FORMS for form in forms) else "xy"
    for forms in _FORMS:
        alike = [[axis + form for axis in wanted] for form in forms]
        mixed = [next((a + form for form in forms if a + form in names), "") for a in wanted]
        if columns := next((axes for axes in (*alike, mixed) if set(axes) <= set(names)), None):
            return columns
    return []


@collective
def _atoms(
    ranks: Ranks, rows: Passage, count: int, names: list[str], axes: list[str], box: _Box
) -> Frame:
    """The `count` atoms in rows whose columns have these `names`. `axes` are the coordinates."""
    at = {name: column for column, name in enumerate(names)}
    flags = [f"i{axis}" for axis in "xyz"]
    # With no image flags, a second set of coordinates may tell the same.
    has_both = axes[0] == "x" and "xu" in at and "ix" not in at
    unwrapped = [f"{axis}u" if f"{axis}u" in at else axis for axis in "xyz"] * has_both
    numeric = (["mass"], "a mass"), (axes, "coordinates"), (flags, "image flags")
    groups = [
        ([at[name] for name in group if name in at], what)
        for group, what in (*numeric, (unwrapped, "coordinates"))
    ]
    ids = [at["id"]] if "id" in at else []

    def check(lines: Lines, words: list[str], row: int) -> None:
        if row >= count:
            raise lines.error(f"there are more atoms than the {count:,} that the frame announces.")
        if len(words) != len(names):
            raise lines.error(f"expected the {len(names)} columns {' '.join(names)}.")
        lines.integers([words[column] for column in ids], len(ids), "an atom id")
        for columns, what in groups:
            lines.parse([words[column] for column in columns], len(columns), what)

    numbers = [*ids, *(column for columns, _ in groups for column in columns)]
    texts = [at[name] for name in ("type", "typelabel", "element") if name in at]
    form = RowFormat(rows.path, numbers, texts, check, len(names), at.get("id"), count)

    def parse(text: str, chunk: LineChunk) -> ListedAtoms:
        read = form.read(text, chunk)
        positions = read.vectors(map(at.get, [*axes, ""][:3]))
        images = read.vectors(map(at.get, flags))
        if unwrapped:
            images = (read.vectors(map(at.get, unwrapped)) - positions) @ np.linalg.pinv(
                box.vectors
            )
        clues, species = numbered(
            zip(
                read.words[texts[0]] if texts else ["1"] * len(positions),
                read.numbers[at["mass"]].tolist() if "mass" in at else repeat(None),
                *(read.words[at[n]] if n in at else repeat("") for n in ("element", "typelabel")),
                strict=False,
            )
        )
        labels = read.numbers[ids[0]] if ids else chunk.labels
        positions = positions @ box.vectors if "s" in axes[0] else positions - box.origin
        atoms = atom_rows(labels, positions, species, images)
        return ListedAtoms(atoms, [Species._make((*one, True)) for one in clues])

    lines = Lines(rows.path, "").at(rows.last_line)
    return sorted_frame(lines, rows.parsed(ranks, parse), box.vectors, box.repeats or [True] * 3)


def _box(lines: Lines, words: list[str]) -> _Box:
    """Read the three lines after BOX BOUNDS. `words` are the rest of that line."""
    flags = [word for word in words if re.fullmatch("[pfsm]{2}", word)]
    repeats = [flag == "pp" for flag in flags] if len(flags) == 3 else []
    width = 4 if "abc" in words else 3 if "xy" in words else 2
    rows = np.array([lines.numbers(width, f"{width} numbers of the box") for _ in range(3)])
    if width == 4:
        return _Box(rows[:, :3], rows[:, 3], repeats)
    xy, xz, yz = rows[:, 2] if width == 3 else (0, 0, 0)
    # A tilted box is written as the bounding box around it.
    low = rows[:, 0] - [min(0, xy, xz, xy + xz), min(0, yz), 0]
    high = rows[:, 1] - [max(0, xy, xz, xy + xz), max(0, yz), 0]
    return _Box(triclinic_vectors(high - low, xy, xz, yz), low, repeats)
